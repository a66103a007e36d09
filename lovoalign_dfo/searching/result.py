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
    """The query laid on the entry by what they share; in complex mode, what `align` gives."""
    e_value: float
    """How many entries of other folds would score as high in a database of this size.

    For a complex, it is that of the best hit between its chains and the query's.
    """
    search_score: float
    """What ranks the hits: how alike the shared parts are, or a complex's TM-score by the query."""
    _extent: tuple[range, range] | None = None
    """The query's and the entry's residues from the first shared one to the last."""

    @property
    def query(self) -> str:
        return self.alignment.mobile.name

    @property
    def target(self) -> str:
        return self.alignment.target.name

    @property
    def query_start(self) -> str | None:
        """The author number of the first shared residue. A complex has None for its ends."""
        return self._extent and self.alignment.mobile.residue_ids[self._extent[0][0]]

    @property
    def query_end(self) -> str | None:
        return self._extent and self.alignment.mobile.residue_ids[self._extent[0][-1]]

    @property
    def target_start(self) -> str | None:
        return self._extent and self.alignment.target.residue_ids[self._extent[1][0]]

    @property
    def target_end(self) -> str | None:
        return self._extent and self.alignment.target.residue_ids[self._extent[1][-1]]

    @property
    def query_coverage(self) -> float:
        """The share of the query's residues from start to end; for a complex, that aligned."""
        return self._covered(0) / self.alignment.length_mobile

    @property
    def target_coverage(self) -> float:
        return self._covered(1) / self.alignment.length_target

    def to_dict(self) -> dict[str, Any]:
        """Its scores, its alignment's attributes, and then its extent: a data frame's row."""
        own = plain_dict(self, ("query", "target", "e_value", "search_score"))
        return own | self.alignment.to_dict() | plain_dict(self, EXTENT_ATTRIBUTES)

    def _covered(self, side: int) -> int:
        return len(self._extent[side]) if self._extent else self.alignment.n_aligned


class QueryResult(NamedTuple):
    query: str
    hits: list[Hit]
    remark: str
    """Why there is no hit, or that there were more; else empty."""
    query_index: int
    target_indices: list[int]
    """Where the query, and each hit's entry, stand in their collections."""
