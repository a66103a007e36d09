"""A task of a search: some queries against one block of a database, in two separate stages.

The prefilter chooses each query's candidates among the block's entries, from their sequences and
structural codes alone. Scoring then decodes the candidates' coordinates, and finds their local
matches. An entry keeps the best of its scores with the query, with a circular permutation of the
query, and with the query as an exact piece.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Protocol

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Float32Array, Floats, Integers, starts_of
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.records import NUCLEIC
from lovoalign_dfo.searching import pieces, prefilter
from lovoalign_dfo.searching.calibration import Calibration, ordered_residues
from lovoalign_dfo.searching.local_matches import (
    Query,
    ScoredEntries,
    Targets,
    concatenated,
    score_targets,
)
from lovoalign_dfo.searching.queries import PreparedQuery
from lovoalign_dfo.structure.structure import MAX_LENGTH, known_codes_of_chains

_MAX_CHANCE_SCORE = 3.0  # as a search score
_HUBNESS_POWER = 0.5  # of an entry's scale; chosen on SCOPe40
_CLEAR_GAIN = 1.4  # times the score in order; less may be a chance register among repeats
_MIN_COPY_LENGTH = 12  # residues that must be left of an entry, to look for another copy


CodedBlock = tuple[Block, Integers | None]
"""A block, and its structural codes if it does not store them."""


class Readable(Protocol):
    """What a search reads of a block, or of entries that were gathered from several."""

    @property
    def table(self) -> np.ndarray:
        """A row for each entry, with its `length` and `flags`."""

    def sequence(self) -> Integers:
        """Return the entries' ASCII sequences, concatenated."""

    def traces(self, chosen: Integers) -> Float32Array:
        """Decode the centred coordinates of the entries with the given ascending indices."""


def scan_in_full(
    queries: list[PreparedQuery], fitted: Calibration, blocks: list[CodedBlock]
) -> list[ScoredEntries]:
    """Prefilter all the entries of one block for each query, and score those that pass."""
    ((block, codes),) = blocks
    codes = block.structural_codes() if codes is None else codes
    flags, lengths = block.table["flags"], block.table["length"]
    work = [(q, np.flatnonzero(is_comparable(q.plain.is_nucleic, flags, lengths))) for q in queries]
    return scan_entries(work, fitted, block, codes)


def scan_entries(
    work: Sequence[tuple[PreparedQuery, Integers]],
    fitted: Calibration,
    block: Readable,
    codes: Integers,
) -> list[ScoredEntries]:
    """Prefilter and score some of a block's entries for each query; return the scored entries.

    Each query comes with the ascending indices of its entries. `codes` are the block's structural
    codes.
    """
    found: dict[int, ScoredEntries] = {}
    for keeps_disorder in {query.plain.keeps_disorder for query, _ in work}:
        entries = BlockEntries(block, codes, fitted, keeps_disorder)
        group = [k for k, (q, _) in enumerate(work) if q.plain.keeps_disorder == keeps_disorder]
        for k, best in zip(group, entries.best([work[k] for k in group]), strict=True):
            found[k] = _copies(entries, work[k][0], best)
    return [found[k] for k in sorted(found)]


def _copies(entries: "BlockEntries", query: PreparedQuery, best: ScoredEntries) -> ScoredEntries:
    """Give each entry that is a hit a row for each separate match in it, if the query asks that.

    Each round finds one match of the whole query in each entry, and masks it in the entry alone.
    An entry's best match keeps the entry's score, so the same entries are hits as without copies.
    """
    if query.min_copy_score is None or not (is_hit := best.scores >= query.min_copy_score).any():
        return best
    singly, chance = query.for_one_match(), query.plain.chance_score / query.plain.score_scale
    left, rounds = best.indices[is_hit], list[ScoredEntries]()
    while len(left):
        (found,) = entries.best([(singly, left)], is_filtered=False)
        rounds.append(found.take(found.scores > chance) if rounds else found)
        entries, left = entries.masked(rounds[-1])
    matches = concatenated(rounds)
    rows = _best_rows(matches.indices, matches.scores)
    totals = best.scores[np.searchsorted(best.indices, matches.indices[rows])]
    matches.scores[rows] = np.maximum(matches.scores[rows], totals)
    return concatenated([best.take(~is_hit), matches])


def _merged(full: list[ScoredEntries], permuted: list[ScoredEntries], cost: float) -> ScoredEntries:
    """Give each entry one row, with the highest of its scores with several forms of a query.

    `permuted` has the scores with the evenly spaced cuts, each of which has paid `cost`. The row
    has such a match even if that cost leaves it behind, provided that it was clearly the better.
    """
    # A match that does not pass the query's ends is no permutation, wherever the cut was.
    permuted = [each.take(each.is_permuted() & (each.scores > 0.0)) for each in permuted]
    merits = [each.scores for each in full]
    merits += [np.maximum(each.scores, (each.scores + cost) / _CLEAR_GAIN) for each in permuted]
    every = concatenated([*full, *permuted])
    shown = every.take(_best_rows(every.indices, np.concatenate(merits)))
    return shown._replace(scores=every.scores[_best_rows(every.indices, every.scores)])


def _best_rows(indices: Integers, scores: Floats) -> Integers:
    """Return the row that has each entry's highest score, in the order of the entries' indices."""
    order = np.argsort(-scores, kind="stable")
    return order[np.unique(indices[order], return_index=True)[1]]


def is_comparable(is_nucleic: bool, flags: Integers, lengths: Integers) -> Flags:
    """Mark the database entries that are not too long and are of a query's kind of polymer."""
    return ((flags & NUCLEIC > 0) == is_nucleic) & (lengths <= MAX_LENGTH)


class BlockEntries:
    """A block's entries as the search compares them: whole, or without disordered residues."""

    def __init__(
        self, block: Readable, codes: Integers, fitted: Calibration, keeps_disorder: bool
    ) -> None:
        self._block = block
        self._whole_starts = starts_of(block.table["length"])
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

    def best(
        self, work: list[tuple[PreparedQuery, Integers]], *, is_filtered: bool = True
    ) -> Iterator[ScoredEntries]:
        """Yield each query's best score with each of its entries that passes the prefilter.

        Each query comes with the ascending indices of its entries. Without `is_filtered`, all are
        scored in the query's own order.
        """
        searches = []
        for query, among in work:
            orders = [query.plain] if query.recut is None else [query.plain, query.recut]
            chosen = [(q, self.candidates(q, among) if is_filtered else among) for q in orders]
            searches.append(chosen + self._permuted_candidates(query, among))
        forms, candidates = zip(*(each for search in searches for each in search), strict=True)
        results = self.score(list(forms), list(candidates))
        for (query, among), search in zip(work, searches, strict=True):
            found = list(islice(results, len(search)))
            n_full = 1 if query.recut is None else 2
            full, permuted = found[:n_full], found[n_full:]
            if query.is_piece:
                full += self._exact_pieces(query.plain, among)
            yield (
                _merged(full, permuted, search[-1][0].order_cost)
                if permuted or full[1:]
                else full[0]
            )

    def masked(self, found: ScoredEntries) -> tuple["BlockEntries", Integers]:
        """Return a copy of the entries in which no match can use the residues of those found.

        Also return the indices of those entries of `found` that have room for another match.
        """
        rest = copy.copy(self)
        rest._amino_acids = self._amino_acids.copy()
        ends = found.extents[:, 1] + self._whole_starts[found.indices, None]
        for first, last in np.searchsorted(self._kept, ends).tolist():
            rest._amino_acids[first : last + 1] = prefilter.MASKED
        unmasked = rest._count(rest._amino_acids != prefilter.MASKED)
        return rest, found.indices[unmasked[found.indices] >= _MIN_COPY_LENGTH]

    def candidates(self, query: Query, among: Integers) -> Integers:
        """Keep those of some entries' indices that pass a query's prefilter, if it has one."""
        if query.min_prefilter_score == -math.inf:
            return among
        return among[self.prefilter_scores(query, among) >= query.min_prefilter_score]

    def prefilter_scores(self, query: Query, chosen: Integers) -> Floats:
        """Return a query's length-normalised Smith-Waterman score with some of the entries."""
        sequences = self._codes, self._amino_acids, self._starts
        return prefilter.prefilter_scores(query.profile, len(query.residues), *sequences, chosen)

    def score(self, queries: list[Query], candidates: list[Integers]) -> Iterator[ScoredEntries]:
        """Yield each query's search scores for its candidates among the block's entries.

        Candidates whose seeds score too little are left out. The ends of a match are indices in the
        whole chain, disordered residues included. An entry is decoded once for all the queries.
        """
        is_needed = np.zeros(len(self._block.table), bool)
        is_needed[np.concatenate(candidates)] = True
        targets, target_of_entry = self._decode(is_needed), is_needed.cumsum() - 1
        for query, chosen in zip(queries, candidates, strict=True):
            scored = score_targets(query, targets, target_of_entry[chosen])._replace(indices=chosen)
            scored = scored.take(scored.scores >= 0.0)
            indices, scores, _, extents, _ = scored
            scores /= query.score_scale
            # Only the range of chance is rescaled, or a near copy could outrank the query itself.
            scores -= np.minimum(scores, _MAX_CHANCE_SCORE) * (1.0 - 1.0 / self._hubness[indices])
            scores -= np.minimum(scores, query.order_cost)
            extents[:, 0] = query.residues[extents[:, 0]]
            extents[:, 1] = self._kept[self._starts[indices, None] + extents[:, 1]]
            extents[:, 1] -= self._whole_starts[indices, None]
            yield scored

    def _count(self, is_counted: Flags) -> Integers:
        """Count the marked residues of each entry."""
        return np.add.reduceat(is_counted, self._starts[:-1], dtype=np.int64)

    def _permuted_candidates(
        self, query: PreparedQuery, among: Integers
    ) -> list[tuple[Query, Integers]]:
        """List circular permutations of a query, each with the entries that it aligns with best.

        One alignment with the query as a ring picks the entries that any permutation may suit. Only
        those are aligned with each, and they are dropped if the query's own order is the best.
        """
        permutations = query.permutations
        if permutations is None:
            return []
        length, lengths = len(query.plain.residues), np.diff(self._starts)
        chosen = among[lengths[among] >= permutations.min_length]
        sequences = self._codes, self._amino_acids, self._starts
        scores = prefilter.ring_scores(permutations.ring, length, *sequences, chosen)
        chosen = chosen[scores >= permutations.min_ring_score]
        if not len(chosen):
            return []
        forms = query.plain, *permutations.queries
        table = np.array([self.prefilter_scores(form, chosen) for form in forms])
        best = np.where(table.max(axis=0) >= permutations.min_score, table.argmax(axis=0), 0)
        return [(forms[k], chosen[best == k]) for k in np.unique(best[best > 0]).tolist()]

    def _exact_pieces(self, query: Query, among: Integers) -> list[ScoredEntries]:
        """Score the entries that have a stretch with nearly the coordinates of a short query.

        Where both have a sequence, that finds such a stretch, so those entries are not decoded.
        """
        is_needed = np.isin(np.arange(len(self._block.table)), among)
        if not pieces.lacks_sequence(query.chain.amino_acids):
            unknown = self._count(self._amino_acids == prefilter.UNKNOWN)
            is_needed &= unknown >= pieces.MIN_UNKNOWN_SHARE * np.diff(self._starts)
        if not is_needed.any():
            return []
        found = pieces.score_pieces(query, self._decode(is_needed))
        return [found._replace(indices=np.flatnonzero(is_needed)[found.indices])]

    def _decode(self, is_needed: Flags) -> Targets:
        """Decode the marked entries' coordinates, and concatenate them with codes and amino acids.

        Disordered residues are left out, unless the entries are compared whole.
        """
        points = self._block.traces(np.flatnonzero(is_needed))
        is_kept = self._is_kept[np.repeat(is_needed, np.diff(self._whole_starts))]
        points = points.compress(is_kept, axis=0)  # quicker than points[is_kept]
        lengths = np.diff(self._starts)
        residues = np.repeat(is_needed, lengths)
        starts = starts_of(lengths[is_needed])
        return Targets(points, self._codes[residues], self._amino_acids[residues], starts)
