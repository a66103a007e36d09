"""The page of one alignment: the structures in 3D, the scores, distances and sequences."""

from functools import partial
from html import escape
from pathlib import PurePath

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
    moved_coords,
    superposed,
    unbent,
)
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import (
    Data,
    Slots,
    framed_page,
    html_text,
    table_section,
)
from lovoalign_dfo.report.html.scene import drawing, principal_axes_view
from lovoalign_dfo.structure.selection_syntax import chain_name
from lovoalign_dfo.structure.structure import Structure

ALIGNMENT_SCRIPTS = ("plot.js", "pair.js", "alignment.js")
_NO_GROUP = -1
_MIN_POINTS_FOR_AXES = 3


def html_page(alignment: AlignmentView) -> str:
    """Render an alignment as an offline HTML page with a 3D view."""
    coords = {"mobile": moved_coords(alignment), "target": alignment.target.coords}
    paired = coords["target"][alignment.pairs[:, 1]]
    has_axes = len(paired) >= _MIN_POINTS_FOR_AXES
    view = principal_axes_view(paired if has_axes else np.concatenate([*coords.values()]))
    data = pairing_data(alignment)
    for role, label in zip(ROLES, ("Mobile, superposed", "Target"), strict=True):
        structure = getattr(alignment, role)
        model = superposed(alignment, role).selected_model()
        cif = partial(selected_chains_cif, alignment, role)
        file = saving.chains_file(label, role, structure, model, cif)
        data[role] = drawing(structure, coords[role], model, view) | {"noun": role, "file": file}
    if arrows := axis_arrows(alignment):
        model = unbent(alignment).selected_model()
        whole = alignment.transform.apply(alignment.mobile.coords)
        data["unbent"] = drawing(alignment.mobile, whole, model, view)
        data["axes"] = [arrow.seen_in(view) for arrow in arrows]
    slots = alignment_slots(alignment, ROLES)
    return framed_page(
        " on ".join(PurePath(getattr(alignment, role).name).name for role in ROLES),
        data,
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
    return {
        "pairs": alignment.pairs.tolist(),
        "distances": alignment.distances.round(3).tolist(),
        "groups": _colour_groups(alignment),
        "files": [saving.saved_file("Alignment", "FASTA", "alignment.fasta", fasta)],
    }


def alignment_slots(alignment: AlignmentView, nouns: tuple[str, str]) -> Slots:
    """Render an alignment's scores, tables, sequences and motion as the HTML around a 3D view.

    `nouns` are what the page calls the mobile and the target.
    """
    inputs = (
        input_markup(role, noun, getattr(alignment, role))
        for role, noun in zip(ROLES, nouns, strict=True)
    )
    figures = "\n".join(map(_statistic_row, summary.statistics(alignment)))
    transform = escape("\n".join(transform_lines(alignment)))
    return Slots(
        facts=f'{"".join(inputs)}<table class="figures">{figures}</table>',
        details="".join(map(table_section, summary.tables(alignment)))
        + "<section><header><h2>Sequence alignment</h2>"
        f"<small>{nouns[0]} above {nouns[1]}, shaded by distance</small></header>"
        f'<div id="sequences">{_sequence_blocks(alignment)}</div></section>'
        f"<section><h2>Transform</h2><pre>{transform}</pre></section>",
    )


def input_markup(role: str, noun: str, structure: Structure) -> str:
    """Render a structure's name, and which of its chains were used, as HTML."""
    notes = summary.describe_selection(structure), summary.describe_left_out(structure)
    small_print = "".join(f"<small>{html_text(note)}</small>" for note in notes if note)
    return (
        f'<div class="input {role}"><b>{noun.capitalize()}</b>'
        f'<div><span class="name">{html_text(structure.name)}</span>{small_print}</div></div>'
    )


def _statistic_row(statistic: summary.Statistic) -> str:
    name, value, meaning = map(html_text, statistic)
    return f'<tr><th scope="row">{name}</th><td><b>{value}</b></td><td>{meaning}</td></tr>'


def _sequence_blocks(alignment: AlignmentView) -> str:
    markup = []
    for title, blocks in sections(alignment):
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
    mapping = alignment.chain_mapping
    if len(mapping) > 1:
        parts = mapped_parts(alignment.pairs, alignment.mobile, alignment.target)
        return {
            "title": "Chain",
            "names": [
                f"{chain_name(pair.mobile)} on {chain_name(pair.target)}" for pair in mapping
            ],
            "mobile": _chain_groups(alignment.mobile, [part.mobile for part in parts]),
            "target": _chain_groups(alignment.target, [part.target for part in parts]),
        }
    return None


def _chain_groups(structure: Structure, mapped: list[range]) -> list[int]:
    group_of = {index: group for group, part in enumerate(mapped) for index in part}
    return [group_of.get(index, _NO_GROUP) for index in range(len(structure))]
