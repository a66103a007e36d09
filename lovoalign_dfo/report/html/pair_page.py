"""One page that works offline: the structures in 3D, the scores, distances and sequences."""

import json
from html import escape
from importlib.resources import files
from pathlib import PurePath
from string import Template

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.report import summary
from lovoalign_dfo.report.alignment_blocks import Row, sections
from lovoalign_dfo.report.html.scene import scene_data
from lovoalign_dfo.report.palette import distance_band
from lovoalign_dfo.report.text import transform_lines
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.version import __version__

# Inside a script element only these could end it or begin a comment.
_SCRIPT_ESCAPES = {ord(character): f"\\u{ord(character):04x}" for character in "<>&"}


def html_page(alignment: Alignment) -> str:
    mobile, target = (PurePath(side.name).name for side in (alignment.mobile, alignment.target))
    return Template(read_asset("page.html")).substitute(
        title=html_text(f"{mobile} on {target}"),
        mobile=_input_markup(alignment.mobile),
        target=_input_markup(alignment.target),
        figures="\n".join(map(_statistic_row, summary.statistics(alignment))),
        tables="\n".join(map(table_section, summary.tables(alignment))),
        sequences=_sequence_blocks(alignment),
        transform=escape("\n".join(transform_lines(alignment))),
        method=html_text(summary.describe_method(alignment)),
        scene=script_json(scene_data(alignment)),
        **viewer_fields("plot.js", "page.js"),
    )


def viewer_fields(*scripts: str) -> dict[str, str]:
    """What the template of any page with a 3D view is filled with, given its own scripts."""
    return {
        "version": __version__,
        "style": read_asset("page.css"),
        "script": "\n".join(map(read_asset, ("legend.js", "molecules.js", *scripts))),
        "library": read_asset("3dmol/3Dmol-min.js"),
        "library_licence": escape(read_asset("3dmol/LICENSE")),
    }


def script_json(data: object) -> str:
    """JSON that is safe to put in a script element."""
    return json.dumps(data, separators=(",", ":")).translate(_SCRIPT_ESCAPES)


def notebook_view(alignment: Alignment) -> str:
    """The page in an iframe, so that neither it nor the notebook disturbs the other."""
    page = escape(html_page(alignment))
    return (
        '<iframe title="Structural alignment" sandbox="allow-scripts" '
        f'style="width:100%;height:900px;border:0" srcdoc="{page}"></iframe>'
    )


def read_asset(name: str) -> str:
    return (files(__package__) / "assets" / name).read_text(encoding="utf-8")


def html_text(text: str) -> str:
    """Users' text, made safe to put between tags."""
    return escape(one_line(text))


def _input_markup(structure: Structure) -> str:
    notes = summary.describe_selection(structure), summary.describe_left_out(structure)
    small_print = "".join(f"<small>{html_text(note)}</small>" for note in notes if note)
    return f'<span class="name">{html_text(structure.name)}</span>{small_print}'


def _statistic_row(statistic: summary.Statistic) -> str:
    name, value, meaning = map(html_text, statistic)
    return f'<tr><th scope="row">{name}</th><td><b>{value}</b></td><td>{meaning}</td></tr>'


def table_section(table: summary.Table) -> str:
    rows = [_table_row("th", table.header), *(_table_row("td", row) for row in table.rows)]
    return f'<section><h2>{table.title}</h2><table class="found">{"".join(rows)}</table></section>'


def _table_row(tag: str, texts: tuple[str, ...]) -> str:
    return "<tr>" + "".join(f"<{tag}>{html_text(text)}</{tag}>" for text in texts) + "</tr>"


def _sequence_blocks(alignment: Alignment) -> str:
    markup = []
    for title, blocks in sections(alignment):
        if title:
            markup.append(f"<h3>{html_text(title)}</h3>")
        for mobile, target, distances in blocks:
            bands = ["unpaired" if d is None else f"band{distance_band(d)}" for d in distances]
            rows = _sequence_row("mobile", mobile, bands) + _sequence_row("target", target, bands)
            markup.append(f'<div class="block">{rows}</div>')
    return "\n".join(markup)


def _sequence_row(role: str, row: Row, bands: list[str]) -> str:
    letters = "".join(
        '<span class="unpaired">-</span>'
        if index == GAP
        else f'<span class="{band}" data-index="{index}">{html_text(letter)}</span>'
        for index, letter, band in zip(row.indices, row.letters, bands, strict=True)
    )
    return (
        f'<div data-role="{role}"><small class="first">{html_text(row.first)}</small>'
        f"{letters}<small>{html_text(row.last)}</small></div>"
    )
