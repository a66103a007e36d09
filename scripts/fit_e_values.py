"""Fit the constants of lovoalign_dfo/database/significance.py, and print them.

The pairs are of different folds, both among the tuning folds of SCOPe.

Usage: LOVOALIGN_DATA=<folder with bench/> python scripts/fit_e_values.py [--queries N]
"""

import argparse
import math
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scope_levels import UNRELATED, Scope

from lovoalign_dfo import Database
from lovoalign_dfo.database import alphabet, prefilter
from lovoalign_dfo.database.scan import Scan
from lovoalign_dfo.database.significance import PREFILTER_SHARES, Tail
from lovoalign_dfo.database.store import Store, open_store

# The law is fitted to the upper tail alone, where hits are decided.
CHANCES = (1e-2, 3e-3, 1e-3, 3e-4)


def scores_and_strengths(store: Store, query: int) -> tuple[np.ndarray, np.ndarray]:
    structure = store.structure(query)
    scans = (Scan.of([structure], store, k, -math.inf) for k in range(len(store.blocks)))
    scores = np.concatenate([scan()[0].scores for scan in scans])
    letters = np.concatenate([block.letters() for block in store.blocks])
    profile = prefilter.striped(alphabet.odds_of(structure.coords))
    lengths = store.lengths.astype(np.int64)
    return scores, prefilter.strengths(profile, len(structure), letters, lengths)


def fit_tail(lengths: list[int], scores: list[np.ndarray]) -> Tail:
    """Quantile regression: each of `CHANCES` should be the share of pairs above its score."""

    def loss(constants: np.ndarray) -> float:
        total = 0.0
        for length, found in zip(lengths, scores, strict=True):
            location, scale = Tail(*constants).at(length)
            for chance in CHANCES:
                quantile = location - scale * math.log(-math.log1p(-chance))
                total += quantile * len(found) + np.maximum(found - quantile, 0).sum() / chance
        return total

    pooled = np.concatenate(scores)
    start = [np.median(pooled), 0.1, pooled.std(), 0.1]
    return Tail(*minimize(loss, start, method="Nelder-Mead").x.round(4).tolist())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--queries", type=int, default=300)
    scope = Scope()
    tuning = np.flatnonzero(scope.is_tuning)
    queries = np.random.default_rng(0).permutation(len(tuning))[: parser.parse_args().queries]
    scores, strengths = [], []
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "tuning.db")
        Database.create(path, map(scope.structure, tuning))
        store = open_store(str(path))
        for query in queries.tolist():
            unrelated = scope.levels(tuning[query])[tuning] == UNRELATED
            for kept, found in zip(
                (scores, strengths), scores_and_strengths(store, query), strict=True
            ):
                kept.append(found[unrelated])
        lengths = store.lengths[queries].tolist()
    quantiles = np.quantile(np.concatenate(strengths), 1 - np.array(PREFILTER_SHARES))
    print(f"TAIL = Tail{tuple(fit_tail(lengths, scores))}")
    print(f"PREFILTER_STRENGTHS = {tuple(quantiles.round(3).tolist())}")


if __name__ == "__main__":
    main()
