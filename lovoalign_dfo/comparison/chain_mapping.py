"""Scoring the reference's interfaces, and choosing the mapping of molecules that scores best.

The best mapping has the highest DockQ or, where DockQ cannot tell, the best superposition. It is
chosen on the interfaces between molecules, so that chain ids have no effect on it. The interfaces
that are reported are those between the reference's chains.
"""

import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, cached_property, lru_cache, partial
from itertools import islice, product

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.mapping_search import (
    ABSENT,
    Choices,
    Landmarks,
    MappingProblem,
    assignments,
    best_assignment,
    exchanges,
    grown_by_superposition,
    improve,
)
from lovoalign_dfo.comparison.result import Interface, none_if_nan
from lovoalign_dfo.metrics import dockq
from lovoalign_dfo.structure.chain_pairing import sampled
from lovoalign_dfo.structure.sequence import EncodedChain

_MAX_SIDES_KEPT = 32  # molecules of the reference; each takes 136 bytes a residue and candidate
# Against the interfaces that are reported, which weigh 1 each:
_OTHER_INTERFACE_WEIGHT = 0.001
_PLACEMENT_WEIGHT = 0.002  # all pairs of chains that no series of interfaces connects, together
_SHAPE_WEIGHT = 1e-5  # each chain by itself
_PLACEMENTS_PER_CHAIN = 3
# Copies in a crystal differ a little, so a mapping counts as equally good within these margins.
_DOCKQ_MARGIN = 0.1  # for each mapped interface
_TM_SCORE_MARGIN = 0.1  # as a share of the best
_MAX_TM_SCORE_EXCHANGES = 64
_MAX_GROUP_MAPPINGS = 256  # Up to so many, every one is scored.
_MAX_TABULATED = 100_000  # DockQ values; a larger assembly is mapped by superposition
_N_LANDMARKS = 6  # residues, which stand for a molecule's place and orientation there


class InterfaceScorer:
    """The DockQ of the reference's interfaces, under one mapping or under all at once."""

    def __init__(self, correspondence: Correspondence) -> None:
        self._correspondence = correspondence
        self._reference, self._model = correspondence.reference, correspondence.model
        self._centres = [each.trace.coords.mean(axis=0) for each in (self._model, self._reference)]
        self.interfaces = self._reference.interfaces if correspondence.has_all_atoms else []
        """The interfaces that are reported."""
        # A reference cycle would keep each model's atoms until the next garbage collection.
        side = partial(_side_with_candidates, weakref.proxy(self), correspondence)
        self.side = lru_cache(_MAX_SIDES_KEPT)(side)
        """Return a molecule's pairs and moments with each candidate, and last with none."""

    def table(self, interface: dockq.Neighbours) -> Floats:
        """Return the DockQ of an interface of two molecules, for every two candidates for them."""
        first, second = self.side(*interface.first), self.side(*interface.second)
        return dockq.score_interface(first, second, interface, self._contact_keys).dockq

    def reported(self, mapping: Integers) -> tuple[Interface, ...]:
        """Score each interface that is reported under a mapping, with its DockQ and its terms."""
        if not self.interfaces:
            return ()
        chains, correspondence = self._reference.chains, self._correspondence
        partners = correspondence.partners(mapping, unchanged=True)
        chain_of = np.full(len(self._model.trace) + 1, ABSENT)  # of each residue of the model
        chain_of[partners] = np.arange(len(chains)).repeat(list(map(len, chains)))
        n_contacts = Counter(map(tuple, np.sort(chain_of[self._contacts]).tolist()))
        every_partner = correspondence.partners(mapping)
        model_ids = np.array(self._model.trace.chain_ids, object)

        @cache
        def side(group: tuple[int, ...]) -> tuple[dockq.Side, tuple[str, ...]]:
            residues = np.concatenate([chains[k].residues for k in group])
            paired = every_partner[residues][every_partner[residues] != ABSENT]
            labels = tuple(dict.fromkeys(model_ids[paired]))
            return self.side_of(residues, partners[None, residues]), labels

        found = []
        for interface in self.interfaces:
            groups = interface.first, interface.second
            sides, model_chains = zip(*map(side, groups), strict=True)
            scores = dockq.score_interface(sides[0], sides[1], interface, self._contact_keys)
            n_model_contacts = sum(n_contacts[min(pair), max(pair)] for pair in product(*groups))
            first, second = (tuple(chains[k].chain_ids[0] for k in group) for group in groups)
            value = scores.dockq.item() if all(model_chains) else 0.0
            found.append(
                Interface(
                    chains=(first, second),
                    model_chains=(model_chains[0], model_chains[1]),
                    dockq=value,
                    fnat=scores.fnat.item(),
                    fnonnat=(n_model_contacts - scores.kept_contacts.item())
                    / max(n_model_contacts, 1),
                    irmsd=none_if_nan(scores.irmsd.item()),
                    lrmsd=none_if_nan(scores.lrmsd.item()),
                    capri=dockq.capri_class(value),
                    n_contacts=int((interface.distances < dockq.CONTACT_DISTANCE).sum()),
                )
            )
        return tuple(found)

    def side_of(self, residues: Integers, partners: Integers) -> dockq.Side:
        """Sum the backbone moments of each of some reference residues, for (C, R) partners."""
        reference = self._reference
        rows, sizes = dockq.rows_of(reference.backbone_starts, residues)
        atoms = reference.backbone[rows]
        mobile = self._correspondence.positions(
            partners.repeat(sizes, axis=1), reference.codes[atoms], self._model.likeliest_coords
        )
        target = reference.molecule.likeliest_coords[atoms]
        moments = dockq.pair_moments(mobile - self._centres[0], target - self._centres[1])
        return dockq.Side(partners, np.add.reduceat(moments, sizes.cumsum() - sizes, axis=1))

    @cached_property
    def _contacts(self) -> Integers:
        """(P, 2) the model's residues that touch, and may lie across an interface."""
        correspondence, model = self._correspondence, self._model
        if any(len(set(each.chain_ids)) > 1 for each in correspondence.molecules):
            return dockq.touching_residues(model)  # An interface runs through a molecule.
        groups = [each.residues for each in correspondence.model_molecules]
        found = [
            np.column_stack([groups[first][pairs[:, 0]], groups[second][pairs[:, 1]]])
            for (first,), (second,), pairs, _ in dockq.neighbouring_groups(
                model, groups, dockq.CONTACT_DISTANCE
            )
        ]
        return np.vstack([np.empty((0, 2), np.int64), *found])

    @cached_property
    def _contact_keys(self) -> Integers:
        """The model's contacts, encoded by `pair_keys` and sorted."""
        return np.sort(dockq.pair_keys(*self._contacts.T))


def _side_with_candidates(
    scorer: InterfaceScorer, correspondence: Correspondence, molecule: int
) -> dockq.Side:
    """Pair a reference molecule with each candidate and then none, for scoring its interfaces."""
    partners = [
        correspondence.molecule_partners(molecule, candidate, unchanged=True)
        for candidate in [*correspondence.matches[molecule], ABSENT]
    ]
    return scorer.side_of(correspondence.molecules[molecule].residues, np.array(partners))


def best_mapping(
    correspondence: Correspondence, scorer: InterfaceScorer, tm_score: Callable[[Integers], float]
) -> Integers:
    """Return the model's best molecule for each one of the reference, or ABSENT where it has none.

    `tm_score` scores a mapping, and decides where there is no interface. Of mappings that are about
    equally good, one is preferred that has the molecules which the user fits on or measures.
    """
    candidates, reference = correspondence.matches, correspondence.reference
    listed = [candidate for each in candidates for candidate in each]
    if len(set(listed)) == len(listed) == sum(map(bool, candidates)):
        return np.array([next(iter(each), ABSENT) for each in candidates])
    links = reference.interfaces_between([each.residues for each in correspondence.molecules])
    if max(len(links), len(candidates)) * max(map(len, candidates)) ** 2 > _MAX_TABULATED:
        return max(grown_by_superposition(_landmarks(correspondence)), key=correspondence.lddt_ca)
    problem = _mapping_problem(correspondence, scorer, links)
    mapping = best_assignment(problem)
    # Neither the TM-score nor the DockQ of a group is a sum over pairs of molecules.
    if not (
        scorer.interfaces
        if reference.options.interfaces
        else links and correspondence.has_all_atoms
    ):
        beyond = islice(exchanges(mapping, problem.allowed), _MAX_TM_SCORE_EXCHANGES, None)
        is_small = next(beyond, None) is None
        mapping = improve(mapping, problem.allowed, tm_score) if is_small else mapping
    elif any(len(each) > 2 for each in _molecules_by_asked_interface(correspondence)):
        involved = set().union(*_molecules_by_asked_interface(correspondence))
        mapping = _best_for_groups(problem, scorer, mapping, sorted(involved))
    other = _with_named_molecules(correspondence, problem, mapping)
    return mapping if other is None or _is_worse(other, mapping, scorer, tm_score) else other


def _with_named_molecules(
    correspondence: Correspondence, problem: MappingProblem, mapping: Integers
) -> Integers | None:
    """Search for the best mapping with more of the molecules that the user fits on or measures.

    Return None if none has more of them than `mapping`.
    """
    flags = correspondence.reference.is_named
    is_named = np.array([flags[each.residues].any() for each in correspondence.molecules])
    n_absent = np.count_nonzero(mapping[is_named] == ABSENT)
    if not n_absent:
        return None
    scores = problem.chain_scores.copy()
    scores[is_named, :ABSENT] += len(problem.links) + 1  # more than all other scores together
    other = best_assignment(replace(problem, chain_scores=scores))
    return other if np.count_nonzero(other[is_named] == ABSENT) < n_absent else None


def _is_worse(
    mapping: Integers,
    best: Integers,
    scorer: InterfaceScorer,
    tm_score: Callable[[Integers], float],
) -> bool:
    """Tell whether a mapping's total DockQ or its TM-score is clearly below that of the best."""
    dockqs = [each.dockq for each in scorer.reported(best) if all(each.model_chains)]
    loss = sum(dockqs) - sum(each.dockq for each in scorer.reported(mapping))
    if loss > _DOCKQ_MARGIN * len(dockqs):
        return True
    return tm_score(mapping) < (1 - _TM_SCORE_MARGIN) * tm_score(best)


def _molecules_by_asked_interface(correspondence: Correspondence) -> list[set[int]]:
    """List the reference's molecules in the chains of each interface that the user has named."""
    reference = correspondence.reference
    names, molecules = reference.trace.chains, correspondence.molecules
    asked = ({names[k] for k in each.first + each.second} for each in reference.interfaces)
    return [
        {k for k, molecule in enumerate(molecules) if not chains.isdisjoint(molecule.chain_ids)}
        for chains in (asked if reference.options.interfaces else ())
    ]


def _landmarks(correspondence: Correspondence) -> Landmarks:
    """Choose a few residues of each molecule whose positions show its place and orientation."""
    molecules, candidates = correspondence.molecules, correspondence.model_molecules
    # Molecules of one sequence share their matches, and so their candidates' points.
    choices_by_matches: dict[tuple[int, ...], tuple[Integers, Integers, Floats]] = {}
    choices = []
    for molecule, matches in zip(molecules, correspondence.matches, strict=True):
        if (key := tuple(map(id, matches.values()))) not in choices_by_matches:
            pairs = {k: sampled(match.pairs, _N_LANDMARKS) for k, match in matches.items()}
            choices_by_matches[key] = (
                np.array(list(pairs), np.int64),
                np.array([each[:, 1] for each in pairs.values()], np.int64),
                np.array([candidates[k].coords[each[:, 0]] for k, each in pairs.items()]),
            )
        choices.append(Choices(molecule.coords, *choices_by_matches[key]))
    return Landmarks(choices, np.array([each.coords.mean(axis=0) for each in candidates]))


def _best_for_groups(
    problem: MappingProblem, scorer: InterfaceScorer, start: Integers, molecules: list[int]
) -> Integers:
    """Search for the mapping of highest total DockQ when an interface has grouped molecules.

    `molecules` are the molecules in the reported interfaces. They are settled first.
    """

    def summed_dockq(mapping: Integers) -> float:
        return sum(each.dockq for each in scorer.reported(mapping))

    is_involved = np.isin(np.arange(len(start)), molecules)
    allowed = problem.allowed & is_involved[:, None]
    allowed[:, ABSENT] = True
    best = np.where(is_involved, start, ABSENT)
    every = list(islice(assignments(allowed, np.sum(best != ABSENT)), _MAX_GROUP_MAPPINGS + 1))
    if len(every) <= _MAX_GROUP_MAPPINGS:
        best = max([best, *every], key=summed_dockq)
    best = improve(best, allowed, summed_dockq)
    allowed = problem.allowed & ~is_involved[:, None]
    allowed[:, best[molecules]] = False
    allowed[molecules, best[molecules]] = allowed[:, ABSENT] = True
    return np.where(is_involved, best, best_assignment(replace(problem, allowed=allowed)))


def _mapping_problem(
    correspondence: Correspondence, scorer: InterfaceScorer, interfaces: list[dockq.Neighbours]
) -> MappingProblem:
    """Tabulate the scores that a mapping sums, for single molecules and for pairs of them.

    A pair in contact scores its DockQ. Small terms for how well one molecule, or two that no
    interfaces connect, can be superposed settle what DockQ cannot.
    """
    reference = correspondence.reference
    choices = [[*each, ABSENT] for each in correspondence.matches]
    size = len(correspondence.model_molecules) + 1
    whole = cache(lambda molecule: scorer.side(molecule).moments.sum(axis=1))
    allowed = np.zeros((len(choices), size), bool)
    chain_scores = np.zeros(allowed.shape)
    for molecule, columns in enumerate(choices):
        allowed[molecule, columns] = True
        share = _fitted_atoms(whole(molecule)) / len(reference.backbone)
        chain_scores[molecule, columns] = _SHAPE_WEIGHT * share

    tables = {}
    asked = _molecules_by_asked_interface(correspondence)
    for interface in interfaces:
        link = interface.first[0], interface.second[0]
        is_asked = not reference.options.interfaces or any(each >= set(link) for each in asked)
        tables[link] = scorer.table(interface) * (1.0 if is_asked else _OTHER_INTERFACE_WEIGHT)
    placements = set(_unconnected_neighbours(correspondence.molecules, interfaces))
    for first, second in placements:
        fitted = _fitted_atoms(whole(first)[:, None] + whole(second))
        weight = (
            _PLACEMENT_WEIGHT
            * max(len(asked if reference.options.interfaces else interfaces), 1)
            / len(placements)
        )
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


def _unconnected_neighbours(
    molecules: list[EncodedChain], interfaces: list[dockq.Neighbours]
) -> Iterator[tuple[int, int]]:
    """Yield each molecule paired with the nearest few to which no series of interfaces leads.

    A pair has the lower index first, and may come twice.
    """
    component = np.arange(len(molecules))
    for (first,), (second,), _, _ in interfaces:
        component[component == component[first]] = component[second]
    centres = np.array([each.coords.mean(axis=0) for each in molecules])
    for molecule, centre in enumerate(centres):
        nearest = np.argsort(np.linalg.norm(centres - centre, axis=1))
        unconnected = nearest[component[nearest] != component[molecule]]
        for other in unconnected[:_PLACEMENTS_PER_CHAIN].tolist():
            yield min(molecule, other), max(molecule, other)
