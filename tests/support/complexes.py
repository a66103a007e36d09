"""Generated complexes: chains with sequences, rings of copies, and binders placed on a target."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import Structure
from lovoalign_dfo.structure.structure import join_chains


def random_sequence(length, seed):
    return "".join(np.random.default_rng(seed).choice(list("ACDEFHIKLMNPQRSTVWY"), length))


def chain_of(coords, sequence, name="A", first=1):
    numbers = tuple(map(str, range(first, first + len(coords))))
    nucleic = np.full(len(coords), sequence.islower())
    return Structure(coords, sequence, (name,) * len(coords), numbers, nucleic)


def placed(coords, centre, turn=(0, 0, 0)):
    """The points turned about their centre by a rotation vector in degrees, and put at `centre`."""
    return Rotation.from_rotvec(turn, degrees=True).apply(coords - coords.mean(axis=0)) + centre


def about_z(coords, degrees):
    return Rotation.from_euler("z", degrees, degrees=True).apply(coords)


def assembled(chains, seed, noise=0.0):
    """The chains as one structure, with noise, in a random frame."""
    whole, rng = join_chains(chains), np.random.default_rng(seed)
    turned = Rotation.from_quat(rng.normal(size=4)).apply(rng.normal(whole.coords, noise))
    return replace(whole, coords=turned + rng.normal(0, 30, 3))
