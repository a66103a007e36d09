"""Circular mode: sequence order, after a chain's ends are joined and it is cut elsewhere."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lovoalign_dfo.alignment import funnel
from lovoalign_dfo.alignment.columns import wraps
from lovoalign_dfo.alignment.modes.bodies import one_body, revised
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.scores import perfect_pair_score
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.multistart import Stage
from lovoalign_dfo.engine.screening import starting_poses
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.structure import Structure

# The freedom to cut adds a little to any score, so a cut must gain both of these, set by hand.
_MIN_GAIN = 2.5  # perfect pairs
_MIN_GAIN_SHARE = 0.1  # of the sequential score's shortfall from a perfect match
# Where a cyclic chain begins is a matter of numbering, so its cut need only beat rounding error.
_MIN_CYCLIC_GAIN = 1e-3  # perfect pairs
_ROUGH_RUN = funnel.LONG_RUN._replace(tolerance=1e-3, guide_coarsening=2)


def solve(problem: Problem) -> Alignment:
    """Align two structures, with a circular permutation if that gains enough over plain order."""
    in_order = funnel.solve_in_order(problem)
    best = one_body(problem, find_permutation(problem, in_order) or in_order)
    result = problem.result(revised(problem, best).first_body)
    return replace(result, cut_point=cut_point(result.pairs))


def find_permutation(problem: Problem, in_order: Solution, *known: Solution) -> Solution | None:
    """Return the best circularly permuted solution, or None if it gains too little.

    The gain is measured against `in_order`, the best sequential solution. `known` are results of
    `screen_permutations`, which compete with that of the full search. With any, the pose is left
    rough.
    """
    doubled = problem.subproblem(slice(None), _two_laps(problem))
    found = [funnel.run_funnel(doubled, funnel.plan_for(doubled)), *known]
    best = max(found, key=lambda each: doubled.tm_sum(each.pose, each.pairs))
    stage = _ROUGH_RUN if known else funnel.LONG_RUN
    permuted = max(_solve_likely_cuts(problem, best, stage), key=problem.score_of, default=in_order)
    perfect = perfect_pair_score(problem.objective.score)
    before, after = problem.score_of(in_order) / perfect, problem.score_of(permuted) / perfect
    is_justified = wraps(permuted.pairs) and after - before >= min_cut_gain(problem, before)
    return permuted if is_justified else None


def screen_permutations(problem: Problem, in_order: Solution) -> Solution:
    """Search briefly for the best permuted solution by the TM-score, also from a sequential one.

    The target's indices run on into a second lap, so they reach twice its length.
    """
    return funnel.solve_briefly(problem, slice(None), _two_laps(problem), in_order.pose)


def likely_registers(problem: Problem, count: int) -> Iterator[Solution]:
    """Yield up to `count` rigid solutions in circular order, one from each of the best starts.

    Among repeats, they are the different ways of laying one repeat on another.
    """
    doubled, size = problem.subproblem(slice(None), _two_laps(problem)), len(problem.target)
    plan = funnel.plan_for(doubled)._replace(short_runs=count)
    for start in starting_poses(doubled.mobile_points, doubled.target_points, doubled.d0, plan):
        pose, pairs, status = funnel.solve_from(doubled, start)
        if len(pairs):
            first_lap = pairs[pairs[:, 1] < pairs[0, 1] + size]
            yield Solution(pose, first_lap % (len(problem.mobile), size), status)


def min_cut_gain(problem: Problem, in_order_score: float) -> float:
    """Return the perfect pairs that a cut must gain over a sequential alignment with this many.

    That is 2.5, and a tenth of what the sequential one lacks of a perfect match. A cyclic chain
    need only gain more than rounding error.
    """
    if is_cyclic(problem):
        return _MIN_CYCLIC_GAIN
    return max(_MIN_GAIN, _MIN_GAIN_SHARE * (len(problem.mobile) - in_order_score))


def _two_laps(problem: Problem) -> Integers:
    """Return the indices of the target's residues twice, end to end.

    Every circular permutation of the target is a stretch of that doubled chain, so one sequential
    search against it tries them all.
    """
    return np.arange(2 * len(problem.target)) % len(problem.target)


def _solve_likely_cuts(problem: Problem, on_doubled: Solution, stage: Stage) -> list[Solution]:
    """Take up to three cut points from an alignment with the doubled target, and solve for each."""
    pose, pairs, _ = on_doubled
    if not len(pairs):
        return []
    size, places = len(problem.target), pairs[:, 1]
    # The pairs may go round the target more than once. Try the first lap, the best and the last.
    totals = np.append(0.0, np.cumsum(problem.tm_terms(pose, pairs % (len(problem.mobile), size))))
    lap_scores = totals[np.searchsorted(places, places + size)] - totals[:-1]
    cuts = np.unique(np.array([places[0], places[np.argmax(lap_scores)], places[-1] + 1]) % size)
    return [_solve_cut(problem, pose, cut, stage) for cut in cuts.tolist()]


def _solve_cut(problem: Problem, pose: Floats, cut: int, stage: Stage) -> Solution:
    """Run the solver from a pose, with the target circularly permuted to begin at residue `cut`."""
    order = np.roll(np.arange(len(problem.target)), -cut)
    permuted = problem.subproblem(slice(None), order)
    pose, pairs, status = funnel.solve_from(permuted, pose, stage)
    pairs[:, 1] = order[pairs[:, 1]]
    return Solution(pose, pairs, status)


def is_cyclic(problem: Problem) -> bool:
    """Tell whether either structure of an alignment problem is a ring, such as a cyclic peptide."""
    return any(map(_is_ring, problem.inputs))


def _is_ring(structure: Structure) -> bool:
    """Test whether a structure's last residue is close enough to its first to be bonded to it.

    Both must be in the same chain.
    """
    max_step = max_bonded_step(structure.is_nucleic[0])
    is_near = math.dist(structure.coords[0], structure.coords[-1]) <= max_step
    return is_near and structure.chain_ids[0] == structure.chain_ids[-1]


def cut_point(pairs: Integers) -> int | None:
    """Return the index of the mobile residue that corresponds to the start of the target.

    `pairs` are in the mobile's order. Return None unless they wrap round the target's end once.
    """
    partners = pairs[:, 1]
    if np.count_nonzero(partners[1:] < partners[:-1]) != 1 or partners[-1] > partners[0]:
        return None
    last_before_cut = int(np.argmin(np.diff(pairs[:, 1])))
    residue, partner = pairs[last_before_cut + 1].tolist()
    return int(max(residue - partner, pairs[last_before_cut, 0] + 1))
