"""Faulty models of a known structure, in which each residue remembers where it came from."""

import string
from dataclasses import dataclass, replace
from pathlib import Path

import gemmi
import numpy as np
from scipy.spatial.transform import Rotation

EQUIVALENT_NAMES = {
    "ARG": ["NH1 NH2"],
    "ASP": ["OD1 OD2"],
    "GLU": ["OE1 OE2"],
    "LEU": ["CD1 CD2"],
    "PHE": ["CD1 CD2", "CE1 CE2"],
    "TYR": ["CD1 CD2", "CE1 CE2"],
    "VAL": ["CG1 CG2"],
}


@dataclass(frozen=True)
class Residue:
    chain: str
    label: str
    """Five columns: the number and the insertion code."""
    name: str
    atoms: tuple[str, ...]
    elements: tuple[str, ...]
    coords: np.ndarray
    is_ligand: bool
    origin: str
    """Its label in the file that was read."""
    first_names: tuple[str, ...]
    """Its atoms' names in that file."""
    bfactor: float = 0.0

    def take(self, rows) -> "Residue":
        columns = "atoms", "elements", "first_names"
        taken = {name: tuple(np.array(getattr(self, name))[rows].tolist()) for name in columns}
        return replace(self, coords=self.coords[rows], **taken)


def read(path: Path, chains: str = "") -> list[Residue]:
    return residues_of(gemmi.read_structure(str(path), format=gemmi.CoorFormat.Detect), chains)


def residues_of(structure: gemmi.Structure, chains: str = "") -> list[Residue]:
    """The first model's heavy atoms in their first conformer, without water."""
    structure.setup_entities()
    structure.remove_alternative_conformations()
    structure.remove_hydrogens()
    structure.remove_waters()
    residues = []
    for chain in structure[0]:
        for residue in chain if not chains or chain.name in chains else ():
            label = f"{residue.seqid.num:4}{residue.seqid.icode}"
            atoms = [(a.name, a.element.name.upper(), a.pos.tolist()) for a in residue]
            names, elements, coords = zip(*atoms, strict=True)
            is_ligand = residue.entity_type != gemmi.EntityType.Polymer
            fields = residue.name, names, elements, np.array(coords), is_ligand
            residues.append(Residue(chain.name, label, *fields, origin=label, first_names=names))
    return residues


def pdb_text(residues: list[Residue]) -> str:
    lines = []
    polymers = [each for each in residues if not each.is_ligand]
    ordered = polymers + [each for each in residues if each.is_ligand]
    for residue, following in zip(ordered, [*ordered[1:], None], strict=True):
        record = "HETATM" if residue.is_ligand else "ATOM  "
        for atom, element, xyz in zip(residue.atoms, residue.elements, residue.coords, strict=True):
            name = atom if len(atom) == 4 or len(element) == 2 else f" {atom}"
            lines.append(
                f"{record}{(len(lines) + 1) % 100_000:5} {name:4} {residue.name:>3} "
                f"{residue.chain:1}{residue.label}   {xyz[0]:8.3f}{xyz[1]:8.3f}{xyz[2]:8.3f}"
                f"  1.00{residue.bfactor:6.2f}          {element:>2}"
            )
        ends_chain = not following or following.is_ligand or following.chain != residue.chain
        if ends_chain and not residue.is_ligand:
            lines.append("TER")
    return "\n".join([*lines, "END", ""])


def chains_of(residues: list[Residue]) -> list[str]:
    return list(dict.fromkeys(each.chain for each in residues if not each.is_ligand))


def turned(residues, chosen, rng, degrees, shift, pivot=None):
    """The chosen residues, moved as one by this angle and distance in random directions."""
    axis, direction = Rotation.from_quat(rng.normal(size=4)).as_matrix()[:2]
    rotation = Rotation.from_rotvec(degrees * axis, degrees=True)
    if pivot is None:
        pivot = np.vstack([each.coords for each in chosen]).mean(axis=0)
    moved = {id(each): rotation.apply(each.coords - pivot) + pivot for each in chosen}
    return [
        replace(each, coords=moved[id(each)] + shift * direction) if id(each) in moved else each
        for each in residues
    ]


def moved(residues, rng):
    return turned(residues, residues, rng, rng.uniform(0, 180), 30)


def noisy(residues, rng, scale=None):
    """Each residue is displaced as a whole, and each of its atoms a little."""
    scale = scale or rng.uniform(0.1, 1.2)
    return [
        replace(
            each,
            coords=each.coords
            + rng.normal(scale=scale, size=3)
            + rng.normal(scale=0.04 if each.is_ligand else 0.3 * scale, size=each.coords.shape),
        )
        for each in residues
    ]


def hinged(residues, rng):
    chain = _any_chain(residues, rng)
    tail = chain[int(rng.uniform(0.3, 0.8) * len(chain)) :]
    return turned(residues, tail, rng, rng.uniform(5, 70), 0, pivot=tail[0].coords[0])


def shifted(residues, rng):
    return turned(residues, _any_chain(residues, rng), rng, rng.uniform(0, 30), rng.uniform(0, 8))


def swapped(residues, rng):
    """The chains in another order, and under other names."""
    chains = rng.permutation(chains_of(residues)).tolist()
    letters = rng.permutation(list(string.ascii_uppercase[: len(chains) + 1])).tolist()
    name_of = dict(zip(chains, letters, strict=False))
    ordered = sorted(residues, key=lambda r: chains.index(r.chain) if r.chain in chains else 99)
    return [replace(each, chain=name_of.get(each.chain, letters[-1])) for each in ordered]


def deleted(residues, rng):
    """One chain lacks its start and a loop, and a few residues lack their last atoms."""
    chain = _any_chain(residues, rng)
    start, loop = rng.integers(1, len(chain) // 8 + 2, size=2)
    middle = int(rng.uniform(0.3, 0.7) * len(chain))
    gone = set(map(id, chain[:start] + chain[middle : middle + loop]))
    return [
        each.take(slice(-2)) if len(each.atoms) > 7 and rng.random() < 0.05 * is_polymer else each
        for each in residues
        if id(each) not in gone
        for is_polymer in [not each.is_ligand]
    ]


def renumbered(residues, rng):
    first = int(rng.integers(-20, 500))
    return [replace(each, label=f"{first + k:4} ") for k, each in enumerate(residues)]


def flipped(residues, rng):
    """In half of the residues, the chemically equivalent atoms trade names."""

    def flip(residue):
        pairs = [pair.split() for pair in EQUIVALENT_NAMES.get(residue.name, ())]
        other = dict(pairs + [pair[::-1] for pair in pairs])
        return replace(residue, atoms=tuple(other.get(atom, atom) for atom in residue.atoms))

    return [flip(each) if rng.random() < 0.5 else each for each in residues]


def redocked(residues, rng):
    """Each ligand in another pose, and with its atoms in another order and under other names."""

    def redock(ligand):
        (ligand,) = turned([ligand], [ligand], rng, rng.uniform(0, 180), rng.uniform(0, 2))
        if len(ligand.atoms) == 1:
            return ligand
        ligand = ligand.take(rng.permutation(len(ligand.atoms)))
        names = tuple(f"{element}{k}" for k, element in enumerate(ligand.elements))
        return replace(ligand, name="LIG", atoms=names)

    return [redock(each) if each.is_ligand else each for each in residues]


FAULTS = (noisy, hinged, shifted, deleted, flipped, redocked, swapped, renumbered)


def decoy(residues: list[Residue], seed: int) -> list[Residue]:
    """With one fault that the seed picks in turn, and each of the others by chance."""
    rng = np.random.default_rng(seed)
    for index, fault in enumerate(FAULTS):
        if index == seed % len(FAULTS) or rng.random() < 0.45:
            residues = fault(residues, rng)
    return moved(residues, rng)


def ring(chain: list[Residue], copies: int, spacing: float) -> list[Residue]:
    """A cyclic homomer, with this many Å between the centres of neighbouring chains."""
    centre = np.vstack([each.coords for each in chain]).mean(axis=0)
    offset = [spacing / (2 * np.sin(np.pi / copies)), 0, 0] - centre
    return [
        replace(each, chain=name, coords=rotation.apply(each.coords + offset))
        for k, name in enumerate((string.ascii_uppercase + string.ascii_lowercase)[:copies])
        for rotation in [Rotation.from_rotvec([0, 0, 2 * np.pi * k / copies])]
        for each in chain
    ]


def _any_chain(residues, rng):
    name = rng.choice(chains_of(residues))
    return [each for each in residues if each.chain == name and not each.is_ligand]
