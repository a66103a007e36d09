"""Cutting mmCIF text into its `atom_site` rows, one to a line, and everything else."""

import itertools
import re
from collections.abc import Iterator

import numpy as np

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.content import check_model_size
from lovoalign_dfo.io.formats.atom_site import MODEL_COLUMN
from lovoalign_dfo.io.formats.line_search import NEWLINE, SPACE, character_codes

_TEXT_FIELD_OR_FIRST_TAG = re.compile(r"\n(?:(;)|[ \t]*(?:loop_\s+)?(?=_atom_site\.))", re.I)
# The bounds keep a line full of unclosed quotes from taking quadratic time.
_TOKEN = re.compile(r"""'.{0,200}?'(?=\s|$)|".{0,200}?"(?=\s|$)|#.*|\S+""")
_END_OF_LOOP = ("_", "loop_", "data_", "save_", "stop_")
_LINE = re.compile(r"\n(.*)")
_END_OF_PLAIN_ROWS = re.compile(r"\n(?!ATOM |HETATM )")
_MAX_MODEL_DIGITS = 10

Run = tuple[str, list[str]]
"""A model's number, and consecutive rows of it."""


class CifScanner:
    """Goes through the text once: by the block where it can, and else by the line."""

    def __init__(self, texts: Iterator[str]) -> None:
        self._texts = texts
        self._unread = ""
        """What is left of the last text that was taken."""

    def skip_to_atoms(self) -> tuple[str, bool]:
        """The text up to the next table of atoms, and whether there is one."""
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
        """A table of one atom may give each value after its tag, instead of as a row."""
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

    def read_rows(self, tags: list[str], needs_end: bool) -> Iterator[Run]:
        """Rows may be wrapped, or share a line."""
        width, model_tag = len(tags), f"_atom_site.{MODEL_COLUMN}"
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


def _plain_runs(text: str, width: int, model: int | None) -> list[Run]:
    """The lines as rows, if each is `width` words of ASCII parted by spaces; or else nothing."""
    codes = character_codes(text + "\n")
    # The place before each word, and before each line.
    is_blank = codes <= SPACE
    words = np.flatnonzero(is_blank[:-1] > is_blank[1:])
    lines = np.flatnonzero(codes[:-1] < SPACE)
    is_plain = (
        text.isascii()
        and len(words) == width * len(lines) > 0
        and (codes[lines] == NEWLINE).all()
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
