"""The funnel for sequential pairings: many starts, cheap screens, short runs, then long ones."""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.compiling import kernel
from lovoalign_dfo.alignment.distinct import best_distinct
from lovoalign_dfo.alignment.motion import POSE_SIZE
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.refining import NO_BOX, Box, Stage
from lovoalign_dfo.alignment.screen import coarsen, screen
from lovoalign_dfo.alignment.sequential import refine_in_order
from lovoalign_dfo.alignment.starts import fragment_poses
from lovoalign_dfo.arrays import Floats, Integers, Singles


class Plan(NamedTuple):
    """How many poses enter each part of the funnel."""

    starts: int
    rescreened: int
    short_runs: int
    short_steps: int
    long_runs: int


PLANS = {
    "fast": Plan(256, 32, 3, 2, 1),
    "default": Plan(768, 160, 10, 2, 2),
    "thorough": Plan(4096, 1024, 64, 4, 8),
}
LONG_RUN = Stage(steps=60, tolerance=1e-4, keep=1, apart=0.0)
# Fragment lengths: in residues, and at most this share of the shorter chain.
_FRAGMENTS = ((14, 0.4), (36, 0.67))
# Å added to d0 in the two screens and the short runs: a rough pose needs a forgiving score.
_WIDENINGS = (1.5, 0.8, 0.8)
_SCREENED_APART, _REFINED_APART = 4.0, 1.0


def solve_in_order(problem: Problem) -> tuple[Floats, Integers]:
    """The best pose found and its pairs."""
    plan = PLANS[problem.options.effort]
    poses = starting_poses(problem.mobile_points, problem.target_points, problem.d0, plan)
    return descend_funnel(problem, poses, NO_BOX, plan)


def descend_funnel(
    problem: Problem, poses: Floats, box: Box, plan: Plan
) -> tuple[Floats, Integers]:
    short = Stage(plan.short_steps, 1e-3, plan.long_runs, _REFINED_APART)
    poses, _ = refine_in_order(problem.guide(_WIDENINGS[2]), poses, box, short, problem.counts)
    poses, pairs = refine_in_order(problem.objective, poses, box, LONG_RUN, problem.counts)
    return poses[0], pairs


def starting_poses(mobile: Singles, target: Singles, d0: float, plan: Plan) -> Floats:
    """The poses for the short runs, best first."""
    return screen_poses(mobile, target, np.empty((0, POSE_SIZE)), d0, plan)


@kernel
def screen_poses(mobile: Singles, target: Singles, poses: Floats, d0: float, plan: Plan) -> Floats:
    """The best distinct `poses`, or with none given, the best of those that fragments give."""
    shorter, longer = min(len(mobile), len(target)), max(len(mobile), len(target))
    # Long chains have a large d0 and bear a coarser screen, which pays for more starts.
    grain = max(4, int(math.sqrt(shorter) / 3.5))
    if len(poses) == 0:
        each = int(plan.starts * grain / 4 * math.sqrt(longer / shorter) / 1.2) // len(_FRAGMENTS)
        poses, count = np.empty((each * len(_FRAGMENTS), POSE_SIZE), np.float64), 0
        for most, share in _FRAGMENTS:
            length = min(max(min(most * grain // 4, int(share * shorter)), 4), shorter)
            count += fragment_poses(mobile, target, length, poses[count : count + each])
        poses = poses[:count]
    for level in range(2):
        size = max(min(grain >> level, shorter // 8), 1)
        scores = screen(coarsen(mobile, size), coarsen(target, size), poses, d0 + _WIDENINGS[level])
        wanted, apart = (plan.short_runs, _SCREENED_APART) if level else (plan.rescreened, 0.0)
        poses = best_distinct(poses, scores, mobile, wanted, apart)
    return poses
