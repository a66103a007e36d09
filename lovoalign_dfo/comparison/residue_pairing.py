"""Which residues of a model's chain and a reference's chain correspond."""

from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.jit.decorators import inlined, kernel
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.sequence import substitution_matrix
from lovoalign_dfo.structure.structure import Structure

_GAP_COSTS = (12.0, 1.0)  # of the first and of each further residue that a chain lacks, as in BLAST
# At a break a gap is expected, and gains. Two gain more than any mismatch (3) and less than any
# match (4), so that unlike residues on opposite sides of a missing loop stay unpaired.
_GAP_COSTS_AT_BREAK = (-1.6, 0.001)
_TIE_BREAK = 0.005  # off the cost of a gap for each Å of the step across it
_MAX_TIE_BREAK_STEP = 50.0  # Å
_NOISE_MARGIN = 4.0  # median absolute deviations of the steps; a break must stand out by these
_MAX_NOISE = 5.0  # Å; in a short chain, those deviations can be far off
_MAX_PAIRED_OVERHANG = 3  # residues
_MAX_SHORT_RUN = 5  # pairs; the letters of a longer run seldom fit in two places
_N_FLANKING = 6  # pairs on each side
# An alignment of two prefixes ends in one of these states. For the last three, two bits of a cell's
# byte hold the state that came before.
_START, _PAIR, _MODEL_LACKS, _REFERENCE_LACKS = range(4)


class Chain(NamedTuple):
    sequence: str
    """With u for t, so that DNA and RNA are alike."""
    residue_ids: tuple[str, ...]
    is_nucleic: bool
    coords: Floats
    codes: Integers
    """Each letter's row in the substitution matrix."""
    gap_costs: Floats
    """(L, 2) the cost of lacking one residue after each, and of each further one."""


def chain_of(trace: Structure, residues: slice) -> Chain:
    sequence, is_nucleic = trace.sequence[residues], bool(trace.is_nucleic[residues.start])
    sequence = sequence.replace("t", "u")
    coords = trace.coords[residues]
    steps = np.linalg.norm(np.diff(coords, axis=0), axis=1)
    longest = max_bonded_step(is_nucleic)
    if len(steps):
        typical = np.median(steps)
        noise = _NOISE_MARGIN * np.median(np.abs(steps - typical))
        longest = max(longest, typical + min(noise, _MAX_NOISE))
    steps = np.append(steps, 0.0)
    costs = np.where(steps[:, None] > longest, _GAP_COSTS_AT_BREAK, _GAP_COSTS)
    costs[:, 0] -= _TIE_BREAK * np.minimum(steps, _MAX_TIE_BREAK_STEP)
    codes = np.array(list(map(_code, sequence)))
    return Chain(sequence, trace.residue_ids[residues], is_nucleic, coords, codes, costs)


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

    A gap is favoured where its chain is broken, so a missing loop is put where it is even if the
    letters beside it would fit elsewhere. Residue numbers play no part. Unlike ends are paired too
    if they are equally long, or one has at most three residues: those are mutations, not tags.
    """
    if model.sequence == reference.sequence:
        return pair_in_order(len(model.sequence))
    scores = np.asarray(substitution_matrix())
    pairs = _align(model.codes, reference.codes, scores, model.gap_costs, reference.gap_costs)
    if not len(pairs):
        return pairs
    _place_short_runs(pairs, (model, reference))
    last = np.array([len(model.sequence), len(reference.sequence)]) - 1
    before = pairs[0] - _paired_overhang(pairs[0])[::-1]
    return np.vstack([before, pairs, pairs[-1] + _paired_overhang(last - pairs[-1])])


def _place_short_runs(pairs: Integers, chains: tuple[Chain, Chain]) -> None:
    """Slide each short run between gaps to where, of all places that have its letters, it fits.

    That is where its distances to the flanking pairs agree best between the two chains.
    """
    ends = [0, *(np.flatnonzero((np.diff(pairs, axis=0) > 1).any(axis=1)) + 1), len(pairs)]
    for start, stop in pairwise(ends):
        if stop - start > _MAX_SHORT_RUN or stop - start == len(pairs):
            continue
        run, before, after = pairs[start:stop], pairs[:start], pairs[stop:]
        places = [run.copy()]
        for side, chain in enumerate(chains):
            letters = chain.sequence[run[0, side] : run[-1, side] + 1]
            low = before[-1, side] + 1 if len(before) else 0
            high = after[0, side] if len(after) else len(chain.sequence)
            places += [
                run + (first - run[0, side]) * (np.arange(2) == side)
                for first in range(low, high)
                if chain.sequence.startswith(letters, first, high)
            ]
        flanks = np.vstack([before[-_N_FLANKING:], after[:_N_FLANKING]])
        run[:] = min(places, key=partial(_distance_misfit, chains, flanks))


def _distance_misfit(chains: tuple[Chain, Chain], flanks: Integers, run: Integers) -> float:
    model, reference = (
        np.linalg.norm(chain.coords[run[:, side], None] - chain.coords[flanks[:, side]], axis=2)
        for side, chain in enumerate(chains)
    )
    return float(np.abs(model - reference).sum())


def count_indels(pairs: Integers, model: Chain, reference: Chain) -> int:
    """The gaps between these pairs that no break in a chain explains."""
    skips = np.diff(pairs, axis=0) > 1
    is_bonded = [
        chain.gap_costs[residues, 0] > 0
        for chain, residues in zip((model, reference), pairs[:-1].T, strict=True)
    ]
    return int((skips.any(axis=1) & is_bonded[0] & is_bonded[1]).sum())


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
    earlier = np.empty((len(model), len(reference)), np.uint8)
    above = np.full((len(reference), 3), -np.inf)  # the best score of each state in the last row
    best, last_i, last_j = 0.0, -1, -1
    for i in range(len(model)):
        diagonal = left = (-np.inf, -np.inf, -np.inf)
        for j in range(len(reference)):
            up = above[j, 0], above[j, 1], above[j, 2]
            paired, before_pair = _best_state(0.0, diagonal[0], diagonal[1], diagonal[2])
            paired += scores[model[i], reference[j]]
            opening, going_on = model_gaps[i, 0], model_gaps[i, 1]
            model_lacks, before_model_gap = _best_state(
                -np.inf, left[0] - opening, left[1] - going_on, left[2] - opening
            )
            opening, going_on = reference_gaps[j, 0], reference_gaps[j, 1]
            reference_lacks, before_reference_gap = _best_state(
                -np.inf, up[0] - opening, up[1] - opening, up[2] - going_on
            )
            earlier[i, j] = before_pair << 2 | before_model_gap << 4 | before_reference_gap << 6
            diagonal, left = up, (paired, model_lacks, reference_lacks)
            above[j, 0], above[j, 1], above[j, 2] = left
            if paired > best:
                best, last_i, last_j = paired, i, j
    pairs = np.empty((min(len(model), len(reference)), 2), np.int64)
    first, i, j, state = len(pairs), last_i, last_j, _PAIR if best > 0.0 else _START
    while state != _START:
        if state == _PAIR:
            first -= 1
            pairs[first, 0], pairs[first, 1] = i, j
        before = earlier[i, j] >> 2 * state & 3
        i, j, state = i - (state != _MODEL_LACKS), j - (state != _REFERENCE_LACKS), before
    return pairs[first:]


@inlined
def _best_state(start: float, pair: float, model: float, reference: float) -> tuple[float, int]:
    """The highest of these scores, and its state."""
    best, state = (pair, _PAIR) if pair > start else (start, _START)
    best, state = (model, _MODEL_LACKS) if model > best else (best, state)
    return (reference, _REFERENCE_LACKS) if reference > best else (best, state)
