"""Measure auto mode, and the hint that the default mode gives about it.

Usage: LOVOALIGN_DATA=<folder with bench/ and files/> python -m scripts.benchmarks.auto [PART...]

The parts are recall, cases, scope and hint; by default all. Times are CPU times. The exit status is
1 if a goal is missed.
"""

import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import Alignment, align
from lovoalign_dfo.alignment.hints import hints_for
from lovoalign_dfo.alignment.options import AlignOptions
from scripts.benchmarks.modes import Figure, case, timed
from scripts.datasets.sets import data_folder, load_pairs, recall, structure_of

RECALL_GOALS = {"plain": 0.928, "hinged": 0.915, "permuted": 0.91, "both": 0.89}
MIN_LENGTH = 120  # residues, of the chain that is rearranged
CASES = (
    ("d2pela_.pdb", "d3cnaa_.pdb", "circular"),
    ("1ake.pdb.gz", "4ake.pdb.gz", "flexible"),
    ("1cll.pdb", "1cfd.pdb", "flexible"),
)
TIMED_COMMAND = """
import sys, time
from lovoalign_dfo.alignment import hints
from lovoalign_dfo.cli import main

def timed_hints(*arguments, hints_for=hints.hints_for):
    global spent
    start = time.process_time()
    found = hints_for(*arguments)
    spent = time.process_time() - start
    return found

hints.hints_for = timed_hints
main(sys.argv[1:])
print(spent / (time.process_time() - spent))
"""


def rearranged(xyz: np.ndarray, kind: str, rng: np.random.Generator) -> tuple:
    """Bend a chain, permute it, or both; return its coordinates, and each one's earlier index."""
    xyz, order = xyz.copy(), np.arange(len(xyz))
    if kind in ("hinged", "both"):
        hinge = int(len(xyz) * rng.uniform(0.35, 0.65))
        # The second part swings away from the first, by 40 to 80 degrees.
        first, second = xyz[:hinge].mean(axis=0) - xyz[hinge], xyz[hinge:].mean(axis=0) - xyz[hinge]
        axis = np.cross(first, second)
        turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * np.radians(rng.uniform(40, 80)))
        xyz[hinge:] = turn.apply(xyz[hinge:] - xyz[hinge]) + xyz[hinge]
    if kind in ("permuted", "both"):
        order = np.roll(order, int(len(xyz) * rng.uniform(0.25, 0.75)))
    return xyz[order], order


def recalls() -> Iterator[Figure]:
    pairs = [pair for pair in load_pairs("homstrad") if len(pair.mobile.coords) >= MIN_LENGTH]
    for kind, goal in RECALL_GOALS.items():
        rng, found = np.random.default_rng(0), {"auto": [], "sequential": []}
        for pair in pairs:
            xyz, order = rearranged(pair.mobile.coords, kind, rng)
            for mode, values in found.items():
                rows, columns = align(xyz, pair.target.coords, mode=mode, score="homology").pairs.T
                values.append(recall(np.column_stack([order[rows], columns]), pair.reference))
        yield Figure(f"{kind}: recall on {len(pairs)} pairs", np.mean(found["auto"]), goal)
        yield Figure("  in the default mode", np.mean(found["sequential"]))


def has_hint(result: Alignment) -> bool:
    return any("--mode auto" in hint for hint in hints_for(result, AlignOptions(), []))


def cases() -> Iterator[Figure]:
    for mobile, target, mode in CASES:
        both = case(mobile), case(target)
        result = align(*both, mode="auto")
        yield Figure(f"{mobile} on {target}: is {mode}", result.chosen_mode == mode, 1)
        yield Figure("  has the hint", has_hint(align(*both)), 1)


def scope() -> Iterator[Figure]:
    list(cases())  # This loads the kernels.
    chosen, hinted, sizes, seconds = Counter(), Counter(), Counter(), np.zeros(2)
    for pair in load_pairs("scope"):
        both = structure_of(pair.mobile), structure_of(pair.target)
        (plain, before), (result, after) = timed(align, *both), timed(align, *both, mode="auto")
        seconds += before, after
        sizes[pair.group] += 1
        chosen[pair.group] += result.chosen_mode == "sequential"
        hinted[pair.group] += result.chosen_mode != "sequential" and has_hint(plain)
    for group, size in sizes.items():
        least, most = (0.97, 0.02) if group == "unrelated" else (-np.inf, np.inf)
        yield Figure(f"{group}: share left sequential", chosen[group] / size, least)
        yield Figure("  share with the hint", hinted[group] / size, at_most=most)
    yield Figure("time, × the default mode's", seconds[1] / seconds[0], at_most=4)


def hint() -> Iterator[Figure]:
    with TemporaryDirectory() as empty:
        share = hint_share(CASES[2][:2], NUMBA_CACHE_DIR=empty)
    yield Figure("calmodulin, compiling every kernel: time that it adds", share, at_most=0.1)
    for *names, _ in CASES:
        share = np.median([hint_share(names) for _ in range(5)])
        yield Figure(f"{names[0]} on {names[1]}: time that it adds", share, at_most=0.1)


def hint_share(names: Sequence[str], **variables: str) -> float:
    """Run `align` in a new process; return its CPU time in all hints over that in the rest."""
    paths = [data_folder() / "files" / "cases" / name for name in names]
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **variables}
    words = [sys.executable, "-c", TIMED_COMMAND, "align", *paths]
    done = subprocess.run(words, env=environment, capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def main() -> None:
    parts = {"recall": recalls, "cases": cases, "scope": scope, "hint": hint}
    all_met = True
    for name in sys.argv[1:] or parts:
        print(name)
        for figure in parts[name]():
            print(figure, flush=True)
            all_met &= figure.is_met
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
