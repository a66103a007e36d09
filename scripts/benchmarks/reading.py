"""Time `read_structure` beside plain Biopython on the same files, in CPU time.

Usage: LOVOALIGN_DATA=<folder with files/> python -m scripts.benchmarks.reading
"""

import gzip
import os
import statistics
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from Bio.PDB import MMCIFParser, PDBParser
from Bio.PDB.PDBExceptions import PDBConstructionException

from lovoalign_dfo import read_structure

REPEATS = 3


def best_time(work: Callable[[], object]) -> float:
    times = []
    for _ in range(REPEATS):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def read_with_biopython(path: Path) -> list[object]:
    """Return the C-alpha positions of the first chain, as a short script would get them."""
    parser = MMCIFParser(QUIET=True) if path.suffix == ".cif" else PDBParser(QUIET=True)
    chain = next(parser.get_structure("", path).get_chains())
    return [residue["CA"].coord for residue in chain if "CA" in residue]


def plain_copies(files: Path, scratch: Path) -> list[Path]:
    """Return the PDB and mmCIF files, uncompressed, because Biopython reads no gzip."""
    for path in files.glob("*/*"):
        copy = scratch / path.name.removesuffix(".gz")
        if copy.suffix in (".pdb", ".ent", ".cif"):
            content = path.read_bytes()
            copy.write_bytes(gzip.decompress(content) if path.suffix == ".gz" else content)
    return sorted(scratch.iterdir())


def main() -> None:
    ratios: dict[str, list[float]] = {"PDB": [], "mmCIF": []}
    print(f"{'file':36} {'Biopython ms':>12} {'ours ms':>8} {'ratio':>6}")
    with tempfile.TemporaryDirectory() as scratch:
        for path in plain_copies(Path(os.environ["LOVOALIGN_DATA"]) / "files", Path(scratch)):
            ours = best_time(partial(read_structure, path))
            try:
                peer = best_time(partial(read_with_biopython, path))
            except (KeyError, ValueError, PDBConstructionException):
                print(f"{path.name:36} {'fails':>12} {1e3 * ours:8.2f}")
                continue
            ratios["mmCIF" if path.suffix == ".cif" else "PDB"].append(peer / ours)
            print(f"{path.name:36} {1e3 * peer:12.2f} {1e3 * ours:8.2f} {peer / ours:6.1f}")
    for kind, values in ratios.items():
        print(
            f"{kind}: {len(values)} files, median {statistics.median(values):.1f} × Biopython, "
            f"least {min(values):.1f} ×, {sum(value >= 3 for value in values)} at 3 × or more"
        )


if __name__ == "__main__":
    main()
