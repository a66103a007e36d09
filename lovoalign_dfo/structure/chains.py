"""Telling apart the chains that a file lists under one chain id."""

from collections.abc import Iterator
from itertools import pairwise

from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.polymer import Monomer, are_linked, polymer_residues

Chains = dict[str, list[Monomer]]

# Fewer amino acids than this, in a chain of nucleotides, are its cargo and not its name's owner.
_MIN_PROTEIN = 5


def find_chains(table: AtomTable, *, any_anchor: bool = False) -> Chains:
    """The polymer chains by name, in file order. Each is all protein or all nucleic acid."""
    groups = polymer_residues(table, any_anchor=any_anchor)
    taken = {group[0].residue.chain for group in groups}
    chains: Chains = {}
    for group in groups:
        for name, segment in _segments(group):
            for molecule in _molecules(segment):
                is_own = name == group[0].residue.chain
                unique, count = name, 1
                while unique in chains or (unique in taken and not (is_own and count == 1)):
                    count += 1
                    unique = f"{name}_{count}"
                chains[unique] = molecule
    return dict(sorted(chains.items(), key=lambda chain: chain[1][0].anchor))


def _segments(group: list[Monomer]) -> list[tuple[str, list[Monomer]]]:
    """Segment ids name the chains where the chain id is blank or does not separate them."""
    chain = group[0].residue.chain
    segments: Chains = {}
    for monomer in group:
        segments.setdefault(monomer.residue.segment, []).append(monomer)
    if len(segments) == 1:
        return [(chain, group)]
    is_bonded = any(are_linked(one[-1], other[0]) for one, other in pairwise(segments.values()))
    if (chain or is_bonded) and len(_ids(group)) == len(group):
        return [(chain, group)]
    return [(segment or chain, monomers) for segment, monomers in segments.items()]


def _molecules(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    protein = [monomer for monomer in monomers if not monomer.nucleic]
    nucleic = [monomer for monomer in monomers if monomer.nucleic]
    for kind in (protein, nucleic) if len(protein) >= _MIN_PROTEIN else (nucleic, protein):
        if kind:
            yield from _copies(kind) if len(_ids(kind)) < len(kind) else [kind]


def _copies(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """A further chain begins where residue ids are used again after a break."""
    current: list[Monomer] = []
    used: set[tuple[int, str]] = set()
    for piece in _pieces(monomers):
        ids = _ids(piece)
        if not used.isdisjoint(ids):
            yield current
            current, used = [], set()
        current += piece
        used |= ids
    yield current


def _pieces(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """Split at each TER, and where the numbering goes back to its start across a gap."""
    start = 0
    for index in range(1, len(monomers)):
        before, monomer = monomers[index - 1], monomers[index]
        number, wraps = monomer.residue.number, before.residue.number == 9999
        restarts = number < before.residue.number and number <= monomers[start].residue.number
        if monomer.residue.piece != before.residue.piece or (
            restarts and not wraps and not are_linked(before, monomer)
        ):
            yield monomers[start:index]
            start = index
    yield monomers[start:]


def _ids(monomers: list[Monomer]) -> set[tuple[int, str]]:
    return {monomer.residue[1:3] for monomer in monomers}
