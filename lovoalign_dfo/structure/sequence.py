"""Sequence alignment with gap costs that depend on where a chain is broken.

There is one recurrence, `best_pairs`, with three rules for the ends. It is plain Python, so that
files can be written without Numba. `alignment.pairings` compiles it, and the functions here take
the compiled form as their argument `align`.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, lru_cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.structure import Structure, chain_spans

LOCAL = 0
"""Either sequence may begin and end anywhere."""
GLOBAL = 1
"""At each end, one of the sequences may overhang at no cost."""
WITHIN = 2
"""Every residue of the first sequence is paired, and the second may overhang."""

_NUCLEOTIDE_MATCH = 5.0
_NUCLEOTIDE_MISMATCH = -4.0  # also against an amino acid
_GAP_COSTS = (12.0, 1.0)  # of the first and of each further residue that a chain lacks, as in BLAST
# At a break a gap is expected, and gains. Two gain more than any mismatch (3) and less than any
# match (4), so that unlike residues on opposite sides of a missing loop stay unpaired.
_GAP_COSTS_AT_BREAK = (-1.6, 0.001)
# Between homologues, letters match so weakly that a free gap would decide the whole alignment.
_MIN_SAME_MOLECULE_IDENTITY = 0.8  # share of the pairs
_TIE_BREAK = 0.005  # off the cost of a gap for each Å of the step across it
_MAX_TIE_BREAK_STEP = 50.0  # Å
_NOISE_MARGIN = 4.0  # median absolute deviations of the steps; a break must stand out by these
_MAX_NOISE = 5.0  # Å; in a short chain, those deviations can be far off
_MAX_PAIRED_OVERHANG = 3  # residues
_MAX_SHORT_RUN = 5  # pairs; the letters of a longer run seldom fit in two places
_N_FLANKING = 6  # pairs on each side

# For placing observed residues in a declared sequence; set by hand.
_MISMATCH_COST = 10.0
_GAP_IN_BOND_COST = 4.0  # of a gap between two bonded residues
_UNEXPECTED_GAP_COST = 1.0  # of any other gap, unless the residue numbers give its length

# An alignment of two prefixes ends in one of these states. For the last three, two bits of a cell's
# byte hold the state that came before. The lowest bit marks a pair after a gap of expected length.
_START, _PAIR, _FIRST_LACKS, _SECOND_LACKS = range(4)

Aligner = Callable[[Integers, Integers, Floats, Floats, Floats, Integers, int], Integers]
"""`best_pairs`, compiled or not."""


def best_pairs(
    first: Integers,
    second: Integers,
    scores: Floats,
    first_gaps: Floats,
    second_gaps: Floats,
    steps: Integers,
    ends: int,
) -> Integers:
    """Return the (N, 2) index pairs of the best alignment of two sequences, by Gotoh's recurrence.

    Args:
        first: Each residue's row in `scores`.
        second: Each residue's column in `scores`.
        scores: What each pair of residue types adds.
        first_gaps: (L, 2) the cost of lacking one residue after each residue of the first
            sequence, and of lacking each further one.
        second_gaps: The gap costs of the second sequence.
        steps: How many positions each residue of the first sequence is expected to lie after the
            one before. Where that is over 1, exactly that step gains `_UNEXPECTED_GAP_COST`.
        ends: `LOCAL`, `GLOBAL` or `WITHIN`.
    """
    n, m = len(first), len(second)
    start, border = (0.0, -np.inf) if ends == LOCAL else (-np.inf, 0.0)
    earlier = np.empty((n, m), np.uint8)
    # Each state's best score in two successive rows. Column j is at j + 1, after the border.
    rows = np.full((2, m + 1, 3), -np.inf)
    for j in range(m + 1):
        rows[1, j, 0] = border
    rows[0, 0, 0] = border
    best, last = (-np.inf if ends == WITHIN else 0.0), (-1, -1, _START)
    for i in range(n):
        row, above, pair_scores, step = rows[i % 2], rows[1 - i % 2], scores[first[i]], steps[i]
        opening, extension = first_gaps[i, 0], first_gaps[i, 1]
        low, high = (i, i + m - n + 1) if ends == WITHIN else (0, m)
        diagonal = above[low, 0], above[low, 1], above[low, 2]
        left = (border if ends == GLOBAL else -np.inf, -np.inf, -np.inf)
        for j in range(low, high):
            up = above[j + 1, 0], above[j + 1, 1], above[j + 1, 2]
            paired, before_pair = best_state(start, diagonal[0], diagonal[1], diagonal[2])
            first_lacks, before_first_gap = best_state(
                -np.inf, left[0] - opening, left[1] - extension, left[2] - opening
            )
            gap = second_gaps[j, 0]
            second_lacks, before_second_gap = best_state(
                -np.inf, up[0] - gap, up[1] - gap, up[2] - second_gaps[j, 1]
            )
            trace = before_pair << 2 | before_first_gap << 4 | before_second_gap << 6
            if 1 < step <= j + 1 - low and above[j + 1 - step, 0] + _UNEXPECTED_GAP_COST > paired:
                paired, trace = above[j + 1 - step, 0] + _UNEXPECTED_GAP_COST, trace | 1
            paired += pair_scores[second[j]]
            earlier[i, j] = trace
            diagonal, left = up, (paired, first_lacks, second_lacks)
            row[j + 1, 0], row[j + 1, 1], row[j + 1, 2] = left
            if ends == LOCAL:
                if paired > best:
                    best, last = paired, (i, j, _PAIR)
            elif i == n - 1 or (ends == GLOBAL and j == m - 1):
                score, state = best_state(-np.inf, paired, first_lacks, second_lacks)
                if score >= best:
                    best, last = score, (i, j, state)
    pairs = np.empty((min(n, m), 2), np.int64)
    filled, (i, j, state) = len(pairs), last
    while state != _START and i >= 0 and j >= 0:
        trace = int(earlier[i, j])
        if state == _PAIR:
            filled -= 1
            pairs[filled, 0], pairs[filled, 1] = i, j
        if state == _PAIR and trace & 1:
            i, j = i - 1, j - steps[i]
        else:
            i, j = i - (state != _FIRST_LACKS), j - (state != _SECOND_LACKS)
            state = trace >> 2 * state & 3
    return pairs[filled:]


def best_state(start: float, pair: float, first: float, second: float) -> tuple[float, int]:
    """Return the highest of four alignment states' scores and its index, the first in a tie."""
    best, state = (pair, _PAIR) if pair > start else (start, _START)
    best, state = (first, _FIRST_LACKS) if first > best else (best, state)
    return (second, _SECOND_LACKS) if second > best else (best, state)


@cache
def substitution_matrix() -> Any:
    """Return BLOSUM62, extended to the lower-case letters of nucleotides, where t matches u."""
    from Bio.Align import substitution_matrices  # Slow to import, and seldom needed.

    blosum = substitution_matrices.load("BLOSUM62")
    nucleotides = "acgtu"
    matrix = substitution_matrices.Array(blosum.alphabet + nucleotides, dims=2)
    matrix[:] = _NUCLEOTIDE_MISMATCH
    size = len(blosum.alphabet)
    np.asarray(matrix)[:size, :size] = blosum
    for first, second in [*zip(nucleotides, nucleotides, strict=True), "tu", "ut"]:
        matrix[first, second] = _NUCLEOTIDE_MATCH
    return matrix


class EncodedChain(NamedTuple):
    """A run of residues, prepared for sequence alignment."""

    sequence: str
    """One letter a residue, with u for t so that DNA and RNA are alike."""
    residue_ids: tuple[str, ...]
    is_nucleic: bool
    coords: Floats
    codes: Integers
    """Each residue's row in the substitution matrix."""
    gap_costs: Floats
    """(L, 2) the cost of lacking one residue after each, and of each further one."""


def encode_chain(trace: Structure, span: slice) -> EncodedChain:
    """Encode one chain of a structure for sequence alignment, with gaps favoured at its breaks."""
    sequence, is_nucleic = trace.sequence[span].replace("t", "u"), trace.is_nucleic[span.start]
    coords = trace.coords[span]
    steps = np.linalg.norm(np.diff(coords, axis=0), axis=1)
    longest = max_bonded_step(is_nucleic)
    if len(steps):
        typical = _median(steps)
        noise = _NOISE_MARGIN * _median(np.abs(steps - typical))
        longest = max(longest, typical + min(noise, _MAX_NOISE))
    steps = np.append(steps, 0.0)
    costs = np.where(steps[:, None] > longest, _GAP_COSTS_AT_BREAK, _GAP_COSTS)
    costs[:, 0] -= _TIE_BREAK * np.minimum(steps, _MAX_TIE_BREAK_STEP)
    codes = np.array(list(map(_code, sequence)))
    return EncodedChain(sequence, trace.residue_ids[span], bool(is_nucleic), coords, codes, costs)


def encode_structure(trace: Structure) -> EncodedChain:
    """Encode all chains of a structure as one sequence to align, with breaks between them."""
    chains = [encode_chain(trace, span) for span in chain_spans(trace)]
    for chain in chains[:-1]:
        chain.gap_costs[-1] = _GAP_COSTS_AT_BREAK
    return EncodedChain(
        "".join(chain.sequence for chain in chains),
        trace.residue_ids,
        chains[0].is_nucleic,
        trace.coords,
        np.concatenate([chain.codes for chain in chains]),
        np.concatenate([chain.gap_costs for chain in chains]),
    )


def _median(values: Floats) -> float:
    """Return the median of an array."""
    # `np.median` takes ten times as long on a chain's few hundred values.
    ranked = np.sort(values)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


@lru_cache(maxsize=256)
def _code(letter: str) -> int:
    """Return a letter's row in the substitution matrix, or that of X for an unknown letter."""
    alphabet = substitution_matrix().alphabet
    return alphabet.index(letter if letter in alphabet else "X")


def pair_in_order(length: int) -> Integers:
    """Return the (length, 2) index pairs (0, 0), (1, 1) and so on."""
    return np.arange(length).repeat(2).reshape(-1, 2)


def align_chains(first: EncodedChain, second: EncodedChain, ends: int, align: Aligner) -> Integers:
    """Return the (N, 2) residue pairs of a `LOCAL` or `GLOBAL` sequence alignment of two chains.

    A gap is favoured where its chain is broken, so a missing loop is put where it is even if the
    letters beside it would fit elsewhere. Residue numbers play no part. A global alignment of two
    different molecules ignores the breaks, and has BLAST's gap costs throughout.

    A local alignment leaves tags and fusion partners unpaired. Its unlike ends are paired if they
    are equally long, or one has at most three residues: those are mutations, not tags.
    """
    if first.sequence == second.sequence:
        return pair_in_order(len(first.sequence))
    scores, steps = np.asarray(substitution_matrix()), np.ones_like(first.codes)
    pairs = align(first.codes, second.codes, scores, first.gap_costs, second.gap_costs, steps, ends)
    n_identical = np.count_nonzero(first.codes[pairs[:, 0]] == second.codes[pairs[:, 1]])
    if ends == GLOBAL and n_identical < _MIN_SAME_MOLECULE_IDENTITY * max(len(pairs), 1):
        gaps = np.full((max(len(first.codes), len(second.codes)), 2), _GAP_COSTS)
        return align(first.codes, second.codes, scores, gaps, gaps, steps, ends)
    _place_short_runs(pairs, (first, second))
    if ends != LOCAL or not len(pairs):
        return pairs
    last = np.array([len(first.sequence), len(second.sequence)]) - 1
    before = pairs[0] - _paired_overhang(pairs[0])[::-1]
    return np.vstack([before, pairs, pairs[-1] + _paired_overhang(last - pairs[-1])])


def _place_short_runs(pairs: Integers, chains: tuple[EncodedChain, EncodedChain]) -> None:
    """Slide each short run of aligned pairs between gaps to its best position, in place.

    Of the positions that have the same letters, the best is where the run's distances to the
    flanking pairs agree most between the two chains.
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
                if first != run[0, side] and chain.sequence.startswith(letters, first, high)
            ]
        if len(places) > 1:
            flanks = np.vstack([before[-_N_FLANKING:], after[:_N_FLANKING]])
            run[:] = min(places, key=partial(_distance_misfit, chains, flanks))


def _distance_misfit(
    chains: tuple[EncodedChain, EncodedChain], flanks: Integers, run: Integers
) -> float:
    """Sum the absolute differences between two chains' distances from `run` to `flanks`.

    Both are (N, 2) arrays of aligned residue indices.
    """
    first, second = (
        np.linalg.norm(chain.coords[run[:, side], None] - chain.coords[flanks[:, side]], axis=2)
        for side, chain in enumerate(chains)
    )
    return float(np.abs(first - second).sum())


def _paired_overhang(lengths: Integers) -> Integers:
    """Return the (K, 1) offsets 1 to K by which to extend one end of a local sequence alignment.

    `lengths` are the two chains' unaligned residues there. K is the smaller if that is at most 3 or
    the two are equal, and otherwise 0.
    """
    is_paired = lengths.min() <= _MAX_PAIRED_OVERHANG or lengths[0] == lengths[1]
    return np.arange(1, lengths.min() + 1 if is_paired else 1)[:, None]


def count_indels(pairs: Integers, first: EncodedChain, second: EncodedChain) -> int:
    """Count the internal gaps of a sequence alignment that are at no break in either chain."""
    skips = (np.diff(pairs, axis=0) > 1).any(axis=1)
    is_bonded = (first.gap_costs[pairs[:-1, 0], 0] > 0) & (second.gap_costs[pairs[:-1, 1], 0] > 0)
    return int((skips & is_bonded).sum())


def place_in_sequence(
    observed: Sequence[Hashable],
    declared: Sequence[Hashable],
    is_bonded: Sequence[bool],
    steps: Sequence[int],
) -> list[int]:
    """Return the position, from 1, of each observed residue in a sequence that is no shorter.

    Of equally good placements, the earliest is taken.

    Args:
        observed: The types of the residues that have atoms, in order.
        declared: The types of all residues of the polymer.
        is_bonded: For each observed residue but the last, whether it is bonded to the next.
        steps: For each but the last, how many positions on the next is expected: 1 for no gap.
    """
    code_of = {kind: code for code, kind in enumerate({*observed, *declared})}
    scores = (np.eye(len(code_of)) - 1) * _MISMATCH_COST
    gaps = np.zeros((len(observed), 2))
    gaps[1:, 0] = np.where(is_bonded, _GAP_IN_BOND_COST, _UNEXPECTED_GAP_COST)
    gaps[1:, 0] *= np.equal(steps, 1)  # A gap of the expected length gains instead.
    # Ties fall to the latest placement, so both sequences are aligned backwards.
    first, second = (np.array([code_of[k] for k in each[::-1]]) for each in (observed, declared))
    no_gaps, backward_steps = np.full((len(declared), 2), np.inf), np.array([*steps, 1])[::-1]
    pairs = best_pairs(first, second, scores, gaps[::-1], no_gaps, backward_steps, WITHIN)
    return (len(declared) - pairs[::-1, 1]).tolist()
