"""The assignment of candidates to chains with the highest sum of scores of chains and of pairs.

That is a quadratic assignment problem. Assignments are grown greedily from many single choices,
the best are improved by exchanges, and branch and bound then seeks a better one. Up to about eight
identical chains it runs to its end, and the answer is the best there is.

The scores of all pairs take too long to tabulate for a large assembly. Its assignments are grown by
local superpositions instead.
"""

import heapq
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.structure.transform import least_squares_transform

ABSENT = -1
_MAX_GROWTH_STEPS = 15_000  # over all starts
_N_IMPROVED = 4  # assignments
_MAX_BRANCHES = 200_000  # divided by the number of chains
_MAX_BRANCHED_CHAINS = 100
_LEAST_GAIN = 1e-9
_N_ANCHORS = 3  # chains, on whose candidates the whole model is superposed
_N_SUPERPOSITIONS = 4  # the best of those, from which assignments are grown
_N_NEIGHBOURS = 4  # assigned chains, on which the model is fitted to place the next
_CENTRE_SCALE = 5.0  # Å between two chains' centres, at which they count half
_MAX_SURE_RMSD = 10.0  # Å; a chain whose best candidate is further off chooses last


@dataclass(frozen=True, eq=False)
class MappingProblem:
    """The scores for assigning C candidates to R chains. None is negative; ABSENT scores zero."""

    allowed: Flags
    """(R, C + 1); ABSENT is always allowed."""
    chain_scores: Floats
    """(R, C + 1)"""
    links: Integers
    """(K, 2) pairs of chains."""
    link_scores: Floats
    """(K, C + 1, C + 1)"""

    def score(self, mapping: Integers) -> float:
        """Sum the scores of all chains and all linked pairs of chains under a mapping."""
        first, second = mapping[self.links.T]
        of_links = self.link_scores[np.arange(len(first)), first, second].sum()
        return float(of_links + self.chain_scores[np.arange(len(mapping)), mapping].sum())

    @cached_property
    def neighbours(self) -> list[list[tuple[int, Floats]]]:
        """For each reference chain, a list of (linked chain, matrix of the pair's scores).

        The rows are the chain's own candidates, and the columns those of the linked chain.
        """
        found: list[list[tuple[int, Floats]]] = [[] for _ in self.allowed]
        for (first, second), scores in zip(self.links.tolist(), self.link_scores, strict=True):
            found[first].append((second, scores))
            found[second].append((first, scores.T))
        return found

    def gains_after(self, gains: Floats, chain: int, candidate: int) -> Floats:
        """Return the score that each (chain, candidate) choice would add after a given choice.

        `gains` has those scores before it, and is not changed. A choice that is now ruled out gets
        -inf.
        """
        gains = gains.copy()
        for other, scores in self.neighbours[chain]:
            gains[other] += scores[candidate]
        gains[chain] = -np.inf
        if candidate != ABSENT:
            gains[:, candidate] = -np.inf
        return gains

    @cached_property
    def first_gains(self) -> Floats:
        """The score that each (chain, candidate) choice adds at first; -inf if not allowed."""
        return np.where(self.allowed, self.chain_scores, -np.inf)


def best_assignment(problem: MappingProblem) -> Integers:
    """Search for the chain mapping of highest score; return each chain's candidate, or ABSENT.

    No candidate is used twice. For many like chains, the result may not be the best there is.
    """
    grown = {tuple(_grow(problem, *start).tolist()) for start in _starts(problem)}
    ranked = sorted(map(np.array, grown), key=problem.score, reverse=True)
    improved = (improve(each, problem.allowed, problem.score) for each in ranked[:_N_IMPROVED])
    best = max(improved, key=problem.score)
    if len(best) > _MAX_BRANCHED_CHAINS:
        return best
    return _branch_and_bound(problem, best)


def improve(mapping: Integers, allowed: Flags, score: Callable[[Integers], float]) -> Integers:
    """Improve a chain mapping by the best swap of model chains, until none raises its score."""
    best = score(mapping)
    while True:
        scored = ((score(each), each) for each in exchanges(mapping, allowed))
        value, changed = max(scored, key=lambda pair: pair[0], default=(best, mapping))
        if value <= best + _LEAST_GAIN:
            return mapping
        best, mapping = value, changed


def exchanges(mapping: Integers, allowed: Flags) -> Iterator[Integers]:
    """Yield each allowed chain mapping that gives one reference chain another model chain.

    Any reference chain that had that model chain gets the first one's in return.
    """
    holder_of = {candidate: chain for chain, candidate in enumerate(mapping.tolist())}
    for chain, candidate in np.argwhere(allowed[:, :-1]).tolist():
        own, holder = mapping[chain], holder_of.get(candidate)
        if holder is None or (allowed[holder, own] and (holder > chain or own == ABSENT)):
            changed = mapping.copy()
            changed[chain] = candidate
            if holder is not None:
                changed[holder] = own
            yield changed


def assignments(allowed: Flags, n_mapped: int) -> Iterator[Integers]:
    """Yield every allowed one-to-one chain mapping that maps at least `n_mapped` chains."""
    chains = np.flatnonzero(allowed[:, :-1].any(axis=1)).tolist()
    mapping = np.full(len(allowed), ABSENT)

    def completed(depth: int, n_spare: int) -> Iterator[Integers]:
        if depth == len(chains):
            yield mapping.copy()
            return
        chain = chains[depth]
        for candidate in np.setdiff1d(np.flatnonzero(allowed[chain, :-1]), mapping).tolist():
            mapping[chain] = candidate
            yield from completed(depth + 1, n_spare)
        mapping[chain] = ABSENT
        if n_spare:
            yield from completed(depth + 1, n_spare - 1)

    return completed(0, len(chains) - n_mapped)


def _starts(problem: MappingProblem) -> list[list[int]]:
    """List (reference chain, model chain) choices from which to grow mappings greedily.

    Those with the highest upper bound on their score come first, and a budget limits their number.
    """
    upper_bounds = problem.first_gains[:, :-1].copy()
    for chain, linked in enumerate(problem.neighbours):
        upper_bounds[chain] += sum(scores[:-1].max(axis=1) for _, scores in linked)
    choices = np.argwhere(problem.allowed[:, :-1])
    order = np.argsort(-upper_bounds[tuple(choices.T)])
    return choices[order[: _MAX_GROWTH_STEPS // len(upper_bounds) + 1]].tolist()


def _grow(problem: MappingProblem, chain: int, candidate: int) -> Integers:
    """Complete a chain mapping greedily from one choice, always adding the best next choice."""
    mapping = np.full(len(problem.allowed), ABSENT)
    gains = problem.first_gains
    while gains[chain, candidate] > -np.inf:
        mapping[chain] = candidate
        gains = problem.gains_after(gains, chain, candidate)
        chain, candidate = divmod(int(gains[:, :-1].argmax()), gains.shape[1] - 1)
    return mapping


def _branch_and_bound(problem: MappingProblem, best: Integers) -> Integers:
    """Search by branch and bound, within a budget, for a better mapping than the given one."""
    order = _most_linked_first(problem)
    # The most that a choice can gain from the chains that are assigned after it
    later_gains = np.zeros_like(problem.chain_scores)
    for depth, chain in enumerate(order):
        for other, scores in problem.neighbours[chain]:
            if other in order[depth:]:
                later_gains[chain] += scores.max(axis=1)
    mapping, best_score = best.copy(), problem.score(best)

    def branches(depth: int, gains: Floats, score: float) -> Iterator[None]:
        nonlocal best, best_score
        yield
        if depth == len(order):
            best, best_score = mapping.copy(), score
            return
        chain, bounds = order[depth], gains + later_gains
        of_the_rest = bounds[order[depth + 1 :]].max(axis=1).sum()
        for index in np.argsort(-bounds[chain]).tolist():
            if score + bounds[chain, index] + of_the_rest <= best_score + _LEAST_GAIN:
                return
            mapping[chain] = candidate = ABSENT if index == gains.shape[1] - 1 else index
            after = problem.gains_after(gains, chain, candidate)
            yield from branches(depth + 1, after, score + gains[chain, candidate])  # noqa: F821

    for _ in islice(branches(0, problem.first_gains, 0.0), _MAX_BRANCHES // len(order)):
        pass
    del branches  # It refers to itself, which would keep the problem until a garbage collection.
    return best


def _most_linked_first(problem: MappingProblem) -> list[int]:
    """Order the reference's chains greedily, by the highest pair scores with those before.

    That makes the bounds of the branch-and-bound search tight.
    """
    weights = np.zeros((len(problem.allowed),) * 2)
    np.add.at(weights, tuple(problem.links.T), problem.link_scores.max(axis=(1, 2), initial=0.0))
    weights += weights.T
    order = [int(weights.sum(axis=1).argmax())]
    while len(order) < len(weights):
        link_weight = weights[order].sum(axis=0)
        link_weight[order] = -1.0
        order.append(int(link_weight.argmax()))
    return order


class Choices(NamedTuple):
    """A chain and its C candidates, each with K pairs of residues that stand for their match."""

    coords: Floats
    """(L, 3) the chain's own residues."""
    candidates: Integers
    residues: Integers
    """(C, K) the chain's residue in each pair."""
    points: Floats
    """(C, K, 3) the position of the candidate's residue in each pair."""

    def pairs(self, choice: int) -> tuple[Floats, Floats]:
        """Return the candidate's and the chain's (K, 3) positions for one of the choices."""
        return self.points[choice], self.coords[self.residues[choice]]


class Landmarks(NamedTuple):
    """What a search by superposition needs: each chain's choices, and each candidate's centre."""

    chains: list[Choices]
    centres: Floats


def grown_by_superposition(landmarks: Landmarks) -> Iterator[Integers]:
    """Yield a few good mappings of a large assembly, with each chain's candidate or ABSENT.

    Each begins with one pair of chains whose superposition lays many others near each other.
    """
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    centres = np.array([each.coords.mean(axis=0) for each in landmarks.chains])
    tree = KDTree(centres)
    central = np.argsort(np.linalg.norm(centres - centres.mean(axis=0), axis=1)).tolist()
    anchors = [k for k in central if len(landmarks.chains[k].candidates)][:_N_ANCHORS]

    def overlap(start: tuple[int, int]) -> float:
        fit = least_squares_transform(*landmarks.chains[start[0]].pairs(start[1]))
        distances = tree.query(fit.apply(landmarks.centres))[0]
        return float(np.sum(1 / (1 + (distances / _CENTRE_SCALE) ** 2)))

    starts = [(k, j) for k in anchors for j in range(len(landmarks.chains[k].candidates))]
    for anchor, choice in heapq.nlargest(_N_SUPERPOSITIONS, starts, key=overlap):
        yield _grow_from(anchor, choice, landmarks, centres)


def _grow_from(anchor: int, choice: int, landmarks: Landmarks, centres: Floats) -> Integers:
    """Complete a mapping outwards from one chain, each time after a fit on the nearest mapped ones.

    A chain takes the free candidate that this fit lays closest to it.
    """
    mapping = np.full(len(centres), ABSENT)
    is_free = np.ones(len(landmarks.centres), bool)
    assigned = {anchor: landmarks.chains[anchor].pairs(choice)}
    mapping[anchor] = landmarks.chains[anchor].candidates[choice]
    is_free[mapping[anchor]] = False
    outwards = np.argsort(np.linalg.norm(centres - centres[anchor], axis=1)).tolist()
    for limit, chain in product((_MAX_SURE_RMSD, np.inf), outwards):
        choices = landmarks.chains[chain]
        if chain in assigned or not len(free := np.flatnonzero(is_free[choices.candidates])):
            continue
        others = np.flatnonzero(mapping != ABSENT)
        distances = np.linalg.norm(centres[others] - centres[chain], axis=1)
        nearest = others[np.argsort(distances)[:_N_NEIGHBOURS]].tolist()
        mobile, target = zip(*map(assigned.__getitem__, nearest), strict=True)
        fit = least_squares_transform(np.vstack(mobile), np.vstack(target))
        moved = fit.apply(choices.points[free].reshape(-1, 3)).reshape(len(free), -1, 3)
        squares = np.square(moved - choices.coords[choices.residues[free]]).sum(axis=2).mean(axis=1)
        if squares.min() <= limit**2:
            best = free[squares.argmin()]
            assigned[chain], mapping[chain] = choices.pairs(best), choices.candidates[best]
            is_free[mapping[chain]] = False
    return mapping
