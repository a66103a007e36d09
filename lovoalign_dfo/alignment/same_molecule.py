"""Recognising two structures as states of one molecule, whose residues pair with themselves.

The first test is by shared k-mers. It is quick and needs no kernel, so the sequence aligner is
loaded only for structures that pass it.
"""

import numpy as np

from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.alignment.view import AlignmentView
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.structure.sequence import pair_in_order
from lovoalign_dfo.structure.structure import Structure, count_identical, known_sequence

_SAME_MOLECULE_IDENTITY = 0.9  # identical pairs of a sequence alignment, over the shorter length
# A displaced domain is paired wrongly or not at all, so one molecule's identity can be this low.
_MIN_ALIGNED_IDENTITY = 0.3
_KMER_LENGTH = 6  # residues
_NUCLEIC_KMER_LENGTH = 12  # nucleotides
_SAMPLED_KMERS = 24
_MIN_SAMPLED_SHARE = 0.125  # at 90% identity, half of a protein's k-mers are expected
_MIN_COVERED_SHARE = 0.9  # of the shorter sequence by shared k-mers, in place of an alignment
_MAX_CELLS = 10**9  # aligning two sequences takes L·M bytes


def same_molecule_pairs(mobile: Structure, target: Structure) -> Integers | None:
    """Return the (N, 2) pairs of a sequence alignment if it shows one molecule, and else None.

    It does if 90% of the shorter structure's residues pair with identical ones.
    """
    if len(mobile) * len(target) > _MAX_CELLS or not share_kmers(mobile, target):
        return None
    return _pairs_if_nearly_identical(mobile, target)


def _pairs_if_nearly_identical(mobile: Structure, target: Structure) -> Integers | None:
    """Align two sequences; return the pairs if 90% of the shorter are identical, and else None."""
    from lovoalign_dfo.alignment.pairings import by_residue, pair_by_sequence

    pairs = by_residue(pair_by_sequence, mobile, target)
    needed = _SAME_MOLECULE_IDENTITY * min(len(mobile), len(target))
    return pairs if count_identical(mobile, target, pairs) >= needed else None


def shared_residues(alignment: AlignmentView) -> Integers:
    """Return an alignment's pairs or, if it is of one molecule, all the residues that both have.

    So a domain that has moved is among them. The chains are one molecule if their sequences are 90%
    identical. Two that have no sequence are if they are equally long and mostly pair in register.
    """
    mobile, target, pairs = alignment.mobile, alignment.target, alignment.pairs
    if mobile.sequence == target.sequence == "X" * len(mobile):  # such as arrays of frames
        in_register = np.count_nonzero(pairs[:, 0] == pairs[:, 1])
        return pair_in_order(len(mobile)) if 2 * in_register >= len(pairs) else pairs
    has_one_atom_each = all(len(set(each.atom_names)) < 2 for each in (mobile, target))
    identity = alignment.sequence_identity
    is_paired_already = identity >= _SAME_MOLECULE_IDENTITY and not _skips_both(alignment)
    if has_one_atom_each and identity >= _MIN_ALIGNED_IDENTITY and not is_paired_already:
        by_sequence = _pairs_if_nearly_identical(mobile, target)
        return pairs if by_sequence is None else by_sequence
    return pairs


def _skips_both(alignment: AlignmentView) -> bool:
    """Tell whether an alignment leaves residues of both chains unpaired at the same gap or end."""
    ends = [[alignment.length_mobile, alignment.length_target]]
    steps = np.diff(alignment.pairs, axis=0, prepend=[[-1, -1]], append=ends)
    return bool((steps > 1).all(axis=1).any())


def count_out_of_register(mobile: Structure, target: Structure, pairs: Integers) -> int:
    """Count the pairs that join unlike residues of two states of one molecule; 0 for two molecules.

    Mutations and tags do not count, since both residues must lie in k-mers that the two share.
    """
    if not share_kmers(mobile, target):
        return 0
    shared = _in_shared_kmers(mobile, target)
    if min(shared, key=len).mean() < _MIN_COVERED_SHARE:
        return 0
    pairs = pairs[shared[0][pairs[:, 0]] & shared[1][pairs[:, 1]]]
    return len(pairs) - count_identical(mobile, target, pairs)


def share_kmers(mobile: Structure, target: Structure) -> bool:
    """Test whether the longer sequence has one in eight of some known k-mers of the shorter."""
    shorter, longer = sorted(map(known_sequence, (mobile, target)), key=len)
    k = _kmer_length(mobile)
    starts = range(0, len(shorter) - k + 1, max(len(shorter) // _SAMPLED_KMERS, 1))
    found = [kmer for start in starts if (kmer := shorter[start : start + k]) in longer]
    return sum(map(_is_known, found)) > _MIN_SAMPLED_SHARE * len(starts)


def _kmer_length(structure: Structure) -> int:
    """Return how many letters of a structure's sequence make a k-mer; each atom has a letter."""
    residues = _NUCLEIC_KMER_LENGTH if structure.is_nucleic[0] else _KMER_LENGTH
    return residues * len(structure) // residue_count(structure)


def _is_known(kmer: str) -> bool:
    return "X" not in kmer and "n" not in kmer


def _in_shared_kmers(mobile: Structure, target: Structure) -> list[Flags]:
    """Flag the residues of each structure that lie in a known k-mer which the other has too."""
    sequences = known_sequence(mobile), known_sequence(target)
    k = _kmer_length(mobile)
    kmers = [[each[start : start + k] for start in range(len(each))] for each in sequences]
    shared = {kmer for kmer in set(kmers[0]) & set(kmers[1]) if len(kmer) == k and _is_known(kmer)}
    starts = (np.fromiter(map(shared.__contains__, own), bool, len(own)) for own in kmers)
    return [np.convolve(each, np.ones(k))[: len(each)] > 0 for each in starts]
