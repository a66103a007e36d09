"""`search`, and the job that takes two collections to their hits."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.database.alphabet import TRACE_ATOMS
from lovoalign_dfo.database.store import Store, read_only
from lovoalign_dfo.database.union import StoreUnion
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.searching.databases import open_in_place, with_databases
from lovoalign_dfo.searching.equivalents import check_residues, parse_residues, with_equivalents
from lovoalign_dfo.searching.hits import Complexes, search_chains, search_complexes
from lovoalign_dfo.searching.ranking import SearchLimits
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.scattered import MAX_SCATTERED_RESIDUES, is_scattered
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.selection_syntax import ChainSelection
from lovoalign_dfo.structure.structure import Structure


def search(
    queries: Any,
    database: Any,
    *,
    mode: str = "sequential",
    exhaustive: bool = False,
    index: bool | None = None,
    max_e_value: float | None = None,
    max_hits: int = 1000,
    all_copies: bool = False,
    residues: str | int | Iterable[str | int] | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
    by_domain: bool = False,
) -> list[Hit]:
    """Search a database for the entries whose structures resemble each query.

    Args:
        queries, database: Collections, as `align_many` takes them. A `Database` is the quickest to
            search, because nothing has to be parsed or prepared. A list of databases, or of their
            paths, is searched in place as one, with E-values for their total size.
        mode: With "complex", each file is one entry. Those that have a chain within `max_e_value`
            of one of the query's are aligned as complexes, and ranked by TM-score.
        exhaustive: Score every entry, with no prefilter.
        index: Whether the index picks the entries for the prefilter. By default it does from 20,000
            entries on. False asks for the full scan, which finds more of the weak hits.
        max_e_value: Leave out weaker hits. By default 20, 1 for complexes, or 100 if `exhaustive`.
        max_hits: The most hits to return for one query.
        all_copies: Give a hit for every separate match in an entry, such as each of its repeats.
        residues: Residues of the query by author number, such as "57,102,195" or [57, 102, 195].
            Each hit's `residues` are then its equivalents of those.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, atom, min_plddt, marked: As for `align_many`. To filter only a query, pass
            what `read_structure` makes of it.
        by_domain: Make each domain of both collections an entry, as for `align_many`. To cut only a
            query, pass the `structures` of `find_domains` instead.

    Returns:
        The hits of each query in turn, best first.

    Raises:
        LovoAlignError: The options cannot be used, or a collection has nothing readable.

    Warns:
        UserWarning: A query has no hits; the message says why.

    Examples:
        >>> from lovoalign_dfo import search
        >>> hits = search("structures/1ldm_A.pdb", "structures", max_e_value=0.001)
        >>> [(hit.target, round(hit.alignment.tm_score_mobile, 1)) for hit in hits]
        [('1ldm_A', 1.0), ('1bdm_A', 0.8)]
    """
    limits = SearchLimits(exhaustive, max_e_value, max_hits, mode, all_copies, index)
    wanted = None if residues is None else parse_residues(residues)
    options = ReadOptions(atom, min_plddt, marked, model, assembly, by_domain=by_domain)
    run = python_run(options, threads, scheduler, on_error)
    job = SearchJob(queries, database, limits, run, wanted)
    hits: list[Hit] = []
    with run.executor:
        for found in job.results():
            hits += job.whole_hits(found)
            if not found.hits:
                warnings.warn(f"{found.query}: {found.remark}", stacklevel=2)
    return hits


class SearchJob:
    """One search of queries in targets. Both collections are read when it is made."""

    def __init__(
        self,
        queries: Any,
        targets: Any,
        limits: SearchLimits,
        run: Run,
        residues: Sequence[ChainSelection] | None = None,
    ) -> None:
        of_targets = run.for_targets()
        for options in run.options, of_targets.options:
            _check_searchable(replace(options, as_complex=limits.of_complexes))
        self._limits = limits
        self.run = run
        read = Complexes if limits.of_complexes else read_store
        self.queries: Store | Complexes = read(queries, run)
        _tell_of_scattered(self.queries, run)
        self.residues = residues
        if residues is not None:
            check_residues(residues, map(self.queries.structure, range(len(self.queries))))
        self.targets: Store | Complexes = read(open_in_place(targets, of_targets), of_targets)

    @property
    def has_several_databases(self) -> bool:
        """Whether the targets are databases that are searched as one, so each hit has its own."""
        return isinstance(_chains_of(self.targets), StoreUnion)

    @property
    def has_whole_targets(self) -> bool:
        """Whether all the atoms of every target can be loaded; a database keeps only its traces."""
        store = _store_of_files(self.targets)
        return store is not None and all(store.originals.values())

    def results(self) -> Iterator[QueryResult]:
        """Run the search, and yield each query's hits in the queries' order."""
        search: Any = search_complexes if self._limits.of_complexes else search_chains
        for result in search(self.queries, self.targets, self._limits, self.run):
            named = _with_databases(result, self.targets)
            if self.residues is None:
                yield named
            else:
                yield with_equivalents(named, self.residues, self._limits.of_complexes)

    def whole_hits(self, result: QueryResult) -> Iterator[Hit]:
        """Yield a query's hits, with structures that can load the other atoms of their files.

        A structure that came from a database has no other atoms, and is made read-only instead.
        """
        for hit, index in zip(result.hits, result.target_indices, strict=True):
            mobile = _whole(self.queries, result.query_index, hit.alignment.mobile)
            target = _whole(self.targets, index, hit.alignment.target)
            yield replace(hit, alignment=replace(hit.alignment, mobile=mobile, target=target))


def _check_searchable(options: ReadOptions) -> None:
    """Raise an error if the reading options select any atom other than CA, C3' or BB.

    The structural alphabet and the E-values were fitted on traces of one backbone atom a residue.
    """
    names = options.atom_names
    if options.atom is not None and (names is None or not names <= TRACE_ATOMS):
        raise LovoAlignError(
            f"--atom {options.atom} cannot apply: a search compares one backbone atom of each "
            "residue (CA, C3' or BB); align its hits with `batch --pairs` and that flag"
        )


def _tell_of_scattered(queries: Store | Complexes, run: Run) -> None:
    """Give a notice that names `site` if a query is a scattered selection, such as a triad."""
    store = (queries.wholes or queries.chains) if isinstance(queries, Complexes) else queries
    for index in np.flatnonzero(store.lengths <= MAX_SCATTERED_RESIDUES).tolist():
        if is_scattered(query := store.structure(index)):
            run.tell(
                "scattered",
                f"{query.name}: its residues are scattered, and a search compares stretches of "
                "chain; `lovoalign-dfo site` finds such a site or pocket",
            )
            return


def _chains_of(collection: Store | Complexes) -> Store:
    return collection.chains if isinstance(collection, Complexes) else collection


def _with_databases(result: QueryResult, targets: Store | Complexes) -> QueryResult:
    """Give each of a query's hits the path of its database, if several were searched."""
    if not isinstance(union := _chains_of(targets), StoreUnion):
        return result
    indices = result.target_indices
    if isinstance(targets, Complexes):
        indices = [targets.groups[number][0] for number in indices]
    databases = [union.member_of(index).origin for index in indices]
    return result._replace(hits=with_databases(result.hits, databases))


def _whole(collection: Store | Complexes, index: int, aligned: Structure) -> Structure:
    """Return the structure at an index of a collection, able to load its file's other atoms.

    A database has no other atoms, so for one the result is a read-only view of `aligned`.
    """
    store = _store_of_files(collection)
    return read_only(aligned) if store is None else with_all_atoms(store, index)


def _store_of_files(collection: Store | Complexes) -> Store | None:
    """Return the temporary store of a collection's parsed inputs, or None if it is a database."""
    store = collection.wholes if isinstance(collection, Complexes) else collection
    return store if store is not None and store.originals else None
