"""How time and memory grow when a job is made ten times as large.

Usage: python -m scripts.benchmarks.growth [JOB...] (Linux; by default, every job)
"""

import argparse
import itertools
import math
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scripts.benchmarks.timed_commands import PROJECT, Usage, measure_command

FACTOR = 10
NOISE = 0.3  # Å along each axis
CONTACT = 3.0  # Å between the closest atoms of neighbours on the lattice
SHORT_LENGTH = 5  # residues
SHORT_SPACING = 25.0  # Å between short chains
CIF_COLUMNS = (
    "group_PDB", "id", "type_symbol", "label_atom_id", "label_alt_id", "label_comp_id",
    "label_asym_id", "label_seq_id", "pdbx_PDB_ins_code", "Cartn_x", "Cartn_y", "Cartn_z",
    "occupancy", "B_iso_or_equiv", "auth_seq_id", "auth_asym_id", "pdbx_PDB_model_num",
)  # fmt: skip

RECORDS = [
    line
    for line in (PROJECT / "structures" / "1hpv.pdb").read_text().splitlines()
    if line.startswith("ATOM") and line[21] == "A"
]
"""The atoms of one chain of 99 residues."""
COORDS = np.array([[float(line[k : k + 8]) for k in (30, 38, 46)] for line in RECORDS])


def pdb_text(coords: np.ndarray) -> str:
    """Return the chain, with other coordinates, as a PDB file."""
    return "".join(
        f"{line[:30]}{x:8.3f}{y:8.3f}{z:8.3f}{line[54:66]}\n"
        for line, (x, y, z) in zip(RECORDS, coords, strict=True)
    )


def cif_text(copies: Sequence[np.ndarray]) -> str:
    """Return an mmCIF file with a copy of the chain, or its start, at each set of coordinates."""
    serials = itertools.count(1)
    rows = (
        f"ATOM {next(serials)} {line[13]} {line[12:16]} . {line[17:20]} C{chain} {line[22:26]} ? "
        f"{x:.3f} {y:.3f} {z:.3f} 1 0 {line[22:26]} C{chain} 1\n"
        for chain, coords in enumerate(copies)
        for line, (x, y, z) in zip(RECORDS, coords, strict=False)
    )
    return "".join(["data_x\nloop_\n", *(f"_atom_site.{name}\n" for name in CIF_COLUMNS), *rows])


def model_folders(folder: Path, size: int, *, noise: float) -> list[object]:
    """Write folders that each hold model.pdb and model.cif; return a `db create` of them."""
    random = np.random.default_rng(0)
    for number in range(size):
        coords = random.normal(COORDS, noise)
        (run := folder / "runs" / str(number)).mkdir(parents=True)
        (run / "model.pdb").write_text(pdb_text(coords))
        (run / "model.cif").write_text(cif_text([coords]))
    return ["db", "create", folder / "runs", "-o", folder / "models.db", "--threads", 1]


def spacing(axis: np.ndarray) -> float:
    """Return the shortest shift along an axis, in whole Å, at which two copies do not clash."""
    differences = COORDS[:, None] - COORDS
    gaps = (np.linalg.norm(differences + k * axis, axis=2).min() for k in itertools.count())
    return next(shift for shift, gap in enumerate(gaps) if gap >= CONTACT)


def lattice(folder: Path, size: int, *, command: str) -> list[object]:
    """Write like chains on a lattice, and a noisy, shuffled model; return a command on both."""
    random = np.random.default_rng(0)
    points = itertools.product(range(math.ceil(size ** (1 / 3))), repeat=3)
    shifts = np.array(list(points))[:size] * list(map(spacing, np.eye(3)))
    reference = COORDS + shifts[:, None]
    (folder / "reference.cif").write_text(cif_text(reference))
    (folder / "model.cif").write_text(cif_text(random.permutation(random.normal(reference, NOISE))))
    return [*command.split(), folder / "model.cif", folder / "reference.cif"]


def short_chains(folder: Path, size: int, *, command: str) -> list[object]:
    """Write one file of five-residue chains; return a `db create` or a `batch` of it."""
    count = sum(int(line[22:26]) <= SHORT_LENGTH for line in RECORDS)
    points = itertools.product(range(math.ceil(size ** (1 / 3))), repeat=3)
    shifts = np.array(list(points))[:size] * SHORT_SPACING
    (path := folder / "chains.cif").write_text(cif_text(COORDS[:count] + shifts[:, None]))
    if command == "batch":
        return ["batch", f"{path}:C0", path, "--threads", 1]
    return ["db", "create", path, "-o", folder / "chains.db", "--threads", 1]


class Job(NamedTuple):
    unit: str
    size: int
    """The smaller of the two sizes."""
    prepare: Callable[[Path, int], list[object]]
    """Writes the inputs of one size into a folder, and returns the command's arguments."""
    beside: Callable[[Path, int], list[object]] | None = None
    """The same for another command, whose time at the larger size is the yardstick."""


JOBS = {
    "different_models": Job("folders", 100, partial(model_folders, noise=NOISE)),
    "equal_models": Job("folders", 100, partial(model_folders, noise=0.0)),
    "short_chains_db": Job("chains", 1000, partial(short_chains, command="db")),
    "short_chains_batch": Job("chains", 1000, partial(short_chains, command="batch")),
    "compare": Job(
        "chains",
        20,
        partial(lattice, command="compare"),
        beside=partial(lattice, command="align --mode complex"),
    ),
}


def measure(prepare: Callable[[Path, int], list[object]], size: int) -> Usage:
    with tempfile.TemporaryDirectory() as scratch:
        return measure_command(*prepare(Path(scratch), size))


def print_job(name: str, job: Job) -> None:
    for prepare in filter(None, (job.prepare, job.beside)):
        measure(prepare, job.size // FACTOR)  # Compiling the kernels is not timed.
    small, large = measure(job.prepare, job.size), measure(job.prepare, FACTOR * job.size)
    print(
        f"| {name} | {job.size:,} and {FACTOR * job.size:,} {job.unit} "
        f"| {small.cpu:.1f} and {large.cpu:.1f} | {large.cpu / small.cpu:.1f} "
        f"| {small.memory:,.0f} and {large.memory:,.0f} | {large.memory / small.memory:.1f} |",
        end="",
        flush=True,
    )
    other = job.beside and measure(job.beside, FACTOR * job.size)
    print(f" {large.cpu / other.cpu:.1f} times its {other.cpu:.1f} s |" if other else " |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    names = parser.parse_args().jobs or list(JOBS)
    if unknown := set(names) - set(JOBS):
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    print("| job | sizes | CPU s | ratio | peak MB | ratio | beside `align --mode complex` |")
    print("|---" * 7 + "|", flush=True)
    for name in names:
        print_job(name, JOBS[name])


if __name__ == "__main__":
    main()
