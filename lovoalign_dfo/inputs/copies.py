"""Leaving out a structure's copy in a second format, as the archives of AlphaFold DB have them.

Only their content shows that two namesakes are one structure, and that decides their ids. So they
are parsed before the other files, and wait on disk for their turn.
"""

import os
import pickle
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from typing import IO

import numpy as np

from lovoalign_dfo.database.records import decode
from lovoalign_dfo.inputs.discovery import InputFile, format_by_name, without_extensions
from lovoalign_dfo.inputs.parse_workers import Parsed, ParsedOrError

_MAX_SHIFT = 0.002  # Å along an axis; the PDB format has three decimals


class Namesakes:
    """The files of folders and archives that have a namesake in another format."""

    def __init__(self, scratch: IO[bytes]) -> None:
        self._scratch = scratch
        self._offsets: dict[InputFile, int] = {}

    def __contains__(self, source: InputFile) -> bool:
        return source in self._offsets

    def parsed(self, source: InputFile) -> ParsedOrError:
        self._scratch.seek(self._offsets[source])
        return pickle.load(self._scratch)

    def find_copies(
        self, sources: list[InputFile], parse: Callable[[list[InputFile]], Iterator[ParsedOrError]]
    ) -> list[InputFile]:
        """The sources that repeat an earlier one's residues and coordinates."""
        stems = {source: _stem(source) for source in sources if source.is_found}
        counts = Counter(stems.values())
        formats = defaultdict(set)
        for source, stem in stems.items():
            if counts[stem] > 1:
                formats[stem].add(format_by_name(source.label))
        namesakes = [source for source, stem in stems.items() if len(formats.get(stem, ())) > 1]
        if not namesakes:
            return []
        kept: dict[tuple[str, str], list[InputFile]] = defaultdict(list)
        copies = []
        for source, parsed in zip(namesakes, parse(namesakes), strict=True):
            if isinstance(parsed, Parsed):
                alike = kept[stems[source], "/".join(decode(e).sequence for e in parsed.entries)]
                if any(self._is_copy(source, parsed, earlier) for earlier in alike):
                    copies.append(source)
                    continue
                alike.append(source)
            self._offsets[source] = self._scratch.seek(0, os.SEEK_END)
            pickle.dump(parsed, self._scratch)
        return copies

    def _is_copy(self, source: InputFile, parsed: Parsed, earlier: InputFile) -> bool:
        if format_by_name(source.label) == format_by_name(earlier.label):
            return False
        original = self.parsed(earlier)
        return isinstance(original, Parsed) and all(
            np.abs(decode(first).coords - decode(second).coords).max() <= _MAX_SHIFT
            for first, second in zip(original.entries, parsed.entries, strict=True)
        )


def _stem(source: InputFile) -> str:
    return without_extensions(os.path.basename(source.label))
