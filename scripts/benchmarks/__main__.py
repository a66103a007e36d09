"""Run every benchmark whose figures are in docs/benchmarks.md, in the order of that page.

Usage: LOVOALIGN_DATA=<folder> python -m scripts.benchmarks PEERS

PEERS is the virtual environment that `compare` needs. It takes several hours, and needs a quiet
machine. A benchmark that fails does not stop the others, and is named at the end.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile

COMMANDS = (
    "pairs",
    "tmscore",
    "size",
    "commands",
    "growth",
    "database",
    "importing 20000",
    "batch",
    "scale",
    "sites FOLDER",
    "modes",
    "auto",
    "pockets",
    "compare PEERS",
    "campaign",
    "ensemble",
    "families",
    "domains",
    "reading",
    "large_file",
    "solver",
    "solver --seed 1 --sets HS",
    "solver --solvers linear quadratic rebuilt stencil --sets HS MW",
    "solver --sets HS --noise 1e-3 --tolerance 0.1 --solvers default noisy noisy-explore "
    "Py-BOBYQA-noisy",
    "order_value",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "peers", metavar="PEERS", help="the environment of DockQ, spyrmsd and RDKit"
    )
    peers, failed = parser.parse_args().peers, []
    for command in COMMANDS:
        print(f"\n# {command}", flush=True)
        with tempfile.TemporaryDirectory() as folder:
            values = {"FOLDER": folder, "PEERS": peers}
            script, *arguments = (values.get(word, word) for word in shlex.split(command))
            if subprocess.call([sys.executable, "-m", f"{__package__}.{script}", *arguments]):
                failed.append(command)
    if failed:
        sys.exit(f"failed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
