"""Comparing each model as a task: on threads, in processes or on Dask."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

from lovoalign_dfo.common.parallel import Task, WorkerDied, open_executor, open_processes
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.comparison.many.inputs import ModelInput, ModelInputs
from lovoalign_dfo.comparison.measures import compare_structure
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.inputs.collector import Collector, describe_inputs
from lovoalign_dfo.io.notices import Notice

# Parsing is half the work and holds the GIL. Starting a process costs as much as 20 models.
_MODELS_PER_PROCESS = 150

Render = Callable[[Comparison], Any]
"""Turns a result into what is kept of it, where the task runs."""


class _Outcome(NamedTuple):
    kept: Any
    notices: list[Notice]


class _Skips(Progress):
    """Holds the first error back: if it is the only outcome, it is the job's error and no skip.

    It has no bar, so that a database's count of entries does not replace that of the models.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._is_holding = True
        self.held: LovoAlignError | None = None

    def skip(self, error: LovoAlignError) -> None:
        if self._is_holding and self.held is None:
            self.held = error
        else:
            self.release()
            self._progress.skip(error)

    def release(self) -> None:
        held, self.held, self._is_holding = self.held, None, False
        if held is not None:
            self._progress.skip(held)

    def note(self, message: str) -> None:
        self._progress.note(message)


def compare_each(
    models: Any, reference: Reference, render: Render, collector: Collector, scheduler: Any
) -> Iterator[tuple[ModelInput, Any]]:
    """In the order of the input. Raises, in the end, if no model could be compared."""
    progress, skips = collector.progress, _Skips(collector.progress)
    inputs = ModelInputs(models, replace(collector, progress=skips))
    pending: deque[ModelInput] = deque()

    def tasks() -> Iterator[Task]:
        for model in inputs:
            pending.append(model)
            yield partial(_compare_input, model, reference, render)

    total = compared = 0
    for done, outcome in enumerate(_run(tasks(), inputs, collector.processes, scheduler)):
        model = pending.popleft()
        if total != inputs.count:
            progress.begin("models", total := inputs.count, done)
        progress.advance(1)
        if isinstance(outcome, WorkerDied):
            outcome = LovoAlignError(f"{model.label}: the process that was comparing it died")
        if isinstance(outcome, LovoAlignError):
            skips.skip(outcome)
            continue
        skips.release()
        for notice in outcome.notices:
            collector.notices.add(notice)
        compared += 1
        yield model, outcome.kept
    collector.report_notices()
    if not compared:
        raise skips.held or LovoAlignError(f"{describe_inputs(models)}: no model could be compared")


def _run(tasks: Iterator[Task], inputs: ModelInputs, threads: int, scheduler: Any) -> Iterator[Any]:
    with open_executor(threads, scheduler) as run:
        first = list(islice(tasks, 1))  # Finding it has counted the files.
        processes = min(threads, inputs.count // _MODELS_PER_PROCESS)
        if scheduler is not None or processes < 2:
            yield from run(chain(first, tasks))
            return
        yield from run(first)  # If the kernels need compiling, that happens once.
    with open_processes(processes) as run:
        yield from run(tasks)


def _compare_input(
    model: ModelInput, reference: Reference, render: Render
) -> _Outcome | LovoAlignError:
    notices: list[Notice] = []
    try:
        with errors_naming(model.label):
            result = compare_structure(model.read(notices.append), reference)
            kept = render(replace(result, model=replace(result.model, name=model.id)))
    except LovoAlignError as error:
        return error.with_traceback(None)
    return _Outcome(kept, [*notices, *result._notes])
