"""Giving every entry a distinct id: its file's stem, and its chain where that is needed."""

import os
from collections import defaultdict
from itertools import count, product

from lovoalign_dfo.database.inputs.discovery import Source, without_extensions
from lovoalign_dfo.database.records import Entry, stem_of_id
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.structure.selection_syntax import is_accession


class IdRegistry:
    """Remembers the ids given so far, beginning with those of an `earlier` database."""

    def __init__(self, earlier: Store | None = None) -> None:
        self._fingerprints: dict[str, int] = {}
        self._stems: dict[str, str] = {}
        if earlier is None:
            return
        fingerprints = map(int, earlier.fingerprints)
        for (name, source, _), fingerprint in zip(earlier.labels(), fingerprints, strict=True):
            self._fingerprints[name] = hash((source, fingerprint))
            self._stems[source] = stem_of_id(name, source)

    def assign_stems(self, sources: list[Source]) -> dict[str, str]:
        """Give each new file a stem that no other has, and return all stems by `origin_of`."""
        namesakes = defaultdict(list)
        for origin in dict.fromkeys(origin_of(source) for source in sources if not source.is_store):
            if origin not in self._stems:
                namesakes[without_extensions(os.path.basename(origin))].append(origin)
        taken = set(self._stems.values())
        for origins in namesakes.values():
            self._stems.update(zip(origins, _distinct_stems(origins, taken), strict=True))
        return self._stems

    def register(self, entry: Entry) -> Entry | None:
        """The entry under a free id (`id`, `id~2`, …), or None if its file has given it before."""
        fingerprint = hash((entry.source, entry.fingerprint))
        names = (f"{entry.name}~{n}" if n > 1 else entry.name for n in count(1))
        while (name := next(names)) in self._fingerprints:
            if entry.source and self._fingerprints[name] == fingerprint:
                return None
        self._fingerprints[name] = fingerprint
        return entry._replace(name=name)


def origin_of(source: Source) -> str:
    if is_accession(source.path):
        return source.path
    return "stdin" if source.path == "-" else os.path.abspath(source.label)


def _distinct_stems(origins: list[str], taken: set[str]) -> list[str]:
    """The names with the fewest folders that are distinct, keeping extensions as a last resort."""
    paths = [origin.split(os.sep) for origin in origins]
    for drop_extensions, depth in product((True, False), range(1, max(map(len, paths)) + 1)):
        files = [without_extensions(path[-1]) if drop_extensions else path[-1] for path in paths]
        names = ["/".join([*path[-depth:-1], files[k]]) for k, path in enumerate(paths)]
        if len(set(names)) == len(names) and taken.isdisjoint(names):
            break
    return names
