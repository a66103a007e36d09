"""The sensitivity, E-values, size and speed of the search for sites, beside pyJess.

FOLDER keeps the unpacked chains and the databases between runs. pyJess is left out if it is not
installed. The parts are quality, enzymes, speed, memory and pocket; by default all of them run.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.benchmarks.sites FOLDER [PART...]
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from lovoalign_dfo import Database, read_structure, search_site
from lovoalign_dfo.database.store import open_store, write_store
from scripts.benchmarks.timed_commands import measure_command
from scripts.datasets.sets import data_folder
from scripts.datasets.sites import ConservedSite, load_chains, load_sites, unpack

TRYPSINS = Path("/usr/share/doc/theseus/examples/trypsins")
TRIAD = "4cha.pdb.gz:B:57,102,C:195"
ZINC_FINGER = "1g2f.pdb.gz:C:107,112,125,129"
KINASE = "1atp.pdb.gz"
SIZES = (10_000, 100_000)  # chains
TIMED_EVERY = 16  # sites
JESS_ATOMS = ("N", "CA", "C", "CB")
JESS_RMSD = 2.0  # Å
JESS_DISTANCE = 2.5  # Å by which a distance may differ from the template's

Row = tuple[float, str, list[str]]  # a score, of which lower is better; a chain; residue numbers
Searcher = Callable[[ConservedSite], list[Row]]


def samples_folder() -> Path:
    """Return the absolute path of the folder of PDB entries that have known sites."""
    return data_folder().resolve() / "samples" / "sites"


def query_of(folder: Path, site: ConservedSite) -> str:
    return f"{folder / 'chains' / site.query}.pdb::{','.join(site.residues)}"


def ours(folder: Path, database: Database | Path) -> Searcher:
    def find(site: ConservedSite) -> list[Row]:
        return [
            (match.e_value, match.target, [each.partition(":")[2] for each in match.residues])
            for match in search_site(query_of(folder, site), database, threads=1)
        ]

    return find


def jess(folder: Path, names: Iterable[str]) -> Searcher:
    """Prepare pyJess, with the chains parsed and in memory, to match N, C-alpha, C and C-beta."""
    import pyjess

    parsed = {path.stem: pyjess.Molecule.load(path) for path in (folder / "chains").iterdir()}
    molecules = {name: parsed[name] for name in names}

    def number(atom) -> str:
        return f"{atom.residue_number}{atom.insertion_code.strip(' _')}"

    def find(site: ConservedSite) -> list[Row]:
        own = [atom for atom in parsed[site.query] if atom.name in JESS_ATOMS]
        atoms = [atom for each in site.residues for atom in own if number(atom) == each]
        template = pyjess.Template([
            pyjess.TemplateAtom(
                chain_id="A", residue_number=site.residues.index(number(atom)), x=atom.x, y=atom.y,
                z=atom.z, residue_names=[atom.residue_name], atom_names=[atom.name],
            )
            for atom in atoms
        ])  # fmt: skip
        search = pyjess.Jess([template])
        return [
            (hit.rmsd, name, [number(atom) for atom in hit.atoms(False) if atom.name == "CA"])
            for name, molecule in molecules.items()
            for hit in search.query(molecule, JESS_RMSD, JESS_DISTANCE, JESS_DISTANCE)
        ]

    return find


def quality(folder: Path, database: Database) -> None:
    chains, traces = load_chains(), folder / "traces.db"
    searchers = {"sites": ours(folder, database)}
    searchers["traces"] = ours(folder, Database.create(traces, database, threads=1))
    if find_spec("pyjess"):
        searchers["pyJess"] = jess(folder, chains)
    for name, find in searchers.items():
        results = defaultdict(list)
        for site in load_sites():
            rows, own = find(site), chains[site.query]
            false = [row[0] for row in rows if not chains[row[1]].topologies & own.topologies]
            above = [row[1:] for row in rows if row[0] < min(false, default=np.inf)]
            share = np.mean([mate in above for mate in site.mates.items()])
            for part in ("all", "held out")[: 1 + own.is_held_out]:
                counts = [sum(value <= limit for value in false) for limit in (0.1, 1, 10)]
                results[part, len(site.residues)].append((share, *counts))
        for (part, size), values in sorted(results.items()):
            share, *counts = np.mean(values, axis=0)
            line = f"{name}, {len(values)} sites of {size} ({part}): sensitivity {share:.3f}"
            if name != "pyJess":
                line += "; false at E ≤ 0.1, 1, 10: " + ", ".join(f"{x:.2f}" for x in counts)
            print(line, flush=True)


def enzymes(folder: Path, database: Database) -> None:
    samples = samples_folder()
    both = Database.create(folder / "enzymes.db", [database, samples], sites=True, threads=1)
    for query, count in (TRIAD, 16), (ZINC_FINGER, 8):
        for match in search_site(f"{samples}/{query}", both, threads=1)[:count]:
            numbers = f"{match.e_value:8.2g} {match.rmsd:.2f}"
            print(f"{match.target:9} {numbers} {match.matched_by:10}", *match.residues)
    if not TRYPSINS.exists():
        return
    files = sorted(TRYPSINS.glob("*.pdb.gz"))
    best = {}
    for match in reversed(search_site(f"{samples}/{TRIAD}", files, threads=1)):
        best[match.target.partition(":")[0]] = match
    # The triad lies in the motifs AAHC and GDSGG, which are a judge that is free of geometry.
    whole = found = 0
    for file in files:
        chain, match = read_structure(file), best.get(file.name.partition(".")[0])
        if "HC" in chain.sequence and (serine := chain.sequence.find("DSGG") + 1):
            whole += 1
            found += bool(match) and match.residues[2].endswith(f":{chain.residue_ids[serine]}")
    print(f"The triad is the best match in {found} of {whole} trypsins, of {len(files)} files")


def repeated(folder: Path, database: Database, size: int) -> Path:
    """Write a database that repeats another's first block until it has at least `size` chains."""
    path, block = folder / f"{size}.db", open_store(str(Path(database))).blocks[0]
    write_store(str(path), [bytes(block.data)] * -(-size // len(block)))
    return path


def speed(folder: Path, database: Database) -> None:
    store = open_store(str(Path(database)))
    print(f"{store.size / store.lengths.sum():.1f} bytes a residue")
    block = store.blocks[0]
    searchers = {}
    for size in SIZES:
        path = repeated(folder, database, size)
        copies = Database(path)
        searchers[f"{len(copies):,} chains, open"] = ours(folder, copies), len(copies)
        searchers[f"{len(copies):,} chains, opened each time"] = ours(folder, path), len(copies)
    if find_spec("pyjess"):
        searchers["pyJess"] = jess(folder, map(block.name, range(len(block)))), len(block)
    sites = load_sites()[::TIMED_EVERY]
    times = defaultdict(list)
    for site in [sites[0], *sites]:  # Taking turns lets a change in the machine's speed hit all.
        for name, (find, count) in searchers.items():
            start = time.process_time()
            find(site)
            times[name].append((time.process_time() - start) / count * 1e6)
    for name, (_, *values) in times.items():  # The first turn loads the kernels.
        ratio = np.mean(times["pyJess"][1:]) / np.mean(values) if "pyJess" in times else np.nan
        print(f"{name}: {np.mean(values):.2f} µs a chain; pyJess takes {ratio:.1f} times that")


def memory(folder: Path, database: Database) -> None:
    command = "site", samples_folder() / TRIAD
    measure_command(*command, Path(database), "--threads=1")  # This compiles.
    for size in SIZES:
        usage = measure_command(*command, repeated(folder, database, size), "--threads=1")
        print(f"{size:,} chains: the command takes {usage.memory:.0f} MB beyond the mapped file")


def pocket(folder: Path, database: Database) -> None:
    kinase = samples_folder() / KINASE
    own = search_site(kinase, kinase, around="ATP", threads=1)[0]  # This loads the kernels.
    start = time.process_time()
    search_site(kinase, database, around="ATP", threads=1)
    milliseconds = (time.process_time() - start) / len(database) * 1e3
    print(f"The {len(own.residues)} residues around ATP: {milliseconds:.1f} ms a chain")


def main() -> None:
    folder = Path(sys.argv[1]).resolve()
    parts = {each.__name__: each for each in (quality, enzymes, speed, memory, pocket)}
    warnings.simplefilter("ignore")  # about traces, and about more matches than are returned
    for name in sys.argv[2:] or parts:
        parts[name](folder, unpack(folder))


if __name__ == "__main__":
    main()
