"""The colours that the pages and the viewer scripts share, which suit colour-blind readers."""

from bisect import bisect_right
from colorsys import hls_to_rgb

STRUCTURE_COLOURS = {"mobile": "#e8832a", "target": "#3a7cc0"}
PALE_COLOURS = {"mobile": "#f6d9bd", "target": "#c6d9ec"}
UNPAIRED_COLOUR = "#c3c8cf"
HIGHLIGHT_COLOUR = "#2b2b2b"
MARK_COLOUR = "#f010c0"  # of a picked residue; a dark ball would be lost among the shadows
LACKING_COLOUR = "#6b727c"  # for what is unpaired, where the reference is pale grey
LIGAND_COLOURS = {"model": "#119955", "reference": "#bb33ff"}  # of the carbons, beside the bands

# A pair is coloured by its band of distance. The limits are the cutoffs of GDT-TS.
BAND_LIMITS = (1.0, 2.0, 4.0, 8.0)  # Å
BAND_COLOURS = ("#2a5caa", "#6db3dd", "#f3cd5a", "#ee7f37", "#b3202c")

# For rigid bodies, mapped chains, domains and members, in turn. The first seven are from Okabe and
# Ito. The others were chosen one by one, each far from all before with any kind of colour vision.
GROUP_COLOURS = (
    "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#0072b2", "#f0e442",
    "#773377", "#99dd99", "#773311", "#999955", "#991155",
)  # fmt: skip
N_GROUP_COLOURS = 100  # after which they repeat
_HUE_STEP = 0.381966  # of the colour wheel: the golden angle, which never comes back to a hue
_LIGHTNESSES = (0.72, 0.5, 0.32)
_SATURATION = 0.7


def group_colour(index: int) -> str:
    """Return the colour of the rigid body, pair of chains, domain or member that has this index."""
    index %= N_GROUP_COLOURS
    if index < len(GROUP_COLOURS):
        return GROUP_COLOURS[index]
    shares = hls_to_rgb(index * _HUE_STEP % 1, _LIGHTNESSES[index % len(_LIGHTNESSES)], _SATURATION)
    return "#" + bytes(round(255 * share) for share in shares).hex()


def distance_band(distance: float) -> int:
    """Return the index of the colour band in which a distance in Å falls."""
    return bisect_right(BAND_LIMITS, distance)
