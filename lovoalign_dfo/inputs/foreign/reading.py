"""Reading the entries of a Foldseek or a Foldcomp database as structures.

A Foldseek database has the tables NAME (sequences), NAME_ca (C-alphas) and NAME_h (ids). A Foldcomp
database has one table of FCZ files, with their ids in NAME.lookup.
"""

import os
import sqlite3
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from itertools import groupby, islice
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.inputs.foreign.names import ALL_MEMBERS, database_of, starts_as_foldcomp
from lovoalign_dfo.inputs.foreign.tables import (
    AMINO_ACIDS,
    C_ALPHAS,
    GENERIC,
    Catalogue,
    MMseqsTable,
    table_type,
)
from lovoalign_dfo.io.formats import fcz_geometry as geometry
from lovoalign_dfo.io.formats.fcz_read import (
    RESIDUE_SIZE,
    PackedChain,
    as_written,
    checked_backbone,
    unpack,
)
from lovoalign_dfo.io.objects import restore_decimals
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.structure.confidence import is_confident
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import MAX_COORDINATE, Structure, residue_numbers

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
_FOLDCOMP_ENTRIES = """
    SELECT key, id, offset, size FROM entry LEFT JOIN lookup USING (key)
    WHERE ?1 IS NULL OR coalesce(id, CAST(key AS BLOB)) = ?1 ORDER BY key
"""


OnFault = Callable[[str, FormatError], None]
"""A function that is called with the id of each entry that cannot be read, and the reason."""


class ForeignFile(NamedTuple):
    """The entries that came from one structure file."""

    stem: str
    chains: list[Structure]
    """Each is named by its id in the database."""
    record: tuple[int, int] | None = None
    """The offset and size of a Foldcomp entry, from which `read_record` gets all its atoms."""


def _as_text(name: bytes) -> str:
    """Decode an id as UTF-8, keeping any invalid bytes as surrogates."""
    return name.decode(errors="surrogateescape")


def _numbered_chain(
    name: str, chain_id: str, sequence: str, coords: Floats, first_number: int = 1
) -> Structure:
    """Make a structure of one protein chain whose residues are numbered consecutively."""
    length = len(sequence)
    numbers = residue_numbers(first_number, length)
    return Structure(coords, sequence, (chain_id,) * length, numbers, np.zeros(length, bool), name)


class _FoldseekRow(NamedTuple):
    """One entry of a Foldseek database: its id, its source file, and where its data lie."""

    name: str
    file: int | None
    source: str
    sequence: list[int]
    """The offset and the size of its sequence; `c_alphas` has those of its coordinates."""
    c_alphas: list[int]


class _FoldseekReader:
    """An open Foldseek database.

    Opening raises FormatError or OSError unless the index files are whole and fit the data.
    """

    def __init__(self, path: str, files: ExitStack) -> None:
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
        self._catalogue = Catalogue(files)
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

    def files(self, only: str | None, on_fault: OnFault) -> Iterator[ForeignFile]:
        """Yield a Foldseek database's chains, grouped by source file, or just the id `only`.

        A damaged entry goes to `on_fault`, and is left out.
        """
        for (_, stem), group in groupby(self._rows(on_fault), _complex_of):
            while rows := list(islice(group, _MAX_CHAINS)):
                is_named = len(rows) > 1 or rows[0].source
                file = ForeignFile(stem if is_named else rows[0].name, [])
                for row, chain_id in zip(rows, _chain_ids(rows, file.stem), strict=True):
                    try:
                        if only in (None, row.name):
                            file.chains.append(self._structure(row, chain_id))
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
                on_fault(_as_text(name), error)
            else:
                yield _FoldseekRow(_as_text(name), file, _as_text(source), places[2:4], places[4:])

    def _structure(self, row: _FoldseekRow, chain_id: str) -> Structure:
        """Read the sequence and C-alphas of a Foldseek entry as a chain numbered from 1."""
        letters = _line(self._sequences.read(*row.sequence), "sequence")
        if not letters.isalpha():
            raise FormatError("its sequence is empty or has other characters than letters")
        coords = _coordinates(self._c_alphas.read(*row.c_alphas), len(letters))
        # Foldseek writes the residues that it masks in lower case.
        return _numbered_chain(row.name, chain_id, letters.upper().decode(), coords)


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
    uses: Counter[str] = Counter()
    for row in rows:
        if row.name.startswith(f"{stem}_"):
            chain_id = row.name[len(stem) + 1 :]
        elif len(rows) > 1 and "_" in row.name:
            chain_id = row.name.rpartition("_")[2]
        else:
            chain_id = _DEFAULT_CHAIN
        uses[chain_id] += 1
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


class _FoldcompReader:
    """An open Foldcomp database.

    Opening raises FormatError or OSError unless the index files are whole and fit the data.
    """

    def __init__(self, path: str, files: ExitStack, options: ReadOptions) -> None:
        self._options = options
        of_atoms = replace(options, min_plddt=None, as_complex=False, in_typed_order=False)
        self._wants_c_alphas = of_atoms == ReadOptions()
        self._table = MMseqsTable(path, GENERIC, files)
        self._catalogue = Catalogue(files)
        self.count = self._catalogue.add_index("entry", self._table)
        self._table.check_index_is_whole()
        self._catalogue.add_lookup(path)
        if os.path.lexists(f"{path}.lookup"):
            self._catalogue.check_covers("lookup", "entry", f"{path}.lookup")

    def files(self, only: str | None, on_fault: OnFault) -> Iterator[ForeignFile]:
        """Decode and yield each entry of a Foldcomp database, or just the one whose id is `only`.

        A damaged entry goes to `on_fault` instead. The pLDDT cutoff may leave one with no chain.
        """
        wanted = None if only is None else only.encode(errors="surrogateescape")
        for key, listed_id, offset, size in self._catalogue.rows(_FOLDCOMP_ENTRIES, wanted):
            name = _as_text(listed_id) if listed_id else str(key)
            try:
                chains = self._chains(name, self._table.read(offset, size))
                yield ForeignFile(name, chains, (offset, size))
            except FormatError as error:
                on_fault(name, error)

    def _chains(self, name: str, data: bytes) -> list[Structure]:
        """Decode Foldcomp's FCZ bytes into chains; return [] if no residue has enough pLDDT."""
        chain = unpack(data)
        is_kept = _confident_residues(chain, self._options.min_plddt)
        if is_kept is not None and not is_kept.any():
            return []
        if not self._wants_c_alphas:
            try:
                return read_chains(data, name, self._options)
            except LovoAlignError as error:
                raise FormatError(str(error).removeprefix(f"{name}: ")) from None
        coords = as_written(checked_backbone(chain, _compiled_backbone())[1::3])
        whole = _numbered_chain(name, chain.chain_id, chain.sequence, coords, chain.first_number)
        return [whole if is_kept is None else whole.take(is_kept)]


def _confident_residues(chain: PackedChain, min_plddt: float | None) -> Flags | None:
    """Flag the residues of a Foldcomp chain that reach a pLDDT cutoff; None if there is none.

    Raise FormatError if its B-factors cannot be pLDDT.
    """
    return is_confident(chain.bfactors, min_plddt) if min_plddt else None


def compile_kernel() -> None:
    """Compile the kernel that decodes Foldcomp backbones, by running it on one residue."""
    residues = np.frombuffer(bytes(RESIDUE_SIZE), np.uint8).reshape(1, RESIDUE_SIZE)
    _compiled_backbone()(residues, np.zeros((2, 6)), np.zeros(1, np.int64), np.zeros((3, 3)))


@cache
def _compiled_backbone() -> Callable[..., Floats]:
    """Return the function that decodes a Foldcomp backbone, as a Numba kernel."""
    # Imported late, so that finding out what a path holds needs no Numba.
    from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel

    for function in (
        geometry.cross, geometry.direction, geometry.place, geometry.point, geometry.radians,
        geometry.set_point,
    ):  # fmt: skip
        inlined(function)
    inner(geometry.build_forwards)
    inner(geometry.blend_backwards)
    return kernel(geometry.backbone)


class _DamagedEntries:
    """A count of the entries that could not be read, and the reason for the first."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self.count = 0
        self._first = ""

    def add(self, name: str, error: FormatError) -> None:
        """Count one more damaged entry, and advance the progress display past it."""
        self._progress.advance(1)
        self._first = self._first or f"entry {name[:80]!r}: {error}"
        self.count += 1

    def summary(self, path: str) -> LovoAlignError:
        """Return one error that describes the first damaged entry and counts the others."""
        more = counted(self.count - 1, "more entry", "more entries")
        return LovoAlignError(f"{path}: {self._first}" + f" (and {more})" * (self.count > 1))


def is_foldseek(path: str) -> bool:
    """Tell whether a database is Foldseek's and not Foldcomp's; raise an error if it is neither."""
    with errors_naming(path):
        content = table_type(path, GENERIC if starts_as_foldcomp(path) else AMINO_ACIDS).content
        if content not in (AMINO_ACIDS, GENERIC):
            raise FormatError(
                f"is a table of MMseqs2's type {content}, such as profiles or results, and not of "
                "structures; give the database that `createdb` wrote"
            )
    return content == AMINO_ACIDS


def read_foreign(
    path: str, only: str | None, options: ReadOptions, progress: Progress
) -> Iterator[ForeignFile]:
    """Yield a Foldseek or Foldcomp database's chains by source file, or just the id `only`.

    Damaged entries are skipped and reported together at the end, which raises if none was read. A
    damaged index raises at the start. The `options` apply to Foldcomp's entries alone.
    """
    faults = _DamagedEntries(progress)
    read = emptied = 0
    with _naming_errors(path), ExitStack() as files:
        reader = (
            _FoldseekReader(path, files)
            if is_foldseek(path)
            else _FoldcompReader(path, files, options)
        )
        if only is None and database_of(everything := path + ALL_MEMBERS) == everything:
            progress.note(
                f"{path}: has the clusters' representatives; {everything} has all entries"
            )
        progress.begin("entries", reader.count if only is None else 1)
        for file in reader.files(only, faults.add):
            progress.advance(len(file.chains) or 1)
            read += len(file.chains)
            emptied += not file.chains
            if file.chains:
                yield file
    if emptied:
        entries = counted(emptied, "entry", "entries")
        progress.note(f"{path}: left out {entries} with no residue of that pLDDT")
    if faults.count and not read:
        raise faults.summary(path)
    if faults.count:
        progress.skip(faults.summary(path))
    elif only is not None and not read and not emptied:
        raise LovoAlignError(f"{path}: has no entry {only!r}")


def read_record(path: str, offset: int, size: int) -> bytes:
    """Return the FCZ file that lies at an offset of a Foldcomp database."""
    with _naming_errors(path), ExitStack() as files:
        return MMseqsTable(path, GENERIC, files).read(offset, size)


@contextmanager
def _naming_errors(path: str) -> Iterator[None]:
    """Turn file and SQLite errors within a block into messages that name the database."""
    with errors_naming(path):
        try:
            yield
        except FileNotFoundError as error:
            name = os.path.basename(error.filename)
            raise FormatError(
                f"{name} is missing; keep all files of the database together"
            ) from None
        except OSError as error:
            name = os.path.basename(error.filename or path)
            raise FormatError(f"cannot read {name}: {error.strerror or error}") from None
        except sqlite3.OperationalError as error:
            raise FormatError(
                f"cannot sort its index: {error}; set TMPDIR to a folder with room"
            ) from None
