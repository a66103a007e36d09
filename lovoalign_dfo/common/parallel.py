"""Running tasks on threads, in worker processes or on a Dask cluster, with results in order.

Worker processes are plain subprocesses that answer over a pipe. Unlike those of `multiprocessing`,
they need no guard in the caller's script, may be started from any process, and end when it is
killed.
"""

import math
import os
import pickle
import re
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from lovoalign_dfo.common.dask_backend import open_cluster
from lovoalign_dfo.common.process_tuning import tune_process
from lovoalign_dfo.errors import LovoAlignError

_MAX_THREADS = 1024
# Results are taken in order, so the other threads need work in hand while one task is slow.
_IN_FLIGHT_PER_THREAD = 4  # tasks
_MIN_TASKS = 64
# A worker writes this line before its answers. Python may have printed anything as it started.
_READY = b"\0lovoalign-dfo worker\0\n"
_PROCESS_FOLDER = Path("/proc/self")

Task = Callable[[], Any]
"""A function that can be pickled. On one kind of CPU, its result is the same wherever it runs."""
OrderedMap = Callable[[Iterable[Task]], Iterator[Any]]
"""A function that runs tasks and yields their results in order, as an `Executor` does."""


class Labelled(Protocol):
    """An item of work that can be named in an error message."""

    @property
    def label(self) -> str:
        """The name by which the user knows the item."""


Item = TypeVar("Item", bound=Labelled)
Result = TypeVar("Result")
_Value = TypeVar("_Value")


class Workload(NamedTuple):
    """The facts about some work from which an `Executor` decides where to run it."""

    verb: str
    """What is done to an item, for messages: "reading", "comparing"."""
    max_processes: int
    """How many worker processes would each have enough work to repay their start."""
    gil_share: float = 1.0
    """The share of the time that holds the GIL. Work with less than 1 calls compiled kernels."""
    items_per_task: int = 1
    """How many items a worker process is sent at once."""
    is_local: Callable[[Any], bool] = lambda item: False
    """Whether only this process can handle an item, such as its own standard input."""


class Executor:
    """The threads, worker processes and Dask connection of one job. Use it in a `with` block.

    Args:
        threads: How many cores of this machine to use. By default, all that the process may.
        scheduler: A Dask scheduler's address, its .json file, or a `Client`.
    """

    def __init__(self, threads: int | None = None, scheduler: Any = None) -> None:
        self.cores = _thread_count(threads)
        self._scheduler = scheduler
        self._exits = ExitStack()
        self._workers = _WorkerPool()
        # Even a single thread is not the main one, which thus stays free to notice Ctrl-C.
        self._threads = ThreadPoolExecutor(self.cores)
        self._submit: Callable[[Task], Any] = self._threads.submit
        self._count_threads: Callable[[], int] = lambda: self.cores

    def __enter__(self) -> Self:
        if self._scheduler is not None:
            cluster = self._exits.enter_context(open_cluster(self._scheduler))
            self._submit, self._count_threads = cluster.submit, cluster.count_threads
        return self

    def __exit__(self, *error: Any) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._workers.close()
        self._exits.__exit__(*error)

    @property
    def uses_dask(self) -> bool:
        """Whether a scheduler was given."""
        return self._scheduler is not None

    def on_exit(self, clean_up: Callable[[], object]) -> None:
        """Register a function to call once the worker processes have been stopped."""
        self._exits.callback(clean_up)

    def __call__(self, tasks: Iterable[Task]) -> Iterator[Any]:
        """Run tasks that release the GIL, on Dask or on threads, and yield results in order."""
        return (result for _, result in map_in_order(self._submit, self._count_threads, tasks))

    def map(
        self, function: Callable[[Item], Result], items: Iterable[Item], workload: Workload
    ) -> Iterator[tuple[Item, Result | LovoAlignError]]:
        """Apply a function to items on threads, processes or Dask; yield (item, result) in order.

        Work that calls kernels goes to Dask if there is a scheduler. Other work reads or writes
        files, and stays on this machine. There, threads can be at most 1 / `gil_share` times as
        fast as one core, so worker processes take over when enough of them would be busy.

        If a worker process dies, each of its items is tried once more, alone. The result of an
        item whose process dies again is a `LovoAlignError`, which the caller raises or reports.
        """
        items = iter(items)
        calls_kernels = workload.gil_share < 1
        processes = min(self.cores, workload.max_processes)
        needed = max(2, min(self.cores, 1 / workload.gil_share))
        uses_processes = processes >= needed and not (calls_kernels and self.uses_dask)
        if calls_kernels:
            # The first item runs here in any case, so that the kernels are compiled only once.
            yield from map_in_order(
                lambda item: self._submit(partial(function, item)),
                self._count_threads,
                islice(items, 1) if uses_processes else items,
            )
        elif not uses_processes:
            yield from ((item, function(item)) for item in items)
        if uses_processes:
            yield from self._workers.map(function, items, workload, processes)


def task_size(items: int, max_size: int) -> int:
    """Return how many of a job's items to put in each task, from 1 to `max_size`.

    The aim is about 64 tasks, so that even a small job is shared among threads.
    """
    return min(items // _MIN_TASKS + 1, max_size)


def map_in_order(
    submit: Callable[[_Value], Any], count_threads: Callable[[], int], values: Iterable[_Value]
) -> Iterator[tuple[_Value, Any]]:
    """Submit each value to an executor, and yield (value, its result) in the order given.

    At most four values for each thread are pending at a time.
    """
    pending: deque[tuple[_Value, Any]] = deque()

    def oldest() -> tuple[_Value, Any]:
        value, future = pending.popleft()
        return value, future.result()

    for value in values:
        pending.append((value, submit(value)))
        while len(pending) >= _IN_FLIGHT_PER_THREAD * count_threads():
            yield oldest()
    while pending:
        yield oldest()


def child_environment() -> dict[str, str]:
    """Return an environment in which another Python process finds our modules and kernels."""
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    if folder := environment.get("NUMBA_CACHE_DIR"):
        environment["NUMBA_CACHE_DIR"] = os.path.abspath(folder)
    return environment


def _thread_count(threads: int | None) -> int:
    """Return a requested number of threads if it is valid, or for None that of usable cores."""
    if threads is None:
        usable = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
        cores = len(usable) or os.cpu_count() or 1
        return min([cores, *map(math.ceil, _cpu_quotas())])
    if not (isinstance(threads, Integral) and 1 <= threads <= _MAX_THREADS):
        raise LovoAlignError(f"threads must be from 1 to {_MAX_THREADS}, not {threads!r}")
    return int(threads)


def _cpu_quotas() -> Iterator[float]:
    """Yield the limits, in cores, that Linux control groups set on this process's CPU time."""
    for folder in _control_groups():
        for names in ["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]:
            # No limit is written as "max" in version 2, and as -1 in version 1.
            with suppress(OSError, ValueError):
                text = b" ".join((folder / name).read_bytes() for name in names)
                quota, period = map(int, text.split())
                if quota > 0 and period > 0:
                    yield quota / period


def _control_groups() -> Iterator[Path]:
    """Yield the folders of this process's CPU control groups, and of all their visible parents."""
    try:
        groups, mounts = (
            os.fsdecode((_PROCESS_FOLDER / name).read_bytes()) for name in ("cgroup", "mountinfo")
        )
    except OSError:
        return
    for controllers, group in re.findall(r"(?m)^\d+:([^:]*):(.*)", groups):
        if controllers and "cpu" not in controllers.split(","):
            continue
        kind = r"cgroup \S+ (?:\S+,)?cpu(?:,|$)" if controllers else "cgroup2 "
        for fields in re.findall(rf"(?m)^\S+ \S+ \S+ (\S+) (\S+) .* - {kind}", mounts):
            root, mount = (re.sub(r"\\([0-7]{3})", lambda m: chr(int(m[1], 8)), f) for f in fields)
            # A container often mounts only its own part of the hierarchy.
            if Path(group).is_relative_to(root):
                inner = Path(group).relative_to(root)
                yield from (mount / each for each in (inner, *inner.parents))


class _WorkerDiedError(Exception):
    """A worker process ended before it answered, as when memory runs out."""


class _WorkerPool:
    """Worker processes that start when they are first needed, and live until `close`."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._started: set[subprocess.Popen[bytes]] = set()
        self._idle: list[subprocess.Popen[bytes]] = []
        self._is_closed = False

    def map(
        self, function: Callable[[Item], Any], items: Iterator[Item], workload: Workload, count: int
    ) -> Iterator[tuple[Item, Any]]:
        """Apply a function to the items in `count` processes, and yield (item, result) in order."""
        threads = ThreadPoolExecutor(count)  # Each thread waits for one process.
        run = partial(self._run_with_retry, function, workload)
        groups = iter(lambda: list(islice(items, workload.items_per_task)), [])
        try:
            for group, results in map_in_order(partial(threads.submit, run), lambda: count, groups):
                yield from zip(group, results, strict=True)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)

    def close(self) -> None:
        """Kill every worker process, and start no more."""
        with self._lock:
            self._is_closed = True
        for worker in list(self._started):
            self._stop(worker)

    def _run_with_retry(
        self, function: Callable[[Item], Any], workload: Workload, group: list[Item]
    ) -> list[Any]:
        """Apply a function to a group of items in a worker process, and return the results.

        If the process dies, each item is tried alone, and gets an error as its result if that fails
        too. A group with an item that cannot be sent runs in this process.
        """
        if any(map(workload.is_local, group)):
            return list(map(function, group))
        with suppress(_WorkerDiedError):
            return self._run(function, group)
        results = []
        for item in group:
            try:
                results += self._run(function, [item])
            except _WorkerDiedError:
                cause = f"the process that was {workload.verb} it died"
                advice = "if memory ran out, use fewer --threads"
                results.append(LovoAlignError(f"{item.label}: {cause}; {advice}"))
        return results

    def _run(self, function: Callable[[Item], Any], group: list[Item]) -> list[Any]:
        """Send a function and its items to an idle worker process, and wait for the results."""
        worker: Any = self._take_worker()
        try:
            pickle.dump((function, group), worker.stdin)
            worker.stdin.flush()
            answer = pickle.load(worker.stdout)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            self._stop(worker)
            raise _WorkerDiedError from None
        if isinstance(answer, Exception):
            self._stop(worker)  # It may not have read all of its task.
            raise answer
        self._idle.append(worker)
        return answer

    def _take_worker(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._is_closed:
                raise _WorkerDiedError
            if self._idle:
                return self._idle.pop()
            worker = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=child_environment(),
                # Out of reach of Ctrl-C, which is the parent's to handle.
                start_new_session=True,
            )
            self._started.add(worker)
        with suppress(ValueError):  # The pool was closed meanwhile.
            if any(line.endswith(_READY) for line in worker.stdout or ()):
                return worker
        self._stop(worker)
        raise _WorkerDiedError

    def _stop(self, worker: "subprocess.Popen[bytes]") -> None:
        worker.kill()
        with suppress(OSError), worker:  # Leaving the block closes its pipes and waits for it.
            self._started.discard(worker)


def serve() -> None:
    """Act as a worker process: answer pickled tasks from standard input until it is closed."""
    tune_process()
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        # The answers keep the pipe to themselves, and whatever is printed from now on is dropped.
        answers = os.fdopen(os.dup(1), "wb")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        answers.write(_READY)
        answers.flush()
        while True:
            answer: list[Any] | Exception
            try:
                function, group = pickle.load(sys.stdin.buffer)
                answer = list(map(function, group))
            except (LovoAlignError, MemoryError) as error:
                answer = error
            pickle.dump(answer, answers)
            answers.flush()
    os._exit(0)
