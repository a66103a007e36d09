"""`cluster`: from a collection to its representatives and their members."""

from collections.abc import Iterable
from typing import Any

from lovoalign_dfo.clustering.criterion import Criterion
from lovoalign_dfo.clustering.greedy import cluster_store
from lovoalign_dfo.clustering.result import Clustering
from lovoalign_dfo.common.parallel import open_executor
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.inputs.collector import python_collector
from lovoalign_dfo.structure.selecting import ReadOptions


def cluster(
    structures: Any,
    min_tm_score: float = 0.5,
    *,
    length: str = "longer",
    max_rmsd: float | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> Clustering:
    """Choose representatives that are unlike each other, and give each entry to the closest.

    The clusters do not depend on the order of the inputs.

    Args:
        structures: A collection, as `align_many` takes it. Each chain of a file is an entry.
        min_tm_score: The lowest TM-score between a member and its representative.
        length: Which chain's length normalises it: "longer", or "shorter" to let a fragment join
            the chain that contains it.
        max_rmsd: Also the highest RMSD between them, in Å after a least-squares fit. It is over
            the aligned residues; for sequences ≥ 90% identical, over all that they share.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, atom, min_plddt, marked: As for `align_many`.

    Raises:
        LovoAlignError: The options cannot be used, or the collection has nothing readable.
    """
    criterion = Criterion(min_tm_score, length, max_rmsd)
    reading = ReadOptions(atom, min_plddt, marked, model, assembly)
    collector = python_collector(reading, threads, on_error)
    store = collector.store(structures)
    with open_executor(threads, scheduler) as run:
        return cluster_store(store, criterion, run, collector.progress)
