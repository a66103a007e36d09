"""Notices about how an input was read. Each is one line, with its remedy."""

from collections.abc import Callable, Iterator, Sequence
from typing import Literal, NamedTuple

from lovoalign_dfo.structure.assemblies import assembly_held_as_models, is_as_deposited
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.model import Assembly, UnparsedModel
from lovoalign_dfo.structure.selecting import ReadOptions, Selector
from lovoalign_dfo.structure.selection_syntax import ChainSelection
from lovoalign_dfo.structure.structure import Structure

Kind = Literal[
    "models", "assembly", "no assembly", "filtered", "not filtered", "undefined",
    "chains", "spare chains", "sequence", "trace", "interface", "ligands",
    "placeholders", "lengths", "partial ligands", "ligand symmetry",
    "named rmsd", "no confidence", "damaged confidence", "passed over", "unlike",
]  # fmt: skip
_Findings = Iterator[tuple[Kind, str]]


class Notice(NamedTuple):
    """A one-line message for the user about a named input."""

    kind: Kind
    """A command on many files sums up the notices of each kind."""
    name: str
    text: str

    def __str__(self) -> str:
        return f"{self.name}: {self.text}"


Notify = Callable[[Notice], object] | None


def about_models(models: list[UnparsedModel], name: str, options: ReadOptions) -> _Findings:
    """Yield a notice if a file has several models and the first was used by default."""
    if len(models) < 2 or options.model is not None:
        return
    used = f"used model {models[0].number} of {len(models)}"
    if options.as_complex and (held := assembly_held_as_models(models[:2], name)):
        yield (
            "assembly",
            f"{used}, but they are copies in one assembly; --assembly {held} joins them",
        )
    else:
        yield "models", f"{used}; --model chooses another"


def about_assemblies(assemblies: Sequence[Assembly], atoms: AtomTable) -> _Findings:
    """Yield a notice if the deposited chains are none of the file's biological assemblies.

    This is for a whole file that is taken as a complex.
    """
    if assemblies and not any(is_as_deposited(assembly, atoms) for assembly in assemblies):
        more = f" (it has {len(assemblies)})" if len(assemblies) > 1 else ""
        yield (
            "assembly",
            "used the deposited chains, but the file describes a different biological assembly; "
            f"--assembly {assemblies[0].id} builds it{more}",
        )


def about_undefined(atoms: AtomTable) -> _Findings:
    """Yield a notice if atoms were left out because the file gives them no position."""
    if atoms.n_undefined:
        yield "undefined", "left out the atoms at 9999.0, CHARMM's mark for an undefined position"


def about_plddt(
    model: UnparsedModel,
    options: ReadOptions,
    selector: Selector,
    selection: list[ChainSelection],
    structures: list[Structure],
) -> _Findings:
    """Yield a notice if the pLDDT cutoff removed residues, or the structure is experimental.

    Nothing is yielded if no cutoff is set.
    """
    if not options.min_plddt:
        return
    if model.metadata.is_experimental:
        yield "not filtered", f"was left whole: it is from {model.metadata.method}, so has no pLDDT"
        return
    kept, unfiltered = sum(map(len, structures)), selector.count_unfiltered(selection)
    if kept < unfiltered:
        unit = "residues" if options.atom is None else "atoms"
        yield "filtered", f"--min-plddt kept {kept} of {unfiltered} {unit}"
