"""A user's mapping of one structure's chains on another's, as in `A:B,B:A` or `A+B:A`."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, product
from typing import Any

from lovoalign_dfo.errors import LovoAlignError

CHAIN_JOINER = "+"
_ANY_CHAIN = "*"

MappingChoice = Mapping[str, str | Sequence[str]] | str | None
ChainIdPairs = tuple[tuple[str, str], ...]


def read_mapping(choice: Any, roles: str) -> ChainIdPairs:
    """Parse a chain mapping, given as a dictionary or as "A:B,B:A", into pairs of chain ids.

    A dictionary's value may be a list of chains. In text with one colon, so may either side be.
    `roles` names the two sides in an error, as in "model:reference".
    """
    if choice is None:
        return ()
    pairs: list[Any] = [()]
    if isinstance(choice, str) and choice.count(":") == 1:
        pairs = list(product(*(map(str.strip, side.split(",")) for side in choice.split(":"))))
    elif isinstance(choice, str):
        pairs = [tuple(map(str.strip, item.split(":"))) for item in choice.split(",")]
    elif isinstance(choice, Mapping):
        pairs = [(key, name) for key, names in choice.items() for name in _listed(names) or [None]]
    if not all(len(pair) == 2 and all(isinstance(name, str) for name in pair) for pair in pairs):
        raise LovoAlignError(
            f"invalid chain mapping {choice!r}: write {roles} for each chain, as A:B,B:A, "
            "or for several chains on one, as A+B:A"
        )
    return tuple((first, second) for first, second in pairs)


def _listed(names: Any) -> list[Any]:
    """Return the items of a collection as a list, and any other value, or text, as [value]."""
    return list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]


def expand_mapping(mapping: ChainIdPairs, second_chains: Sequence[str]) -> list[tuple[str, str]]:
    """Expand `A+B:A`, and DockQ's `BAC:ABC` or `B**:A**`, into pairs of single chain ids.

    `second_chains` are the ids of the structure that is named after each colon.
    """
    if len(mapping) == 1 and CHAIN_JOINER not in "".join(mapping[0]):
        firsts, seconds = mapping[0]
        if seconds not in second_chains and 1 < len(seconds) == len(firsts):
            return [pair for pair in zip(firsts, seconds, strict=True) if _ANY_CHAIN not in pair]
    return [pair for a, b in mapping for pair in product(_joined_chains(a), _joined_chains(b))]


def _joined_chains(text: str) -> list[str]:
    """Split text such as `A+B` into chain ids. A lone plus sign is an id itself."""
    names = text.split(CHAIN_JOINER)
    return names if all(names) else [text]


def connected_groups(pairs: list[tuple[int, int]]) -> Iterator[tuple[list[int], list[int]]]:
    """Yield the chains on each side of each group that some pairs of chains connect."""
    groups: list[list[tuple[int, int]]] = []
    for pair in pairs:
        linked = [g for g in groups if any(a == pair[0] or b == pair[1] for a, b in g)]
        groups = [g for g in groups if g not in linked] + [[*chain(*linked), pair]]
    for group in groups:
        ours, theirs = (list(dict.fromkeys(side)) for side in zip(*group, strict=True))
        yield ours, theirs
