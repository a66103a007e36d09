"""Taking groups of queries over a store's blocks, with the index or in full."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice, product
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.parallel import Task, task_size
from lovoalign_dfo.database.alphabet import alphabet, structural_codes
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.index import has_index
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.database.union import members_of
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.searching.calibration import calibration
from lovoalign_dfo.searching.indexed import estimate_picked, pick_entries, scan_picked
from lovoalign_dfo.searching.ranking import QueryRanking, SearchLimits
from lovoalign_dfo.searching.scan import CodedBlock, scan_in_full
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure

MIN_INDEXED_ENTRIES = 20_000  # in a smaller database, the full scan is quick enough
_QUERIES_PER_PASS = 128  # over the database
_MAX_QUERIES_PER_TASK = 32
# A task's queries share the work of decoding a block. Many blocks leave enough tasks all the same.
_QUERIES_PER_TASK_AND_BLOCK = 4
_MAX_INDEXED_BLOCKS_PER_TASK = 32
_INDEXED_TASK_FACTOR = 4  # With the index a block is quick, so a quarter as many tasks will do.

# A run of blocks by their numbers, and the queries that one task takes over it.
_Work = tuple[range, list[QueryRanking]]


def rank_store(
    queries: Store, targets: Store, limits: SearchLimits, run: Run
) -> Iterator[list[QueryRanking]]:
    """Rank a database's entries for each query, and yield the rankings in the queries' order.

    Each list has the rankings that one pass over the database makes. Queries whose best hit is
    circularly permuted get a second pass.
    """
    scanner = _Scanner(targets, limits, run)
    total = len(queries) * len(targets)
    run.progress.begin("comparisons", total)
    usable = _usable_queries(queries, run)
    waiting = (QueryRanking(*each, targets, limits, scanner.uses_index) for each in usable)
    while rankings := list(islice(waiting, _QUERIES_PER_PASS)):
        scanner.make_pass(rankings)
        if again := [ranking for ranking in rankings if ranking.restart_if_permuted()]:
            total += len(again) * len(targets)
            run.progress.set_total(total)
            scanner.make_pass(again)
        yield rankings


def _usable_queries(queries: Store, run: Run) -> Iterator[tuple[int, Structure]]:
    """Yield (index, structure) for each query, but skip and report any that is too long."""
    for index, query in enumerate(map(queries.structure, range(len(queries)))):
        if len(query) <= MAX_LENGTH:
            yield index, query
        else:
            cause = f"over the limit of {MAX_LENGTH:,} residues"
            run.progress.skip(LovoAlignError(f"{query.name}: {cause}"))


class _Scanner:
    """A store that is ready to be searched: all its blocks have structural codes."""

    def __init__(self, targets: Store, limits: SearchLimits, run: Run) -> None:
        self._targets = targets
        self._run = run
        self._codes: dict[int, Integers] = {}
        self._compute_missing_codes()
        is_indexed = _blocks_to_index(targets, limits, run)
        self.uses_index = any(is_indexed)
        self._indexed_runs = _runs(is_indexed)
        self._other_blocks = [range(k, k + 1) for k, each in enumerate(is_indexed) if not each]

    def make_pass(self, rankings: list[QueryRanking]) -> None:
        """Add to some queries' rankings the scores of all the entries that pass their filters."""
        indexed = [ranking for ranking in rankings if ranking.prepared.index_filters]
        others = [ranking for ranking in rankings if not ranking.prepared.index_filters]
        every_block = [range(k, k + 1) for k in range(len(self._targets.blocks))]
        self._scan_in_full(_tasks(every_block, others) + _tasks(self._other_blocks, indexed))
        self._scan_with_index(indexed)

    def _scan_in_full(self, work: list[_Work]) -> None:
        def scan(_: range, group: list[QueryRanking]) -> Callable[..., Any]:
            return partial(scan_in_full, [each.prepared for each in group], calibration())

        for ranking, entries, scored in self._results(scan, work):
            ranking.add(scored, entries.start)
            self._run.progress.advance(len(entries))

    def _scan_with_index(self, rankings: list[QueryRanking]) -> None:
        """Pick each query's candidates in one pass over the index, and score them in another.

        Each of those counts as half of the progress. In between, too many candidates are thinned.
        """

        def pick(_: range, group: list[QueryRanking]) -> Callable[..., Any]:
            return partial(pick_entries, [each.prepared.index_filters for each in group])

        work = _tasks(self._indexed_runs, rankings)
        for ranking, entries, picks in self._results(pick, work):
            ranking.candidates.add(picks, entries.start)
            self._run.progress.advance(len(entries) // 2)
        crowded = (each for each in rankings if each.candidates.are_too_many())
        chosen = {ranking: ranking.candidates.take_for_estimates() for ranking in crowded}
        for ranking, entries, picks in self._results_among(estimate_picked, chosen):
            ranking.candidates.add(picks, entries.start)
        chosen = {ranking: ranking.candidates.best() for ranking in rankings}
        for ranking, entries, scored in self._results_among(scan_picked, chosen):
            ranking.add(scored, entries.start)
            self._run.progress.advance(len(entries) - len(entries) // 2)

    def _results_among(
        self, function: Callable[..., Any], chosen: dict[QueryRanking, Integers]
    ) -> Iterator[tuple[QueryRanking, range, Any]]:
        """Apply a function to some queries and the entries chosen for each; yield its results."""

        def for_task(entries: range, group: list[QueryRanking]) -> Callable[..., Any]:
            picked = [_within(chosen[ranking], entries) for ranking in group]
            return partial(function, [each.prepared for each in group], picked, calibration())

        return self._results(for_task, _tasks(self._indexed_runs, list(chosen)))

    def _results(
        self, function_for: Callable[..., Callable[..., Any]], work: list[_Work]
    ) -> Iterator[tuple[QueryRanking, range, Any]]:
        """Run a task for each run of blocks and group of queries, and yield each query's result.

        It comes with the indices of the blocks' entries. `function_for` is given those indices and
        the group, and returns what to call on the blocks.
        """
        starts = self._targets.block_starts
        spans = [range(starts[numbers.start], starts[numbers.stop]) for numbers, _ in work]
        tasks = (
            self._task(function_for(entries, group), numbers)
            for entries, (numbers, group) in zip(spans, work, strict=True)
        )
        for entries, (_, group), results in zip(
            spans, work, self._run.executor(tasks), strict=True
        ):
            for ranking, result in zip(group, results, strict=True):
                yield ranking, entries, result

    def _compute_missing_codes(self) -> None:
        """Compute structural codes for the blocks that have none, or another alphabet's."""
        blocks, checksum = self._targets.blocks, alphabet().checksum
        numbers = [k for k, block in enumerate(blocks) if block.alphabet_checksum != checksum]
        if numbers:
            self._run.progress.begin("entries", sum(len(blocks[number]) for number in numbers))
        results = self._run.executor(self._task(_compute_codes, range(k, k + 1)) for k in numbers)
        for number, computed in zip(numbers, results, strict=True):
            self._codes[number] = computed
            self._run.progress.advance(len(blocks[number]))

    def _task(self, function: Callable[[list[CodedBlock]], Any], numbers: range) -> Task:
        """Make a picklable task that applies a function to some blocks, with any computed codes.

        Workers open a database themselves, but a temporary store's blocks must travel to them.
        """
        store, codes = self._targets, list(map(self._codes.get, numbers))
        if store.path is None:
            return partial(_apply_to_blocks, function, [store.blocks[k] for k in numbers], codes)
        return partial(_apply_to_stored, function, store, numbers, codes)


def _blocks_to_index(targets: Store, limits: SearchLimits, run: Run) -> list[bool]:
    """Decide for each block of a store whether its search begins with the index.

    By default that is so in a large database, for the blocks that have one, and the user is told of
    any that lack it. Parsed files are searched as their database would be.
    """
    is_large = len(targets) >= MIN_INDEXED_ENTRIES
    if limits.index is not None or not is_large or targets.path is None:
        return [is_large if limits.index is None else limits.index] * len(targets.blocks)
    checksum = alphabet().checksum
    for member in members_of(targets):
        if not all(has_index(block, checksum) for block in member.blocks):
            run.progress.note(
                f"{member.origin}: has no index, so every entry is compared; `db upgrade` adds "
                "one, which makes a search of this size several times as fast"
            )
    return [has_index(block, checksum) for block in targets.blocks]


def _runs(is_indexed: list[bool]) -> list[range]:
    """Group the numbers of the marked blocks into consecutive runs, one for each task."""
    runs: list[range] = []
    size = task_size(_INDEXED_TASK_FACTOR * len(is_indexed), _MAX_INDEXED_BLOCKS_PER_TASK)
    for number in np.flatnonzero(is_indexed).tolist():
        joins = runs and runs[-1].stop == number and len(runs[-1]) < size
        runs.append(range(runs.pop().start if joins else number, number + 1))
    return runs


def _tasks(runs: list[range], rankings: list[QueryRanking]) -> list[_Work]:
    """Pair each run of blocks with each of some groups, into which the queries are cut."""
    size = task_size(len(rankings) * len(runs), _MAX_QUERIES_PER_TASK)
    size = max(size, min(_QUERIES_PER_TASK_AND_BLOCK * len(runs), _MAX_QUERIES_PER_TASK))
    groups = [rankings[first : first + size] for first in range(0, len(rankings), size)]
    return list(product(runs, groups))


def _within(indices: Integers, entries: range) -> Integers:
    """Return those of some ascending indices that lie in a range, counted from its start."""
    first, stop = np.searchsorted(indices, [entries.start, entries.stop])
    return indices[first:stop] - entries.start


def _compute_codes(blocks: list[CodedBlock]) -> Integers:
    """Compute the structural codes of all the entries of one block, concatenated."""
    ((block, _),) = blocks
    return np.concatenate([structural_codes(block.structure(k).coords) for k in range(len(block))])


def _apply_to_stored(
    function: Callable[..., Any], store: Store, numbers: range, codes: list[Integers | None]
) -> Any:
    return _apply_to_blocks(function, [store.blocks[number] for number in numbers], codes)


def _apply_to_blocks(
    function: Callable[..., Any], blocks: list[Block], codes: list[Integers | None]
) -> Any:
    """Call a function on new views of some blocks, so that nothing of them stays in memory."""
    return function(list(zip(map(Block.fresh_view, blocks), codes, strict=True)))
