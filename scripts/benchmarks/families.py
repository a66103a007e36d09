"""Measure `align_multiple` and `cluster`: quality beside peers, speed, stability and large inputs.

Usage: LOVOALIGN_DATA=<folder> python -m scripts.benchmarks.families [PART...]

The parts are quality, each (a row for each HOMSTRAD family), stability, domains, sparse and size;
and for `cluster`, clusters, cluster_order, cluster_closest, cluster_complexes and cluster_poses. By
default, all but each are run. Times are CPU times on one thread.
"""

import multiprocessing
import sys
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import combinations
from unittest.mock import patch

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import align, align_multiple, read_structure
from lovoalign_dfo.metrics.superposition import pairing_cutoff, tm_d0
from lovoalign_dfo.multiple import family as family_algorithm
from scripts.benchmarks import cluster_complexes, cluster_quality
from scripts.datasets.sets import (
    Domain,
    Family,
    data_folder,
    load_domains,
    load_families,
    structure_of,
)

APP_FAMILY = ("P05067", "P08592", "P51693", "P14599", "Q10651")


def aligned(members: list[Domain], threads: int = 1) -> np.ndarray:
    result = align_multiple({m.name: structure_of(m) for m in members}, threads=threads)
    assert [row.replace("-", "") for row in result.rows] == [m.sequence for m in members]
    return result.columns


def columns_of(rows: list[str]) -> np.ndarray:
    is_residue = np.array([list(row) for row in rows]) != "-"
    return np.where(is_residue, is_residue.cumsum(axis=1) - 1, -1)


def implied_pairs(columns: np.ndarray, first: int, second: int) -> np.ndarray:
    pairs = columns[[first, second]].T
    return pairs[(pairs >= 0).all(axis=1)]


def agreement(found: np.ndarray, reference: np.ndarray) -> tuple[float, float, float]:
    """Recall and precision over residue pairs, and the share of gapless columns found whole."""
    shared = in_found = in_reference = 0
    for member in range(len(found)):
        ours, theirs = (each[member + 1 :, each[member] >= 0] for each in (found, reference))
        shared += np.count_nonzero((ours == theirs) & (theirs >= 0))
        in_found += np.count_nonzero(ours >= 0)
        in_reference += np.count_nonzero(theirs >= 0)
    whole = set(map(tuple, found.T.tolist()))
    is_found = [tuple(column) in whole for column in reference.T.tolist() if min(column) >= 0]
    return shared / in_reference, shared / in_found, np.mean(is_found) if is_found else np.nan


def mean_tm_score(members: list[Domain], columns: np.ndarray) -> float:
    """Of the implied pairings, each at its own best pose, by the shorter, far pairs dropped."""
    scores = []
    for first, second in combinations(range(len(members)), 2):
        coords = members[first].coords, members[second].coords
        pairs, length = implied_pairs(columns, first, second), min(map(len, coords))
        distances = align(*coords, pairs=pairs).distances if len(pairs) > 2 else np.empty(0)
        close = distances[distances <= pairing_cutoff(length)]
        scores.append((1 / (1 + (close / tm_d0(length)) ** 2)).sum() / length)
    return float(np.mean(scores))


def core_size(columns: np.ndarray) -> int:
    return int((columns >= 0).all(axis=0).sum())


def timed(function, *arguments):
    start = time.process_time()
    return function(*arguments), time.process_time() - start


def all_pairs_by_tmtools(members: list[Domain]) -> None:
    import tmtools

    for first, second in combinations(members, 2):
        tmtools.tm_align(first.coords, second.coords, first.sequence, second.sequence)


def usalign_run(family: Family) -> dict[str, str] | None:
    runs = (row for row in family.peers if (row["tool"], row["source"]) == ("usalign", "run"))
    return next(runs, None)


def best_peer(family: Family, measure: str) -> float:
    return max(float(row[measure]) for row in family.peers if row["source"] != "curated")


def homstrad_scores(family: Family) -> tuple[float, float, float]:
    return agreement(aligned(family.members), columns_of(family.reference))


def quality() -> None:
    families = load_families("homstrad")
    ours = np.array(list(map(homstrad_scores, families)))
    best = np.array([[best_peer(f, m) for m in ("recall", "precision", "tc")] for f in families])
    lines = {
        "lovoalign-dfo": ours,
        "  those that the weights were fitted on": ours[::2],
        "  the others": ours[1::2],
        "the best peer of each family": best,
    }
    by_tool = defaultdict(list)
    for row in (row for family in families for row in family.peers if row["source"] != "curated"):
        scores = [float(row[measure]) for measure in ("recall", "precision", "tc")]
        by_tool[f"{row['tool']}, {row['source']}"].append(scores)
    print(f"{'HOMSTRAD':42} families recall precision whole columns")
    for name, scores in (lines | by_tool).items():
        print(f"{name:42} {len(scores):8}", *(f"{mean:8.4f}" for mean in np.mean(scores, axis=0)))
    ahead, behind = ((sign * (ours.round(4) - best)[:, 0] > 0).sum() for sign in (1, -1))
    print(f"recall above the best peer's in {ahead} families, below it in {behind}")

    groups = load_families("scope")
    found = [aligned(group.members) for group in groups]
    ours = np.array(
        [(mean_tm_score(g.members, c), core_size(c)) for g, c in zip(groups, found, strict=True)]
    )
    theirs = np.array([[float(usalign_run(g)[key]) for key in ("tm", "core")] for g in groups])
    print("\nSCOPe groups        tm   core")
    for name, scores in ("lovoalign-dfo", ours), ("US-align", theirs):
        print(f"{name:15} {scores[:, 0].mean():.4f} {scores[:, 1].mean():6.2f}")
    wins = (ours[:, 0] > theirs[:, 0]).sum(), (ours[:, 1] >= theirs[:, 1]).sum(), len(groups)
    print("tm is higher in {} groups, and the core at least as large in {}, of {}\n".format(*wins))
    speed("HOMSTRAD", families)
    speed("SCOPe", groups)


def speed(name: str, families: list[Family]) -> None:
    """US-align's time here is its recorded one, scaled by that of `tmtools` here and there."""
    ours = tmtools_here = tmtools_there = usalign_there = 0.0
    for family in families:
        if run := usalign_run(family):
            ours += timed(aligned, family.members)[1]
            tmtools_here += timed(all_pairs_by_tmtools, family.members)[1]
            tmtools_there += float(run["tmtools_seconds"])
            usalign_there += float(run["seconds"])
    usalign = usalign_there * tmtools_here / tmtools_there
    print(f"{name}: {ours:.2f} s, {ours / usalign:.3f} of US-align's {usalign:.1f} s")


def each() -> None:
    print("family\tmembers\trecall\tbest_peer_recall\ttc\tbest_peer_tc")
    for family in load_families("homstrad"):
        recall, _, whole = homstrad_scores(family)
        scores = recall, best_peer(family, "recall"), whole, best_peer(family, "tc")
        print(family.name, len(family.members), *(f"{score:.4f}" for score in scores), sep="\t")


def stability() -> None:
    rng = np.random.default_rng(0)
    for name in "homstrad", "scope":
        changed, reordered, same_pairs = [], 0, 0
        families = load_families(name)
        for _, members, *_ in families:
            columns, order = aligned(members), rng.permutation(len(members))
            shuffled = aligned([members[k] for k in order], threads=2)
            reordered += not np.array_equal(shuffled, columns[order])
            noisy = [m._replace(coords=rng.normal(m.coords, 0.05)) for m in members]
            changed.append(1 - agreement(aligned(noisy), columns)[0])
            pair = align(*map(structure_of, members[:2]), score="homology")
            same_pairs += np.array_equal(implied_pairs(aligned(members[:2]), 0, 1), pair.pairs)
        print(
            f"{name}, {len(families)} families: order and threads change {reordered}; two members "
            f"get the pairs of `align` in {same_pairs}; noise of 0.05 Å on each axis changes "
            f"{np.mean(changed):.2%} of the pairs (at most {max(changed):.1%}; "
            f"2% or more in {sum(share >= 0.02 for share in changed)})"
        )


def domain_shares(min_plddt: float | None) -> list[float]:
    """For each two APP models, the share of flexible mode's confident pairs that share a column."""
    paths = [data_folder() / "files" / "predicted" / f"{name}.pdb.gz" for name in APP_FAMILY]
    result = align_multiple(paths, min_plddt=min_plddt, threads=1)
    column_of = [
        dict(zip(structure.residue_ids, np.flatnonzero(row >= 0), strict=True))
        for structure, row in zip(result.structures, result.columns, strict=True)
    ]
    confident = [read_structure(path, min_plddt=70) for path in paths]
    shares = []
    for first, second in combinations(range(len(paths)), 2):
        pairs = align(confident[first], confident[second], mode="flexible").pairs
        first_columns, second_columns = (
            np.array([column_of[member][confident[member].residue_ids[k]] for k in indices])
            for member, indices in zip((first, second), pairs.T, strict=True)
        )
        shares.append(float(np.mean(first_columns == second_columns)))
    return shares


def domains() -> None:
    for min_plddt in None, 70:
        shares = domain_shares(min_plddt)
        print(f"APP, min_plddt {min_plddt}: least {min(shares):.3f}, mean {np.mean(shares):.3f}")


def sparse() -> None:
    """Print the loss from aligning only some pairs, on the large SCOPe superfamilies."""
    superfamilies = defaultdict(list)
    for domain in load_domains("scope"):
        superfamilies[domain.label.rpartition(".")[0]].append(domain)
    for name, members in superfamilies.items():
        if len(members) > family_algorithm.MAX_ALL_PAIRS_MEMBERS:
            some = aligned(members)
            with patch.object(family_algorithm, "MAX_ALL_PAIRS_MEMBERS", len(members)):
                every = aligned(members)
            print(
                f"{name}, {len(members)} members: tm {mean_tm_score(members, some):.4f}, "
                f"and {mean_tm_score(members, every):.4f} from all pairs"
            )


def perturbed_copies(count: int) -> list[Domain]:
    """Of a SCOPe domain of 150 residues: moved, with 0.7 Å of noise and two short deletions."""
    rng = np.random.default_rng(count)
    source = next(domain for domain in load_domains("scope") if len(domain.coords) == 156)
    copies = []
    for number in range(count):
        first, second = rng.integers(75), rng.integers(78, 153)
        kept = np.delete(np.arange(156), [*range(first, first + 3), *range(second, second + 3)])
        coords = Rotation.random(random_state=rng).apply(rng.normal(source.coords[kept], 0.7))
        copies.append(
            Domain(f"copy{number}", coords, "".join(source.sequence[k] for k in kept), "")
        )
    return copies


def size_run(count: int) -> tuple[float, float, float]:
    """Seconds for the family, seconds for one default alignment of two copies, and peak MB."""
    import resource

    copies = perturbed_copies(count)
    aligned(copies[:50])
    structures = list(map(structure_of, copies))
    pairs = [(structures[k % count], structures[(7 * k + 1) % count]) for k in range(2000)]
    pair_seconds = timed(lambda: [align(*pair).n_aligned for pair in pairs])[1] / len(pairs)
    seconds = timed(aligned, copies)[1]
    return seconds, pair_seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def size() -> None:
    seconds = {}
    for count in 200, 1000, 2000:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            seconds[count], pair_seconds, peak = fresh.submit(size_run, count).result()
        print(
            f"{count} members: {seconds[count]:.1f} s, the time of "
            f"{seconds[count] / pair_seconds:,.0f} default pair alignments; {peak:.0f} MB"
        )
    print(f"from 200 to 2,000 members: {seconds[2000] / seconds[200]:.1f}-fold")


if __name__ == "__main__":
    measures = size, quality, each, stability, domains, sparse
    measures += (*cluster_quality.PARTS, *cluster_complexes.PARTS)
    parts = {part.__name__: part for part in measures}
    for part in sys.argv[1:] or [name for name in parts if name != "each"]:
        parts[part]()
