"""Least-squares fits of a few points, which define the RMSD of a match.

For centred points q and t with the covariance C = Σ q tᵀ, the best fit leaves the sum of squares
Σ|q|² + Σ|t|² - 2 λ(C), where λ is the top eigenvalue of Horn's quaternion matrix. The kernels find
or bound λ without the rotation.
"""

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats
from lovoalign_dfo.engine.geometry.vectors import Numbers, add_scaled, cross, dot
from lovoalign_dfo.engine.jit.decorators import inlined, inner

_NEWTON_STEPS = 50
_NEWTON_TOLERANCE = 1e-9  # relative


def fit_matches(query: Floats, targets: Floats, is_paired: Flags) -> tuple[Floats, Floats, Floats]:
    """Fit (n, m, 3) points on each of K sets by least squares (Kabsch 1976).

    `is_paired` is (K, n, m), and flags the points that count. Return the K rotations, translations
    and RMSDs.
    """
    shares = is_paired.reshape(len(targets), 1, -1) / is_paired.sum(axis=(1, 2), keepdims=True)
    q = query.reshape(1, -1, 3)
    t = np.where(is_paired[..., None], targets, 0).reshape(len(targets), -1, 3)
    q_mean, t_mean = shares @ q, shares @ t
    q, t = q - q_mean, t - t_mean
    left, _, right = np.linalg.svd(t.transpose(0, 2, 1) * shares @ q)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    rotations = left @ right
    turns = rotations.transpose(0, 2, 1)
    rmsds = np.sqrt((shares @ np.square(q @ turns - t)).sum(axis=(1, 2)))
    return rotations, (t_mean - q_mean @ turns)[:, 0], rmsds


@inlined
def _polynomial(covariance: Floats) -> Numbers:
    """Return F, d and G of the characteristic polynomial P(x) = (x² - F)² - 8 d x - 4 G.

    Its largest root is λ (Theobald 2005). F and G are the squared norms of the covariance and of
    its cofactors, and d is its determinant.
    """
    x, y, z = vector_at(covariance, 0), vector_at(covariance, 3), vector_at(covariance, 6)
    a, b, c = cross(y, z), cross(z, x), cross(x, y)
    return dot(x, x) + dot(y, y) + dot(z, z), dot(x, a), dot(a, a) + dot(b, b) + dot(c, c)


@inner
def is_below(covariance: Floats, x: float) -> bool:
    """Tell whether λ < x. All roots are real, so that holds if P and its derivatives are > 0."""
    f, d, g = _polynomial(covariance)
    excess = x * x - f
    is_rising = x > 0 and 3 * x * x > f and x * excess > 2 * d
    return is_rising and excess * excess > 8 * d * x + 4 * g


@inner
def top_eigenvalue(covariance: Floats, above: float) -> float:
    """Find λ by Newton's method, from a value that is not below it."""
    f, d, g = _polynomial(covariance)
    x = above
    for _ in range(_NEWTON_STEPS):
        excess = x * x - f
        step = (excess * excess - 8 * d * x - 4 * g) / (4 * x * excess - 8 * d)
        if not _NEWTON_TOLERANCE * x < step < x:
            break
        x -= step
    return x


@inlined
def add_outer_product(result: Floats, matrix: Floats, scale: float, q: Numbers, t: Numbers) -> None:
    """Write matrix + scale q tᵀ to `result`. Both are row-major, in their first nine numbers."""
    for row in range(3):
        write_vector(add_scaled(vector_at(matrix, 3 * row), scale * q[row], t), result, 3 * row)


@inlined
def write_vector(vector: Numbers, values: Floats, first: int) -> None:
    """Write three numbers to consecutive places of an array."""
    values[first], values[first + 1], values[first + 2] = vector


@inlined
def vector_at(values: Floats | Float32Array, first: int) -> Numbers:
    """Return three consecutive numbers of an array, in float64."""
    return np.float64(values[first]), np.float64(values[first + 1]), np.float64(values[first + 2])
