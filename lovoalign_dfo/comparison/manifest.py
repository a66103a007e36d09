"""Reading a manifest: rows that each name a model, or a collection of them, and a reference."""

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import IO, Any

from lovoalign_dfo.common.delimited import (
    Header,
    Line,
    cell_value,
    find_table,
    heading_of,
    read_lines,
)
from lovoalign_dfo.common.files import is_stream, scratch_file
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import numbered_names, unescaped_cell
from lovoalign_dfo.comparison.assignment import (
    Assignment,
    MotifFiles,
    ReferenceSource,
    Row,
    holds_many,
)
from lovoalign_dfo.comparison.named_rmsds import NamedRmsd, parse_rmsds
from lovoalign_dfo.comparison.options import CompareOptions
from lovoalign_dfo.comparison.result import RECORD_KEYS, named_columns
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.discovery import FilesById, InputFile, some_names, source_of
from lovoalign_dfo.inputs.ids import origin_of
from lovoalign_dfo.inputs.ligand_files import pattern_in
from lovoalign_dfo.inputs.lists import locate
from lovoalign_dfo.inputs.models import load_one
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import NamedFile, NamedObject, find_files, name_files, name_object
from lovoalign_dfo.io.detection import is_path
from lovoalign_dfo.io.notices import Notice

_MODEL_HEADINGS = ("model_path", "model")  # In a table that we wrote, `model` is only an id.
# The columns that stand for a flag, and the arguments of `CompareOptions` for them
_OPTION_OF_HEADING = {
    "fit": "fit",
    "measure": "measure",
    "chain_mapping": "chain_mapping",
    "interface": "interfaces",
    "interfaces": "interfaces",
    "ligand": "ligands",
    "ligands": "ligands",
    "pairing": "pairs",
}
_RMSD_HEADING = re.compile(r"rmsd(s|_.+)?")
_RMSD_SYNTAX = re.compile("[=@~:]")  # tells a column of selections from one of earlier results
_NO_COMMENT = re.compile(r"#(\d+|N/A|[A-Z/0]+[!?])")  # a row's number, or a spreadsheet's error
_NEXT_RMSD = re.compile(r"[\s;,]+(?=[\w.-]+=)")
_NEXT_INTERFACE = re.compile(r"\s*;\s*|(?<![,:\s])\s+(?![,:\s])")

_Record = tuple[str, Mapping[str, Any] | LovoAlignError]
"""A row's place, for messages, and its cells by heading or else what is wrong with it."""


class RowProgress(Progress):
    """A receiver of skipped input that puts the row's place in its manifest before each error."""

    def __init__(self, progress: Progress, origin: str = "") -> None:
        self._progress = progress
        self.origin = origin

    def skip(self, error: LovoAlignError) -> None:
        """Pass on a skipped input's error, with the current row's place if there is one."""
        self._progress.skip(LovoAlignError(f"{self.origin}: {error}") if self.origin else error)

    def note(self, message: str) -> None:
        """Pass a message on to the user."""
        self._progress.note(message)


def read_manifest(rows: Any, options: CompareOptions, run: Run) -> Assignment:
    """Find the models and the reference of each row of a manifest: a file, or mappings.

    A row that cannot be used is reported with its line, and skipped.
    """
    if is_path(rows):
        name = os.fsdecode(rows)
        run.protect([name])
        folder = "" if is_stream(name) else os.path.dirname(name)
        records = _file_records(name, folder)
    else:
        name, folder, records = "the rows given", "", _python_records(rows)
    reader = _RowReader([cells for _, cells in records if isinstance(cells, Mapping)], folder, run)
    found: list[tuple[InputFile | NamedObject, Row]] = []
    with scratch_file() as scratch:
        for number, (origin, cells) in enumerate(records):
            row_run = replace(run, progress=_RowNotes(run, origin))
            with row_run.skipping():
                if isinstance(cells, LovoAlignError):
                    raise cells
                row = reader.row(cells, options, origin)
                found += ((each, row) for each in reader.models(cells, number, row_run, scratch))
    named = iter(name_files([each for each, _ in found if isinstance(each, InputFile)], run))
    inputs: list[NamedFile | NamedObject] = [
        next(named) if isinstance(each, InputFile) else each for each, _ in found
    ]
    return Assignment(name, inputs, _with_own_names([row for _, row in found], run), True)


class _RowNotes(RowProgress):
    """A row's receiver of progress whose notes are summed up with those of the other rows."""

    def __init__(self, run: Run, origin: str) -> None:
        super().__init__(run.progress, origin)
        self._notices = run.notices

    def note(self, message: str) -> None:
        self._notices.add(Notice("passed over", self.origin, message))


def _file_records(path: str, folder: str) -> list[_Record]:
    """Split a manifest's lines into cells by heading. With no header, the first two are paths."""

    def is_known(name: str) -> bool:
        return locate(name, folder) is not None

    def is_header(header: Header) -> bool:
        return "reference" in header and not header.keys().isdisjoint(_MODEL_HEADINGS)

    def is_pair(header: Header) -> bool:
        return sum(map(is_known, list(header.values())[:2])) == 2

    def is_row(line: Line, cells: list[str]) -> bool:
        first = cells[0].strip()
        return not line.looks_like_comment or bool(_NO_COMMENT.fullmatch(first)) or is_known(first)

    lines = read_lines(path)
    # Many programs write the header as a comment.
    bare = [each._replace(text=each.text.lstrip("# ")) for each in lines[:1]]
    if bare and find_table(bare, is_header) and not find_table(lines, is_header):
        lines[:1] = bare
    if table := find_table(lines, is_header):
        names = table.column_names(lines[len(table.titles)])
    elif table := find_table(lines, is_pair):
        names = ["model", "reference", *[""] * (len(table.headings) - 2)]
        table = table._replace(headings=names, body=lines)
    else:
        raise LovoAlignError(f"{path}: has no header with the columns model and reference")
    names = _distinct([name or f"column_{place}" for place, name in enumerate(names, 1)])
    unnamed = [name for name, heading in zip(names, table.headings, strict=True) if not heading]
    records = [
        _record(path, line, names, cells) for line, cells in table.records() if is_row(line, cells)
    ]
    if not records:
        raise LovoAlignError(f"{path}: has no row below its header")
    dictionaries = [cells for _, cells in records if isinstance(cells, dict)]
    for name in unnamed:  # A spreadsheet saves the empty columns that were once formatted.
        if not any(cells[name].strip() for cells in dictionaries):
            for cells in dictionaries:
                del cells[name]
    return records


def _record(path: str, line: Line, names: list[str], cells: list[str]) -> _Record:
    """Give a line's cells their headings. Cells may be missing at the end, but none be over."""
    origin = f"{path}: line {line.number}"
    if any(map(str.strip, cells[len(names) :])):
        cause = f"has {len(cells)} cells for {len(names)} columns"
        return origin, LovoAlignError(f"{cause}; put quotes around one that holds the delimiter")
    return origin, dict(zip(names, cells + [""] * len(names), strict=False))


def _python_records(rows: Any) -> list[_Record]:
    """List a Python caller's rows, which are mappings or a data frame, with their numbers."""
    if hasattr(rows, "columns") and hasattr(rows, "to_dict"):
        rows = rows.to_dict("records")
    if isinstance(rows, Mapping) or not isinstance(rows, Iterable):
        raise LovoAlignError("give the rows as a list of mappings, or the path of a manifest")
    fault = LovoAlignError("is no mapping with the keys model and reference")
    return [
        (f"row {number}", row if isinstance(row, Mapping) else fault)
        for number, row in enumerate(rows, 1)
    ]


class _RowReader:
    """An interpreter of a manifest's rows. Like rows share their reference and options."""

    def __init__(self, rows: list[Mapping[str, Any]], folder: str, run: Run) -> None:
        self._folder, self._run = folder, run
        self._files_by_id = FilesById(folder)
        self._motifs = MotifFiles(run)
        self._references: dict[Any, ReferenceSource] = {}
        self._options: dict[str, CompareOptions] = {}
        self._heading = {name: heading_of(str(name)) for row in rows for name in row}
        headings = set(self._heading.values())
        self._model = next((each for each in _MODEL_HEADINGS if each in headings), "model")
        self._rmsd_columns = {
            name
            for row in rows
            for name, cell in row.items()
            if _RMSD_HEADING.fullmatch(self._heading[name]) and _RMSD_SYNTAX.search(str(cell))
        }
        self._own = {self._model, "reference", "assembly", *_OPTION_OF_HEADING}

    def row(self, cells: Mapping[str, Any], options: CompareOptions, origin: str) -> Row:
        """Return a row's reference, its options, which override `options`, and its other cells."""
        annotations = {
            str(name): _text(cell) if isinstance(cell, str) else cell
            for name, cell in cells.items()
            if self._heading[name] not in self._own and name not in self._rmsd_columns
        }
        options, reference = self._own_options(cells, options), self._reference(cells)
        ligands = (self._ligand_files(cells, f"{side}_ligands") for side in ("model", "reference"))
        return Row(reference, options, annotations, origin, *ligands)

    def _ligand_files(self, cells: Mapping[str, Any], heading: str) -> Any:
        """Return a row's SDF files, or None. Semicolons part its paths, which are resolved."""
        if not is_path(item := self._value(cells, heading)):
            return item
        names = filter(None, map(_text, os.fsdecode(item).split(";")))
        return [locate(name, self._folder) or pattern_in(self._folder, name) for name in names]

    def models(
        self, cells: Mapping[str, Any], number: int, run: Run, scratch: IO[bytes]
    ) -> list[InputFile] | list[NamedObject]:
        """List the files that a row's model stands for, or else the object that it is."""
        item = self._input(cells, self._model)
        if not is_path(item):
            return [name_object(item, number, run)]
        if not (files := find_files([item], run, scratch)[0]) and holds_many(item):
            raise LovoAlignError(f"{item}: holds no structure")
        return files

    def _value(self, cells: Mapping[str, Any], heading: str) -> Any:
        """Return a row's first cell under a heading, or None if that is empty or missing."""
        cell = next((cell for name, cell in cells.items() if self._heading[name] == heading), None)
        return None if _is_empty(cell) else cell

    def _input(self, cells: Mapping[str, Any], heading: str) -> Any:
        """Return a row's model or reference, with a path resolved, or raise if there is none."""
        if (item := self._value(cells, heading)) is None:
            raise LovoAlignError(f"has no {heading}")
        if not is_path(item):
            return item
        name = cell_value(os.fsdecode(item), lambda each: bool(locate(each, self._folder)))
        if not (path := locate(name, self._folder) or self._files_by_id.locate(name)):
            raise LovoAlignError(f"{name}: no such file or folder, given as the {heading}")
        return path

    def _reference(self, cells: Mapping[str, Any]) -> ReferenceSource:
        item, run = self._input(cells, "reference"), self._run.for_targets()
        if holds_many(item):
            raise LovoAlignError(f"{item}: is a folder or an archive; name one reference")
        if (assembly := self._value(cells, "assembly")) is not None:
            assembly = _text(str(assembly)).removesuffix(".0")  # as a data frame has it
            run = replace(run, options=replace(run.options, assembly=assembly))
        key: Any = id(item), assembly
        if is_path(item):
            file = source_of(item)
            key = origin_of(file), file.selection, assembly
            run.protect([file.path])
        label = item if is_path(item) else "reference"
        source = ReferenceSource(label, partial(load_one, item, "reference", run))
        return self._references.setdefault(key, source)

    def _own_options(self, cells: Mapping[str, Any], options: CompareOptions) -> CompareOptions:
        """Return the options with a row's own selections in place of those of the same name."""
        changes: dict[str, Any] = {}
        rmsds: list[NamedRmsd] = []
        for name, cell in cells.items():
            heading = self._heading[name]
            if _is_empty(cell):
                continue
            if name in self._rmsd_columns:
                rmsds += _rmsds_in(str(name).strip()[len("rmsd_") :], cell)
            elif option := _OPTION_OF_HEADING.get(heading):
                changes[option] = _text(cell) if isinstance(cell, str) else cell
        if isinstance(changes.get("interfaces"), str):
            changes["interfaces"] = _NEXT_INTERFACE.split(changes["interfaces"])
        if (key := repr((changes, rmsds))) not in self._options:
            changed = options.changed(**changes)
            by_name = {each.name.lower(): each for each in options.rmsds}
            for each in rmsds:  # A heading in another case keeps the name that the option has.
                name = by_name.get(each.name.lower(), each).name
                by_name[name.lower()] = each._replace(name=name)
            changed.rmsds = tuple(by_name.values())
            self._options[key] = self._motifs.read_into(changed, self._folder)
        return self._options[key]


def _rmsds_in(name: str, cell: Any) -> tuple[NamedRmsd, ...]:
    """Parse the cell of a column `rmsd_NAME`, or with no name that of `rmsd`, which has several."""
    if name:
        return parse_rmsds({name: _text(str(cell))})
    return parse_rmsds(_NEXT_RMSD.split(_text(cell)) if isinstance(cell, str) else cell)


def _is_empty(cell: Any) -> bool:
    """Tell whether a cell is None, blank, or the NaN that a data frame has for a missing value."""
    if isinstance(cell, str):
        return not _text(cell)
    return cell is None or (isinstance(cell, float) and cell != cell)


def _text(cell: str) -> str:
    """Return a cell's text without the spaces around it, or the apostrophe before a formula."""
    return unescaped_cell(cell.strip())


def _distinct(names: list[str]) -> list[str]:
    """Return a list of names in which any repeat is numbered, as `name~2`."""
    taken: dict[str, None] = {}
    for name in names:
        taken[next(each for each in numbered_names(name) if each not in taken)] = None
    return list(taken)


def _with_own_names(rows: list[Row], run: Run) -> list[Row]:
    """Rename the annotations that would hide one of the results, as `input_NAME`, and say so."""
    named = {each.name for row in rows for each in row.options.rmsds}
    given = dict.fromkeys(name for row in rows for name in row.annotations)
    ours = {*RECORD_KEYS, *named_columns(named)}
    for name in (clashing := [name for name in given if name in ours]):
        new = next(each for each in numbered_names(f"input_{name}") if each not in given)
        for row in rows:
            if isinstance(row.annotations, dict) and name in row.annotations:
                row.annotations[new] = row.annotations.pop(name)
    if clashing:
        run.progress.note(
            f"columns that have the name of a result, kept as input_NAME: {some_names(clashing)}"
        )
    return rows
