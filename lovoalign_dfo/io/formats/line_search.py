"""Finding lines in a file's text with NumPy, which is quicker than a regular expression."""

from collections.abc import Collection, Iterator

import numpy as np

from lovoalign_dfo.common.arrays import Integers

NEWLINE = ord("\n")
SPACE = ord(" ")
_PIECE_SIZE = 1 << 18  # characters searched at once, so that the arrays stay in the CPU's cache


def character_codes(text: str) -> Integers:
    """A byte for each character, with that of `?` for any beyond ASCII."""
    return np.frombuffer(text.encode("ascii", "replace"), np.uint8)


def lines_containing(text: str, words: Collection[str]) -> list[str]:
    """The lines in which any of the words stands, alone or as part of another."""
    if not all(word and word.isascii() and "?" not in word for word in words):
        return [line for line in text.split("\n") if any(word in line for word in words)]
    return [line for piece in _pieces(text) for line in _search(piece, words)]


def _pieces(text: str) -> Iterator[str]:
    """Of whole lines."""
    start = 0
    while (end := text.find("\n", start + _PIECE_SIZE)) >= 0:
        yield text[start:end]
        start = end + 1
    yield text[start:]


def _search(text: str, words: Collection[str]) -> list[str]:
    # A newline on each side of every line, and room for a word to run past the end.
    text = "\n" + text + "\n" * max(map(len, words), default=1)
    codes = character_codes(text)
    begins_word = np.zeros(len(codes), bool)
    for word in words:
        count = len(codes) - len(word)
        matches = codes[:count] == ord(word[0])
        for offset, character in enumerate(word[1:], 1):
            matches &= codes[offset : offset + count] == ord(character)
        begins_word[:count] |= matches
    newlines = np.flatnonzero(codes == NEWLINE)
    is_end = np.zeros(len(newlines), bool)
    is_end[np.searchsorted(newlines, np.flatnonzero(begins_word))] = True
    starts, ends = newlines[:-1][is_end[1:]] + 1, newlines[is_end]
    return [text[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)]
