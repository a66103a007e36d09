"""`fit_ensemble`: reading the frames and their reference, fitting them, and writing them out."""

import itertools
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from lovoalign_dfo.alignment.outputs.bfactors import (
    checked_bfactor,
    distance_by_residue,
    lddt_by_residue,
)
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import FilePath, check_overwrite, is_stream
from lovoalign_dfo.common.text import chain_label
from lovoalign_dfo.ensemble.fitting import EnsembleFitter
from lovoalign_dfo.ensemble.result import EnsembleFit
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.detection import is_content, is_path, is_readable, name_and_selection
from lovoalign_dfo.io.fetching import file_behind
from lovoalign_dfo.io.formats.trajectory import (
    TRAJECTORY_SUFFIXES,
    Record,
    is_trajectory,
    write_trajectory,
)
from lovoalign_dfo.io.frames import Frame, FrameSelection, read_frames
from lovoalign_dfo.io.writing import write_models, writer_for
from lovoalign_dfo.structure.all_atoms import with_bfactors
from lovoalign_dfo.structure.model import FullModel
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform


def fit_ensemble(
    ensemble: Any,
    trajectory: Any = None,
    *,
    fraction: float = 0.7,
    reference: Any = None,
    chain: str | Iterable[str] | None = None,
    atom: str | Iterable[str] | None = None,
    scan: bool = False,
    output: FilePath | None = None,
    model: int | None = None,
    assembly: str | int | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
    bfactor: str | None = None,
) -> EnsembleFit:
    """Superpose each frame on the reference by the `fraction` of its atoms that fits best.

    Frames are read, fitted and written one at a time.

    Args:
        ensemble: Several models, or the topology of `trajectory`, in any form that
            `read_structure` reads; a path may end in a selection such as `:A:10-120`. Or an
            MDAnalysis Universe or AtomGroup with its trajectory, an (F, N, 3) array, or an
            iterable of what `align` accepts.
        trajectory: A file that MDAnalysis reads: its path, its bytes, or open in binary mode.
        fraction: The share of the atoms in each frame's core, above 0 and at most 1.
        reference: A frame's number as in `EnsembleFit.frames`, or a structure with the same
            residues. By default the first frame.
        chain: As for `read_structure`, but by default every chain.
        atom: As for `read_structure`.
        scan: Also fit at the fractions 0.05, 0.10, … 1, to help in choosing one.
        output: Where to write every atom of the fitted frames: .pdb, .cif, .dcd, .xtc or .trr.
        model: The model to fit on: one of `reference` if that is given, or else of the ensemble.
        assembly: As for `read_structure`; it is built in each model. Not for a trajectory.
        min_plddt: As for `read_structure`. The reference frame, or else the first, decides for all.
        marked: As for `read_structure`, and decided in the same way.
        bfactor: What the frames in a .pdb or .cif `output` get as B-factors: each residue's
            "distance" from the reference, or its "lddt" against that.

    Returns:
        Each frame's motion and RMSDs, and each atom's RMSF and frequency in the core.

    Raises:
        LovoAlignError: An input cannot be read, or the frames' residues differ.

    Examples:
        >>> from lovoalign_dfo import fit_ensemble
        >>> fit = fit_ensemble("structures/2sdf.pdb.gz", fraction=0.7, output="fitted.pdb")
        >>> len(fit.frames), fit.n_core
        (10, 47)
        >>> print(f"{fit.rmsd_core.mean():.1f} Å in the core, {fit.rmsd_all.mean():.0f} Å in all")
        0.3 Å in the core, 6 Å in all
    """
    if not (isinstance(fraction, Real) and 0 < float(fraction) <= 1):
        raise LovoAlignError(f"the fraction must be above 0 and at most 1, not {fraction!r}")
    if output is not None:
        _check_output(output, [ensemble, trajectory, reference])
    has_bfactors = output is not None and not is_trajectory(output)
    bfactor = checked_bfactor(bfactor, "" if has_bfactors else "give an output .pdb or .cif")
    assembly_id = None if assembly is None else str(assembly)
    selection = FrameSelection(chain, ReadOptions(atom, min_plddt, marked, assembly=assembly_id))
    reference, frames = _reference_and_frames(ensemble, trajectory, selection, reference, model)
    fitter = EnsembleFitter(reference, float(fraction), scan)
    fitted = ((frame, fitter.fit(frame)) for frame in frames)
    if output is None:
        for _ in fitted:  # fitting is the generator's side effect
            pass
    else:
        _write_frames(fitted, Path(output), reference, bfactor)
    return fitter.result()


def _reference_and_frames(
    ensemble: Any, trajectory: Any, selection: FrameSelection, reference: Any, model: int | None
) -> tuple[Structure, Iterator[Frame]]:
    """Return the structure to fit on and a stream of the frames, all with the same atoms.

    Limits on pLDDT and marks are judged in the reference frame, or else in the first frame, and the
    atoms that pass there are kept in every frame.
    """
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
    frames = (_check_frame(frame, whole) for frame in itertools.chain([first], rest))
    judged = _check_frame(chosen or first, whole)
    if (passing := selection.passing(judged)) is None:
        return whole if target is None else _relabel_reference(target, whole), frames
    keys = set(_atom_keys(passing))
    kept = [index for index, key in enumerate(_atom_keys(judged.structure)) if key in keys]
    if target is None or _have_same_atoms(target, whole):
        target = (whole if target is None else target).take(kept)
    frames = (frame._replace(structure=frame.structure.take(kept)) for frame in frames)
    return _relabel_reference(target, whole.take(kept)), frames


def _read_reference(reference: Any, selection: FrameSelection, model: int | None) -> Structure:
    """Read a reference that is given apart from the ensemble, with the frames' selection."""
    if not is_readable(reference):
        selection = FrameSelection()
    elif not (is_path(reference) or is_content(reference)):
        selection = selection._replace(chain=None)  # An object may be one chain, of any id.
    options = replace(selection.options, model=model)
    return selection._replace(options=options).read(reference, "reference")


def _find_frame(ensemble: Any, trajectory: Any, selection: FrameSelection, number: int) -> Frame:
    """Read an ensemble up to the frame of a given number, and return that frame.

    Open files are rewound afterwards. A missing frame, or an input that can be read only once,
    raises an error.
    """
    with ExitStack() as rewinding:
        for source in ensemble, trajectory:
            if hasattr(source, "seekable") and source.seekable():
                rewinding.callback(source.seek, source.tell())
            elif _is_read_once(source):
                raise LovoAlignError("a stream is read once: give its reference as a structure")
        last = None
        for frame in read_frames(ensemble, trajectory, selection):
            if frame.number == number:
                return frame
            if frame.record and frame.number > number > 0:
                raise LovoAlignError(f"frame {number} has no positions to be the reference")
            last = frame.number
    raise LovoAlignError(f"there is no frame {number} to be the reference; the last is {last}")


def _is_read_once(source: Any) -> bool:
    """Test whether an input is an iterator, an open file, "-", a pipe or a device."""
    if not is_path(source):
        return isinstance(source, Iterator) or hasattr(source, "read")
    name = name_and_selection(source)[0]
    return is_stream(name) and not os.path.isfile(name)


def _atom_keys(structure: Structure) -> list[tuple[str, ...]]:
    """List the (chain id, residue id, atom name) of each selected atom of a structure."""
    atoms = structure.atom_names or ("",) * len(structure)
    return list(zip(structure.chain_ids, structure.residue_ids, atoms, strict=True))


def _have_same_atoms(one: Structure, other: Structure) -> bool:
    """Test whether two structures have corresponding atoms in the same order.

    They need equal lengths and atom names, and either equal residue ids or sequences that differ
    only at unknown residues.
    """
    if len(one) != len(other):
        return False
    if one.atom_names and other.atom_names and one.atom_names != other.atom_names:
        return False
    if one.sequence == other.sequence or one.residue_ids == other.residue_ids:
        return True
    return all(a == b or "X" in (a, b) for a, b in zip(one.sequence, other.sequence, strict=True))


def _check_frame(frame: Frame, first: Structure) -> Frame:
    """Return a frame unchanged, or raise an error if its atoms differ from the first frame's."""
    if not _have_same_atoms(frame.structure, first):
        raise LovoAlignError(
            f"{frame.structure.name}: frame {frame.number} ({len(frame.structure)} atoms) does not "
            f"have the residues of the first ({len(first)} atoms); select those that all share"
        )
    return frame


def _relabel_reference(reference: Structure, first: Structure) -> Structure:
    """Return the reference's positions in the order, and under the labels, of the first frame.

    Further residues of the reference are dropped, and a missing one raises an error.
    """
    if not _have_same_atoms(reference, first):
        rows = {key: row for row, key in enumerate(_atom_keys(reference))}
        if missing := [key for key in _atom_keys(first) if key not in rows]:
            chain, residue, atom = missing[0]
            label = f"{chain_label(chain)}:{residue} {atom}".strip()
            raise LovoAlignError(f"{reference.name}: the reference lacks {label} of {first.name}")
        reference = reference.take([rows[key] for key in _atom_keys(first)])
    return replace(
        first, coords=reference.coords, name=reference.name, model=reference.model, _source=None
    )


def _check_output(output: FilePath, inputs: list[Any]) -> None:
    """Refuse an output path whose format is unknown, or that would overwrite an input."""
    if not is_trajectory(output):
        try:
            writer_for(output)
        except LovoAlignError as error:
            raise LovoAlignError(f"{error}; or {', '.join(TRAJECTORY_SUFFIXES)}") from None
    check_overwrite([output], [path for each in inputs for path in _files_of(each)])


def _files_of(source: Any) -> list[Any]:
    """List the files that an input reads, including those of an MDAnalysis Universe."""
    if hasattr(source, "universe"):
        run = getattr(source.universe, "trajectory", None)
        parts = [source.universe, *getattr(run, "readers", [run])]
        return [name for part in parts if is_path(name := getattr(part, "filename", None))]
    has_file = is_path(source) or hasattr(source, "read")
    return [file_behind(name_and_selection(source)[0])] if has_file else []


def _write_frames(
    fitted: Iterator[tuple[Frame, Transform]], path: Path, reference: Structure, bfactor: str | None
) -> None:
    """Move every atom of each frame by its motion, and write a trajectory or a file of models."""

    def moved(frame: Frame, transform: Transform) -> FullModel:
        # An iterable's paths are known only as they come, but the output is put in place last.
        check_overwrite([path], [file_behind(frame.structure.name)])
        model = frame.full_model()
        if bfactor is not None:
            values = _residue_results(frame.structure, transform, reference, bfactor)
            model = with_bfactors(model, frame.structure, values)
        return replace(model.with_coords(transform.apply(model.atoms.coords)), number=frame.number)

    def snapshots() -> Iterator[tuple[Floats, Record]]:
        for index, (frame, transform) in enumerate(fitted):
            record = frame.record.turned(transform.rotation) if frame.record else Record(index)
            yield moved(frame, transform).atoms.coords, record

    if is_trajectory(path):
        write_trajectory(snapshots(), path)
    else:
        write_models(itertools.starmap(moved, fitted), path, several=True)


def _residue_results(
    frame: Structure, motion: Transform, reference: Structure, name: str
) -> Floats:
    """Give each atom of a fitted frame its residue's "distance" or "lddt" against the reference."""
    moved, every = motion.apply(frame.coords), np.arange(len(frame))
    if name == "lddt":
        return lddt_by_residue(frame, every, moved, reference.coords)
    return distance_by_residue(frame, every, np.linalg.norm(moved - reference.coords, axis=1))
