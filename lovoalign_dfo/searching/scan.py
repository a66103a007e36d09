"""A task of a search: some queries against one block, prefiltered and then scored."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.common.parallel import Task
from lovoalign_dfo.database.alphabet.encoder import letters_of
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.records import NUCLEIC
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.searching import prefilter
from lovoalign_dfo.searching.calibration import Calibration
from lovoalign_dfo.searching.loose import folded_residues
from lovoalign_dfo.searching.parts import Matches, Targets, match_targets
from lovoalign_dfo.searching.query import Query
from lovoalign_dfo.structure.structure import MAX_LENGTH

_MAX_CHANCE_SCORE = 3.0
_HUBNESS_POWER = 0.5  # of an entry's scale; chosen on SCOPe40


class Scan(NamedTuple):
    """What the tasks on one block have in common."""

    queries: list[Query]
    fitted: Calibration
    letters: Integers | None = None
    """The block's structural letters, if it stores none of this release's alphabet."""


class BlockMatches(NamedTuple):
    """What one query found in one block."""

    comparable: int
    """How many entries are of the query's kind, protein or nucleic acid."""
    indices: Integers
    """The block's entries that passed the filters."""
    matches: Matches
    """With search scores, and with extents that count loose residues too."""


def block_task(function: Callable[[Block], Any], store: Store, number: int) -> Task:
    """Workers open a database themselves, but a temporary store's block must travel to them."""
    if store.path is None:
        return partial(function, store.blocks[number])
    return partial(_on_stored_block, function, store, number)


def _on_stored_block(function: Callable[[Block], Any], store: Store, number: int) -> Any:
    return function(store.blocks[number])


def make_letters(block: Block) -> Integers:
    letters = (letters_of(block.structure(index).coords) for index in range(len(block)))
    return np.frombuffer(b"".join(letters), np.uint8)


def scan_block(scan: Scan, block: Block) -> list[BlockMatches]:
    letters = block.letters() if scan.letters is None else scan.letters
    found: dict[int, BlockMatches] = {}
    for takes_whole in {query.takes_whole for query in scan.queries}:
        entries = Entries(block, letters, scan.fitted, takes_whole)
        group = {k: q for k, q in enumerate(scan.queries) if q.takes_whole == takes_whole}
        found.update(zip(group, entries.match(list(group.values())), strict=True))
    return [found[k] for k in sorted(found)]


class Entries:
    """A block's entries, whole or without their loose residues."""

    def __init__(self, block: Block, letters: Integers, fitted: Calibration, whole: bool) -> None:
        self._block = block
        self._is_nucleic = block.table["flags"] & NUCLEIC > 0
        self._whole_starts = _starts(block.table["length"])
        self._is_kept = np.ones(len(letters), bool)
        if not whole:
            self._is_kept = folded_residues(letters.copy(), self._whole_starts, fitted.loose_odds)
        self._kept = np.flatnonzero(self._is_kept)
        self._starts = np.searchsorted(self._kept, self._whole_starts)
        self._letters = letters[self._is_kept]
        scales = fitted.score_scale.of(self._letters, self._starts) / fitted.score_scale.middle
        self._hubness = np.where(self._is_nucleic, 1.0, scales**_HUBNESS_POWER)
        """How much more than others each entry draws chance hits."""
        self._codes = prefilter.residue_codes(block.sequence()[self._is_kept])

    def match(self, queries: list[Query]) -> list[BlockMatches]:
        comparable = [self._comparable(query) for query in queries]
        passed = np.array([self.strengths(query) >= query.min_strength for query in queries])
        passed &= comparable
        is_wanted = passed.sum(axis=0) > 0
        targets, place = self._targets(is_wanted), is_wanted.cumsum() - 1
        found = []
        for query, kind, chosen in zip(
            queries, comparable, map(np.flatnonzero, passed), strict=True
        ):
            matches = match_targets(query.matcher, targets, place[chosen])
            is_scored = matches.scores >= 0.0
            chosen, matches = chosen[is_scored], matches.take(is_scored)
            scores = matches.scores
            scores /= query.score_scale
            # Only the range of chance is rescaled, or a near copy could outrank the query itself.
            scores -= np.minimum(scores, _MAX_CHANCE_SCORE) * (1.0 - 1.0 / self._hubness[chosen])
            extents = matches.extents
            extents[:, 0] = query.residues[extents[:, 0]]
            extents[:, 1] = self._kept[self._starts[chosen, None] + extents[:, 1]]
            extents[:, 1] -= self._whole_starts[chosen, None]
            found.append(BlockMatches(int(kind.sum()), chosen, matches))
        return found

    def strengths(self, query: Query) -> Floats:
        if query.min_strength == -math.inf:
            return np.zeros(len(self._block))
        profile, length = query.matcher.profile, len(query.residues)
        return prefilter.strengths(profile, length, self._letters, self._codes, self._starts)

    def _comparable(self, query: Query) -> Flags:
        return (self._is_nucleic == query.nucleic) & (self._block.table["length"] <= MAX_LENGTH)

    def _targets(self, is_wanted: Flags) -> Targets:
        """Only the wanted entries' records are read."""
        points = self._block.traces(np.flatnonzero(is_wanted)).points
        is_kept = self._is_kept[np.repeat(is_wanted, np.diff(self._whole_starts))]
        points = points.compress(is_kept, axis=0)  # quicker than points[is_kept]
        lengths = np.diff(self._starts)
        residues = np.repeat(is_wanted, lengths)
        starts = _starts(lengths[is_wanted])
        return Targets(points, self._letters[residues], self._codes[residues], starts)


def _starts(lengths: Integers) -> Integers:
    return np.append(0, lengths.cumsum(dtype=np.int64))
