"""`compare` and `compare_many`, and the job that compares each model of a collection."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

from lovoalign_dfo.common.parallel import Workload
from lovoalign_dfo.common.progress import OnError, Progress
from lovoalign_dfo.comparison.measures import compare_structure
from lovoalign_dfo.comparison.options import (
    CompareOptions,
    InterfacesChoice,
    NamesChoice,
)
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.inputs.models import IdCheck, ModelInput, ModelStream, read_one
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.inputs.stream import describe_inputs
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.structure.mapping_syntax import MappingChoice
from lovoalign_dfo.structure.selecting import ReadOptions

_MODELS_PER_PROCESS = 150  # starting a process costs as much as 20 models
_GIL_SHARE = 0.5  # of the work on a model: its parsing

Render = Callable[[Comparison], Any]
"""Turns a result into what is kept of it, where its task runs."""


def compare(
    model: Any,
    reference: Any,
    fit: str | None = None,
    measure: str | None = None,
    chain_mapping: MappingChoice = None,
    *,
    interfaces: InterfacesChoice = None,
    ligands: NamesChoice = None,
    pairs: str = "sequence",
    atom: NamesChoice = None,
) -> Comparison:
    """Score a model against its reference: TM-score, GDT, lDDT, DockQ and the ligands' RMSDs.

    Chains and residues are always named as in the reference, except for the model's side of
    `chain_mapping`.

    Args:
        model, reference: Anything that `align` takes. Every chain of a file is used, unless its
            path ends in a selection.
        fit, measure: Selections such as "A" or "H:95-102". `rmsd_measured` is the RMSD of the
            second after a fit on the first. If only one is given, the other is all the rest.
        chain_mapping: The reference's chain for some or all of the model's, as {"A": "B"} or
            "A:B,B:A"; several chains on one as "H+L:A". The others are mapped for the best score
            among those of like sequence.
        interfaces: Score only these, each as "A:B" or, with chains grouped, "H,L:A".
        ligands: Score only those that have a residue of one of these names.
        pairs: Pair the residues of two chains by "sequence" or by "number", or all residues in
            file order by "index".
        atom: The atoms of `rmsd` and `rmsd_measured`, instead of C-alpha and C3': a name, a list
            of names, "backbone" or "heavy".

    Returns:
        The measures of the whole model, and of each interface, ligand and residue.

    Raises:
        LovoAlignError: An input or an option cannot be used, or no chain corresponds.

    Examples:
        >>> from lovoalign_dfo import compare
        >>> result = compare("structures/1hpv.pdb:B", "structures/1hpv.pdb:A")
        >>> result.chain_mapping, round(result.tm_score, 1)
        ({'B': 'A'}, 1.0)
    """
    options = CompareOptions(fit, measure, chain_mapping, interfaces, ligands, pairs, atom)
    run = python_run(options.for_reading(ReadOptions()), threads=1)
    structure = read_one(model, "model", run)
    prepared = Reference(read_one(reference, "reference", run), options)
    return replace(compare_structure(structure, prepared), _inputs=run.input_files)


def compare_many(
    models: Any,
    reference: Any,
    fit: str | None = None,
    measure: str | None = None,
    chain_mapping: MappingChoice = None,
    *,
    interfaces: InterfacesChoice = None,
    ligands: NamesChoice = None,
    pairs: str = "sequence",
    atom: NamesChoice = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> Iterator[Comparison]:
    """Compare each of `models` with one reference, which is read and prepared at once.

    The models are read and compared as the results are taken. These come in the order of the
    input, and their models are named by ids: the file's stem, with `#3` for model 3 of several.

    Args:
        models: A collection, as `align_many` takes it. Each model of each file is compared.
        reference, fit, measure, chain_mapping, interfaces, ligands, pairs, atom: As for `compare`.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, min_plddt, marked: As for `read_structure`, for each of `models`. For the
            reference, give them to `read_structure`.

    Returns:
        An iterator over the comparisons.

    Raises:
        LovoAlignError: The reference or an option cannot be used, or no model can be compared.

    Examples:
        >>> from lovoalign_dfo import compare_many
        >>> results = compare_many("structures/2sdf.pdb.gz", "structures/2sdf.pdb.gz")
        >>> max(results, key=lambda result: result.tm_score).model.name
        '2sdf#1'
    """
    options = CompareOptions(fit, measure, chain_mapping, interfaces, ligands, pairs, atom)
    reading = options.for_reading(ReadOptions(None, min_plddt, marked, model, assembly))
    whole = options.for_reading(ReadOptions())
    run = replace(python_run(reading, threads, scheduler, on_error), target_options=whole)
    job = CompareJob(reference, options, run)

    def results() -> Iterator[Comparison]:
        with run.executor:
            for each, result in job.results(models, _without_atoms):
                whole = each.with_all_atoms(result.model, run.input_files)
                yield replace(result, model=whole, _inputs=run.input_files)

    return results()


def _without_atoms(result: Comparison) -> Comparison:
    return replace(result, model=replace(result.model, _source=None))


class CompareJob:
    """A reference that is ready for any number of models. It is read when the job is made."""

    def __init__(self, reference: Any, options: CompareOptions, run: Run) -> None:
        self.run = run
        structure = read_one(reference, "reference", run.for_targets())
        run.report_notices()
        self.reference = Reference(structure, options)
        self.whole_reference = replace(self.reference.trace, _source=structure._source)
        """The reference's residues, able to load the other atoms of their file."""

    def results(
        self, models: Any, render: Render, check_id: IdCheck = None
    ) -> Iterator[tuple[ModelInput, Any]]:
        """Compare each model of a collection, and yield it with `render` of its result, in order.

        A model that cannot be compared is reported as skipped. `check_id` is as for `ModelStream`.

        Raises:
            LovoAlignError: At the end, if no model could be compared.
        """
        run, skips = self.run, _DeferredSkips(self.run.progress)
        stream = ModelStream(models, replace(run, progress=skips), check_id)
        remaining = iter(stream)
        first = list(islice(remaining, 1))  # Finding it has counted the files.
        workload = Workload("comparing", stream.count // _MODELS_PER_PROCESS, _GIL_SHARE)
        compare = partial(_compare_input, self.reference, render)
        outcomes = run.executor.map(compare, chain(first, remaining), workload)
        run.progress.begin("models", stream.count)
        compared = 0
        for model, outcome in outcomes:
            run.progress.set_total(stream.count)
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
    """A receiver of skipped input that holds the first error back until something follows it.

    If nothing does, that error is the job's own. It shows no progress, so that a database's count
    of entries does not replace that of the models.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._is_holding = True
        self.held: LovoAlignError | None = None

    def skip(self, error: LovoAlignError) -> None:
        """Report a skipped input's error, or hold it back if no result or error came before it."""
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
