"""A search finds permuted relatives, every copy and bare pieces, and names equivalent residues."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from database.samples import moved, pdb_text, rows, walk

from lovoalign_dfo import Database, LovoAlignError, read_structure, search
from scripts.benchmarks.search_quality import fused
from scripts.datasets.scope_levels import as_structure
from scripts.datasets.sets import Domain

DECOYS = {f"decoy{k}": walk(k, 40 + k % 80) for k in range(210)}


@pytest.fixture(scope="module")
def protease(structures):
    return read_structure(structures / "1hpv.pdb:A")


@pytest.fixture(scope="module")
def dehydrogenase(structures):
    return read_structure(structures / "1ldm_A.pdb")


def chain(coords, sequence=None):
    return as_structure(Domain("chain", coords, sequence or "X" * len(coords), ""))


def cut_at(structure, cut):
    sequence = structure.sequence[cut:] + structure.sequence[:cut]
    return chain(moved(np.roll(structure.coords, -cut, axis=0), cut), sequence)


def joined(*parts):
    coords = fused(list(parts), np.random.default_rng(0))
    return chain(coords, "".join(part.sequence for part in parts))


@pytest.mark.parametrize("cut", [14, 37, 50, 81])
def test_a_permuted_chain_is_found_whole_as_query_and_as_entry(cut, protease):
    (in_order,) = search(protease, protease)
    other = cut_at(protease, cut)
    for query, entry, shift in (other, protease, cut), (protease, other, 99 - cut):
        (hit,) = search(query, DECOYS | {"relative": entry}, max_e_value=1e-3)
        assert hit.search_score == pytest.approx(in_order.search_score, rel=0.25)
        assert hit.alignment.pairs.tolist() == [[i, (i + shift) % 99] for i in range(99)]
        assert (hit.alignment.mode, hit.to_dict()["cut_point"]) == ("circular", 99 - shift)
        assert (hit.query_start, hit.query_end, hit.target_coverage) == ("1", "99", 1)
        assert hit.alignment.aligned_mobile == hit.alignment.aligned_target


def test_a_permuted_domain_is_found_in_a_longer_chain_beside_a_better_hit(protease, dehydrogenase):
    entries = {"itself": protease, "longer": joined(dehydrogenase, cut_at(protease, 40))}
    itself, longer = search(protease, DECOYS | entries, max_e_value=1e-10)
    assert (itself.alignment.mode, itself.alignment.cut_point) == ("sequential", None)
    assert (longer.alignment.cut_point, longer.alignment.n_aligned) == (40, 99)
    assert (longer.target_start, longer.target_end) == ("330", "428")


def test_a_remote_relative_of_a_permuted_query_scores_as_if_in_order(dehydrogenase, structures):
    domain, entry = dehydrogenase.take(slice(20, 160)), structures / "1bdm_A.pdb"
    (in_order,) = search(domain, entry)
    (hit,) = search(cut_at(domain, 60), entry)
    assert hit.search_score == pytest.approx(in_order.search_score, rel=0.1)
    assert hit.alignment.tm_score_mobile > in_order.alignment.tm_score_mobile - 0.01


def test_every_output_shows_a_permutation(command, protease):
    Path("query.pdb").write_text(pdb_text(A=protease.coords))
    Path("entry.pdb").write_text(pdb_text(A=cut_at(protease, 40).coords))
    flags = "--html", "hits.html", "--superposed", "on"
    (row,) = rows(command("search", "query.pdb", "entry.pdb", *flags).out)
    assert row["cut_point"] == "40"
    assert "permuted at 41" in Path("hits.html").read_text()
    on_query = np.roll(read_structure("on/entry.cif").coords, 40, axis=0)
    assert np.allclose(on_query, protease.coords, atol=0.02)


def test_the_lectins_are_a_sure_permuted_hit(data):
    lectins = [data / "files" / "cases" / f"{name}.pdb" for name in ("d2pela_", "d3cnaa_")]
    for query, entry in lectins, lectins[::-1]:
        (hit,) = search(query, entry)
        assert hit.e_value < 1e-50
        assert hit.alignment.cut_point is not None
        assert hit.alignment.n_aligned > 220


def test_a_few_pairs_beyond_a_long_gap_do_not_stretch_a_hit(protease, dehydrogenase):
    between = dehydrogenase.coords[20:160] - dehydrogenase.coords.mean(axis=0) + 200
    for n_beyond, end in (5, "94"), (25, "239"):
        coords = np.insert(protease.coords, 99 - n_beyond, between, axis=0)
        sequence = protease.sequence[:-n_beyond] + "X" * 140 + protease.sequence[-n_beyond:]
        (hit,) = search(chain(coords, sequence), protease)
        assert (hit.query_start, hit.query_end) == ("1", end)


@pytest.mark.parametrize("first", [0, 30, 130, 215, 285])
@pytest.mark.parametrize("bare_side", ["query", "entry"])
def test_a_piece_needs_no_sequence_to_find_its_chain(first, bare_side, dehydrogenase):
    piece = dehydrogenase.take(slice(first, first + 30))
    coords, entry = moved(piece.coords, first), dehydrogenase
    query = chain(coords, "G" * 30 if bare_side == "query" else piece.sequence)
    entry = chain(entry.coords) if bare_side == "entry" else entry
    best = search(query, DECOYS | {"chain": entry})[0]
    assert (best.target, best.e_value < 1e-3) == ("chain", True)
    assert best.alignment.pairs.tolist() == [[i, first + i] for i in range(30)]


def test_a_mirror_image_is_no_exact_piece(dehydrogenase):
    (hit,) = search([dehydrogenase.coords[30:60]], [-dehydrogenase.coords])
    assert hit.e_value > 0.01


def test_each_copy_gets_a_hit_of_its_own(protease, dehydrogenase, tmp_path):
    parts = protease, dehydrogenase, protease, cut_at(protease, 50)
    database = Database.create(tmp_path / "db", DECOYS | {"three": joined(*parts), "one": protease})
    usual = search(protease, database, max_e_value=1e-6)
    hits = search(protease, database, max_e_value=1e-6, all_copies=True)
    found = [(h.target, int(h.target_start), int(h.target_end), h.alignment.mode) for h in hits]
    assert sorted(found) == [
        ("one", 1, 99, "sequential"),
        ("three", 1, 99, "sequential"),
        ("three", 429, 527, "sequential"),
        ("three", 528, 626, "circular"),
    ]
    assert all(hit.alignment.rmsd < 0.01 for hit in hits)
    assert [hit.e_value for hit in hits] == sorted(hit.e_value for hit in hits)
    assert sorted(hit.target for hit in usual) == ["one", "three"]
    assert len(search(protease, database, all_copies=True, max_hits=2, max_e_value=np.inf)) == 2


def test_copies_among_rigid_repeats_share_no_residue(protease):
    unit = protease.take(slice(0, 40))
    coords = np.vstack([unit.coords + np.array([22.0 * k, 0, 0]) for k in range(5)])
    query, entry = chain(coords[:120], unit.sequence * 3), chain(coords, unit.sequence * 5)
    hits = search(query, entry, all_copies=True)
    paired = np.concatenate([hit.alignment.pairs[:, 1] for hit in hits])
    assert sorted(paired) == list(range(200))
    assert sum(hit.target_coverage for hit in hits) == pytest.approx(1)


def test_domains_that_lie_differently_are_each_superposed(protease, dehydrogenase):
    query, entry = joined(protease, dehydrogenase), joined(dehydrogenase, protease)
    hits = search(query, entry, all_copies=True)
    assert [(hit.query_start, hit.target_start) for hit in hits] == [("100", "1"), ("1", "330")]
    assert all(np.median(hit.alignment.distances) < 0.01 for hit in hits)


def test_copies_get_their_own_files_but_not_as_complexes(command, protease):
    Path("query.pdb").write_text(pdb_text(A=protease.coords))
    Path("two.pdb").write_text(pdb_text(A=joined(protease, protease).coords))
    arguments = "search", "query.pdb", "two.pdb", "--all-copies"
    assert len(rows(command(*arguments, "--superposed", "on").out)) == 2
    assert len(list(Path("on").iterdir())) == 2
    assert "--all-copies cannot apply" in command(*arguments, "--mode", "complex").err


def test_equivalents_are_in_the_entry_s_numbering_and_the_typed_order(protease):
    ids = tuple(f"{k + 100}" if k != 25 else "124A" for k in range(1, 100))
    entry = replace(protease, residue_ids=ids).take(slice(10, None))
    for residues in "27,25-26,2", [27, "25", 26, 2], "A:27,25,26,2":
        (hit,) = search(protease, entry, residues=residues)
        assert hit.residues == ("G127", "D124A", "T126", None)
    assert hit.to_dict()["residues"] == ["G127", "D124A", "T126", None]


def test_the_column_of_equivalents_comes_last(command, structures):
    entry = f"{structures}/1hpv.pdb:B:10-99"
    flags = "--residues", "2,25", "--html", "hits.html"
    (row,) = rows(command("search", f"{structures}/1hpv.pdb:A", entry, *flags).out)
    assert list(row.items())[-1] == ("residues", ".,D25")
    assert ">.,D25<" in Path("hits.html").read_text()
    _, out, err = command("search", structures / "1hpv.pdb", entry, "--residues", "B:25")
    assert [row["residues"] for row in rows(out)] == [".", "D25"]
    assert "1hpv:A: this query has no residue B:25" in err


def test_a_complex_s_residues_need_their_chains(structures):
    dimer = structures / "1hpv.pdb"
    (hit,) = search(dimer, dimer, mode="complex", residues="B:25,A:25")
    assert hit.residues == ("B:D25", "A:D25")
    with pytest.raises(LovoAlignError, match="chains A, B each have a residue 25"):
        search(dimer, dimer, mode="complex", residues=25)


@pytest.mark.parametrize("residues", ["", "H57", "5,,6", "5-", "9-5", "5,B", "5A-7", [], 2.5])
def test_a_bad_list_of_residues_is_refused(residues, protease):
    with pytest.raises(LovoAlignError, match="invalid residues"):
        search(protease, protease, residues=residues)


def test_a_residue_that_no_query_has_is_refused(protease):
    with pytest.raises(LovoAlignError, match="the query has no residue 100, 195"):
        search(protease, protease, residues="99-100,195")
