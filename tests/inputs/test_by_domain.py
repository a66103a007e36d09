"""`--by-domain` gives every command the entries that `domains` lists."""

import os
from pathlib import Path

import numpy as np
import pytest
from database.samples import pdb_text, rows, walk
from inputs.samples import COMMANDS, column
from support.fusions import fusion_text

from lovoalign_dfo import (
    Database,
    align_many,
    align_multiple,
    cluster,
    find_domains,
    read_structure,
    search,
)


@pytest.fixture
def parts(command):
    """Write a folder with six domains, and return them by their ids."""
    os.makedirs("in/deep")
    Path("in/f.pdb").write_text(fusion_text())
    Path("in/deep/f.pdb").write_text(fusion_text() + fusion_text(chain="B", shift=300.0))
    Path("reference.pdb").write_text(fusion_text().split(" CA  GLY A 100")[0].rpartition("\n")[0])
    found = {part.name: part for each in find_domains("in") for part in each.structures}
    assert len(found) == 6
    return found


@pytest.mark.parametrize("name", [name for name in COMMANDS if name not in ("compare", "domains")])
def test_files_and_both_kinds_of_database_give_the_same_ids(command, parts, name):
    Path("in/short.pdb").write_text(pdb_text(A=walk(0, 12)))
    command("db", "create", "in", "-o", "chains")
    command("db", "create", "in", "-o", "cut", "--by-domain")
    arguments, ids = COMMANDS[name]
    for collection in "in", "chains", "cut":
        status, _, err = command(*name.split(), collection, *arguments.split(), "--by-domain")
        assert (status, ids(command)) == (0, parts.keys())
        assert ("to have a domain: 1 (short)" in err) == (collection != "cut")
    assert column("id", command("domains", "cut").out) == parts.keys()


def test_the_keyword_does_the_same_in_python(parts):
    ids = list(parts)
    assert Database.create("db", "in", by_domain=True).ids == ids
    assert cluster("in", by_domain=True).names == ids
    assert align_multiple("in", by_domain=True).names == ids
    assert [r.mobile.name for r in align_many("in", "reference.pdb", by_domain=True)] == ids
    hits = search("in/f.pdb", "db", by_domain=True)
    assert len({hit.query for hit in hits}) == 2
    assert sorted(hit.target for hit in hits) == sorted(2 * ids)
    with pytest.warns(UserWarning, match="to have a domain: 1"):
        cluster(["in", walk(0, 12)], by_domain=True)


def test_a_stored_domain_is_not_cut_again(command, parts, monkeypatch):
    command("db", "create", "in", "-o", "cut", "--by-domain")
    command("db", "subset", "cut", "*", "-o", "copy")
    monkeypatch.setattr("lovoalign_dfo.segmentation.partition.domain_labels", None)
    assert Database.create("again", ["copy"], by_domain=True).ids == list(parts)


def test_adding_to_a_database_leaves_out_the_domains_that_it_has(command, parts):
    command("db", "create", "in/f.pdb", "-o", "db", "--by-domain")
    assert "4 entries added, 6 in all" in command("db", "add", "db", "in", "--by-domain").err
    assert "0 entries added" in command("db", "add", "db", "in", "--by-domain").err
    assert "chains are added whole" in command("db", "add", "db", "reference.pdb").err
    assert "1 entry added" in command("db", "add", "db", "reference.pdb", "--by-domain").err


@pytest.mark.parametrize("collection", ["in", "db"])
@pytest.mark.parametrize(
    "line",
    [
        "search reference.pdb {} --superposed on --bfactor distance",
        "batch {} reference.pdb --superposed on",
        "multiple reference.pdb {} --superposed on --ensemble shared.pdb",
    ],
)
def test_a_superposed_domain_has_its_own_atoms_alone(command, parts, line, collection):
    command("db", "create", "in", "-o", "db", "--by-domain")
    assert command(*line.format(collection).split(), "--by-domain").status == 0
    reference = read_structure("reference.pdb").coords
    for name, part in parts.items():
        path = f"on/{name.replace(':', '_').replace('/', '_')}.cif"
        written = read_structure(path, "all")
        assert (written.chain_ids, written.residue_ids) == (part.chain_ids, part.residue_ids)
        gaps = np.linalg.norm(written.coords[:, None] - reference, axis=2).min(axis=1)
        assert np.median(gaps) < 0.05
        assert ("CB" in read_structure(path, atom="all").atom_names) == (collection == "in")


def test_filter_only_cuts_one_side(command, parts):
    _, out, _ = command("search", "in/f.pdb", "in", "--by-domain", "--filter-only", "query")
    assert column("query", out) == set(find_domains("in/f.pdb").ids)
    assert column("target", out) == {"in/f", "deep/f:A", "deep/f:B"}


def test_a_side_of_a_listed_pair_stands_for_each_of_its_domains(command, parts):
    ids = list(parts)  # two each of deep/f:A, deep/f:B and in/f
    Path("pairs.tsv").write_text(f"{ids[0]}\tdeep/f:B\nin/f\t{ids[1]}\n")
    _, out, _ = command("batch", "in", "--pairs", "pairs.tsv", "--by-domain")
    listed = [(ids.index(row["mobile"]), ids.index(row["target"])) for row in rows(out)]
    assert listed == [(0, 2), (0, 3), (4, 1), (5, 1)]
    results = align_many(pair_list=[("in/f.pdb", "reference.pdb")], by_domain=True)
    assert [each.mobile.name for each in results] == find_domains("in/f.pdb").ids


@pytest.mark.parametrize(
    "line",
    [
        "search a b --mode complex",
        "batch a b --mode complex",
        "cluster a --mode complex",
        "cluster a --fit A --max-rmsd 2",
    ],
)
def test_complexes_are_refused_before_anything_is_read(command, line):
    status, _, err = command(*line.split(), "--by-domain")
    assert (status, err.count("\n")) == (1, 1)
    assert "--by-domain cuts chains apart" in err


def test_a_collection_with_no_domain_is_an_error(command):
    Path("short.pdb").write_text(pdb_text(A=walk(0, 12)))
    status, _, err = command("db", "create", "short.pdb", "-o", "db", "--by-domain")
    assert (status, os.path.exists("db")) == (1, False)
    assert "short.pdb: no chain has a domain; leave out --by-domain" in err
