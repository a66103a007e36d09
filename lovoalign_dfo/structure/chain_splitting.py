"""Telling apart the molecules that share a chain id, and naming them.

Segment ids, the kind of polymer and repeated residue numbers can each split an id. Pieces that only
a break separates stay one chain, since a missing loop looks the same.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import groupby, pairwise

from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.polymer import Chains, LinkTest, Monomer, are_bonded, polymer_residues

# Under an id that a nucleic acid shares, a protein keeps the id if it has this many residues.
_MIN_PROTEIN_LENGTH = 5
_MIN_INTERLEAVED_LENGTH = 3  # residues
_MAX_PDB_NUMBER = 9999  # after which residue numbers wrap


def find_chains(atoms: AtomTable, *, any_anchor: bool = False) -> Chains:
    """Find the polymer chains of an atom table, and return their residues by chain name.

    Chains come in file order, and each is all protein or all nucleic acid. Further chains under the
    id A are named A_2, A_3 and so on. With `any_anchor`, a standard residue with no C-alpha or C3'
    counts too.
    """
    groups, are_linked = polymer_residues(atoms, any_anchor)
    file_ids = {group[0].residue.chain for group in groups}
    chains: Chains = {}
    counts: dict[str, int] = {}
    for group in groups:
        chain_id = group[0].residue.chain
        for name, segment in _split_by_segment(group, are_linked):
            for molecule in _split_by_kind_and_copy(segment):
                unique, count = name, counts.get(name, 1)
                while unique in chains or (unique in file_ids and unique != chain_id):
                    count += 1
                    unique = f"{name}_{count}"
                chains[unique], counts[name] = molecule, count
                for index, monomer in enumerate(molecule):
                    monomer.index = index
    return dict(sorted(chains.items(), key=lambda chain: chain[1][0].anchor_row))


def _split_by_segment(
    group: list[Monomer], are_linked: LinkTest
) -> list[tuple[str, list[Monomer]]]:
    """Split the residues under one chain id by segment id, into (name, residues) pairs.

    They stay together if their numbers are distinct, and they have a chain id or are bonded.
    """
    chain_id = group[0].residue.chain
    if len({monomer.residue.segment for monomer in group}) == 1:
        return [(chain_id, group)]
    segments: Chains = {}
    for piece in _split_between_segments(group, are_linked):
        for monomer, segment in zip(piece, _segment_ids(piece), strict=True):
            segments.setdefault(segment, []).append(monomer)
    if len(segments) == 1:
        return [(chain_id, group)]
    is_bonded = any(
        are_linked(first[-1], second[0]) for first, second in pairwise(segments.values())
    )
    if (chain_id or is_bonded) and len(_numberings(group)) == len(group):
        return [(chain_id, group)]
    return [(segment or chain_id, monomers) for segment, monomers in segments.items()]


def _split_between_segments(group: list[Monomer], are_linked: LinkTest) -> list[list[Monomer]]:
    """Split residues at each TER, where the numbers do not rise, and at breaks between segments."""
    pieces = [[group[0]]]
    for before, monomer in pairwise(group):
        first, second = before.residue, monomer.residue
        if (
            second.number < first.number
            or second.numbering == first.numbering
            or second.ter_count != first.ter_count
        ):
            pieces.append([])
        pieces[-1].append(monomer)
    return [part for piece in pieces for part in _split_at_last_uses(piece, are_linked)]


def _split_at_last_uses(piece: list[Monomer], are_linked: LinkTest) -> Iterator[list[Monomer]]:
    """Split residues where the segment id changes at a break, unless their usual id comes back."""
    last = {monomer.residue.segment: index for index, monomer in enumerate(piece)}
    start, counts = 0, Counter[str]()
    for index, (before, monomer) in enumerate(pairwise(piece), start=1):
        counts[before.residue.segment] += 1
        if monomer.residue.segment == before.residue.segment or are_linked(before, monomer):
            continue
        usual = max(filter(None, counts), key=counts.__getitem__, default=None)
        if usual is None or last[usual] < index:
            yield piece[start:index]
            start, counts = index, Counter()
    yield piece[start:]


def _segment_ids(piece: list[Monomer]) -> list[str]:
    """List the segment ids of residues that belong to one molecule, correcting any stray ones.

    If some are blank, or an id is interrupted by another, all get the commonest that is not blank.
    """
    ids = [monomer.residue.segment for monomer in piece]
    counts = Counter(filter(None, ids))
    if not counts or len(counts) == len(list(groupby(ids))):
        return ids
    return [counts.most_common(1)[0][0]] * len(ids)


def _split_by_kind_and_copy(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """Split residues into protein and nucleic acid, and each into copies if numbers repeat."""
    protein = [monomer for monomer in monomers if not monomer.is_nucleic]
    nucleic = [monomer for monomer in monomers if monomer.is_nucleic]
    for kind in (protein, nucleic) if len(protein) >= _MIN_PROTEIN_LENGTH else (nucleic, protein):
        if len(_numberings(kind)) < len(kind):
            yield from _split_interleaved(kind) or _split_copies(kind)
        elif kind:
            yield kind


def _split_interleaved(monomers: list[Monomer]) -> list[list[Monomer]]:
    """Separate copies of a chain that are listed residue by residue; return [] if they are not.

    A viewer writes them so when it merges an assembly's states. The sign is that most numbers
    stand several times in a row, for one residue type.
    """
    runs = [list(run) for _, run in groupby(monomers, lambda each: each.residue.numbering)]
    repeated = sum(len(run) > 1 and len({each.residue.name for each in run}) == 1 for run in runs)
    if len(runs) < _MIN_INTERLEAVED_LENGTH or 2 * repeated <= len(runs):
        return []
    copies: list[list[Monomer]] = [[] for _ in range(max(map(len, runs)))]
    for run in runs:
        free = list(copies)
        for monomer in run:
            # Where a copy lacks this residue, the order no longer tells whose each one is.
            is_short = len(run) < len(copies)
            bonded = (k for k, copy in enumerate(free) if copy and are_bonded(copy[-1], monomer))
            free.pop(next(bonded, 0) if is_short else 0).append(monomer)
    return copies


def _split_copies(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """Split residues into chains, beginning a new one where numbers repeat after a break."""
    current: list[Monomer] = []
    used: set[tuple[int, str]] = set()
    for fragment in _split_at_breaks(monomers):
        numberings = _numberings(fragment)
        if not used.isdisjoint(numberings):
            yield current
            current, used = [], set()
        current += fragment
        used |= numberings
    yield current


def _split_at_breaks(monomers: list[Monomer]) -> Iterator[list[Monomer]]:
    """Split a list of residues at each TER, and where the numbering restarts at a chain break."""
    start = 0
    for index, (before, monomer) in enumerate(pairwise(monomers), start=1):
        number, previous = monomer.residue.number, before.residue.number
        restarts = number < previous != _MAX_PDB_NUMBER and not are_bonded(before, monomer)
        if restarts or monomer.residue.ter_count != before.residue.ter_count:
            yield monomers[start:index]
            start = index
    yield monomers[start:]


def _numberings(monomers: list[Monomer]) -> set[tuple[int, str]]:
    """Return the distinct pairs of number and insertion code among some residues."""
    return {monomer.residue.numbering for monomer in monomers}
