from pathlib import Path

from database.samples import pdb_text, rows, walk
from report.html.reader import MARKUP_NAME, atoms
from support.fusions import fusion_text


def test_the_page_selects_and_saves_the_domains_of_the_chosen_entry(command, show):
    Path(f"{MARKUP_NAME}.pdb").write_text(fusion_text())
    Path("short.pdb").write_text(pdb_text(A=walk(0, 12)))
    outputs = "--html", "page.html", "--split", "parts"
    _, out, _ = command("domains", Path(f"{MARKUP_NAME}.pdb").resolve(), "short.pdb", *outputs)
    page = show(Path("page.html"))
    page.check_layout()
    page.check_small_print(Path.cwd())
    assert page.text("#facts h2") == MARKUP_NAME
    assert page.each("#facts td .name") == [row["selection"] for row in rows(out)]
    in_3d = page.js("[20, 200].map((k) => stage.scheme().colourOf(stage.sides[0].residues[k]))")
    assert in_3d == ["#e69f00", "#009e73"]

    page.press("End", "Shift+ArrowLeft", on="#plot")
    assert page.text("#readout") == "A:218 (L): domain 2"
    assert page.each("tr.picked button") == ["2"]
    page.tap_at(page.point_in("#facts button", "1"))
    assert [page.is_marked_in_plot(k) for k in (20, 200)] == [True, False]

    _, name, cif = page.save("Domain 2")
    assert atoms(cif) == atoms(Path("parts", name).read_bytes())
    assert page.save("Table")[2].decode() == out.replace(f"{Path.cwd()}/", "")
    page.choose("short")
    assert "It has no domain" in page.text("#facts")
    assert page.text("#readout") == ""
