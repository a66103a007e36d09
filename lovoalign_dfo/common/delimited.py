"""The one reader of lists and tables: our own, typed ones, and those that spreadsheets save.

A name may hold a delimiter, a quote or `#`, so the text alone cannot say what a cell means. The
caller's `is_known` does: it says whether a name is that of a file, an entry or a chain.
"""

import csv
import io
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from itertools import product
from typing import IO, NamedTuple

from lovoalign_dfo.common.files import STANDARD_STREAM
from lovoalign_dfo.common.text import text_encoding, unescaped_cell
from lovoalign_dfo.errors import LovoAlignError

DELIMITERS = "\t,;| "
IsKnown = Callable[[str], bool]
Header = dict[str, str]
"""Each cell of a line as it is written, by the heading that it would be."""

# The byte order mark, the zero-width space, and the end-of-file mark of DOS.
_DROP_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")
# The line in which Excel names its delimiter, and the fence around a pasted block of Markdown.
_MARKUP_LINE = re.compile(r'"?sep=.?"?[\t,;]*|```\w*', re.IGNORECASE)
_COMMENT = re.compile(r'\s*"?#')
_TRAILING_COMMENT = re.compile(r"\s#\s.*")
_QUOTES = "\"'“”‘’"
_MAX_TITLE_LINES = 20  # above a header
_MAX_CELL_LINES = 100
_SNIFFED_BYTES = 4096
_MAX_BYTES = 1 << 30


class Line(NamedTuple):
    """One line of a text file, numbered from 1."""

    number: int
    text: str

    @property
    def looks_like_comment(self) -> bool:
        """Whether the line begins with `#`, after any spaces or a double quote.

        It may still be data, since a name can begin so.
        """
        return bool(_COMMENT.match(self.text))


class Table(NamedTuple):
    """The header and the unsplit lines of a delimited table."""

    headings: list[str]
    """In lower case, with `_` for spaces and hyphens."""
    delimiter: str
    titles: list[Line]
    """The lines above the header."""
    body: list[Line]

    def rows(self) -> Iterator[tuple[Line, dict[str, str]]]:
        """Yield each line of the table with its cells by heading, skipping repeated headers."""
        first_heading = self.headings[0]
        for line in self.body:
            cells = split_cells(line.text, self.delimiter)
            if (
                heading_of(cells[0]) != first_heading
                or list(map(heading_of, cells)) != self.headings
            ):
                # Of two columns with one heading, the first counts.
                yield line, dict(reversed(list(zip(self.headings, cells, strict=False))))

    def records(self) -> Iterator[tuple[Line, list[str]]]:
        """Yield each row's first line and its cells in order, skipping repeated headers.

        A quoted cell may run over several lines, as one with a line break in a spreadsheet does.
        """
        place = 0
        while place < len(self.body):
            line, n_lines = self.body[place], 1
            cells = split_cells(line.text, self.delimiter)
            if line.text.count('"') % 2 and not line.looks_like_comment:
                texts = (f"{each.text}\n" for each in self.body[place : place + _MAX_CELL_LINES])
                reader = csv.reader(texts, delimiter=self.delimiter, strict=True)
                with suppress(csv.Error):
                    cells, n_lines = next(reader), reader.line_num
            place += n_lines
            if list(map(heading_of, cells)) != self.headings:
                yield line, cells

    def column_names(self, header: Line) -> list[str]:
        """Return the cells of the table's header line as they are written, but unquoted."""
        return list(map(_unquoted, split_cells(without_comment(header.text), self.delimiter)))


def read_lines(path: str, content: bytes | None = None) -> list[Line]:
    """Read the numbered lines of a text file, comments included. Refuse a binary file.

    Lines with nothing but delimiters, Excel's `sep=` line and Markdown fences are left out. The
    path "-" is standard input. `content` is the file's bytes, if it has been read already.
    """
    try:
        with _open(path) if content is None else io.BytesIO(content) as stream:
            start = stream.read(_SNIFFED_BYTES)
            is_text = "\0" not in start.decode(text_encoding(start), "ignore").rstrip("\0")
            data = start + stream.read(_MAX_BYTES) if is_text else b""
            if not is_text or stream.read(1):
                raise LovoAlignError(
                    f"{path}: is not a list or a table: it is binary or too large; "
                    "save a spreadsheet as CSV"
                )
    except OSError as error:
        raise LovoAlignError(f"{path}: cannot read: {error.strerror or error}") from None
    # Guessing the code page of Windows is safe: a wrong guess spells a name that nothing has.
    texts = re.split("\r*\n|\r", decode_text(data, fallback="cp1252"))
    return [
        Line(number, text)
        for number, text in enumerate(texts, start=1)
        if text.strip(DELIMITERS + '"\xa0') and not _MARKUP_LINE.fullmatch(text.strip())
    ]


def _open(path: str) -> AbstractContextManager[IO[bytes]]:
    if path != STANDARD_STREAM:
        return open(path, "rb")
    if sys.stdin is None or sys.stdin.isatty():
        raise LovoAlignError(f"{path}: nothing is piped to standard input")
    return nullcontext(sys.stdin.buffer)


def find_table(lines: list[Line], is_header: Callable[[Header], bool]) -> Table | None:
    """Find the header line and the delimiter of a table in some lines; return it, or None.

    Each delimiter is tried in turn on the first 21 lines that are not comments, until `is_header`
    accepts the cells.
    """
    places = (place for place, line in enumerate(lines) if not line.looks_like_comment)
    candidates = [place for place, _ in zip(places, range(_MAX_TITLE_LINES + 1), strict=False)]
    # Spaces are tried last, since they would split a title too.
    for delimiter, place in product(DELIMITERS, candidates):
        cells = split_cells(without_comment(lines[place].text), delimiter)
        headings = list(map(heading_of, cells))
        if is_header(dict(zip(headings, map(_unquoted, cells), strict=True))):
            return Table(headings, delimiter, lines[:place], lines[place + 1 :])
    return None


def decode_text(data: bytes, fallback: str | None = None) -> str:
    """Decode UTF-8, -16 or -32, and drop byte order marks and zero-width spaces.

    Invalid data are decoded as `fallback` if that is given. Bytes that still fail are replaced.
    """
    encoding = text_encoding(data)
    try:
        text = data.decode(encoding).rstrip("\0")
    except UnicodeDecodeError:
        text = data.decode(fallback or encoding, "replace")
    return text.translate(_DROP_INVISIBLE)


def split_cells(line: str, delimiter: str) -> list[str]:
    """Split a line into cells by the quoting rules of CSV, without stripping them."""
    cells = line.split(delimiter)
    if delimiter != " " and not any(cell.lstrip().startswith('"') for cell in cells):
        return cells
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) or [line]
    except csv.Error:
        return [line]


def cell_value(cell: str, is_known: IsKnown) -> str:
    """Return the name in a table's cell, removing quotes, escapes and a comment as needed.

    The first reading that `is_known` accepts is taken. If it accepts none, the result is the text
    without quotes or comment.
    """
    if is_known(exact := unescaped_cell(cell)):
        return exact
    plain = _unquoted(without_comment(cell))
    spellings = dict.fromkeys([cell, _with_controls(exact), _unquoted(cell), cell.strip()])
    return next(
        (name for name in spellings if name not in (exact, plain) and is_known(name)), plain
    )


def without_comment(text: str) -> str:
    """Remove a trailing ` # comment` from a line."""
    return _TRAILING_COMMENT.sub("", text)


def heading_of(cell: str) -> str:
    """Return a header's cell in lower case and unquoted, with `_` for spaces and hyphens."""
    return re.sub(r"[\s-]+", "_", _unquoted(cell).lower())


def _unquoted(text: str) -> str:
    text = text.strip()
    if text != (unescaped := unescaped_cell(text)):
        return unescaped
    is_quoted = len(text) > 1 and text[0] in _QUOTES and text[-1] in _QUOTES
    return text[1:-1].strip() if is_quoted else text


def _with_controls(text: str) -> str:
    r"""Turn escapes such as `\t` and `\x1b` back into the characters that they stand for."""
    escape = r"\\([tnr]|x[0-9a-f]{2}|u[0-9a-f]{4})"
    return re.sub(escape, lambda match: match[0].encode().decode("unicode_escape"), text)
