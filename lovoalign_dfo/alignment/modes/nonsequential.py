"""Non-sequential mode: segments of the two chains pair in any order.

Free of order, any two compact folds have near neighbours everywhere. So whatever the score, the
segments are chosen with a gap cost, a weight on directions and a short cutoff. The constants were
chosen on MALIDUP-ns and MALISAM-ns (docs/benchmarks.md).
"""

import numpy as np

from lovoalign_dfo.alignment.funnel import LONG_RUN, plan_for, run_funnel, solve_in_order
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.scores import perfect_pair_score
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.multistart import NO_BOX, Stage
from lovoalign_dfo.engine.objective import Score
from lovoalign_dfo.engine.oracles.fixed import refine_fixed
from lovoalign_dfo.engine.oracles.segments import refine_segments
from lovoalign_dfo.engine.starts import order_free_poses
from lovoalign_dfo.structure.scattered import is_scattered

_POSE_FACTORS = {"fast": 0.4, "default": 1.0, "thorough": 5.0}  # on every number of poses
_STAGES = (
    Stage(max_steps=1, tolerance=1e-3, keep=4, min_rmsd=1.0),
    Stage(max_steps=3, tolerance=1e-3, keep=1, min_rmsd=1.0),
    Stage(max_steps=20, tolerance=1e-3),
)
_SEGMENT_COST = 0.6  # perfect pairs
_ORIENTATION = 0.5  # of a pair's score
_D0_WIDENING = 1.0  # Å
_MAX_CUTOFF = 9.0  # Å


def solve(problem: Problem) -> Alignment:
    """Align two structures by one rigid motion, pairing ungapped segments in any order.

    The residues of a scattered selection, which has no segments to speak of, pair one by one.
    """
    if is_scattered(problem.mobile):
        from lovoalign_dfo.alignment.scattered import solve_in_any_order

        return problem.result(solve_in_any_order(problem, solve_in_order(problem)))
    objective = problem.objective_for(_segment_score(problem))
    factor = _POSE_FACTORS[problem.options.effort]
    order_free = order_free_poses(objective.mobile, objective.target, factor)
    poses = np.vstack([run_funnel(problem, plan_for(problem)).pose, order_free])
    for stage in _STAGES:
        scaled = stage._replace(keep=max(round(stage.keep * factor), 1))
        poses, pairs = refine_segments(objective, poses, NO_BOX, scaled, problem.counts)
    return problem.result(_refit_under_chosen_score(problem, poses[:1], pairs))


def _segment_score(problem: Problem) -> Score:
    """Adapt the chosen score for pairing segments in any order.

    It gains a term for backbone directions, a cutoff of at most 9 Å, and by default a cost for each
    segment. The TM-score's default d0 is widened by 1 Å.
    """
    options, score = problem.options, problem.objective.score
    if options.score == "tm" and options.d0 is None:
        score = score._replace(scale=score.scale + _D0_WIDENING)
    if options.gap is None and not score.gap:
        score = score._replace(gap=_SEGMENT_COST * perfect_pair_score(score))
    return score._replace(orientation=_ORIENTATION, cutoff=min(score.cutoff, _MAX_CUTOFF))


def _refit_under_chosen_score(problem: Problem, poses: Floats, pairs: Integers) -> Solution:
    """Optimise the pose for fixed pairs, drop those beyond the score's cutoff, and repeat.

    This ends when no pair is dropped.
    """
    objective = problem.objective
    while True:
        poses, _ = refine_fixed(objective, pairs, poses, NO_BOX, LONG_RUN, problem.counts)
        is_near = problem.squared_distances(poses[0], pairs) <= objective.score.cutoff**2
        if is_near.all():
            return problem.solution(poses, pairs)
        pairs = pairs[is_near]
