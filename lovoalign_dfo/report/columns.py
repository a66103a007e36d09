"""The columns of tables, and the one writer of tab-separated text."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.text import numbered_names, tsv_cell, tsv_row

DECIMALS = 6  # of the scores in the tables of batch, search and compare


class Column(NamedTuple):
    """One column of a table. It can be pickled if its getter can."""

    name: str
    getter: Callable[[Any], Any]
    """Takes what a row is about, such as an alignment, and returns the value; None for no value."""
    format: str = ""
    """The format specification of a floating-point value, such as ".4f"."""
    is_escaped: bool = True
    """Whether text that a spreadsheet would take for a formula is put behind an apostrophe."""

    def cell(self, row: Any) -> str:
        """Format this column's value for one row as a cell of a tab-separated table."""
        value = self.getter(row)
        if isinstance(value, str):
            return tsv_cell(value) if self.is_escaped else value
        if isinstance(value, float | np.floating):
            return format(value, self.format)
        return "" if value is None else str(value)


class TextTable(NamedTuple):
    """A small table of formatted cells, which the text report and the page both show."""

    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


class FoldseekNames(dict[str, str]):
    """Maps ids to Foldseek's form, `1abc_A` for `1abc:A`, as they are looked up.

    If two ids would get one name, the later gets `~2`, and `notify` is told so.
    """

    def __init__(self, notify: Callable[[str], None]) -> None:
        self._notify = notify
        self._id_of: dict[str, str] = {}

    def __missing__(self, entry: str) -> str:
        plain = entry.replace(":", "_")
        name = next(each for each in numbered_names(plain) if each not in self._id_of)
        if name != plain:
            self._notify(f"{entry} is written as {name}, since {plain} is {self._id_of[plain]}")
        self[entry], self._id_of[name] = name, entry
        return name


def column_of(name: str, values: Any, format: str = "") -> Column:
    """Make a column from a sequence or an array, for a table whose rows are indices into it."""
    return Column(name, values.__getitem__, format)


def tuple_columns(**formats: str) -> list[Column]:
    """Make the columns of a table whose rows are tuples, from `name=number_format` keywords."""
    return [Column(name, itemgetter(k), formats[name]) for k, name in enumerate(formats)]


def header_line(columns: Sequence[Column]) -> str:
    """Return the line of column names that begins a tab-separated table."""
    return tsv_row(column.name for column in columns)


def row_line(columns: Sequence[Column], row: Any) -> str:
    """Return one line of a tab-separated table, with each column's value for the row."""
    return "\t".join([column.cell(row) for column in columns]) + "\n"


def table_lines(columns: Sequence[Column], rows: Iterable[Any]) -> Iterator[str]:
    """Yield the lines of a tab-separated table: its header, and then one for each row."""
    yield header_line(columns)
    for row in rows:
        yield row_line(columns, row)


def square_table_lines(names: Sequence[str], matrix: Any) -> Iterator[str]:
    """Yield a matrix as a tab-separated table with named rows and columns. NaN is an empty cell."""
    yield tsv_row(["id", *names])
    for name, scores in zip(names, matrix, strict=True):
        cells = "\t".join(f"{score:.{DECIMALS}f}" for score in scores.tolist()).replace("nan", "")
        yield f"{tsv_cell(name)}\t{cells}\n"
