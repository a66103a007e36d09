"""The pairwise alignments on which a family's alignment is built.

Each pair of members is aligned as rigid bodies. Each long stretch that this leaves poorly fitted is
then aligned by itself, and is a rigid body of its own if that gives it enough well-fitted pairs.
Unlike mode "flexible", this asks nothing of the rest of the chain, so it holds for a predicted
model that is half disordered. The bodies' motions give the residues' match probabilities.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.funnel import EFFORTS, plan_for, solve_in_order
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.stretches import close_runs, stretches_between, well_fitted_pairs
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.parallel import OrderedMap, Task, task_size
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.screening import Plan
from lovoalign_dfo.multiple.match_probabilities import expected_identity, probable_matches
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_MIN_PAIRS_PER_TASK = 4
_MAX_PAIRS_PER_TASK = 64
_LONG_RUN_SHARE = 0.25  # of the long runs that `align` would make
_GUIDE_DISTANCE = 6.0  # Å
_MIN_GUIDE_RUN = 4  # pairs
_MIN_BODY_SIZE = 30  # well-fitted pairs
_MIN_STRETCH_LENGTH = 40  # residues, in both structures
_NEAR_DISTANCE = 5.0  # Å
_MAX_NEAR_SHARE = 0.4  # of a stretch; with more residues near their partners, it is in place
_STRETCH_OPTIONS = AlignOptions(score="homology", effort="fast")

MemberPair = tuple[int, int]  # the mobile, and the target, which is later in the canonical order


class PairAlignment(NamedTuple):
    """Two members of a family aligned: their similarity, motion and probable residue matches."""

    similarity: float  # the mean of the two TM-scores, as rigid bodies
    relatedness: float  # the higher of the two, plus the expected sequence identity
    transform: Transform
    is_rigid: bool  # whether that one motion serves every domain
    matches: np.ndarray  # of `match_probabilities.MATCH`
    n_fitted: int = 0  # the well-fitted pairs, each domain under its own motion


@dataclass(frozen=True)
class PairAligner:
    """An aligner of pairs of a family's members, which works in parallel and reports progress."""

    store: Store
    entries: list[int]  # each member's index in the store
    options: AlignOptions
    run: OrderedMap
    progress: Progress

    def align(self, pairs: Iterable[MemberPair]) -> dict[MemberPair, PairAlignment]:
        """Align the given pairs of members in parallel, and return the results by pair."""
        pairs = sorted(pairs)
        size = max(task_size(len(pairs), _MAX_PAIRS_PER_TASK), _MIN_PAIRS_PER_TASK)
        tasks = (self._task(pairs[first : first + size]) for first in range(0, len(pairs), size))
        self.progress.begin("pairs", len(pairs))
        alignments: list[PairAlignment] = []
        for done in self.run(tasks):
            alignments += done
            self.progress.advance(len(done))
        return dict(zip(pairs, alignments, strict=True))

    def _task(self, pairs: list[MemberPair]) -> Task:
        """Make a picklable task that aligns some pairs of members."""
        mobiles, targets = (
            StoreSlice(self.store, [self.entries[member] for member in side])
            for side in zip(*pairs, strict=True)
        )
        return partial(_align_pairs, mobiles, targets, self.options)


def _align_pairs(
    mobiles: StoreSlice, targets: StoreSlice, options: AlignOptions
) -> list[PairAlignment]:
    return [align_pair(*pair, options) for pair in zip(mobiles, targets, strict=True)]


def align_pair(mobile: Structure, target: Structure, options: AlignOptions) -> PairAlignment:
    """Align two members of a family, allowing for moved domains, and estimate residue matches."""
    if options.limits is None:
        problem = Problem(mobile, target, options)
        rigid = problem.result(solve_in_order(problem, _reduced_plan(problem)))
        bodies = _find_bodies(rigid)
    else:
        rigid, bodies = align_structures(mobile, target, options), []
    if len(bodies) > 1:
        motions = [body.transform for body in bodies]
        guide = np.sort(np.vstack([body.fitted for body in bodies]), axis=0)
    else:
        motions = [rigid.transform]
        guide = close_runs(rigid.pairs, rigid.distances, _GUIDE_DISTANCE, _MIN_GUIDE_RUN, 1)
    scores = rigid.tm_score_mobile, rigid.tm_score_target
    matches = probable_matches(mobile, target, motions, guide)
    relatedness = max(scores) + expected_identity(mobile, target, matches)
    return PairAlignment(
        sum(scores) / 2, relatedness, motions[0], len(motions) == 1, matches, _fitted_count(bodies)
    )


def _reduced_plan(problem: Problem) -> Plan:
    """Plan a cheaper pose search: no extra starts for short chains, and fewer long runs.

    The alignments with other members make up for a poor pose. The short runs' smoother score then
    picks the pose, and slight noise changes that choice less often.
    """
    plan, usual = plan_for(problem), EFFORTS[problem.options.effort].plan
    return plan._replace(
        starts=min(plan.starts, usual.starts),
        rescreened=min(plan.rescreened, usual.rescreened),
        short_runs=min(plan.short_runs, usual.short_runs),
        long_runs=math.ceil(min(plan.long_runs, usual.long_runs) * _LONG_RUN_SHARE),
    )


class _RigidBody(NamedTuple):
    """A part of two structures that one motion superposes, with its well-fitted residue pairs."""

    transform: Transform
    fitted: Integers  # (N, 2) pairs in well-fitted runs, as indices of the whole structures
    near: Integers  # the mobile residues that lie near their partners


def _find_bodies(rigid: Alignment) -> list[_RigidBody]:
    """List the rigid bodies of two aligned chains: the parts that each need their own motion.

    The first body is that of the rigid alignment, or a better one from the chains' first halves.
    """
    mobile, target = rigid.mobile, rigid.target
    sizes = np.array([len(mobile), len(target)])
    origin = np.zeros(2, np.int64)
    first = _body_of(rigid, origin)
    if len(first.fitted) < _MIN_BODY_SIZE:
        return [first]
    best = [first, *_bodies_around(first, mobile, target, origin, sizes)]
    before, after = first.fitted[0], sizes - first.fitted[-1]
    if max(min(before[0], after[1]), min(before[1], after[0])) >= _MIN_STRETCH_LENGTH:
        # Opposite ends are left over: where domains are alike, the wrong two may be paired.
        halves = _align_stretch(mobile, target, origin, sizes // 2)
        if len(halves.fitted) >= _MIN_BODY_SIZE:
            other = [halves, *_bodies_around(halves, mobile, target, origin, sizes)]
            gain = _fitted_count(other) - _fitted_count(best)
            if len(other) > 1 and gain >= _MIN_BODY_SIZE:
                return other
    return best


def _fitted_count(bodies: list[_RigidBody]) -> int:
    """Count the well-fitted residue pairs of all the bodies."""
    return sum(len(body.fitted) for body in bodies)


def _bodies_around(
    known: _RigidBody, mobile: Structure, target: Structure, start: Integers, stop: Integers
) -> Iterator[_RigidBody]:
    """Yield further rigid bodies, found by aligning the long stretches that a known one leaves.

    A stretch that lies near its partner already is skipped. The search is recursive, and is limited
    to the (mobile, target) residues from `start` up to `stop`.
    """
    starts, stops, lengths = stretches_between(known.fitted, start, stop)
    for k in np.flatnonzero(lengths >= _MIN_STRETCH_LENGTH):
        stretch = starts[k], stops[k]
        near = np.count_nonzero((starts[k, 0] <= known.near) & (known.near < stops[k, 0]))
        if near > _MAX_NEAR_SHARE * lengths[k]:
            continue
        body = _align_stretch(mobile, target, *stretch)
        if len(body.fitted) >= _MIN_BODY_SIZE:
            yield body
            yield from _bodies_around(body, mobile, target, *stretch)


def _align_stretch(
    mobile: Structure, target: Structure, start: Integers, stop: Integers
) -> _RigidBody:
    """Align the (mobile, target) residues from `start` up to `stop` alone, as one rigid body."""
    mobile_part, target_part = map(slice, start, stop)
    parts = mobile.take(mobile_part), target.take(target_part)
    problem = Problem(*parts, _STRETCH_OPTIONS)
    return _body_of(problem.result(solve_in_order(problem)), start)


def _body_of(alignment: Alignment, start: Integers) -> _RigidBody:
    """Return an alignment's motion and well-fitted pairs as a rigid body, offset by `start`."""
    pairs, distances = alignment.pairs + start, alignment.distances
    fitted = well_fitted_pairs(pairs, distances, max_step=1)
    return _RigidBody(alignment.transform, fitted, pairs[distances <= _NEAR_DISTANCE, 0])
