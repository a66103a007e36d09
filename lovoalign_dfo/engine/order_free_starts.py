"""Starting poses that do not assume that the two chains have the same order.

A fit of two short fragments is too rough to be scored as it is. So each pass scores and refits
every pose at once: each sampled mobile residue takes the target residue with the best

    match = (0.3 + 0.4 cos(tangents) + 0.3 cos(curvatures)) / (1 + (d / 4 Å)²),

Σ match² is the pose's score, and least squares weighted by match² gives the next pose.
The constants were chosen on MALIDUP-ns and MALISAM-ns (docs/benchmarks.md).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Singles
from lovoalign_dfo.engine.fragment_starts import Grid, fragment_poses
from lovoalign_dfo.engine.geometry.chain_frames import CURVATURE, ORIENTED_COLUMNS, TANGENT
from lovoalign_dfo.engine.geometry.fitting import write_fits
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, load_poses, move, rotate
from lovoalign_dfo.engine.geometry.vectors import add_scaled, dot, spread_point, squared_distance
from lovoalign_dfo.engine.jit import simd
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, Lanes, splat, where
from lovoalign_dfo.engine.multistart import best_distinct


class _Pass(NamedTuple):
    mobile_stride: int  # residues from one sample to the next
    target_stride: int
    keep: int
    min_rmsd: float  # Å between the poses kept


# The next two are for chains of this length, at the default effort.
_BASE_LENGTH = 100  # residues
_POSES_BY_FRAGMENT_LENGTH = {8: 480, 14: 240}
_PASSES = (
    _Pass(mobile_stride=3, target_stride=2, keep=176, min_rmsd=0.0),
    _Pass(mobile_stride=2, target_stride=1, keep=48, min_rmsd=2.0),
    _Pass(mobile_stride=1, target_stride=1, keep=16, min_rmsd=2.0),
)
_MAX_GROWTH = 4.0  # of the number of poses, for longer chains
_MATCH_D0 = 4.0  # Å
_TANGENT_WEIGHT = 0.4
_CURVATURE_WEIGHT = 0.3


def order_free_poses(mobile: Singles, target: Singles, breadth: float) -> Floats:
    """Distinct poses for two oriented chains, best first. `breadth` multiplies their numbers."""
    # Long chains have more fragments to try, and need a smaller share of residues to score a pose.
    growth = min(max(math.sqrt(len(mobile) * len(target)) / _BASE_LENGTH, 1.0), _MAX_GROWTH)
    thinning = math.sqrt(len(mobile) / _BASE_LENGTH)
    points = mobile[:, :3].copy(), target[:, :3].copy()
    fits = [
        _fragment_poses(*points, min(length, len(mobile)), int(count * breadth * growth))
        for length, count in _POSES_BY_FRAGMENT_LENGTH.items()
    ]
    poses = np.vstack(fits)
    for mobile_stride, target_stride, keep, min_rmsd in _PASSES:
        stride = max(round(mobile_stride * thinning), 1)
        samples = mobile[stride // 2 :: stride].copy(), target[::target_stride].copy()
        poses = _score_and_refit(*samples, poses, int(keep * breadth), min_rmsd)
    return poses


@kernel
def _fragment_poses(mobile: Singles, target: Singles, length: int, wanted: int) -> Floats:
    poses = np.empty((wanted, POSE_SIZE), np.float64)
    return poses[: fragment_poses(mobile, target, length, Grid(wanted, 1), poses)]


@kernel
def _score_and_refit(
    mobile: Singles, target: Singles, poses: Floats, keep: int, min_rmsd: float
) -> Floats:
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    scores = np.empty(len(poses) + WIDTH, np.float32)
    for first in range(0, len(poses), WIDTH):
        simd.store(scores, first, _refit(mobile, target, poses, first, scratch))
    return best_distinct(poses, scores, mobile, keep, min_rmsd)


@inner
def _refit(mobile: Singles, target: Singles, poses: Floats, first: int, scratch: Singles) -> Lanes:
    """Replace WIDTH poses from `first` on by their refits; return their scores before that."""
    pose = load_poses(poses, first, scratch)
    zero, total = splat(0.0), splat(1e-12)
    mobile_sum = target_sum = xs = ys = zs = (zero, zero, zero)
    for start in range(0, len(mobile) * ORIENTED_COLUMNS, ORIENTED_COLUMNS):
        match, partner = _best_match(mobile, start, target, pose)
        point = spread_point(mobile, start)
        weight = match * match
        total += weight
        mobile_sum = add_scaled(mobile_sum, weight, point)
        target_sum = add_scaled(target_sum, weight, partner)
        xs = add_scaled(xs, weight * point[0], partner)
        ys = add_scaled(ys, weight * point[1], partner)
        zs = add_scaled(zs, weight * point[2], partner)
    mobile_mean = mobile_sum[0] / total, mobile_sum[1] / total, mobile_sum[2] / total
    target_mean = target_sum[0] / total, target_sum[1] / total, target_sum[2] / total
    xs = add_scaled(xs, 0.0 - mobile_mean[0], target_sum)
    ys = add_scaled(ys, 0.0 - mobile_mean[1], target_sum)
    zs = add_scaled(zs, 0.0 - mobile_mean[2], target_sum)
    write_fits((xs, ys, zs), mobile_mean, target_mean, scratch, poses[first:])
    return total


@inlined
def _best_match(mobile: Singles, start: int, target: Singles, pose: Any) -> tuple[Lanes, Any]:
    """The best match of the mobile residue at flat index `start`, and that partner's position."""
    x, y, z = spread_point(mobile, start)
    point = move(pose, x, y, z)
    x, y, z = spread_point(mobile, start + TANGENT)
    tangent = rotate(pose, x * _TANGENT_WEIGHT, y * _TANGENT_WEIGHT, z * _TANGENT_WEIGHT)
    x, y, z = spread_point(mobile, start + CURVATURE)
    curvature = rotate(pose, x * _CURVATURE_WEIGHT, y * _CURVATURE_WEIGHT, z * _CURVATURE_WEIGHT)
    best = x = y = z = splat(0.0)
    for j in range(0, len(target) * ORIENTED_COLUMNS, ORIENTED_COLUMNS):
        partner = spread_point(target, j)
        cosines = dot(tangent, spread_point(target, j + TANGENT))
        cosines += dot(curvature, spread_point(target, j + CURVATURE))
        nearness = simd.rough_reciprocal(squared_distance(point, partner) + _MATCH_D0 * _MATCH_D0)
        match = nearness * (cosines + (1.0 - _TANGENT_WEIGHT - _CURVATURE_WEIGHT))
        is_better = match > best
        best = simd.maximum(match, best)
        x, y = where(is_better, partner[0], x), where(is_better, partner[1], y)
        z = where(is_better, partner[2], z)
    return best * (_MATCH_D0 * _MATCH_D0), (x, y, z)
