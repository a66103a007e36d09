"""Writing small molecules as SDF text, with bonds from their distances."""

import numpy as np

from .decoys import Residue


def bonds_of(ligand: Residue) -> list[tuple[int, int]]:
    distances = np.linalg.norm(ligand.coords[:, None] - ligand.coords, axis=2)
    return [(one, other) for one, other in np.argwhere(np.triu(distances < 1.9, 1)).tolist()]


def v2000(ligand: Residue, title: str = "", bonds=None) -> str:
    bonds = bonds_of(ligand) if bonds is None else bonds
    lines = [title, "  program           3D", ""]
    lines.append(f"{len(ligand.atoms):3}{len(bonds):3}  0  0  0  0  0  0  0  0999 V2000")
    for element, (x, y, z) in zip(ligand.elements, ligand.coords, strict=True):
        lines.append(f"{x:10.4f}{y:10.4f}{z:10.4f} {element.capitalize():3} 0  0  0  0  0  0")
    lines += [f"{one + 1:3}{other + 1:3}  1  0" for one, other in bonds]
    return "\n".join([*lines, "M  END", ""])


def sdf_text(*ligands: Residue, title: str = "") -> str:
    return "".join(f"{v2000(each, title)}> <score>\n-7.5\n\n$$$$\n" for each in ligands)
