"""Dividing a model and its reference into molecules, whatever their chain ids say.

A file may hold several molecules under one id, or one molecule under several. Its chains are cut
into pieces at their breaks, and the pieces are put together again by their bonds, their order in
the file and their sequences. The chains as labelled are kept unless that pairs more residues.

The functions take a `Matching` and a side: 0 for the model, and 1 for the reference.
"""

from collections.abc import Callable, Iterable
from itertools import accumulate, chain, combinations, pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.pairings import compiled_aligner
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.comparison.matching import (
    MIN_SHARE_OF_SHORT_CHAIN,
    PROTEIN_SIMILARITY,
    ChainMatch,
    LabelledChains,
    Matching,
)
from lovoalign_dfo.structure.chain_pairing import distance_changes, sampled, scores_with_unknown
from lovoalign_dfo.structure.sequence import (
    REPEATED,
    EncodedChain,
    concatenated,
)

# These were all set by hand.
_KMER_LENGTH = 6  # residues
_MIN_EXPLAINED = 8  # identical pairs, for a piece to be part of the molecule that it aligns with
_MIN_TRUSTED_SHARE = 0.8  # or this much of it is in an alignment that has so many elsewhere
_MAX_STRETCHED_STEP = 1.5  # of the longest bonded step; within a chain, this is still a bond
_MAX_LINKER = 6  # residues between two fused molecules; more make a molecule of their own
_MAX_PARTNER_LENGTH = 1.5  # of a molecule's own; with a longer partner it may be a fragment
_MAX_OVERLAP = 2  # residues, that two fragments of a molecule may both seem to have
_N_SAMPLED = 4  # pairs of each fragment, between which distances are compared
# Under any identical pair, and over two gaps at breaks, so that a motif leads through its design
_UNKNOWN_SCORE = 3.5
_MAX_CELLS = 1 << 30  # of one alignment's matrix, a byte each
_UNALIGNED = -1


def match_molecules(
    model: list[EncodedChain], reference: list[EncodedChain], rule: str
) -> Matching:
    """Regroup the chains of a model and its reference into molecules, and match those.

    `rule` says how residues pair: by "sequence" or by "number".
    """
    labelled = Matching((model, reference), LabelledChains((model, reference), rule))
    best = max(_with_each_side(labelled, _split_copies), labelled, key=lambda m: m.n_supported)
    at_any_residue = _cut_fusions, _join_fragments, _cut_by_length
    # Noise shows false bonds and false breaks, so each kind of evidence is also left out once.
    for link in None, _link_chains, _link_pieces:
        if best.n_supported == sum(map(len, reference)):
            break
        matching = _with_each_side(labelled, link) if link else labelled
        if link and matching is labelled:
            continue
        for steps in (_cut_at_breaks, _join_fragments, *at_any_residue), at_any_residue:
            stages = list(accumulate(steps, _with_each_side, initial=matching))
            best = _better(max(reversed(stages), key=lambda each: each.n_supported), best)
    return best


def _better(new: Matching, old: Matching) -> Matching:
    """Return the new matching if it pairs more residues, or as many with one side joined up."""
    # The halves of one chain pair as many residues with two of the other side's as with one.
    is_joined = [len(new.molecules[side]) < len(old.molecules[side]) for side in (0, 1)]
    is_better = (new.n_supported, is_joined[0] != is_joined[1]) > (old.n_supported, False)
    return new if is_better else old


def _with_each_side(
    matching: Matching, regroup: Callable[[Matching, int], list[EncodedChain]]
) -> Matching:
    """Regroup both sides of a matching, and match the new molecules unless none has changed."""
    sides = [regroup(matching, side) for side in (0, 1)]
    pairs = zip(chain(*sides), chain(*matching.molecules), strict=False)
    if all(np.array_equal(new.residues, old.residues) for new, old in pairs):
        return matching
    return Matching(sides, matching.labelled)


def _cut(molecule: EncodedChain, places: Iterable[int]) -> list[EncodedChain]:
    """Cut a chain into parts, a new one beginning at each of the given places."""
    ends = sorted({0, *places, len(molecule)})
    return [molecule.take(slice(*each)) for each in pairwise(ends)] if ends[2:] else [molecule]


def _split_copies(matching: Matching, side: int) -> list[EncodedChain]:
    """Cut each molecule at the breaks after which it repeats an earlier part of its sequence."""
    return [part for each in matching.molecules[side] for part in _copies_in(each)]


def _copies_in(molecule: EncodedChain) -> list[EncodedChain]:
    """Cut a chain before each piece, between breaks, most of whose k-mers came before it."""
    if not len(molecule.breaks):
        return [molecule]
    cuts: list[int] = []
    seen: set[str] = set()
    for start, stop in pairwise([0, *molecule.breaks.tolist(), len(molecule)]):
        starts = range(start, stop - _KMER_LENGTH + 1)
        kmers = {molecule.sequence[k : k + _KMER_LENGTH] for k in starts}
        kmers = {kmer for kmer in kmers if "X" not in kmer}
        if 2 * len(kmers & seen) > len(kmers):
            cuts, seen = [*cuts, start], set()
        seen |= kmers
    return _cut(molecule, cuts)


def _link_chains(matching: Matching, side: int) -> list[EncodedChain]:
    """Join the chains whose last residue is bonded to another's first."""
    return _linked([[each] for each in matching.molecules[side]])


def _link_pieces(matching: Matching, side: int) -> list[EncodedChain]:
    """Cut the chains at their breaks, and join the pieces by their bonds, or else as they were."""
    return _linked([_cut(each, each.breaks.tolist()) for each in matching.molecules[side]])


def _linked(by_chain: list[list[EncodedChain]]) -> list[EncodedChain]:
    """Join pieces end to start: first those that are bonded, then successive ones of a chain."""
    pieces = list(chain(*by_chain))
    if len(pieces) < 2:
        return pieces
    from scipy.spatial import KDTree  # Slow to import, and a lone chain is spared it.

    starts, ends = (np.array([piece.coords[k] for piece in pieces]) for k in (0, -1))
    reach = np.array([piece.max_steps[-1] for piece in pieces])
    lasts = set(np.cumsum(list(map(len, by_chain))) - 1)
    listed = [(k, k + 1) for k in range(len(pieces)) if k not in lasts]
    near = KDTree(starts).query_ball_point(ends, reach)
    bonded = [(k, j) for k, found in enumerate(near) for j in found]

    def length(link: tuple[int, int]) -> float:
        return np.linalg.norm(ends[link[0]] - starts[link[1]]) / reach[link[0]]

    stretched = [link for link in listed if length(link) <= _MAX_STRETCHED_STEP]
    by_first = {k: [k] for k in range(len(pieces))}
    by_last = dict(by_first)
    for k, j in *sorted(bonded + stretched, key=length), *listed:
        is_free = k in by_last and j in by_first and by_last[k] is not by_first[j]
        if is_free and pieces[k].is_nucleic == pieces[j].is_nucleic:
            joined = by_last.pop(k) + by_first.pop(j)
            by_first[joined[0]] = by_last[joined[-1]] = joined
    return [concatenated([pieces[k] for k in each]) for each in by_first.values()]


class _Tiling(NamedTuple):
    """A chain covered by local alignments with the other side's molecules, residue by residue."""

    alignment: Integers
    """The number of the alignment that pairs the residue, or `_UNALIGNED`."""
    is_identical: Flags
    is_unknown: Flags
    """Whether the residue is paired, and it or its partner has no known type."""

    def is_explained(self, places: Integers, length: int) -> bool:
        """Tell whether some aligned residues show which molecule a part of this length is of."""
        enough = min(_MIN_EXPLAINED, MIN_SHARE_OF_SHORT_CHAIN * length)
        n_known = len(places) - self.is_unknown[places].sum()
        return self.is_identical[places].sum() >= max(enough, PROTEIN_SIMILARITY.identity * n_known)

    def good_alignments(self) -> list[Integers]:
        """List the residues of each alignment that has enough identical pairs to be trusted."""
        every = (np.flatnonzero(self.alignment == k) for k in range(self.alignment.max() + 1))
        return [places for places in every if self.is_explained(places, len(self.alignment))]


def _cut_by_tiling(
    matching: Matching,
    side: int,
    is_wanted: Callable[[EncodedChain], bool],
    find_cuts: Callable[[EncodedChain, _Tiling], Iterable[int]],
) -> list[EncodedChain]:
    """Cut the wanted molecules that no single match covers, where `find_cuts` says."""
    copies = chain.from_iterable(map(_copies_in, matching.examples[1 - side]))
    others = list({each.sequence: each for each in copies}.values())
    covered = {
        matching.examples[side][key[side]].sequence
        for key, match in matching.similar.items()
        if match.n_supported == len(matching.examples[side][key[side]])
    }
    tilings: dict[tuple[str, bytes], _Tiling] = {}
    parts = []
    for molecule in matching.molecules[side]:
        like = [each for each in others if each.is_nucleic == molecule.is_nucleic]
        cells = len(molecule) * sum(map(len, like))
        if molecule.sequence in covered or not is_wanted(molecule) or not 0 < cells <= _MAX_CELLS:
            parts.append(molecule)
            continue
        if (key := (molecule.sequence, molecule.breaks.tobytes())) not in tilings:
            tilings[key] = _tile(molecule, like)
        parts += _cut(molecule, find_cuts(molecule, tilings[key]))
    return parts


def _tile(molecule: EncodedChain, others: list[EncodedChain]) -> _Tiling:
    """Align a chain with any of several sequences, as often as its length allows."""
    codes = np.concatenate([each.codes for each in others])
    gaps = molecule.gap_costs, np.concatenate([each.gap_costs for each in others])
    scores, steps = scores_with_unknown(_UNKNOWN_SCORE), np.ones_like(molecule.codes)
    ours, theirs = compiled_aligner(molecule.codes, codes, scores, *gaps, steps, REPEATED).T
    which = np.searchsorted(np.cumsum(list(map(len, others))), theirs, "right")
    is_new = (np.diff(which, prepend=0) != 0) | (np.diff(theirs, prepend=-1) <= 0)
    tiling = _Tiling(np.full(len(molecule), _UNALIGNED), *np.zeros((2, len(molecule)), bool))
    is_known = molecule.is_known[ours] & np.concatenate([each.is_known for each in others])[theirs]
    tiling.alignment[ours] = is_new.cumsum()
    tiling.is_identical[ours] = (molecule.codes[ours] == codes[theirs]) & is_known
    tiling.is_unknown[ours] = ~is_known
    return tiling


def _cut_at_breaks(matching: Matching, side: int) -> list[EncodedChain]:
    """Cut each molecule at the breaks whose two sides align with different molecules or copies."""
    return _cut_by_tiling(matching, side, lambda each: len(each.breaks) > 0, _cuts_between_pieces)


def _cuts_between_pieces(molecule: EncodedChain, tiling: _Tiling) -> list[int]:
    """List the breaks of a chain that no one alignment spans, and that an aligned piece adjoins."""
    cuts: list[int] = []
    last_alignment, last_stop = _UNALIGNED, 0
    is_trusted = np.zeros(len(molecule), bool)
    for places in tiling.good_alignments():
        is_trusted[places] = tiling.is_identical[places] | tiling.is_unknown[places]
    for start, stop in pairwise([0, *molecule.breaks.tolist(), len(molecule)]):
        places = start + np.flatnonzero(tiling.alignment[start:stop] != _UNALIGNED)
        is_in_design = is_trusted[start:stop].mean() >= _MIN_TRUSTED_SHARE
        if is_in_design or tiling.is_explained(places, stop - start):
            # An alignment can run on over a few unknown residues of the next molecule.
            telling = places[tiling.is_identical[places]]
            first, last = tiling.alignment[telling[[0, -1]] if len(telling) else places[[-1, -1]]]
            if first != last_alignment:
                cuts += last_stop, start
            last_alignment, last_stop = last, stop
    return [*cuts, last_stop]


def _cut_fusions(matching: Matching, side: int) -> list[EncodedChain]:
    """Cut bonded chains into the molecules of the other side, if some of those lack a partner."""
    if not matching.unpaired(1 - side):
        return matching.molecules[side]
    return _cut_by_tiling(matching, side, lambda each: True, _cuts_between_alignments)


def _cuts_between_alignments(molecule: EncodedChain, tiling: _Tiling) -> list[int]:
    """List where to cut a chain so that each good alignment is in a part of its own."""
    ends = [end for places in tiling.good_alignments() for end in (places[0], places[-1] + 1)]
    ends = [0, *ends, len(molecule)]
    cuts: list[int] = []
    for start, stop in zip(ends[::2], ends[1::2], strict=True):
        if stop - start > _MAX_LINKER:
            cuts += start, stop
        elif start > 0 and stop < len(molecule):
            cuts.append((start + stop) // 2)
    return cuts


class _Fragment(NamedTuple):
    """Where a molecule lies in a longer one of the other side."""

    molecule: int
    pairs: Integers
    """(N, 2) its own residues and the longer one's, for the pairs that are no mismatch."""

    def overlaps(self, other: "_Fragment") -> bool:
        """Tell whether two fragments claim the same part of the longer molecule."""
        one, two = self.pairs[:, 1], other.pairs[:, 1]
        return bool(min(one.max(), two.max()) - max(one.min(), two.min()) >= _MAX_OVERLAP)


def _join_fragments(matching: Matching, side: int) -> list[EncodedChain]:
    """Join molecules that align with different parts of one molecule of the other side.

    Fragments that follow each other under one chain id are joined first. Among several copies, the
    rest are joined so that their distances agree with the other side's.
    """
    molecules, others = matching.molecules[side], matching.molecules[1 - side]
    partners = matching.partners[side]
    is_complete = [
        k in partners and len(others[partners[k]]) <= _MAX_PARTNER_LENGTH * len(each)
        for k, each in enumerate(molecules)
    ]
    if all(is_complete):
        return molecules
    places: list[dict[int, _Fragment]] = [{} for _ in matching.examples[1 - side]]
    for key, match in matching.similar.items():
        for member in matching.classes[side][key[side]]:
            places[key[1 - side]][member] = _Fragment(member, _own_first(match, side))
    links = [
        (_misfit(molecules, whole, one, other), one.molecule, other.molecule, fragments)
        for whole, fragments in zip(matching.examples[1 - side], places, strict=True)
        for one, other in combinations(fragments.values(), 2)
        if not is_complete[min(one.molecule, other.molecule, key=lambda k: len(molecules[k]))]
        if not one.overlaps(other)
    ]
    group_of: dict[int, tuple[int, ...]] = {k: (k,) for k in range(len(molecules))}
    for _, one, other, fragments in sorted(links, key=lambda link: link[0]):
        members = group_of[one] + group_of[other]
        if other not in group_of[one] and fragments.keys() >= set(members):
            ordered = sorted(map(fragments.__getitem__, members), key=lambda each: each.pairs[0, 1])
            if not any(first.overlaps(second) for first, second in pairwise(ordered)):
                group_of |= dict.fromkeys(members, tuple(each.molecule for each in ordered))
    groups = {min(group): group for group in group_of.values()}
    return [concatenated([molecules[k] for k in group]) for group in groups.values()]


def _own_first(match: ChainMatch, side: int) -> Integers:
    """Return a match's pairs that are no mismatch, with the given side's residues first."""
    pairs = match.pairs[~match.is_mismatch]
    return pairs[:, ::-1] if side else pairs


def _misfit(
    molecules: list[EncodedChain], whole: EncodedChain, one: _Fragment, other: _Fragment
) -> float:
    """Return how much the distances between two fragments differ from those in a whole molecule.

    It is 0 for fragments that follow each other under one chain id.
    """
    fragments = sorted((one, other), key=lambda each: each.pairs[0, 1])
    (one, first), (other, second) = ((each, molecules[each.molecule]) for each in fragments)
    if first.residues[-1] + 1 == second.residues[0] and first.chain_ids[-1] == second.chain_ids[0]:
        return 0.0
    both = concatenated([first, second]), whole
    near, far = sampled(one.pairs, _N_SAMPLED), sampled(other.pairs, _N_SAMPLED)
    far[:, 0] += len(first)
    return float(distance_changes(both, near, far).mean())


def _cut_by_length(matching: Matching, side: int) -> list[EncodedChain]:
    """Cut unpaired molecules at breaks into parts as long as the other side's unpaired ones.

    Nothing else tells apart chains that have no sequence.
    """
    lengths = {len(matching.molecules[1 - side][k]) for k in matching.unpaired(1 - side)}
    return [
        part
        for k, each in enumerate(matching.molecules[side])
        for part in _cut(each, () if k in matching.partners[side] else _cuts_into(each, lengths))
    ]


def _cuts_into(molecule: EncodedChain, lengths: set[int]) -> list[int]:
    """Choose breaks of a chain at which to cut, so that most of it is in parts of given lengths."""
    ends = [0, *molecule.breaks.tolist(), len(molecule)]
    # For the chain up to each end: how many residues such parts can cover, and the cuts for that
    best: dict[int, tuple[int, list[int]]] = {0: (0, [])}
    for before, end in pairwise(ends):
        starts = [end - length for length in sorted(lengths, reverse=True) if end - length in best]
        choices = [(best[k][0] + end - k, [*best[k][1], k, end]) for k in starts]
        best[end] = max([*choices, best[before]], key=lambda choice: choice[0])
    return best[len(molecule)][1]
