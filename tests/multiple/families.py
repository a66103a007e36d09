"""Generated families whose true alignment is known."""

from functools import cache

import numpy as np
from support.chains import homologue, moved, random_chain

ancestor = cache(random_chain)


def family(count, length=70, seed=0, noise=0.4):
    """The members' coordinates, and for each the ancestor's residues that it has."""
    members = [homologue(ancestor(length, seed), 100 * seed + k, noise) for k in range(count)]
    return [coords for coords, _ in members], [kept for _, kept in members]


def recall(columns, origins):
    """The share of the residue pairs of one origin that share a column."""
    found = total = 0
    for first in range(len(origins)):
        for second in range(first):
            _, *places = np.intersect1d(origins[first], origins[second], return_indices=True)
            own, other = (np.flatnonzero(columns[k] >= 0) for k in (first, second))
            found += np.count_nonzero(own[places[0]] == other[places[1]])
            total += len(places[0])
    return found / total


def beads_on_a_string(domains, seed, linker=25):
    """The domains in poses of their own, joined by random linkers, and each residue's origin."""
    rng = np.random.default_rng(seed)
    parts, origins = [], []
    for number, domain in enumerate(domains):
        if parts:
            steps = rng.normal(size=3) + rng.normal(size=(linker + rng.integers(9), 3))
            steps *= 3.8 / np.linalg.norm(steps, axis=1, keepdims=True)
            parts.append(parts[-1][-1] + steps.cumsum(axis=0))
            origins += [-1 - 1000 * seed - len(origins) - k for k in range(len(steps))]
        posed = moved(rng.normal(domain, 0.3), 10 * seed + number)
        parts.append(posed - posed[0] + (parts[-1][-1] + [3.8, 0, 0] if parts else 0))
        origins += [1000 * number + k for k in range(len(domain))]
    return np.vstack(parts), np.array(origins)
