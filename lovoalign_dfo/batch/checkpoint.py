"""A table that grows on disk, with a log beside it from which an interrupted run goes on.

Each step of the log has the checksum of the rows that it added. A run resumes after the last step
whose rows are intact, so it does not matter which of the two files a crash cut short.
"""

import json
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from lovoalign_dfo.common.files import lock
from lovoalign_dfo.errors import LovoAlignError

FORMAT = "lovoalign-dfo batch checkpoint"
VERSION = 1
_ADVICE = "run without --resume to start again"


class Step(NamedTuple):
    """A task's line in the log. The fields are the keys in docs/stored-formats.md."""

    pairs: int
    rows: int
    unlike: int  # pairs of a protein and a nucleic acid
    failures: list[str]
    scores: list[Any]


class CheckpointedTable:
    """A table and its log, both open for appending."""

    def __init__(self, table: IO[bytes], log: IO[bytes]) -> None:
        self._table = table
        self._log = log

    def replay(self) -> Iterator[Step]:
        """Yield each step of a checkpoint log, up to the first whose rows fail their checksum.

        Then truncate both the log and the table of results after the last good step.
        """
        table_end = self._table.seek(0)
        log_end = self._log.tell()
        for line in self._log:
            try:
                record = json.loads(line)
                step = Step(*(record[name] for name in Step._fields))
                checksum = zlib.crc32(self._table.read(record["bytes"]))
                if not line.endswith(b"\n") or record["checksum"] != _step_checksum(step, checksum):
                    break
            except (ValueError, KeyError, TypeError):
                break
            table_end = self._table.tell()
            log_end += len(line)
            yield step
        self._table.truncate(table_end)
        self._log.truncate(log_end)

    def append(self, text: str, step: Step) -> None:
        """Append rows to the table of results, and log the step with their size and checksum."""
        data = text.encode()
        checksum = _step_checksum(step, zlib.crc32(data))
        record = {**step._asdict(), "bytes": len(data), "checksum": checksum}
        _append_whole(self._table, data)
        _append_whole(self._log, _json_line(record))


@contextmanager
def open_checkpointed(
    path: str, request: dict[str, Any], *, resume: bool
) -> Iterator[CheckpointedTable]:
    """Lock and open a table of results and its checkpoint log, emptied unless `resume` is set.

    `request` holds, by name, all that decides the table's contents. It must be the same to resume.
    If the block raises nothing, the log is renamed to a hidden file.
    """
    folder, name = os.path.split(path)
    log_path = f"{path}.checkpoint"
    finished_log = os.path.join(folder, f".{name}.checkpoint")
    try:
        with open(path, "a+b") as table:
            lock(table, path)
            if not (resume and os.fstat(table.fileno()).st_size):
                table.truncate(0)
                Path(finished_log).unlink(missing_ok=True)
                header = {"format": FORMAT, "version": VERSION, "request": request}
                Path(log_path).write_bytes(_json_line(header))
            elif os.path.exists(log_path):
                _check_request(log_path, path, request)
            else:
                _check_request(finished_log, path, request)
                os.replace(finished_log, log_path)
            with open(log_path, "a+b") as log:
                log.seek(0)
                log.readline()  # The header.
                yield CheckpointedTable(table, log)
                os.fsync(table.fileno())
            # Windows cannot rename an open file.
            os.replace(log_path, finished_log)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise LovoAlignError(
            f"{path}: cannot write: {error.strerror or error}; --resume will go on from here"
        ) from None


def _check_request(log: str, table: str, request: dict[str, Any]) -> None:
    try:
        with open(log, "rb") as stream:
            header = json.loads(stream.readline())
        is_newer = header["version"] > VERSION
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


def _step_checksum(step: Step, rows_checksum: int) -> int:
    return zlib.crc32(_json_line(step), rows_checksum)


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
