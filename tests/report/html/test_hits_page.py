from pathlib import Path

import numpy as np
from database.samples import moved, pdb_text
from multiple.families import ancestor
from report.html.reader import MARKUP_NAME, atoms, written_atoms

from lovoalign_dfo import read_structure
from lovoalign_dfo.report.html import saving


def names(page):
    return page.each(".row button")


def chosen(page):
    return page.text("[aria-current] button")


def test_the_chosen_hit_and_the_reader_s_choices_outlast_sorting_and_stepping(command, show):
    chain, folder = ancestor(60, 0), Path("targets").resolve()
    folder.mkdir()
    Path(f"{MARKUP_NAME}.pdb").write_text(pdb_text("LEU", A=chain))
    for k in range(12):
        (folder / f"t{k}.pdb").write_text(pdb_text("LEU", A=moved(chain[: 58 - k], k, noise=0.1)))
    outputs = "--html", "hits.html", "-o", "hits.tsv", "--superposed", "on"
    command("search", f"{MARKUP_NAME}.pdb", folder, *outputs, "--threads", 1)
    page = show(Path("hits.html"))
    page.check_layout()
    page.check_small_print(folder.parent)
    assert "mobile" not in page.text("body").lower()

    page.choose("t1")
    assert page.each(".name") == [MARKUP_NAME, "t1"]
    row, facts = page.each("[aria-current] td"), page.each(".figures b")
    assert [row[k] for k in (2, 3, 6)] == [facts[k] for k in (0, 1, 4)]  # TM-scores and identity
    assert "1–57" in row[-1]
    page.click_at(page.bar(20))
    page.toggle("Focus on the match")
    page.choose("Length")
    page.choose("Length")
    assert names(page) == [f"t{k}" for k in reversed(range(12))]
    box, row = page.box("#list"), page.box("[aria-current]")
    assert box["top"] < row["top"] < row["bottom"] < box["bottom"]
    page.hover_at((box["x"] + 50, row["top"] - 5))
    shades = page.style("[aria-current], .row:hover", "backgroundColor")
    assert len(set(shades)) == 2
    page.press("ArrowDown")
    assert chosen(page) == "t0"
    assert page.count("#focus:checked") == 1
    assert page.text("#readout").startswith("query A:21 (L) and target A:21 (L)")
    assert page.outlined_letters() == "LL"
    page.tap_at(page.point_in(".row button", "t2"))
    assert chosen(page) == "t2"

    assert page.save("Table")[2] == Path("hits.tsv").read_bytes()
    assert page.save("Alignment")[1].endswith("_t2.fasta")
    _, name, cif = page.save("Target, superposed")
    assert (name, atoms(cif)) == ("t2_target.cif", written_atoms("on/t2.cif"))
    Path("query.cif").write_bytes(page.save("Query")[2])
    assert np.abs(read_structure("query.cif").coords - chain).max() < 1e-3


def test_later_hits_keep_their_c_alphas_alone(command, show, structures, monkeypatch):
    monkeypatch.setattr(saving, "_MAX_WHOLE_RESIDUES", 200)
    inputs = f"{structures}/1hpv.pdb:A", structures / "1hpv.pdb"
    command("search", *inputs, "--html", "hits.html", "--superposed", "on")
    page = show(Path("hits.html"))
    assert "Cα" not in page.text("#files")
    page.choose("1hpv:B")
    contents, _, cif = page.save("Target, superposed")
    assert contents == "mmCIF: Cα atoms only"
    assert atoms(cif) == written_atoms("on/1hpv_B.cif", lambda *at: at[::2] == ("B", "CA"))


def test_with_no_hit_the_page_has_only_its_table(command, show, folder):
    inputs = folder / "s0.pdb", folder / "s1.pdb"
    table = command("search", *inputs, "--max-e-value", 1e-9, "--html", "hits.html").out
    page = show(Path("hits.html"))
    assert page.box("#viewer")["height"] == 0
    assert page.each("#files b") == ["Table"]
    assert page.save("Table")[2].decode() == table
