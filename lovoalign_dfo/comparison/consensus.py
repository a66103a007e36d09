"""Ranking models that have no reference, by comparing each with every other in its place."""

import math
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.parallel import Workload
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison import outputs
from lovoalign_dfo.comparison.assignment import MotifFiles
from lovoalign_dfo.comparison.job import GIL_SHARE, MODELS_PER_PROCESS
from lovoalign_dfo.comparison.measures import compare_structure
from lovoalign_dfo.comparison.options import CompareOptions
from lovoalign_dfo.comparison.ranking import (
    Record,
    asked_columns,
    is_lower_better,
    sort_key,
    sort_measure,
)
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import none_if_nan
from lovoalign_dfo.comparison.saved import SavedResults, key_of, open_saved
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.inputs.confidence_files import ConfidenceFiles
from lovoalign_dfo.inputs.models import ModelInput, ModelStream
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.inputs.stream import describe_inputs
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.report.columns import square_table_lines, table_lines

_AVERAGED = (
    "tm_score", "gdt_ts", "gdt_ha", "rmsd", "lddt", "lddt_ca", "dockq", "rmsd_measured",
    "ligand_rmsd",
)  # fmt: skip
_MAX_MODELS_PER_SIDE = 12  # of a task, which parses each once for its 12 comparisons
_MIN_TASKS_PER_SIDE = 4


@dataclass(frozen=True, eq=False, repr=False)
class Consensus:
    """Models ranked by their mean agreement with each other."""

    names: tuple[str, ...]
    """The models' ids, in the order of the input."""
    measure: str
    """The measure that ranks them, such as tm_score."""
    matrix: Floats
    """(N, N) that measure of model i with model j as its reference; NaN where there is none."""
    ranking: list[dict[str, Any]]
    """For each model, best first: its id as `model`, and each measure's mean over the others."""

    def to_dict(self) -> dict[str, Any]:
        """Return the consensus in plain Python types.

        Returns:
            The four attributes, with None for NaN in the matrix.

        Examples:
            >>> from lovoalign_dfo import compare_consensus
            >>> consensus = compare_consensus(["structures/1hpv.pdb:A", "structures/1hpv.pdb:B"])
            >>> consensus.to_dict()["names"]
            ['1hpv:A', '1hpv:B']
        """
        matrix = [list(map(none_if_nan, row)) for row in self.matrix.tolist()]
        return plain_dict(self, ("names", "measure", "ranking")) | {"matrix": matrix}

    def __repr__(self) -> str:
        return f"<Consensus of {counted(len(self.names), 'model')} by {self.measure}>"


class _Block(NamedTuple):
    """The work of one task: some models, each to be compared with some others as its reference."""

    rows: range
    columns: range
    models: list[ModelInput]
    references: list[ModelInput]

    @property
    def label(self) -> str:
        """The first pair, for error messages."""
        return f"{self.models[0].label} on {self.references[0].label}, or a pair after it"


class ConsensusJob:
    """Models to compare with each other. They are read and checked when the job is made."""

    def __init__(
        self, models: Any, options: CompareOptions, sort: str | None, run: Run, confidence: bool
    ) -> None:
        self._run = run
        self._options = options = MotifFiles(run).read_into(options)
        self._asked = asked_columns([options], with_confidence=False)
        self._measures = [*_AVERAGED, *filter(is_lower_better, self._asked)]
        chosen = sort_measure(sort, [options], self._asked, self._measures)
        self._confidence_files = ConfidenceFiles(run) if confidence else None
        self._models: list[ModelInput] = []
        self._own: list[Record] = []
        """Each model's comparison with itself, which shows the measures that it can have."""
        self._read(list(ModelStream(models, run)))
        if len(self._models) < 2:
            raise LovoAlignError(
                f"{describe_inputs(models)}: a consensus needs two models or more, "
                f"and there {'is one' if self._models else 'are none'}"
            )
        self._measure = chosen or "dockq"
        if all(each[self._measure] is None for each in self._own):
            self._measure = "tm_score"
            if chosen:
                run.progress.note(f"no model has a {chosen}, so they are ranked by tm_score")

    def _read(self, models: list[ModelInput]) -> None:
        """Keep the models that can be compared with themselves, and report the rest as skipped."""
        run = self._run
        run.progress.begin("models", len(models))
        workload = Workload("comparing", len(models) // MODELS_PER_PROCESS, GIL_SHARE)
        for model, outcome in run.executor.map(partial(_check, self._options), models, workload):
            run.progress.advance(1)
            if isinstance(outcome, LovoAlignError):
                run.progress.skip(outcome)
            else:
                self._models.append(model)
                self._own.append(outcome[0])
                run.notices.add(*outcome[1])

    def consensus(self, table: str | None, resume: bool, exits: ExitStack) -> Consensus:
        """Compare every two models both ways, and rank them by their means.

        Two that cannot be compared score 0, and have no RMSD. A checkpoint is kept beside `table`,
        if that is given, until `exits` closes; with `resume` its results are used.
        """
        saved = exits.enter_context(
            open_saved(table, resume, self._options, self._run, consensus=True)
        )
        size, chosen = len(self._models), self._measures.index(self._measure)
        own = np.array([[each[name] for name in self._measures] for each in self._own], float)
        if_unlike = np.where(list(map(is_lower_better, self._measures)), np.nan, 0 * own)
        matrix, n_unlike = np.diag(own[:, chosen]), np.zeros(size, np.int64)
        sums, counts = np.zeros(own.shape), np.zeros(own.shape)
        for block, found in self._blocks(saved):
            for (i, j), values in zip(_pairs_of(block), found, strict=True):
                n_unlike[i] += values is None
                values = if_unlike[j] if values is None else np.array(values, float)
                matrix[i, j] = values[chosen]
                sums[i] += np.nan_to_num(values)
                counts[i] += ~np.isnan(values)
        means = np.divide(sums, counts, out=np.full(own.shape, np.nan), where=counts > 0)
        records = list(map(self._record, range(size), means, n_unlike.tolist()))
        self._run.report_notices()
        records.sort(key=lambda each: (sort_key(each, self._measure), sort_key(each, "tm_score")))
        return Consensus(tuple(each.id for each in self._models), self._measure, matrix, records)

    def _blocks(self, saved: SavedResults) -> Iterator[tuple[_Block, list[Any]]]:
        """Yield each block of the matrix with its pairs' measures: first those that were saved."""
        models, run = self._models, self._run
        side = min(math.ceil(len(models) / _MIN_TASKS_PER_SIDE), _MAX_MODELS_PER_SIDE)
        spans = [range(len(models))[start : start + side] for start in range(0, len(models), side)]
        n_pairs, unfinished = len(models) * (len(models) - 1), []
        for rows, columns in product(spans, repeat=2):
            block = _Block(rows, columns, [models[i] for i in rows], [models[j] for j in columns])
            if (found := saved.get(self._key(block))) is None:
                unfinished.append(block)
            else:
                yield block, found
        n_left = sum(len(_pairs_of(block)) for block in unfinished)
        run.progress.begin("pairs", n_pairs, n_pairs - n_left)
        workload = Workload("comparing", n_left // MODELS_PER_PROCESS, GIL_SHARE)
        compare = partial(_compare_block, self._options, self._measures)
        for block, found in run.executor.map(compare, unfinished, workload):
            if isinstance(found, LovoAlignError):
                raise found
            saved.put(self._key(block), found)
            run.progress.advance(len(found))
            yield block, found

    def _key(self, block: _Block) -> str:
        sides = block.models, block.references
        inputs = [[(each.id, each.selection, each.checksum) for each in side] for side in sides]
        return key_of(inputs, vars(self._options))

    def _record(self, index: int, means: Floats, n_unlike: int) -> Record:
        """Make one model's row of the ranking from its means, and note if it is unlike others."""
        model, own = self._models[index], self._own[index]
        mean_of = dict(zip(self._measures, map(none_if_nan, means.tolist()), strict=True))
        record = {"model": model.id, **{name: mean_of[name] for name in _AVERAGED}}
        record["plddt"], record["n_compared"] = own["plddt"], len(self._models) - 1 - n_unlike
        record["model_path"] = model.file.label if model.file else None
        record |= {name: mean_of.get(name, own[name]) for name in self._asked}
        if self._confidence_files:
            record |= self._confidence_files.read(model.file)._asdict()
        if n_unlike:
            text = (
                f"cannot be compared with {n_unlike:,} of the other models, which count as 0; "
                "a consensus needs models of the same molecules"
            )
            self._run.notices.add(Notice("unlike", model.label, text))
        return record


def _pairs_of(block: _Block) -> list[tuple[int, int]]:
    """List the indices of a block's models and references, except on the diagonal."""
    return [(i, j) for i, j in product(block.rows, block.columns) if i != j]


def _check(
    options: CompareOptions, model: ModelInput
) -> tuple[Record, list[Notice]] | LovoAlignError:
    """Compare a model with itself, and return the record and the notices, or the error."""
    notices: list[Notice] = []
    try:
        with errors_naming(model.label):
            structure = model.read(notices.append)
            result = compare_structure(structure, Reference(structure, options))
    except LovoAlignError as error:
        return error.with_traceback(None)
    numbers = {key: value for key, value in result.to_dict().items() if not isinstance(value, list)}
    return numbers, [*notices, *result._notes]


def _compare_block(options: CompareOptions, measures: list[str], block: _Block) -> list[Any]:
    """List the measures of each pair of a block, or None for one that cannot be compared."""
    models = dict(zip(block.rows, (each.read(None) for each in block.models), strict=True))
    references = {
        j: Reference(models[j] if j in models else each.read(None), options)
        for j, each in zip(block.columns, block.references, strict=True)
    }
    found: list[Any] = []
    for i, j in _pairs_of(block):
        found.append(None)
        with suppress(LovoAlignError):
            record = compare_structure(models[i], references[j]).to_dict()
            found[-1] = [record[name] for name in measures]
    return found


def ranking_table(consensus: Consensus) -> Iterator[str]:
    """Yield the lines of a tab-separated table with each model's means, best first."""
    return table_lines(outputs.table_columns(consensus.ranking[0]), consensus.ranking)


def matrix_table(consensus: Consensus) -> Iterator[str]:
    """Yield the lines of a square table with each model's measure against each other one."""
    return square_table_lines(consensus.names, consensus.matrix)


def json_list(consensus: Consensus) -> Iterator[str]:
    """Yield the text of a JSON list with one model's means to a line, best first."""
    return outputs.json_list(consensus.ranking)


def text_report(consensus: Consensus, max_rows: int | None) -> Iterator[str]:
    """Yield the lines of a consensus for a terminal."""
    records = consensus.ranking
    columns = [
        name
        for name in records[0]
        if name not in ("model_path", "n_compared")
        and any(each[name] is not None for each in records)
    ]
    rows = [outputs.cells(each, columns) for each in records[:max_rows]]
    shown = f"; the best {len(rows)}" if len(rows) < len(records) else ""
    title = f"{len(records):,} models by their mean {consensus.measure} against the others"
    yield f"Ranking  {title}{shown}\n\n"
    yield from (line + "\n" for line in outputs.aligned([columns, *rows]))
