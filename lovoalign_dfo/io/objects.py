"""Structure objects of Bio.PDB, Biotite, Gemmi and MDAnalysis as input.

No library is imported to recognise its objects. Positions are copied at once, so that a structure
does not follow an object that its owner goes on to move.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.cif_header import CifCategories, read_cif_metadata
from lovoalign_dfo.io.formats.pdb_header import read_pdb_metadata
from lovoalign_dfo.io.formats.trajectory import atoms_of, attribute_of
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table
from lovoalign_dfo.structure.chemistry import WATERS, is_unmodified, names_among, standard_atom_name
from lovoalign_dfo.structure.model import (
    AtomKey,
    Bond,
    ChainHint,
    Metadata,
    ResidueKey,
    UnparsedModel,
)

_FILE_DECIMALS = 3  # of the numbers in PDB and mmCIF files
# By `BondType`: any, single to quadruple, then aromatic single to triple.
_BIOTITE_BOND_ORDERS = {1: 1, 2: 2, 3: 3, 4: 4, 5: 1, 6: 2, 7: 3}


class Adapter(NamedTuple):
    """The two functions that give the name and the models of one library's objects."""

    name: Callable[[Any], str]
    models: Callable[[Any], Sequence[UnparsedModel]]


def adapter_for(source: Any) -> Adapter | None:
    """Return the `Adapter` for a Biopython, Biotite, Gemmi or MDAnalysis object, or else None."""
    for base in type(source).__mro__:
        package = str(base.__module__).partition(".")[0]
        # Biopython has open files of its own, such as BGZF ones.
        if package in _ADAPTER_OF_PACKAGE and not hasattr(source, "readline"):
            return _ADAPTER_OF_PACKAGE[package]
    return None


@dataclass(frozen=True, eq=False, repr=False)
class TableModel:
    """A model whose atoms are already in an atom table."""

    number: int
    atoms: AtomTable
    metadata: Metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Return the rows of the model's atom table that have these atom names, or all of it."""
        if names is None:
            return self.atoms
        wanted = names_among(self.atoms.name, names)
        return self.atoms.take(np.array([name in wanted for name in self.atoms.name], bool))


def restore_decimals(values: Any) -> Floats:
    """Convert numbers to float64, restoring those that are three-decimal values stored as float32.

    Where float32 has turned a file's 13.12 into 13.1199999, the result is 13.12.
    """
    exact = np.array(values, np.float64)
    with np.errstate(over="ignore"):
        rounded = exact.round(_FILE_DECIMALS)
        return np.where(rounded.astype(np.float32) == exact, rounded, exact)


def _hetero_bonds(atoms: AtomTable, pairs: Integers, orders: Integers) -> tuple[Bond, ...]:
    """Make a covalent `Bond` of each pair of atom rows that has a hetero atom other than water.

    These are the bonds that a file would list.
    """

    def key(row: int) -> AtomKey:
        residue = atoms.residue_of(row)
        place = ResidueKey(residue.chain, residue.number, residue.insertion)
        return AtomKey(place, residue.name, atoms.name[row], atoms.altloc[row])

    is_ligand = np.array([each.is_hetero and each.name not in WATERS for each in atoms.residues])
    is_listed = is_ligand[atoms.residue_index[pairs]].any(axis=1)
    listed = zip(pairs[is_listed].tolist(), orders[is_listed].tolist(), strict=True)
    return tuple(
        Bond(key(first), key(second), "covale", order) for (first, second), order in listed
    )


def _ascending(number: int, earlier: Sequence[UnparsedModel]) -> int:
    """Return a model's number, raised if need be to be positive and above the earlier models'."""
    return max(number, earlier[-1].number + 1 if earlier else 1)


@dataclass(frozen=True, eq=False, repr=False)
class _BiopythonModel:
    """The atoms of a Bio.PDB model, with a copy of their positions."""

    number: int
    atoms: list[Any]
    coords: Floats
    metadata: Metadata = field(default_factory=Metadata)

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Convert the Bio.PDB atoms with these names, or all, to an atom table."""
        present = [atom.name for atom in self.atoms]
        wanted = set(present) if names is None else names_among(present, names)
        rows = [row for row, name in enumerate(present) if name in wanted]
        atoms = [self.atoms[row] for row in rows]
        return atom_table(
            [_biopython_residue(atom.get_parent()) for atom in atoms],
            [atom.name for atom in atoms],
            self.coords[rows],
            altloc=[atom.altloc.strip() for atom in atoms],
            element=list(map(_biopython_element, atoms)),
            occupancy=[1.0 if atom.occupancy is None else atom.occupancy for atom in atoms],
            bfactor=[atom.bfactor or 0.0 for atom in atoms],
        )


def _biopython_name(entity: Any) -> str:
    """Return the id of the Bio.PDB structure that an entity belongs to, or "structure"."""
    if not hasattr(entity, "get_level"):
        return "structure"
    while entity.get_parent() is not None:
        entity = entity.get_parent()
    return str(entity.id or "structure") if entity.get_level() == "S" else "structure"


def _biopython_models(entity: Any) -> list[_BiopythonModel]:
    """Return the models of a Bio.PDB Structure, or wrap a Model or Chain as a list of one model."""
    if not hasattr(entity, "get_level") or entity.get_level() not in "SMC":
        raise FormatError("expected a Bio.PDB Structure, Model or Chain")
    found: list[_BiopythonModel] = []
    for part in entity if entity.get_level() == "S" else [entity]:
        model = part.get_parent() if part.get_level() == "C" else part
        number = _ascending(getattr(model, "serial_num", 1) or 1, found)
        atoms = [atom for residue in part.get_residues() for atom in _all_alternatives(residue)]
        coords = np.array([atom.coord for atom in atoms], dtype=np.float64).reshape(-1, 3)
        found.append(_BiopythonModel(number, atoms, coords))
    return found


def _all_alternatives(residue: Any) -> list[Any]:
    """List every atom of a Bio.PDB residue, in all its conformers and residue types."""
    has_several_types = residue.is_disordered() == 2
    types = residue.disordered_get_list() if has_several_types else [residue]
    return [atom for each in types for atom in each.get_unpacked_list()]


def _biopython_residue(residue: Any) -> Residue:
    hetero_flag, number, insertion = residue.id
    chain, name = str(residue.get_parent().id).strip(), residue.resname.strip()
    is_hetero, segment = bool(hetero_flag.strip()), residue.segid.strip()
    return Residue(chain, int(number), insertion.strip(), name, is_hetero, segment)


def _biopython_element(atom: Any) -> str:
    """Return a Bio.PDB atom's element if it is a hetero atom of known element, and otherwise "".

    Biopython takes a left-justified CA for calcium, so its guess is not trusted in a polymer.
    """
    return atom.element if atom.get_parent().id[0].strip() and atom.element != "X" else ""


def _biotite_models(array: Any) -> list[TableModel]:
    """Return a Biotite AtomArray as one model, or each frame of an AtomArrayStack as a model."""
    if not hasattr(array, "array_length"):
        raise FormatError(
            f"expected a Biotite AtomArray or AtomArrayStack, not {type(array).__name__}"
        )
    if not array.coord.size:
        return []
    frames = restore_decimals(array.coord).reshape(-1, array.array_length(), 3)
    atoms = _biotite_atoms(array, frames[0])
    metadata = Metadata()
    if array.bonds is not None:
        bonds = array.bonds.as_array().astype(int)
        orders = np.array([_BIOTITE_BOND_ORDERS.get(kind, 0) for kind in bonds[:, 2].tolist()], int)
        metadata = Metadata(bonds=_hetero_bonds(atoms, bonds[:, :2], orders))
    return [
        TableModel(number, replace(atoms, coords=coords), metadata)
        for number, coords in enumerate(frames, 1)
    ]


def _biotite_atoms(array: Any, coords: Any) -> AtomTable:
    """Convert the annotations of a Biotite array to an atom table with these coordinates."""

    def column(annotation: str, default: Any = None) -> list[Any]:
        if annotation in array.get_annotation_categories():
            return array.get_annotation(annotation).tolist()
        return [default] * len(coords)

    residues = (
        Residue(chain.strip(), number, insertion.strip(), residue.upper(), hetero, ter_count=copy)
        for chain, number, insertion, residue, hetero, copy in zip(
            column("chain_id"),
            column("res_id"),
            column("ins_code"),
            column("res_name"),
            column("hetero"),
            column("sym_id", 0),  # Biotite gives an assembly's copies the same chain ids.
            strict=True,
        )
    )
    return atom_table(
        residues,
        column("atom_name"),
        coords,
        altloc=[altloc.strip(" .?") for altloc in column("altloc_id", "")],
        element=[element.upper() for element in column("element")],
        occupancy=restore_decimals(column("occupancy", 1.0)).tolist(),
        bfactor=restore_decimals(column("b_factor", 0.0)).tolist(),
        charge=column("charge", 0),
    )


class _GemmiCopy:
    """A copy of the caller's Gemmi structure, and what it says besides its atoms."""

    def __init__(self, structure: Any) -> None:
        self.structure = structure
        self.is_from_pdb = structure.input_format.name == "Pdb"
        self.parents = {each.res_id.name: each.parent_comp_id for each in structure.mod_residues}
        listed = {name for entity in structure.entities for name in entity.full_sequence}
        self.modified = {name for name in listed.union(self.parents) if not is_unmodified(name)}

    @cached_property
    def metadata(self) -> Metadata:
        """The Gemmi structure's metadata, parsed from the PDB or mmCIF text that Gemmi writes."""
        import gemmi

        if self.is_from_pdb:
            options = gemmi.PdbWriteOptions(preserve_serial=True, conect_records=True)
            try:
                return read_pdb_metadata("\n" + self.structure.make_pdb_string(options))
            except RuntimeError:
                pass  # The caller has given it names that only mmCIF can hold.
        return read_cif_metadata(CifCategories(self.structure.make_mmcif_headers().as_string()))


@dataclass(frozen=True, eq=False, repr=False)
class _GemmiModel:
    """One model of a Gemmi structure, not yet converted to an atom table."""

    number: int
    index: int
    copy: _GemmiCopy

    @property
    def metadata(self) -> Metadata:
        """The metadata of the model's Gemmi structure, which is read on first use."""
        return self.copy.metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Convert the Gemmi atoms with these names, or all, to an atom table."""
        residues, atoms = [], []
        for labels, residue in self._residues():
            for atom in residue:
                if names is None or standard_atom_name(atom.name) in names:
                    residues.append(labels)
                    atoms.append(atom)
        return atom_table(
            residues,
            [atom.name for atom in atoms],
            restore_decimals([atom.pos.tolist() for atom in atoms]).reshape(-1, 3),
            altloc=[atom.altloc.strip("\0 ") for atom in atoms],
            element=[
                atom.element.name.upper() if atom.element.atomic_number else "" for atom in atoms
            ],
            occupancy=restore_decimals([atom.occ for atom in atoms]).tolist(),
            bfactor=restore_decimals([atom.b_iso for atom in atoms]).tolist(),
            charge=[atom.charge for atom in atoms],
            parents=self.copy.parents,
        )

    def _residues(self) -> list[tuple[Residue, Any]]:
        """List (labels, Gemmi residue) for a model, labelled as if it were read from its file."""
        chains = self.copy.structure[self.index]
        has_positions = not self.copy.is_from_pdb and any(
            residue.label_seq is not None for chain in chains for residue in chain
        )
        molecules: dict[tuple[int, str], int] = {}
        labelled = []
        for place, chain in enumerate(chains):
            for residue in chain:
                is_declared = residue.name in self.copy.modified or None
                labels = Residue(
                    chain.name,
                    residue.seqid.num or 0,
                    residue.seqid.icode.strip("\0 "),
                    residue.name.upper(),
                    is_hetero=residue.het_flag == "H",
                    segment=residue.segment,
                    ter_count=molecules.setdefault((place, residue.subchain), len(molecules)),
                    in_polymer=residue.label_seq is not None if has_positions else is_declared,
                    subchain="" if self.copy.is_from_pdb else residue.subchain,
                    sequence_position=residue.label_seq,
                )
                labelled.append((labels, residue))
        return labelled


def _gemmi_name(source: Any) -> str:
    return (source.name if hasattr(source, "assemblies") else "") or "structure"


def _gemmi_models(source: Any) -> list[_GemmiModel]:
    """Return the models of a copy of a Gemmi Structure; a Model or Chain gives a list of one."""
    copy = _GemmiCopy(_as_gemmi_structure(source))
    found: list[_GemmiModel] = []
    for index, model in enumerate(copy.structure):
        found.append(_GemmiModel(_ascending(model.num, found), index, copy))
    return found


def _as_gemmi_structure(source: Any) -> Any:
    """Copy a Gemmi Structure, Model or Chain into a new Gemmi Structure."""
    import gemmi

    if isinstance(source, gemmi.Structure):
        return source.clone()
    model = source
    if isinstance(source, gemmi.Chain):
        model = gemmi.Model(1)
        model.add_chain(source)
    if not isinstance(model, gemmi.Model):
        raise FormatError(
            f"expected a Gemmi Structure, Model or Chain, not {type(source).__name__}"
        )
    structure = gemmi.Structure()
    structure.add_model(model)
    return structure


def _mdanalysis_name(source: Any) -> str:
    file_name = getattr(getattr(source, "universe", None), "filename", None)
    return "universe" if file_name is None else str(file_name)


def _mdanalysis_models(source: Any) -> list[TableModel]:
    """Return the current frame of an MDAnalysis Universe or AtomGroup as one model."""
    if not hasattr(source, "atoms"):
        raise FormatError(
            f"expected an MDAnalysis Universe or AtomGroup, not {type(source).__name__}"
        )
    group = source.atoms
    if not len(group):
        return []
    for needed in ("positions", "names", "resnames", "resids"):
        if not hasattr(group, needed):
            raise FormatError(f"its atoms have no {needed}; load a file that gives them")
    atoms = _mdanalysis_atoms(group)
    trajectory = group.universe.trajectory
    return [TableModel(trajectory.ts.frame + 1, atoms, _mdanalysis_metadata(group, atoms))]


def _mdanalysis_atoms(group: Any) -> AtomTable:
    """Convert an MDAnalysis AtomGroup to an atom table, with all that a PDB record would hold."""
    named, column = atoms_of(group), partial(attribute_of, group)
    residues = (
        # Where a file has no segment ids, MDAnalysis copies the chain ids.
        residue._replace(
            is_hetero=record == "HETATM",
            segment="" if residue.segment == residue.chain else residue.segment,
        )
        for residue, record in zip(named.atom_residues(), column("record_types", ""), strict=True)
    )
    return atom_table(
        residues,
        named.name.tolist(),
        restore_decimals(named.coords),
        altloc=[altloc.strip() for altloc in column("altLocs", "")],
        element=[element.upper() for element in column("elements", "")],
        occupancy=restore_decimals(column("occupancies", 1.0)).tolist(),
        bfactor=restore_decimals(column("tempfactors", 0.0)).tolist(),
        charge=column("formalcharges", 0),
    )


def _mdanalysis_metadata(group: Any, atoms: AtomTable) -> Metadata:
    """Collect the title and the ligands' bonds of an MDAnalysis AtomGroup."""
    title_records = getattr(group.universe.trajectory, "title", None)
    title = " ".join(title_records) if isinstance(title_records, list) else ""
    if not any(residue.is_hetero for residue in atoms.residues) or not hasattr(group, "bonds"):
        return Metadata(title)
    row_of_index = np.zeros(len(group.universe.atoms), int)
    row_of_index[group.indices] = np.arange(len(group))
    pairs = row_of_index[np.reshape(group.intra_bonds.indices, (-1, 2)).astype(int)]
    return Metadata(title, bonds=_hetero_bonds(atoms, pairs, np.zeros(len(pairs), int)))


_ADAPTER_OF_PACKAGE = {
    "Bio": Adapter(_biopython_name, _biopython_models),
    "biotite": Adapter(lambda _: "structure", _biotite_models),
    "gemmi": Adapter(_gemmi_name, _gemmi_models),
    "MDAnalysis": Adapter(_mdanalysis_name, _mdanalysis_models),
}
