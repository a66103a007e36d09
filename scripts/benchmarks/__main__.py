"""Run every benchmark whose figures are in docs/benchmarks.md, in the order of that page.

Usage: LOVOALIGN_DATA=<folder> python -m scripts.benchmarks PEERS

PEERS is the virtual environment that `compare` needs. The run takes about an hour, and needs a
quiet machine. A benchmark that fails, or misses one of its goals, does not stop the others, and is
named at the end.
"""

import argparse
import shlex
import subprocess
import sys
import tempfile

# Each is a module of `scripts` with its arguments. The parts that time the last release are left
# out, since the page has none of their figures.
COMMANDS = (
    "benchmarks.pairs --plot docs/images/quality_speed.png",
    "fitting.homology --validate-only",
    "benchmarks.tmscore",
    "benchmarks.size",
    "benchmarks.commands --only cores tenfold --rounds 1",
    "benchmarks.growth different_models equal_models",
    "benchmarks.database scope permuted chains pieces models fused scale",
    "benchmarks.importing 20000",
    "benchmarks.batch gil threads --entries 100",
    "benchmarks.scale search --entries 200000 --folder FOLDER",
    "benchmarks.scale search --entries 1000000 --queries 8 --folder FOLDER",
    "benchmarks.scale making share chains clusters full_clusters many_clusters --folder FOLDER",
    "benchmarks.sites FOLDER",
    "benchmarks.modes",
    "benchmarks.auto",
    "benchmarks.pockets",
    "benchmarks.compare PEERS",
    "benchmarks.campaign",
    "benchmarks.ensemble",
    "benchmarks.families",
    "fitting.domains --validate-only",
    "benchmarks.domains",
    "benchmarks.reading",
    "benchmarks.large_file",
    "benchmarks.solver",
    "benchmarks.solver --seed 1 --sets HS",
    "benchmarks.solver --solvers linear quadratic rebuilt stencil --sets HS MW",
    "benchmarks.solver --sets HS --noise 1e-3 --tolerance 0.1 "
    "--solvers default noisy noisy-explore Py-BOBYQA-noisy",
    "benchmarks.solver --sets HS --noise 1e-3 --tolerance 0.1 --solvers default noisy --seed 3",
    "benchmarks.solver --sets HS --noise 1e-3 --tolerance 0.1 --solvers default noisy --seed 4",
    "benchmarks.solver --sets HS --tolerance 0.1 --solvers default",
    "benchmarks.order_value",
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "peers", metavar="PEERS", help="the environment of DockQ, spyrmsd and RDKit"
    )
    peers, failed = parser.parse_args().peers, []
    with tempfile.TemporaryDirectory() as folder:
        values = {"FOLDER": folder, "PEERS": peers}
        for command in COMMANDS:
            print(f"\n# {command}", flush=True)
            module, *arguments = (values.get(word, word) for word in shlex.split(command))
            if subprocess.call([sys.executable, "-m", f"scripts.{module}", *arguments]):
                failed.append(command)
    if failed:
        sys.exit(f"failed or missed a goal: {', '.join(failed)}")


if __name__ == "__main__":
    main()
