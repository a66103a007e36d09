"""Biological assemblies, built from a file's operators or joined from its models."""

import itertools
import math
import re
import string
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from lovoalign_dfo.common.arrays import Flags
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.structure.atoms import AtomTable, concatenate
from lovoalign_dfo.structure.model import Assembly, ChainHint, Generator, Metadata, UnparsedModel
from lovoalign_dfo.structure.polymer import ANCHORS, is_anchor
from lovoalign_dfo.structure.structure import MAX_COMPLEX_LENGTH
from lovoalign_dfo.structure.transform import (
    Transform,
    as_matrix,
    composed,
    least_squares_transform,
)

JOINED_MODELS = "models"
"""The id that takes all the models of any file as one assembly."""

_MAX_OPERATORS = 100_000
_MAX_ATOMS = 30_000_000
_MAX_COPY_RMSD = 0.1  # Å between two copies after a fit
_MIN_COPY_SHIFT = 1.0  # Å of RMSD between two copies as they lie
# The wwPDB's names for a file that holds one assembly: 1abc.pdb2 and 1abc-assembly2.cif.
_ASSEMBLY_FILE = re.compile(r"(?:\.pdb(\d+)|-assembly(\d+)\.b?cif)(?:\.\w+)?$", re.IGNORECASE)


class NoAssemblyError(FormatError):
    """An assembly is asked of a file that describes none at all."""


@dataclass(frozen=True, eq=False, repr=False)
class AssemblyModels:
    """A file's models, each expanded to one biological assembly, or all joined into one model.

    It can be iterated repeatedly if `deposited` can.
    """

    deposited: Iterable[UnparsedModel]
    assembly_id: str
    file_name: str

    def __iter__(self) -> Iterator[UnparsedModel]:
        models = iter(self.deposited)
        if not (first_two := list(itertools.islice(models, 2))):
            return iter(())
        models, metadata = itertools.chain(first_two, models), first_two[0].metadata
        held = assembly_held_as_models(first_two, self.file_name)
        if self.assembly_id in (JOINED_MODELS, held):
            return iter([_AssembledModel(1, first_two[0], partial(_join_models, list(models)))])
        if (named := _assembly_in_name(self.file_name)) == self.assembly_id:
            return models
        assembly = _find_assembly(metadata, self.assembly_id, held or named)
        return (_AssembledModel(m.number, m, partial(_build, m, assembly)) for m in models)


def assembly_held_as_models(first_two: list[UnparsedModel], file_name: str) -> str | None:
    """Return the id of the assembly whose copies are a file's models, or None if they are not.

    The first two models count as copies if they lie apart but coincide after a least-squares fit.
    If they cannot be compared, a file name such as 1abc.pdb2 decides.
    """
    named = _assembly_in_name(file_name)
    if len(first_two) < 2 or (not named and first_two[0].metadata.assemblies):
        return None
    first, second = (model.parse(ANCHORS).coords for model in first_two)
    if len(first) != len(second) or not len(first) or not np.isfinite([first, second]).all():
        return named
    fitted = least_squares_transform(second, first).apply(second)
    after_fit, as_they_lie = (
        np.sqrt(3 * np.mean((each - first) ** 2)) for each in (fitted, second)
    )
    return (named or "1") if after_fit < _MAX_COPY_RMSD and as_they_lie > _MIN_COPY_SHIFT else None


def is_as_deposited(assembly: Assembly, atoms: AtomTable) -> bool:
    """Tell whether an assembly covers all the file's polymers, using only the identity operator."""
    covered = ~is_anchor(atoms)
    for generator in assembly.generators:
        if _operator_count(generator) > 1:
            return False
        if not np.allclose(as_matrix(next(_operators(generator))), np.eye(3, 4), atol=1e-4):
            return False
        covered |= _is_generated(atoms, generator, assembly.by_subchain)
    return bool(covered.all())


@dataclass(frozen=True, eq=False, repr=False)
class _AssembledModel:
    """A model whose atoms are those of an assembly, which `build` makes for some atom names."""

    number: int
    deposited: UnparsedModel
    build: Callable[[frozenset[str] | None], AtomTable]

    @property
    def metadata(self) -> Metadata:
        return self.deposited.metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Build the assembly from the atoms with these names, or from all."""
        return self.build(names)


def _join_models(models: list[UnparsedModel], names: frozenset[str] | None) -> AtomTable:
    """Parse the atoms with these names from every model, and join them under distinct chain ids."""
    return _join_copies([model.parse(names).without_undefined() for model in models], reserved=())


def _build(model: UnparsedModel, assembly: Assembly, names: frozenset[str] | None) -> AtomTable:
    """Build an assembly from a model's atoms with these names, by applying its operators."""
    atoms = model.parse(names).without_undefined()
    masks = [_is_generated(atoms, each, assembly.by_subchain) for each in assembly.generators]
    _check_size(assembly, atoms, masks)
    # Generators that share an operator make one copy, so that a ligand stays with its chain.
    copies: dict[bytes, tuple[Transform, Flags]] = {}
    for generator, mask in zip(assembly.generators, masks, strict=True):
        for operator in _operators(generator):
            key = as_matrix(operator).tobytes()
            copies[key] = operator, (copies[key][1] | mask if key in copies else mask)
    tables = [
        replace(atoms.take(mask), coords=operator.apply(atoms.coords[mask]))
        for operator, mask in copies.values()
    ]
    return _join_copies(tables, reserved=_chains(atoms.take(is_anchor(atoms))))


def _check_size(assembly: Assembly, atoms: AtomTable, masks: list[Flags]) -> None:
    """Raise FormatError if an assembly would be empty, or too large to build."""
    counts, anchors = list(map(_operator_count, assembly.generators)), is_anchor(atoms)

    def total(among: Flags | bool) -> int:
        return sum(n * int((mask & among).sum()) for n, mask in zip(counts, masks, strict=True))

    if not total(True):
        raise FormatError(f"assembly {assembly.id} names no chain that the file has")
    for size, limit, unit in (
        (total(anchors), MAX_COMPLEX_LENGTH, "residues"),
        (total(True), _MAX_ATOMS, "atoms"),
        (sum(counts), _MAX_OPERATORS, "copies"),
    ):
        if size > limit:
            raise FormatError(
                f"assembly {assembly.id} would have {size:,} {unit}, over the limit of "
                f"{limit:,}; use the deposited chains or a smaller assembly"
            )


def _assembly_in_name(file_name: str) -> str | None:
    """Return the assembly id in a file name such as 1abc.pdb2 or 1abc-assembly2.cif, or None."""
    found = _ASSEMBLY_FILE.search(file_name)
    return (found[1] or found[2]) if found else None


def _find_assembly(metadata: Metadata, assembly_id: str, held: str | None) -> Assembly:
    """Return the header's assembly with this id, or raise an error that says why there is none.

    `held` is the id of the assembly that the file's atoms already form, if any.
    """
    for assembly in () if held else metadata.assemblies:
        if assembly.id == assembly_id:
            return assembly
    for problem in metadata.problems:
        if problem.subject == "assemblies" and problem.id in (assembly_id, ""):
            raise FormatError(f"assembly {assembly_id} cannot be built: {problem.reason}")
    if ids := [held] if held else [assembly.id for assembly in metadata.assemblies]:
        raise FormatError(f"no assembly {assembly_id!r}; it has {', '.join(ids)}")
    raise NoAssemblyError(f"no assembly {assembly_id!r}: the file describes none; read it as it is")


def _operator_count(generator: Generator) -> int:
    """Count the operators of an assembly generator, each of which makes a copy of its chains."""
    return math.prod(map(len, generator.operator_factors))


def _operators(generator: Generator) -> Iterator[Transform]:
    """Yield an assembly generator's operators: every product of one from each of its lists."""
    products = itertools.product(*generator.operator_factors)
    return (reduce(lambda last, first: composed(first, last), factors) for factors in products)


def _is_generated(atoms: AtomTable, generator: Generator, by_subchain: bool) -> Flags:
    """Flag the atoms of the chains to which an assembly generator applies its operators."""
    named = set(generator.chains)
    is_named = [(each.subchain if by_subchain else each.chain) in named for each in atoms.residues]
    return np.array(is_named, bool)[atoms.residue_index]


def _chains(atoms: AtomTable) -> list[str]:
    """List the distinct chain ids of an atom table, in order."""
    return list(dict.fromkeys(residue.chain for residue in atoms.residues))


def _join_copies(copies: list[AtomTable], reserved: Iterable[str]) -> AtomTable:
    """Join the copies of an assembly into one atom table, in which every chain has its own id.

    A chain's first copy keeps its id, and the others take the shortest ids that are free. Polymers
    are named first, so that their ids do not depend on whether ligands were parsed.
    """
    polymers, all_chains = (
        [(copy, chain) for copy, atoms in enumerate(tables) for chain in _chains(atoms)]
        for tables in ([atoms.take(is_anchor(atoms)) for atoms in copies], copies)
    )
    avoided = {*reserved, *(chain for _, chain in polymers)}
    taken: set[str] = set()
    free_ids = (name for name in _short_ids() if name not in avoided and name not in taken)
    names: dict[tuple[int, str], str] = {}
    for copy, chain in dict.fromkeys(polymers + all_chains):
        names[copy, chain] = next(free_ids) if chain in taken else chain
        taken.add(names[copy, chain])
    renamed = [
        [each.as_copy(copy, names[copy, each.chain]) for each in atoms.residues]
        for copy, atoms in enumerate(copies)
    ]
    return concatenate(
        [replace(atoms, residues=each) for atoms, each in zip(copies, renamed, strict=True)]
    )


def _short_ids() -> Iterator[str]:
    """Yield chain ids without end: the 62 that the PDB format can hold, then AA, AB and so on."""
    yield from string.ascii_uppercase + string.ascii_lowercase + string.digits
    for length in itertools.count(2):
        yield from map("".join, itertools.product(string.ascii_uppercase, repeat=length))
