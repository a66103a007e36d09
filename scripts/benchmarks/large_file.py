"""Time and peak memory of reading one chain from a 500 MB mmCIF file, and of refusing larger ones.

Usage: python -m scripts.benchmarks.large_file (Linux; needs 800 MB in TMPDIR)
"""

import gzip
import itertools
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from lovoalign_dfo import LovoAlignError, align, read_structure
from lovoalign_dfo.io.content import MAX_BYTES

FILE_SIZE = 500_000_000  # bytes
MEMORY_CAP = 1_500_000_000  # bytes of data that each reading process may allocate
TEMPLATE = Path(__file__).parents[2] / "structures" / "1ldm_A.pdb"


def write_copies(path: Path) -> int:
    """Write copies of one all-atom chain, named C0, C1 and so on, and return their number."""
    text = align(TEMPLATE, TEMPLATE).report("structure")
    header = "data_large\nloop_\n" + "".join(
        line for line in text.splitlines(keepends=True) if line.startswith("_atom_site.")
    )
    rows = "".join(line for line in text.splitlines(keepends=True) if line.startswith("ATOM "))
    with path.open("w") as file:
        file.write(header)
        for copy in itertools.count():
            if file.tell() >= FILE_SIZE:
                return copy
            file.write(rows.replace(" A ", f" C{copy} "))


def read_under_cap(source: str) -> tuple[str, float, float]:
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    start = time.process_time()
    try:
        structure = read_structure(source)
        outcome = f"{len(structure)} residues; {len(structure.other_chains):,} other chains"
    except LovoAlignError as error:
        outcome = str(error).partition(": ")[2]
    # getrusage would count the parent's peak too.
    peak = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return outcome, time.process_time() - start, peak / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        large, plain, packed = (Path(scratch, name) for name in ("a.cif", "b.cif", "c.cif.gz"))
        copies = write_copies(large)
        with large.open("rb") as file:
            start = file.read(1 << 24)
        with plain.open("wb") as file:
            file.write(start)
            file.truncate(2 * MAX_BYTES)
        first, rows = start[: start.rindex(b"\nATOM") + 1].split(b"\nATOM", 1)
        member = gzip.compress(b"\nATOM" + rows, 1)
        packed.write_bytes(gzip.compress(first) + member * (MAX_BYTES // len(rows) + 2))
        cases = {
            "500 MB, the default chain": str(large),
            "500 MB, the last chain": f"{large}:C{copies - 1}",
            "over the limit": str(plain),
            "over the limit, gzipped": str(packed),
        }
        print("| file | outcome | CPU s | peak MB |\n|---|---|---|---|")
        for name, source in cases.items():
            with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
                outcome, seconds, peak = fresh.submit(read_under_cap, source).result()
            print(f"| {name} | {outcome} | {seconds:.1f} | {peak:,.0f} |")


if __name__ == "__main__":
    main()
