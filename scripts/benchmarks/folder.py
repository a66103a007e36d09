"""Quality and speed beside TM-align on the protein chains of any folder. Needs `tmtools`."""

import argparse
import importlib.util
import random
import sys
import tempfile
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np

from lovoalign_dfo import Database, LovoAlignError
from scripts.benchmarks.pairs import EFFORTS, STRUCTURES, TURN, our_tm, take_turns
from scripts.datasets.sets import Domain, Pair, tm_align

MIN_LENGTH = 10  # residues
MARGIN = 0.02  # of TM-score; a smaller difference counts as a tie


def read_chains(folder: Path) -> list[Domain]:
    name_skipped = partial(print, "skipped", file=sys.stderr)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        return [
            Domain(entry.name, entry.coords.copy(), entry.sequence, label="")
            for entry in Database.create(Path(scratch, "chains.db"), folder, on_error=name_skipped)
            if len(entry) >= MIN_LENGTH and not entry.is_nucleic.any()
        ]


def draw_pairs(chains: list[Domain], limit: int) -> list[Pair]:
    """Every pair, or a seeded sample of them if there are more than `limit`."""
    draw = random.Random(0)
    # Twice as many chains as pairs are plenty, and keep the list of candidates short.
    chains = draw.sample(chains, min(len(chains), 2 * limit))
    candidates = list(combinations(chains, 2))
    chosen = draw.sample(candidates, min(len(candidates), limit))
    return [Pair(*pair, group="", reference=set(), peers={}) for pair in chosen]


def print_table(pairs: list[Pair]) -> None:
    ours = {f"--effort {effort}": partial(our_tm, effort=effort) for effort in EFFORTS}
    take_turns(ours, pairs[:TURN])  # Compiling and loading the kernels is not timed.
    methods = {"TM-align": lambda pair: tm_align(pair.mobile, pair.target)} | ours
    scores, seconds = take_turns(methods, pairs)
    print(f"{'':18}  mean TM-score  better  worse  ms a pair  × TM-align")
    for name in methods:
        gain = np.subtract(scores[name], scores["TM-align"])
        print(
            f"{name:18}  {np.mean(scores[name]):13.4f}  {np.sum(gain > MARGIN):6}"
            f"  {np.sum(gain < -MARGIN):5}  {1000 * seconds[name]:9.2f}"
            f"  {seconds['TM-align'] / seconds[name]:10.1f}"
        )
    print(
        "\nTM-scores are by the shorter chain. Better and worse count the pairs that differ from\n"
        f"TM-align by over {MARGIN}. Times are on one core, without start-up and reading."
    )


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "folder", nargs="?", type=Path, default=STRUCTURES, help="by default, structures/"
    )
    parser.add_argument("--pairs", type=int, default=200, help="the most to align; 200 by default")
    options = parser.parse_args(arguments)
    if options.pairs < 1:
        parser.error("--pairs must be at least 1")
    if not importlib.util.find_spec("tmtools"):
        sys.exit("TM-align is missing: pip install tmtools")
    try:
        chains = read_chains(options.folder)
    except LovoAlignError as error:
        sys.exit(str(error))
    if len(chains) < 2:
        sys.exit(f"{options.folder}: needs two protein chains of {MIN_LENGTH} residues or more")
    pairs = draw_pairs(chains, options.pairs)
    print(f"{len(pairs)} pairs of {len(chains)} protein chains\n", flush=True)
    print_table(pairs)


if __name__ == "__main__":
    main()
