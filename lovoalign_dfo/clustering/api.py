"""`cluster`: from a collection to its representatives and their members."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from lovoalign_dfo.clustering.chains import ChainMethod
from lovoalign_dfo.clustering.complexes import ComplexMethod
from lovoalign_dfo.clustering.criterion import DEFAULT_MIN_TM_SCORE, Criterion, Method
from lovoalign_dfo.clustering.greedy import GreedyClusters
from lovoalign_dfo.clustering.poses import PoseMethod
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.structure.selecting import ReadOptions


@dataclass(frozen=True, eq=False, repr=False)
class Clustering:
    """The clusters of N entries, which are in input order. A representative represents itself."""

    representative: dict[str, str]
    """From each entry's id to its representative's."""
    tm_scores: Floats
    """(N,) each entry's TM-score with its representative, normalised by the chosen length."""
    rmsds: Floats
    """(N,) each entry's RMSD from its representative, in Å after a least-squares fit."""
    lengths: Integers
    """(N,) each entry's number of residues; of a pose, those of its measured part."""
    _by_rmsd: bool = field(default=False, kw_only=True)

    @cached_property
    def names(self) -> list[str]:
        """The ids of the clustered structures, in input order."""
        return list(self.representative)

    @cached_property
    def clusters(self) -> dict[str, list[str]]:
        """A dictionary from each representative's id to its cluster's ids, largest cluster first.

        Each list has the representative, and then its members by falling TM-score, or for poses by
        rising RMSD.
        """
        members = {name: [name] for name in self.representative.values()}
        distances = self.rmsds if self._by_rmsd else -self.tm_scores
        for _, name in sorted(zip(distances.tolist(), self.names, strict=True)):
            if name not in members:
                members[self.representative[name]].append(name)
        return dict(sorted(members.items(), key=lambda item: (-len(item[1]), item[0])))

    def to_dict(self) -> dict[str, Any]:
        """Convert the clustering to a dictionary of plain Python types, as for JSON.

        Returns:
            The value of each attribute, by its name.

        Examples:
            >>> from lovoalign_dfo import cluster
            >>> cluster("structures/1hpv.pdb").to_dict()["lengths"]
            [99, 99]
        """
        by_entry = "names", "representative", "tm_scores", "rmsds", "lengths"
        return plain_dict(self, (*by_entry, "clusters"))

    def __repr__(self) -> str:
        return f"<Clustering of {len(self.names):,} entries: {len(self.clusters):,} clusters>"


def cluster(
    structures: Any,
    min_tm_score: float = DEFAULT_MIN_TM_SCORE,
    *,
    length: str = "longer",
    max_rmsd: float | None = None,
    mode: str = "sequential",
    fit: str | None = None,
    measure: str | None = None,
    index: bool | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
    by_domain: bool = False,
) -> Clustering:
    """Cluster chains, complexes or poses around representatives that are unlike each other.

    Each entry joins its nearest representative. The clusters do not depend on the order of the
    inputs.

    Args:
        structures: A collection, as `align_many` takes it. Each chain of a file is an entry, or
            with `mode="complex"`, `fit` or `measure` each file.
        min_tm_score: The lowest TM-score between a member and its representative.
        length: Which entry's length normalises it: "longer", or "shorter" to let a fragment join
            the chain that contains it.
        max_rmsd: Also the highest RMSD between them, in Å after a least-squares fit. It is over
            the aligned residues; for sequences ≥ 90% identical, over all that they share.
        mode: "sequential", or "complex" to align whole files as `align` does in that mode.
        fit, measure: To cluster poses, the selections of the shared target and of the binder, such
            as "B" and "A". One that is not given is the rest of the file. The RMSD is then that of
            the binders after a fit of the targets. Only `max_rmsd` decides, and it is required.
        index: Whether a chain meets only the representatives that the search's index finds likely.
            By default it does from 5,000 entries on, unless `min_tm_score` is under 0.45.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, atom, min_plddt, marked, by_domain: As for `align_many`.

    Returns:
        The clusters, and each entry's TM-score and RMSD with its representative.

    Raises:
        LovoAlignError: The options cannot be used, or the collection has nothing readable.

    Examples:
        >>> from lovoalign_dfo import cluster
        >>> clustering = cluster("structures")
        >>> clustering
        <Clustering of 5 entries: 3 clusters>
        >>> clustering.representative["1bdm_A"]
        '1ldm_A'
    """
    if (fit, measure) != (None, None) and min_tm_score == DEFAULT_MIN_TM_SCORE:
        min_tm_score = 0.0
    criterion = Criterion(min_tm_score, length, max_rmsd, mode, fit, measure)
    reading = ReadOptions(atom, min_plddt, marked, model, assembly, by_domain=by_domain)
    run = python_run(reading, threads, scheduler, on_error)
    job = ClusterJob(structures, criterion, run, index)
    with run.executor:
        return job.result()


class ClusterJob:
    """The clustering of one collection, which is read when the job is made."""

    def __init__(
        self, structures: Any, criterion: Criterion, run: Run, index: bool | None = None
    ) -> None:
        if index and criterion.takes_whole_files:
            raise LovoAlignError("--index serves to cluster single chains only; leave it out")
        self._index = index
        if criterion.compares_poses and run.options.atom is not None:
            raise LovoAlignError(
                "poses are compared by their C-alpha or C3' atoms; leave out --atom"
            )
        run = replace(run, options=replace(run.options, as_complex=criterion.takes_whole_files))
        self.store = read_store(structures, run)
        self.run = run
        self.criterion = criterion

    def result(self) -> Clustering:
        """Choose representative structures, and assign every other one to the most similar."""
        method = self._method()
        clusters = GreedyClusters(self.store, self.criterion, method, self.run)
        entries, names = clusters.assign_all(), list(self.store.names())
        return Clustering(
            representative={names[k]: names[clusters.representative[k]] for k in entries.tolist()},
            tm_scores=clusters.tm_scores[entries],
            rmsds=clusters.rmsds[entries],
            lengths=method.lengths[entries],
            _by_rmsd=self.criterion.compares_poses,
        )

    def _method(self) -> Method:
        """Prepare to compare the entries as the criterion says, and report those that cannot be."""
        if self.criterion.compares_poses:
            return PoseMethod(self.store, self.criterion, self.run)
        if self.criterion.mode == "complex":
            return ComplexMethod(self.store, self.criterion, self.run.progress)
        return ChainMethod(self.store, self.criterion, self.run.progress, self._index)
