"""The result of clustering a collection."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.records import plain_dict


@dataclass(frozen=True, eq=False, repr=False)
class Clustering:
    """N entries, in input order, each with its representative. A representative is its own."""

    representative: dict[str, str]
    """From each entry's id to its representative's."""
    tm_scores: Floats
    """(N,) each entry against its representative, by the length that was chosen."""
    rmsds: Floats
    """(N,) Å after a least-squares fit: what `max_rmsd` limits."""
    lengths: Integers
    """(N,) residues."""

    @cached_property
    def names(self) -> list[str]:
        return list(self.representative)

    @cached_property
    def clusters(self) -> dict[str, list[str]]:
        """By representative, largest first: itself, and then its members, closest first."""
        members = {name: [name] for name in self.representative.values()}
        for _, name in sorted(zip((-self.tm_scores).tolist(), self.names, strict=True)):
            if name not in members:
                members[self.representative[name]].append(name)
        return dict(sorted(members.items(), key=lambda item: (-len(item[1]), item[0])))

    def to_dict(self) -> dict[str, Any]:
        """The attributes in plain Python types."""
        by_entry = "names", "representative", "tm_scores", "rmsds", "lengths"
        return plain_dict(self, (*by_entry, "clusters"))

    def __repr__(self) -> str:
        return f"<Clustering of {len(self.names):,} entries: {len(self.clusters):,} clusters>"
