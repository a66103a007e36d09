"""`align_many`, and the job behind it, which cuts a set of pairs into tasks and aligns them."""

import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.alignment.api import align_structures, reading_for
from lovoalign_dfo.alignment.options import (
    PAIRING_RULES,
    AlignOptions,
    BoundsChoice,
    PairsChoice,
    ScoreChoice,
)
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.batch.best_rows import BestRows, Ranked
from lovoalign_dfo.batch.compiled import AlignedPairs, Summary, are_summarised, line_formatter
from lovoalign_dfo.batch.entries import Side, StoredSide, read_side
from lovoalign_dfo.batch.pair_sets import read_pair_set, tell_of_chance_fits
from lovoalign_dfo.common.parallel import Workload, task_size
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.database.store import StoreSlice
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.report.columns import DECIMALS, Column, row_line
from lovoalign_dfo.structure.mapping_syntax import MappingChoice
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic

# A task is about a tenth of a second's work: quick to stop, and long beside the cost of sending it.
_MAX_PAIRS_PER_TASK = 256
_MAX_CELLS_PER_TASK = 4_000_000  # Σ mobile length × target length
_PAIRS_PER_PROCESS = 2500  # with fewer, starting it costs more than it saves
_GIL_SHARE = 0.2  # of the work on a pair
_MAX_SUMMARISING_THREADS = 12  # if only summaries are made; they then hold the GIL half the time


def align_many(
    mobiles: Any = None,
    targets: Any = None,
    *,
    pair_list: Any = None,
    min_tm_score: float | None = None,
    top: int | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    score: ScoreChoice = "tm",
    mode: str = "sequential",
    effort: str = "default",
    pairs: PairsChoice = None,
    bounds: BoundsChoice = None,
    gap: float | None = None,
    d0: float | None = None,
    length: float | str | None = None,
    chain_mapping: MappingChoice = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
    by_domain: bool = False,
) -> Iterator[Alignment]:
    """Align each of `mobiles` with each of `targets`, or with each later one of `mobiles`.

    The inputs are read at once, and the pairs are aligned as the results are taken. These come in
    a fixed order, mobile by mobile, and their structures are named by the entries' ids. A result
    reads its files again when it is written, to have all their atoms.

    Args:
        mobiles, targets: A collection: the path of a structure, a folder, a tar or zip archive or
            a list file; a `Database`; anything that `align` takes; an iterable of those; or a
            mapping from ids to what `align` takes. Each chain of a file is an entry, or in mode
            "complex" each file.
        pair_list: Align only these: the path of a file of two columns, or an iterable of pairs.
            Each side is an id or an index in its collection, or anything that `align` takes.
        min_tm_score: Keep a result only if its higher TM-score, to six decimals, is at least this.
        top: Keep only so many results for each mobile, best first: by `tm_score_mobile`, or with
            `d0` or `length` by `tm_score_chosen`. With no targets, each meets all the others.
        threads: By default, one for each core that may be used.
        scheduler: Run on Dask: a scheduler's address, its .json file, or a `Client`.
        on_error: Called with the error of each input or pair that is skipped; it may raise. By
            default each is a warning.
        score, mode, effort, pairs, bounds, gap, d0, length, chain_mapping: As for `align`.
        model, assembly, atom, min_plddt, marked: As for `read_structure`, for every input. They
            are refused for a database, a `Structure` or an array, which have been read already.
        by_domain: Make each domain that `find_domains` finds an entry, and leave out the chains
            that have none. A side of a listed pair then stands for each of its domains.

    Returns:
        An iterator over the alignments.

    Raises:
        LovoAlignError: The options cannot be used, or a collection has nothing readable.

    Examples:
        >>> from lovoalign_dfo import align_many
        >>> for result in align_many("structures/1hpv.pdb", "structures/1hpv.pdb:B"):
        ...     print(result.mobile.name, result.n_aligned)
        1hpv:A 99
        1hpv:B 99
    """
    options = AlignOptions(score, mode, effort, pairs, bounds, gap, d0, length, chain_mapping)
    settings = BatchSettings(options, min_tm_score, top)
    reading = ReadOptions(atom, min_plddt, marked, model, assembly, by_domain=by_domain)
    run = python_run(reading_for(options, reading), threads, scheduler, on_error)
    job = BatchJob(mobiles, targets, pair_list, settings, run)

    def results() -> Iterator[Alignment]:
        with run.executor:
            for outcome in job.outcomes():
                for failure in outcome.failures:
                    run.progress.skip(LovoAlignError(failure))
                yield from (result for _, result in job.whole_results(outcome))

    return results()


@dataclass(frozen=True)
class BatchSettings:
    """How each pair is aligned, and what is kept of it."""

    options: AlignOptions
    min_tm_score: float | None = None
    top: int | None = None
    with_scores: bool = False

    def __post_init__(self) -> None:
        minimum: Any = self.min_tm_score
        if minimum is not None and not (isinstance(minimum, Real) and 0 <= float(minimum) <= 1):
            raise LovoAlignError(f"the least TM-score must be from 0 to 1, not {minimum!r}")
        if self.top is not None and not (isinstance(self.top, Integral) and self.top >= 1):
            raise LovoAlignError(f"top must be a whole number from 1, not {self.top!r}")


@dataclass
class TaskOutcome:
    """What one task of a batch found."""

    pairs: int = 0
    kept: list[Any] = field(default_factory=list)
    kept_numbers: list[int] = field(default_factory=list)
    """The number of each kept pair in its `PairSet`."""
    failures: list[str] = field(default_factory=list)
    mixed: int = 0
    """Pairs of a protein and a nucleic acid. They are failures only in a list of pairs."""
    scores: list[tuple[float, float] | None] = field(default_factory=list)
    """If `with_scores`: both TM-scores of every pair, kept or not; None if it was not aligned."""
    kept_scores: list[float] = field(default_factory=list)
    """With `top`: the TM-score by which each kept pair is ranked."""
    waiting: list[Ranked] = field(default_factory=list)
    """With `top`: the task's pairs that are among the best so far of an unfinished query."""


class _PairRange(NamedTuple):
    """Consecutive pairs of a batch, with their structures: the work of one task."""

    start: int
    mobiles: StoreSlice
    targets: StoreSlice
    are_listed: bool
    sides: tuple[Side | StoredSide, ...]
    """The mobiles and the targets again, if the options let one compiled call align them."""

    @property
    def label(self) -> str:
        """The first pair, for error messages."""
        return f"{self.mobiles[0].name} on {self.targets[0].name}, or a pair after it"


class BatchJob:
    """The pairs of one batch. Its inputs are read when it is made."""

    def __init__(
        self, mobiles: Any, targets: Any, pair_list: Any, settings: BatchSettings, run: Run
    ) -> None:
        pairing = settings.options.pairs
        if isinstance(pairing, str | os.PathLike) and pairing not in PAIRING_RULES:
            run.protect([os.fspath(pairing)])
        self.pairs = read_pair_set(mobiles, targets, pair_list, run)
        if settings.options.searches_freely:
            tell_of_chance_fits(self.pairs, run)
        self.best: BestRows | None = None
        if settings.top is not None:
            self.pairs = self.pairs.by_query()
            self.best = BestRows(self.pairs, settings.top)
        self.settings = settings
        self.run = run

    def outcomes(
        self, columns: Sequence[Column] | None = None, start: int = 0
    ) -> Iterator[TaskOutcome]:
        """Align a batch's pairs from number `start` on, and yield a `TaskOutcome` for each range.

        They come in order. Given `columns`, the worker keeps only each alignment's line of a table.
        With `top`, a query's results come with its last pair.
        """
        # A score function stays in this process, where the caller loaded it. So do whole results,
        # which are slow to send back.
        options = self.settings.options
        stays_here = callable(options.score) or columns is None
        if options.is_plain and are_summarised(columns):
            stays_here = self.run.executor.cores <= _MAX_SUMMARISING_THREADS
        processes = 0 if stays_here else self.pairs.size // _PAIRS_PER_PROCESS
        workload = Workload("aligning", processes, _GIL_SHARE)
        align = partial(_align_pairs, self.settings, columns)
        for pairs, outcome in self.run.executor.map(align, self._ranges(start), workload):
            if isinstance(outcome, LovoAlignError):
                raise outcome
            yield _keep_best(self.best, pairs.start, outcome) if self.best else outcome

    def whole_results(self, outcome: TaskOutcome) -> Iterator[tuple[int, Alignment]]:
        """Yield (mobile's index, alignment) for each alignment that a task kept unrendered.

        Its structures are replaced by ones that can load their other atoms.
        """
        pairs = self.pairs
        rows, columns = pairs.indices_of(np.array(outcome.kept_numbers, np.int64))
        for row, column, result in zip(rows.tolist(), columns.tolist(), outcome.kept, strict=True):
            mobile, target = (
                with_all_atoms(pairs.mobiles, row),
                with_all_atoms(pairs.targets, column),
            )
            yield row, replace(result, mobile=mobile, target=target)

    def _ranges(self, start: int) -> Iterator[_PairRange]:
        """Cut a batch's pairs from number `start` on into consecutive ranges, one for each task.

        A range ends at a limit on its pairs, or on the sum of the products of their lengths.
        """
        pairs = self.pairs
        max_size = task_size(pairs.size, _MAX_PAIRS_PER_TASK)
        while start < pairs.size:
            rows, columns = pairs.indices(start, start + max_size)
            cells = pairs.mobiles.lengths[rows].astype(np.int64) * pairs.targets.lengths[columns]
            size = min(int(np.searchsorted(cells.cumsum(), _MAX_CELLS_PER_TASK)) + 1, len(rows))
            sides = (
                StoredSide(pairs.mobiles, rows[:size]),
                StoredSide(pairs.targets, columns[:size]),
            )
            mobiles, targets = (StoreSlice(store, indices.tolist()) for store, indices in sides)
            compiled = sides if self.settings.options.is_plain else ()
            yield _PairRange(start, mobiles, targets, pairs.listed is not None, compiled)
            start += size


def _keep_best(best: BestRows, start: int, outcome: TaskOutcome) -> TaskOutcome:
    """Exchange the results of a task from pair `start` for the best of the queries that it ends."""
    results = map(Ranked, outcome.kept_numbers, outcome.kept_scores, outcome.kept)
    finished = best.add(results, start + outcome.pairs)
    return replace(
        outcome,
        kept=[each.kept for each in finished],
        kept_numbers=[each.number for each in finished],
        kept_scores=[each.score for each in finished],
        waiting=[each for each in best.waiting if each.number >= start],
    )


def _align_pairs(
    settings: BatchSettings, columns: Sequence[Column] | None, pairs: _PairRange
) -> TaskOutcome:
    """Align a range of structure pairs, and return the results or their lines, and the failures.

    A result is kept only if the higher of its two TM-scores reaches any `min_tm_score`.
    """
    outcome = TaskOutcome()
    format_summary = line_formatter(columns) if columns and are_summarised(columns) else None
    results = _results_of(pairs, settings.options, format_summary is not None)
    for position, result in enumerate(results):
        outcome.pairs += 1
        scores = None
        if isinstance(result, LovoAlignError):
            mobile, target = pairs.mobiles[position], pairs.targets[position]
            if not pairs.are_listed and mostly_nucleic(mobile) != mostly_nucleic(target):
                outcome.mixed += 1
            else:
                outcome.failures.append(f"{mobile.name} on {target.name}: {result}")
        else:
            if settings.with_scores or settings.min_tm_score:
                scores = _printed_tm_scores(result)
            if scores is None or max(scores) >= (settings.min_tm_score or 0):
                if format_summary and isinstance(result, Summary):
                    outcome.kept.append(format_summary(*result))
                else:
                    outcome.kept.append(row_line(columns, result) if columns else result)
                outcome.kept_numbers.append(pairs.start + position)
                if settings.top:
                    chosen = None if isinstance(result, Summary) else result.tm_score_chosen
                    score = result.tm_score_mobile if chosen is None else chosen
                    outcome.kept_scores.append(round(score, DECIMALS))
        if settings.with_scores:
            outcome.scores.append(scores)
    return outcome


def _results_of(
    pairs: _PairRange, options: AlignOptions, is_summary_enough: bool
) -> Iterator[Alignment | Summary | LovoAlignError]:
    """Align a range of pairs, in one compiled call if it can be; yield each result or its error."""
    if not pairs.sides:
        yield from map(partial(_align_one, options), pairs.mobiles, pairs.targets)
        return
    mobiles, targets = map(read_side, pairs.sides)
    aligned = AlignedPairs(mobiles, targets, options.effort)
    for position, summary in enumerate(aligned.summaries()):
        if summary and is_summary_enough:
            yield summary
            continue
        both = pairs.mobiles[position], pairs.targets[position]
        yield aligned.alignment(position, *both) if summary else _align_one(options, *both)


def _align_one(
    options: AlignOptions, mobile: Structure, target: Structure
) -> Alignment | LovoAlignError:
    """Align two structures, and return the result or the error that says why there is none."""
    try:
        return align_structures(mobile, target, options)
    except LovoAlignError as error:
        return error


def _printed_tm_scores(result: Alignment | Summary) -> tuple[float, float]:
    """Return the TM-scores by mobile and by target length, rounded to six decimals.

    A threshold on them then agrees with the printed table.
    """
    return round(result.tm_score_mobile, DECIMALS), round(result.tm_score_target, DECIMALS)
