"""The parts of families.py that measure `cluster` on whole complexes and on binders' poses."""

import math
import time
from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import combinations
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import Structure, Transform, align, cluster
from lovoalign_dfo.structure.structure import join_chains, residue_numbers
from lovoalign_dfo.structure.transform import least_squares_transform
from scripts.benchmarks.cluster_quality import members_of, tm_score_by_longer
from scripts.datasets.sets import Domain, load_domains, structure_of

THRESHOLD = 0.5
TIMED_PAIRS = 200
SAMPLED_MEMBERS = 100
SAMPLED_PAIRS = 300

GROUPS = 20  # of planted poses, on each target
GROUP_SIZE = 25
MAX_RMSD = 5.0  # Å
SHIFT = 0.7  # Å on each axis, of a binder within its group
TURN = 3.0  # degrees about each axis
NOISE = 0.3  # Å on each axis, of every atom
MAX_TRIMMED = 8  # residues at each end of a chain
MIN_SITE_DISTANCE = 10.0  # Å between the centres of two sites, or of their symmetric copies


@cache
def entries() -> dict[str, list[Domain]]:
    """Return the chains of each PDB entry."""
    chains = defaultdict(list)
    for chain in load_domains("entries"):
        chains[chain.name.partition(":")[0]].append(chain)
    return chains


def labelled(chain: Domain, name: str, first: int = 1) -> Structure:
    size = len(chain.coords)
    numbers = residue_numbers(first, size)
    return replace(structure_of(chain), chain_ids=(name,) * size, residue_ids=numbers)


@cache
def complexes() -> dict[str, Structure]:
    return {
        name: join_chains([labelled(chain, chain.name.partition(":")[2]) for chain in chains])
        for name, chains in entries().items()
        if len(chains) > 1
    }


@cache
def by_align(first: str, second: str) -> float:
    """Return two complexes' TM-score by the longer, according to `align`."""
    result = align(complexes()[first], complexes()[second], mode="complex")
    return tm_score_by_longer(result)


def length_ratio(first: str, second: str) -> float:
    shorter, longer = sorted(len(complexes()[name]) for name in (first, second))
    return shorter / longer


@cache
def superfamilies(name: str) -> set[str]:
    return {label for chain in entries()[name] for label in chain.label.split()}


def are_related(first: str, second: str) -> bool:
    return not superfamilies(first).isdisjoint(superfamilies(second))


def sample(items: list[Any], count: int) -> list[Any]:
    return [items[k] for k in np.random.default_rng(1).permutation(len(items))[:count]]


def cluster_complexes() -> None:
    """Print the time of clustering the entries of several chains, and what `align` disputes."""
    names = list(complexes())
    cluster([complexes()[name] for name in names[:20]], mode="complex", threads=1)  # Load kernels.
    start = time.process_time()
    result = cluster(complexes(), THRESHOLD, mode="complex", threads=1)
    seconds, start = time.process_time() - start, time.process_time()
    for pair in sample(list(combinations(names, 2)), TIMED_PAIRS):
        by_align(*pair)
    all_seconds = (time.process_time() - start) / TIMED_PAIRS * math.comb(len(names), 2)
    print(
        f"{result} in {seconds:.0f} s, {seconds / all_seconds:.4f} of all against all "
        f"({all_seconds:,.0f} s, estimated from {TIMED_PAIRS} random pairs)",
        flush=True,
    )
    under = closer = 0
    for member, own in sample(members_of(result), SAMPLED_MEMBERS):
        score = by_align(member, own)
        rivals = (name for name in result.clusters if length_ratio(member, name) > score)
        under += score < THRESHOLD
        closer += any(by_align(member, k) > score for k in rivals if are_related(member, k))
    print(
        f"of {SAMPLED_MEMBERS} members, {under} are under {THRESHOLD}, and {closer} have a closer "
        "representative among those that share a superfamily",
        flush=True,
    )
    pairs = [pair for pair in combinations(result.clusters, 2) if length_ratio(*pair) >= THRESHOLD]
    for kind, is_related in ("share a", True), ("share no", False):
        some = [pair for pair in pairs if are_related(*pair) == is_related]
        scores = [by_align(*pair) for pair in sample(some, SAMPLED_PAIRS)]
        print(
            f"of {len(scores)} of the {len(some):,} pairs of representatives that {kind} "
            f"superfamily, {sum(score >= THRESHOLD for score in scores)} reach {THRESHOLD}; "
            f"the highest is {max(scores):.3f}",
            flush=True,
        )


def symmetries(chains: list[Domain]) -> list[Transform]:
    """Return the motions that lay the first chain on each, if they map the whole on itself."""
    if len({chain.sequence for chain in chains}) > 1 or not 100 < len(chains[0].coords) < 250:
        return []
    motions = [least_squares_transform(chains[0].coords, chain.coords) for chain in chains]
    coords = np.array([chain.coords for chain in chains])
    for motion in motions:
        rmsds = np.square(motion.apply(coords)[:, None] - coords).sum(axis=3).mean(axis=2) ** 0.5
        if rmsds.min(axis=1).max() > 1.0:
            return []
    return motions


def planted_binders(
    target: list[Domain], motions: list[Transform], rng: np.random.Generator
) -> list[Domain]:
    """Place SCOPe domains around a target: at each site one domain, and the same upside down."""
    small = [domain for domain in load_domains("scope") if 60 <= len(domain.coords) <= 110]
    points = np.concatenate([chain.coords for chain in target])
    sites, binders = [], []
    while len(binders) < GROUPS:
        centre = rng.normal(points.mean(axis=0), 25.0)
        is_touching = 12.0 < np.linalg.norm(points - centre, axis=1).min() < 18.0
        if is_touching and all(math.dist(centre, site) > MIN_SITE_DISTANCE for site in sites):
            sites += [motion.apply(centre) for motion in motions]
            domain = small[rng.integers(len(small))]
            coords = Rotation.random(random_state=rng).apply(domain.coords - domain.coords.mean(0))
            binders += [domain._replace(coords=coords * [1, s, s] + centre) for s in (1, -1)]
    return binders


def design(
    binder: Domain, target: list[Domain], motions: list[Transform], rng: np.random.Generator
) -> Structure:
    """Make a variant of a pose: with a new sequence, trimmed, relabelled, and on any subunit."""
    centre = binder.coords.mean(axis=0)
    turn = Rotation.from_rotvec(rng.normal(0, TURN, 3), degrees=True)
    coords = turn.apply(binder.coords - centre) + rng.normal(centre, SHIFT)
    sequence = "".join(rng.permutation(list(binder.sequence)))
    binder = Domain("", motions[rng.integers(len(motions))].apply(coords), sequence, "")
    chains = [binder, *(target[k] for k in rng.permutation(len(target)))]
    names = "ABCDE" if rng.integers(2) else "ABBBB"
    parts = []
    for k, chain in enumerate(chains):
        kept = slice(
            rng.integers(MAX_TRIMMED + 1), len(chain.coords) - rng.integers(MAX_TRIMMED + 1)
        )
        chain = chain._replace(coords=chain.coords[kept], sequence=chain.sequence[kept])
        parts.append(labelled(chain, names[k], 500 * k + int(rng.integers(100))))
    whole = join_chains(parts)
    coords = Rotation.random(random_state=rng).apply(rng.normal(whole.coords, NOISE))
    return replace(whole, coords=coords)


def cluster_poses() -> None:
    """Print how many planted groups of poses come back whole, on targets of one to four copies."""
    rng = np.random.default_rng(0)
    for copies in range(1, 5):
        name = next(k for k, each in entries().items() if len(each) == copies and symmetries(each))
        target = entries()[name]
        motions = symmetries(target)
        designs = {
            f"{group}.{k}": design(binder, target, motions, rng)
            for group, binder in enumerate(planted_binders(target, motions, rng))
            for k in range(GROUP_SIZE)
        }
        start = time.process_time()
        result = cluster(designs, measure="A", max_rmsd=MAX_RMSD, threads=1)
        seconds = time.process_time() - start
        whole = sum(
            len(members) == GROUP_SIZE and len({each.partition(".")[0] for each in members}) == 1
            for members in result.clusters.values()
        )
        print(
            f"{name}, {copies} chains: {result}; {whole} of {GROUPS} are exact; {seconds:.1f} s",
            flush=True,
        )


PARTS = (cluster_complexes, cluster_poses)
