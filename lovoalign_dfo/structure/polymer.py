"""Which residues of an atom table form its protein and nucleic acid chains."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from lovoalign_dfo.structure import chemistry
from lovoalign_dfo.structure.atoms import AtomTable, Residue
from lovoalign_dfo.structure.chemistry import C3_PRIME, C_ALPHA

ANCHORS = frozenset({C_ALPHA, C3_PRIME})
# Å between the anchors of consecutive residues, at most: amino acids, then nucleotides.
_LINK = (4.3, 8.0)
# Å. Two anchors with one id are the same residue when they are this close.
_SAME_PLACE = 2.0
# A lone residue numbered this far from its chain is a ligand, not the end of a missing loop.
_LIGAND_NUMBER_GAP = 30


@dataclass(slots=True, eq=False)
class Monomer:
    """A residue with an anchor: the C-alpha or C3' that stands for it."""

    residue: Residue
    rows: range
    anchor: int
    position: list[float]
    nucleic: bool
    letter: str | None


def residue_rows(table: AtomTable) -> Iterator[range]:
    """The rows of each residue. Where numbers repeat, a repeated name far away begins another."""
    start, last = 0, None
    seen: dict[tuple[str, str], int] = {}
    for row, atom in enumerate(table.atoms):
        key = atom.name, atom.altloc
        if atom.residue != last or (
            key in seen
            and chemistry.is_plain(atom.residue.name)
            and math.dist(table.xyz[row], table.xyz[seen[key]]) > _SAME_PLACE
        ):
            if row:
                yield range(start, row)
            start, last, seen = row, atom.residue, {}
        seen[key] = row
    if table.atoms:
        yield range(start, len(table.atoms))


def polymer_residues(table: AtomTable, *, any_anchor: bool = False) -> list[list[Monomer]]:
    """The polymer residues under each chain id of the file, in order.

    With `any_anchor`, a standard residue with no C-alpha or C3' counts too.
    """
    by_chain: dict[str, list[Monomer]] = {}
    for monomer in _without_alternatives(_candidates(table, any_anchor), table):
        by_chain.setdefault(monomer.residue.chain, []).append(monomer)
    return [chain for chain in map(_without_ligands, by_chain.values()) if chain]


def _candidates(table: AtomTable, any_anchor: bool) -> Iterator[Monomer]:
    positions = table.xyz.tolist()
    names = [atom.name for atom in table.atoms]
    for rows in residue_rows(table):
        residue, own = table.atoms[rows.start].residue, names[rows.start : rows.stop]
        if residue.name in chemistry.NEVER_RESIDUES:
            continue
        sugar = C3_PRIME if C3_PRIME in own else "C3*" if "C3*" in own else None
        nucleic = residue.name in chemistry.PLAIN_NUCLEOTIDES
        if sugar and not (C_ALPHA in own and chemistry.letter_of(residue.name, False, {})):
            anchor, nucleic = rows[own.index(sugar)], True
        elif C_ALPHA in own:
            anchor, nucleic = rows[own.index(C_ALPHA)], False
        elif any_anchor and chemistry.is_plain(residue.name):
            anchor = rows.start
        else:
            continue
        letter = chemistry.letter_of(residue.name, nucleic, table.parents)
        yield Monomer(residue, rows, anchor, positions[anchor], nucleic, letter)


def _without_alternatives(monomers: Iterator[Monomer], table: AtomTable) -> Iterator[Monomer]:
    """Of the conformers, the residue types and the repeated rows at one place, the first listed."""
    latest: dict[tuple[str, str, int, str], Monomer] = {}
    for monomer in monomers:
        residue = monomer.residue
        key = residue.chain, residue.segment, residue.number, residue.insertion
        if (earlier := latest.get(key)) is not None:
            is_conformer = table.atoms[monomer.anchor].altloc not in (
                "",
                table.atoms[earlier.anchor].altloc,
            )
            if is_conformer or math.dist(monomer.position, earlier.position) < _SAME_PLACE:
                continue
        latest[key] = monomer
        yield monomer


def are_linked(first: Monomer, second: Monomer) -> bool:
    # A bound nucleotide may well lie this near the end of a chain, so there a TER decides.
    return (
        first.nucleic == second.nucleic
        and (not first.nucleic or first.residue.piece == second.residue.piece)
        and math.dist(first.position, second.position) <= _LINK[first.nucleic]
    )


def _without_ligands(monomers: list[Monomer]) -> list[Monomer]:
    if all(map(_is_declared, monomers)) and not _ends_with_stray(monomers):
        return monomers
    runs = _linked_runs(_in_sequence_order(monomers))
    declared = [index for index, run in enumerate(runs) if any(map(_is_declared, run))]
    kept: list[Monomer] = []
    for index, run in enumerate(runs):
        if not declared:
            belongs = len(run) > 1 and run[0].residue.in_polymer is not False
        else:
            belongs = any(map(_is_declared, run)) or _lies_within(index, runs, declared)
        if belongs:
            kept += [m for m in run if m.residue.in_polymer is not False or not m.residue.hetero]
    return kept[:-1] if _ends_with_stray(kept) else kept


def _is_declared(monomer: Monomer) -> bool:
    """Whether the file itself says that this is a residue of a chain."""
    residue = monomer.residue
    if residue.hetero or not chemistry.is_plain(residue.name):
        # Predictors give their ligands a place in a sequence too, and MD programs call them ATOM.
        listed = residue.in_polymer or (not residue.hetero and residue.name in ("MSE", ""))
        return bool(listed) and (monomer.letter is not None or not residue.name)
    return True


def _lies_within(index: int, runs: list[list[Monomer]], declared: list[int]) -> bool:
    """Whether a run that has gaps on both sides is numbered and listed as part of the chain."""
    first = runs[index][0]
    if first.letter is None and not first.residue.in_polymer:
        return False
    before = runs[index - 1][-1].residue if index > declared[0] else None
    after = runs[index + 1][0].residue if index < declared[-1] else None
    number, piece = first.residue.number, first.residue.piece
    if before and after and before.number <= number <= after.number:
        return True
    is_modified = not chemistry.is_plain(first.residue.name) and not first.nucleic
    if after and after.piece == piece:
        return 0 <= after.number - number < _LIGAND_NUMBER_GAP and (is_modified or first.nucleic)
    return bool(before and before.piece == piece and first.residue.name == "MSE")


def _ends_with_stray(monomers: list[Monomer]) -> bool:
    """A free residue after the chain's TER, which some files write with ATOM records."""
    if len(monomers) < 2:
        return False
    before, last = monomers[-2:]
    return (
        last.residue.piece != before.residue.piece
        and last.residue.segment == before.residue.segment
        and not 0 < last.residue.number - before.residue.number < _LIGAND_NUMBER_GAP
        and not are_linked(before, last)
    )


def _linked_runs(monomers: list[Monomer]) -> list[list[Monomer]]:
    runs = [[monomers[0]]]
    for monomer in monomers[1:]:
        if are_linked(runs[-1][-1], monomer):
            runs[-1].append(monomer)
        else:
            runs.append([monomer])
    return runs


def _in_sequence_order(monomers: list[Monomer]) -> list[Monomer]:
    """Put back the modified residues that a program has listed after their chain."""
    end = len(monomers)
    while end and monomers[end - 1].residue.hetero:
        end -= 1
    chain, rest = monomers[:end], []
    numbered = {monomer.residue.number: monomer for monomer in chain}
    for monomer in monomers[end:]:
        number = monomer.residue.number
        for step, offset in ((-1, 1), (1, 0)):
            neighbour = numbered.get(number + step)
            if number not in numbered and neighbour and _is_near(neighbour, monomer):
                chain.insert(chain.index(neighbour) + offset, monomer)
                numbered[number] = monomer
                break
        else:
            rest.append(monomer)
    return chain + rest


def _is_near(first: Monomer, second: Monomer) -> bool:
    return math.dist(first.position, second.position) <= _LINK[first.nucleic]
