"""Reading lists of structures and lists of pairs, among them the tables that we write."""

import os
import re
import unicodedata
from collections.abc import Collection, Iterator
from functools import cache, partial
from itertools import product

from lovoalign_dfo.common.delimited import (
    DELIMITERS,
    Header,
    IsKnown,
    Line,
    Table,
    cell_value,
    find_table,
    read_lines,
    split_cells,
    without_comment,
)
from lovoalign_dfo.database.records import selection_in_id
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.selection_syntax import is_accession, split_selection

_HEADINGS = re.compile(
    r"(file|path|name|id|entry|structure|pdb|mobile|target|query|first|second|model|reference)"
    r"([ _]?(name|path|id))?s?[ _]?[12ab]?",
    re.IGNORECASE,
)
_PAIR_HEADINGS = (("mobile", "target"), ("query", "target"))
# What follows a colon is no selection if it runs on into a comment or another column.
_BEYOND_SELECTION = re.compile(r"\t|\s#|.[;|].")
# Spaces part no columns in a list of names: names with spaces are too common.
_LIST_DELIMITERS = DELIMITERS.strip(" ")
_SAMPLED_ROWS = 20  # to tell which column has the names


def read_names(path: str, is_known: IsKnown, content: bytes | None = None) -> list[str]:
    """Read the names of structures from a file that lists one to a line, or from a table.

    From a search's results they are the hits, and from a batch's the mobile structures. `content`
    is the file's bytes, if it has been read already.
    """
    lines = read_lines(path, content)
    table = find_table(lines, partial(_is_list_header, is_known=is_known))
    if table and table.delimiter != " " and not _names_anything(table.titles, is_known):
        return _names_in_table(table, is_known)
    names = (_name_on_line(line, is_known) for line in lines)
    return [name for name in names if name is not None]


def read_pairs(path: str, is_known: IsKnown) -> Iterator[tuple[str, str]]:
    """Yield the pair of structure names on each line of a file, or raise for a line without two.

    They come from the columns headed mobile (or query) and target, or else from the first two.
    """
    lines = read_lines(path)
    is_known = cache(is_known)  # Names recur, and one that is no id is sought on the disk.
    table = find_table(lines, partial(_is_pair_header, is_known=is_known))
    if table and not _names_anything(table.titles, is_known):
        columns = _pair_columns(table.headings)
        rows = (
            (line, [cell_value(row.get(column, ""), is_known) for column in columns])
            for line, row in table.rows()
        )
    else:
        rows = ((line, _pair_on_line(line, is_known)) for line in lines)
    is_first = True
    for line, names in rows:
        is_pair = len(names) == 2 and all(names)
        if line.looks_like_comment and not (is_pair and _is_named_row(names, is_known)):
            continue
        if not is_pair:
            raise LovoAlignError(
                f"{path}: line {line.number} should name two structures: {line.text[:80]!r}"
            )
        if not (is_first and all(_is_heading(name, is_known) for name in names)):
            yield names[0], names[1]
        is_first = False


def locate(name: str, folder: str) -> str | None:
    """Resolve a name in a list file to an existing path or an accession, or return None.

    A relative path is tried in `folder`, where the list is, and then in the current folder. Any
    `:selection` stays on the result. A folder takes one only after a slash: `1abc:A` is an id.
    """
    spellings = [name, name.replace("\\", "/"), os.path.expanduser(name)]
    if not name.isascii():
        spellings += [unicodedata.normalize(form, name) for form in ("NFC", "NFD")]
    for base, spelling in dict.fromkeys(product((folder, ""), filter(None, spellings))):
        candidate = os.path.join(base, spelling)
        path, selection = split_selection(candidate)
        if selection is not None and (
            (os.path.isdir(path) and not spelling.endswith(f"/:{selection}"))
            or _BEYOND_SELECTION.search(selection)
        ):
            continue
        if os.path.lexists(path) or (is_accession(path) and set(path).isdisjoint(DELIMITERS)):
            return candidate
    return None


def _is_heading(cell: str, is_known: IsKnown) -> bool:
    return bool(_HEADINGS.fullmatch(cell)) and not is_known(cell)


def _is_list_header(header: Header, is_known: IsKnown) -> bool:
    if _is_pair_header(header, is_known) or {"id", "length", "kind", "source"} <= set(header):
        return True
    names = [cell for cell in header.values() if _HEADINGS.fullmatch(cell)]
    return bool(names) and not any(map(is_known, [next(iter(header.values())), *names]))


def _is_pair_header(header: Header, is_known: IsKnown) -> bool:
    """Tell whether a line's cells include the headings mobile (or query) and target.

    A line of just two cells is no header if both name existing structures.
    """
    is_pair = len(header) == 2 and all(map(is_known, header.values()))
    return bool(_pair_columns(header)) and not is_pair


def _pair_columns(headings: Collection[str]) -> tuple[str, ...]:
    return next((columns for columns in _PAIR_HEADINGS if set(columns) <= set(headings)), ())


def _names_anything(lines: list[Line], is_known: IsKnown) -> bool:
    """Tell whether any of the lines begins with a known structure's name, and so is no title."""
    names = (name for line in lines for name in _pair_on_line(line, is_known)[:1])
    return any(map(is_known, names))


def _is_named_row(names: list[str], is_known: IsKnown) -> bool:
    """Tell whether the cells of a seeming comment all name structures, one beginning with `#`."""
    return any(name.startswith("#") for name in names) and all(map(is_known, names))


def _names_in_table(table: Table, is_known: IsKnown) -> list[str]:
    rows = list(table.rows())
    column = _column_of_names(table.headings, [row for _, row in rows[:_SAMPLED_ROWS]], is_known)
    names = []
    for line, row in rows:
        if len(table.headings) == 1:
            name = _name_on_line(line, is_known) or ""  # The header shows no delimiter.
        else:
            name = cell_value(row.get(column, ""), is_known)
        first = cell_value(row[table.headings[0]], is_known)
        is_row = not line.looks_like_comment or _is_named_row([first], is_known)
        if column == "id" and not is_known(name) and (in_file := _entry_in_file(row, is_known)):
            names.append(in_file)
        elif is_row:
            names.append(name or line.text.strip())
    return list(dict.fromkeys(names))


def _column_of_names(headings: list[str], rows: list[dict[str, str]], is_known: IsKnown) -> str:
    """Return the heading of the table's column that names the structures.

    That is `target` in a search's table and `mobile` in a batch's. Otherwise it is the first with a
    heading like `file` or `id`, or else the first column, preferring one that has a known name.
    """
    if pair := _pair_columns(headings):
        return "target" if "query" in pair else "mobile"
    likely = [*filter(_HEADINGS.fullmatch, headings), headings[0]]
    for column in likely:
        if any(is_known(cell_value(row.get(column, ""), is_known)) for row in rows):
            return column
    return likely[0]


def _entry_in_file(row: dict[str, str], is_known: IsKnown) -> str | None:
    """Turn a row of `db info --entries` into `file[:selection]`, or None if the file is gone."""
    source = cell_value(row.get("source", ""), is_known)
    name = cell_value(row.get("id", ""), lambda _: False)
    # An id has its file's name, so one that does not is commented out.
    if not source or (name.startswith("#") and name.partition(":")[0] not in source):
        return None
    selection = selection_in_id(name, source)
    in_file = source if selection is None else f"{source}:{selection}"
    return in_file if is_known(in_file) else None


def _name_on_line(line: Line, is_known: IsKnown) -> str | None:
    """Return the structure's name on a line of a list, or None if the line is a comment.

    The whole line, and then its first cell under each delimiter, is taken if it is a known name,
    even if it begins with `#`. Otherwise the name is the text before the first tab.
    """
    first_cells = [_filled_cells(line.text, delimiter)[0] for delimiter in _LIST_DELIMITERS]
    names = (cell_value(cell, is_known) for cell in dict.fromkeys([line.text, *first_cells]))
    known = next(filter(is_known, names), None)
    if line.looks_like_comment:
        return known
    return known or cell_value(first_cells[0], is_known)


def _pair_on_line(line: Line, is_known: IsKnown) -> list[str]:
    """Return up to two structure names from the first cells of a line in a list of pairs.

    Of the delimiters that give the most cells, the one that gives the most known names is used.
    """
    best: list[str] = []
    best_rank = (0, 0)
    texts = dict.fromkeys([line.text, without_comment(line.text)])
    splits = [(text, _filled_cells(text, each)[:2]) for text, each in product(texts, DELIMITERS)]
    # Two cells come first, since it is slow to find that a whole line names no file.
    for text, cells in sorted(splits, key=lambda split: -len(split[1])):
        if len(cells) < len(best):
            break
        names = [cell_value(cell, is_known) for cell in cells]
        rank = len(names), sum(map(is_known, names))
        if rank == (2, 2):
            return names
        if rank > best_rank and text == without_comment(text):
            best, best_rank = names, rank
    return best


def _filled_cells(line: str, delimiter: str) -> list[str]:
    line = re.sub("[\t\xa0]", " ", line) if delimiter == " " else line
    return [cell for cell in split_cells(line, delimiter) if cell.strip()] or [line]
