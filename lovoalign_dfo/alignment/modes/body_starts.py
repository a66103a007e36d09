"""Starting poses for the rigid bodies of a flexible alignment, and what each may gain."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.funnel import solve_briefly, solve_part
from lovoalign_dfo.alignment.modes.bodies import (
    HINGE_COST,
    MIN_BODY_SIZE,
    BodyPartition,
    count_hinges,
    one_body,
    tm_terms_by_body,
)
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.stretches import stretches_between
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.dynamic import best_labels
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.structure.structure import mostly_nucleic

_REALIGNED_STRETCHES = {"fast": 1, "default": 2, "thorough": 4}
_MIN_STRETCH_LENGTH = 10  # residues
_WINDOWS_PER_LENGTH = 8
_BRIEF_WINDOWS = 1 + 2 * _WINDOWS_PER_LENGTH  # all the pairs, halves of them and quarters


class Proposal(NamedTuple):
    """A starting pose for one more rigid body, before anything is optimised again."""

    pose: Floats
    pairs: Integers  # those that the new body would take
    body_of_residue: Integers  # for each mobile residue; the new body is the last
    gain: float  # an estimate, in perfect pairs


def propose_bodies(
    problem: Problem, partition: BodyPartition, min_gain: float | None
) -> list[Proposal]:
    """List poses for one more rigid body, each with the residues that it would take.

    It takes those that it fits better, with their present partners or with new ones. The last
    pose is for a slight bend. The others are for poorly fitted stretches. Given `min_gain`, in
    perfect pairs, only stretches that could gain so much are tried, and only briefly.
    """
    terms = tm_terms_by_body(problem, partition.poses, partition.pairs)
    stretches = _realign_stretches(problem, partition, min_gain)
    proposals = []
    for pose, pairs in *stretches, _fit_window(problem, partition, min_gain is not None):
        own = tm_terms_by_body(problem, pose[None], partition.pairs)
        if pairs is not partition.pairs:
            own = np.maximum(own, tm_terms_by_body(problem, pose[None], pairs))
        every = np.concatenate([terms, own], axis=1)
        bodies = best_labels(every, HINGE_COST)
        score = every[np.arange(len(every)), bodies].sum() - HINGE_COST * count_hinges(bodies)
        proposals.append(
            Proposal(
                pose,
                pairs[bodies[pairs[:, 0]] == len(partition.poses)],
                bodies,
                score - partition.score,
            )
        )
    return proposals


def first_bodies_from_halves(problem: Problem, is_brief: bool) -> Iterator[BodyPartition]:
    """Yield rigid alignments of the chains' first halves and of their second halves.

    They are further starting points: where domains are alike, the best rigid fit may lay the wrong
    ones on each other. There are none under 40 residues, at the fast effort, or under a fixed
    pairing.
    """
    sizes, asked = (len(problem.mobile), len(problem.target)), problem.options
    if asked.effort == "fast" or asked.pairs is not None or sizes[0] < 2 * MIN_BODY_SIZE:
        return
    for half in range(2):
        mobile, target = (slice(half * size // 2, (half + 1) * size // 2) for size in sizes)
        yield one_body(problem, _align_stretches(problem, mobile, target, is_brief))


def _align_stretches(problem: Problem, mobile: slice, target: slice, is_brief: bool) -> Solution:
    """Align one stretch of each chain from scratch, fully or briefly, in the whole's indices."""
    if not is_brief:
        return solve_part(problem, mobile, target, mostly_nucleic(problem.mobile))
    pose, pairs, status = solve_briefly(problem, mobile, target)
    return Solution(pose, pairs + np.array([mobile.start, target.start]), status)


def _realign_stretches(
    problem: Problem, partition: BodyPartition, min_gain: float | None
) -> Iterator[tuple[Floats, Integers]]:
    """Align the longest poorly fitted stretches of two chains anew; yield (pose, pairs) for each.

    The effort decides how many are tried, from 1 to 4. Those under 10 residues are skipped, and so
    are those that lack less than `min_gain`. Under a fixed pairing, a stretch gets only a new pose.
    """
    pairs, sizes = partition.pairs, (len(problem.mobile), len(problem.target))
    starts, stops, lengths = stretches_between(partition.fitted, (0, 0), sizes)
    for k in np.argsort(-lengths, kind="stable")[: _REALIGNED_STRETCHES[problem.options.effort]]:
        mobile, target = map(slice, starts[k], stops[k])
        rows = slice(*pairs[:, 0].searchsorted((mobile.start, mobile.stop)))
        shortfall = lengths[k] - partition.tm_terms[rows].sum()
        if lengths[k] < _MIN_STRETCH_LENGTH or shortfall < (min_gain or 0.0):
            continue
        if problem.options.pairs is None:
            yield _align_stretches(problem, mobile, target, is_brief=min_gain is not None)[:2]
        elif len(given := pairs[rows]):
            poses = window_poses(*problem.paired_points(given), _WINDOWS_PER_LENGTH)
            yield max(poses, key=partial(problem.tm_sum, pairs=given)), pairs


def _fit_window(
    problem: Problem, partition: BodyPartition, is_brief: bool
) -> tuple[Floats, Integers]:
    """Propose a new rigid body's pose from least-squares fits of windows of the aligned pairs.

    Return the pose that gains most on any stretch of the pairs, and all the pairs. This finds a
    slight bend, which leaves the pairs right and the pose a compromise.
    """
    pairs = partition.pairs
    poses = window_poses(*problem.paired_points(pairs), _WINDOWS_PER_LENGTH)
    poses = poses[: _BRIEF_WINDOWS if is_brief else None]
    gains = tm_terms_by_body(problem, poses, pairs)[pairs[:, 0]] - partition.tm_terms[:, None]
    totals = gains.cumsum(axis=0)
    best_stretches = (totals - np.minimum.accumulate(np.minimum(totals, 0.0))).max(axis=0)
    return poses[best_stretches.argmax()], pairs
