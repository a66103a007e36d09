"""Small structures for comparing, as lists of residues that the tests alter and write."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import gemmi
import numpy as np
from scipy.spatial.transform import Rotation
from support.chains import random_chain
from support.decoys import Residue, pdb_text, residues_of

from lovoalign_dfo import compare
from lovoalign_dfo.structure.chemistry import name_of

STRUCTURES = Path(__file__).parents[2] / "structures"
LETTERS = "MKTAYIAKQRQISFVKSHFSRQLEERLGLIEVQAPILSRVGDGTQDNLSGAEKAVQVKVKALPDAQFEVVHSLAKW"


_fold = cache(random_chain)


@cache
def protease():
    """1HPV: two like chains of 99 residues, and the inhibitor."""
    return residues_of(gemmi.read_pdb(str(STRUCTURES / "1hpv.pdb"), max_line_length=72))


def only(residues, chains):
    return [each for each in residues if each.chain and each.chain in chains]


def residue(chain, number, name, atoms, is_ligand=False):
    """`atoms` gives each name its position. The element is the name's first letter."""
    names, label = tuple(atoms), f"{number:4} "
    elements, coords = tuple(atom[0] for atom in names), np.array(list(atoms.values()), float)
    return Residue(chain, label, name, names, elements, coords, is_ligand, label, names)


def trace(sequence, chain="A", seed=0, offset=(0, 0, 0)):
    """A C-alpha for each capital, and a C3' for each small letter."""
    points = _fold(len(sequence), seed) * (1.6 if sequence.islower() else 1) + offset
    anchor = "C3'" if sequence.islower() else "CA"
    return [
        residue(chain, number, name_of(letter), {anchor: point})
        for number, (letter, point) in enumerate(zip(sequence, points, strict=True), 1)
    ]


def translated(residues, offset):
    return [replace(each, coords=each.coords + offset) for each in residues]


def compared(model, reference, **options):
    return compare(pdb_text(model), pdb_text(reference), **options)


def kabsch(mobile, target):
    """The least-squares motion, as a function, by SciPy."""
    centres = mobile.mean(axis=0), target.mean(axis=0)
    rotation = Rotation.align_vectors(target - centres[1], mobile - centres[0])[0]
    return lambda points: rotation.apply(points - centres[0]) + centres[1]


def rmsd(first, second):
    return float(np.sqrt(((first - second) ** 2).sum(axis=1).mean()))
