"""What a search may be asked for."""

from numbers import Integral, Real
from typing import Any

from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.selecting import ReadOptions

MODES = ("sequential", "complex")
TRACE_ATOMS = frozenset({"CA", "C3'", "BB"})
# Aligning weak hits is much of a prefiltered search's time, but little of an exhaustive one's.
_DEFAULT_E_VALUE = 20.0
_DEFAULT_EXHAUSTIVE_E_VALUE = 100.0
_DEFAULT_COMPLEX_E_VALUE = 1.0  # a complex takes a hundred times as long to align as a chain's hit


def check_searchable(options: ReadOptions) -> None:
    """The alphabet and the E-values were fitted on traces of the backbone."""
    names = options.atom_names
    if options.atom is not None and (names is None or not names <= TRACE_ATOMS):
        raise LovoAlignError(
            f"--atom {options.atom} cannot apply: a search compares one backbone atom of each "
            "residue (CA, C3' or BB); align its hits with `batch --pairs` and that flag"
        )


class SearchLimits:
    """Which entries a search scores, and which hits it reports."""

    def __init__(
        self, exhaustive: bool, max_e_value: Any, max_hits: Any, mode: str = "sequential"
    ) -> None:
        if mode not in MODES:
            raise LovoAlignError(
                f"a search's mode is {' or '.join(MODES)}, not {mode!r}; "
                "for another, align its hits with `batch --pairs`"
            )
        if max_e_value is None:
            usual = _DEFAULT_COMPLEX_E_VALUE if mode == "complex" else _DEFAULT_E_VALUE
            max_e_value = _DEFAULT_EXHAUSTIVE_E_VALUE if exhaustive else usual
        if not (isinstance(max_e_value, Real) and float(max_e_value) > 0):
            raise LovoAlignError(f"the highest E-value must be above 0, not {max_e_value!r}")
        if not (isinstance(max_hits, Integral) and int(max_hits) > 0):
            raise LovoAlignError(f"the most hits must be 1 or more, not {max_hits!r}")
        self.exhaustive = exhaustive
        self.max_e_value = float(max_e_value)
        self.max_hits = int(max_hits)
        self.of_complexes = mode == "complex"
