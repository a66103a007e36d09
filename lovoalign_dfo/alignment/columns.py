"""Index arithmetic on structures and alignments: residues, chains and alignment columns.

A structure usually has one row for each residue, but with `atom=` it has one for each chosen atom.
The columns of a pairwise alignment are (C, 2) row indices, mobile then target, with GAP for a gap.
"""

from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.metrics.superposition import tm_d0
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic

GAP = -1


def residue_of_entry(structure: Structure, rows: slice = slice(None)) -> Integers:
    """Return the residue index of each atom in a slice of a structure, counting from 0 there.

    By default the slice is the whole. With one atom for each residue, the result is 0, 1, 2, ….
    """
    if len(set(structure.atom_names[rows])) < 2:
        return np.arange(len(structure.sequence[rows]))
    labels = np.array([structure.chain_ids[rows], structure.residue_ids[rows]])
    begins_residue = (labels[:, 1:] != labels[:, :-1]).any(axis=0)
    return np.concatenate([[0], np.cumsum(begins_residue)])


def residue_count(structure: Structure, rows: slice = slice(None)) -> int:
    """Count the residues in a structure, or in a slice of its atoms."""
    if not structure.atom_names:
        return len(structure.sequence[rows])
    return int(residue_of_entry(structure, rows)[-1]) + 1


def d0_of(structure: Structure) -> float:
    """Return the TM-score's d0 in Å for a structure, from its number of residues, not of atoms."""
    return tm_d0(residue_count(structure), mostly_nucleic(structure))


def has_both_polymers(structure: Structure) -> bool:
    """Tell whether a structure has both amino acids and nucleotides."""
    return 0 < int(np.count_nonzero(structure.is_nucleic)) < len(structure)


def wraps(pairs: Integers) -> bool:
    """Tell whether residue pairs, in the mobile's order, wrap round the target's end."""
    return bool((pairs[1:, 1] < pairs[:-1, 1]).any())


def columns_in_target_order(pairs: Integers, mobile: list[int], target: range) -> Integers:
    """Lay out paired and unpaired residues as (C, 2) alignment columns, in the target's order.

    A column is a mobile and a target index, with -1 for a gap. Each residue of `mobile` and of
    `target` appears once. An unpaired mobile residue follows the one that is listed before it.
    """
    partner_of = dict(pairs.tolist())
    # Two keys to sort by, then the column.
    keyed, last_partner = [], GAP
    for rank, residue in enumerate(mobile):
        partner = partner_of.get(residue, GAP)
        last_partner = last_partner if partner == GAP else partner
        keyed.append((last_partner, rank, residue, partner))
    paired = set(partner_of.values())
    keyed += [(residue, 0, GAP, residue) for residue in target if residue not in paired]
    return np.array(sorted(keyed))[:, 2:]


class MappedPart(NamedTuple):
    """A mobile and a target chain that are aligned with one another, or a part of either."""

    mobile: range
    target: range
    pairs: slice
    """Their rows among the alignment's pairs."""


def mapped_parts(pairs: Integers, mobile: Structure, target: Structure) -> list[MappedPart]:
    """Split the pairs of two complexes, given in mobile order, into alignments of single chains.

    A chain that has several partners, or meets one out of order, is divided among the alignments at
    the longest step between their residues. The parts are in mobile order.
    """
    if not len(pairs):
        return []
    edges = chain_edges(mobile), chain_edges(target)
    is_last = np.diff(np.argsort(np.argsort(pairs[:, 1]))) != 1
    for side in range(2):
        is_last |= np.diff(np.searchsorted(edges[side], pairs[:, side], side="right")) != 0
    bounds = np.concatenate([[0], np.flatnonzero(is_last) + 1, [len(pairs)]])
    firsts, lasts = pairs[bounds[:-1]], pairs[bounds[1:] - 1]
    ranges = (
        _ranges_around(structure, edges[side], firsts[:, side], lasts[:, side])
        for side, structure in enumerate((mobile, target))
    )
    return list(map(MappedPart, *ranges, starmap(slice, pairwise(bounds.tolist()))))


def _ranges_around(
    structure: Structure, edges: Integers, firsts: Integers, lasts: Integers
) -> list[range]:
    """Widen stretches of a structure, given by their first and last indices, to fill their chains.

    Two stretches of one chain meet at the longest step between them.
    """
    chains = np.searchsorted(edges, firsts, side="right")
    starts, stops = edges[chains - 1], edges[chains]
    for before, after in pairwise(np.argsort(firsts).tolist()):
        if chains[before] == chains[after]:
            steps = np.diff(structure.coords[lasts[before] : firsts[after] + 1], axis=0)
            stops[before] = starts[after] = lasts[before] + 1 + (steps**2).sum(axis=1).argmax()
    return list(map(range, starts.tolist(), stops.tolist()))


def maps_mostly_nucleic(pairs: Integers, mobile: Structure, target: Structure) -> bool:
    """Tell whether the mapped chains of two complexes together are more than half nucleotides."""
    balance = 0
    for part in mapped_parts(pairs, mobile, target):
        for structure, rows in (mobile, part.mobile), (target, part.target):
            count = residue_count(structure, slice(rows.start, rows.stop))
            balance += count if structure.is_nucleic[rows.start] else -count
    return balance > 0


def columns_by_chain(pairs: Integers, mobile: Structure, target: Structure) -> list[Integers]:
    """Return the alignment columns of two complexes, an array for each mapped part or other chain.

    They are in the target's order, and the unmapped mobile chains come last.
    """
    parts = mapped_parts(pairs, mobile, target)
    sections = {
        part.target.start: columns_in_target_order(pairs[part.pairs], [*part.mobile], part.target)
        for part in parts
    }
    for chain in _chain_ranges(target):
        if chain.start not in sections:
            sections[chain.start] = np.array([(GAP, residue) for residue in chain])
    mapped = {part.mobile.start for part in parts}
    unmapped = (chain for chain in _chain_ranges(mobile) if chain.start not in mapped)
    return [
        *(sections[start] for start in sorted(sections)),
        *(np.array([(residue, GAP) for residue in chain]) for chain in unmapped),
    ]


def gapped_sequence(sequence: str, indices: Integers) -> str:
    """Return the letters of a sequence at the given indices, with "-" for each negative index."""
    return "".join(sequence[index] if index >= 0 else "-" for index in indices.tolist())


def chain_edges(structure: Structure) -> Integers:
    """Return the index at which each chain of a structure begins, and then the structure's length.

    A change between protein and nucleic acid also begins a chain.
    """
    ids, nucleic = np.array(structure.chain_ids), np.asarray(structure.is_nucleic)
    breaks = np.flatnonzero((ids[1:] != ids[:-1]) | (nucleic[1:] != nucleic[:-1])) + 1
    return np.concatenate([[0], breaks, [len(structure)]])


def _chain_ranges(structure: Structure) -> list[range]:
    """Return the range of indices that each chain occupies in a structure."""
    return [range(*ends) for ends in pairwise(chain_edges(structure).tolist())]
