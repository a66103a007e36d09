"""`cluster` with `fit` and `measure` groups binders by where they lie on their target."""

from functools import cache
from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
import pytest
from database.samples import pdb_text, rows
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from support.chains import random_chain
from support.complexes import about_z, assembled, chain_of, placed, random_sequence

from lovoalign_dfo import LovoAlignError, cluster
from lovoalign_dfo.clustering import greedy
from lovoalign_dfo.clustering.poses import PoseMethod

fold = cache(random_chain)
SEQUENCE = random_sequence(60, 0)
SUBUNIT = placed(fold(60, 60), (18, 0, 0))
# A centre and a turn. The second is the first upside down.
SITES = [((40, 0, 0), (0, 0, 0)), ((40, 0, 0), (180, 0, 0)), ((20, 5, 24), (0, 0, 0))]


def groups_of(result):
    return sorted(map(sorted, result.clusters.values()))


def target(copies=1, names="BCD"):
    return [chain_of(about_z(SUBUNIT, 360 * k / copies), SEQUENCE, names[k]) for k in range(copies)]


def binder(site, degrees=0.0, name="A", sequence=None):
    coords = about_z(placed(fold(45, 45), *SITES[site]), degrees)
    return chain_of(coords, sequence or random_sequence(45, 1), name)


def design(site, seed, copies):
    """A binder of its own length and sequence on any subunit, in a file with its own labels."""
    rng = np.random.default_rng(seed)
    coords = binder(site, 360 * rng.integers(copies) / copies).coords + rng.normal(0, 0.5, 3)
    coords = coords[rng.integers(5) : 45 - rng.integers(5)]
    sequence = random_sequence(len(coords), seed) if seed % 3 else "G" * len(coords)
    chains, first = [chain_of(coords, sequence)], int(rng.integers(-5, 300))
    for k, copy in enumerate(rng.permutation(copies)):
        kept = slice(rng.integers(4), 60 - rng.integers(4))
        name = "B" if seed % 2 else "BCD"[k]  # Some programs give the whole target one id.
        subunit = target(copies)[copy].coords[kept]
        chains.append(chain_of(subunit, SEQUENCE[kept], name, first + 260 * k))
    return assembled(chains, seed, 0.15)


@pytest.mark.parametrize("copies", [1, 2, 3])
def test_planted_poses_come_back_as_their_groups(copies, monkeypatch):
    monkeypatch.setattr(greedy, "_MIN_BATCH", 2)
    monkeypatch.setattr(PoseMethod, "group_size", 2)
    entries = {f"{s}.{k}": design(s, 10 * s + k, copies) for s in range(3) for k in range(6)}
    result = cluster(entries, measure="A", max_rmsd=5)
    assert groups_of(result) == [[f"{site}.{k}" for k in range(6)] for site in range(3)]
    assert result.lengths.tolist() == [each.chain_ids.count("A") for each in entries.values()]
    reverse = cluster(dict(reversed(entries.items())), measure="A", max_rmsd=5, threads=1)
    assert reverse.clusters == result.clusters


@pytest.mark.parametrize("subunit", [0, 1])
def test_a_representative_may_have_only_one_subunit_of_the_target(subunit):
    partner = chain_of(placed(fold(50, 50), (0, 0, -30)), random_sequence(50, 5), "D")
    whole = [binder(0, 180 * subunit).take(slice(44)), *target(2), partner]
    entries = [assembled([binder(0), *target()], 0), assembled(whole, 1), assembled(whole, 2)]
    assert list(cluster(entries, measure="A", max_rmsd=1).clusters) == ["structure"]


def moved_binder(entry, other, size):
    """The first `size` points of an entry, after SciPy's fit of the rest on another's last ones."""
    own, fixed = entry.coords[size:], other.coords[size - len(entry) :]
    rotation = Rotation.align_vectors(fixed - fixed.mean(axis=0), own - own.mean(axis=0))[0]
    return rotation.apply(entry.coords[:size] - own.mean(axis=0)) + fixed.mean(axis=0)


def rmsd(first, second):
    return np.sqrt(np.square(first - second).sum(axis=1).mean())


@settings(max_examples=6)
@given(st.integers(0, 99), st.floats(2, 9), st.booleans())
def test_one_backbone_agrees_with_fitting_all_pairs(seed, limit, is_redesigned):
    entries = {}
    for k, shift in enumerate(np.random.default_rng(seed).normal(0, 2.5, (12, 3))):
        sequence = random_sequence(45, k if is_redesigned else 0)
        chains = [chain_of(binder(0).coords + shift, sequence), *target()]
        entries[str(k)] = assembled(chains, k, 0.3)
    result = cluster(entries, fit="B", measure="A", max_rmsd=limit)
    for name, found in zip(result.names, result.rmsds, strict=True):
        rmsds = [
            rmsd(moved_binder(entries[name], entries[other], 45), entries[other].coords[:45])
            for other in result.clusters
            if other != name
        ]
        if name in result.clusters:
            assert min(rmsds, default=np.inf) > limit
        else:
            assert found == pytest.approx(min(rmsds), abs=1e-4)
            assert found <= limit
    rmsd_of = dict(zip(result.names, result.rmsds, strict=True))
    assert all(each == sorted(each, key=rmsd_of.get) for each in result.clusters.values())


def test_unlike_binders_pair_as_closely_as_their_order_allows():
    short, long = (
        assembled([chain_of(placed(fold(n, n), (35, 0, 0)), random_sequence(n, n)), *target()], n)
        for n in (6, 9)
    )
    moved = moved_binder(short, long, 6)
    pairings = combinations_with_replacement(range(9), 6)
    expected = min(rmsd(moved, long.coords[list(partners)]) for partners in pairings)
    result = cluster([short, long], fit="B", max_rmsd=50)
    assert result.rmsds.tolist() == pytest.approx([expected, 0], abs=1e-4)


def test_a_peptide_in_another_register_is_another_pose():
    strand = np.array([(35, k % 2, 3.4 * k) for k in range(16)])
    letters = random_sequence(14, 3)
    peptides = chain_of(strand[:14], letters), chain_of(strand[2:15], letters[:13])
    entries = [assembled([peptide, *target()], 0) for peptide in peptides]
    assert cluster(entries, fit="B", max_rmsd=9).rmsds.max() == pytest.approx(6.8, abs=1e-4)


def test_identical_binder_chains_may_be_exchanged_and_others_not():
    def entries(sequence):
        return [
            assembled([binder(first), binder(second, 0, "E", sequence), *target()], first)
            for first, second in ((0, 2), (2, 0))
        ]

    assert len(cluster(entries(None), fit="B", max_rmsd=1).clusters) == 1
    assert len(cluster(entries(random_sequence(45, 7)), fit="B", max_rmsd=5).clusters) == 2


def test_entries_that_do_not_fit_are_named_and_skipped():
    entries = {str(k): assembled([binder(0), *target()], k) for k in range(2)}
    entries["swapped"] = assembled([binder(0, name="B"), *target(names="A")], 2)
    entries["alone"] = target()[0]
    entries["no target"] = binder(0)
    errors = []
    result = cluster(entries, fit="B", max_rmsd=5, on_error=errors.append)
    assert groups_of(result) == [["0", "1"]]
    alone, no_target, swapped = sorted(map(str, errors))
    assert alone == "alone: has nothing to measure besides B"
    assert no_target == "no target: no chain B; its chains are A"
    assert swapped.startswith("swapped: the part to fit on differs in sequence")
    with pytest.raises(LovoAlignError, match="no structure is left"):
        cluster(entries, fit="Z", max_rmsd=5, on_error=errors.append)


def test_command_groups_poses(command):
    Path("in").mkdir()
    for name, site in ("a", 0), ("b", 0), ("c", 2):
        Path(f"in/{name}.pdb").write_text(pdb_text(A=binder(site).coords, B=SUBUNIT))
    flags = "--fit B:5-55 --measure A:1-40 --max-rmsd 5 --representatives kept"
    status, out, _ = command("cluster", "in", *flags.split())
    found = [(row["member"], row["cluster"], row["tm_score"], row["length"]) for row in rows(out)]
    assert status == 0
    assert found == [(name, number, "1.0000", "40") for name, number in ("a1", "b1", "c2")]
    assert Path("kept/c.cif").read_text().count("\nATOM") == 105


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--fit B", "such as --max-rmsd 5"),
        ("--fit B --max-rmsd 5 --min-tm-score 0.5", "leave out --min-tm-score"),
        ("--fit B --max-rmsd 5 --atom backbone", "leave out --atom"),
        ("--measure A:x --max-rmsd 5", "--measure: invalid residue range"),
    ],
)
def test_flags_that_do_not_go_with_poses_are_refused_before_reading(command, flags, cause):
    status, _, err = command("cluster", "absent.pdb", *flags.split())
    assert status != 0
    assert cause in err
    assert err.count("\n") == 1
