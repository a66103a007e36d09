from functools import cache

import gemmi
import numpy as np
import pytest
from comparison.samples import compared, only, protease
from hypothesis import given, settings
from hypothesis import strategies as st
from support import decoys
from support.chains import random_rotation

from lovoalign_dfo import compare
from lovoalign_dfo.comparison.result import MEASURES

LOOP = "A:20-30"
SEEDS = st.integers(0, 10_000)


@cache
def case(seed):
    """A dimer with its ligand, or a ring of four, with a faulty model and its measures."""
    reference = protease() if seed % 2 else decoys.ring(only(protease(), "A")[:60], 4, spacing=17)
    model = decoys.noisy(decoys.decoy(reference, seed), np.random.default_rng(seed), 0.3)
    return model, reference, measures(compared(model, reference, measure=LOOP))


def measures(result):
    values = {name: getattr(result, name) for name in MEASURES}
    values |= {each.chains: each.dockq for each in result.interfaces}
    return values | {(each.chain, each.residue): each.lddt for each in result.residues}


@given(st.sampled_from([2, 3, 4, 5]), SEEDS, st.sampled_from([decoys.swapped, decoys.renumbered]))
@settings(max_examples=12)
def test_order_names_and_numbers_of_chains_change_no_measure(which, seed, change):
    model, reference, expected = case(which)
    changed = change(model, np.random.default_rng(seed))
    assert measures(compared(changed, reference, measure=LOOP)) == pytest.approx(expected, abs=1e-9)


@given(st.sampled_from([2, 3, 4, 5]), SEEDS)
@settings(max_examples=8)
def test_a_rigid_motion_changes_no_measure(which, seed):
    """The model moves in memory, since a file would round its coordinates."""
    model, reference, expected = case(which)
    moved = gemmi.read_pdb_string(decoys.pdb_text(model))
    rotation, shift = gemmi.Mat33(random_rotation(seed).tolist()), gemmi.Vec3(seed / 20, -70, 3)
    moved[0].transform_pos_and_adp(gemmi.Transform(rotation, shift))
    result = compare(moved, decoys.pdb_text(reference), measure=LOOP)
    assert measures(result) == pytest.approx(expected, abs=1e-5)
