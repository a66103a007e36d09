"""The one walk over a collection, which gives every command the same inputs under the same names.

Inputs come out unparsed. `entries.py` parses them into a store, and `models.py` splits them into
models that are parsed where they are compared.
"""

import os
import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from itertools import compress, groupby
from typing import IO, Any, NamedTuple, cast

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import scratch_file
from lovoalign_dfo.database.records import decode, plain_coords
from lovoalign_dfo.inputs.discovery import (
    InputFile,
    find_sources,
    format_by_name,
    some_names,
    without_extensions,
)
from lovoalign_dfo.inputs.ids import origin_of
from lovoalign_dfo.inputs.parsing import ParsedFile, ParseResult, parse_files
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.io.detection import is_content, is_path, is_readable, name_and_selection
from lovoalign_dfo.structure.structure import Structure

_MAX_COPY_SHIFT = 0.002  # Å along an axis; the PDB format has three decimals


class NamedFile(NamedTuple):
    """A structure file, a member of an archive or a database."""

    name: str
    """The stem of its entries' ids. It is empty for a database, whose entries have ids."""
    file: InputFile
    parsed: Callable[[], ParseResult] | None = None
    """Fetches its entries, if it has been parsed already to see whether it is a copy."""


class NamedObject(NamedTuple):
    """An input from Python: a file's content, an object or an array, or any value of a mapping."""

    name: str
    item: Any
    is_named_by_caller: bool = False


def iter_inputs(inputs: Any, run: Run) -> Iterator[NamedObject | list[NamedFile]]:
    """Yield the unparsed inputs of a collection with their names, and record their files as inputs.

    Consecutive paths come as one list, with folders, archives and lists of files expanded, because
    a file's name depends on the others. A list is valid only until the next item is taken.
    """
    if isinstance(inputs, Mapping):
        for name, item in inputs.items():
            run.protect(files_behind(item))
            yield NamedObject(str(name), item, is_named_by_caller=True)
        return
    for are_paths, group in groupby(enumerate(as_items(inputs)), lambda pair: is_path(pair[1])):
        if are_paths:
            with scratch_file() as scratch:
                yield _expand_paths([os.fsdecode(path) for _, path in group], run, scratch)
        else:
            yield from (name_object(item, number, run) for number, item in group)


def as_items(inputs: Any) -> Iterable[Any]:
    """Return the items of a collection, with a single path, structure or array put in a list."""
    is_one = (
        is_readable(inputs)
        or (isinstance(inputs, np.ndarray) and inputs.ndim == 2)
        or not isinstance(inputs, Iterable)
    )
    return [inputs] if is_one else inputs


def name_files(files: list[InputFile], run: Run) -> list[NamedFile]:
    """Pair each input file with a prefix for its ids that no other file has; "" for a database."""
    stems = run.ids.assign_stems(files)
    return [NamedFile("" if file.is_store else stems[origin_of(file)], file) for file in files]


def name_object(item: Any, number: int | str, run: Run) -> NamedObject:
    """Name an in-memory input by the stem of its own name or file, or else by `number`.

    Any file behind it is recorded as an input.
    """
    run.protect(files_behind(item))
    if isinstance(item, Structure):
        name = item.name
    elif is_readable(item) and not is_nameless(item):
        name = name_and_selection(item)[0]
    else:
        name = str(number)
    return NamedObject(without_extensions(os.path.basename(name)), item)


def is_nameless(item: Any) -> bool:
    """Tell whether an input is a file's text or bytes, or a stream that has no file name."""
    name = getattr(item, "name", None)
    return is_content(item) and not (name and is_path(name))


def files_behind(item: Any) -> list[str]:
    """List the file that a path, an open file or a `Structure` comes from, if there is one."""
    if isinstance(item, Structure):
        return [] if item._source is None else [item.name]
    has_file = is_path(item) or (is_content(item) and not is_nameless(item))
    return [name_and_selection(item)[0]] if has_file else []


def describe_inputs(inputs: Any) -> str:
    """Name a collection for a message, as in `models/ and 2 more`."""
    items = inputs if isinstance(inputs, list | tuple) else [inputs]
    if not items or not is_path(items[0]):
        return "the structures given"
    return os.fsdecode(items[0]) + (f" and {len(items) - 1:,} more" if len(items) > 1 else "")


def _expand_paths(paths: list[str], run: Run, scratch: IO[bytes]) -> list[NamedFile]:
    """Expand paths, folders, archives and lists into named files, and record them as inputs."""
    files, parsed = find_files(paths, run, scratch)
    return [each._replace(parsed=parsed.get(each.file)) for each in name_files(files, run)]


def find_files(
    paths: list[str], run: Run, scratch: IO[bytes]
) -> tuple[list[InputFile], dict[InputFile, Callable[[], ParseResult]]]:
    """Expand paths, folders, archives and lists into files, and record them as inputs.

    A file that repeats another in a second format is left out, with a notice.

    Returns:
        The files, and for any that had to be parsed a function that fetches its entries.
    """
    files, paths_read = find_sources(paths, run.progress)
    run.protect(paths_read)
    for file in files:
        if file.is_store and not file.is_foreign:
            run.refuse_flags_on_database(file.path)
    copies, parsed = _find_copies(files, run, scratch)
    if copies:
        names = some_names([os.path.basename(copy.label) for copy in copies])
        run.tell("copies", f"copies in a second format, left out: {names}")
    left_out = set(copies)
    return [file for file in files if file not in left_out], parsed


def _find_copies(
    files: list[InputFile], run: Run, scratch: IO[bytes]
) -> tuple[list[InputFile], dict[InputFile, Callable[[], ParseResult]]]:
    """Find the files that repeat the structure of an earlier one of their name in another format.

    The archives of AlphaFold DB hold each model so. Only the content shows that two files are one
    structure, and that decides their ids, so the candidates are parsed before any other file.

    Returns:
        The copies, and for each other candidate a function that fetches its entries from `scratch`.
    """
    copies: list[InputFile] = []
    kept: dict[InputFile, Callable[[], ParseResult]] = {}
    if not (stems := _stems_in_several_formats(files)):
        return copies, kept
    alike: dict[tuple[str, int, str], dict[tuple[str, str], _CoordinateTree]] = defaultdict(dict)

    def coords_of(file: InputFile) -> Floats:
        return _flat_coords(cast(ParsedFile, kept[file]()))

    for file, parsed in zip(stems, parse_files(list(stems), run), strict=True):
        if isinstance(parsed, ParsedFile):
            sequences = "/".join(decode(entry).sequence for entry in parsed.entries)
            trees = alike[stems[file], parsed.n_models, sequences]
            format, coords = format_by_name(file.label), _flat_coords(parsed)
            if any(tree.has(coords, coords_of) for key, tree in trees.items() if key != format):
                copies.append(file)
                continue
            if format in trees:
                trees[format].add(file, coords, coords_of)
            else:
                trees[format] = _CoordinateTree(file)
        kept[file] = partial(_unpickle_at, scratch, scratch.seek(0, os.SEEK_END))
        pickle.dump(parsed, scratch)
    return copies, kept


def _stems_in_several_formats(files: list[InputFile]) -> dict[InputFile, str]:
    """Find the files in folders or archives that share a name but not a format or compression.

    Return each with its name without extensions.
    """
    stems = {f: without_extensions(os.path.basename(f.label)) for f in files if f.is_found}
    counts = Counter(stems.values())
    formats = defaultdict(set)
    for file, stem in stems.items():
        if counts[stem] > 1:
            formats[stem].add(format_by_name(file.label))
    return {file: stem for file, stem in stems.items() if len(formats.get(stem, ())) > 1}


class _CoordinateTree:
    """A k-d tree of files with equally many coordinates, which finds a copy without trying each.

    A leaf is a file. A branch splits on the coordinate in which two files differed most, so the
    tree holds no arrays, and also tells apart models that differ only in one loop.
    """

    def __init__(self, file: InputFile) -> None:
        self._file = file
        self._children: list[_CoordinateTree] = []  # none, or those below and above the limit
        self._axis = 0
        self._limit = 0.0

    def add(
        self, file: InputFile, coords: Floats, coords_of: Callable[[InputFile], Floats]
    ) -> None:
        """Insert a file with its coordinates, unless an earlier one has exactly the same."""
        node = self
        while node._children:
            node = node._children[bool(coords[node._axis] > node._limit)]
        other = coords_of(node._file)
        axis = np.abs(coords - other).argmax()
        if coords[axis] != other[axis]:
            node._axis, node._limit = int(axis), (coords[axis] + other[axis]) / 2
            in_order = (file, node._file) if coords[axis] < other[axis] else (node._file, file)
            node._children = list(map(_CoordinateTree, in_order))

    def has(self, coords: Floats, coords_of: Callable[[InputFile], Floats]) -> bool:
        """Tell whether any file's coordinates all equal the given ones to 0.002 Å."""
        pending = [self]
        while pending:
            node = pending.pop()
            if node._children:
                excess = coords[node._axis] - node._limit
                reaches = excess <= _MAX_COPY_SHIFT, excess >= -_MAX_COPY_SHIFT
                pending += compress(node._children, reaches)
            elif np.abs(coords - coords_of(node._file)).max() <= _MAX_COPY_SHIFT:
                return True
        return False


def _flat_coords(parsed: ParsedFile) -> Floats:
    """Return the coordinates of all entries of a parsed file, in one row."""
    return np.concatenate([plain_coords(e.record, e.length).ravel() for e in parsed.entries])


def _unpickle_at(scratch: IO[bytes], offset: int) -> ParseResult:
    scratch.seek(offset)
    return pickle.load(scratch)
