import shutil
from pathlib import Path

import numpy as np
from report.html.reader import (
    MARKUP_NAME,
    NO_WEBGL,
    atoms,
    on_screen,
    orange_and_blue,
    press,
    save,
    saved_picture,
    wait_until_drawn,
    written_atoms,
)

from lovoalign_dfo import read_structure
from lovoalign_dfo.report.html import saving


def test_the_page_shows_and_saves_the_chosen_hit(command, show, structures):
    query = shutil.copy(structures / "1ldm_A.pdb", f"{MARKUP_NAME}.pdb")
    outputs = "--html", "hits.html", "-o", "hits.tsv", "--superposed", "on"
    command("search", query, structures, *outputs, "--max-hits", 2, "--columns", "+gdt_ts")
    page = show(Path("hits.html").read_text(encoding="utf-8"))
    assert page.locator(".name").all_inner_texts() == [MARKUP_NAME, "1ldm_A"]
    assert "1–329" in page.inner_text("[aria-current]")

    page.press("[aria-current] button", "ArrowDown")
    wait_until_drawn(page)
    assert page.locator(".name").all_inner_texts() == [MARKUP_NAME, "1bdm_A"]
    assert page.is_checked("[value=ligands]")
    assert min(orange_and_blue(on_screen(page))) > 0.01
    assert min(orange_and_blue(saved_picture(page))) > 0.01
    assert save(page, "Table")[2] == Path("hits.tsv").read_bytes()
    assert atoms(save(page, "Target, superposed")[2]) == written_atoms("on/1bdm_A.cif")
    Path("query.cif").write_bytes(save(page, "Query")[2])
    assert np.array_equal(read_structure("query.cif").coords, read_structure(query).coords)


def test_later_hits_keep_their_c_alphas_alone(command, show, structures, monkeypatch):
    monkeypatch.setattr(saving, "_MAX_WHOLE_RESIDUES", 700)
    outputs = "--html", "hits.html", "--superposed", "on"
    command("search", structures / "1ldm_A.pdb", structures, *outputs, "--max-hits", 2)
    page = show(Path("hits.html").read_text(encoding="utf-8"), NO_WEBGL)
    assert "Cα" not in page.inner_text("#files")
    press(page, "Length")
    press(page, "Length")
    assert page.locator(".row button").all_inner_texts() == ["1bdm_A", "1ldm_A"]
    press(page, "1bdm_A")
    contents, _, cif = save(page, "Target, superposed")
    assert contents == "mmCIF: Cα atoms only"
    assert atoms(cif) == written_atoms("on/1bdm_A.cif", lambda *at: at[2] == "CA")


def test_with_no_hit_the_page_has_only_its_table(command, show, structures):
    inputs = structures / "1ldm_A.pdb", structures / "1hpv.pdb"
    table = command("search", *inputs, "--max-e-value", 1e-9, "--html", "hits.html").out
    page = show(Path("hits.html").read_text(encoding="utf-8"))
    assert page.locator("#viewer").is_hidden()
    assert page.locator("#files button").count() == 1
    assert save(page, "Table")[2].decode() == table
