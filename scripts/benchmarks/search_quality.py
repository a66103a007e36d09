"""What a search finds: the parts of database.py that time nothing."""

import argparse
import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from lovoalign_dfo import Database, Hit, Structure, search
from scripts.datasets.disorder import with_disorder
from scripts.datasets.scope_levels import (
    FAMILY,
    UNRELATED,
    Chains,
    Classified,
    Scope,
    as_structure,
    is_tuning_fold,
)
from scripts.datasets.sets import Domain, data_folder

QUERIES_AT_ONCE = 64
MIN_DOMAIN_GAP = 4.5  # Å between the C-alpha atoms of fused domains
PIECES = 400
APP_FAMILY = ("P05067", "P08592", "P51693", "P14599", "Q10651")
HUMAN_APP = "P05067"
FLY_APPL = "P14599"
CLOSE_PAIR = 5.0  # Å
TERTIARY_CONTACT = 10.0  # Å between residues that no one helix could bring so close
HELIX_REACH = 8  # residues along the chain
MIN_TERTIARY_CONTACTS = 5


def database_of(classified: Classified, folder: Path) -> Database:
    """Open the database of a benchmark set in a folder, creating it on first use."""
    path = folder / f"{classified.name}.db"
    if not path.exists():
        Database.create(path, map(as_structure, classified.domains))
    return Database(path)


def evenly(items: list, count: int | None) -> list:
    """Choose `count` evenly spaced items, or all of them for None."""
    count = min(count or len(items), len(items))
    return [items[k * len(items) // count] for k in range(count)]


def sorted_queries(classified: Classified, count: int | None) -> list[int]:
    """Choose queries evenly over the classification, which varies less than a random sample."""
    return evenly(sorted(classified.queries(), key=lambda k: classified.domains[k].label), count)


def hits_by_query(queries: list[Domain], database: Database, **options) -> Iterator[list[Hit]]:
    """Search a database, and yield the list of each query's hits."""
    for first in range(0, len(queries), QUERIES_AT_ONCE):
        some = dict(enumerate(map(as_structure, queries[first : first + QUERIES_AT_ONCE])))
        with warnings.catch_warnings(action="ignore"):  # of queries without hits
            hits = search(some, database, **options)
        yield from ([hit for hit in hits if hit.query == str(k)] for k in some)


def print_sensitivity(
    title: str, classified: Classified, queries: list[int], found: Iterable[list[Hit]]
) -> None:
    """Print the sensitivity and false hits over all folds, the tuning folds and the others."""
    index_of = {domain.name: index for index, domain in enumerate(classified.domains)}
    shares, false_hits = defaultdict(lambda: defaultdict(list)), defaultdict(list)
    for query, hits in zip(queries, found, strict=True):
        hits = [hit for hit in hits if index_of[hit.target] != query]
        ranked = [index_of[hit.target] for hit in hits]
        for mates, share in zip(
            classified.mates(query), classified.sensitivity(query, ranked), strict=True
        ):
            for folds in "all", "tuning" if is_tuning_fold(mates.fold) else "other":
                shares[folds][mates.level].append(share)
        is_significant = np.array([hit.e_value <= 1 for hit in hits], bool)
        for folds in "all", "tuning" if classified.is_tuning[query] else "other":
            false_hits[folds].append(np.sum(classified.unrelated(query)[ranked] & is_significant))
    for folds in "all", "tuning", "other":
        means = " / ".join(f"{np.mean(each):.3f}" for _, each in sorted(shares[folds].items()))
        print(
            f"{title}, {folds} folds: {means}; "
            f"{np.mean(false_hits[folds]):.2f} false hits a query at E <= 1",
            flush=True,
        )


def measure_scope(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the sensitivity of the default and the exhaustive search on SCOPe domains."""
    scope = Scope()
    for name, count in ("default", arguments.queries), ("exhaustive", arguments.exhaustive_queries):
        queries = sorted_queries(scope, count)
        domains = [scope.domains[k] for k in queries]
        found = hits_by_query(domains, database_of(scope, folder), exhaustive=name != "default")
        title = f"{name} search of {len(queries):,} domains, family / superfamily / fold"
        print_sensitivity(title, scope, queries, found)


def permuted(domain: Domain, rng: np.random.Generator) -> Domain:
    """Cut a domain at a random residue, and put the part before the cut after the rest."""
    cut = rng.integers(1, len(domain.coords))
    sequence = domain.sequence[cut:] + domain.sequence[:cut]
    return domain._replace(coords=np.roll(domain.coords, -cut, axis=0), sequence=sequence)


def measure_permuted(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the sensitivity on SCOPe domains when each query is circularly permuted at random."""
    scope, rng = Scope(), np.random.default_rng(3)
    queries = sorted_queries(scope, arguments.queries)
    domains = [permuted(scope.domains[k], rng) for k in queries]
    found = hits_by_query(domains, database_of(scope, folder))
    title = f"{len(queries):,} permuted domains, family / superfamily / fold"
    print_sensitivity(title, scope, queries, found)


def measure_chains(folder: Path, arguments: argparse.Namespace) -> None:
    """Print the sensitivity on whole chains, as they are and with coil between their domains.

    The coil is as long as the chain, and the domains are turned at random.
    """
    chains, rng = Chains(), np.random.default_rng(1)
    queries = sorted_queries(chains, arguments.queries)
    plain = [chains.domains[k] for k in queries]
    for name, some in ("chains", plain), ("with coil", [with_disorder(c, rng)[0] for c in plain]):
        found = hits_by_query(some, database_of(chains, folder))
        print_sensitivity(f"{len(queries)} {name}", chains, queries, found)


def measure_pieces(folder: Path, arguments: argparse.Namespace) -> None:
    """Print how often a fragment of 30 to 60 residues finds the domain that it was cut from."""
    scope, rng = Scope(), np.random.default_rng(2)
    pieces = []
    for domain in (scope.domains[k] for k in rng.permutation(len(scope.domains))):
        length = rng.integers(30, 61)
        if len(domain.coords) > length and len(pieces) < PIECES:
            first = rng.integers(len(domain.coords) - length + 1)
            stretch = slice(first, first + length)
            coords = Rotation.random(random_state=rng).apply(domain.coords[stretch])
            pieces.append(domain._replace(coords=coords, sequence=domain.sequence[stretch]))
    bare = [piece._replace(sequence="X" * len(piece.coords)) for piece in pieces]
    for name, some in ("with their sequences", pieces), ("as bare coordinates", bare):
        found = hits_by_query(some, database_of(scope, folder), max_hits=10)
        share = np.mean(
            [p.name in {h.target for h in hits} for p, hits in zip(some, found, strict=True)]
        )
        print(f"{len(some)} pieces {name}: {share:.1%} find their domain in the first ten hits")


def rests_on_one_helix(hit: Hit) -> bool:
    """Tell whether a hit's close pairs have hardly any contact that a single helix lacks."""
    residues = hit.alignment.pairs[hit.alignment.distances <= CLOSE_PAIR, 0]
    tree = KDTree(hit.alignment.mobile.coords[residues])
    first, second = residues[tree.query_pairs(TERTIARY_CONTACT, output_type="ndarray").T]
    return np.sum(np.abs(first - second) > HELIX_REACH) < MIN_TERTIARY_CONTACTS


def models_database(folder: Path) -> tuple[list[Path], Database]:
    """Return the predicted models' paths, and a database of them and the benchmark's chains."""
    models = sorted((data_folder() / "files" / "predicted").glob("*.pdb.gz"))
    return models, Database.create(folder / "models.db", [database_of(Chains(), folder), *models])


def measure_models(folder: Path, arguments: argparse.Namespace) -> None:
    """Print how well predicted models of the APP family find each other among unrelated chains."""
    models, database = models_database(folder)
    labels = {chain.name: chain.label for chain in Chains().domains}
    hits = search(models, database)
    for name in APP_FAMILY:
        own = [hit for hit in hits if hit.query == name]
        ranks = [rank for rank, hit in enumerate(own) if hit.target in APP_FAMILY]
        above = [
            f"{h.target} ({labels.get(h.target)})"
            for h in own[: ranks[-1]]
            if h.target not in APP_FAMILY
        ]
        print(
            f"{name} finds {len(ranks)} of its family of {len(APP_FAMILY)}, the last at "
            f"E = {own[ranks[-1]].e_value:.1e}; above it: {', '.join(above) or 'nothing else'}"
        )
    (fly,) = (hit for hit in hits if (hit.query, hit.target) == (HUMAN_APP, FLY_APPL))
    helices = [hit.e_value for hit in hits if rests_on_one_helix(hit)]
    print(f"human APP finds fly APPL at E = {fly.e_value:.1e}")
    print(f"the best hit that rests on one helix has E = {min(helices, default=math.inf):.2g}")


def fused(parts: list[Structure], rng: np.random.Generator) -> np.ndarray:
    """Join domains into one chain, turning each at random and sliding it clear of the others."""
    coords = parts[0].coords - parts[0].coords.mean(axis=0)
    for part in parts[1:]:
        turn = Rotation.random(random_state=rng)
        placed, step = turn.apply(part.coords - part.coords.mean(axis=0)), turn.apply([2.0, 0, 0])
        tree = KDTree(coords)
        while tree.query(placed)[0].min() < MIN_DOMAIN_GAP:
            placed += step
        coords = np.vstack([coords, placed])
    return coords


def measure_fused(folder: Path, arguments: argparse.Namespace) -> None:
    """Print how often a family mate is found when hidden among four domains of other folds."""
    scope, rng = Scope(), np.random.default_rng(1)
    queries = rng.permutation(scope.queries())[:100].tolist()
    chains, mates = {}, {}
    for query in queries:
        levels = scope.levels(query)
        mate = rng.choice(np.flatnonzero(levels == FAMILY))
        others = rng.choice(np.flatnonzero(levels == UNRELATED), 4)
        parts = [scope.structure(k) for k in rng.permutation([mate, *others])]
        sequence = "".join(part.sequence for part in parts)
        chain = Domain(f"with-{scope.domains[query].name}", fused(parts, rng), sequence, "")
        chains[chain.name] = as_structure(chain)
        mates[scope.domains[query].name] = scope.domains[mate].name
    larger = Database.create(folder / "fused.db", database_of(scope, folder))
    larger.add(chains)
    hits = search(map(scope.structure, queries), larger)
    for limit in 1, math.inf:
        found = {(hit.query, hit.target) for hit in hits if hit.e_value <= limit}
        alone = sum(pair in found for pair in mates.items())
        inside = sum((query, f"with-{query}") in found for query in mates)
        print(
            f"of {len(queries)} family mates, {alone} are found alone and {inside} inside a chain "
            f"of five domains, at {'E<=1' if limit == 1 else 'the default limit'}"
        )
