"""A file of results that grows on disk, with a log from which an interrupted run goes on.

Each step of the log has the checksum of the text that it added. A run resumes after the last step
whose text is intact, so it does not matter which of the two files a crash cut short.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from lovoalign_dfo.common.files import lock
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import LovoAlignError

_ADVICE = "run without --resume to start again"


class CheckpointFormat(NamedTuple):
    """How one command keeps its checkpoints, as docs/stored-formats.md describes."""

    name: str
    version: int
    step: Any
    """The named tuple whose fields are the keys of a line in the log."""
    results_suffix: str = ""
    """What follows the table's path in that of the results, if they do not go into the table."""


class Checkpoint:
    """A file of results and its log, both open for appending."""

    def __init__(self, results: IO[bytes], log: IO[bytes], step: Any) -> None:
        self._results = results
        self._log = log
        self._step = step

    def replay(self) -> Iterator[tuple[Any, range]]:
        """Yield each logged step with the range of its bytes, until one fails its checksum.

        Then truncate both the log and the results after the last good step.
        """
        results_end = self._results.seek(0)
        log_end = self._log.tell()
        for line in self._log:
            try:
                record = json.loads(line)
                step = self._step(*(record[name] for name in self._step._fields))
                checksum = zlib.crc32(self._results.read(record["bytes"]))
                if not line.endswith(b"\n") or record["checksum"] != _step_checksum(step, checksum):
                    break
            except (ValueError, KeyError, TypeError):
                break
            place = range(results_end, results_end := self._results.tell())
            log_end += len(line)
            yield step, place
        self._results.truncate(results_end)
        self._log.truncate(log_end)

    def read(self, place: range) -> bytes:
        """Return the bytes that a step added to the results, once the log has been replayed."""
        self._results.seek(place.start)
        return self._results.read(len(place))

    def append(self, text: str, step: Any) -> None:
        """Append text to the results, and log the step with its size and checksum."""
        data = text.encode()
        checksum = _step_checksum(step, zlib.crc32(data))
        record = {**step._asdict(), "bytes": len(data), "checksum": checksum}
        _append_whole(self._results, data)
        _append_whole(self._log, _json_line(record))


def can_resume(path: str | None) -> bool:
    """Tell whether an output path is a regular file or a new one, and so can have a checkpoint."""
    if path is None or os.path.abspath(path).startswith(("/dev/std", "/dev/fd/")):
        return False
    return os.path.isfile(path) or not os.path.exists(path)


@contextmanager
def open_checkpoint(
    path: str, format: CheckpointFormat, request: dict[str, Any], progress: Progress, resume: bool
) -> Iterator[Checkpoint]:
    """Lock and open the results of a table and their log, emptied unless `resume` is set.

    `request` holds, by name, the choices that must be the same to resume. If the block raises
    nothing, the log is renamed to a hidden file. Results that are kept apart from the table are
    instead deleted with their log, as they are if there are none.
    """
    folder, name = os.path.split(path)
    results_path, log_path = path + format.results_suffix, f"{path}.checkpoint"
    finished_log = os.path.join(folder, f".{name}.checkpoint")
    is_spent = False
    try:
        with open(results_path, "a+b") as results:
            lock(results, path)
            if not (resume and os.fstat(results.fileno()).st_size):
                results.truncate(0)
                Path(finished_log).unlink(missing_ok=True)
                header = {"format": format.name, "version": format.version, "request": request}
                Path(log_path).write_bytes(_json_line(header))
            elif os.path.exists(log_path):
                _check_request(log_path, path, format, request)
            else:
                _check_request(finished_log, path, format, request)
                os.replace(finished_log, log_path)
            with open(log_path, "a+b") as log:
                log.seek(0)
                log.readline()  # The header.
                try:
                    yield Checkpoint(results, log, format.step)
                finally:
                    is_spent = not os.fstat(results.fileno()).st_size
                is_spent = True
            if not format.results_suffix:
                os.fsync(results.fileno())
                os.replace(log_path, finished_log)  # Windows cannot rename an open file.
    except KeyboardInterrupt:
        progress.note(f"{path} is unfinished; the same command with --resume finishes it")
        raise
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LovoAlignError(
            f"{path}: cannot write: {error.strerror or error}; --resume will go on from here"
        ) from None
    finally:
        if is_spent and format.results_suffix:
            with suppress(OSError):
                os.remove(results_path)
                os.remove(log_path)


def _check_request(log: str, table: str, format: CheckpointFormat, request: dict[str, Any]) -> None:
    try:
        with open(log, "rb") as stream:
            header = json.loads(stream.readline())
        is_newer = header["version"] > format.version
        earlier = dict(header.get("request", {}))
    except FileNotFoundError:
        raise LovoAlignError(f"{table}: there is no checkpoint beside it; {_ADVICE}") from None
    except (ValueError, KeyError, TypeError):
        raise LovoAlignError(f"{log}: the checkpoint is damaged; {_ADVICE}") from None
    if is_newer:
        raise LovoAlignError(f"{log}: the checkpoint is of a newer format; upgrade lovoalign-dfo")
    # An option that a later release adds is None unless it is used, so old checkpoints still fit.
    asked = json.loads(json.dumps(request))
    if different := [name for name in earlier | asked if earlier.get(name) != asked.get(name)]:
        raise LovoAlignError(
            f"{table}: cannot resume, because these differ from the earlier run's: "
            f"{', '.join(different)}; {_ADVICE}"
        )


def _step_checksum(step: Any, text_checksum: int) -> int:
    return zlib.crc32(_json_line(step), text_checksum)


def _json_line(value: object) -> bytes:
    return json.dumps(value, separators=(",", ":")).encode() + b"\n"


def _append_whole(stream: IO[bytes], data: bytes) -> None:
    """Append bytes to a file, and cut them off again if an error or Ctrl-C interrupts that."""
    size = os.fstat(stream.fileno()).st_size
    try:
        while data:
            data = data[os.write(stream.fileno(), data) :]
    except BaseException:
        os.ftruncate(stream.fileno(), size)
        raise
