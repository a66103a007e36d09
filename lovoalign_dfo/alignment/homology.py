"""The last step under the homology score: choosing the residue pairs by their probabilities.

Distances at one pose leave the register of loops and the places of gaps in doubt. So a small
network scores each pair of residues near the solver's pairing, and a gap beside it, from local
geometry and from any sequence. Those scores give each pair a posterior probability, and the pairing
with the most expected correct pairs is returned.

scripts/fitting/homology.py fits the network, homology.npz, to curated alignments. The constants of
the features are set by hand, and the network must be fitted again if one changes.
"""

from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.funnel import LONG_RUN
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.stretches import close_runs
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_transform
from lovoalign_dfo.engine.geometry.vectors import (
    CURVATURE,
    ORIENTED_COLUMNS,
    TANGENT,
    Numbers,
    add_scaled,
    copy_values,
    cross,
    dot,
    local_shapes,
    squared_distance,
    subtract,
    with_directions,
)
from lovoalign_dfo.engine.jit.decorators import inlined, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, load, maximum, splat, store
from lovoalign_dfo.engine.multistart import NO_BOX, Box
from lovoalign_dfo.engine.oracles.fixed import refine_fixed
from lovoalign_dfo.engine.posterior import (
    MatchBand,
    PairingWeights,
    band_around,
    heaviest_pairing,
    pair_probabilities,
)
from lovoalign_dfo.structure.sequence import substitution_table
from lovoalign_dfo.structure.structure import known_codes

FILE = files(__package__) / "homology.npz"
N_FEATURES = 23

_LAST_RUN = LONG_RUN._replace(tolerance=1e-6)
_GUIDE_DISTANCE = 6.0  # Å
_MIN_GUIDE_RUN = 4  # pairs
_BAND_MARGIN = 7  # residues
_MIN_PROBABILITY = 0.05
_MAX_LOG_WEIGHT = 20.0
_MIN_STEP = 3.0  # Å between successive C-alphas
_MAX_STEP = 4.4  # Å
_SIDE_CHAIN_OFFSET = 2.0  # Å from a C-alpha, away from the chain's bend
_NEIGHBOUR_DISTANCE = 9.0  # Å from that point
_BURIED_NEIGHBOURS = 20
_HELIX_SHAPE = (5.45, 5.2, 5.2, 6.2)  # Å, as `local_shapes` measures it
_STRAND_SHAPE = (6.7, 10.0, 10.0, 13.0)  # Å
_SMOOTHING = (0.125, 0.25, 0.25, 0.25, 0.125)  # weights of five successive residues
_UNKNOWN = ord("X")
_GLYCINE = ord("G")
_PROLINE = ord("P")

# The columns that describe a residue, after those of an oriented chain
_NORMAL = ORIENTED_COLUMNS  # tangent × curvature
_SMOOTHED = _NORMAL + 3  # position
_SHAPE = _SMOOTHED + 3
_HEIGHTS = _SHAPE + 4  # of the residues two before and two after, along the normal
_HELIX = _HEIGHTS + 2
_STRAND = _HELIX + 1
_BURIAL = _STRAND + 1
_AT_BREAK = _BURIAL + 1
_COLUMNS = _AT_BREAK + 1


class Trace(NamedTuple):
    """A chain's C-alpha positions, and its sequence as ASCII codes with X for unknown."""

    points: Floats
    letters: Integers


class Network(NamedTuple):
    """A network with one hidden layer, from a residue pair's features to two logarithms of weights.

    The first weight is that of the pair, and the second that of a gap beside it.
    """

    hidden: Float32Array  # (features, 16): a hidden value for each SIMD lane
    output: Float32Array  # (16, 2)
    direct: Float32Array  # (features, 2)

    def weights(self, features: Float32Array) -> PairingWeights:
        """Compute the weights of residue pairs and gaps, from a row of features for each pair."""
        logs = np.clip(_apply_network(self, features), -_MAX_LOG_WEIGHT, _MAX_LOG_WEIGHT)
        pair, gap = np.exp(logs).astype(np.float64)
        return PairingWeights(pair, gap, 1.0)


@kernel
def _apply_network(network: Network, features: Float32Array) -> Float32Array:
    """Compute the transpose of max(features @ hidden, 0) @ output + features @ direct.

    This avoids BLAS, whose threads cost more than such small products.
    """
    hidden, output, direct = network
    logs, values = np.empty((2, len(features)), np.float32), np.empty(WIDTH, np.float32)
    for cell in range(len(features)):
        sums, pair, gap = splat(0.0), np.float32(0), np.float32(0)
        for k in range(N_FEATURES):
            value = features[cell, k]
            sums += load(hidden, k * WIDTH) * value
            pair, gap = pair + value * direct[k, 0], gap + value * direct[k, 1]
        store(values, 0, maximum(sums, 0.0))
        for k in range(WIDTH):
            pair, gap = pair + values[k] * output[k, 0], gap + values[k] * output[k, 1]
        logs[0, cell], logs[1, cell] = pair, gap
    return logs


@cache
def fitted_network() -> Network:
    """Load the network that comes with the package."""
    with np.load(BytesIO(FILE.read_bytes())) as stored:
        return Network(**stored)


def is_revisable(problem: Problem) -> bool:
    """Tell whether the network can choose the pairs of a problem under the homology score.

    It knows only C-alpha traces, and would overrule a gap cost that the caller has set.
    """
    chains = problem.mobile_points, problem.target_points
    return problem.options.gap is None and all(map(_is_protein_trace, chains))


def _is_protein_trace(points: Float32Array) -> bool:
    """Tell whether most steps along a chain are as long as those between C-alphas."""
    squares = np.square(np.diff(points, axis=0)).sum(axis=1)
    return bool(2 * ((squares > _MIN_STEP**2) & (squares < _MAX_STEP**2)).sum() > len(squares))


def revise(problem: Problem, solution: Solution, box: Box = NO_BOX) -> Solution:
    """Choose a sequential solution's pairs anew by their probabilities, and fit its pose to them.

    `box` limits the motion.
    """
    if not (len(solution.pairs) and is_revisable(problem)):
        return solution
    moved = as_transform(solution.pose).apply(problem.mobile_points)
    pairs = probable_pairs(
        *traces_of(problem, moved), solution.pairs, problem.objective.score.cutoff
    )
    if np.array_equal(pairs, solution.pairs):
        return solution
    poses = np.array([solution.pose])
    ends = refine_fixed(problem.objective, pairs, poses, box, _LAST_RUN, problem.counts)
    return problem.solution(*ends)


def traces_of(problem: Problem, moved: Floats) -> tuple[Trace, Trace]:
    """Return a problem's two chains with their sequences, the mobile at the `moved` positions."""
    return (
        Trace(moved, known_codes(problem.mobile)),
        Trace(problem.target_points.astype(np.float64), known_codes(problem.target)),
    )


def probable_pairs(mobile: Trace, target: Trace, pairs: Integers, cutoff: float) -> Integers:
    """Find the pairing of two superposed chains that has the most expected correct pairs.

    It lies near the given `pairs`, which are in sequence order, and are returned if none is likely.
    Pairs farther apart than `cutoff`, in Å, are left out.
    """
    band, features = band_and_features(mobile, target, pairs)
    found = decode(fitted_network().weights(features), band, len(target.points))
    found = found[_distances(mobile, target, found) <= cutoff]
    return found if len(found) else pairs


def _distances(mobile: Trace, target: Trace, pairs: Integers) -> Floats:
    """Return the distance in Å of each residue pair of two superposed chains."""
    return np.linalg.norm(mobile.points[pairs[:, 0]] - target.points[pairs[:, 1]], axis=1)


def decode(weights: PairingWeights, band: MatchBand, target_size: int) -> Integers:
    """Return the pairing in a band with the highest sum of its pairs' probabilities less 0.05."""
    probabilities = pair_probabilities(weights, band, target_size)
    return heaviest_pairing(probabilities - _MIN_PROBABILITY, band, target_size)


def band_and_features(
    mobile: Trace, target: Trace, pairs: Integers
) -> tuple[MatchBand, Float32Array]:
    """Return a band of residue pairs around a pairing, and a row of features for each of them.

    The band follows the runs of close pairs, and a straight line from each run to the next.
    """
    distances = _distances(mobile, target, pairs)
    runs = close_runs(pairs, distances, _GUIDE_DISTANCE, _MIN_GUIDE_RUN, 1)
    i, j = (runs if len(runs) else pairs).T
    sizes = len(mobile.points), len(target.points)
    rows = np.arange(-_BAND_MARGIN, sizes[0] + _BAND_MARGIN)
    columns = np.clip(np.rint(np.interp(rows, i, j - i)).astype(np.int64) + rows, 0, sizes[1] - 1)
    band = band_around(np.column_stack([rows, columns]), *sizes, _BAND_MARGIN)
    residues = (
        _describe_residues(mobile.points.astype(np.float32)),
        _describe_residues(target.points.astype(np.float32)),
    )
    letters = mobile.letters.copy(), target.letters.copy()  # A read-only array is another type.
    features = np.empty((band.offsets[-1], N_FEATURES), np.float32)
    _fill_features(residues, letters, substitution_table(), band, features)
    return band, features


@kernel
def _describe_residues(points: Float32Array) -> Float32Array:
    """Compute each residue's position, directions, local shape and burial, as one row."""
    size = len(points)
    oriented, shapes = with_directions(points), local_shapes(points)
    rows = np.empty((size, _COLUMNS), np.float32)
    for i in range(size):
        row = rows[i]
        copy_values(oriented[i], row, ORIENTED_COLUMNS)
        copy_values(shapes[i], row[_SHAPE:], len(_HELIX_SHAPE))
        normal = cross(row[TANGENT:], row[CURVATURE:])
        copy_values(normal, row[_NORMAL:], 3)
        smoothed = 0.0, 0.0, 0.0
        for k, weight in enumerate(_SMOOTHING):
            smoothed = add_scaled(smoothed, weight, points[min(max(i + k - 2, 0), size - 1)])
        copy_values(smoothed, row[_SMOOTHED:], 3)
        row[_HEIGHTS] = dot(subtract(points[max(i - 2, 0)], row), normal)
        row[_HEIGHTS + 1] = dot(subtract(points[min(i + 2, size - 1)], row), normal)
        row[_HELIX] = _closeness(_squared_difference(_HELIX_SHAPE, row[_SHAPE:], 4), 1.5)
        row[_STRAND] = _closeness(_squared_difference(_STRAND_SHAPE, row[_SHAPE:], 4), 1.5)
        side_chain, neighbours = _side_chain(row), 0
        for k in range(size):
            neighbours += squared_distance(side_chain, points[k]) < _NEIGHBOUR_DISTANCE**2
        row[_BURIAL] = min(neighbours / _BURIED_NEIGHBOURS, 2.0)
        row[_AT_BREAK] = not 0 < i < size - 1 or (
            max(squared_distance(row, points[i - 1]), squared_distance(row, points[i + 1]))
            > _MAX_STEP**2
        )
    return rows


@kernel
def _fill_features(
    residues: tuple[Float32Array, Float32Array],
    letters: tuple[Integers, Integers],
    substitution_scores: Floats,
    band: MatchBand,
    features: Float32Array,
) -> None:
    """Write the features of each residue pair in a band to its row of `features`.

    No feature changes if the chains are exchanged, or moved together.
    """
    for i in range(len(band.first)):
        for j in range(band.first[i], band.stop[i]):
            cell = band.offsets[i] + j - band.first[i]
            _write_geometry(residues[0], i, residues[1], j, features, cell)
            first, second = letters[0][i], letters[1][j]
            features[cell, 20] = substitution_scores[first, second] / 4
            features[cell, 21] = first == second != _UNKNOWN
            features[cell, 22] = (_favours_turn(first) + _favours_turn(second)) / 2


@inlined
def _write_geometry(
    mobile: Float32Array, i: int, target: Float32Array, j: int, features: Float32Array, cell: int
) -> None:
    """Write the first 20 features of two described residues, i and j, to the row `cell`."""
    a, b, row = mobile[i], target[j], features[cell]
    offset, smoothed_offset = subtract(a, b), subtract(a[_SMOOTHED:], b[_SMOOTHED:])
    along_chain = (dot(offset, a[TANGENT:]) + dot(offset, b[TANGENT:])) / 2
    row[0] = 1.0
    # Position; the scales are in Å.
    row[1] = _closeness(dot(offset, offset), 2.0)
    row[2] = _closeness(dot(offset, offset), 4.0)
    row[3] = _closeness(dot(offset, offset), 8.0)
    row[4] = _closeness(along_chain**2, 2.0)
    row[5] = _closeness(squared_distance(_side_chain(a), _side_chain(b)), 3.0)
    row[6] = _closeness(dot(smoothed_offset, smoothed_offset), 3.0)
    row[7] = _closeness(squared_distance(offset, smoothed_offset), 1.5)
    # Direction
    row[8] = dot(a[TANGENT:], b[TANGENT:])
    row[9] = dot(a[CURVATURE:], b[CURVATURE:])
    row[10] = dot(a[_NORMAL:], b[_NORMAL:])
    # Shape and surroundings, which do not depend on the pose
    row[11] = _closeness(_squared_difference(a[_SHAPE:], b[_SHAPE:], 4), 1.4)
    row[12] = _closeness(_squared_difference(a[_HEIGHTS:], b[_HEIGHTS:], 2), 2.0)
    row[13], row[14] = a[_HELIX] * b[_HELIX], a[_HELIX] + b[_HELIX]
    row[15], row[16] = a[_STRAND] * b[_STRAND], a[_STRAND] + b[_STRAND]
    row[17], row[18] = abs(a[_BURIAL] - b[_BURIAL]), (a[_BURIAL] + b[_BURIAL]) / 2
    row[19] = max(a[_AT_BREAK], b[_AT_BREAK])


@inlined
def _closeness(squared: float, scale: float) -> float:
    """Return 1 / (1 + (d / scale)²), given d²."""
    return scale * scale / (scale * scale + squared)


@inlined
def _squared_difference(first: Numbers, second: Numbers, count: int) -> float:
    """Sum the squared differences between the first `count` numbers of two sequences."""
    total = 0.0
    for k in range(count):
        total += (first[k] - second[k]) ** 2
    return total


@inlined
def _side_chain(residue: Float32Array) -> Numbers:
    """Estimate where a residue's side chain lies, from its row of an oriented chain."""
    return add_scaled(residue, -_SIDE_CHAIN_OFFSET, residue[CURVATURE:])


@inlined
def _favours_turn(letter: int) -> float:
    """Return 1 for the ASCII code of glycine or proline, and 0 for any other."""
    return 1.0 if letter in (_GLYCINE, _PROLINE) else 0.0
