"""The packed record of version 2: six bytes a residue. docs/stored-formats.md has the layout.

Coordinates are rounded to 0.001 Å, so a file's usual three decimals come back exactly.
"""

import json
import re
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.database.records import chain_runs, labelled_structure
from lovoalign_dfo.structure.structure import Structure, residue_numbers

UNITS_PER_ANGSTROM = 1000
RESIDUE_SIZE = 6  # bytes: an int16 step from the previous residue along each axis
FAR = -(1 << 15)  # in place of a step of 32.768 Å or more, which follows the steps
FAR_STEP_SIZE = 4  # bytes: an int32

_PLAIN_NUMBER = re.compile(r"0|-?[1-9][0-9]{0,8}")


def rounded(coords: Floats) -> Floats:
    """What a packed record makes of the coordinates."""
    return np.rint(coords * UNITS_PER_ANGSTROM) / UNITS_PER_ANGSTROM


def pack(structure: Structure) -> bytes:
    """All but the sequence, which a block keeps apart for the prefilter."""
    units = np.rint(structure.coords * UNITS_PER_ANGSTROM).astype(np.int64).ravel()
    steps = units.copy()
    steps[3:] -= units[:-3]
    is_far = np.abs(steps) >= -FAR
    far_steps = steps[is_far].astype("<i4")
    steps[is_far] = FAR
    numbers = _number_runs(structure.residue_ids)
    labels = structure.model, chain_runs(structure), numbers, structure.atom_names
    text = json.dumps(labels, separators=(",", ":")).encode()
    return steps.astype("<i2").tobytes() + far_steps.tobytes() + text


def unpack(record: bytes, sequence: bytes, name: str) -> Structure:
    """Raises one of `records.DECODING_ERRORS` unless `pack` wrote it."""
    length = len(sequence)
    steps = np.frombuffer(record, "<i2", 3 * length).astype(np.int64)
    (far,) = (steps == FAR).nonzero()
    steps[far] = np.frombuffer(record, "<i4", len(far), RESIDUE_SIZE * length)
    coords = steps.reshape(-1, 3).cumsum(axis=0) / UNITS_PER_ANGSTROM
    text = record[RESIDUE_SIZE * length + FAR_STEP_SIZE * len(far) :].decode("ascii")
    model, chains, numbers, atoms = json.loads(text)
    residues = _residue_ids(numbers, length)
    return labelled_structure(coords, sequence, name, model, chains, residues, atoms)


def _number_runs(residue_ids: tuple[str, ...]) -> list[Any]:
    """[first, count] for each run of consecutive numbers, and any other id as it is."""
    first, count = residue_ids[0], len(residue_ids)
    if _PLAIN_NUMBER.fullmatch(first) and residue_ids == residue_numbers(int(first), count):
        return [[int(first), count]]
    runs: list[Any] = []
    following = None
    for text in residue_ids:
        if text == following:
            runs[-1][1] += 1
        elif _PLAIN_NUMBER.fullmatch(text):
            runs.append([int(text), 1])
        else:
            runs.append(text)
            following = None
            continue
        following = str(sum(runs[-1]))
    return runs


def _residue_ids(runs: list[Any], length: int) -> tuple[str, ...]:
    ids: list[str] = []
    for run in runs:
        if isinstance(run, str):
            ids.append(run)
            continue
        first, count = run
        if not 0 < count <= length - len(ids):
            raise ValueError("the numbers overrun the entry")
        ids += residue_numbers(first, count)
    return tuple(ids)
