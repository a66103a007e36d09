"""Cutting a set of pairs into tasks, and aligning the pairs of each."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.batch.pair_sets import PairSet
from lovoalign_dfo.common.parallel import OrderedMap, Task, WorkerDied, open_processes, task_size
from lovoalign_dfo.database.store import StoreSlice
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.structure.structure import mostly_nucleic

DECIMALS = 6  # of the numbers in a table
# A task is about a tenth of a second's work: quick to stop, and long beside the cost of sending it.
_MAX_PAIRS_PER_TASK = 256
_MAX_CELLS_PER_TASK = 4_000_000  # Σ mobile length × target length
_PAIRS_PER_PROCESS = 2500  # with fewer, starting it costs more than it saves


@dataclass(frozen=True)
class BatchSettings:
    """How each pair is aligned, and what is kept of it."""

    options: AlignOptions
    min_tm_score: float | None = None
    render: Callable[[Alignment], Any] | None = None
    """Turns a result into what is kept of it, such as a row, where the task runs."""
    with_scores: bool = False

    def __post_init__(self) -> None:
        minimum: Any = self.min_tm_score
        if minimum is not None and not (isinstance(minimum, Real) and 0 <= float(minimum) <= 1):
            raise LovoAlignError(f"the least TM-score must be from 0 to 1, not {minimum!r}")


@dataclass
class TaskOutcome:
    pairs: int = 0
    kept: list[Any] = field(default_factory=list)
    kept_numbers: list[int] = field(default_factory=list)
    """The number of each kept pair in its `PairSet`."""
    failures: list[str] = field(default_factory=list)
    mixed: int = 0
    """Pairs of a protein and a nucleic acid. They are failures only in a list of pairs."""
    scores: list[tuple[float, float] | None] = field(default_factory=list)
    """If `with_scores`: both TM-scores of every pair, kept or not; None if it was not aligned."""


def batch_tasks(
    pairs: PairSet, settings: BatchSettings, start: int = 0
) -> Iterator[Callable[[], TaskOutcome]]:
    """Tasks of consecutive pairs from `start` on, so that the cuts do not affect the table."""
    max_size = task_size(pairs.size, _MAX_PAIRS_PER_TASK)
    while start < pairs.size:
        rows, columns = pairs.indices(start, start + max_size)
        cells = pairs.mobiles.lengths[rows].astype(np.int64) * pairs.targets.lengths[columns]
        size = min(int(np.searchsorted(cells.cumsum(), _MAX_CELLS_PER_TASK)) + 1, len(rows))
        mobiles = StoreSlice(pairs.mobiles, rows[:size].tolist())
        targets = StoreSlice(pairs.targets, columns[:size].tolist())
        yield partial(_align_pairs, mobiles, targets, settings, start, pairs.listed is not None)
        start += size


@contextmanager
def local_executor(
    usual: OrderedMap, pairs: PairSet, settings: BatchSettings, cores: int
) -> Iterator[OrderedMap]:
    """For a large batch, a process for each core: a fifth of the work on a pair holds the GIL.

    A score function stays in this process, where the caller loaded it.
    """
    if cores == 1 or pairs.size < _PAIRS_PER_PROCESS * cores or callable(settings.options.score):
        yield usual
        return

    def run(tasks: Iterable[Task]) -> Iterator[TaskOutcome]:
        tasks = iter(tasks)
        yield from usual(islice(tasks, 1))  # If the kernels need compiling, that happens once.
        for outcome in in_processes(tasks):
            if isinstance(outcome, WorkerDied):
                raise LovoAlignError("a process died while aligning; try fewer --threads")
            yield outcome

    with open_processes(cores) as in_processes:
        yield run


def whole_results(outcome: TaskOutcome, pairs: PairSet) -> Iterator[tuple[int, Alignment]]:
    """Each kept result after its mobile's index. It can write all its atoms, wherever it ran."""
    rows, columns = pairs.indices_of(np.array(outcome.kept_numbers, np.int64))
    for row, column, result in zip(rows.tolist(), columns.tolist(), outcome.kept, strict=True):
        mobile, target = with_all_atoms(pairs.mobiles, row), with_all_atoms(pairs.targets, column)
        yield row, replace(result, mobile=mobile, target=target)


def _align_pairs(
    mobiles: StoreSlice, targets: StoreSlice, settings: BatchSettings, start: int, are_listed: bool
) -> TaskOutcome:
    outcome = TaskOutcome()
    for number, (mobile, target) in enumerate(zip(mobiles, targets, strict=True), start):
        outcome.pairs += 1
        scores = None
        try:
            result = align_structures(mobile, target, settings.options)
        except LovoAlignError as error:
            if not are_listed and mostly_nucleic(mobile) != mostly_nucleic(target):
                outcome.mixed += 1
            else:
                outcome.failures.append(f"{mobile.name} on {target.name}: {error}")
        else:
            if settings.with_scores or settings.min_tm_score:
                scores = _printed_tm_scores(result)
            if scores is None or max(scores) >= (settings.min_tm_score or 0):
                outcome.kept.append(settings.render(result) if settings.render else result)
                outcome.kept_numbers.append(number)
        if settings.with_scores:
            outcome.scores.append(scores)
    return outcome


def _printed_tm_scores(result: Alignment) -> tuple[float, float]:
    """Rounded as in a table, so that a threshold agrees with what the reader sees."""
    return round(result.tm_score_mobile, DECIMALS), round(result.tm_score_target, DECIMALS)
