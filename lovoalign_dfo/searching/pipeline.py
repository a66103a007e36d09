"""A search from its two collections to its hits, in either mode."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lovoalign_dfo.common.parallel import OrderedMap
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, read_only
from lovoalign_dfo.inputs.collector import Collector
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.searching.chain_hits import search_chains
from lovoalign_dfo.searching.complex_hits import Complexes, search_complexes
from lovoalign_dfo.searching.limits import SearchLimits, check_searchable
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.structure import Structure


class Search:
    """Reads both collections at once; `results` does the rest."""

    def __init__(
        self, inputs: tuple[Any, Any], collectors: tuple[Collector, Collector], limits: SearchLimits
    ) -> None:
        for collector in collectors:
            check_searchable(collector.options)
        read: Any = Complexes if limits.of_complexes else Collector.store
        self.queries: Store | Complexes = read(collectors[0], inputs[0])
        self.targets: Store | Complexes = read(collectors[1], inputs[1])
        self._limits = limits

    @property
    def has_whole_targets(self) -> bool:
        store = _store_of_files(self.targets)
        return store is not None and all(store.originals.values())

    def results(self, run: OrderedMap, progress: Progress) -> Iterator[QueryResult]:
        search: Any = search_complexes if self._limits.of_complexes else search_chains
        yield from search(self.queries, self.targets, self._limits, run, progress)

    def whole_hits(self, result: QueryResult) -> Iterator[Hit]:
        """The hits, able to write all the atoms of their files."""
        for hit, index in zip(result.hits, result.target_indices, strict=True):
            mobile = _whole(self.queries, result.query_index, hit.alignment.mobile)
            target = _whole(self.targets, index, hit.alignment.target)
            yield replace(hit, alignment=replace(hit.alignment, mobile=mobile, target=target))


def _whole(collection: Store | Complexes, index: int, aligned: Structure) -> Structure:
    store = _store_of_files(collection)
    return read_only(aligned) if store is None else with_all_atoms(store, index)


def _store_of_files(collection: Store | Complexes) -> Store | None:
    """None for a database, which has only the aligned atoms."""
    store = collection.wholes if isinstance(collection, Complexes) else collection
    return store if store is not None and store.originals else None
