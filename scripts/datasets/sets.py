"""The benchmark sets under $LOVOALIGN_DATA/bench, for the benchmark scripts and the tests."""

import csv
import os
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import Structure


class Domain(NamedTuple):
    name: str
    coords: np.ndarray
    sequence: str
    label: str


class Pair(NamedTuple):
    mobile: Domain
    target: Domain
    group: str
    reference: set[tuple[int, int]]
    peers: dict[str, str]


def data_folder() -> Path:
    folder = os.environ.get("LOVOALIGN_DATA")
    if not folder:
        sys.exit("Set LOVOALIGN_DATA to the folder that holds bench/ and files/.")
    return Path(folder)


def load_domains(name: str) -> list[Domain]:
    with np.load(data_folder() / "bench" / name / "structures.npz") as stored:
        coords = np.split(stored["xyz"].astype(np.float64), stored["offsets"][1:-1])
        ids, sequences, labels = (stored[key].tolist() for key in ("ids", "sequences", "labels"))
    return list(map(Domain, ids, coords, sequences, labels or [""] * len(ids)))


def structure_of(domain: Domain) -> Structure:
    size = len(domain.coords)
    numbers = tuple(map(str, range(1, size + 1)))
    return Structure(
        domain.coords, domain.sequence, ("A",) * size, numbers, np.zeros(size, bool), domain.name
    )


def load_pairs(name: str) -> list[Pair]:
    domains = {domain.name: domain for domain in load_domains(name)}
    folder = data_folder() / "bench" / name
    peers = {(row["mobile"], row["target"]): row for row in _rows(folder / "peers.tsv")}
    return [
        Pair(
            domains[row["mobile"]],
            domains[row["target"]],
            row["group"],
            _expand_runs(row["reference"] or ""),
            peers[row["mobile"], row["target"]],
        )
        for row in _rows(folder / "pairs.tsv")
    ]


class Family(NamedTuple):
    name: str
    members: list[Domain]
    reference: list[str]
    """The curated rows, if there are any."""
    peers: list[dict[str, str]]


def load_families(name: str) -> list[Family]:
    """Return the set "homstrad" or "scope" of bench/families."""
    folder = data_folder() / "bench" / "families"
    table, source = ("families", "families") if name == "homstrad" else ("groups", "scope")
    domains = {domain.name: domain for domain in load_domains(source)}
    families: dict[str, Family] = {}
    for row in _rows(folder / f"{table}.tsv"):
        family = families.setdefault(row["family"], Family(row["family"], [], [], []))
        family.members.append(domains[row["id"]])
        family.reference.extend([row["reference"]] if "reference" in row else [])
    for row in _rows(folder / "peers.tsv"):
        if row["set"] == name:
            families[row["family"]].peers.append(row)
    return list(families.values())


def cut_pieces(per_length: int, seed: int, noise: float = 0.0) -> list[tuple[Domain, Domain]]:
    """Rotated pieces of 8 to 60 residues, each with its SCOPe domain. `noise` is Å on each axis."""
    domains, rng = load_domains("scope"), np.random.default_rng(seed)
    pieces = []
    for length in range(8, 61):
        longer = [domain for domain in domains if len(domain.coords) > length]
        for domain in (longer[k] for k in rng.integers(len(longer), size=per_length)):
            first = rng.integers(len(domain.coords) - length + 1)
            stretch = slice(first, first + length)
            coords = Rotation.from_quat(rng.normal(size=4)).apply(domain.coords[stretch])
            coords += rng.normal(scale=noise, size=coords.shape)
            piece = domain._replace(coords=coords, sequence=domain.sequence[stretch])
            pieces.append((piece, domain))
    return pieces


def draw_chain_pairs(count: int, seed: int) -> list[tuple[Domain, Domain]]:
    """Chains of several domains and under 800 residues. Three pairs in four share a superfamily."""
    rng = np.random.default_rng(seed)
    chains = [c for c in load_domains("chains") if " " in c.label and len(c.coords) < 800]
    superfamilies = [{label.rpartition(".")[0] for label in c.label.split()} for c in chains]
    pairs = []
    while len(pairs) < count:
        first, takes_any = rng.integers(len(chains)), len(pairs) % 4 == 3
        partners = [
            k
            for k in range(len(chains))
            if k != first and (takes_any or superfamilies[k] & superfamilies[first])
        ]
        if partners:
            pairs.append((chains[first], chains[rng.choice(partners)]))
    return pairs


def peer_column(pairs: list[Pair], column: str) -> np.ndarray:
    return np.array([float(pair.peers[column]) for pair in pairs])


def recall(found: np.ndarray, reference: set[tuple[int, int]]) -> float:
    return len(reference & set(map(tuple, found.tolist()))) / len(reference)


def tm_by_shorter(result) -> float:
    by_mobile = result.length_mobile <= result.length_target
    return result.tm_score_mobile if by_mobile else result.tm_score_target


def tm_align(mobile: Domain, target: Domain) -> float:
    """TM-align's score by the shorter chain."""
    import tmtools

    result = tmtools.tm_align(mobile.coords, target.coords, mobile.sequence, target.sequence)
    by_mobile = len(mobile.coords) <= len(target.coords)
    return result.tm_norm_chain1 if by_mobile else result.tm_norm_chain2


def _rows(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as table:
        return list(csv.DictReader(table, delimiter="\t"))


def _expand_runs(text: str) -> set[tuple[int, int]]:
    runs = (map(int, run.split(":")) for run in text.split())
    return {(i + k, j + k) for i, j, length in runs for k in range(length)}
