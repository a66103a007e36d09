"""Comparing models whose ligands, or whose references' ligands, come in SDF files.

A model is compared once for each of its poses, but its polymers are scored only once.
"""

import os
import zlib
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any
from uuid import uuid4

from lovoalign_dfo.common.files import OverwriteError
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison.assignment import ReferenceSource, Row
from lovoalign_dfo.comparison.ligands import ComparedPolymers
from lovoalign_dfo.comparison.measures import compare_polymers
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.comparison.result import Comparison
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.ligand_files import LigandFiles, Pose, checksum_of
from lovoalign_dfo.inputs.models import ModelInput, OneInput
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.io.notices import Notice


class SeparateLigands:
    """The SDF files of a job: those named for all its structures, and those of a manifest's rows.

    Args:
        model_ligands, reference_ligands: What `LigandFiles` takes, or None.
    """

    def __init__(self, model_ligands: Any, reference_ligands: Any, run: Run) -> None:
        self._run = run
        self._of_models, self._of_references = (
            None if choice is None else LigandFiles(choice, run)
            for choice in (model_ligands, reference_ligands)
        )

    def are_used(self, rows: list[Row]) -> bool:
        """Tell whether any model or reference of some rows has its ligands in an SDF file."""
        own = (each for row in rows for each in (row.model_ligands, row.reference_ligands))
        return any(each is not None for each in (self._of_models, self._of_references, *own))

    def add_to_reference(self, reference: OneInput, own: Any = None) -> OneInput:
        """Return a reference with the ligands of its `own` files, or else of the job's, if any."""
        files = self._of_references if own is None else LigandFiles(own, self._run)
        return reference._replace(ligands=files.ligands(reference.name)) if files else reference

    def add_to_rows(self, rows: list[Row]) -> list[Row]:
        """Return rows whose references load with their ligands. Other ligands make another one."""
        sources: dict[tuple[ReferenceSource, str], ReferenceSource] = {}

        def changed(row: Row) -> Row:
            if row.reference_ligands is None and self._of_references is None:
                return row
            load = partial(self._load, row.reference, row.reference_ligands)
            key = row.reference, repr(row.reference_ligands)
            source = sources.setdefault(key, ReferenceSource(row.reference.label, load))
            return row._replace(reference=source)

        return list(map(changed, rows))

    def _load(self, source: ReferenceSource, own: Any) -> OneInput:
        """Load a reference and its ligands."""
        return self.add_to_reference(source.load(), own)

    def posed(self, model: ModelInput, own: Any) -> list[ModelInput | LovoAlignError]:
        """List a model with each pose of its `own` files, or else of the job's; or with none.

        Several poses have ids such as `receptor+docked#3`. An error stands for one that is bad.
        """
        try:
            files = self._of_models if own is None else LigandFiles(own, self._run)
            if files is None:
                return [model]
            poses = files.poses(model.file.label if model.file else model.label)
        except OverwriteError:
            raise
        except LovoAlignError as error:
            return [error]
        receptor = uuid4().hex if len(poses) > 1 else ""

        def with_pose(pose: Pose) -> ModelInput:
            name = self._run.ids.register(f"{model.id}+{pose.name}", "", 0) if receptor else None
            checksum = checksum_of(
                pose.ligands, zlib.crc32(os.fsencode(pose.label), model.checksum)
            )
            pose = pose._replace(receptor=receptor)
            return model._replace(id=name or model.id, pose=pose, checksum=checksum)

        return [each if isinstance(each, LovoAlignError) else with_pose(each) for each in poses]

    def only_pose(self, model: str) -> Pose | None:
        """Return the pose of the model that has this path or name, if any; refuse several."""
        if self._of_models is None:
            return None
        first, *others = self._of_models.poses(model)
        if isinstance(first, LovoAlignError):
            raise first
        if others:
            count = counted(1 + len(others), "pose")
            raise LovoAlignError(
                f"{first.label}: is the first of {count}; compare_many scores each"
            )
        return first


@dataclass(frozen=True)
class _Receptor:
    """A model and its reference. Two are equal if they came with poses of one model."""

    key: str
    model: ModelInput = field(compare=False)
    reference: Reference = field(compare=False)


def compare_pose(
    model: ModelInput, pose: Pose, reference: Reference, notices: list[Notice]
) -> Comparison:
    """Parse a model and compare it with one pose. Add the notices about its file to `notices`."""
    compare = _compare_once if pose.receptor else _compare
    polymers, about_file = compare(_Receptor(pose.receptor, model, reference))
    notices += about_file
    return polymers.with_ligands(pose)


def _compare(receptor: _Receptor) -> tuple[ComparedPolymers, list[Notice]]:
    """Parse a model and compare its polymers; return that and the notices about its file."""
    notices: list[Notice] = []
    return compare_polymers(receptor.model.read(notices.append), receptor.reference), notices


_compare_once = lru_cache(maxsize=2)(_compare)  # Threads may be on either side of a new model.
