"""Ranking many poses cheaply, by the score of the best sequential pairing on coarse chains."""

import numpy as np

from lovoalign_dfo.alignment.compiling import allocating, inlined, inner
from lovoalign_dfo.alignment.lanes import (
    WIDTH,
    Lanes,
    load,
    maximum,
    rough_reciprocal,
    splat,
    spread,
    store,
)
from lovoalign_dfo.alignment.motion import POSE_SIZE, Numbers, dot, load_point, move, spread_point
from lovoalign_dfo.arrays import Floats, Singles


@allocating
def coarsen(chain: Singles, grain: int) -> Singles:
    """The mean position of every `grain` residues."""
    grain = min(grain, len(chain))
    coarse = np.empty((len(chain) // grain, 3), np.float32)
    for k in range(len(coarse)):
        for axis in range(3):
            total = 0.0
            for i in range(k * grain, (k + 1) * grain):
                total += chain[np.uint64(i), axis]
            coarse[k, axis] = total / grain
    return coarse


@allocating
def screen(mobile: Singles, target: Singles, poses: Floats, d0: float, scores: Singles) -> None:
    """The best sequential pairing's TM sum under each pose, to about 5%, a pose per lane."""
    # In units of d0, 1 + |a - b|² = (1 + |a|²) + |b|² + a·(-2b), which halves the work per cell.
    partners = np.empty((len(target), 4), np.float32)
    for j in range(len(target)):
        x, y, z = target[j, 0] / d0, target[j, 1] / d0, target[j, 2] / d0
        partners[j, 0], partners[j, 1], partners[j, 2] = -2.0 * x, -2.0 * y, -2.0 * z
        partners[j, 3] = x * x + y * y + z * z
    block = np.empty((POSE_SIZE, WIDTH), np.float32)
    totals = np.empty((len(target), WIDTH), np.float32)
    for first in range(0, len(poses), WIDTH):
        for k in range(WIDTH):
            source = np.uint64(min(first + k, len(poses) - 1))
            for entry in range(POSE_SIZE):
                block[entry, k] = poses[source, entry] * (1.0 / d0)
        _fill(mobile, partners, block, totals)
        for k in range(min(WIDTH, len(poses) - first)):
            scores[first + k] = totals[len(target) - 1, k]


@inner
def _fill(mobile: Singles, partners: Singles, poses: Singles, totals: Singles) -> None:
    for j in range(len(partners)):
        store(totals, j * WIDTH, splat(0.0))
    # Two rows at a time share their loads and stores. An odd last row is paired with nothing.
    for i in range(0, len(mobile), 2):
        upper = _lift(poses, mobile, i, 1.0)
        lower = _lift(
            poses, mobile, min(i + 1, len(mobile) - 1), 1.0 if i + 1 < len(mobile) else 1e20
        )
        corner = first = second = splat(0.0)
        for j in range(len(partners)):
            partner = (*spread_point(partners, 4 * j), spread(partners, 4 * j + 3))
            above = load(totals, j * WIDTH)
            paired = first + _worth(lower, partner)
            first = maximum(first, maximum(corner + _worth(upper, partner), above))
            second = maximum(second, maximum(paired, first))
            store(totals, j * WIDTH, second)
            corner = above


@inlined
def _lift(poses: Singles, mobile: Singles, i: int, constant: float) -> Numbers:
    rotation = load_point(poses, 0, WIDTH) + load_point(poses, 3 * WIDTH, WIDTH)
    pose = rotation + load_point(poses, 6 * WIDTH, WIDTH) + load_point(poses, 9 * WIDTH, WIDTH)
    x, y, z = spread_point(mobile, 3 * i)
    point = move(pose, x, y, z)
    return point[0], point[1], point[2], constant + dot(point, point)


@inlined
def _worth(point: Numbers, partner: Numbers) -> Lanes:
    total = point[3] + partner[3] + point[0] * partner[0] + point[1] * partner[1]
    return rough_reciprocal(total + point[2] * partner[2])
