"""When an entry is close enough to a representative."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.pairings import pair_by_sequence
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.superposition import fitted_rmsd
from lovoalign_dfo.structure.structure import Structure

_LENGTHS = ("longer", "shorter")
_OPTIONS = AlignOptions()
_SAME_MOLECULE_IDENTITY = 0.9  # identical pairs of a sequence alignment, over the shorter length
# A displaced domain is paired wrongly or not at all, so one molecule's identity can be this low.
_MIN_ALIGNED_IDENTITY = 0.3


class Closeness(NamedTuple):
    tm_score: float
    rmsd: float


@dataclass(frozen=True)
class Criterion:
    min_tm_score: float
    length: str
    """Whose length normalises the TM-score."""
    max_rmsd: float | None

    def __post_init__(self) -> None:
        if not (isinstance(self.min_tm_score, Real) and 0 <= float(self.min_tm_score) <= 1):
            raise LovoAlignError(
                f"the lowest TM-score must be from 0 to 1, not {self.min_tm_score!r}"
            )
        if not (isinstance(self.length, str) and self.length in _LENGTHS):
            raise LovoAlignError(
                f"the length for clustering is {' or '.join(_LENGTHS)}, not {self.length!r}"
            )
        rmsd = self.max_rmsd
        if rmsd is not None and not (isinstance(rmsd, Real) and 0 < float(rmsd) < math.inf):
            raise LovoAlignError(f"the highest RMSD must be a number above 0, not {rmsd!r}")

    @property
    def by_longer(self) -> bool:
        return self.length == "longer"

    def closeness(
        self, member: Structure, representative: Structure, to_beat: float
    ) -> Closeness | None:
        """None if they are not close enough, or if their TM-score is at most `to_beat`."""
        max_rmsd = self.max_rmsd or math.inf
        rmsd = None
        if member.sequence == representative.sequence:
            rmsd = fitted_rmsd(member.coords, representative.coords)
            if rmsd > max_rmsd:
                return None
        alignment = align_structures(member, representative, _OPTIONS)
        by_target = (len(representative) >= len(member)) == self.by_longer
        tm_score = alignment.tm_score_target if by_target else alignment.tm_score_mobile
        # Rounding lets an exact copy, whose pose is found in float32, reach a threshold of 1.
        if round(tm_score, 6) < self.min_tm_score or tm_score <= to_beat:
            return None
        rmsd = _rmsd_of_unlike_sequences(alignment) if rmsd is None else rmsd
        return Closeness(tm_score, rmsd) if rmsd <= max_rmsd else None


def _rmsd_of_unlike_sequences(alignment: Alignment) -> float:
    """Over the aligned pairs; but for one molecule, also over the domains that have moved away."""
    mobile, target = alignment.mobile, alignment.target
    has_one_atom_each = all(len(set(each.atom_names)) < 2 for each in (mobile, target))
    identity = alignment.sequence_identity
    is_paired_already = identity >= _SAME_MOLECULE_IDENTITY and not _skips_both(alignment)
    if has_one_atom_each and identity >= _MIN_ALIGNED_IDENTITY and not is_paired_already:
        pairs = pair_by_sequence(mobile, target)
        identical = sum(mobile.sequence[i] == target.sequence[j] for i, j in pairs.tolist())
        if identical >= _SAME_MOLECULE_IDENTITY * min(len(mobile), len(target)):
            return fitted_rmsd(mobile.coords[pairs[:, 0]], target.coords[pairs[:, 1]])
    return alignment.rmsd_refit


def _skips_both(alignment: Alignment) -> bool:
    """Whether at some place, the ends included, both chains have unpaired residues."""
    ends = [[alignment.length_mobile, alignment.length_target]]
    steps = np.diff(alignment.pairs, axis=0, prepend=[[-1, -1]], append=ends)
    return bool((steps > 1).all(axis=1).any())
