"""A task of a search: some queries against one block of a database, in two separate stages.

The prefilter chooses each query's candidates among the block's entries, from their sequences and
structural codes alone. Scoring then decodes the candidates' coordinates, and finds their local
matches.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.database.alphabet import N_CODES, codes_and_log_odds
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.records import NUCLEIC
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0
from lovoalign_dfo.searching import prefilter
from lovoalign_dfo.searching.calibration import (
    MAX_UNFILTERED_ENTRIES,
    Calibration,
    ordered_residues,
)
from lovoalign_dfo.searching.local_matches import Query, ScoredEntries, Targets, score_targets
from lovoalign_dfo.searching.measures import EncodedChain
from lovoalign_dfo.structure.structure import (
    MAX_LENGTH,
    Structure,
    known_codes,
    known_codes_of_chains,
    mostly_nucleic,
)

# The alphabet knows proteins alone. Every pair of nucleotides gets the log odds that is usual for
# a pair of residues of unrelated proteins, which keeps the scores on one scale.
_NUCLEOTIDE_LOG_ODDS = 1.0  # nats
_MAX_FRAGMENT_LENGTH = 60  # residues; a query this short may be cut from a disordered stretch
_MIN_FRAGMENT_LOG_ODDS = -2.5  # nats; a fragment lacks the neighbours that made its chain's codes
_CHANCE_P_VALUE = 0.01  # a further match adds to a hit what it scores above this level
_MIN_SEED_SCORE = 2.2  # for a query of typical scale; chosen on SCOPe40
_D0_WIDENING = 1.0  # Å
_MAX_SCALED_SIZE = 600  # residues; a larger match gets no larger d0
_MAX_CHANCE_SCORE = 3.0  # as a search score
_HUBNESS_POWER = 0.5  # of an entry's scale; chosen on SCOPe40


def prepare_query(structure: Structure, fitted: Calibration, entries: int | None) -> Query:
    """Compute a query's profile, thresholds and score scales, for searching a database.

    `entries` is the size of the database, which sets the prefilter's threshold. None turns the
    filters off.
    """
    is_nucleic, length = bool(mostly_nucleic(structure)), len(structure)
    keeps_disorder = is_nucleic or length <= _MAX_FRAGMENT_LENGTH
    residues, threshold, score_scale = np.arange(length), -math.inf, fitted.score_scale.typical
    codes: Integers = np.zeros(length, np.uint8)
    if is_nucleic:
        odds = np.full((N_CODES, length), _NUCLEOTIDE_LOG_ODDS, np.float32)
    else:
        codes, odds = codes_and_log_odds(structure.coords)
        if keeps_disorder:
            odds = np.maximum(odds, _MIN_FRAGMENT_LOG_ODDS)
        else:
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
        min_seed_score=_MIN_SEED_SCORE * math.sqrt(score_scale / fitted.score_scale.typical),
        blosum=prefilter.blosum(),
        distance_scales=_distance_scales(is_nucleic),
        measure_weights=fitted.measure_weights,
        score_scale=score_scale,
        chance_score=fitted.score_at(_CHANCE_P_VALUE, len(residues)) * score_scale,
        score_per_nat=fitted.tail_decay * score_scale,
    )


@cache
def _distance_scales(nucleic: bool) -> Floats:
    """Tabulate the widened d0 and the pairing cutoff, in Å, for a local match of each size."""
    sizes = range(_MAX_SCALED_SIZE + 1)
    return np.array([(tm_d0(size, nucleic) + _D0_WIDENING, pairing_cutoff(size)) for size in sizes])


def scan_block(
    queries: list[Query], fitted: Calibration, codes: Integers | None, block: Block
) -> list[ScoredEntries]:
    """Prefilter and score a database block's entries; return the scored entries for each query.

    `codes` are the entries' structural codes, or None to use those that the block stores.
    """
    codes = block.structural_codes() if codes is None else codes
    found: dict[int, ScoredEntries] = {}
    for keeps_disorder in {query.keeps_disorder for query in queries}:
        entries = BlockEntries(block, codes, fitted, keeps_disorder)
        group = {k: q for k, q in enumerate(queries) if q.keeps_disorder == keeps_disorder}
        candidates = [entries.candidates(query) for query in group.values()]
        found.update(zip(group, entries.score(list(group.values()), candidates), strict=True))
    return [found[k] for k in sorted(found)]


def is_comparable(query: Query, flags: Integers, lengths: Integers) -> Flags:
    """Mark the database entries that are not too long and are of the query's kind of polymer."""
    return ((flags & NUCLEIC > 0) == query.is_nucleic) & (lengths <= MAX_LENGTH)


class BlockEntries:
    """A block's entries as the search compares them: whole, or without disordered residues."""

    def __init__(
        self, block: Block, codes: Integers, fitted: Calibration, keeps_disorder: bool
    ) -> None:
        self._block = block
        self._whole_starts = _starts(block.table["length"])
        self._is_kept = np.ones(len(codes), bool)
        if not keeps_disorder:
            # Stored codes are read-only, and for such an array Numba would compile anew.
            odds = fitted.disorder_log_odds
            self._is_kept = ordered_residues(codes.copy(), self._whole_starts, odds)
        self._kept = np.flatnonzero(self._is_kept)
        self._starts = np.searchsorted(self._kept, self._whole_starts)
        self._codes = codes[self._is_kept]
        letters = known_codes_of_chains(block.sequence(), self._whole_starts)
        self._amino_acids = prefilter.amino_acid_indices(letters[self._is_kept])
        scales = fitted.score_scale.predict(self._codes, self._starts) / fitted.score_scale.typical
        # How much more than a typical entry each one attracts chance hits.
        self._hubness = np.where(block.table["flags"] & NUCLEIC, 1.0, scales**_HUBNESS_POWER)

    def candidates(self, query: Query) -> Integers:
        """Return the indices of the block's entries that a query is to be scored against.

        They are of its kind of polymer, are not too long, and pass its prefilter if it has one.
        """
        passes = is_comparable(query, self._block.table["flags"], self._block.table["length"])
        if query.min_prefilter_score > -math.inf:
            passes &= self.prefilter_scores(query) >= query.min_prefilter_score
        return np.flatnonzero(passes)

    def prefilter_scores(self, query: Query) -> Floats:
        """Return a query's length-normalised Smith-Waterman score with each entry of the block."""
        sequences = self._codes, self._amino_acids, self._starts
        return prefilter.prefilter_scores(query.profile, len(query.residues), *sequences)

    def score(self, queries: list[Query], candidates: list[Integers]) -> Iterator[ScoredEntries]:
        """Yield each query's search scores for its candidates among the block's entries.

        Candidates whose seeds score too little are left out. The ends of a match are indices in the
        whole chain, disordered residues included. An entry is decoded once for all the queries.
        """
        is_needed = np.zeros(len(self._block), bool)
        is_needed[np.concatenate(candidates)] = True
        targets, target_of_entry = self._decode(is_needed), is_needed.cumsum() - 1
        for query, chosen in zip(queries, candidates, strict=True):
            scored = score_targets(query, targets, target_of_entry[chosen])._replace(indices=chosen)
            scored = scored.take(scored.scores >= 0.0)
            indices, scores, _, extents, _ = scored
            scores /= query.score_scale
            # Only the range of chance is rescaled, or a near copy could outrank the query itself.
            scores -= np.minimum(scores, _MAX_CHANCE_SCORE) * (1.0 - 1.0 / self._hubness[indices])
            extents[:, 0] = query.residues[extents[:, 0]]
            extents[:, 1] = self._kept[self._starts[indices, None] + extents[:, 1]]
            extents[:, 1] -= self._whole_starts[indices, None]
            yield scored

    def _decode(self, is_needed: Flags) -> Targets:
        """Decode the marked entries' coordinates, and concatenate them with codes and amino acids.

        Disordered residues are left out, unless the entries are compared whole.
        """
        points = self._block.traces(np.flatnonzero(is_needed))
        is_kept = self._is_kept[np.repeat(is_needed, np.diff(self._whole_starts))]
        points = points.compress(is_kept, axis=0)  # quicker than points[is_kept]
        lengths = np.diff(self._starts)
        residues = np.repeat(is_needed, lengths)
        starts = _starts(lengths[is_needed])
        return Targets(points, self._codes[residues], self._amino_acids[residues], starts)


def _starts(lengths: Integers) -> Integers:
    """Return where each of several concatenated chains starts, and then their total length."""
    return np.append(0, lengths.cumsum(dtype=np.int64))
