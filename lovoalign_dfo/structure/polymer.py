"""Finding the residues of an atom table that belong to a protein or a nucleic acid.

Residues with an anchor atom are found first, and then ligands are left out. The rules and their
limits are set by hand, from the files of common programs and of the wwPDB.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, islice, pairwise
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats
from lovoalign_dfo.structure import chemistry
from lovoalign_dfo.structure.atoms import MAX_DUPLICATE_DISTANCE, AtomTable, Residue, residue_rows
from lovoalign_dfo.structure.chemistry import C3_PRIME, C_ALPHA, is_unmodified

# Martini's backbone beads: BB or, before version 2.2, BAS; and of a nucleotide, the one with C3'.
_AMINO_ACID_BEADS: tuple[str, ...] = ("BB", "BAS")
_NUCLEOTIDE_BEADS = ("BB3",)
BEADS = frozenset({*_AMINO_ACID_BEADS, *_NUCLEOTIDE_BEADS})
ANCHORS = BEADS | {C_ALPHA, C3_PRIME}
PROTEIN_ANCHORS = frozenset({C_ALPHA, *_AMINO_ACID_BEADS})
_MAX_PROTEIN_STEP = 4.3  # Å between the C-alphas of bonded residues
_MAX_NUCLEIC_STEP = 8.0  # Å between the C3' atoms of bonded nucleotides
# A lone residue numbered this far from its chain is a ligand, not the end of a missing loop.
_LIGAND_NUMBER_GAP = 30
# The usual steps of a file end this many median absolute deviations above their median: 4 sigma.
_MAX_STEP_DEVIATIONS = 6.0
_MIN_SAMPLED_STEPS = 3
_MAX_SAMPLED_STEPS = 300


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


class LinkTest:
    """A test of whether two residues follow each other in a chain, which allows for noise.

    Coarse models and early predictions have steps well beyond a bond's. So consecutively numbered
    residues may lie as far apart as the model's standard residues do.
    """

    def __init__(self, monomers: list[Monomer]) -> None:
        self._monomers = monomers

    def __call__(self, first: Monomer, second: Monomer) -> bool:
        """Tell whether two residues are bonded, or are numbered in a row and a usual step apart."""
        return are_bonded(first, second) or (
            _are_consecutive(first, second)
            and math.dist(first.position, second.position) <= self._longest_steps[first.is_nucleic]
        )

    @cached_property
    def _longest_steps(self) -> list[float]:
        """The longest usual step in Å between the model's amino acids, and its nucleotides."""
        limits = []
        for is_nucleic in False, True:
            of_kind = [each for each in self._monomers if each.is_nucleic == is_nucleic]
            all_steps = (
                math.dist(first.position, second.position)
                for first, second in pairwise(of_kind)
                if _are_consecutive(first, second) and (_is_standard(first) or _is_standard(second))
            )
            sample = list(islice(all_steps, _MAX_SAMPLED_STEPS))
            steps = np.array(sample if len(sample) >= _MIN_SAMPLED_STEPS else [0.0])
            middle = _middle(steps)
            limits.append(middle + _MAX_STEP_DEVIATIONS * _middle(np.abs(steps - middle)))
        return limits


def _middle(values: Floats) -> float:
    """Return the lower median of some values. NumPy's `median` is slow on its first call."""
    return float(np.sort(values)[(len(values) - 1) // 2])


def _are_consecutive(first: Monomer, second: Monomer) -> bool:
    """Tell whether two residues of one kind are numbered in a row, with no TER between."""
    return (
        first.is_nucleic == second.is_nucleic
        and first.residue.ter_count == second.residue.ter_count
        and 0 <= second.residue.number - first.residue.number <= 1
        and first.residue.numbering != second.residue.numbering
    )


def polymer_residues(atoms: AtomTable, any_anchor: bool) -> tuple[list[list[Monomer]], LinkTest]:
    """List an atom table's polymer residues, without ligands, in one list for each chain id.

    Also return the test of adjacency that suits the table's coordinates.
    """
    by_chain: dict[str, list[Monomer]] = {}
    monomers = list(_first_alternatives(_anchored_residues(atoms, any_anchor), atoms))
    for chain_id, run in groupby(monomers, attrgetter("residue.chain")):
        by_chain.setdefault(chain_id, []).extend(run)
    are_linked = LinkTest(monomers)
    chains = {id: _without_ligands(group, are_linked) for id, group in by_chain.items()}
    # Where the id changes along a chain, a modified residue may be bonded only across the change.
    for first, second in pairwise(by_chain):
        last, following = by_chain[first][-1], by_chain[second][0]
        is_kept = last in chains[first][-1:], following in chains[second][:1]
        if is_kept[0] != is_kept[1] and are_linked(last, following):
            if last.residue.in_polymer is not False and last not in chains[first]:
                chains[first].append(last)
            if following.residue.in_polymer is not False and following not in chains[second]:
                chains[second].insert(0, following)
    return list(filter(None, chains.values())), are_linked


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
    found = [(rows, kind) for rows, key in zip(groups, keys, strict=True) if (kind := types[key])]
    anchors = [rows[kind.anchor_offset] for rows, kind in found]
    # A residue's atoms may differ in segment id. The anchor's counts, as when it is parsed alone.
    indices = atoms.residue_index[anchors].tolist()
    places = zip(found, indices, anchors, atoms.coords[anchors].tolist(), strict=True)
    return [
        Monomer(atoms.residues[index], rows, anchor, position, kind.is_nucleic, kind.letter)
        for (rows, kind), index, anchor, position in places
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
    previous, is_in_copy = None, False
    for monomer in monomers:
        residue = monomer.residue
        key = residue.chain, residue.segment, residue.number, residue.insertion
        earlier = latest.get(key)
        if previous and not earlier and previous.residue.number == residue.number:
            # Conformers may differ in segment id.
            if previous.residue[:3] == residue[:3] and _are_conformers(previous, monomer, atoms):
                continue
        elif earlier:
            distance = math.dist(monomer.position, earlier.position)
            is_near = distance < MAX_DUPLICATE_DISTANCE
            if atoms.altloc[monomer.anchor_row] and not atoms.altloc[earlier.anchor_row]:
                is_near = earlier is previous or distance < _MAX_PROTEIN_STEP
            # In a further molecule with the same numbers, a residue is near its namesake by chance.
            is_repeat = is_near and (earlier is previous or not is_in_copy)
            if is_repeat or _are_conformers(earlier, monomer, atoms):
                continue
        latest[key] = previous = monomer
        is_in_copy = earlier is not None
        yield monomer


def _are_conformers(first: Monomer, second: Monomer, atoms: AtomTable) -> bool:
    """Tell whether two residues' anchors both have an alternative location id, and those differ."""
    ids = {atoms.altloc[first.anchor_row], atoms.altloc[second.anchor_row]}
    return len(ids) == 2 and "" not in ids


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


def _without_ligands(monomers: list[Monomer], are_linked: LinkTest) -> list[Monomer]:
    """Remove the ligands, such as free amino acids, from the residues under one chain id.

    A run of bonded residues stays if the file declares it part of the chain, or if it is numbered
    within the chain. Modified residues that are listed after the chain are moved into place.
    """
    has_no_ter = monomers[0].residue.ter_count == monomers[-1].residue.ter_count
    if has_no_ter and all(map(_is_standard, monomers)):
        return monomers
    fragments = _linked_fragments(_in_sequence_order(monomers), are_linked)
    ter_counts = {monomer.residue.ter_count for monomer in monomers if _is_standard(monomer)}
    if declared := {k for k, each in enumerate(fragments) if _is_declared(each, ter_counts)}:
        first, last = min(declared), max(declared)
        fragments = [
            fragment
            for k, fragment in enumerate(fragments)
            if k in declared
            or _is_numbered_within(
                fragment,
                before=fragments[k - 1][-1] if k > first else None,
                after=fragments[k + 1][0] if k < last else None,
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
    fragment: list[Monomer], before: Monomer | None, after: Monomer | None
) -> bool:
    """Tell whether a detached run of residues is numbered as part of the chain around it.

    `before` and `after` are the residues that are listed on either side of it, if any.
    """
    first, last = fragment[0], fragment[-1]
    if first.letter is None and len(fragment) == 1:
        return False
    # Ligands follow their chain, often with no TER; selenomethionine is never one of them.
    is_mse = first.residue.name == "MSE"
    if before and after and before.residue.number <= after.residue.number:
        is_between = before.residue.number <= first.residue.number <= after.residue.number
        return is_between and (is_mse or (_can_reach(before, first) and _can_reach(last, after)))
    # It lies at an end, or where the numbers start again.
    if after and _are_numbered_near(first.residue, after.residue):
        return True
    return before is not None and is_mse and _are_numbered_near(before.residue, first.residue)


def _can_reach(first: Monomer, second: Monomer) -> bool:
    """Tell whether the residues missing between two numbers, and one more, could span the gap."""
    steps = abs(second.residue.number - first.residue.number) + 1
    return math.dist(first.position, second.position) <= steps * max_bonded_step(first.is_nucleic)


def _are_numbered_near(first: Residue, second: Residue) -> bool:
    """Tell whether two residues' numbers differ by under 30, with no TER between them."""
    is_near = abs(second.number - first.number) < _LIGAND_NUMBER_GAP
    return is_near and first.ter_count == second.ter_count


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


def _linked_fragments(monomers: list[Monomer], are_linked: LinkTest) -> list[list[Monomer]]:
    """Split a list of residues wherever one does not follow from the last in a chain."""
    fragments = [[monomers[0]]]
    for before, monomer in pairwise(monomers):
        if not are_linked(before, monomer):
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
