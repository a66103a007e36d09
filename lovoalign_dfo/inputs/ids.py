"""Giving every entry a distinct id: its file's stem, and its chain where that is needed.

Which chains of a file or an object make an entry, and under what name.
"""

import os
from collections import defaultdict
from dataclasses import replace
from itertools import count, product
from typing import Any

from lovoalign_dfo.common.text import chain_label
from lovoalign_dfo.database.records import Entry, stem_of_id
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.inputs.discovery import InputFile, without_extensions
from lovoalign_dfo.io.detection import is_content, is_path, name_and_selection
from lovoalign_dfo.structure.selection_syntax import is_accession
from lovoalign_dfo.structure.structure import Structure, join_chains


def named_parts(
    chains: list[Structure], stem: str, selection: str | None = None, *, as_complex: bool
) -> list[tuple[str, Structure]]:
    """One entry for a selection or a complex, or else one for each chain."""
    has_several = len(chains) > 1 or bool(chains[0].other_chains)
    if selection is not None:
        name = f"{stem}:{selection}" if has_several or ":" in selection else stem
        return [(name, joined(chains))]
    if as_complex or not has_several:
        return [(stem, joined(chains))]
    return [(f"{stem}:{chain_names(chain)}", chain) for chain in chains]


def joined(chains: list[Structure]) -> Structure:
    """Chains of one file as one structure, which keeps the rest of the file if they do."""
    if len(chains) == 1:
        return chains[0]
    return replace(
        join_chains(chains),
        atom_names=tuple(name for chain in chains for name in chain.atom_names),
        n_models=chains[0].n_models,
        _source=chains[0]._source,
    )


def chain_names(structure: Structure) -> str:
    return ",".join(chain_label(chain) for chain in structure.chains)


def is_nameless(item: Any) -> bool:
    """Whether it is a file's text or bytes, or a stream with no file name."""
    name = getattr(item, "name", None)
    return is_content(item) and not (name and is_path(name))


def files_behind(item: Any) -> list[str]:
    """The file that a path, an open file or a `Structure` comes from, if there is one."""
    if isinstance(item, Structure):
        return [] if item._source is None else [item.name]
    has_file = is_path(item) or (is_content(item) and not is_nameless(item))
    return [name_and_selection(item)[0]] if has_file else []


def stem_in_memory(item: Any, name: str, number: int) -> str:
    """`number` is the item's place in its collection."""
    return str(number) if is_nameless(item) else without_extensions(os.path.basename(name))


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

    def assign_stems(self, sources: list[InputFile]) -> dict[str, str]:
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


def origin_of(source: InputFile) -> str:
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
