"""`cluster`: from a collection to its representatives and their members."""

from collections.abc import Iterable
from typing import Any

from lovoalign_dfo.clustering.criterion import Criterion
from lovoalign_dfo.clustering.greedy import cluster_store
from lovoalign_dfo.clustering.result import Clustering
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.run import Run, python_run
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
    run = python_run(reading, threads, scheduler, on_error)
    job = ClusterJob(structures, criterion, run)
    with run.executor:
        return job.result()


class ClusterJob:
    """The entries of one clustering. Making it reads them, as `cluster` takes them."""

    def __init__(self, structures: Any, criterion: Criterion, run: Run) -> None:
        self.store = read_store(structures, run)
        self.run = run
        self._criterion = criterion

    def result(self) -> Clustering:
        """Choose the representatives, and assign every other entry to the closest of them."""
        return cluster_store(self.store, self._criterion, self.run.executor, self.run.progress)
