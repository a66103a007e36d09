"""A database's atoms for sites: what keeps them, and what a search makes of them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from sites.samples import LDH_SITE, MDH_SITE, moved, scattered, write

from lovoalign_dfo import Database, LovoAlignError, search_site
from lovoalign_dfo.database import blocks
from lovoalign_dfo.database.site_atoms import ATOM_NAMES, unpack_offsets

FROZEN = Path(__file__).parents[1] / "database" / "frozen"
SITE = scattered("HDS", 1)
pytestmark = pytest.mark.filterwarnings("error:.*only C-alphas")


def found(query, database, **options):
    matches = search_site(query, database, max_e_value=1e-3, **options)
    return sorted((each.target, each.residues, each.e_value, each.rmsd) for each in matches)


@pytest.fixture
def query(tmp_path):
    return write(tmp_path / "site.pdb", A=SITE)


@pytest.fixture
def trimers(tmp_path):
    """Five files, in each of which the site has a residue in each of three chains."""
    (folder := tmp_path / "trimers").mkdir()
    for k in range(5):
        chains = ([each, *scattered("AG", k)] for each in moved(SITE, k))
        write(folder / f"t{k}.pdb", **dict(zip("ABC", chains, strict=True)))
    return folder


def test_every_atom_comes_back_to_within_its_rounding(tmp_path):
    residues = scattered("ACDEFGHIKLMNPQRSTVWY", 0)
    del residues[8][1]["NZ"]
    residues[1][1]["SG"] = residues[1][1]["SG"] + 9  # out of range
    database = Database.create(tmp_path / "db", write(tmp_path / "a.pdb", A=residues), sites=True)
    offsets = unpack_offsets(database._store.entry(0).atoms, database[0].sequence)
    for (letter, atoms), own in zip(residues, offsets, strict=True):
        for name, offset in zip(ATOM_NAMES[letter], own, strict=False):
            if name in ("NZ", "SG"):
                assert np.isnan(offset).all()
            else:
                assert offset == pytest.approx(atoms[name] - atoms["CA"], abs=0.04)


def test_a_match_spans_chains_in_several_blocks(query, trimers, tmp_path, monkeypatch):
    expected = found(query, trimers)
    assert [row[:2] for row in expected] == [
        (f"t{k}:A,B,C", ("A:1", "B:1", "C:1")) for k in range(5)
    ]
    monkeypatch.setattr(blocks, "MAX_ENTRIES", 2)
    database = Database.create(tmp_path / "db", trimers, sites=True)
    assert len(database._store.blocks) == 8
    assert found(query, database, threads=1) == found(query, tmp_path / "db", threads=3) == expected


def test_add_subset_upgrade_and_copies_keep_the_atoms(query, trimers, tmp_path):
    expected = found(query, trimers)
    firsts = [f"{file}:A" for file in sorted(trimers.iterdir())]
    database = Database.create(tmp_path / "db", firsts, sites=True)
    assert found(query, database) == []
    database.add(trimers)  # The other chains lie apart from the first.
    assert found(query, database) == expected
    assert found(query, Database.create(tmp_path / "copy", database, sites=True)) == expected
    subset = database.subset(tmp_path / "subset", [each for each in database.ids if "t3" in each])
    assert [row[:2] for row in found(query, subset)] == [expected[3][:2]]
    both = [row[0] for row in found(query, [database, subset])]
    assert {"t0:A,B,C", f"{tmp_path}/subset:t3:A,B,C"} < set(both)
    assert not Database.create(tmp_path / "plain", database)._store.has_sites
    (block,) = subset._store.blocks
    encoder = blocks.Encoder(1, lambda coords: bytes(len(coords)))  # another alphabet
    upgraded = blocks.Block(blocks.upgraded_block(block, encoder), "", block.version)
    assert upgraded.entry(2).atoms == block.entry(2).atoms != b""


def test_domains_keep_their_own_atoms(structures, tmp_path):
    inputs = structures / "1bdm_A.pdb"
    database = Database.create(tmp_path / "db", inputs, sites=True, by_domain=True)
    (whole, *_), (match, *_) = (search_site(LDH_SITE, each) for each in (inputs, database))
    assert (match.residues, match.rmsd) == (MDH_SITE, whole.rmsd)
    assert match.target in database.ids


def test_it_runs_on_dask(query, trimers, tmp_path):
    distributed = pytest.importorskip("distributed")
    database = Database.create(tmp_path / "db", trimers, sites=True)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        for targets in database, trimers:
            assert found(query, targets, scheduler=client) == found(query, trimers)


def test_a_damaged_section_is_an_error(query, trimers, tmp_path):
    database = Database.create(tmp_path / "db", trimers, sites=True)
    section = database._store.blocks[0].site_section("H").tobytes()
    data = (tmp_path / "db").read_bytes()
    (tmp_path / "bad").write_bytes(data.replace(section, section[::-1]))
    with pytest.raises(LovoAlignError, match=r"damaged \(a block's site:H section fails"):
        search_site(query, tmp_path / "bad")


def test_the_frozen_sample_is_searched_and_grows(structures, tmp_path):
    database = Database(shutil.copy(FROZEN / "version3_sites.db", tmp_path))
    dyad = f"{structures}/1hpv.pdb:A:25,27,B:25"
    (match, *_) = search_site(dyad, database)
    assert (match.target, match.residues) == ("1hpv:A,B", ("A:25", "A:27", "B:25"))
    assert match.rmsd < 0.03
    database.add(structures / "1bdm_A.pdb")
    database.upgrade()
    assert search_site(LDH_SITE, database)[0].residues == MDH_SITE


@pytest.mark.parametrize("version", [1, 2])
def test_an_earlier_database_is_searched_as_traces(version, structures):
    with pytest.warns(UserWarning, match="only C-alphas"):
        (match, *_) = search_site(
            f"{structures}/1hpv.pdb:A:25,28,B:25", FROZEN / f"version{version}.db"
        )
    assert {*match.residues} in ({"A:25", "A:28", "B:25"}, {"B:25", "B:28", "A:25"})


def test_db_add_says_where_sites_are_chosen(command):
    status, _, err = command("db", "add", "a.db", "a.pdb", "--sites")
    assert (status, "`db create --sites` chooses" in err) == (2, True)
