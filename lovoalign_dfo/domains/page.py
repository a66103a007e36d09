"""The page of a collection's domains: a list of its entries, with the chosen one in 3D."""

from functools import partial
from itertools import groupby

import numpy as np

from lovoalign_dfo.common.text import run_ends, safe_stems
from lovoalign_dfo.domains.api import Domains
from lovoalign_dfo.domains.outputs import COLUMNS, DomainRow, DomainTable
from lovoalign_dfo.inputs.loader import with_own_residues
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.report.columns import table_lines
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import (
    Data,
    Part,
    html_text,
    packed,
    table_row,
    without_folders,
)
from lovoalign_dfo.report.html.listing import Cell, Heading, ListedRow, RowGroup, list_page
from lovoalign_dfo.report.html.measures import measure
from lovoalign_dfo.report.html.scene import drawing, principal_axes_view
from lovoalign_dfo.report.palette import UNPAIRED_COLOUR, group_colour
from lovoalign_dfo.structure.all_atoms import MovedStructure, selected_model
from lovoalign_dfo.structure.structure import Structure

_HEADINGS = (
    Heading("Entry", lower_is_better=True),
    Heading("Domains", lower_is_better=False),
    Heading("Length", lower_is_better=False),
    Heading("In domains", lower_is_better=False, meaning="the share of the residues"),
)


def domains_page(table: DomainTable) -> str:
    """Render the domains of a collection's first entries as an offline HTML page."""
    allowance, count = saving.AtomAllowance(), len(table.on_page)
    listed = (
        ListedRow(domains.name, _cells(domains), partial(_scene, domains, rows, allowance))
        for domains, rows in table.on_page
    )
    lines = table_lines(COLUMNS, (row for _, rows in table.on_page for row in rows))
    heading = f"The first {count:,} entries" if count < len(table.job.store) else ""
    return list_page(
        f"{without_folders(table.job.store.origin)}: {table.summary()}",
        _HEADINGS,
        [RowGroup(heading, listed, partial(packed, {}))],
        saving.table_file("Table", "the domains on this page", "domains.tsv", lines),
        ("domains.js",),
        footer="Residues are named by the author's chain ids and numbers.",
    )


def _cells(domains: Domains) -> list[Cell]:
    """Format an entry's row, which ends in a bar that shows its domains along the chain."""
    labels, count = domains.labels, len(domains.ids)
    share = float((labels > 0).mean())
    stretches = "".join(
        f'<i style="flex:{len(list(run))};background:{_colour(label)}"></i>'
        for label, run in groupby(labels.tolist())
    )
    bar = f'<span class="stretches">{stretches}</span> {measure("coverage").text(share)}'
    return [Cell(str(count), count), Cell(str(len(labels)), len(labels)), Cell(bar, f"{share:.6g}")]


def _scene(domains: Domains, rows: list[DomainRow], allowance: saving.AtomAllowance) -> str:
    """Pack what the page needs to draw an entry, to list its domains and to save each of them."""
    structure = allowance(domains.structure)
    view = principal_axes_view(structure.coords)
    return packed(
        {
            "side": drawing(structure, structure.coords, selected_model(structure), view),
            "labels": domains.labels.tolist(),
            "count": len(rows),
            "facts": _facts(domains, rows),
            "details": "",
            "files": [_file(structure.take(domains.labels == row.domain), row) for row in rows],
        }
    )


def _facts(domains: Domains, rows: list[DomainRow]) -> str:
    """Render an entry's name and a table of its domains as HTML."""
    heading = f'<h2 class="name">{html_text(domains.name)}</h2>'
    if not rows:
        return f"{heading}<p>It has no domain.</p>"
    lines = "".join(_domain_row(domains, row) for row in rows)
    header = "<tr><th>Domain</th><th>Selection</th><th>Length</th></tr>"
    return f'{heading}<table class="found">{header}{lines}</table>'


def _domain_row(domains: Domains, row: DomainRow) -> str:
    """Render a domain's row of the table, which selects its residues."""
    residues = np.flatnonzero(domains.labels == row.domain).tolist()
    ends = run_ends(residues, lambda previous, index: index == previous + 1)
    cells = [
        f'<i class="swatch" style="background:{_colour(row.domain)}"></i>{row.domain}',
        f'<span class="name">{html_text(row.selection)}</span>',
        str(row.length),
    ]
    return table_row(cells, Part(f"domain {row.domain}", [(i, j + 1) for i, j in ends]))


def _file(domain: Structure, row: DomainRow) -> Data:
    """Return the data from which a button saves one domain as mmCIF."""
    contents = "all its atoms" if domain._source else f"{saving.aligned_atoms([domain])} only"
    write = partial(structure_text, MovedStructure(with_own_residues(domain)), "cif")
    return saving.cif_file(
        f"Domain {row.domain}", contents, f"{safe_stems([row.id])[0]}.cif", write
    )


def _colour(label: int) -> str:
    return group_colour(label - 1) if label else UNPAIRED_COLOUR
