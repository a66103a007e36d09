"""What every job needs besides its inputs: progress, an executor, reading options and outputs.

A command and its public function each build a `Run` and pass it to the same job class, so they
differ only in how they show progress and notices.
"""

import warnings
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

from lovoalign_dfo.common.files import InputFiles, OverwriteError
from lovoalign_dfo.common.parallel import Executor
from lovoalign_dfo.common.progress import OnError, Progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.ids import IdRegistry
from lovoalign_dfo.io.fetching import file_behind
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.structure.selecting import ReadOptions

# Python callers are warned only of these: an option that had no effect, and input left out.
_WARNED_KINDS = (
    *("not filtered", "no assembly", "copies", "undefined", "damaged confidence"),
    *("no domain", "not cut", "repeated numbers", "scattered", "site"),
)
_MAX_NOTICES_IN_FULL = 2  # of one kind; more are summed up in one line


class InapplicableFlagError(LovoAlignError):
    """A reading flag cannot apply to an input. This ends the job, whereas bad input is skipped."""


class NoticeTally:
    """Notices about many files, grouped by kind so that a thousand files give a few lines."""

    def __init__(self) -> None:
        self._seen: set[int] = set()
        self._first: dict[str, list[Notice]] = defaultdict(list)
        self._counts: Counter[str] = Counter()

    def add(self, *notices: Notice) -> None:
        """Count each of the notices for reporting, unless an equal one came before."""
        for notice in notices:
            if hash(notice) not in self._seen:
                self._seen.add(hash(notice))
                self._counts[notice.kind] += 1
                if self._counts[notice.kind] <= _MAX_NOTICES_IN_FULL:
                    self._first[notice.kind].append(notice)

    def take_lines(self) -> Iterator[tuple[str, str]]:
        """Yield (kind, text) for the notices added since the last call, and clear them.

        More than two of one kind make a single line: the first, and a count of the others.
        """
        first, self._first = self._first, defaultdict(list)
        counts, self._counts = self._counts, Counter()
        for kind, notices in first.items():
            if counts[kind] <= _MAX_NOTICES_IN_FULL:
                yield from ((kind, str(notice)) for notice in notices)
            else:
                yield kind, f"{notices[0]} (likewise {counted(counts[kind] - 1, 'more file')})"


@dataclass
class Run:
    """The setting of one job: how it reads, where it computes and whom it tells."""

    progress: Progress
    executor: Executor
    options: ReadOptions
    """How the inputs are read. With `as_complex`, all chains of a file make one entry."""
    target_options: ReadOptions | None = None
    """How the targets or the reference are read, if that differs."""
    outputs: Sequence[str] = ()
    """The files that will be written. It is an error to find one among the inputs."""
    warns: bool = False
    """Whether notices become Python warnings, instead of notes to `progress`."""
    advice: str = ""
    """Text that ends the error about a collection of which nothing could be read."""
    is_importing: bool = False
    """Whether reading is the job itself, and so runs on Dask if there is a scheduler."""
    ids: IdRegistry = field(default_factory=IdRegistry)
    input_files: InputFiles = field(default_factory=InputFiles)
    notices: NoticeTally = field(default_factory=NoticeTally)

    def __post_init__(self) -> None:
        if self.options.assembly is not None:  # Predictions stand among the deposited entries.
            self.options = replace(self.options, assembly_is_optional=True)

    def for_targets(self) -> "Run":
        """Return a copy of this `Run` with the reading options of the targets or the reference."""
        return replace(self, options=self.target_options or self.options)

    def reading_executor(self) -> AbstractContextManager[Executor]:
        """Return the executor that parses and cuts the inputs, for use in a `with` block.

        As a rule it is a new one on this machine, so that its idle processes hold no memory during
        the rest of the job.
        """
        if self.is_importing and self.executor.uses_dask:
            return nullcontext(self.executor)
        return Executor(self.executor.cores)

    def protect(self, files: Iterable[str]) -> None:
        """Record files as inputs, which no output may overwrite, and raise if one is an output."""
        self.input_files.add(map(file_behind, files))
        self.input_files.check_none_is(self.outputs)

    @contextmanager
    def skipping(self) -> Iterator[None]:
        """Catch a `LovoAlignError` in a `with` block, and report it as a skipped input.

        Errors about an inapplicable flag or an overwritten file are raised instead.
        """
        try:
            yield
        except (InapplicableFlagError, OverwriteError):
            raise
        except LovoAlignError as error:
            self.progress.skip(error)

    def tell(self, kind: str, line: str) -> None:
        """Show a notice to a command's user, or warn a Python caller if its kind is important."""
        if not self.warns:
            self.progress.note(line)
        elif kind in _WARNED_KINDS:
            warnings.warn(line, stacklevel=2)

    def report_notices(self) -> None:
        """Report and clear the pending notices about inputs, and the count of repeated inputs."""
        for kind, line in self.notices.take_lines():
            self.tell(kind, line)
        if repeats := self.ids.repeats:
            self.ids.repeats = 0
            self.progress.note(
                f"left out {repeats:,} that had been read before, from the same file"
            )

    def refuse_flags_on_database(self, path: str) -> None:
        """Raise if a reading flag such as `--atom` is set, since a database is parsed already."""
        self._refuse_flags(
            f"{path}: a database keeps only what was read into it",
            "make one from the files with that flag, or in a command of two inputs apply it to "
            "the other alone, with --filter-only",
        )

    def refuse_flags_on_structure(self, name: str) -> None:
        """Raise if a reading flag such as `--atom` is set, since the input is parsed already."""
        remedy = "give the file, or give that option to `read_structure` instead"
        self._refuse_flags(f"{name}: has been read already", remedy)

    def _refuse_flags(self, cause: str, remedy: str) -> None:
        if given := given_flags(self.options):
            flags = " and ".join(f"--{name}" for name in given)
            raise InapplicableFlagError(f"{cause}, so {flags} cannot apply; {remedy}")


def python_run(
    options: ReadOptions, threads: int | None, scheduler: Any = None, on_error: OnError = None
) -> Run:
    """Build the `Run` of a job called from Python, which warns and shows no progress bar."""
    return Run(Progress(on_error), Executor(threads, scheduler), options, warns=True)


def given_flags(options: ReadOptions) -> dict[str, Any]:
    """Return the value of each reading flag that is in use, by its name without the dashes."""
    values = {
        "model": options.model,
        "assembly": options.assembly,
        "atom": options.atom,
        "min-plddt": options.min_plddt or None,
        "marked": options.marked,
    }
    return {name: value for name, value in values.items() if value is not None}
