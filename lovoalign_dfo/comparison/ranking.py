"""Ranking any number of compared models, all together and by reference."""

import math
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from lovoalign_dfo.common.files import Spool
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison.assignment import ReferenceSource
from lovoalign_dfo.comparison.job import CompareJob, Outcome, Pair
from lovoalign_dfo.comparison.options import CompareOptions
from lovoalign_dfo.comparison.result import named_columns
from lovoalign_dfo.comparison.saved import SavedResults, key_of, open_saved
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.confidence_files import Confidence
from lovoalign_dfo.inputs.run import given_flags
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.report.superposed import StructureFile, SuperposedFolder

Record = dict[str, Any]
"""A `Comparison.to_dict()`, with whatever else the outputs need."""

_HIGHER_IS_BETTER = (
    "tm_score", "gdt_ts", "gdt_ha", "lddt", "lddt_ca", "dockq", "dockq_mapped", "fnat", "plddt",
    "coverage", "sequence_identity", "lddt_pli",
)  # fmt: skip
_LOWER_IS_BETTER = (
    "rmsd", "rmsd_measured", "ligand_rmsd", "irmsd", "lrmsd", "fnonnat", "bisyrmsd", "pocket_rmsd",
)  # fmt: skip
_TIE_DECIMALS = 6


def is_lower_better(measure: str) -> bool:
    """Tell whether a column's best value is its lowest, as an RMSD's is."""
    return measure in _LOWER_IS_BETTER or measure.startswith("rmsd_")


def asked_columns(options: Iterable[CompareOptions], with_confidence: bool) -> list[str]:
    """List the columns that a table has only on request: named RMSDs, and predictors' scores."""
    names = dict.fromkeys(named.name for each in options for named in each.rmsds)
    return [*named_columns(names), *(Confidence._fields if with_confidence else ())]


def sort_measure(
    choice: str | None, options: list[CompareOptions], asked: list[str], known: Sequence[str] = ()
) -> str | None:
    """Return the measure that ranks the models: the user's, checked, or one that a flag asks for.

    That is the first that applies of rmsd_measured, the first named RMSD, and ligand_rmsd if
    ligands are named. If none does, the result is None. The user may choose any measure or
    column of `asked`, or else only those that are `known`.
    """
    if choice is None:
        if any(each.fit is not None or each.measure is not None for each in options):
            return "rmsd_measured"
        if any(each.rmsds for each in options):
            return asked[0]
        return "ligand_rmsd" if any(each.ligands for each in options) else None
    known = known or [*_HIGHER_IS_BETTER, *_LOWER_IS_BETTER, *asked]
    for measure in known:
        if _plain(measure) == _plain(choice):
            return measure
    remedy = f"choose from {', '.join(known)}"
    if _plain(choice) in Confidence._fields and "plddt" in known:
        remedy = "add --confidence"
    raise LovoAlignError(f"cannot sort by {choice!r}; {remedy}")


def _plain(measure: str) -> str:
    return measure.lower().replace("-", "_")


def sort_key(record: Record, measure: str) -> float:
    """Return a number that is lowest for the best value of a measure, and infinite for none."""
    if (value := record.get(measure)) is None:
        return math.inf
    return float(round(value if is_lower_better(measure) else -value, _TIE_DECIMALS))


class _Place(NamedTuple):
    """What orders a record, followed by where it is kept."""

    by_measure: float
    by_tm_score: float
    number: int
    offset: int
    reference: ReferenceSource
    superposed: str | None


class Group(NamedTuple):
    """The records of one reference's models, best first."""

    reference: ReferenceSource
    size: int
    records: Iterator[Record]


class Ranking:
    """The records of any number of compared models, which iterate best first.

    The records wait in a temporary file. Those that tie or lack the measure go by TM-score, except
    that a tie in a predictor's score keeps the input's order. With `only_best`, all but the best of
    each reference are left out.
    """

    def __init__(self, job: CompareJob, sort: str | None, only_best: bool) -> None:
        self.job, self.only_best = job, only_best
        options = list(dict.fromkeys([job.options, *(row.options for row in job.rows)]))
        self.asked = asked_columns(options, job.confidence_files is not None)
        self.annotations = list(dict.fromkeys(name for row in job.rows for name in row.annotations))
        self.is_for_ligands = job.has_ligand_files or any(each.ligands for each in options)
        self._chosen = sort_measure(sort, options, self.asked)
        if self._chosen is None and self.is_for_ligands:
            self._chosen = "ligand_rmsd"
        self.measure = self._chosen or "dockq"
        self.present: set[str] = set()
        """The keys for which any record has a value."""
        self.n_resumed = 0
        self._records = Spool()
        self._places: list[_Place] = []

    def fill(
        self, render: Any, superposed: str | None, table: str | None, resume: bool, exits: ExitStack
    ) -> None:
        """Compare the models with their references, and add their records to the ranking.

        Args:
            render: A `RecordMaker`.
            superposed: A folder to which each model is written, moved onto its reference.
            table: The file beside which a checkpoint is kept until `exits` closes.
            resume: Whether to use the records in that checkpoint.
        """
        job = self.job
        folder = None if superposed is None else SuperposedFolder(superposed, job.run)
        pairs = job.pairs(folder.check_id if folder else None)
        saved = exits.enter_context(open_saved(table, resume, job.options, job.run, **vars(render)))
        waiting: dict[int, tuple[str, str | None]] = {}

        def unfinished() -> Iterator[Pair]:
            for pair in pairs:
                path = folder.reserve([pair.model.id])[0] if folder else None
                key = _key_of_pair(pair, path)
                if not self._restore(pair, path, saved, key):
                    waiting[pair.number] = key, path
                    yield pair

        for pair, outcome in job.outcomes(unfinished(), render):
            key, path = waiting.pop(pair.number)
            if path is not None:
                StructureFile(outcome.kept.pop("superposed"), path).write()
            saved.put(key, outcome)
            self._add(pair, outcome.kept, path)
        job.finish()
        if self._chosen not in (None, self.sorted_by) and len(self._places) > 1:
            job.run.progress.note(f"no model has a {self.measure}, so they are ranked by tm_score")
        if folder and self.only_best:
            for place in set(self._places).difference(self._kept):
                Path(place.superposed or "").unlink(missing_ok=True)

    def _restore(self, pair: Pair, path: str | None, saved: SavedResults, key: str) -> bool:
        """Add a pair's record from an earlier run, or return False if that did not finish it."""
        if (found := saved.get(key)) is None or (path is not None and not os.path.isfile(path)):
            return False
        record, notices = found
        self.job.count(Outcome(record, [Notice(*each) for each in notices]))
        self._add(pair, record, path)
        self.n_resumed += 1
        return True

    def _add(self, pair: Pair, record: Record, superposed: str | None) -> None:
        record |= self.job.details(pair)
        record |= {name: record.get(name) for name in self.asked}
        record |= pair.row.annotations
        # The reference must not help to choose what is reported as the predictor's first choice.
        is_blind = self.measure in Confidence._fields and record[self.measure] is not None
        by_tm_score = 0.0 if is_blind else sort_key(record, "tm_score")
        keys = sort_key(record, self.measure), by_tm_score, pair.number
        self._places.append(
            _Place(*keys, self._records.put(record), pair.row.reference, superposed)
        )
        self.present.update(key for key, value in record.items() if value not in (None, []))

    @cached_property
    def _kept(self) -> list[_Place]:
        """The places of the records that are listed, best first."""
        self._places.sort()
        if not self.only_best:
            return self._places
        return sorted({place.reference: place for place in reversed(self._places)}.values())

    @property
    def sorted_by(self) -> str:
        """The measure that orders the models: the chosen one, or TM-score if none has that."""
        return self.measure if self.measure in self.present else "tm_score"

    @property
    def superposed_files(self) -> list[str]:
        """The paths of the listed models' superposed files."""
        return [place.superposed for place in self._kept if place.superposed]

    @property
    def n_references(self) -> int:
        """The number of references that have a compared model."""
        return len({place.reference for place in self._places})

    def groups(self) -> Iterator[Group]:
        """Yield the records of each reference, beginning with the one that has the best model."""
        offsets = defaultdict(list)
        for place in self._kept:
            offsets[place.reference].append(place.offset)
        for reference, own in offsets.items():
            yield Group(reference, len(own), map(self._records.get, own))

    def summary(self) -> str:
        """Say in a few words how many models were compared, and with how many references."""
        text = counted(len(self._places), "model")
        if self.job.only_reference is None:
            text += f" of {counted(self.n_references, 'reference')}"
        return text + (f" ({self.n_resumed:,} done before)" if self.n_resumed else "")

    def __len__(self) -> int:
        return len(self._kept)

    def __iter__(self) -> Iterator[Record]:
        return (self._records.get(place.offset) for place in self._kept)


def _key_of_pair(pair: Pair, superposed: str | None) -> str:
    """Return a digest of all that decides a pair's record, and of its superposed file's path."""
    model, reference = pair.model, pair.reference
    return key_of(
        (model.id, model.label, model.selection, model.checksum),
        (reference.name, reference.selection, reference.checksum, given_flags(reference.options)),
        vars(pair.row.options),
        superposed,
    )
