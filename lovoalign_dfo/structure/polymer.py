"""Which residues of an atom table form its protein and nucleic acid chains."""

import math
from collections.abc import Iterator, Mapping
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
    roles: dict[tuple[str, ...], _Role | None] = {}
    for rows in residue_rows(table):
        residue = table.atoms[rows.start].residue
        if (kind := (residue.name, *names[rows.start : rows.stop])) not in roles:
            roles[kind] = _role(kind[0], kind[1:], table.parents, any_anchor)
        if role := roles[kind]:
            anchor = rows.start + role[0]
            yield Monomer(residue, rows, anchor, positions[anchor], role[1], role[2])


_Role = tuple[int, bool, str | None]


def _role(
    name: str, atoms: tuple[str, ...], parents: Mapping[str, str], any_anchor: bool
) -> _Role | None:
    """Which of a residue's atoms is its anchor, whether it is a nucleotide, and its letter."""
    if name in chemistry.NEVER_RESIDUES:
        return None
    atoms = tuple(map(chemistry.standard_atom_name, atoms))
    if C_ALPHA in atoms and (C3_PRIME not in atoms or chemistry.letter_of(name, False, parents)):
        anchor, nucleic = atoms.index(C_ALPHA), False
    elif C3_PRIME in atoms:
        anchor, nucleic = atoms.index(C3_PRIME), True
    elif any_anchor and chemistry.is_plain(name):
        anchor, nucleic = 0, name in chemistry.PLAIN_NUCLEOTIDES
    else:
        return None
    return anchor, nucleic, chemistry.letter_of(name, nucleic, parents)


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
    if first.residue.piece != second.residue.piece:
        # Some programs end a piece at every HETATM, but a bound ligand too can lie this near.
        is_free = second.residue.hetero and chemistry.is_plain(second.residue.name)
        if first.nucleic or is_free:
            return False
    return first.nucleic == second.nucleic and _is_near(first, second)


def _without_ligands(monomers: list[Monomer]) -> list[Monomer]:
    is_one_piece = monomers[0].residue.piece == monomers[-1].residue.piece
    if is_one_piece and all(map(_is_standard, monomers)):
        return monomers
    runs = _linked_runs(_in_sequence_order(monomers))
    pieces = {monomer.residue.piece for monomer in monomers if _is_standard(monomer)}
    declared = [index for index, run in enumerate(runs) if _is_declared(run, pieces)]
    if declared:
        sure = set(declared)
        runs = [run for i, run in enumerate(runs) if i in sure or _lies_within(i, runs, declared)]
    else:
        runs = [run for run in runs if len(run) > 1]
    while len(runs) > 1 and _is_stray(runs[-1], runs[-2][-1].residue):
        runs.pop()
    # mmCIF gives a ligand no place in a sequence, even where it touches a chain's end.
    return [
        monomer
        for run in runs
        for monomer in run
        if monomer.residue.in_polymer is not False or not monomer.residue.hetero
    ]


def _is_standard(monomer: Monomer) -> bool:
    return not monomer.residue.hetero and chemistry.is_plain(monomer.residue.name)


def _is_declared(run: list[Monomer], pieces: set[int]) -> bool:
    """Whether the file itself puts one of these residues in a chain with standard residues."""
    return any(
        _is_standard(monomer) or (monomer.residue.in_polymer and monomer.residue.piece in pieces)
        for monomer in run
    )


def _lies_within(index: int, runs: list[list[Monomer]], declared: list[int]) -> bool:
    """Whether a run that has gaps on both sides is numbered and listed as part of the chain."""
    first = runs[index][0]
    before = runs[index - 1][-1].residue if index > declared[0] else None
    after = runs[index + 1][0].residue if index < declared[-1] else None
    number, piece = first.residue.number, first.residue.piece
    if first.letter is None and len(runs[index]) == 1:
        return False
    if before and after:
        return before.number <= number <= after.number
    neighbour = before or after
    if not neighbour or neighbour.piece != piece:
        return False
    # Ligands follow their chain, often with no TER; selenomethionine is never one of them.
    is_near = abs(neighbour.number - number) < _LIGAND_NUMBER_GAP
    return is_near and (after is not None or first.residue.name == "MSE")


def _is_stray(run: list[Monomer], before: Residue) -> bool:
    """A free residue after the chain's TER, which some files write with ATOM records."""
    last = run[0].residue
    return (
        len(run) == 1
        and last.piece != before.piece
        and last.segment == before.segment
        and not 0 < last.number - before.number < _LIGAND_NUMBER_GAP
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
