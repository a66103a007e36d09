"""Preparing a query: its profile and thresholds, in its own order and circularly permuted.

A structural code tells whether a residue's neighbours come before or after it in the chain. So a
permuted relative has other codes, and the query needs a profile for each place where it may be cut.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database.alphabet import N_CODES, codes_and_log_odds
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0
from lovoalign_dfo.searching import pieces, prefilter
from lovoalign_dfo.searching.calibration import (
    MAX_UNFILTERED_ENTRIES,
    Calibration,
    ordered_residues,
)
from lovoalign_dfo.searching.coarse import STEPS, CoarseQuery, coarse_query
from lovoalign_dfo.searching.local_matches import Query
from lovoalign_dfo.searching.measures import EncodedChain
from lovoalign_dfo.searching.prefilter import Profile
from lovoalign_dfo.structure.structure import Structure, known_codes, mostly_nucleic

# The alphabet knows proteins alone. Every pair of nucleotides gets the log odds that is usual for
# a pair of residues of unrelated proteins, which keeps the scores on one scale.
_NUCLEOTIDE_LOG_ODDS = 1.0  # nats
_MAX_FRAGMENT_LENGTH = 60  # residues; a query this short may be cut from a disordered stretch
_MIN_FRAGMENT_LOG_ODDS = -2.5  # nats; a fragment lacks the neighbours that made its chain's codes
_CHANCE_P_VALUE = 0.01  # a further match adds to a hit what it scores above this level
_MAX_MATCHES = 6  # in one entry
_MIN_SEED_SCORE = 2.2  # for a query of typical scale; chosen on SCOPe40
_D0_WIDENING = 1.0  # Å
_MAX_SCALED_SIZE = 600  # residues; a larger match gets no larger d0

# For circular permutations; chosen on the tuning folds of SCOPe40.
_CUTS = 10  # evenly spaced, of which the first is the query's own start
_PERMUTED_LENGTHS = range(30, 1001)  # ordered residues of a query
_MIN_ENTRY_SHARE = 0.5  # of the query's length; a shorter entry seldom spans both of its ends
_END_RESIDUES = 10  # at each end, any of which a permuted relative may lack
_TRIMMING_COST = 0.5  # Å for each that it lacks
_MAX_GAP = 12.0  # Å between the ends, which a permuted relative must bridge
_MAX_LOG_ODDS = 50.0  # nats, so that the odds of even an impossible chain fit in float32
_RING_SHARE = 0.08  # of the unrelated entries that pass the query's own prefilter
_PERMUTED_SHARE = 0.03  # likewise
# Many folds resemble each other once permuted. At less cost, those displace remote relatives.
_PERMUTATION_COST = 6.0  # nats
_OWN_ORDER_COST = 2.0  # nats, for a query whose best hit is permuted

# For the index
_MIN_INDEXED_LENGTH = 30  # residues of a query
# In a large database a weak match is no significant hit. So an entry's first seeds must predict as
# much as a seed score that is (entries / 3500)^0.16 times the usual limit, and at most 2.1 times.
_SEED_ENTRIES = 3500
_SEED_POWER = 0.16
_MAX_SEED_FACTOR = 2.1
_INDEX_RING_SHARE = 0.1  # of the unrelated entries that the index picks for the query's own order


class Permutations(NamedTuple):
    """A query cut at evenly spaced residues, each time with its ends joined.

    Attributes:
        queries: The permuted queries.
        ring: A profile in the query's own order, with the mean odds of all the cuts.
        min_length: The fewest residues that an entry must have.
        min_ring_score: The prefilter score that an entry must reach with `ring`.
        min_score: The prefilter score that it must then reach with one of `queries`.
    """

    queries: list[Query]
    ring: Profile
    min_length: float
    min_ring_score: float
    min_score: float


class IndexFilter(NamedTuple):
    """One form of a query for the coarse alignment, and the score that an entry must reach."""

    query: CoarseQuery
    min_score: float


class PreparedQuery(NamedTuple):
    """All the forms in which one query is compared with entries.

    Attributes:
        plain: The query in its own order.
        permutations: Its circular permutations, if any are tried.
        is_piece: Whether to look for its very coordinates too.
        recut: The query cut where its best hit begins, once that is known to be permuted.
        min_copy_score: The search score from which an entry gets a row for each separate match;
            None for one row an entry.
        index_filters: The index picks the entries that pass any of these. With none, every entry
            goes to the prefilter.
    """

    plain: Query
    permutations: Permutations | None
    is_piece: bool
    recut: Query | None = None
    min_copy_score: float | None = None
    index_filters: tuple[IndexFilter, ...] = ()

    def for_one_match(self) -> "PreparedQuery":
        """Return a copy that finds exactly one local match in any entry that it is scored with."""
        single = self._with_each_form(lambda query: query._replace(max_matches=1))
        return single._replace(plain=single.plain._replace(min_prefilter_score=-math.inf))

    def for_estimates(self) -> "PreparedQuery":
        """Return a copy that only estimates each entry's score from its seeds, which is quicker."""
        estimating = self._with_each_form(lambda query: query._replace(max_matches=0))
        return estimating._replace(min_copy_score=None)

    def cut_at(
        self, cut: int, structure: Structure, fitted: Calibration, entries: int | None
    ) -> "PreparedQuery":
        """Return a copy that is also searched in full with the residue at index `cut` as its first.

        That order is then the likeliest, so it costs nothing, and the query's own costs a little.
        """
        order = np.roll(np.arange(len(structure)), -cut)
        recut = plain_query(structure.take(order), fitted, entries)
        plain = self.plain._replace(order_cost=_OWN_ORDER_COST * fitted.tail_decay)
        return self._replace(plain=plain, recut=recut._replace(residues=order[recut.residues]))

    def with_index_filters(self, fitted: Calibration, entries: int) -> "PreparedQuery":
        """Return a copy that uses the index of a database of a given size, if it can.

        It cannot if the query is a nucleic acid, a peptide, or a piece with no sequence: a few
        samples say too little of those.
        """
        plain, length = self.plain, len(self.plain.residues)
        is_bare_piece = plain.keeps_disorder and pieces.lacks_sequence(plain.chain.amino_acids)
        if plain.is_nucleic or length < _MIN_INDEXED_LENGTH or is_bare_piece:
            return self

        def index_filter(query: Query, profile: Profile, share: float = 1.0) -> IndexFilter:
            codes = query.chain.codes
            coarse = coarse_query(profile, len(codes))
            unit = fitted.prefilter_scale.predict(codes, np.array([0, len(codes)])).item()
            threshold = fitted.index_threshold(entries, STEPS.index(coarse.step), share)
            return IndexFilter(coarse, unit * threshold)

        def stricter(query: Query) -> Query:
            factor = min((entries / _SEED_ENTRIES) ** _SEED_POWER, _MAX_SEED_FACTOR)
            return query._replace(min_estimate=(factor * query.min_seed_score) ** 2)

        filters = [index_filter(query, query.profile) for query in (plain, self.recut) if query]
        if self.permutations is not None:
            filters.append(index_filter(plain, self.permutations.ring, _INDEX_RING_SHARE))
        return self._with_each_form(stricter)._replace(index_filters=tuple(filters))

    def _with_each_form(self, change: Callable[[Query], Query]) -> "PreparedQuery":
        """Return a copy in which the query is changed, in its own order and in every other."""
        if (permutations := self.permutations) is not None:
            permutations = permutations._replace(queries=list(map(change, permutations.queries)))
        recut = self.recut and change(self.recut)
        return self._replace(plain=change(self.plain), permutations=permutations, recut=recut)


def prepare_query(structure: Structure, fitted: Calibration, entries: int | None) -> PreparedQuery:
    """Prepare a query, and any circular permutations of it, for searching a database.

    `entries` is the size of the database, which sets the prefilter's threshold. None turns the
    filters off.
    """
    plain = plain_query(structure, fitted, entries)
    if plain.is_nucleic:
        return PreparedQuery(plain, None, False)
    is_piece = pieces.MIN_LENGTH <= len(structure) <= _MAX_FRAGMENT_LENGTH
    return PreparedQuery(plain, _permutations(plain, fitted, entries), is_piece)


def plain_query(structure: Structure, fitted: Calibration, entries: int | None) -> Query:
    """Compute a query's profile, thresholds and score scales, with its residues in their order."""
    is_nucleic, length = bool(mostly_nucleic(structure)), len(structure)
    keeps_disorder = is_nucleic or length <= _MAX_FRAGMENT_LENGTH
    residues, threshold, score_scale = np.arange(length), -math.inf, fitted.score_scale.typical
    codes: Integers = np.zeros(length, np.uint8)
    if is_nucleic:
        odds = np.full((N_CODES, length), _NUCLEOTIDE_LOG_ODDS, np.float32)
    else:
        codes, odds = _codes_and_log_odds(structure.coords, keeps_disorder)
        if not keeps_disorder:
            is_ordered = ordered_residues(codes, np.array([0, length]), fitted.disorder_log_odds)
            residues = residues[is_ordered]
        kept = codes[residues], np.array([0, len(residues)])
        score_scale = fitted.score_scale.predict(*kept).item()
        if entries is not None and entries > MAX_UNFILTERED_ENTRIES:
            prefilter_scale = fitted.prefilter_scale.predict(*kept).item()
            threshold = fitted.prefilter_threshold(entries) * prefilter_scale
    points = centred(structure.coords, np.empty(3))[residues]
    amino_acids = prefilter.amino_acid_indices(known_codes(structure))[residues]
    return Query(
        chain=EncodedChain(points, codes[residues], amino_acids),
        residues=residues,
        keeps_disorder=keeps_disorder,
        is_nucleic=is_nucleic,
        profile=prefilter.query_profile(odds[:, residues], amino_acids),
        min_prefilter_score=threshold,
        blosum=prefilter.blosum(),
        distance_scales=_distance_scales(is_nucleic),
        measure_weights=fitted.measure_weights,
        max_matches=_MAX_MATCHES,
        order_cost=0.0,
        min_estimate=0.0,
        **_scaled_scores(score_scale, fitted, len(residues)),
    )


def _codes_and_log_odds(coords: Floats, is_fragment: bool) -> tuple[Integers, Float32Array]:
    """Return a trace's structural codes and log odds, with a floor on those of a fragment."""
    codes, odds = codes_and_log_odds(coords)
    return codes, np.maximum(odds, _MIN_FRAGMENT_LOG_ODDS) if is_fragment else odds


def _scaled_scores(score_scale: float, fitted: Calibration, length: int) -> dict[str, Any]:
    """Return the fields of a `Query` that follow from how high its matches score by chance."""
    return {
        "score_scale": score_scale,
        "min_seed_score": _MIN_SEED_SCORE * math.sqrt(score_scale / fitted.score_scale.typical),
        "chance_score": fitted.score_at(_CHANCE_P_VALUE, length) * score_scale,
        "score_per_nat": fitted.tail_decay * score_scale,
    }


def _permutations(plain: Query, fitted: Calibration, entries: int | None) -> Permutations | None:
    """Cut a query at evenly spaced residues; return None if that is not worth the time.

    A permuted relative runs on from the query's last residue to its first. So a filtered search
    tries none if those are far apart.
    """
    points, _, amino_acids = plain.chain
    length, is_filtered = len(points), plain.min_prefilter_score > -math.inf
    if length not in _PERMUTED_LENGTHS or (is_filtered and _gap_between_ends(points) > _MAX_GAP):
        return None
    coords, whole = points.astype(np.float64), np.array([0, length])
    queries, sum_of_odds = [], np.zeros((N_CODES, length), np.float32)
    for cut in (np.arange(_CUTS) * length // _CUTS).tolist():
        order = np.arange(cut, cut + length) % length
        codes, log_odds = _codes_and_log_odds(coords[order], plain.keeps_disorder)
        sum_of_odds += np.roll(np.exp(log_odds.clip(-_MAX_LOG_ODDS, _MAX_LOG_ODDS)), cut, axis=1)
        if cut:
            # No lower than the query's own scale, or a match could gain from the cut alone.
            scale = max(fitted.score_scale.predict(codes, whole).item(), plain.score_scale)
            permuted = plain._replace(
                chain=EncodedChain(points[order], codes, amino_acids[order]),
                residues=plain.residues[order],
                profile=prefilter.query_profile(log_odds, amino_acids[order]),
                min_prefilter_score=0.0,
                order_cost=_PERMUTATION_COST * fitted.tail_decay,
                **_scaled_scores(scale, fitted, length),
            )
            queries.append(permuted)
    size = entries or 1  # An exhaustive search has the loosest thresholds.
    unit = fitted.prefilter_scale.predict(plain.chain.codes, whole).item()
    return Permutations(
        queries=queries,
        ring=prefilter.query_profile(np.log(sum_of_odds / _CUTS), amino_acids),
        min_length=_MIN_ENTRY_SHARE * length,
        min_ring_score=unit * fitted.prefilter_threshold(size, _RING_SHARE),
        min_score=unit * fitted.prefilter_threshold(size, _PERMUTED_SHARE),
    )


def _gap_between_ends(points: Float32Array) -> float:
    """Return the least distance in Å between a chain's ends, plus a cost for residues left off."""
    first, last = points[:_END_RESIDUES], points[::-1][:_END_RESIDUES]
    costs = _TRIMMING_COST * np.arange(_END_RESIDUES)
    return float((np.linalg.norm(first[:, None] - last, axis=2) + costs[:, None] + costs).min())


@cache
def _distance_scales(nucleic: bool) -> Floats:
    """Tabulate the widened d0 and the pairing cutoff, in Å, for a local match of each size."""
    sizes = range(_MAX_SCALED_SIZE + 1)
    return np.array([(tm_d0(size, nucleic) + _D0_WIDENING, pairing_cutoff(size)) for size in sizes])
