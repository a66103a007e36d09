"""Pairing residues by their letters."""

from functools import cache
from typing import Any

import numpy as np
from Bio.Align import PairwiseAligner, substitution_matrices

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import Structure

# BLAST's defaults for proteins, in Biopython's convention that opening includes the first residue.
_GAP_OPEN = -12.0
_GAP_EXTEND = -1.0
_NUCLEOTIDE_MATCH = 5.0
_NUCLEOTIDE_MISMATCH = -4.0  # also against an amino acid


def pair_by_sequence(mobile: Structure, target: Structure) -> Integers:
    """The pairs of a global sequence alignment with free end gaps."""
    for structure in mobile, target:
        if not structure.sequence.strip("X"):
            raise LovoAlignError(f"{structure.name} has no sequence to pair by")
        if len(set(structure.atom_names)) > 1:
            raise LovoAlignError(
                f"{structure.name}: pairing by sequence needs one atom a residue; pair by number"
            )
    # Ties between alignments must fall the same way whichever structure is the mobile.
    if mobile.sequence > target.sequence:
        return pair_by_sequence(target, mobile)[:, ::-1]
    aligner = _aligner()
    known = aligner.substitution_matrix.alphabet
    sequences = (
        "".join(letter if letter in known else "X" for letter in structure.sequence)
        for structure in (mobile, target)
    )
    return paired_columns(aligner.align(*sequences)[0])


def paired_columns(alignment: Any) -> Integers:
    """(N, 2) indices from a Biopython pairwise alignment."""
    indices: Integers = alignment.indices.T
    return indices[(indices >= 0).all(axis=1)]


@cache
def substitution_matrix() -> Any:
    """BLOSUM62, extended to the lower-case letters of nucleotides, in which t matches u."""
    blosum = substitution_matrices.load("BLOSUM62")
    nucleotides = "acgtu"
    matrix = substitution_matrices.Array(blosum.alphabet + nucleotides, dims=2)
    matrix[:] = _NUCLEOTIDE_MISMATCH
    size = len(blosum.alphabet)
    np.asarray(matrix)[:size, :size] = blosum
    for first, second in [*zip(nucleotides, nucleotides, strict=True), "tu", "ut"]:
        matrix[first, second] = _NUCLEOTIDE_MATCH
    return matrix


@cache
def _aligner() -> Any:
    aligner = PairwiseAligner(mode="global", substitution_matrix=substitution_matrix())
    aligner.open_gap_score, aligner.extend_gap_score = _GAP_OPEN, _GAP_EXTEND
    aligner.end_gap_score = 0.0
    return aligner
