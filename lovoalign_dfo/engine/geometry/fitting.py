"""Least-squares fits, one in each SIMD lane. They give starting poses and nothing else."""

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, TRANSLATION, quaternion_rotation, rotate
from lovoalign_dfo.engine.geometry.vectors import Numbers, add_scaled, dot, load_point
from lovoalign_dfo.engine.jit.decorators import (
    inlined,
    inner,
    kernel,
    kernel_body,
    shared_allocating,
)
from lovoalign_dfo.engine.jit.simd import WIDTH, maximum, splat, sqrt, store, where

MIN_FRAGMENT_LENGTH = 4  # residues
_MAX_FITTED_POINTS = 8  # a longer fragment is sampled evenly
# Enough for all but a nearly straight fragment, whose rotation about its axis hardly matters.
_SQUARINGS = 8
_SQUARINGS_PER_SCALING = 4  # from a trace of 1, they leave one of at least 4^-15


@kernel
def window_poses(mobile: Float32Array, target: Float32Array, per_length: int) -> Floats:
    """Return least-squares superpositions of windows of two paired (N, 3) arrays.

    The first window is all N pairs. Then come up to `per_length` windows each of N/2, N/4… pairs,
    down to four. Each fit uses at most eight evenly spaced pairs of its window.
    """
    size = len(mobile)
    max_halvings = 1
    while size >> max_halvings >= MIN_FRAGMENT_LENGTH:
        max_halvings += 1
    poses = np.empty(((max_halvings + 1) * per_length, POSE_SIZE), np.float64)
    count = 0
    for halvings in range(max_halvings + 1):
        length = max(size >> halvings, min(MIN_FRAGMENT_LENGTH, size))
        windows = min(size - length + 1, per_length)
        fit_windows(mobile, target, length, poses[count : count + windows])
        count += windows
    return poses[:count]


@kernel_body
def fit_windows(mobile: Float32Array, target: Float32Array, length: int, poses: Floats) -> None:
    """Fill `poses` with least-squares fits of evenly spaced windows of two paired arrays.

    Each window has `length` pairs, of which at most eight, evenly spaced, are fitted.
    """
    firsts = np.empty((len(poses), 2), np.int32)
    for k in range(len(poses)):
        firsts[k, 0] = firsts[k, 1] = k * (len(mobile) - length) // max(len(poses) - 1, 1)
    fit_fragments(mobile, target, firsts, length, poses)


@shared_allocating
def fit_fragments(
    mobile: Float32Array, target: Float32Array, firsts: Integers, length: int, poses: Floats
) -> None:
    """Write to `poses` a least-squares fit of each pair of fragments of `length` residues.

    A row of `firsts` has the first residue of the mobile's fragment, and that of the target's. At
    most eight evenly spaced residues of a fragment are fitted.
    """
    count = len(firsts)
    points = min(length, _MAX_FITTED_POINTS)
    # Six rows for each point: the mobile's x, y and z, then the target's.
    block = np.empty((6 * _MAX_FITTED_POINTS, WIDTH), np.float32)
    offsets = np.empty(points, np.uint64)
    for point in range(points):
        offsets[point] = point * (length - 1) // max(points - 1, 1)
    for first in range(0, count, WIDTH):
        for k in range(WIDTH):
            pair = min(first + k, count - 1)
            mobile_first, target_first = np.uint64(firsts[pair, 0]), np.uint64(firsts[pair, 1])
            for point in range(points):
                i, j = mobile_first + offsets[point], target_first + offsets[point]
                for axis in range(3):
                    block[np.uint64(6 * point + axis), k] = mobile[i, axis]
                    block[np.uint64(6 * point + 3 + axis), k] = target[j, axis]
        _fit_block(block, points, poses[first:count])


@inner
def _fit_block(block: Float32Array, points: int, poses: Floats) -> None:
    """Superpose 16 sets of paired points by least squares, and write the motions to `poses`.

    `block` has a set in each SIMD lane, and is overwritten.
    """
    zero, weight = splat(0.0), splat(1.0 / points)
    mobile_centre = target_centre = xs = ys = zs = (zero, zero, zero)
    for point in range(points):
        position = load_point(block, 6 * point * WIDTH, WIDTH)
        mobile_centre = add_scaled(mobile_centre, weight, position)
    for point in range(points):
        x, y, z = load_point(block, 6 * point * WIDTH, WIDTH)
        partner = load_point(block, (6 * point + 3) * WIDTH, WIDTH)
        target_centre = add_scaled(target_centre, weight, partner)
        xs = add_scaled(xs, x - mobile_centre[0], partner)
        ys = add_scaled(ys, y - mobile_centre[1], partner)
        zs = add_scaled(zs, z - mobile_centre[2], partner)
    write_fits((xs, ys, zs), mobile_centre, target_centre, block, poses)


@inlined
def write_fits(
    covariance: Numbers,
    mobile_mean: Numbers,
    target_mean: Numbers,
    scratch: Float32Array,
    poses: Floats,
) -> None:
    """Write each lane's least-squares pose to a row of `poses`, from its covariance and means.

    The rotation is the top eigenvector of Horn's quaternion matrix, found by repeated squaring.
    `covariance` has a row for each axis of the mobile. `scratch` is (≥ POSE_SIZE, WIDTH).
    """
    xs, ys, zs = covariance
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = xs, ys, zs
    # The shift makes the top eigenvalue also the largest in size, and a zero matrix harmless.
    shift = sqrt(dot(xs, xs) + dot(ys, ys) + dot(zs, zs)) + 1e-6
    # The symmetric matrix is [a b c d; b e f g; c f h i; d g i j].
    a, b, c, d = xx + yy + zz + shift, yz - zy, zx - xz, xy - yx
    e, f, g = xx - yy - zz + shift, xy + yx, zx + xz
    h, i, j = yy - xx - zz + shift, yz + zy, zz - xx - yy + shift
    for squaring in range(_SQUARINGS):
        if squaring % _SQUARINGS_PER_SCALING == 0:
            scale = 1.0 / (a + e + h + j)
            a, b, c, d, e = a * scale, b * scale, c * scale, d * scale, e * scale
            f, g, h, i, j = f * scale, g * scale, h * scale, i * scale, j * scale
        a, b, c, d, e, f, g, h, i, j = (
            a * a + b * b + c * c + d * d,
            a * b + b * e + c * f + d * g,
            a * c + b * f + c * h + d * i,
            a * d + b * g + c * i + d * j,
            b * b + e * e + f * f + g * g,
            b * c + e * f + f * h + g * i,
            b * d + e * g + f * i + g * j,
            c * c + f * f + h * h + i * i,
            c * d + f * g + h * i + i * j,
            d * d + g * g + i * i + j * j,
        )
    # Every column is a multiple of the eigenvector; that with the largest diagonal is most exact.
    largest = a
    w, x, y, z = a, b, c, d
    for diagonal, column in (e, (b, e, f, g)), (h, (c, f, h, i)), (j, (d, g, i, j)):
        is_larger = diagonal > largest
        largest = maximum(diagonal, largest)
        w, x = where(is_larger, column[0], w), where(is_larger, column[1], x)
        y, z = where(is_larger, column[2], y), where(is_larger, column[3], z)
    rotation = quaternion_rotation(w, x, y, z)
    rotated_mean = rotate(rotation, mobile_mean[0], mobile_mean[1], mobile_mean[2])
    for entry in range(TRANSLATION):
        store(scratch, entry * WIDTH, rotation[entry])
    for axis in range(3):
        store(scratch, (TRANSLATION + axis) * WIDTH, target_mean[axis] - rotated_mean[axis])
    for k in range(min(WIDTH, len(poses))):
        for entry in range(POSE_SIZE):
            poses[k, entry] = scratch[entry, k]
