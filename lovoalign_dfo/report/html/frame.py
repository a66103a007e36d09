"""What every page has: its head, the 3D view with its controls, the scripts and the packed data."""

import base64
import json
import os
import re
import zlib
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cache
from html import escape
from importlib.resources import files
from itertools import zip_longest
from pathlib import PurePath
from string import Template
from typing import Any, NamedTuple

from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.report import palette
from lovoalign_dfo.report.columns import TextTable
from lovoalign_dfo.version import __version__

Data = dict[str, Any]
"""What a page's scripts read, in JSON's types."""

_SHARED_SCRIPTS = ("common.js", "selection.js", "viewer.js", "plot.js", "stage.js")
_COMPRESSION_LEVEL = 1  # of zlib's 9
_PALETTE = {
    **palette.STRUCTURE_COLOURS,
    "unpaired": palette.UNPAIRED_COLOUR,
    "highlight": palette.HIGHLIGHT_COLOUR,
    "limits": palette.BAND_LIMITS,
    "bands": palette.BAND_COLOURS,
    "mark": palette.MARK_COLOUR,
    "lacking": palette.LACKING_COLOUR,
    "ligands": palette.LIGAND_COLOURS,
    "groups": list(map(palette.group_colour, range(palette.N_GROUP_COLOURS))),
    "distinctGroups": len(palette.GROUP_COLOURS),
}
_FOLDERS = re.compile(rf"^.*[/{re.escape(os.sep)}](?!$| and )", re.DOTALL)


class Part(NamedTuple):
    """What a click on a row of a table selects: some residues along the plot, or else a ligand."""

    label: str
    ranges: Sequence[tuple[int, int]] = ()
    """The (start, stop) indices of the residues."""
    centre: Sequence[float] | None = None
    """That of the ligand, where it is drawn."""
    radius: float = 0.0
    """That of the ligand, in Å."""

    @property
    def attribute(self) -> str:
        """The HTML attribute that makes an element select this part, and show that it is."""
        return f'data-part="{escape(json.dumps(self._asdict()))}"'


class Slots(NamedTuple):
    """The markup that a page of two structures has beside its 3D view, and below it."""

    facts: str
    details: str

    def beside(self) -> str:
        """Return the HTML of the scores and other facts that stand beside a page's 3D view."""
        return f'<div id="facts">{self.facts}</div>'

    def below(self) -> str:
        """Return the HTML of the tables and other details below a page's 3D view and its plot."""
        return f'<div id="details">{self.details}</div>'


def framed_page(
    title: str,
    data: Data,
    scripts: Sequence[str],
    *,
    footer: str,
    above: str = "",
    beside: str = "",
    below: str = "",
) -> str:
    """Build a complete offline HTML page, with a 3D view, its scripts and its data.

    `title` and `footer` are plain text. `above`, `beside` and `below` are markup around the view.
    """
    return Template(read_asset("frame.html")).substitute(
        title=html_text(title),
        style=read_asset("page.css"),
        above=above,
        beside=beside,
        below=below,
        version=__version__,
        footer=html_text(footer),
        library_licence=escape(read_asset("3dmol/LICENSE")),
        data=packed(data),
        library=read_asset("3dmol/3Dmol-min.js"),
        palette=json.dumps(_PALETTE),
        script="\n".join(map(read_asset, dict.fromkeys([*_SHARED_SCRIPTS, *scripts]))),
    )


def packed(data: Data) -> str:
    """Encode data as compressed JSON in base 64, which is safe anywhere in a page."""
    text = json.dumps(data, separators=(",", ":"))
    return base64.b64encode(zlib.compress(text.encode(), _COMPRESSION_LEVEL)).decode()


@cache
def read_asset(name: str) -> str:
    """Return the text of one of the pages' bundled templates, scripts or style sheets."""
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def html_text(text: str) -> str:
    """Escape a user's text so that it is safe between HTML tags, on one line."""
    return escape(one_line(text))


def html_prose(text: str) -> str:
    """Escape one of our own sentences for HTML, and set what it has between backticks as code."""
    return re.sub("`([^`]+)`", r"<code>\1</code>", html_text(text))


def without_folders(name: str) -> str:
    """Drop the folders from a path, or from a phrase such as `runs/first.pdb and 2 more`.

    A page is mailed, so it should not tell where its author keeps files.
    """
    return _FOLDERS.sub("", name)


def short_names(paths: Iterable[str]) -> dict[str, str]:
    """Map each path to its file's name, with only as many folders as tell it from the others."""
    parts = {path: PurePath(path).parts for path in paths}
    ends = Counter(own[k:] for own in set(parts.values()) for k in range(len(own)))

    def shortest(own: tuple[str, ...]) -> tuple[str, ...]:
        return next((own[k:] for k in reversed(range(len(own))) if ends[own[k:]] == 1), own)

    return {path: "/".join(shortest(own)) or path for path, own in parts.items()}


def figures_table(rows: Iterable[Sequence[str]]) -> str:
    """Render rows of a name, a value and its meaning as the HTML table beside a 3D view."""
    lines = (
        f'<tr><th scope="row">{html_text(name)}</th><td><b>{html_text(value)}</b></td>'
        f"<td>{html_prose(meaning)}</td></tr>"
        for name, value, meaning in rows
    )
    return f'<table class="figures">{"".join(lines)}</table>'


def table_section(table: TextTable, parts: Sequence[Part] = (), note: str = "") -> str:
    """Render a small table with its title and any small print as an HTML section.

    Each of `parts` is what its row selects.
    """
    header = "".join(f"<th>{html_text(text)}</th>" for text in table.header)
    rows = (
        table_row(list(map(html_text, texts)), part)
        for texts, part in zip_longest(table.rows, parts[: len(table.rows)])
    )
    return (
        f'<section><h2>{table.title}</h2><table class="found"><tr>{header}</tr>{"".join(rows)}'
        f"</table><small>{html_text(note)}</small></section>"
    )


def table_row(cells: Sequence[str], part: Part | None) -> str:
    """Join the markup of some cells into a table's row, which selects a part if it has one."""
    if part is None:
        return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
    first, *others = cells
    cells = [f'<button type="button">{first}</button>', *others]
    return f"<tr {part.attribute}>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"
