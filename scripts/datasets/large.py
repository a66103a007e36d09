"""Collections of any size, made of the real chains and domains and of variants of them."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from scripts.datasets.sets import Domain, load_domains

SETS = ("entries", "scope", "scope95")
NOISE = 0.3  # Å on each axis
CHIMERA_EVERY = 3  # variants
MIN_KEPT = 0.5  # of each parent of a chimera


def real_chains() -> list[Domain]:
    """Return the benchmark sets' chains and domains, each named by its set and its id."""
    return [
        each._replace(name=f"{name}/{each.name}", sequence=each.sequence or "X" * len(each.coords))
        for name in SETS
        for each in load_domains(name)
    ]


def noisy(chain: Domain, rng: np.random.Generator) -> Domain:
    """Add Gaussian noise to a chain's coordinates."""
    return chain._replace(coords=chain.coords + rng.normal(0, NOISE, chain.coords.shape))


def chimera(first: Domain, second: Domain, rng: np.random.Generator) -> Domain:
    """Join at least half of one chain to at least half of another, turned and laid beside it."""
    n, m = (max(round(len(c.coords) * rng.uniform(MIN_KEPT, 1)), 1) for c in (first, second))
    left = first.coords[:n]
    right = Rotation.from_quat(rng.normal(size=4)).apply(second.coords[-m:])
    right += left[left[:, 0].argmax()] - right[right[:, 0].argmin()]
    sequence = first.sequence[:n] + second.sequence[-m:]
    return Domain(first.name, np.vstack([left, right + np.array([4, 0, 0])]), sequence, "")


def variants(chains: list[Domain], seed: int = 0) -> Iterator[Domain]:
    """Yield noisy copies of the chains in random order, without end; every third is a chimera."""
    rng = np.random.default_rng(seed)
    order = (k for _ in itertools.count() for k in rng.permutation(len(chains)))
    for number, k in enumerate(order):
        chain = chains[k]
        if number % CHIMERA_EVERY == 0:
            chain = chimera(chain, chains[rng.integers(len(chains))], rng)
        yield noisy(chain, rng)._replace(name=f"{chain.name}~{number}")


def grown(count: int) -> Iterator[Domain]:
    """Yield `count` chains: the real ones, and then variants of them."""
    chains = real_chains()
    return itertools.islice(itertools.chain(chains, variants(chains)), count)


def distinct(count: int) -> list[Domain]:
    """Choose up to `count` of the real chains at random, no two with the same known sequence."""
    chains = {c.sequence if c.sequence.strip("X") else c.name: c for c in real_chains()}
    order = np.random.default_rng(0).permutation(len(chains))[:count]
    return list(map(list(chains.values()).__getitem__, order))
