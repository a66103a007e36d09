"""The multistart search for the best sequential alignment.

The search is a funnel, in which each step is dearer than the last and gets fewer poses: many
starting poses, two cheap screens, short runs of the solver, and then runs to convergence.

Every decision is taken by a function that kernels can call, so that `plain.py` can take a pair
through the same steps in one call.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.scores import tie_breaking_terms, tm_term
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_pose, as_transform, pair_distances
from lovoalign_dfo.engine.geometry.vectors import with_directions
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH
from lovoalign_dfo.engine.multistart import NO_BOX, Box, Stage
from lovoalign_dfo.engine.objective import Objective, tm_objective
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.engine.screening import Plan, starting_poses
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0, tm_sum
from lovoalign_dfo.structure.scattered import is_scattered
from lovoalign_dfo.structure.structure import mostly_nucleic
from lovoalign_dfo.structure.transform import Transform

_NO_RUN = Stage(max_steps=0, tolerance=0.0)


class Effort(NamedTuple):
    """The settings of the search that do not depend on the structures."""

    plan: Plan  # for a shorter chain of 100 residues
    long_run: Stage
    start_factor: int = 1  # on the starts, for chains long enough to have several domains
    has_second_pass: bool = False  # for such chains, if they match weakly
    ranking_run: Stage = _NO_RUN  # under the plain TM-score, to choose the poses of the long runs
    breaks_ties: bool = True  # as in `Problem`
    is_like_tm: bool = True  # whether the score has about the TM-score's shape


class Chains(NamedTuple):
    """Two centred chains, with the d0 and the pairing cutoff of their TM-score, in Å."""

    mobile: Float32Array
    target: Float32Array
    d0: float
    cutoff: float


LONG_RUN = Stage(max_steps=60, tolerance=1e-4)
# The efforts were tuned on 3,600 pairs of SCOPe domains (docs/benchmarks.md).
EFFORTS = {
    "fast": Effort(
        Plan(starts=120, rescreened=16, short_runs=4, short_steps=2, long_runs=1, sparseness=2),
        LONG_RUN._replace(tolerance=4e-3, guide_coarsening=3),
        start_factor=2,
        breaks_ties=False,
    ),
    "default": Effort(
        Plan(starts=640, rescreened=32, short_runs=14, short_steps=3, long_runs=3),
        LONG_RUN._replace(tolerance=4e-4, guide_coarsening=2),
        has_second_pass=True,
    ),
    "thorough": Effort(
        Plan(starts=6144, rescreened=512, short_runs=192, short_steps=4, long_runs=24),
        LONG_RUN._replace(guide_coarsening=1),
        ranking_run=LONG_RUN._replace(
            tolerance=4e-4, keep=8, min_rmsd=0.5, min_share=0.99, guide_coarsening=1
        ),
    ),
}
_RUN_FROM_POSE = LONG_RUN._replace(tolerance=1e-3, guide_coarsening=2)
_BRIEF_RUN = Stage(max_steps=4, tolerance=4e-3, catch_up=0.9, guide_coarsening=4, is_rough=True)
_MIN_BRIEF_D0 = 2.0  # Å
_PLANNED_LENGTH = 100  # residues in the shorter chain, for which a plan holds as it is
_MIN_PLAN_FACTOR = 0.35
_MAX_PLAN_FACTOR = 3.0
_MIN_SHORT_RUNS = 3
_SHORT_RUN_D0_WIDENING = 0.7  # Å
# The short runs rank by the TM-score, so a score of another shape gets more long runs.
_OTHER_SCORE_RUN_FACTOR = 4
_UNRELATED_TM_SCORE = 0.3
_RELATED_TM_SCORE = 0.5
_MAX_TIE_WEIGHT = 1.2
_MIN_MULTIDOMAIN_LENGTH = 200  # residues in the shorter chain
_WEAK_TM_SCORE = 0.37
_SECOND_PASS_START_FACTOR = 5
_SECOND_PASS_POSE_FACTOR = 2  # on the poses that pass each screen
# When to give a pose up; see `Plan` and `Stage`. Tighter limits lose recall on MALISAM.
_MIN_SCREEN_SHARE = 0.6
_MIN_SHORT_RUN_SHARE = 0.91
_CATCH_UP = 0.87
_HIGH_TM_SCORE = 0.85  # under the widened d0


def plan_for(problem: Problem) -> Plan:
    """Choose the numbers of starting poses and solver runs, from the effort and shorter length."""
    return _named_plan(problem.options.effort, _shorter_length(problem))


def _shorter_length(problem: Problem) -> int:
    """Return the length of the shorter chain of a problem or subproblem.

    The points are counted, since a subproblem keeps the structures of the whole.
    """
    return min(len(problem.mobile_points), len(problem.target_points))


@cache
def _named_plan(effort: str, shorter: int) -> Plan:
    """Return the plan of the effort with a given name, for the length of the shorter chain."""
    return scaled_plan(EFFORTS[effort], shorter)


@inner
def scaled_plan(effort: Effort, shorter: int) -> Plan:
    """Scale an effort's numbers of starts and runs to the length of the shorter chain.

    Short chains get more of everything: they are cheap, and a small d0 has many local optima.
    """
    plan = effort.plan
    starts = plan.starts * (effort.start_factor if shorter >= _MIN_MULTIDOMAIN_LENGTH else 1)
    factor = min(max(_PLANNED_LENGTH / shorter, _MIN_PLAN_FACTOR), _MAX_PLAN_FACTOR)
    return Plan(
        starts=round(starts * max(factor, math.sqrt(factor))),
        rescreened=math.ceil(plan.rescreened * factor / WIDTH) * WIDTH,
        short_runs=max(round(plan.short_runs * factor), _MIN_SHORT_RUNS),
        short_steps=plan.short_steps,
        long_runs=max(round(plan.long_runs * factor), 1),
        min_share=_MIN_SCREEN_SHARE,
        sparseness=plan.sparseness,
        is_rough=True,
    )


def solve_in_order(problem: Problem, plan: Plan | None = None) -> Solution:
    """Search for the best sequential alignment, with a second pass if long chains match weakly."""
    plan = plan or plan_for(problem)
    first = run_funnel(problem, plan)
    if is_scattered(problem.mobile):
        from lovoalign_dfo.alignment.scattered import solve_scattered  # Few pairs need its kernels.

        return solve_scattered(problem, first)
    effort, chains = EFFORTS[problem.options.effort], _chains_of(problem)
    if not needs_second_pass(effort, chains, first.pose, first.pairs):
        return first
    return max(first, run_funnel(problem, second_plan(plan)), key=problem.score_of)


@allocating
def needs_second_pass(effort: Effort, chains: Chains, pose: Floats, pairs: Integers) -> bool:
    """Tell from the first pass's pose and pairs whether a second, wider one is worth its time.

    Chains of several domains can lie on each other in many ways, and where none stands out, the
    best is easily missed. The limits were set on 240 pairs of such chains (docs/benchmarks.md).
    Only the default effort has that pass: "fast" trades it for time, and "thorough" is wide enough.
    """
    shorter = min(len(chains.mobile), len(chains.target))
    if not (effort.has_second_pass and shorter >= _MIN_MULTIDOMAIN_LENGTH):
        return False
    return _tm_score(chains, pose, pairs) < _WEAK_TM_SCORE


@inner
def second_plan(plan: Plan) -> Plan:
    """Widen a plan for the second pass, with more starts and more poses that pass each screen."""
    return Plan(
        starts=_SECOND_PASS_START_FACTOR * plan.starts,
        rescreened=_SECOND_PASS_POSE_FACTOR * plan.rescreened,
        short_runs=_SECOND_PASS_POSE_FACTOR * plan.short_runs,
        short_steps=plan.short_steps,
        long_runs=plan.long_runs,
        min_share=plan.min_share,
        sparseness=plan.sparseness,
        is_rough=plan.is_rough,
    )


def run_funnel(problem: Problem, plan: Plan) -> Solution:
    """Run one pass of the sequential search: screen starting poses, then refine the best."""
    poses = starting_poses(problem.mobile_points, problem.target_points, problem.d0, plan)
    return refine_starts(problem, poses, NO_BOX, plan)


def refine_starts(problem: Problem, poses: Floats, box: Box, plan: Plan) -> Solution:
    """Refine starting poses by short, then long solver runs; return the best sequential solution.

    Only the best poses get long runs. The likeliest should come first, since later ones may be
    given up. `box` limits the motion.
    """
    effort = EFFORTS[problem.options.effort]
    if not problem.maximises_plain_tm:
        effort = effort._replace(
            long_run=_for_score(effort.long_run, problem),
            ranking_run=_NO_RUN,
            breaks_ties=False,
            is_like_tm=problem.options.score in ("tm", "homology"),
        )
    chains, objective = _chains_of(problem), problem.objective
    return problem.solution(
        *run_solver(chains, objective, poses, box, plan, effort, problem.counts)
    )


def _chains_of(problem: Problem) -> Chains:
    """Return the points of a problem or subproblem, and its d0 and cutoff, as kernels take them."""
    return Chains(problem.mobile_points, problem.target_points, problem.d0, problem.cutoff)


def _for_score(stage: Stage, problem: Problem) -> Stage:
    """Make a stage fill the whole matrix, unless the problem's aim is the plain TM-score.

    A run's first band is placed under that score, and so may not suit another.
    """
    return stage if problem.maximises_plain_tm else stage._replace(guide_coarsening=0)


@kernel
def run_solver(
    chains: Chains,
    objective: Objective,
    poses: Floats,
    box: Box,
    plan: Plan,
    effort: Effort,
    counts: Integers,
) -> tuple[Floats, Integers]:
    """Run the solver briefly from starting poses, and from the best of them to convergence.

    The short runs are under a TM-score with a widened d0. The long ones are under `objective`, or
    its tie-breaking form. Return the best end pose as an array's first row, and its pairs.
    """
    mobile, target, d0, cutoff = chains
    smoothed = tm_objective(mobile, target, d0 + _SHORT_RUN_D0_WIDENING, cutoff, 0.0, 0.0)
    stage = _short_runs(plan, effort.is_like_tm, min(len(mobile), len(target)))
    poses, pairs = refine_in_order(smoothed, poses, box, stage, counts)
    weight = _tie_breaking_weight(_tm_score(chains, poses[0], pairs))
    if effort.ranking_run.max_steps and len(poses) > 1:
        # The highest TM-score itself picks the poses among which ties are then broken.
        poses, _ = refine_in_order(objective, poses, box, effort.ranking_run, counts)
    if effort.breaks_ties and weight > 0.0:
        gap, orientation = tie_breaking_terms(d0, weight)
        mobile, target = with_directions(mobile), with_directions(target)
        objective = tm_objective(mobile, target, d0, cutoff, gap, orientation)
    return refine_in_order(objective, poses, box, effort.long_run, counts)


@allocating
def _tm_score(chains: Chains, pose: Floats, pairs: Integers) -> float:
    """Return the TM-score of some pairs under a pose, by the length of the shorter chain."""
    mobile, target, d0, _ = chains
    return tm_sum(pair_distances(mobile, target, pose, pairs), d0) / min(len(mobile), len(target))


@inner
def _tie_breaking_weight(tm_score: float) -> float:
    """Return how strongly to prefer few gaps and parallel chains, given a first alignment's score.

    The weight rises linearly from 0 at a TM-score of 0.3 to 1.2 at 0.5. Unrelated chains get none,
    as they have no true pairing that would be worth some of their TM-score.
    """
    relatedness = (tm_score - _UNRELATED_TM_SCORE) / (_RELATED_TM_SCORE - _UNRELATED_TM_SCORE)
    return _MAX_TIE_WEIGHT * min(max(relatedness, 0.0), 1.0)


@inner
def _short_runs(plan: Plan, gives_up: bool, shorter: int) -> Stage:
    """Return the solver's settings for short runs from starting poses.

    `gives_up` says whether poses far behind the best are given up.
    """
    return Stage(
        max_steps=plan.short_steps,
        tolerance=1e-3,
        keep=plan.long_runs * (1 if gives_up else _OTHER_SCORE_RUN_FACTOR),
        min_rmsd=1.0,
        min_share=_MIN_SHORT_RUN_SHARE if gives_up else 0.0,
        catch_up=_CATCH_UP if gives_up else 0.0,
        patience=float(plan.short_runs) if gives_up else np.inf,
        high_score=_HIGH_TM_SCORE * shorter,
        guide_coarsening=4,
        is_rough=True,
    )


def solve_from(problem: Problem, pose: Floats, stage: Stage = _RUN_FROM_POSE) -> Solution:
    """Align in sequence order by one long solver run, from a pose that is known to be close."""
    objective, stage = problem.tie_breaking_objective(), _for_score(stage, problem)
    ends = refine_in_order(objective, np.array([pose]), NO_BOX, stage, problem.counts)
    return problem.solution(*ends)


def solve_part(problem: Problem, mobile: slice, target: slice, nucleic: bool) -> Solution:
    """Align one stretch of each chain from scratch, with the TM-score's d0 for the shorter stretch.

    The returned pose and residue indices are those of the whole problem. `nucleic` chooses the
    formula for d0.
    """
    part = _stretch_problem(problem, mobile, target, nucleic)
    mobile_centre, target_centre = part.mobile_points.mean(axis=0), part.target_points.mean(axis=0)
    part.mobile_points = part.mobile_points - mobile_centre
    part.target_points = part.target_points - target_centre
    part.objective = part.objective_for(part.objective.score)
    pose, pairs, status = run_funnel(part, plan_for(part))
    motion = as_transform(pose)
    translation = motion.translation + (target_centre - motion.rotation @ mobile_centre)
    pose = as_pose(Transform(motion.rotation, translation))
    return Solution(pose, pairs + np.array([mobile.start, target.start]), status)


def solve_briefly(
    problem: Problem, mobile: slice, target: slice | Integers, *known: Floats
) -> Solution:
    """Align some residues of each chain roughly, by a few short runs under the TM-score.

    This takes a fraction of a search's time, and tells whether one is worth it. The runs start from
    any `known` poses too. The returned residue indices count within the given residues.
    """
    points = problem.mobile_points[mobile], problem.target_points[target]
    shorter = min(map(len, points))
    d0 = max(min(tm_d0(shorter) + _SHORT_RUN_D0_WIDENING, problem.d0), _MIN_BRIEF_D0)
    poses = starting_poses(*points, d0, _brief_plan(shorter))
    poses = np.concatenate([known, poses]) if known else poses
    objective = Objective(*points, tm_term(d0, problem.cutoff))
    return problem.solution(*refine_in_order(objective, poses, NO_BOX, _BRIEF_RUN, problem.counts))


def _brief_plan(shorter: int) -> Plan:
    """Plan a rough search: the fast effort's, with no extra poses for short chains."""
    return _named_plan("fast", max(shorter, _PLANNED_LENGTH))


def solve_part_from(problem: Problem, mobile: slice, target: slice, pose: Floats) -> Solution:
    """Align one stretch of each chain by one solver run from a pose that is known to be close.

    The score is the TM-score, with the d0 of the shorter stretch. The returned residue indices are
    those of the whole problem.
    """
    part = _stretch_problem(problem, mobile, target, mostly_nucleic(problem.mobile))
    pose, pairs, status = solve_from(part, pose)
    return Solution(pose, pairs + np.array([mobile.start, target.start]), status)


def _stretch_problem(problem: Problem, mobile: slice, target: slice, nucleic: bool) -> Problem:
    """Cut an alignment problem to one stretch of each chain, scored by the TM-score.

    Its d0 and distance cutoff are those for the shorter stretch.
    """
    part = problem.subproblem(mobile, target)
    residues = min(residue_count(part.mobile, mobile), residue_count(part.target, target))
    part.d0, part.cutoff = tm_d0(residues, nucleic), pairing_cutoff(residues)
    part.objective = part.objective_for(tm_term(part.d0, part.cutoff))
    return part
