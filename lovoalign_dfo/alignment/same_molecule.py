"""Recognising two structures as states of one molecule, whose residues pair with themselves.

The first test is by shared k-mers. It takes linear time and no kernel, so the sequence aligner is
loaded only for structures that pass it.
"""

import re

import numpy as np

from lovoalign_dfo.alignment.view import AlignmentView
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.structure.sequence import pair_in_order
from lovoalign_dfo.structure.structure import Structure, count_identical, known_sequence

_SAME_MOLECULE_IDENTITY = 0.9  # identical pairs of a sequence alignment, over the shorter length
# A displaced domain is paired wrongly or not at all, so one molecule's identity can be this low.
_MIN_ALIGNED_IDENTITY = 0.3
_KMER_LENGTH = 6  # residues
_NUCLEIC_KMER_LENGTH = 12  # nucleotides
_MIN_SHARED_TO_ALIGN = 0.4  # of the shorter sequence, in shared k-mers
_MIN_SHARED_FOR_REGISTER = 0.9  # the same, where no sequence alignment confirms it
_MAX_CELLS = 10**9  # aligning two sequences takes L·M bytes


def same_molecule_pairs(mobile: Structure, target: Structure) -> Integers | None:
    """Return the (N, 2) pairs of a sequence alignment if it shows one molecule, and else None.

    It does if 90% of the shorter structure's residues pair with identical ones.
    """
    if len(mobile) * len(target) > _MAX_CELLS:
        return None
    if _shared_share(_in_shared_kmers(mobile, target)) < _MIN_SHARED_TO_ALIGN:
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
    shared = _in_shared_kmers(mobile, target)
    if _shared_share(shared) < _MIN_SHARED_FOR_REGISTER:
        return 0
    pairs = pairs[shared[0][pairs[:, 0]] & shared[1][pairs[:, 1]]]
    return len(pairs) - count_identical(mobile, target, pairs)


def _shared_share(shared: list[Flags]) -> float:
    """Return the share of flags that are set in the shorter of two arrays."""
    return float(min(shared, key=len).mean())


def _in_shared_kmers(mobile: Structure, target: Structure) -> list[Flags]:
    """Flag the residues of each structure that lie in a known k-mer which the other has too."""
    sequences = known_sequence(mobile), known_sequence(target)
    k = _NUCLEIC_KMER_LENGTH if sequences[0].islower() else _KMER_LENGTH
    kmers = [[each[start : start + k] for start in range(len(each))] for each in sequences]
    is_known = re.compile(f"[^Xn]{{{k}}}").match
    shared = set(filter(is_known, set(kmers[0]).intersection(kmers[1])))
    starts = (np.fromiter(map(shared.__contains__, own), bool, len(own)) for own in kmers)
    return [np.convolve(each, np.ones(k))[: len(each)] > 0 for each in starts]
