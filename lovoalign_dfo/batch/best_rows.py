"""Keeping each query's best results, as a batch's pairs finish in order.

A query's pairs are consecutive, so only the results of one query wait at any time, and no more of
them than will be kept.
"""

from collections.abc import Iterable
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.batch.pair_sets import PairSet


class Ranked(NamedTuple):
    """What is kept of one pair, with the pair's number in its `PairSet` and its TM-score."""

    number: int
    score: float
    kept: Any


class BestRows:
    """The best `count` results of the query whose pairs are under way."""

    def __init__(self, pairs: PairSet, count: int) -> None:
        self._pairs = pairs
        self._count = count
        self.waiting: list[Ranked] = []
        """Best first. Of equal scores, the earlier pair comes first."""

    def add(self, results: Iterable[Ranked], done: int) -> list[Ranked]:
        """Take the results of the next pairs, and return the best of each query that is finished.

        `done` is the number of pairs that have been aligned so far, whether they gave a result or
        not. The queries come in order, each with its best result first.
        """
        ranked = [*self.waiting, *results]
        queries, _ = self._pairs.indices_of(np.array([each.number for each in ranked], np.int64))
        unfinished = self._pairs.indices(done, done + 1)[0].tolist()
        finished, self.waiting = [], []
        for query, group in groupby(zip(queries.tolist(), ranked, strict=True), lambda row: row[0]):
            best = sorted((each for _, each in group), key=lambda each: (-each.score, each.number))
            if query in unfinished:
                self.waiting = best[: self._count]
            else:
                finished += best[: self._count]
        return finished
