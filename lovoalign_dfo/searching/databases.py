"""Searching several databases as one: opening them, and telling which one each hit is from."""

import os
from collections import defaultdict
from dataclasses import replace
from typing import Any

from lovoalign_dfo.database.union import StoreUnion
from lovoalign_dfo.inputs.entries import lone_database, open_database
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import describe_inputs
from lovoalign_dfo.searching.result import Hit


def are_databases(inputs: Any) -> bool:
    """Tell whether a collection is a list of several databases, and of nothing else."""
    return isinstance(inputs, list | tuple) and len(inputs) > 1 and all(map(lone_database, inputs))


def open_in_place(inputs: Any, run: Run) -> Any:
    """Open a list of several databases as one store; return any other collection as it is.

    A file that is listed twice, also through a symbolic link, counts once.
    """
    if not are_databases(inputs):
        is_list = isinstance(inputs, list | tuple) and len(inputs) > 1
        if is_list and (path := next(filter(None, map(lone_database, inputs)), None)):
            run.progress.note(
                f"{path}: is copied, since other kinds of input are searched with it; "
                "make a database of those too, to search all in place"
            )
        return inputs
    paths = list(map(os.fsdecode, inputs))
    distinct: dict[str, str] = {}
    for path in paths:
        distinct.setdefault(os.path.realpath(path), path)
    if len(distinct) < len(paths):
        run.progress.note("a database that is given twice is searched once")
    members = [open_database(path, run) for path in distinct.values()]
    return StoreUnion(members, describe_inputs(list(distinct.values())))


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
