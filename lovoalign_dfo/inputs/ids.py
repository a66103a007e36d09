"""Giving each entry of a collection a distinct id: its file's stem, and its chain if needed."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import product

from lovoalign_dfo.common.disk_dict import DiskDict
from lovoalign_dfo.common.text import chain_label, numbered_names
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.records import stem_of_id
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.inputs.discovery import InputFile, without_extensions
from lovoalign_dfo.structure.selection_syntax import is_accession
from lovoalign_dfo.structure.structure import Structure, join_chains

_MAX_CLASHES_KEPT = 10_000  # names; one that is forgotten is tried again from its first number


def named_parts(
    chains: list[Structure], stem: str, selection: str | None = None, *, as_complex: bool
) -> list[tuple[str, Structure]]:
    """Name a file's chains, and return (id, structure) for each, as `stem:A`, or a lone `stem`.

    With a selection or `as_complex`, the chains are joined into one structure.
    """
    has_several = len(chains) > 1 or bool(chains[0].other_chains)
    if selection is not None:
        name = f"{stem}:{selection}" if has_several or ":" in selection else stem
        return [(name, join_chains(chains))]
    if as_complex or not has_several:
        return [(stem, join_chains(chains))]
    return [(f"{stem}:{chain_names(chain)}", chain) for chain in chains]


def chain_names(structure: Structure) -> str:
    """Return a structure's chain ids, separated by commas."""
    return ",".join(chain_label(chain) for chain in structure.chains)


class _EarlierStems:
    """The id prefix of each source file of a database. They are listed when first needed."""

    def __init__(self, store: Store | None) -> None:
        self._store = store

    def of(self, source: str) -> str | None:
        """Return the prefix of a source file's entries, or None if the database has none."""
        return self._tables[0].get(source)

    def __contains__(self, stem: str) -> bool:
        return stem in self._tables[1]

    @cached_property
    def _tables(self) -> tuple[DiskDict[str], DiskDict[int]]:
        by_source, stems = DiskDict[str](), DiskDict[int]()
        for name, source, _ in self._store.labels() if self._store else ():
            by_source[source] = stem = stem_of_id(name, source)
            if source:
                stems[stem] = 1
        return by_source, stems


class IdRegistry:
    """The ids given out so far, and the id prefixes of the files, an `earlier` database's too.

    Its memory grows with the number of input files, but not with the entries of databases.
    """

    def __init__(self, earlier: Store | None = None) -> None:
        self._fingerprints = DiskDict[int]()
        self._clashes: dict[str, tuple[Iterator[str], set[int]]] = {}
        """For some names that were taken: the ids yet to try, and the fingerprints tried."""
        self._stems: dict[str, str] = {}
        self._earlier_stems = _EarlierStems(earlier)
        self.repeats = 0
        """How many times `register` has met input that was read before."""

    def reserve(self, block: Block) -> None:
        """Record the ids of a block of the earlier database as taken."""
        for index, fingerprint in enumerate(block.fingerprints.tolist()):
            name, source, _ = block.label(index)
            self._fingerprints[name] = hash((source, fingerprint))

    def with_stems_alone(self) -> "IdRegistry":
        """Return a registry in which the files have the same prefixes, but no id is taken."""
        registry = IdRegistry()
        registry._stems, registry._earlier_stems = dict(self._stems), self._earlier_stems
        return registry

    def assign_stems(self, sources: list[InputFile]) -> dict[str, str]:
        """Choose a distinct id prefix for each new input file, such as `1abc` or `run2/1abc`.

        Return the prefixes of all input files so far, by absolute path. Databases get none.
        """
        by_name = defaultdict(list)
        for origin in dict.fromkeys(origin_of(source) for source in sources if not source.is_store):
            if origin in self._stems:
                continue
            if (stem := self._earlier_stems.of(origin)) is not None:
                self._stems[origin] = stem
            else:
                by_name[without_extensions(os.path.basename(origin))].append(origin)
        taken = set(self._stems.values())
        for origins in by_name.values():
            stems = _distinct_stems(origins, lambda s: s in taken or s in self._earlier_stems)
            self._stems.update(zip(origins, stems, strict=True))
        return self._stems

    def register(self, name: str, source: str, fingerprint: object) -> str | None:
        """Reserve and return a free id (`name`, `name~2`, …), or None for input read before.

        Input was read before if it has the same name, source file and fingerprint of its content.
        Input from memory, whose `source` is empty, never counts as a repeat.
        """
        identity = hash((source, fingerprint))
        if name in self._fingerprints:
            if len(self._clashes) >= _MAX_CLASHES_KEPT:
                self._clashes = {}
            candidates, tried = self._clashes.setdefault(name, (numbered_names(name), set()))
            while not (source and identity in tried):
                if (holder := self._fingerprints.get(name := next(candidates))) is None:
                    break
                tried.add(holder)
            else:
                self.repeats += 1
                return None
            tried.add(identity)
        self._fingerprints[name] = identity
        return name


def origin_of(source: InputFile) -> str:
    """Return what identifies an input file: its absolute path, its accession, or "stdin"."""
    if is_accession(source.path):
        return source.path
    return "stdin" if source.path == "-" else os.path.abspath(source.label)


def _distinct_stems(origins: list[str], is_taken: Callable[[str], bool]) -> list[str]:
    """Name files of the same name apart, and apart from those taken, by the fewest parent folders.

    The extensions are kept only if no number of folders tells the files apart.
    """
    paths = [origin.split(os.sep) for origin in origins]
    file_names = [path[-1] for path in paths]
    choices = list(map(without_extensions, file_names)), file_names
    for files, depth in product(choices, range(1, max(map(len, paths)) + 1)):
        names = ["/".join([*path[-depth:-1], files[k]]) for k, path in enumerate(paths)]
        if len(set(names)) == len(names) and not any(map(is_taken, names)):
            break
    return names
