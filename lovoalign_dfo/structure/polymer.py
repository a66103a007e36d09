"""Which residues of an atom table form its protein and nucleic acid chains.

The rules and their limits are set by hand, from the files of common programs and of the wwPDB.

Which atoms make one residue, also where labels repeat or a residue's atoms lie scattered.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags
from lovoalign_dfo.structure import chemistry
from lovoalign_dfo.structure.atoms import AtomTable, Residue
from lovoalign_dfo.structure.chemistry import C3_PRIME, C_ALPHA, WATERS, is_unmodified

MAX_DUPLICATE_DISTANCE = 2.0  # Å between two listings of one atom
_MAX_RESIDUE_SPAN = 15.0  # Å between two atoms of one residue
# Of the residues that share a label, only this many of the latest can gain an atom.
_MAX_NAMESAKES = 64
_LABEL = attrgetter("chain", "segment", "number", "insertion", "name")


# Martini's backbone beads: BB or, before version 2.2, BAS; and of a nucleotide, the one with C3'.
_AMINO_ACID_BEADS = ("BB", "BAS")
_NUCLEOTIDE_BEADS = ("BB3",)
BEADS = frozenset({*_AMINO_ACID_BEADS, *_NUCLEOTIDE_BEADS})
ANCHORS = BEADS | {C_ALPHA, C3_PRIME}
_MAX_PROTEIN_STEP = 4.3  # Å between the C-alphas of bonded residues
_MAX_NUCLEIC_STEP = 8.0  # Å between the C3' atoms of bonded nucleotides
# A lone residue numbered this far from its chain is a ligand, not the end of a missing loop.
_LIGAND_NUMBER_GAP = 30


def residue_rows(atoms: AtomTable) -> list[Sequence[int]]:
    """The rows of each residue, in the order of their first atoms."""
    starts = np.flatnonzero(np.diff(atoms.residue_index, prepend=-1)).tolist()
    runs: list[Sequence[int]] = list(map(range, starts, [*starts[1:], len(atoms)]))
    names = atoms.name.tolist()
    if len(runs) == len(atoms) and len(set(names)) == 1:
        return runs  # A trace: no two atoms can belong together.
    runs_of_label: dict[tuple[object, ...], list[Sequence[int]]] = {}
    for run, label in zip(runs, map(_LABEL, atoms.residues), strict=True):
        runs_of_label.setdefault(label, []).append(run)
    groups: list[Sequence[int]] = []
    for label, namesakes in runs_of_label.items():
        first, name = namesakes[0], label[-1]
        if len(namesakes) == 1 and (
            len(first) == 1 or len(set(names[first[0] : first[-1] + 1])) == len(first)
        ):
            groups.append(first)
        elif name in WATERS:
            groups += namesakes
        elif is_unmodified(str(name)):
            groups += _regroup(atoms, ([row] for run in namesakes for row in run))
        else:
            # A ligand's atoms may all bear their element's name, so its runs stay whole.
            groups += _regroup(atoms, namesakes)
    return sorted(groups, key=itemgetter(0))


def _regroup(atoms: AtomTable, parts: Iterable[Sequence[int]]) -> list[list[int]]:
    """A part joins the nearest residue in reach that lacks its atoms, or has them in place."""
    residues: list[tuple[list[int], dict[tuple[str, str], list[float]]]] = []
    for part in parts:
        positions = {(atoms.name[k], atoms.altloc[k]): atoms.coords[k].tolist() for k in part}
        start = atoms.coords[part[0]].tolist()
        nearest, least = None, _MAX_RESIDUE_SPAN
        for rows, present in residues[-_MAX_NAMESAKES:]:
            repeats = [
                math.dist(present[atom], positions[atom]) for atom in positions.keys() & present
            ]
            if max(repeats, default=0.0) <= MAX_DUPLICATE_DISTANCE:
                distance = min(math.dist(start, position) for position in present.values())
                if distance < least:
                    nearest, least = (rows, present), distance
        if nearest is None:
            residues.append((list(part), positions))
        else:
            nearest[0].extend(part)
            nearest[1].update(positions)
    return [rows for rows, _ in residues]


@dataclass(slots=True, eq=False)
class Monomer:
    """A residue with an anchor: the C-alpha, C3' or backbone bead that stands for it."""

    residue: Residue
    rows: Sequence[int]
    anchor_row: int
    position: list[float]
    is_nucleic: bool
    letter: str | None


class _ResidueType(NamedTuple):
    anchor_offset: int
    is_nucleic: bool
    letter: str | None


def is_anchor(atoms: AtomTable) -> Flags:
    spellings = chemistry.names_among(atoms.name, ANCHORS)
    return np.array([name in spellings for name in atoms.name], bool)


def polymer_residues(atoms: AtomTable, *, any_anchor: bool = False) -> list[list[Monomer]]:
    """The polymer residues under each chain id of the file, in order.

    With `any_anchor`, a standard residue with no C-alpha or C3' counts too.
    """
    by_chain: dict[str, list[Monomer]] = {}
    monomers = _first_alternatives(_anchored_residues(atoms, any_anchor), atoms)
    for chain_id, run in groupby(monomers, attrgetter("residue.chain")):
        by_chain.setdefault(chain_id, []).extend(run)
    return [chain for chain in map(_without_ligands, by_chain.values()) if chain]


def _anchored_residues(atoms: AtomTable, any_anchor: bool) -> list[Monomer]:
    groups, names = residue_rows(atoms), atoms.name.tolist()
    keys: list[tuple[str, ...]]
    if len(groups) == len(atoms):  # A trace, whose residues have an atom each.
        residues = atoms.atom_residues()
        keys = [(residue.name, name) for residue, name in zip(residues, names, strict=True)]
    else:
        residues = [atoms.residue_of(rows[0]) for rows in groups]
        keys = [
            (residue.name, *map(names.__getitem__, rows))
            for residue, rows in zip(residues, groups, strict=True)
        ]
    types = {key: _residue_type(key[0], key[1:], atoms.parents, any_anchor) for key in set(keys)}
    found = [
        (residue, rows, kind)
        for residue, rows, key in zip(residues, groups, keys, strict=True)
        if (kind := types[key])
    ]
    anchors = [rows[kind.anchor_offset] for _, rows, kind in found]
    places = zip(found, anchors, atoms.coords[anchors].tolist(), strict=True)
    return [
        Monomer(residue, rows, anchor, position, kind.is_nucleic, kind.letter)
        for (residue, rows, kind), anchor, position in places
    ]


def _residue_type(
    name: str, atom_names: tuple[str, ...], parents: Mapping[str, str], any_anchor: bool
) -> _ResidueType | None:
    if name in chemistry.NEVER_RESIDUES:
        return None
    atom_names = tuple(map(chemistry.standard_atom_name, atom_names))
    is_amino_acid = chemistry.letter_of(name, parents, is_nucleic=False) is not None
    if C_ALPHA in atom_names and (is_amino_acid or C3_PRIME not in atom_names):
        offset, is_nucleic = atom_names.index(C_ALPHA), False
    elif C3_PRIME in atom_names:
        offset, is_nucleic = atom_names.index(C3_PRIME), True
    elif name in chemistry.UNMODIFIED_AMINO_ACIDS and (
        bead := _first_of(_AMINO_ACID_BEADS, atom_names)
    ):
        offset, is_nucleic = atom_names.index(bead), False
    elif name in chemistry.UNMODIFIED_NUCLEOTIDES and (
        bead := _first_of(_NUCLEOTIDE_BEADS, atom_names)
    ):
        offset, is_nucleic = atom_names.index(bead), True
    elif any_anchor and chemistry.is_unmodified(name):
        offset, is_nucleic = 0, name in chemistry.UNMODIFIED_NUCLEOTIDES
    else:
        return None
    return _ResidueType(offset, is_nucleic, chemistry.letter_of(name, parents, is_nucleic))


def _first_of(wanted: tuple[str, ...], atom_names: tuple[str, ...]) -> str | None:
    return next((name for name in wanted if name in atom_names), None)


def _first_alternatives(monomers: list[Monomer], atoms: AtomTable) -> Iterator[Monomer]:
    """Of the conformers, the residue types and the repeated rows at one place, the first listed."""
    latest: dict[tuple[str, str, int, str], Monomer] = {}
    for monomer in monomers:
        residue = monomer.residue
        key = residue.chain, residue.segment, residue.number, residue.insertion
        if (earlier := latest.get(key)) is not None:
            altloc = atoms.altloc[monomer.anchor_row]
            is_conformer = altloc and altloc != atoms.altloc[earlier.anchor_row]
            if (
                is_conformer
                or math.dist(monomer.position, earlier.position) < MAX_DUPLICATE_DISTANCE
            ):
                continue
        latest[key] = monomer
        yield monomer


def are_bonded(first: Monomer, second: Monomer) -> bool:
    if first.residue.ter_count != second.residue.ter_count:
        # Some programs write TER before every HETATM, but a bound ligand too can lie this near.
        is_free_residue = second.residue.is_hetero and chemistry.is_unmodified(second.residue.name)
        if first.is_nucleic or is_free_residue:
            return False
    return first.is_nucleic == second.is_nucleic and _are_one_step_apart(first, second)


def max_bonded_step(is_nucleic: bool) -> float:
    """The most Å between the anchors of two bonded residues."""
    return _MAX_NUCLEIC_STEP if is_nucleic else _MAX_PROTEIN_STEP


def _are_one_step_apart(first: Monomer, second: Monomer) -> bool:
    return math.dist(first.position, second.position) <= max_bonded_step(first.is_nucleic)


def _without_ligands(monomers: list[Monomer]) -> list[Monomer]:
    """Keep the bonded fragments that the file puts in the chain, and those numbered among them."""
    has_no_ter = monomers[0].residue.ter_count == monomers[-1].residue.ter_count
    if has_no_ter and all(map(_is_standard, monomers)):
        return monomers
    fragments = _bonded_fragments(_in_sequence_order(monomers))
    ter_counts = {monomer.residue.ter_count for monomer in monomers if _is_standard(monomer)}
    if declared := {k for k, each in enumerate(fragments) if _is_declared(each, ter_counts)}:
        first, last = min(declared), max(declared)
        fragments = [
            fragment
            for k, fragment in enumerate(fragments)
            if k in declared
            or _is_numbered_within(
                fragment,
                before=fragments[k - 1][-1].residue if k > first else None,
                after=fragments[k + 1][0].residue if k < last else None,
            )
        ]
    else:
        fragments = [fragment for fragment in fragments if len(fragment) > 1]
    while len(fragments) > 1 and _is_free_residue(fragments[-1], fragments[-2][-1].residue):
        fragments.pop()
    # mmCIF gives a ligand no place in a sequence, even where it touches a chain's end.
    return [
        monomer
        for fragment in fragments
        for monomer in fragment
        if monomer.residue.in_polymer is not False or not monomer.residue.is_hetero
    ]


def _is_standard(monomer: Monomer) -> bool:
    return not monomer.residue.is_hetero and chemistry.is_unmodified(monomer.residue.name)


def _is_declared(fragment: list[Monomer], ter_counts: set[int]) -> bool:
    """Whether the file itself puts one of these residues in a chain with standard residues."""
    return any(
        _is_standard(each) or (each.residue.in_polymer and each.residue.ter_count in ter_counts)
        for each in fragment
    )


def _is_numbered_within(
    fragment: list[Monomer], before: Residue | None, after: Residue | None
) -> bool:
    """Whether a fragment with gaps on both sides is numbered and listed as part of the chain."""
    residue = fragment[0].residue
    if fragment[0].letter is None and len(fragment) == 1:
        return False
    if before and after:
        return before.number <= residue.number <= after.number
    neighbour = before or after
    if not neighbour or neighbour.ter_count != residue.ter_count:
        return False
    # Ligands follow their chain, often with no TER; selenomethionine is never one of them.
    is_near = abs(neighbour.number - residue.number) < _LIGAND_NUMBER_GAP
    return is_near and (after is not None or residue.name == "MSE")


def _is_free_residue(fragment: list[Monomer], before: Residue) -> bool:
    """A lone residue after the chain's TER, which some files write with ATOM records."""
    residue = fragment[0].residue
    return (
        len(fragment) == 1
        and residue.ter_count != before.ter_count
        and residue.segment == before.segment
        and not 0 < residue.number - before.number < _LIGAND_NUMBER_GAP
    )


def _bonded_fragments(monomers: list[Monomer]) -> list[list[Monomer]]:
    fragments = [[monomers[0]]]
    for before, monomer in pairwise(monomers):
        if not are_bonded(before, monomer):
            fragments.append([])
        fragments[-1].append(monomer)
    return fragments


def _in_sequence_order(monomers: list[Monomer]) -> list[Monomer]:
    """Put back the modified residues that a program has listed after their chain."""
    end = len(monomers)
    while end and monomers[end - 1].residue.is_hetero:
        end -= 1
    chain, rest = monomers[:end], []
    by_number = {monomer.residue.number: monomer for monomer in chain}
    for monomer in monomers[end:]:
        number = monomer.residue.number
        for neighbour, offset in (by_number.get(number - 1), 1), (by_number.get(number + 1), 0):
            if number not in by_number and neighbour and _are_one_step_apart(neighbour, monomer):
                chain.insert(chain.index(neighbour) + offset, monomer)
                by_number[number] = monomer
                break
        else:
            rest.append(monomer)
    return chain + rest
