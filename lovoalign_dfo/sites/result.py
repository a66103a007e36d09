"""What a search for a site finds."""

from dataclasses import dataclass
from typing import Any

from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.structure.transform import Transform

ATTRIBUTES = (
    "query", "target", "e_value", "rmsd", "matched_by", "n_matched", "residues", "sequence",
    "transform",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class SiteMatch:
    """Some residues of one file that lie as those of a site do."""

    query: str
    """The name of the site's file."""
    target: str
    """The id of the entry. For a match in several, it has their chains, as in "4cha:B,C"."""
    e_value: float
    """How many matches as good would occur by chance in a collection of this size."""
    rmsd: float
    """In Å, over the atoms that `matched_by` names, after a least-squares fit."""
    matched_by: str
    """The atoms that match: "backbone" (N, C-alpha, C and C-beta), as in a homologous site;
    "functional" (only the side chains' ends), as in a convergent one; or "trace", a backbone that
    was estimated from C-alphas."""
    residues: tuple[str | None, ...]
    """The partner of each residue of the site in the order typed, such as "A:56"; None if none."""
    sequence: str
    """The one-letter codes of those residues, with a dot for each None."""
    transform: Transform
    """The motion that puts the site on the match. Its inverse puts the target on the query."""

    @property
    def n_matched(self) -> int:
        """How many of the site's residues have a partner."""
        return sum(residue is not None for residue in self.residues)

    def to_dict(self) -> dict[str, Any]:
        """Convert the match to a dictionary of plain Python types, such as a data frame's row.

        Returns:
            Its attributes, by their names.

        Examples:
            >>> from lovoalign_dfo import search_site
            >>> site = "structures/1ldm_A.pdb:A:166,169,193"
            >>> search_site(site, "structures/1bdm_A.pdb")[0].to_dict()["sequence"]
            'DRH'
        """
        return plain_dict(self, ATTRIBUTES)
