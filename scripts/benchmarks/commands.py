"""Time whole commands on all-atom files, beside the last release.

Usage: LOVOALIGN_DATA=<folder with files/> python -m scripts.benchmarks.commands

The files are those of Debian's theseus-examples, uncompressed and repeated as needed; Gemmi writes
their mmCIF copies. The two versions run side by side on one core. One and two cores take turns,
and the median is reported. First uses, and the commands of the last table, run once.
"""

import argparse
import gzip
import itertools
import os
import platform
import re
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path

import gemmi
import numpy as np

from scripts.benchmarks.timed_commands import (
    PROJECT,
    Usage,
    measure_command,
    release_source,
    side_by_side,
)
from scripts.datasets.sets import data_folder

EXAMPLES = Path("/usr/share/doc/theseus/examples")
QUERY = EXAMPLES / "ldh" / "1a5z_A.pdb.gz"
MATE = EXAMPLES / "ldh" / "1b8p_A.pdb.gz"
ENSEMBLE = EXAMPLES / "1adz.pdb.gz"
FORMATS = {"PDB": ".pdb", "mmCIF": ".cif"}
MODES = ("sequential", "circular", "nonsequential", "flexible", "complex")
ONE_CORE = "--threads=1"
MODEL_NOISE = 0.5  # Å along each axis
RELEASE_COLUMNS = ("Release, CPU s", "Now, CPU s", "Speed-up")

Command = list[object]


def print_table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    names = list(header)
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")
    for row in rows:
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)


def cpu_name() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return found[1] if found else platform.processor() or platform.machine()


def file_text(example: Path, suffix: str) -> str:
    text = gzip.decompress(example.read_bytes()).decode()
    if suffix == ".pdb":
        return text
    # Old files have a line number where Gemmi expects the element and the charge.
    structure = gemmi.read_pdb_string(text, max_line_length=72)
    structure.setup_entities()
    structure.assign_label_seq_id(force=True)
    return structure.make_mmcif_document().as_string()


def one_file(folder: Path, example: Path, suffix: str) -> Path:
    path = folder / (example.name.partition(".")[0] + suffix)
    path.write_text(file_text(example, suffix))
    return path


def many_files(folder: Path, count: int, suffix: str = ".pdb", family: str = "*") -> Path:
    """Return a folder of the examples in a fixed random order. Those that repeat are hard links."""
    place = Path(tempfile.mkdtemp(dir=folder))
    examples = sorted(EXAMPLES.glob(f"{family}/*.pdb.gz"))
    order = np.random.default_rng(0).permutation(len(examples))
    for number in range(count):
        path = place / f"{number:06}{suffix}"
        if number < len(order):
            path.write_text(file_text(examples[order[number]], suffix))
        else:
            os.link(place / f"{number % len(order):06}{suffix}", path)
    return place


def noisy_models(count: int) -> Iterator[str]:
    """Yield the query's atom records, with other coordinates each time."""
    rng = np.random.default_rng(0)
    lines = [line for line in file_text(QUERY, ".pdb").splitlines() if line.startswith("ATOM")]
    coords = np.array([[float(line[k : k + 8]) for k in (30, 38, 46)] for line in lines])
    for _ in range(count):
        moved = zip(lines, rng.normal(coords, MODEL_NOISE).tolist(), strict=True)
        yield "".join(f"{s[:30]}{x:8.3f}{y:8.3f}{z:8.3f}{s[54:]}\n" for s, (x, y, z) in moved)


def model_files(folder: Path, count: int) -> Path:
    place = Path(tempfile.mkdtemp(dir=folder))
    for number, text in enumerate(noisy_models(count)):
        (place / f"{number:06}.pdb").write_text(f"{text}END\n")
    return place


def ensemble_file(folder: Path, count: int) -> Path:
    path = folder / f"ensemble{count}.pdb"
    with path.open("w") as stream:
        for number, text in enumerate(noisy_models(count), 1):
            stream.write(f"MODEL {number:8}\n{text}ENDMDL\n")
    return path


def medians(runs: list[Callable[[], Usage]], rounds: int) -> list[Usage]:
    usages = [[run() for run in runs] for _ in range(1 + rounds)]
    return [Usage(*each) for each in np.median(usages[1:], axis=0).tolist()]


def beside_release(command: Command, arguments: argparse.Namespace) -> tuple[float, float, float]:
    # A table is locked while it is written, so the release writes another.
    older = [each.with_stem("older") if is_table(each) else each for each in command]
    old, new = side_by_side((older, arguments.release), (command, PROJECT), runs=arguments.rounds)
    return old, new, old / new


def is_table(argument: object) -> bool:
    return isinstance(argument, Path) and argument.suffix == ".tsv"


def batch_command(folder: Path, count: int, suffix: str) -> Command:
    files = one_file(folder, QUERY, suffix), many_files(folder, count, suffix)
    return ["batch", *files, "-o", folder / "table.tsv"]


def measure_pair(folder: Path, arguments: argparse.Namespace) -> None:
    def row(name: str, suffix: str) -> list[object]:
        files = (one_file(folder, example, suffix) for example in (QUERY, MATE))
        return [name, *beside_release(["align", *files], arguments)]

    header = "`align` of two files", *RELEASE_COLUMNS
    print_table(header, itertools.starmap(row, FORMATS.items()))


def measure_outputs(folder: Path, arguments: argparse.Namespace) -> None:
    cases = data_folder().resolve() / "files" / "cases"
    command: Command = [
        *("align", cases / "3wip.pdb.gz", cases / "4bfq.pdb.gz", "-o", folder / "moved.pdb"),
        *("--html", folder / "page.html", "--pymol", folder / "view.pml"),
    ]
    rows = (
        [f"`{mode}`", *beside_release([*command, f"--mode={mode}"], arguments)]
        for mode in ("sequential", "complex")
    )
    print_table(["3wip on 4bfq with `-o`, `--html` and `--pymol`", *RELEASE_COLUMNS], rows)


def measure_batch(folder: Path, arguments: argparse.Namespace) -> None:
    def row(name: str, suffix: str) -> list[object]:
        command = batch_command(folder, arguments.files, suffix)
        return [name, *beside_release([*command, ONE_CORE], arguments)]

    header = f"`batch`, one against {arguments.files:,}", *RELEASE_COLUMNS
    print_table(header, itertools.starmap(row, FORMATS.items()))


def measure_cores(folder: Path, arguments: argparse.Namespace) -> None:
    commands = {
        f"One against {count:,} {name} files": batch_command(folder, count, suffix)
        for count in (arguments.files, 10 * arguments.files)
        for name, suffix in FORMATS.items()
    }
    few, table = many_files(folder, arguments.files // 2), ("-o", folder / "table.tsv")
    words, moved = f"{arguments.files // 2:,} PDB files", ("--superposed", folder / "moved")
    commands[f"All against all of {words}"] = ["batch", few, *table]
    commands[f"{words} on one, with `--superposed`"] = ["batch", few, QUERY, *table, *moved]

    def row(name: str, command: Command) -> list[object]:
        runs = [partial(measure_command, *command, f"--threads={cores}") for cores in (1, 2)]
        one, two = medians(runs, arguments.rounds)
        return [name, one.wall, two.wall, one.wall / two.wall]

    header = "`batch`", "One core, s", "Two cores, s", "Speed-up"
    print_table(header, itertools.starmap(row, commands.items()))


def measure_first_use(folder: Path, arguments: argparse.Namespace) -> None:
    """Each version begins with an empty cache, and keeps what its earlier commands compiled."""
    files, database = many_files(folder, 8, family="ldh"), folder / "first.db"
    dimers = [data_folder().resolve() / "files" / "cases" / f"{n}ake.pdb.gz" for n in (1, 4)]
    table = "-o", folder / "table.tsv", ONE_CORE
    commands: dict[str, Command] = {
        **{f"align --mode {mode}": ["align", *dimers, f"--mode={mode}"] for mode in MODES},
        "align --pairing sequence": ["align", QUERY, MATE, "--pairing=sequence"],
        "align --bounds": ["align", QUERY, MATE, "--bounds=rx=0"],
        "batch": ["batch", QUERY, files, *table],
        "db create": ["db", "create", files, "-o", database, ONE_CORE],
        "search": ["search", QUERY, database, *table],
        "fit": ["fit", ENSEMBLE],
        "compare": ["compare", *dimers, ONE_CORE],
        "multiple": ["multiple", files, "-o", folder / "rows.fasta", ONE_CORE],
        "cluster": ["cluster", files, *table],
    }
    runs = [
        partial(measure_command, source=source, NUMBA_CACHE_DIR=tempfile.mkdtemp(dir=folder))
        for source in (PROJECT, arguments.release)  # Both search the release's database.
    ]
    seconds = []
    for command in commands.values():
        for run in runs:
            if command[0] == "db":
                database.unlink(missing_ok=True)
            seconds.append(run(*command).cpu)
    new, old = ([*each, sum(each)] for each in (seconds[::2], seconds[1::2]))
    names = [*(f"`{name}`" for name in commands), "In all"]
    rows = zip(names, old, new, np.divide(old, new), strict=True)
    print_table(["First use, in this order", *RELEASE_COLUMNS], rows)


def sized_commands(folder: Path, files: int, members: int) -> dict[str, tuple[str, Command]]:
    """Each command's input in words, and its arguments."""
    mixed, family = many_files(folder, files), many_files(folder, members, family="trypsins")
    table = "-o", folder / "table.tsv", ONE_CORE
    return {
        "batch": (f"one against {files:,} files", [QUERY, mixed, *table]),
        "search": (f"one in {files:,} files", [QUERY, mixed, *table]),
        "compare": (f"{members:,} models", [model_files(folder, members), QUERY, *table]),
        "multiple": (f"{members:,} trypsins", [family, "-o", folder / "rows.fasta", ONE_CORE]),
        "cluster": (f"{files:,} files", [mixed, *table]),
        "fit": (f"{members:,} frames", [ensemble_file(folder, members)]),
    }


def measure_tenfold(folder: Path, arguments: argparse.Namespace) -> None:
    usual, large = (
        sized_commands(folder, factor * arguments.files, factor * arguments.members)
        for factor in (1, 10)
    )

    def row(name: str) -> list[object]:
        (words, small_input), (_, large_input) = usual[name], large[name]
        (small,) = medians([partial(measure_command, name, *small_input)], rounds=1)
        big = measure_command(name, *large_input)
        figures = small.cpu, round(small.memory), big.cpu, round(big.memory)
        return [f"`{name}`", words, *figures, big.cpu / small.cpu, big.memory / small.memory]

    header = "Command", "Usual size", "CPU s", "Peak MB", "Ten times: CPU s", "Peak MB"
    print_table([*header, "Growth of time", "Of memory"], map(row, usual))


PARTS = {
    "pair": measure_pair,
    "outputs": measure_outputs,
    "batch": measure_batch,
    "cores": measure_cores,
    "first_use": measure_first_use,
    "tenfold": measure_tenfold,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--release", type=Path, help="its source; by default, from git")
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--files", type=int, default=500, help="in the usual collection")
    parser.add_argument("--members", type=int, default=50, help="of the usual family or ensemble")
    arguments = parser.parse_args()
    if arguments.release and not (arguments.release / "lovoalign_dfo").is_dir():
        parser.error(f"{arguments.release} is no checkout: it has no folder lovoalign_dfo")
    if not EXAMPLES.is_dir():
        sys.exit("Install Debian's theseus-examples.")
    print(f"CPU: {cpu_name()}")
    with tempfile.TemporaryDirectory() as scratch:
        arguments.release = arguments.release or release_source(Path(scratch))
        for part in arguments.only:
            PARTS[part](Path(scratch), arguments)


if __name__ == "__main__":
    main()
