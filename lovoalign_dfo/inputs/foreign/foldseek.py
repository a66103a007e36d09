"""Reading a Foldseek database: the tables NAME (sequences), NAME_ca (C-alphas) and NAME_h (ids)."""

import os
from collections.abc import Iterator
from contextlib import ExitStack
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.inputs.foreign.chains import (
    ForeignFile,
    OnFault,
    RawFile,
    as_text,
    numbered_chain,
)
from lovoalign_dfo.inputs.foreign.tables import (
    AMINO_ACIDS,
    C_ALPHAS,
    GENERIC,
    Catalogue,
    MMseqsTable,
)
from lovoalign_dfo.io.objects import restore_decimals
from lovoalign_dfo.structure.structure import MAX_COORDINATE, Structure

_STEPS_PER_ANGSTROM = 1000
_MAX_TRAILING_BYTES = 2  # after the numbers of a C-alpha entry: a spare one, and the closing zero
_DEFAULT_CHAIN = "A"  # Foldseek keeps no chain id for a file of one chain.
_MAX_CHAINS = 10_000  # held at once; a larger complex is given in parts
_FOLDSEEK_ENTRIES = """
    SELECT lookup.file, source.name, key, lookup.id, header.offset, header.size,
        sequence.offset, sequence.size, c_alpha.offset, c_alpha.size
    FROM sequence JOIN c_alpha USING (key) LEFT JOIN header USING (key) LEFT JOIN lookup USING (key)
        LEFT JOIN (SELECT key AS file, name FROM source) AS source USING (file)
    ORDER BY lookup.file, key
"""


class _FoldseekRow(NamedTuple):
    """One entry of a Foldseek database: its id, its source file, and where its data lie."""

    name: str
    file: int | None
    source: str
    sequence: list[int]
    """The offset and the size of its sequence; `c_alphas` has those of its coordinates."""
    c_alphas: list[int]


class _RawChains(NamedTuple):
    """The undecoded Foldseek entries of one source file."""

    stem: str
    chains: list[tuple[str, str, bytes, bytes]]
    """Each one's id, chain id, sequence and C-alphas."""

    @property
    def n_entries(self) -> int:
        return len(self.chains)

    def decode(self, on_fault: OnFault) -> ForeignFile | None:
        file = ForeignFile(self.stem, [])
        for chain in self.chains:
            try:
                file.chains.append(_structure(*chain))
            except FormatError as error:
                on_fault(chain[0], error)
        return file if file.chains else None


class FoldseekReader:
    """An open Foldseek database.

    Opening raises FormatError or OSError unless the index files are whole and fit the data.
    """

    def __init__(self, path: str, files: ExitStack, progress: Progress) -> None:
        self._sequences = MMseqsTable(path, AMINO_ACIDS, files)
        if self._sequences.type.is_padded:
            raise FormatError(
                "has its sequences padded for a GPU, as in MMseqs2, a variant that is not read; "
                "give the database that `makepaddedseqdb` made it from"
            )
        if not any(os.path.lexists(f"{path}_ca{suffix}") for suffix in ("", ".index", ".dbtype")):
            raise FormatError(
                f"has no coordinates (no {os.path.basename(path)}_ca beside it), as in a database "
                "of MMseqs2 or one that Foldseek made from sequences; give one made from structures"
            )
        self._c_alphas = MMseqsTable(f"{path}_ca", C_ALPHAS, files)
        if self._c_alphas.type.content != C_ALPHAS or self._c_alphas.type.is_padded:
            raise FormatError(
                "has its C-alphas in a variant that is not read, such as plain text; "
                "convert them with `foldseek compressca`"
            )
        # A subset may have lost the headers that it linked to. Its .lookup has the ids too.
        has_data = os.path.exists(f"{path}_h") or os.path.exists(f"{path}_h.0")
        has_headers = has_data and os.path.lexists(f"{path}_h.index")
        self._headers = MMseqsTable(f"{path}_h", GENERIC, files) if has_headers else None
        self._catalogue = Catalogue(files, progress)
        self.count = self._load_catalogue(path)

    def _load_catalogue(self, path: str) -> int:
        """Load a Foldseek database's index files, cross-check them, and return the entry count."""
        catalogue = self._catalogue
        count = catalogue.add_index("sequence", self._sequences)
        catalogue.add_index("c_alpha", self._c_alphas)
        catalogue.check_covers("c_alpha", "sequence", f"{path}_ca.index")
        # A subset may share the whole's data or C-alphas, as links or as copies. Only if both
        # hold more than its own index lists is that taken to be truncated.
        are_linked = self._sequences.is_linked and os.path.islink(f"{path}_ca.index")
        if self._sequences.has_unlisted_data and not are_linked:
            catalogue.check_covers("sequence", "c_alpha", f"{path}.index")
        catalogue.add_index("header", self._headers)
        catalogue.add_lookup(path)
        catalogue.add_sources(path)
        if os.path.lexists(f"{path}.source"):
            files = "(SELECT file AS key FROM lookup JOIN sequence USING (key))"
            catalogue.check_covers("source", files, f"{path}.source")
        if self._headers:
            catalogue.check_covers("header", "sequence", f"{path}_h.index")
        if os.path.lexists(f"{path}.lookup"):
            catalogue.check_covers("lookup", "sequence", f"{path}.lookup")
        elif not self._headers:
            name = os.path.basename(path)
            raise FormatError(f"has no ids: both {name}_h and {name}.lookup are missing")
        return count

    def files(self, only: str | None, on_fault: OnFault) -> Iterator[RawFile]:
        """Yield a Foldseek database's undecoded chains by source file, or just the id `only`.

        An entry whose bytes cannot be read goes to `on_fault`, and is left out.
        """
        for (_, stem), group in groupby(self._rows(on_fault), _complex_of):
            while rows := list(islice(group, _MAX_CHAINS)):
                is_named = len(rows) > 1 or rows[0].source
                file = _RawChains(stem if is_named else rows[0].name, [])
                for row, chain_id in zip(rows, _chain_ids(rows, file.stem), strict=True):
                    try:
                        if only in (None, row.name):
                            sequence = self._sequences.read(*row.sequence)
                            c_alphas = self._c_alphas.read(*row.c_alphas)
                            file.chains.append((row.name, chain_id, sequence, c_alphas))
                    except FormatError as error:
                        on_fault(row.name, error)
                if file.chains:
                    yield file

    def _rows(self, on_fault: OnFault) -> Iterator[_FoldseekRow]:
        """Yield the id, source file and data offsets of each entry of a Foldseek database.

        An entry with a damaged header goes to `on_fault` instead.
        """
        for file, source, key, listed_id, *places in self._catalogue.rows(_FOLDSEEK_ENTRIES):
            name, source = listed_id or b"%d" % key, source or b""
            try:
                # Only the header's id tells the models of one file apart.
                if self._headers:
                    name = _header_id(self._headers.read(*places[:2]), source) or name
            except FormatError as error:
                on_fault(as_text(name), error)
            else:
                yield _FoldseekRow(as_text(name), file, as_text(source), places[2:4], places[4:])


def _structure(name: str, chain_id: str, sequence: bytes, c_alphas: bytes) -> Structure:
    """Decode the sequence and C-alphas of a Foldseek entry as a chain numbered from 1."""
    letters = _line(sequence, "sequence")
    if not letters.isalpha():
        raise FormatError("its sequence is empty or has other characters than letters")
    coords = _coordinates(c_alphas, len(letters))
    # Foldseek writes the residues that it masks in lower case.
    return numbered_chain(name, chain_id, letters.upper().decode(), coords)


def _complex_of(row: _FoldseekRow) -> tuple[object, str]:
    """Return (file key, complex's name) for a Foldseek entry; the chains of a complex share both.

    Some writers give every entry the file number 0 and no source, so the ids must then agree too.
    """
    if row.source:
        return row.file, row.source
    return object() if row.file is None else row.file, row.name.rpartition("_")[0] or row.name


def _chain_ids(rows: list[_FoldseekRow], stem: str) -> Iterator[str]:
    """Yield the chain id of each Foldseek entry of one complex, such as `B` for `1abc_B`.

    An entry that names no chain gets `A`. A repeated id gets `_2`, as in a structure file.
    """
    uses: dict[str, int] = {}
    for row in rows:
        if row.name.startswith(f"{stem}_"):
            chain_id = row.name[len(stem) + 1 :]
        elif len(rows) > 1 and "_" in row.name:
            chain_id = row.name.rpartition("_")[2]
        else:
            chain_id = _DEFAULT_CHAIN
        uses[chain_id] = uses.get(chain_id, 0) + 1
        yield chain_id if uses[chain_id] == 1 else f"{chain_id}_{uses[chain_id]}"


def _header_id(entry: bytes, source: bytes) -> bytes:
    """Return the id in a Foldseek header: its text up to the first space.

    If it begins with the source file's name, spaces within that name do not count.
    """
    header = _line(entry, "header")
    file_name = source if header.startswith(source) else b""
    return file_name + header[len(file_name) :].partition(b" ")[0]


def _line(entry: bytes, what: str) -> bytes:
    """Strip a Foldseek text record of its last newline and zero byte, or raise if it is damaged."""
    if not entry.endswith(b"\n\0") or entry.count(0) > 1:
        raise FormatError(f"its {what} is damaged")
    return entry[:-2]


def _coordinates(entry: bytes, length: int) -> Floats:
    """Decode the (L, 3) C-alpha positions of a Foldseek entry.

    Each axis is stored as an int32 and L − 1 int16 differences, in 0.001 Å, or else as L float32.
    """
    if length > 1 and not entry.strip(b"\0"):
        raise FormatError("its C-alphas are all zero")
    if 0 <= len(entry) - 6 * (length + 1) <= _MAX_TRAILING_BYTES and len(entry) != 12 * length + 1:
        words = np.frombuffer(entry, "<i2", 3 * (length + 1)).reshape(3, -1)
        steps = words[:, 1:].astype(np.int64)
        steps[:, 0] = steps[:, 0] << 16 | words[:, 0].astype(np.uint16)
        coords = steps.cumsum(axis=1).T / _STEPS_PER_ANGSTROM
    elif 0 <= len(entry) - 12 * length <= _MAX_TRAILING_BYTES:
        with np.errstate(invalid="ignore"):
            coords = restore_decimals(np.frombuffer(entry, "<f4", 3 * length).reshape(3, -1).T)
    else:
        raise FormatError(f"its C-alphas, {len(entry):,} bytes, do not fit its {length:,} residues")
    if not np.abs(coords).max() <= MAX_COORDINATE:
        raise FormatError("its C-alphas are NaN, infinite or absurdly large")
    return coords
