"""Finding the molecules of two complexes, where chain ids may join several or divide one.

A piece is a run of bonded residues. A break between two pieces may be a missing loop or the end of
a molecule, and one structure alone cannot tell which. So the chain ids hold, unless the other
structure, superposed, shows that the pieces belong together otherwise.
"""

import math
import re
from bisect import bisect, insort
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import chain_edges, residue_of_entry
from lovoalign_dfo.alignment.scores import tm_term
from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_transform
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, new_counts
from lovoalign_dfo.engine.objective import Objective
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.structure import Structure

# The constants are set by hand.
_NOISE_MARGIN = 4.0  # median absolute deviations of the steps; a break must stand out by these
_MAX_STRETCH = 2.0  # times the longest bond, however noisy the steps
_MIN_TM_SCORE = 0.5  # of two pieces over their overlap, for them to match
_MIN_OVERLAP = 3  # residues, unless a piece is shorter
_MIN_PROTEIN_D0 = 2.0  # Å; the TM-score's own d0 for a peptide allows for no noise
_MIN_NUCLEIC_D0 = 3.0  # Å
_MIN_SIGNIFICANT_OVERLAP = 8  # residues; shorter pieces match anywhere by chance
_NEARLY_PERFECT = 0.75  # of the residues, as the sum of the TM terms
_PROMISING_SCORE = 25.0  # perfect pairs, in one match
_PROMISING_SHARE = 0.25  # of the residues, if that is less
_SIGNIFICANT_SCORE = 50.0  # perfect pairs, in one match
_SIGNIFICANT_SHARE = 0.5  # of the residues, in all matches
_MIN_GAP = 5.0  # Å; the ends of two molecules are seldom nearer
_MAX_LOOP_LENGTH = 50  # residues
_MIN_MOLECULE_LENGTH = 30  # residues, for pieces that match nothing
# A small d0 lets a few pairs that coincide outweigh the many across an interface.
_PAIRING_SCORE = tm_term(d0=1.5, cutoff=7.0)  # Å
_NO_STEPS = Stage(max_steps=0, tolerance=0.0)

Molecules = list[Integers]
"""For each molecule of a structure, the indices of its atoms in the order of its sequence."""


class Pieces:
    """The runs of bonded residues of a structure, each residue represented by its first atom.

    Attributes:
        molecules: The structure's chains, with any that continue one another joined.
        atoms: For each piece, the indices of all its atoms. The pieces follow `molecules`.
        molecule_of: For each piece, the index of its molecule.
        points: For each piece, a point for each residue.
        is_nucleic: For each piece, whether it is a nucleic acid.
        centres: For each piece, the mean of its points.
        radii: For each piece, the distance in Å from its centre to its farthest point.
    """

    def __init__(self, structure: Structure, points: Float32Array) -> None:
        self._structure = structure
        residue_of = residue_of_entry(structure)
        first_atom = np.searchsorted(residue_of, residue_of)
        is_first = first_atom == np.arange(len(structure))
        longest = _longest_bonds(points[is_first], np.asarray(structure.is_nucleic)[is_first])
        self.molecules = _join_bonded_chains(structure, points[first_atom])
        order = np.concatenate(self.molecules)
        molecule_of = np.repeat(np.arange(len(self.molecules)), list(map(len, self.molecules)))
        places = np.flatnonzero(is_first[order])
        trace, is_nucleic = points[order[places]], np.asarray(structure.is_nucleic)[order[places]]
        is_end = _steps(trace) > longest[residue_of[order[places[1:]]]]
        starts = np.append(0, np.flatnonzero(is_end | (np.diff(molecule_of[places]) > 0)) + 1)
        self.atoms = np.split(order, places[starts[1:]])
        self.molecule_of: list[int] = molecule_of[places[starts]].tolist()
        self.points = np.split(trace, starts[1:])
        self.is_nucleic = is_nucleic[starts]
        lengths = np.diff(starts, append=len(trace))
        self.centres = np.add.reduceat(trace, starts) / lengths[:, None]
        from_centre = np.linalg.norm(trace - np.repeat(self.centres, lengths, axis=0), axis=1)
        self.radii = np.maximum.reduceat(from_centre, starts)

    @property
    def has_breaks(self) -> bool:
        """Whether any molecule has several pieces."""
        return len(self.atoms) > len(self.molecules)

    def parts(self, matched: set[int], extra_cuts: int) -> list[range]:
        """Cut the molecules into ranges of pieces that each have at most one `matched` piece.

        The cut between two matched pieces is at the break that is least like a missing loop. Up to
        `extra_cuts` more are made at breaks that are unlike one, with 30 residues on each side.
        """
        cuts = [*np.flatnonzero(np.diff(self.molecule_of, prepend=-1)).tolist(), len(self.atoms)]
        for before, after in pairwise(sorted(matched)):
            if self.molecule_of[before] == self.molecule_of[after]:
                between = range(before + 1, after + 1)
                insort(cuts, max(between, key=lambda k: (self.begins_molecule(k), self._gap(k))))
        residues, limit = np.cumsum([0, *map(len, self.points)]), len(cuts) + extra_cuts
        others = set(range(len(self.atoms))).difference(cuts) if extra_cuts > 0 else ()
        for cut in sorted(filter(self.begins_molecule, others), key=self._gap, reverse=True):
            place = bisect(cuts, cut)
            lengths = np.diff(residues[[cuts[place - 1], cut, cuts[place]]])
            if len(cuts) < limit and lengths.min() >= _MIN_MOLECULE_LENGTH:
                cuts.insert(place, cut)
        return [range(*ends) for ends in pairwise(cuts)]

    def cut_molecules(self) -> Molecules:
        """Return the molecules cut at the breaks that are unlike a missing loop."""
        return list(map(self.atoms_of, self.parts(set(), len(self.atoms))))

    def atoms_of(self, part: range) -> Integers:
        """Return the indices of the atoms in a range of pieces."""
        return np.concatenate(self.atoms[part.start : part.stop])

    def begins_molecule(self, piece: int) -> bool:
        """Tell whether the break before a piece is unlike a missing loop.

        It is if it spans over 5 Å, and the numbering leaves out too few residues to bridge that, or
        over 50.
        """
        steps = _number_step(self._structure, self.atoms[piece - 1][-1], self.atoms[piece][0])
        steps = steps if steps <= _MAX_LOOP_LENGTH + 1 else 0
        return self._gap(piece) > max(steps * max_bonded_step(self.is_nucleic[piece]), _MIN_GAP)

    def _gap(self, piece: int) -> float:
        """Return the distance in Å from the end of the previous piece to the start of this one."""
        return math.dist(self.points[piece][0], self.points[piece - 1][-1])


def _number_step(structure: Structure, first: int, second: int) -> int:
    """Return the residue number of the `second` atom of a structure less that of the `first`."""
    numbers = (re.match(r"-?\d+", structure.residue_ids[atom]) for atom in (first, second))
    before, after = (int(number[0]) if number else 0 for number in numbers)
    return after - before


def _steps(trace: Float32Array) -> Floats:
    """Return the distances in Å between successive points."""
    return np.linalg.norm(np.diff(trace, axis=0), axis=1)


def _longest_bonds(trace: Float32Array, is_nucleic: Flags) -> Floats:
    """Return for each residue the longest step in Å to one that is bonded, allowing for noise."""
    longest = np.where(is_nucleic, max_bonded_step(True), max_bonded_step(False))
    if len(trace) < _MIN_MOLECULE_LENGTH:  # too few steps to tell noise from breaks
        return longest
    ratios, middle = _steps(trace) / longest[1:], len(trace) // 2
    typical = np.partition(ratios, middle)[middle]
    deviation = np.partition(np.abs(ratios - typical), middle)[middle]
    return longest * min(max(typical + _NOISE_MARGIN * deviation, 1.0), _MAX_STRETCH)


def _join_bonded_chains(structure: Structure, points: Float32Array) -> Molecules:
    """List a structure's chains, joining each to one of its kind that begins where it ends.

    For each atom, `points` has the position of its residue. Noise is not allowed for, since the
    ends of two molecules can be little farther apart than bonded residues.
    """
    edges = chain_edges(structure)
    firsts, is_nucleic = points[edges[:-1]], np.asarray(structure.is_nucleic)[edges[:-1]]
    following = {}
    for chain, last in enumerate((edges[1:] - 1).tolist()):
        squared = np.square(firsts - points[last]).sum(axis=1)
        squared[chain] = np.inf
        nearest, longest = int(squared.argmin()), max_bonded_step(is_nucleic[chain])
        if squared[nearest] > longest**2 or is_nucleic[nearest] != is_nucleic[chain]:
            continue
        # Duplexes that stack end to end are as near as bonded, so strands must be numbered as one.
        if not is_nucleic[chain] or _number_step(structure, last, edges[nearest]) == 1:
            following[chain] = nearest
    return _concatenate([np.arange(*ends) for ends in pairwise(edges.tolist())], following)


def _concatenate(parts: list[Integers], following: dict[int, int]) -> Molecules:
    """Join arrays of atoms into molecules, given the index of the array that follows some of them.

    Of several that claim one successor, the last gets it. Arrays that form a ring stay apart.
    """
    preceding = {after: before for before, after in following.items()}
    following = {before: after for after, before in preceding.items()}
    paths = [[first] for first in range(len(parts)) if first not in preceding]
    for path in paths:
        while path[-1] in following:
            path.append(following[path[-1]])
    in_rings = set(range(len(parts))).difference(*paths)
    paths += [[part] for part in in_rings]
    return [np.concatenate([parts[part] for part in path]) for path in sorted(paths)]


class Match(NamedTuple):
    """A mobile and a target piece that lie on one another, in whole or at their ends."""

    score: float  # the sum of the pairs' TM terms
    overlap: int  # the residues of either piece that could be paired
    pieces: tuple[int, int]
    pairs: Integers  # (N, 2) residues, counted within the pieces


class Matching(NamedTuple):
    """The pieces of two complexes that match at a pose."""

    pose: Floats
    matches: list[Match]
    residues: int  # of the smaller complex

    @property
    def score(self) -> float:
        """The sum of the matches' scores; of the short ones too only if it is nearly perfect."""
        if (total := sum(each.score for each in self.matches)) >= _NEARLY_PERFECT * self.residues:
            return total
        return sum(each.score for each in self.matches if each.overlap >= _MIN_SIGNIFICANT_OVERLAP)

    @property
    def is_promising(self) -> bool:
        """Whether the complexes may be related: the matches are significant, or one is large."""
        needed = min(_PROMISING_SCORE, _PROMISING_SHARE * self.residues)
        return self.is_significant or any(each.score >= needed for each in self.matches)

    @property
    def is_significant(self) -> bool:
        """Whether the matches beat chance: they score half of the residues, or one scores 50."""
        best = self.matches[0].score if self.matches else 0.0
        return self.score >= _SIGNIFICANT_SHARE * self.residues or best >= _SIGNIFICANT_SCORE


def match_pieces(mobile: Pieces, target: Pieces, pose: Floats) -> Matching:
    """Find the pairs of pieces that have a TM-score of 0.5 over their overlap at a pose.

    The best come first. A match is left out if better ones have most of its residues.
    """
    taken = [[np.zeros(len(piece), bool) for piece in side.points] for side in (mobile, target)]
    matches = []
    for match in sorted(_candidate_matches(mobile, target, pose), key=lambda each: -each.score):
        own, other = taken[0][match.pieces[0]], taken[1][match.pieces[1]]
        rows, columns = match.pairs.T
        if 2 * np.count_nonzero(own[rows] | other[columns]) <= len(rows):
            own[rows] = other[columns] = True
            matches.append(match)
    return Matching(pose, matches, min(sum(map(len, side.points)) for side in (mobile, target)))


def _candidate_matches(mobile: Pieces, target: Pieces, pose: Floats) -> Iterator[Match]:
    """Pair the residues of every two pieces that meet at a pose, and yield those that match."""
    motion, counts = as_transform(pose), new_counts()
    for piece, centre in enumerate(motion.apply(mobile.centres)):
        points, is_nucleic = mobile.points[piece], bool(mobile.is_nucleic[piece])
        moved, min_d0 = motion.apply(points), _MIN_NUCLEIC_D0 if is_nucleic else _MIN_PROTEIN_D0
        reach = mobile.radii[piece] + target.radii + min_d0
        meets = np.square(target.centres - centre).sum(axis=1) <= reach**2
        for partner in np.flatnonzero(meets & (target.is_nucleic == is_nucleic)).tolist():
            others = target.points[partner]
            objective = Objective(points, others, _PAIRING_SCORE)
            _, pairs = refine_in_order(objective, np.array([pose]), NO_BOX, _NO_STEPS, counts)
            if not len(pairs):
                continue
            (i, j), (k, m) = pairs[0].tolist(), pairs[-1].tolist()
            overlap = min(i, j) + min(k - i, m - j) + min(len(points) - k, len(others) - m)
            needed = _MIN_TM_SCORE * overlap
            if len(pairs) < needed or overlap < min(_MIN_OVERLAP, len(points), len(others)):
                continue
            squared = np.square(moved[pairs[:, 0]] - others[pairs[:, 1]]).sum(axis=1)
            d0 = max(superposition.tm_d0(overlap, is_nucleic), min_d0)
            if (score := float(superposition.tm_term(squared, d0).sum())) >= needed:
                yield Match(score, overlap, (piece, partner), pairs)


def regroup(both: tuple[Pieces, Pieces], matches: list[Match]) -> tuple[Molecules, Molecules]:
    """Group the pieces of the mobile and of the target into the molecules that their matches imply.

    One matched piece continues another if their partners are one piece, or if on both sides the
    two follow one another in a molecule. Other pieces stay with their neighbours, except that the
    structure with fewer molecules may be cut until it has as many as the other.
    """
    first = [_regroup_side(both, matches, side, 0, trusts_ids=True) for side in range(2)]
    trusts_ids = all(are_same(own.molecules, new) for own, new in zip(both, first, strict=True))
    mobile, target = (
        _regroup_side(both, matches, side, len(first[1 - side]) - len(first[side]), trusts_ids)
        for side in range(2)
    )
    return mobile, target


def are_same(first: Molecules, second: Molecules) -> bool:
    """Tell whether two groupings of a structure's atoms into molecules are the same."""
    return len(first) == len(second) and all(map(np.array_equal, first, second))


def _regroup_side(
    both: tuple[Pieces, Pieces], matches: list[Match], side: int, extra_cuts: int, trusts_ids: bool
) -> Molecules:
    """Group the pieces of the mobile (side 0) or of the target (side 1) into molecules.

    Unless `trusts_ids` is set, pieces are also parted where both sides seem to begin a molecule.
    """
    own, other = both[side], both[1 - side]

    def along(which: int) -> list[Match]:
        return sorted(
            matches, key=lambda each: (each.pieces[which], each.pairs[len(each.pairs) // 2, which])
        )

    last_of = {match.pieces[side]: match for match in along(side)}
    first_of = {match.pieces[side]: match for match in reversed(along(side))}
    parts = own.parts(set(last_of), extra_cuts)
    part_of = {piece: number for number, part in enumerate(parts) for piece in part}
    following = {}
    for first, second in pairwise(along(1 - side)):
        before, after = first.pieces[side], second.pieces[side]
        if before == after or last_of[before] is not first or first_of[after] is not second:
            continue
        partners = first.pieces[1 - side], second.pieces[1 - side]
        is_as_labelled = (
            part_of[after] == part_of[before] + 1
            and own.molecule_of[before] == own.molecule_of[after]
            and other.molecule_of[partners[0]] == other.molecule_of[partners[1]]
            and (trusts_ids or not all(map(Pieces.begins_molecule, both, second.pieces)))
        )
        if partners[0] == partners[1] or is_as_labelled:
            following[part_of[before]] = part_of[after]
    return _concatenate(list(map(own.atoms_of, parts)), following)
