"""A hit is the part that two chains share, whatever else they hold."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, rows, walk

from lovoalign_dfo import read_structure, search
from lovoalign_dfo.searching.result import EXTENT_ATTRIBUTES
from scripts.benchmarks.search_quality import APP_FAMILY, models_database, rests_on_one_helix
from scripts.datasets.disorder import coil, helix, joined
from scripts.datasets.scope_levels import as_structure
from scripts.datasets.sets import Domain

DECOYS = {f"decoy{k}": walk(k, 40 + k % 80) for k in range(250)}


@pytest.fixture(scope="module")
def protease(structures):
    return read_structure(structures / "1hpv.pdb:A")


@pytest.fixture(scope="module")
def rossmann(structures):
    return read_structure(structures / "1ldm_A.pdb").take(slice(20, 160))


def model(seed, *parts):
    """A chain of structures, and of coil where a part is a length, each turned at random."""
    rng = np.random.default_rng(seed)
    pieces = [coil(part, rng) if isinstance(part, int) else part.coords for part in parts]
    sequence = "".join("S" * part if isinstance(part, int) else part.sequence for part in parts)
    return as_structure(Domain("model", joined(pieces, rng), sequence, ""))


def lone_helix(length):
    coords = helix(length, np.random.default_rng(length))
    return as_structure(Domain("helix", coords, ("LAEKVIR" * 9)[:length], ""))


def ends(hit):
    return [int(getattr(hit, name)) for name in EXTENT_ATTRIBUTES[:4]]


def test_evidence_adds_up_over_domains_that_lie_differently(protease, rossmann):
    query = model(0, 40, protease, 60, rossmann, 40)
    entries = {
        "both": model(1, 20, protease, 80, rossmann, 50),
        "swapped": model(2, 20, rossmann, 80, protease, 50),
        "first": model(3, 20, protease, 270),
        "second": model(4, 200, rossmann, 50),
    }
    hits = {hit.target: hit for hit in search(query, DECOYS | entries, max_e_value=1e-3)}
    assert hits.keys() == entries.keys()
    for name in "both", "swapped":
        assert hits[name].e_value < 1e-6 * min(hits["first"].e_value, hits["second"].e_value)
    assert np.allclose(ends(hits["both"]), [41, 339, 21, 339], atol=8)
    assert np.allclose(ends(hits["first"]), [41, 139, 21, 119], atol=8)
    assert hits["first"].query_coverage == pytest.approx(99 / 379, abs=0.03)
    assert hits["first"].target_coverage == pytest.approx(99 / 389, abs=0.03)
    assert np.median(hits["first"].alignment.distances) < 0.1


def test_tails_do_not_dilute_a_hit(protease, structures):
    other = read_structure(structures / "1hpv.pdb:B")
    (bare,) = search(protease, other)
    (tailed,) = search(model(0, 150, protease, 150), model(1, 200, other, 100))
    assert tailed.search_score == pytest.approx(bare.search_score, rel=0.15)


def test_a_model_matches_itself_whole(protease):
    chain = model(0, 200, protease, 150)
    (hit,) = search(chain, replace(chain, coords=moved(chain.coords, 0)))
    assert (ends(hit), hit.query_coverage) == ([1, 449, 1, 449], 1)
    assert hit.alignment.tm_score_mobile > 0.999


def test_a_lone_helix_is_no_evidence(protease):
    helices = {f"helix{length}": lone_helix(length) for length in (25, 35, 50)}
    query = model(0, 30, protease, 50, lone_helix(40), 30)
    hits = search(query, DECOYS | helices | {"protease": protease}, exhaustive=True)
    assert [hit.target for hit in hits if hit.e_value <= 0.1] == ["protease"]


@pytest.mark.parametrize("first", [0, 60, 130, 215, 285])
def test_a_piece_finds_its_chain_and_its_place_in_author_numbers(first, structures):
    chain = read_structure(structures / "1bdm_A.pdb")
    piece = chain.take(slice(first, first + 30))
    best = search(replace(piece, coords=moved(piece.coords, first)), DECOYS | {"chain": chain})[0]
    assert (best.target, best.query_coverage) == ("chain", 1)
    assert (best.target_start, best.target_end) == (piece.residue_ids[0], piece.residue_ids[-1])
    assert best.alignment.rmsd < 0.01


def test_the_new_columns_come_after_any_that_are_added(command, structures):
    def header(*flags):
        return list(rows(command("search", structures / "2sdf.pdb.gz", structures, *flags).out)[0])

    assert header()[11:] == [*EXTENT_ATTRIBUTES, "cut_point"]
    assert header("--columns", "+pairs")[11:] == ["pairs", *EXTENT_ATTRIBUTES, "cut_point"]
    assert header("--columns", "target_end,rmsd")[4:] == ["target_end", "rmsd"]
    assert "unknown column" in command("batch", structures, "--columns", "query_end").err


def test_hits_are_written_whole_and_on_the_query(command, structures):
    query = structures / "1ldm_A.pdb"
    table = command("search", query, structures, "--superposed", "on", "--max-hits", 2).out
    assert sorted(path.name for path in Path("on").iterdir()) == ["1bdm_A.cif", "1ldm_A.cif"]
    in_place = command("batch", query, "on/1bdm_A.cif", "--no-move").out
    expected = float(rows(table)[1]["tm_score_mobile"])
    assert float(rows(in_place)[0]["tm_score_mobile"]) == pytest.approx(expected, abs=0.002)
    files = "on/1bdm_A.cif", structures / "1bdm_A.pdb"
    assert len({len(read_structure(file, atom="all")) for file in files}) == 1
    assert "is an input" in command("search", query, "on", "--superposed", "on").err


def test_each_of_several_queries_gets_a_folder(command, structures):
    command("db", "create", structures, "-o", "db")
    flags = "--superposed", "on", "--max-hits", 1
    assert "only the aligned atoms" in command("search", structures / "1hpv.pdb", "db", *flags).err
    written = sorted(path.as_posix() for path in Path("on").rglob("*.cif"))
    assert written == ["on/1hpv_A/1hpv_A.cif", "on/1hpv_B/1hpv_B.cif"]


def test_the_app_family_finds_itself_first(data, tmp_path):
    models, database = models_database(tmp_path)
    hits = search(models, database, max_e_value=0.1)
    for name in APP_FAMILY:
        assert {hit.target for hit in [h for h in hits if h.query == name][:5]} == set(APP_FAMILY)
    assert all(hit.e_value <= 1e-6 for hit in hits if {hit.query, hit.target} <= set(APP_FAMILY))
    assert not any(map(rests_on_one_helix, hits))
