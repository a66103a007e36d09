"""The result of fitting an ensemble."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform


@dataclass(frozen=True, eq=False, repr=False)
class EnsembleFit:
    """F frames of N atoms, each superposed on the reference by its own core. Lengths are in Å."""

    reference: Structure
    """The structure that the frames were fitted on. Its labels are those of the (N,) arrays."""
    fraction: float
    n_core: int
    """The atoms in each core: `fraction` of N, rounded, and at least 3."""
    frames: Integers
    """(F,) model numbers, or places counted from 1."""
    rmsd_core: Floats
    """(F,) the RMSD from the reference, over each frame's core."""
    rmsd_rest: Floats
    """(F,) the RMSD over the atoms outside each frame's core; 0 if there are none."""
    rmsd_all: Floats
    """(F,) the RMSD over all atoms, at the same pose."""
    rmsf: Floats
    """(N,) the root mean square distance of each fitted atom from its mean position."""
    core_frequency: Floats
    """(N,) the share of the frames in whose core each atom is, the reference's own left out."""
    _motions: Floats  # (F, 4, 3): a rotation's rows, then the translation
    scan: Floats | None = None
    """With `scan=True`, rows of a fraction and its mean RMSD of core, rest and all."""
    _sample: dict[int, Floats] = field(default_factory=dict, kw_only=True)
    """The fitted positions of a few evenly spaced frames, by their indices, for the page."""

    @cached_property
    def transforms(self) -> tuple[Transform, ...]:
        """For each frame, the motion that superposes it on the reference."""
        return tuple(Transform(motion[:3], motion[3]) for motion in self._motions)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes in plain Python types, with the reference given by its name.

        Returns:
            A dictionary that `json.dumps` accepts.

        Examples:
            >>> from lovoalign_dfo import fit_ensemble
            >>> record = fit_ensemble("structures/2sdf.pdb.gz").to_dict()
            >>> record["n_core"], record["frames"][:3]
            (47, [1, 2, 3])
        """
        by_frame = "frames", "rmsd_core", "rmsd_rest", "rmsd_all", "transforms"
        names = "fraction", "n_core", *by_frame, "rmsf", "core_frequency", "scan"
        return {"reference": self.reference.name} | plain_dict(self, names)

    def __repr__(self) -> str:
        return (
            f"<EnsembleFit of {len(self.frames)} frames on {self.n_core} of {len(self.reference)} "
            f"atoms: mean RMSD {self.rmsd_core.mean():.2f} Å in the core>"
        )
