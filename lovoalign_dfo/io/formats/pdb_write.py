"""Writing PDB files, in the columns of the wwPDB's format guide, version 3.3.

Biopython's writer needs its tree, which cannot hold repeated residue numbers.
"""

import textwrap
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cache

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.annotation import Annotation, ResidueLabels, helices_and_sheets
from lovoalign_dfo.io.formats.bonds import (
    AtomBond,
    BondedAtom,
    bond_length,
    element_of,
    is_implied,
    ligand_bonds,
    listed_bonds,
)
from lovoalign_dfo.io.formats.values import hybrid36, printable
from lovoalign_dfo.structure.atoms import AtomTable, Residue
from lovoalign_dfo.structure.chemistry import (
    WATERS,
    is_unmodified,
    letter_of,
    name_of,
)
from lovoalign_dfo.structure.model import Entity, FullModel

_CHARGE_TEXTS = {charge: f"{charge:+}"[::-1] for charge in range(-9, 10) if charge}  # 2+, 1-
_MAX_DECIMAL_SERIAL = 99_999
# For many records, % takes half the time of an f-string.
_RECORD = "%s%5s %s%s   %8.3f%8.3f%8.3f%s%s      %-4.4s%2.2s%-2s\n"

# DSSP refuses a file that begins otherwise. It has no date or id, being no deposited entry.
_FIRST_RECORD = f"{'HEADER    SUPERPOSED STRUCTURE':<80}\n"
_TEXT_WIDTH = 69  # characters, in columns 12-80
_MAX_CONTINUATION = 999  # lines of one record
_MAX_SEQRES_LENGTH = 9999  # residues
_NAMES_PER_SEQRES = 13
_PARTNERS_PER_CONECT = 4


def pdb_text(
    models: Iterable[FullModel], several: bool, of_one_entry: bool = True
) -> Iterator[str]:
    """Yield the text of a PDB file piece by piece: the header, each model, and the CONECT records.

    With `several`, each model gets a MODEL record. Models that are not `of_one_entry` get no other
    header record than HEADER, and no bonds.
    """
    yield _FIRST_RECORD
    conect, as_read = "", None
    # The models of an ensemble mostly share one list of residues, and hence one order.
    residues: list[ResidueLabels] = []
    order = None
    for index, given in enumerate(models):
        as_read = as_read if as_read and of_one_entry else Annotation(given)
        if (found := as_read.residues_of(given)) is not residues:
            residues, order = found, _row_order(found)
        model = given if order is None else given.take(order)
        is_end = _chain_ends(model)
        # A TER record takes a serial number too.
        numbers = np.arange(1, len(is_end) + 1) + is_end.cumsum() - is_end
        if of_one_entry and not index:
            annotation = as_read if model is given else Annotation(model)
            bonds = listed_bonds(annotation)
            yield "".join(_header(annotation, bonds))
            conect = "".join(_conect_records([*ligand_bonds(annotation), *bonds], numbers))
        if several:
            yield f"MODEL {model.number:8d}\n"
        yield "".join(_atom_records(model, numbers.tolist(), is_end))
        if several:
            yield "ENDMDL\n"
    yield conect + "END   \n"


def _row_order(residues: list[ResidueLabels]) -> Integers | None:
    """Return the atom table's rows residue by residue, or None if that is their present order.

    Other readers take scattered atoms for further residues, or for another sequence.
    """
    order = np.array([row for each in residues for row in each.rows], np.int64)
    return None if (np.diff(order) > 0).all() else order


def _chain_ends(model: FullModel) -> Flags:
    """Flag each atom that is the last of a polymer, and so is followed by a TER record.

    Of polymers whose residues are interleaved, only the last to end is flagged.
    """
    rows = np.flatnonzero(model.in_polymer).tolist()
    chains = model.chain[rows].tolist()
    last = dict(zip(chains, rows, strict=True))
    first = dict(zip(reversed(chains), reversed(rows), strict=True))
    is_end = np.zeros(len(model.atoms), bool)
    end = -1
    for chain in sorted(first, key=first.__getitem__):
        # Polymers whose residues are interleaved share a TER, which else would cut one.
        if first[chain] < end:
            is_end[end] = False
        end = max(end, last[chain])
        is_end[end] = True
    return is_end


def _atom_records(model: FullModel, serials: list[int], is_end: Flags) -> list[str]:
    """Format the ATOM, HETATM and TER records of one model."""
    atoms = model.atoms
    if len(atoms) and not (atoms.coords.min() > -999.9995 and atoms.coords.max() < 9999.9995):
        raise _cannot_hold("coordinates outside -999.999 to 9999.999")
    elements = atoms.elements()
    names = list(map(cache(_atom_columns), atoms.name.tolist(), atoms.altloc.tolist(), elements))
    occupancies, bfactors = _six_columns(atoms.occupancy), _six_columns(atoms.bfactor)
    labels = atoms.for_each_atom(list(map(_residue_columns, atoms.residues)))
    columns = (
        atoms.for_each_atom(["HETATM" if each.is_hetero else "ATOM  " for each in atoms.residues]),
        [serial if serial <= _MAX_DECIMAL_SERIAL else hybrid36(serial, 5) for serial in serials],
        names,
        labels,
        *atoms.axes_for_writing(),
        occupancies,
        bfactors,
        atoms.for_each_atom([residue.segment for residue in atoms.residues]),
        elements,
        [_CHARGE_TEXTS.get(charge, "") for charge in atoms.charge.tolist()],
    )
    records = list(map(_RECORD.__mod__, zip(*columns, strict=True)))
    for row in np.flatnonzero(is_end).tolist():
        records[row] += f"TER   {hybrid36(serials[row] + 1, 5)}      {labels[row]}\n"
    return records


def _six_columns(values: Floats) -> list[str]:
    """Format occupancies or B-factors in six columns each, refusing any that cannot fit."""
    distinct, indices = np.unique(values, return_inverse=True)
    for value in (*distinct[:1], *distinct[-1:]):
        if not -9999 < value < 99999:
            raise _cannot_hold(f"the B-factor or occupancy {value:g}")
    texts = [f"{value:6.2f}"[:6] for value in distinct.tolist()]
    return [texts[index] for index in indices.tolist()]


def _header(annotation: Annotation, bonds: list[AtomBond]) -> Iterator[str]:
    """Format the records before the atoms: title, molecules, sequences, helices, sheets, links."""
    metadata, atoms = annotation.model.metadata, annotation.model.atoms
    entities = _entity_of_chain_id(annotation)
    records = [
        *_continued("TITLE", [metadata.title]),
        *_continued("COMPND", _compound(entities)),
        *_continued("EXPDTA", [metadata.method]),
        *_sequences(entities, atoms.parents),
        *_modified_residues(annotation),
        *_secondary_structure(annotation),
        *_links(atoms, [bond for bond in bonds if bond.is_link and not is_implied(atoms, bond)]),
    ]
    return (f"{record:<80}\n" for record in records)


def _conect_records(bonds: Iterable[AtomBond], serials: Integers) -> Iterator[str]:
    """Format bonds as CONECT records, given each atom's serial number.

    A partner is named twice for a double bond, as PyMOL, RDKit and Open Babel expect.
    """
    orders: dict[int, dict[int, int]] = defaultdict(dict)
    for bond in bonds:
        first, second = int(serials[bond.first.row]), int(serials[bond.second.row])
        order = max(bond.order, orders[first].get(second, 1))
        orders[first][second] = orders[second][first] = order
    for serial, order_of in sorted(orders.items()):
        partners = [each for each in sorted(order_of) for _ in range(order_of[each])]
        for start in range(0, len(partners), _PARTNERS_PER_CONECT):
            numbers = [serial, *partners[start : start + _PARTNERS_PER_CONECT]]
            yield f"CONECT{''.join(hybrid36(number, 5) for number in numbers):<74}\n"


def _continued(record: str, paragraphs: Iterable[str]) -> Iterator[str]:
    """Wrap paragraphs into the numbered continuation lines of a record such as TITLE."""
    lines = [
        line
        for text in paragraphs
        for line in textwrap.wrap(printable(text), _TEXT_WIDTH, break_on_hyphens=False)
    ]
    for number, line in enumerate(lines[:_MAX_CONTINUATION], 1):
        yield f"{record:<10}{line}" if number == 1 else f"{record:<7}{number:3d} {line}"


def _entity_of_chain_id(annotation: Annotation) -> dict[str, Entity]:
    """Return the polymer entity of each chain id, except ids that different sequences share.

    Segments may share an id, and then have no one sequence to declare.
    """
    entities = defaultdict(list)
    for first, *_ in annotation.polymers:
        entities[first.residue.chain].append(annotation.entity_of[first.subchain])
    return {
        chain: first
        for chain, (first, *others) in entities.items()
        if all(other.sequence == first.sequence for other in others)
    }


def _compound(entities: Mapping[str, Entity]) -> Iterator[str]:
    """Yield the COMPND fields that name each molecule and list its chains."""
    if not any(entity.description for entity in entities.values()):
        return
    chains = defaultdict(list)
    for chain, entity in entities.items():
        chains[entity].append(chain or "NULL")
    for number, entity in enumerate(chains, 1):
        yield f"MOL_ID: {number};"
        if entity.description:
            yield f"MOLECULE: {entity.description};"
        yield f"CHAIN: {', '.join(chains[entity])}" + ";" * (number < len(chains))


def _sequences(entities: Mapping[str, Entity], parents: Mapping[str, str]) -> Iterator[str]:
    """Format each chain's whole sequence as SEQRES records, skipping any over 9,999 residues."""
    for chain, entity in entities.items():
        if len(entity.sequence) > _MAX_SEQRES_LENGTH:
            continue
        is_nucleic = "nucleotide" in entity.polymer_type
        names = [
            f"{name if 0 < len(name) <= 3 else name_of(letter_of(name, parents, is_nucleic)):>3}"
            for name in entity.sequence
        ]
        for number, start in enumerate(range(0, len(names), _NAMES_PER_SEQRES), 1):
            listed = " ".join(names[start : start + _NAMES_PER_SEQRES])
            yield f"SEQRES {number:3d}{chain:>2} {len(names):4d}  {listed}"


def _labels(each: ResidueLabels) -> tuple[str, str]:
    """Format a residue as two five-column PDB fields: (name and chain, number and insertion)."""
    columns = _residue_columns(each.residue)
    return f"{columns[:3]}{each.residue.chain:>2}", columns[5:]


def _spaced_labels(each: ResidueLabels) -> str:
    return " ".join(_labels(each))


def _modified_residues(annotation: Annotation) -> Iterable[str]:
    """Format a MODRES record for each modified residue of a polymer."""
    parents = annotation.model.atoms.parents
    return dict.fromkeys(
        f"MODRES      {_spaced_labels(each)} {parents[each.residue.name]:>3.3}"
        for each in annotation.residues
        if each.position and each.residue.name in parents and len(each.residue.name) <= 3
    )


def _secondary_structure(annotation: Annotation) -> Iterator[str]:
    """Format a model's helices and strands as HELIX and SHEET records."""
    helices, sheets = helices_and_sheets(annotation)
    for number, (first, last, helix_class, _) in enumerate(helices, 1):
        yield (
            f"HELIX  {number % 1000:3d} {number % 1000:3d} {_spaced_labels(first)} "
            f"{_spaced_labels(last)}{helix_class or '':>2}{last.position - first.position + 1:36d}"
        )
    for id, strands in sheets.items():
        for number, (first, last, _, sense) in enumerate(strands, 1):
            ends = " ".join("".join(_labels(end)) for end in (first, last))
            yield f"SHEET  {number % 1000:3d} {id:>3}{len(strands) % 100:2d} {ends}{sense:2d}"


def _links(atoms: AtomTable, bonds: list[AtomBond]) -> Iterator[str]:
    """Format bonds between residues as SSBOND and LINK records."""

    def ending(bond: AtomBond) -> str:
        length = f"{bond_length(atoms, bond.first, bond.second):5.2f}"
        return f"  1555   1555 {length:.5}"

    def columns(atom: BondedAtom) -> str:
        name, altloc = atoms.name[atom.row], atoms.altloc[atom.row]
        element = element_of(atoms, atom.row)
        return _atom_columns(name, altloc, element) + _residue_columns(atom.labels.residue)

    disulfides, links = {}, []
    for bond in bonds:
        names = atoms.name[bond.first.row], atoms.name[bond.second.row]
        if bond.kind == "disulf" and names == ("SG", "SG"):
            # SSBOND names no conformer, so one record serves them all.
            pair = "   ".join(_spaced_labels(atom.labels) for atom in (bond.first, bond.second))
            disulfides[pair] = ending(bond)
        else:
            links.append(
                f"LINK        {columns(bond.first):<30}{columns(bond.second):<17}{ending(bond)}"
            )
    for number, (pair, end) in enumerate(disulfides.items(), 1):
        yield f"SSBOND {number % 1000:3d} {pair:<48}{end}"
    yield from links


def _cannot_hold(what: str) -> FormatError:
    """Make the error for a value that does not fit the PDB format, which advises mmCIF."""
    return FormatError(f"the PDB format cannot hold {what}; write mmCIF (.cif) instead")


def _residue_columns(residue: Residue) -> str:
    """Return PDB columns 18-27 for a residue: as they were read, or else formatted anew.

    A chain id, name or number that does not fit raises FormatError.
    """
    if residue.pdb_columns:
        return residue.pdb_columns
    if len(residue.chain) > 1 or not residue.chain.isascii():
        raise _cannot_hold(f"the chain id {residue.chain!r}")
    longest = 4 if is_unmodified(residue.name) or residue.name in WATERS else 3
    if len(residue.name) > longest or not residue.name.isascii():
        raise _cannot_hold(f"the residue name {residue.name!r}")
    insertion = residue.insertion
    if not -999 <= residue.number < 1_000_000 or len(insertion) > 1 or insertion.isdigit():
        raise _cannot_hold(f"the residue number {residue.id!r}")
    name = f"{residue.name:>3}"
    return f"{name:<4}{residue.chain:1}{hybrid36(residue.number, 4)}{insertion:1}"


def _atom_columns(name: str, altloc: str, element: str) -> str:
    """Format PDB columns 13-17: an atom's name, aligned by its element, and its conformer's id."""
    if len(name) > 4 or len(altloc) > 1:
        raise _cannot_hold(f"the atom name {name + ' ' + altloc!r}")
    indent = len(name) < 4 and len(element) < 2 and not name[:1].isdigit()
    return f"{' ' * indent + name:<4}{altloc:1}"
