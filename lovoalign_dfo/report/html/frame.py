"""What every page has: its head, the 3D view with its controls, the scripts and the packed data."""

import base64
import json
import zlib
from collections.abc import Sequence
from functools import cache
from html import escape
from importlib.resources import files
from string import Template
from typing import Any, NamedTuple

from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.report import palette
from lovoalign_dfo.report.columns import TextTable
from lovoalign_dfo.version import __version__

Data = dict[str, Any]
"""What a page's scripts read, in JSON's types."""

_SHARED_SCRIPTS = ("common.js", "viewer.js", "stage.js")
_COMPRESSION_LEVEL = 1  # of zlib's 9
_PALETTE = {
    **palette.STRUCTURE_COLOURS,
    "unpaired": palette.UNPAIRED_COLOUR,
    "highlight": palette.HIGHLIGHT_COLOUR,
    "limits": palette.BAND_LIMITS,
    "bands": palette.BAND_COLOURS,
    "groups": palette.GROUP_COLOURS,
}


class Slots(NamedTuple):
    """The markup that a page of two structures has beside its 3D view, and below its plot."""

    facts: str
    details: str

    def beside(self) -> str:
        """Return the HTML of the scores and other facts that stand beside a page's 3D view."""
        return f'<div id="facts">{self.facts}</div>'

    def below(self) -> str:
        """Return the HTML below a page's 3D view: the distance plot, and then the details."""
        return f'{read_asset("plot.html")}<div id="details">{self.details}</div>'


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
        script="\n".join(map(read_asset, (*_SHARED_SCRIPTS, *scripts))),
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


def table_section(table: TextTable) -> str:
    """Render a small table with its title as an HTML section."""
    rows = [_table_row("th", table.header), *(_table_row("td", row) for row in table.rows)]
    return f'<section><h2>{table.title}</h2><table class="found">{"".join(rows)}</table></section>'


def _table_row(tag: str, texts: tuple[str, ...]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html_text(text)}</{tag}>" for text in texts) + "</tr>"
