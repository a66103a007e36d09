"""The speed of `batch` over a database: on one core, on two threads, and its share of the GIL.

Usage: LOVOALIGN_DATA=<folder> python -m scripts.benchmarks.batch [PART...]

The database holds SCOPe domains, drawn at random. Only `threads` is in wall-clock time, and needs
two idle cores. `release` takes the last release from git.
"""

import argparse
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from unittest import mock

import numpy as np

from lovoalign_dfo.batch import compiled
from lovoalign_dfo.cli import main as command
from lovoalign_dfo.common.process_tuning import tune_process
from lovoalign_dfo.io.writing import write_structure
from lovoalign_dfo.structure.all_atoms import MovedStructure
from scripts.benchmarks.timed_commands import PROJECT, measure_command, release_source, side_by_side
from scripts.datasets.sets import load_domains, structure_of


def make_database(folder: Path, entries: int, source: Path = PROJECT) -> Path:
    """Have the package in `source` make a database of the first domains of a fixed draw."""
    domains, files = load_domains("scope"), Path(tempfile.mkdtemp(dir=folder))
    for k in np.random.default_rng(0).permutation(len(domains))[:entries]:
        write_structure(MovedStructure(structure_of(domains[k])), files / f"{domains[k].name}.pdb")
    measure_command("db", "create", files, "-o", files.with_suffix(".db"), source=source)
    return files.with_suffix(".db")


def seconds_of(database: Path, threads: int, clock: Callable[[], float]) -> float:
    """Run all against all in this process, and return the time that it takes by a clock."""
    start, table = clock(), os.fspath(database.with_suffix(".tsv"))
    assert command(["batch", os.fspath(database), "-o", table, f"--threads={threads}"]) == 0
    return clock() - start


def measure_gil(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the rate on one core, and the share of the CPU time outside the compiled call."""
    database, released = make_database(folder, arguments.entries), []
    kernel = compiled._align_all

    def timed_kernel(*given: object) -> None:
        start = time.thread_time()
        kernel(*given)
        released.append(time.thread_time() - start)

    seconds_of(make_database(folder, 2), 1, time.process_time)  # This loads the kernels.
    with mock.patch.object(compiled, "_align_all", timed_kernel):
        seconds = seconds_of(database, 1, time.process_time)
    rate = arguments.entries * (arguments.entries - 1) / 2 / seconds
    print(f"{rate:,.0f} pairs/s; the GIL is held for at most {1 - sum(released) / seconds:.1%}")


def measure_threads(folder: Path, arguments: argparse.Namespace) -> None:
    """Print how many times as fast two threads are as one, without the start of the process."""
    database = make_database(folder, arguments.entries)
    seconds_of(make_database(folder, 2), 1, time.perf_counter)
    rounds = [
        [seconds_of(database, threads, time.perf_counter) for threads in (1, 2)]
        for _ in range(arguments.rounds)
    ]
    one, two = np.min(rounds, axis=0)
    print(f"one thread {one:.2f} s, two {two:.2f} s: {one / two:.2f} x")


def measure_release(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the CPU time of the whole command on one core, here and in the last release."""
    release = arguments.release or release_source(folder)
    database = make_database(folder, arguments.entries, release)
    commands = [
        (("batch", database, "-o", folder / f"{k}.tsv", "--threads=1"), source)
        for k, source in enumerate((PROJECT, release))
    ]
    new, old = side_by_side(*commands, runs=arguments.rounds)
    print(f"{new:.1f} s, and {old:.1f} s for the release: {old / new:.2f} x as fast")


PARTS = {"gil": measure_gil, "threads": measure_threads, "release": measure_release}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--entries", type=int, default=160, help="aligned all against all")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--release", type=Path, help="its source; by default, from git")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    tune_process()
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts or PARTS:
            PARTS[part](Path(scratch), arguments)


if __name__ == "__main__":
    main()
