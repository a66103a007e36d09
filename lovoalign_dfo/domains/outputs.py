"""The outputs of cutting a collection: the table of domains, their files, and JSON."""

import json
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from operator import attrgetter
from typing import IO, NamedTuple

import numpy as np

from lovoalign_dfo.common.files import Spool, atomic_text_stream
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.domains.api import DomainJob, Domains
from lovoalign_dfo.report.columns import Column, header_line, row_line
from lovoalign_dfo.report.superposed import (
    StructureFile,
    SuperposedFolder,
    note_missing_atoms,
    write_all,
)
from lovoalign_dfo.structure.all_atoms import MovedStructure

_MAX_ENTRIES_ON_PAGE = 1000


class DomainRow(NamedTuple):
    """One domain's row of the table. The fields are the columns."""

    id: str
    name: str
    domain: int
    selection: str
    length: int
    n_segments: int
    source: str


COLUMNS = [Column(name, attrgetter(name)) for name in DomainRow._fields]


class DomainTable:
    """The table of a collection's domains, which is written as the entries are cut.

    Args:
        job: The collection.
        folder: Where to write each domain's atoms, if anywhere.
        has_page: Whether to keep the first entries for `domains_page`.
        has_json: Whether to keep every result, in a temporary file, for `json`.
    """

    def __init__(
        self, job: DomainJob, folder: SuperposedFolder | None, *, has_page: bool, has_json: bool
    ) -> None:
        self.job = job
        self.on_page: list[tuple[Domains, list[DomainRow]]] = []
        self._folder = folder
        self._room_on_page = _MAX_ENTRIES_ON_PAGE if has_page else 0
        self._records = Spool() if has_json else None
        self._offsets: list[int] = []
        self._n_domains = self._n_without = 0

    def write(self, path: str | None) -> None:
        """Cut the entries, and write the table to a file, or with None to standard output.

        This also writes the domains' files, if there is a folder for them.
        """
        store, run = self.job.store, self.job.run
        if self._folder:
            note_missing_atoms(all(map(store.originals.get, range(len(store)))), run)
        with nullcontext(sys.stdout) if path is None else atomic_text_stream(path) as table:
            table.write(header_line(COLUMNS))
            write_all(self._rows_and_files(table), len(store) if self._folder else 0, run)

    def json(self) -> Iterator[str]:
        """Yield a JSON list, with a line for each entry, also for one that has no domain."""
        yield "["
        for count, offset in enumerate(self._offsets):
            record = self._records and self._records.get(offset)
            yield f"{',' if count else ''}\n  {json.dumps(record)}"
        yield "\n]\n"

    def summary(self) -> str:
        """Return a summary such as "12 domains in 9 entries (1 has none)"."""
        entries = counted(len(self.job.store), "entry", "entries")
        without = f" ({counted(self._n_without, 'has', 'have')} none)" if self._n_without else ""
        return f"{counted(self._n_domains, 'domain')} in {entries}{without}"

    def _rows_and_files(self, table: IO[str]) -> Iterator[StructureFile]:
        """Write each entry's rows to a table as it is cut, and yield any files of its domains."""
        labels = self.job.store.labels()
        for domains, (_, source, _) in zip(self.job.results(), labels, strict=True):
            rows = _rows(domains, source)
            table.write("".join(row_line(COLUMNS, row) for row in rows))
            self._n_domains += len(rows)
            self._n_without += not rows
            if self._records:
                self._offsets.append(self._records.put(domains.to_dict()))
            if len(self.on_page) < self._room_on_page:
                self.on_page.append((domains, rows))
            if self._folder:
                paths = self._folder.reserve(domains.ids)
                yield from map(StructureFile, map(MovedStructure, domains.structures), paths)


def _rows(domains: Domains, source: str) -> list[DomainRow]:
    """Make a row for each domain of an entry. A file below the current folder is named from it."""
    labels, count = domains.labels, len(domains.ids)
    lengths = np.bincount(labels, minlength=count + 1).tolist()
    segments = np.bincount(labels[np.diff(labels, prepend=-1) != 0], minlength=count + 1).tolist()
    source = source.removeprefix(os.path.join(os.getcwd(), ""))
    return [
        DomainRow(name, domains.name, k, selection, lengths[k], segments[k], source)
        for k, (name, selection) in enumerate(zip(domains.ids, domains.selections, strict=True), 1)
    ]
