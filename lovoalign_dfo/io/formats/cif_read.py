"""Reading mmCIF text: its atom rows are separated from the rest, and only the wanted ones parsed.

The text is scanned once, a block at a time, so that a file of any number of models can be streamed.
The other categories are parsed in `cif_header`.
"""

import itertools
import re
import sys
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.content import Content, check_model_size
from lovoalign_dfo.io.formats import atom_site
from lovoalign_dfo.io.formats.cif_header import CifCategories, read_cif_metadata
from lovoalign_dfo.structure.atoms import AtomTable, concatenate
from lovoalign_dfo.structure.chemistry import C_ALPHA, name_starts
from lovoalign_dfo.structure.model import ChainHint, Metadata

_CIF_START = re.compile(r"\n[ \t]*(?:data_|_atom_site\.)", re.IGNORECASE)
_FIRST_ATOM = re.compile(r"\n(?:ATOM|HETATM)")
_QUOTE_OR_COMMENT = re.compile("['\"#]")
_MISMATCH = "the rows of the atom_site table do not match its columns"
_MODIFIED_RESIDUES = re.compile(
    r"\n_pdbx_struct_mod_residue\..*(?:\n(?!#|loop_|_(?!pdbx_struct_mod_residue)).*){0,20000}"
)
# Rows are kept, and parsed, this many at a time: as separate strings they take twice the memory.
_ROWS_PER_CHUNK = 20_000
# In a table of more chunks, a chain that is not asked for is cut to its first rows.
_MAX_CHUNKS_PARSED_WHOLE = 20
_ROWS_OF_OTHER_CHAINS = 16

_TEXT_FIELD_OR_FIRST_TAG = re.compile(r"\n(?:(;)|[ \t]*(?:loop_\s+)?(?=_atom_site\.))", re.I)
# The bounds keep a line full of unclosed quotes from taking quadratic time.
_TOKEN = re.compile(r"""'.{0,200}?'(?=\s|$)|".{0,200}?"(?=\s|$)|#.*|\S+""")
_END_OF_LOOP = ("_", "loop_", "data_", "save_", "stop_")
_LINE = re.compile(r"\n(.*)")
_END_OF_PLAIN_ROWS = re.compile(r"\n(?!ATOM |HETATM )")
_MAX_MODEL_DIGITS = 10

_Run = tuple[str, list[str]]
"""A model's number, and consecutive atom rows of that model."""

_NEWLINE = ord("\n")
_SPACE = ord(" ")
_PIECE_SIZE = 1 << 18  # characters searched at once, so that the arrays stay in the CPU's cache


class _Header:
    """All the text of an mmCIF file except its atom rows."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    def category(self, name: str) -> dict[str, list[str]]:
        """Return the columns of a category by lower-case item name, or {} if the file lacks it."""
        return self._categories(name)

    @cached_property
    def _categories(self) -> CifCategories:
        # Made on first use, as a streamed file has more text to come.
        return CifCategories("".join(self.texts))

    @cached_property
    def metadata(self) -> Metadata:
        return read_cif_metadata(self.category)

    @cached_property
    def parents(self) -> dict[str, str]:
        """The standard residue name that the mmCIF file declares for each modified one."""
        text = "".join(self.texts)
        if not (found := _MODIFIED_RESIDUES.search(text)):
            return {}
        is_loop = text[: found.start()].rstrip().endswith("loop_")
        try:
            return atom_site.declared_parents(CifCategories("loop_" * is_loop + found[0]))
        except FormatError:
            return {}  # The atoms can be read without it; an unknown residue is then X.


class _Table(NamedTuple):
    """The atom rows that one data block has for one model, joined in chunks, and their tags."""

    tags: list[str]
    chunks: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class CifModel:
    """One model of an mmCIF file, as rows of text that are not parsed yet."""

    number: int
    tables: list[_Table]
    header: _Header

    @property
    def metadata(self) -> Metadata:
        """The metadata of the model's file, which is read on first use."""
        return self.header.metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
        """Parse the model's mmCIF rows of the atoms with these names, or of all.

        In a very large table, the chains that are not among `chains` are cut to their first rows.
        """
        return concatenate([self._parse_table(table, names, chains) for table in self.tables])

    def _parse_table(
        self, table: _Table, names: frozenset[str] | None, chains: ChainHint
    ) -> AtomTable:
        rows: Iterator[str] = itertools.chain.from_iterable(
            chunk.split("\n") if names is None else lines_containing(chunk, name_starts(names))
            for chunk in table.chunks
        )
        if chains is not None and len(table.chunks) > _MAX_CHUNKS_PARSED_WHOLE:
            rows = _shorten_other_chains(rows, table.tags, chains)
        batches = _batches(rows)
        columns = _parse_rows(table.tags, next(batches, []))
        for batch in batches:
            for name, values in _parse_rows(table.tags, batch).items():
                columns[name] += map(sys.intern, values)
        return atom_site.parse_atom_site(columns, names, self.header.parents, self.header.category)


def recognises(content: Content) -> bool:
    """Tell whether a file is mmCIF: a data block begins before any possible PDB atom record."""
    start = content.start_text
    first_atom = _FIRST_ATOM.search(start)
    return bool(_CIF_START.search(start, 0, first_atom.start() if first_atom else len(start)))


def read_models(content: Content) -> Iterator[CifModel]:
    """Split an mmCIF file into its unparsed models.

    A model holds the rows with its number, from every data block. Some programs list the atoms
    chain by chain, so that a model's rows lie apart; those are brought together only if the file is
    not streamed.
    """
    header = _Header()
    runs = _runs_of_rows(_Scanner(content.texts()), header)
    if not content.is_streamed:
        parts: dict[int, list[tuple[int, _Table]]] = {}
        for run in runs:
            parts.setdefault(run[0], []).append(run)
        runs = (run for part in parts.values() for run in part)
    for number, model_runs in itertools.groupby(runs, key=itemgetter(0)):
        tables: list[_Table] = []
        for _, table in model_runs:
            if tables and tables[-1].tags is table.tags:
                tables[-1].chunks.extend(table.chunks)
            else:
                tables.append(table)
        yield CifModel(number, tables, header)


class _Scanner:
    """A single pass over mmCIF text: by the block where rows are plain, and else by the line."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._texts = texts
        self._unread = ""
        """What is left of the last text that was taken."""

    def skip_to_atoms(self) -> tuple[str, bool]:
        """Consume mmCIF text up to the next `atom_site` table; return (text, whether found)."""
        skipped: list[str] = []
        in_text_field = False
        for text in self._remaining_texts():
            for found in _TEXT_FIELD_OR_FIRST_TAG.finditer(text):
                if found[1]:
                    in_text_field = not in_text_field
                elif not in_text_field:
                    self._unread = "\n" + text[found.end() :]
                    return "".join([*skipped, text[: found.start()]]), True
            skipped.append(text)
            check_model_size(sum(map(len, skipped)))
        return "".join(skipped), False

    def read_tags(self) -> list[str]:
        """Consume and return the tags at the head of an `atom_site` table, in lower case.

        A table of one atom may give each value after its tag. Those values are put back as a row.
        """
        tags: list[str] = []
        values: list[str] = []
        for text in self._remaining_texts():
            for line in _LINE.finditer(text):
                words = [word for word in _TOKEN.findall(line[1]) if word[0] != "#"]
                line_tags = list(itertools.takewhile(_is_atom_tag, map(str.lower, words)))
                rest = words[len(line_tags) :]
                if len(line_tags) == len(rest) == 1 and len(values) == len(tags):
                    values += rest
                elif rest:
                    self._unread = _as_line(values) + _as_line(rest) + text[line.end() :]
                    return tags + line_tags
                tags += line_tags
        self._unread = _as_line(values)
        return tags

    def read_rows(self, tags: list[str], needs_end: bool) -> Iterator[_Run]:
        """Yield an `atom_site` table's rows, one to a string, as (model number, rows) runs.

        In the file, rows may be wrapped or share a line. With `needs_end`, a table that nothing
        closes is refused as truncated.
        """
        width, model_tag = len(tags), f"_atom_site.{atom_site.MODEL_COLUMN}"
        model = tags.index(model_tag) if model_tag in tags else None
        pending: list[str] = []
        is_closed = False
        for text in self._remaining_texts():
            found = _END_OF_PLAIN_ROWS.search(text)
            end = found.start() if found else len(text)
            if not pending and (runs := _plain_runs(text[:end], width, model)):
                is_closed, text = False, text[end:]
                yield from runs
            for line in _LINE.finditer(text):
                words = line[1].split()
                if len(words) == width and words[0] in ("ATOM", "HETATM") and not pending:
                    is_closed = False
                    yield "1" if model is None else words[model], [line[1]]
                elif words and words[0].lower().startswith(_END_OF_LOOP):
                    is_closed, self._unread = True, text[line.start() :]
                    break
                elif words:
                    is_closed = words[0].startswith("#")
                    pending += [token for token in _TOKEN.findall(line[1]) if token[0] != "#"]
                    whole = len(pending) - len(pending) % width
                    for start in range(0, whole, width):
                        row = pending[start : start + width]
                        yield "1" if model is None else row[model], [" ".join(row)]
                    del pending[:whole]
            if self._unread:
                break
        if pending:
            raise FormatError("the file is truncated or damaged: an atom_site row is incomplete")
        if needs_end and not is_closed:
            raise FormatError(
                "the file is truncated: no # follows its atoms (add one if it is whole)"
            )

    def _remaining_texts(self) -> Iterator[str]:
        unread, self._unread = self._unread, ""
        return itertools.chain([unread], self._texts)


def _runs_of_rows(scanner: _Scanner, header: _Header) -> Iterator[tuple[int, _Table]]:
    """Yield (model number, table) for each run of mmCIF atom rows; put other text in `header`."""
    has_rows = False
    while True:
        skipped, has_table = scanner.skip_to_atoms()
        header.texts.append(skipped.removesuffix("loop_"))
        if not has_table:
            break
        tags = scanner.read_tags()
        # The archive closes every category with "#", so there its absence shows a cut.
        needs_end = "\n_pdbx_audit_revision_history." in skipped and "\n#" in skipped[-20:]
        for number, run in itertools.groupby(scanner.read_rows(tags, needs_end), key=itemgetter(0)):
            table = _Table(tags, [])
            for batch in _batches(itertools.chain.from_iterable(map(itemgetter(1), run))):
                table.chunks.append("\n".join(batch))
                check_model_size(sum(map(len, table.chunks)))
            has_rows = True
            yield atom_site.model_number(number.strip("'\"")), table
    if not has_rows:
        raise FormatError("no atoms found: the CIF file has no atom_site table, or is truncated")


def _batches(rows: Iterator[str]) -> Iterator[list[str]]:
    """Group rows into lists of at most `_ROWS_PER_CHUNK`, to bound the memory that they take."""
    return iter(lambda: list(itertools.islice(rows, _ROWS_PER_CHUNK)), [])


def _shorten_other_chains(
    rows: Iterable[str], tags: list[str], chains: frozenset[str | None]
) -> Iterator[str]:
    """Yield all mmCIF atom rows of the wanted chains, and only the first 16 of each other chain.

    If None is among `chains`, every chain up to and including the first protein is kept whole.
    """
    by_author = "_atom_site.auth_asym_id"
    tag = by_author if by_author in tags else "_atom_site.label_asym_id"
    column = tags.index(tag) if tag in tags else None
    whole, seeks_protein = {*chains, ".", "?"}, None in chains
    row_counts: Counter[str] = Counter()
    c_alpha_counts: Counter[str] = Counter()
    for row in rows:
        words = row.split()
        chain = (
            words[column].strip("'\"") if column is not None and len(words) == len(tags) else "?"
        )
        if seeks_protein:
            whole.add(chain)
            c_alpha_counts[chain] += C_ALPHA in words and "HETATM" not in words
            seeks_protein = c_alpha_counts[chain] < _ROWS_OF_OTHER_CHAINS
        row_counts[chain] += 1
        if chain in whole or row_counts[chain] <= _ROWS_OF_OTHER_CHAINS:
            yield row


def _parse_rows(tags: list[str], rows: list[str]) -> dict[str, list[str]]:
    """Split mmCIF atom rows into values, and return the columns in `atom_site.ITEMS` by name."""
    text, width = "\n".join(rows), len(tags)
    words = text.split()
    if len(words) != width * len(rows):  # A quoted value has a space in it.
        words = _TOKEN.findall(text)
    if len(words) != width * len(rows):
        raise FormatError(_MISMATCH)
    columns = {}
    for place, tag in enumerate(tags):
        if (name := tag.partition(".")[2]) in atom_site.ITEMS:
            column = words[place::width]
            is_quoted = _QUOTE_OR_COMMENT.search("".join(column))
            columns[name] = list(map(cache(_unquoted), column)) if is_quoted else column
    return columns


def _unquoted(word: str) -> str:
    """Strip the quotes from a word of an atom row; refuse a comment or an unclosed quote."""
    if word[0] not in "'\"#":
        return word
    if word[0] == "#" or not word[1:].endswith(word[0]):
        raise FormatError(_MISMATCH)
    return word[1:-1]


def _plain_runs(text: str, width: int, model: int | None) -> list[_Run]:
    """Split many mmCIF atom lines at once into runs by model number, as (number, lines) pairs.

    Returns no runs unless every line is `width` words of ASCII separated by spaces. `model` is the
    column of the model number, if there is one.
    """
    codes = _character_codes(text + "\n")
    # The place before each word, and before each line.
    is_blank = codes <= _SPACE
    words = np.flatnonzero(is_blank[:-1] > is_blank[1:])
    lines = np.flatnonzero(codes[:-1] < _SPACE)
    is_plain = (
        text.isascii()
        and len(words) == width * len(lines) > 0
        and (codes[lines] == _NEWLINE).all()
        and (words[::width] == lines).all()
    )
    if not is_plain:
        return []
    rows = text[1:].split("\n")
    if model is None:
        return [("1", rows)]
    # Compare each row's model number with the previous row's, a character at a time.
    places = words[model::width] + 1
    is_new = np.zeros(len(rows) - 1, bool)
    for _ in range(_MAX_MODEL_DIGITS):
        is_new |= np.diff(codes[places]) != 0
        if is_blank[places].all():
            bounds = itertools.pairwise([0, *(np.flatnonzero(is_new) + 1).tolist(), len(rows)])
            return [(rows[start].split()[model], rows[start:end]) for start, end in bounds]
        places += ~is_blank[places]
    return []


def _as_line(words: list[str]) -> str:
    return "\n" + " ".join(words) if words else ""


def _is_atom_tag(word: str) -> bool:
    return word.startswith("_atom_site.")


def _character_codes(text: str) -> Integers:
    """Convert text to an array with a byte for each character, and `?` for any beyond ASCII."""
    return np.frombuffer(text.encode("ascii", "replace"), np.uint8)


def lines_containing(text: str, words: Collection[str]) -> list[str]:
    """Return the lines of a text that contain any of these words as a substring.

    The search uses NumPy, which is quicker here than a regular expression.
    """
    if not all(word and word.isascii() and "?" not in word for word in words):
        return [line for line in text.split("\n") if any(word in line for word in words)]
    return [line for piece in _pieces(text) for line in _search(piece, words)]


def _pieces(text: str) -> Iterator[str]:
    """Cut text, between lines, into pieces that fit in the CPU's cache."""
    start = 0
    while (end := text.find("\n", start + _PIECE_SIZE)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _search(text: str, words: Collection[str]) -> list[str]:
    """Return the lines of a short text that contain any of these ASCII words."""
    # A newline on each side of every line, and room for a word to run past the end.
    text = "\n" + text + "\n" * max(map(len, words), default=1)
    codes = _character_codes(text)
    begins_word = np.zeros(len(codes), bool)
    for word in words:
        count = len(codes) - len(word)
        matches = codes[:count] == ord(word[0])
        for offset, character in enumerate(word[1:], 1):
            matches &= codes[offset : offset + count] == ord(character)
        begins_word[:count] |= matches
    newlines = np.flatnonzero(codes == _NEWLINE)
    is_end = np.zeros(len(newlines), bool)
    is_end[np.searchsorted(newlines, np.flatnonzero(begins_word))] = True
    starts, ends = newlines[:-1][is_end[1:]] + 1, newlines[is_end]
    return [text[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]
