"""The parts of an alignment's result, and its motion in a form that is the same for every mode.

A rigid alignment counts as a single rigid body. The outputs know a result only as an
`AlignmentView`, so that the result can call them without a circle of imports.
"""

# The members of the protocol are documented on the result class.
# ruff: noqa: D102

from collections.abc import Hashable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from lovoalign_dfo.alignment.columns import (
    d0_of,
    has_both_polymers,
    maps_mostly_nucleic,
    residue_count,
)
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.metrics.superposition import tm_d0
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Screw, Transform, composed

if TYPE_CHECKING:
    from lovoalign_dfo.structure.clashes import Clash
    from lovoalign_dfo.structure.transplant import Transplant

POCKET_RADIUS = 6.0  # Å between the heavy atoms of a ligand and of a residue of its pocket
ROLES = ("mobile", "target")
SCALAR_ATTRIBUTES = (
    "mode", "score", "score_value", "tm_score_mobile", "tm_score_target", "tm_score_chosen",
    "length_mobile", "length_target", "length_chosen", "d0_chosen", "n_aligned", "n_identical",
    "sequence_identity", "rmsd", "rmsd_refit", "gdt_ts", "gdt_ha", "lddt", "cut_point",
    "aligned_mobile", "aligned_target", "chosen_mode", "reason", "sequential_tm_score_mobile",
    "sequential_tm_score_target",
)  # fmt: skip


class SolverReport(NamedTuple):
    """How the run that gave the pose ended, and the work of all runs together."""

    status: str
    """One of: converged, iteration limit, fixed (the bounds allow no motion), no pairs."""
    runs: int
    iterations: int
    component_evaluations: int
    oracle_evaluations: int

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary."""
        return self._asdict()


@dataclass(frozen=True, eq=False)
class Body:
    """A rigid part of the mobile structure in a flexible alignment."""

    transform: Transform
    ranges: tuple[tuple[int, int], ...]
    """Zero-based (start, stop) ranges of mobile residues; the bodies' ranges cover them all."""

    def to_dict(self) -> dict[str, Any]:
        """Return the transform and the ranges in plain Python types."""
        return plain_dict(self, ("transform", "ranges"))


class ChainPair(NamedTuple):
    """Two chains mapped to each other in a complex, scored at the pose of the whole.

    A chain that holds several molecules is in a pair for each, with the TM-score of that part.
    """

    mobile: str
    target: str
    n_aligned: int
    rmsd: float
    tm_score_mobile: float
    tm_score_target: float

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as a dictionary."""
        return self._asdict()


@dataclass(frozen=True, eq=False)
class Pocket:
    """The mobile's residues around a ligand, and how they and the ligand fit the target."""

    ligand: str
    """Its name, chain and number in the mobile's file, such as "ATP E:355"."""
    metals: tuple[str, ...]
    """The metal ions that are bound to it and carried with it, labelled likewise."""
    target_metals: tuple[str, ...]
    """The target's ions at the place of such a metal and of its element, which is left behind."""
    written_as: tuple[str, ...]
    """The label that each carried residue, or a peptide's chain, has in the transplant."""
    coords: Floats = field(repr=False)
    """(N, 3) the ligand's heavy atoms in the target's frame, in their first conformer."""
    residues: Integers = field(repr=False)
    """The indices of the mobile's residues that have a heavy atom within 6 Å of the ligand."""
    pairs: Integers = field(repr=False)
    """Those of the alignment's pairs that have one of these residues."""
    n_identical: int
    """The number of those pairs that have the same residue type."""
    rmsd: float
    """Of those pairs' C-alphas or C3' atoms in this superposition, in Å."""
    clashes: tuple["Clash", ...]
    """The target's residues, ligands and waters that the carried atoms come too close to."""
    _transplant: "Transplant" = field(repr=False)
    _notice: str | None = field(repr=False)
    """A line that names the ligand's other copies, if it has any."""

    @property
    def n_aligned(self) -> int:
        """The number of the pocket's residues that have a partner in the target."""
        return len(self.pairs)

    @property
    def sequence_identity(self) -> float:
        """The share of the pocket's pairs that have the same residue type, from 0 to 1."""
        return self.n_identical / self.n_aligned

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes in plain Python types."""
        labels = "ligand", "metals", "target_metals", "written_as"
        measures = "n_aligned", "n_identical", "sequence_identity", "rmsd", "clashes"
        return plain_dict(self, (*labels, *measures, "residues", "pairs", "coords"))


class AlignmentView(Hashable, Protocol):
    """The read-only attributes of an `Alignment` that its outputs use."""

    @property
    def mobile(self) -> Structure: ...
    @property
    def target(self) -> Structure: ...
    @property
    def pairs(self) -> Integers: ...
    @property
    def distances(self) -> Floats: ...
    @property
    def columns(self) -> Integers: ...
    @property
    def transform(self) -> Transform: ...
    @property
    def bodies(self) -> tuple[Body, ...]: ...
    @property
    def motions(self) -> tuple[Screw, ...]: ...
    @property
    def chain_mapping(self) -> tuple[ChainPair, ...]: ...
    @property
    def pocket(self) -> Pocket | None: ...
    @property
    def cut_point(self) -> int | None: ...
    @property
    def mode(self) -> str: ...
    @property
    def chosen_mode(self) -> str | None: ...
    @property
    def reason(self) -> str | None: ...
    @property
    def sequential_tm_score_mobile(self) -> float | None: ...
    @property
    def sequential_tm_score_target(self) -> float | None: ...
    @property
    def score(self) -> str: ...
    @property
    def solver(self) -> SolverReport: ...
    @property
    def length_mobile(self) -> int: ...
    @property
    def length_target(self) -> int: ...
    @property
    def n_aligned(self) -> int: ...
    @property
    def n_identical(self) -> int: ...
    @property
    def sequence_identity(self) -> float: ...
    @property
    def tm_score_mobile(self) -> float: ...
    @property
    def tm_score_target(self) -> float: ...
    @property
    def tm_score_chosen(self) -> float | None: ...
    @property
    def length_chosen(self) -> float | None: ...
    @property
    def d0_chosen(self) -> float | None: ...
    @property
    def rmsd(self) -> float: ...
    @property
    def rmsd_refit(self) -> float: ...
    @property
    def gdt_ts(self) -> float: ...
    @property
    def gdt_ha(self) -> float: ...
    @property
    def lddt(self) -> float: ...
    @property
    def aligned_mobile(self) -> str: ...
    @property
    def aligned_target(self) -> str: ...


class Hinge(NamedTuple):
    """A place in the mobile chain where one rigid body ends and another begins."""

    residue: int  # the index of the first mobile residue past the hinge
    bodies: tuple[int, int]  # the indices of the bodies before and after it
    angle: float  # degrees by which one body turns against the other


def d0_by(alignment: AlignmentView, structure: Structure) -> float:
    """Return the d0 in Å of an alignment's TM-score by its mobile or its target structure.

    For complexes with both protein and nucleic acid, the majority of the residues in the mapped
    chains of both chooses one formula, as in US-align.
    """
    both = alignment.mobile, alignment.target
    if alignment.mode == "complex" and any(map(has_both_polymers, both)):
        return tm_d0(residue_count(structure), maps_mostly_nucleic(alignment.pairs, *both))
    return d0_of(structure)


def tm_score_by_shorter(alignment: AlignmentView) -> float:
    """Return an alignment's TM-score by the length of the shorter structure."""
    is_mobile_shorter = alignment.length_mobile <= alignment.length_target
    return alignment.tm_score_mobile if is_mobile_shorter else alignment.tm_score_target


def bodies_of(alignment: AlignmentView) -> tuple[Body, ...]:
    """Return an alignment's rigid bodies; a rigid alignment has one, of all mobile residues."""
    return alignment.bodies or (Body(alignment.transform, ((0, alignment.length_mobile),)),)


def residues_of(body: Body) -> list[int]:
    """List the indices of the mobile residues in a rigid body."""
    return [index for start, stop in body.ranges for index in range(start, stop)]


def body_of_residue(alignment: AlignmentView) -> Integers:
    """Return, for each mobile residue of an alignment, the index of its rigid body."""
    bodies = np.zeros(alignment.length_mobile, dtype=np.intp)
    for number, body in enumerate(bodies_of(alignment)):
        bodies[residues_of(body)] = number
    return bodies


def moved_coords(alignment: AlignmentView) -> Floats:
    """Return the mobile's coordinates after the superposition, each body by its own motion."""
    moved = alignment.mobile.coords.copy()
    for body in bodies_of(alignment):
        residues = residues_of(body)
        moved[residues] = body.transform.apply(moved[residues])
    return moved


def body_motions(bodies: tuple[Body, ...], mobile: Structure) -> tuple[Screw, ...]:
    """Return each rigid body's motion onto the target, once the first body has been superposed.

    Each screw's point is the one nearest to its body's centre.
    """
    motions = []
    for index, body in enumerate(bodies):
        first = bodies[0].transform
        motion = composed(first.inverse(), body.transform) if index else IDENTITY
        motions.append(motion.screw(first.apply(mobile.coords[residues_of(body)].mean(axis=0))))
    return tuple(motions)


def hinges(alignment: AlignmentView) -> list[Hinge]:
    """List the places in a mobile chain where the rigid body changes, each with its angle."""
    bodies, chains = body_of_residue(alignment).tolist(), alignment.mobile.chain_ids
    motions = [body.transform for body in bodies_of(alignment)]
    return [
        Hinge(index, (before, after), _angle_between(motions[before], motions[after]))
        for index, (before, after) in enumerate(pairwise(bodies), start=1)
        if before != after and chains[index - 1] == chains[index]
    ]


def _angle_between(first: Transform, second: Transform) -> float:
    return composed(first.inverse(), second).screw().angle


def superposed(alignment: AlignmentView, role: str) -> MovedStructure:
    """Return an alignment's "mobile" or "target" with the motions that superpose it."""
    if role == "target":
        return MovedStructure(alignment.target)
    transforms = [body.transform for body in bodies_of(alignment)]
    return MovedStructure(alignment.mobile, transforms, body_of_residue(alignment))


def unbent(alignment: AlignmentView) -> MovedStructure:
    """Return an alignment's mobile structure with its first body's motion for all of it."""
    return MovedStructure(alignment.mobile, [alignment.transform])
