"""The chain mapping with the best DockQ or, where DockQ cannot tell, the best superposition."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.interfaces import InterfaceScorer
from lovoalign_dfo.comparison.mapping_search import (
    ABSENT,
    MappingProblem,
    assignments,
    best_assignment,
    exchanges,
    improve,
)
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.metrics.dockq import LRMSD_SCALE, closeness
from lovoalign_dfo.metrics.moments import atom_count, rmsd_after_fit

# Against the interfaces that are reported, which weigh 1 each:
_OTHER_INTERFACE_WEIGHT = 0.001
_PLACEMENT_WEIGHT = 0.002  # all pairs of chains that no series of interfaces connects, together
_SHAPE_WEIGHT = 1e-5  # each chain by itself
_PLACEMENTS_PER_CHAIN = 3
_MAX_TM_SCORE_EXCHANGES = 64
_MAX_GROUP_MAPPINGS = 256  # Up to so many, every one is scored.


def best_mapping(
    correspondence: Correspondence, scorer: InterfaceScorer, tm_score: Callable[[Integers], float]
) -> Integers:
    """The model's chain for each of the reference's, or ABSENT. `tm_score` scores a mapping."""
    candidates = correspondence.candidates
    listed = [candidate for each in candidates for candidate in each]
    if len(set(listed)) == len(listed) == sum(map(bool, candidates)):
        return np.array([each[0] if each else ABSENT for each in candidates])
    problem = _mapping_problem(correspondence, scorer)
    mapping = best_assignment(problem)
    # Neither the TM-score nor the DockQ of a group is a sum over pairs of chains.
    if not scorer.interfaces:
        beyond = islice(exchanges(mapping, problem.allowed), _MAX_TM_SCORE_EXCHANGES, None)
        is_small = next(beyond, None) is None
        return improve(mapping, problem.allowed, tm_score) if is_small else mapping
    if any(len(each.first + each.second) > 2 for each in scorer.interfaces):
        return _best_for_groups(problem, scorer, mapping)
    return mapping


def _best_for_groups(problem: MappingProblem, scorer: InterfaceScorer, start: Integers) -> Integers:
    """The chains of the reported interfaces are settled first, and then the others."""

    def summed_dockq(mapping: Integers) -> float:
        return sum(scorer.interface(each, mapping).dockq for each in scorer.interfaces)

    chains = sorted({chain for each in scorer.interfaces for chain in each.first + each.second})
    is_involved = np.isin(np.arange(len(start)), chains)
    allowed = problem.allowed & is_involved[:, None]
    allowed[:, ABSENT] = True
    best = np.where(is_involved, start, ABSENT)
    every = list(islice(assignments(allowed, np.sum(best != ABSENT)), _MAX_GROUP_MAPPINGS + 1))
    if len(every) <= _MAX_GROUP_MAPPINGS:
        best = max([best, *every], key=summed_dockq)
    best = improve(best, allowed, summed_dockq)
    allowed = problem.allowed & ~is_involved[:, None]
    allowed[:, best[chains]] = False
    allowed[chains, best[chains]] = allowed[:, ABSENT] = True
    return np.where(is_involved, best, best_assignment(replace(problem, allowed=allowed)))


def _mapping_problem(correspondence: Correspondence, scorer: InterfaceScorer) -> MappingProblem:
    reference = correspondence.reference
    choices = [[*each, ABSENT] for each in correspondence.candidates]
    size = len(correspondence.model.spans) + 1
    whole = cache(lambda chain: scorer.side(chain).moments.sum(axis=1))
    allowed = np.zeros((len(choices), size), bool)
    chain_scores = np.zeros(allowed.shape)
    for chain, columns in enumerate(choices):
        allowed[chain, columns] = True
        share = _fitted_atoms(whole(chain)) / len(reference.backbone)
        chain_scores[chain, columns] = _SHAPE_WEIGHT * share

    tables = {}
    asked = [set(each.first + each.second) for each in reference.interfaces]
    for interface in reference.chain_interfaces:
        link = interface.first[0], interface.second[0]
        is_asked = not reference.options.interfaces or any(each >= set(link) for each in asked)
        tables[link] = scorer.table(interface) * (1.0 if is_asked else _OTHER_INTERFACE_WEIGHT)
    placements = set(_unconnected_neighbours(reference))
    for first, second in placements:
        fitted = _fitted_atoms(whole(first)[:, None] + whole(second))
        weight = _PLACEMENT_WEIGHT * max(len(reference.interfaces), 1) / len(placements)
        tables[first, second] = weight * fitted / max(fitted.max(), 1.0)
    link_scores = np.zeros((len(tables), size, size))
    for scores, ((first, second), table) in zip(link_scores, tables.items(), strict=True):
        scores[np.ix_(choices[first][:-1], choices[second][:-1])] = table[:-1, :-1]
        np.fill_diagonal(scores, 0.0)
    links = np.array(list(tables), np.int64).reshape(-1, 2)
    return MappingProblem(allowed, chain_scores, links, link_scores)


def _fitted_atoms(moments: Floats) -> Floats:
    """The number of paired atoms, times 1 / (1 + (RMSD / 8.5 Å)²)."""
    return atom_count(moments) * closeness(rmsd_after_fit(moments, moments), LRMSD_SCALE)


def _unconnected_neighbours(reference: Reference) -> Iterator[tuple[int, int]]:
    """Each chain with the nearest few to which no series of interfaces leads."""
    component = np.arange(len(reference.chains))
    for (first,), (second,), _, _ in reference.chain_interfaces:
        component[component == component[first]] = component[second]
    centres = np.array([reference.trace.coords[span].mean(axis=0) for span in reference.spans])
    for chain, centre in enumerate(centres):
        nearest = np.argsort(np.linalg.norm(centres - centre, axis=1))
        unconnected = nearest[component[nearest] != component[chain]]
        for other in unconnected[:_PLACEMENTS_PER_CHAIN].tolist():
            yield min(chain, other), max(chain, other)
