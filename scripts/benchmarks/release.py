"""The speed of `align` on the SCOPe pairs against the last release's, for each CPU target.

Each version runs in a process of its own, and they take turns on the same pairs.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

from scripts.benchmarks.timed_commands import PROJECT, release_source

EFFORTS = ("fast", "default", "thorough")
TARGETS = {
    "avx2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"},
    "native": {},
}
PAIRS = 1200
TURN = 50  # pairs
ROUNDS = {"fast": 5, "default": 3, "thorough": 1}


def serve() -> None:
    """For each line `effort first`, align a turn's pairs and answer with the CPU seconds."""
    from lovoalign_dfo import align
    from scripts.datasets.sets import load_pairs

    pairs = load_pairs("scope")
    for effort, first in map(str.split, sys.stdin):
        start = time.thread_time()
        for pair in pairs[int(first) : int(first) + TURN]:
            align(pair.mobile.coords, pair.target.coords, effort=effort)
        print(time.thread_time() - start, flush=True)


def take_turn(server: subprocess.Popen, effort: str, first: int) -> float:
    print(effort, first, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def compare(target: str, release: Path) -> None:
    with ExitStack() as stack:
        servers = [
            stack.enter_context(
                subprocess.Popen(
                    # -P, or the current folder's package would hide that of `source`.
                    [sys.executable, "-P", "-m", __spec__.name, "--serve"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    text=True,
                    env=os.environ
                    | TARGETS[target]
                    | {"PYTHONPATH": f"{source}{os.pathsep}{PROJECT}"},
                )
            )
            for source in (release, PROJECT)
        ]
        for effort in EFFORTS:
            for server in servers:
                take_turn(server, effort, 0)  # compiles
            firsts = [*range(0, PAIRS, TURN)] * ROUNDS[effort]
            turns = [[take_turn(server, effort, first) for server in servers] for first in firsts]
            old, new = (1000 * sum(each) / TURN / len(firsts) for each in zip(*turns, strict=True))
            print(f"| {target} | {effort} | {old:.3f} | {new:.3f} | {old / new:.2f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=TARGETS, help="avx2 needs an x86 CPU")
    parser.add_argument("--release", type=Path, help="its source; by default, from git")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return serve()
    print("| Target | Effort | The release, ms | Now, ms | Speed-up |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        release = arguments.release or release_source(Path(folder))
        for target in [arguments.only] if arguments.only else TARGETS:
            compare(target, release)


if __name__ == "__main__":
    main()
