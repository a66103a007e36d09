"""Reading BinaryCIF: each column is checked, and then decoded by Biopython.

Biopython's parser takes only paths, ignores masks and reads label ids, so its column decoder is
called instead.
"""

import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import msgpack
import numpy as np
from numpy.typing import NDArray

from lovoalign_dfo.errors import FormatError, unusable_library
from lovoalign_dfo.io.content import Content
from lovoalign_dfo.io.formats import atom_site
from lovoalign_dfo.io.formats.cif_header import read_cif_metadata
from lovoalign_dfo.structure.atoms import AtomTable, concatenate
from lovoalign_dfo.structure.chemistry import names_among
from lovoalign_dfo.structure.model import ChainHint, Metadata

MAX_ROWS = 12_000_000  # about as many atoms as a text file holds at the size limit
_Columns = dict[str, NDArray[Any]]
_DAMAGE = (ValueError, TypeError, LookupError, AssertionError, AttributeError, ArithmeticError)
# By hand: unpacking gives 200, 2, -5, 1; the runs 200, 200, -5; their sums from 50, 250, 450, 445.
_KNOWN_BYTES = bytes([127, 73, 2, 251, 1])
_KNOWN_ENCODING = (
    {"kind": "FixedPoint", "factor": 100, "srcType": 33},
    {"kind": "Delta", "origin": 50, "srcType": 3},
    {"kind": "RunLength", "srcType": 3, "srcSize": 3},
    {"kind": "IntegerPacking", "byteCount": 1, "isUnsigned": False, "srcSize": 4},
    {"kind": "ByteArray", "type": 1},
)
_KNOWN_VALUES = [2.5, 4.5, 4.45]


class _Categories:
    """The categories of a BinaryCIF file, each decoded when it is asked for."""

    def __init__(self, data: bytes) -> None:
        _biopython_decoder()  # Its absence must not be taken for damage to the file.
        with _reporting_damage():
            document = msgpack.unpackb(data)
            if "mmtfVersion" in document:
                raise FormatError("is an MMTF file, a retired format that is not read; use mmCIF")
            self.blocks = [block["categories"] for block in document["dataBlocks"]]

    def tables(self, name: str, wanted: frozenset[str] | None = None) -> list[_Columns]:
        """Decode the wanted columns, or all, of a BinaryCIF category in each block that has it."""
        with _reporting_damage(), np.errstate(all="ignore"):
            return [
                {
                    column["name"].lower(): _decode_column(column, category["rowCount"])
                    for column in category["columns"]
                    if wanted is None or column["name"].lower() in wanted
                }
                for block in self.blocks
                for category in block
                if category["name"].lstrip("_").lower() == name
            ]

    def category(self, name: str) -> dict[str, list[str]]:
        """Return the columns of a BinaryCIF file's first category of this name as text, or {}."""
        first = next(iter(self.tables(name)), {})
        return {item: list(map(str, values)) for item, values in first.items()}

    @cached_property
    def metadata(self) -> Metadata:
        return read_cif_metadata(self.category)


@dataclass(frozen=True, eq=False, repr=False)
class BinaryModel:
    """One model of a BinaryCIF file, as the decoded atom columns of each data block."""

    number: int
    tables: list[_Columns]
    categories: _Categories

    @property
    def metadata(self) -> Metadata:
        """The metadata of the model's file, which is read on first use."""
        return self.categories.metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Build an atom table from the BinaryCIF rows with these atom names, or from all."""
        return concatenate([self._parse_table(table, names) for table in self.tables])

    def _parse_table(self, table: _Columns, names: frozenset[str] | None) -> AtomTable:
        rows: Any = slice(None)
        if names is not None and "label_atom_id" in table:
            present = table["label_atom_id"].tolist()
            wanted = names_among(map(str, set(present)), names)
            rows = [row for row, name in enumerate(present) if name in wanted]
        columns = {name: values[rows].tolist() for name, values in table.items()}
        category = self.categories.category
        parents = atom_site.declared_parents(category)
        return atom_site.parse_atom_site(columns, names, parents, category)


def recognises(content: Content) -> bool:
    """Tell whether a file may be BinaryCIF, which begins as a MessagePack map."""
    first = content.start[:1]
    return b"\x81" <= first <= b"\x8f" or first in (b"\xde", b"\xdf")


def read_models(content: Content) -> Iterator[BinaryModel]:
    """Decode the atom columns of a BinaryCIF file, and split them into models."""
    categories = _Categories(content.data())
    models: dict[int, BinaryModel] = {}
    for table in categories.tables("atom_site", atom_site.ITEMS):
        ones = np.ones(len(table.get("cartn_x", ())), int)
        rows_of: dict[Any, list[int]] = {}
        for row, label in enumerate(table.get(atom_site.MODEL_COLUMN, ones).tolist()):
            rows_of.setdefault(label, []).append(row)
        for label, rows in rows_of.items():
            number, index = atom_site.model_number(label), np.array(rows)
            model = models.setdefault(number, BinaryModel(number, [], categories))
            model.tables.append({name: values[index] for name, values in table.items()})
    if not models:
        raise FormatError("no atoms found: the BinaryCIF file has no atom_site table")
    return iter(models.values())


@contextmanager
def _reporting_damage() -> Iterator[None]:
    """Turn the errors that malformed BinaryCIF data cause into one `FormatError`."""
    try:
        yield
    except (*_DAMAGE, msgpack.UnpackException):
        raise FormatError("is a truncated or damaged BinaryCIF file, or not a structure") from None


def _decode_column(column: dict[str, Any], length: int) -> NDArray[Any]:
    """Decode a BinaryCIF column, check its length, and put "?" where its mask hides a value."""
    values = _decode(column["data"])
    if values.shape != (length,):
        raise ValueError("wrong length")
    if values.dtype == np.float32:
        values = values.astype(np.float64).round(4)
    if column.get("mask"):
        values = np.where(_decode(column["mask"]) == 0, values.astype(object), "?")
    return values


def _decode(encoded: dict[str, Any]) -> NDArray[Any]:
    """Decode BinaryCIF data to an array by undoing its encodings, from the last to the first."""
    data = encoded["data"]
    for step in reversed(encoded["encoding"]):
        if step["kind"] == "StringArray":
            data = _decode_strings(data, step)
        elif step["kind"] == "IntervalQuantization":
            # Biopython 1.88 miscomputes the step of this encoding.
            data = step["min"] + data * ((step["max"] - step["min"]) / (step["numSteps"] - 1))
        elif step["kind"] == "ByteArray" or len(data):
            data = _biopython_decoder()(
                {"data": {"data": _check_size(data, step), "encoding": [step]}}
            )
    return np.asarray(data)


@cache
def _biopython_decoder() -> Callable[[dict[str, Any]], Any]:
    """Return Biopython's private BinaryCIF decoder; raise if it misdecodes a known column."""
    try:
        from Bio.PDB.binary_cif import _decode as decode

        values = decode({"data": {"data": _KNOWN_BYTES, "encoding": list(_KNOWN_ENCODING)}})
        if list(values) != _KNOWN_VALUES:
            raise ValueError("its decoder gives wrong values")
    except Exception as error:
        raise unusable_library("biopython", "read BinaryCIF", error) from None
    return decode


def _check_size(data: Any, step: dict[str, Any]) -> Any:
    """Check that BinaryCIF data decode to their declared size, and return them for Biopython."""
    if step["kind"] == "ByteArray":
        return data
    size = step.get("srcSize", 0)
    if size > 2 * MAX_ROWS:
        raise FormatError(f"has more than the limit of {MAX_ROWS:,} atoms")
    if step["kind"] == "RunLength" and data[1::2].sum(dtype=np.int64) != size:
        raise ValueError("wrong run lengths")
    if step["kind"] == "IntegerPacking":
        limits = np.iinfo(data.dtype)
        continues = (data == limits.max) | ((data == limits.min) & (limits.min < 0))
        if continues[-1] or len(data) - np.count_nonzero(continues) != size:
            raise ValueError("wrong packed length")
    return data.astype(np.int32) if step["kind"] == "FixedPoint" else data.copy()


def _decode_strings(data: Any, step: dict[str, Any]) -> NDArray[Any]:
    """Decode a BinaryCIF StringArray: indices into a table of distinct strings."""
    offsets = _decode({"data": step["offsets"], "encoding": step["offsetEncoding"]}).tolist()
    text = step["stringData"]
    if not isinstance(text, str) or offsets != sorted(offsets):
        raise ValueError("wrong offsets")
    # An index of -1 marks an absent value.
    strings = [*(text[start:stop] for start, stop in itertools.pairwise(offsets)), "?"]
    return np.array(strings, dtype=object)[
        _decode({"data": data, "encoding": step["dataEncoding"]})
    ]
