"""A batch as a table that streams to a file or to standard output.

An all-against-all batch as a matrix of TM-scores and as a clustered heat map.
"""

import hashlib
import os
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from itertools import tee
from typing import IO, Any

import numpy as np

from lovoalign_dfo.alignment.options import PAIRING_RULES, AlignOptions
from lovoalign_dfo.alignment.outputs.superposed import superposed
from lovoalign_dfo.batch.checkpoint import Step, open_checkpointed
from lovoalign_dfo.batch.columns import Columns
from lovoalign_dfo.batch.pair_sets import PairSet
from lovoalign_dfo.batch.tasks import BatchSettings, TaskOutcome, batch_tasks, whole_results
from lovoalign_dfo.common.arrays import Float32Array
from lovoalign_dfo.common.files import atomic_path, atomic_text_stream
from lovoalign_dfo.common.parallel import OrderedMap
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.text import one_line, tsv_cell, tsv_row
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.report.superposed import (
    FileWriter,
    StructureFile,
    SuperposedFolder,
    open_file_writer,
)

_MAX_LABELLED_ROWS = 150
_MAX_LABEL_LENGTH = 40  # characters, from the end of the name
_MAX_DRAWN_JOINS = 300  # the tree's joins nearest to its root
_MAX_DRAWN_ROWS = 3000  # a larger matrix is sampled evenly


LEADING = ("mobile", "target")
_MAX_MATRIX_ENTRIES = 20_000


def write_matrix(path: str, names: list[str], matrix: Float32Array) -> None:
    with atomic_text_stream(path) as stream:
        stream.write(tsv_row(["id", *names]))
        for name, scores in zip(names, matrix, strict=True):
            cells = "\t".join(f"{score:.6f}" for score in scores.tolist()).replace("nan", "")
            stream.write(f"{tsv_cell(name)}\t{cells}\n")


def cluster_by_tm_score(matrix: Float32Array) -> tuple[Float32Array, Any, list[int]]:
    """The mean of each pair's two scores, its average-linkage tree, and the order of the leaves."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    mean = (matrix + matrix.T) / np.float32(2)
    distances = 1.0 - np.nan_to_num(squareform(mean, checks=False)).clip(0.0, 1.0)
    tree = hierarchy.linkage(distances, "average")
    return mean, tree, hierarchy.leaves_list(tree).tolist()


def write_heat_map(path: str, names: list[str], matrix: Float32Array) -> None:
    from matplotlib.figure import Figure

    mean, tree, order = cluster_by_tm_score(matrix)
    size = len(order)
    has_labels = size <= _MAX_LABELLED_ROWS
    # 0.12 inches is a line of 7-point type.
    inches = max(0.12 * size + 3, 7.0) if has_labels else 11.0
    figure = Figure(figsize=(inches * 1.1, inches), layout="constrained")
    tree_axes, map_axes = figure.subplots(2, height_ratios=(1, 7), sharex=True)
    drawn = order[:: size // _MAX_DRAWN_ROWS + 1]
    scores = mean[np.ix_(drawn, drawn)]
    extent = (-0.5, size - 0.5, size - 0.5, -0.5)
    image = map_axes.imshow(scores, aspect="auto", interpolation="nearest", extent=extent)
    _draw_tree(tree_axes, tree, order)
    tree_axes.set_title(f"{size:,} structures, clustered by average linkage")
    figure.colorbar(image, ax=map_axes, shrink=0.5, label="TM-score, mean of both lengths")
    labels = [one_line(names[row])[-_MAX_LABEL_LENGTH:] for row in order] if has_labels else []
    map_axes.set_xticks(range(len(labels)), labels, rotation=90, fontsize=7, parse_math=False)
    map_axes.set_yticks(range(len(labels)), labels, fontsize=7, parse_math=False)
    with atomic_path(path) as draft, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name may have letters that the font lacks.
        figure.savefig(draft, dpi=150)


def _draw_tree(axes: Any, tree: Any, order: list[int]) -> None:
    """Draw without recursion, which overflows in SciPy's dendrogram on thousands of leaves."""
    # The position of each node: the leaves, then the joins, as SciPy numbers them.
    x = np.argsort(order).astype(float).tolist()
    y = [0.0] * len(order)
    for first, second, height, _ in tree.tolist():
        left, right = int(first), int(second)
        if len(x) >= 2 * len(order) - _MAX_DRAWN_JOINS:
            corners_x = [x[left], x[left], x[right], x[right]]
            axes.plot(corners_x, [y[left], height, height, y[right]], "k", linewidth=0.6)
        x.append((x[left] + x[right]) / 2)
        y.append(height)
    axes.set_axis_off()


@dataclass
class BatchTable:
    """Writes the table, and counts the pairs in it, those of an interrupted run included."""

    pairs: PairSet
    settings: BatchSettings
    columns: Columns
    progress: Progress
    reading: Mapping[str, Any] = field(default_factory=dict)
    """The reading flags that are in use, by name."""
    superposed: SuperposedFolder | None = None
    cores: int = 1
    """For writing those."""
    done: int = 0
    resumed: int = 0
    rows: int = 0
    mixed: int = 0
    matrix: Float32Array | None = None
    """If `settings.with_scores`: the TM-score of entries i and j, by the length of i."""

    def write(self, path: str | None, run: OrderedMap, *, resume: bool = False) -> None:
        if self.settings.with_scores:
            self.matrix = _identity_matrix(len(self.pairs.mobiles))
        if path is not None and can_resume(path):
            with open_checkpointed(path, self._request(), resume=resume) as table:
                self._fill(run, table.replay(), table.append)
            return
        with nullcontext(sys.stdout) if path is None else _open_stream(path) as out:
            self._fill(run, [], lambda text, _: print(text, end="", file=out, flush=True))

    def _fill(
        self, run: OrderedMap, earlier: Iterable[Step], append: Callable[[str, Step], None]
    ) -> None:
        has_header = False
        for step in earlier:
            has_header = True
            self._count(step)
        if not has_header:
            no_pairs = Step(pairs=0, rows=0, unlike=0, failures=[], scores=[])
            append(tsv_row([*LEADING, *self.columns.names]), no_pairs)
        self.resumed = self.done
        self.progress.begin("pairs", self.pairs.size, self.done)
        settings = replace(self.settings, render=None if self.superposed else self.columns.row)
        outcomes = run(batch_tasks(self.pairs, settings, self.done))
        with open_file_writer(self.cores) as write_files:
            for task, rows in self._with_rows(outcomes, write_files):
                step = Step(task.pairs, len(rows), task.mixed, task.failures, task.scores)
                append("".join(rows), step)
                self._count(step)
                self.progress.advance(step.pairs)

    def _with_rows(
        self, outcomes: Iterator[TaskOutcome], write_files: FileWriter
    ) -> Iterator[tuple[TaskOutcome, list[str]]]:
        """The structures are written first, so that a row on disk always has its file."""
        if self.superposed is None:
            yield from ((task, task.kept) for task in outcomes)
            return
        paths = self.superposed.paths
        outcomes, ahead = tee(outcomes)
        files = (
            StructureFile(superposed(result, "mobile"), paths[index])
            for task in ahead
            for index, result in whole_results(task, self.pairs)
        )
        written = write_files(files, self.pairs.size - self.done)
        for task in outcomes:
            in_step = zip(task.kept, written, strict=False)
            yield task, [self.columns.row(result) for result, _ in in_step]

    def _count(self, step: Step) -> None:
        if self.matrix is not None and step.pairs:
            rows, columns = self.pairs.indices(self.done, self.done + step.pairs)
            scores = np.array([both or (np.nan, np.nan) for both in step.scores])
            self.matrix[rows, columns], self.matrix[columns, rows] = scores.T
        self.done += step.pairs
        self.rows += step.rows
        self.mixed += step.unlike
        for failure in step.failures:
            self.progress.skip(LovoAlignError(failure))

    def _request(self) -> dict[str, Any]:
        """All that decides the table's contents. Checkpoints store these keys."""
        pairs = self.pairs
        return {
            "mobile structures": pairs.mobiles.digest(),
            "target structures": None if pairs.all_against_all else pairs.targets.digest(),
            "pairs": None if pairs.listed is None else _digest(pairs.listed.astype("<i8")),
            "columns": self.columns.names,
            "threshold": self.settings.min_tm_score,
            "matrix": self.settings.with_scores,
            "superposed": True if self.superposed else None,
            **_options_record(self.settings.options),
            **self.reading,
        }


def can_resume(path: str | None) -> bool:
    """Whether the output is a plain file, and no pipe or device."""
    if path is None or os.path.abspath(path).startswith(("/dev/std", "/dev/fd/")):
        return False
    return os.path.isfile(path) or not os.path.exists(path)


def _open_stream(path: str) -> IO[str]:
    return open(path, "w", encoding="utf-8", errors="surrogateescape", newline="\n")


def _identity_matrix(size: int) -> Float32Array:
    if size > _MAX_MATRIX_ENTRIES:
        raise LovoAlignError(
            f"a matrix is limited to {_MAX_MATRIX_ENTRIES:,} entries, and there are {size:,}"
        )
    return np.eye(size, dtype=np.float32)


def _options_record(options: AlignOptions) -> dict[str, Any]:
    """A score function is known by its values from 0 to 50 Å, and a pairing file by its bytes."""
    score: Any = options.score
    if callable(score):
        score = _digest(np.asarray(score(np.linspace(0.0, 50.0, 501)), "<f4"))
    pairing: Any = options.pairs
    if pairing is not None and pairing not in PAIRING_RULES:
        with open(pairing, "rb") as stream:
            pairing = _digest(stream.read())
    return {
        "score": score,
        "pairing": pairing,
        "bounds": None if options.limits is None else str(options.limits.tolist()),
        **{name: getattr(options, name) for name in ("mode", "effort", "gap", "d0", "length")},
    }


def _digest(data: Any) -> str:
    return hashlib.sha256(data).hexdigest()
