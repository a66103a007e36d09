"""Aligning the entries that rank best, to make the hits that a search reports.

In a search of chains, each hit is aligned from the pose that ranked it. In a search of complexes,
the hits of their chains choose which complexes to align whole.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.columns import chain_edges
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.parallel import Task
from lovoalign_dfo.database.file_groups import FileGroups, file_groups
from lovoalign_dfo.database.records import Entry, encode
from lovoalign_dfo.database.store import Store, StoreSlice, temporary_store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.entries import lone_database, read_store
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.searching.hit_alignment import align_hit
from lovoalign_dfo.searching.local_matches import ScoredEntries
from lovoalign_dfo.searching.passes import rank_store
from lovoalign_dfo.searching.ranking import QueryRanking, SearchLimits
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.structure import Structure, join_chains

_HITS_PER_TASK = 128

_COMPLEX_OPTIONS = AlignOptions(mode="complex")
_CANDIDATES_PER_HIT = 4  # aligned for each that may be reported, as the chains' ranking is rough
_MIN_CANDIDATES = 100
_CHAIN_HITS_PER_CANDIDATE = 8  # since a homomer has a hit in each of its chains


def search_chains(
    queries: Store, targets: Store, limits: SearchLimits, run: Run
) -> Iterator[QueryResult]:
    """Search a database of chains, and yield each query's aligned hits in the queries' order."""
    for rankings in rank_store(queries, targets, limits, run):
        found = [(ranking, ranking.hits()) for ranking in rankings]
        tasks = (task for each in found for task in _alignment_tasks(targets, *each))
        aligned = chain.from_iterable(run.executor(tasks))
        for ranking, best in found:
            name, indices = ranking.query.name, best.indices.tolist()
            hits = list(islice(aligned, len(indices)))
            yield QueryResult(name, hits, ranking.remark(), ranking.query_index, indices)


def _alignment_tasks(targets: Store, ranking: QueryRanking, best: ScoredEntries) -> Iterator[Task]:
    """Yield tasks that each align a query with some of its best-ranked database entries."""
    rooms = _rooms(best)
    for first in range(0, len(best.indices), _HITS_PER_TASK):
        rows = slice(first, first + _HITS_PER_TASK)
        some = best.take(rows)
        structures = StoreSlice(targets, some.indices.tolist())
        e_values = ranking.e_values(some.scores)
        yield partial(_align_hits, ranking.query, structures, some, e_values, rooms[rows])


def _rooms(best: ScoredEntries) -> list[slice]:
    """Return the stretch of its entry that each hit may use: up to the hits on either side."""
    indices, ends = best.indices.tolist(), best.extents[:, 1].tolist()
    in_entry = defaultdict(list)
    for index, each in zip(indices, ends, strict=True):
        in_entry[index].append(each)
    return [
        slice(
            max((end + 1 for _, end in in_entry[index] if end < first), default=None),
            min((start for start, _ in in_entry[index] if start > last), default=None),
        )
        for index, (first, last) in zip(indices, ends, strict=True)
    ]


def _align_hits(
    query: Structure,
    targets: StoreSlice,
    scored: ScoredEntries,
    e_values: Floats,
    rooms: list[slice],
) -> list[Hit]:
    """Align a query with each of some database entries, from the pose of its best local match."""
    columns = targets, scored.poses, scored.extents, e_values.tolist(), scored.scores.tolist()
    return [align_hit(query, *row) for row in zip(*columns, rooms, strict=True)]


class Complexes:
    """A collection, both complex by complex and chain by chain. A database is not copied.

    Attributes:
        wholes: An entry for each complex; None if the collection is a database.
        chains: An entry for each chain.
        groups: The indices in `chains` of each complex's chains.
    """

    def __init__(self, inputs: Any, run: Run) -> None:
        is_database = isinstance(inputs, Store) or lone_database(inputs) is not None
        options = replace(run.options, as_complex=not is_database)
        store = read_store(inputs, replace(run, options=options))
        self.wholes = None if is_database else store
        self.chains, self.groups = (store, file_groups(store)) if is_database else _split(store)

    def __len__(self) -> int:
        return len(self.groups)

    def name(self, number: int) -> str:
        """Return the id of a complex; in a database, the id that its chains have in common."""
        if self.wholes is not None:
            return self.wholes.name(number)
        first, *others = self.groups[number]
        return self.chains.entry(first).stem if others else self.chains.name(first)

    def structure(self, number: int) -> Structure:
        """Return all the chains of a complex as one structure."""
        if self.wholes is not None:
            return self.wholes.structure(number)
        whole = join_chains(list(map(self.chains.structure, self.groups[number])))
        return replace(whole, name=self.name(number))


def _split(wholes: Store) -> tuple[Store, FileGroups]:
    """Cut complexes into chains; return a temporary store of them, and each complex's indices."""
    starts = [0]

    def entries() -> Iterator[Entry]:
        for whole in map(wholes.structure, range(len(wholes))):
            chains = [whole.take(slice(*ends)) for ends in pairwise(chain_edges(whole).tolist())]
            starts.append(starts[-1] + len(chains))
            yield from (encode(part, part.label) for part in chains)

    store = temporary_store(entries(), wholes.origin)
    return store, FileGroups(np.array(starts))


def search_complexes(
    queries: Complexes, targets: Complexes, limits: SearchLimits, run: Run
) -> Iterator[QueryResult]:
    """Search a collection of complexes, and yield each query's hits in the queries' order.

    The chains are searched first. The complexes with the best chain hits are then aligned whole,
    and ranked by TM-score.
    """
    max_candidates = max(_CANDIDATES_PER_HIT * limits.max_hits, _MIN_CANDIDATES)
    max_chain_hits = _CHAIN_HITS_PER_CANDIDATE * max_candidates
    chain_limits = SearchLimits(
        limits.exhaustive, limits.max_e_value, max_chain_hits, index=limits.index
    )
    evidence: dict[int, _ChainEvidence] = defaultdict(_ChainEvidence)
    passes = rank_store(queries.chains, targets.chains, chain_limits, run)
    for ranking in chain.from_iterable(passes):
        number = queries.groups.numbers_of(np.array([ranking.query_index])).item()
        evidence[number].add(ranking, targets)
    total = sum(min(len(each.scores), max_candidates) for each in evidence.values())
    run.progress.begin("alignments", total)
    for number, found in sorted(evidence.items()):
        query = queries.structure(number)
        ranked = sorted(found.scores, key=lambda k: (-found.scores[k], targets.name(k)))
        candidates = ranked[:max_candidates]
        align = partial(_align_complex, query)
        tasks = (partial(align, targets.structure(k), found.e_values[k]) for k in candidates)
        hits = {}
        for candidate, outcome in zip(candidates, run.executor(tasks), strict=True):
            run.progress.advance(1)
            if isinstance(outcome, LovoAlignError):
                run.progress.skip(outcome)
            else:
                hits[candidate] = outcome
        ranked = sorted(hits, key=lambda k: (-hits[k].search_score, hits[k].target))
        best = ranked[: limits.max_hits]
        remark = "" if hits else found.remark
        if len(found.scores) > limits.max_hits:
            remark = f"only the best {len(best):,} of {len(found.scores):,} hits are given"
        yield QueryResult(query.name, [hits[k] for k in best], remark, number, best)


class _ChainEvidence:
    """What the chains of one query complex have found, by the number of the target complex.

    Attributes:
        scores: The sum, over the query's chains, of each one's best search score in the complex.
        e_values: The lowest E-value of those hits.
        remark: The first remark that any of the chains' rankings made.
    """

    def __init__(self) -> None:
        self.scores: dict[int, float] = defaultdict(float)
        self.e_values: dict[int, float] = {}
        self.remark = ""

    def add(self, ranking: QueryRanking, targets: Complexes) -> None:
        """Record the score and E-value of one query chain's best hit in each target complex."""
        hits = ranking.hits()
        numbers, firsts = np.unique(targets.groups.numbers_of(hits.indices), return_index=True)
        scores = hits.scores[firsts]
        e_values = ranking.e_values(scores).tolist()
        for number, score, e_value in zip(numbers.tolist(), scores.tolist(), e_values, strict=True):
            self.scores[number] += score
            self.e_values[number] = min(e_value, self.e_values.get(number, e_value))
        self.remark = self.remark or ranking.remark()


def _align_complex(query: Structure, target: Structure, e_value: float) -> Hit | LovoAlignError:
    """Align two complexes and return the hit, or return the error if they cannot be aligned."""
    try:
        alignment = align_structures(query, target, _COMPLEX_OPTIONS)
    except LovoAlignError as error:
        return error
    return Hit(alignment, e_value, alignment.tm_score_mobile)
