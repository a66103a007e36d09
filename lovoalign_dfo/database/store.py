"""The database file: a header that says how many of its bytes are valid, and then blocks."""

import hashlib
import mmap
import os
import struct
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, lru_cache
from itertools import accumulate, islice
from typing import IO, Any

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.files import DATABASE_MAGIC, InputFiles, atomic_path, lock, scratch_file
from lovoalign_dfo.database.blocks import PLAIN, SECTIONED, Block, encode_blocks
from lovoalign_dfo.database.records import (
    DECODING_ERRORS,
    Entry,
    PlainRecord,
    decode_plain,
    unpack_labels,
)
from lovoalign_dfo.database.sections import damage_error, passes_checksum, with_checksum
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import Structure

VERSION = SECTIONED
_HEADER = struct.Struct("<8sIQQ")  # magic, version, identity, size
_HEADER_SIZE = _HEADER.size + 4  # bytes, with its checksum
# Reading a few bytes of a block can map megabytes around them into the process.
RELEASE_INTERVAL = 32  # blocks
_MAX_CACHED_STRUCTURES = 4096
_MAX_CACHED_LENGTH = 2000  # residues


class Store:
    """The entries of a memory-mapped database file, as they were when it was opened.

    Attributes:
        origin: What error messages call the database.
        path: Where other processes find the file; None if it is a temporary one.
        version: The file's format version.
        identity: A random number, by which a worker confirms that it sees the same database.
        size: How many bytes of the file are valid.
        blocks: The file's blocks, in order.
        block_starts: The index of each block's first entry, and then the number of entries.
        originals: Each entry's loader of its other atoms, by index.
        input_files: The files that were read to make the store.
    """

    def __init__(self, stream: IO[bytes], origin: str, path: str | None = None) -> None:
        self.origin = origin
        self.path = path
        self.version, self.identity, self.size = _read_header(stream, origin)
        self._map = mmap.mmap(stream.fileno(), self.size, access=mmap.ACCESS_READ)
        data = memoryview(self._map)
        start = _HEADER_SIZE
        self.blocks: list[Block] = []
        while start < self.size:
            self.blocks.append(Block(data[start:], origin, self.version))
            start += len(self.blocks[-1].data)
            if len(self.blocks) % RELEASE_INTERVAL == 0:
                self.release_pages()
        self.block_starts = [0, *accumulate(map(len, self.blocks))]
        self.originals: dict[int, object] = {}
        self.input_files = InputFiles()
        self._cache: dict[int, Structure] = {}

    def __len__(self) -> int:
        return self.block_starts[-1]

    def __reduce__(self) -> tuple[Any, ...]:
        return _open_on_worker, (self.path, self.identity, self.size)

    def views(self) -> Iterator[Block]:
        """Iterate over the blocks for one pass, after which nothing of them stays in memory."""
        return map(Block.fresh_view, self.blocks)

    def release_pages(self) -> None:
        """Take the pages that have been read out of this process's memory, where the system can."""
        if hasattr(mmap, "MADV_DONTNEED"):
            self._map.madvise(mmap.MADV_DONTNEED)

    @property
    def has_sites(self) -> bool:
        """Whether the database was made with the atoms for a search of sites."""
        return any(block.has_sites for block in islice(self.views(), 1))

    def names(self) -> Iterator[str]:
        """Iterate over the ids of all entries, in stored order."""
        return (block.name(index) for block in self.views() for index in range(len(block)))

    def labels(self) -> Iterator[tuple[str, str, int]]:
        """Iterate over the id, source file and flags of all entries, in stored order."""
        return (block.label(index) for block in self.views() for index in range(len(block)))

    def check(self) -> None:
        """Raise an error if any part of the database file fails its checksum."""
        for block in self.views():
            block.check()

    def index(self, name: str) -> int:
        """Return the index of the entry with a given id, or raise an error if there is none."""
        if name not in self.index_of:
            raise LovoAlignError(f"{self.origin}: has no entry {name!r}")
        return self.index_of[name]

    def name(self, index: int) -> str:
        """Return the id of the entry at an index."""
        block, row = self._locate(index)
        return block.name(row)

    def label(self, index: int) -> tuple[str, str, int]:
        """Return the id, the source file and the flags of the entry at an index."""
        block, row = self._locate(index)
        return block.label(row)

    def residue_labels(self, index: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Return the chain ids and residue ids of an entry, in less time than `structure` takes."""
        block, row = self._locate(index)
        record = bytes(block.record(row))
        if block.version != PLAIN:
            with suppress(*DECODING_ERRORS):  # Decoding all of it reports the damage.
                return unpack_labels(record, block.table["length"].item(row))
        structure = self.structure(index)
        return structure.chain_ids, structure.residue_ids

    def entry(self, index: int) -> Entry:
        """Return the entry at an index, in the encoded form that another database can store.

        It keeps its id, source, flags and fingerprint.
        """
        block, row = self._locate(index)
        return block.entry(row)

    def plain_record(self, index: int) -> PlainRecord:
        """Return an entry's undecoded record, length and id, from a store of format version 1."""
        block, row = self._locate(index)
        return block.plain_record(row)

    def structure(self, index: int) -> Structure:
        """Return the structure of the entry at an index, from a cache if it was decoded lately.

        Other callers may get the same object, so pass it through `read_only` before a user sees it.
        """
        if (structure := self._cache.get(index)) is not None:
            return structure
        block, row = self._locate(index)
        if isinstance(original := self.originals.get(index), Structure):
            coords = np.require(original.coords, requirements="W")  # See `read_only`.
            structure = replace(original, coords=coords, name=block.name(row))
        else:
            structure = block.structure(row)
        if len(self._cache) >= _MAX_CACHED_STRUCTURES:
            self._cache = {}
        if len(structure) <= _MAX_CACHED_LENGTH:
            self._cache[index] = structure
        return structure

    @cached_property
    def lengths(self) -> Integers:
        """The number of residues of each entry."""
        return _concatenated(block.table["length"] for block in self.blocks)

    @cached_property
    def flags(self) -> Integers:
        """The flag bits of each entry, such as `records.NUCLEIC`."""
        return _concatenated(block.table["flags"] for block in self.blocks)

    @property
    def fingerprints(self) -> Integers:
        """For each entry, the CRC-32 of its exact coordinates and labels when first read."""
        return _concatenated(block.fingerprints for block in self.blocks)

    @cached_property
    def index_of(self) -> dict[str, int]:
        """A dictionary from each entry's id to its index."""
        return {name: index for index, name in enumerate(self.names())}

    def digest(self) -> str:
        """Return a SHA-256 hash of the entries' ids and contents, in hexadecimal.

        It depends neither on the format version nor on where the source files lay.
        """
        digest = hashlib.sha256(self.fingerprints.tobytes())
        for name in self.names():
            digest.update(ascii(name).encode())
        return digest.hexdigest()

    def _locate(self, index: int) -> tuple[Block, int]:
        """Return the block that holds an entry, and the entry's index within that block."""
        number = bisect_right(self.block_starts, index) - 1
        return self.blocks[number], index - self.block_starts[number]


def _concatenated(columns: Iterable[Integers]) -> Integers:
    return np.concatenate([np.empty(0, "<u4"), *columns])


def read_only(structure: Structure) -> Structure:
    """Return a view of a structure whose arrays cannot be changed.

    A store's own arrays stay writable, since Numba compiles a kernel anew for a read-only array.
    """
    coords, is_nucleic = structure.coords.view(), np.asarray(structure.is_nucleic).view()
    coords.flags.writeable = is_nucleic.flags.writeable = False
    return replace(structure, coords=coords, is_nucleic=is_nucleic)


def open_store(path: str) -> Store:
    """Open the database file at a path for reading, and map it into memory."""
    with _open_file(path, "rb") as stream:
        return Store(stream, path, os.path.abspath(path))


def write_store(path: str, encoded_blocks: Iterable[bytes], version: int = VERSION) -> None:
    """Write encoded blocks as a new database file.

    A database that is at `path` is replaced only when the new one is complete.
    """
    if os.path.exists(path) and not os.path.isfile(path):
        raise LovoAlignError(f"{path}: exists and is not a database; it will not be replaced")
    with atomic_path(path, as_database=True) as temporary, temporary.open("wb") as stream:
        _write_new(stream, encoded_blocks, version)


def rewrite_store(path: str, encode: Callable[[Store], Iterable[bytes]]) -> None:
    """Replace a database by one whose blocks `encode` makes from the old one.

    The old file stays locked meanwhile, so that no other process can add to it.
    """
    with ExitStack() as held:
        old = held.enter_context(_open_file(path, "r+b"))
        is_locked = _lock_database(old, path)
        with atomic_path(path, as_database=True) as temporary:
            with temporary.open("wb") as stream:
                _write_new(stream, encode(Store(old, path)), VERSION)
            if not is_locked:
                held.close()  # Windows has no lock to keep, and replaces no open file.


def temporary_store(entries: Iterable[Entry], origin: str, version: int = PLAIN) -> Store:
    """Write entries to a temporary database with no structural codes; by default an exact one.

    Its file has no name, so not even a killed process leaves it behind.
    """
    with scratch_file() as stream:
        _write_new(stream, encode_blocks(entries, version), version)
        return Store(stream, origin)


@contextmanager
def open_for_append(path: str) -> Iterator[tuple[Store, IO[bytes]]]:
    """Lock a database, and give its present entries and a stream for appending blocks.

    The new blocks become valid only if the `with` statement ends without an error.
    """
    with _open_file(path, "r+b") as stream:
        _lock_database(stream, path)
        store = Store(stream, path)
        stream.seek(store.size)
        if os.fstat(stream.fileno()).st_size > store.size:
            # What an interrupted write left. Windows cuts no mapped file; readers ignore it.
            with suppress(OSError):
                stream.truncate()
        yield store, stream
        # The blocks must be on the disk before the header, one small write, makes them valid.
        _sync(stream)
        _write_header(stream, store.version, store.identity)
        _sync(stream)


@contextmanager
def _open_file(path: str, mode: str) -> Iterator[IO[bytes]]:
    """Open an existing database file, and turn an OS error on it into a `LovoAlignError`."""
    if not os.path.isfile(path):
        cause = "not a database file" if os.path.exists(path) else "no such database"
        raise LovoAlignError(f"{path}: {cause}")
    try:
        with open(path, mode) as stream:
            yield stream
    except OSError as error:
        verb = "read" if mode == "rb" else "write"
        raise LovoAlignError(f"{path}: cannot {verb}: {error.strerror or error}") from None


def _lock_database(stream: IO[bytes], path: str) -> bool:
    """Lock an open database against other writers, and tell whether the system has locks.

    It is an error if another process has replaced the file at `path` since it was opened.
    """
    is_locked = lock(stream, path)
    if not os.path.samestat(os.fstat(stream.fileno()), os.stat(path)):
        raise LovoAlignError(f"{path}: another process has just replaced it; try again")
    return is_locked


def _write_new(stream: IO[bytes], encoded_blocks: Iterable[bytes], version: int) -> None:
    """Write a database's header and blocks to an empty stream, with a new random identity."""
    stream.write(bytes(_HEADER_SIZE))
    stream.writelines(encoded_blocks)
    _write_header(stream, version, int.from_bytes(os.urandom(8)))
    stream.flush()


def _write_header(stream: IO[bytes], version: int, identity: int) -> None:
    """Write the file header, which declares all bytes before the stream's position valid."""
    size = stream.tell()
    stream.seek(0)
    stream.write(with_checksum(_HEADER.pack(DATABASE_MAGIC, version, identity, size)))


def _sync(stream: IO[bytes]) -> None:
    """Flush a stream's writes all the way to the disk."""
    stream.flush()
    os.fsync(stream.fileno())


def _read_header(stream: IO[bytes], origin: str) -> tuple[int, int, int]:
    """Read and check a database's header. Return its format version, identity and valid size."""
    stream.seek(0)
    header = stream.read(_HEADER_SIZE)
    if not header.startswith(DATABASE_MAGIC):
        raise LovoAlignError(
            f"{origin}: not a database, or its start is damaged; make one with `db create`"
        )
    if len(header) < _HEADER_SIZE:
        raise damage_error(origin, "it is truncated")
    _, version, identity, size = _HEADER.unpack_from(header)
    if version > VERSION:
        raise LovoAlignError(
            f"{origin}: the database has format version {version}, newer than this release's "
            f"{VERSION}; upgrade lovoalign-dfo"
        )
    if not passes_checksum(header) or size < _HEADER_SIZE or version < PLAIN:
        raise damage_error(origin, "its header fails its checksum")
    if (present := os.fstat(stream.fileno()).st_size) < size:
        raise damage_error(origin, f"it is truncated: {present:,} of {size:,} bytes")
    return version, identity, size


@lru_cache(maxsize=4)
def _open_on_worker(path: str, identity: int, size: int) -> Store:
    """Reopen a pickled store by its path, and check that the file is the same database."""
    try:
        store = open_store(path)
    except LovoAlignError as error:
        raise LovoAlignError(f"{error} (on a worker; each needs it at this path)") from None
    if store.identity != identity or store.size < size:
        raise LovoAlignError(f"{path}: a worker finds another database at this path")
    return store


class StoreSlice:
    """Some structures of a store, decoded on demand, in a form that a task can carry.

    A worker opens a database by its path. A temporary store has none, so its records are pickled.
    """

    def __init__(self, store: Store, indices: list[int]) -> None:
        self._store = store
        self._indices = indices

    def __iter__(self) -> Iterator[Structure]:
        return map(self._store.structure, self._indices)

    def __getitem__(self, position: int) -> Structure:
        return self._store.structure(self._indices[position])

    def __reduce__(self) -> tuple[Any, ...]:
        if self._store.path is not None:
            return StoreSlice, (self._store, self._indices)
        records = {index: self._store.plain_record(index) for index in set(self._indices)}
        return _decode_slice, (records, self._indices)


_decode_cached = lru_cache(_MAX_CACHED_STRUCTURES)(decode_plain)


def _decode_slice(records: dict[int, PlainRecord], indices: list[int]) -> list[Structure]:
    """Decode a temporary store's pickled records into structures, in the order of `indices`."""
    structures = {}
    for index, (record, length, name) in records.items():
        decode = _decode_cached if length <= _MAX_CACHED_LENGTH else decode_plain
        structures[index] = decode(record, length, name)
    return [structures[index] for index in indices]
