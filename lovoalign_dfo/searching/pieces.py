"""Finding a short query in an entry by its coordinates alone.

A piece lacks the neighbours that gave its residues their structural codes, and has few contacts. So
without a sequence, only its exact shape tells where it came from. A stretch of n residues that fits
it with an RMSD r gives 0.5 n ln(r0 / r) nats of evidence, where r0 is what unrelated stretches
seldom reach: 1 Å, or down to 0.3 Å for a lone helix, since all helices are alike.
"""

import math

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, as_pose
from lovoalign_dfo.engine.jit.decorators import inner, kernel
from lovoalign_dfo.metrics.superposition import root_mean_square
from lovoalign_dfo.searching.local_matches import Query, ScoredEntries, Targets
from lovoalign_dfo.searching.measures import N_MEASURES
from lovoalign_dfo.searching.prefilter import MASKED, UNKNOWN
from lovoalign_dfo.structure.transform import least_squares_transform

MIN_LENGTH = 15  # residues
MIN_UNKNOWN_SHARE = 0.5  # of a chain's amino acids, for it to count as having no sequence

# Set by hand.
_NATS_PER_RESIDUE = 0.5
_EXACT_RMSD = 0.05  # Å; any closer fit may differ only in how its file was rounded
_HELIX_RMSD = 0.3  # Å
_RMSD_PER_LOOP_RESIDUE = 0.05  # Å
_MAX_RMSD = 1.0  # Å
_MAX_HELIX_SPAN = 7.0  # Å from residue i to i + 4
_SPARE_DISTANCES = 8  # whose allowance the first ones that are compared may use up


def lacks_sequence(amino_acids: Integers) -> bool:
    """Tell whether at least half of a chain's amino acids are unknown."""
    return bool(np.mean(amino_acids == UNKNOWN) >= MIN_UNKNOWN_SHARE)


def score_pieces(query: Query, targets: Targets) -> ScoredEntries:
    """Give a search score to each target that has a stretch with nearly the query's coordinates."""
    piece = query.chain.points.astype(np.float64)
    length, limit = len(piece), _chance_rmsd(piece)
    firsts = _closest_stretches(query.chain.points, targets, limit)
    indices = np.flatnonzero(firsts >= 0)
    rmsds, poses = np.empty(len(indices)), np.empty((len(indices), POSE_SIZE))
    for row, start in enumerate((targets.starts[indices] + firsts[indices]).tolist()):
        stretch = targets.points[start : start + length].astype(np.float64)
        motion = least_squares_transform(piece, stretch)
        rmsds[row] = root_mean_square(np.linalg.norm(motion.apply(piece) - stretch, axis=1))
        poses[row] = as_pose(motion)
    nats = _NATS_PER_RESIDUE * length * np.log(limit / np.maximum(rmsds, _EXACT_RMSD))
    scores = nats * query.score_per_nat / query.score_scale
    extents = np.tile([0, length - 1], (len(indices), 2, 1))
    extents[:, 1] += firsts[indices, None]
    measures = np.full((len(indices), N_MEASURES), np.nan)
    return ScoredEntries(indices, scores, poses, extents, measures).take(scores > 0.0)


def _chance_rmsd(piece: Floats) -> float:
    """Return the RMSD in Å below which a stretch of an unrelated chain seldom fits a piece."""
    outside_helices = np.sum(np.linalg.norm(piece[4:] - piece[:-4], axis=1) > _MAX_HELIX_SPAN)
    return min(_HELIX_RMSD + _RMSD_PER_LOOP_RESIDUE * int(outside_helices), _MAX_RMSD)


@kernel
def _closest_stretches(piece: Float32Array, targets: Targets, limit: float) -> Integers:
    """Find where each target's unmasked stretch begins whose distances differ least from a piece's.

    Each residue's distance to the one a third of the piece further on, cyclically, is compared. The
    result is -1 if no stretch has a root mean square difference under `limit` Å. Most stretches are
    given up at their first distance.
    """
    length, allowance = len(piece), limit * limit
    partners, distances = np.empty(length, np.int64), np.empty(length, np.float64)
    for i in range(length):
        partners[i] = (i + length // 3) % length
        distances[i] = _distance(piece, i, partners[i])
    firsts = np.empty(len(targets.starts) - 1, np.int64)
    points, amino_acids = targets.points, targets.amino_acids
    for k in range(len(firsts)):
        firsts[k], least = -1, length * allowance
        for start in range(targets.starts[k], targets.starts[k + 1] - length + 1):
            total = 0.0
            for i in range(length):
                total += (_distance(points, start + i, start + partners[i]) - distances[i]) ** 2
                if total > (i + _SPARE_DISTANCES) * allowance or amino_acids[start + i] == MASKED:
                    total = np.inf
                    break
            if total < least:
                firsts[k], least = start - targets.starts[k], total
    return firsts


@inner
def _distance(points: Float32Array, i: int, j: int) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (points[np.uint64(i), axis] - points[np.uint64(j), axis]) ** 2
    return math.sqrt(squared)
