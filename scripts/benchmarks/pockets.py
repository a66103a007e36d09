"""Measure how well scattered selections are aligned, and how well ligands are carried over.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.benchmarks.pockets

The ligands are those of Debian's theseus-examples.
"""

import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from lovoalign_dfo import Structure, align, read_structure
from lovoalign_dfo.structure.all_atoms import selected_model
from lovoalign_dfo.structure.named_ligands import ligands_of
from lovoalign_dfo.structure.transform import least_squares_transform
from scripts.datasets.sets import Pair, load_pairs, recall

SIZES = 6, 12, 25, 50  # residues
DEHYDROGENASES = Path("/usr/share/doc/theseus/examples/ldh")
NAD_ATOMS = 44


def pockets(pairs: list[Pair], size: int) -> Iterator[tuple[np.ndarray, Pair]]:
    """Yield for each pair the mobile's curated residues around a point that lies among them."""
    rng = np.random.default_rng(size)
    for pair in pairs:
        curated = np.array(sorted(i for i, _ in pair.reference))
        if len(curated) >= 2 * size:
            points = pair.mobile.coords[curated]
            centre = points[rng.choice(len(points), 4, replace=False)].mean(axis=0)
            nearest = np.argsort(np.linalg.norm(points - centre, axis=1))[:size]
            yield np.sort(curated[nearest]), pair


def scattered(pairs: list[Pair]) -> None:
    print("residues  mode           pockets  in own chain  TM-score  recall  ms")
    for size in SIZES:
        for mode in "sequential", "nonsequential":
            rows = []
            for residues, (mobile, target, _, reference, _) in pockets(pairs, size):
                pocket, partner = mobile.coords[residues], dict(reference)
                own = align(pocket, mobile.coords, mode=mode)
                start = time.process_time()
                result = align(pocket, target.coords, mode=mode)
                seconds = time.process_time() - start
                found = recall(result.pairs, set(enumerate(map(partner.get, residues.tolist()))))
                is_itself = np.array_equal(own.pairs[:, 1], residues)
                rows.append((is_itself, result.tm_score_mobile, found, 1000 * seconds))
            means = "{:12.3f}  {:8.3f}  {:6.3f}  {:.0f}".format(*np.mean(rows, axis=0))
            print(f"{size:8}  {mode:13}  {len(rows):7}  {means}", flush=True)


def dehydrogenases() -> Iterator[tuple[Structure, str, dict[str, np.ndarray]]]:
    """Yield one chain of each entry that has a whole NAD, with its name and its atoms by name."""
    entries = set()
    for path in sorted(DEHYDROGENASES.glob("*.pdb.gz")):
        if path.name[:4] in entries:
            continue
        chain = read_structure(path)
        for ligand in ligands_of(chain):
            if ligand.residues[0].name in ("NAD", "NAI") and len(ligand.rows) == NAD_ATOMS:
                entries.add(path.name[:4])
                names = selected_model(chain).atoms.name[ligand.rows]
                yield chain, ligand.label.split()[1], dict(zip(names, ligand.coords, strict=True))
                break


def transplants(count: int = 200) -> None:
    chains, rng, rows = list(dehydrogenases()), np.random.default_rng(1), []
    for _ in range(count):
        first, second = rng.choice(len(chains), 2, replace=False)
        (mobile, name, own), (target, _, other) = chains[first], chains[second]
        carried, true = (np.array([each[k] for k in own if k in other]) for each in (own, other))
        with warnings.catch_warnings(action="ignore"):
            result = align(mobile, target, around=name)
        pocket = mobile.coords[result.pocket.pairs[:, 0]], target.coords[result.pocket.pairs[:, 1]]
        motions = (
            align(mobile, target).transform,
            least_squares_transform(*pocket),
            result.transform,
            least_squares_transform(carried, true),
        )
        rows.append([np.sqrt(3 * np.mean((m.apply(carried) - true) ** 2)) for m in motions])
    print(f"RMSD of the carried NAD from the target's own, {count} pairs of {len(chains)} entries")
    fits = "whole chains", "pocket, least squares", "--around", "the ligand itself"
    for fit, values in zip(fits, np.transpose(rows), strict=True):
        print(f"  {fit:24} mean {values.mean():.2f} Å, median {np.median(values):.2f} Å")


def main() -> None:
    scattered(load_pairs("homstrad")[1::2])
    transplants()


if __name__ == "__main__":
    main()
