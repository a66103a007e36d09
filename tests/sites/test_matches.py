"""What `search_site` finds, against brute force and against sites that were put there."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sites.samples import LDH_SITE, MDH_SITE, brute_force, least_rmsds, moved, scattered, write

from lovoalign_dfo import Database, LovoAlignError, read_structure, search_site
from lovoalign_dfo.sites.subsets import seed_triples

ROUNDING = 0.03  # Å, of the stored atoms


def indices(match):
    return tuple(each and int(each.partition(":")[2]) - 1 for each in match.residues)


@settings(max_examples=12)
@given(st.text("CDHRS", min_size=3, max_size=4), st.integers(0, 999), st.floats(0.5, 3.5))
def test_every_full_match_within_the_limit_is_found(tmp_path_factory, letters, seed, limit):
    folder, site = tmp_path_factory.mktemp("brute"), scattered(letters, seed, width=2.5)
    target = moved([*site, *scattered(letters + "E", seed + 1, width=2.5)], seed, noise=0.7)
    target = [target[k] for k in np.random.default_rng(seed).permutation(len(target))]
    types = [{"D": "DE", "S": "SC"}.get(letter, letter) for letter in letters]
    expected = brute_force(site, types, target)
    matches = search_site(
        write(folder / "site.pdb", A=site),
        write(folder / "target.pdb", A=target),
        allow=dict(enumerate(types, 1)),
        max_rmsd=limit,
        max_e_value=np.inf,
        threads=1,
    )
    found = [frozenset(indices(match)) for match in matches]
    within = (key for key, rmsds in expected.items() if min(rmsds.values()) < limit - ROUNDING)
    assert set(map(frozenset, within)) <= set(found)
    assert len(set(found)) == len(found)
    for match in matches:
        assert match.rmsd <= limit + 1e-4
        assert match.rmsd == pytest.approx(expected[indices(match)][match.matched_by], abs=ROUNDING)


def test_a_homologue_matches_by_its_backbone_in_the_order_typed(structures):
    own, homologue, *others = search_site(LDH_SITE, structures, threads=1)
    assert (own.target, own.residues, own.sequence) == (
        "1ldm_A",
        ("A:193", "A:166", "A:169"),
        "HDR",
    )
    assert own.rmsd < ROUNDING
    assert (homologue.residues, homologue.matched_by) == (MDH_SITE, "backbone")
    assert homologue.e_value < 1e-4 < min(each.e_value for each in others)
    site = read_structure(LDH_SITE).take([2, 0, 1])
    partners = read_structure(structures / "1bdm_A.pdb", residues="158,161,186").take([2, 0, 1])
    assert np.abs(homologue.transform.apply(site.coords) - partners.coords).max() < 1


def test_a_convergent_site_matches_by_its_functional_atoms_across_chains(tmp_path):
    site = scattered("HDS", 1)
    his, asp, ser = (dict(atoms) for _, atoms in site)
    asp["OD1"], asp["OD2"] = asp["OD2"], asp["OD1"]
    for atoms, pivot in (his, "CG"), (asp, "CG"), (ser, "CB"):  # The chain comes from elsewhere.
        atoms |= {name: 2 * atoms[pivot] - atoms[name] for name in ("N", "CA", "C", "O")}
    target = moved([("S", ser), *scattered("AG", 2), ("D", asp), ("H", his)], 3)
    query = write(tmp_path / "site.pdb", A=site)
    (match, *_) = search_site(query, write(tmp_path / "t.pdb", X=target[:3], Y=target[3:]))
    assert (match.target, match.residues) == ("t:X,Y", ("Y:2", "Y:1", "X:1"))
    assert (match.matched_by, match.rmsd < ROUNDING) == ("functional", True)
    assert match.transform.apply(site[2][1]["OG"]) == pytest.approx(target[0][1]["OG"], abs=0.05)


def test_a_type_matches_only_if_it_is_allowed(tmp_path):
    site = scattered("HDS", 4)
    mutant = [*site[:2], ("A", {k: xyz for k, xyz in site[2][1].items() if k != "OG"})]
    files = write(tmp_path / "site.pdb", A=site), write(tmp_path / "t.pdb", A=moved(mutant, 5))
    assert search_site(*files) == search_site(*files, allow="3=C") == []
    for allow in {3: "A"}, "A:3=TA,1=N", ["1=N", "2,3=X"], "all=x":
        assert search_site(*files, allow=allow)[0].sequence == "HDA"


@pytest.mark.parametrize(("letters", "kept"), [("CHCH", 3), ("HDSRCEHDSRCE", 7)])
def test_the_best_subset_is_found_and_fitted_by_least_squares(tmp_path, letters, kept):
    site = scattered(letters, 6, width=6)
    target = moved(site[:kept], 7, noise=0.15) + moved(site[kept:], 8) + scattered(letters, 9, 20)
    files = write(tmp_path / "site.pdb", A=site), write(tmp_path / "t.pdb", A=target)
    match, *others = search_site(*files, min_residues=kept, max_e_value=0.01)
    assert indices(match) == (*range(kept), *[None] * (len(site) - kept))
    assert (match.sequence, match.n_matched) == (letters[:kept].ljust(len(site), "."), kept)
    expected = least_rmsds(site[:kept], target[:kept])[match.matched_by]
    assert match.rmsd == pytest.approx(expected, abs=ROUNDING)
    assert others == search_site(*files, min_residues=kept + 1, max_e_value=0.01) == []


@settings(max_examples=15)
@given(st.integers(4, 10), st.data())
def test_every_large_enough_subset_has_a_seed(size, data):
    least = data.draw(st.integers(3, size - 1))
    seeds = list(map(set, seed_triples(np.random.default_rng(size).normal(size=(size, 3)), least)))
    assert all(
        any(seed <= set(each) for seed in seeds) for each in combinations(range(size), least)
    )


def test_the_pocket_of_a_ligand_spans_a_dimer(structures):
    matches = search_site(structures / "1hpv.pdb", structures, around="478", threads=1)
    best = matches[0]
    assert (best.target, None in best.residues, best.rmsd < ROUNDING) == ("1hpv:A,B", False, True)
    assert {"A:25", "B:25", "A:50", "B:50"} <= set(best.residues)


def test_a_large_site_gives_one_row_however_many_variants_match(structures):
    file = structures / "1ldm_A.pdb"
    (match,) = search_site(f"{file}:A:21-50", file, allow="21-25=X", min_residues=30)
    assert match.residues == tuple(f"A:{number}" for number in range(21, 51))


def test_e_values_grow_with_the_collection(structures):
    target = read_structure(structures / "1bdm_A.pdb")
    once, twice = (search_site(LDH_SITE, [target] * count)[0].e_value for count in (1, 2))
    assert twice == pytest.approx(2 * once)


def test_traces_are_searched_with_a_warning(structures, tmp_path):
    traces = Database.create(tmp_path / "traces.db", structures / "1bdm_A.pdb")
    with pytest.warns(UserWarning, match="only C-alphas.*weaker"):
        (match, *_) = search_site(LDH_SITE, traces)
    assert (match.residues, match.matched_by, match.rmsd < 0.7) == (MDH_SITE, "trace", True)


def test_more_matches_than_are_wanted_are_told_of(structures):
    with pytest.warns(UserWarning, match="only the best 1 "):
        assert len(search_site(LDH_SITE, structures / "1ldm_A.pdb", max_hits=1)) == 1


def test_a_file_with_endless_matches_is_skipped_and_many_end_the_search(tmp_path):
    site = write(tmp_path / "site.pdb", A=scattered("SSSSS", 0, width=1))
    heap = read_structure(write(tmp_path / "heap.pdb", A=scattered("S" * 30, 1, width=1)))
    errors, options = [], {"max_rmsd": 5, "max_e_value": np.inf}
    matches = search_site(site, [heap, site], on_error=errors.append, **options)
    assert [match.target for match in matches] == ["site"]
    assert [str(error).split(";")[0] for error in errors] == ["heap: has too many matches to list"]
    with pytest.raises(LovoAlignError, match="would match without end"):
        search_site(site, [heap] * 11, **options)


def test_chymotrypsin_s_triad_finds_the_other_folds_first(data):
    folder = data / "samples" / "sites"
    files = [folder / f"{name}.pdb.gz" for name in ("1pq5", "2sni", "1ju3", "1atp")]
    matches = search_site(f"{folder}/4cha.pdb.gz:B:57,102,C:195", files, threads=1)
    assert [(each.residues, each.matched_by) for each in matches[:3]] == [
        (("A:56", "A:99", "A:195"), "backbone"),
        (("E:64", "E:32", "E:221"), "functional"),
        (("A:287", "A:259", "A:117"), "functional"),
    ]
    assert [each.rmsd for each in matches[1:3]] == pytest.approx([0.67, 0.89], abs=0.02)


@pytest.mark.filterwarnings("ignore:.*used ZN")
def test_one_zinc_finger_finds_all_six(data):
    file = data / "samples" / "sites" / "1g2f.pdb.gz"
    matches = search_site(file, file, around="ZN", max_e_value=1e-4)
    firsts = "C:107", "C:137", "C:165", "F:207", "F:237", "F:265"
    assert sorted(match.residues[0] for match in matches) == list(firsts)
