"""The caller's mapping of some chains of two complexes, as a limit on which molecules may map.

Chains that the mapping connects form a group, and a molecule maps only within its group. The chains
that it does not name form group 0, within which the search is free.
"""

import numpy as np

from lovoalign_dfo.alignment.molecules import Molecules
from lovoalign_dfo.alignment.view import ChainPair
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.mapping_syntax import (
    CHAIN_JOINER,
    ChainIdPairs,
    connected_groups,
    expand_mapping,
)
from lovoalign_dfo.structure.selection_syntax import chain_index, chain_name
from lovoalign_dfo.structure.structure import Structure


class GivenMapping:
    """The groups of chains that a caller has mapped on each other; there may be none.

    Making one raises LovoAlignError if a chain is missing, or protein is mapped on nucleic acid.
    """

    def __init__(self, mobile: Structure, target: Structure, mapping: ChainIdPairs) -> None:
        self._both = mobile, target
        pairs = expand_mapping(mapping, target.chains)
        indices = [(chain_index(mobile, own), chain_index(target, other)) for own, other in pairs]
        self._groups = [
            ([mobile.chains[k] for k in own], [target.chains[k] for k in other])
            for own, other in connected_groups(indices)
        ]
        self._named = [self._molecules_of(group) for group in self._groups]

    def apply(self, molecules: Molecules, side: int) -> tuple[Molecules, Integers]:
        """Regroup the molecules of the mobile (side 0) or the target (side 1) to fit the mapping.

        Return the molecules, with the named chains as the caller joined them, and each one's group.
        """
        named = [each for group in self._named for each in group[side]]
        groups = [k for k, group in enumerate(self._named, 1) for _ in group[side]]
        if named:
            is_free = np.ones(len(self._both[side]), bool)
            is_free[np.concatenate(named)] = False
            molecules = [atoms[is_free[atoms]] for atoms in molecules if is_free[atoms].any()]
        return [*molecules, *named], np.array([0] * len(molecules) + groups)

    def without_pairs(self, found: tuple[ChainPair, ...]) -> tuple[ChainPair, ...]:
        """Return an empty row for each group of mapped chains that an alignment leaves unpaired."""
        paired = {pair.mobile for pair in found}
        return tuple(
            ChainPair(own[0], other[0], 0, 0.0, 0.0, 0.0)
            for own, other in self._groups
            if paired.isdisjoint(own)
        )

    def _molecules_of(self, group: tuple[list[str], list[str]]) -> list[Molecules]:
        """List the molecules in a group's mobile chains, and those in its target chains.

        Chains that are mapped on a single one are joined, in the order named. Protein and nucleic
        acid stay apart.
        """
        is_joined = min(map(len, group)) == 1
        sides, kinds = [], []
        for structure, names in zip(self._both, group, strict=True):
            ids, is_nucleic = np.array(structure.chain_ids), np.asarray(structure.is_nucleic)
            chains = [np.flatnonzero(ids == name) for name in names]
            parts = [
                atoms[is_nucleic[atoms] == kind]
                for atoms in ([np.concatenate(chains)] if is_joined else chains)
                for kind in (False, True)
            ]
            sides.append([atoms for atoms in parts if len(atoms)])
            # Bare coordinates have the sequence XXX… and may be either.
            is_bare = not structure.sequence.strip("X")
            kinds.append({False, True} if is_bare else {is_nucleic[a[0]] for a in sides[-1]})
        if kinds[0].isdisjoint(kinds[1]):
            own, other = (CHAIN_JOINER.join(map(chain_name, names)) for names in group)
            raise LovoAlignError(
                f"{self._both[0].name}: chain {own} cannot be mapped to the target's {other}: "
                "one is protein and the other nucleic acid"
            )
        return sides
