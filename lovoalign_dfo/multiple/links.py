"""A link is two members aligned with each other: their similarity, motion and votes."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.funnel import PLANS, plan_for, solve_in_order
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.common.parallel import OrderedMap, Task, task_size
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.screening import Plan
from lovoalign_dfo.multiple.domains import close_runs, find_domains
from lovoalign_dfo.multiple.votes import pair_votes, voted_identity
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_MIN_LINKS_PER_TASK = 4
_MAX_LINKS_PER_TASK = 64
_LONG_RUN_SHARE = 0.25
_GUIDE_DISTANCE = 6.0  # Å
_MIN_GUIDE_RUN = 4  # pairs

Ends = tuple[int, int]
"""Two members by their places in the working order: the mobile, and the later target."""


class Link(NamedTuple):
    similarity: float  # the mean of the two TM-scores, as rigid bodies
    closeness: float  # the higher of them, plus the sequence identity of the votes
    transform: Transform
    is_rigid: bool  # whether that one motion serves every domain
    votes: np.ndarray


@dataclass(frozen=True)
class Linker:
    """Aligns pairs of members on an executor."""

    store: Store
    entries: list[int]
    """Each member's index in the store."""
    options: AlignOptions
    run: OrderedMap
    progress: Progress

    def link(self, pairs: Iterable[Ends]) -> dict[Ends, Link]:
        ends = sorted(pairs)
        size = max(task_size(len(ends), _MAX_LINKS_PER_TASK), _MIN_LINKS_PER_TASK)
        tasks = (self._task(ends[first : first + size]) for first in range(0, len(ends), size))
        self.progress.begin("pairs", len(ends))
        links: list[Link] = []
        for done in self.run(tasks):
            links += done
            self.progress.advance(len(done))
        return dict(zip(ends, links, strict=True))

    def _task(self, ends: list[Ends]) -> Task:
        mobiles, targets = (
            StoreSlice(self.store, [self.entries[member] for member in side])
            for side in zip(*ends, strict=True)
        )
        return partial(_link_pairs, mobiles, targets, self.options)


def _link_pairs(mobiles: StoreSlice, targets: StoreSlice, options: AlignOptions) -> list[Link]:
    return [link_pair(*pair, options) for pair in zip(mobiles, targets, strict=True)]


def link_pair(mobile: Structure, target: Structure, options: AlignOptions) -> Link:
    if options.limits is None:
        problem = Problem(mobile, target, options)
        rigid = problem.result(solve_in_order(problem, _lean_plan(problem)))
        domains = find_domains(rigid)
    else:
        rigid, domains = align_structures(mobile, target, options), []
    if len(domains) > 1:
        motions = [domain.transform for domain in domains]
        guide = np.sort(np.vstack([domain.anchored for domain in domains]), axis=0)
    else:
        motions = [rigid.transform]
        guide = close_runs(rigid.pairs, rigid.distances, _GUIDE_DISTANCE, _MIN_GUIDE_RUN)
    scores = rigid.tm_score_mobile, rigid.tm_score_target
    votes = pair_votes(mobile, target, motions, guide)
    closeness = max(scores) + voted_identity(mobile, target, votes)
    return Link(sum(scores) / 2, closeness, motions[0], len(motions) == 1, votes)


def _lean_plan(problem: Problem) -> Plan:
    """No more for short chains, and fewer long runs: other members' votes mend a poor pose.

    The short runs' smoother score then picks the pose, and slight noise tips that less often.
    """
    plan, usual = plan_for(problem), PLANS[problem.options.effort]
    return plan._replace(
        starts=min(plan.starts, usual.starts),
        rescreened=min(plan.rescreened, usual.rescreened),
        short_runs=min(plan.short_runs, usual.short_runs),
        long_runs=math.ceil(min(plan.long_runs, usual.long_runs) * _LONG_RUN_SHARE),
    )
