"""A search of complexes gives what `align` gives in complex mode, best first."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text, rows, walk

from lovoalign_dfo import Database, LovoAlignError, align, read_structure, search


@pytest.fixture(scope="module")
def dimers(structures, tmp_path_factory):
    """The protease with its chains renamed, with them apart, and one alone; and a stranger."""
    folder = tmp_path_factory.mktemp("dimers")
    a, b = (read_structure(f"{structures}/1hpv.pdb:{chain}").coords for chain in "AB")
    first, second = np.split(moved(np.vstack([a, b]), 0, noise=0.3), 2)
    (folder / "renamed.pdb").write_text(pdb_text(Y=second, X=first))
    (folder / "apart.pdb").write_text(pdb_text(A=moved(a, 1) + 90, B=moved(b, 2)))
    (folder / "half.pdb").write_text(pdb_text(A=moved(a, 3, noise=0.8)))
    (folder / "stranger.pdb").write_text(pdb_text(A=walk(0, 90), B=walk(1, 90)))
    return folder


@pytest.mark.parametrize("is_stored", [False, True])
def test_the_whole_comes_before_its_chains(is_stored, dimers, structures, tmp_path):
    query = structures / "1hpv.pdb"
    collection = Database.create(tmp_path / "db", dimers) if is_stored else dimers
    hits = search(query, collection, mode="complex", max_e_value=0.01)
    assert [hit.target for hit in hits] == ["renamed", "apart", "half"]
    for hit in hits:
        expected = align(query, dimers / f"{hit.target}.pdb", mode="complex")
        assert hit.alignment.chain_mapping == expected.chain_mapping
        assert hit.search_score == expected.tm_score_mobile
    assert (hits[0].query_start, hits[0].query_coverage) == (None, 1)


def test_the_table_shows_the_mapping_and_files_are_written(command, dimers, structures):
    flags = "--mode", "complex", "--max-hits", 1, "--superposed", "on", "--html", "hits.html"
    status, out, err = command("search", structures / "1hpv.pdb", dimers, *flags)
    (row,) = rows(out)
    assert (status, row["target"], row["chain_mapping"]) == (0, "renamed", "A:X,B:Y")
    assert "only the best 1 of" in err
    assert "renamed" in Path("hits.html").read_text(encoding="utf-8")
    written, original = (
        read_structure("on/renamed.cif:X,Y"),
        read_structure(structures / "1hpv.pdb:A,B"),
    )
    assert np.abs(written.coords - original.coords).mean() < 0.3


def test_the_command_searches_the_chains_of_a_database(command, dimers, structures):
    query, database = structures / "1hpv.pdb", Database.create("dimers.db", dimers)
    hits = search(query, database, mode="complex")
    _, out, _ = command("search", query, "dimers.db", "--mode", "complex")
    found = [(row["target"], row["e_value"]) for row in rows(out)]
    assert found == [(hit.target, f"{hit.e_value:.3g}") for hit in hits]


def test_a_structure_of_several_chains_is_one_complex(structures):
    dimer = read_structure(structures / "1hpv.pdb:A,B")
    (hit,) = search(dimer, replace(dimer, coords=moved(dimer.coords, 0)), mode="complex")
    assert (len(hit.alignment.chain_mapping), round(hit.search_score, 3)) == (2, 1)


def test_no_hit_and_another_mode_are_explained(dimers, structures):
    with pytest.warns(UserWarning, match="no hits: .* above the limit"):
        assert not search(structures / "2sdf.pdb.gz", dimers, mode="complex", max_e_value=1e-9)
    with pytest.raises(LovoAlignError, match="sequential or complex, not 'flexible'"):
        search(dimers, dimers, mode="flexible")


def test_deoxyhaemoglobin_finds_its_twin_and_then_the_oxy_dimer(data):
    cases = data / "files" / "cases"
    files = [path for path in cases.iterdir() if {".pdb", ".cif"} & set(path.suffixes)]
    hits = search(cases / "4hhb.pdb.gz", files, mode="complex")
    assert [hit.target for hit in hits[:3]] == ["4hhb", "2hhb", "1hho"]
    for hit in hits[1:3]:
        expected = align(cases / "4hhb.pdb.gz", cases / f"{hit.target}.cif.gz", mode="complex")
        assert hit.alignment.tm_score_target == expected.tm_score_target
