"""The fitted numbers belong to the alphabet that ships with them."""

from database.samples import walk

from lovoalign_dfo.database.alphabet import encoder
from lovoalign_dfo.searching import e_values


def test_the_fit_is_for_the_shipped_alphabet():
    fit = e_values.load_fit()
    assert fit.alphabet_checksum == encoder.alphabet().checksum, "run scripts/fit_e_values.py"
    assert len(fit.feature_weights) == 2 + len(encoder.mean_vector(walk(0)))
