"""Pairing the residues of two chains by sequence, and by geometry where sequence leaves a choice.

The choices are the register of a repeat or a ring, the place of a gap among equal letters, and
whether unlike residues beside a long insertion correspond. Residue numbers play no part. The
functions take the compiled form of `sequence.best_pairs` as their argument `align`.
"""

from collections.abc import Iterator
from functools import cache, partial
from itertools import pairwise

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.sequence import (
    GAP_COSTS,
    GLOBAL,
    LOCAL,
    Aligner,
    EncodedChain,
    letter_code,
    pair_in_order,
    substitution_matrix,
)

# These were all set by hand.
_UNKNOWN_SCORE = 4.0  # of an unknown residue with any other: that of the weakest identical pair
# Between homologues, letters match so weakly that a free gap would decide the whole alignment.
_MIN_SAME_MOLECULE_IDENTITY = 0.8  # share of the pairs
_MAX_PAIRED_OVERHANG = 3  # residues; so many unlike ones at an end or a gap are mutations
_MAX_SHORT_RUN = 5  # pairs; the letters of a longer run seldom fit in two places
_N_FLANKING = 6  # pairs on each side
_MIN_INSERTION = 10  # residues, of a fusion partner or a deleted domain
_MAX_KEPT_MISFIT = 1.0  # Å, the mean change of distance for unlike residues that do correspond
_N_SAMPLED = 50  # pairs, to which those distances are taken
_SEPARATIONS = (1, 2, 3, 4, 6, 8, 16, 32)  # along the pairs, for comparing local distances
_MAX_MISFIT = 5.0  # Å; one distance counts for no more


def align_chains(first: EncodedChain, second: EncodedChain, ends: int, align: Aligner) -> Integers:
    """Return the (N, 2) residue pairs of a `LOCAL` or `GLOBAL` sequence alignment of two chains.

    A gap is favoured where its chain is broken, so a missing loop is put where it is even if the
    letters beside it would fit elsewhere. An unknown residue matches any other. A ring may begin at
    any residue, so its pairs need not be in order. A global alignment of two different molecules
    ignores all geometry, and has BLAST's gap costs throughout.

    A local alignment leaves tags and fusion partners unpaired. Its unlike ends are paired if they
    are equally long, or one has at most three residues: those are mutations, not tags.
    """
    chains = first, second
    pairs = pair_in_order(min(len(first), len(second)))
    if len(first) != len(second) or not are_compatible(pairs, *chains).all():
        pairs = _aligned(first, second, ends, align)
        if (rotated := _aligned_around_ring(chains, pairs, align)) is not None:
            pairs = rotated
        elif ends == GLOBAL and not _is_same_molecule(pairs, *chains):
            gaps = np.full((max(len(first), len(second)), 2), GAP_COSTS)
            steps = np.ones_like(first.codes)
            return align(first.codes, second.codes, scores_with_unknown(), gaps, gaps, steps, ends)
        elif len(pairs):
            pairs = _settle_gaps(pairs, chains)
            pairs = _with_overhangs(pairs, chains) if ends == LOCAL else pairs
    others = list(other_registers(pairs, first, second))
    return min([pairs, *others], key=partial(_local_misfit, chains)) if others else pairs


def are_compatible(pairs: Integers, first: EncodedChain, second: EncodedChain) -> Flags:
    """Flag the residue pairs whose types are the same, or of which one is unknown."""
    one, other = pairs.T
    are_known = first.is_known[one] & second.is_known[other]
    return (first.codes[one] == second.codes[other]) | ~are_known


def other_registers(
    pairs: Integers, first: EncodedChain, second: EncodedChain
) -> Iterator[Integers]:
    """Yield each pairing that shifts all the pairs along one chain and pairs the same letters.

    There are such pairings in a repeat, in a ring, and against an unknown sequence.
    """
    chains = first, second
    for side, chain in enumerate(chains if len(pairs) else ()):
        places = pairs[:, side]
        shifts = np.arange(-places.min(), len(chain) - places.max())
        shifts = np.arange(1, len(chain)) if chain.is_ring else shifts[shifts != 0]
        for place in places[chains[1 - side].is_known[pairs[:, 1 - side]]].tolist():
            if not len(shifts):
                break
            shifts = shifts[chain.codes[(place + shifts) % len(chain)] == chain.codes[place]]
        for shift in shifts.tolist():
            shifted = pairs.copy()
            shifted[:, side] = (places + shift) % len(chain)
            yield shifted


def distance_changes(
    chains: tuple[EncodedChain, EncodedChain], some: Integers, others: Integers
) -> Floats:
    """Return how much each distance between two sets of residue pairs differs in two chains, in Å.

    The result has a row for each of `some` and a column for each of `others`.
    """
    first, second = (
        np.linalg.norm(chain.coords[some[:, side], None] - chain.coords[others[:, side]], axis=2)
        for side, chain in enumerate(chains)
    )
    return np.abs(first - second)


def sampled(pairs: Integers, count: int) -> Integers:
    """Return `count` evenly spaced rows of an array, with repeats if it has fewer."""
    return pairs[np.arange(count) * (len(pairs) - 1) // (count - 1)]


def count_indels(pairs: Integers, first: EncodedChain, second: EncodedChain) -> int:
    """Count the internal gaps of a sequence alignment that are at no break in either chain."""
    skips = (np.diff(pairs, axis=0) > 1).any(axis=1)
    is_bonded = (first.gap_costs[pairs[:-1, 0], 0] > 0) & (second.gap_costs[pairs[:-1, 1], 0] > 0)
    return int((skips & is_bonded).sum())


@cache
def scores_with_unknown(unknown_score: float = _UNKNOWN_SCORE) -> Floats:
    """Return the substitution matrix in which an unknown residue scores so much with any other."""
    scores = np.array(substitution_matrix())
    scores[letter_code("X")] = scores[:, letter_code("X")] = unknown_score
    return scores


def _aligned(first: EncodedChain, second: EncodedChain, ends: int, align: Aligner) -> Integers:
    """Return the pairs of the best sequence alignment, with each chain's own gap costs."""
    gaps, steps = (first.gap_costs, second.gap_costs), np.ones_like(first.codes)
    return align(first.codes, second.codes, scores_with_unknown(), *gaps, steps, ends)


def _is_same_molecule(pairs: Integers, first: EncodedChain, second: EncodedChain) -> bool:
    """Tell whether an alignment has few enough mismatches for its chains to be one molecule."""
    compatible = int(are_compatible(pairs, first, second).sum())
    return compatible >= _MIN_SAME_MOLECULE_IDENTITY * max(len(pairs), 1)


def _aligned_around_ring(
    chains: tuple[EncodedChain, EncodedChain], direct: Integers, align: Aligner
) -> Integers | None:
    """Align a chain with two turns of a cyclic one; None unless that beats the `direct` pairs."""
    side = 1 if chains[1].is_ring else 0
    if not (ring := chains[side]).is_ring:
        return None
    twice = ring.take(np.tile(np.arange(len(ring)), 2))
    pairs = _aligned(*((chains[0], twice) if side else (twice, chains[1])), GLOBAL, align)
    pairs[:, side] %= len(ring)
    pairs = pairs[np.sort(np.unique(pairs[:, side], return_index=True)[1])]
    gain = are_compatible(pairs, *chains).sum() - are_compatible(direct, *chains).sum()
    return pairs if gain > 0 and _is_same_molecule(pairs, *chains) else None


def _settle_gaps(pairs: Integers, chains: tuple[EncodedChain, EncodedChain]) -> Integers:
    """Return an alignment with the pairs beside its gaps moved or dropped as geometry suggests."""
    _place_short_runs(pairs, chains)
    if not _is_same_molecule(pairs, *chains):
        return pairs
    for gap in _gaps(pairs, 1):
        _slide_gap(pairs, gap, chains)
    is_kept = np.ones(len(pairs), bool)
    is_mismatch = ~are_compatible(pairs, *chains)
    for gap in _gaps(pairs, _MIN_INSERTION):
        for outwards in np.arange(gap)[::-1], np.arange(gap, len(pairs)):
            # A mismatch counts 2 and a match -1, and the highest running sum ends the stretch.
            stretch = outwards[: np.where(is_mismatch[outwards], 2, -1).cumsum().argmax() + 1]
            if is_mismatch[stretch].sum() > _MAX_PAIRED_OVERHANG:
                changes = distance_changes(chains, pairs[stretch], sampled(pairs, _N_SAMPLED))
                is_kept[stretch] &= changes.mean() <= _MAX_KEPT_MISFIT
    return pairs[is_kept]


def _gaps(pairs: Integers, min_length: int) -> list[int]:
    """List the index of each aligned pair that follows a gap of at least so many residues."""
    return (np.flatnonzero((np.diff(pairs, axis=0) > min_length).any(axis=1)) + 1).tolist()


def _slide_gap(pairs: Integers, gap: int, chains: tuple[EncodedChain, EncodedChain]) -> None:
    """Move a gap among equal letters to where local distances agree best, changing `pairs`.

    `gap` is the index of the pair after it. A gap at a chain break stays there.
    """
    skipped = pairs[gap] - pairs[gap - 1] - 1
    side = int(skipped.argmax())  # The other chain lacks residues that this one has.
    if skipped.min() or chains[1 - side].gap_costs[pairs[gap - 1, 1 - side], 0] < 0:
        return
    codes, choices = chains[side].codes, [pairs]
    for rows, shift in (range(gap - 1, 0, -1), skipped), (range(gap, len(pairs) - 1), -skipped):
        moved = pairs.copy()
        for row in rows:
            is_in_run = (np.abs(pairs[row] - pairs[rows[0]]) == abs(row - rows[0])).all()
            if not is_in_run or codes[pairs[row, side] + shift[side]] != codes[pairs[row, side]]:
                break
            moved[row] += shift
            choices.append(moved.copy())
    if len(choices) > 1:
        pairs[:] = min(choices, key=partial(_local_misfit, chains, across_gaps=False))


def _local_misfit(
    chains: tuple[EncodedChain, EncodedChain], pairs: Integers, across_gaps: bool = True
) -> float:
    """Sum how much the distances between nearby pairs of an alignment differ in the two chains.

    Without `across_gaps`, the distances that span an insertion or a deletion are left out.
    """
    points = np.array([chain.coords[pairs[:, side]] for side, chain in enumerate(chains)])
    offsets, total = pairs[:, 0] - pairs[:, 1], 0.0
    for k in _SEPARATIONS:
        one, other = np.linalg.norm(points[:, k:] - points[:, :-k], axis=2)
        is_counted = across_gaps | (offsets[k:] == offsets[:-k])
        total += np.minimum(np.abs(one - other), _MAX_MISFIT)[is_counted].sum()
    return total


def _place_short_runs(pairs: Integers, chains: tuple[EncodedChain, EncodedChain]) -> None:
    """Slide each short run of aligned pairs between gaps to its best position, in place.

    Of the positions that have the same letters, the best is where the run's distances to the
    flanking pairs agree most between the two chains.
    """
    for start, stop in pairwise([0, *_gaps(pairs, 1), len(pairs)]):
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
            run[:] = min(places, key=lambda each: distance_changes(chains, each, flanks).sum())


def _with_overhangs(pairs: Integers, chains: tuple[EncodedChain, EncodedChain]) -> Integers:
    """Extend a local alignment over the unlike ends that are taken for mutations."""
    last = np.array(list(map(len, chains))) - 1
    before = pairs[0] - _paired_overhang(pairs[0])[::-1]
    return np.vstack([before, pairs, pairs[-1] + _paired_overhang(last - pairs[-1])])


def _paired_overhang(lengths: Integers) -> Integers:
    """Return the (K, 1) offsets 1 to K by which to extend one end of a local sequence alignment.

    `lengths` are the two chains' unaligned residues there. K is the smaller if that is at most 3 or
    the two are equal, and otherwise 0.
    """
    is_paired = lengths.min() <= _MAX_PAIRED_OVERHANG or lengths[0] == lengths[1]
    return np.arange(1, lengths.min() + 1 if is_paired else 1)[:, None]
