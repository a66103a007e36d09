"""mmCIF text: the atom rows that are wanted are cut out and given to Biopython's parser."""

import io
import itertools
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import NamedTuple

from lovoalign_dfo.common.process_tuning import import_alone
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.content import Content, check_model_size
from lovoalign_dfo.io.formats import atom_site
from lovoalign_dfo.io.formats.cif_rows import CifScanner
from lovoalign_dfo.io.formats.line_search import lines_containing
from lovoalign_dfo.io.headers.cif_categories import Category, cif_categories
from lovoalign_dfo.io.headers.cif_read import read_cif_metadata
from lovoalign_dfo.structure.atoms import AtomTable, concatenate
from lovoalign_dfo.structure.chemistry import C_ALPHA, name_starts
from lovoalign_dfo.structure.metadata import Metadata
from lovoalign_dfo.structure.source import ChainHint

_CIF_START = re.compile(r"\n[ \t]*(?:data_|_atom_site\.)", re.IGNORECASE)
_FIRST_ATOM = re.compile(r"\n(?:ATOM|HETATM)")
_NO_NUMBER = re.compile(r"[^0-9.-]")
_MODIFIED_RESIDUES = re.compile(
    r"\n_pdbx_struct_mod_residue\..*(?:\n(?!#|loop_|_(?!pdbx_struct_mod_residue)).*){0,20000}"
)
# Rows are kept, and parsed, this many at a time: as separate strings they take twice the memory.
_ROWS_PER_CHUNK = 20_000
# In a table of more chunks, a chain that is not asked for is cut to its first rows.
_MAX_CHUNKS_PARSED_WHOLE = 20
_ROWS_OF_OTHER_CHAINS = 16


class _Header:
    """All the text of a file but its atom rows."""

    def __init__(self) -> None:
        self.texts: list[str] = []

    @cached_property
    def category(self) -> Category:
        return cif_categories("".join(self.texts))

    @cached_property
    def metadata(self) -> Metadata:
        return read_cif_metadata(self.category)

    @cached_property
    def parents(self) -> dict[str, str]:
        """Found by a search of its own, which is quicker than an index of all categories."""
        text = "".join(self.texts)
        if not (found := _MODIFIED_RESIDUES.search(text)):
            return {}
        is_loop = text[: found.start()].rstrip().endswith("loop_")
        try:
            return atom_site.declared_parents(_parse_with_biopython("loop_" * is_loop + found[0]))
        except FormatError:
            return {}  # The atoms can be read without it; an unknown residue is then X.


class _Table(NamedTuple):
    """One data block's rows of one model."""

    tags: list[str]
    chunks: list[str]


@dataclass(frozen=True, eq=False, repr=False)
class CifModel:
    number: int
    tables: list[_Table]
    header: _Header

    @property
    def metadata(self) -> Metadata:
        return self.header.metadata

    def parse(self, names: frozenset[str] | None = None, chains: ChainHint = None) -> AtomTable:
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
        columns: dict[str, list[str]] = {}
        for batch in _batches(rows):
            for name, values in _parse_rows(table.tags, batch).items():
                if name in columns:
                    columns[name] += map(sys.intern, values)
                else:
                    columns[name] = values
        columns = columns or {tag.partition(".")[2]: [] for tag in table.tags}
        return atom_site.parse_atom_site(
            columns, names, self.header.parents, lambda name: self.header.category(name)
        )


def recognises(content: Content) -> bool:
    """Whether a data block begins before any line that could be a PDB atom record."""
    start = content.start_text
    first_atom = _FIRST_ATOM.search(start)
    return bool(_CIF_START.search(start, 0, first_atom.start() if first_atom else len(start)))


def read_models(content: Content) -> Iterator[CifModel]:
    """A model holds the rows with its number, from every data block.

    Some programs list the atoms chain by chain, so that a model's rows lie apart. Only a file that
    is not streamed can bring those together.
    """
    header = _Header()
    runs = _runs_of_rows(CifScanner(content.texts()), header)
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


def _runs_of_rows(scanner: CifScanner, header: _Header) -> Iterator[tuple[int, _Table]]:
    """Each run of rows with one model number. All other text goes to `header`."""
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
    return iter(lambda: list(itertools.islice(rows, _ROWS_PER_CHUNK)), [])


def _shorten_other_chains(
    rows: Iterable[str], tags: list[str], chains: frozenset[str | None]
) -> Iterator[str]:
    """Keep enough of them to name them. For the default chain, keep all up to the first protein."""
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
    """The columns that are read. Biopython costs by the word, so it is given each word once."""
    words, width = " ".join(rows).split(), len(tags)
    places = {tag.partition(".")[2]: place for place, tag in enumerate(tags)}
    if len(words) == width * len(rows):  # no value has a space in it
        columns = {name: words[places[name] :: width] for name in atom_site.ITEMS & places.keys()}
        # Biopython would give a column of bare numbers back as it is.
        texts = {name: each for name, each in columns.items() if _NO_NUMBER.search("".join(each))}
        distinct = sorted(set().union(*texts.values()))
        with suppress(FormatError, KeyError, ValueError):  # such as `_`, which only a row can hold
            values = _parse_with_biopython("loop_ _words.value " + " ".join(distinct))["value"]
            value_of = dict(zip(distinct, values, strict=True)).__getitem__
            return columns | {name: list(map(value_of, each)) for name, each in texts.items()}
    # The indent keeps a row that begins with a semicolon from opening a text field.
    parsed = _parse_with_biopython("\n ".join(["loop_", *tags, *rows]))
    if {len(values) for values in parsed.values()} != {len(rows)}:
        raise FormatError("the rows of the atom_site table do not match its columns")
    return {name: parsed[name] for name in atom_site.ITEMS & parsed.keys()}


def _parse_with_biopython(text: str) -> dict[str, list[str]]:
    parser = import_alone("Bio.PDB.MMCIF2Dict").MMCIF2Dict
    try:
        items = parser(io.StringIO(f"data_\n{text}"))
    except (ValueError, ZeroDivisionError) as error:
        raise FormatError(f"invalid mmCIF: {str(error)[:120]!r}") from None
    return {tag.partition(".")[2].lower(): values for tag, values in items.items() if "." in tag}
