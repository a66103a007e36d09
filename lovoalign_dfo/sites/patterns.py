"""A site as the kernels take it: its backbone or its functional atoms, and what may match each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.sites.points import (
    BACKBONE_SIZE,
    FIRST_FUNCTIONAL,
    FUNCTIONAL_ATOMS,
    FUNCTIONAL_CENTRE,
    MAX_FUNCTIONAL,
)

BACKBONE = "backbone"
FUNCTIONAL = "functional"
KINDS = (BACKBONE, FUNCTIONAL)
# Within each group, the functional atoms correspond one to one.
_LIKE_TYPES = ("DENQ", "CKSTY", "ILV")
# Half bits. Without this limit, two true residues would lend their score to any third.
MAX_FLANK_SCORE = 8
_SYMMETRIC_TYPES = "DEFLNQRV"  # X-ray maps seldom tell the N and O of an amide apart.


class Pattern(NamedTuple):
    """One set of points for each of a site's n residues, relative to the centre of them all."""

    points: Floats  # (n, MAX_FUNCTIONAL, 3)
    sizes: Integers  # (n,) how many of those each residue has
    firsts: Integers  # (n,) where the corresponding points begin among a residue's N_POINTS
    kind: int  # its index in KINDS, which is that of its centre in `Residues.centres`
    can_swap: Flags  # (n,) whether the last two points may be exchanged
    allowed: Flags  # (n, 128) the letters that each residue may match
    flank_scores: Integers  # (n, 6, 128) what each letter scores at each of FLANK_OFFSETS

    @property
    def is_point(self) -> Flags:
        """(n, MAX_FUNCTIONAL) which places of `points` are in use."""
        return np.arange(MAX_FUNCTIONAL) < self.sizes[:, None]

    @property
    def centres(self) -> Floats:
        """(n, 3) the centre of each residue's points."""
        return (self.points * self.is_point[..., None]).sum(axis=1) / self.sizes[:, None]

    def take(self, residues: Sequence[int] | Integers) -> "Pattern":
        """Return the pattern of some of the residues, in the order given."""
        picked = list(residues)
        return Pattern._make(each if isinstance(each, int) else each[picked] for each in self)

    def partners(self, points: Floats, swaps: Flags) -> Floats:
        """Pick, from the points of the n residues of K matches, those that pair with the pattern's.

        `points` is (K, n, N_POINTS, 3), `swaps` (K, n), and the result (K, n, MAX_FUNCTIONAL, 3).
        """
        from_end = self.sizes[:, None] - np.arange(MAX_FUNCTIONAL)
        shifts = swaps[..., None] * ((from_end == 2).astype(int) - (from_end == 1))
        places = self.firsts[:, None] + np.arange(MAX_FUNCTIONAL) + shifts
        return np.take_along_axis(points, places[..., None], axis=2)


def build_pattern(
    kind: str, points: Floats, types: Sequence[str], flank_scores: Integers
) -> tuple[Pattern, Floats]:
    """Make the pattern of one kind for a site, and return it with the position of its centre.

    `points` has the site's `exact_points`, and `types` the letters that each residue may match, its
    own first. If those types have unlike functional atoms, only the atoms' centre is compared.
    """
    count = len(points)
    allowed = np.zeros((count, 128), bool)
    sizes, firsts = np.full(count, BACKBONE_SIZE), np.zeros(count, np.int64)
    can_swap = np.zeros(count, bool)
    for k, letters in enumerate(types):
        allowed[k, list(letters.encode())] = True
        if kind == BACKBONE:
            continue
        if len(letters) == 1 or any(set(letters) <= set(group) for group in _LIKE_TYPES):
            sizes[k], firsts[k] = len(FUNCTIONAL_ATOMS[letters[0]]), FIRST_FUNCTIONAL
            can_swap[k] = not set(letters).isdisjoint(_SYMMETRIC_TYPES)
        else:
            sizes[k], firsts[k] = 1, FUNCTIONAL_CENTRE
    pattern = Pattern(points, sizes, firsts, KINDS.index(kind), can_swap, allowed, flank_scores)
    (own,) = pattern.partners(points[None], np.zeros((1, count), bool))
    origin = own[pattern.is_point].mean(axis=0)
    return pattern._replace(points=own - origin), origin
