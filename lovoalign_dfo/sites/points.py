"""The points by which residues are compared: a residue's backbone, and its functional atoms.

The backbone is C-alpha, N, C and C-beta. Glycine gets an ideal C-beta. In a trace, the other three
are estimated from the neighbouring C-alphas, and there are no functional atoms. The kernels here
work on one residue's stored atoms, which begin at the index `first` of an int8 array `steps`.
"""

import math
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database.records import UNITS_PER_ANGSTROM
from lovoalign_dfo.database.site_atoms import ATOM_COUNTS, ATOM_NAMES, MISSING, STEP_SIZES
from lovoalign_dfo.engine.geometry.vectors import Numbers, add_scaled, cross, dot, subtract
from lovoalign_dfo.engine.jit.decorators import inlined, inner

# Two atoms that may be exchanged come last.
FUNCTIONAL_ATOMS = {
    "A": ("CA", "CB"),
    "C": ("CB", "SG"),
    "D": ("CG", "OD1", "OD2"),
    "E": ("CD", "OE1", "OE2"),
    "F": ("CG", "CE1", "CE2"),
    "G": ("N", "CA", "C"),
    "H": ("CG", "ND1", "CD2", "CE1", "NE2"),
    "I": ("CB", "CG1", "CG2"),
    "K": ("CE", "NZ"),
    "L": ("CG", "CD1", "CD2"),
    "M": ("CG", "SD", "CE"),
    "N": ("CG", "OD1", "ND2"),
    "P": ("CB", "CG", "CD"),
    "Q": ("CD", "OE1", "NE2"),
    "R": ("NE", "CZ", "NH1", "NH2"),
    "S": ("CB", "OG"),
    "T": ("CB", "OG1"),
    "V": ("CB", "CG1", "CG2"),
    "W": ("CG", "NE1", "CH2"),
    "Y": ("CZ", "OH"),
}
MAX_FUNCTIONAL = 5  # atoms of a residue

# Where each of a residue's points is
BACKBONE_SIZE = 4  # C-alpha, N, C and C-beta come first
BACKBONE_CENTRE = 4
FUNCTIONAL_CENTRE = 5
FIRST_FUNCTIONAL = 6
N_POINTS = FIRST_FUNCTIONAL + MAX_FUNCTIONAL

MAX_BOND = 4.3  # Å between the C-alphas of bonded residues
# Ideal C-beta - C-alpha, as multiples of b = C-alpha - N, c = C - C-alpha and b × c.
_IDEAL_BETA = (0.56802827, -0.54067466, -0.58273431)
# N, C and C-beta less C-alpha, as multiples of u and v, the unit vectors to the previous and the
# next C-alpha, and of u × v; then the change of those three with u · v. scripts/fitting/sites.py
# prints these.
_FRAME = (
    (1.397, -0.114, 0.303, -0.029, -0.21, -0.097),  # N, to 0.24 Å
    (-0.389, 1.391, -0.275, -1.185, -0.39, -1.298),  # C, to 0.33 Å
    (-0.792, -0.542, 1.091, 1.187, 1.421, 0.286),  # CB, to 0.36 Å
)

_ZERO = (-0.0, -0.0, -0.0)  # Adding it changes no number, so the compiler leaves it out.
_BACKBONE_STEP = STEP_SIZES[ord("A"), 0].item()  # Å, for N, C and C-beta alike

# By the ASCII code of a residue's letter: the place of each functional atom among the stored ones.
_ANCHOR = -1
_FUNCTIONAL_COUNTS = np.array([len(FUNCTIONAL_ATOMS.get(chr(code), ())) for code in range(128)])
_FUNCTIONAL_PLACES = np.full((128, MAX_FUNCTIONAL), _ANCHOR)
for _letter, _names in FUNCTIONAL_ATOMS.items():
    _places = [("CA", *ATOM_NAMES[_letter]).index(name) - 1 for name in _names]
    _FUNCTIONAL_PLACES[ord(_letter), : len(_names)] = _places


def exact_points(anchors: Floats, offsets: Floats, sequence: str) -> Floats:
    """Compute the (L, N_POINTS, 3) points of amino acids from their C-alphas and `atom_offsets`.

    Nothing is rounded or estimated, but for an ideal C-beta where there is none.
    """
    codes = np.frombuffer(sequence.encode(), np.uint8)
    atoms = np.concatenate([offsets, np.zeros((len(codes), 1, 3))], axis=1)  # C-alpha comes last.
    points = np.empty((len(codes), N_POINTS, 3))
    points[:, :BACKBONE_SIZE] = atoms[:, [_ANCHOR, 0, 1, 2]]
    ideal = np.transpose(_ideal_beta(points[:, 1].T, points[:, 2].T))
    points[:, 3] = np.where(np.isnan(points[:, 3]), ideal, points[:, 3])
    points[:, BACKBONE_CENTRE] = points[:, :BACKBONE_SIZE].mean(axis=1)
    points[:, FIRST_FUNCTIONAL:] = atoms[np.arange(len(codes))[:, None], _FUNCTIONAL_PLACES[codes]]
    totals = points[:, FIRST_FUNCTIONAL:].sum(axis=1)
    points[:, FUNCTIONAL_CENTRE] = totals / _FUNCTIONAL_COUNTS[codes, None]
    return points + anchors[:, None]


@inlined
def has_frame(steps: Integers, first: Any) -> bool:
    """Tell whether a residue's N and C are known."""
    return bool(min(steps[first], steps[first + np.uint64(3)]) != MISSING)


@inlined
def centre_offsets(steps: Integers, first: Any, letter: int) -> tuple[Numbers, Numbers]:
    """Return the offsets from C-alpha of the centres of a residue's backbone and functional atoms.

    Either is NaN if it lacks an atom. The residue must have a frame.
    """
    nitrogen, carbon, beta = _backbone_offsets(steps, first, letter)
    total = add_scaled(add_scaled(nitrogen, 1.0, carbon), 1.0, beta)
    backbone = add_scaled(_ZERO, 1.0 / BACKBONE_SIZE, total)
    total, is_whole = _ZERO, True
    for k in range(np.uint64(_FUNCTIONAL_COUNTS[letter])):
        place = _FUNCTIONAL_PLACES[letter, k]
        if place != _ANCHOR:
            size = STEP_SIZES[letter, np.uint64(place)]
            total = add_scaled(total, size, _steps_of(steps, first, place))
            is_whole &= steps[first + np.uint64(3 * place)] != MISSING
    share = 1.0 / _FUNCTIONAL_COUNTS[letter] if is_whole else np.nan
    return backbone, add_scaled(_ZERO, share, total)


@inlined
def write_backbone(
    anchor: Numbers, steps: Integers, first: Any, letter: int, points: Float32Array
) -> None:
    """Write a residue's C-alpha, N, C and C-beta to its `points`."""
    write_point(anchor, points, 0)
    nitrogen, carbon, beta = _backbone_offsets(steps, first, letter)
    write_point(add_scaled(anchor, 1.0, nitrogen), points, 1)
    write_point(add_scaled(anchor, 1.0, carbon), points, 2)
    write_point(add_scaled(anchor, 1.0, beta), points, 3)


@inner
def write_functional(
    anchor: Numbers, steps: Integers, first: Any, letter: int, points: Float32Array
) -> None:
    """Write a residue's functional atoms to its `points`."""
    for k in range(_FUNCTIONAL_COUNTS[letter]):
        place, point = _FUNCTIONAL_PLACES[letter, k], anchor
        if place != _ANCHOR:
            point = add_scaled(anchor, STEP_SIZES[letter, place], _steps_of(steps, first, place))
        write_point(point, points, FIRST_FUNCTIONAL + k)


@inner
def estimate_frame(
    trace: Integers, position: int, letter: int, steps: Integers, first: Any
) -> bool:
    """Estimate a residue's N, C and C-beta from a trace in 0.001 Å, and store them in `steps`.

    Return False, and store nothing, unless the residue is bonded to both of its neighbours.
    """
    u = _bond_direction(trace, position, max(position - 1, 0))
    v = _bond_direction(trace, position, min(position + 1, len(trace) - 1))
    cosine = dot(u, v)
    if math.isnan(cosine):
        return False
    for place in range(min(len(_FRAME), ATOM_COUNTS[letter])):
        terms = _FRAME[place]
        factors = add_scaled(terms[:3], cosine, terms[3:])
        for axis, offset in enumerate(_combination(factors, u, v)):
            step = min(max(offset / _BACKBONE_STEP, MISSING + 1.0), -MISSING - 1.0)
            steps[first + np.uint64(3 * place + axis)] = round(step)
    return True


@inlined
def _bond_direction(trace: Integers, position: int, neighbour: int) -> Numbers:
    """Return the unit vector from one C-alpha to another, or NaN if they are not bonded."""
    bond = subtract(point_at(trace, neighbour), point_at(trace, position))
    length = math.sqrt(dot(bond, bond))
    is_bonded = 0.0 < length <= MAX_BOND * UNITS_PER_ANGSTROM
    return add_scaled(_ZERO, 1.0 / length if is_bonded else np.nan, bond)


@inlined
def _backbone_offsets(steps: Integers, first: Any, letter: int) -> tuple[Numbers, Numbers, Numbers]:
    """Decode the offsets in Å of a residue's N, C and C-beta. A missing C-beta is made ideal."""
    nitrogen = add_scaled(_ZERO, _BACKBONE_STEP, _steps_of(steps, first, 0))
    carbon = add_scaled(_ZERO, _BACKBONE_STEP, _steps_of(steps, first, 1))
    if ATOM_COUNTS[letter] > 2 and steps[first + np.uint64(6)] != MISSING:
        return nitrogen, carbon, add_scaled(_ZERO, _BACKBONE_STEP, _steps_of(steps, first, 2))
    return nitrogen, carbon, _ideal_beta(nitrogen, carbon)


@inlined
def _ideal_beta(nitrogen: Numbers, carbon: Numbers) -> Numbers:
    """Return the offset of an ideal C-beta from its C-alpha, given those of N and C."""
    return _combination(_IDEAL_BETA, subtract(_ZERO, nitrogen), carbon)


@inlined
def _combination(factors: Numbers, u: Numbers, v: Numbers) -> Numbers:
    """Return the sum of the vectors u, v and u × v, each times its factor."""
    total = add_scaled(add_scaled(_ZERO, factors[0], u), factors[1], v)
    return add_scaled(total, factors[2], cross(u, v))


@inlined
def _steps_of(steps: Integers, first: Any, place: int) -> Numbers:
    """Return the three stored numbers of one of a residue's atoms."""
    start = first + np.uint64(3 * place)
    x, y, z = steps[start], steps[start + np.uint64(1)], steps[start + np.uint64(2)]
    return np.float64(x), np.float64(y), np.float64(z)


@inlined
def point_at(coords: Any, row: int) -> Numbers:
    """Return one row of an (N, 3) array as three float64 numbers."""
    index = np.uint64(row)
    return np.float64(coords[index, 0]), np.float64(coords[index, 1]), np.float64(coords[index, 2])


@inlined
def write_point(point: Numbers, points: Float32Array, row: int) -> None:
    """Write three numbers to one row of an (N, 3) array."""
    index = np.uint64(row)
    points[index, 0], points[index, 1], points[index, 2] = point[0], point[1], point[2]
