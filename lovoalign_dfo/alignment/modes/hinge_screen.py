"""A cheap test of whether a search for hinges is worth its time, wherever a chain may be cut.

Gains are in perfect pairs, as in flexible mode. The thresholds let through about a tenth of pairs
of SCOPe domains, and nearly all of those in which flexible mode finds a clear hinge.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.modes import flexible
from lovoalign_dfo.alignment.modes.bodies import (
    MIN_BODY_SIZE,
    BodyPartition,
    fit_bodies,
    net_tm_score,
)
from lovoalign_dfo.alignment.modes.body_starts import first_bodies_from_halves, propose_bodies
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.common.arrays import Integers

MIN_HINGE_TM_GAIN = 0.05  # between two molecules, which differ in small bends anyway
_MIN_FITTED_PAIRS = 16  # of the rigid alignment, for it to hold a first body
_MIN_GAIN_SHARE = 0.6  # of the gain that a hinge needs
_BASELINE_MARGIN = 0.08  # of net TM-score, by which the estimate may miss the baseline
_POOR_TM_SCORE = 0.5
_MAX_LENGTH_RATIO = 1.3  # for the chains' halves to correspond
_HALVES_COST = 3.0  # perfect pairs
_MIN_REORDERED_PAIRS = 10  # of a proposed body, for it to suggest a cut


class HingeScreen(NamedTuple):
    """What a cheap search for a second rigid body suggests."""

    is_hinged: bool
    is_reordered: bool  # whether that body's residues come in another order in the two chains


_NO_HINGE = HingeScreen(is_hinged=False, is_reordered=False)


def screen_hinges(problem: Problem, rigid: BodyPartition) -> HingeScreen:
    """Estimate whether further bodies would gain enough over a rigid alignment, in circular order.

    The stretches that it leaves unfitted are aligned briefly, each chain being taken as a ring.
    """
    length = len(problem.mobile)
    needed = _MIN_GAIN_SHARE * _min_hinge_gain(problem, rigid)
    has_room = length >= 2 * MIN_BODY_SIZE and rigid.score + needed < length
    if not has_room or len(rigid.fitted) < _MIN_FITTED_PAIRS:
        return _NO_HINGE
    rotated, start, origin = rotate_chains(problem, rigid)
    *stretches, bend = propose_bodies(rotated, start, needed)
    gain = max(sum(each.gain for each in stretches), bend.gain)
    if gain <= needed and bend.gain > needed / 2:
        # Across a slight bend the rigid pose is a compromise, so the first body gains too.
        poses, bodies = np.vstack([start.poses, bend.pose]), bend.body_of_residue[start.pairs[:, 0]]
        gain = fit_bodies(rotated, poses, start.pairs, bodies, is_brief=True).score - rigid.score
    if gain <= needed / 2:
        return _NO_HINGE
    lowest_net = flexible.BASELINE - _BASELINE_MARGIN
    needed = max(needed, length * (lowest_net - net_tm_score(problem, rigid)))
    if gain <= needed and _may_be_two_lobes(problem, rigid):
        halves = first_bodies_from_halves(problem, is_brief=True)
        gain = sum(half.score for half in halves) - rigid.score - _HALVES_COST
    if gain <= needed:
        return _NO_HINGE
    # A pair is out of order if it lies past the end of one chain, but not past that of the other.
    ends = (length, len(problem.target)) - origin
    reordered = sum(int(np.diff(each.pairs >= ends).sum()) for each in stretches)
    return HingeScreen(True, reordered >= _MIN_REORDERED_PAIRS)


def _may_be_two_lobes(problem: Problem, rigid: BodyPartition) -> bool:
    """Tell whether two chains are about equally long, and so poorly fitted that no lobe may fit."""
    length = len(problem.mobile)
    is_poor = rigid.score < _POOR_TM_SCORE * length
    return is_poor and len(problem.target) < _MAX_LENGTH_RATIO * length


def _min_hinge_gain(problem: Problem, rigid: BodyPartition) -> float:
    """Return the perfect pairs that a hinge between two molecules must gain over a rigid fit."""
    return max(flexible.min_hinge_gain(problem, rigid, 1), MIN_HINGE_TM_GAIN * len(problem.mobile))


def rotate_chains(
    problem: Problem, rigid: BodyPartition
) -> tuple[Problem, BodyPartition, Integers]:
    """Permute both chains circularly, to begin at the first well-fitted pair of an alignment.

    Any alignment in circular order that has this pair is then sequential, wherever its cut lies.
    Return the new problem, the alignment in its indices, and that pair in the old ones.
    """
    origin = rigid.fitted[0] if len(rigid.fitted) else rigid.pairs[0]
    sizes = len(problem.mobile), len(problem.target)
    ends = zip(origin.tolist(), sizes, strict=True)
    orders = (np.arange(first, first + size) % size for first, size in ends)
    return problem.subproblem(*orders), renumber(rigid, origin, problem), origin


def renumber(partition: BodyPartition, origin: Integers, problem: Problem) -> BodyPartition:
    """Count an alignment's residues round both chains from a new (mobile, target) origin."""
    pairs = (partition.pairs - origin) % (len(problem.mobile), len(problem.target))
    order = np.argsort(pairs[:, 0])
    return replace(
        partition,
        pairs=pairs[order],
        body_of_pair=partition.body_of_pair[order],
        distances=partition.distances[order],
    )
