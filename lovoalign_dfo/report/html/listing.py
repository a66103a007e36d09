"""A page with a sortable list, whose chosen row is shown in 3D."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from lovoalign_dfo.report.html.frame import Data, Slots, framed_page, html_text, read_asset

_MAX_SCENE_BYTES = 20_000_000  # of all rows together; those further down are only listed

PackedScene = Callable[[], str]
"""Returns the encoded data of a 3D scene. It is called only if the page has room for that."""


class Heading(NamedTuple):
    """The heading of a sortable column."""

    title: str
    lower_is_better: bool
    is_sorted: bool = False
    meaning: str = ""
    """Shown when the mouse rests on it."""


class Cell(NamedTuple):
    """One cell of a sortable list."""

    markup: str
    value: object
    """What it is sorted by; None goes last."""


class ListedRow(NamedTuple):
    """One row of the list, with the scene that is shown when it is chosen."""

    name: str
    cells: Sequence[Cell]
    scene: PackedScene


class RowGroup(NamedTuple):
    """Rows that are all shown on the same structure, such as the hits of one query."""

    heading: str
    """Markup, or empty for none."""
    rows: Iterable[ListedRow]
    scene: PackedScene
    """What its rows' scenes have in common: the structure that stays in place."""


def list_page(
    title: str,
    columns: Sequence[Heading],
    groups: Iterable[RowGroup],
    table_file: Data,
    scripts: Sequence[str],
    footer: str,
) -> str:
    """Build an HTML page with a sortable table, whose chosen row is shown in 3D.

    The first of `columns` is that of the rows' names. Once the 3D scenes fill 20 MB, further rows
    are only listed.
    """
    room = _MAX_SCENE_BYTES
    markup = [f"<thead><tr>{''.join(map(_heading, columns))}</tr></thead>"]
    for group in groups:
        shared = group.scene() if room > 0 else ""
        markup.append(f'<tbody data-scene="{shared}">')
        if group.heading:
            span = f'scope="rowgroup" colspan="{len(columns)}"'
            markup.append(f"<tr><th {span}>{group.heading}</th></tr>")
        for row in group.rows:
            scene = row.scene() if room > 0 else ""
            room -= len(scene)
            markup.append(f'<tr class="row" data-scene="{scene}">{_cells(row)}</tr>')
        markup.append("</tbody>")
        room -= len(shared)  # Last, so that the first row is drawn however large this is.
    empty = Slots("", "")
    return framed_page(
        title,
        {"table": table_file},
        ("list.js", *scripts),
        above=read_asset("list.html").replace("$rows", "\n".join(markup)),
        beside=empty.beside(),
        below=empty.below(),
        footer=footer,
    )


def _heading(column: Heading) -> str:
    order = "ascending" if column.lower_is_better else "descending"
    state = f' aria-sort="{order}"' if column.is_sorted else ""
    button = f'<button type="button" title="{html_text(column.meaning)}">{html_text(column.title)}'
    return f'<th data-order="{order}"{state}>{button}</button></th>'


def _cells(row: ListedRow) -> str:
    name = f'<td><button type="button" tabindex="-1">{html_text(row.name)}</button></td>'
    return name + "".join(
        f'<td data-value="{"" if value is None else html_text(str(value))}">{markup}</td>'
        for markup, value in row.cells
    )
