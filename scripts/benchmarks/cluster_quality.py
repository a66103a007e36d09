"""The parts of families.py that measure `cluster`."""

import math
import time
from collections import defaultdict
from functools import cache
from itertools import combinations

import numpy as np

from lovoalign_dfo import Alignment, Clustering, Structure, align, cluster
from scripts.datasets.sets import Domain, load_domains, structure_of

THRESHOLDS = (0.5, 0.6, 0.8)
MEMBER_TOLERANCE = 0.03  # of the TM-score, under the threshold
REPRESENTATIVE_TOLERANCE = 0.02  # over it
DOUBT = 0.06  # of the TM-score
SAMPLED_OTHERS = 100
SAMPLED_PAIRS = 2000
SAMPLED_MEMBERS = 30


@cache
def domains() -> dict[str, Domain]:
    return {domain.name: domain for domain in load_domains("scope")}


@cache
def structures() -> dict[str, Structure]:
    return {name: structure_of(domain) for name, domain in domains().items()}


@cache
def clustered(threshold: float) -> tuple[Clustering, float]:
    """Cluster the domains, and return the result and its CPU seconds without loading kernels."""
    cluster(list(structures().values())[:60], threshold, threads=1)
    start = time.process_time()
    return cluster(structures(), threshold, threads=1), time.process_time() - start


def length_ratio(first: str, second: str) -> float:
    shorter, longer = sorted(len(domains()[name].coords) for name in (first, second))
    return shorter / longer


@cache
def by_tmtools(first: str, second: str) -> float:
    """Return two domains' TM-score by the longer chain, according to TM-align."""
    import tmtools

    mobile, target = domains()[first], domains()[second]
    result = tmtools.tm_align(mobile.coords, target.coords, mobile.sequence, target.sequence)
    is_longer = len(mobile.coords) > len(target.coords)
    return result.tm_norm_chain1 if is_longer else result.tm_norm_chain2


def tm_score_by_longer(result: Alignment) -> float:
    """Return an alignment's TM-score by the longer structure, on which clustering decides.

    It need not be the lower of the two, since for peptides d0 rises steeply with the length.
    """
    is_longer = result.length_mobile > result.length_target
    return result.tm_score_mobile if is_longer else result.tm_score_target


@cache
def by_align(first: str, second: str) -> float:
    """Return two domains' TM-score by the longer chain, according to `align`."""
    return tm_score_by_longer(align(structures()[first], structures()[second]))


def members_of(result: Clustering) -> list[tuple[str, str]]:
    """List (member, representative) for each entry that is not a representative."""
    return [
        (member, chosen) for member, chosen in result.representative.items() if member != chosen
    ]


def related_pairs(names: list[str]) -> list[tuple[str, str]]:
    """List the pairs of the named domains that share a superfamily."""
    superfamilies = defaultdict(list)
    for name in sorted(names):
        superfamilies[domains()[name].label.rpartition(".")[0]].append(name)
    return [pair for group in superfamilies.values() for pair in combinations(group, 2)]


@cache
def all_against_all_seconds() -> float:
    """Estimate the CPU seconds of aligning all pairs of domains, from a sample."""
    names, rng, start = list(domains()), np.random.default_rng(0), time.process_time()
    for _ in range(SAMPLED_PAIRS):
        by_align(*(names[k] for k in rng.choice(len(names), 2, replace=False)))
    return (time.process_time() - start) / SAMPLED_PAIRS * math.comb(len(names), 2)


def breaches(pairs: list[tuple[str, str]], limit: float, side: int) -> float:
    """Estimate how many pairs `tmtools` scores over a limit (side 1) or under it (side -1).

    It checks each pair that `align` puts within DOUBT of the limit, and a sample of the others.
    """
    possible = [pair for pair in pairs if side < 0 or length_ratio(*pair) > limit]
    doubtful = [pair for pair in possible if side * (by_align(*pair) - limit) > -DOUBT]
    others = sorted(set(possible) - set(doubtful))
    sample = [others[k] for k in np.random.default_rng(0).permutation(len(others))[:SAMPLED_OTHERS]]
    counted, sampled = (
        sum(side * (by_tmtools(*pair) - limit) > 0 for pair in some) for some in (doubtful, sample)
    )
    return counted + sampled * len(others) / max(len(sample), 1)


def clusters() -> None:
    """Print the time of clustering, and how many members and representatives `tmtools` disputes."""
    for threshold in THRESHOLDS:
        (result, seconds), all_seconds = clustered(threshold), all_against_all_seconds()
        members, pairs = members_of(result), related_pairs(list(result.clusters))
        under = breaches(members, threshold - MEMBER_TOLERANCE, -1)
        over = breaches(pairs, threshold + REPRESENTATIVE_TOLERANCE, 1)
        print(
            f"at {threshold}: {len(result.clusters):,} clusters in {seconds:.0f} s, "
            f"{seconds / all_seconds:.4f} of all against all ({all_seconds:,.0f} s); "
            f"{under:.0f} of {len(members):,} members under ({under / len(members):.2%}); "
            f"{over:.0f} of {len(pairs):,} related representatives over ({over / len(pairs):.2%})",
            flush=True,
        )


def cluster_order() -> None:
    """Print how many entries change cluster with the order of the inputs and the threads."""
    names = np.random.default_rng(0).permutation(list(domains())).tolist()
    for threshold in THRESHOLDS:
        expected = clustered(threshold)[0].representative
        found = cluster({name: structures()[name] for name in names}, threshold, threads=2)
        changed = sum(found.representative[name] != expected[name] for name in names)
        print(f"at {threshold}: order and threads change {changed} entries", flush=True)


def cluster_closest() -> None:
    """Print how many of a sample of members have a closer representative than their own."""
    for threshold in THRESHOLDS:
        result = clustered(threshold)[0]
        score_of = dict(zip(result.names, result.tm_scores, strict=True))
        members = members_of(result)
        missed = 0
        for k in np.random.default_rng(0).choice(len(members), SAMPLED_MEMBERS, replace=False):
            member = members[k][0]
            score = score_of[member] + 1e-9
            rivals = (name for name in result.clusters if length_ratio(member, name) > score)
            missed += any(by_align(member, name) > score for name in rivals)
        print(f"at {threshold}: {missed} of {SAMPLED_MEMBERS} have a closer one", flush=True)


PARTS = (clusters, cluster_order, cluster_closest)
