"""Complex mode: one pose for all chains, and the mapping of chains that scores best at it.

Starting poses for a complex. The constants are set by hand.

A few mobile chains, the anchors, are aligned with every target chain. Each pose that results is
ranked by an estimate of the whole's score: the anchor's TM terms, plus a term for each of some
other chains, the probes, by how near to a target chain its centre falls.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import chain_edges, residue_count
from lovoalign_dfo.alignment.funnel import LONG_RUN, solve_part
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment, ChainPair
from lovoalign_dfo.alignment.scores import perfect_pair_score
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_pose, as_transform
from lovoalign_dfo.engine.geometry.vectors import with_directions
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, best_distinct
from lovoalign_dfo.engine.objective import Objective, gap_flags
from lovoalign_dfo.engine.oracles import chain_mapped
from lovoalign_dfo.engine.oracles.chain_mapped import NUCLEIC, PROTEIN, BothChains, Chains
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure
from lovoalign_dfo.structure.transform import Transform, least_squares_transform

_CELLS_PER_ANCHOR = 4_000_000  # residue pairs; within this work, small complexes get more anchors
_MAX_ANCHOR_FACTOR = 6  # times the planned number
_WORD_COUNT = 5  # of a chain's sequence, to look for in the target's
_WORD_LENGTH = 12  # residues
_MAX_PROBE_CHAINS = 64
_CENTROID_D0 = 8.0  # Å
_CHAIN_D0 = 3.0  # Å; an assembly's d0 is too wide to tell a good match of two chains from a poor
_MIN_POSE_RMSD = 2.0  # Å
_MIN_SHARE_OF_BEST = 0.25  # a pose with a lower estimate gets no run

_SHORT_RUN = Stage(max_steps=3, tolerance=1e-3)


def complex_poses(problem: Problem, chains: BothChains, min_anchors: int, wanted: int) -> Floats:
    """About `wanted` distinct poses."""
    mobile, target = chains
    anchors = _choose_anchors(problem, mobile, min_anchors)
    by_chain, by_whole = [], []
    for anchor in anchors:
        for partner in np.flatnonzero(target.kinds & mobile.kinds[anchor]).tolist():
            nucleic = bool(mobile.kinds[anchor] & target.kinds[partner] == NUCLEIC)
            seed = solve_part(problem, _rows(mobile, anchor), _rows(target, partner), nucleic)
            chain_score = float(problem.tm_terms(seed.pose, seed.pairs, _CHAIN_D0).sum())
            by_chain.append((chain_score, seed.pose))
            by_whole.append(_refit_and_estimate(problem, chains, anchor, seed))
    threshold = _MIN_SHARE_OF_BEST * max(estimate for estimate, _ in by_whole)
    best = best_poses(problem, [scored for scored in by_whole if scored[0] >= threshold], wanted)
    # Centres can meet by chance, so the closest matches of single chains get their runs too.
    closest = best_poses(problem, by_chain, wanted // 4)
    # The input pose comes first, so that it wins among the equal poses of a symmetric assembly.
    as_given = Transform(np.eye(3), problem.centres[0] - problem.centres[1])
    probes = _probe_chains(mobile, anchors[0])
    unseeded = [
        as_pose(motion)
        for motion in (as_given, *_match_axes(problem.mobile_points, problem.target_points))
        if _match_centres(chains, probes, motion)[1].sum() >= threshold
    ]
    return np.array([*unseeded, *best, *closest])


def best_poses(problem: Problem, scored: list[tuple[float, Floats]], keep: int) -> Floats:
    """The best distinct poses among (score, pose) pairs. Of equal scores, the earlier wins."""
    poses = np.array([pose for _, pose in sorted(scored, key=itemgetter(0), reverse=True)])
    ranks = np.arange(len(poses), dtype=np.float32)  # the scores might tie in float32
    return best_distinct(poses, -ranks, problem.mobile_points, keep, _MIN_POSE_RMSD)


def _rows(chains: Chains, chain: int) -> slice:
    return slice(int(chains.edges[chain]), int(chains.edges[chain + 1]))


def _probe_chains(chains: Chains, anchor: int) -> Integers:
    """Chains at all distances from the anchor, which is the first of them."""
    distances = np.linalg.norm(chains.centres - chains.centres[anchor], axis=1)
    distances[anchor] = -1.0
    return np.argsort(distances, kind="stable")[:: math.ceil(len(distances) / _MAX_PROBE_CHAINS)]


def _choose_anchors(problem: Problem, chains: Chains, planned: int) -> list[int]:
    """Chains by: first copies of a sequence; sequence found in the target; long; central.

    So neither their names nor their order play a part.
    """
    lengths = np.diff(chains.edges)
    by_size = np.lexsort((np.linalg.norm(chains.centres, axis=1), -lengths)).tolist()
    is_in_target = cache(partial(_shares_a_word, problem.target.sequence))
    copies: Counter[str] = Counter()
    keys = {}
    for chain in by_size:
        sequence = problem.mobile.sequence[_rows(chains, chain)]
        keys[chain] = copies[sequence], not is_in_target(sequence)
        copies[sequence] += 1
    order = sorted(by_size, key=keys.__getitem__)
    cells = np.cumsum(lengths[order]) * len(problem.target)
    affordable = int(np.searchsorted(cells, planned * _CELLS_PER_ANCHOR))
    chosen = order[: min(max(planned, affordable), planned * _MAX_ANCHOR_FACTOR)]
    # The longest chains count most, and the target may have only protein or only nucleic acid.
    longest_of_kind = {int(chains.kinds[chain]): chain for chain in reversed(by_size)}
    return list(dict.fromkeys([*chosen, *longest_of_kind.values()]))


def _shares_a_word(text: str, sequence: str) -> bool:
    starts = np.linspace(0, max(len(sequence) - _WORD_LENGTH, 0), _WORD_COUNT, dtype=int)
    return any(sequence[start : start + _WORD_LENGTH] in text for start in starts)


def _refit_and_estimate(
    problem: Problem, chains: BothChains, anchor: int, seed: Solution
) -> tuple[float, Floats]:
    """The estimate and the pose after a refit on the anchor's pairs and the probes' centres.

    A small error in one chain's pose is a large one at the far side of an assembly.
    """
    mobile, target = chains
    pose, pairs, _ = seed
    probes = _probe_chains(mobile, anchor)[1:]
    if len(probes) and len(pairs):
        partners, centre_scores = _match_centres(chains, probes, as_transform(pose))
        mobile_points, target_points = problem.paired_points(pairs)
        refit = least_squares_transform(
            np.vstack([mobile_points, mobile.centres[probes]]),
            np.vstack([target_points, target.centres[partners]]),
            weights=np.concatenate([problem.tm_terms(pose, pairs), centre_scores]),
        )
        pose = as_pose(refit)
    _, centre_scores = _match_centres(chains, probes, as_transform(pose))
    return float(problem.tm_terms(pose, pairs).sum() + centre_scores.sum()), pose


def _match_centres(
    chains: BothChains, probes: Integers, motion: Transform
) -> tuple[Integers, Floats]:
    """Each probe's best partner of its kind, and their shorter length / (1 + (d / 8 Å)²)²."""
    mobile, target = chains
    centres = motion.apply(mobile.centres[probes])
    squared = (centres**2).sum(axis=1)[:, None] + (target.centres**2).sum(axis=1)
    squared -= 2.0 * centres @ target.centres.T
    lengths = np.minimum(np.diff(mobile.edges)[probes, None], np.diff(target.edges))
    lengths *= (mobile.kinds[probes, None] & target.kinds) > 0
    scores = lengths / (1.0 + squared / _CENTROID_D0**2) ** 2
    return scores.argmax(axis=1), scores.max(axis=1)


def _match_axes(mobile: Float32Array, target: Float32Array) -> list[Transform]:
    """Principal axes on principal axes, for chains too plain to fix a pose, such as helices."""
    frames = []
    for points in mobile.astype(np.float64), target.astype(np.float64):
        axes = np.linalg.eigh(points.T @ points)[1]
        frames.append(axes * np.sign(np.linalg.det(axes)))
    flips = (1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)
    return [Transform(frames[1] * flip @ frames[0].T, np.zeros(3)) for flip in flips]


class _Plan(NamedTuple):
    anchors: int  # the fewest mobile chains to lay on every target chain
    short_runs: int
    long_runs: int


_PLANS = {  # set by hand
    "fast": _Plan(anchors=2, short_runs=8, long_runs=1),
    "default": _Plan(anchors=4, short_runs=32, long_runs=4),
    "thorough": _Plan(anchors=16, short_runs=128, long_runs=12),
}


def solve(problem: Problem) -> Alignment:
    mobile = _split_chains(problem.mobile, problem.mobile_points)
    target = _split_chains(problem.target, problem.target_points)
    if not np.bitwise_or.reduce(mobile.kinds) & np.bitwise_or.reduce(target.kinds):
        names = " and ".join(structure.name for structure in problem.inputs)
        raise LovoAlignError(
            f"of {names}, one is protein and the other nucleic acid; they cannot be aligned"
        )
    chains, plan = (mobile, target), _PLANS[problem.options.effort]
    poses = complex_poses(problem, chains, plan.anchors, plan.short_runs)
    problem.objective = _orient_each_chain(problem.objective, chains)
    short_runs = _run_from_each(problem, problem.objective, chains, poses, _SHORT_RUN)
    poses = best_poses(problem, [(score, run.pose) for score, run in short_runs], plan.long_runs)
    objective = _orient_each_chain(problem.tie_breaking_objective(), chains)
    _, best = max(_run_from_each(problem, objective, chains, poses, LONG_RUN), key=itemgetter(0))
    result = problem.result(best)
    mapping = _chain_mapping(result, chains[::-1] if problem.swapped else chains)
    return replace(result, score_value=_score(problem, mobile, best), chain_mapping=mapping)


def _split_chains(structure: Structure, points: Float32Array) -> Chains:
    edges = chain_edges(structure)
    firsts, lengths = edges[:-1], np.diff(edges)
    if lengths.max() > MAX_LENGTH:
        raise LovoAlignError(
            f"{structure.name}: a chain of {lengths.max():,} residues, "
            f"over the limit of {MAX_LENGTH:,}"
        )
    kinds = np.where(np.asarray(structure.is_nucleic)[firsts], NUCLEIC, PROTEIN)
    if not structure.sequence.strip("X"):
        kinds[:] = PROTEIN | NUCLEIC
    centres = np.add.reduceat(points.astype(np.float64), firsts) / lengths[:, None]
    from_centre = np.linalg.norm(points - np.repeat(centres, lengths, axis=0), axis=1)
    return Chains(edges, kinds, centres, np.maximum.reduceat(from_centre, firsts))


def _orient_each_chain(objective: Objective, chains: BothChains) -> Objective:
    """The directions at a chain's ends must not depend on which chain comes next in the file."""
    if not objective.score.orientation:
        return objective
    oriented = []
    for rows, side in zip((objective.mobile, objective.target), chains, strict=True):
        parts = np.split(rows[:, :3], side.edges[1:-1])
        oriented.append(np.vstack([with_directions(part.copy()) for part in parts]))
    return Objective(oriented[0], oriented[1], objective.score)


def _run_from_each(
    problem: Problem, objective: Objective, chains: BothChains, poses: Floats, stage: Stage
) -> Iterator[tuple[float, Solution]]:
    """Each run's score in perfect pairs, rounded so that symmetric outcomes tie, and solution."""
    perfect = perfect_pair_score(problem.objective.score)
    for pose in poses:
        start = np.array([pose])
        ends = chain_mapped.refine_mapped(objective, chains, start, NO_BOX, stage, problem.counts)
        solution = problem.solution(*ends)
        yield round(_score(problem, chains[0], solution) / perfect, 3), solution


def _score(problem: Problem, mobile: Chains, solution: Solution) -> float:
    """The chosen score, in which the step from one chain to the next is not a gap."""
    chain_of_pair = np.searchsorted(mobile.edges, solution.pairs[:, 0], side="right")
    false_gaps = int(gap_flags(solution.pairs)[np.diff(chain_of_pair) > 0].sum())
    return problem.score_of(solution) + false_gaps * problem.objective.score.gap


def _chain_mapping(result: Alignment, chains: BothChains) -> tuple[ChainPair, ...]:
    mapping = []
    for start, stop in pairwise(np.searchsorted(result.pairs[:, 0], chains[0].edges)):
        if start < stop:
            (i, j), distances = result.pairs[start], result.distances[start:stop]
            pair = ChainPair(
                mobile=result.mobile.chain_ids[i],
                target=result.target.chain_ids[j],
                n_aligned=len(distances),
                rmsd=superposition.root_mean_square(distances),
                tm_score_mobile=_chain_tm_score(result.mobile, chains[0].edges, i, distances),
                tm_score_target=_chain_tm_score(result.target, chains[1].edges, j, distances),
            )
            mapping.append(pair)
    return tuple(mapping)


def _chain_tm_score(whole: Structure, edges: Integers, residue: int, distances: Floats) -> float:
    """The TM-score by the length of the chain that has this residue."""
    end = np.searchsorted(edges, residue, side="right")
    start, stop = edges[end - 1 : end + 1].tolist()
    residues = residue_count(whole, slice(start, stop))
    d0 = superposition.tm_d0(residues, bool(whole.is_nucleic[residue]))
    return superposition.tm_score(distances, stop - start, d0)
