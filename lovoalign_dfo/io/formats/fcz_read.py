"""Reading Foldcomp's FCZ format, with the atoms that Foldcomp's own decompression gives.

After the header come the angles' scales, the anchors' residue indices, the title, the anchors' N,
CA and C, the OXT atom, eight bytes for each residue, a byte for each further atom, and the
B-factors.
"""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from Bio.Data.PDBData import protein_letters_1to3

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.content import Content
from lovoalign_dfo.io.formats.fcz_geometry import FURTHER_ATOMS, Point, add_further_atoms, backbone
from lovoalign_dfo.io.formats.values import single_spaced
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table
from lovoalign_dfo.structure.model import ChainHint, Metadata
from lovoalign_dfo.structure.structure import MAX_COORDINATE

MAGIC = b"FCMP"
CONTAINER_MAGIC = b"FCZC"
RESIDUE_SIZE = 8  # bytes
# Residues, the first one's number, anchors, the chain id, torsions, and the title's size.
_HEADER = struct.Struct("<4xH2xh2xBc2xI4xI")
_SCALES_SIZE = 2 * 6 * 4  # bytes
_OXT = struct.Struct("<?3f")
_BFACTOR_SCALE = struct.Struct("<2f")  # the lowest value, and the step
_ANCHOR_SIZE = 9 * 4  # bytes
_LETTERS = b"ARNDCQEGHILKMFPSTWYVBZXX"  # by residue code
_INVALID = b"?"
# By a residue's first byte, whose top five bits are its code.
_LETTER_OF_BYTE = bytes(_LETTERS.ljust(32, _INVALID)[byte >> 3] for byte in range(256))
_TORSIONS_OF_LETTER = bytes(len(FURTHER_ATOMS.get(chr(letter), ())) for letter in range(256))

_DECIMALS = 3  # of Å, as Foldcomp writes them
_BACKBONE = ("N", "CA", "C")
_RESIDUE_NAMES = {**protein_letters_1to3, "B": "ASX", "Z": "GLX", "X": "UNK"}
_FURTHER_NAMES = {"OXT"} | {
    description.split()[0].partition("-")[2]
    for descriptions in FURTHER_ATOMS.values()
    for description in descriptions
}
_IMPOSSIBLE_ATOMS = "their angles or anchors give no possible atoms"


class PackedChain(NamedTuple):
    """One chain as an FCZ file stores it: quantised angles, and a few residues' coordinates."""

    title: str
    chain_id: str
    first_number: int
    sequence: str
    residues: Integers
    """(L, 8) bytes, with each residue's code and backbone angles."""
    scales: Floats
    """(2, 6): the lowest value and the step, in degrees, of φ, ψ, ω, N-CA-C, CA-C-N and C-N-CA."""
    anchor_indices: Integers
    """The residues whose backbone atoms are stored as coordinates, from the first to the last."""
    anchor_atoms: Floats
    """(3 anchors, 3): N, CA and C of each."""
    side_torsions: bytes
    oxt: tuple[float, ...] | None
    bfactors: Floats


def damage_error(cause: str) -> FormatError:
    """Make the error that says why Foldcomp data are damaged, and what to do about it."""
    return FormatError(f"the Foldcomp data are damaged ({cause}); fetch or compress them again")


def unpack(data: bytes) -> PackedChain:
    """Check the bytes of an FCZ file, and cut them into the fields of a packed chain."""
    if data.startswith(CONTAINER_MAGIC):
        raise FormatError(
            "is a Foldcomp container (FCZC), a variant that is not read; "
            "use `foldcomp decompress` on it"
        )
    if not data.startswith(MAGIC):
        raise damage_error("they do not begin with FCMP")
    anchors_start = _HEADER.size + _SCALES_SIZE
    if len(data) < anchors_start:
        raise damage_error("they are truncated")
    length, first_number, n_anchors, chain_id, n_torsions, title_size = _HEADER.unpack_from(data)
    title_start = anchors_start + 4 * n_anchors
    atoms_start = title_start + title_size
    oxt_start = atoms_start + _ANCHOR_SIZE * n_anchors
    residues_start = oxt_start + _OXT.size
    torsions_start = residues_start + RESIDUE_SIZE * length
    bfactors_start = torsions_start + n_torsions
    size = bfactors_start + _BFACTOR_SCALE.size + length
    if len(data) < size:
        raise damage_error(f"they are truncated: {len(data):,} of {size:,} bytes")
    excess = data[size:].strip(b"\0")  # A database may end each entry with a zero byte.
    if excess.startswith(MAGIC):
        raise FormatError(
            "is a Foldcomp database, not one structure; batch, search and `db create` read it "
            "if its .index file lies beside it, and align takes one entry as DATABASE:ID"
        )
    if excess:
        raise damage_error(f"{len(data):,} bytes, where the header gives {size:,}")

    residues = data[residues_start:torsions_start]
    has_oxt, *oxt = _OXT.unpack_from(data, oxt_start)
    lowest, step = _BFACTOR_SCALE.unpack_from(data, bfactors_start)
    with np.errstate(invalid="ignore"):
        anchor_atoms = np.frombuffer(data[atoms_start:oxt_start], "<f4").astype(float)
        bfactors = lowest + step * np.frombuffer(data, np.uint8, length, size - length)
        return PackedChain(
            title=data[title_start:atoms_start].decode(errors="replace"),
            chain_id=chain_id.decode("latin-1").strip(" \0"),
            first_number=first_number,
            sequence=_sequence(residues, n_torsions),
            residues=np.frombuffer(residues, np.uint8).reshape(length, RESIDUE_SIZE),
            scales=np.frombuffer(data, "<f4", 12, _HEADER.size).astype(float).reshape(2, 6),
            anchor_indices=_anchor_indices(data[anchors_start:title_start], length),
            anchor_atoms=anchor_atoms.reshape(-1, 3),
            side_torsions=data[torsions_start:bfactors_start],
            oxt=tuple(oxt) if has_oxt else None,
            bfactors=bfactors.round(2),
        )


def _sequence(residues: bytes, n_torsions: int) -> str:
    """Decode a Foldcomp chain's sequence, and check it against the count of side-chain torsions.

    The format has no checksum, so this is the way to notice damage.
    """
    letters = residues[::RESIDUE_SIZE].translate(_LETTER_OF_BYTE)
    if _INVALID in letters:
        raise damage_error("a residue has no known code")
    if sum(letters.translate(_TORSIONS_OF_LETTER)) != n_torsions:
        raise damage_error("the side chains do not fit the sequence")
    return letters.decode()


def _anchor_indices(data: bytes, length: int) -> Integers:
    """Read which residues an FCZ file stores as coordinates, and check that they span the chain."""
    indices = [index for (index,) in struct.iter_unpack("<i", data)]
    if (
        len(indices) < 2
        or (indices[0], indices[-1]) != (0, length - 1)
        or indices != sorted(indices)
    ):
        raise damage_error("the anchor residues are out of order")
    return np.array(indices, np.int64)


def recognises(content: Content) -> bool:
    """Tell whether a file begins with one of Foldcomp's magic numbers."""
    return content.start.startswith((MAGIC, CONTAINER_MAGIC))


def read_models(content: Content) -> Iterator["_Model"]:
    """Yield the one model of an FCZ file, whose atoms are not built yet."""
    yield _Model(unpack(content.data()))


def checked_backbone(chain: PackedChain, build: Callable[..., Floats] = backbone) -> Floats:
    """Build the (3 L, 3) positions of a Foldcomp chain's N, CA and C, refusing impossible ones.

    `build` may be a compiled form of the function `backbone`.
    """
    try:
        atoms = build(chain.residues, chain.scales, chain.anchor_indices, chain.anchor_atoms)
    except (ArithmeticError, ValueError):
        raise damage_error(_IMPOSSIBLE_ATOMS) from None
    if not np.abs(atoms).max() <= MAX_COORDINATE:
        raise damage_error(_IMPOSSIBLE_ATOMS)
    return atoms


def as_written(coords: Floats) -> Floats:
    """Round coordinates to the three decimals that Foldcomp writes."""
    return coords.round(_DECIMALS)


@dataclass(frozen=True, eq=False, repr=False)
class _Model:
    """The chain of an FCZ file, as an unparsed model."""

    chain: PackedChain
    number: int = 1

    @property
    def metadata(self) -> Metadata:
        return Metadata(title=single_spaced(self.chain.title))

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Build the FCZ chain's atoms with these names, or all, from their angles."""
        chain = self.chain
        is_whole = names is None or not names.isdisjoint(_FURTHER_NAMES)
        residues = [
            Residue(chain.chain_id, number, "", _RESIDUE_NAMES[letter])
            for number, letter in enumerate(chain.sequence, chain.first_number)
        ]
        rows = [
            (index, name, position)
            for index, atoms in enumerate(self._residue_atoms(is_whole))
            for name, position in atoms.items()
            if names is None or name in names
        ]
        indices = [index for index, _, _ in rows]
        return atom_table(
            [residues[index] for index in indices],
            [name for _, name, _ in rows],
            as_written(np.array([position for _, _, position in rows]).reshape(-1, 3)),
            element=[name[0] for _, name, _ in rows],
            bfactor=chain.bfactors[indices].tolist(),
        )

    def _residue_atoms(self, is_whole: bool) -> list[dict[str, Point]]:
        """Return each residue's positions by atom name: of every atom, or of N, CA and C alone."""
        chain = self.chain
        triples = checked_backbone(chain).reshape(-1, 3, 3).tolist()
        residues: list[Any] = [dict(zip(_BACKBONE, each, strict=True)) for each in triples]
        if is_whole:
            torsions = iter(chain.side_torsions)
            try:
                for atoms, letter in zip(residues, chain.sequence, strict=True):
                    add_further_atoms(atoms, letter, torsions)
            except ArithmeticError:
                raise damage_error(_IMPOSSIBLE_ATOMS) from None
            if chain.oxt:
                residues[-1]["OXT"] = chain.oxt
        return residues
