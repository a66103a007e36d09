"""Resolving a file's bonds to the atoms that are written, in each copy of an assembly."""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

from lovoalign_dfo.io.formats.annotation import Annotation, ResidueLabels
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.chemistry import HYDROGENS, WATERS, guess_element, is_unmodified
from lovoalign_dfo.structure.model import AtomKey, Bond, ComponentBond

_NOT_BONDS = ("hydrog", "saltbr", "mismat")
_BACKBONE_LINKS = ({"C", "N"}, {"O3'", "P"})
# Where labels fit several atoms, these tell the bonded pairs from the others.
_MAX_BOND_TO_HYDROGEN = 1.4  # Å
_MAX_COVALENT_BOND = 2.15  # Å
_MAX_OTHER_BOND = 3.0  # Å, of a disulfide or to a metal

# Paths of atoms: - is a single bond and = a double one. A path in brackets is aromatic.
_PEPTIDE = "N-CA-C=O C-OXT"
_BENZYL = "CA-CB-CG [CG=CD1-CE1=CZ-CE2=CD2-CG]"
_SIDE_CHAINS = {
    "ALA": "CA-CB",
    "ARG": "CA-CB-CG-CD-NE-CZ=NH2 CZ-NH1",
    "ASN": "CA-CB-CG=OD1 CG-ND2",
    "ASP": "CA-CB-CG=OD1 CG-OD2",
    "CYS": "CA-CB-SG",
    "GLN": "CA-CB-CG-CD=OE1 CD-NE2",
    "GLU": "CA-CB-CG-CD=OE1 CD-OE2",
    "GLY": "",
    "HIS": "CA-CB-CG [CG-ND1=CE1-NE2-CD2=CG]",
    "ILE": "CA-CB-CG1-CD1 CB-CG2",
    "LEU": "CA-CB-CG-CD1 CG-CD2",
    "LYS": "CA-CB-CG-CD-CE-NZ",
    "MET": "CA-CB-CG-SD-CE",
    "PHE": _BENZYL,
    "PRO": "CA-CB-CG-CD-N",
    "SER": "CA-CB-OG",
    "THR": "CA-CB-OG1 CB-CG2",
    "TRP": "CA-CB-CG [CG=CD1-NE1-CE2=CD2-CG] [CE2-CZ2=CH2-CZ3=CE3-CD2]",
    "TYR": f"{_BENZYL} CZ-OH",
    "UNK": "CA-CB-CG",
    "VAL": "CA-CB-CG1 CB-CG2",
}
_SUGAR_PHOSPHATE = "OP1=P-OP2 OP3-P-O5'-C5'-C4'-O4'-C1'-C2'-C3'-C4' C3'-O3' C2'-O2'"
_IMIDAZOLE = "C1'-N9 [N9-C8=N7-C5=C4-N9]"
_URACIL = "C1'-N1-C2-N3-C4-C5=C6-N1 C2=O2 C4=O4"
_BASES = {
    "A": f"{_IMIDAZOLE} [C5-C6=N1-C2=N3-C4] C6-N6",
    "C": "C1'-N1-C2-N3=C4-C5=C6-N1 C2=O2 C4-N4",
    "G": f"{_IMIDAZOLE} C5-C6-N1-C2=N3-C4 C6=O6 C2-N2",
    "T": f"{_URACIL} C5-C7",
    "U": _URACIL,
}
_PATHS = {
    **{name: f"{_PEPTIDE} {paths}" for name, paths in _SIDE_CHAINS.items()},
    **{
        sugar + base: f"{_SUGAR_PHOSPHATE} {paths}"
        for base, paths in _BASES.items()
        for sugar in ("", "D")
    },
}


class BondedAtom(NamedTuple):
    """An atom at one end of a bond: its residue's labels, and its row in the atom table."""

    labels: ResidueLabels
    row: int


class AtomBond(NamedTuple):
    """A bond between two written atoms, with its kind and its order (0 if not given)."""

    first: BondedAtom
    second: BondedAtom
    kind: str
    order: int

    @property
    def is_link(self) -> bool:
        """Whether the bond joins two different residues."""
        return self.first.labels is not self.second.labels


def listed_bonds(annotation: Annotation) -> list[AtomBond]:
    """Resolve the bonds that a file lists between individual atoms to rows of its atom table.

    Hydrogen bonds, salt bridges and base mismatches are left out, as are bonds to absent atoms.
    """
    atoms = annotation.model.atoms
    names = atoms.name.tolist()
    bonds = [bond for bond in annotation.model.metadata.bonds if bond.kind not in _NOT_BONDS]
    residues = defaultdict(list)
    for each in annotation.residues if bonds else ():
        for key in each.keys:
            residues[key].append(each)

    def find(atom: AtomKey) -> dict[int, list[BondedAtom]]:
        key = atom.residue._replace(insertion="") if atom.residue.by_label else atom.residue
        by_copy: dict[int, list[BondedAtom]] = defaultdict(list)
        for each in residues.get(key, ()):
            if atom.residue_name.upper() in ("", each.residue.name):
                by_copy[each.copy] += [
                    BondedAtom(each, row)
                    for row in each.rows
                    if names[row] == atom.name and _can_coexist(atom.altloc, atoms.altloc[row])
                ]
        return by_copy

    found: dict[frozenset[int], AtomBond] = {}
    for bond in bonds:
        seconds = find(bond.second)
        for copy, firsts in find(bond.first).items():
            for pair in _bonded_pairs(atoms, firsts, seconds[copy], bond):
                found.setdefault(frozenset([pair.first.row, pair.second.row]), pair)
    return list(found.values())


def _can_coexist(altloc: str, other: str) -> bool:
    """Tell whether atoms with these alternative location ids can be in one conformer."""
    return altloc == other or not altloc or not other


def _bonded_pairs(
    atoms: AtomTable, firsts: list[BondedAtom], seconds: list[BondedAtom], bond: Bond
) -> list[AtomBond]:
    """Choose the bonded pairs among the atoms that match the labels of a bond's two ends.

    If each end matches one atom, that is the pair. Otherwise the distances decide.
    """
    if len(firsts) == len(seconds) == 1 and firsts != seconds:
        return [AtomBond(firsts[0], seconds[0], bond.kind, bond.order)]
    limit = _MAX_COVALENT_BOND if bond.kind.startswith("covale") else _MAX_OTHER_BOND
    if any(_is_hydrogen(atoms, atom.row) for atom in firsts[:1] + seconds[:1]):
        limit = _MAX_BOND_TO_HYDROGEN
    # An order given for one of a residue's several atoms of one name may be any one's.
    is_named = all(_has_unique_name(atoms, atom) for atom in firsts[:1] + seconds[:1])
    return [
        AtomBond(first, second, bond.kind, bond.order if is_named else 0)
        for first, second in product(firsts, seconds)
        if first != second
        and _can_coexist(atoms.altloc[first.row], atoms.altloc[second.row])
        and bond_length(atoms, first, second) <= limit
    ]


def _is_hydrogen(atoms: AtomTable, row: int) -> bool:
    return element_of(atoms, row) in HYDROGENS


def element_of(atoms: AtomTable, row: int) -> str:
    """Return one atom's element, guessed from its name if the file gives none."""
    return atoms.element[row] or guess_element(atoms.name[row], atoms.residue_of(row).name)


def bond_length(atoms: AtomTable, first: BondedAtom, second: BondedAtom) -> float:
    """Return the distance between two bonded atoms, in Å."""
    return math.dist(atoms.coords[first.row].tolist(), atoms.coords[second.row].tolist())


def _has_unique_name(atoms: AtomTable, atom: BondedAtom) -> bool:
    """Tell whether no other atom of a residue has this atom's name and alternative location.

    Some programs name each atom of a ligand after its element.
    """
    name, altloc = atoms.name[atom.row], atoms.altloc[atom.row]
    return (
        sum(atoms.name[row] == name and atoms.altloc[row] == altloc for row in atom.labels.rows) < 2
    )


def is_implied(atoms: AtomTable, bond: AtomBond) -> bool:
    """Tell whether a bond is the backbone link between two consecutive standard residues."""
    first, second = bond.first.labels, bond.second.labels
    return (
        first.subchain == second.subchain
        and abs(first.position - second.position) == 1
        and {atoms.name[bond.first.row], atoms.name[bond.second.row]} in _BACKBONE_LINKS
        and all(is_unmodified(each.residue.name) for each in (first, second))
    )


def ligand_bonds(annotation: Annotation) -> Iterator[AtomBond]:
    """Yield the `chem_comp_bond` bonds within each non-standard residue other than water."""
    atoms, bonds_of_name = annotation.model.atoms, defaultdict(list)
    for bond in annotation.model.metadata.component_bonds:
        if not is_unmodified(name := bond.residue_name.upper()) and name not in WATERS:
            bonds_of_name[name].append(bond)
    for each in annotation.residues:
        if bonds := bonds_of_name.get(each.residue.name):
            named = defaultdict(list)
            for row in each.rows:
                named[atoms.name[row]].append(BondedAtom(each, row))
            for bond in bonds:
                for first, second in product(named[bond.first], named[bond.second]):
                    if _can_coexist(atoms.altloc[first.row], atoms.altloc[second.row]):
                        yield AtomBond(first, second, "covale", bond.order)


def by_component(annotation: Annotation) -> tuple[list[ComponentBond], list[AtomBond]]:
    """Split a model's bonds into those for mmCIF's `chem_comp_bond` and those for `struct_conn`.

    The first hold in every residue of a name. Backbone links between standard residues are left
    out, as are bonds to atoms whose names are not unique in their residue.
    """
    atoms, residues = annotation.model.atoms, defaultdict(list)
    for each in annotation.residues:
        residues[each.residue.name].append(each)
    others, inner = [], defaultdict(list)
    for bond in listed_bonds(annotation):
        if not (_has_unique_name(atoms, bond.first) and _has_unique_name(atoms, bond.second)):
            continue  # mmCIF has no way to name the atom.
        residue = bond.first.labels.residue
        if not bond.is_link and not residue.subchain:  # from a CONECT record
            names = sorted([atoms.name[bond.first.row], atoms.name[bond.second.row]])
            inner[residue.name, *names].append(bond)
        elif not is_implied(atoms, bond):
            others.append(bond)
    name_sets = {
        name: Counter(frozenset(atoms.name[each.rows]) for each in residues[name])
        for name in {key[0] for key in inner}
    }
    common = []
    for (name, first, second), bonds in inner.items():
        with_both = sum(n for names, n in name_sets[name].items() if {first, second} <= names)
        if len({bond.first.labels for bond in bonds}) == with_both:
            common.append(ComponentBond(name, first, second, bonds[0].order))
        else:
            others += bonds
    if common:
        # Biotite, once it finds this table, gives no bonds to a residue that is not in it.
        common = _standard_component_bonds(atoms, residues, common) + common
    declared = annotation.model.metadata.component_bonds
    known = {(bond.residue_name, frozenset(bond[1:3])) for bond in declared}
    common = [bond for bond in common if (bond.residue_name, frozenset(bond[1:3])) not in known]
    return [bond for bond in declared if bond.residue_name.upper() in residues] + common, others


def _standard_component_bonds(
    atoms: AtomTable, residues: dict[str, list[ResidueLabels]], listed: list[ComponentBond]
) -> list[ComponentBond]:
    """Return the bonds within a model's standard residues and waters, except those in `listed`.

    Hydrogens, whose names vary, are bonded to the nearest heavy atom within 1.4 Å.
    """
    bonds = []
    for name, instances in residues.items():
        if not (heavy_bonds := standard_bonds(name)) and name not in WATERS:
            continue
        variants = {tuple(atoms.name[each.rows]): each.rows for each in instances}
        present = {atom for names in variants for atom in names}
        bonds += [bond for bond in heavy_bonds if {bond.first, bond.second} <= present]
        partners: dict[str, str] = {}
        for rows in variants.values():
            heavy = [row for row in rows if not _is_hydrogen(atoms, row)]
            for row in rows:
                if heavy and row not in heavy and atoms.name[row] not in partners:
                    squared = ((atoms.coords[heavy] - atoms.coords[row]) ** 2).sum(axis=1)
                    if squared.min() <= _MAX_BOND_TO_HYDROGEN**2:
                        partners[atoms.name[row]] = atoms.name[heavy[squared.argmin()]]
        bonds += [ComponentBond(name, atom, hydrogen, 1) for hydrogen, atom in partners.items()]
    known = {(bond.residue_name, bond.first, bond.second) for bond in listed}
    return [bond for bond in bonds if (bond.residue_name, *sorted(bond[1:3])) not in known]


def standard_bonds(name: str) -> list[ComponentBond]:
    """Return the heavy-atom bonds of a standard residue, as the wwPDB's dictionary has them.

    Any other residue name has none.
    """
    return [
        ComponentBond(name, first, second, 2 if sign == "=" else 1, aromatic=path.startswith("["))
        for path in _PATHS.get(name, "").split()
        for first, sign, second in re.findall(r"([\w']+)([-=])(?=([\w']+))", path)
    ]
