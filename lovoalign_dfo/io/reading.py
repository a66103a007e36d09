"""Reading a `Structure` from a file, a text, another library's object or an array."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Flags
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.io import notices
from lovoalign_dfo.io.detection import is_path, is_readable, load_models, name_and_selection
from lovoalign_dfo.io.notices import Notice, Notify
from lovoalign_dfo.structure.assemblies import AssemblyModels, NoAssemblyError
from lovoalign_dfo.structure.model import AtomSource, ChainHint, UnparsedModel
from lovoalign_dfo.structure.selecting import ReadOptions, Selector, plain_chains
from lovoalign_dfo.structure.selection_syntax import (
    EVERY_CHAIN,
    ChainSelection,
    combine_selections,
)
from lovoalign_dfo.structure.structure import Structure, residue_numbers


def read_structure(
    source: Any,
    chain: str | Iterable[str] | None = None,
    *,
    model: int | None = None,
    residues: str | Iterable[int | str] | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
    assembly: str | int | None = None,
) -> Structure:
    """Read chosen residues from a PDB, mmCIF, BinaryCIF, PQR, PDBQT, GRO, CRD or FCZ file.

    Args:
        source: A path or an accession (`pdb:1abc`, `af:P69905`), which may end in a selection
            such as `:A` or `:A:10-120,B`; `-` for standard input; a file's text or bytes; an open
            file; a Bio.PDB or Gemmi structure, model or chain; a Biotite AtomArray or
            AtomArrayStack; or an MDAnalysis Universe or AtomGroup, in its current frame.
        chain: An author chain id, a list of them, or "all". By default the first protein chain,
            or failing that the first nucleic acid.
        model: The model's number in the file. By default the first model.
        residues: Author numbers, as in "10-50,72,80A", or a list or `range` of numbers.
        atom: Atoms to take instead of each residue's C-alpha or C3': a name, a list of names,
            "backbone", "heavy" or "all". The result then has one entry per atom.
        min_plddt: Leave out residues of lower confidence. Both this and the file's B-factor
            column may be on a scale of 0 to 1 or of 0 to 100. A file that names an experimental
            method has no pLDDT, and is left whole with a warning.
        marked: "bfactor" or "occupancy": keep only the atoms that are positive in that column.
        assembly: The id of a biological assembly to build, such as "1"; or "models", which joins
            the file's models. Further copies of a chain get the first chain ids that are free.

    Returns:
        The selected residues. They remember their input, so that all of it can be written later.

    Raises:
        LovoAlignError: The input cannot be read, or the selection matches nothing.

    Examples:
        >>> from lovoalign_dfo import read_structure
        >>> read_structure("structures/1hpv.pdb")
        <Structure structures/1hpv.pdb:A, model 1: 99 residues>
        >>> read_structure("structures/1hpv.pdb", "B", residues="25-27").sequence
        'DTG'
    """

    def warn(notice: Notice) -> None:
        if notice.kind in ("not filtered", "undefined"):
            warnings.warn(str(notice), stacklevel=4)

    assembly_id = None if assembly is None else str(assembly)
    options = ReadOptions(atom, min_plddt, marked, model, assembly_id)
    return read_selection(source, options, chain, residues, warn)


def read_selection(
    source: Any,
    options: ReadOptions,
    chain: str | Iterable[str] | None = None,
    residues: str | Iterable[int | str] | None = None,
    notify: Notify = None,
) -> Structure:
    """Read the chosen chains and residues of an input as one structure, under `ReadOptions`.

    `notify` is called with each notice that the user may want to see.
    """
    name, after_colon = name_and_selection(source)
    if options.as_complex and chain is None and after_colon is None:
        chain = EVERY_CHAIN
    with errors_naming(name):
        selection = combine_selections(after_colon, chain, residues)
        return _read(source, name, selection, options, notify, by_chain=False)[0]


def read_complex(
    content: bytes, name: str, selection: str | None, options: ReadOptions, notify: Notify
) -> Structure:
    """Read every chain in a file's bytes, or a selection, as one structure with the given name."""
    with errors_naming(name):
        chosen = combine_selections(EVERY_CHAIN if selection is None else selection, None)
        return _read(content, name, chosen, options, notify, by_chain=False)[0]


def read_chains(
    source: Any,
    name: str | None = None,
    options: ReadOptions | None = None,
    notify: Notify = None,
    selection: str | None = None,
) -> list[Structure]:
    """Read an input once, and return a structure for each polymer chain, or each selected one.

    A source that is no path may be given a `name` and a `selection`. A chain that the filters empty
    is left out.
    """
    own_name, after_colon = name_and_selection(source)
    name, selection = (own_name, after_colon) if is_path(source) else (name or own_name, selection)
    with errors_naming(name):
        chosen = combine_selections(EVERY_CHAIN if selection is None else selection, None)
        return _read(source, name, chosen, options or ReadOptions(), notify, by_chain=True)


def read_models(
    source: Any, chain: str | Iterable[str] | None = None, options: ReadOptions | None = None
) -> Iterator[Structure]:
    """Yield a structure of the selected chains for each model of an input, in file order.

    A path is read one model at a time. Each structure writes only its own model.
    """
    name, after_colon = name_and_selection(source)
    options = options or ReadOptions()
    with errors_naming(name):
        selection = combine_selections(after_colon, chain)
        last = None
        _, models, _ = with_assembly(load_models(source, name, streamed=True), name, options)
        for model in models:
            if last is not None and model.number <= last:
                raise FormatError(f"model {model.number} follows model {last}: sort them by number")
            last = model.number
            atoms = model.parse(options.names_to_parse).without_undefined()
            fields = _shared_fields([model], model, name, options)
            yield Selector(atoms, _options_for_model(options, model), **fields).structure(selection)


def read_whole_model(
    model: UnparsedModel, name: str, selection: str | None, options: ReadOptions, notify: Notify
) -> Structure:
    """Return a structure of every chain of one model, or of a selection, parsing all its atoms.

    The structure keeps them, which spares a second parse for a caller that will use them.
    """
    with errors_naming(name):
        chosen = combine_selections(EVERY_CHAIN if selection is None else selection, None)
        fields = _shared_fields([model], model, name, ReadOptions())
        whole = fields["_source"].selected_model()
        selector = Selector(
            whole.atoms, _options_for_model(options, model), whole.polymers, **fields
        )
        structure = selector.structure(chosen)
        about_plddt = notices.about_plddt(model, options, selector, chosen, [structure])
        for kind, text in [*notices.about_undefined(whole.atoms), *about_plddt]:
            if notify:
                notify(Notice(kind, name, text))
    return structure


def with_assembly(
    deposited: Iterable[UnparsedModel], name: str, options: ReadOptions, notify: Notify = None
) -> tuple[Iterable[UnparsedModel], Iterator[UnparsedModel], ReadOptions]:
    """Turn a file's models into the biological assembly that the options name, if they name one.

    Return an iterable of the models, an iterator over it, and the options that apply: those have no
    assembly if it was optional and the file describes none.
    """
    if options.assembly is None:
        return deposited, iter(deposited), options
    try:
        reusable = AssemblyModels(deposited, options.assembly, name)
        return reusable, iter(reusable), options
    except NoAssemblyError:
        if not options.assembly_is_optional:
            raise
    if notify:
        notify(Notice("no assembly", name, "describes no assembly, so was used as it is"))
    return deposited, iter(deposited), replace(options, assembly=None)


def _read(
    source: Any,
    name: str,
    selection: list[ChainSelection],
    options: ReadOptions,
    notify: Notify,
    *,
    by_chain: bool,
) -> list[Structure]:
    """Read a selection from one model of an input, as one structure or as one for each chain.

    Only the atoms that the options need are parsed.
    """
    reusable, each_model, options = with_assembly(load_models(source, name), name, options, notify)
    models = list(each_model)
    model = choose_model(models, options.model)
    atoms = model.parse(options.names_to_parse, _chain_hint(selection)).without_undefined()
    fields = _shared_fields(reusable, model, name, options)
    fields["n_models"] = len(models)
    is_whole_file = selection == [ChainSelection(EVERY_CHAIN)]
    takes_every_chain = by_chain and is_whole_file and not options.chooses_atoms
    about_plddt: Iterable[tuple[notices.Kind, str]] = ()
    if not (takes_every_chain and (structures := plain_chains(atoms, **fields))):
        selector = Selector(atoms, _options_for_model(options, model), **fields)
        structures = selector.each_chain(selection) if by_chain else [selector.structure(selection)]
        about_plddt = notices.about_plddt(model, options, selector, selection, structures)
    if notify:
        found = list(notices.about_models(models, name, options))
        if options.as_complex and is_whole_file and options.assembly is None:
            fields["_source"].metadata = metadata = model.metadata
            found += notices.about_assemblies(metadata.assemblies, atoms)
        for kind, text in [*found, *notices.about_undefined(atoms), *about_plddt]:
            notify(Notice(kind, name, text))
    return structures


def _shared_fields(
    models: Iterable[UnparsedModel], model: UnparsedModel, name: str, options: ReadOptions
) -> dict[str, Any]:
    """Return the `name`, `model` and `_source` arguments for any `Structure` cut from a model."""
    source = AtomSource(models, model.number, any_anchor=options.atom is not None)
    return {"name": name, "model": model.number, "_source": source}


def choose_model(models: Iterable[UnparsedModel], number: int | None) -> UnparsedModel:
    """Return the model with this number, or the first for None; raise FormatError if absent."""
    others = []
    for model in models:
        if number in (None, model.number):
            return model
        others.append(model.number)
    if not others:
        raise FormatError("no atoms found")
    present = f"{others[0]} to {others[-1]}" if len(others) > 1 else f"only {others[0]}"
    raise FormatError(f"no model {number!r}; it has {present}")


def _chain_hint(selection: list[ChainSelection]) -> ChainHint:
    """Return the file's chain ids that a selection needs parsed, or None for all.

    The chain named A_2 has the id A in its file.
    """
    names = [part.chain for part in selection]
    if EVERY_CHAIN in names:
        return None
    return frozenset([*names, *(name.rpartition("_")[0] for name in names if name)])


def _options_for_model(options: ReadOptions, model: UnparsedModel) -> ReadOptions:
    """Return the options without their pLDDT cutoff if the model comes from an experiment."""
    is_exempt = options.min_plddt and model.metadata.is_experimental
    return replace(options, min_plddt=None) if is_exempt else options


def as_structure(value: Any, role: str, options: ReadOptions | None = None) -> Structure:
    """Convert a Structure, a readable input or an (L, 3) array to a Structure.

    An array is named `role`. The options apply to a readable input.
    """
    if isinstance(value, Structure):
        return value
    if not isinstance(value, np.ndarray) and is_readable(value):
        return read_selection(value, options or ReadOptions())
    try:
        # A copy, so that a result stays true when the caller goes on to change the array.
        coords = np.array(value, order="C")
        length = len(coords)
    except (TypeError, ValueError):
        raise LovoAlignError(
            f"{role}: expected a path, a structure object or an (L, 3) array, "
            f"not this {type(value).__name__}"
        ) from None
    is_table = coords.ndim == 2 and coords.shape[1] == 3
    return Structure(coords, *_default_labels(length if is_table else 0), role)


@lru_cache(maxsize=1024)
def _default_labels(length: int) -> tuple[str, tuple[str, ...], tuple[str, ...], Flags]:
    """Return the sequence, chain ids, residue ids and `is_nucleic` flags for bare coordinates.

    They describe unknown amino acids of chain A, numbered from 1.
    """
    is_nucleic = np.zeros(length, dtype=bool)
    is_nucleic.flags.writeable = False
    return "X" * length, ("A",) * length, residue_numbers(1, length), is_nucleic
