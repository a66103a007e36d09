"""The multistart search for the best sequential alignment.

The search is a funnel, in which each step is dearer than the last and gets fewer poses: many
starting poses, two cheap screens, short runs of the solver, and then runs to convergence.
"""

import math
from functools import cache

import numpy as np

from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.scores import tm_term
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_pose, as_transform
from lovoalign_dfo.engine.jit.simd import WIDTH
from lovoalign_dfo.engine.multistart import NO_BOX, Box, Stage
from lovoalign_dfo.engine.objective import Objective
from lovoalign_dfo.engine.oracles.sequential import refine_in_order
from lovoalign_dfo.engine.screening import Plan, starting_poses
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0
from lovoalign_dfo.structure.scattered import is_scattered
from lovoalign_dfo.structure.structure import mostly_nucleic
from lovoalign_dfo.structure.transform import Transform

# The efforts were tuned on 3,600 pairs of SCOPe domains (docs/benchmarks.md).
PLANS = {
    "fast": Plan(starts=120, rescreened=16, short_runs=4, short_steps=2, long_runs=1, sparseness=2),
    "default": Plan(starts=640, rescreened=32, short_runs=14, short_steps=3, long_runs=3),
    "thorough": Plan(starts=6144, rescreened=512, short_runs=192, short_steps=4, long_runs=24),
}
LONG_RUN = Stage(max_steps=60, tolerance=1e-4)
_LONG_RUNS = {
    "fast": LONG_RUN._replace(tolerance=4e-3, guide_coarsening=3),
    "default": LONG_RUN._replace(tolerance=4e-4, guide_coarsening=2),
    "thorough": LONG_RUN._replace(guide_coarsening=1),
}
_RUN_FROM_POSE = LONG_RUN._replace(tolerance=1e-3, guide_coarsening=2)
_RANKING_RUN = Stage(
    LONG_RUN.max_steps, tolerance=4e-4, keep=8, min_rmsd=0.5, min_share=0.99, guide_coarsening=1
)
_BRIEF_RUN = Stage(max_steps=4, tolerance=4e-3, catch_up=0.9, guide_coarsening=4)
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
_FAST_START_FACTOR = 2  # on the starts for chains of that length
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
    return _scale_plan(problem.options.effort, _shorter_length(problem))


def _shorter_length(problem: Problem) -> int:
    """Return the length of the shorter chain of a problem or subproblem.

    The points are counted, since a subproblem keeps the structures of the whole.
    """
    return min(len(problem.mobile_points), len(problem.target_points))


@cache
def _scale_plan(effort: str, shorter: int) -> Plan:
    """Scale an effort's numbers of starts and runs to the length of the shorter chain.

    Short chains get more of everything: they are cheap, and a small d0 has many local optima.
    """
    plan = PLANS[effort]
    if effort == "fast" and shorter >= _MIN_MULTIDOMAIN_LENGTH:
        plan = plan._replace(starts=_FAST_START_FACTOR * plan.starts)
    factor = min(max(_PLANNED_LENGTH / shorter, _MIN_PLAN_FACTOR), _MAX_PLAN_FACTOR)
    return plan._replace(
        starts=round(plan.starts * max(factor, math.sqrt(factor))),
        rescreened=math.ceil(plan.rescreened * factor / WIDTH) * WIDTH,
        short_runs=max(round(plan.short_runs * factor), _MIN_SHORT_RUNS),
        long_runs=max(round(plan.long_runs * factor), 1),
        min_share=_MIN_SCREEN_SHARE,
    )


def solve_in_order(problem: Problem, plan: Plan | None = None) -> Solution:
    """Search for the best sequential alignment, with a second pass if long chains match weakly.

    Chains of several domains can lie on each other in many ways, and where none stands out, the
    best is easily missed. The limits were set on 240 pairs of such chains (docs/benchmarks.md).
    Only the default effort has the second, wider pass: "fast" trades it for time, and "thorough" is
    wide enough.
    """
    plan = plan or plan_for(problem)
    first = run_funnel(problem, plan)
    if is_scattered(problem.mobile):
        from lovoalign_dfo.alignment.scattered import solve_scattered  # Few pairs need its kernels.

        return solve_scattered(problem, first)
    shorter = _shorter_length(problem)
    if shorter < _MIN_MULTIDOMAIN_LENGTH or problem.options.effort != "default":
        return first
    if problem.tm_sum(first.pose, first.pairs) >= _WEAK_TM_SCORE * shorter:
        return first
    wider = plan._replace(
        starts=_SECOND_PASS_START_FACTOR * plan.starts,
        rescreened=_SECOND_PASS_POSE_FACTOR * plan.rescreened,
        short_runs=_SECOND_PASS_POSE_FACTOR * plan.short_runs,
    )
    return max(first, run_funnel(problem, wider), key=problem.score_of)


def run_funnel(problem: Problem, plan: Plan) -> Solution:
    """Run one pass of the sequential search: screen starting poses, then refine the best."""
    poses = starting_poses(problem.mobile_points, problem.target_points, problem.d0, plan)
    return refine_starts(problem, poses, NO_BOX, plan)


def refine_starts(problem: Problem, poses: Floats, box: Box, plan: Plan) -> Solution:
    """Refine starting poses by short, then long solver runs; return the best sequential solution.

    Only the best poses get long runs. The likeliest should come first, since later ones may be
    given up. `box` limits the motion.
    """
    if problem.options.score in ("tm", "homology"):
        stage = _short_runs_with_early_stopping(plan, _shorter_length(problem))
    else:
        stage = _short_runs(plan)._replace(keep=plan.long_runs * _OTHER_SCORE_RUN_FACTOR)
    objective = problem.smoothed_objective(_SHORT_RUN_D0_WIDENING)
    poses, pairs = refine_in_order(objective, poses, box, stage, problem.counts)
    weight = _tie_breaking_weight(problem, poses[0], pairs) if problem.breaks_ties else 0.0
    if problem.options.effort == "thorough" and problem.maximises_plain_tm:
        # The highest TM-score itself picks the poses among which ties are then broken.
        poses, _ = refine_in_order(problem.objective, poses, box, _RANKING_RUN, problem.counts)
    return _long_runs(problem, poses, box, _LONG_RUNS[problem.options.effort], weight)


def _tie_breaking_weight(problem: Problem, pose: Floats, pairs: Integers) -> float:
    """Return how strongly to prefer few gaps and parallel chains, given a first alignment.

    The weight rises linearly from 0 at a TM-score of 0.3 to 1.2 at 0.5. Unrelated chains get none,
    as they have no true pairing that would be worth some of their TM-score.
    """
    tm_score = problem.tm_sum(pose, pairs) / _shorter_length(problem)
    relatedness = (tm_score - _UNRELATED_TM_SCORE) / (_RELATED_TM_SCORE - _UNRELATED_TM_SCORE)
    return _MAX_TIE_WEIGHT * min(max(relatedness, 0.0), 1.0)


def _long_runs(
    problem: Problem, poses: Floats, box: Box, stage: Stage, tie_weight: float = 1.0
) -> Solution:
    """Run the solver to convergence from each pose, and return the best sequential solution.

    Only the plain TM-score uses banded dynamic programming, since the first band is placed under
    that score.
    """
    if not problem.maximises_plain_tm:
        stage = stage._replace(guide_coarsening=0)
    objective = problem.tie_breaking_objective(tie_weight)
    return problem.solution(*refine_in_order(objective, poses, box, stage, problem.counts))


def _short_runs(plan: Plan) -> Stage:
    """Return the solver's settings for short runs from starting poses, with none given up early."""
    return Stage(
        plan.short_steps, tolerance=1e-3, keep=plan.long_runs, min_rmsd=1.0, guide_coarsening=4
    )


@cache
def _short_runs_with_early_stopping(plan: Plan, shorter: int) -> Stage:
    """Return the settings for short solver runs that give up poses far behind the best."""
    return _short_runs(plan)._replace(
        min_share=_MIN_SHORT_RUN_SHARE,
        catch_up=_CATCH_UP,
        high_score=_HIGH_TM_SCORE * shorter,
        patience=float(plan.short_runs),
    )


def solve_from(problem: Problem, pose: Floats, stage: Stage = _RUN_FROM_POSE) -> Solution:
    """Align in sequence order by one long solver run, from a pose that is known to be close."""
    return _long_runs(problem, np.array([pose]), NO_BOX, stage)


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
    poses = np.vstack([*known, starting_poses(*points, d0, _brief_plan(shorter))])
    objective = Objective(*points, tm_term(d0, problem.cutoff))
    return problem.solution(*refine_in_order(objective, poses, NO_BOX, _BRIEF_RUN, problem.counts))


def _brief_plan(shorter: int) -> Plan:
    """Plan a rough search: the fast effort's, with no extra poses for short chains."""
    return _scale_plan("fast", max(shorter, _PLANNED_LENGTH))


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
