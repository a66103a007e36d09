"""A query made ready for the kernels, once for all the blocks that it will meet."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.database.alphabet import encoder
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0
from lovoalign_dfo.searching import prefilter
from lovoalign_dfo.searching.calibration import MAX_UNFILTERED_ENTRIES, Calibration
from lovoalign_dfo.searching.loose import folded_residues
from lovoalign_dfo.searching.measures import Chain
from lovoalign_dfo.searching.parts import Matcher
from lovoalign_dfo.structure.structure import Structure, ascii_codes, mostly_nucleic

# The alphabet knows proteins alone. Every pair of nucleotides gets the log odds that is usual for
# a pair of residues of unrelated proteins, which keeps the scores on one scale.
_NUCLEOTIDE_LOG_ODDS = 1.0
_MAX_PIECE_LENGTH = 60  # residues; a query this short may be cut from anywhere, loose or not
_MIN_PIECE_LOG_ODDS = -2.5  # nats; a piece lacks the neighbours that made its chain's letters
_CHANCE_P_VALUE = 0.01  # a further part adds to a hit what it scores above this level
_MIN_PROMISE = 2.2  # for a query of middle scale; chosen on SCOPe40
_D0_WIDENING = 1.0  # Å
_MAX_SCALED_SIZE = 600  # residues; a larger part gets no larger d0


class Query(NamedTuple):
    matcher: Matcher
    residues: Integers
    """The structure's residues that the matcher has: the folded ones."""
    takes_whole: bool
    """Whether loose residues count, in the query and in the entries."""
    nucleic: bool
    min_strength: float
    score_scale: float


def prepare_query(structure: Structure, fitted: Calibration, entries: int | None) -> Query:
    """For a database of so many entries; None turns the filters off."""
    nucleic, length = bool(mostly_nucleic(structure)), len(structure)
    takes_whole = nucleic or length <= _MAX_PIECE_LENGTH
    residues, min_strength, score_scale = np.arange(length), -math.inf, fitted.score_scale.middle
    if nucleic:
        odds = np.full((encoder.LETTERS, length), _NUCLEOTIDE_LOG_ODDS, np.float32)
    else:
        letters, odds = encoder.letters_and_log_odds(structure.coords)
        if takes_whole:
            odds = np.maximum(odds, _MIN_PIECE_LOG_ODDS)
        else:
            residues = residues[folded_residues(letters, np.array([0, length]), fitted.loose_odds)]
        folded = letters[residues], np.array([0, len(residues)])
        score_scale = fitted.score_scale.of(*folded).item()
        if entries is not None and entries > MAX_UNFILTERED_ENTRIES:
            min_strength = fitted.min_strength(entries) * fitted.strength_scale.of(*folded).item()
    codes = prefilter.residue_codes(ascii_codes(structure))[residues]
    matcher = Matcher(
        chain=Chain(centred(structure.coords, np.empty(3))[residues], codes),
        profile=prefilter.profile_of(odds[:, residues], codes),
        blosum=prefilter.blosum(),
        distance_scales=_distance_scales(nucleic),
        weights=fitted.measure_weights,
        chance_score=fitted.score_at(_CHANCE_P_VALUE, len(residues)) * score_scale,
        score_per_nat=fitted.tail_decay * score_scale,
        min_promise=_MIN_PROMISE * math.sqrt(score_scale / fitted.score_scale.middle),
        scores_all=min_strength == -math.inf,
        has_letters=not nucleic,
    )
    return Query(matcher, residues, takes_whole, nucleic, min_strength, score_scale)


@cache
def _distance_scales(nucleic: bool) -> Floats:
    sizes = range(_MAX_SCALED_SIZE + 1)
    return np.array([(tm_d0(size, nucleic) + _D0_WIDENING, pairing_cutoff(size)) for size in sizes])
