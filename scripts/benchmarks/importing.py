"""Measure `db create` on Foldseek databases of growing size, made of real chains under new ids.

Usage: LOVOALIGN_DATA=<folder> python -m scripts.benchmarks.importing [ENTRIES...] [--threads N...]
"""

import argparse
import itertools
import struct
import tempfile
import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from lovoalign_dfo import Database
from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.inputs.foreign.tables import AMINO_ACIDS, C_ALPHAS, GENERIC
from scripts.benchmarks.timed_commands import measure_command
from scripts.datasets.sets import Domain, load_domains


def write_table(path: str, records: Iterable[bytes], content: int) -> None:
    """Write records as a table in MMseqs2's layout."""
    with open(path, "wb") as data, open(f"{path}.index", "w") as index:
        for key, record in enumerate(records):
            index.write(f"{key}\t{data.tell()}\t{len(record) + 1}\n")
            data.write(record + b"\0")
    Path(f"{path}.dbtype").write_bytes(struct.pack("<I", content))


def c_alpha_record(coords: Floats) -> bytes:
    """Encode C-alphas as Foldseek does: as differences, or as floats if one is too large."""
    units = np.rint(1000 * coords.T).astype(np.int64)
    if np.abs(np.diff(units)).max(initial=0) >= 1 << 15:
        return coords.T.astype("<f4").tobytes()
    return b"".join(
        struct.pack("<i", row[0]) + np.diff(row).astype("<i2").tobytes() for row in units
    )


def write_foldseek(path: str, chains: list[Domain], count: int) -> None:
    """Write `count` entries, each from a file of its own, with ids in no order."""
    ids = [f"AF-{number:010}-F1-model_v4" for number in np.random.default_rng(0).permutation(count)]
    sequences = itertools.cycle(f"{chain.sequence}\n".encode() for chain in chains)
    c_alphas = itertools.cycle(c_alpha_record(chain.coords) for chain in chains)
    write_table(path, itertools.islice(sequences, count), AMINO_ACIDS)
    write_table(f"{path}_ca", itertools.islice(c_alphas, count), C_ALPHAS)
    write_table(f"{path}_h", (f"{name} A title\n".encode() for name in ids), GENERIC)
    Path(f"{path}.lookup").write_text("".join(f"{k}\t{name}\t{k}\n" for k, name in enumerate(ids)))
    Path(f"{path}.source").write_text("".join(f"{k}\t{name}\n" for k, name in enumerate(ids)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[30_000, 300_000], metavar="ENTRIES")
    parser.add_argument("--threads", nargs="+", type=int, default=[1, 2])
    arguments = parser.parse_args()
    chains = load_domains("entries")
    with tempfile.TemporaryDirectory() as folder:
        source, output = f"{folder}/foldseek", f"{folder}/made.db"
        write_foldseek(source, chains, 10)
        Database.create(output, source)  # Compiles.
        for count in arguments.sizes:
            write_foldseek(source, chains, count)
            for threads in arguments.threads:
                usage = measure_command(
                    "db", "create", source, "-o", output, f"--threads={threads}"
                )
                print(
                    f"{count:,} entries, {threads} threads: {usage.cpu:.1f} CPU s, "
                    f"{usage.wall:.1f} s, {usage.memory:.0f} MB in the main process",
                    flush=True,
                )
        # It also encodes the first four blocks, which matters little only in a large database.
        start = time.process_time()
        Database.create(output, source, threads=2)
        print(f"The main process: {(time.process_time() - start) / count * 1e6:.0f} µs an entry")


if __name__ == "__main__":
    main()
