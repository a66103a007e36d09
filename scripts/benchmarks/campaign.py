"""`compare` on a generated design campaign: its numbers, its time, its memory, and a resumed run.

It prints each figure as it goes, and exits with 1 if a limit is missed. Linux only.
"""

import argparse
import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lovoalign_dfo import compare
from scripts.benchmarks.timed_commands import PROJECT, measure_command, side_by_side
from tests.support.campaign import RMSDS, write_campaign

N_PREDICTIONS = 4
MAX_RMSD_ERROR = 0.001  # Å
MAX_TIME_RATIO = 1.3
MAX_MEMORY_RATIO = 1.15
FLAGS = [*(word for each in RMSDS for word in ("--rmsd", each)), "--confidence", "--threads", 1]


def arguments_for(folder: Path, reference: str = "", table: str = "table.tsv") -> list[object]:
    inputs = folder / "predictions", folder / "backbones" / reference
    return ["compare", *inputs, *FLAGS, "-o", folder / table]


def is_right(folder: Path, expected: dict[Path, dict[str, float]]) -> bool:
    """Check the campaign's table against SciPy, and each row against its pair alone."""
    with (folder / "table.tsv").open() as stream:
        rows = {Path(row["model_path"]): row for row in csv.DictReader(stream, delimiter="\t")}
    error = max(
        abs(float(rows[path][name]) - value)
        for path, cells in expected.items()
        for name, value in cells.items()
    )
    n_different = 0
    for path, row in rows.items():
        reference = folder / "backbones" / f"{path.parent.name}.pdb"
        alone = compare(path, reference, rmsds=RMSDS, confidence=True).to_dict()
        alone["chain_mapping"] = ",".join(map(":".join, alone["chain_mapping"].items()))
        cells = {k: f"{v:.6f}" if isinstance(v, float) else str(v or "") for k, v in alone.items()}
        n_different += any(cell != cells[name] for name, cell in row.items() if name != "model")
    print(f"{len(rows):,} rows. Named RMSDs, pLDDTs and confidences are off by at most {error:.6f}")
    print(f"Rows that differ from those of their pair alone: {n_different}")
    return rows.keys() == expected.keys() and error <= MAX_RMSD_ERROR and not n_different


def is_fast(scratch: Path, n_backbones: int, length: int) -> bool:
    """Time a campaign beside as many models of one reference, when references have side chains."""
    many, one = scratch / "timed", scratch / "one"
    write_campaign(many, n_backbones, N_PREDICTIONS, length, has_side_chains=True)
    write_campaign(one, 1, n_backbones * N_PREDICTIONS, length, has_side_chains=True)
    commands = arguments_for(many), arguments_for(one, "design_1.pdb")
    seconds = side_by_side(*((each, PROJECT) for each in commands), runs=1)
    each = [1000 * total / (n_backbones * N_PREDICTIONS) for total in seconds]
    ratio = each[0] / each[1]
    print(f"CPU ms a model: {each[0]:.1f}, and with one reference {each[1]:.1f}; ratio {ratio:.2f}")
    return ratio <= MAX_TIME_RATIO


def is_flat(scratch: Path, n_backbones: int, length: int, megabytes: float) -> bool:
    """Compare the campaign's peak memory with that of one a tenth of its size."""
    write_campaign(small := scratch / "small", n_backbones // 10, N_PREDICTIONS, length)
    few = measure_command(*arguments_for(small)).memory
    print(f"Peak MB: {few:.0f} for a tenth of the backbones, and {megabytes:.0f} for all")
    return megabytes <= MAX_MEMORY_RATIO * few


def resumes(folder: Path, n_models: int) -> bool:
    """Kill a run when it is half done, and see whether --resume gives the whole run's table."""
    arguments = arguments_for(folder, table="resumed.tsv")
    log = folder / "resumed.tsv.checkpoint"
    program = [sys.executable, "-m", "lovoalign_dfo", *map(str, arguments)]
    with subprocess.Popen(program, stderr=subprocess.DEVNULL, cwd=PROJECT) as process:
        while not (log.exists() and log.read_bytes().count(b"\n") > n_models // 2):
            if process.poll() is not None:
                sys.exit("the run ended before it could be killed")
            time.sleep(0.2)
        process.kill()
    used = measure_command(*arguments, "--resume")
    is_same = (folder / "resumed.tsv").read_bytes() == (folder / "table.tsv").read_bytes()
    print(f"Killed halfway, resumed in {used.cpu:.1f} s of CPU; the same table: {is_same}")
    return is_same


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backbones", type=int, default=500)
    parser.add_argument("--length", type=int, default=14, help="of each of the two chains")
    parser.add_argument("--only", nargs="+", choices=["values", "speed", "memory", "resume"])
    arguments = parser.parse_args()
    size, length = arguments.backbones, arguments.length
    chosen = arguments.only or ["values", "speed", "memory", "resume"]
    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as name:
        scratch, folder = Path(name), Path(name) / "campaign"
        if chosen != ["speed"]:
            expected = write_campaign(folder, size, N_PREDICTIONS, length)
            first = next(iter(expected))
            compare(first, first)  # It may have to compile.
            used = measure_command(*arguments_for(folder))
            print(f"{size:,} backbones and {len(expected):,} models: {used.cpu:.1f} s of CPU")
        checks = {
            "values": lambda: is_right(folder, expected),
            "speed": lambda: is_fast(scratch, size, length),
            "memory": lambda: is_flat(scratch, size, length, used.memory),
            "resume": lambda: resumes(folder, len(expected)),
        }
        passed = [checks[name]() for name in chosen]
    sys.exit(0 if all(passed) else 1)


if __name__ == "__main__":
    main()
