"""Running tasks, on threads or on a Dask cluster, and taking their results in order.

Running tasks that hold the GIL in several processes.

The workers are plain subprocesses that answer over a pipe. Unlike those of `multiprocessing`, they
need no guard in the caller's script, may be started from any process, and end when it is killed.
"""

import os
import pickle
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from lovoalign_dfo.common.dask_backend import open_cluster
from lovoalign_dfo.common.process_tuning import tune_process
from lovoalign_dfo.errors import LovoAlignError

# A task can be pickled, and on one kind of CPU its result does not depend on where it runs.
Task = Callable[[], Any]
OrderedMap = Callable[[Iterable[Task]], Iterator[Any]]

_MAX_THREADS = 1024
# Results are taken in order, so the other threads need work in hand while one task is slow.
_IN_FLIGHT_PER_THREAD = 4  # tasks
_MIN_TASKS = 64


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


def thread_count(threads: int | None) -> int:
    """`threads`, checked; by default, the cores that this process may use."""
    if threads is None:
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        return len(usable) or os.cpu_count() or 1
    if not (isinstance(threads, Integral) and 1 <= threads <= _MAX_THREADS):
        raise LovoAlignError(f"threads must be from 1 to {_MAX_THREADS}, not {threads!r}")
    return int(threads)


def task_size(items: int, max_size: int) -> int:
    """How many items to put in a task, so that even a small job is shared among the threads."""
    return min(items // _MIN_TASKS + 1, max_size)


@contextmanager
def open_executor(threads: int | None, scheduler: Any = None) -> Iterator[OrderedMap]:
    """Give a function from tasks to their results, which uses Dask if there is a `scheduler`."""
    if scheduler is not None:
        with open_cluster(scheduler) as cluster:
            yield partial(map_in_order, cluster.submit, cluster.count_threads)
        return
    count = thread_count(threads)
    # Even one thread is not the main one, which thus stays free to notice Ctrl-C.
    pool = ThreadPoolExecutor(count)
    try:
        yield partial(map_in_order, pool.submit, lambda: count)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def map_in_order(
    submit: Callable[[Task], Any], count_threads: Callable[[], int], tasks: Iterable[Task]
) -> Iterator[Any]:
    """Each task's result, with a bounded number submitted ahead. `submit` returns a future."""
    pending: deque[Any] = deque()
    for task in tasks:
        pending.append(submit(task))
        while len(pending) >= _IN_FLIGHT_PER_THREAD * count_threads():
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
