"""Families of predicted models: a short fragment, and domains that lie differently."""

from dataclasses import replace

import numpy as np
import pytest
from support.chains import moved, random_chain

from lovoalign_dfo import align_multiple, read_structure


@pytest.fixture(scope="module")
def protein(structures):
    return read_structure(structures / "1ldm_A.pdb").take(slice(240))


def test_a_short_fragment_shares_the_columns_of_its_own_sequence(protein):
    # It has the shape of another stretch, which is longer than the one that has its sequence.
    letters = "WWCCHHWWCC" + protein.sequence[200:217]
    fragment = replace(protein.take(slice(50, 77)), sequence=letters)
    copy = replace(protein, coords=np.random.default_rng(0).normal(protein.coords, 0.2))
    columns = align_multiple([protein, copy, fragment]).columns
    assert columns[0, columns[2] >= 12].tolist() == list(range(202, 217))


def test_members_whose_domains_lie_differently_are_no_outliers(protein):
    domains = [random_chain(80, seed) for seed in range(3)]
    members = [
        replace(protein, coords=np.vstack([moved(d, 3 * k + n, 60) for n, d in enumerate(domains)]))
        for k in range(4)
    ]
    unrelated = replace(protein, coords=random_chain(240, 9), sequence="X" * 240)
    family = align_multiple({**dict(zip("abcd", members, strict=True)), "other": unrelated})
    assert family.tm_scores[:4].min() < 0.5
    assert family.outliers == ["other"]


def test_the_transmembrane_helix_of_amyloid_precursor_proteins(data):
    paths = [data / f"samples/faults/{name}.pdb" for name in ("P05067", "P08592", "Q28053")]
    family = align_multiple(paths, min_plddt=70)
    assert len({row.index("MVGGVVIATVIVITLVM") for row in family.rows}) == 1
    assert not family.outliers
