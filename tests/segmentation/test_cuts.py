"""The kernels that cut a chain, against brute force."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.chains import random_chain

from lovoalign_dfo.segmentation import cuts
from lovoalign_dfo.segmentation.contacts import contact_graph
from scripts.datasets.cath import overlap

seeds = st.integers(0, 10**6)


def dense_weights(graph):
    size = len(graph.points)
    matrix = np.zeros((size, size))
    rows = np.arange(size).repeat(np.diff(graph.offsets))
    matrix[rows, graph.partner] = graph.weight + cuts.SHEET_WEIGHT * graph.sheet
    return matrix + matrix.T


@settings(max_examples=10)
@given(seeds)
def test_the_first_cut_is_the_weakest_of_all_stretches(seed):
    graph = contact_graph(random_chain(100, seed))
    members = np.sort(np.random.default_rng(seed).choice(100, 85, replace=False))
    weights, size = dense_weights(graph)[np.ix_(members, members)], len(members)
    scale = size**0.95 / (weights.sum() / 2 + 1)
    strengths = {}
    for start in range(size):
        for stop in range(start + 30, min(size - 1, start + size - 30) + 1):
            severed = weights[start:stop].sum() - weights[start:stop, start:stop].sum()
            sizes = (stop - start) * (size - stop + start)
            strengths[start, stop] = (severed + 4 * (start > 0)) / sizes**0.43 * scale
    found = cuts.find_cuts(graph, members)
    assert found.strengths[0] == pytest.approx(min(strengths.values()))
    assert found.strengths[0] == pytest.approx(strengths[tuple(found.stretches[0])])


def test_overlap_matches_domains_one_to_one():
    true = np.repeat([1, 2], [60, 40])
    assert overlap(true, np.ones(100, int)) == pytest.approx(0.6 * 0.6)
    assert overlap(true, np.repeat([2, 0, 1], [50, 10, 40])) == pytest.approx(0.5 + 0.4)
