"""`search`: ranking a database from Python."""

import warnings
from collections.abc import Iterable
from typing import Any

from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.inputs.run import python_run
from lovoalign_dfo.searching.job import SearchJob
from lovoalign_dfo.searching.limits import SearchLimits
from lovoalign_dfo.searching.result import Hit
from lovoalign_dfo.structure.selecting import ReadOptions


def search(
    queries: Any,
    database: Any,
    *,
    mode: str = "sequential",
    exhaustive: bool = False,
    max_e_value: float | None = None,
    max_hits: int = 1000,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> list[Hit]:
    """Find the entries that resemble each query: query by query, and best first.

    Args:
        queries, database: Collections, as `align_many` takes them. A `Database` is the quickest to
            search, because nothing has to be parsed or prepared.
        mode: With "complex", each file is one entry. Those that have a chain within `max_e_value`
            of one of the query's are aligned as complexes, and ranked by TM-score.
        exhaustive: Score every entry, with no prefilter.
        max_e_value: Leave out weaker hits. By default 20, 1 for complexes, or 100 if `exhaustive`.
        max_hits: The most for one query.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, atom, min_plddt, marked: As for `align_many`. To filter only a query, pass
            what `read_structure` makes of it.

    Warns:
        UserWarning: A query has no hits; the message says why.
    """
    limits = SearchLimits(exhaustive, max_e_value, max_hits, mode)
    options = ReadOptions(atom, min_plddt, marked, model, assembly)
    run = python_run(options, threads, scheduler, on_error)
    job = SearchJob(queries, database, limits, run)
    hits: list[Hit] = []
    with run.executor:
        for found in job.results():
            hits += job.whole_hits(found)
            if not found.hits:
                warnings.warn(f"{found.query}: {found.remark}", stacklevel=2)
    return hits
