"""Scoring the reference's interfaces, and choosing the chain mapping that scores best.

The best mapping has the highest DockQ or, where DockQ cannot tell, the best superposition.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from itertools import islice

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.mapping_search import (
    ABSENT,
    MappingProblem,
    assignments,
    best_assignment,
    exchanges,
    improve,
)
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Interface, none_if_nan
from lovoalign_dfo.metrics import dockq

_MAX_SIDES_KEPT = 32  # chains of the reference; each takes 136 bytes a residue and candidate
# Against the interfaces that are reported, which weigh 1 each:
_OTHER_INTERFACE_WEIGHT = 0.001
_PLACEMENT_WEIGHT = 0.002  # all pairs of chains that no series of interfaces connects, together
_SHAPE_WEIGHT = 1e-5  # each chain by itself
_PLACEMENTS_PER_CHAIN = 3
_MAX_TM_SCORE_EXCHANGES = 64
_MAX_GROUP_MAPPINGS = 256  # Up to so many, every one is scored.


class InterfaceScorer:
    """The DockQ of the reference's interfaces, under one chain mapping or under all at once."""

    def __init__(self, correspondence: Correspondence) -> None:
        self._correspondence = correspondence
        self._reference, self._model = correspondence.reference, correspondence.model
        self.interfaces = self._reference.interfaces if correspondence.has_all_atoms else []
        """The interfaces that are reported."""
        self.side = lru_cache(_MAX_SIDES_KEPT)(partial(_side, correspondence))
        """Return a reference chain's pairs and moments with each candidate, and last with none."""

    def table(self, interface: dockq.Neighbours) -> Floats:
        """Return a matrix of a two-chain interface's DockQ, for each choice of model chains.

        The rows are the candidates for its first chain, and the columns those for its second. The
        last of each stands for no chain.
        """
        first, second = self.side(*interface.first), self.side(*interface.second)
        return dockq.score_interface(first, second, interface, self._contact_keys).dockq

    def interface(self, interface: dockq.Neighbours, mapping: Integers) -> Interface:
        """Score one interface under a chain mapping, and return its DockQ and its terms."""
        sides = interface.first, interface.second
        first, second = (self._mapped_side(chains, mapping) for chains in sides)
        scores = dockq.score_interface(first, second, interface, self._contact_keys)
        in_first, in_second = (np.isin(self._contacts, side.partners) for side in (first, second))
        n_model_contacts = int((in_first & in_second[:, ::-1]).sum())
        n_other_contacts = n_model_contacts - scores.kept_contacts.item()
        names, model_names = self._reference.trace.chains, self._model.trace.chains
        chains = [tuple(names[chain] for chain in side) for side in sides]
        model_chains = [
            tuple(model_names[mapping[chain]] for chain in side if mapping[chain] != ABSENT)
            for side in sides
        ]
        is_present = all(model_chains)
        value = scores.dockq.item() if is_present else 0.0
        return Interface(
            chains=(chains[0], chains[1]),
            model_chains=(model_chains[0], model_chains[1]),
            dockq=value,
            fnat=scores.fnat.item(),
            fnonnat=n_other_contacts / max(n_model_contacts, 1),
            irmsd=none_if_nan(scores.irmsd.item()),
            lrmsd=none_if_nan(scores.lrmsd.item()),
            capri=dockq.capri_class(value),
            n_contacts=int((interface.distances < dockq.CONTACT_DISTANCE).sum()),
        )

    def _mapped_side(self, chains: tuple[int, ...], mapping: Integers) -> dockq.Side:
        """Join some reference chains, each with its mapped model chain, into one interface side."""
        parts = []
        for chain in chains:
            row = [*self._correspondence.candidates[chain], ABSENT].index(mapping[chain])
            parts.append([array[row] for array in self.side(chain)])
        return dockq.Side(*(np.concatenate(arrays)[None] for arrays in zip(*parts, strict=True)))

    @cached_property
    def _contacts(self) -> Integers:
        """The (P, 2) pairs of the model's residues that are in contact across two chains."""
        starts = np.array([span.start for span in self._correspondence.spans])
        neighbours = dockq.neighbouring_chains(self._model, dockq.CONTACT_DISTANCE)
        found = [each.pairs + starts[[*each.first, *each.second]] for each in neighbours]
        return np.vstack([np.empty((0, 2), np.int64), *found])

    @cached_property
    def _contact_keys(self) -> Integers:
        """The model's contacts between chains, encoded by `pair_keys` and sorted."""
        return np.sort(dockq.pair_keys(*self._contacts.T))


def _side(correspondence: Correspondence, chain: int) -> dockq.Side:
    """Pair a reference chain's residues with those of each model chain that may stand for it.

    Each residue also gets the sums over its backbone atoms from which a least-squares fit follows.
    The last row is for no model chain.
    """
    reference, model = correspondence.reference, correspondence.model
    span, molecule = reference.spans[chain], reference.molecule
    partners = np.array(
        [
            correspondence.chain_partners(chain, candidate, unchanged=True)
            for candidate in [*correspondence.candidates[chain], ABSENT]
        ]
    )
    bounds = np.searchsorted(reference.backbone, reference.atoms.starts[span.start : span.stop + 1])
    atoms = reference.backbone[bounds[0] : bounds[-1]]
    residues = partners[:, reference.atoms.residue_index[atoms] - span.start]
    mobile = correspondence.positions(residues, reference.codes[atoms], model.likeliest_coords)
    moments = dockq.pair_moments(
        mobile - model.trace.coords.mean(axis=0),
        molecule.likeliest_coords[atoms] - reference.trace.coords.mean(axis=0),
    )
    return dockq.Side(partners, np.add.reduceat(moments, bounds[:-1] - bounds[0], axis=1))


def best_mapping(
    correspondence: Correspondence, scorer: InterfaceScorer, tm_score: Callable[[Integers], float]
) -> Integers:
    """Choose a model chain for each reference chain; return their indices, or ABSENT for none.

    The mapping is searched for the highest total DockQ. Where there is no interface, it is searched
    for the best superposition, which the function `tm_score` scores.
    """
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
    """Search for the chain mapping of highest total DockQ when an interface has grouped chains.

    The chains of the reported interfaces are settled first, and then the others.
    """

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
    """Tabulate the scores that a chain mapping sums, for single chains and for pairs of chains.

    A pair in contact scores its DockQ. Small terms for how well a chain, or two unconnected chains,
    superpose break the ties.
    """
    reference = correspondence.reference
    choices = [[*each, ABSENT] for each in correspondence.candidates]
    size = len(correspondence.spans) + 1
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
    """Score least-squares fits from their moments: paired atoms / (1 + (RMSD / 8.5 Å)²)."""
    rmsd = dockq.rmsd_after_fit(moments, moments)
    return dockq.atom_count(moments) * dockq.scaled_rmsd(rmsd, dockq.LRMSD_SCALE)


def _unconnected_neighbours(reference: Reference) -> Iterator[tuple[int, int]]:
    """Yield each reference chain paired with the three nearest that no interfaces connect it to.

    A connection may go through other chains. A pair has the lower index first, and may come twice.
    """
    component = np.arange(len(reference.chains))
    for (first,), (second,), _, _ in reference.chain_interfaces:
        component[component == component[first]] = component[second]
    centres = np.array([reference.trace.coords[span].mean(axis=0) for span in reference.spans])
    for chain, centre in enumerate(centres):
        nearest = np.argsort(np.linalg.norm(centres - centre, axis=1))
        unconnected = nearest[component[nearest] != component[chain]]
        for other in unconnected[:_PLACEMENTS_PER_CHAIN].tolist():
            yield min(chain, other), max(chain, other)
