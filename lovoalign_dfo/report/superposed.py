"""Writing a folder of whole structures, a file for each. Each one's input must be parsed again."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from lovoalign_dfo.common.files import STANDARD_STREAM, clear_abandoned, write_text
from lovoalign_dfo.common.parallel import Workload
from lovoalign_dfo.common.text import safe_stems
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.archives import MEMBER_READER
from lovoalign_dfo.inputs.discovery import some_names
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.io.writing import write_models, write_structure
from lovoalign_dfo.report.plan import check_distinct, check_outputs
from lovoalign_dfo.structure.all_atoms import MovedStructure

_FILES_PER_PROCESS = 12  # starting a process costs as much as writing this many
_FILES_PER_TASK = 4  # Chains of one file follow each other, and in a task they share its parse.


class StructureFile(NamedTuple):
    """A file to write, and the structure that it will hold."""

    content: MovedStructure | str
    """The structure, or its text if that was made where its atoms were at hand."""
    path: str
    selected_only: bool = False
    """Whether to leave out the chains and models of its input that were not selected."""

    @property
    def label(self) -> str:
        """The file's path, for error messages."""
        return self.path

    def write(self) -> None:
        """Write the structure to its path, atomically."""
        if isinstance(self.content, str):
            write_text(self.path, self.content)
        elif self.selected_only:
            write_models([self.content.selected_chains()], self.path, several=False)
        else:
            write_structure(self.content, self.path)


class SuperposedFolder:
    """A folder with one mmCIF file for each id. That format holds any structure.

    Making one creates the folder, and raises if a file would overwrite an input or another output.
    """

    def __init__(self, folder: str, run: Run, ids: Iterable[str] = ()) -> None:
        self._folder = folder
        self._run = run
        self._taken: set[str] = set()
        if folder == STANDARD_STREAM:
            raise LovoAlignError("a folder cannot be printed; give its name in place of -")
        check_distinct([*run.outputs, folder])
        try:
            os.makedirs(folder, exist_ok=True)
        except OSError as error:
            cause = "a file has that name" if os.path.isfile(folder) else error.strerror
            raise LovoAlignError(f"{folder}: cannot make the folder: {cause}") from None
        # A worker process that is stopped midway leaves its temporary file.
        run.executor.on_exit(partial(clear_abandoned, Path(folder)))
        self.paths = self.reserve(ids)
        """The file of each of `ids`."""

    def reserve(self, ids: Iterable[str]) -> list[str]:
        """Return a path `FOLDER/ID.cif` for each id, distinct from those given out before.

        Raise if one cannot be written, or is an input or another output of the job.
        """
        paths = _paths_in(self._folder, ids, self._taken)
        self._run.input_files.check_none_is(paths)
        check_outputs(paths, [])
        check_distinct([*self._run.outputs, *paths])
        return paths

    def check_id(self, name: str) -> None:
        """Raise if the file `FOLDER/ID.cif` of an id is an input."""
        self._run.input_files.check_none_is(_paths_in(self._folder, [name]))


def check_inputs_spared(folder: str, ids: Iterable[str], run: Run) -> None:
    """Raise if `FOLDER/ID.cif` is an input for any id of which a job may come to write a file."""
    if run.input_files.among(Path(folder).glob("*.cif")):  # The ids may be millions.
        run.input_files.check_none_is(_paths_in(folder, ids))


def _paths_in(folder: str, ids: Iterable[str], taken: set[str] | None = None) -> list[str]:
    return [os.path.join(folder, f"{stem}.cif") for stem in safe_stems(ids, taken)]


class EarlierFiles:
    """The .cif files in an output folder, and one level below it, before a command fills it.

    Those that it does not replace could pass for its results. `folder` is None if there is none.
    """

    def __init__(self, folder: str | None) -> None:
        self._folder = folder
        self._before = self._versions()

    def report(self, run: Run, own: Iterable[str] = ()) -> None:
        """Tell the user of the files that have not been replaced since, other than `own`."""
        if not self._before:
            return
        unchanged = {path for path, _ in self._before & self._versions()} - set(map(Path, own))
        if names := sorted(os.path.relpath(path, self._folder) for path in unchanged):
            run.progress.note(
                f"{self._folder} also holds files that this run did not write: "
                f"{some_names(names)}; to have its results alone, give an empty folder"
            )

    def _versions(self) -> set[tuple[Path, tuple[int, int]]]:
        """Return each file with its inode and time of change, which tell if it is written anew."""
        versions = set()
        for pattern in ("*.cif", "*/*.cif") if self._folder else ():
            for path in Path(self._folder or "").glob(pattern):
                with suppress(OSError):
                    status = path.stat()
                    versions.add((path, (status.st_ino, status.st_mtime_ns)))
        return {each for each in versions if not each[0].name.startswith(".")}


def folder_for_entries(
    path: str, store: Store, entries: Sequence[int], run: Run
) -> SuperposedFolder:
    """Create an output folder, and reserve a path ID.cif for each chosen entry of a database.

    Tell the user if some of them have only their aligned atoms.
    """
    folder = SuperposedFolder(path, run, map(store.name, entries))
    note_missing_atoms(all(map(store.originals.get, entries)), run)
    return folder


def note_missing_atoms(has_files: bool, run: Run) -> None:
    """Tell the user that a database keeps only the aligned atoms, unless `has_files` is true."""
    if not has_files:
        run.progress.note(
            "a database keeps only the aligned atoms; to write whole structures, give their files"
        )


def write_each(files: Iterable[StructureFile], count: int, run: Run) -> Iterator[StructureFile]:
    """Write structure files, and yield each in order once it is on disk.

    `count` is an estimate of their number, and decides how many processes write.
    """
    workload = Workload("writing", count // _FILES_PER_PROCESS, items_per_task=_FILES_PER_TASK)
    try:
        for file, error in run.executor.map(_write, files, workload):
            if error:
                raise error
            yield file
    finally:
        MEMBER_READER.release()  # A worker process keeps its archive until the job ends.


def write_all(files: Iterable[StructureFile], count: int, run: Run, unit: str = "") -> None:
    """Write `count` structure files, showing progress if there is a `unit` to count them in."""
    if unit:
        run.progress.begin(unit, count)
    for _ in write_each(files, count, run):
        if unit:
            run.progress.advance(1)


def _write(file: StructureFile) -> None:
    MEMBER_READER.keep_open()
    file.write()
