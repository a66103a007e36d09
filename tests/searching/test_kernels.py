"""The search's kernels against plain NumPy."""

from itertools import pairwise, product

import numba
import numpy as np
import pytest
from database.samples import moved, walk
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from lovoalign_dfo import read_structure
from lovoalign_dfo.database.alphabet import (
    alphabet,
    codes_and_log_odds,
    residue_features,
    structural_codes,
)
from lovoalign_dfo.searching import measures, prefilter
from lovoalign_dfo.searching.calibration import ordered_residues

seeds = st.integers(0, 10_000)
local_alignment = numba.njit(prefilter.local_alignment)
fill_measures = numba.njit(measures.fill_measures)


def unit(vectors):
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-3)


def plain_environments(chain):
    ranks = np.arange(len(chain))
    at = {k: chain[np.clip(ranks + k, 0, len(chain) - 1)] for k in range(-7, 8)}
    tangent, bend = unit(at[1] - at[-1]), unit(at[1] + at[-1] - 2 * chain)
    frames = np.stack([tangent, bend, np.cross(tangent, bend)], axis=1)
    columns = [np.einsum("iab,ib->ia", frames, at[k] - chain) for k in (-7, -4, -3, -2, 2, 3, 4, 7)]
    offsets, apart = chain - chain[:, None], ranks - ranks[:, None]
    axes, extension = unit(at[2] - at[-2]), np.linalg.norm(at[2] - at[-2], axis=1)
    cosines, twist = axes @ axes.T, (np.cross(axes[:, None], axes) * offsets).sum(axis=2)
    terms = 1, cosines, cosines**2, extension - 9, 1 / (1 + apart**2 / 400), twist * cosines
    terms = np.dstack([*np.broadcast_arrays(*terms), offsets @ frames.transpose(0, 2, 1)])
    for side in apart <= -5, apart >= 5:
        for radius in 9, 15:
            weights = np.maximum(1 - (offsets**2).sum(axis=2) / radius**2, 0) ** 2 * side
            sums = np.einsum("ij,ijk->ik", weights, terms)
            columns.append(sums / (1 + sums[:, :1]))
    return np.hstack(columns).T


def smith_waterman(scores):
    """Gotoh's recurrence, with one gap state for skips in either chain."""
    paired, skipping = np.full((2, *np.add(scores.shape, 1)), -np.inf)
    for (i, j), score in np.ndenumerate(scores):
        before = max(0, paired[i, j], skipping[i, j] - prefilter.GAP_OPENING)
        paired[i + 1, j + 1] = before + score
        neighbours = paired[i, j + 1], paired[i + 1, j], skipping[i, j + 1], skipping[i + 1, j]
        skipping[i + 1, j + 1] = max(neighbours) - prefilter.GAP_EXTENSION
    return max(paired.max(), 0)


@given(seeds, st.integers(1, 70))
@settings(max_examples=20)
def test_environments_and_the_network(seed, length):
    chain, model = walk(seed, length), alphabet()
    values = plain_environments(chain)
    assert np.allclose(residue_features(chain)[:, :length], values, atol=2e-3)

    def layer(weights, inputs):
        return weights[:, :-1] @ inputs + weights[:, -1:]

    vectors = layer(model.vector, np.maximum(layer(model.hidden, values), 0))
    assert np.allclose(codes_and_log_odds(chain)[1], layer(model.odds, vectors), atol=0.05)
    closeness, codes = layer(model.nearest, vectors), structural_codes(chain)
    assert np.allclose(closeness[codes, range(length)], closeness.max(axis=0), atol=0.05)


def test_structural_codes_follow_no_motion_but_tell_a_mirror_image(structures):
    chain = read_structure(structures / "1ldm_A.pdb").coords
    codes, turned, mirrored = (structural_codes(each) for each in (chain, moved(chain, 0), -chain))
    assert np.mean(codes == turned) > 0.99
    assert np.mean(codes == mirrored) < 0.5


@given(seeds, st.integers(1, 50), st.lists(st.integers(1, 30), min_size=1, max_size=3))
def test_local_scores_lie_between_the_ungapped_and_the_exact(seed, length, lengths):
    rng = np.random.default_rng(seed)
    odds = rng.normal(-3, 3, (6, length)).astype(np.float32)
    own = rng.integers(21, size=length)
    codes, amino_acids = (
        rng.integers(kinds, size=sum(lengths), dtype=np.uint8) for kinds in (6, 21)
    )
    starts = np.cumsum([0, *lengths])
    found = prefilter.prefilter_scores(
        prefilter.query_profile(odds, own),
        length,
        codes,
        amino_acids,
        starts,
        np.arange(len(lengths)),
    )
    for normalised, (start, stop) in zip(found, pairwise(starts), strict=True):
        by_residue = prefilter.BLOSUM_WEIGHT * prefilter.blosum()[amino_acids[start:stop]][:, own]
        terms = odds[codes[start:stop]] + prefilter.BONUS, by_residue
        scores = sum(np.rint(prefilter.UNITS_PER_NAT * term) for term in terms).T
        sums = (np.cumsum([0, *scores.diagonal(k)]) for k in range(-length, stop - start))
        ungapped = max((run - np.minimum.accumulate(run)).max() for run in sums)
        growth = min(scores.shape) ** 0.25 * max(scores.shape) ** 0.1
        score = round(normalised * growth * prefilter.UNITS_PER_NAT)
        assert ungapped <= score <= smith_waterman(scores)


@given(st.integers(20, 70), st.integers(5, 15))
@settings(max_examples=20)
def test_an_alignment_with_a_ring_passes_its_ends_for_the_cost_of_a_gap(length, cut):
    odds = np.where(np.eye(length), 6, -30).astype(np.float32)
    amino_acids = np.full(length, prefilter.UNKNOWN, np.uint8)
    profile = prefilter.query_profile(odds, amino_acids)
    codes = np.roll(np.arange(length, dtype=np.uint8), -cut)
    arguments = profile, length, codes, amino_acids, np.array([0, length]), np.array([0])
    unit = length**0.35 * prefilter.UNITS_PER_NAT
    pair = prefilter.prefilter_scores(*arguments)[0] * unit / max(cut, length - cut)
    gap = length * pair - prefilter.ring_scores(*arguments)[0] * unit
    assert 0 < gap <= 2 * pair + prefilter.GAP_OPENING + 4 * prefilter.GAP_EXTENSION


@pytest.mark.parametrize("before", [0, 3000])
def test_a_local_alignment_bridges_gaps_on_both_sides(before):
    target = [*[99] * before, *range(5, 20), 99, 99, *range(20, 41), *range(43, 60), 99]
    odds = np.where(np.eye(100, 70), 3, -9).astype(np.float32)
    profile = prefilter.query_profile(odds, np.full(70, prefilter.UNKNOWN))
    codes = np.array(target, np.uint8)
    pairs = local_alignment(profile, codes, np.full_like(codes, prefilter.UNKNOWN))[::-1]
    assert pairs.tolist() == [[i, j] for j, i in enumerate(target) if i != 99]


def test_a_score_too_large_for_int16_stays_the_largest():
    codes, amino_acids = np.zeros((2, 2000), np.uint8)
    profile = prefilter.query_profile(np.full((1, 2000), 5, np.float32), amino_acids)
    (normalised,) = prefilter.prefilter_scores(
        profile, 2000, codes, amino_acids, np.array([0, 2000]), np.array([0])
    )
    assert normalised * 2000**0.35 * prefilter.UNITS_PER_NAT == pytest.approx(2**15 - 1)


@given(st.lists(st.integers(0, 7), min_size=1, max_size=8), seeds)
def test_disordered_stretches_are_the_best_of_all_labellings(runs, seed):
    odds, codes = (
        np.random.default_rng(seed).normal(0, 1, 8),
        np.repeat(runs, 30).astype(np.uint8),
    )
    labellings = np.array(list(product([False, True], repeat=len(runs))))
    best = labellings[np.argmax(labellings @ (30 * odds[runs]) - 20 * np.diff(labellings).sum(1))]
    found = ordered_residues(codes, np.array([0, len(codes)]), odds)
    assert found.tolist() == np.repeat(~best | best.all(), 30).tolist()


@given(seeds, st.integers(1, 40))
@settings(max_examples=20)
def test_measures_equal_their_definitions(seed, count):
    rng = np.random.default_rng(seed)
    chains = [walk(seed + k, 45 + 50 * k).astype(np.float32) for k in range(2)]
    pairs = np.column_stack([np.sort(rng.choice(len(c), count, replace=False)) for c in chains])
    found = np.empty(measures.N_MEASURES)
    fill_measures(
        *(measures.EncodedChain(c, *np.zeros((2, len(c)), np.uint8)) for c in chains),
        pairs,
        7.0,
        found,
    )
    containment, inside, distances = 0, 0, []
    for chain, paired in zip(chains, pairs.T, strict=True):
        apart, ranks = cdist(chain, chain), np.arange(len(chain))
        contacts = np.maximum(1 - (apart / 13) ** 2, 0) ** 2 * (abs(ranks - ranks[:, None]) >= 5)
        containment += contacts[paired][:, paired].sum() / (contacts[paired].sum() + 10)
        inside += np.triu(contacts[paired][:, paired])
        distances.append(apart[paired][:, paired])
    agreement = (inside / (1 + (distances[0] - distances[1]) ** 2)).sum() / (inside.sum() + 10)
    logarithms = np.log([7, count, min(95 / count, 4)])
    assert np.allclose(found, [*logarithms, containment, agreement], atol=1e-4)
