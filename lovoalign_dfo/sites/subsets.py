"""Finding the matches that lack some of a pattern's residues, as a LOVO problem.

With a cutoff c, each partial assignment of residues gives the smooth function
f(pose) = Σ (d² - c²) over its paired points, and the best match minimises the lowest of them. At a
pose, the oracle gives each residue its closest candidate, if their mean d² is under c². The solver
starts from the matches of some triples of residues, which are called seeds.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import fit_fragments
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, move
from lovoalign_dfo.engine.geometry.vectors import Numbers, load_point, squared_distance
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, bits, trailing_zeros
from lovoalign_dfo.engine.multistart import NO_BOX, Box, Stage, new_counts, refine
from lovoalign_dfo.engine.objective import SQUARED, Objective, Score
from lovoalign_dfo.sites.candidates import Candidates, RmsdLimits, list_candidates, new_candidates
from lovoalign_dfo.sites.patterns import Pattern
from lovoalign_dfo.sites.points import MAX_FUNCTIONAL, N_POINTS
from lovoalign_dfo.sites.residues import Residues
from lovoalign_dfo.sites.tuples import Matches, find_tuples, new_matches

SEED_SIZE = 3  # residues
# Set by hand. A seed's pose is rough far from the seed, so the first run has a wider cutoff.
_WIDENING = 1.5
_MAX_SEED_RMSD = 1.2  # Å, unless the seed alone is a match
_STAGE = Stage(max_steps=30, tolerance=1e-5)


class _Assignment(NamedTuple):
    """The oracle's workspace, which holds its last answer."""

    pattern: Pattern
    centres: Floats  # (n, 3) the pattern's
    found: Candidates
    first_row: int  # of the file, whose points are the objective's target
    rows: Integers  # (n,) -1 for a residue that is not matched
    swaps: Flags  # (n,)
    squares: Floats  # (n,) Σ d² over each residue's points


def seed_triples(centres: Floats, min_residues: int) -> list[tuple[int, ...]]:
    """List triples of a site's residues, such that any `min_residues` of them include one.

    The residues are cut into g = (min_residues - 1) // 2 compact groups, and each group gives all
    its triples. A subset with at most two residues of every group has at most 2 g.
    """
    triples: list[tuple[int, ...]] = []
    remaining = np.arange(len(centres))
    for n_groups in range((min_residues - 1) // 2, 0, -1):
        points = centres[remaining]
        outermost = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmax()]
        nearest = remaining[np.linalg.norm(points - outermost, axis=1).argsort()]
        group, remaining = np.split(nearest, [len(nearest) // n_groups])
        triples += combinations(group.tolist(), SEED_SIZE)
    return triples


def find_subsets(
    pattern: Pattern,
    residues: Residues,
    files: Integers,
    min_residues: int,
    max_rmsd: float,
    abandoned: Flags,
) -> Matches:
    """Find matches of at least `min_residues` of a pattern's residues, each within `max_rmsd`.

    A match is listed once for each seed that leads to it. `files` and `abandoned` are as for
    `find_tuples`.
    """
    seed_rmsd = max_rmsd if min_residues == SEED_SIZE else min(max_rmsd, _MAX_SEED_RMSD)
    limits = RmsdLimits(0, np.array([seed_rmsd**2]))
    starts, points = [], residues.points(np.arange(len(residues.letters)))
    for triple in seed_triples(pattern.centres, min_residues):
        seed = pattern.take(triple)
        found = find_tuples(seed, residues, files, limits, abandoned)
        starts.append((found.files, _seed_poses(seed, points, found)))
    seed_files, poses = map(np.concatenate, zip(*starts, strict=True))
    order = seed_files.argsort(kind="stable")
    matches = new_matches(len(order), len(pattern.sizes))
    matches.files[:] = seed_files[order]
    mobile = pattern.points.reshape(-1, 3).astype(np.float32)
    objective = Objective(mobile, points.reshape(-1, 3), Score(SQUARED, float(max_rmsd)))
    settings = min_residues, NO_BOX, _STAGE, new_counts()
    count = _grow(
        objective, pattern, pattern.centres, residues, files, poses[order], matches, *settings
    )
    return Matches._make(column[:count] for column in matches)


@kernel
def _seed_poses(seed: Pattern, points: Float32Array, found: Matches) -> Floats:
    """Return the least-squares pose of a pattern on each of its matches."""
    size = 0
    for i in range(len(seed.sizes)):
        size += seed.sizes[i]
    mobile = np.empty((size, 3), np.float32)
    target = np.empty((len(found.rows) * size, 3), np.float32)
    firsts = np.empty((len(found.rows), 2), np.int32)
    for match in range(len(found.rows)):
        firsts[match, 0], firsts[match, 1] = 0, match * size
        place = 0
        for i in range(len(seed.sizes)):
            for k in range(seed.sizes[i]):
                partner = seed.firsts[i] + _exchanged(k, seed.sizes[i], found.swaps[match, i])
                for axis in range(3):
                    mobile[place, axis] = seed.points[i, k, axis]
                    target[match * size + place, axis] = points[found.rows[match, i], partner, axis]
                place += 1
    poses = np.empty((len(found.rows), POSE_SIZE), np.float64)
    fit_fragments(mobile, target, firsts, size, poses)
    return poses


@kernel
def _grow(
    whole: Objective,
    pattern: Pattern,
    centres: Floats,
    residues: Residues,
    files: Integers,
    poses: Floats,
    matches: Matches,
    min_residues: int,
    box: Box,
    stage: Stage,
    counts: Integers,
) -> int:
    """Run the solver from each pose, and return the number of runs that end in a match.

    `matches.files` has each pose's file, in rising order. The matches are written over the first
    rows. `whole` has all the residues' points as its target, and the cutoff as its scale.
    """
    size, found = len(pattern.sizes), new_candidates(pattern, files)
    rows, swaps = np.empty(size, np.int64), np.empty(size, np.bool_)
    squares, pairs = np.empty(size, np.float64), np.empty((size * MAX_FUNCTIONAL, 2), np.int32)
    count, listed, score = 0, -1, whole.score
    for seed in range(len(poses)):
        file = matches.files[seed]
        start, stop = files[file, 0], files[file, 1]
        if file != listed:
            list_candidates(pattern, residues, start, stop, found)
            listed = file
        work = _Assignment(pattern, centres, found, start, rows, swaps, squares)
        target, n_pairs = whole.target[start * N_POINTS : stop * N_POINTS], 0
        for run in range(3):  # two runs of the solver, and then only the oracle's last answer
            peak = (score.scale * (1.0 if run else _WIDENING)) ** 2
            truncated = Score(score.kind, score.scale, peak, score.cutoff, 0.0, 0.0, score.table)
            objective = Objective(whole.mobile, target, truncated)
            n_pairs = _assign(objective, work, poses[seed], pairs, pairs)
            if run == 2 or _count_matched(rows) < min_residues - run:
                break
            refine(objective, _assign, work, poses[seed : seed + 1], box, stage, counts)
        if _count_matched(rows) >= min_residues:
            total = 0.0
            for i in range(size):
                matches.rows[count, i], matches.swaps[count, i] = rows[i], swaps[i]
                total += squares[i] if rows[i] >= 0 else 0.0
            matches.files[count], matches.rmsds[count] = file, np.sqrt(total / n_pairs)
            count += 1
    return count


@inner
def _assign(
    objective: Objective, work: _Assignment, pose: Floats, _: Integers, pairs: Integers
) -> int:
    """Give each residue its closest candidate within the cutoff, and write their points to `pairs`.

    Return the number of pairs. Of two residues that want one candidate, the closer gets it.
    """
    pattern, rows = work.pattern, work.rows
    for i in range(len(rows)):
        _choose_closest(objective, work, pose, i)
        for j in range(i):
            if rows[j] == rows[i] >= 0:
                is_closer = work.squares[i] * pattern.sizes[j] < work.squares[j] * pattern.sizes[i]
                rows[j if is_closer else i] = -1
    count = 0
    for i in range(len(rows)):
        first = (rows[i] - work.first_row) * N_POINTS + pattern.firsts[i]
        for k in range(pattern.sizes[i] if rows[i] >= 0 else 0):
            pairs[count, 0] = i * MAX_FUNCTIONAL + k
            pairs[count, 1] = first + _exchanged(k, pattern.sizes[i], work.swaps[i])
            count += 1
    return count


@inlined
def _choose_closest(objective: Objective, work: _Assignment, pose: Floats, i: int) -> None:
    """Record the candidate, and the order of its points, that fit residue i best at a pose."""
    pattern, found, squared_cutoff = work.pattern, work.found, objective.score.peak
    size, stride = pattern.sizes[i], found.rows.shape[1]
    work.rows[i], work.swaps[i], work.squares[i] = -1, False, size * squared_cutoff
    centre = move(pose, work.centres[i, 0], work.centres[i, 1], work.centres[i, 2])
    for chunk in range(0, found.counts[i], WIDTH):
        others = load_point(found.centres, 3 * i * stride + chunk, stride)
        # The mean d² of the points is at least that of their centres.
        near = np.int64(bits(squared_distance(others, centre) < squared_cutoff))
        while near:
            row = found.rows[i, chunk + trailing_zeros(near)]
            near &= near - 1
            first = (row - work.first_row) * N_POINTS + pattern.firsts[i]
            for swap in range(1 + pattern.can_swap[i]):
                total = 0.0
                for k in range(size):
                    x, y, z = _point(objective.mobile, i * MAX_FUNCTIONAL + k)
                    partner = _point(objective.target, first + _exchanged(k, size, swap > 0))
                    total += squared_distance(move(pose, x, y, z), partner)
                if total < work.squares[i]:
                    work.rows[i], work.swaps[i], work.squares[i] = row, swap > 0, total


@inlined
def _exchanged(k: int, size: int, is_swapped: bool) -> int:
    """Return the index of the partner of point k of `size`, whose last two may be swapped."""
    return 2 * size - 3 - k if is_swapped and k >= size - 2 else k


@inlined
def _count_matched(rows: Integers) -> int:
    count = 0
    for i in range(len(rows)):
        count += rows[i] >= 0
    return count


@inlined
def _point(points: Float32Array, row: int) -> Numbers:
    return points[row, 0], points[row, 1], points[row, 2]
