"""The search for the nearest representative of a binder's pose on a shared target.

Two entries are fitted on their targets by least squares, and their binders are compared where they
then lie. Binders may be different molecules, so the RMSD pairs each residue of the shorter with a
residue of the longer, in order, as closely as it can. Copies of one molecule, and designs on one
backbone, also have a pairing of their own; then the higher of the two RMSDs counts.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.options import AXES, AlignOptions
from lovoalign_dfo.clustering.criterion import (
    GROUP_SIZE,
    CandidateRange,
    Criterion,
    Match,
    pairs_of_copies,
)
from lovoalign_dfo.clustering.greedy import canonical_order
from lovoalign_dfo.clustering.targets import MIN_FITTED, ReferenceTarget
from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.common.parallel import Task, Workload, task_size
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.jit.decorators import allocating, kernel
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.metrics.superposition import fitted_rmsd, root_mean_square
from lovoalign_dfo.structure.selecting import selected_indices
from lovoalign_dfo.structure.selection_syntax import parse_selection
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure, chain_spans, mostly_nucleic
from lovoalign_dfo.structure.transform import Transform, least_squares_transform

_IN_PLACE = AlignOptions(bounds=dict.fromkeys(AXES, 0.0))
_MAX_BACKBONE_RMSD = 2.0  # Å after their own fit, for equally long binders to pair in order
_MIN_NEW_SHARE = 0.2  # of a target; copies may differ by less, in their missing residues
_MAX_ENTRIES_PER_TASK = 32
_ENTRIES_PER_PROCESS = 500  # with fewer, starting it costs more than it saves
_GIL_SHARE = 0.9  # of the work on an entry's target


class _Parts(NamedTuple):
    """Where an entry has its binder, and the (N, 2) pairs of its target with the reference's."""

    binder: Integers
    pairings: list[Integers]  # one for each symmetry, the best first


class _Candidates(NamedTuple):
    """A group of poses that others may join. Each is moved so that its target is centred.

    Each has a row, or several if its target can stand for different parts of the reference.

    Attributes:
        entries: Their indices in the store.
        owners: For each of R rows, the position of its pose in `entries`.
        binders: Each row's binder.
        targets: (R, 4, L): each row's target, as `_homogeneous` gives it.
    """

    entries: list[int]
    owners: Integers
    binders: list[Structure]
    targets: Float32Array


class PoseMethod:
    """The `Method` that compares entries by where their binders lie on a shared target.

    The reference is the commonest target, by sequence. An entry that lacks either part, or whose
    target is another molecule, is skipped.
    """

    group_size = GROUP_SIZE

    def __init__(self, store: Store, criterion: Criterion, run: Run) -> None:
        self._store = store
        self._criterion = criterion
        self._run = run
        order = canonical_order(store, store.lengths.astype(np.int64)).tolist()
        sequences = self._for_each("selections", partial(_target_sequence, criterion), order)
        self.lengths: Integers = np.zeros(len(store), np.int64)
        if not sequences:
            return
        counts = Counter(sequences.values())
        chosen = max(sequences, key=lambda k: (counts[sequences[k]], len(sequences[k])))
        structure = store.structure(chosen)
        reference = ReferenceTarget(structure.take(_split(criterion, structure)[0]))
        self._size = len(reference.coords)
        find_parts = partial(_find_parts, criterion, reference, structure.name)
        self._parts: dict[int, _Parts] = self._for_each("targets", find_parts, list(sequences))
        self.lengths[list(self._parts)] = [len(parts.binder) for parts in self._parts.values()]

    def load(self, entries: list[int]) -> _Candidates:
        """Decode some entries as candidates."""
        poses = [_Pose(self._store.structure(k), self._parts[k], self._size) for k in entries]
        rows = [(k, each) for k, pose in enumerate(poses) for each in pose.distinct_targets()]
        owners, targets = map(np.array, zip(*rows, strict=True))
        return _Candidates(entries, owners, [poses[k].binder for k in owners], targets)

    def join(self, first: _Candidates, second: _Candidates) -> _Candidates:
        """Concatenate two groups of candidates."""
        return _Candidates(
            first.entries + second.entries,
            np.concatenate([first.owners, second.owners + len(first.entries)]),
            first.binders + second.binders,
            np.concatenate([first.targets, second.targets]),
        )

    def task(self, ranges: list[CandidateRange], candidates: _Candidates) -> Task:
        """Return a task that finds in each range the candidate of lowest RMSD."""
        entries = StoreSlice(self._store, [each.entry for each in ranges])
        parts = [self._parts[each.entry] for each in ranges]
        return partial(_nearest_candidates, self._criterion, entries, parts, ranges, candidates)

    def _for_each(
        self, unit: str, function: Callable[[Structure], Any], entries: list[int]
    ) -> dict[int, Any]:
        """Apply a function to entries in parallel, and return the results of those not skipped."""
        progress, size = self._run.progress, task_size(len(entries), _MAX_ENTRIES_PER_TASK)
        groups = (entries[first : first + size] for first in range(0, len(entries), size))
        items = (_Entries(some, StoreSlice(self._store, some)) for some in groups)
        workload = Workload("preparing", len(entries) // _ENTRIES_PER_PROCESS, _GIL_SHARE)
        progress.begin(unit, len(entries))
        found = {}
        for item, results in self._run.executor.map(partial(_try_each, function), items, workload):
            if isinstance(results, LovoAlignError):
                raise results
            for entry, result in zip(item.indices, results, strict=True):
                if isinstance(result, LovoAlignError):
                    progress.skip(result)
                else:
                    found[entry] = result
            progress.advance(len(results))
        return found


class _Entries(NamedTuple):
    """Some entries of a store, which one task prepares."""

    indices: list[int]
    structures: StoreSlice

    @property
    def label(self) -> str:
        """The first entry, for error messages."""
        return f"{self.structures[0].name}, or an entry after it"


def _try_each(function: Callable[[Structure], Any], entries: _Entries) -> list[Any]:
    """Apply a function to each structure, and list its results or the errors that it raises."""
    results = []
    for structure in entries.structures:
        try:
            with errors_naming(structure.name):
                results.append(function(structure))
        except LovoAlignError as error:
            results.append(error)
    return results


def _split(criterion: Criterion, structure: Structure) -> tuple[Integers, Integers]:
    """Return the indices of an entry's target and of its binder. One not selected is the rest."""
    if len(set(structure.atom_names)) > 1:
        raise FormatError("has several atoms for each residue, but poses are compared by one")
    target, binder = (
        selected_indices(structure, parse_selection(selection)) if selection else []
        for selection in (criterion.fit, criterion.measure)
    )
    rest = np.setdiff1d(np.arange(len(structure)), target + binder)
    parts = np.array(target or rest), np.array(binder or rest)
    if not len(parts[1]):
        raise FormatError(f"has nothing to measure besides {criterion.fit}")
    if len(parts[0]) < MIN_FITTED:
        raise FormatError(f"has under {MIN_FITTED} residues to fit on; select more with --fit")
    if max(map(len, parts)) > MAX_LENGTH:
        raise FormatError(f"over the limit of {MAX_LENGTH:,} residues; select a part")
    return parts


def _target_sequence(criterion: Criterion, structure: Structure) -> str:
    return "".join(structure.sequence[k] for k in _split(criterion, structure)[0].tolist())


def _find_parts(
    criterion: Criterion, reference: ReferenceTarget, reference_name: str, structure: Structure
) -> _Parts:
    """Select an entry's binder, and pair its target with the reference; raise if they differ."""
    target, binder = _split(criterion, structure)
    if not (pairings := reference.pairings(structure.take(target))):
        raise FormatError(
            f"the part to fit on differs in sequence from that of {reference_name}; check its "
            "chain ids, or cluster each target's files apart"
        )
    in_entry = (np.column_stack([target[pairs[:, 0]], pairs[:, 1]]) for pairs in pairings)
    return _Parts(binder, [pairs.astype(np.int32) for pairs in in_entry])


def superposed_pose(
    criterion: Criterion, entry: Structure, other: Structure
) -> tuple[Transform, Integers] | None:
    """Fit an entry's target on another's, under the symmetry that brings their binders closest.

    Return the motion and the pairs of both targets and binders, or None if the targets do not pair.
    """
    (target, binder), (other_target, other_binder) = (_split(criterion, k) for k in (entry, other))
    pairings = ReferenceTarget(other.take(other_target)).pairings(entry.take(target))
    if not pairings:
        return None
    pairings = [
        np.column_stack([target[i], other_target[j]]) for i, j in map(np.transpose, pairings)
    ]
    fits = [least_squares_transform(entry.coords[k[:, 0]], other.coords[k[:, 1]]) for k in pairings]
    own, fixed = entry.take(binder), other.take(other_binder)
    moved = np.array([fit.apply(own.coords) for fit in fits])
    _reorder_copies(moved, own, [fixed] * len(fits))
    starts = len(fixed) * np.arange(len(fits) + 1)
    best = _closest_rmsds(moved, np.tile(fixed.coords, (len(fits), 1)), starts, math.inf).argmin()
    if (pairs := pairs_of_copies(own, fixed)) is None:
        placed = replace(own, coords=fits[best].apply(own.coords))
        pairs = align_structures(placed, fixed, _IN_PLACE).pairs
    binders = np.column_stack([binder[pairs[:, 0]], other_binder[pairs[:, 1]]])
    return fits[best], np.vstack([pairings[best], binders])


class _Pose:
    """An entry's binder, and its target under each symmetry, moved to centre the target."""

    def __init__(self, structure: Structure, parts: _Parts, size: int) -> None:
        coords = structure.coords - structure.coords[parts.pairings[0][:, 0]].mean(axis=0)
        self.binder = replace(structure, coords=coords).take(parts.binder)
        self.targets = [_homogeneous(coords, pairs, size) for pairs in parts.pairings]

    def distinct_targets(self) -> Iterator[Float32Array]:
        """Yield the target under each pairing that reaches a further part of the reference.

        A whole oligomer needs one, since the other pose is tried under each symmetry.
        """
        is_covered = np.zeros(self.targets[0].shape[1], bool)
        for target in self.targets:
            is_paired = target[3] > 0
            if is_covered[is_paired].mean() < 1 - _MIN_NEW_SHARE:
                is_covered |= is_paired
                yield target


def _homogeneous(coords: Floats, pairs: Integers, size: int) -> Float32Array:
    """Return a column (x, y, z, 1) for each residue of the reference, or zeros if it is unpaired.

    The product of two such arrays has all the sums that a fit of their shared residues needs.
    """
    columns = np.zeros((4, size), np.float32)
    columns[:3, pairs[:, 1]], columns[3, pairs[:, 1]] = coords[pairs[:, 0]].T, 1.0
    return columns


def _nearest_candidates(
    criterion: Criterion,
    entries: StoreSlice,
    parts: list[_Parts],
    ranges: list[CandidateRange],
    candidates: _Candidates,
) -> list[Match]:
    """Find for each pose the candidate of lowest RMSD that it may join, if there is one."""
    points = np.concatenate([binder.coords for binder in candidates.binders])
    starts = np.cumsum([0, *map(len, candidates.binders)])
    matches = []
    for entry, own_parts, span in zip(entries, parts, ranges, strict=True):
        pose = _Pose(entry, own_parts, candidates.targets.shape[2])
        limit, best = min(criterion.max_rmsd or math.inf, -span.to_beat), None
        rows = slice(*candidates.owners.searchsorted([span.start, span.stop]).tolist())
        near = _near_candidates(pose, candidates, points, starts, rows, limit)
        for closest, row, coords in sorted(near, key=lambda each: each[0]):
            if closest > limit or (best and span.stops_at_first):
                break
            binder, other = replace(pose.binder, coords=coords), candidates.binders[row]
            rmsd = max(closest, _paired_rmsd(binder, other))
            if rmsd <= limit and mostly_nucleic(binder) == mostly_nucleic(other):
                limit, best = rmsd, (candidates.owners[row], binder, other)
        if best:
            tm_score = criterion.tm_score_of(align_structures(*best[1:], _IN_PLACE))
            matches.append(Match(span.entry, candidates.entries[best[0]], tm_score, limit))
    return matches


def _near_candidates(
    pose: _Pose,
    candidates: _Candidates,
    points: Floats,
    starts: Integers,
    rows: slice,
    limit: float,
) -> Iterator[tuple[float, int, Floats]]:
    """Fit a pose on some candidates' rows under each symmetry; yield those within an RMSD limit.

    Each comes as (the RMSD of the closest pairing, its row, the moved binder). The rows' binders
    are the `points` between successive `starts`.
    """
    for target in pose.targets:
        moved, is_fitted = _fit_on_each(target, candidates.targets[rows], pose.binder.coords)
        _reorder_copies(moved, pose.binder, candidates.binders[rows])
        rmsds = _closest_rmsds(moved, points, starts[rows.start : rows.stop + 1], float(limit))
        for k in np.flatnonzero(is_fitted & (rmsds <= limit)).tolist():
            yield float(rmsds[k]), rows.start + k, moved[k]


def _fit_on_each(
    target: Float32Array, others: Float32Array, coords: Floats
) -> tuple[Floats, Flags]:
    """Fit a target on each of R others, by Kabsch's method, and move some positions with it.

    Return the (R, N, 3) positions, and whether each fit had half of the smaller target to go by.
    """
    sums = (others @ target.T).astype(np.float64)
    counts = sums[:, 3:, 3:]
    own_centres, other_sums = sums[:, 3:, :3] / np.maximum(counts, 1), sums[:, :3, 3:]
    left, _, right = np.linalg.svd(sums[:, :3, :3] - other_sums * own_centres)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[:, None]
    moved = (coords - own_centres) @ (left @ right).swapaxes(1, 2)
    moved += other_sums.swapaxes(1, 2) / np.maximum(counts, 1)
    smaller = np.minimum(others[:, 3].sum(axis=1), target[3].sum())
    return moved, counts.ravel() >= np.maximum(smaller / 2, MIN_FITTED)


def _reorder_copies(moved: Floats, binder: Structure, others: list[Structure]) -> None:
    """Exchange the identical chains in each placing of a binder, to suit another binder's order.

    Each chain goes to the place of the other binder's chain whose centre is nearest, one to one.
    """
    spans = chain_spans(binder)
    sequences = np.array([binder.sequence[span] for span in spans])
    if len(set(sequences)) == len(spans):
        return
    from scipy.optimize import linear_sum_assignment

    for coords, other in zip(moved, others, strict=True):
        places = np.array([other.coords[span].mean(axis=0) for span in chain_spans(other)])
        if len(places) == len(spans):
            centres = np.array([coords[span].mean(axis=0) for span in spans])
            costs = np.square(places[:, None] - centres).sum(axis=2)
            costs[sequences[:, None] != sequences] = np.inf
            coords[:] = np.concatenate([coords[spans[k]] for k in linear_sum_assignment(costs)[1]])


def _paired_rmsd(first: Structure, second: Structure) -> float:
    """Return the RMSD in place of two binders that are one molecule or one backbone; else 0."""
    if (pairs := pairs_of_copies(first, second)) is not None:
        offsets = first.coords[pairs[:, 0]] - second.coords[pairs[:, 1]]
    elif len(first) == len(second) and (
        fitted_rmsd(first.coords, second.coords) <= _MAX_BACKBONE_RMSD
    ):
        offsets = first.coords - second.coords
    else:
        return 0.0
    return root_mean_square(np.linalg.norm(offsets, axis=1))


@kernel
def _closest_rmsds(moved: Floats, points: Floats, starts: Integers, limit: float) -> Floats:
    """Return the RMSD of the closest pairing in order of each moved binder with its candidate.

    Every residue of the shorter is paired. Of equally long ones, each takes that role in turn, and
    the higher RMSD counts. An RMSD over `limit` may come back as infinity.
    """
    rmsds = np.empty(len(moved), np.float64)
    for k in range(len(moved)):
        own, other = moved[k], points[starts[k] : starts[k + 1]]
        rmsds[k] = _closest_rmsd(own, other, limit) if len(own) <= len(other) else 0.0
        if len(other) <= len(own) and rmsds[k] <= limit:
            rmsds[k] = max(rmsds[k], _closest_rmsd(other, own, limit))
    return rmsds


@allocating
def _closest_rmsd(first: Floats, second: Floats, limit: float) -> float:
    """Give each point of a chain a partner in another, in order, and return the lowest RMSD.

    Successive points may share a partner: T[i, j] = min(T[i, j − 1], T[i − 1, j] + d(i, j)²).
    Return infinity as soon as the RMSD is sure to exceed `limit`.
    """
    totals = np.empty(len(second), np.float64)
    lowest = 0.0
    for i in range(len(first)):
        lowest = np.inf
        for j in range(len(second)):
            total = totals[j] if i else 0.0
            for axis in range(3):
                total += (first[i, axis] - second[j, axis]) ** 2
            lowest = totals[j] = min(lowest, total)
        if lowest > len(first) * limit * limit:
            return np.inf
    return math.sqrt(lowest / len(first))
