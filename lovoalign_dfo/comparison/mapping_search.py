"""The assignment of candidates to chains with the highest sum of scores of chains and of pairs.

That is a quadratic assignment problem. Assignments are grown greedily from many single choices,
the best are improved by exchanges, and branch and bound then seeks a better one. Up to about eight
like chains it runs to its end, and the answer is the best there is.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers

ABSENT = -1
_MAX_GROWTH_STEPS = 15_000  # over all starts
_N_IMPROVED = 4  # assignments
_MAX_BRANCHES = 200_000  # divided by the number of chains
_MAX_BRANCHED_CHAINS = 100
_LEAST_GAIN = 1e-9


@dataclass(frozen=True, eq=False)
class MappingProblem:
    """For R chains and C candidates. Scores are not negative, and index ABSENT scores zero."""

    allowed: Flags
    """(R, C + 1); ABSENT is always allowed."""
    chain_scores: Floats
    """(R, C + 1)"""
    links: Integers
    """(K, 2) pairs of chains."""
    link_scores: Floats
    """(K, C + 1, C + 1)"""

    def score(self, mapping: Integers) -> float:
        first, second = mapping[self.links.T]
        of_links = self.link_scores[np.arange(len(first)), first, second].sum()
        return float(of_links + self.chain_scores[np.arange(len(mapping)), mapping].sum())

    @cached_property
    def neighbours(self) -> list[list[tuple[int, Floats]]]:
        """For each chain, the linked ones, with scores by its own candidate and then theirs."""
        found: list[list[tuple[int, Floats]]] = [[] for _ in self.allowed]
        for (first, second), scores in zip(self.links.tolist(), self.link_scores, strict=True):
            found[first].append((second, scores))
            found[second].append((first, scores.T))
        return found

    def gains_after(self, gains: Floats, chain: int, candidate: int) -> Floats:
        """What each choice adds, once this one is made; -inf for one that is ruled out."""
        gains = gains.copy()
        for other, scores in self.neighbours[chain]:
            gains[other] += scores[candidate]
        gains[chain] = -np.inf
        if candidate != ABSENT:
            gains[:, candidate] = -np.inf
        return gains

    @cached_property
    def first_gains(self) -> Floats:
        return np.where(self.allowed, self.chain_scores, -np.inf)


def best_assignment(problem: MappingProblem) -> Integers:
    """(R,) each chain's candidate, or ABSENT. No candidate is used twice."""
    grown = {tuple(_grow(problem, *start).tolist()) for start in _starts(problem)}
    ranked = sorted(map(np.array, grown), key=problem.score, reverse=True)
    improved = (improve(each, problem.allowed, problem.score) for each in ranked[:_N_IMPROVED])
    best = max(improved, key=problem.score)
    if len(best) > _MAX_BRANCHED_CHAINS:
        return best
    return _branch_and_bound(problem, best)


def improve(mapping: Integers, allowed: Flags, score: Callable[[Integers], float]) -> Integers:
    """Make the best of the `exchanges` until none raises the score."""
    best = score(mapping)
    while True:
        scored = ((score(each), each) for each in exchanges(mapping, allowed))
        value, changed = max(scored, key=lambda pair: pair[0], default=(best, mapping))
        if value <= best + _LEAST_GAIN:
            return mapping
        best, mapping = value, changed


def exchanges(mapping: Integers, allowed: Flags) -> Iterator[Integers]:
    """The mapping with one chain given another candidate, whose holder gets that chain's own."""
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
    """Every mapping that gives a candidate to at least `n_mapped` chains."""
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
    """Single choices, those first that could score most with their neighbours."""
    promise = problem.first_gains[:, :-1].copy()
    for chain, linked in enumerate(problem.neighbours):
        promise[chain] += sum(scores[:-1].max(axis=1) for _, scores in linked)
    choices = np.argwhere(problem.allowed[:, :-1])
    order = np.argsort(-promise[tuple(choices.T)])
    return choices[order[: _MAX_GROWTH_STEPS // len(promise) + 1]].tolist()


def _grow(problem: MappingProblem, chain: int, candidate: int) -> Integers:
    mapping = np.full(len(problem.allowed), ABSENT)
    gains = problem.first_gains
    while gains[chain, candidate] > -np.inf:
        mapping[chain] = candidate
        gains = problem.gains_after(gains, chain, candidate)
        chain, candidate = divmod(int(gains[:, :-1].argmax()), gains.shape[1] - 1)
    return mapping


def _branch_and_bound(problem: MappingProblem, best: Integers) -> Integers:
    order = _most_linked_first(problem)
    # The most that a choice can gain from the chains that are assigned after it
    outlook = np.zeros_like(problem.chain_scores)
    for depth, chain in enumerate(order):
        for other, scores in problem.neighbours[chain]:
            if other in order[depth:]:
                outlook[chain] += scores.max(axis=1)
    mapping, record = best.copy(), problem.score(best)

    def branches(depth: int, gains: Floats, score: float) -> Iterator[None]:
        nonlocal best, record
        yield
        if depth == len(order):
            best, record = mapping.copy(), score
            return
        chain, hopes = order[depth], gains + outlook
        of_the_rest = hopes[order[depth + 1 :]].max(axis=1).sum()
        for index in np.argsort(-hopes[chain]).tolist():
            if score + hopes[chain, index] + of_the_rest <= record + _LEAST_GAIN:
                return
            mapping[chain] = candidate = ABSENT if index == gains.shape[1] - 1 else index
            after = problem.gains_after(gains, chain, candidate)
            yield from branches(depth + 1, after, score + gains[chain, candidate])

    for _ in islice(branches(0, problem.first_gains, 0.0), _MAX_BRANCHES // len(order)):
        pass
    return best


def _most_linked_first(problem: MappingProblem) -> list[int]:
    """Each next chain is the one with most to gain from those before it, for tight bounds."""
    weights = np.zeros((len(problem.allowed),) * 2)
    np.add.at(weights, tuple(problem.links.T), problem.link_scores.max(axis=(1, 2), initial=0.0))
    weights += weights.T
    order = [int(weights.sum(axis=1).argmax())]
    while len(order) < len(weights):
        pull = weights[order].sum(axis=0)
        pull[order] = -1.0
        order.append(int(pull.argmax()))
    return order
