"""The choices that shape a comparison, checked once."""

from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

from lovoalign_dfo.comparison.named_rmsds import RmsdsChoice, parse_rmsds
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.mapping_syntax import MappingChoice, read_mapping
from lovoalign_dfo.structure.selecting import ReadOptions

PAIRING_RULES = ("sequence", "number", "index")

InterfacesChoice = str | Iterable[str | Sequence[str | Sequence[str]]] | None
NamesChoice = str | Iterable[str] | None
Sides = tuple[tuple[str, ...], tuple[str, ...]]
"""The reference's chains on each side of an interface."""


class CompareOptions:
    """The keyword arguments of `compare`, checked and parsed."""

    def __init__(
        self,
        fit: str | None,
        measure: str | None,
        chain_mapping: MappingChoice,
        interfaces: InterfacesChoice,
        ligands: NamesChoice,
        pairs: str,
        atom: NamesChoice,
        rmsds: RmsdsChoice = None,
    ) -> None:
        for name, value in ("fit", fit), ("measure", measure):
            if not isinstance(value, str | None):
                raise LovoAlignError(f"{name} must be a selection such as 'A:10-50', not {value!r}")
        if not (isinstance(pairs, str) and pairs in PAIRING_RULES):
            rules = ", ".join(PAIRING_RULES)
            raise LovoAlignError(f"unknown pairing {pairs!r}; choose from {rules}")
        self.fit, self.measure, self.pairs = fit, measure, pairs
        self.chain_mapping = read_mapping(chain_mapping, "model:reference")
        """Pairs of a chain of the model and the reference's chain for it."""
        self.interfaces = tuple(dict.fromkeys(map(_read_sides, _as_list(interfaces))))
        self.ligands = tuple(name.upper() for name in _read_names(ligands))
        self.atom = ",".join(_read_names(atom)) or None
        self.rmsds = parse_rmsds(rmsds)

    def changed(self, **arguments: Any) -> "CompareOptions":
        """Return a copy in which some of the constructor's arguments have other values."""
        unused = dict.fromkeys(("fit", "measure", "chain_mapping", "interfaces", "ligands", "atom"))
        parsed = CompareOptions(**{**unused, "pairs": self.pairs, **arguments})
        options = copy(self)
        vars(options).update({name: getattr(parsed, name) for name in arguments})
        return options

    def to_dict(self) -> dict[str, Any]:
        """Return the options in types that JSON takes, without the atoms of any other file."""
        rmsds = [(name, measured[:3], fitted[:3]) for name, measured, fitted in self.rmsds]
        return vars(self) | {"rmsds": rmsds}

    def for_reading(self, reading: ReadOptions) -> ReadOptions:
        """Adapt reading options to take every chain and, to pair by index, the typed order."""
        return replace(reading, as_complex=True, in_typed_order=self.pairs == "index")


def _as_list(choice: Any) -> list[Any]:
    """Return an option's value as a list: [] for None, and [value] for a text or single value."""
    if isinstance(choice, Iterable) and not isinstance(choice, str):
        return list(choice)
    return [] if choice is None else [choice]


def _read_names(choice: Any) -> list[str]:
    """Split an option into names. It may be None, text with commas or spaces, or a list."""
    return [name for item in _as_list(choice) for name in str(item).replace(",", " ").split()]


def _read_sides(choice: Any) -> Sides:
    """Parse an interface, given as "H,L:A" or as two lists, into the chain ids of each side."""
    try:
        first, second = (
            tuple(dict.fromkeys(map(str.strip, side.split(",") if isinstance(side, str) else side)))
            for side in (choice.split(":") if isinstance(choice, str) else choice)
        )
    except (TypeError, ValueError):
        first = second = ()
    if not (first and second and all(first + second)):
        raise LovoAlignError(
            f"invalid interface {choice!r}: write the reference's chains on each side, "
            "as A:B or H,L:A"
        )
    if shared := set(first) & set(second):
        raise LovoAlignError(f"interface {choice!r} has chain {min(shared)} on both sides")
    return first, second
