"""`Database`, and the ways to write one: create, add, subset and upgrade."""

import operator
import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from lovoalign_dfo.common.files import FilePath, check_overwrite
from lovoalign_dfo.common.parallel import Executor
from lovoalign_dfo.common.progress import OnError, Progress
from lovoalign_dfo.database.blocks import encode_blocks
from lovoalign_dfo.database.file_groups import file_groups, linked
from lovoalign_dfo.database.index import has_sound_index
from lovoalign_dfo.database.records import DOMAIN, Entry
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
from lovoalign_dfo.inputs.encoding import current_encoder, imported_blocks, upgraded_blocks
from lovoalign_dfo.inputs.ids import IdRegistry
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure


class Database:
    """A memory-mapped file of parsed structures, an entry for each chain or domain.

    `len`, iteration and `database[id_or_index]` give the entries as `Structure`s named by their
    ids, with read-only arrays. A `Database` also serves wherever the path of a collection does.

    Args:
        path: The file of an existing database. `Database.create` makes one.

    Raises:
        LovoAlignError: The file is no database, is damaged, or is of a newer format.

    Examples:
        >>> from lovoalign_dfo import Database
        >>> _ = Database.create("samples.db", "structures")
        >>> database = Database("samples.db")
        >>> len(database), len(database["1hpv:B"])
        (5, 99)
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
        by_domain: bool = False,
        sites: bool = False,
        threads: int | None = None,
        scheduler: Any = None,
        on_error: OnError = None,
    ) -> "Database":
        """Parse a collection of structures into a new database file, and open it.

        Args:
            path: The file to write. A database there is replaced once the new one is complete.
            inputs: A collection, as `align_many` takes it.
            model, assembly, atom, min_plddt, marked, by_domain: As for `align_many`.
            sites: Also store the backbone and side chains, which `search_site` needs. The file is
                then three times as large. `add`, `subset` and `upgrade` keep them.
            threads, scheduler: As for `align_many`. The file does not depend on either.
            on_error: Called with the error of each input that is skipped; it may raise. By default
                each is a warning.

        Returns:
            The new database.

        Examples:
            >>> from lovoalign_dfo import Database
            >>> Database.create("protease.db", "structures/1hpv.pdb").ids
            ['1hpv:A', '1hpv:B']
        """
        options = ReadOptions(
            atom, min_plddt, marked, model, assembly, by_domain=by_domain, sites=sites
        )
        run = python_run(options, threads, scheduler, on_error)
        with run.executor:
            create_store(os.fsdecode(path), inputs, run)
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
        by_domain: bool = False,
        threads: int | None = None,
        scheduler: Any = None,
        on_error: OnError = None,
    ) -> None:
        """Parse more structures and append them to the database file, either all or none.

        Entries that the database has already, from the same file, are left out.

        Args:
            inputs, model, assembly, atom, min_plddt, marked, by_domain: As for `create`.
            threads, scheduler, on_error: Likewise.

        Examples:
            >>> from lovoalign_dfo import Database
            >>> database = Database.create("growing.db", "structures/1hpv.pdb")
            >>> database.add("structures/1ldm_A.pdb")
            >>> database.ids
            ['1hpv:A', '1hpv:B', '1ldm_A']
        """
        options = ReadOptions(atom, min_plddt, marked, model, assembly, by_domain=by_domain)
        run = python_run(options, threads, scheduler, on_error)
        with run.executor:
            add_to_store(os.fspath(self), inputs, run)
        self._store = open_store(os.fspath(self))

    def subset(self, path: FilePath, ids: Iterable[str]) -> "Database":
        """Copy some of the entries to a new database file, and open it.

        Args:
            path: The file to write.
            ids: The ids of the entries to copy.

        Returns:
            The new database, whose entries keep their present order.

        Examples:
            >>> from lovoalign_dfo import Database
            >>> database = Database.create("all.db", "structures")
            >>> database.subset("some.db", ["1ldm_A", "1hpv:B"]).ids
            ['1hpv:B', '1ldm_A']
        """
        names = [ids] if isinstance(ids, str) else ids
        indices = [self._store.index(name) for name in names]
        write_subset(self._store, os.fsdecode(path), indices)
        return Database(path)

    def upgrade(self, *, threads: int | None = None, scheduler: Any = None) -> bool:
        """Rewrite the database file in the current format with an index, or on failure leave it.

        The entries and their ids stay. Coordinates are rounded to 0.001 Å, as in a PDB file.

        Args:
            threads, scheduler: As for `create`.

        Returns:
            False if the file had that format and a sound index already, and so
            was not rewritten.

        Examples:
            >>> from lovoalign_dfo import Database
            >>> Database.create("current.db", "structures/1hpv.pdb").upgrade()
            False
        """
        path = os.fspath(self)
        del self._store  # Windows replaces no mapped file.
        try:
            with Executor(threads, scheduler) as executor:
                return upgrade_store(path, Progress(), executor)
        finally:
            self._store = open_store(path)

    @property
    def ids(self) -> list[str]:
        """The entries' ids, in stored order."""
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
    """Parse a collection of structures, and write it as a new database file at `path`."""
    write_store(path, imported_blocks(inputs, VERSION, replace(run, outputs=[path])))


def add_to_store(path: str, inputs: object, run: Run) -> None:
    """Check a database file for damage, and append those of the input structures that it lacks."""
    with open_for_append(path) as (store, stream):
        run = replace(run, ids=IdRegistry(store))
        run.progress.begin("entries to check", len(store))
        for block in store.views():
            block.check()
            run.ids.reserve(block)
            run.progress.advance(len(block))
        are_domains = ((block.table["flags"] & DOMAIN).all() for block in store.views())
        if not run.options.by_domain and len(store) and all(are_domains):
            run.progress.note(f"{path}: has domains; without --by-domain, chains are added whole")
        options = replace(run.options, sites=store.has_sites)
        run = replace(run, options=options)
        stream.writelines(imported_blocks(inputs, store.version, run))


def upgrade_store(path: str, progress: Progress, executor: Executor) -> bool:
    """Rewrite a database file in the current format, alphabet and index, and return True.

    If it has all three already, and the index is sound, leave it and return False.
    """

    def is_current(store: Store) -> bool:
        checksum = current_encoder().alphabet_checksum
        return store.version == VERSION and all(has_sound_index(b, checksum) for b in store.views())

    if is_current(open_store(path)):
        return False
    rewrite_store(path, lambda store: upgraded_blocks(store, progress, executor))
    return True


def write_subset(store: Store, path: str, indices: Iterable[int]) -> None:
    """Copy the entries at some indices of an open database to a new file, in stored order."""
    check_overwrite([path], [store.path or store.origin], as_database=True)
    chosen = sorted(set(indices))
    if not chosen:
        raise LovoAlignError(f"{store.origin}: no entry is chosen")
    write_store(path, encode_blocks(_chosen_entries(store, chosen), VERSION, current_encoder()))


def _chosen_entries(store: Store, indices: list[int]) -> Iterator[Entry]:
    """Yield a database's entries at sorted indices, flagged anew to show which share a file."""
    files = file_groups(store).numbers_of(np.array(indices)).tolist()
    files_begun = set()
    for file, run in groupby(zip(files, indices, strict=True), operator.itemgetter(0)):
        yield from linked([store.entry(index) for _, index in run], rejoins=file in files_begun)
        files_begun.add(file)
