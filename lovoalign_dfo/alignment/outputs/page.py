"""The page of one alignment: the structures in 3D, the scores, distances and sequences."""

import re
from functools import partial
from html import escape

import numpy as np

from lovoalign_dfo.alignment.columns import GAP, mapped_parts
from lovoalign_dfo.alignment.outputs import exchange
from lovoalign_dfo.alignment.outputs import text as summary
from lovoalign_dfo.alignment.outputs.exchange import selected_chains_cif
from lovoalign_dfo.alignment.outputs.text import SequenceRow, sections, transform_lines
from lovoalign_dfo.alignment.outputs.viewer_scripts import axis_arrows
from lovoalign_dfo.alignment.view import (
    ROLES,
    AlignmentView,
    body_of_residue,
    hinges,
    moved_coords,
    superposed,
    unbent,
)
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import (
    Data,
    Part,
    Slots,
    figures_table,
    framed_page,
    html_text,
    short_names,
    table_section,
)
from lovoalign_dfo.report.html.scene import drawing, principal_axes_view
from lovoalign_dfo.structure.selection_syntax import chain_name
from lovoalign_dfo.structure.structure import Structure

ALIGNMENT_SCRIPTS = ("pair.js", "alignment.js")
_NO_GROUP = -1
_MIN_POINTS_FOR_AXES = 3
_BLOCK_WIDTH = 30  # columns of the sequence alignment, which fit a phone
_BENT = "bent onto the target body by body"


def html_page(alignment: AlignmentView) -> str:
    """Render an alignment as an offline HTML page with a 3D view."""
    coords = {"mobile": moved_coords(alignment), "target": alignment.target.coords}
    paired = coords["target"][alignment.pairs[:, 1]]
    has_axes = len(paired) >= _MIN_POINTS_FOR_AXES
    view = principal_axes_view(paired if has_axes else np.concatenate([*coords.values()]))
    data = pairing_data(alignment)
    short = short_names(getattr(alignment, role).name for role in ROLES)
    names = short[alignment.mobile.name], short[alignment.target.name]
    for role, label in zip(ROLES, ("Mobile, superposed", "Target"), strict=True):
        structure = getattr(alignment, role)
        model = superposed(alignment, role).selected_model()
        cif = partial(selected_chains_cif, alignment, role)
        warning = _BENT if role == "mobile" and len(alignment.bodies) > 1 else ""
        file = saving.chains_file(label, role, structure, model, cif, warning)
        data[role] = drawing(structure, coords[role], model, view) | {"noun": role, "file": file}
    if arrows := axis_arrows(alignment):
        model = unbent(alignment).selected_model()
        whole = alignment.transform.apply(alignment.mobile.coords)
        data["unbent"] = drawing(alignment.mobile, whole, model, view)
        data["axes"] = [arrow.seen_in(view) for arrow in arrows]
    slots = alignment_slots(alignment, ROLES, names)
    return framed_page(
        " on ".join(names),
        data | {"subject": _stem(alignment)},
        ALIGNMENT_SCRIPTS,
        beside=slots.beside(),
        below=slots.below(),
        footer=f"Method: {summary.describe_method(alignment)}.",
    )


def notebook_view(alignment: AlignmentView) -> str:
    """Render an alignment's page in an iframe, for a notebook to show without disturbing it."""
    page = escape(html_page(alignment))
    return (
        '<iframe title="Structural alignment" sandbox="allow-scripts allow-downloads" '
        f'style="width:100%;height:900px;border:0" srcdoc="{page}"></iframe>'
    )


def pairing_data(alignment: AlignmentView) -> Data:
    """Return the pairs, distances, colour groups and FASTA file that a page's scripts need."""
    fasta = exchange.fasta_alignment(alignment)
    for name in alignment.mobile.name, alignment.target.name:
        fasta = fasta.replace(f">{name} ", f">{saving.saved_path(name)} ")
    return {
        "pairs": alignment.pairs.tolist(),
        "distances": alignment.distances.round(3).tolist(),
        "groups": _colour_groups(alignment),
        "files": [saving.saved_file("Alignment", "FASTA", f"{_stem(alignment)}.fasta", fasta)],
    }


def _stem(alignment: AlignmentView) -> str:
    """Join the two structures' names into the start of a file name."""
    stems = (saving.file_stem(getattr(alignment, role).name) for role in ROLES)
    return saving.file_stem("_".join(stems))


def alignment_slots(
    alignment: AlignmentView, nouns: tuple[str, str], names: tuple[str, str] | None = None
) -> Slots:
    """Render an alignment's scores, sequences, tables and motion as the HTML around a 3D view.

    `nouns` are what the page calls the mobile and the target, and `names` stand for their own.
    """

    def worded(text: str) -> str:
        return re.sub(r"\bmobile\b", nouns[0], text).replace("Mobile", nouns[0].capitalize())

    both = alignment.mobile, alignment.target
    facts = "".join(map(input_markup, ROLES, nouns, both, names or (None, None)))
    if len(alignment.bodies) > 1:
        facts += f"<p>The {nouns[0]} structure is drawn and saved <b>{_BENT}</b>.</p>"
    figures = ((name, value, worded(text)) for name, value, text in summary.statistics(alignment))
    parts = _parts_by_table(alignment)
    tables = (
        table_section(
            each._replace(header=tuple(map(worded, each.header))), parts.get(each.title, ())
        )
        for each in summary.tables(alignment)
    )
    transform = escape(worded("\n".join(transform_lines(alignment))))
    return Slots(
        facts=facts + figures_table(figures),
        details="<section><header><h2>Sequence alignment</h2>"
        f"<small>{nouns[0]} above {nouns[1]}, shaded by distance</small></header>"
        f'<div id="sequences">{_sequence_blocks(alignment)}</div></section>'
        f"{''.join(tables)}<section><h2>Transform</h2><pre>{transform}</pre></section>",
    )


def input_markup(role: str, noun: str, structure: Structure, name: str | None = None) -> str:
    """Render a structure's name, or `name`, and which of its chains were used, as HTML."""
    notes = summary.describe_selection(structure), summary.describe_left_out(structure)
    small_print = "".join(f"<small>{html_text(note)}</small>" for note in notes if note)
    shown = html_text(name or saving.saved_path(structure.name))
    return (
        f'<div class="input {role}"><b>{noun.capitalize()}</b>'
        f'<div><span class="name">{shown}</span>{small_print}</div></div>'
    )


def _parts_by_table(alignment: AlignmentView) -> dict[str, list[Part]]:
    """Return the mobile residues that each row of an alignment's tables selects, by title."""
    bodies = [Part(f"body {k}", body.ranges) for k, body in enumerate(alignment.bodies, start=1)]
    parts = {
        summary.BODY_TABLE: bodies,
        summary.MOTION_TABLE: bodies[1:],
        summary.HINGE_TABLE: [Part("hinge", [(k, k + 1)]) for k, *_ in hinges(alignment)],
    }
    if alignment.chain_mapping:
        mapped = mapped_parts(alignment.pairs, alignment.mobile, alignment.target)
        parts[summary.CHAIN_TABLE] = [
            Part(name, [(int(part.mobile.start), int(part.mobile.stop))])
            for name, part in zip(_chain_pair_names(alignment), mapped, strict=False)
        ]
    return parts


def _chain_pair_names(alignment: AlignmentView) -> list[str]:
    pairs = alignment.chain_mapping
    return [f"{chain_name(pair.mobile)} on {chain_name(pair.target)}" for pair in pairs]


def _sequence_blocks(alignment: AlignmentView) -> str:
    markup = []
    for title, blocks in sections(alignment, _BLOCK_WIDTH):
        if title:
            markup.append(f"<h3>{html_text(title)}</h3>")
        for mobile, target, _ in blocks:
            rows = _sequence_row("mobile", mobile) + _sequence_row("target", target)
            markup.append(f'<div class="block">{rows}</div>')
    return "\n".join(markup)


def _sequence_row(role: str, row: SequenceRow) -> str:
    """Render one row of a block of the sequence alignment as HTML, with its residue numbers."""
    start = next((index for index in row.indices if index != GAP), 0)
    return (
        f'<div data-role="{role}"><small class="first">{html_text(row.first)}</small>'
        f'<span data-start="{start}">{html_text(row.letters)}</span>'
        f"<small>{html_text(row.last)}</small></div>"
    )


def _colour_groups(alignment: AlignmentView) -> Data | None:
    """Assign each residue to its rigid body or mapped pair of chains, for a page's colours.

    Return None unless the alignment has several of either.
    """
    if len(alignment.bodies) > 1:
        return {
            "title": "Body",
            "names": [f"body {number + 1}" for number in range(len(alignment.bodies))],
            "mobile": body_of_residue(alignment).tolist(),
            "target": [_NO_GROUP] * alignment.length_target,
        }
    if len(alignment.chain_mapping) > 1:
        parts = mapped_parts(alignment.pairs, alignment.mobile, alignment.target)
        return {
            "title": "Chain",
            "names": _chain_pair_names(alignment),
            "mobile": _chain_groups(alignment.mobile, [part.mobile for part in parts]),
            "target": _chain_groups(alignment.target, [part.target for part in parts]),
        }
    return None


def _chain_groups(structure: Structure, mapped: list[range]) -> list[int]:
    group_of = {index: group for group, part in enumerate(mapped) for index in part}
    return [group_of.get(index, _NO_GROUP) for index in range(len(structure))]
