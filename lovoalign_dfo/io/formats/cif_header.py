"""Reading the metadata of an mmCIF or BinaryCIF file from its categories other than the atoms.

Items are those of the PDBx/mmCIF dictionary.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.values import Problems, integer, operator, single_spaced
from lovoalign_dfo.structure.model import (
    Assembly,
    AtomKey,
    Bond,
    ComponentBond,
    Entity,
    Generator,
    Metadata,
    ResidueKey,
    SecondaryStructure,
    Subject,
)
from lovoalign_dfo.structure.transform import Transform

Category = Callable[[str], Mapping[str, Sequence[str]]]
"""A function that returns a category's columns by lower-case item name, or {} if it is absent."""

# Text fields, quoted values and comments, which hide what is in them; then tags and keywords.
_TOKEN = re.compile(
    r"""(?=[;'"\#_ld])(?<!\S)(?:
        ^;(?s:.*?)(?:\n;|(?P<unclosed>\Z))
      | (?P<quote>['"]).*?(?:(?P=quote)(?!\S)|$)
      | \#.*
      | (?P<word>(?:_|data_)\S*|loop_(?!\S))
    )""",
    re.ASCII | re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
_WORD = re.compile(
    r"""^;(?P<text>(?s:.*?))(?:\n;|(?P<unclosed>\Z))
      | (?P<quote>['"])(?P<quoted>.*?)(?P=quote)(?!\S)
      | \#.*
      | (?P<keyword>_\S*|loop_(?!\S))
      | (?P<bare>[^\s'"]\S*)
      | (?P<open>\S+)""",
    re.ASCII | re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)

BOND_ORDERS = {"sing": 1, "doub": 2, "trip": 3, "quad": 4}
# DSSP, and so AlphaFold DB, gives a helix's class only by its type.
_HELIX_CLASSES = {"HELX_RH_AL_P": 1, "HELX_RH_PI_P": 3, "HELX_RH_3T_P": 5, "HELX_LH_PP_P": 10}
SENSES = {"parallel": 1, "anti-parallel": -1}

_Row = Mapping[str, str]
"""A row by item name; an absent item or value is the empty string."""


class CifCategories:
    """The categories of the first data block of mmCIF text, each parsed when it is asked for.

    A fault thus costs only its own category.
    """

    def __init__(self, text: str) -> None:
        self._text = text

    def __call__(self, name: str) -> dict[str, list[str]]:
        """Return a category's columns by lower-case item name, or {} if the text lacks it.

        Raises:
            FormatError: The category cannot be parsed.
        """
        parts, is_whole = self._index
        if (key := f"_{name.lower()}") not in parts and not is_whole:
            raise FormatError("a text field that begins with ';' is never closed")
        items = [item for part in parts.get(key, ()) for item in _parse(part)]
        if len(dict(items)) < len(items):
            raise FormatError("an item is repeated")
        return dict(items)

    @cached_property
    def _index(self) -> tuple[dict[str, list[str]], bool]:
        """The mmCIF text's pieces by category name, and whether every text field is closed."""
        starts: list[tuple[int, str]] = []
        loop, end, is_whole = None, len(self._text), True
        for token in _TOKEN.finditer(self._text):
            word, is_whole = (token["word"] or "").lower(), token["unclosed"] is None
            if word == "loop_":
                loop = token.start()
            elif word.startswith("_"):
                name = word.partition(".")[0]
                if loop is not None or not starts or starts[-1][1] != name:
                    starts.append((token.start() if loop is None else loop, name))
                loop = None
            elif word and starts:
                end = token.start()
                break
        parts = defaultdict(list)
        for (start, name), (stop, _) in pairwise([*starts, (end, "")]):
            parts[name].append(self._text[start:stop])
        return parts, is_whole


def _parse(text: str) -> Iterator[tuple[str, list[str]]]:
    """Parse a piece of one mmCIF category, and yield each item's lower-case name and its values.

    The piece is either one loop, or tags that each have one value.
    """
    tags = _tags_with_values(text)
    if tags[0][0] == "loop_":
        *others, (_, values) = tags
        names = [tag for tag, _ in tags[1:]]
        if any(found for _, found in others) or len(values) % len(names):
            raise FormatError(f"invalid mmCIF: the loop of {names[0][:60]!r} has an incomplete row")
        tags = [(name, values[k :: len(names)]) for k, name in enumerate(names)]
    elif faulty := [tag for tag, values in tags if len(values) != 1]:
        raise FormatError(f"invalid mmCIF: {faulty[0][:60]!r} does not have exactly one value")
    return ((tag.partition(".")[2], values) for tag, values in tags)


def _tags_with_values(text: str) -> list[tuple[str, list[str]]]:
    """Split mmCIF text that begins with a tag or `loop_` into those, each with the next values."""
    tags: list[tuple[str, list[str]]] = []
    for word in _WORD.finditer(text):
        if (kind := word.lastgroup) == "keyword":
            tags.append((word[kind].lower(), []))
        elif kind in ("open", "unclosed"):
            raise FormatError(f"invalid mmCIF: the value {word[0][:60]!r} is never closed")
        elif kind:
            tags[-1][1].append(word[kind])
    return tags


class _RowReader:
    """A reader of a file's categories as rows, which collects the faults that it meets."""

    def __init__(self, category: Category) -> None:
        self.category = category
        self.problems = Problems()

    def rows(self, name: str, subject: Subject) -> list[_Row]:
        """Return an mmCIF category's rows; if it is faulty, record a problem and return []."""
        with self.problems.noting(subject, name):
            columns = self.category(name)
            if len({len(column) for column in columns.values()}) > 1:
                raise FormatError("its columns differ in length")
            return [
                defaultdict(
                    str, {i: v for i, v in zip(columns, row, strict=True) if v not in ("?", ".")}
                )
                for row in zip(*columns.values(), strict=True)
            ]
        return []

    def grouped(self, name: str, subject: Subject, item: str) -> dict[str, list[_Row]]:
        """Return the rows of an mmCIF category, grouped by their value in one column."""
        groups = defaultdict(list)
        for row in self.rows(name, subject):
            groups[row[item]].append(row)
        return groups


def read_cif_metadata(category: Category) -> Metadata:
    """Read the metadata of an mmCIF or BinaryCIF file, given a way to get its categories.

    A fault, or a `FormatError` from `category`, raises nothing: the item is left out, and described
    in the result's `problems`.
    """
    block = _RowReader(category)
    return Metadata(
        title=single_spaced(" ".join(row["title"] for row in block.rows("struct", "title"))),
        method="; ".join(
            single_spaced(row["method"]).upper()
            for row in block.rows("exptl", "method")
            if row["method"]
        ),
        entities=tuple(_entities(block)),
        assemblies=tuple(_assemblies(block)),
        secondary_structure=tuple(_secondary_structure(block)),
        bonds=tuple(_bonds(block)),
        component_bonds=tuple(_component_bonds(block)),
        problems=tuple(block.problems),
    )


def _names(text: str) -> tuple[str, ...]:
    """Split a list of ids at commas and spaces."""
    return tuple(text.replace(",", " ").split())


def _entities(block: _RowReader) -> Iterator[Entity]:
    """Yield the file's entities, each with its description, sequence and chains."""
    entities = {row["id"]: row for row in block.rows("entity", "entities")}
    polymers = {row["entity_id"]: row for row in block.rows("entity_poly", "entities")}
    residues = block.grouped("entity_poly_seq", "entities", "entity_id")
    copies = block.grouped("struct_asym", "entities", "entity_id")
    for name in dict.fromkeys([*entities, *polymers, *residues]):
        entity, polymer = entities.get(name, {}), polymers.get(name, {})
        sequence: tuple[str, ...] = ()
        with block.problems.noting("entities", f"entity_poly_seq of entity {name[:20]!r}", name):
            sequence = _sequence(residues[name])
        yield Entity(
            id=name,
            kind=entity.get("type", "polymer" if polymer or sequence else "").lower(),
            description=single_spaced(entity.get("pdbx_description", "")),
            polymer_type=polymer.get("type", ""),
            sequence=sequence,
            chains=_names(polymer.get("pdbx_strand_id", "")),
            subchains=tuple(row["id"] for row in copies[name]),
        )


def _sequence(rows: list[_Row]) -> tuple[str, ...]:
    """Return an entity's residue names in order, from its rows of `entity_poly_seq`.

    Residue n is at `label_seq_id` n. Of several residue types at one position, the first is kept.
    """
    names = {integer(row["num"]): row["mon_id"] for row in reversed(rows)}
    sequence = tuple(names.get(number, "") for number in range(1, len(names) + 1))
    if "" in sequence:
        raise FormatError(f"residue {sequence.index('') + 1} is missing")
    return sequence


def _assemblies(block: _RowReader) -> Iterator[Assembly]:
    """Yield the file's biological assemblies, leaving out any that has a fault."""
    descriptions = block.grouped("pdbx_struct_assembly_gen", "assemblies", "assembly_id")
    operators = {}
    # Of two operators with one id, the first holds.
    for row in reversed(block.rows("pdbx_struct_oper_list", "assemblies")):
        with block.problems.noting("assemblies", f"pdbx_struct_oper_list {row['id'][:20]!r}"):
            operators[row["id"]] = operator(
                [[*(row[f"matrix[{i}][{j}]"] for j in "123"), row[f"vector[{i}]"]] for i in "123"]
            )
    for name, rows in descriptions.items():
        with block.problems.noting("assemblies", f"pdbx_struct_assembly_gen {name[:20]!r}", name):
            generators = tuple(_generator(row, operators) for row in rows)
            yield Assembly(name, generators, by_subchain=True)


def _generator(row: _Row, operators: Mapping[str, Transform]) -> Generator:
    """Read the chains and the operator expression of one row of `pdbx_struct_assembly_gen`."""
    if not (subchains := _names(row["asym_id_list"])):
        raise FormatError("asym_id_list names no chains")
    expression = "".join(row["oper_expression"].split())
    if not re.fullmatch(r"[^()]+|(?:\([^()]+\))+", expression):
        raise FormatError(f"the operator expression {expression[:40]!r} is invalid")
    factors = re.findall(r"[^()]+", expression)
    return Generator(subchains, tuple(tuple(_listed(factor, operators)) for factor in factors))


def _listed(factor: str, operators: Mapping[str, Transform]) -> Iterator[Transform]:
    """Yield the assembly operators that a list of ids such as 1,3-5,X0 names.

    The first missing operator raises FormatError, so a huge range costs nothing.
    """
    for term in factor.split(","):
        ends = re.fullmatch(r"(\d{1,18})-(\d{1,18})", term)
        numbers = range(int(ends[1]), int(ends[2]) + 1) if ends else None
        for name in map(str, numbers or [term]):
            if name not in operators:
                raise FormatError(f"the operator {name[:20]!r} is missing or invalid")
            yield operators[name]


def _residue_key(row: _Row, prefix: str, insertion_item: str) -> ResidueKey:
    """Identify a residue from an mmCIF row's items with this prefix, by author or label ids."""
    chain, insertion = row[f"{prefix}_auth_asym_id"], row[insertion_item]
    # An author's chain id may be blank, so the number tells whether the author's ids are given.
    if row[f"{prefix}_auth_seq_id"]:
        return ResidueKey(chain, integer(row[f"{prefix}_auth_seq_id"]), insertion)
    if not (subchain := row[f"{prefix}_label_asym_id"]):
        raise FormatError("a row names no residue")
    return ResidueKey(subchain, integer(row[f"{prefix}_label_seq_id"] or "0"), insertion, True)


def _ends(row: _Row) -> tuple[ResidueKey, ResidueKey]:
    """Identify the first and last residue of a helix or strand from its row."""
    first, last = (_residue_key(row, end, f"pdbx_{end}_pdb_ins_code") for end in ("beg", "end"))
    return first, last


def _secondary_structure(block: _RowReader) -> Iterator[SecondaryStructure]:
    """Yield the helices and strands of `struct_conf` and `struct_sheet_range`."""
    strands = block.rows("struct_sheet_range", "secondary_structure")
    for row in block.rows("struct_conf", "secondary_structure"):
        with block.problems.noting("secondary_structure", f"struct_conf {row['id'][:20]!r}"):
            kind, given_class = row["conf_type_id"].upper(), row["pdbx_pdb_helix_class"]
            if kind.startswith("HELX"):
                helix_class = integer(given_class) if given_class else _HELIX_CLASSES.get(kind, 0)
                yield SecondaryStructure("helix", *_ends(row), helix_class)
            elif kind == "STRN" and not strands:
                yield SecondaryStructure("strand", *_ends(row))
    senses = {
        (row["sheet_id"], row["range_id_2"]): SENSES.get(row["sense"].lower(), 0)
        for row in block.rows("struct_sheet_order", "secondary_structure")
    }
    for row in strands:
        with block.problems.noting("secondary_structure", f"struct_sheet_range {row['id'][:20]!r}"):
            sense = senses.get((row["sheet_id"], row["id"]), 0)
            yield SecondaryStructure("strand", *_ends(row), 0, row["sheet_id"], sense)


def _bonds(block: _RowReader) -> Iterator[Bond]:
    """Yield the bonds of `struct_conn`, except those to symmetry mates."""
    for row in block.rows("struct_conn", "bonds"):
        if (row["ptnr1_symmetry"] or "1_555") == (row["ptnr2_symmetry"] or "1_555"):
            with block.problems.noting("bonds", f"struct_conn {row['id'][:20]!r}"):
                first, second = _partner(row, "ptnr1"), _partner(row, "ptnr2")
                order = BOND_ORDERS.get(row["pdbx_value_order"].lower(), 0)
                yield Bond(first, second, row["conn_type_id"].lower(), order)


def _partner(row: _Row, prefix: str) -> AtomKey:
    """Identify one of the two atoms in a row of `struct_conn`."""
    residue = _residue_key(row, prefix, f"pdbx_{prefix}_pdb_ins_code")
    residue_name = row[f"{prefix}_auth_comp_id"] or row[f"{prefix}_label_comp_id"]
    if not (name := row[f"{prefix}_auth_atom_id"] or row[f"{prefix}_label_atom_id"]):
        raise FormatError("a row names no atom")
    return AtomKey(residue, residue_name, name, row[f"pdbx_{prefix}_label_alt_id"])


def _component_bonds(block: _RowReader) -> Iterator[ComponentBond]:
    """Yield the bonds of `chem_comp_bond`, which hold in every residue of a name."""
    for row in block.rows("chem_comp_bond", "bonds"):
        names = row["comp_id"], row["atom_id_1"], row["atom_id_2"]
        with block.problems.noting("bonds", f"chem_comp_bond {names[0][:20]!r}"):
            if not all(names):
                raise FormatError("a row names no residue or no atom")
            order = row["value_order"].lower()
            aromatic = order == "arom" or row["pdbx_aromatic_flag"].upper() == "Y"
            yield ComponentBond(*names, BOND_ORDERS.get(order, 0), aromatic)
