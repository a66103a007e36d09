"""The DockQ of the reference's interfaces, under one chain mapping or under all at once."""

from functools import cached_property, lru_cache, partial

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.reference import ReferenceInterface
from lovoalign_dfo.comparison.result import Interface, known
from lovoalign_dfo.metrics import dockq
from lovoalign_dfo.metrics.contacts import pair_keys
from lovoalign_dfo.metrics.moments import pair_moments

_MAX_SIDES_KEPT = 32  # chains of the reference; each takes 136 bytes a residue and candidate


class InterfaceScorer:
    def __init__(self, correspondence: Correspondence) -> None:
        self._correspondence = correspondence
        self._reference, self._model = correspondence.reference, correspondence.model
        self.interfaces = self._reference.interfaces if correspondence.knows_atoms else []
        """Those that are reported."""
        self._side_of = lru_cache(_MAX_SIDES_KEPT)(partial(_side, correspondence))

    def side(self, chain: int) -> dockq.Side:
        """A chain of the reference with each of its candidates, and last with none."""
        return self._side_of(chain)

    def table(self, interface: ReferenceInterface) -> Floats:
        """The DockQ of an interface of two chains, for each candidate of each, as in `side`."""
        (first,), (second,) = interface.first, interface.second
        return self._score(interface, self.side(first), self.side(second)).dockq

    def interface(self, interface: ReferenceInterface, mapping: Integers) -> Interface:
        sides = interface.first, interface.second
        first, second = (self._mapped_side(chains, mapping) for chains in sides)
        scores = self._score(interface, first, second)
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
            irmsd=known(scores.irmsd.item()),
            lrmsd=known(scores.lrmsd.item()),
            capri=dockq.capri_class(value),
            n_contacts=int((interface.distances < dockq.CONTACT_DISTANCE).sum()),
        )

    def _score(
        self, interface: ReferenceInterface, first: dockq.Side, second: dockq.Side
    ) -> dockq.InterfaceScores:
        pairs, distances = interface.pairs, interface.distances
        return dockq.score_interface(first, second, pairs, distances, self._contact_keys)

    def _mapped_side(self, chains: tuple[int, ...], mapping: Integers) -> dockq.Side:
        parts = []
        for chain in chains:
            row = [*self._correspondence.candidates[chain], ABSENT].index(mapping[chain])
            parts.append([array[row] for array in self.side(chain)])
        return dockq.Side(*(np.concatenate(arrays)[None] for arrays in zip(*parts, strict=True)))

    @cached_property
    def _contacts(self) -> Integers:
        """(P, 2) the model's residues of different chains that touch."""
        found = [each.pairs for each in self._model.neighbours(dockq.CONTACT_DISTANCE)]
        return np.vstack([np.empty((0, 2), np.int64), *found])

    @cached_property
    def _contact_keys(self) -> Integers:
        return np.sort(pair_keys(*self._contacts.T))


def _side(correspondence: Correspondence, chain: int) -> dockq.Side:
    reference, model = correspondence.reference, correspondence.model
    span, molecule = reference.spans[chain], reference.molecule
    partners = np.array(
        [
            correspondence.chain_partners(chain, candidate, unchanged=True)
            for candidate in [*correspondence.candidates[chain], ABSENT]
        ]
    )
    bounds = np.searchsorted(reference.backbone, molecule.starts[span.start : span.stop + 1])
    atoms = reference.backbone[bounds[0] : bounds[-1]]
    residues = partners[:, molecule.residue_of_atom[atoms] - span.start]
    mobile = correspondence.positions(residues, reference.codes[atoms], model.likeliest_coords)
    moments = pair_moments(
        mobile - model.trace.coords.mean(axis=0),
        molecule.likeliest_coords[atoms] - reference.trace.coords.mean(axis=0),
    )
    return dockq.Side(partners, np.add.reduceat(moments, bounds[:-1] - bounds[0], axis=1))
