"""The steps of aligning a family, and the choice of the pairs of members to align.

1. Align pairs of members, and estimate their residue matches (`pair_alignments`).
2. Build a guide tree from the similarities (`tree`).
3. Merge profiles up that tree, and refine the result (`progressive`).
4. Superpose the members on their common core (`consensus`).

In a small family all pairs are aligned, and in a large one a number linear in the members. There,
every member is aligned with a few pivots. Two members that are superposed on one pivot can be
compared with no search, which estimates every pair's similarity. The estimates name each member's
nearest neighbours, and give a first tree, across each join of which some more pairs are aligned.
"""

from collections.abc import Iterable, Iterator
from itertools import combinations, product

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.columns import GAP, d0_of
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.common.parallel import OrderedMap
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.multiple.consensus import AlignedMembers
from lovoalign_dfo.multiple.pair_alignments import MemberPair, PairAligner, PairAlignment
from lovoalign_dfo.multiple.progressive import align_progressively, build_library, refine_alignment
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.multiple.tree import Join, average_linkage, joined_leaves, renumbered
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform, composed

MAX_ALL_PAIRS_MEMBERS = 40  # in a family of up to this size, every pair is aligned
_PIVOTS = 8
_NEAREST = 8  # neighbours of each member
_SAMPLED_PER_BRANCH = 4  # members of each branch of a join, all aligned with those of the other
_MIN_PLACING_PROBABILITY = 0.5


def align_family(
    store: Store, entries: list[int], options: AlignOptions, run: OrderedMap, progress: Progress
) -> MultipleAlignment:
    """Align the given entries of a store in one set of columns, and superpose them.

    The work takes the members in a canonical order, so that it does not depend on the order of the
    input. The result has them in the order of `entries`.
    """
    given = [store.structure(entry) for entry in entries]
    order = sorted(range(len(given)), key=lambda place: _content_key(given[place]))
    members = [given[place] for place in order]
    aligner = PairAligner(store, [entries[place] for place in order], options, run, progress)
    alignments, similarities = _align_chosen_pairs(members, aligner)
    joins = average_linkage(similarities)
    column_of = _align_residues(members, alignments, joins, options, progress)
    aligned = AlignedMembers(members, column_of)
    rank = np.argsort(order)
    motions = [IDENTITY] * len(members)
    if options.limits is None and len(members) > 1:
        to_central = similarities[similarities.sum(axis=1).argmax()]
        motions = aligned.superpose(np.argsort(-to_central, kind="stable"))
    consensus = aligned.consensus(motions)
    return MultipleAlignment(
        structures=tuple(with_all_atoms(store, entry) for entry in entries),
        columns=_residues_by_column(members, order, column_of),
        transforms=_in_frame_of_first([motions[member] for member in rank]),
        tm_scores=consensus.tm_scores[rank],
        spread=consensus.spread,
        core=consensus.is_core,
        _joins=renumbered(joins, order),
        _has_moved_domains=_flag_moved_domains(members, alignments)[rank],
    )


def _flag_moved_domains(
    members: list[Structure], alignments: dict[MemberPair, PairAlignment]
) -> Flags:
    """Flag the members that are like the others domain by domain, but not all as rigid bodies.

    Half of such a member's residues fit well in at least half of its pairwise alignments.
    """
    balance, is_hinged = np.zeros(len(members)), np.zeros(len(members), bool)
    for both, pair in alignments.items():
        for member in both:
            is_alike = 2 * pair.n_fitted >= len(members[member])
            balance[member] += 1 if is_alike else -1
            is_hinged[member] |= is_alike and not pair.is_rigid
    return is_hinged & (balance >= 0)


def _content_key(structure: Structure) -> tuple[int, str, float, bytes, str]:
    """Return a key that sorts structures by length, sequence, variance, coordinates and name.

    What noise in the coordinates cannot change comes first.
    """
    coords = structure.coords
    variance = round(float(coords.var(axis=0).sum()), 6)
    return len(structure), structure.sequence, variance, coords.tobytes(), structure.name


def _align_residues(
    members: list[Structure],
    alignments: dict[MemberPair, PairAlignment],
    joins: list[Join],
    options: AlignOptions,
    progress: Progress,
) -> Integers:
    """Build the multiple alignment, and return the column of each residue, member after member.

    Two members get the pairs of a plain pairwise alignment, and more are aligned progressively.
    """
    if len(members) == 1:
        return np.arange(len(members[0]))
    if len(members) == 2:
        if not alignments[0, 1].is_rigid:
            progress.note(
                "the two structures' domains lie differently, and one rigid fit pairs only some; "
                "align --mode flexible pairs them all"
            )
        columns = align_structures(members[0], members[1], options).columns
        return np.nonzero(columns.T != GAP)[1].copy()
    library = build_library(np.cumsum([0, *map(len, members)]), alignments)
    column_of = align_progressively(library, joins, progress)
    may_move = options.limits is None
    refine_alignment(members, alignments, library, column_of, progress, may_move=may_move)
    return column_of


def _residues_by_column(
    members: list[Structure], order: list[int], column_of: Integers
) -> Integers:
    """Convert each residue's alignment column to a (members, columns) array of residue indices.

    A gap is -1. The rows are in the input's order: member k has row `order[k]`.
    """
    lengths = [len(member) for member in members]
    columns = np.full((len(members), column_of.max() + 1), GAP)
    columns[np.repeat(order, lengths), column_of] = np.concatenate(list(map(np.arange, lengths)))
    return columns


def _in_frame_of_first(motions: list[Transform]) -> tuple[Transform, ...]:
    """Express motions into a common frame as motions into the frame of the first member."""
    back = motions[0].inverse()
    return Transform(np.eye(3), np.zeros(3)), *(composed(motion, back) for motion in motions[1:])


def _align_chosen_pairs(
    members: list[Structure], aligner: PairAligner
) -> tuple[dict[MemberPair, PairAlignment], Float32Array]:
    """Choose and align pairs of members; return the alignments and all (N, N) similarities.

    The similarity of a pair that was not aligned is an estimate.
    """
    count = len(members)
    if count <= MAX_ALL_PAIRS_MEMBERS:
        alignments = aligner.align(combinations(range(count), 2))
        similarities = np.ones((count, count), np.float32)
    else:
        # Even steps through the canonical order, which goes by length and then by sequence.
        pivots = [(2 * step + 1) * count // (2 * _PIVOTS) for step in range(_PIVOTS)]
        alignments = aligner.align(_distinct_pairs(product(pivots, range(count))))
        similarities = _estimate_similarities(members, pivots, alignments)
        wanted = [*_nearest_pairs(similarities), *_pairs_across_joins(similarities)]
        alignments |= aligner.align(_distinct_pairs(wanted) - alignments.keys())
    for (mobile, target), pair in alignments.items():
        similarities[mobile, target] = similarities[target, mobile] = pair.similarity
    return alignments, similarities


def _distinct_pairs(pairs: Iterable[tuple[int, int]]) -> set[MemberPair]:
    """Return the distinct pairs of two different members, each with the lower index first."""
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1]}


def _nearest_pairs(similarities: Float32Array) -> Iterator[tuple[int, int]]:
    """Yield (member, neighbour) for the nine highest similarities of each row, its own included."""
    for member, row in enumerate(similarities):
        nearest = np.argsort(-row, kind="stable")[: _NEAREST + 1]  # The member is among them.
        yield from product([member], nearest.tolist())


def _pairs_across_joins(similarities: Float32Array) -> Iterator[tuple[int, int]]:
    """Build a tree from similarities, and yield a few pairs of members across each of its joins."""
    for sides in joined_leaves(average_linkage(similarities)):
        samples = (side[:: -(-len(side) // _SAMPLED_PER_BRANCH)].tolist() for side in sides)
        yield from product(*samples)


def _estimate_similarities(
    members: list[Structure], pivots: list[int], alignments: dict[MemberPair, PairAlignment]
) -> Float32Array:
    """Estimate the TM-score of every pair of members from their superpositions on the pivots.

    Each member is compared with all others on the pivot that is most like it.
    """
    count = len(members)
    lengths = np.array([len(member) for member in members])
    d0s = np.array([d0_of(member) for member in members])
    to_pivots = [
        [1.0 if k == p else alignments[min(k, p), max(k, p)].similarity for p in pivots]
        for k in range(count)
    ]
    closest = np.argmax(to_pivots, axis=1)
    similarities = np.zeros((count, count), np.float32)
    for place, pivot in enumerate(pivots):
        placed = np.array([_place_on_pivot(members, k, pivot, alignments) for k in range(count)])
        _compare_placed(placed, np.flatnonzero(closest == place), lengths, d0s, similarities)
    return similarities


def _place_on_pivot(
    members: list[Structure], member: int, pivot: int, alignments: dict[MemberPair, PairAlignment]
) -> Floats:
    """Superpose a member on a pivot, and return the position of each pivot residue's partner.

    A residue with no partner in the member gets NaN.
    """
    if member == pivot:
        return members[pivot].coords
    pair = alignments[min(member, pivot), max(member, pivot)]
    matches = pair.matches[pair.matches["probability"] > _MIN_PLACING_PROBABILITY]
    own, pivots, motion = matches["mobile"], matches["target"], pair.transform
    if pivot < member:
        own, pivots, motion = pivots, own, motion.inverse()
    placed = np.full((len(members[pivot]), 3), np.nan)
    placed[pivots] = motion.apply(members[member].coords[own])
    return placed


@kernel
def _compare_placed(
    placed: Floats, chosen: Integers, lengths: Integers, d0s: Floats, similarities: Float32Array
) -> None:
    """Estimate the `chosen` members' TM-scores with all members, as superposed on one of them.

    `placed` has each member's partner for each residue of that pivot, or NaN. Each value of
    `similarities` is raised in place to the estimate, if it was lower.
    """
    for first in chosen:
        for second in range(len(placed)):
            d0_squared, total = d0s[first] * d0s[second], 0.0
            for residue in range(placed.shape[1]):
                squared = squared_distance(placed[first, residue], placed[second, residue])
                total += d0_squared / (d0_squared + squared) if squared >= 0.0 else 0.0  # not NaN
            score = 0.5 * total * (1.0 / lengths[first] + 1.0 / lengths[second])
            best = max(score, similarities[first, second])
            similarities[first, second] = similarities[second, first] = best
