"""Comparing every model of a collection with one reference, each as a task of its own."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from lovoalign_dfo.common.parallel import Workload
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.comparison.measures import compare_structure
from lovoalign_dfo.comparison.options import CompareOptions
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.inputs.models import ModelInput, ModelStream, read_one
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import describe_inputs
from lovoalign_dfo.io.notices import Notice

_MODELS_PER_PROCESS = 150  # starting a process costs as much as 20 models
_GIL_SHARE = 0.5  # of the work on a model: its parsing

Render = Callable[[Comparison], Any]
"""Turns a result into what is kept of it, where its task runs."""


class CompareJob:
    """A reference that is ready for any number of models. Making it reads the reference."""

    def __init__(self, reference: Any, options: CompareOptions, run: Run) -> None:
        self.run = run
        structure = read_one(reference, "reference", run.for_targets())
        run.report_notices()
        self.reference = Reference(structure, options)
        self.whole_reference = replace(self.reference.trace, _source=structure._source)
        """The reference's residues, able to load the other atoms of their file."""

    def results(self, models: Any, render: Render) -> Iterator[tuple[ModelInput, Any]]:
        """Compare each model of a collection, and yield it with its rendered result, in order.

        Raises:
            LovoAlignError: At the end, if no model could be compared.
        """
        run, skips = self.run, _DeferredSkips(self.run.progress)
        stream = ModelStream(models, replace(run, progress=skips))
        remaining = iter(stream)
        first = list(islice(remaining, 1))  # Finding it has counted the files.
        workload = Workload("comparing", stream.count // _MODELS_PER_PROCESS, _GIL_SHARE)
        compare = partial(_compare_input, self.reference, render)
        outcomes = run.executor.map(compare, chain(first, remaining), workload)
        total = compared = 0
        for done, (model, outcome) in enumerate(outcomes):
            if total != stream.count:
                run.progress.begin("models", total := stream.count, done)
            run.progress.advance(1)
            if isinstance(outcome, LovoAlignError):
                skips.skip(outcome)
                continue
            skips.release()
            kept, notices = outcome
            run.notices.add(*notices)
            compared += 1
            yield model, kept
        run.report_notices()
        if not compared:
            name = describe_inputs(models)
            raise skips.held or LovoAlignError(f"{name}: no model could be compared")


class _DeferredSkips(Progress):
    """Holds the first error back, since it is the job's error and no skip if nothing follows it.

    It has no bar, so that a database's count of entries does not replace that of the models.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._is_holding = True
        self.held: LovoAlignError | None = None

    def skip(self, error: LovoAlignError) -> None:
        """Report a skipped input, unless it is the very first outcome, which is held back."""
        if self._is_holding and self.held is None:
            self.held = error
        else:
            self.release()
            self._progress.skip(error)

    def release(self) -> None:
        """Report the error that was held back, if any, and hold back no more."""
        held, self.held, self._is_holding = self.held, None, False
        if held is not None:
            self._progress.skip(held)

    def note(self, message: str) -> None:
        """Pass a message on to the user at once."""
        self._progress.note(message)


def _compare_input(
    reference: Reference, render: Render, model: ModelInput
) -> tuple[Any, list[Notice]] | LovoAlignError:
    """Parse and compare one model, and return its rendered result and notices, or the error."""
    notices: list[Notice] = []
    try:
        with errors_naming(model.label):
            result = compare_structure(model.read(notices.append), reference)
            kept = render(replace(result, model=replace(result.model, name=model.id)))
    except LovoAlignError as error:
        return error.with_traceback(None)
    return kept, [*notices, *result._notes]
