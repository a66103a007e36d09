"""Which atoms make one residue, also where labels repeat or a residue's atoms lie scattered."""

import math
from collections.abc import Iterable, Sequence
from operator import attrgetter, itemgetter

import numpy as np

from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.chemistry import WATERS, is_unmodified

MAX_DUPLICATE_DISTANCE = 2.0  # Å between two listings of one atom
_MAX_RESIDUE_SPAN = 15.0  # Å between two atoms of one residue
# Of the residues that share a label, only this many of the latest can gain an atom.
_MAX_NAMESAKES = 64
_LABEL = attrgetter("chain", "segment", "number", "insertion", "name")


def residue_rows(atoms: AtomTable) -> list[Sequence[int]]:
    """The rows of each residue, in the order of their first atoms."""
    starts = np.flatnonzero(np.diff(atoms.residue_index, prepend=-1)).tolist()
    runs: list[Sequence[int]] = list(map(range, starts, [*starts[1:], len(atoms)]))
    names = atoms.name.tolist()
    if len(runs) == len(atoms) and len(set(names)) == 1:
        return runs  # A trace: no two atoms can belong together.
    runs_of_label: dict[tuple[object, ...], list[Sequence[int]]] = {}
    for run, label in zip(runs, map(_LABEL, atoms.residues), strict=True):
        runs_of_label.setdefault(label, []).append(run)
    groups: list[Sequence[int]] = []
    for label, namesakes in runs_of_label.items():
        first, name = namesakes[0], label[-1]
        if len(namesakes) == 1 and (
            len(first) == 1 or len(set(names[first[0] : first[-1] + 1])) == len(first)
        ):
            groups.append(first)
        elif name in WATERS:
            groups += namesakes
        elif is_unmodified(str(name)):
            groups += _regroup(atoms, ([row] for run in namesakes for row in run))
        else:
            # A ligand's atoms may all bear their element's name, so its runs stay whole.
            groups += _regroup(atoms, namesakes)
    return sorted(groups, key=itemgetter(0))


def _regroup(atoms: AtomTable, parts: Iterable[Sequence[int]]) -> list[list[int]]:
    """A part joins the nearest residue in reach that lacks its atoms, or has them in place."""
    residues: list[tuple[list[int], dict[tuple[str, str], list[float]]]] = []
    for part in parts:
        positions = {(atoms.name[k], atoms.altloc[k]): atoms.coords[k].tolist() for k in part}
        start = atoms.coords[part[0]].tolist()
        nearest, least = None, _MAX_RESIDUE_SPAN
        for rows, present in residues[-_MAX_NAMESAKES:]:
            repeats = [
                math.dist(present[atom], positions[atom]) for atom in positions.keys() & present
            ]
            if max(repeats, default=0.0) <= MAX_DUPLICATE_DISTANCE:
                distance = min(math.dist(start, position) for position in present.values())
                if distance < least:
                    nearest, least = (rows, present), distance
        if nearest is None:
            residues.append((list(part), positions))
        else:
            nearest[0].extend(part)
            nearest[1].update(positions)
    return [rows for rows, _ in residues]
