"""Converting the columns of an `atom_site` category, from mmCIF or BinaryCIF, to an atom table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.formats.cif_header import Category
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table, new_residue
from lovoalign_dfo.structure.chemistry import names_among

_Columns = Mapping[str, Sequence[Any]]
"""Values by lower-case item name."""

MODEL_COLUMN = "pdbx_pdb_model_num"
_ABSENT = (".", "?")
ITEMS = frozenset(
    {
        *("cartn_x", "cartn_y", "cartn_z", "occupancy", "b_iso_or_equiv", "type_symbol"),
        *("group_pdb", "label_alt_id", "pdbx_pdb_ins_code", "pdbx_formal_charge", MODEL_COLUMN),
        *(f"{by}_{of}_id" for by in ("auth", "label") for of in ("asym", "seq", "comp", "atom")),
    }
)
"""The columns that are read."""
_UNCERTAINTY = re.compile(r"(?<=[\d.])\(\d+\)$")  # as in 20.255(3)
_MAX_VALUE = 1e9  # of an occupancy, a B-factor or a charge; beyond it, the default stands in


def parse_atom_site(
    columns: _Columns, names: frozenset[str] | None, parents: Mapping[str, str], category: Category
) -> AtomTable:
    """Build an atom table from `atom_site` columns, keeping the atoms with these names, or all.

    The author's chain ids and residue numbers are used, and the label ids stand in for those that
    are absent. `category` gives the file's other categories, where a pLDDT may be stored.
    """
    for required in (["cartn_x"], ["cartn_y"], ["cartn_z"], ["label_atom_id", "auth_atom_id"]):
        if not any(name in columns for name in required):
            raise FormatError(f"the atom_site table has no {required[0]} column")
    atom_names = _texts(columns, "label_atom_id", "auth_atom_id")
    if names is not None:
        wanted = names_among(atom_names, names)
        rows = [row for row, name in enumerate(atom_names) if name in wanted]
        if len(rows) < len(atom_names):
            columns = {key: [values[row] for row in rows] for key, values in columns.items()}
            atom_names = [atom_names[row] for row in rows]
    try:
        coords = np.array([_floats(columns[f"cartn_{axis}"]) for axis in "xyz"])
    except ValueError as error:
        raise FormatError(f"missing or invalid coordinates: {error}") from None
    return atom_table(
        _atom_residues(columns),
        atom_names,
        np.ascontiguousarray(coords.T),
        altloc=_texts(columns, "label_alt_id"),
        element=list(map(str.upper, _texts(columns, "type_symbol"))),
        occupancy=_numbers(columns, "occupancy", 1.0),
        bfactor=_bfactors(columns, category),
        charge=list(map(int, _numbers(columns, "pdbx_formal_charge", 0.0))),
        parents=parents,
    )


def declared_parents(category: Category) -> dict[str, str]:
    """Return the standard residue name that an mmCIF file declares for each modified one."""
    columns = category("pdbx_struct_mod_residue")
    names = columns.get("label_comp_id") or columns.get("auth_comp_id", ())
    return dict(zip(names, columns.get("parent_comp_id", ()), strict=False))


def model_number(value: Any) -> int:
    """Convert a value of the model number column to an integer; an absent one is 1."""
    return 1 if value in _ABSENT else _integer(str(value), "model number")


def _atom_residues(columns: _Columns) -> Iterator[Residue]:
    """Yield the residue of each atom, from the label and author columns of `atom_site`."""
    sequence_positions = _texts(columns, "label_seq_id")
    has_positions = any(sequence_positions)
    rows = zip(
        _texts(columns, "auth_asym_id", "label_asym_id"),
        _texts(columns, "auth_seq_id", "label_seq_id"),
        _texts(columns, "pdbx_pdb_ins_code"),
        _texts(columns, "label_comp_id", "auth_comp_id"),
        _texts(columns, "group_pdb"),
        _texts(columns, "label_asym_id"),
        sequence_positions,
        strict=True,
    )
    last_row = None
    subchain_numbers: dict[str, int] = {}
    for row in rows:
        if row != last_row:
            chain, number, insertion, name, group, subchain, position = last_row = row
            if number[-1:].isalpha() and not insertion:
                number, insertion = number[:-1], number[-1]
            residue = new_residue((
                chain, _integer(number or "0", "residue number"), insertion, name.upper(),
                group == "HETATM", "", subchain_numbers.setdefault(subchain, len(subchain_numbers)),
                bool(position) if has_positions else None, "",
                subchain, int(position[:9]) if position.isdecimal() else None, None,
            ))  # fmt: skip
        yield residue


def _texts(columns: _Columns, name: str, fallback: str | None = None) -> list[str]:
    """Return an `atom_site` column as stripped text, with `fallback` or "" for absent values."""
    values = columns.get(name, ["?"] * len(columns["cartn_x"]))
    text_of = {value: "" if value in _ABSENT else str(value).strip() for value in set(values)}
    texts = list(map(text_of.__getitem__, values))
    if fallback and not text_of.keys().isdisjoint(_ABSENT):
        choices = zip(values, texts, _texts(columns, fallback), strict=True)
        return [other if value in _ABSENT else text for value, text, other in choices]
    return texts


def _numbers(columns: _Columns, name: str, default: float) -> list[float]:
    """Return an `atom_site` column as floats, with a default for values absent, NaN or huge."""
    values = columns.get(name, ["?"] * len(columns["cartn_x"]))
    try:
        numbers = _floats([default if value in _ABSENT else value for value in values])
    except ValueError as error:
        raise FormatError(f"invalid {name} in the atom_site table: {error}") from None
    return [number if abs(number) < _MAX_VALUE else default for number in numbers]


def _floats(values: Sequence[Any]) -> list[float]:
    """Convert values to numbers, dropping any standard uncertainty in brackets."""
    try:
        return list(map(float, values))
    except ValueError:
        return [float(_UNCERTAINTY.sub("", str(value))) for value in values]


def _bfactors(columns: _Columns, category: Category) -> list[float]:
    """Return each atom's B-factor or, if all are equal, any ModelCIF pLDDT of its residue."""
    bfactors = _numbers(columns, "b_iso_or_equiv", 0.0)
    if len(set(bfactors)) != 1 or not (plddt := _local_plddt(category)):
        return bfactors
    models = (model or "1" for model in _texts(columns, MODEL_COLUMN))
    keys = zip(
        models, _texts(columns, "label_asym_id"), _texts(columns, "label_seq_id"), strict=True
    )
    return [plddt.get(key, 0.0) for key in keys]


def _local_plddt(category: Category) -> dict[tuple[str, ...], float]:
    """Return a ModelCIF file's pLDDTs by model number, `label_asym_id` and `label_seq_id`."""
    if not (scores := category("ma_qa_metric_local")):
        return {}
    metrics = category("ma_qa_metric")
    plddt_ids = [
        metric
        for item in ("type", "name")
        for metric, text in zip(metrics.get("id", ()), metrics.get(item, ()), strict=False)
        if "plddt" in text.lower() and metric in scores.get("metric_id", ())
    ]
    items = "metric_id", "metric_value", "model_id", "label_asym_id", "label_seq_id"
    rows = zip(*(scores.get(item, ()) for item in items), strict=False)
    try:
        return {
            row[2:]: float(row[1])
            for row in rows
            if row[0] in plddt_ids[:1] and row[1] not in _ABSENT
        }
    except ValueError as error:
        raise FormatError(f"invalid pLDDT in ma_qa_metric_local: {error}") from None


def _integer(text: str, what: str) -> int:
    try:
        return int(text[:20])
    except ValueError:
        raise FormatError(f"invalid {what} {text[:20]!r}") from None
