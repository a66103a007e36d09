"""Fit the search's numbers on the tuning folds of SCOPe, and write searching/calibration.json.

The queries are domains and chains that have tuning folds alone. It takes a few minutes.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.fitting.search
"""

import argparse
import json
import os
import tempfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logsumexp

from lovoalign_dfo.common.files import write_text
from lovoalign_dfo.database.alphabet import N_CODES, alphabet, code_embeddings, structural_codes
from lovoalign_dfo.database.index import concatenate, read_index
from lovoalign_dfo.database.store import Store, open_store
from lovoalign_dfo.searching import calibration
from lovoalign_dfo.searching.calibration import Calibration, ChanceScale, length_factor, log_length
from lovoalign_dfo.searching.coarse import STEPS, coarse_query, coarse_scores
from lovoalign_dfo.searching.local_matches import Query
from lovoalign_dfo.searching.measures import N_MEASURES, SIMILARITY
from lovoalign_dfo.searching.prefilter import amino_acid_indices
from lovoalign_dfo.searching.queries import plain_query
from lovoalign_dfo.searching.scan import BlockEntries
from scripts.benchmarks.search_quality import database_of
from scripts.datasets.disorder import coil, helix, with_disorder
from scripts.datasets.scope_levels import FAMILY, FOLD, SUPERFAMILY, Chains, Classified, Scope

QUERY_EVERY = 4  # entries; half of the benchmark's queries, which have many mates, are added
DISORDERED_EVERY = 3  # domains
HELICES_EVERY = 5  # of those
PREFILTER_FRACTIONS = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.2, 0.4])
INDEX_FRACTIONS = np.array([0.0003, *PREFILTER_FRACTIONS])
SCALING_FRACTION = 0.1  # of other folds, which reach a query's scale of prefilter scores
LEVEL_WEIGHTS = {FAMILY: 1.0, SUPERFAMILY: 2.0, FOLD: 0.5}
FOLD_BALANCE = -0.3  # a query weighs the number of its fold's queries to this power
HOPELESS_FRACTION = 0.1  # of mates, which no score could rank well, and so must not steer the fit
TOP_SCORES = 3  # a query's scale of scores is the mean of so many of its best with other folds
TAIL_FRACTIONS = np.array([1, 2e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4])
DECAY_POINTS = 3  # the last of those, from which the tail is extrapolated
SCALE_QUANTILES = (0.02, 0.98)
RIDGE = 30.0
DECIMALS = 6


class Trial(NamedTuple):
    """One query of a benchmark set, with the blocks of that set's database."""

    classified: Classified
    index: int
    blocks: list[BlockEntries]
    store: Store

    def query(self, fitted: Calibration) -> Query:
        """Prepare the query for searching its set under a calibration."""
        return plain_query(self.classified.structure(self.index), fitted, len(self.store))

    def rows(self) -> Iterator[tuple[BlockEntries, np.ndarray]]:
        """Yield each block with the indices of all its entries."""
        return zip(self.blocks, (np.arange(len(b)) for b in self.store.blocks), strict=True)

    def matches(self, query: Query) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the entries that pass the filters, their search scores and their measures."""
        found = [
            next(block.score([query], [block.candidates(query, rows)]))
            for block, rows in self.rows()
        ]
        starts = self.store.block_starts
        return (
            np.concatenate([f.indices + start for f, start in zip(found, starts, strict=False)]),
            np.concatenate([f.scores for f in found]),
            np.concatenate([f.measures for f in found]),
        )


def fit_disorder_log_odds(scope: Scope) -> np.ndarray:
    """Estimate each code's ln P(code | generated coil or lone helix) - ln P(code | domain)."""
    rng = np.random.default_rng(0)
    counts = np.ones((2, N_CODES))
    for number, index in enumerate(np.flatnonzero(scope.is_tuning)):
        domain = scope.domains[index]
        np.add.at(counts[0], structural_codes(domain.coords), 1)
        if number % DISORDERED_EVERY == 0:
            make = coil if number % (DISORDERED_EVERY * HELICES_EVERY) else helix
            chain, is_disordered = with_disorder(domain, rng, make)
            np.add.at(counts[1], structural_codes(chain.coords)[is_disordered], 1)
    ordered, disordered = np.log(counts / counts.sum(axis=1, keepdims=True))
    return disordered - ordered


def fit_scale(chains: list[np.ndarray], values: np.ndarray) -> ChanceScale:
    """Regress the logarithms of values on chains' lengths and mean embeddings.

    It is a ridge regression, with no penalty on the constant and the length.
    """
    embeddings = code_embeddings()
    features = np.array([[1, log_length(len(c)), *embeddings[c].mean(axis=0)] for c in chains])
    inputs, outputs = features[values > 0], np.log(values[values > 0])
    penalties = np.diag([0.0, 0.0] + [RIDGE] * (inputs.shape[1] - 2))
    weights = np.linalg.solve(inputs.T @ inputs + penalties, inputs.T @ outputs)
    return ChanceScale(weights, np.quantile(np.exp(inputs @ weights), SCALE_QUANTILES))


def fit_prefilter(trials: list[Trial], fitted: Calibration) -> Calibration:
    """Fit the scale of chance prefilter scores, and the scores that unrelated pairs reach."""
    chains, scores = [], []
    for trial in trials:
        query = trial.query(fitted)
        found = np.concatenate(
            [block.prefilter_scores(query, rows) for block, rows in trial.rows()]
        )
        scores.append(found[trial.classified.unrelated(trial.index)])
        chains.append(query.chain.codes)
    tops = np.array([np.quantile(each, 1 - SCALING_FRACTION) for each in scores])
    scale = fit_scale(chains, tops)
    scaled = np.concatenate(
        [s / scale.predict(c, np.array([0, len(c)])) for s, c in zip(scores, chains, strict=True)]
    )
    return fitted._replace(
        prefilter_scale=scale,
        prefilter_fractions=PREFILTER_FRACTIONS,
        prefilter_scores=np.quantile(scaled, 1 - PREFILTER_FRACTIONS),
    )


def fit_index(trials: list[Trial], fitted: Calibration) -> Calibration:
    """Fit the coarse scores that unrelated pairs reach, for each step of the coarse alignment."""
    scores: dict[int, list[np.ndarray]] = {step: [] for step in STEPS}
    for trial in trials:
        query = trial.query(fitted)
        codes, letters, starts = concatenate(map(read_index, trial.store.blocks))
        coarse = coarse_query(query.profile, len(query.residues))
        unrelated = np.flatnonzero(trial.classified.unrelated(trial.index))
        found = coarse_scores(coarse, codes, amino_acid_indices(letters), starts, unrelated)
        scale = fitted.prefilter_scale.predict(query.chain.codes, np.array([0, coarse.length]))
        scores[coarse.step].append(found / scale)
    reached = [np.quantile(np.concatenate(each), 1 - INDEX_FRACTIONS) for each in scores.values()]
    return fitted._replace(index_fractions=INDEX_FRACTIONS, index_scores=np.array(reached))


def fit_weights(trials: list[Trial], fitted: Calibration) -> Calibration:
    """Fit the measures' weights, so that relatives rank before all unrelated entries.

    This maximises each relative's probability of coming first under a softmax.
    """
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
            likelihood = HOPELESS_FRACTION + (1 - HOPELESS_FRACTION) * first
            slopes = weights * (1 - HOPELESS_FRACTION) * first * (1 - first) / likelihood
            loss -= weights @ np.log(likelihood)
            gradient -= slopes @ (mates - np.exp(unrelated @ x - rivals) @ unrelated)
        return loss, gradient

    x = minimize(loss_and_gradient, np.eye(N_MEASURES)[SIMILARITY], jac=True).x
    return fitted._replace(measure_weights=x / x[SIMILARITY])


def fit_score_scale(trials: list[Trial], fitted: Calibration) -> Calibration:
    """Fit the model of how high a query's best unrelated entries score."""
    chains, tops = [], []
    for trial in trials:
        query = trial.query(fitted)
        entries, _, measures = trial.matches(query)
        scores = np.exp(measures @ fitted.measure_weights)
        unrelated = scores[trial.classified.unrelated(trial.index)[entries]]
        tops.append(np.sort(unrelated)[-TOP_SCORES:].mean() if len(unrelated) >= TOP_SCORES else 0)
        chains.append(query.chain.codes)
    return fitted._replace(score_scale=fit_scale(chains, np.array(tops)))


def fit_e_values(trials: list[Trial], fitted: Calibration) -> Calibration:
    """Fit the tail of the distribution of search scores between unrelated chains."""
    scores, lengths = [], []
    for trial in trials:
        query = trial.query(fitted)
        entries, found, _ = trial.matches(query)
        lengths.append(len(query.residues))
        every = np.bincount(entries, found, len(trial.store))
        scores.append(every[trial.classified.unrelated(trial.index)])
    reached = np.quantile(np.concatenate(scores), 1 - TAIL_FRACTIONS)
    decay, _ = np.polyfit(-np.log(TAIL_FRACTIONS[-DECAY_POINTS:]), reached[-DECAY_POINTS:], 1)
    fractions = TAIL_FRACTIONS / np.mean(list(map(length_factor, lengths)))
    fractions[0] = 1 / length_factor(0)  # Every entry reaches a score of 0.
    return fitted._replace(tail_fractions=fractions, tail_scores=reached, tail_decay=decay)


def trials_of(classified: Classified, fitted: Calibration, folder: Path) -> list[Trial]:
    """Choose a set's queries among its tuning folds, and prepare its database for them."""
    store = open_store(os.fspath(database_of(classified, folder)))
    blocks = [
        BlockEntries(block, block.structural_codes(), fitted, keeps_disorder=False)
        for block in store.blocks
    ]
    queries = np.union1d(np.arange(0, len(store), QUERY_EVERY), classified.queries()[::2])
    queries = queries[classified.is_tuning[queries]]
    return [Trial(classified, query, blocks, store) for query in queries]


def rounded(value: object) -> object:
    """Convert a fitted value to rounded numbers that JSON can hold."""
    if isinstance(value, ChanceScale):
        return {name: rounded(part) for name, part in value._asdict().items()}
    return np.round(value, DECIMALS).tolist()


def main() -> None:
    """Fit each part in turn, starting from the present calibration, and write the file.

    The filters depend on the scales, so no step can start from nothing.
    """
    steps = fit_prefilter, fit_index, fit_weights, fit_score_scale, fit_e_values
    names = {step.__name__.removeprefix("fit_"): step for step in steps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=names, help="fit this part alone, and keep the others")
    only = parser.parse_args().only
    scope, chains, fitted = Scope(), Chains(), calibration.calibration()
    if not only:
        odds = fit_disorder_log_odds(scope)
        fitted = fitted._replace(alphabet_checksum=alphabet().checksum, disorder_log_odds=odds)
    with tempfile.TemporaryDirectory() as scratch:
        for step in [names[only]] if only else steps:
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
