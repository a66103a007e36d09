"""Fit the search's numbers on the tuning folds of SCOPe, and write searching/calibration.json.

The queries are domains and chains that have tuning folds alone. It takes a few minutes.

Usage: LOVOALIGN_DATA=<folder with bench/> python scripts/fit_search.py
"""

import json
import os
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from disorder import coil, helix, loosened
from scipy.optimize import minimize
from scipy.special import expit, logsumexp
from scope_levels import FAMILY, FOLD, SUPERFAMILY, Chains, Classified, Scope
from search_quality import database_of

from lovoalign_dfo.common.files import write_text
from lovoalign_dfo.database.alphabet import encoder
from lovoalign_dfo.database.store import Store, open_store
from lovoalign_dfo.searching import calibration
from lovoalign_dfo.searching.calibration import Calibration, Scale, chances, log_length
from lovoalign_dfo.searching.measures import LIKENESS, N_MEASURES
from lovoalign_dfo.searching.query import Query, prepare_query
from lovoalign_dfo.searching.scan import Entries

QUERY_EVERY = 4  # entries; half of the benchmark's queries, which have many mates, are added
LOOSENED_EVERY = 3  # domains
HELICES_EVERY = 5  # of those
PREFILTER_SHARES = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4])
SCALING_SHARE = 0.1  # a query's scale of strength is what this share of other folds reaches
LEVEL_WEIGHTS = {FAMILY: 1.0, SUPERFAMILY: 2.0, FOLD: 0.5}
FOLD_BALANCE = -0.3  # a query weighs the number of its fold's queries to this power
HOPELESS_SHARE = 0.1  # of mates, which no score could rank well, and so must not steer the fit
TOP_SCORES = 3  # a query's scale of scores is the mean of so many of its best with other folds
TAIL_SHARES = np.array([1, 2e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4])
DECAY_POINTS = 3  # the last of those, from which the tail is extrapolated
SCALE_QUANTILES = (0.02, 0.98)
RIDGE = 30.0
DECIMALS = 6


class Trial(NamedTuple):
    """A query of a set, with that set's blocks."""

    classified: Classified
    index: int
    blocks: list[Entries]
    store: Store

    def query(self, fitted: Calibration) -> Query:
        return prepare_query(self.classified.structure(self.index), fitted, len(self.store))

    def folded_letters(self, query: Query) -> np.ndarray:
        return letters_of(self.classified.domains[self.index].coords)[query.residues]

    def matches(self, query: Query) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The entries that pass the filters, their scores and their measures."""
        found = [block.match([query])[0] for block in self.blocks]
        starts = self.store.block_starts
        return (
            np.concatenate([f.indices + start for f, start in zip(found, starts, strict=False)]),
            np.concatenate([f.matches.scores for f in found]),
            np.concatenate([f.matches.measures for f in found]),
        )


def letters_of(coords: np.ndarray) -> np.ndarray:
    return np.array(list(encoder.letters_of(coords)))


def fit_loose_odds(scope: Scope) -> np.ndarray:
    """ln P(letter | generated coil or lone helix) - ln P(letter | domain)."""
    rng = np.random.default_rng(0)
    counts = np.ones((2, encoder.LETTERS))
    for number, index in enumerate(np.flatnonzero(scope.is_tuning)):
        domain = scope.domains[index]
        np.add.at(counts[0], letters_of(domain.coords), 1)
        if number % LOOSENED_EVERY == 0:
            make = coil if number % (LOOSENED_EVERY * HELICES_EVERY) else helix
            chain, is_loose = loosened(domain, rng, make)
            np.add.at(counts[1], letters_of(chain.coords)[is_loose], 1)
    folded, loose = np.log(counts / counts.sum(axis=1, keepdims=True))
    return loose - folded


def fit_scale(chains: list[np.ndarray], values: np.ndarray) -> Scale:
    """Ridge regression of the logarithms, with no penalty on the constant and the length."""
    vectors = encoder.letter_vectors()
    features = np.array([[1, log_length(len(c)), *vectors[c].mean(axis=0)] for c in chains])
    inputs, outputs = features[values > 0], np.log(values[values > 0])
    penalties = np.diag([0.0, 0.0] + [RIDGE] * (inputs.shape[1] - 2))
    weights = np.linalg.solve(inputs.T @ inputs + penalties, inputs.T @ outputs)
    return Scale(weights, np.quantile(np.exp(inputs @ weights), SCALE_QUANTILES))


def fit_prefilter(trials: list[Trial], fitted: Calibration) -> Calibration:
    chains, strengths = [], []
    for trial in trials:
        query = trial.query(fitted)
        found = np.concatenate([block.strengths(query) for block in trial.blocks])
        strengths.append(found[trial.classified.unrelated(trial.index)])
        chains.append(trial.folded_letters(query))
    tops = np.array([np.quantile(each, 1 - SCALING_SHARE) for each in strengths])
    scale = fit_scale(chains, tops)
    scaled = np.concatenate(
        [s / scale.of(c, np.array([0, len(c)])) for s, c in zip(strengths, chains, strict=True)]
    )
    return fitted._replace(
        strength_scale=scale,
        prefilter_shares=PREFILTER_SHARES,
        prefilter_strengths=np.quantile(scaled, 1 - PREFILTER_SHARES),
    )


def fit_weights(trials: list[Trial], fitted: Calibration) -> Calibration:
    """Maximise each mate's chance, under a softmax, of coming before all the unrelated entries."""
    folds = Counter(m.fold for t in trials for m in t.classified.mates(t.index))
    rankings = []
    for trial in trials:
        entries, _, measures = trial.matches(trial.query(fitted))
        weights = np.zeros(len(entries))
        for level, fold, is_mate in trial.classified.mates(trial.index):
            weight = LEVEL_WEIGHTS[level] * folds[fold] ** FOLD_BALANCE / is_mate.sum()
            weights += weight * is_mate[entries]
        unrelated = measures[trial.classified.unrelated(trial.index)[entries]]
        if len(unrelated) and weights.any():
            rankings.append((measures[weights > 0], weights[weights > 0], unrelated))

    def loss_and_gradient(x: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = 0.0, np.zeros(N_MEASURES)
        for mates, weights, unrelated in rankings:
            rivals = logsumexp(unrelated @ x)
            first = expit(mates @ x - rivals)
            likelihood = HOPELESS_SHARE + (1 - HOPELESS_SHARE) * first
            slopes = weights * (1 - HOPELESS_SHARE) * first * (1 - first) / likelihood
            loss -= weights @ np.log(likelihood)
            gradient -= slopes @ (mates - np.exp(unrelated @ x - rivals) @ unrelated)
        return loss, gradient

    x = minimize(loss_and_gradient, np.eye(N_MEASURES)[LIKENESS], jac=True).x
    return fitted._replace(measure_weights=x / x[LIKENESS])


def fit_score_scale(trials: list[Trial], fitted: Calibration) -> Calibration:
    chains, tops = [], []
    for trial in trials:
        query = trial.query(fitted)
        entries, _, measures = trial.matches(query)
        scores = np.exp(measures @ fitted.measure_weights)
        unrelated = scores[trial.classified.unrelated(trial.index)[entries]]
        tops.append(np.sort(unrelated)[-TOP_SCORES:].mean() if len(unrelated) >= TOP_SCORES else 0)
        chains.append(trial.folded_letters(query))
    return fitted._replace(score_scale=fit_scale(chains, np.array(tops)))


def fit_e_values(trials: list[Trial], fitted: Calibration) -> Calibration:
    scores, lengths = [], []
    for trial in trials:
        query = trial.query(fitted)
        entries, found, _ = trial.matches(query)
        lengths.append(len(query.residues))
        every = np.bincount(entries, found, len(trial.store))
        scores.append(every[trial.classified.unrelated(trial.index)])
    reached = np.quantile(np.concatenate(scores), 1 - TAIL_SHARES)
    decay, _ = np.polyfit(-np.log(TAIL_SHARES[-DECAY_POINTS:]), reached[-DECAY_POINTS:], 1)
    shares = TAIL_SHARES / np.mean(list(map(chances, lengths)))
    shares[0] = 1 / chances(0)  # Every entry reaches a score of 0.
    return fitted._replace(tail_shares=shares, tail_scores=reached, tail_decay=decay)


def trials_of(classified: Classified, fitted: Calibration, folder: Path) -> list[Trial]:
    store = open_store(os.fspath(database_of(classified, folder)))
    blocks = [Entries(block, block.letters(), fitted, whole=False) for block in store.blocks]
    queries = np.union1d(np.arange(0, len(store), QUERY_EVERY), classified.queries()[::2])
    queries = queries[classified.is_tuning[queries]]
    return [Trial(classified, query, blocks, store) for query in queries]


def rounded(value: object) -> object:
    if isinstance(value, Scale):
        return {name: rounded(part) for name, part in value._asdict().items()}
    return np.round(value, DECIMALS).tolist()


def main() -> None:
    """The filters rest on the scales, so each step starts from the present calibration."""
    scope, chains = Scope(), Chains()
    fitted = calibration.calibration()._replace(
        alphabet_checksum=encoder.alphabet().checksum, loose_odds=fit_loose_odds(scope)
    )
    with tempfile.TemporaryDirectory() as scratch:
        for step in fit_prefilter, fit_weights, fit_score_scale, fit_e_values:
            trials = [t for each in (scope, chains) for t in trials_of(each, fitted, Path(scratch))]
            print(f"{step.__name__} on {len(trials):,} queries", flush=True)
            fitted = step(trials, fitted)
    lines = (
        f'  "{name}": {json.dumps(rounded(value))}' for name, value in fitted._asdict().items()
    )
    write_text(calibration.FILE, "{\n" + ",\n".join(lines) + "\n}\n")
    print(f"wrote {calibration.FILE}")


if __name__ == "__main__":
    main()
