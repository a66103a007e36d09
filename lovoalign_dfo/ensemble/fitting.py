"""Superposing each frame of an ensemble on the fraction of its atoms that moves least.

The fit minimises the sum of a frame's smallest squared distances from the reference (least trimmed
squares), which is a LOVO problem. The atoms in that sum are the frame's core.
"""

import warnings
from array import array

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import as_transform, centred, uncentred_pose
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, new_counts
from lovoalign_dfo.engine.objective import SQUARED, Objective, Score
from lovoalign_dfo.engine.oracles.fixed import CoreWorkspace, best_trimmed_starts, refine_trimmed
from lovoalign_dfo.ensemble.result import EnsembleFit
from lovoalign_dfo.io.frames import Frame
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_SCANNED_FRACTIONS = tuple(step / 20 for step in range(1, 21))
_MIN_CORE_SIZE = 3  # atoms
_MAX_SAMPLED_FRAMES = 50
_MAX_SAMPLED_ATOMS = 50_000  # of those frames together
# Neighbours in the chain that are bonded in one frame and split in another straddle a periodic box.
_MAX_BONDED_DISTANCE = 8.0  # Å
_MIN_SPLIT_DISTANCE = 20.0  # Å
# The search is set by hand; docs/benchmarks.md compares it with the best of 100 random starts.
_SQUARED_DISTANCE = Score(SQUARED, scale=2.0, peak=0.0)  # the scale sets only the first radii
_SHORT_RUN = Stage(max_steps=3, tolerance=1e-4, keep=4, min_rmsd=0.02)
_LONG_RUN = Stage(max_steps=100, tolerance=1e-6)


class FrameProblem:
    """A trimmed least-squares fit of (N, 3) points on others, prepared for any size of core."""

    def __init__(self, frame: Floats, reference: Floats) -> None:
        self._centres = np.empty((2, 3))
        # Copies, since the kernel would be compiled again for a database's read-only arrays.
        frame, reference = frame.copy(), reference.copy()
        mobile, target = centred(frame, self._centres[0]), centred(reference, self._centres[1])
        self._objective = Objective(mobile, target, _SQUARED_DISTANCE)
        self._poses = window_poses(mobile, target, per_length=12)

    def solve(self, core_size: int, short_runs: int = 16) -> Transform:
        """Search for the motion that superposes the points by least trimmed squares.

        It minimises the sum of the `core_size` smallest squared distances.
        """
        objective, counts = self._objective, new_counts()
        work = CoreWorkspace(core_size, *np.empty((2, len(objective.mobile))))
        starts = best_trimmed_starts(objective, work, self._poses, keep=short_runs, min_rmsd=0.1)
        # The fit of all atoms always gets a run, so the result is never worse than that fit.
        poses = np.vstack([self._poses[:1], starts])
        for stage in _SHORT_RUN, _LONG_RUN:
            poses = refine_trimmed(objective, work, poses, NO_BOX, stage, counts)
        return as_transform(uncentred_pose(poses[0], self._centres))


class EnsembleFitter:
    """A fitter of frames on a reference, one at a time, that keeps running statistics.

    It holds sixteen numbers for each frame and sums for each atom, but the coordinates of only a
    few frames.
    """

    def __init__(self, reference: Structure, fraction: float, scan: bool) -> None:
        self._reference, self._fraction = reference, fraction
        self._core_size = _core_size(fraction, len(reference))
        self._rows = array("d")  # for each frame: its number, three RMSDs and its motion
        self._mean = np.zeros_like(reference.coords)
        self._squared_deviations = np.zeros(len(reference))
        self._core_counts = np.zeros(len(reference))
        self._count = self._moved_count = 0
        self._scan_sums = np.zeros((len(_SCANNED_FRACTIONS), 3)) if scan else None
        self._spacings = _spacings(reference)
        self._has_warned = False
        self._sample: dict[int, Floats] = {}
        self._sample_step = 1

    def fit(self, frame: Frame) -> Transform:
        """Superpose a frame on the reference, add it to the statistics, and return its motion."""
        self._warn_if_split(frame)
        coords, reference = frame.structure.coords, self._reference.coords
        problem = FrameProblem(coords, reference)
        if self._scan_sums is not None:
            for sums, fraction in zip(self._scan_sums, _SCANNED_FRACTIONS, strict=True):
                size = _core_size(fraction, len(coords))
                offsets = problem.solve(size).apply(coords) - reference
                sums += _core_rest_all_rmsds(np.square(offsets).sum(axis=1), size)
        transform = problem.solve(self._core_size)
        self._record(frame.number, coords, transform)
        return transform

    def result(self) -> EnsembleFit:
        """Assemble the motions, RMSDs and fluctuations of all the frames fitted so far."""
        rows = np.array(self._rows).reshape(self._count, -1)
        moved, in_core, scan = self._moved_count, self._core_counts, None
        if self._scan_sums is not None:
            scan = np.column_stack([_SCANNED_FRACTIONS, self._scan_sums / self._count])
        return EnsembleFit(
            reference=self._reference,
            fraction=self._fraction,
            n_core=self._core_size,
            frames=rows[:, 0].astype(np.int64),
            rmsd_core=rows[:, 1].copy(),
            rmsd_rest=rows[:, 2].copy(),
            rmsd_all=rows[:, 3].copy(),
            rmsf=np.sqrt(np.maximum(self._squared_deviations, 0.0) / self._count),
            core_frequency=in_core / moved if moved else np.ones(len(in_core)),
            _motions=rows[:, 4:].reshape(-1, 4, 3),
            scan=scan,
            _sample=self._sample,
        )

    def _record(self, number: int, coords: Floats, transform: Transform) -> None:
        """Store a fitted frame's RMSDs and motion, and update each atom's running sums."""
        fitted = transform.apply(coords)
        squared = np.square(fitted - self._reference.coords).sum(axis=1)
        self._rows.extend((number, *_core_rest_all_rmsds(squared, self._core_size)))
        self._rows.extend((*transform.rotation.flat, *transform.translation))
        self._keep_if_sampled(fitted)
        # Welford's update, which stays exact far from the origin.
        self._count += 1
        step = fitted - self._mean
        self._mean += step / self._count
        self._squared_deviations += (step * (fitted - self._mean)).sum(axis=1)
        # In the reference's own frame nothing moves, so its core would be an arbitrary choice.
        if not np.array_equal(coords, self._reference.coords):
            self._moved_count += 1
            self._core_counts[np.argpartition(squared, self._core_size - 1)[: self._core_size]] += 1

    def _keep_if_sampled(self, fitted: Floats) -> None:
        """Keep the positions of every nth frame, and double n whenever too many are kept."""
        if self._count % self._sample_step:
            return
        self._sample[self._count] = fitted
        if len(self._sample) > min(_MAX_SAMPLED_FRAMES, max(_MAX_SAMPLED_ATOMS // len(fitted), 2)):
            self._sample = dict(list(self._sample.items())[::2])
            self._sample_step *= 2

    def _warn_if_split(self, frame: Frame) -> None:
        """Warn, once, if a trajectory's frame or the reference is split across the periodic box."""
        if frame.record is None or self._has_warned:
            return
        shorter, longer = np.sort([self._spacings, _spacings(frame.structure)], axis=0)
        if ((shorter < _MAX_BONDED_DISTANCE) & (longer > _MIN_SPLIT_DISTANCE)).any():
            self._has_warned = True
            warnings.warn(
                f"frame {frame.number} or the reference is split across the periodic box; make "
                "the molecule whole first, or its RMSD and RMSF mean little",
                stacklevel=2,
            )


def _core_size(fraction: float, count: int) -> int:
    """Return `fraction` of `count` atoms, rounded, but at least three if there are that many."""
    return max(round(fraction * count), min(_MIN_CORE_SIZE, count))


def _spacings(structure: Structure) -> Floats:
    """Return the distance in Å from each selected atom of a structure to the next."""
    return np.linalg.norm(np.diff(structure.coords, axis=0), axis=1)


def _core_rest_all_rmsds(squared: Floats, size: int) -> tuple[float, float, float]:
    """Compute the RMSDs of the `size` closest atoms, the rest and all, from squared distances."""
    ordered = np.partition(squared, size - 1)
    core, rest = float(ordered[:size].sum()), float(ordered[size:].sum())
    count = len(squared)
    rest_size = max(count - size, 1)
    return (core / size) ** 0.5, (rest / rest_size) ** 0.5, ((core + rest) / count) ** 0.5
