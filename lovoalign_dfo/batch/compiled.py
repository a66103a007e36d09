"""Aligning many pairs in one compiled call, which leaves the GIL to other threads.

This serves options that are plain (`AlignOptions.is_plain`), with the kernel that `align` calls. A
pair that needs more, such as chosen atoms, scattered residues or an error message, is left out.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.funnel import EFFORTS, Effort
from lovoalign_dfo.alignment.plain import align_coords, plain_result
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.batch.entries import EntryArrays, Side
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.text import tsv_cell
from lovoalign_dfo.engine.descent import COUNT_SLOTS
from lovoalign_dfo.engine.geometry.pose import POSE_SIZE
from lovoalign_dfo.engine.geometry.vectors import copy_pairs, copy_values
from lovoalign_dfo.engine.jit.decorators import inner, kernel
from lovoalign_dfo.engine.multistart import NO_BOX, Box
from lovoalign_dfo.metrics.superposition import tm_sum
from lovoalign_dfo.report.columns import Column
from lovoalign_dfo.structure.structure import Structure

_LEFT_OUT = -1  # in place of a pair's number of aligned residues
_UNKNOWN_AMINO_ACID = ord("X")
_UNKNOWN_NUCLEOTIDE = ord("n")


class Summary(NamedTuple):
    """What a table usually shows of an `Alignment`, under the names of its columns."""

    mobile: str  # the id, as a table's cell
    target: str
    tm_score_mobile: float
    tm_score_target: float
    rmsd: float
    n_aligned: int
    sequence_identity: float
    length_mobile: int
    length_target: int
    score_value: float
    n_identical: int


_MEASURES = np.dtype(list(Summary.__annotations__.items())[2:], align=True)


class _Results(NamedTuple):
    """The arrays that the kernel fills, with a row for each pair, or for each residue pair."""

    measures: np.ndarray  # the numbers of a `Summary`
    poses: Floats
    counts: Integers  # as in `descent`
    starts: Integers  # each pair's first row in the next two
    pairs: Integers
    distances: Floats


def are_summarised(columns: Sequence[Column] | None) -> bool:
    """Tell whether there are columns, and a `Summary` has all that they show."""
    return columns is not None and all(column.name in Summary._fields for column in columns)


def line_formatter(columns: Sequence[Column]) -> Callable[..., str]:
    """Return a function from the fields of a `Summary` to its line in a table of some of them."""
    cells = []
    for name, _, number_format, _ in columns:
        is_float = Summary.__annotations__[name] is float
        cells.append(f"{{{Summary._fields.index(name)}:{number_format if is_float else ''}}}")
    return ("\t".join(cells) + "\n").format


class AlignedPairs:
    """The alignments of some pairs, which are all computed when this is made."""

    def __init__(self, mobiles: Side, targets: Side, effort: str) -> None:
        self._sides = mobiles, targets
        lengths = (np.diff(side.entries.starts)[side.positions] for side in self._sides)
        room = np.minimum(*lengths)
        count, total = len(room), room.sum()
        self._results = results = _Results(
            measures=np.zeros(count, _MEASURES),
            poses=np.empty((count, POSE_SIZE)),
            counts=np.zeros((count, COUNT_SLOTS), np.int64),
            starts=room.cumsum() - room,
            pairs=np.empty((total, 2), np.int64),
            distances=np.empty(total),
        )
        positions = mobiles.positions, targets.positions
        _align_all(mobiles.entries, targets.entries, positions, EFFORTS[effort], NO_BOX, results)

    def summaries(self) -> list[Summary | None]:
        """Return the usual measures of each pair, or None for one that was left out."""
        mobiles, targets = (
            map(list(map(tsv_cell, side.names)).__getitem__, side.positions.tolist())
            for side in self._sides
        )
        rows = zip(mobiles, targets, self._results.measures.tolist(), strict=True)
        found = [Summary(mobile, target, *measures) for mobile, target, measures in rows]
        return [None if each.n_aligned == _LEFT_OUT else each for each in found]

    def alignment(self, position: int, mobile: Structure, target: Structure) -> Alignment:
        """Return the whole result of a pair that was not left out, given its two structures."""
        measures, poses, counts, starts, pairs, distances = self._results
        rows = slice(starts[position], starts[position] + measures["n_aligned"][position])
        # Copies, so that a result that is kept does not hold on to all the others.
        arrays = poses[position].copy(), pairs[rows].copy(), distances[rows].copy()
        score = measures["score_value"].item(position)
        return plain_result(mobile, target, *arrays, score, counts[position])


@kernel
def _align_all(
    mobiles: EntryArrays,
    targets: EntryArrays,
    positions: tuple[Integers, Integers],
    effort: Effort,
    no_box: Box,
    results: _Results,
) -> None:
    """Align the mobile and the target at each pair of `positions`, and fill `results`."""
    for k in range(len(results.measures)):
        a, b, measures = positions[0][k], positions[1][k], results.measures[k]
        is_ordinary = mobiles.is_ordinary[a] and targets.is_ordinary[b]
        if not (is_ordinary and mobiles.is_nucleic[a] == targets.is_nucleic[b]):
            measures.n_aligned = _LEFT_OUT
            continue
        mobile = mobiles.coords[mobiles.starts[a] : mobiles.starts[a + 1]]
        target = targets.coords[targets.starts[b] : targets.starts[b + 1]]
        d0s = mobiles.d0s[a], targets.d0s[b]
        cutoff = min(mobiles.cutoffs[a], targets.cutoffs[b])
        pose, pairs, distances, score = align_coords(
            mobile, target, d0s, cutoff, effort, no_box, results.counts[k]
        )
        copy_values(pose, results.poses[k], POSE_SIZE)
        copy_pairs(pairs, results.pairs[results.starts[k] :], len(pairs))
        copy_values(distances, results.distances[results.starts[k] :], len(pairs))
        codes = mobiles.codes[mobiles.starts[a] :], targets.codes[targets.starts[b] :]
        measures.n_identical = _count_identical(codes[0], codes[1], pairs)
        measures.n_aligned, measures.score_value = len(pairs), score
        measures.sequence_identity = measures.n_identical / max(len(pairs), 1)
        measures.length_mobile, measures.length_target = len(mobile), len(target)
        measures.tm_score_mobile = tm_sum(distances, d0s[0]) / len(mobile)
        measures.tm_score_target = tm_sum(distances, d0s[1]) / len(target)
        measures.rmsd = _root_mean_square(distances)


@inner
def _count_identical(mobile: Integers, target: Integers, pairs: Integers) -> int:
    """Count the residue pairs that have the same known type, given two ASCII sequences."""
    count = 0
    for k in range(len(pairs)):
        code = mobile[pairs[k, 0]]
        is_known = code != _UNKNOWN_AMINO_ACID and code != _UNKNOWN_NUCLEOTIDE
        count += is_known and code == target[pairs[k, 1]]
    return count


@inner
def _root_mean_square(distances: Floats) -> float:
    """Return the root mean square of some distances, or 0 if there are none."""
    total = 0.0
    for k in range(len(distances)):
        total += distances[k] * distances[k]
    return math.sqrt(total / max(len(distances), 1))
