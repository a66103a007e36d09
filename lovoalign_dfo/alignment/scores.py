"""The score functions: in the form that kernels take, and in float64 for the result."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from lovoalign_dfo.alignment.options import AlignOptions, ScoreChoice
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.engine.jit.decorators import inner
from lovoalign_dfo.engine.objective import RATIONAL, TABLE_STEPS, TABULATED, Score
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics import superposition

_STRUCTAL = Score(RATIONAL, scale=2.24, peak=20.0, gap=10.0)  # Levitt and Gerstein 1998
_TRIANGULAR_CUTOFF = 3.0  # Å; LovoAlign's default
_FUNCTION_SCALE = 4.0  # Å; half of a table's entries lie below it, unless the caller gives d0
_MAX_PAIR_SCORE = 1e20  # sums of these stay within float32
_TIE_BREAKING_FULL_D0 = 7.0  # Å


def tm_term(d0: float, cutoff: float) -> Score:
    """Return the TM-score as a `Score` for the kernels: 1 / (1 + (d / d0)²) for each pair.

    `cutoff` is the greatest distance, in Å, at which residues are paired.
    """
    return Score(RATIONAL, scale=d0, cutoff=cutoff)


def tie_breaking_score(d0: float, cutoff: float) -> Score:
    """Return the TM-score with a slight preference for few gaps and parallel chain directions."""
    gap, orientation = tie_breaking_terms(d0, 1.0)
    return Score(RATIONAL, scale=d0, cutoff=cutoff, gap=gap, orientation=orientation)


@inner
def tie_breaking_terms(d0: float, weight: float) -> tuple[float, float]:
    """Return the `gap` and the `orientation` of a `Score` that breaks the TM-score's near ties.

    The plain TM-score's optimum cuts helices and strands into pieces for gains in the third
    decimal. This preference, set by hand and scaled by `weight`, recovers more of curated
    alignments for about 0.002 of TM-score. It fades for long chains, under whose large d0
    neighbouring residues score nearly the same.
    """
    fade = weight * min(_TIE_BREAKING_FULL_D0 / d0, 1.0) ** 4
    return fade * 0.12, fade * 0.1


def build_score(options: AlignOptions, d0: float, cutoff: float) -> Score:
    """Build the `Score` for the kernels from the score function and gap cost in the options.

    `d0` and `cutoff` are those of the TM-score for this pair of structures, in Å. A fixed pairing
    has no gap cost.
    """
    choice = options.score
    given_d0 = None if options.d0 is None else float(options.d0)
    if choice == "tm":
        score = tm_term(d0, cutoff)
    elif choice == "homology":
        # Chosen on HOMSTRAD, MALIDUP and MALISAM, whose curators pair loops that lie far apart.
        scale = given_d0 or d0 + 1.0
        score = Score(RATIONAL, scale=scale, cutoff=3 * cutoff, gap=0.6, orientation=0.45)
    elif choice == "structal":
        score = _STRUCTAL._replace(scale=given_d0 or _STRUCTAL.scale)
    elif isinstance(choice, str):  # "triangular"
        scale = given_d0 or _TRIANGULAR_CUTOFF
        score = _tabulate(partial(_triangular, cutoff=scale), scale)
    else:
        score = _tabulate(partial(_call_score_function, choice), given_d0 or _FUNCTION_SCALE)
    if options.pairs is not None:
        return score._replace(gap=0.0)
    if score.kind == TABULATED and score.table.min() >= score.peak:
        raise LovoAlignError(
            "the score function is nowhere positive, so no pair is worth making; "
            "add a constant to it or fix the pairs"
        )
    return score if options.gap is None else score._replace(gap=float(options.gap))


def exact_pair_scores(choice: ScoreChoice, score: Score, distances: Floats) -> Floats:
    """Compute each residue pair's score from its distance, in float64.

    Gap costs and the term for backbone directions are left out.
    """
    if callable(choice):
        return _call_score_function(choice, distances.copy()) if len(distances) else distances
    if choice == "triangular":
        return _triangular(distances, score.scale)
    return score.peak * superposition.tm_term(distances**2, score.scale)


def perfect_pair_score(score: Score) -> float:
    """Return the highest score that one pair of residues can have.

    Gains and costs are often measured in this unit, the "perfect pair". A caller's function need
    not peak at distance zero.
    """
    return score.peak - float(score.table.min(initial=0.0))


def score_name(choice: ScoreChoice) -> str:
    """Return the name to report for a score: the built-in's name, or that of the function."""
    return choice if isinstance(choice, str) else getattr(choice, "__name__", "function")


def _triangular(distances: Floats, cutoff: float) -> Floats:
    """Return the triangular score of each distance: max(1 - d / cutoff, 0)."""
    return np.maximum(1.0 - distances / cutoff, 0.0)


def _call_score_function(function: Callable[..., object], distances: Floats) -> Floats:
    """Call a user's score function, and check that it gives a finite number for each distance."""
    with np.errstate(all="ignore"):
        answer = function(distances)
    try:
        scores = np.asarray(answer, dtype=np.float64)
    except (TypeError, ValueError):
        scores = np.empty(0)
    if scores.shape != distances.shape:
        raise LovoAlignError("the score function must return one number for each distance")
    is_usable = np.abs(scores) < _MAX_PAIR_SCORE
    if not is_usable.all():
        first = distances[np.argmin(is_usable)]
        raise LovoAlignError(f"the score function is not finite, or too large, at {first:.3g} Å")
    return scores


def _tabulate(function: Callable[[Floats], Floats], scale: float) -> Score:
    """Sample a score function f of distance into a table of f(0) − f(d) for kernels to interpolate.

    Half of the samples lie below `scale`, in Å. Raise if a value depends on the other distances.
    """
    scores = function(scale * _table_distances())
    # A function that looks at the whole array answers differently for a reversed sample of it.
    sample = slice(TABLE_STEPS // 2, None, -997)
    if not np.allclose(function(scale * _table_distances()[sample]), scores[sample]):
        raise LovoAlignError("the score function must give each distance its worth by itself")
    losses = scores[0] - np.append(scores, [scores[-1]] * 2)  # two more, to interpolate at d = ∞
    return Score(TABULATED, scale=scale, peak=float(scores[0]), table=losses.astype(np.float32))


@cache
def _table_distances() -> Floats:
    """Return the distance at each entry of a score table, in units of the score's scale."""
    steps = np.arange(TABLE_STEPS)
    return steps / (TABLE_STEPS - steps)
