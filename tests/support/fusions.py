"""A chain of two domains that do not touch, with all its atoms, in any numbering."""

from itertools import groupby
from pathlib import Path

import numpy as np

PROTEASE = Path(__file__).parents[2] / "structures" / "1hpv.pdb"
DOMAIN, LINKER = 99, 30
LENGTH = 2 * DOMAIN + LINKER


def fusion_text(ids=None, chain="A", shift=0.0):
    """Two copies of a protease's chain, with a straight linker of C-alphas between them."""
    lines = [x for x in PROTEASE.read_text().splitlines() if x[:4] == "ATOM" and x[21] == "A"]
    first = [
        [(x[12:20], np.array([float(x[k : k + 8]) for k in (30, 38, 46)])) for x in atoms]
        for _, atoms in groupby(lines, lambda x: x[22:27])
    ]
    trace = np.array([{name[:4]: xyz for name, xyz in each}[" CA "] for each in first])
    outward = trace[-1] - trace.mean(axis=0)
    step = 3.8 * outward / np.linalg.norm(outward)
    linker = [[(" CA  GLY", trace[-1] + k * step)] for k in range(1, LINKER + 1)]
    # Half a turn about an axis across the linker, so that the second copy lies beyond its end.
    axis = np.cross(step, [0, 0, 1]) / np.linalg.norm(step[:2])
    turn, start = 2 * np.outer(axis, axis) - np.eye(3), trace[-1] + (LINKER + 1) * step
    second = [[(name, turn @ (xyz - trace[0]) + start) for name, xyz in each] for each in first]
    records = []
    for label, atoms in zip(ids or range(1, LENGTH + 1), first + linker + second, strict=True):
        label = f"{label} " if str(label)[-1].isdigit() else label
        for name, xyz in atoms:
            position = "".join(f"{value:8.3f}" for value in xyz + shift)
            records.append(
                f"ATOM  {len(records) + 1:5} {name} {chain}{label:>5}   {position}  1.00 80.00\n"
            )
    return "".join(records)
