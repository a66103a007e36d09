"""`find_domains` and the `domains` command."""

import json
import os
import tarfile
from pathlib import Path

import numpy as np
import pytest
from database.samples import pdb_text, rna_text, rows, walk
from inputs.foreign.writers import fcz_bytes, protease, write_foldcomp
from report.html.reader import atoms
from support.fusions import DOMAIN, LENGTH, LINKER, fusion_text

from lovoalign_dfo import Database, LovoAlignError, align, find_domains, read_structure
from lovoalign_dfo.inputs import archives, cutting

NUMBERINGS = {
    "negative": range(-150, LENGTH - 150),
    "insertions": [f"{k // 3}{' AB'[k % 3]}".strip() for k in range(1, LENGTH + 1)],
    "falling insertions": [f"{k // 3}{'BA '[k % 3]}".strip() for k in range(1, LENGTH + 1)],
    "propeptide": [*(f"{k}P" for k in range(1, 111)), *range(1, LENGTH - 109)],
    "fusion": [*range(1, 51), *range(1001, 1101), *range(51, LENGTH - 99)],
}


@pytest.fixture
def fusion(command):
    Path("f.pdb").write_text(fusion_text())
    return "f.pdb"


def test_every_form_of_one_structure_gives_its_two_domains(fusion):
    found, whole = find_domains(fusion), read_structure(fusion)
    assert found.labels[[50, DOMAIN + LINKER // 2, LENGTH - 50]].tolist() == [1, 0, 2]
    for number, part in enumerate(found.structures, 1):
        assert part.name == f"f:{found.selections[number - 1]}"
        assert np.array_equal(part.coords, whole.coords[found.labels == number])
    for form in whole, whole.coords, whole.coords.tolist(), Path(fusion).read_text(), Path(fusion):
        assert np.array_equal(find_domains(form).labels, found.labels)


def test_every_form_of_collection_gives_the_same(fusion):
    os.mkdir("in")
    Path("in/f.pdb").write_text(fusion_text())
    Path("list").write_text("f.pdb\n")
    expected = find_domains(fusion).to_dict()
    for collection in "in", "list", [fusion], {"f": fusion}, Database.create("db", fusion):
        assert [each.to_dict() for each in find_domains(collection)] == [expected]
    (named,) = find_domains({"run:7": fusion})
    assert named.ids == [f"run:7:{selection}" for selection in expected["selections"]]


@pytest.mark.parametrize("numbering", NUMBERINGS)
def test_the_table_names_each_domain_as_our_commands_take_it(command, numbering):
    Path("f.pdb").write_text(fusion_text(NUMBERINGS[numbering], chain=" "))
    status, out, _ = command("domains", "f.pdb")
    parts = find_domains("f.pdb").structures
    assert (status, len(parts)) == (0, 2)
    for row, part in zip(rows(out), parts, strict=True):
        again = read_structure(f"{row['source']}:{row['selection']}")
        assert np.array_equal(again.coords, part.coords)
        assert (row["id"], row["length"]) == (part.name, str(len(part)))
    Path("table.tsv").write_text(out)
    stored = Database.create("db", "table.tsv")
    assert [(each.name, len(each)) for each in stored] == [(p.name, len(p)) for p in parts]


def test_repeated_numbers_are_told_of_and_the_files_are_right(command):
    Path("f.pdb").write_text(fusion_text([*range(1, 115), *range(1, LENGTH - 113)]))
    _, out, err = command("domains", "f.pdb", "--split", "parts")
    assert "since their numbers repeat: 2 (f:A:" in err
    with pytest.warns(UserWarning, match="numbers repeat"):
        parts = find_domains("f.pdb").structures
    written = sorted(read_structure(path).coords.tolist() for path in Path("parts").iterdir())
    assert (len(rows(out)), written) == (2, sorted(part.coords.tolist() for part in parts))


def test_a_split_file_has_every_atom_of_its_residues_and_no_other(command, structures):
    _, out, _ = command("domains", structures / "1hpv.pdb", "--split", "parts")
    lines = (structures / "1hpv.pdb").read_text().splitlines()
    assert [row["name"] for row in rows(out)] == ["1hpv:A", "1hpv:B"]
    for row, path in zip(rows(out), sorted(Path("parts").iterdir()), strict=True):
        part = read_structure(f"{row['source']}:{row['selection']}")
        expected = {
            (x[21], x[22:27].strip(), x[12:16].strip()): tuple(map(float, x[30:54].split()))
            for x in lines
            if x[:4] == "ATOM" and x[21] in part.chains and x[22:27].strip() in part.residue_ids
        }
        written = atoms(path.read_bytes())
        assert {(key[1], key[2], key[4]): xyz for key, xyz in written.items()} == expected


def test_splitting_an_archive_does_not_decompress_it_for_each_member(fusion, command, monkeypatch):
    with tarfile.open("all.tar.gz", "w:gz") as archive:
        for name in "abcd":
            archive.add(fusion, f"{name}.pdb")
    opened, original = [], archives.Archive
    monkeypatch.setattr(
        archives, "Archive", lambda path: opened.append(original(path)) or opened[-1]
    )
    command("domains", "all.tar.gz", "--split", "parts")
    assert [each._file.closed for each in opened] == [True]
    assert [" CB " in path.read_text() for path in Path("parts").iterdir()] == 8 * [True]


def test_a_foldcomp_database_gives_all_atoms(command):
    write_foldcomp(Path("db"), {name: fcz_bytes(protease(chain=name)) for name in "AB"})
    _, out, err = command("domains", "db", "--split", "parts")
    paths = list(Path("parts").iterdir())
    assert (len(paths), err.count("\n")) == (len(rows(out)), 1) == (2, 1)
    assert all(" O " in path.read_text() for path in paths)


def test_a_residue_with_no_c_alpha_stays_in_its_domain(command):
    lines = fusion_text().splitlines(keepends=True)
    Path("f.pdb").write_text("".join(x for x in lines if x[12:26] != " CA  ILE A  50"))
    command("domains", "f.pdb", "--split", "parts")
    written = [key for path in Path("parts").iterdir() for key in atoms(path.read_bytes())]
    assert written.count((1, "A", "50", "ILE", "CB")) == 1


def test_a_domain_is_written_alone_and_never_over_its_file(fusion):
    first, second = find_domains(fusion).structures
    result = align(second, first)
    result.write("moved.pdb")
    assert read_structure("moved.pdb").residue_ids == second.residue_ids
    with pytest.raises(LovoAlignError, match="is an input"):
        result.write(fusion)


def test_each_chain_is_cut_by_itself_and_none_is_dropped_silently(command):
    text = fusion_text() + fusion_text(chain="B", shift=5.0) + rna_text(0) + pdb_text(P=walk(1, 9))
    Path("c.pdb").write_text(text)
    status, out, err = command("domains", "c.pdb", "--json", "-o", "table.tsv")
    counts = {each["name"]: len(each["ids"]) for each in json.loads(out)}
    assert (status, counts) == (0, {"c:A": 2, "c:B": 2, "c:R": 0, "c:P": 0})
    assert "to have a domain: 1 (c:P)" in err
    assert "no domains are sought: 1 (c:R)" in err
    assert "4 domains in 4 entries (2 have none)" in err
    together, alone = find_domains("c.pdb:all"), find_domains("c.pdb").labels
    assert together.ids == [row["id"] for row in rows(Path("table.tsv").read_text())]
    assert np.array_equal(together.labels[LENGTH : 2 * LENGTH], np.where(alone, alone + 2, 0))
    assert not together.labels[2 * LENGTH :].any()


def test_chosen_atoms_go_with_their_c_alphas(fusion):
    plain, heavy = find_domains(fusion), find_domains(fusion, atom="heavy")
    numbers = np.array(heavy.structure.residue_ids, int)
    assert heavy.ids == plain.ids
    assert np.array_equal(heavy.labels, plain.labels[numbers - 1])
    with pytest.raises(LovoAlignError, match="--atom CB leaves out the C-alphas"):
        find_domains(fusion, atom="CB")
    with pytest.raises(LovoAlignError, match="read without the C-alphas"):
        find_domains(read_structure(fusion, atom="CB"))


def test_worker_processes_give_the_same_table(command, structures, monkeypatch, process_counts):
    expected = command("domains", structures, "--threads", 1).out
    monkeypatch.setattr(cutting, "_ENTRIES_PER_PROCESS", 1)
    assert command("domains", structures, "--threads", 2).out == expected
    assert process_counts == [2]
