"""The atoms that a search for sites needs besides the C-alphas: N, C and the side chain.

Each is stored as three int8 offsets from its residue's C-alpha. An entry has them residue by
residue. A block has a section for each amino acid, so that a search reads and checks only the types
that its query has. docs/stored-formats.md has the layout.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.structure.all_atoms import heavy_atoms
from lovoalign_dfo.structure.structure import Structure

VERSION = 1
MISSING = -128  # on every axis, for an atom that is absent or out of range
_SIDE_CHAINS = {
    "A": "CB",
    "C": "CB SG",
    "D": "CB CG OD1 OD2",
    "E": "CB CG CD OE1 OE2",
    "F": "CB CG CD1 CD2 CE1 CE2 CZ",
    "G": "",
    "H": "CB CG ND1 CD2 CE1 NE2",
    "I": "CB CG1 CG2 CD1",
    "K": "CB CG CD CE NZ",
    "L": "CB CG CD1 CD2",
    "M": "CB CG SD CE",
    "N": "CB CG OD1 ND2",
    "P": "CB CG CD",
    "Q": "CB CG CD OE1 NE2",
    "R": "CB CG CD NE CZ NH1 NH2",
    "S": "CB OG",
    "T": "CB OG1 CG2",
    "V": "CB CG1 CG2",
    "W": "CB CG CD1 CD2 NE1 CE2 CE3 CZ2 CZ3 CH2",
    "Y": "CB CG CD1 CD2 CE1 CE2 CZ OH",
}
AMINO_ACIDS = "".join(_SIDE_CHAINS)
ATOM_NAMES = {letter: ("N", "C", *names.split()) for letter, names in _SIDE_CHAINS.items()}
MAX_ATOMS = max(map(len, ATOM_NAMES.values()))
SECTION_NAMES = {letter: f"site:{letter}" for letter in AMINO_ACIDS}
# Steps to an Å, by the second letter of an atom's name, which tells how far it can be from C-alpha.
_STEPS = {"": 48, "B": 48, "G": 32, "D": 24, "E": 20, "Z": 16, "H": 14}

# By the ASCII code of a residue's letter: its number of stored atoms, and the step of each in Å.
ATOM_COUNTS = np.array([len(ATOM_NAMES.get(chr(code), ())) for code in range(128)])
STEP_SIZES = np.ones((128, MAX_ATOMS))
for _letter, _names in ATOM_NAMES.items():
    STEP_SIZES[ord(_letter), : len(_names)] = [1 / _STEPS[name[1:2]] for name in _names]
_PLACES = {(key, name): k for key, names in ATOM_NAMES.items() for k, name in enumerate(names)}


def atom_offsets(structure: Structure) -> Floats:
    """Return the offsets in Å from each C-alpha of a structure to its residue's other atoms.

    The array is (L, MAX_ATOMS, 3), in the order of `ATOM_NAMES`, with NaN for an atom that the
    structure's input lacks. The structure must have one entry for each residue.
    """
    offsets = np.full((len(structure), MAX_ATOMS, 3), np.nan)
    if structure._source is None:
        return offsets
    heavy = heavy_atoms(replace(structure, atom_names=()))
    if not heavy.is_whole or len(heavy.trace) != len(structure):
        return offsets
    # `heavy_atoms` brings each chain's residues together.
    rank = {chain: k for k, chain in enumerate(structure.chains)}
    order = np.argsort([rank[chain] for chain in structure.chain_ids], kind="stable")
    atoms = heavy.atoms
    keys = zip(atoms.for_each_atom(heavy.trace.sequence), atoms.name.tolist(), strict=True)
    places = np.array([_PLACES.get(key, -1) for key in keys])
    residues = order[atoms.residue_index[places >= 0]]
    offsets[residues, places[places >= 0]] = atoms.coords[places >= 0] - structure.coords[residues]
    return offsets


def pack_offsets(offsets: Floats, sequence: str) -> bytes:
    """Round the result of `atom_offsets` to three bytes for each atom that the sequence implies."""
    codes = _codes(sequence)
    steps = np.rint(offsets / STEP_SIZES[codes, :, None])[_is_stored(codes)]
    steps[~(np.abs(steps) < -MISSING).all(axis=1)] = MISSING
    return steps.astype(np.int8).tobytes()


def unpack_offsets(packed: bytes, sequence: str) -> Floats:
    """Rebuild the result of `atom_offsets` from its bytes. If there are none, all of it is NaN."""
    codes = _codes(sequence)
    offsets = np.full((len(codes), MAX_ATOMS, 3), np.nan)
    if packed:
        steps = np.frombuffer(packed, np.int8).reshape(-1, 3)
        offsets[_is_stored(codes)] = np.where(steps == MISSING, np.nan, steps)
    return offsets * STEP_SIZES[codes, :, None]


def by_type(entries: list[tuple[bytes, bytes]]) -> dict[str, bytes]:
    """Sort the packed atoms of a block's entries into the bytes of a section for each amino acid.

    Each entry is given as its sequence and its atoms, which are empty if it is a trace.
    """
    types = [_type_of_each_byte(sequence) for sequence, _ in entries]
    packed = (
        atoms or np.full(len(each), MISSING, np.int8).tobytes()
        for each, (_, atoms) in zip(types, entries, strict=True)
    )
    data, all_types = np.frombuffer(b"".join(packed), np.int8), np.concatenate(types)
    return {
        name: data[all_types == ord(letter)].tobytes() for letter, name in SECTION_NAMES.items()
    }


def section_starts(sequence: Integers, lengths: Integers) -> Integers:
    """Return where each entry's bytes begin in each amino acid's section of a block.

    The array is (entries + 1, 20), and its last row has the sections' sizes.
    """
    entries = np.arange(1, len(lengths) + 1).repeat(lengths)
    counts = np.bincount(128 * entries + sequence, minlength=128 * (len(lengths) + 1))
    sizes = (3 * ATOM_COUNTS * counts.reshape(-1, 128))[:, _codes(AMINO_ACIDS)]
    return sizes.cumsum(axis=0, dtype=np.uint32)


def of_entry(sequence: bytes, starts: Integers, read: Callable[[str, int], Integers]) -> bytes:
    """Collect one entry's packed atoms from the sections of its block.

    `starts` has the entry's row of `section_starts` and the next. `read(letter, size)` returns an
    amino acid's section, which must have at least `size` bytes.
    """
    spans = zip(AMINO_ACIDS, *starts.tolist(), strict=True)
    sorted_bytes = np.concatenate([read(letter, stop)[start:stop] for letter, start, stop in spans])
    packed = np.empty(len(sorted_bytes), np.int8)
    packed[np.argsort(_type_of_each_byte(sequence), kind="stable")] = sorted_bytes
    return packed.tobytes()


def _codes(sequence: str) -> Integers:
    return np.frombuffer(sequence.encode("ascii", "replace"), np.uint8)


def _is_stored(codes: Integers) -> np.ndarray:
    """Flag, for each residue, those of the MAX_ATOMS places that its type has an atom for."""
    return np.arange(MAX_ATOMS) < ATOM_COUNTS[codes, None]


def _type_of_each_byte(sequence: bytes) -> Integers:
    """Return, for each byte of an entry's packed atoms, the letter of its residue."""
    codes = np.frombuffer(sequence, np.uint8)
    return codes.repeat(3 * ATOM_COUNTS[codes])
