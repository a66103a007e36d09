"""A folder of whole structures that are superposed on one, a file for each.

Writing many whole structures. Each needs its file parsed again, so processes share the work.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from lovoalign_dfo.common.files import clear_abandoned
from lovoalign_dfo.common.parallel import Task, WorkerDied, open_processes
from lovoalign_dfo.common.text import safe_stems
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.writing import write_models, write_structure
from lovoalign_dfo.structure.moving import MovedStructure

_MIN_SHARED_FILES = 24  # starting the processes costs as much as writing half as many
_FILES_PER_TASK = 4  # Chains of one file follow each other, and in a task they share its parse.


class StructureFile(NamedTuple):
    moved: MovedStructure
    path: str
    selected_only: bool = False

    def write(self) -> None:
        if self.selected_only:
            write_models([self.moved.selected_chains()], self.path, several=False)
        else:
            write_structure(self.moved, self.path)


FileWriter = Callable[[Iterable[StructureFile], int], Iterator[StructureFile]]
"""(files, about how many) -> each of them in turn, once it is written."""


@contextmanager
def open_file_writer(cores: int) -> Iterator[FileWriter]:
    pending: deque[list[StructureFile]] = deque()

    def tasks(files: Iterator[StructureFile]) -> Iterator[Task]:
        while group := list(islice(files, _FILES_PER_TASK)):
            pending.append(group)
            yield partial(_write_each, group)

    def write(files: Iterable[StructureFile], count: int) -> Iterator[StructureFile]:
        if cores == 1 or count < _MIN_SHARED_FILES:
            for file in files:
                file.write()
                yield file
            return
        for outcome in run(tasks(iter(files))):
            if isinstance(outcome, WorkerDied):
                folder = os.path.dirname(pending[0][0].path)
                raise LovoAlignError(f"{folder}: a process died while writing; try fewer --threads")
            yield from pending.popleft()

    try:
        with open_processes(cores) as run:
            yield write
    finally:
        # A process that is stopped midway leaves its draft.
        for folder in {Path(file.path).parent for group in pending for file in group}:
            clear_abandoned(folder)


def _write_each(files: list[StructureFile]) -> None:
    for file in files:
        file.write()


class SuperposedFolder:
    """The files are mmCIF, which holds any structure."""

    def __init__(self, folder: str, ids: Iterable[str]) -> None:
        self.folder = folder
        self._taken: set[str] = set()
        self.paths = list(map(self.add, ids))
        """One for each id."""

    def add(self, name: str) -> str:
        """The path for one more id."""
        return os.path.join(self.folder, f"{safe_stems([name], self._taken)[0]}.cif")

    def create(self) -> None:
        try:
            os.makedirs(self.folder, exist_ok=True)
        except OSError as error:
            cause = "a file has that name" if os.path.isfile(self.folder) else error.strerror
            raise LovoAlignError(f"{self.folder}: cannot make the folder: {cause}") from None
