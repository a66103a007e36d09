"""Writing the selection that picks a given part of a chain, however the chain is numbered."""

import math
from collections import defaultdict
from itertools import compress, pairwise
from typing import NamedTuple

from lovoalign_dfo.common.arrays import Flags
from lovoalign_dfo.common.text import run_ends
from lovoalign_dfo.structure.polymer import max_bonded_step
from lovoalign_dfo.structure.selection_syntax import chain_name
from lovoalign_dfo.structure.structure import Structure


class PartSelection(NamedTuple):
    """A selection such as `A:10-50,72`."""

    text: str
    is_exact: bool
    """False if it also picks other residues, which have the same ids as some of the part."""


class ChainNumbering:
    """The residue numbers of one protein chain, given as a structure with one atom a residue.

    A range picks residues by their numbers, wherever they lie in the chain. So it may only span
    numbers whose residues are all wanted. It also ends where residues are missing from the chain,
    since its file may have them.
    """

    def __init__(self, chain: Structure) -> None:
        self._chain = chain
        self._numbers = [
            int(each if each[-1].isdigit() else each[:-1]) for each in chain.residue_ids
        ]
        self._ids_of: dict[int, set[str]] = defaultdict(set)
        for number, label in zip(self._numbers, chain.residue_ids, strict=True):
            self._ids_of[number].add(label)
        # Schemes such as IMGT's skip numbers between bonded residues.
        bonded = {
            (first, second)
            for k, (first, second) in enumerate(pairwise(self._numbers))
            if second > first + 1 and math.dist(*chain.coords[k : k + 2]) <= max_bonded_step(False)
        }
        self._steps = {
            (first, second)
            for first, second in pairwise(sorted(self._ids_of))
            if second == first + 1 or (first, second) in bonded
        }

    def selection(self, is_member: Flags) -> PartSelection:
        """Write the selection of the flagged residues, with its ranges in the chain's order."""
        labels, flags = self._chain.residue_ids, is_member.tolist()
        number_of = dict(compress(zip(labels, self._numbers, strict=True), flags))
        whole = {n for n in number_of.values() if self._ids_of[n] <= number_of.keys()}
        range_from = {
            first: f"{first}-{last}" if last > first or self._ids_of[first] != {str(first)} else ""
            for first, last in run_ends(sorted(whole), lambda a, b: (a, b) in self._steps)
        }
        items = dict.fromkeys(
            range_from.get(number) or label
            for label, number in number_of.items()
            if number in range_from or number not in whole
        )
        text = f"{chain_name(self._chain.chain_ids[0])}:{','.join(items)}"
        return PartSelection(text, sum(map(number_of.__contains__, labels)) == sum(flags))
