"""Which residues of different chains lie near each other."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers


class Neighbours(NamedTuple):
    """Two chains that come within reach of each other."""

    first: int
    second: int
    pairs: Integers
    """(P, 2) a residue of the first and one of the second."""
    distances: Floats
    """(P,) the least between their atoms, in Å."""


def neighbouring_chains(
    coords: Floats, residues: Integers, chains: Sequence[slice], reach: float
) -> Iterator[Neighbours]:
    """`residues` has each atom's residue, and `chains` each chain's atoms."""
    if len(chains) < 2:
        return
    from scipy.spatial import KDTree  # A single chain is spared the import.

    trees = [KDTree(coords[atoms], balanced_tree=False) for atoms in chains]
    for first, second in combinations(range(len(chains)), 2):
        near = trees[first].sparse_distance_matrix(trees[second], reach, output_type="ndarray")
        near = near[near["v"] < reach]
        if not len(near):
            continue
        near = near[np.argsort(near["v"])]
        pairs = np.column_stack(
            [residues[chains[first]][near["i"]], residues[chains[second]][near["j"]]]
        )
        nearest = np.unique(pair_keys(*pairs.T), return_index=True)[1]
        yield Neighbours(first, second, pairs[nearest], near["v"][nearest])


def pair_keys(first: Integers, second: Integers) -> Integers:
    """One number for two residues, in either order; a negative one if either is -1."""
    return (np.minimum(first, second) << 32) + np.maximum(first, second)
