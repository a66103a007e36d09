"""Scripts that show the superposition in PyMOL and ChimeraX.

They load coordinates written for them, not the inputs, which may have been a pipe, an array, or a
format that the viewer reads differently. So no input's name is ever part of a command.
"""

import base64
import itertools
import json
import os
import re
import zlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from string import Template, ascii_uppercase

import numpy as np

from lovoalign_dfo.alignment.outputs.exchange import selected_chains_cif
from lovoalign_dfo.alignment.view import ROLES, AlignmentView, body_of_residue, superposed, unbent
from lovoalign_dfo.common.files import FilePath, write_text
from lovoalign_dfo.common.text import chain_label, run_ends
from lovoalign_dfo.io.writing import structure_text, write_models
from lovoalign_dfo.report import palette
from lovoalign_dfo.report.motions import Arrow, axis_arrow, vector_text
from lovoalign_dfo.structure.model import FullModel

_Residue = tuple[str, str]
"""A chain id and a residue id."""

_SHAFT_RADIUS = 0.45  # Å, of the arrow along an axis
_HEAD_RADIUS = 1.35  # Å
_HEAD_LENGTH = 4.0  # Å

# PyMOL echoes each line of a python block, so the data goes on a `/` line, which it does not echo.
_PYMOL_SCRIPT = Template("""\
# $title
# Run with: pymol FILE.pml
# The scenes "structure" and "distance" switch the colours.
# The next line is compressed JSON: each structure as mmCIF, and its paired residues.
/packed_superposition = "$packed"
python
def show_superposition(packed):
    import base64, json, zlib
    from pymol import cmd

    def paint(name, side, band_colours, otherwise):
        index = {each: cmd.get_color_index("0x" + each[1:]) for each in [*band_colours, otherwise]}
        paired = {(chain, resi): index[band_colours[band]] for chain, resi, band in side["paired"]}
        space = {"paired": paired, "otherwise": index[otherwise]}
        cmd.alter(name, "color = paired.get((chain, resi), otherwise)", space=space)
        cmd.color("atomic", name + " and not polymer and not elem C")
        cmd.recolor()

    band_colours = $band_colours
    sides = json.loads(zlib.decompress(base64.b64decode(packed)))
    sides = {cmd.get_unused_name(role, 0): side for role, side in sides.items()}
    for name, side in sides.items():
        cmd.load_raw(side["cif"], "cif", name)
        paint(name, side, [side["colour"]] * len(band_colours), side["pale"])
        cmd.select(name + "_paired", name + " and color 0x" + side["colour"][1:], enable=0)
    both = " or ".join(sides)
    cmd.show_as("cartoon", both)
    cmd.show("sticks", f"({both}) and organic")
    cmd.show("nb_spheres", f"({both}) and inorganic")
    cmd.bg_color("white")
    cmd.orient(both)
    cmd.scene("structure", "store", view=0)
    for name, side in sides.items():
        paint(name, side, band_colours, $unpaired_colour)
    cmd.scene("distance", "store", view=0)
    cmd.scene("structure", "recall", animate=0)
    return list(sides)

superposed_objects = show_superposition(packed_superposition)
python end
""")

_PYMOL_MOTION = Template("""\
# The scene "motion" shows the mobile unbent and superposed on body 1, with a colour for each body.
# Each further body turns onto the target about its arrow, anticlockwise as seen from the tip.
/packed_motion = "$packed"
python
def show_motion(packed, mobile, target):
    import base64, json, zlib
    from pymol import cgo, cmd

    motion = json.loads(zlib.decompress(base64.b64decode(packed)))
    axes = []
    for body, (tail, neck, tip, label, colour) in enumerate(motion["arrows"], start=2):
        axes.append(cmd.get_unused_name(f"axis_{body}", 0))
        rgb = cmd.get_color_tuple("0x" + colour[1:])
        shaft = [cgo.CYLINDER, *tail, *neck, $shaft_radius, *rgb, *rgb]
        head = [cgo.CONE, *neck, *tip, $head_radius, 0.0, *rgb, *rgb, 1.0, 1.0]
        cmd.load_cgo(shaft + head, axes[-1])
        axes.append(cmd.get_unused_name(f"turn_{body}", 0))
        cmd.pseudoatom(axes[-1], pos=tail, label=label)
        cmd.set("label_color", "black", axes[-1])
        cmd.set("label_position", (0, 0, 20), axes[-1])  # towards the viewer, past the cartoon
    unbent = cmd.get_unused_name("mobile_unbent", 0)
    cmd.load_raw(motion["cif"], "cif", unbent)
    cmd.show_as("cartoon", unbent)
    cmd.show("sticks", unbent + " and organic")
    colours = {(c, r): cmd.get_color_index("0x" + rgb[1:]) for c, r, rgb in motion["colours"]}
    cmd.color("0x" + $unpaired_colour[1:], unbent)
    cmd.alter(unbent, "color = colours.get((chain, resi), color)", space={"colours": colours})
    cmd.recolor()
    for scene in "structure", "distance":
        cmd.scene(scene, "recall", animate=0)
        cmd.enable(" ".join(axes))
        cmd.disable(unbent)
        cmd.scene(scene, "store", view=0)
    cmd.disable(mobile)
    cmd.enable(unbent)
    cmd.color("0x" + $unpaired_colour[1:], target + " and polymer")
    cmd.scene("motion", "store", view=0)
    cmd.scene("structure", "recall", animate=0)
    cmd.zoom(f"{unbent} or {target}", buffer=3, complete=1)

show_motion(packed_motion, *superposed_objects)
python end
""")

_CHIMERAX_SCRIPT = Template("""\
# $title
# Open with: chimerax FILE.cxc
# The commands "by_structure" and "by_distance" switch the colours.
$opening
alias by_structure $by_structure
alias by_distance $by_distance
by_structure
set bgColor white
view
""")

_CHIMERAX_MOTION = Template("""\
# The command "by_body" gives each rigid body a colour. The mobile is already bent onto the target.
# Each further body has turned about its arrow, anticlockwise as seen from the tip.
alias by_body $by_body
$shapes
""")

_PLAIN_RESIDUE_ID = re.compile(r"-?[0-9]+[A-Za-z]?")


def pymol_script(alignment: AlignmentView) -> str:
    """Render a PyMOL script that shows an alignment, with both structures' coordinates in it."""
    structures = {
        role: {
            "cif": selected_chains_cif(alignment, role),
            "paired": [
                (*residue, band) for residue, band in _residue_bands(alignment, role).items()
            ],
            "colour": palette.STRUCTURE_COLOURS[role],
            "pale": palette.PALE_COLOURS[role],
        }
        for role in ROLES
    }
    script = _PYMOL_SCRIPT.substitute(
        title=_title(alignment),
        packed=_packed(structures),
        band_colours=json.dumps(palette.BAND_COLOURS),
        unpaired_colour=json.dumps(palette.UNPAIRED_COLOUR),
    )
    return script + _pymol_motion(alignment)


def axis_arrows(alignment: AlignmentView) -> list[Arrow]:
    """List an arrow along the screw axis of each rigid body but the first, in the body's colour."""
    paired = alignment.target.coords[alignment.pairs[:, 1]]
    return [
        axis_arrow(motion, paired, palette.group_colour(body))
        for body, motion in enumerate(alignment.motions[1:], start=1)
    ]


def _pymol_motion(alignment: AlignmentView) -> str:
    """Render the part of a PyMOL script that shows the bodies' motions, or "" for one body."""
    if not (arrows := axis_arrows(alignment)):
        return ""
    motion = {
        "cif": structure_text(unbent(alignment), "cif", selected_only=True),
        "colours": [(*residue, colour) for residue, colour in _body_colours(alignment).items()],
        "arrows": [(*_arrow_points(arrow), arrow.label, arrow.colour) for arrow in arrows],
    }
    return _PYMOL_MOTION.substitute(
        packed=_packed(motion),
        shaft_radius=_SHAFT_RADIUS,
        head_radius=_HEAD_RADIUS,
        unpaired_colour=json.dumps(palette.UNPAIRED_COLOUR),
    )


def _packed(data: object) -> str:
    return base64.b64encode(zlib.compress(json.dumps(data).encode(), zlib.Z_BEST_SPEED)).decode()


def _arrow_points(arrow: Arrow) -> list[list[float]]:
    """Return the positions of an arrow's tail, of the base of its head, and of its tip."""
    shaft = arrow.head - arrow.tail
    neck = arrow.head - shaft * _HEAD_LENGTH / np.linalg.norm(shaft)
    return [point.tolist() for point in (arrow.tail, neck, arrow.head)]


def _body_colours(alignment: AlignmentView) -> dict[_Residue, str]:
    """Map each selected residue of the mobile structure to the colour of its rigid body."""
    residues = zip(alignment.mobile.chain_ids, alignment.mobile.residue_ids, strict=True)
    colours = map(palette.group_colour, body_of_residue(alignment).tolist())
    return dict(zip(residues, colours, strict=True))


def chimerax_coordinate_files(script: FilePath) -> dict[str, Path]:
    """Return the paths of the two mmCIF files that go beside a ChimeraX script, by role."""
    path = Path(script)
    return {role: path.parent / f"{_percent_encode(path.stem)}_{role}.cif" for role in ROLES}


def write_chimerax_script(alignment: AlignmentView, path: FilePath) -> None:
    """Write a ChimeraX script that shows an alignment, and the two mmCIF files that it opens."""
    opening, by_structure, by_distance, motion = [], [], [], ""
    for role, cif_file in chimerax_coordinate_files(path).items():
        chains = superposed(alignment, role).selected_chains()
        ids = _chimerax_chain_ids(
            tuple(dict.fromkeys([*getattr(alignment, role).chains, *chains.chain]))
        )
        chains = replace(chains, chain=np.array([ids[chain] for chain in chains.chain], object))
        write_models([chains], cif_file, several=False)
        model = f'##name="{role}"'
        bands = {
            (ids[chain], residue): band
            for (chain, residue), band in _residue_bands(alignment, role).items()
        }
        range_ends = _numbers_with_insertions(chains)
        opening += [
            f"# Chain {_percent_encode(chain_label(old))} of the {role} is chain {new} here."
            for old, new in ids.items()
            if old != new
        ]
        opening.append(f"open ./{cif_file.name} name {role}")
        by_structure.append(f"color {model} {_rgb(palette.PALE_COLOURS[role])}")
        by_distance.append(f"color {model} {_rgb(palette.UNPAIRED_COLOUR)}")
        if paired := _chimerax_specifier(bands, range_ends):
            opening.append(f"name {role}_paired {model} & {paired}")
            by_structure.append(f"color {role}_paired {_rgb(palette.STRUCTURE_COLOURS[role])}")
        for band, colour in enumerate(palette.BAND_COLOURS):
            in_band = [residue for residue in bands if bands[residue] == band]
            if members := _chimerax_specifier(in_band, range_ends):
                by_distance.append(f"color {model} & {members} {_rgb(colour)}")
        if role == "mobile":
            motion = _chimerax_motion(alignment, ids, range_ends)
    script = _CHIMERAX_SCRIPT.substitute(
        title=_title(alignment),
        opening="\n".join(opening),
        by_structure="; ".join(by_structure),
        by_distance="; ".join(by_distance),
    )
    write_text(path, script + motion)


def _chimerax_motion(
    alignment: AlignmentView, chain_ids: dict[str, str], range_ends: set[_Residue]
) -> str:
    """Render the part of a ChimeraX script that shows the bodies' axes, or "" for one body."""
    if not (arrows := axis_arrows(alignment)):
        return ""
    residues_of = defaultdict(list)
    for (chain, residue), colour in _body_colours(alignment).items():
        residues_of[colour].append((chain_ids[chain], residue))
    by_body = [f'color ##name="{role}" {_rgb(palette.UNPAIRED_COLOUR)}' for role in ROLES]
    for colour, residues in residues_of.items():
        if members := _chimerax_specifier(residues, range_ends):
            by_body.append(f'color ##name="mobile" & {members} {_rgb(colour)}')
    shapes = []
    for body, arrow in enumerate(arrows, start=2):
        tail, neck, tip = (vector_text(point, 3) for point in _arrow_points(arrow))
        look = f"color {_rgb(arrow.colour)} name axis_{body}"
        shapes += [
            f"# Body {body}: {arrow.label}",
            f"shape cylinder fromPoint {tail} toPoint {neck} radius {_SHAFT_RADIUS} {look}",
            f"shape cone fromPoint {neck} toPoint {tip} radius {_HEAD_RADIUS} {look}",
        ]
    return _CHIMERAX_MOTION.substitute(by_body="; ".join(by_body), shapes="\n".join(shapes))


def _residue_bands(alignment: AlignmentView, role: str) -> dict[_Residue, int]:
    """Map each paired residue of one structure to the colour band of its distance.

    A residue with several paired atoms gets that of the farthest.
    """
    structure = getattr(alignment, role)
    bands: dict[_Residue, int] = {}
    indices = alignment.pairs[:, ROLES.index(role)].tolist()
    for index, distance in sorted(zip(indices, alignment.distances.tolist(), strict=True)):
        residue = (structure.chain_ids[index], structure.residue_ids[index])
        bands[residue] = max(bands.get(residue, 0), palette.distance_band(distance))
    return bands


def _title(alignment: AlignmentView) -> str:
    mobile = _percent_encode(alignment.mobile.name, keep="/")
    target = _percent_encode(alignment.target.name, keep="/")
    result = f"{alignment.n_aligned} pairs, RMSD {alignment.rmsd:.2f} A"
    return f"{mobile} on {target}, by lovoalign-dfo: {result}"


def _percent_encode(text: str, keep: str = "") -> str:
    """Percent-encode all but letters, digits, `_.-` and the characters of `keep`.

    In a viewer's script, a semicolon ends even a comment.
    """
    return re.sub(
        rf"[^\w.{keep}-]",
        lambda match: "".join(f"%{byte:02X}" for byte in os.fsencode(match.group())),
        text,
    )


def _chimerax_chain_ids(chains: tuple[str, ...]) -> dict[str, str]:
    """Map chain ids to ones that ChimeraX accepts, replacing any that are not alphanumeric.

    ChimeraX would rename a blank chain by its `label_asym_id`, and punctuation is its syntax.
    """
    every_id = (
        "".join(letters)
        for length in itertools.count(1)
        for letters in itertools.product(ascii_uppercase, repeat=length)
    )
    taken = {chain.upper() for chain in chains}  # It ignores case unless both cases occur.
    free = (name for name in every_id if name not in taken)
    return {each: each if each.isascii() and each.isalnum() else next(free) for each in chains}


def _numbers_with_insertions(model: FullModel) -> set[_Residue]:
    """Return the (chain, number) of each residue of a model that has an insertion code.

    A range must end at these, since ChimeraX's `:100-101` takes in 100A, selected or not.
    """
    residues = zip(model.chain, model.atoms.atom_residues(), strict=True)
    return {(chain, str(residue.number)) for chain, residue in residues if residue.insertion}


def _chimerax_specifier(residues: Iterable[_Residue], range_ends: set[_Residue]) -> str:
    """Format residues as a ChimeraX selection, such as `/A:1-3,5/B:7`.

    An id with a letter or a minus stands alone. One whose insertion code is no letter cannot be
    spelled, and so is drawn as unpaired.
    """

    def continues(last: _Residue, new: _Residue) -> bool:
        chain, number = last
        return number.isdigit() and last not in range_ends and new == (chain, str(int(number) + 1))

    by_chain = defaultdict(list)
    spelled = [residue for residue in residues if _PLAIN_RESIDUE_ID.fullmatch(residue[1])]
    for (chain, first), (_, last) in run_ends(spelled, continues):
        by_chain[chain].append(first if first == last else f"{first}-{last}")
    return "".join(f"/{chain}:{','.join(ranges)}" for chain, ranges in by_chain.items())


def _rgb(colour: str) -> str:
    return "rgb({},{},{})".format(*bytes.fromhex(colour[1:]))
