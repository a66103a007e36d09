"""Ranking a store's entries for each query, in passes over its blocks."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product, starmap
from numbers import Integral, Real
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.parallel import Task, task_size
from lovoalign_dfo.database.alphabet import alphabet, structural_codes
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.searching.calibration import calibration
from lovoalign_dfo.searching.hit_alignment import align_hit
from lovoalign_dfo.searching.local_matches import ScoredEntries, concatenated
from lovoalign_dfo.searching.queries import prepare_query
from lovoalign_dfo.searching.scan import is_comparable, scan_block
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure

_MODES = ("sequential", "complex")
# Aligning weak hits is much of a prefiltered search's time, but little of an exhaustive one's.
_DEFAULT_E_VALUE = 20.0
_DEFAULT_EXHAUSTIVE_E_VALUE = 100.0
_DEFAULT_COMPLEX_E_VALUE = 1.0  # a complex takes a hundred times as long to align as a chain's hit
_MIN_P_VALUE = 1e-300  # so that its logarithm is finite

# The best hit must be within both of these, for the query to be cut as that entry is.
_MAX_RECUT_E_VALUE = 0.1
_MAX_RECUT_P_VALUE = 1e-3

_QUERIES_PER_PASS = 128  # over the database
_MAX_QUERIES_PER_TASK = 32
# A task's queries share the work of decoding a block. Many blocks leave enough tasks all the same.
_QUERIES_PER_TASK_AND_BLOCK = 4


class SearchLimits:
    """The checked options of a search: which entries it scores, and which hits it reports.

    A `max_e_value` of None stands for the default of that kind of search.
    """

    def __init__(
        self,
        exhaustive: bool,
        max_e_value: Any,
        max_hits: Any,
        mode: str = "sequential",
        all_copies: bool = False,
    ) -> None:
        if mode not in _MODES:
            raise LovoAlignError(
                f"a search's mode is {' or '.join(_MODES)}, not {mode!r}; "
                "for another, align its hits with `batch --pairs`"
            )
        if all_copies and mode == "complex":
            raise LovoAlignError(
                "--all-copies cannot apply with --mode complex, which aligns each file once; "
                "leave out one of them"
            )
        if max_e_value is None:
            usual = _DEFAULT_COMPLEX_E_VALUE if mode == "complex" else _DEFAULT_E_VALUE
            max_e_value = _DEFAULT_EXHAUSTIVE_E_VALUE if exhaustive else usual
        if not (isinstance(max_e_value, Real) and float(max_e_value) > 0):
            raise LovoAlignError(f"the highest E-value must be above 0, not {max_e_value!r}")
        if not (isinstance(max_hits, Integral) and int(max_hits) > 0):
            raise LovoAlignError(f"the most hits must be 1 or more, not {max_hits!r}")
        self.exhaustive = exhaustive
        self.max_e_value = float(max_e_value)
        self.max_hits = int(max_hits)
        self.all_copies = all_copies
        self.of_complexes = mode == "complex"


class QueryRanking:
    """One query's best entries so far, and the counts that explain a lack of hits."""

    def __init__(self, index: int, query: Structure, targets: Store, limits: SearchLimits) -> None:
        self.query_index = index
        self.query = query
        self._filtered_size = None if limits.exhaustive else len(targets)
        self.prepared = prepare_query(query, calibration(), self._filtered_size)
        self._length = len(self.prepared.plain.residues)
        if limits.all_copies:
            p_value = np.clip(limits.max_e_value / max(len(targets), 1), _MIN_P_VALUE, 1.0)
            least = calibration().score_at(p_value, self._length)
            self.prepared = self.prepared._replace(min_copy_score=least)
        self._targets = targets
        self._limits = limits
        self._clear()

    def _clear(self) -> None:
        self._n_scored = self._n_significant = 0
        self._best_score = -np.inf
        self._best: ScoredEntries | None = None
        self._found: list[ScoredEntries] = []

    def add(self, scored: ScoredEntries, block_start: int) -> None:
        """Add to a query's hits the scored entries of a block that are within the E-value limit.

        `block_start` is the index in the store of the block's first entry. Hits that can no longer
        be among the best `max_hits` may be dropped.
        """
        hits = scored.take(self.e_values(scored.scores) <= self._limits.max_e_value)
        self._n_scored += len(scored.scores)
        self._n_significant += len(hits.scores)
        if len(scored.scores) and scored.scores.max() > self._best_score:
            best = scored.take(np.array([scored.scores.argmax()]))
            self._best = best._replace(indices=block_start + best.indices)
            self._best_score = best.scores.item()
        if len(hits.scores) or not self._found:  # One, even if empty, gives the arrays' shapes.
            self._found.append(hits._replace(indices=block_start + hits.indices))
        if self._n_significant > 2 * self._limits.max_hits:
            self._found = [self._best_with_ties()]

    def restart_if_permuted(self) -> bool:
        """If the best hit is sure and permuted, cut the query there, drop all hits and return True.

        The entry's relatives are likely to begin where it does. With one cut to try, they can be
        found as surely as if the query had their order.
        """
        best = self._best
        limit = min(_MAX_RECUT_E_VALUE, _MAX_RECUT_P_VALUE * len(self._targets))
        if best is None or not best.is_permuted().item() or self.e_values(best.scores)[0] > limit:
            return False
        target = self._targets.structure(best.indices.item())
        hit = align_hit(self.query, target, best.poses[0], best.extents[0], 0.0, 0.0, slice(None))
        if (cut := hit.alignment.cut_point) is None:
            return False
        self.prepared = self.prepared.cut_at(cut, self.query, calibration(), self._filtered_size)
        self._clear()
        return True

    def hits(self) -> ScoredEntries:
        """Return the query's best `max_hits` database entries within the E-value limit, best first.

        Equal scores are sorted by the entries' ids, so that the order of storage does not matter.
        """
        best = self._best_with_ties()
        keys: list[np.ndarray] = [-best.scores]
        if len(np.unique(best.scores)) < len(best.scores):
            keys.insert(0, np.array(list(map(self._targets.name, best.indices.tolist())), str))
        return best.take(np.lexsort(keys)[: self._limits.max_hits])

    def e_values(self, scores: Floats) -> Floats:
        """Convert search scores to E-values: how many entries would score as high by chance."""
        return len(self._targets) * calibration().p_values(scores, self._length)

    def remark(self) -> str:
        """Return a message on why a query has no hits, or that some were left out; else ""."""
        max_hits = self._limits.max_hits
        if self._n_significant > max_hits:
            return f"only the best {max_hits:,} of {self._n_significant:,} hits are given"
        if self._n_significant:
            return ""
        if self._n_scored:
            return (
                f"no hits: the best of the {self._n_scored:,} entries scored has an E-value of "
                f"{self.e_values(np.array(self._best_score)):.2g}, above the limit of "
                f"{self._limits.max_e_value:g}"
            )
        query = self.prepared.plain
        if count := is_comparable(query, self._targets.flags, self._targets.lengths).sum():
            return (
                f"no hits: none of the {count:,} entries passed the prefilter, "
                "which an exhaustive search skips"
            )
        kind = "nucleic acid" if query.is_nucleic else "protein"
        return f"no hits: the query is a {kind}, and no entry is"

    def _best_with_ties(self) -> ScoredEntries:
        """Return the `max_hits` highest-scoring hits so far, with any ties, unsorted."""
        found = concatenated(self._found)
        best = np.sort(found.scores)[-self._limits.max_hits :]
        return found.take(found.scores >= best.min(initial=np.inf))


def rank_store(
    queries: Store, targets: Store, limits: SearchLimits, run: Run
) -> Iterator[list[QueryRanking]]:
    """Rank a database's entries for each query, and yield the rankings in the queries' order.

    Each list has the rankings that one pass over the database makes. Queries whose best hit is
    circularly permuted get a second pass.
    """
    codes = _compute_missing_codes(targets, run)
    total = len(queries) * len(targets)
    run.progress.begin("comparisons", total)
    numbers = range(len(targets.blocks))

    def scan_task(number: int, group: list[QueryRanking]) -> Task:
        prepared = [ranking.prepared for ranking in group]
        scan = partial(scan_block, prepared, calibration(), codes.get(number))
        return _block_task(scan, targets, number)

    def make_pass(rankings: list[QueryRanking]) -> None:
        size = task_size(len(rankings) * len(numbers), _MAX_QUERIES_PER_TASK)
        size = max(size, min(_QUERIES_PER_TASK_AND_BLOCK * len(numbers), _MAX_QUERIES_PER_TASK))
        groups = [rankings[first : first + size] for first in range(0, len(rankings), size)]
        work = list(product(numbers, groups))
        results = run.executor(starmap(scan_task, work))
        for number, group in work:
            for ranking, scored in zip(group, next(results), strict=True):
                ranking.add(scored, targets.block_starts[number])
            run.progress.advance(len(group) * len(targets.blocks[number]))

    waiting = (QueryRanking(*each, targets, limits) for each in _usable_queries(queries, run))
    while rankings := list(islice(waiting, _QUERIES_PER_PASS)):
        make_pass(rankings)
        if again := [ranking for ranking in rankings if ranking.restart_if_permuted()]:
            total += len(again) * len(targets)
            run.progress.set_total(total)
            make_pass(again)
        yield rankings


def _usable_queries(queries: Store, run: Run) -> Iterator[tuple[int, Structure]]:
    """Yield (index, structure) for each query, but skip and report any that is too long."""
    for index, query in enumerate(map(queries.structure, range(len(queries)))):
        if len(query) <= MAX_LENGTH:
            yield index, query
        else:
            cause = f"over the limit of {MAX_LENGTH:,} residues"
            run.progress.skip(LovoAlignError(f"{query.name}: {cause}"))


def _compute_missing_codes(store: Store, run: Run) -> dict[int, Integers]:
    """Compute structural codes for the database blocks that have none, or another alphabet's.

    The result is keyed by the blocks' numbers.
    """
    checksum = alphabet().checksum
    numbers = [k for k, block in enumerate(store.blocks) if block.alphabet_checksum != checksum]
    codes = {}
    if numbers:
        run.progress.begin("entries", sum(len(store.blocks[number]) for number in numbers))
    results = run.executor(_block_task(_compute_codes, store, number) for number in numbers)
    for number, computed in zip(numbers, results, strict=True):
        codes[number] = computed
        run.progress.advance(len(store.blocks[number]))
    return codes


def _compute_codes(block: Block) -> Integers:
    """Compute the structural codes of all a block's entries, concatenated."""
    return np.concatenate([structural_codes(block.structure(k).coords) for k in range(len(block))])


def _block_task(function: Callable[[Block], Any], store: Store, number: int) -> Task:
    """Make a picklable task that applies a function to one block of a store.

    Workers open a database themselves, but a temporary store's block must travel to them.
    """
    if store.path is None:
        return partial(function, store.blocks[number])
    return partial(_apply_to_block, function, store, number)


def _apply_to_block(function: Callable[[Block], Any], store: Store, number: int) -> Any:
    return function(store.blocks[number])
