"""Running whole commands, of this checkout or of the last release, and what each one takes."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

PROJECT = Path(__file__).resolve().parents[2]
RELEASE = "7ab9fd3"
POLL_INTERVAL = 0.01  # seconds


class Usage(NamedTuple):
    cpu: float
    """Seconds, with those of its worker processes."""
    wall: float
    """Seconds."""
    memory: float
    """On Linux, the main process's peak in MB beyond mapped files."""


def measure_command(*arguments: object, source: Path = PROJECT, **variables: str) -> Usage:
    """Run our command from the package in `source`, and return its time and memory.

    `variables` are added to the environment.
    """
    program = [sys.executable, "-m", "lovoalign_dfo", *map(str, arguments)]
    # An installed package has its bytecode, so a checkout must be allowed to keep its own.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **variables}
    peak = 0
    before, start = os.times(), time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as errors,
        subprocess.Popen(
            program,
            stdout=subprocess.DEVNULL,
            stderr=errors,
            cwd=source,
            env=environment,
        ) as process,
    ):
        status = Path(f"/proc/{process.pid}/status")
        while process.poll() is None:
            lines = status.read_text().splitlines() if status.exists() else []
            peak = max([peak, *(int(line.split()[1]) for line in lines if "RssAnon" in line)])
            time.sleep(POLL_INTERVAL)
        if process.returncode:
            errors.seek(0)
            sys.exit(f"{' '.join(program)} failed in {source}:\n{errors.read()}")
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    return Usage(cpu, time.perf_counter() - start, peak / 1024)


def side_by_side(*commands: tuple[Sequence[object], Path], runs: int = 3) -> list[float]:
    """Return the mean CPU seconds of each (arguments, source) of our command. Linux only.

    The commands run at the same time on one core, so that a host whose speed drifts slows them
    alike. Each repeats until the slowest has had its runs. They must write different files.
    """
    core = str(min(os.sched_getaffinity(0)))
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    spent: list[list[float]] = [[] for _ in commands]
    failed: list[object] = []

    def is_unfinished() -> bool:
        return min(map(len, spent)) < runs and not failed

    def repeat(command: tuple[Sequence[object], Path], seconds: list[float]) -> None:
        arguments, source = command
        words = ["taskset", "-c", core, sys.executable, "-m", "lovoalign_dfo", *map(str, arguments)]
        quiet = subprocess.DEVNULL
        while is_unfinished():
            child = subprocess.Popen(words, stdout=quiet, stderr=quiet, cwd=source, env=environment)
            _, child.returncode, usage = os.wait4(child.pid, 0)
            if child.returncode:
                failed.append(command)
            elif is_unfinished():  # A run that outlasts the others had the core to itself.
                seconds.append(usage.ru_utime + usage.ru_stime)

    for arguments, source in commands:
        measure_command(*arguments, source=source)  # This compiles, and shows any error.
    with ThreadPoolExecutor(len(commands)) as pool:
        list(pool.map(repeat, commands, spent))
    if failed:
        sys.exit(f"failed: {failed[0]}")
    return list(map(statistics.mean, spent))


def release_source(folder: Path) -> Path:
    """Extract the last release's package from git into a folder, and return its root."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "lovoalign_dfo"], cwd=PROJECT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"
