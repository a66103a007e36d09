"""Writing and parsing the names of chains and residues, by the authors' ids and numbers.

A selection follows a path: `file:A`, `file:A,B` or `file:A:10-50,72,B:5-30`.
"""

import os
import re
from collections.abc import Iterable
from functools import partial
from numbers import Integral
from typing import Any, NamedTuple

from lovoalign_dfo.common.text import BLANK_CHAIN, chain_label, one_line, run_ends
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.structure.chemistry import C3_PRIME, C_ALPHA
from lovoalign_dfo.structure.structure import Structure

EVERY_CHAIN = "all"
_RANGE = re.compile(r"(-?\d{1,9})([A-Za-z]?)(?:(-)(?:(-?\d{1,9})([A-Za-z]?))?)?", re.ASCII)
_ACCESSION = re.compile(r"(?:pdb|af):[^:/\\]*", re.ASCII | re.IGNORECASE)
_LAST_INSERTION = "~"  # sorts after every insertion code
_OPEN_END = 10**10  # above every residue number


def chain_name(chain_id: str) -> str:
    """Return a chain id as printable text, with `_` for a blank id."""
    return one_line(chain_label(chain_id))


def chain_index(structure: Structure, name: str) -> int:
    """Return the place in `structure.chains` of the chain that a user names, or raise an error."""
    chains = structure.chains
    if name not in chains and not (name == BLANK_CHAIN and "" in chains):
        raise LovoAlignError(
            f"{structure.name}: no chain {chain_name(name)}; "
            f"its chains are {', '.join(map(chain_name, chains))}"
        )
    return chains.index(name if name in chains else "")


def atom_name(structure: Structure, index: int) -> str:
    """Return the name, such as CA, of the atom at an index of a structure."""
    if names := structure.atom_names or structure._beads:
        return names[index]
    return C3_PRIME if structure.is_nucleic[index] else C_ALPHA


def residue_name(structure: Structure, index: int) -> str:
    """Format the chain and residue id at an index of a structure as one string, such as `A:52A`."""
    return f"{chain_name(structure.chain_ids[index])}:{one_line(structure.residue_ids[index])}"


def runs(structure: Structure, indices: Iterable[int]) -> list[tuple[int, int]]:
    """Group a structure's indices into consecutive runs within a chain, as (first, last) pairs."""
    return run_ends(indices, partial(follows, structure))


def follows(structure: Structure, previous: int, index: int) -> bool:
    """Tell whether `index` is `previous + 1` and both lie in the same chain of a structure."""
    return index == previous + 1 and structure.chain_ids[index] == structure.chain_ids[previous]


def range_names(structure: Structure, indices: Iterable[int]) -> list[str]:
    """Format a structure's indices as residue ranges such as `A:10-120`, in the order given."""
    return [
        residue_name(structure, first)
        + (f"-{one_line(structure.residue_ids[last])}" if last > first else "")
        for first, last in runs(structure, indices)
    ]


class ResidueRange(NamedTuple):
    """A range of residues. Each end is inclusive, and is a number with an insertion code."""

    first: tuple[int, str]
    last: tuple[int, str]
    text: str


class ChainSelection(NamedTuple):
    """One chain of a selection, with the ranges of residues to take from it."""

    chain: str | None
    """None is the default chain."""
    ranges: tuple[ResidueRange, ...] = ()
    """No ranges means the whole chain."""

    def by_range(self) -> list["ChainSelection"]:
        """Split the selection of a chain into one for each of its ranges, in their order."""
        return [ChainSelection(self.chain, (span,)) for span in self.ranges] or [self]


def split_selection(text: str) -> tuple[str, str | None]:
    """Split `path:selection` into (path or accession, selection), with None for no selection.

    The longest path that exists wins, since a file name may contain a colon. If none exists, the
    whole text is taken for the path.
    """
    if os.path.lexists(text) or is_accession(text):
        return text, None
    drive = os.path.splitdrive(text)[0]
    colons = [found.start() for found in re.finditer(":", text) if found.start() >= len(drive)]
    for colon in reversed(colons):
        path = text[:colon]
        if path == "-" or os.path.lexists(path) or is_accession(path):
            return path, text[colon + 1 :]
    return text, None


def is_accession(path: str) -> bool:
    """Tell whether a path is an accession such as pdb:1abc or af:P69905, and not a file's name.

    Where a file or a database is named pdb, pdb:1abc selects from that.
    """
    if not _ACCESSION.fullmatch(path):
        return False
    return not (os.path.lexists(path) or os.path.isfile(path.partition(":")[0]))


def parse_selection(text: str) -> list[ChainSelection]:
    """Parse a selection such as `A:10-50,72,B` into its chains and their residue ranges.

    After a chain's first range, an item that looks like a range is one more of that chain.
    """
    parts: list[ChainSelection] = []
    for item in map(str.strip, text.split(",")):
        chain, colon, ranges = (part.strip() for part in item.partition(":"))
        if not colon and parts and parts[-1].ranges and _RANGE.fullmatch(item):
            parts[-1] = ChainSelection(parts[-1].chain, (*parts[-1].ranges, _parse_range(item)))
        elif chain or ranges:
            parts.append(ChainSelection(chain or None, (_parse_range(ranges),) if ranges else ()))
        else:
            raise FormatError(f"invalid selection {text!r}: write A, A,B or A:10-120")
    return parts


def combine_selections(
    selection: str | None, chain: Any, residues: Any = None
) -> list[ChainSelection]:
    """Build one selection from a path's `:` suffix and the `chain` and `residues` options.

    Raise FormatError if the chains, or the residues, are given in two places.
    """
    if selection is not None and chain is not None:
        raise FormatError(f"the chain is chosen twice, by ':{selection}' and by the chain option")
    parts = _parse_chains(chain if selection is None else selection, selection is None)
    if residues is None:
        return parts
    if any(part.ranges for part in parts):
        raise FormatError(
            "the residues are chosen twice, with the chain and by the residues option"
        )
    ranges = _parse_residues(residues)
    return [ChainSelection(part.chain, ranges) for part in parts]


def _parse_chains(chain: Any, may_be_blank: bool) -> list[ChainSelection]:
    """Parse a `chain` option, which is None, a selection or a list of them, into its chains."""
    if chain is None:
        return [ChainSelection(None)]
    if isinstance(chain, str):
        return (
            [ChainSelection("")] if may_be_blank and not chain.strip() else parse_selection(chain)
        )
    chains = list(chain) if isinstance(chain, Iterable) else []
    if not chains or not all(isinstance(item, str) for item in chains):
        raise FormatError(f"chain must be an id, a list of ids or 'all', not {chain!r}")
    return [part for item in chains for part in _parse_chains(item, True)]


def _parse_residues(residues: Any) -> tuple[ResidueRange, ...]:
    """Parse a `residues` option, which is text, a number or a list of them, into ranges."""
    if isinstance(residues, str):
        items = residues.split(",")
    else:
        items = list(residues) if isinstance(residues, Iterable) else [residues]
    is_two_numbers = len(items) == 2 and all(isinstance(item, Integral) for item in items)
    if isinstance(residues, tuple) and is_two_numbers:
        first, last = items
        raise FormatError(
            f"write residues='{first}-{last}' for a range, or a list for two residues"
        )
    if not items:
        raise FormatError("the list of residues is empty")
    return tuple(_parse_range(str(item).strip()) for item in items)


def _parse_range(text: str) -> ResidueRange:
    """Parse one residue or one range of residues, such as 52A, 10-120 or 200-."""
    if not (match := _RANGE.fullmatch(text)):
        raise FormatError(f"invalid residue range {text!r}: write 10-120, 52A, -3-40 or 200-")
    start, start_code, dash, stop, stop_code = match.groups()
    first = int(start), start_code
    last = (int(stop or _OPEN_END), stop_code or _LAST_INSERTION) if dash else first
    # Insertion codes may run either way, so only the file can tell their order.
    if last[0] < first[0]:
        raise FormatError(f"the residue range {text} runs backwards")
    return ResidueRange(first, last, text)
