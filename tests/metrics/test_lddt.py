import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.chains import distance_matrix

from lovoalign_dfo.metrics.lddt import better_naming, residue_lddt


@given(st.integers(1, 600), st.integers(0, 10_000))
def test_counts_equal_those_of_brute_force(size, seed):
    rng = np.random.default_rng(seed)
    reference = rng.normal(scale=2, size=(size, 3)).cumsum(axis=0) + 900
    model = reference + rng.normal(size=(size, 3))
    model[rng.random(size) < 0.1] = reference[rng.random(size) < 0.05] = np.nan
    residues = np.sort(rng.integers(size // 4 + 1, size=size))
    expected = distance_matrix(reference, reference)
    is_tested = (expected < 15) & (residues[:, None] != residues)
    change = np.abs(distance_matrix(model, model) - expected)
    kept = sum((is_tested & (change < limit)).sum(axis=1) for limit in (0.5, 1, 2, 4))
    found = residue_lddt(model, reference, residues)
    # In float32, a distance that lies on a limit may fall on its other side.
    assert found.kept == pytest.approx(np.bincount(residues, kept), abs=4)
    assert found.tested == pytest.approx(np.bincount(residues, 4 * is_tested.sum(axis=1)), abs=4)


def test_each_residue_takes_its_better_naming():
    reference = np.random.default_rng(0).normal(scale=4, size=(12, 3))
    residues, is_ambiguous = np.arange(3).repeat(4), np.tile([False, False, True, True], 3)
    other = np.arange(12) + np.tile([0, 0, 1, -1], 3)
    model = np.where((residues == 1)[:, None], reference[other], reference)
    assert (
        better_naming(model, model[other], is_ambiguous, reference, residues) == reference
    ).all()
