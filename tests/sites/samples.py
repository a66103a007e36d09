"""Files of real residues in generated places, and a search of them by brute force."""

from functools import cache
from itertools import permutations, product
from pathlib import Path

import numpy as np
from Bio.SeqUtils import seq1, seq3
from scipy.spatial.transform import Rotation

STRUCTURES = Path(__file__).parents[2] / "structures"
LDH_SITE = f"{STRUCTURES}/1ldm_A.pdb:A:193,166,169"  # His, Asp and Arg of lactate dehydrogenase
MDH_SITE = ("A:186", "A:158", "A:161")  # the same in 1bdm_A, malate dehydrogenase
BACKBONE = ("N", "CA", "C", "CB")
# Each order in which the functional atoms may be taken
FUNCTIONAL = {
    "C": ["CB SG"],
    "D": ["CG OD1 OD2", "CG OD2 OD1"],
    "E": ["CD OE1 OE2", "CD OE2 OE1"],
    "H": ["CG ND1 CD2 CE1 NE2"],
    "R": ["NE CZ NH1 NH2", "NE CZ NH2 NH1"],
    "S": ["CB OG"],
}


@cache
def _real_residues():
    residues = {}
    for line in (STRUCTURES / "1ldm_A.pdb").read_text().splitlines():
        if line.startswith("ATOM"):
            atoms = residues.setdefault((seq1(line[17:20]), line[22:27]), {})
            atoms[line[12:16].strip()] = np.array([float(line[k : k + 8]) for k in (30, 38, 46)])
    return [(letter, atoms) for (letter, _), atoms in residues.items()]


def scattered(letters, seed, width=4.0):
    """Residues as (letter, {atom: position}), each turned at random and put near the origin."""
    rng, residues = np.random.default_rng(seed), []
    for letter in letters:
        choices = [atoms for own, atoms in _real_residues() if own == letter]
        atoms = choices[rng.integers(len(choices))]
        turn, shift = Rotation.from_quat(rng.normal(size=4)), rng.normal(0, width, 3)
        placed = {name: turn.apply(xyz - atoms["CA"]) + shift for name, xyz in atoms.items()}
        residues.append((letter, placed))
    return residues


def moved(residues, seed, noise=0.0):
    """The residues after one rigid motion, with each also shifted by itself."""
    rng = np.random.default_rng(seed)
    turn, shift = Rotation.from_quat(rng.normal(size=4)), rng.normal(0, 40, 3)
    shifts = shift + rng.normal(0, noise, (len(residues), 3))
    return [
        (letter, {name: turn.apply(xyz) + own for name, xyz in atoms.items()})
        for (letter, atoms), own in zip(residues, shifts, strict=True)
    ]


def write(path, **chains):
    lines = (
        f"ATOM      1  {name:3} {seq3(letter).upper()} {chain}{number:4}    "
        f"{x:8.3f}{y:8.3f}{z:8.3f}  1.00 80.00           {name[0]}\n"
        for chain, residues in chains.items()
        for number, (letter, atoms) in enumerate(residues, 1)
        for name, (x, y, z) in atoms.items()
    )
    Path(path).write_text("".join(lines))
    return str(path)


def rmsd(first, second):
    first, second = (np.array(points) - np.mean(points, axis=0) for points in (first, second))
    return Rotation.align_vectors(first, second)[1] / np.sqrt(len(first))


def least_rmsds(site, residues):
    """The RMSD of the backbones, and the least of the functional atoms."""

    def points(some, names):
        return [atoms[name] for (_, atoms), own in zip(some, names, strict=True) for name in own]

    backbones = [BACKBONE] * len(site)
    query = points(site, [FUNCTIONAL[letter][0].split() for letter, _ in site])
    orders = product(*(map(str.split, FUNCTIONAL[letter]) for letter, _ in residues))
    return {
        "backbone": rmsd(points(site, backbones), points(residues, backbones)),
        "functional": min(rmsd(query, points(residues, names)) for names in orders),
    }


def brute_force(site, types, residues):
    """The RMSDs of every ordered choice of residues that have the allowed types."""
    return {
        chosen: least_rmsds(site, [residues[k] for k in chosen])
        for chosen in permutations(range(len(residues)), len(site))
        if all(residues[k][0] in allowed for k, allowed in zip(chosen, types, strict=True))
    }
