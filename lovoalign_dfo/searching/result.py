"""What a search finds."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.records import plain_dict

EXTENT_ATTRIBUTES = (
    "query_start", "query_end", "target_start", "target_end", "query_coverage", "target_coverage",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Hit:
    """An entry that resembles a query, in whole or in part."""

    alignment: Alignment
    """The query superposed on the entry by what they share; in complex mode, as by `align`.

    If the entry is a circular permutation of the query, its `mode` is "circular" and it has a
    `cut_point`.
    """
    e_value: float
    """How many entries of other folds would score as high in a database of this size.

    For a complex, it is that of the best hit between its chains and the query's.
    """
    search_score: float
    """What ranks the hits: the score of the local matches, or a complex's TM-score by the query."""
    _extent: tuple[range, range] | None = None
    """The query's and the entry's residues from the first shared one to the last."""
    residues: tuple[str | None, ...] = ()
    """The entry's equivalent of each residue that `search` was given, such as "H56", or None."""
    database: str | None = None
    """The path of the entry's database if several were searched as one; otherwise None."""

    @property
    def query(self) -> str:
        """The query's id."""
        return self.alignment.mobile.name

    @property
    def target(self) -> str:
        """The id of the database entry that was found.

        It is DATABASE:ID if the query also hits an entry of that id in another database.
        """
        return self.alignment.target.name

    @property
    def query_start(self) -> str | None:
        """The author number of the query's first residue in the hit; None for a complex."""
        return self._extent and self.alignment.mobile.residue_ids[self._extent[0][0]]

    @property
    def query_end(self) -> str | None:
        """The author number of the query's last residue in the hit; None for a complex."""
        return self._extent and self.alignment.mobile.residue_ids[self._extent[0][-1]]

    @property
    def target_start(self) -> str | None:
        """The author number of the target's first residue in the hit; None for a complex."""
        return self._extent and self.alignment.target.residue_ids[self._extent[1][0]]

    @property
    def target_end(self) -> str | None:
        """The author number of the target's last residue in the hit; None for a complex."""
        return self._extent and self.alignment.target.residue_ids[self._extent[1][-1]]

    @property
    def query_coverage(self) -> float:
        """The fraction of the query that the hit spans; for a complex, the fraction aligned."""
        return self._covered(0) / self.alignment.length_mobile

    @property
    def target_coverage(self) -> float:
        """The fraction of the target that the hit spans; for a complex, the fraction aligned."""
        return self._covered(1) / self.alignment.length_target

    def to_dict(self) -> dict[str, Any]:
        """Convert the hit to a flat dictionary of plain Python types, such as a data frame's row.

        Returns:
            Its ids and scores, its alignment's attributes, its ends and coverages, and then any
            `residues` and `database`.

        Examples:
            >>> from lovoalign_dfo import search
            >>> (hit,) = search("structures/1ldm_A.pdb", "structures/1bdm_A.pdb")
            >>> row = hit.to_dict()
            >>> row["target"], row["e_value"] < 0.001
            ('1bdm_A', True)
        """
        own = plain_dict(self, ("query", "target", "e_value", "search_score"))
        last = *EXTENT_ATTRIBUTES, *(key for key in ("residues", "database") if getattr(self, key))
        return own | self.alignment.to_dict() | plain_dict(self, last)

    def _covered(self, side: int) -> int:
        """Count the residues that the hit spans in the query (side 0) or the target (side 1).

        For a complex, the count is that of the aligned pairs.
        """
        return len(self._extent[side]) if self._extent else self.alignment.n_aligned


class QueryResult(NamedTuple):
    """What a search found for one query.

    Attributes:
        query: The query's id.
        hits: Its hits, best first.
        remark: Why there is no hit, or that there were more; else empty.
        query_index: The query's index in its collection.
        target_indices: The index of each hit's entry in the collection that was searched.
    """

    query: str
    hits: list[Hit]
    remark: str
    query_index: int
    target_indices: list[int]
