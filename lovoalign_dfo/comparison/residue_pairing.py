"""Which residues of a model's chain and a reference's chain correspond."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.pairings.by_sequence import substitution_matrix
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.structure import Structure

# The cost of the first and of each further residue that a chain lacks: as in BLAST, and at a break
_GAP_COSTS = (12.0, 1.0)
_GAP_COSTS_AT_BREAK = (3.0, 0.001)
_TIE_BREAK = 0.01  # off the cost of a gap for each Å of the step across it
_MAX_TIE_BREAK_STEP = 50.0  # Å
_NOISE_MARGIN = 6.0  # median absolute deviations of the steps; a break must stand out by these
_MAX_PAIRED_OVERHANG = 3  # residues
# Each cell's byte tells how its best alignment ends, and whether a gap that ends there goes on.
_START, _PAIR, _MODEL_LACKS, _REFERENCE_LACKS = range(4)
_ENDING = 3
_MODEL_GAP_GOES_ON = 4
_REFERENCE_GAP_GOES_ON = 8


class Chain(NamedTuple):
    sequence: str
    """With u for t, so that DNA and RNA are alike."""
    residue_ids: tuple[str, ...]
    is_nucleic: bool
    codes: Integers
    """Each letter's row in the substitution matrix."""
    gap_costs: Floats
    """(L, 2) the cost of lacking one residue after each, and of each further one."""


def chain_of(trace: Structure, residues: slice) -> Chain:
    sequence, is_nucleic = trace.sequence[residues], bool(trace.is_nucleic[residues.start])
    sequence = sequence.replace("t", "u")
    steps = np.linalg.norm(np.diff(trace.coords[residues], axis=0), axis=1)
    longest = max_bonded_step(is_nucleic)
    if len(steps):
        typical = np.median(steps)
        longest = max(longest, typical + _NOISE_MARGIN * np.median(np.abs(steps - typical)))
    steps = np.append(steps, 0.0)
    costs = np.where(steps[:, None] > longest, _GAP_COSTS_AT_BREAK, _GAP_COSTS)
    costs[:, 0] -= _TIE_BREAK * np.minimum(steps, _MAX_TIE_BREAK_STEP)
    codes = np.array(list(map(_code, sequence)))
    return Chain(sequence, trace.residue_ids[residues], is_nucleic, codes, costs)


def pair_in_order(length: int) -> Integers:
    return np.arange(length).repeat(2).reshape(-1, 2)


def pair_by_number(model: Chain, reference: Chain) -> Integers:
    """(N, 2) the model's and the reference's residues of equal number and insertion code."""
    place_of = {label: place for place, label in enumerate(model.residue_ids)}
    pairs = [
        (place_of.pop(label), place)
        for place, label in enumerate(reference.residue_ids)
        if label in place_of
    ]
    return np.array(pairs, np.int64).reshape(-1, 2)


def pair_by_sequence(model: Chain, reference: Chain) -> Integers:
    """(N, 2) the pairs of a local alignment, which leaves tags and fusion partners unpaired.

    A gap is cheap where its chain is broken, so that a missing loop is put where it is even if the
    letters beside it would fit elsewhere. Residue numbers play no part. Unlike ends are paired too
    if they are equally long, or one has at most three residues: those are mutations, not tags.
    """
    if model.sequence == reference.sequence:
        return pair_in_order(len(model.sequence))
    scores = np.asarray(substitution_matrix())
    pairs = _align(model.codes, reference.codes, scores, model.gap_costs, reference.gap_costs)
    if not len(pairs):
        return pairs
    last = np.array([len(model.sequence), len(reference.sequence)]) - 1
    before = pairs[0] - _paired_overhang(pairs[0])[::-1]
    return np.vstack([before, pairs, pairs[-1] + _paired_overhang(last - pairs[-1])])


def _paired_overhang(lengths: Integers) -> Integers:
    """(K, 1) the offsets 1 to K of the further pairs at an end with these two overhangs."""
    is_paired = lengths.min() <= _MAX_PAIRED_OVERHANG or lengths[0] == lengths[1]
    return np.arange(1, lengths.min() + 1 if is_paired else 1)[:, None]


@lru_cache(maxsize=256)
def _code(letter: str) -> int:
    alphabet = substitution_matrix().alphabet
    return alphabet.index(letter if letter in alphabet else "X")


@kernel
def _align(
    model: Integers, reference: Integers, scores: Floats, model_gaps: Floats, reference_gaps: Floats
) -> Integers:
    """Smith and Waterman's alignment, with affine gap costs that depend on the place."""
    moves = np.empty((len(model), len(reference)), np.uint8)
    above = np.empty(len(reference), np.float64)
    reference_lacks = np.empty(len(reference), np.float64)
    for j in range(len(reference)):
        above[j] = reference_lacks[j] = 0.0
    best, last_i, last_j = 0.0, -1, -1
    for i in range(len(model)):
        diagonal = left = model_lacks = 0.0
        for j in range(len(reference)):
            opened, extended = left - model_gaps[i, 0], model_lacks - model_gaps[i, 1]
            model_lacks = max(opened, extended)
            move = _MODEL_GAP_GOES_ON if extended > opened else 0
            opened = above[j] - reference_gaps[j, 0]
            extended = reference_lacks[j] - reference_gaps[j, 1]
            reference_lacks[j] = max(opened, extended)
            move += _REFERENCE_GAP_GOES_ON if extended > opened else 0
            left, ending = diagonal + scores[model[i], reference[j]], _PAIR
            if model_lacks > left:
                left, ending = model_lacks, _MODEL_LACKS
            if reference_lacks[j] > left:
                left, ending = reference_lacks[j], _REFERENCE_LACKS
            if left <= 0.0:
                left, ending = 0.0, _START
            if left > best:
                best, last_i, last_j = left, i, j
            moves[i, j] = move + ending
            diagonal, above[j] = above[j], left
    pairs = np.empty((min(len(model), len(reference)), 2), np.int64)
    first, i, j, gap = len(pairs), last_i, last_j, _START
    while i >= 0 and j >= 0:
        ending = gap if gap != _START else moves[i, j] & _ENDING
        if ending == _START:
            break
        if ending == _PAIR:
            first -= 1
            pairs[first, 0], pairs[first, 1] = i, j
            i, j = i - 1, j - 1
        elif ending == _MODEL_LACKS:
            gap = ending if moves[i, j] & _MODEL_GAP_GOES_ON else _START
            j -= 1
        else:
            gap = ending if moves[i, j] & _REFERENCE_GAP_GOES_ON else _START
            i -= 1
    return pairs[first:]
