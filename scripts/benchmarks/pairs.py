"""Quality and speed of `align` on one core beside TM-align (tmtools), and start-up times."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from lovoalign_dfo import align
from scripts.datasets.sets import (
    Pair,
    cut_pieces,
    draw_chain_pairs,
    load_pairs,
    peer_column,
    recall,
    tm_align,
    tm_by_shorter,
)

EFFORTS = ("fast", "default", "thorough")
STRUCTURES = Path(__file__).parents[2] / "structures"
# The methods take turns on this many pairs, so that a change in the machine's speed hits all alike.
TURN = 50


def take_turns(methods: dict, pairs: list[Pair]) -> tuple[dict, dict]:
    """Each method's answers and its seconds per pair."""
    answers = {name: [] for name in methods}
    seconds = dict.fromkeys(methods, 0.0)
    for method in methods.values():
        method(pairs[0])
    for first in range(0, len(pairs), TURN):
        for name, method in methods.items():
            start = time.perf_counter()
            answers[name] += map(method, pairs[first : first + TURN])
            seconds[name] += (time.perf_counter() - start) / len(pairs)
    return answers, seconds


def our_tm(pair: Pair, effort: str) -> float:
    return tm_by_shorter(align(pair.mobile.coords, pair.target.coords, effort=effort))


def scope(plot: Path | None) -> None:
    pairs = load_pairs("scope")
    peer = peer_column(pairs, "usalign_tm")
    methods = {"tmtools": lambda pair: tm_align(pair.mobile, pair.target)}
    methods |= {effort: partial(our_tm, effort=effort) for effort in EFFORTS}
    answers, seconds = take_turns(methods, pairs)
    print(f"SCOPe, {len(pairs)} pairs; US-align's mean TM-score is {peer.mean():.4f}\n")
    print("| method | mean TM | worse by >0.02 | where it has ≥ 0.5 | better | ms | × tmtools |")
    print("|---|---|---|---|---|---|---|")
    points = {}
    for name, scores in answers.items():
        gain, speed = scores - peer, seconds["tmtools"] / seconds[name]
        points[name] = speed, np.mean(scores)
        print(
            f"| {name} | {np.mean(scores):.4f} | {np.mean(gain < -0.02):.2%} "
            f"| {np.mean(gain[peer >= 0.5] < -0.02):.2%} | {np.mean(gain > 0.02):.1%} "
            f"| {1000 * seconds[name]:.2f} | {speed:.1f} |"
        )
    print("\n| US-align's TM-score | pairs | mean gain of the default | median | lower |")
    print("|---|---|---|---|---|")
    for name, chosen in ("0.5 or more", peer >= 0.5), ("under 0.5", peer < 0.5):
        gain = (answers["default"] - peer)[chosen]
        print(
            f"| {name} | {len(gain)} | {gain.mean():.4f} | {np.median(gain):.4f} "
            f"| {np.mean(gain < 0):.0%} |"
        )
    if plot:
        draw(points, plot)


def draw(points: dict[str, tuple[float, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 3.6), layout="constrained")
    axes = figure.subplots()
    axes.plot(
        *zip(*(points[effort] for effort in EFFORTS), strict=True), "o-", label="lovoalign-dfo"
    )
    axes.plot(*points["tmtools"], "s", label="TM-align")
    for name, point in points.items():
        axes.annotate(name, point, xytext=(6, 5), textcoords="offset points")
    axes.set(xscale="log", xlabel="speed on one core, × TM-align", ylabel="mean TM-score")
    axes.margins(0.12)
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    figure.savefig(path, dpi=130)


def references() -> None:
    print("| set | method | recall | mean TM | ms |\n|---|---|---|---|---|")
    for name in "homstrad", "malidup", "malisam":
        pairs = load_pairs(name)
        peer = (peer_column(pairs, column).mean() for column in ("usalign_recall", "usalign_tm"))
        print("| {} | US-align | {:.3f} | {:.4f} | |".format(name, *peer))
        methods = {
            score: lambda pair, score=score: align(
                pair.mobile.coords, pair.target.coords, score=score
            )
            for score in ("tm", "homology")
        }
        answers, seconds = take_turns(methods, pairs)
        for score, results in answers.items():
            found = [recall(r.pairs, p.reference) for r, p in zip(results, pairs, strict=True)]
            tm, ms = np.mean(list(map(tm_by_shorter, results))), 1000 * seconds[score]
            print(f"| {name} | {score} | {np.mean(found):.3f} | {tm:.4f} | {ms:.2f} |")


def scores_by_effort(pairs: list) -> dict[str, np.ndarray]:
    return {
        effort: np.array(
            [tm_by_shorter(align(a.coords, b.coords, effort=effort)) for a, b in pairs]
        )
        for effort in EFFORTS
    }


def print_beside_tm_align(pairs: list) -> None:
    peer = np.array([tm_align(*pair) for pair in pairs])
    print("| method | mean TM | worse by >0.02 | by >0.05 |\n|---|---|---|---|")
    for name, scores in ({"tmtools": peer} | scores_by_effort(pairs)).items():
        worse, far_worse = (np.sum(scores < peer - margin) for margin in (0.02, 0.05))
        print(f"| {name} | {scores.mean():.4f} | {worse} | {far_worse} |")


def pieces(seed: int) -> None:
    exact = cut_pieces(per_length=10, seed=seed)
    for effort, scores in scores_by_effort(exact).items():
        print(f"{effort}: {np.sum(scores < 0.99)} of {len(exact)} exact pieces score under 0.99")
    noisy = cut_pieces(per_length=10, seed=seed, noise=0.7)
    print(f"\n{len(noisy)} pieces with 0.7 Å of noise on each axis\n")
    print_beside_tm_align(noisy)


def chains(seed: int) -> None:
    pairs = draw_chain_pairs(240, seed)
    print(f"{len(pairs)} pairs of chains of several domains\n")
    print_beside_tm_align(pairs)


def startup() -> None:
    with tempfile.TemporaryDirectory() as cache:

        def run(*arguments: object) -> tuple[float, int]:
            command = [sys.executable, "-m", "lovoalign_dfo", *map(str, arguments)]
            start = time.perf_counter()
            done = subprocess.run(
                command,
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
                capture_output=True,
                check=True,
            )
            return time.perf_counter() - start, done.stderr.count(b"compiling")

        job = (
            "align",
            STRUCTURES / "1bdm_A.pdb",
            STRUCTURES / "1ldm_A.pdb",
            "-o",
            f"{cache}/out.pdb",
        )
        print("| run | seconds | notices of compiling |\n|---|---|---|")
        print("| first `align` | {:.1f} | {} |".format(*run(*job)))
        for name, arguments in ("later `align`", job), ("`--help`", ["--help"]):
            seconds, notices = np.transpose([run(*arguments) for _ in range(5)])
            print(f"| {name}, median of 5 | {np.median(seconds):.2f} | {notices.sum():.0f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("scope", "references", "pieces", "chains", "startup"))
    parser.add_argument("--seed", type=int, default=0, help="draws the pieces and the chains")
    parser.add_argument("--plot", type=Path, help="draw quality against speed in this file")
    arguments = parser.parse_args()
    parts = {
        "scope": partial(scope, arguments.plot),
        "references": references,
        "pieces": partial(pieces, arguments.seed),
        "chains": partial(chains, arguments.seed),
        "startup": startup,
    }
    for name, part in parts.items():
        if arguments.only in (None, name):
            part()
            print()


if __name__ == "__main__":
    main()
