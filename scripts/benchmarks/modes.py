"""Measure the circular, non-sequential, flexible and complex modes, and nucleic acids.

Usage: LOVOALIGN_DATA=<folder with bench/ and files/> python -m scripts.benchmarks.modes

Times are CPU times with the kernels loaded. The exit status is 1 if a goal is missed.
"""

import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from lovoalign_dfo import Alignment, Structure, align, read_structure
from scripts.datasets.sets import (
    data_folder,
    load_pairs,
    peer_column,
    recall,
    tm_align,
    tm_by_shorter,
)


class Figure(NamedTuple):
    name: str
    value: float
    at_least: float = -np.inf
    at_most: float = np.inf

    @property
    def is_met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        goal = f"≥ {self.at_least:g}" if np.isfinite(self.at_least) else ""
        goal += f"≤ {self.at_most:g}" if np.isfinite(self.at_most) else ""
        verdict = "" if self.is_met else "MISSED"
        return f"  {self.name:64} {self.value:8.4g}  {goal:8} {verdict}".rstrip()


def case(name: str, chain: str | None = None) -> Structure:
    return read_structure(data_folder() / "files" / "cases" / name, chain=chain)


def timed(work: Callable[..., object], *arguments: object, **options: object) -> tuple:
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def aligned_groups(mode: str) -> Iterator[tuple[str, list, list[Alignment]]]:
    unrelated = [pair for pair in load_pairs("scope") if pair.group == "unrelated"]
    for name, pairs in ("homstrad", load_pairs("homstrad")), ("unrelated", unrelated):
        yield name, pairs, [align(p.mobile.coords, p.target.coords, mode=mode) for p in pairs]


def circular() -> Iterator[Figure]:
    lectins = case("d2pela_.pdb"), case("d3cnaa_.pdb")
    result = align(*lectins, mode="circular")
    yield Figure("d2pela_ on d3cnaa_: TM-score by the first", result.tm_score_mobile, 0.905)
    yield Figure("  in sequence order", align(*lectins).tm_score_mobile)
    yield Figure("  cut point, zero-based", result.cut_point or 0, 1)
    for name, _, results in aligned_groups("circular"):
        cut = sum(result.cut_point is not None for result in results)
        yield Figure(f"{name}: pairs given a cut point, of {len(results)}", cut)


def nonsequential() -> Iterator[Figure]:
    for name, goal in ("malidup_ns", 0.88), ("malisam_ns", 0.67):
        pairs = load_pairs(name)
        for pair in pairs:  # This loads the kernels, of which a scattered chain needs further ones.
            align(pair.mobile.coords, pair.target.coords, mode="nonsequential")
        recalls, ours, peer = [], 0.0, 0.0
        for mobile, target, _, reference, _ in pairs:
            result, seconds = timed(align, mobile.coords, target.coords, mode="nonsequential")
            recalls.append(recall(result.pairs, reference))
            ours, peer = ours + seconds, peer + timed(tm_align, mobile, target)[1]
        yield Figure(f"{name}: recall", np.mean(recalls), goal)
        yield Figure("  US-align -mm 6", peer_column(pairs, "usalign_sns_recall").mean())
        yield Figure("  speed, × tmtools", peer / ours, 2)


def flexible() -> Iterator[Figure]:
    kinase = align(case("1ake.pdb.gz"), case("4ake.pdb.gz"), mode="flexible")
    yield Figure("1ake on 4ake: TM-score", kinase.tm_score_mobile, 0.88)
    yield Figure("  share of pairs that are identical residues", kinase.sequence_identity, 0.95)
    yield Figure("  bodies", len(kinase.bodies))
    calmodulin = align(case("1cll.pdb"), case("1cfd.pdb"), mode="flexible")
    yield Figure("1cll on 1cfd: TM-score by the first", calmodulin.tm_score_mobile, 0.56)
    yield Figure("  bodies", len(calmodulin.bodies))
    for name, pairs, results in aligned_groups("flexible"):
        split = sum(len(result.bodies) > 1 for result in results)
        yield Figure(f"{name}: pairs given more than one body, of {len(results)}", split)
        rigid = (align(pair.mobile.coords, pair.target.coords) for pair in pairs)
        lifted = sum(
            tm_by_shorter(before) < 0.5 <= tm_by_shorter(after)
            for before, after in zip(rigid, results, strict=True)
        )
        yield Figure("  lifted over a TM-score of 0.5", lifted)


def complexes() -> Iterator[Figure]:
    for mobile, target, goal in (
        ("4hhb.pdb.gz", "1hho.cif.gz", 0.978),
        ("4bfq.pdb.gz", "3wip.pdb.gz", 0.937),
        ("1EXB_r_l_b.model.pdb.gz", "1EXB_r_l_b.pdb.gz", 0.989),
    ):
        structures = case(mobile, "all"), case(target, "all")
        align(*structures, mode="complex")
        result, seconds = timed(align, *structures, mode="complex")
        yield Figure(f"{mobile} on {target}: TM-score", tm_by_shorter(result), goal)
        yield Figure("  seconds", seconds, at_most=1)
    result, seconds = timed(align, *shuffled_capsid(case("1ake.pdb.gz").coords), mode="complex")
    mapped_back = sum(pair.mobile == pair.target for pair in result.chain_mapping)
    yield Figure(f"shuffled shell of {result.length_mobile} residues: chains", mapped_back, 60)
    yield Figure("  seconds", seconds, at_most=10)


def shuffled_capsid(unit: np.ndarray) -> tuple[Structure, Structure]:
    """Generate an icosahedral shell of noisy copies; return it shuffled, and as it was."""
    rng = np.random.default_rng(0)
    unit = unit - unit.mean(axis=0) + (20, 35, 80)
    turns = Rotation.create_group("I")
    shell = np.array([turn.apply(unit + rng.normal(0, 0.5, unit.shape)) for turn in turns])
    moved = shell @ Rotation.from_rotvec([1, 2, 0.5]).as_matrix() + rng.normal(0, 0.3, shell.shape)

    def assembly(chains: np.ndarray, order: np.ndarray) -> Structure:
        ids = tuple(f"c{chain}" for chain in order for _ in unit)
        numbers = tuple(map(str, range(len(unit)))) * len(order)
        protein = np.zeros(len(ids), bool)
        return Structure(chains[order].reshape(-1, 3), "A" * len(ids), ids, numbers, protein)

    return assembly(moved, rng.permutation(len(shell))), assembly(shell, np.arange(len(shell)))


def nucleic_acids() -> Iterator[Figure]:
    transfer_rna = case("1ehz.pdb.gz")
    yield Figure("1ehz: nucleotides read", len(transfer_rna), 76)
    for name, goal in ("6tna.pdb.gz", 0.945), ("4p5j.pdb.gz", 0.465):
        result = align(transfer_rna, case(name))
        yield Figure(f"1ehz on {name}: TM-score by the first", result.tm_score_mobile, goal)


def main() -> None:
    all_met = True
    for section in circular, nonsequential, flexible, complexes, nucleic_acids:
        print(section.__name__.replace("_", " "))
        for figure in section():
            print(figure, flush=True)
            all_met &= figure.is_met
    sys.exit(0 if all_met else 1)


if __name__ == "__main__":
    main()
