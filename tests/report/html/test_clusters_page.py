from pathlib import Path

import numpy as np
import pytest
from clustering.test_poses import design
from comparison.samples import rmsd
from database.samples import moved, pdb_text, rows
from multiple.families import ancestor
from report.html.reader import MARKUP_NAME, atoms, model_names

from lovoalign_dfo.clustering import page as module
from lovoalign_dfo.clustering.criterion import Criterion
from lovoalign_dfo.clustering.poses import superposed_pose


def test_the_chosen_cluster_s_members_are_superposed_plotted_and_saved(command, show, monkeypatch):
    monkeypatch.setattr(module, "_MAX_DRAWN_MEMBERS", 3)
    chain = ancestor(60, 0)
    for k in range(5):
        Path(f"m{k}.pdb").write_text(pdb_text(A=moved(chain, k, noise=0.1 + 0.1 * k)))
    Path(f"{MARKUP_NAME}.pdb").write_text(pdb_text(A=ancestor(40, 1)))
    out = command("cluster", Path.cwd(), "--html", "page.html", "--threads", 1).out
    page = show(Path("page.html"))
    page.check_layout()
    page.check_small_print(Path.cwd())
    table = rows(out)
    assert page.each(".row button") == [table[0]["member"], MARKUP_NAME]
    assert page.each("[aria-current] td")[1:5] == ["1", "5", "60", table[4]["tm_score"]]
    assert page.each("#members td:nth-child(2)") == [row["tm_score"] for row in table[:5:2]]
    assert page.save("Table")[2].decode() == out

    cif = page.save("Members, superposed")[2]
    assert list(model_names(cif).values()) == [row["member"] for row in table[:5:2]]
    first, *others = np.array([*atoms(cif).values()]).reshape(3, 60, 3)
    expected = [float(row["rmsd"]) for row in table[2:5:2]]
    assert [rmsd(each, first) for each in others] == pytest.approx(expected, rel=0.05)
    page.click_at(page.bar(30))
    assert page.each("#members .residue") == ["A A:31"] * 3
    distance = float(page.text("#readout").split()[-2])
    assert distance == pytest.approx(rmsd(np.array(others)[:, 30], first[30]), abs=0.01)

    page.choose(MARKUP_NAME)
    assert page.text("#members tbody label").strip() == MARKUP_NAME
    assert page.box("#plot")["height"] == 0


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_pose_is_shown_on_the_subunit_that_its_representative_binds(seed):
    entry, other = design(0, seed, copies=3), design(0, 0, copies=3)
    motion, pairs = superposed_pose(Criterion(0.0, "longer", 5.0, measure="A"), entry, other)
    offsets = motion.apply(entry.coords[pairs[:, 0]]) - other.coords[pairs[:, 1]]
    assert {entry.chain_ids[k] == "A" for k in pairs[:, 0]} == {True, False}
    assert np.linalg.norm(offsets, axis=1).max() < 4
    assert len(pairs) > 0.9 * len(entry)
