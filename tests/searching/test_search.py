"""The search finds what was planted, and aligns it as well as `align` does."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text, rna_text, rows, walk

from lovoalign_dfo import Database, LovoAlignError, align, read_structure, search
from lovoalign_dfo.searching import passes
from scripts.benchmarks.search_quality import fused

THESEUS = Path("/usr/share/doc/theseus/examples")


@pytest.fixture(scope="module")
def real(structures):
    return {path.name[:4]: read_structure(path) for path in sorted(structures.glob("*.pdb*"))}


@pytest.fixture(scope="module")
def planted(real, tmp_path_factory):
    """Two blocks of decoys, enough for the prefilter to be used, around a few real chains."""
    entries = {f"decoy{k}": walk(k, 40 + k % 80) for k in range(600)}
    entries["1bdm"], entries["2sdf"] = real["1bdm"], real["2sdf"]
    entries["copy"] = replace(real["1hpv"], coords=moved(real["1hpv"].coords, 0, noise=0.4))
    entries["chain"] = fused([real["2sdf"], real["1hpv"], real["1bdm"]], np.random.default_rng(0))
    return Database.create(tmp_path_factory.mktemp("search") / "db", entries)


def summary(hits):
    return [(hit.query, hit.target, hit.e_value, hit.alignment.rmsd) for hit in hits]


def test_relatives_come_first_even_inside_a_longer_chain(real, planted):
    hits = search(real, planted, max_e_value=0.1)
    assert [(hit.query, hit.target) for hit in hits] == [
        ("1bdm", "1bdm"), ("1bdm", "chain"), ("1hpv", "copy"), ("1hpv", "chain"),
        ("1ldm", "1bdm"), ("1ldm", "chain"), ("2sdf", "2sdf"), ("2sdf", "chain"),
    ]  # fmt: skip
    for hit in hits:
        expected = align(real[hit.query], planted[hit.target])
        assert hit.alignment.tm_score_mobile == pytest.approx(expected.tm_score_mobile, abs=0.002)
        assert hit.alignment.solver.oracle_evaluations > 0


def test_a_chain_finds_each_of_its_domains(planted):
    hits = search(planted["chain"], planted, max_e_value=0.1)
    assert {hit.target for hit in hits} == {"chain", "1bdm", "copy", "2sdf"}


def test_the_prefilter_only_drops_entries(real, planted):
    limits = {"max_e_value": 1e9, "max_hits": 1000}
    filtered = summary(search(real["2sdf"], planted, threads=1, **limits))
    everything = summary(search(real["2sdf"], planted, exhaustive=True, threads=3, **limits))
    assert len(everything) == len(planted) > 2 * len(filtered)
    assert [hit for hit in everything if hit in filtered] == filtered
    assert [hit[2] for hit in everything] == sorted(hit[2] for hit in everything)


def test_the_order_of_entries_does_not_matter_even_for_ties(real, planted):
    entries = {entry.name: entry for entry in planted} | dict.fromkeys("bca", planted["2sdf"])
    orders = entries, dict(reversed(entries.items()))
    for most in 3, 100:
        first, second = (search(real["2sdf"], each, max_hits=most) for each in orders)
        assert summary(first) == summary(second)
        assert [hit.target for hit in first[:3]] == ["2sdf", "a", "b"]


def test_a_collection_gets_its_structural_codes_once(real, monkeypatch):
    counts, compute = [], passes._compute_codes
    monkeypatch.setattr(
        passes, "_compute_codes", lambda b: counts.append(len(b[0][0])) or compute(b)
    )
    search({str(k): real["2sdf"] for k in range(130)}, real, max_hits=1)
    assert sum(counts) == len(real)


def test_files_and_a_database_give_one_table(command, structures):
    command("db", "create", structures, "-o", "db")
    table = command("search", structures / "1hpv.pdb", structures).out
    command("search", structures / "1hpv.pdb", "db", "-o", "hits.tsv", "--threads", 1)
    assert Path("hits.tsv").read_text() == table
    first, second, *_ = rows(table)
    assert list(first)[:3] == ["query", "target", "e_value"]
    assert [first["target"], second["target"]] == ["1hpv:A", "1hpv:B"]
    expected = align(structures / "1hpv.pdb", f"{structures}/1hpv.pdb:B")
    assert float(second["tm_score_mobile"]) == pytest.approx(expected.tm_score_mobile, abs=1e-4)


def test_a_query_without_hits_says_why(command, planted, structures):
    Path("rna.pdb").write_text(rna_text(0))
    Path("stub.pdb").write_text(pdb_text(A=walk(0, 2)))
    protease, database = f"{structures}/1hpv.pdb:A", Path(planted)
    status, out, err = command("search", "rna.pdb", database)
    assert (status, rows(out)) == (0, [])
    assert "rna: no hits: the query is a nucleic acid" in err
    assert "passed the prefilter" in command("search", "stub.pdb", database).err
    assert "above the limit" in command("search", protease, database, "--max-e-value", 1e-99).err
    assert "only the best 1 of" in command("search", protease, database, "--max-hits", 1).err
    with pytest.warns(UserWarning, match="rna: no hits"):
        assert search("rna.pdb", planted) == []
    with pytest.raises(LovoAlignError, match="E-value must be above 0"):
        search("rna.pdb", planted, max_e_value=float("nan"))


def test_rna_finds_rna(command, folder):
    Path("in").mkdir()
    for seed in range(4):
        Path(f"in/r{seed}.pdb").write_text(rna_text(seed))
    command("db", "create", folder, "in", "-o", "db")
    targets = [row["target"] for row in rows(command("search", "in/r2.pdb", "db").out)]
    assert (targets[0], sorted(targets)) == ("r2", ["r0", "r1", "r2", "r3"])


def test_degenerate_chains_get_finite_scores():
    chains = [walk(0, 1), walk(0, 2), walk(0, 3), np.zeros((20, 3)), 1e4 * walk(1), walk(2)]
    hits = search(chains, chains)
    assert len(hits) == 36
    assert all(np.isfinite([hit.e_value, hit.search_score]).all() for hit in hits)


@pytest.mark.skipif(not THESEUS.is_dir(), reason="Debian's theseus-examples is not installed")
def test_the_theseus_folders_go_through_as_they_are(command):
    folders = [THESEUS / name for name in ("ldh", "trypsins", "cytochromes")]
    assert command("db", "create", *folders, "-o", "db").status == 0
    assert len(Database("db")) == sum(len(list(folder.glob("*.pdb.gz"))) for folder in folders)
    assert len(rows(command("batch", folders[2]).out)) == 45
    status, out, _ = command("search", folders[2], "db", "--max-e-value", 0.1)
    assert status == 0
    assert len(rows(out)) == 100


def test_the_page_places_a_hit_in_a_query_whose_chains_repeat_numbers(structures, command):
    query = f"{structures}/1hpv.pdb:A:1-10,B"
    command("search", query, f"{structures}/1hpv.pdb:B", "--html", "hits.html")
    assert f"margin-left:{10 / 109:.0%};" in Path("hits.html").read_text()
