"""Hits in Foldseek's columns and conventions, and its default table, BLAST's tabular format m8.

A row describes the alignment from its first pair to its last. Positions count a chain's residues
from 1, whatever their author numbers.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from operator import attrgetter

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.superposition import tm_d0, tm_score
from lovoalign_dfo.report.columns import Column, FoldseekNames, row_line
from lovoalign_dfo.searching.result import Hit
from lovoalign_dfo.structure.structure import count_identical, mostly_nucleic

_M8_COLUMNS = (
    "query", "target", "fident", "alnlen", "mismatch", "gapopen", "qstart", "qend", "tstart",
    "tend", "evalue", "bits",
)  # fmt: skip
# Scripts read the bit score as an integer, and with this factor it still ranks remote hits.
_BITS_PER_SEARCH_SCORE = 100


class _Span:
    """A hit's alignment from its first pair to its last, under the names of Foldseek's columns.

    A circularly permuted hit has two runs of pairs in sequence order, and this is the longer.
    """

    def __init__(self, hit: Hit) -> None:
        alignment = hit.alignment
        self._query, self._target = alignment.mobile, alignment.target
        cuts = np.flatnonzero(np.diff(alignment.pairs[:, 1]) < 0) + 1
        rows = max(np.split(np.arange(alignment.n_aligned), cuts), key=len)
        self._pairs, self._distances = alignment.pairs[rows], alignment.distances[rows]
        # The unpaired residues of the query and of the target before each pair.
        self._gaps = np.diff(self._pairs, axis=0, prepend=self._pairs[:1] - 1) - 1
        ends = self._pairs[[0, -1]] + 1 if len(rows) else np.zeros((2, 2), int)
        (self.qstart, self.tstart), (self.qend, self.tend) = ends.tolist()
        self.alnlen = len(rows) + int(self._gaps.sum())
        self.gapopen = np.count_nonzero(self._gaps)
        self.nident = count_identical(self._query, self._target, self._pairs)
        self.mismatch = len(rows) - self.nident
        self.fident = self.nident / max(self.alnlen, 1)
        self.pident = 100 * self.fident
        query_span, target_span = (len(rows) + self._gaps.sum(axis=0)).tolist()
        self.qcov, self.tcov = query_span / len(self._query), target_span / len(self._target)

    @property
    def alntmscore(self) -> float:
        """The TM-score by the least of the alignment's length and the two chains' lengths."""
        length = max(min(self.alnlen, len(self._query), len(self._target)), 1)
        return tm_score(self._distances, length, tm_d0(length, mostly_nucleic(self._query)))

    @property
    def cigar(self) -> str:
        """The runs of pairs (M), of unpaired query residues (I) and of unpaired target ones (D)."""
        return "".join(f"{count}{kind}" for kind, count in self._runs())

    @property
    def qaln(self) -> str:
        """The query's row of the sequence alignment, with `-` for gaps."""
        return self._row(self._query.sequence[self.qstart - 1 :], "D")

    @property
    def taln(self) -> str:
        """The target's row of the sequence alignment, with `-` for gaps."""
        return self._row(self._target.sequence[self.tstart - 1 :], "I")

    def _runs(self) -> Iterator[tuple[str, int]]:
        """Yield the alignment's runs of like columns in order, as (CIGAR letter, length)."""
        matches = 0
        for inserted, deleted in self._gaps.tolist():
            if inserted or deleted:
                yield from (
                    run for run in zip("MID", (matches, inserted, deleted), strict=True) if run[1]
                )
                matches = 0
            matches += 1
        if matches:
            yield "M", matches

    def _row(self, letters: str, gap_kind: str) -> str:
        """Lay letters along the alignment, with dashes in the runs whose letter is `gap_kind`."""
        row, used = "", 0
        for kind, count in self._runs():
            if kind == gap_kind:
                row += "-" * count
            else:
                row += letters[used : used + count]
                used += count
        return row


_span_of = lru_cache(maxsize=1)(_Span)  # The columns of a row ask for it one after another.


def _span_column(name: str, format: str = "") -> Column:
    return Column(name, lambda hit: getattr(_span_of(hit), name), format, is_escaped=False)


def _list_column(name: str, numbers_of: Callable[[Hit], Floats], decimals: int) -> Column:
    """Make a column whose cell has the numbers of an array, row by row, separated by commas."""

    def text(hit: Hit) -> str:
        return ",".join(f"{value:z.{decimals}f}" for value in numbers_of(hit).ravel().tolist())

    return Column(name, text, is_escaped=False)  # An apostrophe would spoil a first minus sign.


FOLDSEEK_COLUMNS = (
    *map(_span_column, ("alnlen", "mismatch", "gapopen", "nident", "cigar", "qaln", "taln")),
    *map(_span_column, ("qstart", "qend", "tstart", "tend")),
    *(_span_column(name, ".3f") for name in ("fident", "pident", "qcov", "tcov")),
    Column("evalue", attrgetter("e_value"), ".3E"),
    Column("bits", lambda hit: round(_BITS_PER_SEARCH_SCORE * hit.search_score)),
    Column("qlen", attrgetter("alignment.length_mobile")),
    Column("tlen", attrgetter("alignment.length_target")),
    Column("qseq", attrgetter("alignment.mobile.sequence")),
    Column("tseq", attrgetter("alignment.target.sequence")),
    Column("qtmscore", attrgetter("alignment.tm_score_mobile"), ".4f"),
    Column("ttmscore", attrgetter("alignment.tm_score_target"), ".4f"),
    _span_column("alntmscore", ".4f"),
    # Foldseek moves the target onto the query.
    _list_column("u", lambda hit: hit.alignment.transform.inverse().rotation, 6),
    _list_column("t", lambda hit: hit.alignment.transform.inverse().translation, 6),
    _list_column("qca", attrgetter("alignment.mobile.coords"), 3),
    _list_column("tca", attrgetter("alignment.target.coords"), 3),
)


def m8_columns(text: str | None, own: Sequence[Column]) -> list[Column]:
    """Turn the text of `--columns` into the columns of an m8 table.

    A list gives exactly those columns, as Foldseek's `--format-output` does. `+list` adds to the
    usual twelve. A name is one of Foldseek's, or of the search's `own` columns.
    """
    known = {column.name: column for column in (*FOLDSEEK_COLUMNS, *own)}
    known["rmsd"] = known["rmsd_refit"]._replace(name="rmsd")  # Foldseek's is after a refit.
    names = (text or "").replace(",", " ").replace("+", " ").split()
    if "all" in names:
        names = list(dict.fromkeys([*_M8_COLUMNS, *known]))
    elif not names or (text or "").startswith("+"):
        names = [*_M8_COLUMNS, *names]
    for name in names:
        if name not in known:
            raise LovoAlignError(f"unknown column {name!r}; choose from {', '.join(known)}")
    return [known[name] for name in names]


class M8Rows:
    """Formats each query's hits as the rows of an m8 table, with ids in Foldseek's form."""

    def __init__(self, columns: Sequence[Column], progress: Progress) -> None:
        self._progress = progress
        self._n_permuted = 0
        names = {role: FoldseekNames(progress.note) for role in ("query", "target")}
        self._columns = [
            each._replace(getter=partial(_renamed, names[each.name], each.getter))
            if each.name in names
            else each
            for each in columns
        ]

    def text(self, hits: Sequence[Hit]) -> str:
        """Return the rows of one query's hits, with all matches in one target together.

        Readers of BLAST's tables refuse a target that comes again after another.
        """
        self._n_permuted += sum(hit.alignment.cut_point is not None for hit in hits)
        by_target: dict[str, list[str]] = {}
        for hit in hits:
            by_target.setdefault(hit.target, []).append(row_line(self._columns, hit))
        return "".join(row for rows in by_target.values() for row in rows)

    def finish(self) -> None:
        """Give a notice if any of the rows so far has only a part of a permuted hit."""
        if self._n_permuted:
            self._progress.note(
                f"{counted(self._n_permuted, 'circularly permuted hit')}: m8 has only the longer "
                "of the two parts of such a hit; --columns +cut_point marks those rows"
            )


def _renamed(names: FoldseekNames, id_of: Callable[[Hit], str], hit: Hit) -> str:
    return names[id_of(hit)]
