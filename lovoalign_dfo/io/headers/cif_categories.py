"""One category at a time from mmCIF text, so that only what is asked for is parsed."""

import io
import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from lovoalign_dfo.common.process_tuning import import_alone
from lovoalign_dfo.errors import FormatError

Category = Callable[[str], Mapping[str, Sequence[str]]]
"""Gives a category's columns by lower-case item name, or {} if the file lacks it."""

# Tags and keywords, and the three things in which they mean nothing.
_TOKEN = re.compile(
    r"""(?=[;'"\#_ld])(?<!\S)(?:
        ^;(?s:.*?)(?:\n;|(?P<unclosed>\Z))
      | (?P<quote>['"]).*?(?:(?P=quote)(?!\S)|$)
      | \#.*
      | (?P<word>(?:_|data_)\S*|loop_(?!\S))
    )""",
    re.IGNORECASE | re.MULTILINE | re.VERBOSE,
)
# Biopython ignores a stray value at the end, but loses the last of these items to it.
_END_MARK = "\nloop_ _end.loop 0 _end.pair 0"


def cif_categories(text: str) -> Category:
    """The categories of the first data block. One that cannot be parsed raises `FormatError`."""
    return _Block(text).category


class _Block:
    """Unlike a closure, it can be pickled, and so travel with an unparsed model."""

    def __init__(self, text: str) -> None:
        self._text = text

    @cached_property
    def _contents(self) -> tuple[dict[str, list[slice]], dict[str, list[str]], bool]:
        return _index(self._text)

    def category(self, name: str) -> dict[str, list[str]]:
        spans, tags, is_whole = self._contents
        if (key := f"_{name.lower()}") in spans:
            return _parse("\n".join(self._text[span] for span in spans[key]), tags[key])
        if not is_whole:
            raise FormatError("a text field that begins with ';' is never closed")
        return {}


def _index(text: str) -> tuple[dict[str, list[slice]], dict[str, list[str]], bool]:
    """Each category's stretches of text and its tags, and whether all the text could be read."""
    starts: list[tuple[int, str]] = []
    tags = defaultdict(list)
    loop, end, is_whole = None, len(text), True
    for token in _TOKEN.finditer(text):
        word, is_whole = (token["word"] or "").lower(), token["unclosed"] is None
        if word == "loop_":
            loop = token.start()
        elif word.startswith("_"):
            name = word.partition(".")[0]
            if loop is not None or not starts or starts[-1][1] != name:
                starts.append((token.start() if loop is None else loop, name))
            tags[name].append(word)
            loop = None
        elif word and starts:
            end = token.start()
            break
    spans = defaultdict(list)
    for (start, name), (stop, _) in zip(starts, [*starts[1:], (end, "")], strict=False):
        spans[name].append(slice(start, stop))
    return spans, tags, is_whole


def _parse(text: str, tags: list[str]) -> dict[str, list[str]]:
    parser = import_alone("Bio.PDB.MMCIF2Dict").MMCIF2Dict
    try:
        items = parser(io.StringIO(f"data_\n{text}{_END_MARK}"))
    except (ValueError, ZeroDivisionError) as error:
        raise FormatError(f"invalid mmCIF: {str(error).strip()[:120]!r}") from None
    columns = {tag.lower(): values for tag, values in items.items()}
    if list(columns) != ["data_", *tags, "_end.loop", "_end.pair"]:
        raise FormatError("an item is repeated, or has no value or several")
    if len({len(columns[tag]) for tag in tags}) > 1:
        raise FormatError("a row is incomplete")
    return {tag.partition(".")[2]: columns[tag] for tag in tags}
