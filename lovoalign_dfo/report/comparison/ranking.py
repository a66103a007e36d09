"""The records of any number of compared models, best first."""

import math
import os
import pickle
from collections.abc import Iterator
from typing import IO, Any

from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.errors import LovoAlignError

Record = dict[str, Any]
"""A `Comparison.to_dict()`, with whatever else the outputs need."""

_HIGHER_IS_BETTER = (
    "tm_score", "gdt_ts", "gdt_ha", "lddt", "lddt_ca", "dockq", "dockq_mapped", "fnat", "plddt",
    "coverage", "sequence_identity",
)  # fmt: skip
LOWER_IS_BETTER = ("rmsd", "rmsd_measured", "ligand_rmsd", "irmsd", "lrmsd", "fnonnat")
_TIE_DECIMALS = 6


def sort_measure(choice: str | None, reference: Reference) -> str:
    """By default, the measure that is the most specific to what was asked."""
    if choice is None:
        if reference.parts is not None:
            return "rmsd_measured"
        if reference.options.ligands:
            return "ligand_rmsd"
        return "dockq" if reference.interfaces else "tm_score"
    measure, known = choice.lower().replace("-", "_"), _HIGHER_IS_BETTER + LOWER_IS_BETTER
    if measure not in known:
        raise LovoAlignError(f"cannot sort by {choice!r}; choose from {', '.join(known)}")
    return measure


class Ranking:
    """The records wait in a scratch file. Those that tie or lack the measure go by TM-score."""

    def __init__(self, measure: str, scratch: IO[bytes]) -> None:
        self.measure = measure
        self.present: set[str] = set()
        """The keys for which any record has a value."""
        self._scratch = scratch
        self._places: list[tuple[float, float, int]] = []

    def add(self, record: Record) -> None:
        offset = self._scratch.seek(0, os.SEEK_END)
        pickle.dump(record, self._scratch)
        self._places.append((_badness(record, self.measure), _badness(record, "tm_score"), offset))
        self.present.update(key for key, value in record.items() if value is not None)

    @property
    def sorted_by(self) -> str:
        return self.measure if self.measure in self.present else "tm_score"

    def __len__(self) -> int:
        return len(self._places)

    def __iter__(self) -> Iterator[Record]:
        for *_, offset in sorted(self._places):
            self._scratch.seek(offset)
            yield pickle.load(self._scratch)


def _badness(record: Record, measure: str) -> float:
    if (value := record[measure]) is None:
        return math.inf
    return float(round(value if measure in LOWER_IS_BETTER else -value, _TIE_DECIMALS))
