"""Every output by name: the one place where the command line and Python ask for them."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lovoalign_dfo.alignment.outputs import exchange, tmalign, viewer_scripts
from lovoalign_dfo.alignment.outputs.bfactors import checked_bfactor, mobile_with_bfactors
from lovoalign_dfo.alignment.outputs.exchange import json_report, superposed_cif
from lovoalign_dfo.alignment.outputs.text import text_report
from lovoalign_dfo.alignment.view import AlignmentView
from lovoalign_dfo.common.files import FilePath, check_overwrite, write_text
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.writing import write_structure, writer_for
from lovoalign_dfo.report.plan import PLOT_EXTENSIONS, Output, plot_files


class _OutputFormat(NamedTuple):
    render: Callable[[AlignmentView], str] | None
    """None for a picture, or an output of several files."""
    extensions: tuple[str, ...] = ()


def _html_page(alignment: AlignmentView) -> str:
    from lovoalign_dfo.alignment.outputs.page import html_page  # A plain report is spared this.

    return html_page(alignment)


def _transplanted_cif(alignment: AlignmentView) -> str:
    from lovoalign_dfo.alignment.outputs.transplanted import transplanted_cif

    return transplanted_cif(alignment)


_FORMATS = {
    "text": _OutputFormat(text_report, (".txt",)),
    "json": _OutputFormat(json_report, (".json",)),
    "pairs": _OutputFormat(exchange.pair_table, (".tsv",)),
    "fasta": _OutputFormat(exchange.fasta_alignment, (".fasta", ".fa")),
    "transform": _OutputFormat(exchange.transform_matrix),
    "usalign": _OutputFormat(tmalign.usalign_table),
    "tmalign": _OutputFormat(tmalign.tmalign_report),
    "tmalign-matrix": _OutputFormat(tmalign.tmalign_matrix),
    "structure": _OutputFormat(
        superposed_cif, (".pdb", ".ent", ".cif", ".mmcif", ".gz", ".bz2", ".xz")
    ),
    "transplant": _OutputFormat(_transplanted_cif),
    "pymol": _OutputFormat(viewer_scripts.pymol_script, (".pml",)),
    "chimerax": _OutputFormat(None, (".cxc",)),
    "html": _OutputFormat(_html_page, (".html",)),
    "difference-map": _OutputFormat(None, PLOT_EXTENSIONS),
}


def render(alignment: AlignmentView, format: str) -> str:
    """Return an alignment as text in a named format, or raise if no format has that name."""
    renderers = {name: entry.render for name, entry in _FORMATS.items() if entry.render}
    if format == "chimerax":
        raise LovoAlignError("a ChimeraX script comes with coordinate files: write it to a file")
    if format == "difference-map":
        raise LovoAlignError("a difference map is a picture: write it to a file")
    if format not in renderers:
        raise LovoAlignError(f"unknown format {format!r}: use {', '.join(renderers)} or chimerax")
    return renderers[format](alignment)


def write(
    alignment: AlignmentView, path: FilePath, format: str | None, bfactor: str | None = None
) -> None:
    """Write an alignment to a file in a named format, or by default in that of its extension."""
    from lovoalign_dfo.inputs.loader import inputs_at_risk  # A plain report is spared this.

    format = format or _format_from_extension(path)
    bfactor = checked_bfactor(bfactor, "" if format == "structure" else "name it .pdb or .cif")
    files = _files_written(path, format)
    check_overwrite(files, inputs_at_risk(files, [alignment.mobile, alignment.target]))
    if format == "structure":
        write_structure(mobile_with_bfactors(alignment, bfactor), path)
    elif format == "transplant":
        from lovoalign_dfo.alignment.outputs.transplanted import write_transplanted

        write_transplanted(alignment, path)
    elif format == "difference-map":
        from lovoalign_dfo.alignment.outputs.difference_map import write_difference_map

        write_difference_map(alignment, path)
    elif format == "chimerax":
        viewer_scripts.write_chimerax_script(alignment, path)
    else:
        write_text(path, render(alignment, format))


def output(flag: str, path: str | bool | None, format: str) -> Output:
    """Describe one format of an alignment as an output of a command, for its `OutputPlan`."""
    write_to, files = partial(write, format=format), partial(_files_written, format=format)
    return Output(flag, path, _FORMATS[format].render, write_to, files)


def structure_output(flag: str, path: str | None, bfactor: str | None) -> Output:
    """Describe the moved mobile structure, with any result as B-factors, as a command's output."""
    bfactor = checked_bfactor(bfactor, f"add {flag} FILE" if path is None else "")
    return output(flag, path, "structure")._replace(
        render=partial(superposed_cif, bfactor=bfactor),
        write=partial(write, format="structure", bfactor=bfactor),
    )


def _files_written(path: FilePath, format: str) -> list[FilePath]:
    """List the files that writing a format to a path would make, or raise if it cannot."""
    if format in ("structure", "transplant"):
        writer_for(path)
    if format == "difference-map":
        plot_files(os.fspath(path))
    if format == "chimerax":
        return [path, *viewer_scripts.chimerax_coordinate_files(path).values()]
    return [path]


def _format_from_extension(path: FilePath) -> str:
    # The message lists the reports' extensions before the structures'.
    names = sorted(_FORMATS, key=lambda name: name == "structure")
    format_of = {extension: name for name in names for extension in _FORMATS[name].extensions}
    if format := format_of.get(Path(path).suffix.lower()):
        return format
    raise LovoAlignError(
        f"{os.fspath(path)}: give a format, or one of the extensions {' '.join(format_of)}"
    )
