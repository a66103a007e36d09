"""Make the files in examples/ that some guides use, by moving parts of those in structures/.

They are not real structures. Their known errors show how to read a result.
"""

import json
from collections.abc import Iterable
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

STRUCTURES = Path(__file__).parents[2] / "structures"
EXAMPLES = Path("examples")
MOVED_RESIDUES = 90
HINGE_RESIDUE = 200
HINGE_ANGLE = 60  # degrees
BINDER_STARTS = 10, 20, 30  # residues of chain B
LONGEST_BOND = 1.9  # Å
SHIFTS = 1.5, 3, 7  # Å; neither these nor their halves lie on a cutoff of GDT


def read_atoms(name: str) -> list[str]:
    """Return the atom records of a PDB file, without the waters."""
    lines = (STRUCTURES / name).read_text(encoding="ascii").splitlines()
    return [line for line in lines if line.startswith(("ATOM", "HETATM")) and line[17:20] != "HOH"]


def position(atom: str) -> np.ndarray:
    return np.array([float(atom[start : start + 8]) for start in (30, 38, 46)])


def placed(atom: str, xyz: np.ndarray) -> str:
    return "{}{:8.3f}{:8.3f}{:8.3f}{}".format(atom[:30], *xyz, atom[54:])


def c_alphas(atoms: list[str], chain: str) -> dict[int, np.ndarray]:
    """Their positions, by residue number."""
    chosen = (atom for atom in atoms if atom[12:16] == " CA " and atom[21] == chain)
    return {int(atom[22:26]): position(atom) for atom in chosen}


def write(name: str, lines: Iterable[str]) -> None:
    path = EXAMPLES / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join([*lines, "END", ""]), encoding="ascii")


def bend(atoms: list[str]) -> list[str]:
    """Return the protein, with everything past the hinge turned about that residue."""
    pivot = c_alphas(atoms, "A")[HINGE_RESIDUE]
    turn = Rotation.from_euler("z", HINGE_ANGLE, degrees=True)
    return [
        placed(atom, turn.apply(position(atom) - pivot) + pivot)
        if int(atom[22:26]) > HINGE_RESIDUE
        else atom
        for atom in atoms
        if atom.startswith("ATOM")
    ]


def permute(atoms: list[str]) -> list[str]:
    """Return the protein with its first residues moved to the end, and numbered anew."""
    residues = [list(own) for _, own in groupby(atoms, lambda atom: atom[22:27])]
    return [
        f"{atom[:22]}{number:4d} {atom[27:]}"
        for number, residue in enumerate(residues[MOVED_RESIDUES:] + residues[:MOVED_RESIDUES], 1)
        for atom in residue
    ]


def halve(dimer: list[str]) -> list[str]:
    """Chain A, and an assembly record that puts a copy of it where chain B was."""
    first, second = (np.array(list(c_alphas(dimer, chain).values())) for chain in "AB")
    turn = Rotation.align_vectors(second - second.mean(axis=0), first - first.mean(axis=0))[0]
    shift = second.mean(axis=0) - turn.apply(first.mean(axis=0))
    records = ["REMARK 350 BIOMOLECULE: 1", "REMARK 350 APPLY THE FOLLOWING TO CHAINS: A"]
    for number, matrix in enumerate([np.eye(3, 4), np.c_[turn.as_matrix(), shift]], start=1):
        for axis, row in enumerate(matrix, start=1):
            values = "{:10.6f}{:10.6f}{:10.6f}{:15.5f}".format(*row)
            records.append(f"REMARK 350   BIOMT{axis}{number:4d}{values}")
    return records + [atom for atom in dimer if atom[21] == "A"]


def pull_apart(dimer: list[str], distance: float) -> list[str]:
    """Return the dimer, with chain B and the inhibitor moved straight away from chain A."""
    first, second = (np.mean(list(c_alphas(dimer, chain).values()), axis=0) for chain in "AB")
    shift = distance * (second - first) / np.linalg.norm(second - first)
    return [atom if atom[21] == "A" else placed(atom, position(atom) + shift) for atom in dimer]


def as_binder(dimer: list[str], first: int) -> list[str]:
    """Return the dimer's protein, with chain B cut to begin at a residue and numbered from 1."""
    return [
        f"{atom[:22]}{int(atom[22:26]) - first + 1:4}{atom[26:]}" if atom[21] == "B" else atom
        for atom in dimer
        if atom.startswith("ATOM") and (atom[21] == "A" or int(atom[22:26]) >= first)
    ]


def write_campaign(dimer: list[str]) -> None:
    """Write three backbones, two predictions of each as Boltz names them, and a manifest."""
    random = np.random.default_rng(0)
    rows = ["model,reference,rmsd_flap,scaffold"]
    for number, first in enumerate(BINDER_STARTS, start=1):
        name, design = f"design_{number}", as_binder(dimer, first)
        write(f"backbones/{name}.pdb", design)
        for sample in range(2):
            shift = 0.6 * number**2 + 2.9 * sample
            plddt = {"A": 95.0, "B": 94 - 3 * shift}
            model = [
                placed(f"{atom[:60]}{plddt[atom[21]]:6.2f}", random.normal(position(atom), 0.2))
                for atom in pull_apart(design, shift)
            ]
            write(f"predictions/{name}/{name}_model_{sample}.pdb", model)
            scores = {"iptm": 0.92 - shift / 15, "ptm": 0.9, "confidence_score": 0.93 - shift / 40}
            beside = EXAMPLES / f"predictions/{name}/confidence_{name}_model_{sample}.json"
            beside.write_text(json.dumps(scores), encoding="ascii")
        flap = f"B:{46 - first}-{56 - first}~../structures/1hpv.pdb:A:45-55"
        rows.append(f"predictions/{name},backbones/{name}.pdb,{flap},from {first}")
    (EXAMPLES / "designs.csv").write_text("\n".join([*rows, ""]), encoding="ascii")


def sdf_record(ligand: list[str], title: str, shift: float) -> str:
    """Return a ligand of C, N, O and S as a record of an SDF file, moved along the z axis."""
    coords = np.array([position(atom) for atom in ligand]) + np.array([0, 0, shift])
    distances = np.linalg.norm(coords[:, None] - coords, axis=2)
    bonds = np.argwhere(np.triu(distances < LONGEST_BOND, 1)) + 1
    lines = [title, "", "", f"{len(coords):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000"]
    for atom, xyz in zip(ligand, coords, strict=True):
        lines.append("{:10.4f}{:10.4f}{:10.4f} {}   0  0".format(*xyz, atom[13]))
    lines += [f"{one:3}{other:3}  1  0" for one, other in bonds]
    return "\n".join([*lines, "M  END", "$$$$", ""])


def write_docking(complex_atoms: list[str]) -> None:
    """Write a protein, its ligand and some poses of that, each to a file of its own."""
    write("1hpv/protein.pdb", (atom for atom in complex_atoms if atom.startswith("ATOM")))
    ligand = [atom for atom in complex_atoms if atom.startswith("HETATM")]
    poses = "".join(sdf_record(ligand, "docked", SHIFTS[k]) for k in (2, 0, 1))
    for name, text in ("ligand", sdf_record(ligand, "478", 0)), ("poses", poses):
        (EXAMPLES / "1hpv" / f"{name}.sdf").write_text(text, encoding="ascii")


def main() -> None:
    protease = read_atoms("1hpv.pdb")
    bent = bend(read_atoms("1ldm_A.pdb"))
    write("bent.pdb", bent)
    write("permuted.pdb", permute(bent))
    write_campaign(protease)
    write("monomer.pdb", halve(protease))
    write_docking(protease)
    for distance in SHIFTS:
        write(f"docked/off_by_{distance}.pdb", pull_apart(protease, distance))


if __name__ == "__main__":
    main()
