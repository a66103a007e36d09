"""Progressive alignment with consistency scores, and iterative refinement of the result.

A profile is a group of members that are aligned with each other. Profiles are merged up the guide
tree, and two columns score by the match probabilities of their residues, both direct and by way of
every third member.

The alignment is kept as `column_of`: the column of each residue of each member in turn. In a merge,
`side_of` says for each member whether it is in profile 0, in profile 1 or in neither.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE, as_pose, inverse_pose, move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.superposition import pairing_cutoff
from lovoalign_dfo.multiple.consensus import tm_pose
from lovoalign_dfo.multiple.match_probabilities import MATCH
from lovoalign_dfo.multiple.pair_alignments import MemberPair, PairAlignment
from lovoalign_dfo.multiple.tree import Join, joined_leaves
from lovoalign_dfo.structure.structure import Structure

NO_SIDE = -1  # for a member that is in neither of the two profiles being merged
_MAX_CELLS = 400_000_000  # pairs of columns in one merge, at five bytes each
_MAX_NEIGHBOURS = 40  # of one member, that count on each side; only a pivot has many more
_MAX_COLUMNS_PER_RESIDUE = 16  # on each side, that one residue's matches can support
# Unrelated members align somehow too, so a pair's weight is min(relatedness / this, 1) ^ the power.
_FULL_WEIGHT_RELATEDNESS = 0.8
_WEIGHT_POWER = 3

# The steps of a path through the columns of two profiles
_BOTH = 0
_FIRST = 1
_SECOND = 2

# The refinement was set by hand on the families of docs/benchmarks.md. The weight of a pair's TM
# terms grows evenly between the two limits.
_CLOSE = 1.0  # the relatedness from which the TM terms weigh nothing
_REMOTE = 0.7  # the relatedness up to which they have their full weight
_FULL_TM_WEIGHT = 0.75  # where a match on which all members agree weighs 1
_MIN_SHARED_COLUMNS = 4
_WINDOW = 4  # residues, to either side of a residue's present column


class Library(NamedTuple):
    """All pairwise alignments of a family in flat arrays, as a graph whose nodes are the members.

    Member m has the residues from starts[m] on, and the edges from edge_starts[m] on.
    """

    starts: Integers
    edge_starts: Integers
    neighbours: Integers  # for each edge; a member's most similar come first
    pairs: Integers  # for each edge, the index of its pairwise alignment
    weights: Float32Array  # for each pairwise alignment, the factor on its probabilities
    match_starts: Integers  # for each pairwise alignment
    matches: np.ndarray

    def neighbours_of(self, member: int) -> Integers:
        """Return the members with which a member has been aligned, the most similar first."""
        return self.neighbours[self.edge_starts[member] : self.edge_starts[member + 1]]


def build_library(starts: Integers, alignments: dict[MemberPair, PairAlignment]) -> Library:
    """Pack a family's pairwise alignments into flat arrays, as a graph over its members.

    `starts` has the index of each member's first residue, and then the number of residues in all.
    """
    ends = np.array(list(alignments))
    members, neighbours = ends.ravel(), ends[:, ::-1].ravel()
    similarities = np.repeat([pair.similarity for pair in alignments.values()], 2)
    relatedness = np.array([pair.relatedness for pair in alignments.values()], np.float32)
    order = np.lexsort((neighbours, -similarities, members))
    matches = [pair.matches for pair in alignments.values()]
    return Library(
        starts=starts,
        edge_starts=np.searchsorted(members[order], np.arange(len(starts))),
        neighbours=neighbours[order],
        pairs=order // 2,
        weights=np.minimum(relatedness / _FULL_WEIGHT_RELATEDNESS, 1.0) ** _WEIGHT_POWER,
        match_starts=np.cumsum([0, *map(len, matches)]),
        # NumPy would work out a common type of fields anew for each array.
        matches=np.frombuffer(b"".join(each.tobytes() for each in matches), MATCH),
    )


def align_progressively(library: Library, joins: Sequence[Join], progress: Progress) -> Integers:
    """Merge profiles up the guide tree, and return the alignment column of every residue."""
    lengths = np.diff(library.starts)
    column_of = np.concatenate([np.arange(length) for length in lengths])
    widths = lengths.tolist()  # of each node's profile
    progress.begin("merges", len(joins))
    for (left, right, _), sides in zip(joins, joined_leaves(joins), strict=True):
        side_of = np.full(len(lengths), NO_SIDE)
        side_of[sides[0]], side_of[sides[1]] = 0, 1
        scores = profile_scores(library, column_of, side_of, (widths[left], widths[right]))
        widths.append(_merge_profiles(scores, library.starts, side_of, column_of))
        progress.advance(1)
    return column_of


def profile_scores(
    library: Library, column_of: Integers, side_of: Integers, widths: tuple[int, int]
) -> Float32Array:
    """Return the consistency score of each column of profile 0 with each column of profile 1.

    `widths` are the profiles' numbers of columns.
    """
    if widths[0] * widths[1] > _MAX_CELLS:
        raise LovoAlignError(
            f"the structures are too unlike for one alignment, which would have over "
            f"{max(widths):,} columns; align one family at a time"
        )
    smaller = min((np.flatnonzero(side_of == side) for side in range(2)), key=len)
    neighbours = map(library.neighbours_of, smaller.tolist())
    intermediates = np.unique(np.concatenate([smaller, *neighbours]))
    scores = np.zeros(widths, np.float32)
    _add_consistency_scores(library, column_of, side_of, intermediates, scores)
    return scores


class _Support(NamedTuple):
    """The weighted columns that one member's residues match, by profile, residue and slot."""

    columns: Integers
    weights: Float32Array
    counts: Integers  # of the slots in use


@kernel
def _add_consistency_scores(
    library: Library,
    column_of: Integers,
    side_of: Integers,
    intermediates: Integers,
    scores: Float32Array,
) -> None:
    """Add to scores[a, b] the support for pairing columns a and b of profiles 0 and 1.

    Residues x and y get Σ P(x, z) P(z, y), over the residues z of the intermediate members. A
    residue matches itself with probability 1, so with z = x or z = y the sum includes the direct
    match.
    """
    longest = 0
    for via in intermediates:
        longest = max(longest, library.starts[via + 1] - library.starts[via])
    shape = 2, longest, _MAX_COLUMNS_PER_RESIDUE
    counts = np.zeros((2, longest), np.int32)
    support = _Support(np.empty(shape, np.int32), np.empty(shape, np.float32), counts)
    for via in intermediates:
        _collect_support(library, column_of, side_of, via, 0, support)
        _collect_support(library, column_of, side_of, via, 1, support)
        for z in range(library.starts[via + 1] - library.starts[via]):
            for a in range(counts[0, z]):
                for b in range(counts[1, z]):
                    weight = support.weights[0, z, a] * support.weights[1, z, b]
                    scores[support.columns[0, z, a], support.columns[1, z, b]] += weight
            counts[0, z] = counts[1, z] = 0


@inner
def _collect_support(
    library: Library, column_of: Integers, side_of: Integers, via: int, side: int, support: _Support
) -> None:
    """Add to `support` how strongly each residue of member `via` matches each profile column.

    The profile is that of `side`. The strength is the sum of the weighted match probabilities with
    the column's residues, over at most 40 members, the most similar to `via`.
    """
    start = library.starts[via]
    if side_of[via] == side:
        for z in range(library.starts[via + 1] - start):
            _add_support(support, side, z, column_of[start + z], np.float32(1.0))
    used = 0
    for edge in range(library.edge_starts[via], library.edge_starts[via + 1]):
        neighbour, pair = library.neighbours[edge], library.pairs[edge]
        if side_of[neighbour] != side:
            continue
        start = library.starts[neighbour]
        for k in range(library.match_starts[pair], library.match_starts[pair + 1]):
            match = library.matches[k]
            z, x = (match.mobile, match.target) if via < neighbour else (match.target, match.mobile)
            weight = library.weights[pair] * match.probability
            _add_support(support, side, z, column_of[start + x], weight)
        used += 1
        if used == _MAX_NEIGHBOURS:
            return


@inlined
def _add_support(support: _Support, side: int, z: int, column: int, weight: np.float32) -> None:
    """Add a weight to the support that residue `z` gives to a column of profile `side`.

    A residue has 16 slots for columns. When they are full, a further column replaces the one in the
    last slot if it weighs more.
    """
    used = support.counts[side, z]
    for slot in range(used):
        if support.columns[side, z, slot] == column:
            support.weights[side, z, slot] += weight
            return
    if used < _MAX_COLUMNS_PER_RESIDUE:
        support.counts[side, z] += 1
    elif weight > support.weights[side, z, used - 1]:
        used -= 1
    else:
        return
    support.columns[side, z, used], support.weights[side, z, used] = column, weight


def _merge_profiles(
    scores: Float32Array, starts: Integers, side_of: Integers, column_of: Integers
) -> int:
    """Merge two profiles by their column scores, and return the merged number of columns.

    Their residues' columns are renumbered in `column_of`.
    """
    steps = best_path(scores)
    for side, other_alone in enumerate((_SECOND, _FIRST)):
        _renumber_columns(starts, side_of, side, np.flatnonzero(steps != other_alone), column_of)
    return len(steps)


@kernel
def _renumber_columns(
    starts: Integers, side_of: Integers, side: int, new_columns: Integers, column_of: Integers
) -> None:
    """Replace column c by new_columns[c] for every residue of the members of one profile."""
    for member in range(len(side_of)):
        if side_of[member] == side:
            for residue in range(starts[member], starts[member + 1]):
                column_of[residue] = new_columns[column_of[residue]]


@kernel
def best_path(scores: Float32Array) -> Integers:
    """Align the columns of two profiles for the highest sum of scores, with no gap cost.

    Return the path's steps, each of which takes a column from both profiles, from the first or from
    the second. Columns with no score between them are never paired.
    """
    rows, columns = scores.shape
    choices = np.empty((rows, columns), np.uint8)
    totals = np.zeros(columns + 1)
    for i in range(rows):
        diagonal = left = 0.0
        for j in range(columns):
            above, paired = totals[j + 1], diagonal + scores[i, j]
            unpaired = max(above, left)
            choices[i, j] = _BOTH if paired > unpaired else _FIRST if above > left else _SECOND
            diagonal, left = above, max(paired, unpaired)
            totals[j + 1] = left
    steps = np.empty(rows + columns, np.uint8)
    first = len(steps)
    while rows or columns:
        first -= 1
        step = choices[rows - 1, columns - 1] if rows and columns else _FIRST if rows else _SECOND
        steps[first] = step
        rows, columns = rows - (step != _SECOND), columns - (step != _FIRST)
    return steps[first:]


class _Refits(NamedTuple):
    """For each pairwise alignment: a new pose, and the weight, d0 and cutoff of its TM terms."""

    poses: Floats
    weights: Floats
    d0s: Floats
    cutoffs: Floats


def refine_alignment(
    members: list[Structure],
    alignments: dict[MemberPair, PairAlignment],
    library: Library,
    column_of: Integers,
    progress: Progress,
    *,
    may_move: bool,
) -> None:
    """Realign each remotely related member with the rest, changing `column_of` in place.

    Remote members each found their own pose on each other, and those poses need not agree. So each
    remote pair is fitted again on the columns that its members share, and its TM terms at that pose
    are added to the consistency scores. Close pairs add none, since their match probabilities are
    the better guide.
    """
    refits = _refit_pairs(members, alignments, np.split(column_of, library.starts[1:-1]), may_move)
    coords = np.concatenate([member.coords for member in members])
    remote = np.unique(np.array(list(alignments))[refits.weights > 0.0]).tolist()
    progress.begin("members", len(remote))
    for member in remote:
        own = slice(*library.starts[member : member + 2])
        side_of = np.ones(len(members), np.int64)
        side_of[member] = 0
        sizes = np.bincount(column_of)
        sizes[column_of[own]] -= 1
        new_columns = np.cumsum(sizes > 0) - 1
        _renumber_columns(library.starts, side_of, 1, new_columns, column_of)
        places = new_columns[column_of[own]]
        column_of[own] = np.arange(len(places))
        scores = profile_scores(library, column_of, side_of, (len(places), new_columns[-1] + 1))
        # The member and each of its neighbours have counted every match once, as intermediates.
        scores /= len(library.neighbours_of(member)) + 1
        _add_tm_terms(library, refits, coords, column_of, member, places, scores)
        _merge_profiles(scores, library.starts, side_of, column_of)
        progress.advance(1)


def _refit_pairs(
    members: list[Structure],
    alignments: dict[MemberPair, PairAlignment],
    columns: list[Integers],
    may_move: bool,
) -> _Refits:
    """Superpose each remote, rigid pair of members again, on the columns that the two share.

    Every other pair gets a weight of 0. Unless `may_move` is set, the poses stay as they were.
    """
    refits = _Refits(np.zeros((len(alignments), POSE_SIZE)), *np.zeros((3, len(alignments))))
    for index, ((mobile, target), pair) in enumerate(alignments.items()):
        remoteness = (_CLOSE - pair.relatedness) / (_CLOSE - _REMOTE)
        if remoteness <= 0.0 or not pair.is_rigid:
            continue
        partners = np.searchsorted(columns[target][:-1], columns[mobile])
        is_shared = columns[target][partners] == columns[mobile]
        if np.count_nonzero(is_shared) < _MIN_SHARED_COLUMNS:
            continue
        shorter = members[mobile]
        refits.weights[index] = _FULL_TM_WEIGHT * min(remoteness, 1.0)
        refits.d0s[index], refits.cutoffs[index] = d0_of(shorter), pairing_cutoff(len(shorter))
        points = shorter.coords[is_shared], members[target].coords[partners[is_shared]]
        pose = tm_pose(*points, refits.d0s[index]) if may_move else as_pose(pair.transform)
        refits.poses[index] = pose
    return refits


@kernel
def _add_tm_terms(
    library: Library,
    refits: _Refits,
    coords: Floats,
    column_of: Integers,
    member: int,
    places: Integers,
    scores: Float32Array,
) -> None:
    """Add to a member's residue-by-column scores its weighted TM-score terms with other members.

    The term is 1 / (1 + (d / d0)²) at the pair's pose in `refits`. `places` has, for each residue
    of the member, the column of the other members at or before it. Only residues near that column
    are scored.
    """
    for edge in range(library.edge_starts[member], library.edge_starts[member + 1]):
        neighbour, pair = library.neighbours[edge], library.pairs[edge]
        if refits.weights[pair] == 0.0:
            continue
        pose = refits.poses[pair] if member < neighbour else inverse_pose(refits.poses[pair])
        d0_squared = refits.d0s[pair] ** 2
        first, stop = library.starts[neighbour], library.starts[neighbour + 1]
        middle = first
        for i in range(len(places)):
            while middle < stop - 1 and column_of[middle] < places[i]:
                middle += 1
            point = coords[library.starts[member] + i]
            moved = move(pose, point[0], point[1], point[2])
            for j in range(max(middle - _WINDOW, first), min(middle + _WINDOW + 1, stop)):
                squared = squared_distance(moved, coords[j])
                if squared <= refits.cutoffs[pair] ** 2:
                    term = d0_squared / (d0_squared + squared)
                    scores[i, column_of[j]] += refits.weights[pair] * term
