"""The usual alignment in one compiled call: the default mode under the plain TM-score.

It takes the steps of `Problem` and `funnel.solve_in_order` with the same kernels, and gives the
same result, without the Python between them. `batch` calls its kernel for many pairs in a row.
"""

import numpy as np

from lovoalign_dfo.alignment import funnel
from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.alignment.funnel import Chains, Effort
from lovoalign_dfo.alignment.problem import should_swap, writable
from lovoalign_dfo.alignment.result import Alignment, SolverReport
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.descent import COUNT_SLOTS, RUNS, STATUS, STATUS_NAMES
from lovoalign_dfo.engine.geometry.pose import (
    as_transform,
    centred,
    inverse_pose,
    pair_distances,
    uncentred_pose,
)
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.engine.multistart import NO_BOX, Box
from lovoalign_dfo.engine.objective import tm_objective
from lovoalign_dfo.engine.screening import starting_poses
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0, tm_sum
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic


def align_plainly(mobile: Structure, target: Structure, effort: str) -> Alignment:
    """Align two structures that are not scattered, with no option but the effort."""
    residues = residue_count(mobile), residue_count(target)
    d0s = tm_d0(residues[0], mostly_nucleic(mobile)), tm_d0(residues[1], mostly_nucleic(target))
    coords, cutoff = (
        (writable(mobile.coords), writable(target.coords)),
        pairing_cutoff(min(residues)),
    )
    counts = np.zeros(COUNT_SLOTS, np.int64)
    found = align_coords(*coords, d0s, cutoff, funnel.EFFORTS[effort], NO_BOX, counts)
    return plain_result(mobile, target, *found, counts)


def plain_result(
    mobile: Structure,
    target: Structure,
    pose: Floats,
    pairs: Integers,
    distances: Floats,
    score: float,
    counts: Integers,
) -> Alignment:
    """Make an `Alignment` of what `align_coords` returned, and of the counts that it filled."""
    work = counts.tolist()
    solver = SolverReport(STATUS_NAMES[work[STATUS]], *work[RUNS:])
    motion = as_transform(pose)
    return Alignment(mobile, target, pairs, distances, motion, "sequential", "tm", score, solver)


@kernel
def align_coords(
    mobile: Floats,
    target: Floats,
    d0s: tuple[float, float],
    cutoff: float,
    effort: Effort,
    no_box: Box,
    counts: Integers,
) -> tuple[Floats, Integers, Floats, float]:
    """Search for the sequential alignment of two chains that has the highest TM-score.

    Args:
        mobile, target: The coordinates, as they were read.
        d0s: Each one's d0 in Å. That of the shorter is used.
        cutoff: The greatest distance of a pair, in Å.
        effort: One of `funnel.EFFORTS`.
        no_box: `NO_BOX`, which as a global would be read-only, and so of another type.
        counts: Gains the solver's work, and takes the status of the run that gave the pose.

    Returns:
        The pose, the pairs, their distances and the sum of their TM terms.
    """
    swapped = should_swap(mobile, target)
    shorter, longer, d0 = (target, mobile, d0s[1]) if swapped else (mobile, target, d0s[0])
    centres = np.empty((2, 3), np.float64)
    chains = Chains(centred(shorter, centres[0]), centred(longer, centres[1]), d0, cutoff)
    objective = tm_objective(chains.mobile, chains.target, d0, cutoff, 0.0, 0.0)
    plan, best_score, status = funnel.scaled_plan(effort, len(shorter)), 0.0, 0
    for is_second in range(2):
        poses = starting_poses(chains.mobile, chains.target, d0, plan)
        poses, pairs = funnel.run_solver(chains, objective, poses, no_box, plan, effort, counts)
        pose = uncentred_pose(poses[0], centres)
        distances = pair_distances(shorter, longer, pose, pairs)
        score = tm_sum(distances, d0)
        if not is_second or score > best_score:
            best, best_score, status = (pose, pairs, distances), score, counts[STATUS]
        if not funnel.needs_second_pass(effort, chains, poses[0], pairs):
            break
        plan = funnel.second_plan(plan)
    pose, pairs, distances = best
    counts[STATUS] = status
    if swapped:
        pose = inverse_pose(pose)
        for k in range(len(pairs)):
            pairs[k, 0], pairs[k, 1] = pairs[k, 1], pairs[k, 0]
    return pose, pairs, distances, best_score
