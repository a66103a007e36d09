"""Ranking many poses cheaply, by the score of the best sequential pairing on coarse chains.

A coarse chain has one point for several consecutive residues, their mean. That number of residues
is the coarsening, and the residue at which the first group begins is the phase.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.fitting import MIN_FRAGMENT_LENGTH
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, load_poses, move
from lovoalign_dfo.engine.geometry.vectors import (
    Numbers,
    copy_values,
    dot,
    load_point,
    spread_point,
    subtract,
)
from lovoalign_dfo.engine.jit import simd
from lovoalign_dfo.engine.jit.decorators import (
    allocating,
    inlined,
    inner,
    kernel,
    shared_allocating,
)
from lovoalign_dfo.engine.jit.simd import (
    INT8_WIDTH,
    WIDTH,
    Lanes,
    load,
    maximum,
    splat,
    store,
    where,
)
from lovoalign_dfo.engine.multistart import best_distinct, drop_low_scores
from lovoalign_dfo.engine.starts import DIAGONAL, FragmentGrid, fragment_poses


class Plan(NamedTuple):
    """How many poses enter each stage of the search, from the first screen to the long runs."""

    starts: int  # poses that are screened
    rescreened: int  # poses that are screened again, on finer chains
    short_runs: int  # poses that get a few steps of the solver
    short_steps: int = 0  # the most steps of a short run
    long_runs: int = 0  # poses that the solver takes to convergence
    min_share: float = 0.0  # of the best score in a screen, for a pose to pass it
    sparseness: int = 1  # a factor on the residues from one fragment that is tried to the next
    is_rough: bool = False  # whether the first screen is in 8-bit integers


class _FragmentSeed(NamedTuple):
    """A length of fragment whose fits give starting poses, and its share of those poses."""

    length: int  # residues, at the base coarsening
    max_fraction_of_chain: float  # of the shorter
    share_of_starts: float
    stride: int  # as in `FragmentGrid`


# These were tuned together with the efforts in `alignment.funnel`.
_SEEDS = (
    _FragmentSeed(length=14, max_fraction_of_chain=0.35, share_of_starts=0.8, stride=1),
    _FragmentSeed(length=44, max_fraction_of_chain=0.75, share_of_starts=0.2, stride=3),
)
_CELLS_PER_START = 3  # of the grid of fragment pairs
_BASE_COARSENING = 4  # residues averaged into one point of a coarse chain
_ROOT_LENGTH_PER_COARSENING = 3.5  # a chain of L residues is coarsened by √L over this
_PLANNED_ROOT_RATIO = 1.2  # the √(M / L) at which the starts are as many as planned
_MIN_COARSE_LENGTH = 8  # points
_AMPLE_COARSE_LENGTH = 22  # points
_D0_WIDENING = 1.2  # Å; a rough pose needs a forgiving score
_MIN_POSE_RMSD = 3.0  # Å between the poses that pass
_PHASED_POSE_SIZE = DIAGONAL + 1
_UNITS_PER_D0 = 10  # of an 8-bit coordinate
_ROUGH_PEAK = 3 * _UNITS_PER_D0  # an 8-bit pair's score at distance 0


@kernel
def starting_poses(mobile: Float32Array, target: Float32Array, d0: float, plan: Plan) -> Floats:
    """Superpose similar fragments of two chains, and return the best distinct poses, best first.

    They are ranked by an approximate TM-score of chains averaged over several residues.
    """
    phased = screen_poses(mobile, target, np.empty((0, _PHASED_POSE_SIZE), np.float64), d0, plan)
    poses = np.empty((len(phased), POSE_SIZE), np.float64)
    for k in range(len(poses)):
        copy_values(phased[k], poses[k], POSE_SIZE)
    return poses


@kernel
def screen_poses(
    mobile: Float32Array, target: Float32Array, poses: Floats, d0: float, plan: Plan
) -> Floats:
    """Rank poses by a TM-score of chains averaged over several residues; return the best distinct.

    With no `poses` given, fragment fits supply them. All are scored on averages of about
    max(4, √L / 3.5) residues, for a shorter chain of L, and the best again on half as many. Long
    chains have a large d0 and bear a coarser screen. `poses` may be overwritten.

    The result has the columns of `poses`. If the last is DIAGONAL, the averaged groups line up
    along each pose's fragments, and are up to half as large again where that leaves ample points.
    """
    shorter = min(len(mobile), len(target))
    coarsening = max(_BASE_COARSENING, int(math.sqrt(shorter) / _ROOT_LENGTH_PER_COARSENING))
    is_phased = poses.shape[1] == _PHASED_POSE_SIZE
    if len(poses) == 0:
        poses = _seeded_poses(mobile, target, coarsening, plan, poses.shape[1])
    spare = (
        min(max(shorter // _AMPLE_COARSE_LENGTH - coarsening, 0), coarsening // 2)
        if is_phased
        else 0
    )
    for is_rescreen in range(2):
        size = (coarsening + spare + 1) // 2 if is_rescreen else coarsening + spare
        size = max(min(size, shorter // _MIN_COARSE_LENGTH), 1)
        coarse_mobile = coarsen(mobile, size, size if is_phased else 1)
        coarse_target = coarsen(target, size, 1)[0]
        if plan.is_rough and not is_rescreen:
            scores = screen_roughly(coarse_mobile, coarse_target, poses, d0 + _D0_WIDENING)
        else:
            scores = screen(coarse_mobile, coarse_target, poses, d0 + _D0_WIDENING)
        count = drop_low_scores(poses, scores, plan.min_share)
        keep = plan.short_runs if is_rescreen else plan.rescreened
        poses = best_distinct(poses[:count], scores, mobile, keep, is_rescreen * _MIN_POSE_RMSD)
    return poses


@allocating
def _seeded_poses(
    mobile: Float32Array, target: Float32Array, coarsening: int, plan: Plan, columns: int
) -> Floats:
    """Generate starting poses by superposing short and long fragments of similar shape.

    Their number is about `plan.starts`, times `coarsening` / 4, since a coarser screen is cheaper.
    For lengths L ≤ M it also grows as √(M / L): a short chain has more places to lie in a long one.
    """
    shorter, longer = min(len(mobile), len(target)), max(len(mobile), len(target))
    planned = plan.starts * coarsening / _BASE_COARSENING
    starts = int(planned * math.sqrt(longer / shorter) / _PLANNED_ROOT_RATIO)
    poses = np.empty((starts + len(_SEEDS) * WIDTH, columns), np.float64)
    count = 0
    for base_length, max_fraction, share, stride in _SEEDS:
        length = min(base_length * coarsening // _BASE_COARSENING, int(max_fraction * shorter))
        length = min(max(length, MIN_FRAGMENT_LENGTH), shorter)
        wanted = max(int(share * starts / WIDTH + 0.5), 1) * WIDTH
        grid = FragmentGrid(_CELLS_PER_START * wanted, stride * plan.sparseness)
        count += fragment_poses(mobile, target, length, grid, poses[count : count + wanted])
    return poses[:count]


@shared_allocating
def coarsen(chain: Float32Array, coarsening: int, phases: int) -> Float32Array:
    """Average every `coarsening` consecutive residues into a point, from each of `phases` offsets.

    The result is (phases, points, 3), and row p begins at residue p. All rows have as many points
    as the last, so that their scores compare; residues left over are dropped.
    """
    coarse = np.empty((phases, (len(chain) - phases + 1) // coarsening, 3), np.float32)
    for phase in range(phases):
        for k in range(coarse.shape[1]):
            x = y = z = 0.0
            for residue in range(phase + k * coarsening, phase + (k + 1) * coarsening):
                i = np.uint64(residue)
                x, y, z = x + chain[i, 0], y + chain[i, 1], z + chain[i, 2]
            point = coarse[phase, k]
            point[0], point[1], point[2] = x / coarsening, y / coarsening, z / coarsening
    return coarse


@shared_allocating
def screen(mobile: Float32Array, target: Float32Array, poses: Floats, d0: float) -> Float32Array:
    """Estimate, to about 5%, the best sequential pairing's sum of TM terms under each pose.

    `mobile` is coarsened in one phase or in all. With all, a pose takes the phase -DIAGONAL modulo
    the coarsening, whose points average the same stretches as the target's along the pose's
    fragments. Out of phase, the points of an exact copy lie up to 7 Å apart, many times a short
    chain's d0.

    In units of d0, a term is 1 / (1 + |a - b|²) = 1 / ((1 + |a|²) + |b|² + a·(-2b)). So a mobile
    point is expanded to (a, 1 + |a|²) and a target point to (-2b, |b|²), which halves the work.
    """
    per_d0 = 1.0 / d0
    partners = np.empty((len(target), 4), np.float32)
    for j in range(len(target)):
        x, y, z = target[j, 0] * per_d0, target[j, 1] * per_d0, target[j, 2] * per_d0
        partners[j, 0], partners[j, 1], partners[j, 2] = -2.0 * x, -2.0 * y, -2.0 * z
        partners[j, 3] = x * x + y * y + z * z
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    totals = np.empty((len(target), WIDTH), np.float32)
    scores = np.empty(len(poses) + WIDTH, np.float32)
    for first in range(0, len(poses), WIDTH):
        pose = load_poses(poses, first, scratch)
        phase = _load_phases(poses, first, len(mobile), scratch)
        for j in range(len(target)):
            store(totals, j * WIDTH, splat(0.0))
        for i in range(0, mobile.shape[1], 2):
            upper = _expand(pose, phase, mobile, i, per_d0)
            lower = _expand(pose, phase, mobile, i + 1, per_d0)
            _fill_two_rows(upper, lower, partners, totals)
        store(scores, first, load(totals, (len(target) - 1) * WIDTH))
    return scores[: len(poses)]


@shared_allocating
def screen_roughly(
    mobile: Float32Array, target: Float32Array, poses: Floats, d0: float
) -> Float32Array:
    """Score the best sequential pairing under each pose, in 8-bit integers and 64 poses at a time.

    The arguments are those of `screen`. A pair adds max(1 - (|Δx| + |Δy| + |Δz|) / 3 d0, 0), which
    ranks rough poses as well as the TM term does. Coordinates are in tenths of d0, and wrap round;
    that leaves the difference of two nearby points right.
    """
    per_angstrom = _UNITS_PER_D0 / d0
    partners = np.empty((len(target), 3), np.int8)
    for j in range(len(target)):
        for axis in range(3):
            partners[j, axis] = int(target[j, axis] * per_angstrom)
    scratch = np.empty((POSE_SIZE, WIDTH), np.float32)
    moved = np.empty((mobile.shape[1], 3, INT8_WIDTH), np.int8)
    gains = np.empty((len(target), INT8_WIDTH), np.int8)
    scores = np.empty(len(poses) + INT8_WIDTH, np.float32)
    for first in range(0, len(poses), INT8_WIDTH):
        for lane in range(0, INT8_WIDTH, WIDTH):
            pose = load_poses(poses, first + lane, scratch)
            phase = _load_phases(poses, first + lane, len(mobile), scratch)
            for i in range(len(moved)):
                point = _move_in_phase(pose, phase, mobile, i)
                for axis in range(3):
                    start = (3 * i + axis) * INT8_WIDTH + lane
                    simd.store_as_int8(moved, start, point[axis] * per_angstrom)
        _fill_gains(moved, partners, gains)
        totals = scores[first:]
        for lane in range(INT8_WIDTH):
            totals[lane] = 0.0
        for j in range(len(target)):
            for lane in range(INT8_WIDTH):
                totals[lane] += np.float32(gains[j, lane]) * np.float32(1.0 / _ROUGH_PEAK)
    return scores[: len(poses)]


@inner
def _fill_gains(moved: Integers, partners: Integers, gains: Integers) -> None:
    """Run dynamic programming for 64 poses; write the steps along its matrix's last row to `gains`.

    Totals would overflow, so a cell keeps only what it gains over the cell above and over the one
    to its left, as in `rough_band`. The last row's gains add up to the best total.
    """
    for j in range(len(partners)):
        store(gains, j * INT8_WIDTH, simd.splat_int8(0))
    for i in range(len(moved)):
        point = load_point(moved, 3 * i * INT8_WIDTH, INT8_WIDTH)
        left = simd.splat_int8(0)
        for j in range(len(partners)):
            x, y, z = subtract(point, spread_point(partners, 3 * j))
            term = simd.subtract_saturating(_ROUGH_PEAK, simd.absolute(x))
            term = simd.subtract_saturating(term, simd.absolute(y))
            term = simd.subtract_saturating(term, simd.absolute(z))
            above = load(gains, j * INT8_WIDTH)
            gain = maximum(maximum(term, above), left)
            store(gains, j * INT8_WIDTH, gain - left)
            left = gain - above


@inlined
def _load_phases(poses: Floats, first: int, phases: int, scratch: Float32Array) -> Lanes:
    """Return, for 16 poses from row `first` on, the residue at which to start averaging the mobile.

    That is (i - j) modulo `phases`, for a pose fitted to fragments that begin at i and j.
    """
    if phases == 1:
        return splat(0.0)
    for k in range(WIDTH):
        scratch[0, k] = poses[min(first + k, len(poses) - 1), DIAGONAL]
    shift = 0.0 - load(scratch, 0)
    remainder = shift - simd.truncate(shift / phases) * phases
    return where(remainder < 0.0, remainder + phases, remainder)


@inlined
def _move_in_phase(pose: Numbers, phase: Lanes, mobile: Float32Array, i: int) -> Numbers:
    """Move point i of the averaged mobile chain by 16 poses, each in its own `phase`."""
    x, y, z = spread_point(mobile, 3 * i)
    for later in range(1, len(mobile)):
        a, b, c = spread_point(mobile, 3 * (i + mobile.shape[1] * later))
        is_reached = phase >= later
        x, y, z = where(is_reached, a, x), where(is_reached, b, y), where(is_reached, c, z)
    return move(pose, x, y, z)


@inlined
def _expand(pose: Numbers, phase: Lanes, mobile: Float32Array, i: int, per_d0: float) -> Numbers:
    """Move point i of the averaged mobile chain by 16 poses, and return (a, 1 + |a|²) for each.

    a is the moved point in units of d0, and `phase` picks each pose's version of the chain. A point
    past the end of the chain gets a huge last term, so that it scores 0 with any partner.
    """
    points = mobile.shape[1]
    x, y, z = _move_in_phase(pose, phase, mobile, min(i, points - 1))
    point = x * per_d0, y * per_d0, z * per_d0
    return point[0], point[1], point[2], dot(point, point) + (1.0 if i < points else 1e20)


@inlined
def _fill_two_rows(
    upper: Numbers, lower: Numbers, partners: Float32Array, totals: Float32Array
) -> None:
    """Advance `totals`, a row of the dynamic programming matrix, in place by two mobile points.

    Two rows at once share their loads and stores.
    """
    diagonal = upper_total = lower_total = splat(0.0)
    for j in range(len(partners)):
        partner = (*spread_point(partners, 4 * j), simd.spread(partners, 4 * j + 3))
        above = load(totals, j * WIDTH)
        lower_paired = upper_total + _tm_term(lower, partner)
        upper_total = maximum(upper_total, maximum(diagonal + _tm_term(upper, partner), above))
        lower_total = maximum(lower_total, maximum(lower_paired, upper_total))
        store(totals, j * WIDTH, lower_total)
        diagonal = above


@inlined
def _tm_term(point: Numbers, partner: Numbers) -> Lanes:
    """Approximate the TM term 1 / (1 + |a - b|²) from (a, 1 + |a|²) and (-2b, |b|²)."""
    total = point[3] + partner[3] + point[0] * partner[0] + point[1] * partner[1]
    return simd.approximate_reciprocal(total + point[2] * partner[2])
