"""Install a built wheel and a local git URL, each outside the checkout, and run every command.

The wheel is built from the working tree, and the git URL gives its last commit. Each install
compiles its own kernels, which takes some minutes.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
SOURCES = "wheel", "git"
PAIR = "structures/1ldm_A.pdb structures/1bdm_A.pdb"
# Each command, and the files that it must write.
COMMANDS = {
    "compile": "",
    f"align {PAIR} -o moved.cif --html pair.html --pymol view.pml": "moved.cif pair.html view.pml",
    "batch structures -o pairs.tsv": "pairs.tsv",
    "compare structures/1hpv.pdb structures/1hpv.pdb --html models.html": "models.html",
    f"multiple {PAIR} -o family.fasta --html family.html": "family.fasta family.html",
    "cluster structures -o clusters.tsv": "clusters.tsv",
    "domains structures -o domains.tsv --html domains.html": "domains.tsv domains.html",
    "site structures/1hpv.pdb:A:25,26,27 structures -o sites.tsv": "sites.tsv",
    "fit structures/2sdf.pdb.gz -o fitted.pdb": "fitted.pdb",
    "db create structures/1hpv.pdb -o all.db": "all.db",
    "db add all.db structures": "",
    "db subset all.db 2sdf -o part.db": "part.db",
    "db upgrade all.db": "",
    "db info all.db": "",
    "search structures/1ldm_A.pdb all.db -o hits.tsv --html hits.html": "hits.tsv hits.html",
}


def run(folder: Path, *command: str | Path) -> str:
    """Its standard output. The checkout cannot be imported, and a failure ends the script."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, encoding="utf-8")
    if done.returncode:
        sys.exit(f"failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def install(source: str, folder: Path) -> Path:
    """Make a virtual environment with the package and no extra, and give its command."""
    venv.create(folder / "venv", with_pip=True)
    programs = folder / "venv" / ("Scripts" if os.name == "nt" else "bin")
    pip = programs / "python", "-m", "pip"
    if source == "wheel":
        run(folder, *pip, "wheel", "--no-deps", ROOT)
        (package,) = folder.glob("*.whl")
        run(folder, *pip, "install", package)
    else:
        run(folder, *pip, "install", f"git+{ROOT.as_uri()}")
    return programs / "lovoalign-dfo"


def listed_commands(folder: Path, program: Path, *group: str) -> list[str]:
    """Return the commands that --help lists, with those of each group, such as `db create`."""
    listing = run(folder, program, *group, "--help").partition("\nCommands:")[2]
    names = re.findall(r"^  (\S+)", listing, re.MULTILINE)
    if not names:
        return [" ".join(group)]
    return [each for name in names for each in listed_commands(folder, program, *group, name)]


def run_every_command(folder: Path, program: Path) -> None:
    for name in listed_commands(folder, program):
        if not any(f"{line} ".startswith(f"{name} ") for line in COMMANDS):
            sys.exit(f"COMMANDS in {__file__} has no line for `{name}`")
    shutil.copytree(ROOT / "structures", folder / "structures")
    for line, outputs in COMMANDS.items():
        print(" ", line, flush=True)
        run(folder, program, *line.split())
        for path in map(folder.joinpath, outputs.split()):
            if not path.exists() or not path.stat().st_size:
                sys.exit(f"`{line}` did not write {path.name}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=SOURCES, help="check just this way of installing")
    only = parser.parse_args().only
    for source in [only] if only else SOURCES:
        print(f"Installing from {source}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            run_every_command(folder, install(source, folder))
    print("Every command ran.")


if __name__ == "__main__":
    main()
