"""The passes of a search with the index, each in tasks of some queries and a run of blocks.

The first aligns the queries with the blocks' indexes, and picks each one's candidates. The last
gathers those, and takes them through the prefilter and the scoring as one block would go. A query
with very many candidates gets a pass in between, which keeps those whose seeds predict the most.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Integers, ranges, starts_of
from lovoalign_dfo.database import index
from lovoalign_dfo.database.blocks import SECTIONED, Block
from lovoalign_dfo.searching.calibration import Calibration
from lovoalign_dfo.searching.coarse import coarse_scores
from lovoalign_dfo.searching.local_matches import ScoredEntries
from lovoalign_dfo.searching.prefilter import amino_acid_indices
from lovoalign_dfo.searching.queries import IndexFilter, PreparedQuery
from lovoalign_dfo.searching.scan import CodedBlock, is_comparable, scan_entries

# A query keeps the larger of these two numbers of candidates. Within one family the coarse score
# ranks poorly: at 8 for each hit, an antibody's chain lost a tenth of its best hits.
_CANDIDATES_PER_HIT = 32  # that may be reported
_CANDIDATES_PER_ROOT = 8  # of the number of entries
# Of those, it scores the larger of these two numbers. Seeds rank strong hits well, but not weak.
_SCORED_PER_HIT = 4  # that may be reported
_MIN_SCORED = 4000
_MIN_EXCESS = 2  # times that number; with fewer candidates it is quicker to score them all
_MAX_READ_SINGLY = 24  # entries of a block; more are quicker to cut from all its letters


class Picks(NamedTuple):
    """Some entries, and each one's coarse score over the threshold, or its estimated score."""

    indices: Integers
    scores: Float32Array


class Candidates:
    """The likeliest of the entries that have been picked for one query so far.

    Attributes:
        has_dropped: Whether some were too unlikely to be kept.
    """

    def __init__(self, entries: int, max_hits: int) -> None:
        self._max_scored = max(_SCORED_PER_HIT * max_hits, _MIN_SCORED)
        self.has_dropped = False
        self._clear(max(_CANDIDATES_PER_HIT * max_hits, _CANDIDATES_PER_ROOT * math.isqrt(entries)))

    def _clear(self, limit: int) -> None:
        self._limit = limit
        self._parts = [Picks(np.empty(0, np.int64), np.empty(0, np.float32))]
        self._n_waiting = 0

    def add(self, picks: Picks, first: int) -> None:
        """Add the picks of the next run of blocks, which begins at the entry `first`."""
        self._parts.append(picks._replace(indices=first + picks.indices))
        self._n_waiting += len(picks.indices)
        if self._n_waiting > self._limit:
            self.best()

    def best(self) -> Integers:
        """Return the ascending indices of the likeliest entries, and drop the others.

        Ties with the last are kept, so that the order of storage does not matter.
        """
        indices, scores = map(np.concatenate, zip(*self._parts, strict=True))
        if len(scores) > self._limit:
            is_kept = scores >= np.partition(scores, -self._limit)[-self._limit]
            indices, scores = indices[is_kept], scores[is_kept]
            self.has_dropped |= not is_kept.all()
        self._parts, self._n_waiting = [Picks(indices, scores)], 0
        return indices

    def are_too_many(self) -> bool:
        """Tell whether it pays to estimate the entries' scores, and score only the likeliest."""
        return len(self.best()) > _MIN_EXCESS * self._max_scored

    def take_for_estimates(self) -> Integers:
        """Remove and return the entries, so that they can be added again with their estimates."""
        indices = self.best()
        self._clear(self._max_scored)
        return indices


def pick_entries(queries: list[Sequence[IndexFilter]], blocks: list[CodedBlock]) -> list[Picks]:
    """Pick for each protein query the entries of consecutive blocks that pass any of its filters.

    The entries are numbered through the blocks. A block that has no index gets one for this task.
    """
    codes, letters, starts = index.concatenate(_samples_of(*each) for each in blocks)
    samples = codes, amino_acid_indices(letters), starts
    tables = (block.table for block, _ in blocks)
    marks = [is_comparable(False, table["flags"], table["length"]) for table in tables]
    proteins, picks = np.flatnonzero(np.concatenate(marks)), []
    for filters in queries:
        scores = [
            coarse_scores(each.query, *samples, proteins) / each.min_score for each in filters
        ]
        margins = np.maximum.reduce(scores)
        picks.append(Picks(proteins[margins >= 1], margins[margins >= 1].astype(np.float32)))
    return picks


def _samples_of(block: Block, codes: Integers | None) -> index.Samples:
    """Read a block's index, or make one if it has none that suits its structural codes."""
    if codes is None and index.has_index(block, block.alphabet_checksum):
        return index.read_index(block)
    codes = block.structural_codes() if codes is None else codes
    return index.read_index(block, index.make_index(codes, block.sequence(), block.table["length"]))


def scan_picked(
    queries: list[PreparedQuery],
    picked: list[Integers],
    fitted: Calibration,
    blocks: list[CodedBlock],
) -> list[ScoredEntries]:
    """Prefilter and score each query's `picked` entries, numbered through consecutive blocks."""
    # The first entry keeps the arrays from being empty.
    numbers = np.unique(np.concatenate([[0], *picked]))
    gathered = _Gathered(blocks, numbers)
    among = [np.searchsorted(numbers, each) for each in picked]
    found = scan_entries(list(zip(queries, among, strict=True)), fitted, gathered, gathered.codes)
    return [each._replace(indices=numbers[each.indices]) for each in found]


def estimate_picked(
    queries: list[PreparedQuery],
    picked: list[Integers],
    fitted: Calibration,
    blocks: list[CodedBlock],
) -> list[Picks]:
    """Estimate the scores of those of each query's `picked` entries that pass its filters."""
    found = scan_picked([query.for_estimates() for query in queries], picked, fitted, blocks)
    return [Picks(each.indices, each.scores.astype(np.float32)) for each in found]


class _Gathered:
    """Some entries of consecutive blocks, which a search reads as it does one block."""

    def __init__(self, blocks: list[CodedBlock], numbers: Integers) -> None:
        starts = starts_of(np.array([len(block) for block, _ in blocks]))
        shares = zip(blocks, _split_at(numbers, starts), strict=True)
        parts = [(block, codes, rows) for (block, codes), rows in shares if len(rows)]
        self._parts = [(block, rows) for block, _, rows in parts]
        self._starts = starts_of(np.array([len(rows) for _, rows in self._parts]))
        self.table = np.empty(len(numbers), [("length", "u4"), ("flags", "u4")])
        for name in "length", "flags":
            self.table[name] = np.concatenate([b.table[name][rows] for b, rows in self._parts])
        letters = zip(*(_letters(*part) for part in parts), strict=True)
        self.codes, self._sequence = (np.frombuffer(b"".join(each), np.uint8) for each in letters)

    def sequence(self) -> Integers:
        """Return the entries' ASCII sequences, concatenated."""
        return self._sequence

    def traces(self, chosen: Integers) -> Float32Array:
        """Decode the centred coordinates of the entries with the given ascending indices."""
        shares = zip(self._parts, _split_at(chosen, self._starts), strict=True)
        points = [block.traces(rows[some]) for (block, rows), some in shares if len(some)]
        return np.concatenate([np.empty((0, 3), np.float32), *points])


def _split_at(numbers: Integers, starts: Integers) -> list[Integers]:
    """Cut ascending numbers into the runs between `starts`, each counted from its own start."""
    ends = np.searchsorted(numbers, starts).tolist()
    return [numbers[a:b] - start for a, b, start in zip(ends, ends[1:], starts, strict=False)]


def _letters(block: Block, codes: Integers | None, rows: Integers) -> tuple[bytes, bytes]:
    """Return the concatenated structural codes and sequences of some entries of a block."""
    if codes is None and block.version == SECTIONED and len(rows) <= _MAX_READ_SINGLY:
        some_codes, sequences = zip(*block.letters(rows), strict=True)
        return b"".join(some_codes), b"".join(sequences)
    lengths = block.table["length"]
    residues = ranges(starts_of(lengths)[rows], lengths[rows])
    codes = block.structural_codes() if codes is None else codes
    return codes[residues].tobytes(), block.sequence()[residues].tobytes()
