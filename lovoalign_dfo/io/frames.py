"""Reading the frames of an ensemble one at a time, from models, trajectories, lists or arrays."""

import itertools
import os
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.io import detection, reading
from lovoalign_dfo.io.formats import trajectory as trajectories
from lovoalign_dfo.structure.all_atoms import selected_model
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.model import FullModel, Metadata, assign_chains
from lovoalign_dfo.structure.selecting import ReadOptions, Selector
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN, combine_selections
from lovoalign_dfo.structure.structure import Structure

_NO_OPTIONS = ReadOptions()


class Frame(NamedTuple):
    """One frame of an ensemble: its selected atoms, and a way to get all of them."""

    number: int
    """A model's number in its file; otherwise the frame's place, counted from 1."""
    structure: Structure
    full_model: Callable[[], FullModel]
    """A function that returns every atom of the frame, selected or not."""
    record: trajectories.Record | None = None
    """The time, step, velocities and forces, if the frame is from a trajectory."""


class FrameSelection(NamedTuple):
    """The options of `read_structure` that apply to each frame. The default is every chain."""

    chain: str | Iterable[str] | None = None
    options: ReadOptions = _NO_OPTIONS
    """Filters by pLDDT and marked atoms differ between frames, so only `passing` applies them."""

    @property
    def unfiltered(self) -> ReadOptions:
        """The reading options without the filters by pLDDT and by marked atoms."""
        return replace(self.options, min_plddt=None, marked=None)

    def chain_for(self, source: Any) -> str | Iterable[str] | None:
        """Return the `chain` option for reading an input, or "all" if nothing selects chains.

        It stays None if the input's path ends in a selection.
        """
        return (
            EVERY_CHAIN
            if self.chain is None and not detection.has_selection(source)
            else self.chain
        )

    def read(self, source: Any, role: str) -> Structure:
        """Read the selected atoms of one input, unfiltered; `role` names the input in errors."""
        if detection.is_readable(source):
            return reading.read_selection(source, self.unfiltered, self.chain_for(source))
        if self != FrameSelection():
            raise LovoAlignError(f"{role}: chains, atoms and models can be chosen only in a file")
        return reading.as_structure(source, role)

    def passing(self, frame: Frame) -> Structure | None:
        """Return the part of a frame that passes the pLDDT and marked-atom filters, in every chain.

        Returns None if no such filter is set.
        """
        if self.options == self.unfiltered:
            return None
        model, options, name = frame.full_model(), self.options, frame.structure.name
        if options.min_plddt and model.metadata.is_experimental:
            method = model.metadata.method
            warnings.warn(
                f"{name}: was left whole: it is from {method}, so has no pLDDT", stacklevel=2
            )
            options = replace(options, min_plddt=None)
        with errors_naming(name):
            return Selector(model.atoms, options).structure(combine_selections(None, EVERY_CHAIN))


def read_frames(ensemble: Any, trajectory: Any, selection: FrameSelection) -> Iterator[Frame]:
    """Yield the frames of a multi-model file, a topology and trajectory, a list or an array."""
    if trajectory is not None or hasattr(ensemble, "universe"):
        yield from _trajectory_frames(ensemble, trajectory, selection)
    elif detection.is_path(ensemble) and trajectories.is_trajectory(ensemble):
        raise LovoAlignError(f"{ensemble}: a trajectory names no atoms; give its topology first")
    elif detection.is_readable(ensemble):
        yield from _model_frames(ensemble, selection)
    elif isinstance(ensemble, Iterable) and getattr(ensemble, "ndim", 3) in (1, 3):
        for number, item in enumerate(ensemble, 1):
            structure = selection.read(item, f"frame {number}")
            yield Frame(number, structure, partial(selected_model, structure))
    else:
        found = np.shape(ensemble) if hasattr(ensemble, "ndim") else type(ensemble).__name__
        raise LovoAlignError(
            f"an ensemble is a path, a list of structures or an (F, N, 3) array, not {found}"
        )


def _model_frames(source: Any, selection: FrameSelection) -> Iterator[Frame]:
    """Yield each model of a structure file or object as a frame."""
    late_metadata = cache(partial(_metadata_of_whole_file, source))

    def full_model(structure: Structure) -> FullModel:
        model = selected_model(structure)
        return replace(model, metadata=late_metadata() or model.metadata)

    for model in reading.read_models(source, selection.chain_for(source), selection.unfiltered):
        yield Frame(model.model, model, partial(full_model, model))


def _metadata_of_whole_file(source: Any) -> Metadata | None:
    """Scan a file to its end and return its metadata; None if the input is no regular file.

    A file is read a model at a time, but its CONECT records follow the last model.
    """
    name = detection.name_and_selection(source)[0]
    if not (detection.is_path(source) and os.path.isfile(name)):
        return None
    with errors_naming(name):
        return deque(detection.load_models(source, name, streamed=True), maxlen=1)[0].metadata


def _trajectory_frames(
    topology: Any, trajectory: Any, selection: FrameSelection
) -> Iterator[Frame]:
    """Yield the frames of a trajectory, with the atoms' names from its topology.

    With no `trajectory`, `topology` is an MDAnalysis Universe or AtomGroup that has its own.
    """
    name, after_colon = detection.name_and_selection(topology)
    if selection.options.assembly is not None:
        raise LovoAlignError(
            f"{name}: an assembly cannot be built from a trajectory, whose atoms leave the "
            "crystal's symmetry; fit the frames as they are"
        )
    atoms, metadata = _read_topology(topology, name)
    if trajectory is None:
        name = run_name = "universe"
        snapshots = trajectories.snapshots_of(
            topology.universe.trajectory, topology.atoms.indices, name
        )
    elif detection.is_path(trajectory) or _is_binary_content(trajectory):
        is_path = detection.is_path(trajectory)
        run_name = (
            os.fsdecode(trajectory) if is_path else detection.name_and_selection(trajectory)[0]
        )
        snapshots = trajectories.read_snapshots(trajectory, run_name, name, len(atoms))
    else:
        raise LovoAlignError("a trajectory is a path, a file's bytes or an open file")
    if (first := next(snapshots, None)) is None:
        raise LovoAlignError(f"{run_name}: there are no frames with positions")
    if not atoms.coords.any():
        atoms = replace(atoms, coords=first.coords)
    with errors_naming(name):
        chains = combine_selections(after_colon, selection.chain_for(topology))
        selected, rows = Selector(atoms, selection.unfiltered, name=name).structure_and_rows(chains)
    any_anchor = selection.options.atom is not None
    template = cache(lambda: assign_chains(1, atoms, metadata(), any_anchor=any_anchor))

    def full_model(coords: Floats) -> FullModel:
        return template().with_coords(coords)

    row_index = np.array(rows)
    for number, coords, record in itertools.chain([first], snapshots):
        if not np.isfinite(coords).all():
            raise LovoAlignError(f"{run_name}: frame {number} has NaN coordinates")
        structure = replace(selected, coords=coords[row_index], model=number)
        yield Frame(number, structure, partial(full_model, coords), record)


def _is_binary_content(source: Any) -> bool:
    return detection.is_content(source) and not isinstance(source, str)


def _read_topology(source: Any, name: str) -> tuple[AtomTable, Callable[[], Metadata]]:
    """Read a topology's atoms, and return them with a function that reads its metadata.

    The metadata is needed only if the frames are written or filtered.
    """
    if detection.is_path(source) and name.lower().endswith(trajectories.TOPOLOGY_SUFFIXES):
        return trajectories.read_topology(name), Metadata
    with errors_naming(name):
        if (model := next(iter(detection.load_models(source, name, streamed=True)), None)) is None:
            raise FormatError("no atoms found")
        return model.parse(), lambda: _metadata_of_whole_file(source) or model.metadata
