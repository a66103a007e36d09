"""Rigid motions as kernels take and give them. Anywhere else, a motion is a `Transform`.

A pose is 12 numbers: a row-major rotation, then a translation. The solver moves six numbers x,
which a chart maps to the poses around a base pose. x[:3] is a rotation vector about the chart's
pivot, times the chart's radius so that it is in Å, and x[3:] is a translation.
The formulas serve plain numbers and SIMD lanes alike.
"""

import math
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import Numbers, copy_values, load_point
from lovoalign_dfo.engine.jit.decorators import brief_kernel, inlined, inner, shared_inner
from lovoalign_dfo.engine.jit.simd import WIDTH, splat, store
from lovoalign_dfo.structure.transform import Transform

TRANSLATION = 9  # where it begins in a pose
POSE_SIZE = 12
# A chart is one array: the base pose, then these.
PIVOT = 12  # three numbers, in the mobile's coordinates before the motion
RADIUS = 15
CHART_SIZE = 16

# Taylor series in h² of cos h and of sin h / h, highest power first. They hold to 1e-9 for turns
# of 180° about all three axes at once, and need no branch at h = 0.
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(10, -1, -1))
_SINC = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))


def as_pose(transform: Transform) -> Floats:
    """Flatten a `Transform` to the 12 numbers that kernels take."""
    return np.append(transform.rotation, transform.translation)


def as_transform(pose: Floats) -> Transform:
    """Build a `Transform` from the 12 numbers that kernels return."""
    return Transform(pose[:TRANSLATION].reshape(3, 3), pose[TRANSLATION:POSE_SIZE])


@brief_kernel
def centred(coords: Floats, centre: Floats) -> Float32Array:
    """Return the positions less their mean, in float32, and write the mean to `centre`."""
    points = np.empty((len(coords), 3), np.float32)
    for axis in range(3):
        total = 0.0
        for i in range(len(coords)):
            total += coords[i, axis]
        centre[axis] = total / len(coords)
        for i in range(len(coords)):
            points[i, axis] = coords[i, axis] - centre[axis]
    return points


@brief_kernel
def uncentred_pose(pose: Floats, centres: Floats) -> Floats:
    """Convert a pose between centred points to the pose between the original points.

    `centres` is (2, 3): the mobile's mean, then the target's. One Newton-Schulz step,
    R ← (3 - R Rᵀ) R / 2, removes the float32 error of a starting rotation.
    """
    result = np.empty(POSE_SIZE, np.float64)
    for row in range(3):
        gram_row = rotate(pose, pose[3 * row], pose[3 * row + 1], pose[3 * row + 2])
        result[TRANSLATION + row] = pose[TRANSLATION + row] + centres[1, row]
        for column in range(3):
            entry = 1.5 * pose[3 * row + column]
            for k in range(3):
                entry -= 0.5 * gram_row[k] * pose[3 * k + column]
            result[3 * row + column] = entry
            result[TRANSLATION + row] -= entry * centres[0, column]
    return result


@brief_kernel
def inverse_pose(pose: Floats) -> Floats:
    """Invert a rigid motion: (R, t) becomes (Rᵀ, -Rᵀ t).

    On so few numbers, NumPy would cost 3% of a fast alignment.
    """
    inverse = np.empty(POSE_SIZE, np.float64)
    for row in range(3):
        inverse[TRANSLATION + row] = 0.0
        for column in range(3):
            inverse[3 * row + column] = pose[3 * column + row]
            inverse[TRANSLATION + row] -= pose[3 * column + row] * pose[TRANSLATION + column]
    return inverse


@brief_kernel
def pair_distances(
    mobile: Floats | Float32Array, target: Floats | Float32Array, pose: Floats, pairs: Integers
) -> Floats:
    """Return the distance between the two points of each pair, once the mobile is moved."""
    distances = np.empty(len(pairs), np.float64)
    for k in range(len(pairs)):
        i, j = pairs[k, 0], pairs[k, 1]
        x, y, z = move(pose, mobile[i, 0], mobile[i, 1], mobile[i, 2])
        x, y, z = x - target[j, 0], y - target[j, 1], z - target[j, 2]
        distances[k] = math.sqrt(x * x + y * y + z * z)
    return distances


@inlined
def quaternion_rotation(w: Any, x: Any, y: Any, z: Any) -> Numbers:
    """Return the row-major rotation matrix of a quaternion of any nonzero length."""
    scale = 2.0 / (w * w + x * x + y * y + z * z)
    xs, ys, zs = x * scale, y * scale, z * scale
    return (
        1.0 - (y * ys + z * zs), x * ys - w * zs, x * zs + w * ys,
        x * ys + w * zs, 1.0 - (x * xs + z * zs), y * zs - w * xs,
        x * zs - w * ys, y * zs + w * xs, 1.0 - (x * xs + y * ys),
    )  # fmt: skip


@inlined
def rotate(rotation: Numbers, x: Any, y: Any, z: Any) -> Numbers:
    """Rotate the vector (x, y, z) by the row-major matrix in the first nine numbers given."""
    return (
        rotation[0] * x + rotation[1] * y + rotation[2] * z,
        rotation[3] * x + rotation[4] * y + rotation[5] * z,
        rotation[6] * x + rotation[7] * y + rotation[8] * z,
    )


@inlined
def move(pose: Numbers, x: Any, y: Any, z: Any) -> Numbers:
    """Apply a pose to the point p = (x, y, z), and return R p + t."""
    return (
        pose[9] + pose[0] * x + pose[1] * y + pose[2] * z,
        pose[10] + pose[3] * x + pose[4] * y + pose[5] * z,
        pose[11] + pose[6] * x + pose[7] * y + pose[8] * z,
    )


@inlined
def move_residues(
    pose: Floats, residues: Float32Array, moved: Float32Array, start: int, stride: int, columns: int
) -> None:
    """Apply a pose to WIDTH residues, one in each lane, and write them to `moved`.

    Positions are moved, and direction vectors only rotated. The residues' `columns` values begin at
    the flat index `start`, and lie `stride` apart.
    """
    for column in range(0, columns, 3):
        first = start + column * stride
        x, y, z = load_point(residues, first, stride)
        x, y, z = move(pose, x, y, z) if column == 0 else rotate(pose, x, y, z)
        store(moved, first, x)
        store(moved, first + stride, y)
        store(moved, first + 2 * stride, z)


@inlined
def pose_at(chart: Floats, x: Numbers) -> Numbers:
    """Convert the solver's six variables x to a rigid motion of 12 numbers, near a base pose.

    `chart` holds the base pose, a pivot and a radius. The motion is the base pose, then the
    rotation vector x[:3] / radius about the moved pivot, then the translation x[3:].
    """
    # h is half the rotation vector, so the quaternion is (cos |h|, h sin |h| / |h|).
    half = 0.5 / chart[RADIUS]
    hx, hy, hz = x[0] * half, x[1] * half, x[2] * half
    squared = hx * hx + hy * hy + hz * hz
    cosine = sinc = 0.0 * squared
    for k in range(len(_COSINE)):
        cosine, sinc = cosine * squared + _COSINE[k], sinc * squared + _SINC[k]
    turn = quaternion_rotation(cosine, sinc * hx, sinc * hy, sinc * hz)
    a, d, g = rotate(turn, chart[0], chart[3], chart[6])
    b, e, h = rotate(turn, chart[1], chart[4], chart[7])
    c, f, i = rotate(turn, chart[2], chart[5], chart[8])
    px, py, pz = rotate(chart, chart[PIVOT], chart[PIVOT + 1], chart[PIVOT + 2])
    qx, qy, qz = rotate(turn, px, py, pz)
    shift = (chart[9] + px - qx + x[3], chart[10] + py - qy + x[4], chart[11] + pz - qz + x[5])
    return a, b, c, d, e, f, g, h, i, shift[0], shift[1], shift[2]


@shared_inner
def write_pose(chart: Floats, x: Floats, pose: Floats) -> None:
    """Convert the solver's six variables x to a rigid motion, and write its 12 numbers to `pose`.

    `chart` holds the base pose, and the centre and scale of the rotation.
    """
    copy_values(pose_at(chart, x), pose, POSE_SIZE)


@inlined
def broadcast_pose(pose: Floats) -> Numbers:
    """Copy each of a pose's 12 numbers to all lanes."""
    return (
        _broadcast_three(pose, 0)
        + _broadcast_three(pose, 3)
        + _broadcast_three(pose, 6)
        + _broadcast_three(pose, 9)
    )


@inlined
def _broadcast_three(pose: Floats, first: int) -> Numbers:
    """Copy three consecutive numbers of a pose, each to all lanes."""
    return splat(pose[first]), splat(pose[first + 1]), splat(pose[first + 2])


@inner
def load_poses(poses: Floats, first: int, scratch: Float32Array) -> Numbers:
    """Load WIDTH poses, one into each lane, from row `first` on.

    The last row is repeated if too few remain. `scratch` is (POSE_SIZE, WIDTH).
    """
    for k in range(WIDTH):
        source = np.uint64(min(first + k, len(poses) - 1))
        for entry in range(POSE_SIZE):
            scratch[entry, k] = poses[source, entry]
    return (
        load_point(scratch, 0, WIDTH)
        + load_point(scratch, 3 * WIDTH, WIDTH)
        + load_point(scratch, 6 * WIDTH, WIDTH)
        + load_point(scratch, 9 * WIDTH, WIDTH)
    )
