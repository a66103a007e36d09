"""The fitted numbers belong to the alphabet that ships with them, and hold on other folds."""

import numpy as np
import pytest

from lovoalign_dfo.database.alphabet import alphabet
from lovoalign_dfo.searching.calibration import calibration
from scripts.benchmarks.search_quality import database_of, hits_by_query
from scripts.datasets.scope_levels import Chains, Scope


def test_the_fit_is_for_the_shipped_alphabet():
    checksum = calibration().alphabet_checksum
    assert checksum == alphabet().checksum, "run `python -m scripts.fitting.search`"


@pytest.mark.parametrize(("kind", "every", "least"), [(Scope, 12, 0.66), (Chains, 8, 0.68)])
def test_sensitivity_and_e_values_on_folds_that_nothing_was_fitted_on(
    kind, every, least, data, tmp_path
):
    classified = kind()
    database = database_of(classified, tmp_path)
    index_of = {name: index for index, name in enumerate(database.ids)}
    queries = [k for k in classified.queries() if not classified.is_tuning[k]][::every]
    found = hits_by_query([classified.domains[k] for k in queries], database)
    shares, false_hits = [], []
    for query, hits in zip(queries, found, strict=True):
        shares += classified.sensitivity(query, [index_of[hit.target] for hit in hits])
        significant = [index_of[hit.target] for hit in hits if hit.e_value <= 1]
        false_hits.append(classified.unrelated(query)[significant].sum())
    assert np.mean(shares) >= least
    assert 0.2 <= np.mean(false_hits) <= 3
