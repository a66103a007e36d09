"""The columns of a sequence alignment: (C, 2) indices, mobile then target, with GAP for a gap.

Residues as against entries: with `atom=`, a structure has an entry for each chosen atom.
"""

from itertools import pairwise

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.metrics.superposition import tm_d0
from lovoalign_dfo.structure.structure import Structure, mostly_nucleic

GAP = -1


def residue_of_entry(structure: Structure, entries: slice = slice(None)) -> Integers:
    """The residue of each entry in a run, counted from 0; by default, of the whole structure."""
    if len(set(structure.atom_names[entries])) < 2:
        return np.arange(len(structure.sequence[entries]))
    labels = np.array([structure.chain_ids[entries], structure.residue_ids[entries]])
    begins_residue = (labels[:, 1:] != labels[:, :-1]).any(axis=0)
    return np.concatenate([[0], np.cumsum(begins_residue)])


def residue_count(structure: Structure, entries: slice = slice(None)) -> int:
    """How many residues a run of entries has; by default, the whole structure."""
    if not structure.atom_names:
        return len(structure.sequence[entries])
    return int(residue_of_entry(structure, entries)[-1]) + 1


def d0_of(structure: Structure) -> float:
    """The TM-score's d0 in Å. It follows the residues, however many atoms of each were chosen."""
    return tm_d0(residue_count(structure), mostly_nucleic(structure))


def columns_in_target_order(pairs: Integers, mobile: list[int], target: range) -> Integers:
    """Each of these residues once. An unpaired mobile residue follows the one listed before it."""
    partner_of = dict(pairs.tolist())
    # Two keys to sort by, then the column.
    rows, last_partner = [], GAP
    for rank, residue in enumerate(mobile):
        partner = partner_of.get(residue, GAP)
        last_partner = last_partner if partner == GAP else partner
        rows.append((last_partner, rank, residue, partner))
    paired = set(partner_of.values())
    rows += [(residue, 0, GAP, residue) for residue in target if residue not in paired]
    return np.array(sorted(rows))[:, 2:]


def columns_by_chain(pairs: Integers, mobile: Structure, target: Structure) -> list[Integers]:
    """For a complex: each target chain with its mate, if any, then each mobile chain with none."""
    unmapped = _chain_ranges(mobile)
    sections = []
    for chain in _chain_ranges(target):
        inside = pairs[(chain.start <= pairs[:, 1]) & (pairs[:, 1] < chain.stop)]
        mates = [each for each in unmapped if len(inside) and int(inside[0, 0]) in each]
        unmapped = [each for each in unmapped if each not in mates]
        sections.append(columns_in_target_order(inside, list(*mates), chain))
    return sections + [np.array([(residue, GAP) for residue in chain]) for chain in unmapped]


def gapped_sequence(sequence: str, indices: Integers) -> str:
    return "".join(sequence[index] if index >= 0 else "-" for index in indices.tolist())


def chain_edges(structure: Structure) -> Integers:
    """Where each chain begins, then L. A change between protein and nucleic acid begins one too."""
    ids, nucleic = np.array(structure.chain_ids), np.asarray(structure.is_nucleic)
    breaks = np.flatnonzero((ids[1:] != ids[:-1]) | (nucleic[1:] != nucleic[:-1])) + 1
    return np.concatenate([[0], breaks, [len(structure)]])


def _chain_ranges(structure: Structure) -> list[range]:
    return [range(*ends) for ends in pairwise(chain_edges(structure).tolist())]
