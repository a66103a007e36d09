"""Measure search and the store on SCOPe domains and chains.

Usage: LOVOALIGN_DATA=<folder> python -m scripts.benchmarks.database [PART...]

By default every part runs. Rates are in CPU time. The speed part takes the last release from git.
"""

import argparse
import itertools
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import Database, Structure
from lovoalign_dfo.io.writing import write_structure
from lovoalign_dfo.structure.all_atoms import MovedStructure
from scripts.benchmarks import search_quality
from scripts.benchmarks.search_quality import database_of, models_database, sorted_queries
from scripts.benchmarks.timed_commands import PROJECT, Usage, measure_command, release_source
from scripts.datasets.scope_levels import Chains, Classified, Scope

TIMED_DOMAINS = 200
TIMED_CHAINS = 60
TIMED_ROUNDS = 3


def moved_copies(scope: Scope, count: int) -> Iterator[Structure]:
    """Yield copies of each domain in turn, each turned and shifted at random."""
    rng = np.random.default_rng(0)
    originals = map(scope.structure, range(len(scope.domains)))
    for number, original in zip(range(count), itertools.cycle(originals)):
        coords = Rotation.random(random_state=rng).apply(original.coords) + rng.normal(0, 20, 3)
        yield replace(original, coords=coords, name=f"{original.name}-{number}")


def on_one_core(*arguments: object, source: Path = PROJECT) -> Usage:
    """Run a command with one thread, and return its time and memory."""
    return measure_command(*arguments, "--threads=1", source=source)


def write_files(structures: Iterator[Structure], folder: Path) -> Path:
    """Write each structure as a PDB file in a new folder, and return the folder."""
    folder.mkdir(parents=True)
    for structure in structures:
        write_structure(MovedStructure(structure), folder / f"{structure.name}.pdb")
    return folder


def compare_with_release(title: str, queries: Path, entries: Path, release: Path) -> None:
    """Print the search time and database size of this version and of the last release.

    Each version searches a database of its own making. A first round of one query compiles.
    """
    seconds = []
    databases = {
        source: entries.with_suffix(f".{k}.db") for k, source in enumerate((PROJECT, release))
    }
    for source, path in databases.items():
        on_one_core("db", "create", entries, "-o", path, source=source)
    table = entries.with_suffix(".tsv")
    for some in min(queries.glob("*.pdb*")), *[queries] * TIMED_ROUNDS:
        runs = (("search", some, path, "-o", table) for path in databases.values())
        seconds.append(
            [on_one_core(*run, source=s).cpu for run, s in zip(runs, databases, strict=True)]
        )
    new, old = np.min(seconds[1:], axis=0)
    sizes = [path.stat().st_size for path in databases.values()]
    residues = sum(map(len, Database(databases[PROJECT])))
    print(
        f"{title}: {new:.1f} s, and {old:.1f} s for the release, {old / new:.2f} x as long; "
        f"{sizes[0] / residues:.1f} and {sizes[1] / residues:.1f} bytes a residue",
        flush=True,
    )


def measure_speed(folder: Path, arguments: argparse.Namespace) -> None:
    """Time whole search commands, from query files to the table."""
    release = release_source(folder)
    counts: dict[Classified, int] = {Scope(): TIMED_DOMAINS, Chains(): TIMED_CHAINS}
    for classified, count in counts.items():
        place = folder / classified.name
        queries = map(classified.structure, sorted_queries(classified, count))
        entries = write_files(iter(database_of(classified, folder)), place / "entries")
        title = f"{count} queries in {classified.name}"
        compare_with_release(title, write_files(queries, place / "queries"), entries, release)
    models, _ = models_database(folder)
    for model in models:
        shutil.copy(model, entries)
    title = f"{len(models)} predicted models in chains and models"
    compare_with_release(title, models[0].parent, entries, release)


def measure_scale(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the time and memory of `db create` as the database grows tenfold."""
    scope = Scope()
    count = len(scope.domains)
    first = write_files(moved_copies(scope, count), folder / "files" / "0")
    for number in range(1, 10):
        shutil.copytree(first, first.with_name(str(number)))
    path = folder / "copies.db"
    for files, entries in (first, count), (first.parent, 10 * count):
        seconds, _, memory = on_one_core("db", "create", files, "-o", path)
        print(f"{entries:7,} files: db create {seconds:.1f} s, {memory:.0f} MB", flush=True)


PARTS = {
    "scope": search_quality.measure_scope,
    "permuted": search_quality.measure_permuted,
    "chains": search_quality.measure_chains,
    "pieces": search_quality.measure_pieces,
    "models": search_quality.measure_models,
    "fused": search_quality.measure_fused,
    "speed": measure_speed,
    "scale": measure_scale,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--queries", type=int, help="for the default search; by default all")
    parser.add_argument("--exhaustive-queries", type=int, default=180)
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts or PARTS:
            PARTS[part](Path(scratch), arguments)


if __name__ == "__main__":
    main()
