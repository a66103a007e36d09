"""`lovoalign-dfo cluster`: a collection's representatives and their members."""

import sys
from dataclasses import replace
from typing import TYPE_CHECKING

import click

from lovoalign_dfo.cli import flags
from lovoalign_dfo.cli.flags import STANDARD_STREAM, option
from lovoalign_dfo.cli.output_checks import check_distinct, check_outputs
from lovoalign_dfo.cli.progress import show_progress
from lovoalign_dfo.common.files import atomic_text_stream
from lovoalign_dfo.common.text import counted, json_by_line
from lovoalign_dfo.errors import LovoAlignError

if TYPE_CHECKING:
    from lovoalign_dfo.database.store import Store
    from lovoalign_dfo.inputs.collector import Collector


def cluster(
    context: click.Context,
    inputs: list[str] = flags.INPUTS,
    output: str | None = flags.TABLE,
    min_tm_score: float = option(
        "--min-tm-score SCORE", "The lowest between a member and its representative.", default=0.5
    ),
    length: str = option(
        "--length LENGTH", "Normalise the TM-score by the longer or the shorter.", default="longer"
    ),
    max_rmsd: float | None = option(
        "--max-rmsd DISTANCE", "Also keep members within this RMSD, in Å: for conformations."
    ),
    representatives: str | None = option(
        "--representatives DIR", "Write each representative here, as ID.cif."
    ),
    representatives_db: str | None = option(
        "--representatives-db FILE", "Write the representatives as a database."
    ),
    json: bool = flags.JSON,
    threads: int | None = flags.THREADS,
    scheduler: str | None = flags.SCHEDULER,
    model: int | None = flags.MODEL,
    assembly: str | None = flags.ASSEMBLY,
    atom: str | None = flags.ATOM,
    min_plddt: float | None = flags.MIN_PLDDT,
    marked: str | None = flags.MARKED,
) -> None:
    """Group a collection around representatives that are unlike each other.

    Each chain is an entry, and goes to its closest representative. The table is printed unless -o
    names a file, or --json is printed in its place.

    Input that cannot be used is reported and skipped, and the exit status is then 3.
    """
    from lovoalign_dfo.cli.collecting import collector_for
    from lovoalign_dfo.cli.superposing import checked_folder
    from lovoalign_dfo.clustering.criterion import Criterion
    from lovoalign_dfo.clustering.greedy import cluster_store
    from lovoalign_dfo.clustering.outputs import cluster_rows
    from lovoalign_dfo.common.parallel import open_executor
    from lovoalign_dfo.inputs.database import write_subset

    if json and output == STANDARD_STREAM:
        raise LovoAlignError("only one output can be printed; give -o a file, or leave out --json")
    if STANDARD_STREAM in (representatives, representatives_db):
        raise LovoAlignError("the representatives cannot be printed; give a path in place of -")
    output = None if output == STANDARD_STREAM else output
    criterion = Criterion(min_tm_score, length, max_rmsd)
    check_outputs([output], inputs)
    check_outputs([representatives_db], inputs, as_database=True)
    check_distinct([output, representatives_db, representatives])
    with show_progress() as display, open_executor(threads, scheduler) as run:
        collector = collector_for(context.params, display, [output, representatives_db])
        store = collector.store(inputs)
        if representatives is not None:
            # The folder's checks let no output replace a database, as the new one may.
            collector = replace(collector, outputs=[output] if output else [])
            checked_folder(representatives, [], collector)
        clustering = cluster_store(store, criterion, run, display)
        if output is not None:
            with atomic_text_stream(output) as table:
                table.writelines(cluster_rows(clustering))
        chosen = list(map(store.index, clustering.clusters))
        if representatives_db is not None:
            write_subset(store, representatives_db, chosen)
        if representatives is not None:
            _write_files(representatives, store, chosen, collector)
    if json:
        print(json_by_line(clustering.to_dict()), end="")
    elif output is None:
        sys.stdout.writelines(cluster_rows(clustering))
    sizes = list(map(len, clustering.clusters.values()))
    counts = f"{counted(sum(sizes), 'entry', 'entries')} in {counted(len(sizes), 'cluster')}"
    display.finish(
        f"{counts} (the largest has {sizes[0]:,}; {counted(sizes.count(1), 'singleton')})"
    )


def _write_files(path: str, store: "Store", entries: list[int], collector: "Collector") -> None:
    """Of a file with several chains, only the representative's is written."""
    from lovoalign_dfo.cli.superposing import superposed_folder
    from lovoalign_dfo.inputs.loader import with_all_atoms
    from lovoalign_dfo.report.superposed import StructureFile, open_file_writer
    from lovoalign_dfo.structure.moving import MovedStructure

    folder = superposed_folder(path, store, entries, collector)
    collector.progress.begin("representatives", len(entries))
    files = (
        StructureFile(MovedStructure(with_all_atoms(store, entry)), path, selected_only=True)
        for entry, path in zip(entries, folder.paths, strict=True)
    )
    with open_file_writer(collector.processes) as write:
        for _ in write(files, len(entries)):
            collector.progress.advance(1)
