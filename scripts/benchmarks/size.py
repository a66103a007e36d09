"""How `align` copes with long chains, made by packing SCOPe domains and their family mates."""

import argparse
import itertools
import os
import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import tmtools
from scipy.spatial.transform import Rotation

from lovoalign_dfo import align
from scripts.benchmarks.timed_commands import measure_command
from scripts.datasets.sets import Domain, load_pairs, tm_align, tm_by_shorter

SPACING = 34.0  # Å between the centres of packed domains
PLACES = SPACING * np.array(sorted(itertools.product(range(-2, 3), repeat=3), key=np.linalg.norm))


def superposed_mates() -> list[tuple[np.ndarray, np.ndarray]]:
    """Return pairs of domains of one family and like length, centred and superposed by TM-align."""
    mates = []
    for own, other, group, *_ in load_pairs("scope"):
        if group == "family" and 60 <= len(own.coords) <= len(other.coords) <= 200:
            fit = tmtools.tm_align(own.coords, other.coords, own.sequence, other.sequence)
            centre = other.coords.mean(axis=0)
            mates.append((own.coords @ fit.u.T + fit.t - centre, other.coords - centre))
    return mates


def long_homologues(mates: list, length: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Build two long homologous chains by packing related domains at the same grid points."""
    rng = np.random.default_rng(seed)
    chosen = [mates[k] for k in rng.choice(len(mates), len(PLACES))]
    own = np.vstack([m[0] + p + rng.normal(size=3) for m, p in zip(chosen, PLACES, strict=True)])
    other = np.vstack([m[1] + p for m, p in zip(chosen, PLACES, strict=True)])
    return Rotation.random(random_state=seed).apply(own[:length]), other[:length]


def time_and_peak(mobile: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """Align one pair, and return the seconds and the peak MB of the whole process."""
    align(mobile[:51], mobile[:50])  # A close match on a shorter target loads every kernel.
    start = time.perf_counter()
    align(mobile, target)
    return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def growth(mates: list) -> None:
    """Print the time and memory of `align` on chains of growing length."""
    print("| L = M | ms | ns per L·M | peak MB |\n|---|---|---|---|")
    for length in 500, 1000, 2000, 5000:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            cases = [long_homologues(mates, length, seed) for seed in range(5)]
            seconds, peaks = np.transpose(list(fresh.map(time_and_peak, *zip(*cases, strict=True))))
        mean = seconds.mean()
        print(f"| {length} | {1e3 * mean:.1f} | {1e9 * mean / length**2:.1f} | {peaks.max():.0f} |")


def quality(mates: list) -> None:
    """Print the TM-scores and the speed beside TM-align's, on chains of 2,000 residues."""
    print("| 2,000-residue homologues | ours | TM-align | × tmtools |\n|---|---|---|---|")
    for seed in range(2):  # TM-align takes minutes on each
        chains = long_homologues(mates, 2000, seed)
        start = time.perf_counter()
        ours = tm_by_shorter(align(*chains))
        middle = time.perf_counter()
        peer = tm_align(*(Domain("", chain, "A" * len(chain), "") for chain in chains))
        speed = (time.perf_counter() - middle) / (middle - start)
        print(f"| {seed + 1} | {ours:.4f} | {peer:.4f} | {speed:.0f} |")


def from_the_shell(mates: list) -> None:
    """Print the CPU time of one whole `align` command beside that of Debian's TMalign."""
    print("| L = M | `align`, CPU s | `TMalign`, CPU s | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        paths = [f"{folder}/mobile.pdb", f"{folder}/target.pdb"]
        for length in 150, 320, 500, 1000:
            ours, theirs = [], []
            for seed in range(3):
                for path, chain in zip(paths, long_homologues(mates, length, seed), strict=True):
                    align(chain, chain).write(path)  # as a C-alpha trace
                ours.append(measure_command("align", *paths, "--format", "tmalign").cpu)
                before = sum(os.times()[2:4])
                subprocess.run(["TMalign", *paths], capture_output=True, check=True)
                theirs.append(sum(os.times()[2:4]) - before)
            own, peer = np.median(ours), np.median(theirs)
            print(f"| {length} | {own:.2f} | {peer:.2f} | {own / peer:.2g} |")


def needles(mates: list, trials: int = 100) -> None:
    """Print how often 60 residues of a domain are found in a long chain that holds a relative."""
    found = 0
    for seed in range(trials):
        rng = np.random.default_rng(seed)
        own, other = mates[seed % len(mates)]
        piece = own[(len(own) - 60) // 2 :][:60]
        haystack = long_homologues(mates, 2000 - len(other), seed)[1]
        chain = np.insert(haystack, rng.integers(len(haystack)), other + PLACES[30], axis=0)
        alone = tm_align(*(Domain("", c, "A" * len(c), "") for c in (piece, other)))
        mobile = Rotation.random(random_state=seed).apply(piece)
        found += align(mobile, chain).tm_score_mobile >= alone - 0.02
    print(
        f"A 60-residue piece scores in a 2,000-residue chain within 0.02 of, or above, TM-align's "
        f"score on the embedded domain alone: {found} of {trials}."
    )


def main() -> None:
    parts = {"growth": growth, "quality": quality, "needles": needles, "shell": from_the_shell}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    mates = superposed_mates()
    align(*mates[0])
    for part in [parts[only]] if only else parts.values():
        part(mates)
        print()


if __name__ == "__main__":
    main()
