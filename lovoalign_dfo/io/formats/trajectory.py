"""Reading and writing trajectories through MDAnalysis, with each frame's time and step."""

import io
import itertools
import math
import os
import shutil
import tempfile
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import FilePath, atomic_path, errors_naming_temporary_folder
from lovoalign_dfo.errors import FormatError, LovoAlignError, errors_naming
from lovoalign_dfo.structure.atoms import AtomTable, Residue, atom_table

TRAJECTORY_SUFFIXES = (".dcd", ".xtc", ".trr")
# Left to MDAnalysis. Any other topology is a structure file, which we read as everywhere else.
TOPOLOGY_SUFFIXES = (".psf", ".gro", ".tpr", ".prmtop", ".parm7", ".top", ".crd", ".dms")
# What each format has among its first bytes; XTC and TRR begin with a big-endian 1995 and 1993.
_SUFFIX_OF_MARK = {b"\0\0\x07\xcb": ".xtc", b"\0\0\x07\xc9": ".trr", b"CORD": ".dcd", b"CDF": ".nc"}
_MAX_DCD_STEP = 2**31 - 1
_MAX_STEPS_PER_FRAME = 1000  # tried in making a DCD file's first time a whole number of steps
_TIME_PRECISION = 1e-6  # relative; the formats hold times as float32


class Record(NamedTuple):
    """A trajectory frame's time, step, lambda, velocities and forces."""

    time: float
    """In ps."""
    step: int | None = None
    """The integrator's step number."""
    coupling: float = 0.0
    """The lambda of a free-energy run."""
    velocities: Floats | None = None
    forces: Floats | None = None

    def turned(self, rotation: Floats) -> "Record":
        """Return a copy of a frame's data with the velocities and forces rotated."""
        velocities, forces = (
            None if vectors is None else vectors @ rotation.T
            for vectors in (self.velocities, self.forces)
        )
        return self._replace(velocities=velocities, forces=forces)


class Snapshot(NamedTuple):
    """One frame of a trajectory: its number, the positions of its atoms, and its other data."""

    number: int
    """The frame's place in the file, from 1."""
    coords: Floats
    record: Record


def is_trajectory(path: FilePath) -> bool:
    """Tell whether a path has the extension of a DCD, XTC or TRR trajectory."""
    return os.fspath(path).lower().endswith(TRAJECTORY_SUFFIXES)


@contextmanager
def _using_mdanalysis(name: str) -> Iterator[Any]:
    """Import MDAnalysis for a block, silencing its warnings and turning its errors into ours.

    MDAnalysis warns of all that it guesses, and raises many kinds of error. `name` begins the
    message.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            import MDAnalysis
        except ImportError:
            raise LovoAlignError(
                f"{name}: trajectories need MDAnalysis: pip install MDAnalysis"
            ) from None
        # Importing it adds filters of its own.
        warnings.simplefilter("ignore")
        try:
            yield MDAnalysis
        except Exception as error:
            cause = str(error).strip().split("\n")[0].split(". ")[0][:200] or type(error).__name__
            raise LovoAlignError(f"{name}: MDAnalysis cannot handle it: {cause}") from error


def read_topology(path: str) -> AtomTable:
    """Read the atoms of a topology file, such as PSF or TPR, with MDAnalysis."""
    _require_file(path)
    with _using_mdanalysis(path) as mda:
        return atoms_of(mda.Universe(path, to_guess=()).atoms)


def _require_file(path: str) -> None:
    if not os.path.isfile(path):
        raise LovoAlignError(f"{path}: no such file")
    if not os.path.getsize(path):
        raise LovoAlignError(f"{path}: the file is empty")


def atoms_of(group: Any) -> AtomTable:
    """Convert the names, residues and positions of an MDAnalysis AtomGroup to an atom table.

    The positions are zero if the topology has none.
    """
    column = partial(attribute_of, group)
    residues = (
        Residue(chain.strip(), number, insertion.strip(), name.upper(), segment=segment)
        for chain, number, insertion, name, segment in zip(
            column("chainIDs", ""),
            column("resids"),
            column("icodes", ""),
            column("resnames"),
            ["" if name == "SYSTEM" else name for name in column("segids", "")],
            strict=True,
        )
    )
    return atom_table(residues, column("names"), np.array(column("positions", (0, 0, 0)), float))


def attribute_of(group: Any, name: str, default: Any = None) -> list[Any]:
    """List an attribute for each atom of an MDAnalysis AtomGroup, or `default` if it is missing.

    With no default, a missing attribute raises LovoAlignError.
    """
    if hasattr(group, name):
        return getattr(group, name).tolist()
    if default is None:
        raise LovoAlignError(f"the topology has no {name}")
    return [default] * len(group)


def read_snapshots(source: Any, name: str, topology: str, count: int) -> Iterator[Snapshot]:
    """Yield the frames of a trajectory given as a path, a file's bytes or an open file.

    A trajectory is refused if it is truncated, or lacks the `count` atoms of the topology that is
    named `topology`.
    """
    with _in_temporary_folder(source, name) as path:
        with _using_mdanalysis(name) as mda:
            kind = mda.coordinates.core.get_reader_for(path)
            # A reader that fails to open would print a traceback from its destructor.
            quiet = type(kind.__name__, (kind,), {"__del__": lambda self: None})
            reader = quiet(path, n_atoms=count)
        with reader:
            with errors_naming(name):
                if reader.n_atoms != count:
                    raise FormatError(f"has {reader.n_atoms} atoms, but {topology} has {count}")
                if _ends_within_a_frame(reader, os.path.getsize(path)):
                    cut = len(reader) + 1
                    raise FormatError(f"the file is truncated: it ends within frame {cut}")
            yield from snapshots_of(reader, slice(None), name)


@contextmanager
def _in_temporary_folder(source: Any, name: str) -> Iterator[str]:
    """Link or copy a trajectory into a temporary folder, and yield its path there.

    MDAnalysis needs a file, and leaves index files beside an XTC or TRR. If no link can be made,
    the original path is used.
    """
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, str | os.PathLike):
            _require_file(name)
            path = os.path.join(folder, os.path.basename(name))
            try:
                os.symlink(os.path.abspath(name), path)
            except OSError:
                path = name
        else:
            path = _copy_stream(
                source if hasattr(source, "read") else io.BytesIO(source), name, folder
            )
        yield path


def _copy_stream(stream: Any, name: str, folder: str) -> str:
    """Copy a stream into `folder`, with the extension of its detected format; return the path."""
    if isinstance(stream, io.TextIOBase):
        raise LovoAlignError(f"{name}: open a trajectory in binary mode, with 'rb'")
    start = stream.read(12)
    suffix = next((suffix for mark, suffix in _SUFFIX_OF_MARK.items() if mark in start), None)
    if suffix is None:
        raise LovoAlignError(f"{name}: is no XTC, TRR, DCD or NetCDF trajectory; give its path")
    path = os.path.join(folder, f"trajectory{suffix}")
    with errors_naming_temporary_folder(), open(path, "wb") as copy:
        copy.write(start)
        shutil.copyfileobj(stream, copy)
    return path


def _ends_within_a_frame(reader: Any, size: int) -> bool:
    """Tell whether a DCD file stops part-way through a frame, which its reader would ignore."""
    file = getattr(reader, "_file", None)
    if file is None or not hasattr(file, "_framesize"):
        return False
    return bool((size - file._header_size - file._firstframesize) % file._framesize)


def snapshots_of(reader: Any, atoms: Any, name: str) -> Iterator[Snapshot]:
    """Yield the frames of an MDAnalysis reader that have positions, and warn if only some do.

    `atoms` indexes the atoms to keep. Frames are read by index, since iteration ends silently at a
    bad one.
    """
    left_out = []
    for index in range(len(reader)):
        with _using_mdanalysis(f"{name}: frame {index + 1}"):
            timestep = reader[index]
            if not timestep.has_positions:
                left_out.append(index + 1)
                continue
            record = Record(
                float(timestep.time),
                _integrator_step(reader, timestep),
                float(timestep.data.get("lambda", 0.0)),
                timestep.velocities[atoms].copy() if timestep.has_velocities else None,
                timestep.forces[atoms].copy() if timestep.has_forces else None,
            )
            coords = timestep.positions[atoms].astype(np.float64)
        yield Snapshot(index + 1, coords, record)
    if 0 < len(left_out) < len(reader):
        warnings.warn(
            f"{name}: left out {len(left_out)} of {len(reader)} frames for having no positions; "
            f"the first is frame {left_out[0]}",
            stacklevel=2,
        )


def _integrator_step(reader: Any, timestep: Any) -> int | None:
    """Return the integrator's step number for a frame, or None if the file has none.

    For DCD it is computed from the header, since MDAnalysis gives the frame's index instead.
    """
    header = getattr(getattr(reader, "_file", None), "header", None)
    if isinstance(header, dict) and "nsavc" in header:
        return int(header["istart"] + timestep.frame * header["nsavc"])
    step = timestep.data.get("step")
    return None if step is None else int(step)


def write_trajectory(frames: Iterable[tuple[Floats, Record]], path: Path) -> None:
    """Write frames to a DCD, XTC or TRR file, with their times and steps.

    DCD holds only evenly spaced times, and others are lost with a warning. No periodic box is
    written: a fit rotates it, and these formats expect its first edge along x.
    """
    frames = iter(frames)
    start = list(itertools.islice(frames, 2))
    count, is_dcd = len(start[0][0]), path.suffix.lower() == ".dcd"
    clock = _dcd_clock(start[0][1], start[-1][1]) if is_dcd else None
    keeps_times = True
    with atomic_path(path) as temporary:
        with _using_mdanalysis(str(path)) as mda:
            universe = mda.Universe.empty(count, trajectory=True)
            # Given `dt`, the XTC and TRR writers would put multiples of it in place of the times.
            options = clock._asdict() if clock else {}
            writer = mda.Writer(str(temporary), count, format=path.suffix[1:], **options)
        with writer:
            for index, (coords, record) in enumerate(itertools.chain(start, frames)):
                if len(coords) != count:
                    raise LovoAlignError(
                        f"{path}: cannot hold frames with different numbers of atoms; "
                        "write .pdb or .cif instead"
                    )
                keeps_times = keeps_times and (not clock or clock.gives_time(index, record.time))
                with _using_mdanalysis(str(path)):
                    _fill(universe.trajectory.ts, index, coords, record)
                    writer.write(universe.atoms)
    if not keeps_times:
        warnings.warn(
            f"{path}: DCD holds only evenly spaced times, so the frames' own are lost; "
            "write .xtc or .trr to keep them",
            stacklevel=2,
        )


def _fill(timestep: Any, index: int, coords: Floats, record: Record) -> None:
    """Store one frame's positions, time, step, velocities and forces in an MDAnalysis timestep."""
    timestep.frame, timestep.time, timestep.positions = index, record.time, coords
    timestep.data["step"] = index if record.step is None else record.step
    timestep.data["lambda"] = record.coupling
    for name, vectors in ("velocities", record.velocities), ("forces", record.forces):
        setattr(timestep, f"has_{name}", vectors is not None)
        if vectors is not None:
            setattr(timestep, name, vectors)


class _DcdClock(NamedTuple):
    """The timing fields of a DCD header: frame k has the time (k + istart / nsavc) · dt."""

    dt: float
    istart: int
    nsavc: int

    def gives_time(self, index: int, time: float) -> bool:
        """Tell whether the DCD header implies this time for the frame at `index`."""
        shown = (index + self.istart / self.nsavc) * self.dt
        return math.isclose(shown, time, rel_tol=_TIME_PRECISION)


def _dcd_clock(first: Record, second: Record) -> _DcdClock:
    """Choose a DCD header's timing fields from the first two frames.

    The frames' own step numbers are used if they give the first frame its time.
    """
    dt = second.time - first.time or first.time or 1.0
    if first.step is not None and second.step is not None:
        clock = _DcdClock(dt, first.step, max(second.step - first.step, 1))
        if second.step <= _MAX_DCD_STEP and clock.gives_time(0, first.time):
            return clock
    start = Fraction(first.time / dt).limit_denominator(_MAX_STEPS_PER_FRAME)
    if abs(start.numerator) > _MAX_DCD_STEP:
        return _DcdClock(dt, 0, 1)
    return _DcdClock(dt, start.numerator, start.denominator)
