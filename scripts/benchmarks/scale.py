"""Measure search and clustering with the index, beside the full scan and the last release.

Usage: LOVOALIGN_DATA=<folder> python -m scripts.benchmarks.scale [PART...] [--folder DIR]

The databases are the real chains of `scripts.datasets.large`, and then variants of them. Times are
the CPU seconds of whole commands, taken in turn, since each runs for minutes. All the
parts take some hours and 5 GB; `--folder` keeps the databases for another run.
"""

import argparse
import csv
import tempfile
import time
from collections.abc import Iterable
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lovoalign_dfo import Database, align
from lovoalign_dfo.database.blocks import PACKED, SECTIONED, encode_blocks, upgraded_block
from lovoalign_dfo.database.records import encode
from lovoalign_dfo.database.sections import INDEX
from lovoalign_dfo.database.store import open_store, write_store
from lovoalign_dfo.inputs.encoding import current_encoder
from lovoalign_dfo.searching.calibration import calibration
from lovoalign_dfo.searching.indexed import pick_entries
from lovoalign_dfo.searching.queries import prepare_query
from scripts.benchmarks import search_quality
from scripts.benchmarks.cluster_quality import tm_score_by_longer
from scripts.benchmarks.timed_commands import PROJECT, Usage, measure_command, release_source
from scripts.datasets.large import distinct, grown, real_chains
from scripts.datasets.scope_levels import Chains
from scripts.datasets.sets import Domain, structure_of

LARGEST_MADE = 200_000  # entries; a larger database repeats the blocks of this one
E_VALUES = (1.0, 1e-3, 1e-10)
CLUSTERED = 20_000  # entries
CHECKED_MEMBERS = 300


def stored(path: Path, chains: Iterable[Domain]) -> Path:
    """Write chains as a database, unless the file is there from an earlier run."""
    if not path.exists():
        Database.create(path, map(structure_of, chains))
    return path


def database_of(size: int, folder: Path) -> Path:
    """Make a database of `size` entries, or of the multiple of 200,000 below that."""
    path = folder / f"{size}.db"
    if size <= LARGEST_MADE:
        return stored(path, grown(size))
    if not path.exists():
        blocks = open_store(str(database_of(LARGEST_MADE, folder))).blocks
        write_store(str(path), (bytes(b.data) for b in blocks * (size // LARGEST_MADE)))
    return path


def distinct_database(folder: Path) -> Path:
    """Make the database of 20,000 distinct real chains on which clustering is timed."""
    return stored(folder / "distinct.db", distinct(CLUSTERED))


def for_release(path: Path) -> Path:
    """Copy a database in format version 2, which the last release reads."""
    copy = path.with_suffix(".version2.db")
    if not copy.exists():
        recode = partial(upgraded_block, encoder=current_encoder(), version=PACKED)
        write_store(str(copy), map(recode, open_store(str(path)).views()), PACKED)
    return copy


def whole_chains(count: int, folder: Path) -> Path:
    """Store queries: chains of PDB entries that have distinct sequences, drawn at random."""
    chains = (chain for chain in distinct(25_000) if chain.name.startswith("entries/"))
    return stored(folder / f"queries{count}.db", list(chains)[:count])


def table_of(
    *arguments: object, source: Path = PROJECT, threads: int = 1
) -> tuple[Usage, list[dict[str, str]]]:
    """Run a command, and return its time and memory, and the rows of its table."""
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "table.tsv"
        usage = measure_command(*arguments, "-o", path, f"--threads={threads}", source=source)
        with path.open(newline="") as table:
            return usage, list(csv.DictReader(table, delimiter="\t"))


def measure_search(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the time of a search with the index and without, and which hits the index keeps."""
    queries = whole_chains(arguments.queries, folder)
    table_of("search", queries, queries, "--index")  # This compiles.
    for size in arguments.entries:
        path = database_of(size, folder)
        usage, hits = table_of("search", queries, path)
        print(
            f"{size:,} entries, {arguments.queries} queries: {usage.cpu:.1f} s, "
            f"{usage.memory:.0f} MB beyond the mapped file, {len(hits):,} hits",
            flush=True,
        )
        full, expected = table_of("search", queries, path, "--full-scan")
        print(f"  --full-scan: {full.cpu:.1f} s, {full.cpu / usage.cpu:.1f} x as long")
        found = {(hit["query"], hit["target"]) for hit in hits}
        for limit in E_VALUES:
            wanted = [(h["query"], h["target"]) for h in expected if float(h["e_value"]) <= limit]
            kept = np.mean([pair in found for pair in wanted])
            print(
                f"  of its {len(wanted):,} hits at E <= {limit:g}, {kept:.2%} are kept", flush=True
            )


def measure_share(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the share of the real chains, and of their variants, that the index picks."""
    store = open_store(str(database_of(LARGEST_MADE, folder)))
    queries = Database(whole_chains(arguments.queries, folder))
    prepared = (prepare_query(query, calibration(), len(store)) for query in queries)
    filters = (
        each.with_index_filters(calibration(), len(store)).index_filters for each in prepared
    )
    picks = pick_entries(list(filter(None, filters)), [(block, None) for block in store.blocks])
    is_variant = np.array(["~" in name for name in store.names()])
    counts = np.mean([np.bincount(is_variant[each.indices], minlength=2) for each in picks], axis=0)
    real, variants = counts / np.bincount(is_variant)
    print(f"the index picks {real:.2%} of the real chains, and {variants:.2%} of the variants")


def measure_chains(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the sensitivity on whole chains with the index forced on."""
    chains = Chains()
    queries, database = chains.queries(), search_quality.database_of(chains, folder)
    found = search_quality.hits_by_query([chains.domains[k] for k in queries], database, index=True)
    search_quality.print_sensitivity("chains, with the index", chains, queries, found)


def measure_making(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the index's size, and what it adds to the time of encoding parsed entries."""
    entries = [encode(structure_of(chain), chain.name) for chain in real_chains()[::10]]
    encoders, seconds = (current_encoder()._replace(make_index=None), current_encoder()), [0.0, 0.0]
    for _ in range(3):
        for k, encoder in enumerate(encoders):
            start = time.process_time()
            blocks = list(encode_blocks(entries, SECTIONED, encoder))
            seconds[k] += time.process_time() - start
    write_store(str(folder / "made.db"), blocks)
    size = sum(
        len(block.section(INDEX).data) for block in open_store(str(folder / "made.db")).blocks
    )
    print(
        f"the index takes {size / sum(entry.length for entry in entries):.2f} bytes a residue; "
        f"encoding takes {seconds[1] / seconds[0]:.2f} x as long with it"
    )


def clustered(title: str, *arguments: object, **options: Any) -> tuple[Usage, list[dict]]:
    """Run `cluster`, print what it took and how many clusters it made, and return its rows."""
    usage, rows = table_of("cluster", *arguments, **options)
    count = len({row["representative"] for row in rows})
    print(
        f"{title}: {len(rows):,} entries in {count:,} clusters, {usage.cpu:.0f} s, "
        f"{usage.memory:.0f} MB",
        flush=True,
    )
    return usage, rows


def check_members(path: Path, rows: list[dict[str, str]]) -> None:
    """Align a table's most remote members anew, and print their lowest TM-score by the longer."""
    database, members = Database(path), [r for r in rows if r["member"] != r["representative"]]
    members.sort(key=lambda row: float(row["tm_score"]))
    pairs = (align(database[r["member"]], database[r["representative"]]) for r in members)
    lowest = min(map(tm_score_by_longer, islice(pairs, CHECKED_MEMBERS)))
    print(f"  the {CHECKED_MEMBERS} most remote members score at least {lowest:.4f} by `align`")


def measure_clusters(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the time and the number of clusters of distinct chains, with the index."""
    path = distinct_database(folder)
    table_of("cluster", whole_chains(arguments.queries, folder), "--index")  # This compiles.
    check_members(path, clustered("with the index", path)[1])


def measure_full_clusters(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the time and the number of clusters of distinct chains, without the index."""
    table_of("cluster", whole_chains(arguments.queries, folder))  # This compiles.
    clustered("with the full scan", distinct_database(folder), "--full-scan")


def measure_many_clusters(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the time and the clusters of 200,000 entries and of a tenth of them, on two threads."""
    tenth = stored(folder / "tenth.db", islice(grown(10 * CLUSTERED), 0, None, 10))
    few, _ = clustered("every tenth entry", tenth, threads=2)
    path = database_of(10 * CLUSTERED, folder)
    many, rows = clustered("all the entries", path, threads=2)
    print(f"  the time grows {many.cpu / few.cpu:.1f}-fold", flush=True)
    check_members(path, rows)


def measure_release(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the time of the searches and of clustering distinct chains in the last release."""
    with tempfile.TemporaryDirectory() as scratch:
        source = arguments.release or release_source(Path(scratch))
        queries = for_release(whole_chains(arguments.queries, folder))
        table_of("search", queries, queries, source=source)  # These compile.
        table_of("cluster", queries, source=source)
        for size in arguments.entries:
            path = for_release(database_of(size, folder))
            usage, _ = table_of("search", queries, path, source=source)
            print(f"the release, {size:,} entries: {usage.cpu:.1f} s", flush=True)
        clustered("the release", for_release(distinct_database(folder)), source=source)


PARTS = {
    "search": measure_search,
    "share": measure_share,
    "chains": measure_chains,
    "making": measure_making,
    "clusters": measure_clusters,
    "full_clusters": measure_full_clusters,
    "many_clusters": measure_many_clusters,
    "release": measure_release,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--folder", type=Path, help="where the databases are kept")
    parser.add_argument("--release", type=Path, help="its source; by default, from git")
    parser.add_argument("--queries", type=int, default=24)
    parser.add_argument("--entries", type=int, nargs="+", default=[200_000, 1_000_000])
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts or PARTS:
            PARTS[part]((arguments.folder or Path(scratch)).resolve(), arguments)


if __name__ == "__main__":
    main()
