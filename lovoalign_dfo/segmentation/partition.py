"""The partition of a chain into the domains that are expected to agree best with a curator's.

The disordered residues are set aside first. The rest are cut again and again along their weakest
cuts, which gives a tree of candidate domains with some alternative branches. A network estimates
each candidate's overlap with a true domain, and dynamic programming over the tree picks the
partition with the highest expected overlap. Last, boundaries are refined and pieces are joined.
"""

from dataclasses import dataclass, field

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.database.alphabet import residue_embeddings
from lovoalign_dfo.segmentation.contacts import ContactGraph, contact_graph
from lovoalign_dfo.segmentation.cuts import MAX_DOMAIN, MIN_DOMAIN, Cuts, find_cuts
from lovoalign_dfo.segmentation.networks import Network, Networks, fitted_networks
from lovoalign_dfo.segmentation.residues import (
    contacts_by_label,
    disorder_features,
    ordered_residues,
    refine_boundaries,
)

# These are set by hand.
_MAX_STRENGTH = 0.55  # of a cut that is tried
_ALTERNATIVE_FACTOR = 1.4  # times the weakest cut's strength, for another to be tried too
_SEPARATE_STRENGTH = 0.02  # of a cut between parts that hardly touch, which is always made
_MIN_JOINED_CONTACTS = 30.0
_MAX_MEAN_DISORDER = -1.0  # nats for each residue of a domain
_MIN_PIECE_CONTACTS = 0.5  # for each residue of a short piece, with the rest of its domain


@dataclass(eq=False)
class Candidate:
    """A set of residues that may be a domain, and the ways in which it may be cut in two."""

    members: Integers
    cuts: Cuts
    features: Floats
    halves: list[tuple["Candidate", "Candidate"]] = field(default_factory=list)

    @property
    def must_be_cut(self) -> bool:
        """Whether it is too large for a domain, or has parts that hardly touch."""
        is_loose = self.cuts.strengths[0] < _SEPARATE_STRENGTH
        return bool(self.halves) and (len(self.members) > MAX_DOMAIN or is_loose)


class Candidates:
    """The candidate domains among some of a chain's residues, each described once."""

    def __init__(self, graph: ContactGraph, residues: Integers) -> None:
        self._graph, self._size = graph, len(residues)
        self._known: dict[bytes, Candidate] = {}
        self._embeddings = residue_embeddings(graph.points).T
        self.root = self._expand(residues, with_alternatives=True)

    @property
    def all(self) -> list[Candidate]:
        """Those that have been described so far."""
        return list(self._known.values())

    def of(self, members: Integers) -> Candidate:
        """Describe a set of residues as a candidate, unless that has been done."""
        if (key := members.tobytes()) not in self._known:
            cuts, size = find_cuts(self._graph, members), len(members)
            context = size == self._size, min(np.log(self._size / size), 2.0)
            features = np.concatenate([cuts.features, context, self._embeddings[members].mean(0)])
            self._known[key] = Candidate(members, cuts, features)
        return self._known[key]

    def _expand(self, members: Integers, with_alternatives: bool) -> Candidate:
        """Cut a set of residues recursively, and return it as the root of a tree of candidates.

        Below a cut that is not the weakest, only the weakest are tried, which keeps the tree small.
        """
        candidate = self.of(members)
        stretches, strengths = candidate.cuts.stretches.tolist(), candidate.cuts.strengths.tolist()
        if candidate.halves or strengths[0] >= _MAX_STRENGTH:
            return candidate
        limit = min(_ALTERNATIVE_FACTOR * strengths[0], _MAX_STRENGTH)
        for k, (start, stop) in enumerate(stretches):
            if k and (not with_alternatives or candidate.must_be_cut or strengths[k] > limit):
                break
            inside, outside = members[start:stop], np.delete(members, slice(start, stop))
            branches = with_alternatives and not k
            candidate.halves.append(
                (self._expand(inside, branches), self._expand(outside, branches))
            )
        return candidate


def domain_labels(coords: Floats, networks: Networks | None = None) -> Integers:
    """Label each residue of an (L, 3) C-alpha trace with its domain from 1, or 0 for none.

    Domains are numbered in the order of their first residues.
    """
    networks = networks or fitted_networks()
    labels: Integers = np.zeros(len(coords), np.int64)
    if len(coords) < MIN_DOMAIN:
        return labels
    graph = contact_graph(coords)
    disorder = networks.disorder.log_odds(disorder_features(graph))
    residues = np.flatnonzero(ordered_residues(disorder))
    if len(residues) < MIN_DOMAIN:
        return labels
    candidates = Candidates(graph, residues)
    for number, domain in enumerate(_best_partition(candidates, networks.domain), 1):
        labels[domain.members] = number
    labels = _join_pieces(graph, labels, candidates, networks.domain)
    labels = _without_coils(refine_boundaries(graph, labels), disorder)
    return _renumbered(_without_strays(graph, labels))


def _worth(candidates: list[Candidate], network: Network) -> dict[Candidate, float]:
    """Estimate what each candidate would add as a domain: its size times its expected overlap."""
    log_odds = network.log_odds(np.column_stack([each.features for each in candidates]))
    overlaps = (0.5 + 0.5 * np.tanh(log_odds / 2)).tolist()
    return {each: len(each.members) * y for each, y in zip(candidates, overlaps, strict=True)}


def _best_partition(candidates: Candidates, network: Network) -> list[Candidate]:
    """Choose the partition in a tree of candidate domains whose parts are worth most."""
    worth = _worth(candidates.all, network)
    best: dict[Candidate, list[Candidate]] = {}
    for candidate in sorted(worth, key=lambda each: len(each.members)):
        choices = [] if candidate.must_be_cut else [[candidate]]
        choices += [best[first] + best[second] for first, second in candidate.halves]
        best[candidate] = max(choices, key=lambda parts: sum(map(worth.__getitem__, parts)))
    return best[candidates.root]


def _join_pieces(
    graph: ContactGraph, labels: Integers, candidates: Candidates, network: Network
) -> Integers:
    """Join touching domains that are worth more as one, each with at most one other.

    No cut takes out two stretches at once, so the tree may lack a discontinuous domain.
    """
    count = int(labels.max()) + 1
    if count <= 3:
        return labels
    contacts = np.zeros((count, count))
    np.add.at(contacts, labels, contacts_by_label(graph, labels, count))
    members = [np.flatnonzero(labels == number) for number in range(count)]
    gains = {}
    for a, b in (1 + np.argwhere(np.triu(contacts[1:, 1:], 1) > _MIN_JOINED_CONTACTS)).tolist():
        if len(both := np.union1d(members[a], members[b])) <= MAX_DOMAIN:
            first, second, joined = _worth(
                [candidates.of(each) for each in (members[a], members[b], both)], network
            ).values()
            gains[a, b] = joined - first - second
    free = set(range(count))
    for a, b in sorted(gains, key=gains.__getitem__, reverse=True):
        if gains[a, b] > 0 and {a, b} <= free:
            labels[members[b]], free = a, free - {a, b}
    return labels


def _without_coils(labels: Integers, disorder: Floats) -> Integers:
    """Leave out each domain whose residues are barely ordered, unless it is the chain's best.

    It is a coil that happens to be compact. `disorder` has each residue's log odds.
    """
    means = np.bincount(labels, disorder) / np.maximum(np.bincount(labels), 1)
    return np.where(means[labels] > max(_MAX_MEAN_DISORDER, means[1:].min()), 0, labels)


def _without_strays(graph: ContactGraph, labels: Integers) -> Integers:
    """Leave out each short piece of chain that hardly touches the rest of its domain.

    Such a piece is a turn or a helix in a linker. Domains that end up too small are left out too.
    """
    starts = np.flatnonzero(np.diff(labels, prepend=-1))
    lengths = np.diff(starts, append=len(labels))
    is_short = (lengths < MIN_DOMAIN).repeat(lengths)
    contacts = contacts_by_label(graph, np.where(is_short, 0, labels), int(labels.max()) + 1)
    own = np.add.reduceat(contacts[np.arange(len(labels)), labels], starts)
    labels = np.where(is_short & (own < _MIN_PIECE_CONTACTS * lengths).repeat(lengths), 0, labels)
    return np.where(np.bincount(labels)[labels] < MIN_DOMAIN, 0, labels)


def _renumbered(labels: Integers) -> Integers:
    """Renumber domains from 1 in the order of their first residues, keeping 0 for none."""
    present = list(dict.fromkeys([0, *labels.tolist()]))
    numbers = np.zeros(max(present) + 1, np.int64)
    numbers[present] = np.arange(len(present))
    return numbers[labels]
