"""Searching several databases as one: opening them, and telling which one each hit is from."""

import os
from collections import defaultdict
from dataclasses import replace
from typing import Any

from lovoalign_dfo.common.files import is_stream
from lovoalign_dfo.database.union import StoreUnion
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.discovery import source_of
from lovoalign_dfo.inputs.entries import lone_database, open_database
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import describe_inputs
from lovoalign_dfo.io.detection import is_path
from lovoalign_dfo.searching.result import Hit
from lovoalign_dfo.structure.selection_syntax import is_accession


def open_in_place(inputs: Any, run: Run) -> Any:
    """Open a list of several databases as one store; return any other collection as it is.

    A file that is listed twice, also through a symbolic link, counts once. One that is missing is
    reported and skipped.
    """
    if not isinstance(inputs, list | tuple) or len(inputs) < 2:
        return inputs
    paths = list(filter(None, map(lone_database, inputs)))
    if not paths:
        return inputs
    missing = list(filter(_is_missing, inputs))
    if len(paths) + len(missing) < len(inputs):
        run.progress.note(
            f"{paths[0]}: is copied, since other kinds of input are searched with it; "
            "make a database of those too, to search all in place"
        )
        return inputs
    for item in missing:
        run.progress.skip(LovoAlignError(f"{os.fsdecode(item)}: no such file"))
    distinct: dict[str, str] = {}
    for path in paths:
        distinct.setdefault(os.path.realpath(path), path)
    if len(distinct) < len(paths):
        run.progress.note("a database that is given twice is searched once")
    members = [open_database(path, run) for path in distinct.values()]
    return StoreUnion(members, describe_inputs(list(distinct.values())))


def _is_missing(item: Any) -> bool:
    """Tell whether an input is the path of a file that does not exist."""
    if not is_path(item):
        return False
    file = source_of(os.fsdecode(item))
    path = file.path
    return not (file.is_store or is_stream(path) or is_accession(path) or os.path.exists(path))


def with_databases(hits: list[Hit], databases: list[str]) -> list[Hit]:
    """Give each of a query's hits the path of its database.

    If hits from several databases have one id, each gets the id DATABASE:ID instead.
    """
    found_in = defaultdict(set)
    for hit, database in zip(hits, databases, strict=True):
        found_in[hit.target].add(database)

    def labelled(hit: Hit, database: str) -> Hit:
        alignment = hit.alignment
        if len(found_in[hit.target]) > 1:
            target = replace(alignment.target, name=f"{database}:{hit.target}")
            alignment = replace(alignment, target=target)
        return replace(hit, alignment=alignment, database=database)

    return list(map(labelled, hits, databases))
