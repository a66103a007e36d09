"""The ligands of a structure's input, as bonded molecules.

Residue labels are only hints. Each residue is split into the parts that hang together, and parts
that are covalently bonded are joined. The limits are set by hand, from common bond lengths.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.all_atoms import check_finite, selected_model
from lovoalign_dfo.structure.atoms import AtomTable, Residue, Texts, residue_rows
from lovoalign_dfo.structure.chemistry import (
    HYDROGENS,
    METALS,
    covalent_radii,
    is_placeholder_name,
    is_unmodified,
    name_set,
    standard_atom_name,
)
from lovoalign_dfo.structure.model import FullModel, Metadata, ResidueKey
from lovoalign_dfo.structure.structure import Structure

_MAX_LIGAND_ATOMS = 1000  # a larger "molecule" is a heap of clashing solvent
_MAX_PEPTIDE_ATOMS = 120  # heavy atoms of a chain that may be a ligand
_MIN_NONSTANDARD_SHARE = 1 / 3  # of the residues of a peptide-like ligand
_MIN_UNKNOWN_ATOMS = 5  # of a ligand named UNK; fewer are a remnant of an amino acid
# Distances beyond the sum of two covalent radii
_MIN_BOND_EXCESS = -0.6  # Å; closer atoms overlap
_MAX_BOND_EXCESS = 0.6  # Å
# Between two neighbours of a missing atom, of which none, one or both are N or O. Those come closer
# to another molecule than other elements do.
_MAX_ANGLE_SPANS = 2.85, 2.6, 2.35  # Å
_MAX_STRAY_DISTANCE = 4.0  # Å from a lone C, N, O, P or S to the rest of its residue
_MAX_DISORDERED_GAP = 8.0  # Å between the ordered parts of a named compound
_MAX_METAL_BOND = 2.7  # Å
_MIN_METAL_BOND = 1.9  # Å
_MIN_CHELATING_ATOMS = 4  # nitrogens, as in a haem or a chlorophyll
_MAX_BONDS = {"C": 4, "N": 4, "O": 2, "P": 5, "F": 1, "CL": 1, "BR": 1}
_IONS = name_set("LI NA K RB CS MG CA SR BA MN ZN")
_ORGANIC = name_set("C N O P S")
_BLOCK_SIZE = 256  # atoms whose distances are computed at once


@dataclass(frozen=True, eq=False)
class SmallMolecule:
    """The heavy atoms of a ligand, which may be several residues or a part of one."""

    rows: frozenset[int]
    """Its atoms' places among the `LigandAtoms` of its model."""
    residues: tuple[Residue, ...]
    names: list[str]
    elements: list[str]
    coords: Floats
    listed_bonds: list[tuple[int, int]]
    """The pairs of its atoms that its file says are bonded."""
    title: str | None = None
    """The first line of its record, if it is from an SDF file."""

    @cached_property
    def name(self) -> str:
        """Its residues' names, joined by plus signs."""
        return "+".join(residue.name for residue in self.residues)

    @property
    def id(self) -> str:
        """Its residues' numbers and insertion codes, joined by plus signs."""
        return "+".join(residue.id for residue in self.residues)

    @cached_property
    def composition(self) -> Counter[str]:
        """How many atoms of each element it has."""
        return Counter(self.elements)

    @cached_property
    def formula(self) -> str:
        """The formula of its heavy atoms, with carbon first, such as C34FeN4O4."""
        counts = sorted(self.composition.items(), key=lambda each: (each[0] != "C", each))
        return "".join(name.capitalize() + str(count) * (count > 1) for name, count in counts)


class LigandAtoms:
    """The heavy atoms of a structure's input that are neither polymer nor water, as molecules.

    Each residue is in its first conformer. Residues under the id of a polymer chain that the
    structure leaves out are skipped. A peptide-like chain counts as a ligand too, and with
    `any_peptide` so does every short chain.
    """

    def __init__(self, structure: Structure, *, any_peptide: bool = False) -> None:
        model = selected_model(structure)
        groups = [] if structure._source is None else _ligand_rows(model, structure, any_peptide)
        self.model_rows: Integers = np.array([k for each in groups for k in each], int)
        """Each atom's row in the model."""
        self._atoms = atoms = model.atoms.take(self.model_rows)
        check_finite(atoms.coords, structure.name)
        self._names = list(map(standard_atom_name, atoms.name.tolist()))
        self._residues = atoms.atom_residues()
        ends = np.cumsum([len(group) for group in groups], dtype=int).tolist()
        self._groups = list(map(np.arange, [0, *ends], ends))
        self._elements = _elements(atoms)
        self._radii = covalent_radii(self._elements)
        self._is_metal, self._is_ion = self._is_among(METALS), self._is_among(_IONS)
        self._is_polar, self._is_organic = self._is_among(["N", "O"]), self._is_among(_ORGANIC)
        self._listed = self._listed_bonds(model.metadata) if groups else {}
        self._parts = [part for group in self._groups for part in self._split(group)]
        self.molecules = self._as_molecules(self._joined_parts() if groups else [])

    def other_residues(self) -> list[SmallMolecule]:
        """List the residues and short chains that are not each one molecule."""
        known = {molecule.rows for molecule in self.molecules}
        return self._as_molecules(k for k in self._groups if frozenset(k.tolist()) not in known)

    def regrouped(self, formulas: Iterable[Counter[str]]) -> list[SmallMolecule]:
        """List the runs of atoms that have one of these formulas, and are no molecule or residue.

        These recover a ligand that a clash has fused with another, or that a long bond has broken.
        """
        wanted = {frozenset(formula.items()): formula for formula in formulas}
        sums = [first + second for first, second in product(wanted.values(), repeat=2)]
        edges = {edge for part in self._parts for edge in (int(part[0]), int(part[-1]) + 1)}
        for part in self._parts:
            if self._is_named_compound(part):
                continue
            metals = part[self._is_metal[part]].tolist()
            edges.update(metals, (row + 1 for row in metals))
            # Where two ligands touch within a residue, the second may begin at any atom.
            if Counter(self._elements[part]) in sums or self._are_clashes(*self._bonds(part)).any():
                edges.update(part.tolist())
        ions = {int(part[0]) for part in self._parts if len(part) == 1}
        runs = [
            np.arange(start, start + size)
            for start, size in product(sorted(edges), sorted({f.total() for f in wanted.values()}))
            if start + size in edges and (size > 1 or self._is_metal[start] or start in ions)
        ]
        known = {molecule.rows for molecule in self.molecules}
        known |= {frozenset(group.tolist()) for group in self._groups}
        return self._as_molecules(
            rows
            for rows in runs
            if frozenset(Counter(self._elements[rows]).items()) in wanted
            and frozenset(rows.tolist()) not in known
        )

    def _is_among(self, elements: Iterable[str]) -> Flags:
        """Flag the atoms that are of one of these elements."""
        return np.array(list(map(frozenset(elements).__contains__, self._elements)), bool)

    def _as_molecules(self, groups: Iterable[Integers]) -> list[SmallMolecule]:
        """Make a molecule of each group of atoms, except those of over 1,000."""
        molecules = []
        for rows in (group.tolist() for group in groups if len(group) <= _MAX_LIGAND_ATOMS):
            place_of = {row: place for place, row in enumerate(rows)}
            bonds = [(row, other) for row in rows for other in self._listed.get(row, ())]
            residues = {(r.chain, r.id, r.name): r for r in map(self._residues.__getitem__, rows)}
            molecule = SmallMolecule(
                frozenset(rows),
                tuple(residues.values()),
                [self._names[row] for row in rows],
                self._elements[rows].tolist(),
                self._atoms.coords[rows],
                [(place_of[row], place_of[other]) for row, other in bonds if other in place_of],
            )
            molecules.append(molecule)
        return molecules

    def _listed_bonds(self, metadata: Metadata) -> dict[int, set[int]]:
        """Return, for each atom, the later atoms that the file's header says it is bonded to.

        A name that several atoms bear identifies none of them.
        """
        rows_of = defaultdict(list)
        for row, (residue, name) in enumerate(zip(self._residues, self._names, strict=True)):
            copy, chain = residue.copy_of or (0, residue.chain)
            by_label = ResidueKey(residue.subchain, residue.sequence_position or 0, "", True)
            for key in ResidueKey(chain, *residue.numbering), by_label:
                rows_of[copy, key, residue.name, name].append(row)
        keys_of = defaultdict(set)
        for _, key, name, _ in rows_of:
            keys_of[name].add(key)
        named = [
            [(key, bond.residue_name, atom) for atom in (bond.first, bond.second)]
            for bond in metadata.component_bonds
            for key in keys_of[bond.residue_name]
        ] + [
            [bond.first[:3], bond.second[:3]]
            for bond in metadata.bonds
            if bond.first.residue == bond.second.residue or bond.kind.startswith(("cov", "disulf"))
        ]
        bonds = defaultdict(set)
        for copy, ends in product({copy for copy, *_ in rows_of}, named):
            first, second = (
                rows_of.get((copy, key, name, standard_atom_name(atom)), [])
                for key, name, atom in ends
            )
            if len(first) == len(second) == 1 and first != second:
                bonds[min(first + second)].add(max(first + second))
        return bonds

    def _is_named_compound(self, rows: Integers) -> bool:
        """Tell whether a residue's labels suggest one compound: a real name, and no atom twice."""
        atoms = {(self._residues[row].id, self._names[row]) for row in rows.tolist()}
        return len(atoms) == len(rows) and not is_placeholder_name(self._residues[rows[0]].name)

    def _split(self, rows: Integers) -> list[Integers]:
        """Split a residue into the parts that hang together, even across a missing atom.

        An ion such as Mg keeps only atoms that are bonded to nothing else, as in MgF₃. Unless the
        residue is a named compound, a chelated metal does not keep what else it binds, such as O₂.
        """
        if (size := len(rows)) == 1:
            return [rows]
        is_named = self._is_named_compound(rows)
        reach = _MAX_DISORDERED_GAP if is_named else _MAX_STRAY_DISTANCE
        places, distances = _close_pairs(self._atoms.coords[rows], reach)
        pairs = rows[places]
        spans = np.take(_MAX_ANGLE_SPANS, self._is_polar[pairs].sum(axis=1))
        is_close = distances < np.maximum(spans, self._radii[pairs].sum(1) + _MAX_BOND_EXCESS)
        has_ion, has_metal = self._is_ion[pairs].any(axis=1), self._is_metal[pairs].any(axis=1)
        is_lone = ~self._is_ion[rows] & ~np.isin(np.arange(size), places[is_close & ~has_ion])
        is_stray = is_lone[places].any(axis=1)
        is_linked = np.where(has_ion, is_close & is_stray, is_close | is_named)
        is_linked |= is_stray & self._is_organic[pairs].all(axis=1)
        if has_metal.any() and not is_named:
            for atom in np.flatnonzero(is_lone & ~self._is_polar[rows]):
                # A halide between two ions belongs to the nearer. An oxygen bridges them.
                own = np.flatnonzero(has_ion & (places == atom).any(axis=1))
                is_linked[own[np.argsort(distances[own])[1:]]] = False
            chelates = self._chelates(rows, places[is_linked & ~has_metal])
            is_linked &= ~np.isin(places, [metal for metal, _ in chelates]).any(axis=1)
        return [rows[part] for part in connected_groups(size, places[is_linked])]

    def _chelates(self, rows: Integers, links: ArrayLike) -> list[tuple[int, int]]:
        """List the bonds of each metal to four or more nitrogens that `links` join in one molecule.

        The links and the result are pairs of places in `rows`.
        """
        molecule_of, coords = _labels(connected_groups(len(rows), links)), self._atoms.coords[rows]
        nitrogens, bonds = np.flatnonzero(self._elements[rows] == "N"), []
        for metal in np.flatnonzero(self._is_metal[rows]).tolist():
            distances = np.linalg.norm(coords[nitrogens] - coords[metal], axis=1)
            near = nitrogens[distances < _MAX_METAL_BOND].tolist()
            counts = Counter(molecule_of[near].tolist())
            bonds += [(metal, k) for k in near if counts[molecule_of[k]] >= _MIN_CHELATING_ATOMS]
        return bonds

    def _bonds(self, rows: Integers) -> tuple[Integers, Floats]:
        """Return the pairs of non-metal atoms within bonding distance, and their excess lengths.

        The excess is the distance less the two covalent radii. Two conformers are never bonded.
        """
        rows = rows[~self._is_metal[rows]]
        reach = 2 * self._radii[rows].max(initial=0) + _MAX_BOND_EXCESS
        places, distances = _close_pairs(self._atoms.coords[rows], reach)
        pairs = rows[places]
        excess, altlocs = distances - self._radii[pairs].sum(axis=1), self._atoms.altloc[pairs]
        coexist = (altlocs[:, 0] == altlocs[:, 1]) | (altlocs == "").any(axis=1)
        is_bond = coexist & (excess < _MAX_BOND_EXCESS)
        return pairs[is_bond], excess[is_bond]

    def _are_clashes(self, pairs: Integers, excess: Floats) -> Flags:
        """Flag the pairs that overlap, are both oxygen, or give an atom too many bonds."""
        atoms, places, counts = np.unique(pairs.ravel(), return_inverse=True, return_counts=True)
        is_crowded = counts > [_MAX_BONDS.get(each, np.inf) for each in self._elements[atoms]]
        are_clashes: Flags = (excess < _MIN_BOND_EXCESS) | is_crowded[places].reshape(-1, 2).any(1)
        are_clashes[(self._elements[pairs] == "O").all(axis=1)] = True
        return are_clashes

    def _joined_parts(self) -> list[Integers]:
        """Join the parts that the file's bonds link, or that are bonded and nowhere clash.

        A metal joins only a molecule that holds it by four nitrogens.
        """
        size = len(self._names)
        part_of = _labels(self._parts)
        pairs, excess = self._bonds(np.arange(size))
        part_pairs = np.sort(part_of[pairs], axis=1) @ [size, 1]
        clashing = part_pairs[self._are_clashes(pairs, excess)]
        listed = [(row, other) for row, others in self._listed.items() for other in others]
        links = [(part[0], row) for part in self._parts for row in part[1:].tolist()]
        links += [pair for pair in listed if not self._is_metal[list(pair)].any()]
        links += pairs[~np.isin(part_pairs, clashing)].tolist()
        return connected_groups(size, links + self._chelates(np.arange(size), links))


def _ligand_rows(model: FullModel, structure: Structure, any_peptide: bool) -> list[list[int]]:
    """List the rows of the heavy atoms of each ligand residue, and of each short chain as a whole.

    Without `any_peptide`, a third of a short chain's residues must be non-standard.
    """
    atoms = model.atoms
    is_free = ~model.in_polymer & ~atoms.is_water
    # Docking programs name a ligand UNK, which is also an amino acid of unknown type.
    for index in [k for k, residue in enumerate(atoms.residues) if residue.name == "UNK"]:
        span = slice(*atoms.starts[index : index + 2])
        is_free[span] |= (
            span.stop - span.start >= _MIN_UNKNOWN_ATOMS and "CA" not in atoms.name[span]
        )
    groups, peptides = [], set()
    for chain, monomers in model.polymers.items():
        if len(monomers) < _MAX_PEPTIDE_ATOMS // 4:
            residues = _heavy_rows(atoms, np.flatnonzero(model.in_polymer & (model.chain == chain)))
            # Of alternative residue types at one place, the first counts.
            first = {atoms.residue_of(each[0]).numbering: each for each in reversed(residues)}
            rows = sorted(row for residue in first.values() for row in residue)
            n_nonstandard = sum(not is_unmodified(each.residue.name) for each in monomers)
            is_ligand = any_peptide or n_nonstandard >= _MIN_NONSTANDARD_SHARE * len(monomers)
            if is_ligand and len(residues) < len(rows) <= _MAX_PEPTIDE_ATOMS:
                groups.append(rows)
                peptides.add(chain)
                is_free[np.concatenate(residues)] = False
    left_out = set(structure.other_chains) - peptides
    free = [row for row in np.flatnonzero(is_free).tolist() if model.chain[row] not in left_out]
    return sorted(groups + _heavy_rows(atoms, np.array(free))) if free else groups


def _heavy_rows(table: AtomTable, rows: Integers) -> list[list[int]]:
    """Group some rows by residue, and keep the heavy atoms of each residue's first conformer."""
    atoms = table.take(rows)
    elements, groups = atoms.elements(), []
    # As an amino acid, UNK would be split wherever an atom name repeats.
    residues = [
        each._replace(name="UNL") if each.name == "UNK" else each for each in atoms.residues
    ]
    for group in residue_rows(replace(atoms, residues=residues)):
        altlocs = "", next(filter(None, atoms.altloc[list(group)]), "")
        if heavy := [
            k for k in group if elements[k] not in HYDROGENS and atoms.altloc[k] in altlocs
        ]:
            groups.append(rows[heavy].tolist())
    return groups


def _elements(atoms: AtomTable) -> Texts:
    """Return each atom's element. Where the file gives none, its name and bond lengths decide.

    An atom named CA or PD1 is a metal if no other atom is within 1.9 Å.
    """
    elements = np.array(atoms.elements(), object)
    for row in np.flatnonzero(atoms.element == "").tolist():
        symbol = atoms.name[row].rstrip("0123456789+").upper()
        if symbol in METALS:
            distances = np.linalg.norm(atoms.coords - atoms.coords[row], axis=1)
            if np.count_nonzero(distances < _MIN_METAL_BOND) == 1:
                elements[row] = symbol
    return elements


def _close_pairs(coords: Floats, reach: float) -> tuple[Integers, Floats]:
    """Return the pairs of points that are less than `reach` apart, and their distances."""
    order = np.argsort(coords[:, 0])
    points, pairs, distances = coords[order], [np.empty((0, 2), np.int64)], [np.empty(0)]
    for start in range(0, len(points), _BLOCK_SIZE):
        block = points[start : start + _BLOCK_SIZE]
        later = points[start : np.searchsorted(points[:, 0], block[-1, 0] + reach)]
        squares = sum((block[:, None, axis] - later[:, axis]) ** 2 for axis in range(3))
        is_close = np.triu(squares < reach**2, 1)
        pairs.append(order[start + np.argwhere(is_close)])
        distances.append(np.sqrt(squares)[is_close])
    return np.vstack(pairs), np.concatenate(distances)


def connected_groups(size: int, links: ArrayLike) -> list[Integers]:
    """Split `size` indices into the groups that pairs of them connect, by their least index."""
    pairs, labels = np.reshape(links, (-1, 2)).astype(int), np.arange(size)
    while ((ends := labels[pairs])[:, 0] != ends[:, 1]).any():
        np.minimum.at(labels, ends.max(axis=1), ends.min(axis=1))
        while (labels[labels] != labels).any():
            labels = labels[labels]
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _labels(groups: Sequence[Integers]) -> Integers:
    """Return, for each index from 0, the number of the group that has it."""
    numbers = np.arange(len(groups)).repeat([len(group) for group in groups])
    return numbers[np.argsort(np.concatenate(groups))]
