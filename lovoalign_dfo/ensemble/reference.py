"""What the frames are fitted on, and which of their entries take part."""

import itertools
import os
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral
from typing import Any

from lovoalign_dfo.common.text import chain_label
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io import detection as inputs
from lovoalign_dfo.io.frames import Frame, FrameSelection, read_frames
from lovoalign_dfo.structure.structure import Structure


def reference_and_frames(
    ensemble: Any, trajectory: Any, selection: FrameSelection, reference: Any, model: int | None
) -> tuple[Structure, Iterator[Frame]]:
    """Both with the entries that pass the limits in the reference frame, or else in the first."""
    if model is not None and isinstance(reference, Integral):
        raise LovoAlignError("both the model and the reference name a frame to fit on; give one")
    chosen, target = None, None
    if isinstance(number := model if reference is None else reference, Integral):
        chosen = _find_frame(ensemble, trajectory, selection, int(number))
        target = replace(chosen.structure, model=chosen.number)
    elif reference is not None:
        target = _read_reference(reference, selection, model)
    elif model is not None:
        raise LovoAlignError(f"the model must be a whole number, not {model!r}")
    rest = read_frames(ensemble, trajectory, selection)
    if (first := next(rest, None)) is None:
        raise LovoAlignError("the ensemble has no frames")
    whole = first.structure
    frames = (_checked(frame, whole) for frame in itertools.chain([first], rest))
    judged = _checked(chosen or first, whole)
    if (passing := selection.passing(judged)) is None:
        return whole if target is None else _relabel_reference(target, whole), frames
    keys = set(_entry_keys(passing))
    kept = [index for index, key in enumerate(_entry_keys(judged.structure)) if key in keys]
    if target is None or _have_same_entries(target, whole):
        target = (whole if target is None else target).take(kept)
    frames = (frame._replace(structure=frame.structure.take(kept)) for frame in frames)
    return _relabel_reference(target, whole.take(kept)), frames


def _read_reference(reference: Any, selection: FrameSelection, model: int | None) -> Structure:
    if not inputs.is_readable(reference):
        selection = FrameSelection()
    elif not (inputs.is_path(reference) or inputs.is_content(reference)):
        selection = selection._replace(chain=None)  # An object may be one chain, of any id.
    options = replace(selection.options, model=model)
    return selection._replace(options=options).read(reference, "reference")


def _find_frame(ensemble: Any, trajectory: Any, selection: FrameSelection, number: int) -> Frame:
    """By a pass of its own, after which open files are wound back."""
    with ExitStack() as rewinding:
        for source in ensemble, trajectory:
            if hasattr(source, "seekable") and source.seekable():
                rewinding.callback(source.seek, source.tell())
            elif _is_stream(source):
                raise LovoAlignError("a stream is read once: give its reference as a structure")
        last = None
        for frame in read_frames(ensemble, trajectory, selection):
            if frame.number == number:
                return frame
            if frame.record and frame.number > number > 0:
                raise LovoAlignError(f"frame {number} has no positions to be the reference")
            last = frame.number
    raise LovoAlignError(f"there is no frame {number} to be the reference; the last is {last}")


def _is_stream(source: Any) -> bool:
    if not inputs.is_path(source):
        return isinstance(source, Iterator) or hasattr(source, "read")
    name = inputs.name_and_selection(source)[0]
    return not os.path.isfile(name) and name.startswith(("-", "/dev/"))


def _entry_keys(structure: Structure) -> list[tuple[str, ...]]:
    atoms = structure.atom_names or ("",) * len(structure)
    return list(zip(structure.chain_ids, structure.residue_ids, atoms, strict=True))


def _have_same_entries(one: Structure, other: Structure) -> bool:
    """Whether the entries correspond in order. Chain ids and numbers may differ."""
    if len(one) != len(other):
        return False
    if one.atom_names and other.atom_names and one.atom_names != other.atom_names:
        return False
    if one.sequence == other.sequence or one.residue_ids == other.residue_ids:
        return True
    return all(a == b or "X" in (a, b) for a, b in zip(one.sequence, other.sequence, strict=True))


def _checked(frame: Frame, first: Structure) -> Frame:
    if not _have_same_entries(frame.structure, first):
        raise LovoAlignError(
            f"{frame.structure.name}: frame {frame.number} ({len(frame.structure)} atoms) does not "
            f"have the residues of the first ({len(first)} atoms); select those that all share"
        )
    return frame


def _relabel_reference(reference: Structure, first: Structure) -> Structure:
    """The reference's positions under the frames' labels. It may have further residues."""
    if not _have_same_entries(reference, first):
        rows = {key: row for row, key in enumerate(_entry_keys(reference))}
        if missing := [key for key in _entry_keys(first) if key not in rows]:
            chain, residue, atom = missing[0]
            entry = f"{chain_label(chain)}:{residue} {atom}".strip()
            raise LovoAlignError(f"{reference.name}: the reference lacks {entry} of {first.name}")
        reference = reference.take([rows[key] for key in _entry_keys(first)])
    return replace(
        first, coords=reference.coords, name=reference.name, model=reference.model, _source=None
    )
