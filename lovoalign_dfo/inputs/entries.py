"""Parsing the inputs of a collection into entries with distinct ids, kept in a store."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import compress, groupby
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import is_database, is_stream
from lovoalign_dfo.database.blocks import PLAIN, SECTIONED
from lovoalign_dfo.database.file_groups import file_groups, linked
from lovoalign_dfo.database.records import DOMAIN, Entry, decode, encode, encode_chains
from lovoalign_dfo.database.site_atoms import pack_offsets, unpack_offsets
from lovoalign_dfo.database.store import Store, open_store, temporary_store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.archives import Member
from lovoalign_dfo.inputs.cutting import CutEntry, cut_entry, cut_store
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.foreign.chains import ForeignFile
from lovoalign_dfo.inputs.foreign.names import files_of
from lovoalign_dfo.inputs.foreign.reading import is_foldseek, read_foreign
from lovoalign_dfo.inputs.ids import IdRegistry, chain_names, named_parts, origin_of
from lovoalign_dfo.inputs.loader import FileReference, reference_to
from lovoalign_dfo.inputs.parsing import parse_files
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import (
    NamedFile,
    NamedObject,
    describe_inputs,
    is_nameless,
    iter_inputs,
)
from lovoalign_dfo.io.detection import is_content, is_path, is_readable, name_and_selection
from lovoalign_dfo.io.reading import as_structure, read_chains, read_selection
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure, join_chains


class ReadEntry(NamedTuple):
    """An entry that has just been read, and the way back to the rest of its file."""

    entry: Entry
    original: object = None
    """Where its other atoms are: a `Structure` in memory, or a `FileReference` to read again."""


def read_store(inputs: Any, run: Run) -> Store:
    """Parse a collection of structures into a temporary database, and return that open.

    A collection that is just one database is opened as it is, unless it is to be joined or cut.
    """
    run = replace(run, ids=IdRegistry())
    store = read_uncut(inputs, run)
    if not run.options.by_domain or (store.flags & DOMAIN).all():
        return store
    if store.path is not None:
        run.progress.note(
            f"{store.origin}: has whole chains, which are cut now; `db create --by-domain` does "
            "that once, and of two inputs --filter-only cuts just one"
        )
    return store_entries(_domain_entries(store, run), store.origin, run)


def read_uncut(inputs: Any, run: Run) -> Store:
    """Return a collection as an open database, without cutting any chain into domains.

    Its ids are not recorded in `run`, which leaves them free for the domains.
    """
    if isinstance(inputs, Store):
        return inputs
    if (path := lone_database(inputs)) and not run.options.as_complex:
        return open_database(path, run)
    entries = _uncut_entries(inputs, replace(run, ids=run.ids.with_stems_alone()))
    return store_entries(entries, describe_inputs(inputs), run)


def lone_database(inputs: Any) -> str | None:
    """Return the path of a database if the inputs are that alone; otherwise return None."""
    only = inputs[0] if isinstance(inputs, list | tuple) and len(inputs) == 1 else inputs
    return os.fsdecode(only) if is_path(only) and is_database(os.fsdecode(only)) else None


def store_entries(read: Iterable[ReadEntry], origin: str, run: Run) -> Store:
    """Put parsed structures in a temporary database, and report the notices from reading them.

    The database remembers where each one's other atoms are. `origin` names it in messages.
    """
    originals: dict[int, object] = {}

    def entries() -> Iterator[Entry]:
        for index, (entry, original) in enumerate(read):
            # An import has no use for the way back to a file, and may have millions.
            if isinstance(original, Structure) or not run.is_importing:
                originals[index] = original
            yield entry

    store = temporary_store(entries(), origin, SECTIONED if run.options.sites else PLAIN)
    store.originals, store.input_files = originals, run.input_files
    run.report_notices()
    return store


def read_entries(inputs: Any, run: Run) -> Iterator[ReadEntry]:
    """Parse a collection of structures, and yield each chain, complex or domain under its own id.

    Input that was read before is left out. Raise at the end if nothing could be read.
    """
    if run.options.by_domain:
        return _domain_entries(read_uncut(inputs, run), run)
    return _uncut_entries(inputs, run)


def domains_of(read: ReadEntry) -> list[ReadEntry]:
    """Cut one entry into an entry for each of its domains, or raise if it has none."""
    entry = read.entry
    found = _with_originals(cut_entry(decode(entry), entry.source, entry.flags), read.original)
    if not found:
        raise LovoAlignError(f"{entry.name}: has no domain")
    return found


def _domain_entries(store: Store, run: Run) -> Iterator[ReadEntry]:
    """Yield an entry for each domain in a database. Raise at the end if it has none."""
    is_empty = True
    with run.reading_executor() as executor:
        for index, found in enumerate(cut_store(store, run, executor)):
            is_empty = is_empty and not found.entries
            if run.options.sites:
                found = _with_site_atoms(found, store.entry(index))
            yield from _with_originals(found, store.originals.get(index))
    run.report_notices()
    if is_empty:
        raise LovoAlignError(f"{store.origin}: no chain has a domain; leave out --by-domain")


def _with_site_atoms(found: CutEntry, whole: Entry) -> CutEntry:
    """Give each new domain of an entry its share of that entry's atoms for sites."""
    offsets = unpack_offsets(whole.atoms or b"", decode(whole).sequence)
    entries = [
        entry
        and entry._replace(
            atoms=pack_offsets(offsets[found.cut.labels == k], decode(entry).sequence)
        )
        for k, entry in enumerate(found.entries, 1)
    ]
    return found._replace(entries=entries)


def _with_originals(found: CutEntry, original: object) -> list[ReadEntry]:
    """Pair the new domains of an entry with the way back to their other atoms."""

    def original_of(number: int) -> object:
        is_member = found.cut.labels == number
        if isinstance(original, Structure):
            return original.take(is_member)
        if isinstance(original, FileReference) and original.beads:
            return replace(original, beads=tuple(compress(original.beads, is_member)))
        return original

    return [ReadEntry(entry, original_of(k)) for k, entry in enumerate(found.entries, 1) if entry]


def _uncut_entries(inputs: Any, run: Run) -> Iterator[ReadEntry]:
    """Parse a collection, and yield each new chain or complex under a distinct id."""
    is_empty = True
    for part in parts_of(inputs, run):
        for group in read_database(part, run) if isinstance(part, InputFile) else [part]:
            is_empty = is_empty and not group
            yield from with_distinct_ids(group, run)
    finish_reading(inputs, run, is_empty=is_empty)


def with_distinct_ids(group: list[ReadEntry], run: Run) -> Iterator[ReadEntry]:
    """Give the entries of one file free ids, and flag them as one file's; leave out repeats."""
    names = [run.ids.register(each.name, each.source, each.fingerprint) for each, _ in group]
    originals = (each.original for each, name in zip(group, names, strict=True) if name is not None)
    return map(ReadEntry, renamed([each.entry for each in group], names), originals)


def renamed(entries: list[Entry], names: list[str | None]) -> Iterator[Entry]:
    """Yield the entries of one file under new ids, flagged as one file's; None leaves one out."""
    pairs = zip(entries, names, strict=True)
    new = [entry._replace(name=name) for entry, name in pairs if name is not None]
    return linked(new, rejoins=len(new) < len(entries))


def finish_reading(inputs: Any, run: Run, *, is_empty: bool) -> None:
    """Report the notices from reading a collection, and raise if nothing of it could be read."""
    run.report_notices()
    if is_empty:
        raise LovoAlignError(f"{describe_inputs(inputs)}: no structure could be read{run.advice}")


def read_files(files: list[NamedFile], run: Run) -> Iterator[list[ReadEntry]]:
    """Parse structure files, and yield a list of entries for each: its chains, or its complex.

    A file that cannot be read is reported as skipped, and gives an empty list.
    """
    fresh = parse_files([each.file for each in files if each.parsed is None], run)
    for stem, file, parsed_before in files:
        parsed = parsed_before() if parsed_before else next(fresh)
        if isinstance(parsed, LovoAlignError):
            run.progress.skip(parsed)
            yield []
            continue
        run.notices.add(*parsed.notices)
        origin = origin_of(file)
        entries = [each._replace(name=stem + each.name, source=origin) for each in parsed.entries]
        reference = reference_to(file, run.options, parsed.n_models)
        references = [
            replace(reference, beads=each) if each else reference for each in parsed.beads
        ]
        yield list(map(ReadEntry, entries, parsed.structures or references))
    fresh.close()


def read_database(file: InputFile, run: Run) -> Iterator[list[ReadEntry]]:
    """Yield a database's entries, in a list for each file that they came from.

    `DATABASE:ID` gives only that entry. With `as_complex`, each file's chains are joined into one.
    """
    if file.is_foreign:
        with run.skipping():
            yield from _read_foreign_database(file, run)
        return
    store = open_database(file.path, run)

    def entry_at(index: int) -> Entry:
        entry = store.entry(index)
        return entry._replace(atoms=(entry.atoms or b"") if run.options.sites else None)

    if file.selection is not None:
        yield [ReadEntry(entry_at(store.index(file.selection)))]
        return
    for indices in file_groups(store):
        entries = list(map(entry_at, indices))
        if run.options.as_complex and len(entries) > 1:
            whole = join_chains([store.structure(index) for index in indices])
            entries = [encode(whole, entries[0].stem, entries[0].source)]
        yield list(map(ReadEntry, entries))


def read_object(named: NamedObject, run: Run) -> ReadEntry:
    """Read one path, file content, object or array from a Python caller as one database entry."""
    name, structure = read_named(named, run)
    original: Structure | FileReference = structure
    if is_path(named.item) and not is_stream(structure.name):
        file = InputFile(*name_and_selection(named.item))
        original = replace(
            reference_to(file, run.options, structure.n_models), beads=structure._beads
        )
    (entry,) = encode_chains([(name, structure)], with_atoms=run.options.sites)
    return ReadEntry(entry, original)


def read_named(named: NamedObject, run: Run) -> tuple[str, Structure]:
    """Read one path, file content, object or array, and return its id and its structure.

    Its chains are chosen as `align` would. If some are left out, the id ends in the chosen ones,
    unless the caller gave the name.
    """
    name, item, is_named_by_caller = named
    if is_readable(item):
        structure = read_selection(item, run.options, notify=run.notices.add)
    else:
        structure = as_structure(item, name)
        run.refuse_flags_on_structure(structure.name)
    if structure.other_chains and not is_named_by_caller:
        name += f":{chain_names(structure)}"
    return name, structure


def parts_of(inputs: Any, run: Run) -> Iterator[list[ReadEntry] | InputFile]:
    """Parse each file or object of a collection, and yield a list of its database entries.

    Their ids are not yet distinct. A database among the inputs is yielded unread.
    """
    for named in iter_inputs(inputs, run):
        if isinstance(named, NamedObject):
            with run.skipping():
                is_like_file = is_content(named.item) and not named.is_named_by_caller
                yield _read_content(named, run) if is_like_file else [read_object(named, run)]
            continue
        for are_databases, group in groupby(named, lambda each: each.file.is_store):
            if are_databases:
                yield from (each.file for each in group)
            else:
                yield from read_files(list(group), run)


def _read_content(named: NamedObject, run: Run) -> list[ReadEntry]:
    """Parse a file's text or bytes, or an open file, into an entry for each chain or complex."""
    label = name_and_selection(named.item)[0]
    label += f" {named.name}" if is_nameless(named.item) else ""
    chains = read_chains(named.item, label, run.options, run.notices.add)
    parts = named_parts(chains, named.name, as_complex=run.options.as_complex)
    entries = encode_chains(parts, with_atoms=run.options.sites)
    return list(map(ReadEntry, entries, (part for _, part in parts)))


def _read_foreign_database(file: InputFile, run: Run) -> Iterator[list[ReadEntry]]:
    """Yield the entries of a Foldseek or Foldcomp database file by file, under their own ids."""
    accept_foreign(file.path, run)
    database = os.path.abspath(file.path)
    for each in read_foreign(file.path, file.selection, run.options, run.progress):
        yield foreign_entries(each, database, run.options)


def accept_foreign(path: str, run: Run) -> None:
    """Record another program's database as an input, and raise if a reading flag cannot apply."""
    run.protect(files_of(path))
    if is_foldseek(path):
        run.refuse_flags_on_database(path)


def foreign_entries(file: ForeignFile, database: str, options: ReadOptions) -> list[ReadEntry]:
    """Encode the chains of one source file of the Foldseek or Foldcomp database at a full path.

    An entry's source is DATABASE/STEM, where a chain's id is STEM_CHAIN.
    """
    stem, chains, record = file
    if len(chains) > 1 and not chains[0].name.startswith(f"{stem}_"):
        stem = chains[0].name.rpartition("_")[0] or stem
    origin = os.path.join(database, stem)
    original = None
    if record:
        member = InputFile(database, member=Member(stem, *record), is_foreign=True)
        original = FileReference(member, options, n_models=1)
    if options.as_complex and len(chains) > 1:
        return [ReadEntry(encode(join_chains(chains), stem, origin), original)]
    entries = encode_chains(
        [(each.name, each) for each in chains], origin, with_atoms=options.sites
    )
    return [ReadEntry(entry, original) for entry in entries]


def open_database(path: str, run: Run) -> Store:
    """Open a database as an input, and raise if a reading flag is set, which cannot apply."""
    run.protect([path])
    run.refuse_flags_on_database(path)
    return open_store(path)
