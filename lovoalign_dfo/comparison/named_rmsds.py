"""RMSDs that the user names, as `NAME=MEASURED@FITTED`: of one part, after a fit on another.

A part is a selection of the reference, whose partners in the model are those of the comparison.
Written as `MODEL~SELECTION` or `MODEL~FILE:SELECTION`, it instead pairs the model's own residues
with those of the reference or of another file, in the order typed.
"""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.metrics.superposition import root_mean_square
from lovoalign_dfo.structure.all_atoms import HeavyAtoms, selected_model
from lovoalign_dfo.structure.selecting import ReadOptions, Selector
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN, parse_selection
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import least_squares_transform

MIN_FITTED_ATOMS = 3
_NAME = re.compile(r"[\w.-]+")
# An accession, or a path with a dot or a slash, which no chain id has; and then a selection
_FILE_AND_SELECTION = re.compile(r"((?:pdb|af):[^:]+|.*[./\\][^:]*)(?::(.*))?", re.IGNORECASE)

RmsdsChoice = Mapping[str, str] | str | Iterable[str] | None


class PartAtoms(NamedTuple):
    """The N atoms of the residues that a selection names."""

    residues: Integers
    """The residues' indices in their structure."""
    places: Integers
    """(N,) each atom's residue, as an index into `residues`."""
    names: list[str] | None
    """The atoms' names, or None if they are the C-alphas or C3' atoms."""
    coords: Floats


class Part(NamedTuple):
    """The measured or the fitted part of a named RMSD."""

    selection: str
    model_selection: str | None = None
    """The model's residues, if the user has named them."""
    file: str | None = None
    """The file to which `selection` applies, if that is not the reference."""
    atoms: PartAtoms | None = None
    """The selected atoms, once their structure has been read."""


class NamedRmsd(NamedTuple):
    """One RMSD that the user has asked for."""

    name: str
    measured: Part
    fitted: Part

    def with_atoms(
        self, molecule: HeavyAtoms, finder: "ResidueFinder", atom: str | None
    ) -> "NamedRmsd":
        """Return a copy whose parts have their atoms of a molecule, or raise if it lacks them."""
        measured, fitted = (
            _atoms_of(molecule, finder(part.selection), atom)
            for part in (self.measured, self.fitted)
        )
        if len(fitted.coords) < MIN_FITTED_ATOMS or not len(measured.coords):
            raise LovoAlignError(
                f"{molecule.trace.name}: rmsd_{self.name} has under {MIN_FITTED_ATOMS} atoms to "
                "fit on, or none to measure; widen it, or give --atom backbone"
            )
        return NamedRmsd(
            self.name, self.measured._replace(atoms=measured), self.fitted._replace(atoms=fitted)
        )


class NamedScores(NamedTuple):
    """A model's named RMSDs, the mean pLDDT of each one's measured part, and notes on them."""

    rmsds: dict[str, float | None]
    plddts: dict[str, float | None]
    notes: list[str]


class ResidueFinder:
    """A function from a selection to the indices of a trace's residues, in the order typed."""

    def __init__(self, trace: Structure) -> None:
        self._trace = trace

    def __call__(self, selection: str) -> Integers:
        """Return the indices of the selected residues, or raise if the trace lacks some."""
        with errors_naming(self._trace.name):
            return np.array(self._selector.structure_and_rows(parse_selection(selection))[1])

    @cached_property
    def _selector(self) -> Selector:
        atoms = selected_model(replace(self._trace, _source=None)).atoms
        return Selector(atoms, ReadOptions(in_typed_order=True))


def parse_rmsds(choice: Any) -> tuple[NamedRmsd, ...]:
    """Parse named RMSDs, given as texts `NAME=MEASURED@FITTED` or as a mapping by name."""
    if isinstance(choice, Mapping):
        choice = [f"{name}={parts}" for name, parts in choice.items()]
    elif isinstance(choice, str) or not isinstance(choice, Iterable):
        choice = [] if choice is None else [choice]
    found: dict[str, NamedRmsd] = {}
    for each in map(_parse_rmsd, map(str, choice)):
        if each.name.lower() in ("measured", *found):
            raise LovoAlignError(f"there is an rmsd_{each.name} already; give it another name")
        found[each.name.lower()] = each
    return tuple(found.values())


def _parse_rmsd(text: str) -> NamedRmsd:
    """Parse `NAME=MEASURED@FITTED`. Without `@FITTED`, the measured part is fitted on itself."""
    name, _, parts = map(str.strip, text.partition("="))
    measured, at, fitted = map(str.strip, parts.partition("@"))
    if not (_NAME.fullmatch(name) and measured and (fitted or not at) and "@" not in fitted):
        raise LovoAlignError(f"invalid rmsd {text!r}: write NAME=MEASURED@FITTED, as binder=B@A")
    with errors_naming(f"rmsd_{name}"):
        found = NamedRmsd(name, _parse_part(measured), _parse_part(fitted or measured))
    if found.measured.file != found.fitted.file:
        raise LovoAlignError(
            f"rmsd_{name}: the measured and the fitted part must be of one file; name it in both"
        )
    return found


def _parse_part(text: str) -> Part:
    """Parse `SELECTION`, `MODEL~SELECTION` or `MODEL~FILE[:SELECTION]`, and check its syntax."""
    first, tilde, second = map(str.strip, text.partition("~"))
    if _FILE_AND_SELECTION.fullmatch(first):
        raise LovoAlignError(
            f"invalid part {text!r}: name the model's residues before a file, "
            "as A:20-38~source.pdb:A:163-181"
        )
    part = Part(second, first) if tilde else Part(first)
    if in_file := _FILE_AND_SELECTION.fullmatch(second):
        part = Part(in_file[2] or EVERY_CHAIN, first, in_file[1])
    for selection in first, part.selection:
        parse_selection(selection)
    return part


def _atoms_of(molecule: HeavyAtoms, residues: Integers, atom: str | None) -> PartAtoms:
    """Collect some residues' C-alphas or C3' atoms, or else the atoms that `atom` names."""
    if atom is None:
        return PartAtoms(residues, np.arange(len(residues)), None, molecule.trace.coords[residues])
    wanted = ReadOptions(atom).atom_names
    rows = {
        key: row
        for key, row in _rows_by_name(molecule, residues).items()
        if wanted is None or key[1] in wanted
    }
    places, names = np.array([place for place, _ in rows], np.int64), [name for _, name in rows]
    return PartAtoms(residues, places, names, molecule.atoms.coords[list(rows.values())])


def _rows_by_name(molecule: HeavyAtoms, residues: Integers) -> dict[tuple[int, str], int]:
    """Map (place in `residues`, atom name) to the atom's row, leaving out ABSENT residues."""
    starts, names = molecule.atoms.starts, molecule.atoms.name
    return {
        (place, names[row]): row
        for place, residue in enumerate(residues.tolist())
        if residue != ABSENT
        for row in range(starts[residue], starts[residue + 1])
    }


def score_named(
    wanted: Iterable[NamedRmsd], model: HeavyAtoms, partners: Integers, plddt: Floats | None
) -> NamedScores:
    """Compute a model's named RMSDs, each after a least-squares fit, and their mean pLDDTs.

    `partners` has the model's residue, or ABSENT, for each of the reference's. An RMSD for which
    the model has too few atoms is None.
    """
    scores, finder = NamedScores({}, {}, []), ResidueFinder(model.trace)
    for each in wanted:
        measured, fitted = _paired_parts(each, model, partners, finder)
        rmsd = None
        if len(fitted.mobile) >= MIN_FITTED_ATOMS and len(measured.mobile):
            fit = least_squares_transform(fitted.mobile, fitted.target)
            distances = np.linalg.norm(fit.apply(measured.mobile) - measured.target, axis=1)
            rmsd = root_mean_square(distances)
        present = measured.residues[measured.residues != ABSENT]
        scores.rmsds[each.name] = rmsd
        scores.plddts[each.name] = (
            float(plddt[present].mean()) if plddt is not None and len(present) else None
        )
        if rmsd is None:
            scores.notes.append(f"has too few of the atoms to fit or measure for rmsd_{each.name}")
        elif len(present) < len(measured.residues):
            share = f"{len(present)} of the {len(measured.residues)}"
            scores.notes.append(f"has only {share} residues that rmsd_{each.name} measures")
    return scores


class _PairedPart(NamedTuple):
    """The model's residue, or ABSENT, for each of a part's, and the atoms that both sides have."""

    residues: Integers
    mobile: Floats
    target: Floats


def _paired_parts(
    named: NamedRmsd, model: HeavyAtoms, partners: Integers, finder: ResidueFinder
) -> Iterator[_PairedPart]:
    """Yield the measured and then the fitted part of a named RMSD, paired with a model."""
    for part in named.measured, named.fitted:
        atoms = cast(PartAtoms, part.atoms)
        if part.model_selection is None:
            residues = partners[atoms.residues]
        elif len(residues := finder(part.model_selection)) != len(atoms.residues):
            raise LovoAlignError(
                f"{model.trace.name}: {part.model_selection} has "
                f"{counted(len(residues), 'residue')}, but rmsd_{named.name} pairs it with "
                f"{len(atoms.residues)}; select as many of each"
            )
        if atoms.names is None:
            rows = np.where(residues == ABSENT, ABSENT, model.anchors[residues])
        else:
            row_of = _rows_by_name(model, residues)
            keys = zip(atoms.places.tolist(), atoms.names, strict=True)
            rows = np.array([row_of.get(key, ABSENT) for key in keys])
        is_present = rows != ABSENT
        yield _PairedPart(residues, model.atoms.coords[rows[is_present]], atoms.coords[is_present])
