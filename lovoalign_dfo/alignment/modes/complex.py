"""Complex mode: one pose for all chains, and the mapping of chains that scores best at that pose.

The starting poses come from a few mobile chains, the seed chains, each of which is aligned with
every target chain. Each pose that results is ranked by an estimate of the whole complex's score:
the seed chain's TM terms, plus a term for each of a sample of the other chains, by how near to the
centre of a target chain its own centre falls.

The chains that the search sees are the molecules that `alignment.molecules` finds. The result is in
the structures' own chain ids.
"""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, partial
from operator import attrgetter, itemgetter
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import (
    has_both_polymers,
    mapped_parts,
    maps_mostly_nucleic,
    residue_count,
)
from lovoalign_dfo.alignment.funnel import LONG_RUN, solve_part
from lovoalign_dfo.alignment.given_mapping import GivenMapping
from lovoalign_dfo.alignment.molecules import (
    Matching,
    Molecules,
    Pieces,
    are_same,
    match_pieces,
    regroup,
)
from lovoalign_dfo.alignment.problem import Problem, Solution
from lovoalign_dfo.alignment.result import Alignment, ChainPair
from lovoalign_dfo.alignment.scores import perfect_pair_score
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.engine.geometry.pose import as_pose, as_transform
from lovoalign_dfo.engine.geometry.vectors import with_directions
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, best_distinct
from lovoalign_dfo.engine.objective import Objective, gap_flags
from lovoalign_dfo.engine.oracles import chain_mapped
from lovoalign_dfo.engine.oracles.chain_mapped import NUCLEIC, PROTEIN, BothChains, Chains, may_map
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure, known_sequence
from lovoalign_dfo.structure.transform import Transform, least_squares_transform

# The constants are set by hand.
_CELLS_PER_SEED_CHAIN = 4_000_000  # residue pairs; within this work, a small complex gets more
_MAX_SEED_CHAIN_FACTOR = 6  # times the planned number
_KMER_COUNT = 5  # of a chain's sequence, to look for in the target's
_KMER_LENGTH = 12  # residues
_MAX_SAMPLED_CHAINS = 64
_CENTROID_D0 = 8.0  # Å
_CHAIN_D0 = 3.0  # Å; an assembly's d0 is too wide to tell a good match of two chains from a poor
_MIN_POSE_RMSD = 2.0  # Å
_MIN_SHARE_OF_BEST = 0.25  # a pose with a lower estimate gets no run
_SHORT_RUN = Stage(max_steps=3, tolerance=1e-3)
_CLOSE_DISTANCE = 3.0  # Å; if every residue is this near its partner, no regrouping can help
_CHAIN_POSES = 2  # at which pieces are also matched
_WELL_COVERED = 0.8  # of the smaller complex, by matches of pieces; no other pose is then sought
_MAX_REGROUPINGS = 3
_MIN_GAIN = 1e-5  # of the score; less is the solver's rounding


class _ComplexPlan(NamedTuple):
    """How many seed chains and solver runs an effort spends on a pair of complexes."""

    seed_chains: int  # the fewest mobile chains to lay on every target chain
    short_runs: int
    long_runs: int


_PLANS = {
    "fast": _ComplexPlan(seed_chains=2, short_runs=8, long_runs=1),
    "default": _ComplexPlan(seed_chains=4, short_runs=32, long_runs=4),
    "thorough": _ComplexPlan(seed_chains=16, short_runs=128, long_runs=12),
}
_PLAN_FOR_PIECES = _ComplexPlan(seed_chains=1, short_runs=4, long_runs=1)


class _Outcome(NamedTuple):
    """The best alignment of two complexes under one grouping of their atoms into molecules."""

    solution: Solution  # in the indices of the whole problem, and in the mobile's order
    score: float
    chain_poses: Floats  # the poses of the closest matches of single chains, best first


def solve(problem: Problem) -> Alignment:
    """Align two complexes by one rigid motion, and map their molecules one to one."""
    given = GivenMapping(*problem.inputs, problem.options.mapped_chains)
    best = _solve_regrouping(problem, given)
    if any(map(has_both_polymers, problem.inputs)):
        # The formula for d0 follows the mapped chains, which are known only now.
        nucleic = maps_mostly_nucleic(best.solution.pairs, problem.mobile, problem.target)
        corrected = Problem(*problem.inputs, problem.options, nucleic)
        if corrected.d0 != problem.d0:
            corrected.counts, problem = problem.counts, corrected
            best = _solve_regrouping(problem, given)
    result = problem.result(best.solution)
    found = measured_chains(result)
    return replace(result, score_value=best.score, chain_mapping=found + given.without_pairs(found))


def _solve_regrouping(problem: Problem, given: GivenMapping) -> _Outcome:
    """Align two complexes by their chains, and again if a superposition shows other molecules.

    The new alignment is taken if it scores higher, and its pieces match too well for chance.
    """
    both = (
        Pieces(problem.mobile, problem.mobile_points),
        Pieces(problem.target, problem.target_points),
    )
    molecules, plan = (both[0].molecules, both[1].molecules), _PLANS[problem.options.effort]
    best = _solve_molecules(problem, given, molecules, plan)
    pose, pairs, _ = best.solution
    n_close = np.count_nonzero(problem.squared_distances(pose, pairs) < _CLOSE_DISTANCE**2)
    if n_close == len(problem.mobile) or len(both[0].atoms) == len(both[1].atoms) == 1:
        return best
    matching = _best_matching(problem, given, both, best)
    for _ in range(_MAX_REGROUPINGS):
        if not matching.is_promising:
            break
        previous, molecules = molecules, regroup(both, matching.matches)
        if all(map(are_same, previous, molecules)):
            break
        latest = _solve_molecules(problem, given, molecules, plan, matching.pose)
        matching = match_pieces(*both, latest.solution.pose)
        if matching.is_significant and latest.score > best.score + _MIN_GAIN * abs(best.score):
            best = latest
    return best


def _best_matching(
    problem: Problem, given: GivenMapping, both: tuple[Pieces, Pieces], by_chains: _Outcome
) -> Matching:
    """Match the pieces of two complexes at the pose found for their chains, or at a better one.

    A chain that holds several molecules can lead to a pose that superposes only some, or none.
    """
    matchings = [match_pieces(*both, by_chains.solution.pose)]
    if not matchings[0].is_significant and any(side.has_breaks for side in both):
        matchings += [match_pieces(*both, pose) for pose in by_chains.chain_poses[:_CHAIN_POSES]]
    best = max(matchings, key=attrgetter("score"))
    covered = sum(match.overlap for match in best.matches)
    if best.is_promising and covered < _WELL_COVERED * best.residues:
        cut = both[0].cut_molecules(), both[1].cut_molecules()
        if sum(map(len, cut)) > sum(len(side.molecules) for side in both):
            pose = _solve_molecules(problem, given, cut, _PLAN_FOR_PIECES).solution.pose
            return max(best, match_pieces(*both, pose), key=attrgetter("score"))
    return best


def _solve_molecules(
    whole: Problem,
    given: GivenMapping,
    molecules: tuple[Molecules, Molecules],
    plan: _ComplexPlan,
    *known_poses: Floats,
) -> _Outcome:
    """Align two complexes, with the given molecules as the chains that map one to one."""
    own, own_groups = given.apply(molecules[0], int(whole.swapped))
    other, other_groups = given.apply(molecules[1], int(not whole.swapped))
    orders = np.concatenate(own), np.concatenate(other)
    problem = whole.subproblem(*orders)
    problem.mobile, problem.target = (
        structure if (np.diff(order) > 0).all() else structure.take(order)
        for structure, order in zip((whole.mobile, whole.target), orders, strict=True)
    )
    mobile = split_chains(problem.mobile, problem.mobile_points, own, own_groups)
    target = split_chains(problem.target, problem.target_points, other, other_groups)
    if not np.bitwise_or.reduce(mobile.kinds) & np.bitwise_or.reduce(target.kinds):
        names = " and ".join(structure.name for structure in problem.inputs)
        raise LovoAlignError(
            f"of {names}, one is protein and the other nucleic acid; they cannot be aligned"
        )
    chains = mobile, target
    poses, chain_poses = _starting_poses(problem, chains, plan)
    poses = np.array([*poses, *chain_poses, *known_poses])
    problem.objective = _orient_each_chain(problem.objective, chains)
    short_runs = _run_from_each(problem, problem.objective, chains, poses, _SHORT_RUN)
    poses = _best_poses(problem, [(score, run.pose) for score, run in short_runs], plan.long_runs)
    objective = _orient_each_chain(problem.tie_breaking_objective(), chains)
    _, best = max(_run_from_each(problem, objective, chains, poses, LONG_RUN), key=itemgetter(0))
    pairs = np.column_stack([orders[0][best.pairs[:, 0]], orders[1][best.pairs[:, 1]]])
    solution = best._replace(pairs=pairs[np.argsort(pairs[:, 0])])
    return _Outcome(solution, _score(problem, mobile, best), chain_poses)


def split_chains(
    structure: Structure, points: Float32Array, molecules: Molecules, groups: Integers
) -> Chains:
    """Return the index range, kind, group, centre and radius of each molecule of a complex.

    Its atoms must be in the order of `molecules`. Bare coordinates, whose sequence is all X, may be
    of either kind. Raise if a molecule is too long.
    """
    edges = np.cumsum([0, *map(len, molecules)])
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
    return Chains(edges, kinds, groups, centres, np.maximum.reduceat(from_centre, firsts))


def _orient_each_chain(objective: Objective, chains: BothChains) -> Objective:
    """Return an objective with its backbone directions computed anew within each chain.

    The directions at a chain's ends must not depend on which chain comes next in the file. An
    objective that uses no directions is returned as it is.
    """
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
    """Run the solver on two complexes from each pose, and yield each run's score and solution.

    The score is divided by that of one perfect pair, and rounded so that symmetric outcomes tie.
    """
    perfect = perfect_pair_score(problem.objective.score)
    for pose in poses:
        start = np.array([pose])
        ends = chain_mapped.refine_mapped(objective, chains, start, NO_BOX, stage, problem.counts)
        solution = problem.solution(*ends)
        yield round(_score(problem, chains[0], solution) / perfect, 3), solution


def _score(problem: Problem, mobile: Chains, solution: Solution) -> float:
    """Compute the score of an alignment of complexes, with no gap cost between chains."""
    chain_of_pair = np.searchsorted(mobile.edges, solution.pairs[:, 0], side="right")
    false_gaps = int(gap_flags(solution.pairs)[np.diff(chain_of_pair) > 0].sum())
    return problem.score_of(solution) + false_gaps * problem.objective.score.gap


def measured_chains(result: Alignment) -> tuple[ChainPair, ...]:
    """List the mapped chains, or parts of chains, in an alignment, with RMSD and TM-scores."""
    mapping = []
    for mobile, target, pairs in mapped_parts(result.pairs, result.mobile, result.target):
        distances = result.distances[pairs]
        pair = ChainPair(
            mobile=result.mobile.chain_ids[mobile.start],
            target=result.target.chain_ids[target.start],
            n_aligned=len(distances),
            rmsd=superposition.root_mean_square(distances),
            tm_score_mobile=_part_tm_score(result.mobile, mobile, distances),
            tm_score_target=_part_tm_score(result.target, target, distances),
        )
        mapping.append(pair)
    return tuple(mapping)


def _part_tm_score(whole: Structure, part: range, distances: Floats) -> float:
    """Return the TM-score of distances, normalised by one chain of a structure or part of one."""
    residues = residue_count(whole, slice(part.start, part.stop))
    d0 = superposition.tm_d0(residues, bool(whole.is_nucleic[part.start]))
    return superposition.tm_score(distances, len(part), d0)


def _starting_poses(
    problem: Problem, chains: BothChains, plan: _ComplexPlan
) -> tuple[Floats, Floats]:
    """Propose starting poses for two complexes, mostly by aligning single chains.

    A few mobile chains are aligned with every target chain of their kind, and the best poses kept.
    The input pose and matches of the principal axes come first, if they look promising. Return
    those, and apart from them the poses of the closest matches of single chains.
    """
    mobile, target = chains
    seed_chains = _choose_seed_chains(problem, mobile, plan.seed_chains)
    by_chain, by_whole = [], []
    for seed_chain in seed_chains:
        for partner in np.flatnonzero(may_map(chains, seed_chain)).tolist():
            nucleic = bool(mobile.kinds[seed_chain] & target.kinds[partner] == NUCLEIC)
            seed = solve_part(problem, _rows(mobile, seed_chain), _rows(target, partner), nucleic)
            chain_score = float(problem.tm_terms(seed.pose, seed.pairs, _CHAIN_D0).sum())
            by_chain.append((chain_score, seed.pose))
            by_whole.append(_refit_and_estimate(problem, chains, seed_chain, seed))
    threshold = _MIN_SHARE_OF_BEST * max(estimate for estimate, _ in by_whole)
    promising = [scored for scored in by_whole if scored[0] >= threshold]
    best = _best_poses(problem, promising, plan.short_runs)
    # Centres can meet by chance, so the closest matches of single chains get their runs too.
    closest = _best_poses(problem, by_chain, plan.short_runs // 4)
    # The input pose comes first, so that it wins among the equal poses of a symmetric assembly.
    as_given = Transform(np.eye(3), problem.centres[0] - problem.centres[1])
    sample = _sample_chains(mobile, seed_chains[0])
    unseeded = [
        as_pose(motion)
        for motion in (as_given, *match_axes(problem.mobile_points, problem.target_points))
        if _match_centres(chains, sample, motion)[1].sum() >= threshold
    ]
    return np.array([*unseeded, *best]), closest


def _best_poses(problem: Problem, scored: list[tuple[float, Floats]], keep: int) -> Floats:
    """Return up to `keep` of the best poses among (score, pose) pairs, at least 2 Å RMSD apart.

    Of equal scores, the earlier wins.
    """
    poses = np.array([pose for _, pose in sorted(scored, key=itemgetter(0), reverse=True)])
    ranks = np.arange(len(poses), dtype=np.float32)  # the scores might tie in float32
    return best_distinct(poses, -ranks, problem.mobile_points, keep, _MIN_POSE_RMSD)


def _rows(chains: Chains, chain: int) -> slice:
    """Return the slice of indices that one chain occupies in a complex."""
    return slice(int(chains.edges[chain]), int(chains.edges[chain + 1]))


def _sample_chains(chains: Chains, seed_chain: int) -> Integers:
    """Return the indices of up to 64 chains of a complex, in order of distance from a given one.

    That chain comes first. If there are more, the sample takes every nth in that order.
    """
    distances = np.linalg.norm(chains.centres - chains.centres[seed_chain], axis=1)
    distances[seed_chain] = -1.0
    return np.argsort(distances, kind="stable")[:: math.ceil(len(distances) / _MAX_SAMPLED_CHAINS)]


def _choose_seed_chains(problem: Problem, chains: Chains, planned: int) -> list[int]:
    """Choose the mobile chains to align with every target chain in the search for starting poses.

    The first copy of each sequence is preferred, then a sequence that is found in the target, then
    a long chain, then a central one. So neither the names nor the order of the chains play a part.
    A small complex gets more than `planned`, and the longest chain of each kind is always included.
    Chains that the caller has mapped come before all others.
    """
    lengths = np.diff(chains.edges)
    by_size = np.lexsort((np.linalg.norm(chains.centres, axis=1), -lengths)).tolist()
    is_in_target = cache(partial(_shares_a_kmer, known_sequence(problem.target)))
    known = known_sequence(problem.mobile)
    copies: Counter[str] = Counter()
    keys = {}
    for chain in by_size:
        sequence = known[_rows(chains, chain)]
        keys[chain] = not chains.groups[chain], copies[sequence], not is_in_target(sequence)
        copies[sequence] += 1
    order = sorted(by_size, key=keys.__getitem__)
    cells = np.cumsum(lengths[order]) * len(problem.target)
    affordable = int(np.searchsorted(cells, planned * _CELLS_PER_SEED_CHAIN))
    chosen = order[: min(max(planned, affordable), planned * _MAX_SEED_CHAIN_FACTOR)]
    # The longest chains count most, and the target may have only protein or only nucleic acid.
    longest_of_kind = {int(chains.kinds[chain]): chain for chain in reversed(by_size)}
    return list(dict.fromkeys([*chosen, *longest_of_kind.values()]))


def _shares_a_kmer(text: str, sequence: str) -> bool:
    """Test whether any of a few evenly spaced k-mers of a sequence is known and in `text`."""
    starts = np.linspace(0, max(len(sequence) - _KMER_LENGTH, 0), _KMER_COUNT, dtype=int)
    kmers = (sequence[start : start + _KMER_LENGTH] for start in starts)
    return any(kmer.strip("X") and kmer in text for kmer in kmers)


def _refit_and_estimate(
    problem: Problem, chains: BothChains, seed_chain: int, seed: Solution
) -> tuple[float, Floats]:
    """Refit the pose from one aligned pair of chains to the whole complex; return (score, pose).

    A small error in one chain's pose is a large one at the far side of an assembly, hence a
    least-squares fit of its residue pairs and the centres of other chains. The score is an estimate
    for the whole complex, from the same pairs and centres.
    """
    mobile, target = chains
    pose, pairs, _ = seed
    sample = _sample_chains(mobile, seed_chain)[1:]
    if len(sample) and len(pairs):
        partners, centre_scores = _match_centres(chains, sample, as_transform(pose))
        mobile_points, target_points = problem.paired_points(pairs)
        refit = least_squares_transform(
            np.vstack([mobile_points, mobile.centres[sample]]),
            np.vstack([target_points, target.centres[partners]]),
            weights=np.concatenate([problem.tm_terms(pose, pairs), centre_scores]),
        )
        pose = as_pose(refit)
    _, centre_scores = _match_centres(chains, sample, as_transform(pose))
    return float(problem.tm_terms(pose, pairs).sum() + centre_scores.sum()), pose


def _match_centres(
    chains: BothChains, sample: Integers, motion: Transform
) -> tuple[Integers, Floats]:
    """Find the best target chain of its kind for each sampled mobile chain, by their centres.

    Return the partners, which may repeat, and their scores: the shorter length / (1 + (d / 8 Å)²)²,
    for the distance d between the centres after the motion.
    """
    mobile, target = chains
    centres = motion.apply(mobile.centres[sample])
    squared = (centres**2).sum(axis=1)[:, None] + (target.centres**2).sum(axis=1)
    squared -= 2.0 * centres @ target.centres.T
    lengths = np.minimum(np.diff(mobile.edges)[sample, None], np.diff(target.edges))
    lengths *= may_map(chains, sample)
    scores = lengths / (1.0 + squared / _CENTROID_D0**2) ** 2
    return scores.argmax(axis=1), scores.max(axis=1)


def match_axes(mobile: Float32Array, target: Float32Array) -> list[Transform]:
    """Return the four rotations that lay the mobile's principal axes on those of the target.

    They serve chains that are too featureless to fix a pose, such as single helices.
    """
    frames = []
    for points in mobile.astype(np.float64), target.astype(np.float64):
        axes = np.linalg.eigh(points.T @ points)[1]
        frames.append(axes * np.sign(np.linalg.det(axes)))
    flips = (1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)
    return [Transform(frames[1] * flip @ frames[0].T, np.zeros(3)) for flip in flips]
