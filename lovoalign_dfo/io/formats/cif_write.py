"""Writing mmCIF files, with the author ids that `Structure` reports."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import count

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.annotation import (
    Annotation,
    ResidueLabels,
    ResidueRange,
    helices_and_sheets,
)
from lovoalign_dfo.io.formats.bonds import BondedAtom, by_component
from lovoalign_dfo.io.formats.cif_header import BOND_ORDERS, SENSES
from lovoalign_dfo.io.formats.values import printable
from lovoalign_dfo.structure.atoms import Residue
from lovoalign_dfo.structure.chemistry import is_unmodified, letter_of, name_of
from lovoalign_dfo.structure.model import Entity, FullModel

_ATOM_SITE_ITEMS = """group_PDB id type_symbol label_atom_id label_alt_id label_comp_id
label_asym_id label_entity_id label_seq_id pdbx_PDB_ins_code Cartn_x Cartn_y Cartn_z occupancy
B_iso_or_equiv pdbx_formal_charge auth_seq_id auth_comp_id auth_asym_id auth_atom_id
pdbx_PDB_model_num"""
_SCHEME_ITEMS = """asym_id entity_id seq_id mon_id ndb_seq_num pdb_seq_num auth_seq_num pdb_mon_id
auth_mon_id pdb_strand_id pdb_ins_code hetero"""
_MODIFIED_ITEMS = """id label_comp_id label_asym_id label_seq_id PDB_ins_code auth_comp_id
auth_asym_id auth_seq_id parent_comp_id"""
# For many rows, % takes half the time of an f-string.
_ROW = "%s %d %s %s %s %s %.3f %.3f %.3f %.2f %.2f %s %s %s %d\n"

_BLANK = '""'
"""A blank chain id. With `?`, readers would put the label id in its place."""

_ENTRY = "superposed"
_BLOCK_START = f"data_{_ENTRY}\n#\n"
_NEEDS_NO_QUOTES = re.compile(
    r"(?!data_|loop_|save_|stop_|global_)[A-Za-z0-9][\w+*.-]*", re.IGNORECASE | re.ASCII
)
_LETTERS_PER_LINE = 80
_ORDER_NAMES = {order: name for name, order in BOND_ORDERS.items()}
_SENSE_NAMES = {sense: name for name, sense in SENSES.items()}
# The items that name a residue, with @ for the prefix that tells which of a row's two it is.
_RESIDUE_ITEMS = (
    "@_label_comp_id @_label_asym_id @_label_seq_id pdbx_@_PDB_ins_code "
    "@_auth_comp_id @_auth_asym_id @_auth_seq_id"
)
_ATOM_ITEMS = f"{_RESIDUE_ITEMS} @_label_atom_id pdbx_@_label_alt_id @_symmetry"
_ENDS = " ".join(_RESIDUE_ITEMS.replace("@", end) for end in ("beg", "end"))
_PARTNERS = " ".join(_ATOM_ITEMS.replace("@", partner) for partner in ("ptnr1", "ptnr2"))


def cif_text(
    models: Iterable[FullModel], several: bool, of_one_entry: bool = True
) -> Iterator[str]:
    """Yield the text of an mmCIF file piece by piece: the header, and then each model's atoms.

    Every row has its model number, so `several` changes nothing. Models that are not `of_one_entry`
    get no header.
    """
    serials, annotation = count(1), None
    for model in models:
        if annotation is None:
            annotation = Annotation(model)
            yield from _header(annotation) if of_one_entry else [_BLOCK_START]
            yield _loop_start("atom_site", _ATOM_SITE_ITEMS)
        elif not of_one_entry:
            annotation = Annotation(model)
        yield "".join(_atom_rows(model, annotation.residues_of(model), serials))
    yield "#\n"


def _atom_rows(
    model: FullModel, residues: list[ResidueLabels], serials: Iterator[int]
) -> Iterator[str]:
    """Format the `atom_site` rows of one model, residue by residue."""
    atoms = model.atoms
    names, elements = list(map(_quote, atoms.name)), list(map(_quote, atoms.elements()))
    altlocs = [_quote(altloc) if altloc else "." for altloc in atoms.altloc]
    (x, y, z), charges = atoms.axes_for_writing(), atoms.charge.tolist()
    occupancies, bfactors = atoms.occupancy.tolist(), atoms.bfactor.tolist()
    for each in residues:
        residue = each.residue
        group, residue_name = "HETATM" if residue.is_hetero else "ATOM", _quote(residue.name)
        label = (
            f"{residue_name} {_quote(each.subchain)} {each.entity_id or '?'} "
            f"{each.position or '.'} {_quote(residue.insertion)}"
        )
        author = f"{residue.number} {residue_name} {_quote(each.chain, _BLANK)}"
        for row in each.rows:
            yield _ROW % (
                group, next(serials), elements[row], names[row], altlocs[row], label,
                x[row], y[row], z[row], occupancies[row], bfactors[row], charges[row] or "?",
                author, names[row], model.number,
            )  # fmt: skip


def _header(annotation: Annotation) -> Iterator[str]:
    """Format the categories before the atoms: title, method, entities, helices, sheets, bonds."""
    metadata = annotation.model.metadata
    yield _BLOCK_START
    yield _category("entry", "id", [[_ENTRY]])
    if metadata.title:
        yield _category("struct", "entry_id title", [[_ENTRY, _text(metadata.title)]])
    methods = filter(None, map(str.strip, metadata.method.split(";")))
    yield _category("exptl", "entry_id method", ([_ENTRY, _text(each)] for each in methods))
    yield from _entities(annotation)
    yield from _components(annotation)
    yield _category("pdbx_poly_seq_scheme", _SCHEME_ITEMS, _scheme_rows(annotation))
    yield _category(
        "pdbx_struct_mod_residue", _MODIFIED_ITEMS, _numbered(_modified_rows(annotation))
    )
    yield from _secondary_structure(annotation)
    yield from _bonds(annotation)


@lru_cache(maxsize=4096)
def _quote(name: str, blank: str = "?") -> str:
    """Format a name as one mmCIF value, quoted if need be, or as `blank` if it is empty.

    A name with unprintable characters, or with both kinds of quote, raises FormatError.
    """
    if not name or _NEEDS_NO_QUOTES.fullmatch(name):
        return name or blank
    for mark in "\"'":
        if mark not in name and name.isprintable():
            return mark + name + mark
    raise FormatError(f"the mmCIF format cannot hold the name {name!r}")


def _loop_start(category: str, items: str) -> str:
    """Format the `loop_` line and the tags that begin a category's table."""
    return "loop_\n" + "".join(f"_{category}.{item}\n" for item in items.split())


def _text(text: str) -> str:
    """Format free text as one mmCIF value, in a text field if it has both kinds of quote."""
    text = printable(text)
    return f"\n;{text}\n;\n" if "'" in text and '"' in text else _quote(text)


def _category(name: str, items: str, rows: Iterable[Iterable[object]]) -> str:
    """Format an mmCIF category from rows of quoted values; one row becomes tag-value pairs.

    Some readers look for a single row only in that form. No rows give an empty string.
    """
    table = [list(map(str, row)) for row in rows]
    if not table:
        return ""
    if len(table) == 1:
        pairs = zip(items.split(), table[0], strict=True)
        start, table = "", [[f"_{name}.{item}", value] for item, value in pairs]
    else:
        start = _loop_start(name, items)
    lines = "".join(" ".join(row) + "\n" for row in table)
    return start + re.sub(r" ?\n[ \n]*", "\n", lines) + "#\n"


def _numbered(rows: Iterable[Iterable[object]]) -> Iterator[list[object]]:
    """Put a serial number, from 1, before the values of each row."""
    return ([number, *row] for number, row in enumerate(rows, 1))


def _entities(annotation: Annotation) -> Iterator[str]:
    """Format the mmCIF categories that declare the entities, their sequences and their copies."""
    entities, parents = annotation.entities, annotation.model.atoms.parents
    polymers = [entity for entity in entities if entity.kind == "polymer"]
    yield _category(
        "entity",
        "id type pdbx_description",
        ([each.id, each.kind, _text(each.description)] for each in entities),
    )
    yield _category(
        "entity_poly",
        "entity_id type pdbx_seq_one_letter_code pdbx_seq_one_letter_code_can pdbx_strand_id",
        (
            [
                each.id,
                _text(each.polymer_type),
                *_one_letter_codes(each, parents),
                _quote(",".join(each.chains), _BLANK),
            ]
            for each in polymers
        ),
    )
    yield _category(
        "entity_poly_seq", "entity_id num mon_id hetero", _sequence_rows(polymers, annotation)
    )
    yield _category(
        "pdbx_entity_nonpoly",
        "entity_id name comp_id",
        (
            [each.id, _text(each.description), _quote(each.sequence[0])]
            for each in entities
            if each.kind in ("non-polymer", "water")
        ),
    )
    yield _category(
        "struct_asym",
        "id entity_id",
        ([_quote(subchain), each.id] for each in entities for subchain in each.subchains),
    )


def _one_letter_codes(entity: Entity, parents: Mapping[str, str]) -> Iterator[str]:
    """Yield a polymer's one-letter sequence for mmCIF twice: in exact and in canonical form.

    The first spells out a modified residue, as in (MSE). The second has its parent's letter.
    """
    is_nucleic = "nucleotide" in entity.polymer_type
    exact, canonical = {}, {}
    for name in set(entity.sequence):
        letter = letter_of(name, parents, is_nucleic) or "X"
        is_standard = name == name_of(letter) and name not in ("DT", "UNK")
        exact[name] = letter.upper() if is_standard else f"({name})"
        canonical[name] = "N" if is_nucleic and letter not in "acgtu" else letter.upper()
    for code_of in exact, canonical:
        yield _wrapped([code_of[name] for name in entity.sequence])


def _wrapped(codes: Sequence[str]) -> str:
    """Format one-letter codes as one mmCIF value, in a text field if they need several lines."""
    starts = range(0, len(codes), _LETTERS_PER_LINE)
    lines = ["".join(codes[start : start + _LETTERS_PER_LINE]) for start in starts]
    return _text(lines[0]) if len(lines) == 1 else "\n;" + "\n".join(lines) + "\n;\n"


def _sequence_rows(polymers: list[Entity], annotation: Annotation) -> Iterator[list[object]]:
    """Yield the rows of `entity_poly_seq`, with one for each residue type at a position."""
    observed = defaultdict(list)
    for each in annotation.residues:
        observed[each.entity_id, each.position].append(each.residue.name)
    for entity in polymers:
        for position, first in enumerate(entity.sequence, 1):
            names = dict.fromkeys([first, *observed.get((entity.id, position), ())])
            for name in names:
                yield [entity.id, position, _quote(name), "y" if len(names) > 1 else "n"]


def _components(annotation: Annotation) -> Iterator[str]:
    """Format the mmCIF categories that list a model's residue names and elements."""
    atoms = annotation.model.atoms
    types = dict.fromkeys((residue.name for residue in atoms.residues), "non-polymer")
    observed = defaultdict(set)
    for each in annotation.residues:
        observed[each.entity_id].add(each.residue.name)
    for entity in annotation.entities:
        if entity.kind == "polymer":
            names = {*entity.sequence, *observed[entity.id]}
            types |= {name: _component_type(name, entity.polymer_type) for name in names}
        elif entity.kind == "branched":
            types |= dict.fromkeys(entity.sequence, "saccharide")
    yield _category("chem_comp", "id type", (map(_quote, row) for row in sorted(types.items())))
    yield _category("atom_type", "symbol", ([_quote(each)] for each in sorted({*atoms.elements()})))


def _component_type(name: str, polymer_type: str) -> str:
    """Return mmCIF's `_chem_comp.type` for a residue of a polymer of some type."""
    if "nucleotide" not in polymer_type:
        return "L-peptide linking" if name != "GLY" and is_unmodified(name) else "peptide linking"
    is_deoxy = polymer_type == "polydeoxyribonucleotide" or name in ("DA", "DC", "DG", "DT")
    return "DNA linking" if is_deoxy else "RNA linking"


def _scheme_rows(annotation: Annotation) -> Iterator[list[object]]:
    """Yield the rows of `pdbx_poly_seq_scheme`, which ties author numbers to sequence positions.

    DSSP finds its residues there. One without atoms has no author number.
    """
    for polymer in annotation.polymers:
        subchain, chain = _quote(polymer[0].subchain), _quote(polymer[0].chain, _BLANK)
        entity = annotation.entity_of[polymer[0].subchain]
        observed: dict[int, dict[str, Residue]] = defaultdict(dict)
        for each in polymer:
            observed[each.position].setdefault(each.residue.name, each.residue)
        for position, declared in enumerate(entity.sequence, 1):
            start = subchain, entity.id, position
            if not (residues := observed.get(position)):
                yield [*start, _quote(declared), position, *"????", chain, ".", "n"]
                continue
            for residue in residues.values():
                name, number = _quote(residue.name), residue.number
                ending = chain, _quote(residue.insertion, "."), "y" if len(residues) > 1 else "n"
                yield [*start, name, position, number, number, name, name, *ending]


def _modified_rows(annotation: Annotation) -> Iterator[list[object]]:
    """Yield the labels and the parent's name of each modified residue of a polymer."""
    parents = annotation.model.atoms.parents
    for each in annotation.residues:
        if each.position and each.residue.name in parents:
            yield [*_residue_values(each), _quote(parents[each.residue.name])]


def _residue_values(each: ResidueLabels) -> list[object]:
    """Return the mmCIF values that identify a residue, in the order of `_RESIDUE_ITEMS`."""
    name = _quote(each.residue.name)
    label = name, _quote(each.subchain), each.position or ".", _quote(each.residue.insertion)
    return [*label, name, _quote(each.chain, _BLANK), each.residue.number]


def _end_values(span: ResidueRange) -> list[object]:
    return _residue_values(span.first) + _residue_values(span.last)


def _secondary_structure(annotation: Annotation) -> Iterator[str]:
    """Format the mmCIF categories of a model's helices and sheets."""
    helices, sheets = helices_and_sheets(annotation)
    yield _category(
        "struct_conf",
        f"conf_type_id id pdbx_PDB_helix_id {_ENDS} pdbx_PDB_helix_class pdbx_PDB_helix_length",
        (
            [
                *("HELX_P", f"HELX_P{number}", number, *_end_values(helix)),
                *(helix.helix_class or "?", helix.last.position - helix.first.position + 1),
            ]
            for number, helix in enumerate(helices, 1)
        ),
    )
    yield _category("struct_conf_type", "id", [["HELX_P"]] if helices else [])
    yield _category(
        "struct_sheet", "id number_strands", ([_quote(id), len(sheets[id])] for id in sheets)
    )
    strands = [
        (_quote(id), number, strand) for id in sheets for number, strand in enumerate(sheets[id], 1)
    ]
    yield _category(
        "struct_sheet_order",
        "sheet_id range_id_1 range_id_2 sense",
        (
            [id, number - 1, number, _SENSE_NAMES[strand.sense]]
            for id, number, strand in strands
            if strand.sense in _SENSE_NAMES
        ),
    )
    yield _category(
        "struct_sheet_range",
        f"sheet_id id {_ENDS}",
        ([id, number, *_end_values(strand)] for id, number, strand in strands),
    )


def _bonds(annotation: Annotation) -> Iterator[str]:
    """Format a model's bonds as the categories `struct_conn` and `chem_comp_bond`."""
    atoms = annotation.model.atoms
    component_bonds, others = by_component(annotation)

    def partner(atom: BondedAtom) -> list[object]:
        labels = _quote(atoms.name[atom.row]), _quote(atoms.altloc[atom.row])
        return [*_residue_values(atom.labels), *labels, "1_555"]

    kinds = [_quote(bond.kind or "covale") for bond in others]
    yield _category(
        "struct_conn",
        f"id conn_type_id {_PARTNERS} pdbx_value_order",
        (
            [
                *(f"bond{number}", kind, *partner(bond.first), *partner(bond.second)),
                _ORDER_NAMES.get(bond.order, "?"),
            ]
            for number, (kind, bond) in enumerate(zip(kinds, others, strict=True), 1)
        ),
    )
    yield _category("struct_conn_type", "id", ([kind] for kind in dict.fromkeys(kinds)))
    yield _category(
        "chem_comp_bond",
        "pdbx_ordinal comp_id atom_id_1 atom_id_2 value_order pdbx_aromatic_flag",
        _numbered(
            [
                *map(_quote, (bond.residue_name, bond.first, bond.second)),
                _ORDER_NAMES.get(bond.order, "arom" if bond.aromatic else "?"),
                "Y" if bond.aromatic else "N" if bond.order else "?",
            ]
            for bond in component_bonds
        ),
    )
