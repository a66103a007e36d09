"""Running tasks that hold the GIL in several processes.

The workers are plain subprocesses that answer over a pipe. Unlike those of `multiprocessing`, they
need no guard in the caller's script, may be started from any process, and end when it is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from lovoalign_dfo.common.parallel.executor import OrderedMap, Task, open_executor
from lovoalign_dfo.common.process_tuning import tune_process
from lovoalign_dfo.errors import LovoAlignError


class WorkerDied:
    """Stands for the result of a task whose process ended, as for want of memory."""


class _Raised(NamedTuple):
    """An error that the user is told of, on its way from a worker."""

    error: LovoAlignError | MemoryError


class LocalTask(partial[Any]):
    """A task that only this process can run, such as one that reads its standard input."""


@contextmanager
def open_processes(count: int) -> Iterator[OrderedMap]:
    """As `open_executor`. Each thread talks to one process, which starts with its first task."""
    workers: dict[int, Any] = {}
    try:
        with open_executor(count) as run:
            yield lambda tasks: run(partial(_run_in_worker, workers, task) for task in tasks)
    finally:
        for worker in list(workers.values()):
            _stop_worker(worker)


def _run_in_worker(workers: dict[int, Any], task: Task) -> Any:
    if isinstance(task, LocalTask):
        return task()
    thread = threading.get_ident()
    if thread not in workers:
        workers[thread] = _start_worker()
    worker = workers[thread]
    try:
        pickle.dump(task, worker.stdin)
        worker.stdin.flush()
        result = pickle.load(worker.stdout)
    except (OSError, EOFError, ValueError, pickle.UnpicklingError):
        _stop_worker(workers.pop(thread))
        return WorkerDied()
    if isinstance(result, _Raised):
        _stop_worker(workers.pop(thread))  # It may not have read all of its task.
        raise result.error
    return result


def child_environment() -> dict[str, str]:
    """For a Python process that must find what this one does, from any folder."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    if folder := environment.get("NUMBA_CACHE_DIR"):
        environment["NUMBA_CACHE_DIR"] = os.path.abspath(folder)
    return environment


def _start_worker() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=child_environment(),
        # Out of reach of Ctrl-C, which is the parent's to handle.
        start_new_session=True,
    )


def _stop_worker(worker: "subprocess.Popen[bytes]") -> None:
    worker.kill()
    with suppress(OSError), worker:
        pass  # Leaving the block closes its pipes and waits for it.


def serve() -> None:
    """The worker's loop, which ends when the parent closes the pipe."""
    tune_process()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            try:
                result = pickle.load(sys.stdin.buffer)()
            except (LovoAlignError, MemoryError) as error:
                result = _Raised(error)
            pickle.dump(result, sys.stdout.buffer)
            sys.stdout.buffer.flush()
    os._exit(0)
