"""Alignment under a fixed pairing: only the pose is sought."""

import numpy as np

from lovoalign_dfo.alignment.funnel import LONG_RUN, PLANS
from lovoalign_dfo.alignment.modes.bounded import MotionLimits
from lovoalign_dfo.alignment.pairings import resolve_pairs
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.multistart import NO_BOX
from lovoalign_dfo.engine.oracles.fixed import best_starts, refine_fixed

_RUNS = {"fast": 12, "default": 42, "thorough": 576}  # With no dynamic programme, a run is cheap.
_STAGE = LONG_RUN._replace(tolerance=1e-6)


def solve_fixed(problem: Problem) -> Solution:
    options, objective = problem.options, problem.objective
    pairs = resolve_pairs(*problem.inputs, options.pairs)
    pairs = pairs[:, ::-1] if problem.swapped else pairs
    pairs = np.ascontiguousarray(pairs[np.argsort(pairs[:, 0])], dtype=np.int64)
    plan, box = PLANS[options.effort], NO_BOX
    poses = window_poses(*problem.paired_points(pairs), plan.starts)
    if options.limits is not None:
        allowed = MotionLimits(problem, options.limits)
        poses = np.vstack([allowed.input_pose(), allowed.candidates(poses, plan.starts)])
        box = allowed.box
    poses = best_starts(objective, pairs, poses, _RUNS[options.effort])
    return problem.solution(*refine_fixed(objective, pairs, poses, box, _STAGE, problem.counts))
