"""Fit the E-values of sites, and print the terms that estimate a backbone from C-alphas.

Random sites of three to six residues are taken from half of the families of bench/sites. Their
matches in chains of other topologies are counted within several RMSDs, and a negative binomial
regression on those counts gives the terms of lovoalign_dfo/sites/significance.py.
scripts/benchmarks/sites.py judges them on the other families.

Usage: LOVOALIGN_DATA=<folder with bench/> python -m scripts.fitting.sites FOLDER
"""

import json
import sys
from pathlib import Path

import numpy as np

from lovoalign_dfo import LovoAlignError, read_structure
from lovoalign_dfo.database.site_atoms import AMINO_ACIDS
from lovoalign_dfo.database.store import open_store
from lovoalign_dfo.sites import significance
from lovoalign_dfo.sites.candidates import RmsdLimits
from lovoalign_dfo.sites.patterns import KINDS, build_pattern
from lovoalign_dfo.sites.points import MAX_BOND
from lovoalign_dfo.sites.query import Site, build_site
from lovoalign_dfo.sites.residues import BlockPart, Residues, read_residues
from lovoalign_dfo.sites.tuples import find_tuples
from scripts.datasets.sites import load_chains, unpack

SITES_PER_CHAIN = 10
SIZES = (3, 3, 3, 4, 4, 4, 5, 6)  # residues
RMSDS = np.array([0.25, 0.35, 0.5, 0.7, 0.9, 1.1, 1.3, 1.5, 1.75, 2.0])  # Å
POLAR = list(b"CDEHKNQRSTY")
MIXED_SHARE = 0.1  # of residues, at which a second type is allowed
MAX_EXPECTED = 30  # matches; larger counts level off, and no longer follow a power of the RMSD
RIDGE = 0.3


def all_residues(path: Path) -> tuple[Residues, list[str]]:
    store = open_store(str(path))
    parts = list(map(BlockPart, store.blocks, store.block_starts, map(len, store.blocks)))
    return read_residues(parts, AMINO_ACIDS), list(store.names())


def print_frame(residues: Residues) -> None:
    """Regress N, C and C-beta on the directions to the neighbouring C-alphas."""
    points = residues.points(np.arange(len(residues.letters))).astype(float)
    anchors = points[:, 0]
    bonds = np.stack([anchors[:-2] - anchors[1:-1], anchors[2:] - anchors[1:-1]])
    lengths = np.linalg.norm(bonds, axis=2, keepdims=True)
    is_used = (lengths <= MAX_BOND).all(axis=(0, 2)) & ~residues.is_estimated[1:-1]
    u, v = bonds[:, is_used] / lengths[:, is_used]
    basis = np.stack([u, v, np.cross(u, v)], axis=2)
    terms = np.concatenate([basis, basis * (u * v).sum(axis=1)[:, None, None]], axis=2)
    for place, name in enumerate(("N", "C", "CB"), 1):
        offsets = (points[:, place] - anchors)[1:-1][is_used]
        row, squares = np.linalg.lstsq(terms.reshape(-1, 6), offsets.ravel(), rcond=None)[:2]
        error = np.sqrt(squares[0] / len(offsets))
        print(f"{tuple(row.round(3).tolist())},  # {name}, to {error:.2f} Å")


def random_sites(path: Path, own: Residues, rng: np.random.Generator) -> list[Site]:
    """Draw sites from one chain: each residue lies near an earlier one. Half are polar."""
    structure, centres, sites = read_structure(path), own.centres[:, 1], []
    for _ in range(SITES_PER_CHAIN):
        is_free = np.isfinite(centres[:, 0]) & (np.isin(own.letters, POLAR) | (rng.random() < 0.5))
        reach, size = rng.choice([5.0, 6.0, 8.0, 12.0]), rng.choice(SIZES)
        for start in rng.permutation(np.flatnonzero(is_free)):
            chosen = [start]
            while len(chosen) < size:
                nearest = np.linalg.norm(centres[:, None] - centres[chosen], axis=2).min(axis=1)
                if not len(near := np.flatnonzero(is_free & (nearest > 0) & (nearest < reach))):
                    break
                chosen.append(rng.choice(near))
            if len(chosen) == size:
                try:
                    site = build_site(path.stem, structure.take(own.positions[chosen]))
                except LovoAlignError:
                    break
                others = rng.choice(list(AMINO_ACIDS), size)
                types = (
                    letter + other if other != letter and rng.random() < MIXED_SHARE else letter
                    for letter, other in zip(site.types, others, strict=True)
                )
                sites.append(site._replace(types=tuple(types)))
                break
    return sites


def observe(site: Site, kind: str, residues: Residues, files: np.ndarray) -> tuple:
    """Return a site's features, and how many sets of residues match it within each of RMSDS."""
    pattern, _ = build_pattern(kind, site.points, site.types, significance.flank_scores(site))
    limits, abandoned = RmsdLimits(0, RMSDS[-1:] ** 2), np.zeros(len(files), bool)
    matches = find_tuples(pattern, residues, files, limits, abandoned)
    order = matches.rmsds.argsort()
    firsts = np.unique(np.sort(matches.rows[order], axis=1), axis=0, return_index=True)[1]
    counts = (matches.rmsds[order][firsts, None] <= RMSDS).sum(axis=0)
    features = significance.site_features(site, pattern).total(np.ones((1, len(site.types)), bool))
    return features[0], counts


def regress(features: np.ndarray, counts: np.ndarray, exposures: np.ndarray) -> np.ndarray:
    """Fit ln(mean count) by reweighted least squares, with the variance mean + mean²."""
    plain = features.repeat(len(RMSDS), axis=0)
    log_rmsds = np.tile(significance.log_rmsd(RMSDS), len(features))[:, None]
    design = np.hstack([plain, plain[:, : significance.N_SLOPES] * log_rmsds])
    counts, offsets = counts.ravel(), exposures.repeat(len(RMSDS))
    logs = np.log(counts + 0.1)
    for _ in range(60):
        means = np.exp(logs)
        weights = means / (1 + means) / (1 + (means / MAX_EXPECTED) ** 2)
        responses = logs - offsets + (counts - means) / np.maximum(means, 1e-12)
        gram = design.T * weights @ design + RIDGE * np.eye(design.shape[1])
        terms = np.linalg.solve(gram, design.T @ (weights * responses))
        logs += (design @ terms + offsets - logs).clip(-1, 1) / 2
    for low, high in (0.001, 0.01), (0.01, 0.1), (0.1, 1), (1, 10), (10, 100):
        is_in = (low <= means) & (means < high)
        print(f"  expected {low} to {high}: {counts[is_in].sum() / means[is_in].sum():.2f} as many")
    return terms


def main() -> None:
    folder, chains, rng = Path(sys.argv[1]), load_chains(), np.random.default_rng(0)
    residues, names = all_residues(Path(unpack(folder)))
    edges = residues.entries.searchsorted(np.arange(len(names) + 1))
    files = np.column_stack([edges[:-1], edges[1:]])
    is_fitted = np.array([not chains[name].is_held_out for name in names])
    print_frame(residues.take(is_fitted[residues.entries]))
    frequencies = {x: round(float(np.mean(residues.letters == ord(x))), 4) for x in AMINO_ACIDS}
    observed: dict[str, list[tuple]] = {kind: [] for kind in KINDS}
    for index in np.flatnonzero(is_fitted):
        topologies = chains[names[index]].topologies
        unrelated = files[[not chains[name].topologies & topologies for name in names]]
        own = residues.take(np.arange(*files[index]))
        for site in random_sites(folder / "chains" / f"{names[index]}.pdb", own, rng):
            shares = [sum(map(frequencies.get, letters)) for letters in site.types]
            exposure = np.log(np.diff(unrelated).sum() * np.prod(shares))
            for kind in KINDS:
                observed[kind].append((*observe(site, kind, residues, unrelated), exposure))
    fitted: dict[str, dict] = {"frequencies": frequencies}
    for kind, rows in observed.items():
        print(f"{kind}, {len(rows):,} sites:")
        terms = regress(*map(np.array, zip(*rows, strict=True))).round(3).tolist()
        split = -significance.N_SLOPES
        fitted[kind] = {"offsets": terms[:split], "slopes": terms[split:]}
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in fitted.items())
    Path(str(significance.FILE)).write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
