"""Making the blocks of a database on all cores: from a collection, or from an older database.

A task makes about one block. Where the tasks are cut depends only on the entries, so the file is
the same on any number of threads, in processes and on Dask. Only the tasks in flight are in memory.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import groupby, islice, pairwise
from typing import Any, NamedTuple, TypeVar

from lovoalign_dfo.common.parallel import Executor, Workload
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.blocks import (
    MAX_ENTRIES,
    Block,
    Encoder,
    block_groups,
    encode_blocks,
    upgraded_block,
)
from lovoalign_dfo.database.file_groups import linked
from lovoalign_dfo.database.index import make_index
from lovoalign_dfo.database.records import CONTINUES_FILE, Entry
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.entries import (
    accept_foreign,
    finish_reading,
    foreign_entries,
    parts_of,
    read_database,
    read_entries,
    renamed,
    with_distinct_ids,
)
from lovoalign_dfo.inputs.foreign.chains import RawFile
from lovoalign_dfo.inputs.foreign.reading import ForeignReading, Tally
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.structure.selecting import ReadOptions

_GIL_SHARE = 0.5  # of the work on a block
_TASKS_ON_THREADS = 3  # with no more, starting a process costs more than it saves

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


class _Batch(NamedTuple):
    """The work of one task: entries, another program's undecoded files, or an old file's blocks."""

    items: list[Any]
    first_id: str

    @property
    def label(self) -> str:
        """The first entry, for error messages."""
        return f"{self.first_id}, or an entry after it"


class _Imported(NamedTuple):
    """Some entries of another program's database, as blocks in which they have their own ids."""

    blocks: list[bytes]
    keys: list[tuple[str, str, int]]
    """Each entry's id, source and fingerprint."""
    tally: Tally


def current_encoder() -> Encoder:
    """Return the package's structural alphabet and index, as the writer of blocks takes them."""
    # Imported late, because reading a database needs no Numba.
    from lovoalign_dfo.database.alphabet import alphabet, structural_codes

    return Encoder(alphabet().checksum, structural_codes, make_index)


def imported_blocks(inputs: Any, version: int, run: Run) -> Iterator[bytes]:
    """Parse a collection, and yield its new entries as blocks of a given format version."""
    run = replace(run, is_importing=True)
    pieces: Iterator[Any] = (
        (each.entry for each in read_entries(inputs, run))
        if run.options.by_domain
        else _entries_and_blocks(inputs, version, run)
    )
    for are_entries, group in groupby(pieces, lambda piece: isinstance(piece, Entry)):
        if are_entries:
            batches = (_Batch(entries, entries[0].name) for entries in block_groups(group))
            for _, blocks in _map(partial(_encode, version), batches, run.executor):
                yield from blocks
        else:
            yield from group


def upgraded_blocks(store: Store, progress: Progress, executor: Executor) -> Iterator[bytes]:
    """Yield each of a database's blocks in the current format."""
    progress.begin("entries", len(store))
    groups = _filling_blocks(store.views(), len)
    batches = (_Batch(blocks, blocks[0].name(0)) for blocks in groups)
    for old, new in _map(_upgrade, batches, executor):
        yield from new
        progress.advance(sum(map(len, old)))


def _entries_and_blocks(inputs: Any, version: int, run: Run) -> Iterator[Entry | bytes]:
    """Yield the new entries of a collection under distinct ids, some of them in finished blocks."""
    is_empty = True
    for part in parts_of(inputs, run):
        if isinstance(part, InputFile) and part.is_foreign and part.selection is None:
            for imported in _import_foreign(part.path, version, run):
                is_empty = is_empty and not imported.keys
                yield from _with_free_ids(imported, version, run)
            continue
        for group in read_database(part, run) if isinstance(part, InputFile) else [part]:
            is_empty = is_empty and not group
            yield from (each.entry for each in with_distinct_ids(group, run))
    finish_reading(inputs, run, is_empty=is_empty)


def _import_foreign(path: str, version: int, run: Run) -> Iterator[_Imported]:
    """Decode a Foldseek or Foldcomp database straight into blocks, and report what is left out.

    This process only reads its bytes, so it can keep many workers busy.
    """
    reading = ForeignReading(path, None, run.options, run.progress)

    def batches() -> Iterator[_Batch]:
        # A damaged input is skipped, whereas a failure of the workers must end the job.
        with run.skipping():
            accept_foreign(path, run)
            for files in _filling_blocks(reading.raw_files(), lambda file: file.n_entries):
                yield _Batch(files, f"{path}: {files[0].stem}")

    convert = partial(_convert, os.path.abspath(path), run.options, version)
    for files, imported in _map(convert, batches(), run.executor):
        reading.decoded += imported.tally
        run.progress.advance(sum(file.n_entries for file in files))
        yield imported
    with run.skipping():
        reading.report()


def _with_free_ids(imported: _Imported, version: int, run: Run) -> Iterator[Entry | bytes]:
    """Reserve the ids in some blocks, and yield the blocks; if one is taken, yield the entries.

    These then have other ids, or are left out if they were read before.
    """
    names = [run.ids.register(*key) for key in imported.keys]
    if names == [key[0] for key in imported.keys]:
        yield from imported.blocks
    elif any(name is not None for name in names):
        blocks = (Block(data, "", version) for data in imported.blocks)
        entries = [block.entry(index) for block in blocks for index in range(len(block))]
        starts = [k for k, entry in enumerate(entries) if not entry.flags & CONTINUES_FILE]
        for start, stop in pairwise([*starts, len(entries)]):
            yield from renamed(entries[start:stop], names[start:stop])


def _filling_blocks(items: Iterable[_Item], count: Callable[[_Item], int]) -> Iterator[list[_Item]]:
    """Group items, which each have `count` entries, into the longest runs that fit in a block."""
    group: list[_Item] = []
    total = 0
    for item in items:
        if group and total + count(item) > MAX_ENTRIES:
            yield group
            group, total = [], 0
        group.append(item)
        total += count(item)
    if group:
        yield group


def _map(
    function: Callable[[_Batch], _Result], batches: Iterator[_Batch], executor: Executor
) -> Iterator[tuple[list[Any], _Result]]:
    """Apply a function to batches on all cores, and yield each one's items and result in order.

    Their number is not known in advance, so the first few run on threads.
    """
    for some, processes in (islice(batches, _TASKS_ON_THREADS), 0), (batches, executor.cores):
        workload = Workload("encoding", processes, _GIL_SHARE)
        for batch, result in executor.map(function, some, workload):
            if isinstance(result, LovoAlignError):
                raise result
            yield batch.items, result


def _encode(version: int, batch: _Batch) -> list[bytes]:
    """Encode a batch of entries as blocks."""
    return list(encode_blocks(batch.items, version, current_encoder()))


def _upgrade(batch: _Batch) -> list[bytes]:
    """Encode a batch of blocks anew, in the current format."""
    return [upgraded_block(block, current_encoder()) for block in batch.items]


def _convert(database: str, options: ReadOptions, version: int, batch: _Batch) -> _Imported:
    """Decode a batch of source files of another program's database, and encode them as blocks."""
    tally = Tally()
    files: list[RawFile] = batch.items
    entries: list[Entry] = []
    with errors_naming(database):
        for file in tally.decode(files):
            chains = [each.entry for each in foreign_entries(file, database, options)]
            entries += linked(chains, rejoins=False)
    keys = [(entry.name, entry.source, entry.fingerprint) for entry in entries]
    return _Imported(list(encode_blocks(entries, version, current_encoder())), keys, tally)
