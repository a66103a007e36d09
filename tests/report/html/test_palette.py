"""Colours that share a picture stay apart for readers who lack one kind of cone."""

from itertools import combinations

import numpy as np
import pytest

from lovoalign_dfo.report import palette

# On linear RGB, at full severity (Machado, Oliveira and Fernandes 2009)
VISION = {
    "typical": np.eye(3),
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
}
XYZ_OF_RGB = np.array([[0.412, 0.358, 0.180], [0.213, 0.715, 0.072], [0.019, 0.119, 0.950]])
MIN_DIFFERENCE = 15  # in CIELAB, where about 2.3 is just noticeable
ALWAYS_THERE = (palette.UNPAIRED_COLOUR, palette.HIGHLIGHT_COLOUR, "#ffffff")


def cielab(colour, vision):
    rgb = np.array(list(bytes.fromhex(colour[1:]))) / 255
    linear = np.where(rgb < 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    x, y, z = np.cbrt(XYZ_OF_RGB @ np.clip(VISION[vision] @ linear, 0, 1) / XYZ_OF_RGB.sum(axis=1))
    return np.array([116 * y - 16, 500 * (x - y), 200 * (y - z)])


@pytest.mark.parametrize("vision", VISION)
def test_colours_of_one_scheme_differ(vision):
    compared = *palette.BAND_COLOURS, *palette.LIGAND_COLOURS.values(), palette.LACKING_COLOUR
    for scheme in (palette.STRUCTURE_COLOURS.values(), compared, palette.GROUP_COLOURS):
        for first, second in combinations([*scheme, *ALWAYS_THERE], 2):
            difference = np.linalg.norm(cielab(first, vision) - cielab(second, vision))
            assert difference > MIN_DIFFERENCE, (first, second)


def test_colours_go_on_differing_after_the_chosen_ones():
    colours = [palette.group_colour(index) for index in range(palette.N_GROUP_COLOURS)]
    assert len(set(colours)) == len(colours)
    for first, second in combinations(colours[:24], 2):
        assert np.linalg.norm(cielab(first, "typical") - cielab(second, "typical")) > 10
