"""A search of complexes: the hits of their chains choose which to align in complex mode."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from typing import Any

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.columns import chain_edges
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.common.parallel import OrderedMap
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.file_groups import file_groups
from lovoalign_dfo.database.records import Entry, encode
from lovoalign_dfo.database.store import Store, temporary_store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.collector import Collector, lone_database
from lovoalign_dfo.inputs.ids import joined
from lovoalign_dfo.searching.limits import SearchLimits
from lovoalign_dfo.searching.ranking import Ranking, rank_store
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.structure import Structure

_OPTIONS = AlignOptions(mode="complex")
_CANDIDATES_PER_HIT = 4  # aligned for each that may be reported, as the chains' ranking is rough
_MIN_CANDIDATES = 100
_CHAIN_HITS_PER_CANDIDATE = 8  # since a homomer has a hit in each of its chains


class Complexes:
    """A collection both file by file and chain by chain. A database is used where it lies."""

    def __init__(self, collector: Collector, inputs: Any) -> None:
        self.wholes: Store | None = None
        """An entry for each complex, unless the collection is a database."""
        if lone_database(inputs):
            self.chains = collector.store(inputs)
            groups = file_groups(self.chains)
        else:
            options = replace(collector.options, as_complex=True)
            self.wholes = replace(collector, options=options).store(inputs)
            groups = []
            self.chains = temporary_store(_split(self.wholes, groups), self.wholes.origin)
        self._groups = groups
        self.complex_of_chain = np.empty(len(self.chains), np.int64)
        for number, group in enumerate(groups):
            self.complex_of_chain[group] = number

    def __len__(self) -> int:
        return len(self._groups)

    def name(self, number: int) -> str:
        if self.wholes is not None:
            return self.wholes.name(number)
        first, *others = self._groups[number]
        return self.chains.entry(first).stem if others else self.chains.name(first)

    def structure(self, number: int) -> Structure:
        if self.wholes is not None:
            return self.wholes.structure(number)
        whole = joined(list(map(self.chains.structure, self._groups[number])))
        return replace(whole, name=self.name(number))


def _split(wholes: Store, groups: list[list[int]]) -> Iterator[Entry]:
    """The chains of each complex, whose indices are noted in `groups`."""
    count = 0
    for whole in map(wholes.structure, range(len(wholes))):
        chains = [whole.take(slice(*ends)) for ends in pairwise(chain_edges(whole).tolist())]
        groups.append(list(range(count, count := count + len(chains))))
        yield from (encode(part, part.label) for part in chains)


def search_complexes(
    queries: Complexes,
    targets: Complexes,
    limits: SearchLimits,
    run: OrderedMap,
    progress: Progress,
) -> Iterator[QueryResult]:
    """What each query finds, in the order of the queries."""
    most = max(_CANDIDATES_PER_HIT * limits.max_hits, _MIN_CANDIDATES)
    chain_limits = SearchLimits(
        limits.exhaustive, limits.max_e_value, _CHAIN_HITS_PER_CANDIDATE * most
    )
    evidence: dict[int, _Evidence] = defaultdict(_Evidence)
    for ranking in chain.from_iterable(
        rank_store(queries.chains, targets.chains, chain_limits, run, progress)
    ):
        evidence[queries.complex_of_chain.item(ranking.query_index)].add(ranking, targets)
    progress.begin("alignments", sum(min(len(each.scores), most) for each in evidence.values()))
    for number, found in sorted(evidence.items()):
        query = queries.structure(number)
        candidates = sorted(found.scores, key=lambda k: (-found.scores[k], targets.name(k)))[:most]
        tasks = (partial(_hit, query, targets.structure(k), found.e_values[k]) for k in candidates)
        hits = {}
        for candidate, outcome in zip(candidates, run(tasks), strict=True):
            progress.advance(1)
            if isinstance(outcome, LovoAlignError):
                progress.skip(outcome)
            else:
                hits[candidate] = outcome
        best = sorted(hits, key=lambda k: (-hits[k].search_score, hits[k].target))[
            : limits.max_hits
        ]
        remark = "" if hits else found.remark
        if len(found.scores) > limits.max_hits:
            remark = f"only the best {len(best):,} of {len(found.scores):,} hits are given"
        yield QueryResult(query.name, [hits[k] for k in best], remark, number, best)


class _Evidence:
    """For one query, by complex: the sum of its chains' best scores, and the lowest E-value."""

    def __init__(self) -> None:
        self.scores: dict[int, float] = defaultdict(float)
        self.e_values: dict[int, float] = {}
        self.remark = ""

    def add(self, ranking: Ranking, targets: Complexes) -> None:
        indices, matches = ranking.hits()
        numbers, firsts = np.unique(targets.complex_of_chain[indices], return_index=True)
        scores = matches.scores[firsts]
        rows = zip(
            numbers.tolist(), scores.tolist(), ranking.e_values(scores).tolist(), strict=True
        )
        for number, score, e_value in rows:
            self.scores[number] += score
            self.e_values[number] = min(e_value, self.e_values.get(number, e_value))
        self.remark = self.remark or ranking.remark()


def _hit(query: Structure, target: Structure, e_value: float) -> Hit | LovoAlignError:
    try:
        alignment = align_structures(query, target, _OPTIONS)
    except LovoAlignError as error:
        return error
    return Hit(alignment, e_value, alignment.tm_score_mobile)
