"""Index arithmetic on structures and alignments: residues, chains and alignment columns.

A structure usually has one row for each residue, but with `atom=` it has one for each chosen atom.
The columns of a pairwise alignment are (C, 2) row indices, mobile then target, with GAP for a gap.
"""

from itertools import pairwise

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


def columns_by_chain(pairs: Integers, mobile: Structure, target: Structure) -> list[Integers]:
    """Return the alignment columns of two complexes, as one array for each chain or chain pair.

    Each target chain comes with the mobile chain that is mapped to it, if any. The unmapped mobile
    chains come last.
    """
    unmapped = _chain_ranges(mobile)
    sections = []
    for chain in _chain_ranges(target):
        inside = pairs[(chain.start <= pairs[:, 1]) & (pairs[:, 1] < chain.stop)]
        mapped = [each for each in unmapped if len(inside) and int(inside[0, 0]) in each]
        unmapped = [each for each in unmapped if each not in mapped]
        sections.append(columns_in_target_order(inside, list(*mapped), chain))
    return sections + [np.array([(residue, GAP) for residue in chain]) for chain in unmapped]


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
