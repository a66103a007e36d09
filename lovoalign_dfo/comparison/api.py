"""`compare`, `compare_many`, `compare_pairs` and `compare_consensus`."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.comparison.assignment import MotifFiles
from lovoalign_dfo.comparison.consensus import Consensus, ConsensusJob
from lovoalign_dfo.comparison.job import CompareJob
from lovoalign_dfo.comparison.measures import compare_polymers
from lovoalign_dfo.comparison.named_rmsds import RmsdsChoice
from lovoalign_dfo.comparison.options import (
    CompareOptions,
    InterfacesChoice,
    NamesChoice,
)
from lovoalign_dfo.comparison.poses import SeparateLigands
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.confidence_files import ConfidenceFiles
from lovoalign_dfo.inputs.models import OneInput, file_of, read_one
from lovoalign_dfo.inputs.run import NoticeTally, Run, python_run
from lovoalign_dfo.structure.mapping_syntax import MappingChoice
from lovoalign_dfo.structure.selecting import ReadOptions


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
    rmsds: RmsdsChoice = None,
    confidence: bool = False,
    model_ligands: Any = None,
    reference_ligands: Any = None,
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
        atom: The atoms of `rmsd`, `rmsd_measured` and `rmsds`, instead of C-alpha and C3': a name,
            a list of names, "backbone" or "heavy".
        rmsds: Further RMSDs by name, as {"binder": "B@A"} or "binder=B@A": of B after a fit on A.
            A part such as "A:20-38~source.pdb:A:163-181" pairs the model's residues with a file's.
        confidence: Read `iptm`, `ptm` and `ranking_score` from the file that AlphaFold 3, Boltz,
            Chai or ColabFold wrote beside the model.
        model_ligands, reference_ligands: An SDF or MOL file with the ligands to score in place of
            that structure's own: its path, its content, or a list of those. In a path, {dir} and
            {name} stand for the structure file's folder and name, and * for any text.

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
    options = CompareOptions(fit, measure, chain_mapping, interfaces, ligands, pairs, atom, rmsds)
    run = python_run(options.for_reading(ReadOptions()), threads=1)
    separate = SeparateLigands(model_ligands, reference_ligands, run)
    structure, file = read_one(model, "model", run), file_of(model)
    pose = separate.only_pose(structure.name)
    known = read_one(reference, "reference", run)
    known = separate.add_to_reference(OneInput(known.name, known)).read(None)
    prepared = Reference(known, MotifFiles(run).read_into(options))
    result = compare_polymers(structure, prepared).with_ligands(pose)
    if confidence:
        beside = replace(run, notices=NoticeTally())
        result = replace(result, **ConfidenceFiles(beside).read(file)._asdict())
        beside.report_notices()
    return replace(result, model_path=file.label if file else None, _inputs=run.input_files)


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
    rmsds: RmsdsChoice = None,
    confidence: bool = False,
    model_ligands: Any = None,
    reference_ligands: Any = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> Iterator[Comparison]:
    """Compare each of `models` with one reference, or with its own in a folder of them.

    The models are read and compared as the results are taken. These come in the order of the
    input, and their models are named by ids: the file's stem, with `#3` for model 3 of several.

    Args:
        models: A collection, as `align_many` takes it. Each model of each file is compared.
        reference: As for `compare`; it is read at once. Or a folder or an archive, of which each
            model gets the reference whose name is the longest found in its path.
        fit, measure, chain_mapping, interfaces, ligands, pairs, atom, rmsds, confidence: As for
            `compare`.
        model_ligands, reference_ligands: As for `compare`. A model with several poses is compared
            with each, under an id such as `receptor+docked#3`.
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
    if reference is None:
        raise LovoAlignError("give the reference; `compare_pairs` takes one for each model")
    options = CompareOptions(fit, measure, chain_mapping, interfaces, ligands, pairs, atom, rmsds)
    reading = ReadOptions(None, min_plddt, marked, model, assembly)
    run = _run_for_models(options, reading, threads, scheduler, on_error)
    ligand_files = model_ligands, reference_ligands
    return _results(CompareJob(models, reference, options, run, confidence, ligand_files))


def compare_pairs(
    rows: Any,
    fit: str | None = None,
    measure: str | None = None,
    chain_mapping: MappingChoice = None,
    *,
    interfaces: InterfacesChoice = None,
    ligands: NamesChoice = None,
    pairs: str = "sequence",
    atom: NamesChoice = None,
    rmsds: RmsdsChoice = None,
    confidence: bool = False,
    model_ligands: Any = None,
    reference_ligands: Any = None,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> Iterator[Comparison]:
    """Compare the model or models of each row of a manifest with that row's reference.

    The results come in the order of the rows, and their models are named by distinct ids. A row
    that cannot be used is reported by its number and skipped.

    Args:
        rows: Mappings with a "model" and a "reference", a data frame, or a manifest's path. Each
            is anything that `compare` takes, and a model may be a folder or an archive. A row may
            have its own "fit", "measure", "chain_mapping", "interfaces", "ligands", "pairing" and
            "rmsd_NAME", and an "assembly" for its reference. Any other key becomes one of the
            result's `annotations`.
        fit, measure, chain_mapping, interfaces, ligands, pairs, atom, rmsds, confidence: As for
            `compare`, for the rows that do not have their own.
        model_ligands, reference_ligands: As for `compare_many`, for the rows that lack those keys.
        threads, scheduler, on_error, model, assembly, min_plddt, marked: As for `compare_many`.

    Returns:
        An iterator over the comparisons.

    Raises:
        LovoAlignError: The manifest or an option cannot be used, or no model can be compared.

    Examples:
        >>> from lovoalign_dfo import compare_pairs
        >>> row = {"model": "structures/1hpv.pdb:B", "reference": "structures/1hpv.pdb:A", "run": 7}
        >>> (result,) = compare_pairs([row], rmsds={"flap": "A:45-55@A"})
        >>> result.named_rmsds["flap"] < 1, result.annotations
        (True, {'run': 7})
    """
    options = CompareOptions(fit, measure, chain_mapping, interfaces, ligands, pairs, atom, rmsds)
    reading = ReadOptions(None, min_plddt, marked, model, assembly)
    run = _run_for_models(options, reading, threads, scheduler, on_error)
    ligand_files = model_ligands, reference_ligands
    return _results(CompareJob(rows, None, options, run, confidence, ligand_files))


def compare_consensus(
    models: Any,
    fit: str | None = None,
    measure: str | None = None,
    *,
    sort: str | None = None,
    interfaces: InterfacesChoice = None,
    ligands: NamesChoice = None,
    pairs: str = "sequence",
    atom: NamesChoice = None,
    rmsds: RmsdsChoice = None,
    confidence: bool = False,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    min_plddt: float | None = None,
) -> Consensus:
    """Rank models that have no reference by their mean agreement with each other.

    Each is compared with every other as its reference, so the time grows with the square of their
    number.

    Args:
        models: A collection, as `compare_many` takes it.
        sort: The measure to rank by: tm_score, gdt_ts, gdt_ha, rmsd, lddt, lddt_ca, dockq,
            rmsd_measured, ligand_rmsd or an rmsd_NAME. By default the RMSD that another argument
            asks for, else dockq, or for one chain tm_score.
        fit, measure, interfaces, ligands, pairs, atom, rmsds, confidence: As for `compare`. The
            selections must fit every model.
        threads, scheduler, on_error, min_plddt: As for `compare_many`.

    Returns:
        The ranking, and the matrix of the measure that it is by.

    Raises:
        LovoAlignError: An option cannot be used, or fewer than two models can be read.

    Examples:
        >>> from lovoalign_dfo import compare_consensus
        >>> consensus = compare_consensus("structures/2sdf.pdb.gz", sort="lddt")
        >>> consensus.matrix.shape, consensus.ranking[0]["lddt"] > 0.8
        ((10, 10), True)
    """
    options = CompareOptions(fit, measure, None, interfaces, ligands, pairs, atom, rmsds)
    run = _run_for_models(options, ReadOptions(min_plddt=min_plddt), threads, scheduler, on_error)
    with run.executor, ExitStack() as exits:
        return ConsensusJob(models, options, sort, run, confidence).consensus(None, False, exits)


def _run_for_models(options: CompareOptions, reading: ReadOptions, *computing: Any) -> Run:
    """Build the `Run` of a Python caller's job, whose reading options spare the references."""
    run = python_run(options.for_reading(reading), *computing)
    return replace(run, target_options=options.for_reading(ReadOptions()))


def _results(job: CompareJob) -> Iterator[Comparison]:
    """Run a job, and yield each result with a model that can load its other atoms."""
    run = job.run
    with run.executor:
        for pair, (result, _) in job.outcomes(job.pairs(), _without_atoms):
            yield replace(
                result,
                model=pair.model.with_all_atoms(result.model, run.input_files),
                annotations=dict(pair.row.annotations),
                _inputs=run.input_files,
                **job.details(pair),
            )
        job.finish()


def _without_atoms(result: Comparison) -> Comparison:
    return replace(result, model=replace(result.model, _source=None))
