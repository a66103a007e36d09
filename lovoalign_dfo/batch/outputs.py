"""The outputs of a batch: a table that grows as pairs finish, superposed files and a matrix."""

import hashlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import partial
from itertools import starmap, tee
from typing import IO, Any, NamedTuple

import numpy as np

from lovoalign_dfo.alignment.options import PAIRING_RULES, AlignOptions
from lovoalign_dfo.alignment.outputs.bfactors import mobile_with_bfactors
from lovoalign_dfo.batch.api import BatchJob, TaskOutcome
from lovoalign_dfo.batch.best_rows import Ranked
from lovoalign_dfo.batch.columns import NAME_COLUMNS
from lovoalign_dfo.common.arrays import Float32Array
from lovoalign_dfo.common.checkpoint import CheckpointFormat, can_resume, open_checkpoint
from lovoalign_dfo.common.files import atomic_path
from lovoalign_dfo.common.text import counted, one_line
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.discovery import some_names
from lovoalign_dfo.inputs.run import given_flags
from lovoalign_dfo.report.columns import Column, header_line, row_line, square_table_lines
from lovoalign_dfo.report.superposed import (
    StructureFile,
    SuperposedFolder,
    folder_for_entries,
    write_each,
)

_MAX_LABELLED_ROWS = 150
_MAX_LABEL_LENGTH = 40  # characters, from the end of the name
_MAX_DRAWN_JOINS = 300  # the tree's joins nearest to its root
_MAX_DRAWN_ROWS = 3000  # a larger matrix is sampled evenly
_MAX_MATRIX_ENTRIES = 20_000


class Step(NamedTuple):
    """A task's line in the checkpoint's log. The fields are the keys in docs/stored-formats.md."""

    pairs: int
    rows: int
    unlike: int  # pairs of a protein and a nucleic acid
    failures: list[str]
    scores: list[Any]


class TopStep(NamedTuple):
    """A task's line in the log under `--top`: a `Step`, and the rows that it leaves waiting."""

    pairs: int
    rows: int
    unlike: int
    failures: list[str]
    scores: list[Any]
    waiting: list[Any]


_CHECKPOINT = CheckpointFormat("lovoalign-dfo batch checkpoint", 1, Step)
_TOP_CHECKPOINT = _CHECKPOINT._replace(step=TopStep)


@dataclass
class BatchTable:
    """The table of a batch, with counts of its pairs, those of an interrupted run included."""

    job: BatchJob
    columns: Sequence[Column]
    superposed: SuperposedFolder | None = None
    bfactor: str | None = None
    done: int = 0
    resumed: int = 0
    rows: int = 0
    mixed: int = 0
    matrix: Float32Array = field(default_factory=lambda: _identity_matrix(0))
    """If the settings ask for scores: the TM-score of entries i and j, by the length of i."""

    def write(self, path: str | None, *, resume: bool = False) -> None:
        """Align a batch's pairs, and write a row for each to a file (None: standard output).

        A regular file gets a checkpoint log, from which `resume` continues an interrupted run.
        """
        if self.job.settings.with_scores:
            self.matrix = _identity_matrix(len(self.job.pairs.mobiles))
        if path is None or not can_resume(path):
            with nullcontext(sys.stdout) if path is None else _open_stream(path) as out:
                self._fill([], lambda text, _: print(text, end="", file=out, flush=True))
            return
        progress = self.job.run.progress
        format = _TOP_CHECKPOINT if self.job.best else _CHECKPOINT
        with open_checkpoint(path, format, self._request(), progress, resume) as table:
            self._fill((step for step, _ in table.replay()), table.append)

    def summary(self) -> str:
        """Say in a few words how many pairs were aligned, and how many rows they gave."""
        remarks = []
        if self.resumed:
            remarks.append(f"{self.resumed:,} done before")
        if self.mixed:
            remarks.append(f"{self.mixed:,} of a protein and a nucleic acid, which get no row")
        aside = f" ({'; '.join(remarks)})" if remarks else ""
        return f"{counted(self.done, 'pair')}{aside}, {counted(self.rows, 'row')}"

    def _fill(self, earlier: Iterable[Any], append: Callable[[str, Any], None]) -> None:
        """Count the pairs that an earlier run did, then align the rest and append their rows.

        The header is appended first if there are no `earlier` steps.
        """
        has_header = False
        for step in earlier:
            has_header = True
            self._count(step)
            if self.job.best:  # The rows of the queries that this finishes are in the table.
                self.job.best.add(starmap(Ranked, step.waiting), self.done)
        if not has_header:
            append(header_line(self.columns), self._step(TaskOutcome()))
        self.resumed = self.done
        progress = self.job.run.progress
        progress.begin("pairs", self.job.pairs.size, self.done)
        for task, rows in self._rows_by_task():
            step = self._step(task)
            append("".join(rows), step)
            self._count(step)
            progress.advance(step.pairs)

    def _step(self, task: TaskOutcome) -> Step | TopStep:
        """Return the line of the checkpoint's log that records a task."""
        step = Step(task.pairs, len(task.kept), task.mixed, task.failures, task.scores)
        return TopStep(*step, task.waiting) if self.job.best else step

    def _rows_by_task(self) -> Iterator[tuple[TaskOutcome, list[str]]]:
        """Align the remaining pairs, and yield each task's outcome with its rows of the table.

        Any superposed structures are written first, so that a row on disk always has its file.
        """
        job, render = self.job, partial(row_line, self.columns)
        if self.superposed is None:
            yield from ((task, task.kept) for task in job.outcomes(self.columns, self.done))
            return
        paths = self.superposed.paths
        outcomes, ahead = tee(job.outcomes(start=self.done))
        files = (
            StructureFile(mobile_with_bfactors(result, self.bfactor), paths[index])
            for task in ahead
            for index, result in job.whole_results(task)
        )
        written = write_each(files, job.pairs.size - self.done, job.run)
        for task in outcomes:
            yield task, [render(result) for result, _ in zip(task.kept, written, strict=False)]

    def _count(self, step: Step | TopStep) -> None:
        if self.job.settings.with_scores and step.pairs:
            rows, columns = self.job.pairs.indices(self.done, self.done + step.pairs)
            scores = np.array([both or (np.nan, np.nan) for both in step.scores])
            self.matrix[rows, columns], self.matrix[columns, rows] = scores.T
        self.done += step.pairs
        self.rows += step.rows
        self.mixed += step.unlike
        for failure in step.failures:
            self.job.run.progress.skip(LovoAlignError(failure))

    def _request(self) -> dict[str, Any]:
        """Return the inputs' digests and the options of a batch, which must match to resume it."""
        pairs = self.job.pairs
        return {
            "mobile structures": pairs.mobiles.digest(),
            "target structures": None if pairs.all_against_all else pairs.targets.digest(),
            "pairs": None if pairs.listed is None else _digest(pairs.listed.astype("<i8")),
            "columns": [column.name for column in self.columns[len(NAME_COLUMNS) :]],
            "threshold": self.job.settings.min_tm_score,
            "top": self.job.settings.top,
            "matrix": self.job.settings.with_scores,
            "superposed": True if self.superposed else None,
            "bfactor": self.bfactor,
            **_options_record(self.job.settings.options),
            **given_flags(self.job.run.options),
        }


def folder_for_mobiles(path: str, job: BatchJob) -> SuperposedFolder:
    """Create the folder for a batch's superposed structures; raise if it has several targets."""
    pairs = job.pairs
    target_ids = list(pairs.targets.names())
    if pairs.listed is not None:
        target_ids = [target_ids[index] for index in sorted(set(pairs.listed[:, 1].tolist()))]
    if len(target_ids) > 1:
        raise LovoAlignError(
            f"--superposed needs one target, but there are {some_names(target_ids)}; "
            + (
                "to cut only the queries, add --filter-only query"
                if job.run.for_targets().options.by_domain
                else "name one, as FILE:CHAIN, or take a file whole with --mode complex"
            )
        )
    return folder_for_entries(path, pairs.mobiles, range(len(pairs.mobiles)), job.run)


def _open_stream(path: str) -> IO[str]:
    return open(path, "w", encoding="utf-8", errors="surrogateescape", newline="\n")


def _identity_matrix(size: int) -> Float32Array:
    if size > _MAX_MATRIX_ENTRIES:
        raise LovoAlignError(
            f"a matrix is limited to {_MAX_MATRIX_ENTRIES:,} entries, and there are {size:,}"
        )
    return np.eye(size, dtype=np.float32)


def _options_record(options: AlignOptions) -> dict[str, Any]:
    """Return alignment options as JSON values, for a checkpoint to compare between runs.

    A score function is known by its values from 0 to 50 Å, and a pairing file by its bytes.
    """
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
        "chain mapping": options.mapped_chains or None,
        **{name: getattr(options, name) for name in ("mode", "effort", "gap", "d0", "length")},
    }


def _digest(data: Any) -> str:
    return hashlib.sha256(data).hexdigest()


def matrix_lines(table: BatchTable) -> Iterator[str]:
    """Yield the TM-scores of an all-against-all batch as the lines of a square table."""
    return square_table_lines(list(table.job.pairs.mobiles.names()), table.matrix)


def cluster_by_tm_score(matrix: Float32Array) -> tuple[Float32Array, Any, list[int]]:
    """Cluster structures by average linkage on 1 − TM-score, averaged over both normalisations.

    Return the matrix of those mean TM-scores, SciPy's linkage matrix, and the order of the leaves.
    """
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import squareform

    mean = (matrix + matrix.T) / np.float32(2)
    distances = 1.0 - np.nan_to_num(squareform(mean, checks=False)).clip(0.0, 1.0)
    tree = hierarchy.linkage(distances, "average")
    return mean, tree, hierarchy.leaves_list(tree).tolist()


def write_heat_map(table: BatchTable, path: str) -> None:
    """Draw a batch's TM-scores as a clustered heat map under its tree, and save the picture."""
    from matplotlib.figure import Figure

    names = list(table.job.pairs.mobiles.names())
    mean, tree, order = cluster_by_tm_score(table.matrix)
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
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name may have letters that the font lacks.
        figure.savefig(temporary, dpi=150)


def _draw_tree(axes: Any, tree: Any, order: list[int]) -> None:
    """Draw about the top 300 joins of a linkage tree on Matplotlib axes.

    SciPy's own drawing is recursive, and overflows on a large tree.
    """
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
