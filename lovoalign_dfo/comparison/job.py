"""The job that compares each model of a collection with its reference, which is prepared once.

A task compares some models with one reference. If those are all the models of that reference, as
in a design campaign, the task prepares it too. Any other is prepared here, and sent with each task.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache, partial
from itertools import chain, groupby, islice, repeat
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import Spool
from lovoalign_dfo.common.parallel import Workload, task_size
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.comparison.assignment import (
    Assignment,
    MotifFiles,
    ReferenceSource,
    Row,
    assign_by_name,
    holds_many,
)
from lovoalign_dfo.comparison.manifest import RowProgress, read_manifest
from lovoalign_dfo.comparison.measures import compare_structure
from lovoalign_dfo.comparison.options import CompareOptions
from lovoalign_dfo.comparison.poses import SeparateLigands, compare_pose
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.inputs.confidence_files import Confidence, ConfidenceFiles
from lovoalign_dfo.inputs.models import IdCheck, ModelInput, ModelStream, OneInput, load_one
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import describe_inputs
from lovoalign_dfo.io.notices import Notice

MODELS_PER_PROCESS = 150  # starting a process costs as much as 20 models
GIL_SHARE = 0.5  # of the work on a model: its parsing
_MAX_MODELS_PER_TASK = 16

Render = Callable[[Comparison], Any]
"""Turns a result into what is kept of it, where its task runs."""


class Pair(NamedTuple):
    """A model and its reference, both unparsed."""

    number: int
    """Its place among all models, from 0."""
    model: ModelInput
    reference: OneInput
    row: Row
    is_last: bool
    """Whether no later input has the same reference and options."""


class Outcome(NamedTuple):
    """What is kept of one comparison, and the notices about its files."""

    kept: Any
    notices: list[Notice]


class _Task(NamedTuple):
    """Some models, and their reference: prepared, or unparsed and with the options for that."""

    models: list[ModelInput]
    reference: Reference | tuple[OneInput, CompareOptions] | LovoAlignError

    @property
    def label(self) -> str:
        """The first model, for error messages."""
        return self.models[0].label + ", or a model after it" * (len(self.models) > 1)


class CompareJob:
    """Models, each with its reference. A single reference is read when the job is made.

    Args:
        models: A collection; or with no `reference`, the rows of a manifest.
        reference: One structure, or a folder or an archive of them to match by name.
        with_confidence: Whether to read the predictors' scores beside the models.
        ligand_files: The SDF files of the models and of the references, each None if not given.
    """

    def __init__(
        self,
        models: Any,
        reference: Any,
        options: CompareOptions,
        run: Run,
        with_confidence: bool,
        ligand_files: tuple[Any, Any] = (None, None),
    ) -> None:
        self.run = run
        self.options = options = MotifFiles(run).read_into(options)
        self.confidence_files = ConfidenceFiles(run) if with_confidence else None
        self.only_reference: Reference | None = None
        self._models = models
        self._ligands = SeparateLigands(*ligand_files, run)
        self._n_more_poses = 0
        self._skips = DeferredSkips(run.progress)
        self._assignment: Assignment | None = None
        skipping_run = replace(run, progress=self._skips)
        if reference is None:
            self._assignment = read_manifest(models, options, skipping_run)
        elif holds_many(reference):
            self._assignment = assign_by_name(models, reference, options, skipping_run)
        if self._assignment is not None:
            self.rows = self._ligands.add_to_rows(self._assignment.rows)
        else:
            loaded = load_one(reference, "reference", run.for_targets())
            loaded = self._ligands.add_to_reference(loaded)
            structure = loaded.read(run.notices.add)
            run.report_notices()
            self.only_reference = Reference(structure, options)
            self.rows = [Row(ReferenceSource(loaded.name, lambda: loaded), options)]
        self.has_ligand_files = self._ligands.are_used(self.rows)

    def pairs(self, check_id: IdCheck = None) -> Iterator[Pair]:
        """Find the models, and return an iterator over each with its reference, in order.

        A file that cannot be read is reported as skipped. `check_id` is as for `ModelStream`.
        """
        progress, assignment = RowProgress(self._skips), self._assignment
        run = replace(self.run, progress=progress)
        if assignment is None:
            self._stream = ModelStream(self._models, run, check_id)
            remaining = self._paired(zip(repeat(self.rows[0]), [iter(self._stream)]), progress)
        else:
            self._stream = ModelStream(assignment.inputs, run, check_id, assignment.keeps_repeats)
            by_input = self._stream.of_each(assignment.inputs)
            remaining = self._paired(zip(self.rows, by_input, strict=True), progress)
        first = list(islice(remaining, 1))  # Finding it has counted the files.
        self.run.progress.begin("models", self._count)
        return chain(first, remaining)

    def _paired(
        self, inputs: Iterable[tuple[Row, Iterator[ModelInput]]], progress: RowProgress
    ) -> Iterator[Pair]:
        """Yield the models of each input with their reference, skipping any whose file is bad."""
        last_place = {row[:2]: place for place, row in enumerate(self.rows)}
        load = lru_cache(1)(lambda source: source.load())
        number = 0
        for place, (row, models) in enumerate(inputs):
            progress.origin, options = row.origin, row.options
            for model in self._posed(models, row):
                try:
                    reference = load(row.reference)
                except LovoAlignError as error:
                    self._skip(row, _reference_error(model, error))
                    continue
                yield Pair(
                    number,
                    model._replace(options=options.for_reading(model.options)),
                    reference._replace(options=options.for_reading(reference.options)),
                    row,
                    is_last=place == last_place[row[:2]],
                )
                number += 1

    def _posed(self, models: Iterator[ModelInput], row: Row) -> Iterator[ModelInput]:
        """Yield each model once for each of its poses, if it has any, skipping bad ones."""
        for model in models:
            posed = self._ligands.posed(model, row.model_ligands)
            self._n_more_poses += sum(isinstance(each, ModelInput) for each in posed) - 1
            for each in posed:
                if isinstance(each, LovoAlignError):
                    self._skip(row, each)
                else:
                    yield each

    @property
    def _count(self) -> int:
        """The number of comparisons, as far as is known."""
        return self._stream.count + self._n_more_poses

    def outcomes(self, pairs: Iterable[Pair], render: Render) -> Iterator[tuple[Pair, Outcome]]:
        """Compare models with their references, and yield `render` of each result, in order.

        A model that cannot be compared is reported as skipped.
        """
        sent: deque[list[Pair]] = deque()

        def tasks() -> Iterator[_Task]:
            for group, reference in self._groups(pairs):
                sent.append(group)
                yield _Task([pair.model for pair in group], reference)

        workload = Workload("comparing", self._count // MODELS_PER_PROCESS, GIL_SHARE)
        for _, results in self.run.executor.map(partial(_run_task, render), tasks(), workload):
            each = repeat(results) if isinstance(results, LovoAlignError) else results
            for pair, outcome in zip(sent.popleft(), each, strict=False):
                if isinstance(outcome, LovoAlignError):
                    self._advance()
                    self._skip(pair.row, outcome)
                else:
                    self.count(outcome)
                    yield pair, outcome

    def _groups(self, pairs: Iterable[Pair]) -> Iterator[tuple[list[Pair], Any]]:
        """Divide the pairs into tasks, and yield each task's with its `_Task.reference`.

        A prepared reference that is needed again after another waits in a temporary file.
        """
        spool = Spool()
        waiting: dict[tuple[ReferenceSource, CompareOptions], int] = {}
        for key, same in groupby(pairs, lambda pair: pair.row[:2]):
            size = 0 if self.only_reference else task_size(self._count, _MAX_MODELS_PER_TASK)
            head = list(islice(same, size + 1))
            pair = head[-1]
            unparsed = pair.reference, pair.row.options
            if key in waiting:
                prepared = spool.get(waiting[key])
            elif len(head) <= size and pair.is_last and isinstance(pair.reference.content, bytes):
                yield head, unparsed
                continue
            else:
                prepared = self.only_reference or _prepare(*unparsed, self.run.notices.add)
            for pair in chain(head, same):
                yield [pair], prepared
            if not pair.is_last and key not in waiting:
                waiting[key] = spool.put(prepared)

    def count(self, outcome: Outcome) -> None:
        """Count one model as compared, and keep its notices for reporting."""
        self._advance()
        self._skips.release()
        self.run.notices.add(*outcome.notices)

    def details(self, pair: Pair) -> dict[str, Any]:
        """Return those attributes of a pair's result that come from its file's place."""
        file, files = pair.model.file, self.confidence_files
        confidence = files.read(file) if files else Confidence()
        return {"model_path": file.label if file else None, **confidence._asdict()}

    def finish(self) -> None:
        """Report the notices about all files, and raise if no model could be compared."""
        self.run.report_notices()
        name = self._assignment.name if self._assignment else describe_inputs(self._models)
        self._skips.check_released(name)

    def _skip(self, row: Row, error: LovoAlignError) -> None:
        RowProgress(self._skips, row.origin).skip(error)

    def _advance(self) -> None:
        self.run.progress.set_total(self._count)
        self.run.progress.advance(1)


class DeferredSkips(Progress):
    """A receiver of skipped input that holds the first error back until something follows it.

    If nothing does, that error is the job's own. It shows no progress, so that a database's count
    of entries does not replace that of the models.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._is_holding = True
        self._has_result = False
        self._held: LovoAlignError | None = None

    def skip(self, error: LovoAlignError) -> None:
        """Report a skipped input's error, or hold it back if no result or error came before it."""
        if self._is_holding and self._held is None:
            self._held = error
        else:
            self._report_held()
            self._progress.skip(error)

    def release(self) -> None:
        """Record that there is a result, and report the error that was held back, if any."""
        self._has_result = True
        self._report_held()

    def check_released(self, name: str) -> None:
        """Raise the error that is held back, or one that names the input, if there is no result."""
        if not self._has_result:
            raise self._held or LovoAlignError(f"{name}: no model could be compared")

    def note(self, message: str) -> None:
        """Pass a message on to the user at once."""
        self._progress.note(message)

    def _report_held(self) -> None:
        held, self._held, self._is_holding = self._held, None, False
        if held is not None:
            self._progress.skip(held)


def _prepare(
    reference: OneInput, options: CompareOptions, notify: Callable[[Notice], object]
) -> Reference | LovoAlignError:
    """Parse and prepare a reference, or return the error that prevents it."""
    try:
        with errors_naming(reference.name):
            return Reference(reference.read(notify), options)
    except LovoAlignError as error:
        return error.with_traceback(None)


def _run_task(render: Render, task: _Task) -> list[Outcome | LovoAlignError]:
    """Compare a task's models with its reference, and return an outcome or an error for each."""
    notices: list[Notice] = []
    reference = task.reference
    if isinstance(reference, tuple):
        reference = _prepare(*reference, notices.append)
    if isinstance(reference, LovoAlignError):
        return [_reference_error(model, reference) for model in task.models]
    return [_compare_input(reference, render, model, notices.copy()) for model in task.models]


def _reference_error(model: ModelInput, error: LovoAlignError) -> LovoAlignError:
    return LovoAlignError(f"{model.label}: its reference cannot be used: {error}")


def _compare_input(
    reference: Reference, render: Render, model: ModelInput, notices: list[Notice]
) -> Outcome | LovoAlignError:
    """Parse and compare one model, and return its rendered result and notices, or the error."""
    try:
        with errors_naming(model.label):
            if model.pose:
                result = compare_pose(model, model.pose, reference, notices)
            else:
                result = compare_structure(model.read(notices.append), reference)
            kept = render(replace(result, model=replace(result.model, name=model.id)))
    except LovoAlignError as error:
        return error.with_traceback(None)
    return Outcome(kept, [*notices, *result._notes])
