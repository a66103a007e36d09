"""`Database`, and the ways to write one: create, add, subset and upgrade."""

import operator
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

from lovoalign_dfo.common.files import FilePath, check_overwrite
from lovoalign_dfo.common.progress import OnError, Progress
from lovoalign_dfo.database.blocks import Lettering, encode_blocks
from lovoalign_dfo.database.file_groups import file_groups, linked
from lovoalign_dfo.database.records import Entry
from lovoalign_dfo.database.store import (
    VERSION,
    Store,
    open_for_append,
    open_store,
    read_only,
    rewrite_store,
    write_store,
)
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.entries import read_entries
from lovoalign_dfo.inputs.ids import IdRegistry
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure


class Database:
    """A memory-mapped file of parsed structures, an entry for each chain.

    `len`, iteration and `database[id_or_index]` give the entries as `Structure`s named by their
    ids, with read-only arrays. A `Database` also serves wherever the path of a collection does.

    Raises:
        LovoAlignError: The file is no database, is damaged, or is of a newer format.
    """

    def __init__(self, path: FilePath) -> None:
        self._store = open_store(os.fsdecode(path))

    @classmethod
    def create(
        cls,
        path: FilePath,
        inputs: Any,
        *,
        model: int | None = None,
        assembly: str | None = None,
        atom: str | Iterable[str] | None = None,
        min_plddt: float | None = None,
        marked: str | None = None,
        threads: int | None = None,
        on_error: OnError = None,
    ) -> "Database":
        """Parse `inputs` into a new database, which replaces one at `path` once it is whole.

        Args:
            inputs: A collection, as `align_many` takes it.
            model, assembly, atom, min_plddt, marked: As for `align_many`.
            threads: How many processes parse. By default, one for each core that may be used.
            on_error: Called with the error of each input that is skipped; it may raise. By default
                each is a warning.
        """
        options = ReadOptions(atom, min_plddt, marked, model, assembly)
        create_store(os.fsdecode(path), inputs, python_run(options, threads, on_error=on_error))
        return cls(path)

    def add(
        self,
        inputs: Any,
        *,
        model: int | None = None,
        assembly: str | None = None,
        atom: str | Iterable[str] | None = None,
        min_plddt: float | None = None,
        marked: str | None = None,
        threads: int | None = None,
        on_error: OnError = None,
    ) -> None:
        """Append entries, all or none, with the options of `create`."""
        options = ReadOptions(atom, min_plddt, marked, model, assembly)
        add_to_store(os.fspath(self), inputs, python_run(options, threads, on_error=on_error))
        self._store = open_store(os.fspath(self))

    def subset(self, path: FilePath, ids: Iterable[str]) -> "Database":
        """A new database of these entries, in their present order."""
        names = [ids] if isinstance(ids, str) else ids
        indices = [self._store.index(name) for name in names]
        write_subset(self._store, os.fsdecode(path), indices)
        return Database(path)

    def upgrade(self) -> bool:
        """Rewrite the file in this release's format, all or nothing. False if it is so already.

        The entries and their ids stay. Coordinates are rounded to 0.001 Å, as in a PDB file.
        """
        path = os.fspath(self)
        del self._store  # Windows replaces no mapped file.
        try:
            return upgrade_store(path, Progress())
        finally:
            self._store = open_store(path)

    @property
    def ids(self) -> list[str]:
        return list(self._store.names())

    def __len__(self) -> int:
        return len(self._store)

    def __contains__(self, name: object) -> bool:
        return name in self._store.index_of

    def __getitem__(self, key: str | int) -> Structure:
        if isinstance(key, str):
            index = self._store.index(key)
        else:
            index = range(len(self))[operator.index(key)]
        return read_only(self._store.structure(index))

    def __iter__(self) -> Iterator[Structure]:
        return map(self.__getitem__, range(len(self)))

    def __fspath__(self) -> str:
        return str(self._store.path)

    def __reduce__(self) -> tuple[Any, ...]:
        return Database, (os.fspath(self),)

    def __repr__(self) -> str:
        return f"<Database {self._store.origin}: {len(self):,} entries>"


def create_store(path: str, inputs: object, run: Run) -> None:
    read = read_entries(inputs, replace(run, outputs=[path]))
    write_store(path, encode_blocks((each.entry for each in read), VERSION, _lettering()))


def add_to_store(path: str, inputs: object, run: Run) -> None:
    with open_for_append(path) as (store, stream):
        store.check()
        read = read_entries(inputs, replace(run, ids=IdRegistry(store)))
        entries = (each.entry for each in read)
        stream.writelines(encode_blocks(entries, store.version, _lettering()))


def upgrade_store(path: str, progress: Progress) -> bool:
    """False if it has this release's version and letters already."""
    lettering = _lettering()

    def is_current(store: Store) -> bool:
        alphabets = {block.alphabet_checksum for block in store.blocks}
        return store.version == VERSION and alphabets <= {lettering.alphabet_checksum}

    def entries(store: Store) -> Iterator[Entry]:
        progress.begin("entries", len(store))
        for index in range(len(store)):
            yield store.entry(index)
            progress.advance(1)

    if is_current(open_store(path)):
        return False
    rewrite_store(path, lambda store: encode_blocks(entries(store), VERSION, lettering))
    return True


def write_subset(store: Store, path: str, indices: Iterable[int]) -> None:
    """The chosen entries keep their ids and their order."""
    check_overwrite([path], [store.path or store.origin], as_database=True)
    chosen = sorted(set(indices))
    if not chosen:
        raise LovoAlignError(f"{store.origin}: no entry is chosen")
    write_store(path, encode_blocks(_chosen_entries(store, chosen), VERSION, _lettering()))


def _chosen_entries(store: Store, indices: list[int]) -> Iterator[Entry]:
    file_of = {index: group[0] for group in file_groups(store) for index in group}
    files_begun = set()
    for file, run in groupby(indices, file_of.__getitem__):
        yield from linked(list(map(store.entry, run)), rejoins=file in files_begun)
        files_begun.add(file)


def _lettering() -> Lettering:
    # Imported late, because reading a database needs no Numba.
    from lovoalign_dfo.database.alphabet.encoder import alphabet, letters_of

    return Lettering(alphabet().checksum, letters_of)
