"""The result of fitting an ensemble, and the running sums from which it is made."""

from array import array
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit:
    """F frames of N atoms, each superposed on the reference by its own core. Lengths are in Å."""

    reference: Structure
    """Its entries label the per-residue arrays."""
    fraction: float
    n_core: int
    """The atoms in each core: `fraction` of N, rounded, and at least 3."""
    frames: Integers
    """(F,) model numbers, or places counted from 1."""
    rmsd_core: Floats
    """(F,) from the reference, over each frame's core."""
    rmsd_rest: Floats
    """(F,) over the atoms outside each frame's core; 0 if there are none."""
    rmsd_all: Floats
    """(F,) over all atoms, at the same pose."""
    rmsf: Floats
    """(N,) the root mean square distance of each fitted atom from its mean position."""
    core_frequency: Floats
    """(N,) the share of the frames in whose core each atom is, the reference's own left out."""
    _motions: Floats  # (F, 4, 3): a rotation's rows, then the translation
    scan: Floats | None = None
    """With `scan=True`, rows of a fraction and its mean RMSD of core, rest and all."""

    @cached_property
    def transforms(self) -> tuple[Transform, ...]:
        """For each frame, the motion that lays it on the reference."""
        return tuple(Transform(motion[:3], motion[3]) for motion in self._motions)

    def to_dict(self) -> dict[str, Any]:
        """The attributes in plain Python types, and the reference by name."""
        by_frame = "frames", "rmsd_core", "rmsd_rest", "rmsd_all", "transforms"
        names = "fraction", "n_core", *by_frame, "rmsf", "core_frequency", "scan"
        return {"reference": self.reference.name} | plain_dict(self, names)

    def __repr__(self) -> str:
        return (
            f"<EnsembleFit of {len(self.frames)} frames on {self.n_core} of {len(self.reference)} "
            f"atoms: mean RMSD {self.rmsd_core.mean():.2f} Å in the core>"
        )


def core_rest_all_rmsds(squared: Floats, size: int) -> tuple[float, float, float]:
    """From squared distances: the RMSD of the `size` closest atoms, of the rest, and of all."""
    ordered = np.partition(squared, size - 1)
    core, rest = float(ordered[:size].sum()), float(ordered[size:].sum())
    count = len(squared)
    rest_size = max(count - size, 1)
    return (core / size) ** 0.5, (rest / rest_size) ** 0.5, ((core + rest) / count) ** 0.5


class FitStatistics:
    """Keeps sixteen numbers for each frame and sums for each atom, never the coordinates."""

    def __init__(self, reference: Structure, fraction: float, n_core: int) -> None:
        self._reference, self._fraction, self._n_core = reference, fraction, n_core
        self._rows = array("d")  # for each frame: its number, three RMSDs and its motion
        self._mean = np.zeros_like(reference.coords)
        self._squared_deviations = np.zeros(len(reference))
        self._core_counts = np.zeros(len(reference))
        self._count = self._moved_count = 0

    def add(self, number: int, coords: Floats, transform: Transform) -> None:
        fitted = transform.apply(coords)
        squared = np.square(fitted - self._reference.coords).sum(axis=1)
        self._rows.extend((number, *core_rest_all_rmsds(squared, self._n_core)))
        self._rows.extend((*transform.rotation.flat, *transform.translation))
        # Welford's update, which stays exact far from the origin.
        self._count += 1
        step = fitted - self._mean
        self._mean += step / self._count
        self._squared_deviations += (step * (fitted - self._mean)).sum(axis=1)
        # In the reference's own frame nothing moves, so its core would be an arbitrary choice.
        if not np.array_equal(coords, self._reference.coords):
            self._moved_count += 1
            self._core_counts[np.argpartition(squared, self._n_core - 1)[: self._n_core]] += 1

    def result(self) -> EnsembleFit:
        rows = np.array(self._rows).reshape(self._count, -1)
        moved, in_core = self._moved_count, self._core_counts
        return EnsembleFit(
            reference=self._reference,
            fraction=self._fraction,
            n_core=self._n_core,
            frames=rows[:, 0].astype(np.int64),
            rmsd_core=rows[:, 1].copy(),
            rmsd_rest=rows[:, 2].copy(),
            rmsd_all=rows[:, 3].copy(),
            rmsf=np.sqrt(np.maximum(self._squared_deviations, 0.0) / self._count),
            core_frequency=in_core / moved if moved else np.ones(len(in_core)),
            _motions=rows[:, 4:].reshape(-1, 4, 3),
        )
