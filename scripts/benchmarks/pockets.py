"""Measure how well scattered selections are aligned, and how well ligands are carried over.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.benchmarks.pockets
"""

import time
from collections.abc import Iterator

import numpy as np

from lovoalign_dfo import align
from scripts.datasets.sets import Pair, load_pairs, recall

SIZES = 6, 12, 25, 50  # residues


def pockets(pairs: list[Pair], size: int) -> Iterator[tuple[np.ndarray, Pair]]:
    """Yield for each pair the mobile's curated residues around a point that lies among them."""
    rng = np.random.default_rng(size)
    for pair in pairs:
        curated = np.array(sorted(i for i, _ in pair.reference))
        if len(curated) >= 2 * size:
            points = pair.mobile.coords[curated]
            centre = points[rng.choice(len(points), 4, replace=False)].mean(axis=0)
            nearest = np.argsort(np.linalg.norm(points - centre, axis=1))[:size]
            yield np.sort(curated[nearest]), pair


def scattered(pairs: list[Pair]) -> None:
    print("residues  mode           pockets  in own chain  TM-score  recall  ms")
    for size in SIZES:
        for mode in "sequential", "nonsequential":
            rows = []
            for residues, (mobile, target, _, reference, _) in pockets(pairs, size):
                pocket, partner = mobile.coords[residues], dict(reference)
                own = align(pocket, mobile.coords, mode=mode)
                start = time.process_time()
                result = align(pocket, target.coords, mode=mode)
                seconds = time.process_time() - start
                found = recall(result.pairs, set(enumerate(map(partner.get, residues.tolist()))))
                is_itself = np.array_equal(own.pairs[:, 1], residues)
                rows.append((is_itself, result.tm_score_mobile, found, 1000 * seconds))
            means = "{:12.3f}  {:8.3f}  {:6.3f}  {:.0f}".format(*np.mean(rows, axis=0))
            print(f"{size:8}  {mode:13}  {len(rows):7}  {means}", flush=True)


def main() -> None:
    scattered(load_pairs("homstrad"))


if __name__ == "__main__":
    main()
