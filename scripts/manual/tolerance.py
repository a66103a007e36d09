"""Whether shown and real output agree as well as the results of two kinds of CPU do."""

import math
import re
from itertools import zip_longest

# Set by hand, so that a long alignment may gain or lose a few distant pairs.
_SCORE_TOLERANCE = 0.01  # absolute, for numbers up to 1
_MEASURE_TOLERANCE = 0.05  # relative, for larger ones such as distances
_COUNT_TOLERANCE = 0.02  # relative, so whole numbers under 50 must be equal
_EXPONENT_TOLERANCE = 0.05  # relative, for the logarithm of an E-value

_NUMBER = re.compile(r"(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)")
_DURATION = re.compile(r"(?<=, in )[\d,.]+(?= s\b)")
_SOLVER_COUNTS = re.compile(r"\(\d+ runs?, .* evaluations\)")  # Any rounding changes the path.


def without_durations(text: str) -> str:
    return _DURATION.sub("", text)


def differing_lines(shown: str, real: str) -> list[tuple[str, str]]:
    """Return the pairs of lines whose words differ, or whose numbers differ too much."""
    lines = (_SOLVER_COUNTS.sub("", without_durations(text)).splitlines() for text in (shown, real))
    return [pair for pair in zip_longest(*lines, fillvalue="") if not _lines_agree(*pair)]


def _lines_agree(shown: str, real: str) -> bool:
    first, second = (_NUMBER.split(" ".join(line.split())) for line in (shown, real))
    return first[::2] == second[::2] and all(map(_numbers_agree, first[1::2], second[1::2]))


def _numbers_agree(shown: str, real: str) -> bool:
    first, second = float(shown), float(real)
    if "e" in shown + real and min(first, second) > 0:
        return math.isclose(math.log(first), math.log(second), rel_tol=_EXPONENT_TOLERANCE)
    if "." not in shown + real:
        return math.isclose(first, second, rel_tol=_COUNT_TOLERANCE)
    if max(abs(first), abs(second)) <= 1:
        return round(abs(first - second), 9) <= _SCORE_TOLERANCE
    return math.isclose(first, second, rel_tol=_MEASURE_TOLERANCE)
