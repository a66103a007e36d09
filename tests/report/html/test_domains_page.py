from pathlib import Path

from database.samples import pdb_text, rows, walk
from report.html.reader import MARKUP_NAME, atoms, on_screen, press, save
from support.fusions import fusion_text


def test_the_page_shows_and_saves_the_domains_of_the_chosen_entry(command, show):
    Path(f"{MARKUP_NAME}.pdb").write_text(fusion_text())
    Path("short.pdb").write_text(pdb_text(A=walk(0, 12)))
    outputs = "--html", "page.html", "--split", "parts"
    _, out, _ = command("domains", f"{MARKUP_NAME}.pdb", "short.pdb", *outputs)
    page = show(Path("page.html").read_text(encoding="utf-8"))
    assert page.locator("#facts h2").inner_text() == MARKUP_NAME
    assert page.locator("#facts td.name").all_inner_texts() == [r["selection"] for r in rows(out)]
    red, green, _ = on_screen(page)
    assert (red - green > 0.1).any()  # The first domain is orange,
    assert (green - red > 0.2).any()  # and the second green.
    _, name, cif = save(page, "Domain 2")
    assert atoms(cif) == atoms(Path("parts", name).read_bytes())
    assert save(page, "Table")[2].decode() == out
    page.locator("#plot").press("End")
    assert page.locator("#readout").inner_text().startswith("A:228 (F): ")
    press(page, "short")
    assert "It has no domain" in page.locator("#facts").inner_text()
