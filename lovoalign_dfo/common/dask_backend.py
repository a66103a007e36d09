"""Running tasks on Dask distributed, which repeats those of a worker that is lost."""

import json
import logging
import math
import os
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, NamedTuple

from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.version import __version__

_CONNECT_SECONDS = 15
_RECOUNT_SECONDS = 5.0
_WORKER_WAIT_SECONDS = 120.0
_WORKER_WAIT_VARIABLE = "LOVOALIGN_WORKER_WAIT"


class Cluster:
    """A connection to a Dask cluster, to which tasks are submitted."""

    def __init__(self, client: Any, worker_wait: float) -> None:
        self._client = client
        self._worker_wait = worker_wait
        self._threads = 0
        self._counted_at = 0.0

    def submit(self, task: Callable[[], Any]) -> "_Submitted":
        """Send a task to the cluster, and return a handle whose `result` waits for it.

        The task travels as bytes, so the scheduler never opens a database or loads a kernel.
        """
        from distributed.protocol.pickle import dumps

        with warnings.catch_warnings():
            # A task may carry a block of entries, and the advice to scatter it is not for a user.
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._client.submit(_run_task, __version__, dumps(task), pure=False)
        return _Submitted(self, future)

    def wait_for(self, future: Any) -> Any:
        """Wait for a Dask future's result, and raise if the cluster stays without workers."""
        had_workers_at = time.monotonic()
        while True:
            try:
                return future.result(timeout=min(_RECOUNT_SECONDS, self._worker_wait))
            except TimeoutError:
                if future.done():
                    return future.result()
            # A client that has lost its scheduler cannot ask it, and soon cancels the future.
            if self._client.status == "running" and self._threads_now():
                had_workers_at = time.monotonic()
            elif time.monotonic() - had_workers_at >= self._worker_wait:
                raise LovoAlignError(
                    f"the Dask scheduler has had no worker for {self._worker_wait:g} s; "
                    f"start some, or set {_WORKER_WAIT_VARIABLE} to the seconds to wait"
                )

    def count_threads(self) -> int:
        """Return the cluster's number of worker threads, at least 1; it is cached for 5 seconds."""
        if not self._threads or time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._threads = self._threads_now()
            self._counted_at = time.monotonic()
        return max(self._threads, 1)

    def _threads_now(self) -> int:
        try:
            return sum(self._client.nthreads().values())
        except OSError as error:  # The scheduler has gone, and the client has yet to notice.
            raise _failure(error) from None


class _Submitted(NamedTuple):
    cluster: Cluster
    future: Any

    def result(self) -> Any:
        return self.cluster.wait_for(self.future)


@contextmanager
def open_cluster(scheduler: Any) -> Iterator[Cluster]:
    """Connect to Dask during a `with` block, and turn its failures into `LovoAlignError`.

    `scheduler` is an address, the path of a scheduler file (.json), or a `Client`, which is left
    open.
    """
    try:
        from distributed import Client, KilledWorker, comm
    except ImportError:
        raise LovoAlignError("a scheduler needs Dask: pip install 'dask[distributed]'") from None
    is_client = isinstance(scheduler, Client)
    # The owner of a client may scale its cluster on demand, from a queue that takes hours.
    worker_wait = _worker_wait(default=math.inf if is_client else _WORKER_WAIT_SECONDS)
    client = scheduler if is_client else _connect(Client, str(scheduler))
    with nullcontext() if is_client else _closing_quietly(client):
        try:
            yield Cluster(client, worker_wait)
        except (KilledWorker, comm.CommClosedError, CancelledError) as error:
            raise _failure(error) from None


def _failure(error: BaseException) -> LovoAlignError:
    cause = str(error).partition("\n")[0][:200]
    return LovoAlignError(f"the cluster failed: {type(error).__name__}: {cause}")


@contextmanager
def _closing_quietly(client: Any) -> Iterator[None]:
    """Close a Dask client after the block, without the tracebacks it logs for a lost scheduler."""
    with _silenced("distributed.batched"):
        try:
            yield
        finally:
            with _silenced("distributed.client"):
                client.close()


@contextmanager
def _silenced(logger_name: str) -> Iterator[None]:
    logger = logging.getLogger(logger_name)
    was_disabled, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = was_disabled


def _worker_wait(default: float) -> float:
    text = os.environ.get(_WORKER_WAIT_VARIABLE)
    with suppress(ValueError):
        if (seconds := float(text or default)) > 0:
            return seconds
    raise LovoAlignError(f"{_WORKER_WAIT_VARIABLE} must be seconds above 0, not {text!r}")


def _connect(client_class: Any, scheduler: str) -> Any:
    is_file = scheduler.endswith(".json")
    address = _address_in(scheduler) if is_file else scheduler
    try:
        return _open_client(client_class, address)
    except Exception as error:  # Another program's answer can fail to decode in any way.
        advice = "; if an earlier scheduler left this file, remove it" if is_file else ""
        raise LovoAlignError(
            f"{scheduler}: cannot reach a Dask scheduler: {error}{advice}"
        ) from None


def _open_client(client_class: Any, address: str) -> Any:
    """Connect to a Dask scheduler, and give up if no answer comes in time.

    Dask's own timeout leaves out the handshake, which another program on the port never answers.
    """
    opened: Future[Any] = Future()

    def connect() -> None:
        try:
            opened.set_result(client_class(address, timeout=_CONNECT_SECONDS, set_as_default=False))
        except Exception as error:
            opened.set_exception(error)

    thread = threading.Thread(target=connect, daemon=True)
    thread.start()
    thread.join(2 * _CONNECT_SECONDS)  # To connect, and then to be answered.
    if not opened.done():
        raise TimeoutError(f"{address} gave no answer in {2 * _CONNECT_SECONDS:g} s")
    return opened.result()


def _address_in(path: str) -> str:
    """Read the address from a Dask scheduler file, and raise if the file is missing or has none.

    Dask itself would wait for a missing file for ever.
    """
    try:
        with open(path, "rb") as stream:
            address = json.load(stream)["address"]
    except OSError as error:
        raise LovoAlignError(f"{path}: cannot reach a Dask scheduler: {error.strerror}") from None
    except (ValueError, KeyError, TypeError):
        address = None
    if not (isinstance(address, str) and address):
        raise LovoAlignError(
            f"{path}: holds no address; give the file that `dask scheduler --scheduler-file` writes"
        )
    return address


def _run_task(version: str, pickled_task: bytes) -> Any:
    if version != __version__:
        raise LovoAlignError(f"a worker has lovoalign-dfo {__version__}, not {version}")
    return pickle.loads(pickled_task)()
