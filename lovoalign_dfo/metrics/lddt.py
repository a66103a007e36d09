"""The local distance difference test (Mariani et al. 2013), which needs no superposition.

Over the pairs of atoms of different residues within 15 Å in the reference, it is the mean share
whose distance the model keeps to 0.5, 1, 2 and 4 Å. Stereochemistry is not checked.
"""

from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.vectors import (
    dot,
    load_point,
    spread_point,
    squared_distance,
    subtract,
)
from lovoalign_dfo.engine.jit.decorators import inlined, kernel
from lovoalign_dfo.engine.jit.simd import (
    WIDTH,
    Lanes,
    bits,
    lane,
    load,
    maximum,
    splat,
    spread,
    sqrt,
    trailing_zeros,
    where,
)

_INCLUSION_RADIUS = 15.0  # Å
_TOLERANCES = (0.5, 1.0, 2.0, 4.0)  # Å
# The kernel's columns for an atom: its x, y and z in the reference and in the model; its residue.
_REFERENCE = 0
_MODEL = 3
_RESIDUE = 6
_COLUMNS = 7


class LDDT(NamedTuple):
    """The counts behind lDDT: each residue's distances that are kept and tested, per tolerance."""

    kept: Integers
    tested: Integers

    @property
    def overall(self) -> float:
        """The lDDT of the whole structure, from 0 to 1."""
        return float(self.kept.sum() / max(self.tested.sum(), 1))

    @property
    def by_residue(self) -> Floats:
        """The lDDT of each residue, or NaN for a residue with no neighbour."""
        return self.kept / np.where(self.tested > 0, self.tested, np.nan)


def lddt(mobile: Floats, target: Floats, residues: Integers) -> float:
    """Return the lDDT of paired atoms against the target. `residues` has each atom's residue."""
    return residue_lddt(mobile, target, residues).overall if len(target) else 0.0


def residue_lddt(model: Floats, reference: Floats, residues: Integers) -> LDDT:
    """Count, for each residue, the distances that lDDT tests and those that the model preserves.

    Each distance counts once for each of the four tolerances. `model` and `reference` are (N, 3)
    paired positions, and `residues` counts from 0. An atom that is NaN in the model has lost its
    distances; one that is NaN in the reference has none to test.
    """
    atoms = _atom_rows(reference, model, residues)
    kept, tested = (np.bincount(residues, each).astype(np.int64) for each in _counts(atoms, atoms))
    return LDDT(kept, tested)


def better_naming(
    model: Floats, renamed: Floats, is_ambiguous: Flags, reference: Floats, residues: Integers
) -> Floats:
    """Return the model's positions, with equivalent atoms swapped wherever that improves lDDT.

    The names of some atoms are a matter of choice, such as a carboxylate's two oxygens. As in
    OpenStructure, the better choice keeps more distances to the atoms that are not ambiguous.
    """
    atoms = _atom_rows(reference, model, residues)
    as_named, fixed = atoms[is_ambiguous], atoms[~is_ambiguous]
    as_renamed = as_named.copy()
    as_renamed[:, _MODEL:_RESIDUE] = renamed[is_ambiguous] - _origin(model)
    kept_named, kept_renamed = np.split(_counts(np.vstack([as_named, as_renamed]), fixed)[0], 2)
    gains = np.bincount(residues[is_ambiguous], kept_renamed - kept_named, residues.max() + 1)
    return np.where(gains[residues, None] > 0, renamed, model)


def _atom_rows(reference: Floats, model: Floats, residues: Integers) -> Float32Array:
    """Pack each atom's reference position, model position and residue index into a float32 row.

    Each structure is first shifted so that its first finite position is the origin.
    """
    columns = reference - _origin(reference), model - _origin(model), residues
    return np.column_stack(columns).astype(np.float32, order="C")


def _origin(coords: Floats) -> Floats:
    """Return the first position that is not NaN, as an origin that keeps float32 precise."""
    return coords[np.isfinite(coords[:, 0]).argmax()]


def _counts(atoms: Float32Array, others: Float32Array) -> Integers:
    """Count each atom's distances to `others` that pass lDDT's test and that are tested, as (2, N).

    Each distance counts once for each of the four tolerances.
    """
    padding = np.full((-len(others) % WIDTH**2, _COLUMNS), np.nan, np.float32)
    blocks = np.vstack([others, padding]).reshape(-1, WIDTH, _COLUMNS).swapaxes(1, 2).copy()
    coords = blocks[:, _REFERENCE:_MODEL]
    corners = np.hstack([np.fmin.reduce(coords, axis=2), np.fmax.reduce(coords, axis=2)])
    return _count_distances(atoms, blocks, corners.reshape(-1, WIDTH, 6).swapaxes(1, 2).copy())


@kernel
def _count_distances(atoms: Float32Array, blocks: Float32Array, boxes: Float32Array) -> Integers:
    """Count each atom's distances that pass lDDT's test and that are tested, as (2, N).

    Each counts once per tolerance. `blocks` has the other atoms in groups of 16, and `boxes` the
    groups' bounding boxes, by which those beyond 15 Å are skipped.
    """
    counts = np.empty((2, len(atoms)), np.int64)
    for i in range(len(atoms)):
        in_reference = spread_point(atoms, i * _COLUMNS + _REFERENCE)
        in_model = spread_point(atoms, i * _COLUMNS + _MODEL)
        residue = spread(atoms, i * _COLUMNS + _RESIDUE)
        kept = tested = splat(0.0)
        for row in range(len(boxes)):
            below = subtract(load_point(boxes, 6 * row * WIDTH, WIDTH), in_reference)
            above = subtract(in_reference, load_point(boxes, (6 * row + 3) * WIDTH, WIDTH))
            gap = _gap(below[0], above[0]), _gap(below[1], above[1]), _gap(below[2], above[2])
            in_reach = np.int64(bits(dot(gap, gap) < _INCLUSION_RADIUS**2))
            while in_reach:
                start = (row * WIDTH + trailing_zeros(in_reach)) * _COLUMNS * WIDTH
                in_reach &= in_reach - 1
                others = load_point(blocks, start + _REFERENCE * WIDTH, WIDTH)
                expected = sqrt(squared_distance(others, in_reference))
                others = load_point(blocks, start + _MODEL * WIDTH, WIDTH)
                change = _absolute(sqrt(squared_distance(others, in_model)) - expected)
                is_apart = _absolute(load(blocks, start + _RESIDUE * WIDTH) - residue) > 0.0
                counted = where(is_apart, where(expected < _INCLUSION_RADIUS, 1.0, 0.0), 0.0)
                tested += counted
                for tolerance in _TOLERANCES:
                    kept += where(change < tolerance, counted, 0.0)
        counts[0, i], counts[1, i] = _total(kept), len(_TOLERANCES) * _total(tested)
    return counts


@inlined
def _gap(below: Lanes, above: Lanes) -> Lanes:
    """Return the distance from a point to a box along one axis, or 0 inside the box.

    NaN stays NaN, so that padding is out of reach.
    """
    return maximum(0.0, maximum(below, above))


@inlined
def _absolute(values: Lanes) -> Lanes:
    """Return the absolute value of each lane."""
    return maximum(values, 0.0 - values)


@inlined
def _total(counts: Lanes) -> int:
    """Sum the lanes of a vector of counts as an integer."""
    total = 0
    for k in range(WIDTH):
        total += int(lane(counts, k))
    return total
