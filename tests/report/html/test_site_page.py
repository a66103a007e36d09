from pathlib import Path

from report.html.reader import MARKUP_NAME, atoms
from sites.samples import moved, scattered, write


def test_each_match_is_shown_and_saved_with_its_side_chains(command, show):
    site, folder = scattered("HDS", 1), Path("targets").resolve()
    folder.mkdir()
    write(f"{MARKUP_NAME}.pdb", A=site)
    for k in range(3):
        write(folder / f"t{k}.pdb", B=[*scattered("AG", k), *moved(site, k, noise=0.1 * k)])
    command("site", f"{MARKUP_NAME}.pdb", folder, "--html", "site.html", "-o", "site.tsv")
    page = show(Path("site.html"))
    page.check_layout()
    page.check_small_print(folder.parent)
    page.choose("t2")
    assert page.each(".name") == [f"{MARKUP_NAME}.pdb", "t2"]
    page.click("#details button", "ASP A:2")
    assert page.text("#readout").startswith("query A:2 (D) and target B:4 (D)")
    assert page.save("Table")[2] == Path("site.tsv").read_bytes()
    assert len(atoms(page.save("Match, superposed")[2])) == sum(len(each) for _, each in site)
