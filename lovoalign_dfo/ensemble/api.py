"""Superposing each frame of an ensemble on the fraction of its atoms that moves least."""

import itertools
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import FilePath, check_overwrite
from lovoalign_dfo.engine.geometry.fitting import window_poses
from lovoalign_dfo.engine.geometry.pose import as_transform, centred, uncentred_pose
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, new_counts
from lovoalign_dfo.engine.objective import SQUARED, Objective, Score
from lovoalign_dfo.engine.oracles import trimmed
from lovoalign_dfo.ensemble.reference import reference_and_frames
from lovoalign_dfo.ensemble.result import EnsembleFit, FitStatistics, core_rest_all_rmsds
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.detection import is_path, name_and_selection
from lovoalign_dfo.io.fetching import file_behind
from lovoalign_dfo.io.formats.trajectory import (
    TRAJECTORY_SUFFIXES,
    Record,
    is_trajectory,
    write_trajectory,
)
from lovoalign_dfo.io.frames import Frame, FrameSelection
from lovoalign_dfo.io.writing import write_models, writer_for
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

SCANNED_FRACTIONS = tuple(step / 20 for step in range(1, 21))
_MIN_CORE_SIZE = 3  # atoms
# Neighbours in the chain that are bonded in one frame and split in another straddle a periodic box.
_MAX_BONDED_DISTANCE = 8.0  # Å
_MIN_SPLIT_DISTANCE = 20.0  # Å
# The search is set by hand; docs/benchmarks.md compares it with the best of 100 random starts.
_SQUARED_DISTANCE = Score(SQUARED, scale=2.0, peak=0.0)  # the scale sets only the first radii
_SHORT_RUN = Stage(max_steps=3, tolerance=1e-4, keep=4, min_rmsd=0.02)
_LONG_RUN = Stage(max_steps=100, tolerance=1e-6)


def fit_ensemble(
    ensemble: Any,
    trajectory: Any = None,
    *,
    fraction: float = 0.7,
    reference: Any = None,
    chain: str | Iterable[str] | None = None,
    atom: str | Iterable[str] | None = None,
    scan: bool = False,
    output: FilePath | None = None,
    model: int | None = None,
    assembly: str | int | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> EnsembleFit:
    """Superpose each frame on the reference by the `fraction` of its atoms that fits best.

    Frames are read, fitted and written one at a time.

    Args:
        ensemble: Several models, or the topology of `trajectory`, in any form that
            `read_structure` reads; a path may end in a selection such as `:A:10-120`. Or an
            MDAnalysis Universe or AtomGroup with its trajectory, an (F, N, 3) array, or an
            iterable of what `align` accepts.
        trajectory: A file that MDAnalysis reads: its path, its bytes, or open in binary mode.
        fraction: The share of the atoms in each frame's core, above 0 and at most 1.
        reference: A frame's number as in `EnsembleFit.frames`, or a structure with the same
            residues. By default the first frame.
        chain: As for `read_structure`, but by default every chain.
        atom: As for `read_structure`.
        scan: Also fit at the fractions 0.05, 0.10, … 1, to help in choosing one.
        output: Where to write every atom of the fitted frames: .pdb, .cif, .dcd, .xtc or .trr.
        model: The model to fit on: one of `reference` if that is given, or else of the ensemble.
        assembly: As for `read_structure`; it is built in each model. Not for a trajectory.
        min_plddt: As for `read_structure`. The reference frame, or else the first, decides for all.
        marked: As for `read_structure`, and decided in the same way.

    Raises:
        LovoAlignError: An input cannot be read, or the frames' residues differ.
    """
    if not (isinstance(fraction, Real) and 0 < float(fraction) <= 1):
        raise LovoAlignError(f"the fraction must be above 0 and at most 1, not {fraction!r}")
    if output is not None:
        _check_output(output, [ensemble, trajectory, reference])
    assembly_id = None if assembly is None else str(assembly)
    selection = FrameSelection(chain, ReadOptions(atom, min_plddt, marked, assembly=assembly_id))
    reference, frames = reference_and_frames(ensemble, trajectory, selection, reference, model)
    fitter = _Fitter(reference, float(fraction), scan)
    fitted = ((frame, fitter.fit(frame)) for frame in frames)
    if output is None:
        for _ in fitted:  # fitting is the generator's side effect
            pass
    else:
        _write(fitted, Path(output))
    return fitter.result()


def _core_size(fraction: float, count: int) -> int:
    return max(round(fraction * count), min(_MIN_CORE_SIZE, count))


class FrameProblem:
    """One frame against the reference, both (N, 3), with starting poses that serve any fraction."""

    def __init__(self, frame: Floats, reference: Floats) -> None:
        self._centres = np.empty((2, 3))
        mobile, target = centred(frame, self._centres[0]), centred(reference, self._centres[1])
        self._objective = Objective(mobile, target, _SQUARED_DISTANCE)
        self._poses = window_poses(mobile, target, per_length=12)

    def solve(self, core_size: int, short_runs: int = 16) -> Transform:
        """The motion found to minimise the sum of the `core_size` smallest squared distances."""
        objective, counts = self._objective, new_counts()
        work = trimmed.Workspace(core_size, *np.empty((2, len(objective.mobile))))
        starts = trimmed.best_starts(objective, work, self._poses, keep=short_runs, min_rmsd=0.1)
        # The fit of all atoms always gets a run, so the result is never worse than that fit.
        poses = np.vstack([self._poses[:1], starts])
        for stage in _SHORT_RUN, _LONG_RUN:
            poses = trimmed.refine_trimmed(objective, work, poses, NO_BOX, stage, counts)
        return as_transform(uncentred_pose(poses[0], self._centres))


class _Fitter:
    """Fits the frames as they come, and keeps their statistics."""

    def __init__(self, reference: Structure, fraction: float, scan: bool) -> None:
        self._reference = reference
        self._core_size = _core_size(fraction, len(reference))
        self._statistics = FitStatistics(self._reference, fraction, self._core_size)
        self._scan_sums = np.zeros((len(SCANNED_FRACTIONS), 3)) if scan else None
        self._spacings = _spacings(self._reference)
        self._has_warned = False

    def fit(self, frame: Frame) -> Transform:
        self._warn_if_split(frame)
        coords, reference = frame.structure.coords, self._reference.coords
        problem = FrameProblem(coords, reference)
        if self._scan_sums is not None:
            for sums, fraction in zip(self._scan_sums, SCANNED_FRACTIONS, strict=True):
                size = _core_size(fraction, len(coords))
                offsets = problem.solve(size).apply(coords) - reference
                sums += core_rest_all_rmsds(np.square(offsets).sum(axis=1), size)
        transform = problem.solve(self._core_size)
        self._statistics.add(frame.number, coords, transform)
        return transform

    def result(self) -> EnsembleFit:
        fit = self._statistics.result()
        if self._scan_sums is None:
            return fit
        means = self._scan_sums / len(fit.frames)
        return replace(fit, scan=np.column_stack([SCANNED_FRACTIONS, means]))

    def _warn_if_split(self, frame: Frame) -> None:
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


def _spacings(structure: Structure) -> Floats:
    """The distance from each entry to the next."""
    return np.linalg.norm(np.diff(structure.coords, axis=0), axis=1)


def _check_output(output: FilePath, inputs: list[Any]) -> None:
    if not is_trajectory(output):
        try:
            writer_for(output)
        except LovoAlignError as error:
            raise LovoAlignError(f"{error}; or {', '.join(TRAJECTORY_SUFFIXES)}") from None
    check_overwrite([output], [path for each in inputs for path in _files_of(each)])


def _files_of(source: Any) -> list[Any]:
    if hasattr(source, "universe"):
        run = getattr(source.universe, "trajectory", None)
        parts = [source.universe, *getattr(run, "readers", [run])]
        return [name for part in parts if is_path(name := getattr(part, "filename", None))]
    has_file = is_path(source) or hasattr(source, "read")
    return [file_behind(name_and_selection(source)[0])] if has_file else []


def _write(fitted: Iterator[tuple[Frame, Transform]], path: Path) -> None:
    def moved(frame: Frame, transform: Transform) -> FullModel:
        # An iterable's paths are known only as they come, but the output is put in place last.
        check_overwrite([path], [file_behind(frame.structure.name)])
        model = frame.full_model()
        return replace(model.with_coords(transform.apply(model.atoms.coords)), number=frame.number)

    def snapshots() -> Iterator[tuple[Floats, Record]]:
        for index, (frame, transform) in enumerate(fitted):
            record = frame.record.turned(transform.rotation) if frame.record else Record(index)
            yield moved(frame, transform).atoms.coords, record

    if is_trajectory(path):
        write_trajectory(snapshots(), path)
    else:
        write_models(itertools.starmap(moved, fitted), path, several=True)
