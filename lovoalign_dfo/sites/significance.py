"""The E-value of a match: how many as good would occur by chance in a collection of its size.

For each residue of the collection, chance matches within an RMSD r number

    rate = Π f_i × exp(a) × (r² + r₀²)^(b / 2),

where f_i is the frequency of the types that residue i may match, as in Stark and Russell's model of
such patterns. Here a and b are sums of fitted terms: for the site, for each residue, and for each
two that are close in one chain, since a helix or a strand repeats their geometry.
scripts/fitting/sites.py fits calibration.json.

The rate is divided by a weight w for other evidence. By chance w averages at most 1, so the E-value
keeps its meaning, and it is never below 1/2.

- For the backbone, w = (1 + 2^(S / 2)) / 2, where S is the BLOSUM62 score of the sequence on either
  side of the residues, which is called their flanks.
- For functional atoms, w = 1 / (2 √p), where p is the share of chance matches whose backbone fits
  as well as this one's does.
"""

import json
import math
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.sites.candidates import RmsdLimits
from lovoalign_dfo.sites.patterns import BACKBONE, Pattern
from lovoalign_dfo.sites.points import MAX_BOND
from lovoalign_dfo.sites.query import Site
from lovoalign_dfo.structure.sequence import substitution_table

FILE = files(__package__) / "calibration.json"
_NOISE = 0.1  # Å, r₀: smaller RMSDs tell nothing more, since no structure is that exact
_MIN_SLOPE = 2.0  # b
_LOWEST_SCORE = -10  # half bits, S; w is 1/2 below it
_HIGHEST_SCORE = 80  # half bits
# p = (the backbone's RMSD / scale)^power follows the quantiles of chance matches, from 2% to 50%.
_BACKBONE_SCALE = 2.6  # Å
_BACKBONE_POWER = 5.5
_MAX_FUNCTIONAL_WEIGHT = 4.0  # a backbone that fits better is a match of its own
_MAX_HELIX_SPAN = 7.0  # Å between the C-alphas two before and two after a residue
_MIN_STRAND_SPAN = 11.5  # Å
_MAX_CROSS_STRAND = 5.8  # Å between the C-alphas of residues that pair in a sheet
_SEPARATIONS = ((1, 1), (2, 2), (3, 4), (5, 8))  # residues along a chain
_DISTANCES = (3.0, 15.0)  # Å; a distance is clipped to these before its logarithm is taken
_APOLAR = frozenset("ACFILMVWY")


class Features(NamedTuple):
    """What the terms of a and b are linear in, for a pattern of n residues.

    Each array has the same F columns. b depends only on the first N_SLOPES of them.
    """

    site: Floats  # (F,)
    residues: Floats  # (n, F)
    links: Floats  # (n, n, F) for two residues that follow each other among the matched ones
    order: Integers  # (n,) the residues, along their chains

    def total(self, is_matched: Flags) -> Floats:
        """Sum the features of each of K matches, given (K, n) flags of their residues."""
        totals = self.site + is_matched @ self.residues
        previous = np.full(len(is_matched), self.order[0])  # A residue has no link to itself.
        has_previous = np.zeros((len(is_matched), 1), bool)
        for i in self.order:
            totals += self.links[previous, i] * (has_previous & is_matched[:, i, None])
            previous[is_matched[:, i]], has_previous[is_matched[:, i]] = i, True
        return totals


_N_LINKS = 3 * len(_SEPARATIONS)
N_SLOPES = _N_LINKS + 5


def site_features(site: Site, pattern: Pattern) -> Features:
    """Describe a site's pattern by what makes chance matches to it common or rare."""
    structure, count = site.structure, len(site.types)
    is_helix, is_strand = site.spans < _MAX_HELIX_SPAN, site.spans > _MIN_STRAND_SPAN
    in_helix, in_strand = np.outer(is_helix, is_helix), np.outer(is_strand, is_strand)
    chains = np.unique(structure.chain_ids, return_inverse=True)[1]
    places = np.array(site.places)
    steps = np.where(chains[:, None] == chains, np.abs(places[:, None] - places), np.inf)
    between_anchors, between_centres = _distances(structure.coords), _distances(pattern.centres)
    steps[between_anchors > MAX_BOND * steps] = np.inf  # A file may hold little but the site.
    links = [
        (low <= steps) & (steps <= high) & shape
        for low, high in _SEPARATIONS
        for shape in (in_helix, in_strand, ~(in_helix | in_strand))
    ]
    is_cysteine = np.array([letters[0] == "C" for letters in site.types])
    by_residue: list[Any] = [
        *(np.minimum(pattern.sizes, 4) == size for size in (1, 2, 3, 4)),
        pattern.can_swap,
        is_helix,
        is_strand,
        (in_strand & (steps > 2) & (between_anchors < _MAX_CROSS_STRAND)).any(axis=1),
        [letters[0] in _APOLAR for letters in site.types],
        is_cysteine & (np.where(is_cysteine, between_centres, np.inf).min(axis=1) < 6.0),
        np.log(between_centres.min(axis=1).clip(*_DISTANCES)),
    ]
    radius = np.sqrt(np.square(pattern.centres).sum(axis=1).mean())
    size = _N_LINKS + len(by_residue) + 2
    features = Features(
        np.zeros(size), np.zeros((count, size)), np.zeros((count, count, size)),
        np.lexsort((places, chains)),
    )  # fmt: skip
    features.site[[0, -1]] = 1.0, np.log(np.clip(radius, *_DISTANCES))
    features.links[..., 1 : 1 + _N_LINKS] = np.stack(links, axis=-1)
    features.residues[:, 1 + _N_LINKS : -1] = np.transpose(by_residue)
    return features


def _distances(points: Floats) -> Floats:
    """Return the distances between some points, with infinity from each to itself."""
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    np.fill_diagonal(distances, np.inf)
    return distances


@cache
def calibration() -> dict[str, Any]:
    """Load the types' frequencies, and for each kind of pattern the weights of a and of b."""
    return dict(json.loads(FILE.read_text(encoding="utf-8")))


def type_frequencies(types: tuple[str, ...]) -> Floats:
    """Return, for each residue of a site, the share of all residues that have one of its types."""
    frequencies = calibration()["frequencies"]
    return np.array([sum(map(frequencies.get, letters)) for letters in types])


def log_rmsd(rmsds: Floats) -> Floats:
    """Return ln √(r² + r₀²), in which the logarithm of the rate is linear."""
    return np.log(np.square(rmsds) + _NOISE**2) / 2


def flank_scores(site: Site) -> Integers:
    """Return the (n, 6, 128) BLOSUM62 score of each letter at each flank of a site's residues."""
    letters = np.frombuffer("".join(site.flanks).encode(), np.uint8).reshape(len(site.flanks), -1)
    return substitution_table()[letters].astype(np.int8)


class ChanceModel:
    """The E-values of the matches of one pattern in one collection.

    Args:
        site, kind, pattern: The query, and its pattern of that kind.
        min_residues: The fewest residues of a match.
        trials: The collection's residues, times the kinds of pattern that are searched for.
    """

    def __init__(
        self, site: Site, kind: str, pattern: Pattern, min_residues: int, trials: int
    ) -> None:
        offsets, slopes = (calibration()[kind][name] for name in ("offsets", "slopes"))
        weights = np.column_stack([offsets, np.pad(slopes, (0, len(offsets) - N_SLOPES))])
        *features, order = site_features(site, pattern)
        whole, residues, links = (each @ weights for each in features)
        residues[:, 0] += np.log(type_frequencies(site.types))
        self._terms = Features(whole, residues, links, order)
        # Each size of match, and each subset of one size, is another chance to find one.
        size = len(pattern.sizes)
        ways = [math.comb(size, count) * (size - min_residues + 1) for count in range(size + 1)]
        self._log_trials = np.log(np.array(ways, float) * max(trials, 1))
        self._kind = kind
        self._of_all = self._a_and_b(np.ones((1, size), bool))

    def log_e_values(self, is_matched: Flags, rmsds: Floats, weights: Floats) -> Floats:
        """Return ln E for K matches, from (K, n) flags of their residues, their RMSDs and w."""
        a, b = self._of_all if is_matched.all() else self._a_and_b(is_matched)
        return a + b * log_rmsd(rmsds) - np.log(weights)

    def rmsd_limits(self, max_rmsd: float, max_e_value: float) -> RmsdLimits:
        """Return the highest RMSD at which a match of all residues is within both limits."""
        a, b = self._of_all
        weights = np.array([_MAX_FUNCTIONAL_WEIGHT])
        if self._kind == BACKBONE:
            weights = flank_weights(np.arange(_LOWEST_SCORE, _HIGHEST_SCORE + 1))
        highest = (np.log(max_e_value * weights) - a) / b
        squares = np.exp(2 * np.minimum(highest, log_rmsd(np.array(max_rmsd)))) - _NOISE**2
        return RmsdLimits(_LOWEST_SCORE, squares)

    def _a_and_b(self, is_matched: Flags) -> tuple[Floats, Floats]:
        """Return a, with the logarithms of the frequencies and of the trials added, and b."""
        a, b = self._terms.total(is_matched).T
        return a + self._log_trials[is_matched.sum(axis=1)], np.maximum(b, _MIN_SLOPE)


def flank_weights(scores: Integers) -> Floats:
    """Return w for some matches of the backbone, from the scores of their flanks."""
    return (1 + 2 ** (scores.clip(_LOWEST_SCORE, _HIGHEST_SCORE) / 2)) / 2


def backbone_weights(rmsds: Floats) -> Floats:
    """Return w for some matches of functional atoms, from the RMSDs of their backbones."""
    p_values = (np.maximum(rmsds, _NOISE) / _BACKBONE_SCALE) ** _BACKBONE_POWER
    return (0.5 / np.sqrt(p_values)).clip(0.5, _MAX_FUNCTIONAL_WEIGHT)
