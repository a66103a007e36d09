"""The categories of an mmCIF file that come before its atoms."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.annotation.bonds import BondedAtom, by_component
from lovoalign_dfo.io.annotation.entities import Inventory, LabelledResidue
from lovoalign_dfo.io.annotation.secondary_structure import Stretch, helices_and_sheets
from lovoalign_dfo.io.headers.cif_read import BOND_ORDERS, SENSES
from lovoalign_dfo.io.headers.values import printable
from lovoalign_dfo.structure.chemistry import letter_of, name_of
from lovoalign_dfo.structure.metadata import Entity

BLANK = '""'
"""A blank chain id. With `?`, readers would put the label id in its place."""

_ENTRY = "superposed"
BLOCK_START = f"data_{_ENTRY}\n#\n"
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


def cif_header(inventory: Inventory) -> Iterator[str]:
    metadata = inventory.model.metadata
    yield BLOCK_START
    yield _category("entry", "id", [[_ENTRY]])
    if metadata.title:
        yield _category("struct", "entry_id title", [[_ENTRY, _text(metadata.title)]])
    methods = filter(None, map(str.strip, metadata.method.split(";")))
    yield _category("exptl", "entry_id method", ([_ENTRY, _text(each)] for each in methods))
    yield from _entities(inventory)
    yield _category(
        "pdbx_struct_mod_residue",
        "id label_comp_id parent_comp_id",
        _numbered(map(quote, names) for names in inventory.model.atoms.parents.items()),
    )
    yield from _secondary_structure(inventory)
    yield from _bonds(inventory)


@lru_cache(maxsize=4096)
def quote(name: str, blank: str = "?") -> str:
    if not name or _NEEDS_NO_QUOTES.fullmatch(name):
        return name or blank
    for mark in "\"'":
        if mark not in name and name.isprintable():
            return mark + name + mark
    raise FormatError(f"the mmCIF format cannot hold the name {name!r}")


def loop_start(category: str, items: str) -> str:
    return "loop_\n" + "".join(f"_{category}.{item}\n" for item in items.split())


def _text(text: str) -> str:
    """Free text. Only a text field can hold both kinds of quote."""
    text = printable(text)
    return f"\n;{text}\n;\n" if "'" in text and '"' in text else quote(text)


def _category(name: str, items: str, rows: Iterable[Iterable[object]]) -> str:
    """From values that are already quoted. Some readers look for a single row only in pairs."""
    table = [list(map(str, row)) for row in rows]
    if not table:
        return ""
    if len(table) == 1:
        pairs = zip(items.split(), table[0], strict=True)
        start, table = "", [[f"_{name}.{item}", value] for item, value in pairs]
    else:
        start = loop_start(name, items)
    lines = "".join(" ".join(row) + "\n" for row in table)
    return start + re.sub(r" ?\n[ \n]*", "\n", lines) + "#\n"


def _numbered(rows: Iterable[Iterable[object]]) -> Iterator[list[object]]:
    return ([number, *row] for number, row in enumerate(rows, 1))


def _entities(inventory: Inventory) -> Iterator[str]:
    entities, parents = inventory.entities, inventory.model.atoms.parents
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
                quote(",".join(each.chains), BLANK),
            ]
            for each in polymers
        ),
    )
    yield _category(
        "entity_poly_seq", "entity_id num mon_id hetero", _sequence_rows(polymers, inventory)
    )
    yield _category(
        "pdbx_entity_nonpoly",
        "entity_id name comp_id",
        (
            [each.id, _text(each.description), quote(each.sequence[0])]
            for each in entities
            if each.kind in ("non-polymer", "water")
        ),
    )
    yield _category(
        "struct_asym",
        "id entity_id",
        ([quote(subchain), each.id] for each in entities for subchain in each.subchains),
    )


def _one_letter_codes(entity: Entity, parents: Mapping[str, str]) -> Iterator[str]:
    """With any other residue than a standard one as (MSE), and then with its parent's letter."""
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
    starts = range(0, len(codes), _LETTERS_PER_LINE)
    lines = ["".join(codes[start : start + _LETTERS_PER_LINE]) for start in starts]
    return _text(lines[0]) if len(lines) == 1 else "\n;" + "\n".join(lines) + "\n;\n"


def _sequence_rows(polymers: list[Entity], inventory: Inventory) -> Iterator[list[object]]:
    """A position with alternative residue types has a row for each."""
    observed = defaultdict(list)
    for each in inventory.residues:
        observed[each.entity_id, each.position].append(each.residue.name)
    for entity in polymers:
        for position, first in enumerate(entity.sequence, 1):
            names = dict.fromkeys([first, *observed.get((entity.id, position), ())])
            for name in names:
                yield [entity.id, position, quote(name), "y" if len(names) > 1 else "n"]


def _residue_values(each: LabelledResidue) -> list[object]:
    name = quote(each.residue.name)
    label = name, quote(each.subchain), each.position or ".", quote(each.residue.insertion)
    return [*label, name, quote(each.chain, BLANK), each.residue.number]


def _end_values(stretch: Stretch) -> list[object]:
    return _residue_values(stretch.first) + _residue_values(stretch.last)


def _secondary_structure(inventory: Inventory) -> Iterator[str]:
    helices, sheets = helices_and_sheets(inventory)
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
        "struct_sheet", "id number_strands", ([quote(id), len(sheets[id])] for id in sheets)
    )
    strands = [
        (quote(id), number, strand) for id in sheets for number, strand in enumerate(sheets[id], 1)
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


def _bonds(inventory: Inventory) -> Iterator[str]:
    atoms = inventory.model.atoms
    component_bonds, others = by_component(inventory)

    def partner(atom: BondedAtom) -> list[object]:
        labels = quote(atoms.name[atom.row]), quote(atoms.altloc[atom.row])
        return [*_residue_values(atom.owner), *labels, "1_555"]

    kinds = [quote(bond.kind or "covale") for bond in others]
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
                *map(quote, (bond.residue_name, bond.first, bond.second)),
                _ORDER_NAMES.get(bond.order, "arom" if bond.aromatic else "?"),
                "Y" if bond.aromatic else "N" if bond.order else "?",
            ]
            for bond in component_bonds
        ),
    )
