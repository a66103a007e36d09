"""The speed, memory and stability of cutting chains into domains.

scripts/fitting/domains.py measures the overlap with CATH, since that needs cross-validation.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.benchmarks.domains
"""

import resource
import time

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import align
from lovoalign_dfo.segmentation.partition import domain_labels
from scripts.datasets.cath import Chain, load_chains, on_linkers, overlap
from scripts.datasets.sets import load_domains, load_pairs

SAMPLE = 600  # chains
TURN = 20  # chains, and pairs; taking turns lets a change in the machine's speed hit both alike
NOISE = 0.2  # Å on each axis
GENERATED = 100  # chains
LONG_CHAIN = 30_000  # residues


def long_chain(chains: list[Chain]) -> None:
    """Cut one chain of many domains, which stand in a row."""
    parts, end = [], np.zeros(3)
    for chain in chains:
        points = chain.coords - chain.coords.mean(axis=0)
        parts.append(points + end - [points[:, 0].min(), 0, 0])
        end[0] = parts[-1][:, 0].max()
    coords = np.vstack(parts)[:LONG_CHAIN]
    start = time.process_time()
    count = domain_labels(coords).max()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    seconds = time.process_time() - start
    print(f"{len(coords):,} residues: {count} domains, {seconds:.1f} s, {peak:.0f} MB at most")


def speed(rng: np.random.Generator) -> None:
    chains, pairs = load_domains("entries"), load_pairs("scope")
    jobs = (
        (lambda chain: domain_labels(chain.coords), chains),
        (lambda pair: align(pair.mobile.coords, pair.target.coords), pairs),
    )
    seconds = np.zeros((1 + SAMPLE // TURN, len(jobs)))
    for row in seconds:
        for k, (job, items) in enumerate(jobs):
            start = time.process_time()
            for index in rng.integers(len(items), size=TURN):
                job(items[index])
            row[k] = time.process_time() - start
    cutting, aligning = seconds[1:].sum(axis=0)  # The first turn loads the kernels.
    print(f"A chain takes the time of {cutting / aligning:.1f} default pair alignments")


def stability(chains: list[Chain], rng: np.random.Generator) -> None:
    moved = noisy = 0
    for chain in chains:
        labels = domain_labels(chain.coords)
        elsewhere = Rotation.random(rng=rng).apply(chain.coords) + rng.normal(0, 50, 3)
        moved += not np.array_equal(labels, domain_labels(elsewhere))
        noisy += labels.max() != domain_labels(rng.normal(chain.coords, NOISE)).max()
    print(f"Of {len(chains)} chains, a rigid motion changes a label in {moved}")
    print(f"Noise of {NOISE} Å changes the number of domains in {noisy / len(chains):.1%}")


def linkers(chains: list[Chain], rng: np.random.Generator) -> None:
    single = [each.coords for each in chains if not each.has_several]
    left_out, scores = [], []
    for _ in range(GENERATED):
        chain = on_linkers([single[k] for k in rng.integers(len(single), size=2)], rng)
        labels = domain_labels(chain.coords)
        left_out += (labels[chain.domains == 0] == 0).tolist()
        scores.append(overlap(chain.domains, labels))
    print(f"Of generated tails and linkers, {np.mean(left_out):.1%} are left out")
    print(f"The overlap with the domains between them is {np.mean(scores):.3f}")


def main() -> None:
    rng, chains = np.random.default_rng(1), load_chains()
    sample = [chains[k] for k in rng.permutation(len(chains))[:SAMPLE]]
    speed(rng)
    stability(sample, rng)
    linkers(sample, rng)
    long_chain(sample)


if __name__ == "__main__":
    main()
