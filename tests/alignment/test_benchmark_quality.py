"""The quality targets, against US-align's stored results and curated alignments."""

import numpy as np
import pytest

from lovoalign_dfo import align
from scripts.datasets.sets import cut_pieces, load_pairs, peer_column, recall, tm_by_shorter

pytestmark = pytest.mark.usefixtures("data")


def align_all(pairs, **options):
    return [align(pair.mobile.coords, pair.target.coords, **options) for pair in pairs]


def mean_recall(results, pairs):
    return np.mean([recall(r.pairs, p.reference) for r, p in zip(results, pairs, strict=True)])


def test_scope_pairs_score_above_us_align():
    pairs = load_pairs("scope")
    peer = peer_column(pairs, "usalign_tm")
    assert np.mean([tm_by_shorter(r) for r in align_all(pairs, effort="fast")]) >= 0.540
    scores = np.array([tm_by_shorter(result) for result in align_all(pairs)])
    worse = scores < peer - 0.02
    assert scores.mean() >= 0.549
    assert worse.mean() <= 0.015
    assert worse[peer >= 0.5].mean() <= 0.005


@pytest.mark.parametrize("effort", ["fast", "default"])
def test_exact_pieces_of_domains_are_found(effort):
    pieces = cut_pieces(per_length=10, seed=0)
    assert min(align(a.coords, b.coords, effort=effort).tm_score_mobile for a, b in pieces) >= 0.99


@pytest.mark.parametrize(
    ("name", "tm", "homology"),
    [("homstrad", 0.868, 0.925), ("malidup", 0.84, 0.911), ("malisam", 0.64, 0.77)],
)
def test_curated_alignments_are_recovered(name, tm, homology):
    pairs = load_pairs(name)
    results = align_all(pairs)
    assert mean_recall(results, pairs) >= tm > peer_column(pairs, "usalign_recall").mean()
    scores = np.array([tm_by_shorter(result) for result in results])
    assert np.mean(scores - peer_column(pairs, "usalign_tm")) >= -0.001
    assert mean_recall(align_all(pairs, score="homology"), pairs) >= homology
