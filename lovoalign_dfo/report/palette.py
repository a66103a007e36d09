"""The colours that the pages and the viewer scripts share, which suit colour-blind readers."""

from bisect import bisect_right

STRUCTURE_COLOURS = {"mobile": "#e8832a", "target": "#3a7cc0"}
PALE_COLOURS = {"mobile": "#f6d9bd", "target": "#c6d9ec"}
UNPAIRED_COLOUR = "#c3c8cf"
HIGHLIGHT_COLOUR = "#2b2b2b"

# A pair is coloured by its band of distance. The limits are the cutoffs of GDT-TS.
BAND_LIMITS = (1.0, 2.0, 4.0, 8.0)  # Å
BAND_COLOURS = ("#2a5caa", "#6db3dd", "#f3cd5a", "#ee7f37", "#b3202c")

# For rigid bodies and mapped chains, in turn (from Okabe and Ito)
GROUP_COLOURS = ("#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#0072b2", "#f0e442")


def group_colour(index: int) -> str:
    """Return the colour of the rigid body or the pair of chains that has this index."""
    return GROUP_COLOURS[index % len(GROUP_COLOURS)]


def distance_band(distance: float) -> int:
    """Return the index of the colour band in which a distance in Å falls."""
    return bisect_right(BAND_LIMITS, distance)
