"""Sequence alignment with gap costs that depend on where a chain is broken.

There is one recurrence, `best_pairs`, with four rules for the ends. It is plain Python, so that
files can be written without Numba. `alignment.pairings` compiles it.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, fields
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.atoms import Texts
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.structure import (
    Structure,
    chain_spans,
    known_sequence,
    mask_placeholders,
)

LOCAL = 0
"""Either sequence may begin and end anywhere."""
GLOBAL = 1
"""At each end, one of the sequences may overhang at no cost."""
WITHIN = 2
"""Every residue of the first sequence is paired, and the second may overhang."""
REPEATED = 3
"""Any number of local alignments follow each other along the first sequence."""

_NUCLEOTIDE_MATCH = 5.0
_NUCLEOTIDE_MISMATCH = -4.0  # also against an amino acid
GAP_COSTS = (12.0, 1.0)  # of the first and of each further residue that a chain lacks, as in BLAST
# At a break a gap is expected, and gains. Two gain more than any mismatch (3) and less than any
# match (4), so that unlike residues on opposite sides of a missing loop stay unpaired.
_GAP_COSTS_AT_BREAK = (-1.6, 0.001)
_RESTART_COST = 25.0  # of a further local alignment
_RESTART_COST_AT_BREAK = 6.0
_TIE_BREAK = 0.005  # off the cost of a gap for each Å of the step across it
_MAX_TIE_BREAK_STEP = 50.0  # Å
_NOISE_MARGIN = 4.0  # median absolute deviations of the steps; a break must stand out by these
_MAX_NOISE = 5.0  # Å; in a short chain, those deviations can be far off
_MIN_RING_LENGTH = 5  # residues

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
        ends: `LOCAL`, `GLOBAL`, `WITHIN` or `REPEATED`. A new alignment costs less to begin after
            a residue of the first sequence whose gap cost is negative.
    """
    n, m = len(first), len(second)
    is_local = ends in (LOCAL, REPEATED)
    start, border = (0.0, -np.inf) if is_local else (-np.inf, 0.0)
    # The last pair of the alignment that precedes one which begins in each row
    preceding = np.full((n, 2), -1, np.int64)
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
        if ends == REPEATED and i:
            cost = _RESTART_COST_AT_BREAK if first_gaps[i - 1, 0] < 0 else _RESTART_COST
            start = max(best - cost, 0.0)
            if start > 0:
                preceding[i, 0], preceding[i, 1] = last[0], last[1]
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
            if is_local:
                if paired > best:
                    best, last = paired, (i, j, _PAIR)
            elif i == n - 1 or (ends == GLOBAL and j == m - 1):
                score, state = best_state(-np.inf, paired, first_lacks, second_lacks)
                if score >= best:
                    best, last = score, (i, j, state)
    pairs = np.empty((n, 2), np.int64)
    filled, (i, j, state) = len(pairs), last
    while state != _START and i >= 0 and j >= 0:
        trace = int(earlier[i, j])
        if state == _PAIR:
            filled -= 1
            pairs[filled, 0], pairs[filled, 1] = i, j
        if state == _PAIR and trace & 1:
            i, j = i - 1, j - steps[i]
        elif state == _PAIR and trace >> 2 & 3 == _START:
            i, j = preceding[i, 0], preceding[i, 1]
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


@cache
def substitution_table() -> Floats:
    """Return BLOSUM62, with nucleotides, as an array indexed by ASCII codes, and with 0 for X."""
    matrix, scores = substitution_matrix(), np.zeros((128, 128))
    codes = list(matrix.alphabet.encode())
    scores[np.ix_(codes, codes)] = matrix
    scores[ord("X")] = scores[:, ord("X")] = 0.0
    return scores


@dataclass(frozen=True, eq=False)
class EncodedChain:
    """Some residues of a structure, in the order in which sequence alignment takes them."""

    residues: Integers
    """Each one's index in the structure."""
    letters: Texts
    """With X for an unknown or placeholder residue, and u for t so that DNA and RNA are alike."""
    chain_ids: Texts
    residue_ids: Texts
    coords: Floats
    max_steps: Floats
    """The greatest distance in Å from each residue's anchor at which the next can be bonded."""

    def __len__(self) -> int:
        return len(self.residues)

    def take(self, places: Integers | slice) -> "EncodedChain":
        """Return the chain that consists of the residues at some places in this one."""
        return EncodedChain(*(getattr(self, each.name)[places] for each in fields(self)))

    @cached_property
    def sequence(self) -> str:
        """The letters as one string, with X for any further placeholders that show in it."""
        return mask_placeholders("".join(self.letters.tolist()))

    @cached_property
    def is_nucleic(self) -> bool:
        """Whether the first residue is a nucleotide."""
        return bool(self.letters[0].islower())

    @cached_property
    def codes(self) -> Integers:
        """Each residue's row in the substitution matrix."""
        return np.array(list(map(letter_code, self.sequence)))

    @cached_property
    def is_known(self) -> Flags:
        """Whether each residue has a known type."""
        return self.codes != letter_code("X")

    @cached_property
    def breaks(self) -> Integers:
        """The place of each residue that is not bonded to the one before, the first excepted."""
        return np.flatnonzero(self._steps > self.max_steps) + 1

    @cached_property
    def is_ring(self) -> bool:
        """Whether the last residue is close enough to the first to be bonded to it."""
        closes = np.linalg.norm(self.coords[-1] - self.coords[0]) <= self.max_steps[-1]
        return bool(closes) and len(self) >= _MIN_RING_LENGTH

    @cached_property
    def gap_costs(self) -> Floats:
        """(L, 2) the cost of lacking one residue after each, and of each further one."""
        costs = np.full((len(self), 2), GAP_COSTS)
        costs[self.breaks - 1] = _GAP_COSTS_AT_BREAK
        costs[:, 0] -= _TIE_BREAK * np.minimum(self._steps, _MAX_TIE_BREAK_STEP)
        return costs

    @cached_property
    def _steps(self) -> Floats:
        """The distance in Å from each residue to the next, and 0 for the last."""
        return np.append(np.linalg.norm(np.diff(self.coords, axis=0), axis=1), 0.0)


def encode_structure(trace: Structure) -> EncodedChain:
    """Encode all residues of a structure as one sequence to align, whatever their chain ids.

    Bonds are told by distance, with an allowance for the noise that the coordinates show.
    """
    steps = np.linalg.norm(np.diff(trace.coords, axis=0), axis=1)
    max_steps = np.empty(len(trace))
    for is_nucleic in False, True:
        is_kind = np.asarray(trace.is_nucleic) == is_nucleic
        longest = max_bonded_step(is_nucleic)
        if len(own := steps[is_kind[:-1] & is_kind[1:]]):
            typical = _median(own)
            noise = _NOISE_MARGIN * _median(np.abs(own - typical))
            longest = max(longest, typical + min(noise, _MAX_NOISE))
        max_steps[is_kind] = longest
    letters = np.array(list(known_sequence(trace).replace("t", "u")), object)
    chains, ids = np.array(trace.chain_ids, object), np.array(trace.residue_ids, object)
    return EncodedChain(np.arange(len(trace)), letters, chains, ids, trace.coords, max_steps)


def encode_chains(trace: Structure) -> list[EncodedChain]:
    """Encode each run of a structure's residues that share a chain id as a sequence to align."""
    return list(map(encode_structure(trace).take, chain_spans(trace)))


def concatenated(chains: Sequence[EncodedChain]) -> EncodedChain:
    """Join encoded chains of one structure end to end."""
    if len(chains) == 1:
        return chains[0]
    columns = ([getattr(chain, each.name) for chain in chains] for each in fields(EncodedChain))
    return EncodedChain(*map(np.concatenate, columns))


def _median(values: Floats) -> float:
    """Return the median of an array."""
    # `np.median` takes ten times as long on a chain's few hundred values.
    ranked = np.sort(values)
    return (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2


@lru_cache(maxsize=256)
def letter_code(letter: str) -> int:
    """Return a letter's row in the substitution matrix, or that of X for an unknown letter."""
    alphabet = substitution_matrix().alphabet
    return alphabet.index(letter if letter in alphabet else "X")


def pair_in_order(length: int) -> Integers:
    """Return the (length, 2) index pairs (0, 0), (1, 1) and so on."""
    return np.arange(length).repeat(2).reshape(-1, 2)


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
