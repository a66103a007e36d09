"""Finding the significant and separate matches of a site among some residues, by both patterns."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers
from lovoalign_dfo.sites.candidates import RmsdLimits
from lovoalign_dfo.sites.fits import fit_matches
from lovoalign_dfo.sites.patterns import (
    BACKBONE,
    KINDS,
    MAX_FLANK_SCORE,
    Pattern,
    build_pattern,
)
from lovoalign_dfo.sites.points import BACKBONE_SIZE
from lovoalign_dfo.sites.query import Site
from lovoalign_dfo.sites.residues import FLANK_OFFSETS, Residues
from lovoalign_dfo.sites.significance import (
    ChanceModel,
    backbone_weights,
    flank_scores,
    flank_weights,
    type_frequencies,
)
from lovoalign_dfo.sites.subsets import find_subsets
from lovoalign_dfo.sites.tuples import Matches, find_tuples

_MAX_SMALL_SITE = 8  # residues; every set that matches all of a site this small is reported
_SAME_BACKBONE = 1.0  # Å; a match with this RMSD is one of the backbone, whichever search found it

_Ranked = tuple[float, str, Integers, Flags]  # a match's ln E, kind, rows and swaps


class SiteLimits(NamedTuple):
    """The checked options that say which matches are reported."""

    min_residues: int
    max_rmsd: float
    max_e_value: float
    max_hits: int


class Found(NamedTuple):
    """One match of a site's n residues."""

    log_e_value: float
    kind: str
    is_estimated: bool
    """Whether the backbone of any of its residues was estimated from C-alphas."""
    residues: tuple[tuple[int, int] | None, ...]
    """Each one's entry in the store, and its index in that entry."""
    sequence: str
    points: Float32Array
    """(n, N_POINTS, 3) its residues' points."""
    swaps: Flags

    @property
    def entries(self) -> list[int]:
        """The entries that it lies in, in stored order."""
        return sorted({entry for entry, _ in filter(None, self.residues)})


class PatternSearch(NamedTuple):
    """The search for a site by one kind of its atoms."""

    kind: str
    pattern: Pattern
    origin: Floats  # the position in the query from which the pattern's points are measured
    chance: ChanceModel
    order: Integers  # in which to assign the residues
    ordered: Pattern
    rmsd_limits: RmsdLimits


class PreparedSite:
    """A site with all that its search among `n_residues` amino acids needs. It can be pickled."""

    def __init__(self, site: Site, limits: SiteLimits, n_residues: int) -> None:
        self.limits = limits
        self.size = len(site.types)
        self._backbone = site.points[:, :BACKBONE_SIZE]
        self.types = "".join(sorted(set("".join(site.types))))
        self.searches: dict[str, PatternSearch] = {}
        for kind in KINDS:
            pattern, origin = build_pattern(kind, site.points, site.types, flank_scores(site))
            chance = ChanceModel(site, kind, pattern, limits.min_residues, len(KINDS) * n_residues)
            order = _search_order(pattern.centres, type_frequencies(site.types))
            rmsd_limits = chance.rmsd_limits(limits.max_rmsd, limits.max_e_value)
            self.searches[kind] = PatternSearch(
                kind, pattern, origin, chance, order, pattern.take(order), rmsd_limits
            )

    def search(self, residues: Residues, files: Integers, abandoned: Flags) -> list[Found]:
        """Return the best separate matches in some files, given as (start, stop) rows."""
        ranked: list[_Ranked] = []
        for search in self.searches.values():
            if search.kind == BACKBONE or not residues.is_estimated.all():
                for matches in self._matches(search, residues, files, abandoned):
                    if len(matches.rmsds):
                        ranked += self._significant(search, residues, matches)
        ranked.sort(key=lambda match: match[0])
        kept: dict[int, list[frozenset[int]]] = defaultdict(list)
        separate = (match for match in ranked if _keep_if_separate(match[2], kept))
        best = list(islice(separate, self.limits.max_hits + 1))
        return _as_found(best, residues) if best else []

    def _matches(
        self, search: PatternSearch, residues: Residues, files: Integers, abandoned: Flags
    ) -> Iterator[Matches]:
        """Yield the matches of all a pattern's residues, and then any of fewer that are allowed."""
        size, least = len(search.order), self.limits.min_residues
        is_large, needs_seeds = size > _MAX_SMALL_SITE, least < size
        if not (is_large and needs_seeds):
            # One match of many residues can have too many variants to list. Seeds find the best.
            unlisted = np.zeros_like(abandoned) if is_large else abandoned
            full = find_tuples(search.ordered, residues, files, search.rmsd_limits, unlisted)
            typed = search.order.argsort()
            yield full._replace(rows=full.rows[:, typed], swaps=full.swaps[:, typed])
            needs_seeds |= is_large and bool(unlisted.any())
        if needs_seeds:
            max_rmsd = self.limits.max_rmsd
            yield find_subsets(search.pattern, residues, files, least, max_rmsd, abandoned)

    def _significant(
        self, search: PatternSearch, residues: Residues, matches: Matches
    ) -> Iterator[_Ranked]:
        """Yield each match of a pattern that is within the E-value limit."""
        is_matched = matches.rows >= 0
        is_backbone = np.full(len(is_matched), search.kind == BACKBONE)
        if search.kind == BACKBONE:
            places = np.arange(len(search.order))[:, None], np.arange(len(FLANK_OFFSETS))
            scores = search.pattern.flank_scores[*places, residues.flanks[matches.rows]].sum(axis=2)
            weights = flank_weights((np.minimum(scores, MAX_FLANK_SCORE) * is_matched).sum(axis=1))
        else:
            backbones = residues.points(matches.rows)[:, :, :BACKBONE_SIZE].astype(float)
            is_paired = is_matched[..., None].repeat(BACKBONE_SIZE, axis=2)
            rmsds = fit_matches(self._backbone, backbones, is_paired)[2]
            weights = backbone_weights(rmsds)
            is_backbone = rmsds <= min(_SAME_BACKBONE, self.limits.max_rmsd)
        log_e_values = search.chance.log_e_values(is_matched, matches.rmsds, weights)
        for k in np.flatnonzero(log_e_values <= math.log(self.limits.max_e_value)).tolist():
            kind, swaps = KINDS[0 if is_backbone[k] else 1], matches.swaps[k] & ~is_backbone[k]
            yield log_e_values.item(k), kind, matches.rows[k], swaps


def _search_order(centres: Floats, frequencies: Floats) -> Integers:
    """Order a site's residues so that each has few candidates, given the ones before it.

    Candidates lie on a sphere around the nearest earlier residue, so they number about f d².
    """
    squares = np.square(centres[:, None] - centres).sum(axis=2)
    order = [int(frequencies.argmin())]
    while len(order) < len(centres):
        costs = frequencies * squares[order].min(axis=0)
        costs[order] = np.inf
        order.append(int(costs.argmin()))
    return np.array(order)


def _keep_if_separate(rows: Integers, kept: dict[int, list[frozenset[int]]]) -> bool:
    """Add a match's residues to those of the better matches, by row, unless it repeats one.

    It does if over half of them are in one such match. If both match all of a small site, it does
    only if all of them are.
    """
    own = frozenset(rows.tolist()) - {-1}
    for other in {other for row in own for other in kept[row]}:
        are_full = len(own) == len(other) == len(rows) <= _MAX_SMALL_SITE
        if own == other if are_full else 2 * len(own & other) > len(own):
            return False
    for row in own:
        kept[row].append(own)
    return True


def _as_found(matches: list[_Ranked], residues: Residues) -> list[Found]:
    """Give some matches all that is reported of their residues, so that the rows can be freed."""
    log_e_values, kinds, each_rows, swaps = zip(*matches, strict=True)
    rows = np.array(each_rows)
    is_matched = rows >= 0
    is_estimated = (residues.is_estimated[rows] & is_matched).any(axis=1).tolist()
    table = np.stack(
        [np.where(is_matched, residues.entries[rows], -1), residues.positions[rows]], 2
    )
    places = (tuple((k, j) if k >= 0 else None for k, j in each) for each in table.tolist())
    letters = np.where(is_matched, residues.letters[rows], ord(".")).astype(np.uint8)
    sequences = (each.tobytes().decode() for each in letters)
    points = map(np.copy, residues.points(rows))
    return list(map(Found, log_e_values, kinds, is_estimated, places, sequences, points, swaps))
