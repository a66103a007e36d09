"""Ranking a store's entries for each query, in passes over its blocks. No hit is aligned here."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import islice, product

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.parallel import OrderedMap, task_size
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.alphabet.encoder import alphabet
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.searching.calibration import calibration
from lovoalign_dfo.searching.limits import SearchLimits
from lovoalign_dfo.searching.parts import Matches
from lovoalign_dfo.searching.query import prepare_query
from lovoalign_dfo.searching.scan import BlockMatches, Scan, block_task, make_letters, scan_block
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure

_QUERIES_PER_PASS = 128  # over the database
_MAX_QUERIES_PER_TASK = 32
# A task's queries share the work of decoding a block. Many blocks leave enough tasks all the same.
_QUERIES_PER_TASK_AND_BLOCK = 4


class Ranking:
    """A query's best entries, and the counts that explain a lack of hits."""

    def __init__(self, index: int, query: Structure, targets: Store, limits: SearchLimits) -> None:
        self.query_index = index
        self.query = query
        self.prepared = prepare_query(
            query, calibration(), None if limits.exhaustive else len(targets)
        )
        self._targets = targets
        self._limits = limits
        self._comparable = self._scored = self._significant = 0
        self._best_score = -np.inf
        self._found: list[tuple[Integers, Matches]] = []

    def add(self, found: BlockMatches, block_start: int) -> None:
        scores = found.matches.scores
        is_hit = self.e_values(scores) <= self._limits.max_e_value
        self._comparable += found.comparable
        self._scored += len(scores)
        self._significant += int(np.count_nonzero(is_hit))
        self._best_score = scores.max(initial=self._best_score)
        if is_hit.any() or not self._found:  # One, even if empty, gives the arrays' shapes.
            self._found.append((block_start + found.indices[is_hit], found.matches.take(is_hit)))
        if self._significant > 2 * self._limits.max_hits:
            self._found = [self._contenders()]

    def hits(self) -> tuple[Integers, Matches]:
        """Best first. Equal scores go by the entries' ids, so that their order does not matter."""
        indices, matches = self._contenders()
        names = np.array([self._targets.name(index) for index in indices.tolist()], str)
        order = np.lexsort([names, -matches.scores])[: self._limits.max_hits]
        return indices[order], matches.take(order)

    def e_values(self, scores: Floats) -> Floats:
        return len(self._targets) * calibration().p_values(scores, len(self.prepared.residues))

    def remark(self) -> str:
        if self._significant > self._limits.max_hits:
            return (
                f"only the best {self._limits.max_hits:,} of {self._significant:,} hits are given"
            )
        if self._significant:
            return ""
        if not self._comparable:
            kind = "nucleic acid" if self.prepared.nucleic else "protein"
            return f"no hits: the query is a {kind}, and no entry is"
        if not self._scored:
            return (
                f"no hits: none of the {self._comparable:,} entries passed the prefilter, "
                "which an exhaustive search skips"
            )
        return (
            f"no hits: the best of the {self._scored:,} entries scored has an E-value of "
            f"{self.e_values(np.array(self._best_score)):.2g}, above the limit of "
            f"{self._limits.max_e_value:g}"
        )

    def _contenders(self) -> tuple[Integers, Matches]:
        """The best `max_hits` so far, and any that tie with the last of them."""
        indices, parts = zip(*self._found, strict=True)
        matches = Matches(*map(np.concatenate, zip(*parts, strict=True)))
        best = np.sort(matches.scores)[-self._limits.max_hits :]
        is_kept = matches.scores >= best.min(initial=np.inf)
        return np.concatenate(indices)[is_kept], matches.take(is_kept)


def rank_store(
    queries: Store, targets: Store, limits: SearchLimits, run: OrderedMap, progress: Progress
) -> Iterator[list[Ranking]]:
    """The queries' rankings in order, as many at a time as one pass over the database makes."""
    letters = _missing_letters(targets, run, progress)
    progress.begin("comparisons", len(queries) * len(targets))
    numbers = range(len(targets.blocks))
    waiting = (Ranking(*query, targets, limits) for query in _usable_queries(queries, progress))
    while rankings := list(islice(waiting, _QUERIES_PER_PASS)):
        size = task_size(len(rankings) * len(numbers), _MAX_QUERIES_PER_TASK)
        size = max(size, min(_QUERIES_PER_TASK_AND_BLOCK * len(numbers), _MAX_QUERIES_PER_TASK))
        groups = [rankings[first : first + size] for first in range(0, len(rankings), size)]
        results = run(
            block_task(partial(scan_block, _scan_of(group, letters.get(number))), targets, number)
            for number, group in product(numbers, groups)
        )
        for number, group in product(numbers, groups):
            for ranking, found in zip(group, next(results), strict=True):
                ranking.add(found, targets.block_starts[number])
            progress.advance(len(group) * len(targets.blocks[number]))
        yield rankings


def _scan_of(rankings: Iterable[Ranking], letters: Integers | None) -> Scan:
    return Scan([ranking.prepared for ranking in rankings], calibration(), letters)


def _missing_letters(store: Store, run: OrderedMap, progress: Progress) -> dict[int, Integers]:
    """By its number, the letters of each block that stores none of this release's alphabet."""
    checksum = alphabet().checksum
    numbers = [k for k, block in enumerate(store.blocks) if block.alphabet_checksum != checksum]
    letters = {}
    if numbers:
        progress.begin("entries", sum(len(store.blocks[number]) for number in numbers))
    results = run(block_task(make_letters, store, number) for number in numbers)
    for number, made in zip(numbers, results, strict=True):
        letters[number] = made
        progress.advance(len(store.blocks[number]))
    return letters


def _usable_queries(queries: Store, progress: Progress) -> Iterator[tuple[int, Structure]]:
    for index, query in enumerate(map(queries.structure, range(len(queries)))):
        if len(query) <= MAX_LENGTH:
            yield index, query
        else:
            cause = f"over the limit of {MAX_LENGTH:,} residues"
            progress.skip(LovoAlignError(f"{query.name}: {cause}"))
