import json
import os
from pathlib import Path

import numpy as np
import pytest
from database.samples import rows
from sites.samples import LDH_SITE, STRUCTURES, moved, scattered, write

from lovoalign_dfo import read_structure, search_site

SITE = scattered("CHCH", 1, width=2)
ZINC = "HETATM    1 ZN    ZN A 900    {:8.3f}{:8.3f}{:8.3f}  1.00 80.00          ZN\n"
LDH = f"{STRUCTURES}/1ldm_A.pdb"


def test_the_table_has_the_attributes_of_the_matches(command, structures):
    target = structures / "1bdm_A.pdb"
    status, out, err = command("site", f"{LDH_SITE},A:300", target, "--min-residues", 3)
    matches = search_site(f"{LDH_SITE},A:300", target, min_residues=3)
    assert (status, f"{len(matches)} matches of at least 3 of 4 residues in 1 entry" in err) == (
        0,
        True,
    )
    row, record = rows(out)[0], matches[0].to_dict()
    assert list(row) == list(record)
    assert (row["residues"], row["sequence"]) == ("A:186,A:158,A:161,.", "HDR.")
    assert float(row["e_value"]) == pytest.approx(record["e_value"], rel=0.01)
    matrix = np.array(json.loads(row["transform"]))
    assert matrix[:, 3] == pytest.approx(record["transform"]["translation"], abs=1e-3)


def test_a_file_with_no_selection_is_a_site_with_all_its_chains(command):
    write("site.pdb", A=SITE[:2], B=SITE[2:])
    write("t.pdb", A=moved(SITE, 2))
    assert rows(command("site", "site.pdb", "t.pdb").out)[0]["residues"] == "A:1,A:2,A:3,A:4"


@pytest.mark.parametrize("source", ["file", "database", "database alone"])
def test_superposed_files_have_side_chains_and_ligands(command, source):
    target = moved([*SITE, ("A", {"CA": np.zeros(3)})], 2)
    write("site.pdb", A=SITE)
    with open(write("t.pdb", A=target[:4]), "a") as file:
        file.write(ZINC.format(*target[4][1]["CA"]))
    if source != "file":
        command("db", "create", "t.pdb", "-o", "t.db", "--sites")
        assert "sites:          yes" in command("db", "info", "t.db").out
    if source == "database alone":
        os.remove("t.pdb")
    inputs = "site.pdb", "t.pdb" if source == "file" else "t.db"
    status, _, err = command("site", *inputs, "--superposed", "on", "--max-rmsd", 0.1)
    assert (status, os.listdir("on")) == (0, ["t.cif"])
    written, query = (read_structure(each, atom="CA,SG,NE2") for each in ("on/t.cif", "site.pdb"))
    assert np.abs(written.coords - query.coords).max() < 0.06
    assert (
        ("ZN" in Path("on/t.cif").read_text())
        == ("no ligands" not in err)
        == (source != "database alone")
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (LDH, "a site has 3 to 40 residues, not 329"),
        (f"{LDH}:A:193,166", "a site has 3 to 40 residues, not 2"),
        (f"{LDH}:A:193,166,999", "no residue 999 in chain A"),
        ("cut.pdb", "HIS A:2 lacks atoms of its side chain"),
        (f"{LDH}:A:101-130 --allow all=X", "would match without end"),
        (f"{LDH}:A:101-130 --min-residues 3", "3 of 30 residues would match almost anywhere"),
        (f"{LDH_SITE} --allow 7=DE", "not among the site's residues, A:193, A:166, A:169"),
        (f"{LDH_SITE} --allow 166=ASN", "write 166=N"),
        (f"{LDH_SITE} --allow 166", "as in 102=DE"),
        (f"{LDH_SITE} --min-residues 4", "from 3 to the site's 3"),
        (f"{LDH_SITE} --max-rmsd nan", "the highest RMSD must be"),
        (f"{LDH_SITE} --atom CB", "--atom cannot apply"),
        (f"{LDH} --around ATP", "no ligand ATP"),
    ],
)
def test_a_bad_query_is_refused_before_the_collection_is_read(command, arguments, message):
    cut = {name: xyz for name, xyz in SITE[1][1].items() if name != "NE2"}
    write("cut.pdb", A=[SITE[0], ("H", cut), *SITE[2:]])
    status, out, err = command("site", *arguments.split(), "no such folder")
    assert (status, out, err.count("\n"), message in err) == (1, "", 1, True), err
