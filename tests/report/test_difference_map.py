import re
from dataclasses import replace

import numpy as np
import pytest
from report import handmade
from scipy.spatial.distance import pdist, squareform

from lovoalign_dfo import LovoAlignError
from lovoalign_dfo.alignment.outputs.difference_map import difference_matrix

matplotlib = pytest.importorskip("matplotlib")


def texts(alignment, folder):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        alignment.write(folder / "map.svg")
    return re.findall(r">([^<>]+)</text>", (folder / "map.svg").read_text(encoding="utf-8"))


def test_the_matrix_is_the_target_s_distances_less_the_mobile_s():
    alignment = handmade.hinged()
    _, _, matrix = difference_matrix(alignment)
    assert matrix == pytest.approx(
        squareform(pdist(alignment.target.coords) - pdist(alignment.mobile.coords))
    )


def test_unpaired_residues_have_no_values():
    rows, partners, matrix = difference_matrix(handmade.gapped())
    assert (rows.tolist(), partners.tolist()) == ([0, 1, 2, 3, 4], [0, 1, -1, 3, 4])
    assert np.isnan(matrix).sum(axis=0).tolist() == [1, 1, 5, 1, 1]


def test_a_domain_that_a_rigid_fit_of_one_molecule_leaves_out_is_shown():
    hinged = handmade.hinged()
    rigid = handmade.paired(hinged.mobile, hinged.target, hinged.pairs[:12])
    assert difference_matrix(rigid)[2] == pytest.approx(difference_matrix(hinged)[2])


def test_the_axes_have_the_author_s_numbers_and_the_bodies_a_legend(tmp_path):
    alignment = handmade.hinged()
    target = replace(alignment.target, residue_ids=tuple(map(str, range(701, 721))))
    shown = texts(replace(alignment, target=target), tmp_path)
    assert shown.count("702") == shown.count("720") == 2
    assert "body 2" in shown
    assert any("Change of distance (Å)" in text for text in shown)


def test_chains_are_named_and_names_are_not_formulas(tmp_path):
    alignment = handmade.swapped_chains()
    shown = texts(replace(alignment, target=replace(alignment.target, name=r"$\no$")), tmp_path)
    assert {"X:1", "Y:8", r"Residue of $\no$"} <= set(shown)


def test_nothing_to_draw_and_an_unknown_format_are_refused(tmp_path, command):
    with pytest.raises(LovoAlignError, match="no residues are paired"):
        handmade.unpaired().write(tmp_path / "map.png")
    assert "name the plot .png" in command("align", "a", "b", "--difference-map", "map.gif").err
