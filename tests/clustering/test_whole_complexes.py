"""`cluster` in complex mode keeps its promises by `align` in that mode."""

from dataclasses import replace
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from database.samples import pdb_text, rows
from scipy.spatial.transform import Rotation
from support.chains import random_chain
from support.complexes import about_z, assembled, chain_of, placed, random_sequence

from lovoalign_dfo import align, cluster
from lovoalign_dfo.clustering import greedy
from lovoalign_dfo.clustering.complexes import ComplexMethod

fold = cache(random_chain)


def ring(length, copies, turn=(0, 0, 0), names="ABCD"):
    """Copies of one chain around the z axis."""
    first, sequence = placed(fold(length, length), (16, 0, 0), turn), random_sequence(length, 0)
    return [chain_of(about_z(first, 360 * k / copies), sequence, names[k]) for k in range(copies)]


def tm_score(first, second, length):
    result = align(first, second, mode="complex")
    by_mobile = (len(first) > len(second)) == (length == "longer")
    return result.tm_score_mobile if by_mobile else result.tm_score_target


@pytest.mark.parametrize(
    ("threshold", "length"), [(0.4, "longer"), (0.7, "longer"), (0.8, "shorter")]
)
def test_agrees_with_aligning_all_pairs(threshold, length, monkeypatch):
    monkeypatch.setattr(greedy, "_MIN_BATCH", 2)
    monkeypatch.setattr(ComplexMethod, "group_size", 3)
    kinds = [ring(60, 2), ring(60, 2, (0, 90, 0)), ring(60, 4), ring(50, 3), ring(24, 2)]
    entries = {
        f"{kind}.{k}": assembled(chains[:: (-1) ** k], 10 * kind + k, 0.2 + 0.3 * k)
        for kind, chains in enumerate(kinds)
        for k in range(2)
    }
    result = cluster(entries, threshold, mode="complex", length=length)
    assert 1 < len(result.clusters) < len(entries)
    for first, second in combinations(result.clusters, 2):
        assert tm_score(entries[first], entries[second], length) < threshold
    for name, score in zip(result.names, result.tm_scores, strict=True):
        if name not in result.clusters:
            best = max(tm_score(entries[name], entries[k], length) for k in result.clusters)
            assert score == best >= threshold


def test_chain_ids_do_not_part_one_complex():
    whole = assembled(ring(70, 3), 0, 0.1)
    entries = {
        "three chains": whole,
        "one chain": replace(assembled(ring(70, 3)[::-1], 1, 0.1), chain_ids=("A",) * 210),
        "six chains": replace(whole, chain_ids=tuple(np.repeat(list("ABCDEF"), 35).tolist())),
    }
    result = cluster(entries, 0.95, mode="complex", max_rmsd=0.5)
    assert len(result.clusters) == 1


def test_a_chain_that_lies_elsewhere_counts_in_the_rmsd():
    large = chain_of(placed(fold(90, 90), (0, 0, 0)), random_sequence(90, 1))
    here, there = (
        assembled(
            [large, chain_of(placed(fold(24, 24), (x, 0, 0)), random_sequence(24, 2), "B")], 0
        )
        for x in (25, -25)
    )
    result = cluster([here, there], mode="complex")
    centred = (each.coords - each.coords.mean(axis=0) for each in (here, there))
    assert result.rmsds.max() == pytest.approx(Rotation.align_vectors(*centred)[1] / 114**0.5)
    assert len(cluster([here, there], mode="complex", max_rmsd=2).clusters) == 2


def test_complexes_with_no_polymer_type_in_common_stay_apart():
    protein, rna = ring(50, 2), chain_of(1.5 * fold(30, 30), "acg" * 10, "R")
    entries = {"protein": assembled(protein, 0), "rna": rna, "rna again": assembled([rna], 1)}
    result = cluster(entries, 0, mode="complex")
    assert sorted(map(sorted, result.clusters.values())) == [["protein"], ["rna", "rna again"]]


def test_command_takes_each_file_whole(command):
    for name, turn in ("a", 0), ("b", 5), ("c", 90):
        first, second = ring(60, 2, (0, turn, 0))
        Path(f"{name}.pdb").write_text(pdb_text(A=first.coords, B=second.coords))
    command("db", "create", "a.pdb", "b.pdb", "c.pdb", "-o", "stored")
    for inputs in ["a.pdb", "b.pdb", "c.pdb"], ["stored"]:
        flags = "--mode complex --min-tm-score 0.8 --representatives kept"
        status, out, _ = command("cluster", *inputs, *flags.split())
        found = {row["member"]: (row["cluster"], row["length"]) for row in rows(out)}
        assert (status, found) == (0, {"a": ("1", "120"), "b": ("1", "120"), "c": ("2", "120")})
        assert Path("kept/c.cif").read_text().count("\nATOM") == 120
    assert "sequential or complex" in command("cluster", "a.pdb", "--mode", "flexible").err


def test_the_two_dimers_of_haemoglobin_are_one_cluster(data):
    folder = data / "samples" / "faults"
    result = cluster([folder / "hb_ab.pdb", folder / "hb_cd.pdb"], mode="complex")
    assert len(result.clusters) == 1
    assert result.tm_scores.min() == pytest.approx(0.996, abs=1e-3)
