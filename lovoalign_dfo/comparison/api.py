"""`compare` and `compare_many`: models against their reference, from Python."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.comparison.job import CompareJob
from lovoalign_dfo.comparison.measures import compare_structure
from lovoalign_dfo.comparison.options import (
    InterfacesChoice,
    MappingChoice,
    NamesChoice,
    compare_options,
)
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.inputs.models import read_one
from lovoalign_dfo.inputs.run import python_run
from lovoalign_dfo.structure.selecting import ReadOptions

_WHOLE = ReadOptions(as_complex=True)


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
            "A:B,B:A". The others are mapped for the best score among those of like sequence.
        interfaces: Score only these, each as "A:B" or, with chains grouped, "H,L:A".
        ligands: Score only those with these residue names.
        pairs: Pair the residues of two chains by "sequence" or by "number".
        atom: The atoms of `rmsd` and `rmsd_measured`, instead of C-alpha and C3': a name, a list
            of names, "backbone" or "heavy".

    Raises:
        LovoAlignError: An input or an option cannot be used, or no chain corresponds.
    """
    options = compare_options(fit, measure, chain_mapping, interfaces, ligands, pairs, atom)
    run = python_run(_WHOLE, threads=1)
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

    Raises:
        LovoAlignError: The reference or an option cannot be used, or no model can be compared.
    """
    options = compare_options(fit, measure, chain_mapping, interfaces, ligands, pairs, atom)
    reading = ReadOptions(None, min_plddt, marked, model, assembly, as_complex=True)
    run = replace(python_run(reading, threads, scheduler, on_error), target_options=_WHOLE)
    job = CompareJob(reference, options, run)

    def results() -> Iterator[Comparison]:
        with run.executor:
            for each, result in job.results(models, _without_atoms):
                whole = each.with_all_atoms(result.model, run.input_files)
                yield replace(result, model=whole, _inputs=run.input_files)

    return results()


def _without_atoms(result: Comparison) -> Comparison:
    return replace(result, model=replace(result.model, _source=None))
