"""Generated chains and files, and the command line as a process of its own."""

import csv
import io
import subprocess
import sys
import time

import numpy as np
from scipy.spatial.transform import Rotation


def walk(seed, length=None):
    """A stiff random walk with the C-alpha spacing, to the three decimals that a file holds."""
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(length or 30 + seed % 23, 3))
    steps[1:] += 0.7 * steps[:-1]
    return (3.8 * steps / np.linalg.norm(steps, axis=1, keepdims=True)).cumsum(axis=0).round(3)


def moved(coords, seed, noise=0.0):
    rng = np.random.default_rng(seed)
    turned = Rotation.random(random_state=seed).apply(coords)
    return turned + rng.normal(0, 20, 3) + rng.normal(0, noise, coords.shape)


def pdb_text(residue="ALA", atom=" CA ", **chains):
    return "".join(
        f"ATOM  {k:5d} {atom} {residue:>3} {chain}{k:4d}    {x:8.3f}{y:8.3f}{z:8.3f}  1.00 80.00\n"
        for chain, coords in chains.items()
        for k, (x, y, z) in enumerate(coords, start=1)
    )


def rna_text(seed):
    return pdb_text("G", " C3'", R=1.5 * walk(seed))


def write_folder(folder, count, length=None):
    folder.mkdir(exist_ok=True)
    for seed in range(count):
        (folder / f"s{seed}.pdb").write_text(pdb_text(A=walk(seed, length)))
    return folder


def rows(text):
    return list(csv.DictReader(io.StringIO(text), delimiter="\t"))


def start(*arguments, **options):
    return start_python("-m", "lovoalign_dfo", *arguments, **options)


def start_python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def wait_until(condition, process, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert process.poll() is None, process.stderr.read()
        if time.monotonic() > deadline:
            process.kill()  # Or leaving its `with` block would wait for it.
            raise TimeoutError(f"{process.args} did not get there in {seconds} s")
        time.sleep(0.005)
