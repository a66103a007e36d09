"""DockQ (Basu and Wallner 2016; Mirabello and Wallner 2024), with the rules of its program.

One call scores an interface of the reference against every pair of candidates for its two sides,
which is what the search for a chain mapping needs. The least-squares fits come from moments, which
are sums over paired atoms. The moments of two sets add up to those of their union, so trying one
chain with many partners costs nothing per atom. For precision, coordinates should lie around the
origin.
"""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.structure.all_atoms import HeavyAtoms

# The last axis of the moments of mobile points x and target points y
_COUNT = 0
_SQUARES = 1  # Σ |x|² + |y|²
_MOBILE = slice(2, 5)  # Σ x
_TARGET = slice(5, 8)  # Σ y
_PRODUCTS = slice(8, 17)  # Σ y xᵀ

CONTACT_DISTANCE = 5.0  # Å between heavy atoms, for fnat and fnonnat
INTERFACE_DISTANCE = 10.0  # Å between heavy atoms, for iRMSD
_IRMSD_SCALE = 1.5  # Å
LRMSD_SCALE = 8.5  # Å
_CLASS_LIMITS = (0.23, 0.49, 0.80)
_CLASSES = ("incorrect", "acceptable", "medium", "high")


class Neighbours(NamedTuple):
    """Two chains or groups of chains, and their residues that lie near each other."""

    first: tuple[int, ...]
    second: tuple[int, ...]
    """The chains of each side, by their place in the structure."""
    pairs: Integers
    """(P, 2) a residue of the first side and one of the second, each counted within its side."""
    distances: Floats
    """(P,) the least distance between the atoms of each pair, in Å."""


def neighbouring_groups(
    molecule: HeavyAtoms, groups: Sequence[Integers], reach: float
) -> Iterator[Neighbours]:
    """Yield each two groups of residues, such as chains, with heavy atoms under `reach` Å apart.

    Each comes with its pairs of residues that are so close, and their least distances.
    """
    if len(groups) < 2:
        return
    from scipy.spatial import KDTree  # A single chain is spared the import.

    trees, places = [], []
    for residues in groups:
        rows, sizes = rows_of(molecule.atoms.starts, residues)
        trees.append(KDTree(molecule.likeliest_coords[rows], balanced_tree=False))
        places.append(np.arange(len(residues)).repeat(sizes))
    lows, highs = np.array([(tree.mins, tree.maxes) for tree in trees]).swapaxes(0, 1)
    for first, tree in enumerate(trees):
        is_near = (np.maximum(lows - highs[first], lows[first] - highs) < reach).all(axis=1)
        for second in (first + 1 + np.flatnonzero(is_near[first + 1 :])).tolist():
            near = tree.sparse_distance_matrix(trees[second], reach, output_type="ndarray")
            near = near[near["v"] < reach]
            if not len(near):
                continue
            near = near[np.argsort(near["v"])]
            pairs = np.column_stack([places[first][near["i"]], places[second][near["j"]]])
            nearest = np.unique((pairs[:, 0] << 32) + pairs[:, 1], return_index=True)[1]
            yield Neighbours((first,), (second,), pairs[nearest], near["v"][nearest])


def touching_residues(molecule: HeavyAtoms) -> Integers:
    """Return the (P, 2) pairs of residues in contact, whether in one chain or in two."""
    from scipy.spatial import KDTree

    tree = KDTree(molecule.likeliest_coords, balanced_tree=False)
    atoms = tree.query_pairs(np.nextafter(CONTACT_DISTANCE, 0), output_type="ndarray")
    keys = np.unique(pair_keys(*molecule.atoms.residue_index[atoms].astype(np.int64).T))
    return np.column_stack(np.divmod(keys, 1 << 32))


def rows_of(starts: Integers, residues: Integers) -> tuple[Integers, Integers]:
    """Return the rows of some residues' atoms, in the residues' order, and how many each has.

    `starts` has the first row of every residue, followed by the number of rows.
    """
    sizes = starts[residues + 1] - starts[residues]
    offsets = starts[residues] - (sizes.cumsum() - sizes)
    return np.arange(sizes.sum()) + offsets.repeat(sizes), sizes


def pair_keys(first: Integers, second: Integers) -> Integers:
    """Encode each unordered pair of residue indices as one integer, negative if either is -1."""
    return (np.minimum(first, second) << 32) + np.maximum(first, second)


def pair_moments(mobile: Floats, target: Floats) -> Floats:
    """Return the (..., 17) terms that each pair of positions adds to a least-squares fit's sums.

    A pair whose mobile position is NaN adds zeros.
    """
    is_present = ~np.isnan(mobile[..., :1])
    x, y = np.where(is_present, mobile, 0.0), np.where(is_present, target, 0.0)
    products = (y[..., :, None] * x[..., None, :]).reshape(*x.shape[:-1], 9)
    squares = (x * x + y * y).sum(axis=-1, keepdims=True)
    return np.concatenate([is_present, squares, x, y, products], axis=-1)


def atom_count(moments: Floats) -> Floats:
    """Return the number of atom pairs in each set of least-squares sums from `pair_moments`."""
    return moments[..., _COUNT]


def rmsd_after_fit(fitted: Floats, measured: Floats) -> Floats:
    """Compute the RMSD of the atoms `measured` after a least-squares fit of the atoms `fitted`.

    Each set is given as its summed `pair_moments`, and the two arrays are broadcast against each
    other. The result is NaN where either set is empty.
    """
    counts = np.maximum(fitted[..., _COUNT, None], 1.0)
    mobile_centre, target_centre = fitted[..., _MOBILE] / counts, fitted[..., _TARGET] / counts
    covariance = _products(fitted) - fitted[..., _TARGET, None] * mobile_centre[..., None, :]
    left, _, right = np.linalg.svd(covariance)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    rotation = left @ right
    shift = target_centre - _rotate(rotation, mobile_centre)
    # Σ |R x + t − y|², multiplied out
    offsets = _rotate(rotation, measured[..., _MOBILE]) - measured[..., _TARGET]
    squares = (
        measured[..., _SQUARES]
        - 2 * (rotation * _products(measured)).sum(axis=(-2, -1))
        + (shift * (2 * offsets + measured[..., _COUNT, None] * shift)).sum(axis=-1)
    )
    is_defined = (atom_count(fitted) > 0) & (atom_count(measured) > 0)
    return np.sqrt(np.maximum(squares, 0.0) / np.where(is_defined, atom_count(measured), np.nan))


def _products(moments: Floats) -> Floats:
    """Return Σ y xᵀ over paired points x and y, as 3 × 3 matrices, from summed `pair_moments`."""
    return moments[..., _PRODUCTS].reshape(*moments.shape[:-1], 3, 3)


def _rotate(rotations: Floats, vectors: Floats) -> Floats:
    """Multiply each vector of a stack by its rotation matrix."""
    return (rotations @ vectors[..., None])[..., 0]


class Side(NamedTuple):
    """The R reference residues on one side of an interface, and C candidates to stand for them."""

    partners: Integers
    """(C, R) the model's residue for each, or -1."""
    moments: Floats
    """(C, R, 17) the `pair_moments` of each residue's backbone atoms, summed."""


class InterfaceScores(NamedTuple):
    """The terms of DockQ, each (C1, C2) for the candidates of the first and the second side."""

    kept_contacts: Integers
    fnat: Floats
    irmsd: Floats
    lrmsd: Floats
    """NaN, like `irmsd`, if the model has none of the atoms."""

    @property
    def dockq(self) -> Floats:
        """DockQ itself: the mean of fnat, the scaled iRMSD and the scaled LRMSD."""
        terms = scaled_rmsd(self.irmsd, _IRMSD_SCALE) + scaled_rmsd(self.lrmsd, LRMSD_SCALE)
        return (self.fnat + terms) / 3


def score_interface(
    first: Side, second: Side, neighbours: Neighbours, model_contacts: Integers
) -> InterfaceScores:
    """Compute fnat, iRMSD and LRMSD of a reference interface, for each choice of model chains.

    The receptor is the longer side, or the second if neither is.

    Args:
        first: The reference's residues on one side, and the model's candidates to stand for them.
        second: Those of the other side.
        neighbours: The residues of the two sides that lie within `INTERFACE_DISTANCE` in the
            reference. At least one pair is a contact.
        model_contacts: The sorted `pair_keys` of the model's contacts.
    """
    pairs = neighbours.pairs
    contacts = pairs[neighbours.distances < CONTACT_DISTANCE]
    keys = pair_keys(
        first.partners[:, None, contacts[:, 0]], second.partners[None, :, contacts[:, 1]]
    )
    found = np.searchsorted(model_contacts, keys, "right") - np.searchsorted(model_contacts, keys)
    kept = found.sum(axis=-1)
    interface = _interface_moments(first, second, pairs)
    interface += _interface_moments(second, first, pairs[:, ::-1]).swapaxes(0, 1)
    receptor, ligand = first.moments.sum(axis=1)[:, None], second.moments.sum(axis=1)[None]
    if first.partners.shape[1] <= second.partners.shape[1]:
        receptor, ligand = ligand, receptor
    return InterfaceScores(
        kept_contacts=kept,
        fnat=kept / len(contacts),
        irmsd=rmsd_after_fit(interface, interface),
        lrmsd=rmsd_after_fit(receptor, ligand),
    )


def scaled_rmsd(rmsd: Floats, scale: float) -> Floats:
    """Map an RMSD to a score from 0 to 1 by 1 / (1 + (RMSD / scale)²), and NaN to 0."""
    return np.nan_to_num(1 / (1 + (rmsd / scale) ** 2))


def capri_class(dockq: float) -> str:
    """Return the CAPRI quality class of a DockQ score: incorrect, acceptable, medium or high."""
    return _CLASSES[bisect_right(_CLASS_LIMITS, dockq)]


def _interface_moments(side: Side, other: Side, pairs: Integers) -> Floats:
    """Sum the least-squares terms of one side's interface residues, for each choice of chains.

    The shape is (C, C_other, 17), for the model's candidates for this side and for the other. A
    residue counts if `pairs` puts it near a residue that the other side's candidate has.
    """
    pairs = pairs[np.argsort(pairs[:, 0])]
    residues, starts = np.unique(pairs[:, 0], return_index=True)
    has_neighbour = np.logical_or.reduceat(other.partners[:, pairs[:, 1]] >= 0, starts, axis=1)
    return has_neighbour.astype(float) @ side.moments[:, residues]
