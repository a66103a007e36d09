"""Finding the protein and nucleic acid chains of an atom table.

Residues with an anchor atom are found first, then ligands are left out, and last the molecules
that share a chain id are told apart. The rules and their limits are set by hand, from the files of
common programs and of the wwPDB.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags
from lovoalign_dfo.structure import chemistry
from lovoalign_dfo.structure.atoms import MAX_DUPLICATE_DISTANCE, AtomTable, Residue, residue_rows
from lovoalign_dfo.structure.chemistry import C3_PRIME, C_ALPHA, is_unmodified

# Martini's backbone beads: BB or, before version 2.2, BAS; and of a nucleotide, the one with C3'.
_AMINO_ACID_BEADS: tuple[str, ...] = ("BB", "BAS")
_NUCLEOTIDE_BEADS = ("BB3",)
BEADS = frozenset({*_AMINO_ACID_BEADS, *_NUCLEOTIDE_BEADS})
ANCHORS = BEADS | {C_ALPHA, C3_PRIME}
_MAX_PROTEIN_STEP = 4.3  # Å between the C-alphas of bonded residues
_MAX_NUCLEIC_STEP = 8.0  # Å between the C3' atoms of bonded nucleotides
# A lone residue numbered this far from its chain is a ligand, not the end of a missing loop.
_LIGAND_NUMBER_GAP = 30
# Under an id that a nucleic acid shares, a protein keeps the id if it has this many residues.
_MIN_PROTEIN_LENGTH = 5
_MIN_INTERLEAVED_LENGTH = 3  # residues
_MAX_PDB_NUMBER = 9999  # after which residue numbers wrap


@dataclass(slots=True, eq=False)
class Monomer:
    """A residue with an anchor: the C-alpha, C3' or backbone bead that stands for it."""

    residue: Residue
    rows: Sequence[int]
    anchor_row: int
    position: list[float]
    is_nucleic: bool
    letter: str | None
    index: int = 0
    """Its place in its chain, from 0, once `find_chains` has put it in one."""


Chains = dict[str, list[Monomer]]
"""The residues of each polymer chain, by the chain's name."""


class _ResidueType(NamedTuple):
    """What a residue's name and atom names imply: its anchor, kind of polymer and letter."""

    anchor_offset: int
    is_nucleic: bool
    letter: str | None


def is_anchor(atoms: AtomTable) -> Flags:
    """Flag the atoms that can stand for a residue: C-alphas, C3' atoms and backbone beads."""
    spellings = chemistry.names_among(atoms.name, ANCHORS)
    return np.array([name in spellings for name in atoms.name], bool)


def _polymer_residues(atoms: AtomTable, any_anchor: bool) -> list[list[Monomer]]:
    """List an atom table's polymer residues, without ligands, in one list for each chain id."""
    by_chain: dict[str, list[Monomer]] = {}
    monomers = _first_alternatives(_anchored_residues(atoms, any_anchor), atoms)
    for chain_id, run in groupby(monomers, attrgetter("residue.chain")):
        by_chain.setdefault(chain_id, []).extend(run)
    return [chain for chain in map(_without_ligands, by_chain.values()) if chain]


def _anchored_residues(atoms: AtomTable, any_anchor: bool) -> list[Monomer]:
    """List the residues, ligands included, that have a C-alpha, C3' or backbone bead.

    With `any_anchor`, a standard residue that has none of those is represented by its first atom.
    """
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
    """Find a residue's representative atom, kind of polymer and one-letter code from its names.

    Return None if no atom can represent it, or if it is a calcium ion or a terminal cap.
    """
    if name in chemistry.NEVER_RESIDUES:
        return None
    atom_names = tuple(map(chemistry.standard_atom_name, atom_names))
    is_amino_acid = chemistry.letter_of(name, parents, is_nucleic=False) is not None
    is_nucleotide = name in chemistry.UNMODIFIED_NUCLEOTIDES
    beads = _AMINO_ACID_BEADS if name in chemistry.UNMODIFIED_AMINO_ACIDS else ()
    beads = _NUCLEOTIDE_BEADS if is_nucleotide else beads
    if C_ALPHA in atom_names and (is_amino_acid or C3_PRIME not in atom_names):
        offset, is_nucleic = atom_names.index(C_ALPHA), False
    elif C3_PRIME in atom_names:
        offset, is_nucleic = atom_names.index(C3_PRIME), True
    elif found := [atom_names.index(bead) for bead in beads if bead in atom_names]:
        offset, is_nucleic = found[0], is_nucleotide
    elif any_anchor and is_unmodified(name):
        offset, is_nucleic = 0, is_nucleotide
    else:
        return None
    return _ResidueType(offset, is_nucleic, chemistry.letter_of(name, parents, is_nucleic))


def _first_alternatives(monomers: list[Monomer], atoms: AtomTable) -> Iterator[Monomer]:
    """Yield the residues, skipping later conformers and repeated listings of the same one."""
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
    """Tell whether two successive residues are bonded, by their C-alpha or C3' distance.

    They must be of one kind of polymer. A TER record between them rules out a bond only for
    nucleotides, or before a standard residue in HETATM records.
    """
    if first.residue.ter_count != second.residue.ter_count:
        # Some programs write TER before every HETATM, but a bound ligand too can lie this near.
        is_free_residue = second.residue.is_hetero and is_unmodified(second.residue.name)
        if first.is_nucleic or is_free_residue:
            return False
    return first.is_nucleic == second.is_nucleic and _are_one_step_apart(first, second)


def max_bonded_step(is_nucleic: bool) -> float:
    """Return the largest distance in Å between the C-alphas, or C3' atoms, of bonded residues."""
    return _MAX_NUCLEIC_STEP if is_nucleic else _MAX_PROTEIN_STEP


def _are_one_step_apart(first: Monomer, second: Monomer) -> bool:
    """Tell whether two residues' C-alphas, or C3' atoms, are as close as in bonded residues."""
    return math.dist(first.position, second.position) <= max_bonded_step(first.is_nucleic)


def _without_ligands(monomers: list[Monomer]) -> list[Monomer]:
    """Remove the ligands, such as free amino acids, from the residues under one chain id.

    A run of bonded residues stays if the file declares it part of the chain, or if it is numbered
    within the chain. Modified residues that are listed after the chain are moved into place.
    """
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
    """Tell whether a residue is an unmodified amino acid or nucleotide in ATOM records."""
    return not monomer.residue.is_hetero and is_unmodified(monomer.residue.name)


def _is_declared(fragment: list[Monomer], ter_counts: set[int]) -> bool:
    """Tell whether a run of residues has a standard one, or one that the file declares polymer.

    A declared residue counts only if its number of preceding TER records is among `ter_counts`.
    """
    return any(
        _is_standard(each) or (each.residue.in_polymer and each.residue.ter_count in ter_counts)
        for each in fragment
    )


def _is_numbered_within(
    fragment: list[Monomer], before: Residue | None, after: Residue | None
) -> bool:
    """Tell whether a detached run of residues is numbered as part of the chain around it.

    `before` and `after` are the residues that are listed on either side of it, if any.
    """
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
    """Tell whether a run of residues is one residue after its chain's TER, and so a ligand.

    It is not if its numbering follows on from the chain's, or its segment id differs. Some files
    write such a ligand with ATOM records.
    """
    residue = fragment[0].residue
    return (
        len(fragment) == 1
        and residue.ter_count != before.ter_count
        and residue.segment == before.segment
        and not 0 < residue.number - before.number < _LIGAND_NUMBER_GAP
    )


def _bonded_fragments(monomers: list[Monomer]) -> list[list[Monomer]]:
    """Split a list of residues wherever two successive ones are not bonded."""
    fragments = [[monomers[0]]]
    for before, monomer in pairwise(monomers):
        if not are_bonded(before, monomer):
            fragments.append([])
        fragments[-1].append(monomer)
    return fragments


def _in_sequence_order(monomers: list[Monomer]) -> list[Monomer]:
    """Return a chain's residues with those in trailing HETATM records moved to their places.

    One is moved only next to a residue that has the adjacent number and is within bonding distance.
    """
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


def find_chains(atoms: AtomTable, *, any_anchor: bool = False) -> Chains:
    """Find the polymer chains of an atom table, and return their residues by chain name.

    Chains come in file order, and each is all protein or all nucleic acid. Further chains under the
    id A are named A_2, A_3 and so on. With `any_anchor`, a standard residue with no C-alpha or C3'
    counts too.
    """
    groups = _polymer_residues(atoms, any_anchor)
    file_ids = {group[0].residue.chain for group in groups}
    chains: Chains = {}
    for group in groups:
        chain_id = group[0].residue.chain
        for name, segment in _split_by_segment(group):
            for molecule in _split_by_kind_and_copy(segment):
                unique, count = name, 1
                while unique in chains or (unique in file_ids and unique != chain_id):
                    count += 1
                    unique = f"{name}_{count}"
                chains[unique] = molecule
                for index, monomer in enumerate(molecule):
                    monomer.index = index
    return dict(sorted(chains.items(), key=lambda chain: chain[1][0].anchor_row))


def _split_by_segment(group: list[Monomer]) -> list[tuple[str, list[Monomer]]]:
    """Split the residues under one chain id by segment id, into (name, residues) pairs.

    They stay together if their numbers are distinct, and they have a chain id or are bonded.
    """
    chain_id = group[0].residue.chain
    segments: Chains = {}
    for monomer in group:
        segments.setdefault(monomer.residue.segment, []).append(monomer)
    if len(segments) == 1:
        return [(chain_id, group)]
    is_bonded = any(
        are_bonded(first[-1], second[0]) for first, second in pairwise(segments.values())
    )
    if (chain_id or is_bonded) and len(_numberings(group)) == len(group):
        return [(chain_id, group)]
    return [(segment or chain_id, monomers) for segment, monomers in segments.items()]


def _split_by_kind_and_copy(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """Split residues into protein and nucleic acid, and each into copies if numbers repeat."""
    protein = [monomer for monomer in monomers if not monomer.is_nucleic]
    nucleic = [monomer for monomer in monomers if monomer.is_nucleic]
    for kind in (protein, nucleic) if len(protein) >= _MIN_PROTEIN_LENGTH else (nucleic, protein):
        if len(_numberings(kind)) < len(kind):
            yield from _split_interleaved(kind) or _split_copies(kind)
        elif kind:
            yield kind


def _split_interleaved(monomers: list[Monomer]) -> list[list[Monomer]]:
    """Separate copies of a chain that are listed residue by residue; return [] if they are not.

    A viewer writes them so when it merges an assembly's states. The sign is that most numbers
    stand several times in a row, for one residue type.
    """
    runs = [list(run) for _, run in groupby(monomers, lambda each: each.residue.numbering)]
    repeated = sum(len(run) > 1 and len({each.residue.name for each in run}) == 1 for run in runs)
    if len(runs) < _MIN_INTERLEAVED_LENGTH or 2 * repeated <= len(runs):
        return []
    copies: list[list[Monomer]] = [[] for _ in range(max(map(len, runs)))]
    for run in runs:
        free = list(copies)
        for monomer in run:
            # Where a copy lacks this residue, the order no longer tells whose each one is.
            is_short = len(run) < len(copies)
            bonded = (k for k, copy in enumerate(free) if copy and are_bonded(copy[-1], monomer))
            free.pop(next(bonded, 0) if is_short else 0).append(monomer)
    return copies


def _split_copies(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """Split residues into chains, beginning a new one where numbers repeat after a break."""
    current: list[Monomer] = []
    used: set[tuple[int, str]] = set()
    for fragment in _split_at_breaks(monomers):
        numberings = _numberings(fragment)
        if not used.isdisjoint(numberings):
            yield current
            current, used = [], set()
        current += fragment
        used |= numberings
    yield current


def _split_at_breaks(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """Split a list of residues at each TER, and where the numbering restarts at a chain break."""
    start = 0
    for index, (before, monomer) in enumerate(pairwise(monomers), start=1):
        number, previous = monomer.residue.number, before.residue.number
        goes_back = number < previous and number <= monomers[start].residue.number
        restarts = goes_back and previous != _MAX_PDB_NUMBER and not are_bonded(before, monomer)
        if restarts or monomer.residue.ter_count != before.residue.ter_count:
            yield monomers[start:index]
            start = index
    yield monomers[start:]


def _numberings(monomers: list[Monomer]) -> set[tuple[int, str]]:
    """Return the distinct pairs of number and insertion code among some residues."""
    return {monomer.residue.numbering for monomer in monomers}
