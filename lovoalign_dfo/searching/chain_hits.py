"""A search of chains: rank the entries, and align each hit from the pose that ranked it."""

from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from lovoalign_dfo.alignment.funnel import solve_from, solve_part_from
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.common.parallel import OrderedMap, Task
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.geometry.pose import inverse_pose, move
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import brief_kernel
from lovoalign_dfo.searching.limits import SearchLimits
from lovoalign_dfo.searching.parts import Matches
from lovoalign_dfo.searching.ranking import Ranking, rank_store
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.structure import Structure

_HITS_PER_TASK = 128
_MAX_TAIL_DISTANCE = 3.0  # Å between the pairs by which a hit extends into loose tails
_MIN_WHOLE_COVERAGE = 0.6  # of the shorter chain, for a hit to be aligned as whole chains
_OPTIONS = AlignOptions()


def search_chains(
    queries: Store, targets: Store, limits: SearchLimits, run: OrderedMap, progress: Progress
) -> Iterator[QueryResult]:
    """What each query finds, in the order of the queries."""
    for rankings in rank_store(queries, targets, limits, run, progress):
        found = [(ranking, *ranking.hits()) for ranking in rankings]
        tasks = (task for each in found for task in _alignment_tasks(targets, *each))
        hits = chain.from_iterable(run(tasks))
        for ranking, indices, _ in found:
            yield QueryResult(
                ranking.query.name,
                list(islice(hits, len(indices))),
                ranking.remark(),
                ranking.query_index,
                indices.tolist(),
            )


def _alignment_tasks(
    targets: Store, ranking: Ranking, indices: Integers, matches: Matches
) -> Iterator[Task]:
    e_values = ranking.e_values(matches.scores)
    for first in range(0, len(indices), _HITS_PER_TASK):
        some = slice(first, first + _HITS_PER_TASK)
        excerpt = StoreSlice(targets, indices[some].tolist())
        yield partial(_align_hits, ranking.query, excerpt, matches.take(some), e_values[some])


def _align_hits(
    query: Structure, targets: StoreSlice, matches: Matches, e_values: Floats
) -> list[Hit]:
    numbers = zip(e_values.tolist(), matches.scores.tolist(), strict=True)
    rows = zip(targets, matches.poses, matches.extents, numbers, strict=True)
    return [_aligned_hit(query, target, pose, ends, *scores) for target, pose, ends, scores in rows]


def _aligned_hit(
    query: Structure, target: Structure, pose: Floats, ends: Integers, e_value: float, score: float
) -> Hit:
    """The solver's TM-score alignment of the shared stretches, or of the chains if that is most."""
    problem = Problem(query, target, _OPTIONS)
    roles = slice(None, None, -1 if problem.swapped else 1)
    pose, ends = inverse_pose(pose) if problem.swapped else pose, ends[roles].copy()
    _extend_into_tails(problem.mobile_points, problem.target_points, pose, ends)
    extent = [range(first, last + 1) for first, last in ends.tolist()]
    if min(map(len, extent)) >= _MIN_WHOLE_COVERAGE * len(problem.mobile):
        solution = solve_from(problem, pose)
    else:
        mobile, partner = (slice(each.start, each.stop) for each in extent)
        solution = solve_part_from(problem, mobile, partner, pose)
    query_extent, target_extent = extent[roles]
    return Hit(problem.result(solution), e_value, score, (query_extent, target_extent))


@brief_kernel
def _extend_into_tails(
    mobile: Float32Array, target: Float32Array, pose: Floats, ends: Integers
) -> None:
    """Loose residues are no evidence, but where they too lie on each other, they are shared."""
    for end in range(2):
        step = 2 * end - 1
        i, j = ends[0, end] + step, ends[1, end] + step
        while 0 <= i < len(mobile) and 0 <= j < len(target):
            moved = move(pose, mobile[i, 0], mobile[i, 1], mobile[i, 2])
            if not squared_distance(moved, target[j]) <= _MAX_TAIL_DISTANCE**2:
                break
            ends[0, end], ends[1, end] = i, j
            i, j = i + step, j + step
