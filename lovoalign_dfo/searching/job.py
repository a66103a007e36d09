"""A search from its two collections to its hits, in either mode."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lovoalign_dfo.database.store import Store, read_only
from lovoalign_dfo.inputs.collector import Collector
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.searching.chain_hits import search_chains
from lovoalign_dfo.searching.complex_hits import Complexes, search_complexes
from lovoalign_dfo.searching.limits import SearchLimits, check_searchable
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.structure import Structure


class SearchJob:
    """The two collections of one search. Making it reads them, as `search` takes them."""

    def __init__(self, queries: Any, targets: Any, limits: SearchLimits, run: Run) -> None:
        of_targets = run.for_targets()
        check_searchable(run.options)
        check_searchable(of_targets.options)
        self._limits = limits
        self.run = run
        self.queries = self._read(queries, run)
        self.targets = self._read(targets, of_targets)

    @property
    def has_whole_targets(self) -> bool:
        store = _store_of_files(self.targets)
        return store is not None and all(store.originals.values())

    def results(self) -> Iterator[QueryResult]:
        search: Any = search_complexes if self._limits.of_complexes else search_chains
        yield from search(
            self.queries, self.targets, self._limits, self.run.executor, self.run.progress
        )

    def whole_hits(self, result: QueryResult) -> Iterator[Hit]:
        """The hits, able to write all the atoms of their files."""
        for hit, index in zip(result.hits, result.target_indices, strict=True):
            mobile = _whole(self.queries, result.query_index, hit.alignment.mobile)
            target = _whole(self.targets, index, hit.alignment.target)
            yield replace(hit, alignment=replace(hit.alignment, mobile=mobile, target=target))

    def _read(self, inputs: Any, run: Run) -> Store | Complexes:
        if self._limits.of_complexes:
            return Complexes(Collector(run, run.options), inputs)
        return read_store(inputs, run)


def _whole(collection: Store | Complexes, index: int, aligned: Structure) -> Structure:
    store = _store_of_files(collection)
    return read_only(aligned) if store is None else with_all_atoms(store, index)


def _store_of_files(collection: Store | Complexes) -> Store | None:
    """None for a database, which has only the aligned atoms."""
    store = collection.wholes if isinstance(collection, Complexes) else collection
    return store if store is not None and store.originals else None
