"""Scoring an entry for a query, by the local matches that they share.

A local match is a run of paired residues that one pose superposes, such as a shared domain. To find
one, the prefilter's local alignment is traced, and `seeding.py` makes poses from it. If the best
seed scores enough, the solver runs from it, and the ends of its pairing that match poorly are cut
off. The match's residues are then masked, and the rest is searched for another. The constants were
chosen on SCOPe40.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE
from lovoalign_dfo.engine.geometry.vectors import copy_values, with_directions
from lovoalign_dfo.engine.jit.decorators import allocating, inner, kernel
from lovoalign_dfo.engine.multistart import Stage
from lovoalign_dfo.engine.objective import Objective, tm_objective
from lovoalign_dfo.engine.oracles.sequential import refine_freely
from lovoalign_dfo.searching import measures, prefilter
from lovoalign_dfo.searching.calibration import MIN_ORDERED
from lovoalign_dfo.searching.measures import N_MEASURES, EncodedChain, capped_length
from lovoalign_dfo.searching.prefilter import MASKED, Profile
from lovoalign_dfo.searching.seeding import (
    MIN_SEED_PAIRS,
    argmax,
    best_start,
    points_at,
    seed_poses,
)

_SIZE_PER_SEED_PAIR = 3  # a match may be this many times as long as its local alignment
_MARGIN = 300  # residues on either side of the local alignment that a match may reach into
# More steps would rank little better; a hit gets a long run.
_RUN = Stage(max_steps=1, tolerance=1e-3, guide_coarsening=2)
_GAP = 0.6  # perfect pairs; it shapes the pairing, and is not charged in the score
_ORIENTATION = 0.5  # of a pair's score

# For cutting off the ends of a pairing:
_PAIR_COST = 0.1  # perfect pairs
_SKIP_COST = 0.2  # perfect pairs, for each place where residues are skipped
_SKIPPED_RESIDUE_COST = 0.02  # perfect pairs
_MAX_CHARGED_SKIP = 80  # residues; an inserted domain costs no more than a long loop

# For the ends that are reported, which a few pairs beyond a long gap must not stretch:
_FREE_SKIP = 5  # residues
_STRETCH_COST = 0.15  # perfect pairs, for each further residue of a gap
_MAX_STRETCH_COST = 8.0  # perfect pairs; more than this beyond a gap are no accident

_SEED_LENGTH_POWER = 0.25  # of each chain's length
# For each residue of the shorter chain. Its exact copy in a far longer chain gets 0.5.
_MAX_ESTIMATE_THRESHOLD = 0.18


class Query(NamedTuple):
    """A query as the kernels take it, prepared once for all the entries that it will meet.

    Attributes:
        chain: The residues that are compared.
        residues: Their indices in the query's structure.
        keeps_disorder: Whether disordered residues are compared, in the query and in the entries.
        is_nucleic: Whether it is a nucleic acid, whose structural codes mean nothing.
        profile: The scores of its residues in a local alignment.
        min_prefilter_score: What an entry must reach to be scored. With -inf, the query is not
            filtered: an entry's first match is then scored whatever its seed score.
        min_seed_score: What the best seed must reach for the solver to run from it.
        min_estimate: The score that the seeds must predict for an entry's first match. Less is
            asked of a short chain, whose seeds cannot score as high.
        blosum: BLOSUM62, by amino acid index.
        distance_scales: (sizes, 2): d0 and the pairing cutoff, in Å, for a match of each size.
        measure_weights: The weight of each measure in the logarithm of a match's score.
        score_scale: How high its matches score by chance, which is the unit of its search scores.
        chance_score: A match other than the best adds what it scores above this.
        score_per_nat: The score that makes a hit e times less likely by chance.
        max_matches: The most local matches to look for in one entry. With 0, the solver is not run,
            and the score is what the seeds predict for the first.
        order_cost: What is taken off a search score, if this order of the residues is unlikely.
    """

    chain: EncodedChain
    residues: Integers
    keeps_disorder: bool
    is_nucleic: bool
    profile: Profile
    min_prefilter_score: float
    min_seed_score: float
    min_estimate: float
    blosum: Float32Array
    distance_scales: Floats
    measure_weights: Floats
    score_scale: float
    chance_score: float
    score_per_nat: float
    max_matches: int
    order_cost: float


class Targets(NamedTuple):
    """Encoded chains, concatenated. Chain k has the rows from `starts[k]` to `starts[k + 1]`."""

    points: Float32Array
    codes: Integers
    amino_acids: Integers
    starts: Integers


class ScoredEntries(NamedTuple):
    """What one query's local matches add up to in N entries, with a row for each entry.

    Attributes:
        indices: Which entries they are.
        scores: The total score; -1 if the entry's seeds scored too little.
        poses: The pose of the best match, for the query and the entry each centred.
        extents: (N, 2, 2): the query's and the entry's first and last residue in any match. If
            the match is circularly permuted, the query's first comes after its last.
        measures: The measures of the best match.
    """

    indices: Integers
    scores: Floats
    poses: Floats
    extents: Integers
    measures: Floats

    def take(self, rows: Flags | Integers | slice) -> "ScoredEntries":
        """Return the scores, poses and other arrays of only the entries that `rows` selects."""
        return ScoredEntries(*(column[rows] for column in self))  # type: ignore[arg-type]

    def is_permuted(self) -> Flags:
        """Mark the entries whose match runs on from the query's last residues to its first."""
        return self.extents[:, 0, 0] > self.extents[:, 0, 1]


class _Seeds(NamedTuple):
    """The starting poses for one local match, and what they predict.

    Attributes:
        pairs: The prefilter's local alignment, last pair first.
        poses: Fits of its windows.
        sums: The summed score of its pairs under each pose.
        score: The best of those sums, normalised for the chains' lengths.
        estimate: The score that the match is likely to have, with the evidence of the sequences.
        d0: The d0 for a match of this size, in Å.
        cutoff: Its pairing cutoff, in Å.
    """

    pairs: Integers
    poses: Floats
    sums: Float32Array
    score: float
    estimate: float
    d0: float
    cutoff: float


def concatenated(parts: Iterable[ScoredEntries]) -> ScoredEntries:
    """Join the rows of one or more sets of scored entries."""
    return ScoredEntries(*map(np.concatenate, zip(*parts, strict=True)))


@allocating
def target_chain(targets: Targets, index: int) -> EncodedChain:
    """Return a view of one chain among concatenated chains."""
    rows = slice(targets.starts[index], targets.starts[index + 1])
    return EncodedChain(targets.points[rows], targets.codes[rows], targets.amino_acids[rows])


@kernel
def score_targets(query: Query, targets: Targets, chosen: Integers) -> ScoredEntries:
    """Find and score a query's local matches in each of the targets with the `chosen` indices."""
    count = len(chosen)
    scored = ScoredEntries(
        chosen,
        np.empty(count, np.float64),
        np.empty((count, POSE_SIZE), np.float64),
        np.empty((count, 2, 2), np.int64),
        np.empty((count, N_MEASURES), np.float64),
    )
    is_filtered = query.min_prefilter_score > -np.inf or query.max_matches == 0
    for k in range(count):
        target = _maskable_copy(target_chain(targets, chosen[k]))
        seeds = _find_seeds(query, query.profile, query.chain, target)
        if is_filtered and not _is_promising(query, target, seeds):
            scored.scores[k] = -1.0
        elif query.max_matches:
            _score_target(query, target, seeds, scored, k)
        else:
            scored.scores[k] = seeds.estimate
            for side in range(2):
                scored.extents[k, side, 0] = seeds.pairs[len(seeds.pairs) - 1, side]
                scored.extents[k, side, 1] = seeds.pairs[0, side]
    return scored


@inner
def _is_promising(query: Query, target: EncodedChain, seeds: _Seeds) -> bool:
    """Tell whether the seeds of a target's first local match score enough for it to be aligned."""
    within_reach = _MAX_ESTIMATE_THRESHOLD * min(len(query.chain.points), len(target.points))
    needed = min(query.min_estimate, within_reach)
    return seeds.score >= query.min_seed_score and seeds.estimate >= needed


@allocating
def _score_target(
    query: Query, target: EncodedChain, seeds: _Seeds, scored: ScoredEntries, row: int
) -> None:
    """Find a query's local matches in one target, and write the result to a row of `scored`.

    `seeds` are those of the first match. The score is the best match's, plus what each other match
    scores above chance. The target's matched residues are masked in place.
    """
    chain, profile = _maskable_copy(query.chain), query.profile
    values = np.empty(N_MEASURES, np.float64)
    best, above_chance = -1.0, 0.0
    extent = scored.extents[row]
    for number in range(query.max_matches):
        if number > 0:
            profile = prefilter.masked_profile(profile, chain.amino_acids)
            seeds = _find_seeds(query, profile, chain, target)
            if seeds.score < query.min_seed_score:
                break
        pose, pairs, similarity, ends = _align_match(query, profile, chain, target, seeds)
        measures.fill_measures(chain, target, pairs, similarity, values)
        log_score = 0.0
        for m in range(N_MEASURES):
            log_score += query.measure_weights[m] * values[m]
        evidence = measures.sequence_evidence(chain, target, pairs, query.blosum)
        score = math.exp(log_score) + query.score_per_nat * evidence
        if number > 0 and score <= query.chance_score:
            break
        for side in range(2):
            first, last = pairs[ends[0], side], pairs[ends[1], side]
            extent[side, 0] = min(extent[side, 0], first) if number else first
            extent[side, 1] = max(extent[side, 1], last) if number else last
        above_chance += max(min(score, best) - query.chance_score, 0.0)
        if score > best:
            best = score
            copy_values(pose, scored.poses[row], POSE_SIZE)
            copy_values(values, scored.measures[row], N_MEASURES)
        left = min(_mask(chain.amino_acids, pairs, 0), _mask(target.amino_acids, pairs, 1))
        if score <= query.chance_score or left < MIN_ORDERED or query.is_nucleic:
            break
    scored.scores[row] = best + above_chance


@allocating
def _find_seeds(
    query: Query, profile: Profile, chain: EncodedChain, target: EncodedChain
) -> _Seeds:
    """Make starting poses for the best local match among the unmasked residues of two chains.

    `profile` and `chain` are the query's, with the residues of earlier matches masked.
    """
    pairs: Integers = np.empty((0, 2), np.int32)
    if not query.is_nucleic:
        pairs = prefilter.local_alignment(profile, target.codes, target.amino_acids)
    size = min(len(chain.points), len(target.points))
    if len(pairs) >= MIN_SEED_PAIRS:
        size = min(size, _SIZE_PER_SEED_PAIR * len(pairs))
    d0, cutoff = query.distance_scales[min(size, len(query.distance_scales) - 1)]
    plain = tm_objective(chain.points, target.points, d0, cutoff, 0.0, 0.0)
    poses, sums = seed_poses(plain, pairs)
    score = _seed_score(plain, sums, len(pairs))
    evidence = measures.sequence_evidence(chain, target, pairs, query.blosum)
    return _Seeds(pairs, poses, sums, score, score**2 + query.score_per_nat * evidence, d0, cutoff)


@allocating
def _align_match(
    query: Query, profile: Profile, chain: EncodedChain, target: EncodedChain, seeds: _Seeds
) -> tuple[Floats, Integers, float, tuple[int, int]]:
    """Run the solver from the best seed of a local match, on the unmasked residues of two chains.

    Returns:
        The pose, the pairs, their summed similarity, and the first and last pair that are not
        stray.
    """
    own = _unmasked_near(chain.amino_acids, seeds.pairs, 0)
    other = _unmasked_near(target.amino_acids, seeds.pairs, 1)
    mobile, partner = points_at(chain.points, own), points_at(target.points, other)
    start = best_start(mobile, partner, seeds.poses, seeds.sums, seeds.d0)
    mobile, partner = with_directions(mobile), with_directions(partner)
    objective = tm_objective(mobile, partner, seeds.d0, seeds.cutoff, _GAP, _ORIENTATION)
    poses, pairs = refine_freely(objective, start, _RUN)
    if len(pairs) == 0:  # With no threshold, even chains that share nothing must get a score.
        pairs = np.empty((1, 2), np.int64)
        pairs[0, 0] = pairs[0, 1] = 0
    terms = np.empty((len(pairs), 2), np.float64)
    for k in range(len(pairs)):
        closeness, weight = measures.pair_terms(objective, poses[0], pairs[k, 0], pairs[k, 1])
        i, j = own[pairs[k, 0]], other[pairs[k, 1]]
        odds = prefilter.log_odds(profile, i, target.codes[j])
        blosum = query.blosum[chain.amino_acids[i], target.amino_acids[j]]
        pairs[k, 0], pairs[k, 1] = i, j
        terms[k, 0] = closeness * weight
        terms[k, 1] = closeness * (weight + measures.residue_similarity(odds, blosum))
    first, stop, similarity = _best_run(pairs, terms)
    pairs = pairs[first:stop]
    return poses[0], pairs, similarity, ends_without_strays(pairs, terms[first:stop])


@inner
def _seed_score(objective: Objective, sums: Float32Array, n_pairs: int) -> float:
    """Return the best seed pose's sum of pair scores divided by (L × M)^0.25, or 0 if none.

    L and M are the chains' lengths, each capped at four times `n_pairs`. The result is about the
    square root of the match's score.
    """
    if len(sums) == 0:
        return 0.0
    mobile, target, _ = objective
    lengths = capped_length(len(mobile), n_pairs) * capped_length(len(target), n_pairs)
    return sums[argmax(sums)] / lengths**_SEED_LENGTH_POWER


@inner
def _best_run(pairs: Integers, terms: Floats) -> tuple[int, int, float]:
    """Find the run of an alignment's consecutive pairs that has the highest score, less costs.

    Each pair and each gap has a cost. A row of `terms` has a pair's score and its similarity.

    Returns:
        The run's start and stop among the pairs, and its summed similarity.
    """
    best, best_gain = (0, 1, 0.0), -np.inf
    first = 0
    gain = similarity = 0.0
    for k in range(len(pairs)):
        skipped = pairs[k, 0] - pairs[k - 1, 0] + pairs[k, 1] - pairs[k - 1, 1] - 2 if k else 0
        if skipped:
            gain -= _SKIP_COST + _SKIPPED_RESIDUE_COST * min(skipped, _MAX_CHARGED_SKIP)
        if gain <= 0.0:
            first, gain, similarity = k, 0.0, 0.0
        gain += terms[k, 0] - _PAIR_COST
        similarity += terms[k, 1]
        if gain > best_gain:
            best, best_gain = (first, k + 1, similarity), gain
    return best


@inner
def ends_without_strays(pairs: Integers, terms: Floats) -> tuple[int, int]:
    """Return the indices of a match's first and last pair, without a few beyond a long gap.

    The pairs at either end are left out if they score less than the gaps that lead to them cost.
    """
    ends, best_gain = (0, 0), -np.inf
    first, gain = 0, 0.0
    for k in range(len(pairs)):
        step = max(pairs[k, 0] - pairs[k - 1, 0], pairs[k, 1] - pairs[k - 1, 1]) if k else 1
        gain -= min(_STRETCH_COST * max(step - 1 - _FREE_SKIP, 0), _MAX_STRETCH_COST)
        if gain < 0.0:
            first, gain = k, 0.0
        gain += terms[k, 0]
        if gain > best_gain:
            ends, best_gain = (first, k), gain
    return ends


@inner
def _mask(amino_acids: Integers, pairs: Integers, side: int) -> int:
    """Mask one chain's paired residues in place, and return how many residues remain unmasked.

    Loops of under 30 residues between the pairs are masked too. `side` is the chain's column in
    `pairs`.
    """
    for k in range(len(pairs)):
        last, previous = pairs[k, side], pairs[max(k - 1, 0), side]
        for i in range(previous if last - previous <= MIN_ORDERED else last, last + 1):
            amino_acids[i] = MASKED
    unmasked = 0
    for amino_acid in amino_acids:
        unmasked += amino_acid != MASKED
    return unmasked


@allocating
def _unmasked_near(amino_acids: Integers, pairs: Integers, side: int) -> Integers:
    """List one chain's unmasked residues in a local alignment's span and 300 to either side.

    `pairs` has the last pair first, and `side` is the chain's column in it. If the alignment is too
    short to give seeds, all the unmasked residues are listed.
    """
    start, stop = 0, len(amino_acids)
    if len(pairs) >= MIN_SEED_PAIRS:
        start = max(pairs[len(pairs) - 1, side] - _MARGIN, start)
        stop = min(pairs[0, side] + _MARGIN, stop)
    unmasked = np.empty(stop - start, np.int32)
    count = 0
    for i in range(start, stop):
        unmasked[count] = i
        count += amino_acids[i] != MASKED
    return unmasked[:count]


@allocating
def _maskable_copy(chain: EncodedChain) -> EncodedChain:
    """Return a chain with its own copy of the amino acids, so that masking leaves the original."""
    amino_acids = np.empty(len(chain.amino_acids), np.uint8)
    copy_values(chain.amino_acids, amino_acids, len(amino_acids))
    return EncodedChain(chain.points, chain.codes, amino_acids)
