"""Running whole commands, of this checkout or of the last release, and what each one takes."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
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


def release_source(folder: Path) -> Path:
    """Extract the last release's package from git into a folder, and return its root."""
    archive = subprocess.check_output(["git", "archive", RELEASE, "lovoalign_dfo"], cwd=PROJECT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"
