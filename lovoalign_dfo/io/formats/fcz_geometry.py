"""Building the atoms of a Foldcomp chain from its bond lengths, angles and torsions.

The backbone's functions are plain Python, which the reader of Foldcomp databases compiles. For each
atom beyond N, CA and C, Foldcomp stores a torsion, and fixes the length and the angle. Its anchors
are the residues whose backbone is stored as coordinates.
"""

import math
from collections.abc import Iterator

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers

Point = tuple[float, float, float]

_C_N = 1.3311  # Å
_N_CA = 1.4581  # Å
_CA_C = 1.5281  # Å
# Foldcomp uses it for the residue after a proline, and only going forwards.
_N_CA_AFTER_PROLINE = 1.353  # Å
_PROLINE = 14  # its residue code
_PHI, _PSI, _OMEGA, _N_CA_C, _CA_C_N, _C_N_CA = range(6)  # the columns of `scales`

_TORSION_STEP = 360 / 255  # degrees, from −180
# In the order of their torsions: each atom with the one that it is bonded to, the bond's length in
# Å, and the angle at that atom in degrees. The values are those of Foldcomp 1.0.
_GEOMETRY = {
    "A": "C-O 1.23 120.31, CA-CB 1.52 110.852",
    "C": "C-O 1.23 120.063, CA-CB 1.53 111.078, CB-SG 1.8 113.817",
    "D": "C-O 1.23 121.051, CA-CB 1.53 110.871, CB-CG 1.52 113.232, CG-OD1 1.248 118.344, "
    "CG-OD2 1.248 118.344",
    "E": "C-O 1.23 120.594, CA-CB 1.53 110.538, CB-CG 1.52 113.82, CG-CD 1.52 112.912, "
    "CD-OE1 1.25 118.479, CD-OE2 1.25 118.479",
    "F": "C-O 1.23 120.283, CA-CB 1.53 110.846, CB-CG 1.51 114, CG-CD1 1.385 120, "
    "CG-CD2 1.385 120, CD1-CE1 1.385 120, CD2-CE2 1.385 120, CE1-CZ 1.385 120",
    "G": "C-O 1.23 120.522",
    "H": "C-O 1.23 120.548, CA-CB 1.53 111.329, CB-CG 1.5 113.468, CG-ND1 1.38 122.85, "
    "CG-CD2 1.36 130.61, ND1-CE1 1.33 108.589, CD2-NE2 1.38 107.439",
    "I": "C-O 1.235 120.393, CA-CB 1.54 111.983, CB-CG1 1.53 110.5, CB-CG2 1.52 110.5, "
    "CG1-CD1 1.51 113.97",
    "K": "C-O 1.23 120.54, CA-CB 1.53 109.5, CB-CG 1.52 113.83, CG-CD 1.52 111.79, "
    "CD-CE 1.52 111.79, CE-NZ 1.49 112.25",
    "L": "C-O 1.235 120.211, CA-CB 1.53 110.418, CB-CG 1.53 116.1, CG-CD1 1.52 110.58, "
    "CG-CD2 1.52 110.58",
    "M": "C-O 1.23 120.148, CA-CB 1.53 110.833, CB-CG 1.52 113.68, CG-SD 1.8 112.773, "
    "SD-CE 1.79 100.61",
    "N": "C-O 1.23 120.313, CA-CB 1.52 110.852, CB-CG 1.52 113.232, CG-OD1 1.23 120.85, "
    "CG-ND2 1.325 116.48",
    "P": "C-O 1.23 120.6, CA-CB 1.53 111.372, CB-CG 1.49 104.21, CG-CD 1.5 105",
    "Q": "C-O 1.23 120.211, CA-CB 1.53 109.5, CB-CG 1.52 113.292, CG-CD 1.52 112.811, "
    "CD-OE1 1.23 121.844, CD-NE2 1.32 116.5",
    "R": "C-O 1.23 119.745, CA-CB 1.53 110.579, CB-CG 1.53 113.233, CG-CD 1.52 110.787, "
    "CD-NE 1.46 111.919, NE-CZ 1.32 125.192, CZ-NH1 1.31 120.077, CZ-NH2 1.31 120.077",
    "S": "C-O 1.23 120.475, CA-CB 1.53 110.248, CB-OG 1.417 111.132",
    "T": "C-O 1.23 120.252, CA-CB 1.53 110.075, CB-OG1 1.43 109.442, CB-CG2 1.52 111.457",
    "V": "C-O 1.235 120.472, CA-CB 1.54 111.381, CB-CG1 1.52 110.7, CB-CG2 1.52 110.4",
    "W": "C-O 1.23 120.178, CA-CB 1.53 110.852, CB-CG 1.5 114.1, CG-CD1 1.36 126.712, "
    "CG-CD2 1.44 126.712, CD1-NE1 1.38 109.959, CD2-CE2 1.41 107.842, CD2-CE3 1.4 133.975, "
    "CE2-CZ2 1.4 120, CE3-CZ3 1.384 120, CZ2-CH2 1.367 120",
    "Y": "C-O 1.235 120.608, CA-CB 1.53 110.852, CB-CG 1.51 113.744, CG-CD1 1.39 120.937, "
    "CG-CD2 1.39 120.937, CD1-CE1 1.38 120, CD2-CE2 1.38 120, CE1-CZ 1.378 120, CZ-OH 1.375 120",
}
FURTHER_ATOMS = {letter: text.split(", ") for letter, text in _GEOMETRY.items()}


def backbone(
    residues: Integers, scales: Floats, anchor_indices: Integers, anchors: Floats
) -> Floats:
    """Build the (3 L, 3) positions of N, CA and C of a Foldcomp chain from its packed angles.

    The n atoms between two residues that are stored as coordinates are built forwards from one and
    backwards from the other. Atom k lies at ((n − k) forwards + k backwards) / n.
    """
    atoms = np.empty((3 * len(residues), 3), np.float64)
    torsions = np.empty((len(atoms), 2), np.float64)  # cosine and sine, by the first of four atoms
    for k in range(3):
        set_point(atoms, k, point(anchors, k))
    for anchor in range(1, len(anchor_indices)):
        first, last = int(anchor_indices[anchor - 1]), int(anchor_indices[anchor])
        build_forwards(atoms, torsions, residues, scales, first, last)
        blend_backwards(atoms, torsions, anchors[3 * anchor :], 3 * first, 3 * last + 3)
    return atoms


def build_forwards(
    atoms: Floats, torsions: Floats, residues: Integers, scales: Floats, first: int, last: int
) -> None:
    """Fill in `atoms` the backbone of residues `first` + 1 to `last`, from Foldcomp's angles.

    Each torsion's cosine and sine are saved in `torsions` for the pass backwards. A residue's 64
    bits are its code (5), ω (11), ψ, φ (12 each), CA-C-N, C-N-CA and N-CA-C.
    """
    a, b, c = point(atoms, 3 * first), point(atoms, 3 * first + 1), point(atoms, 3 * first + 2)
    for i in range(first, last):
        bits = 0
        for k in range(5):
            bits = bits << 8 | int(np.int64(residues[i, k]))
        n_ca = _N_CA_AFTER_PROLINE if bits >> 35 == _PROLINE else _N_CA
        lengths = _C_N, n_ca, _CA_C
        angles = (
            radians(scales, _CA_C_N, residues[i, 5]),
            radians(scales, _C_N_CA, residues[i, 6]),
            radians(scales, _N_CA_C, residues[i, 7]),
        )
        turns = (
            radians(scales, _PSI, bits >> 12 & 0xFFF),
            radians(scales, _OMEGA, bits >> 24 & 0x7FF),
            radians(scales, _PHI, bits & 0xFFF),
        )
        for k in range(3):
            cosine, sine = math.cos(turns[k]), math.sin(turns[k])
            torsions[3 * i + k, 0], torsions[3 * i + k, 1] = cosine, sine
            a, b, c = b, c, place(a, b, c, lengths[k], math.cos(angles[k]), cosine, sine)
            set_point(atoms, 3 * i + 3 + k, c)


def blend_backwards(atoms: Floats, torsions: Floats, anchor: Floats, start: int, stop: int) -> None:
    """Rebuild backbone atoms backwards from a stored residue, and blend them into `atoms`.

    The weight of the backward build rises linearly from `start` to `stop`. The bond angles are
    measured on the atoms that were built forwards.
    """
    a, b, c = point(anchor, 2), point(anchor, 1), point(anchor, 0)
    following = beyond = a
    for k in range(stop - 1, start - 1, -1):
        forwards = point(atoms, k)
        if k >= stop - 3:
            backwards = point(anchor, k - (stop - 3))
        else:
            u, v = direction(following, forwards), direction(following, beyond)
            bend = u[0] * v[0] + u[1] * v[1] + u[2] * v[2]
            length = (_N_CA, _CA_C, _C_N)[k % 3]
            backwards = place(a, b, c, length, bend, float(torsions[k, 0]), float(torsions[k, 1]))
            a, b, c = b, c, backwards
        share = (k - start) / (stop - start)
        for axis in range(3):
            atoms[k, axis] = (1 - share) * forwards[axis] + share * backwards[axis]
        following, beyond = forwards, following


def place(
    a: Point, b: Point, c: Point, length: float, cos_angle: float, cos_turn: float, sin_turn: float
) -> Point:
    """Return the position of atom d from the bond c-d, the angle b-c-d and the torsion a-b-c-d."""
    bond = direction(b, c)
    normal = direction((0.0, 0.0, 0.0), cross((b[0] - a[0], b[1] - a[1], b[2] - a[2]), bond))
    side = cross(normal, bond)
    radius = length * math.sqrt(max(1 - cos_angle * cos_angle, 0.0))
    along, across, out = -length * cos_angle, radius * cos_turn, radius * sin_turn
    return (
        c[0] + along * bond[0] + across * side[0] + out * normal[0],
        c[1] + along * bond[1] + across * side[1] + out * normal[1],
        c[2] + along * bond[2] + across * side[2] + out * normal[2],
    )


def radians(scales: Floats, column: int, steps: int) -> float:
    """Convert a quantised Foldcomp angle to radians, from lowest + step × `steps` in degrees."""
    return math.radians(float(scales[0, column]) + float(scales[1, column]) * float(steps))


def direction(start: Point, end: Point) -> Point:
    """Return the unit vector from one point towards another."""
    x, y, z = end[0] - start[0], end[1] - start[1], end[2] - start[2]
    inverse = 1 / math.sqrt(x * x + y * y + z * z)
    return x * inverse, y * inverse, z * inverse


def cross(u: Point, v: Point) -> Point:
    """Return the cross product of two vectors."""
    return u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]


def point(atoms: Floats, row: int) -> Point:
    """Return a row of an (N, 3) array as a tuple."""
    return float(atoms[row, 0]), float(atoms[row, 1]), float(atoms[row, 2])


def set_point(atoms: Floats, row: int, position: Point) -> None:
    """Store a position in a row of an (N, 3) array."""
    atoms[row, 0], atoms[row, 1], atoms[row, 2] = position


def add_further_atoms(atoms: dict[str, Point], letter: str, torsions: Iterator[int]) -> None:
    """Add O and the side chain to a residue's N, CA and C, consuming one torsion for each atom.

    A torsion runs along the bonds from N, except that of CB, which is O-C-CA-CB.
    """
    parents = {"CA": "N", "C": "CA"}
    for description in FURTHER_ATOMS.get(letter, ()):
        bond, length, angle = description.split()
        parent, name = bond.split("-")
        parents[name] = parent
        path = ("O", "C") if name == "CB" else (parents[parents[parent]], parents[parent])
        turn = math.radians(_TORSION_STEP * next(torsions) - 180)
        atoms[name] = place(
            atoms[path[0]], atoms[path[1]], atoms[parent],
            float(length), math.cos(math.radians(float(angle))), math.cos(turn), math.sin(turn),
        )  # fmt: skip
