"""Generated chains and motions, and plain NumPy versions of what the kernels compute."""

import numpy as np
from scipy.spatial.transform import Rotation


def random_chain(length, seed):
    """A compact, self-avoiding C-alpha trace of helices, strands and loops."""
    rng = np.random.default_rng(seed)
    points = [np.zeros(3), np.array([3.8, 0, 0]), np.array([5.0, 3.6, 0])]
    while len(points) < length:
        options = [_grown(points, rng) for _ in range(5)]
        so_far = np.array(points)
        points += min(options, key=lambda piece: _crowding(so_far, np.array(piece)))
    return np.array(points[:length]) + rng.normal(scale=0.05, size=(length, 3))


def _grown(points, rng):
    bend, twist = ((89, 50), (58, -170))[rng.integers(2)]
    loop = [(rng.uniform(50, 95), rng.uniform(-180, 180)) for _ in range(rng.integers(2, 6))]
    tail = points[-3:]
    for bend_here, twist_here in np.radians(loop + [(bend, twist)] * rng.integers(4, 11)):
        along = (tail[-1] - tail[-2]) / np.linalg.norm(tail[-1] - tail[-2])
        normal = np.cross(tail[-2] - tail[-3], along)
        normal /= np.linalg.norm(normal)
        across = np.cos(twist_here) * np.cross(normal, along) + np.sin(twist_here) * normal
        tail.append(tail[-1] + 3.8 * (np.cos(bend_here) * along + np.sin(bend_here) * across))
    return tail[3:]


def _crowding(points, piece):
    clashes = (np.linalg.norm(points[:-2, None] - piece, axis=2) < 4.5).sum()
    return 10 * clashes + np.linalg.norm(piece.mean(axis=0) - points.mean(axis=0))


def random_rotation(seed):
    return Rotation.from_quat(np.random.default_rng(seed).normal(size=4)).as_matrix()


def moved(points, seed, shift=30.0):
    return points @ random_rotation(seed).T + shift * np.random.default_rng(seed).normal(size=3)


def homologue(points, seed, noise=0.7):
    """A moved, jittered copy without a few short stretches, and the indices that it kept."""
    rng = np.random.default_rng(seed)
    kept = np.ones(len(points), bool)
    for first in rng.integers(len(points), size=1 + len(points) // 60):
        kept[first : first + rng.integers(1, 6)] = False
    jittered = points + rng.normal(scale=noise, size=points.shape)
    return moved(jittered[kept], seed), np.flatnonzero(kept)


def distance_matrix(first, second):
    return np.linalg.norm(first[:, None] - second, axis=2)


def best_total(scores):
    """The largest sum over a pairing that keeps order, with free gaps."""
    row = np.zeros(scores.shape[1] + 1)
    for line in scores:
        row[1:] = np.maximum.accumulate(np.maximum(row[1:], row[:-1] + line))
    return row[-1]


def tm_sum(distances, length):
    d0 = 1.24 * (length - 15) ** (1 / 3) - 1.8 if length > 21 else 0.5
    return (1 / (1 + (distances / d0) ** 2)).sum()


def random_pairing(rng, rows, columns):
    size = rng.integers(min(rows, columns) + 1)
    return np.column_stack([np.sort(rng.choice(n, size, replace=False)) for n in (rows, columns)])
