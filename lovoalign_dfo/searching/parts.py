"""Finding the parts that a query shares with an entry, and the score that they add up to.

For each part, the best local alignment of letters among the residues still free gives seed poses.
If the best promises enough, the solver runs from it, and the ends of its pairing that match poorly
are cut off. The constants were chosen on SCOPe40.
"""

import math
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE
from lovoalign_dfo.engine.geometry.vectors import with_directions
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.multistart import Stage
from lovoalign_dfo.engine.objective import tm_objective
from lovoalign_dfo.engine.oracles.sequential import refine_freely
from lovoalign_dfo.searching import prefilter
from lovoalign_dfo.searching.loose import MIN_FOLDED
from lovoalign_dfo.searching.measures import (
    N_MEASURES,
    Chain,
    fill_measures,
    pair_terms,
    sequence_evidence,
    similarity,
)
from lovoalign_dfo.searching.prefilter import TAKEN, Profile
from lovoalign_dfo.searching.seeds import MIN_PATH, best_start, points_at, promise, seed_poses

_MAX_PARTS = 6
_SIZE_PER_PATH = 3  # a part may be this many times as long as its local alignment
_MARGIN = 300  # residues on either side of the local alignment that a part may reach into
# More steps would rank little better; a hit gets a long run.
_RUN = Stage(max_steps=1, tolerance=1e-3, guide_coarsening=2)
_GAP = 0.6  # perfect pairs; it shapes the pairing, and is not charged in the score
_ORIENTATION = 0.5  # of a pair's score
# In cutting a pairing's ends off, in perfect pairs:
_PAIR_COST = 0.1
_SKIP_COST = 0.2  # for each place where residues are skipped
_SKIPPED_RESIDUE_COST = 0.02
_MAX_CHARGED_SKIP = 80  # residues; an inserted domain costs no more than a long loop


class Matcher(NamedTuple):
    """A query's side of the work."""

    chain: Chain
    profile: Profile
    blosum: Float32Array
    distance_scales: Floats  # (sizes, 2): d0 and the cutoff for a part of each size
    weights: Floats  # of the measures
    chance_score: float  # a part beyond the best adds what it scores above this
    score_per_nat: float  # what makes a hit e times less likely by chance
    min_promise: float
    scores_all: bool  # whether an entry's first part is scored whatever its promise
    has_letters: bool


class Targets(NamedTuple):
    """Entries, one after another. Entry k has the residues `starts[k]` to `starts[k + 1]`."""

    points: Float32Array
    letters: Integers
    codes: Integers
    starts: Integers


class Matches(NamedTuple):
    """A row for each entry."""

    scores: Floats  # -1 if the entry promised too little
    poses: Floats  # of the best part, for the query and the entry each centred
    extents: Integers  # (N, 2, 2): the query's and the entry's first and last residue in any part
    measures: Floats  # of the best part

    def take(self, rows: Flags | Integers | slice) -> "Matches":
        return Matches(*(column[rows] for column in self))  # type: ignore[arg-type]


@kernel
def match_targets(matcher: Matcher, targets: Targets, chosen: Integers) -> Matches:
    count = len(chosen)
    matches = Matches(
        np.empty(count, np.float64),
        np.empty((count, POSE_SIZE), np.float64),
        np.empty((count, 2, 2), np.int64),
        np.empty((count, N_MEASURES), np.float64),
    )
    for k in range(count):
        entry = slice(targets.starts[chosen[k]], targets.starts[chosen[k] + 1])
        target = Chain(targets.points[entry], _copy(targets.codes[entry]))
        matches.scores[k] = _match(matcher, target, targets.letters[entry], matches, k)
    return matches


@allocating
def _match(matcher: Matcher, target: Chain, letters: Integers, matches: Matches, k: int) -> float:
    """The best part's score, plus what each other has above chance. Fills row k of `matches`."""
    query, profile = Chain(matcher.chain.points, _copy(matcher.chain.codes)), matcher.profile
    measures = np.empty(N_MEASURES, np.float64)
    best, above_chance = -1.0, 0.0
    extent = matches.extents[k]
    for part in range(_MAX_PARTS):
        is_due = part == 0 and matcher.scores_all
        pose, pairs, likeness = _find_part(matcher, profile, query, target, letters, is_due)
        if len(pairs) == 0:
            break
        fill_measures(query, target, pairs, likeness, measures)
        log_score = 0.0
        for m in range(N_MEASURES):
            log_score += matcher.weights[m] * measures[m]
        score = math.exp(log_score)
        score += matcher.score_per_nat * sequence_evidence(query, target, pairs, matcher.blosum)
        if part > 0 and score <= matcher.chance_score:
            break
        for side in range(2):
            first, last = pairs[0, side], pairs[len(pairs) - 1, side]
            extent[side, 0] = min(extent[side, 0], first) if part else first
            extent[side, 1] = max(extent[side, 1], last) if part else last
        above_chance += max(min(score, best) - matcher.chance_score, 0.0)
        if score > best:
            best = score
            for entry in range(POSE_SIZE):
                matches.poses[k, entry] = pose[entry]
            for m in range(N_MEASURES):
                matches.measures[k, m] = measures[m]
        free = min(_take(query.codes, pairs, 0), _take(target.codes, pairs, 1))
        if score <= matcher.chance_score or free < MIN_FOLDED or not matcher.has_letters:
            break
        profile = prefilter.without_taken(profile, query.codes)
    return best + above_chance


@allocating
def _find_part(
    matcher: Matcher, profile: Profile, query: Chain, target: Chain, letters: Integers, is_due: bool
) -> tuple[Floats, Integers, float]:
    """Its pose, its pairs and their likeness. No pairs if it promises too little and is not due."""
    path: Integers = np.empty((0, 2), np.int32)
    if matcher.has_letters:
        path = prefilter.local_pairs(profile, letters, target.codes)
    shorter = min(len(query.points), len(target.points))
    size = min(shorter, _SIZE_PER_PATH * len(path)) if len(path) >= MIN_PATH else shorter
    d0, cutoff = matcher.distance_scales[min(size, len(matcher.distance_scales) - 1)]
    seeds, fits = seed_poses(tm_objective(query.points, target.points, d0, cutoff, 0.0, 0.0), path)
    promised = promise(fits, len(path), len(query.points), len(target.points))
    if promised < matcher.min_promise and not is_due:
        return np.empty(POSE_SIZE, np.float64), np.empty((0, 2), np.int64), 0.0
    residues = _free_near(query.codes, path, 0), _free_near(target.codes, path, 1)
    mobile, partner = points_at(query.points, residues[0]), points_at(target.points, residues[1])
    start = best_start(mobile, partner, seeds, fits, d0)
    mobile, partner = with_directions(mobile), with_directions(partner)
    objective = tm_objective(mobile, partner, d0, cutoff, _GAP, _ORIENTATION)
    poses, pairs = refine_freely(objective, start, _RUN)
    if len(pairs) == 0:  # Even chains that share nothing get a score, if it is due.
        pairs = np.empty((1, 2), np.int64)
        pairs[0, 0] = pairs[0, 1] = 0
    terms = np.empty((len(pairs), 2), np.float64)
    for k in range(len(pairs)):
        closeness, weight = pair_terms(objective, poses[0], pairs[k, 0], pairs[k, 1])
        i, j = residues[0][pairs[k, 0]], residues[1][pairs[k, 1]]
        odds = prefilter.log_odds(profile, i, letters[j])
        blosum = matcher.blosum[query.codes[i], target.codes[j]]
        pairs[k, 0], pairs[k, 1] = i, j
        terms[k, 0], terms[k, 1] = (
            closeness * weight,
            closeness * (weight + similarity(odds, blosum)),
        )
    first, stop, likeness = _best_run(pairs, terms)
    return poses[0], pairs[first:stop], likeness


@inner
def _best_run(pairs: Integers, terms: Floats) -> tuple[int, int, float]:
    """The start, stop and likeness of the run of pairs whose scores most exceed their costs.

    A row of `terms` has a pair's score and its likeness.
    """
    best, best_gain = (0, 1, 0.0), -np.inf
    first = 0
    gain = likeness = 0.0
    for k in range(len(pairs)):
        skipped = pairs[k, 0] - pairs[k - 1, 0] + pairs[k, 1] - pairs[k - 1, 1] - 2 if k else 0
        if skipped:
            gain -= _SKIP_COST + _SKIPPED_RESIDUE_COST * min(skipped, _MAX_CHARGED_SKIP)
        if gain <= 0.0:
            first, gain, likeness = k, 0.0, 0.0
        gain += terms[k, 0] - _PAIR_COST
        likeness += terms[k, 1]
        if gain > best_gain:
            best, best_gain = (first, k + 1, likeness), gain
    return best


@inner
def _take(codes: Integers, pairs: Integers, side: int) -> int:
    """Mark one chain's paired residues and the loops between them. Return how many stay free."""
    for k in range(len(pairs)):
        last, previous = pairs[k, side], pairs[max(k - 1, 0), side]
        for i in range(previous if last - previous <= MIN_FOLDED else last, last + 1):
            codes[i] = TAKEN
    free = 0
    for code in codes:
        free += code != TAKEN
    return free


@allocating
def _free_near(codes: Integers, path: Integers, side: int) -> Integers:
    """One chain's free residues within reach of a local alignment, whose last pair is first."""
    start, stop = 0, len(codes)
    if len(path) >= MIN_PATH:
        start = max(path[len(path) - 1, side] - _MARGIN, start)
        stop = min(path[0, side] + _MARGIN, stop)
    free = np.empty(stop - start, np.int32)
    count = 0
    for i in range(start, stop):
        free[count] = i
        count += codes[i] != TAKEN
    return free[:count]


@allocating
def _copy(codes: Integers) -> Integers:
    copy = np.empty(len(codes), np.uint8)
    for i in range(len(codes)):
        copy[i] = codes[i]
    return copy
