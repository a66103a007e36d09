"""One offline page of a search's hits. Choosing a row shows the page of that alignment."""

import base64
import gzip
from collections.abc import Sequence
from string import Template

from lovoalign_dfo.report.html.pair_page import html_page, html_text, read_asset
from lovoalign_dfo.searching.result import Hit, QueryResult

_COLUMNS = (
    "Target", "E-value", "TM-score by query", "TM-score by target", "RMSD (Å)", "Aligned",
    "Identity", "Length", "Part of the query",
)  # fmt: skip


def hits_page(title: str, results: Sequence[QueryResult]) -> str:
    library = read_asset("3dmol/3Dmol-min.js")
    return Template(read_asset("hits.html")).substitute(
        title=html_text(title),
        style=read_asset("page.css"),
        header="".join(f"<th>{name}</th>" for name in _COLUMNS),
        queries="\n".join(_query_rows(result, library) for result in results),
        library=library,
        script=read_asset("hits.js"),
    )


def _query_rows(result: QueryResult, library: str) -> str:
    title = f"{html_text(result.query)} <small>{html_text(result.remark)}</small>"
    heading = f'<tr><th scope="rowgroup" colspan="{len(_COLUMNS)}">{title}</th></tr>'
    rows = "\n".join(_hit_row(hit, library) for hit in result.hits)
    return f"<tbody>{heading}{rows}</tbody>"


def _hit_row(hit: Hit, library: str) -> str:
    alignment = hit.alignment
    # A bar shows the shared part of the query, in percent of its length.
    start = 100 * (hit._extent[0].start if hit._extent else 0) / alignment.length_mobile
    width = 100 * hit.query_coverage
    cells = (
        f'<button type="button">{html_text(hit.target)}</button>',
        f"{hit.e_value:.2g}",
        f"{alignment.tm_score_mobile:.3f}",
        f"{alignment.tm_score_target:.3f}",
        f"{alignment.rmsd:.2f}",
        alignment.n_aligned,
        f"{alignment.sequence_identity:.0%}",
        alignment.length_target,
        f'<div class="part"><i style="margin-left:{start:.0f}%;width:{width:.0f}%"></i></div>',
    )
    # The viewer's library is most of each page, so it is kept once and a NUL holds its place.
    page = html_page(alignment).replace(library, "\0")
    packed = base64.b64encode(gzip.compress(page.encode(), compresslevel=6, mtime=0)).decode()
    markup = "".join(f"<td>{cell}</td>" for cell in cells)
    return f'<tr data-page="{packed}">{markup}</tr>'
