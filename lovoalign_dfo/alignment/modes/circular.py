"""Circular mode: sequence order, after a chain's ends are joined and it is cut elsewhere."""

import math
from dataclasses import replace

import numpy as np

from lovoalign_dfo.alignment import funnel
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.scores import perfect_pair_score
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.structure import Structure

# The freedom to cut adds a little to any score, so a cut must gain both of these, set by hand.
_MIN_GAIN = 2.5  # perfect pairs
_MIN_GAIN_SHARE = 0.1  # of the sequential score's shortfall from a perfect match
# Where a cyclic chain begins is a matter of numbering, so its cut need only beat rounding error.
_MIN_CYCLIC_GAIN = 1e-3  # perfect pairs


def solve(problem: Problem) -> Alignment:
    """Align two structures, with a circular permutation if that gains enough over plain order."""
    in_order = funnel.solve_in_order(problem)
    permuted = find_permutation(problem, in_order)
    if permuted is None:
        return problem.result(in_order)
    result = problem.result(permuted)
    return replace(result, cut_point=cut_point(result.pairs))


def find_permutation(problem: Problem, in_order: Solution) -> Solution | None:
    """Return the best circularly permuted solution, or None if it gains too little.

    The gain is measured against `in_order`, the best sequential solution.
    """
    permuted = max(_permuted_solutions(problem), key=problem.score_of, default=in_order)
    return permuted if _justifies_cut(problem, in_order, permuted) else None


def _permuted_solutions(problem: Problem) -> list[Solution]:
    """Find up to three likely cut points of the target, and return a solution for each.

    Every circular permutation of the target is a stretch of the target written twice, so one
    sequential search against that doubled chain tries them all.
    """
    size = len(problem.target)
    doubled = problem.subproblem(slice(None), np.tile(np.arange(size), 2))
    pose, pairs, _ = funnel.run_funnel(doubled, funnel.plan_for(doubled))
    if not len(pairs):
        return []
    places = pairs[:, 1].copy()
    pairs[:, 1] %= size
    # The pairs may go round the target more than once. Try the first lap, the best and the last.
    totals = np.append(0.0, np.cumsum(problem.tm_terms(pose, pairs)))
    lap_scores = totals[np.searchsorted(places, places + size)] - totals[:-1]
    cuts = np.unique(np.array([places[0], places[np.argmax(lap_scores)], places[-1] + 1]) % size)
    return [_solve_cut(problem, pose, cut) for cut in cuts.tolist()]


def _solve_cut(problem: Problem, pose: Floats, cut: int) -> Solution:
    """Run the solver from a pose, with the target circularly permuted to begin at residue `cut`."""
    order = np.roll(np.arange(len(problem.target)), -cut)
    permuted = problem.subproblem(slice(None), order)
    pose, pairs, status = funnel.solve_from(permuted, pose, funnel.LONG_RUN)
    pairs[:, 1] = order[pairs[:, 1]]
    return Solution(pose, pairs, status)


def _justifies_cut(problem: Problem, in_order: Solution, permuted: Solution) -> bool:
    """Decide whether a circularly permuted alignment should replace the sequential one.

    Its pairs must wrap round the target's end. It must also gain the score of 2.5 perfect pairs and
    a tenth of what the sequential one lacks of a perfect match. A cyclic chain need only gain
    more than rounding error.
    """
    perfect = perfect_pair_score(problem.objective.score)
    before, after = problem.score_of(in_order) / perfect, problem.score_of(permuted) / perfect
    if _is_cyclic(problem.mobile) or _is_cyclic(problem.target):
        min_gain = _MIN_CYCLIC_GAIN
    else:
        min_gain = max(_MIN_GAIN, _MIN_GAIN_SHARE * (len(problem.mobile) - before))
    uses_cut = bool((np.diff(permuted.pairs[:, 1]) < 0).any())
    return uses_cut and after - before >= min_gain


def _is_cyclic(structure: Structure) -> bool:
    """Test whether a structure's last residue is close enough to its first to be bonded to it.

    Both must be in the same chain.
    """
    max_step = max_bonded_step(structure.is_nucleic[0])
    is_near = math.dist(structure.coords[0], structure.coords[-1]) <= max_step
    return is_near and structure.chain_ids[0] == structure.chain_ids[-1]


def cut_point(pairs: Integers) -> int:
    """Return the index of the mobile residue that corresponds to the start of the target.

    `pairs` are those of a circularly permuted alignment, in the mobile's order.
    """
    last_before_cut = int(np.argmin(np.diff(pairs[:, 1])))
    residue, partner = pairs[last_before_cut + 1].tolist()
    return int(max(residue - partner, pairs[last_before_cut, 0] + 1))
