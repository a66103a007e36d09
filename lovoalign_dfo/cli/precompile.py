"""Running every command on generated structures, which compiles the kernels that each needs."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.common.files import errors_naming_temporary_folder
from lovoalign_dfo.common.parallel import Executor, child_environment
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.foreign import foldcomp

# A stage's commands run side by side. The first stage has the kernels that the second shares.
_STAGES = (
    ("align 0.pdb 1.pdb", "db create . -o all.db"),
    (
        "search 0.pdb all.db --index --columns all",
        "search backbone.txt all.db",
        "site site.txt:A:1-4 site.txt --min-residues 3",
        "multiple .",
        "batch 0.pdb 1.pdb",
        "align 0.pdb 1.pdb --mode nonsequential",
        "align 0.pdb:A:5,30,50 1.pdb",
        "cluster all.db --index",
        "cluster 0.pdb 1.pdb --min-tm-score 0.4",
        "align 0.pdb 1.pdb --mode complex",
        "cluster 0.pdb 1.pdb --mode complex",
        "cluster 0.pdb 0.pdb:A:5-70 --fit A:5-50 --max-rmsd 5",
        "domains all.db",
        "fit frames.txt",
        "compare 0.pdb:A:5-70 0.pdb",
        "align 0.pdb 1.pdb --mode flexible",
        "align 0.pdb 1.pdb --pairing sequence",
        "align 0.pdb 1.pdb --bounds rx=0 --score homology",
    ),
)
_MEMBERS = 42  # enough for `multiple` to choose which pairs it aligns
_HELICES = 4
_HELIX_LENGTH = 20  # residues
_PIECE_LENGTH = 30  # residues
_HELIX_RADIUS = 2.3  # Å
_HELIX_RISE = 1.5  # Å a residue
_HELIX_TWIST = np.radians(100)  # a residue
_BOND = 1.5  # Å
_BUNDLE_RADIUS = 7.0  # Å
_NOISES = (0.3, 0.5, 1.3)  # Å along each axis; `multiple` has more to do for remote members
_RESIDUES = ("ALA", "GLU", "LEU", "LYS", "SER", "VAL")
_NOT_KEPT = "cannot keep"  # as in the notices of `engine.jit`


def precompile(threads: int | None, progress: Progress) -> None:
    """Compile and cache every kernel, by running each command on generated structures."""
    with TemporaryDirectory() as folder, Executor(threads) as run:
        with errors_naming_temporary_folder():
            _write_inputs(Path(folder))
        progress.begin("steps", sum(map(len, _STAGES)))
        for stage in _STAGES:
            for _ in run(partial(_run_command, command, folder) for command in stage):
                progress.advance(1)
    foldcomp.compile_kernel()


def _run_command(command: str, folder: str) -> None:
    """Run one of our commands in a new process, and raise if it fails or cannot cache its kernels.

    Numba compiles in one thread at a time, so only processes compile side by side.
    """
    done = subprocess.run(
        [sys.executable, "-P", "-m", "lovoalign_dfo", *command.split()],
        cwd=folder,
        env=child_environment(),
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    lines = [line.removeprefix("lovoalign-dfo: ") for line in done.stderr.splitlines()]
    if not_kept := [line for line in lines if line.startswith(_NOT_KEPT)]:
        raise LovoAlignError(not_kept[0])
    if done.returncode:
        cause = lines[-1] if lines else f"its exit status was {done.returncode}"
        raise LovoAlignError(f"could not compile the kernels of {command.split()[0]}: {cause}")


def _write_inputs(folder: Path) -> None:
    """Write noisy copies of a helical bundle into a folder: PDB files, and one multi-model file.

    A short piece is written too: with no sequence, and as whole alanines.
    """
    random, bundle = np.random.default_rng(0), _bundle()
    for member in range(_MEMBERS):
        names = random.choice(_RESIDUES, len(bundle))
        records = _records(random.normal(bundle, _NOISES[member % len(_NOISES)]), names)
        (folder / f"{member}.pdb").write_text("".join(records[member % 4 :]), encoding="ascii")
    backbone = _records(bundle[:_PIECE_LENGTH], np.full(_PIECE_LENGTH, "GLY"))
    (folder / "backbone.txt").write_text("".join(backbone), encoding="ascii")
    (folder / "site.txt").write_text("".join(_alanines(bundle[:_PIECE_LENGTH])), encoding="ascii")
    frames = ("".join(_records(random.normal(bundle, noise), names)) for noise in _NOISES)
    models = (f"MODEL {number:8}\n{frame}ENDMDL\n" for number, frame in enumerate(frames, 1))
    (folder / "frames.txt").write_text("".join(models), encoding="ascii")


def _bundle() -> Floats:
    """Generate the C-alphas of a bundle of helices, which stand on a circle and run up and down."""
    residue = np.arange(_HELICES * _HELIX_LENGTH)
    helix, place = np.divmod(residue, _HELIX_LENGTH)
    across = _BUNDLE_RADIUS * np.exp(2j * np.pi * helix / _HELICES)
    across += _HELIX_RADIUS * np.exp(1j * _HELIX_TWIST * place * (-1) ** helix)
    height = _HELIX_RISE * (place - _HELIX_LENGTH / 2) * (-1) ** helix
    return np.column_stack([across.real, across.imag, height])


def _alanines(anchors: Floats) -> list[str]:
    """Return the records of alanines, whose other atoms lie along the axes from their C-alphas."""
    offsets = {"CA": np.zeros(3), **dict(zip(("N", "C", "CB"), _BOND * np.eye(3), strict=True))}
    names = np.full(len(anchors), "ALA")
    by_atom = (_records(anchors + offset, names, atom) for atom, offset in offsets.items())
    return [record for residue in zip(*by_atom, strict=True) for record in residue]


def _records(coords: Floats, names: np.ndarray, atom: str = "CA") -> list[str]:
    return [
        f"ATOM  {k:5}  {atom:3} {name} A{k:4}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00  0.00"
        f"{atom[0]:>12}\n"
        for k, (name, (x, y, z)) in enumerate(zip(names, coords, strict=True), 1)
    ]
