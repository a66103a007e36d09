"""Finding the domains that one rigid motion leaves apart, and a motion for each.

An anchor is a run of close pairs. Each long stretch between two anchors is aligned by itself, and
is a domain if that gives it enough anchored pairs. Unlike mode "flexible", this asks nothing of
the rest of the chain, so it holds for a predicted model that is half disordered.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.engine.jit.decorators import brief_kernel
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform

_ANCHOR_DISTANCE = 3.5  # Å
_MIN_ANCHOR_LENGTH = 8  # pairs on one diagonal, all within that distance
_MIN_DOMAIN_SIZE = 30  # anchored pairs
_MIN_STRETCH_LENGTH = 40  # residues, in both structures
_NEAR_DISTANCE = 5.0  # Å
_MAX_NEAR_SHARE = 0.4  # of a stretch; with more residues near their partners, it is in place
_STRETCH_OPTIONS = AlignOptions(score="homology", effort="fast")


class Domain(NamedTuple):
    transform: Transform
    anchored: Integers  # (N, 2) pairs, as indices of the whole structures
    near: Integers  # the mobile residues that lie near their partners


def find_domains(rigid: Alignment) -> list[Domain]:
    """The rigid alignment's own domain, or a better one, and then those that it leaves apart."""
    mobile, target = rigid.mobile, rigid.target
    sizes = np.array([len(mobile), len(target)])
    origin = np.zeros(2, np.int64)
    first = _domain_of(rigid, origin)
    if len(first.anchored) < _MIN_DOMAIN_SIZE:
        return [first]
    best = [first, *_domains_around(first, mobile, target, origin, sizes)]
    before, after = first.anchored[0], sizes - first.anchored[-1]
    if max(min(before[0], after[1]), min(before[1], after[0])) >= _MIN_STRETCH_LENGTH:
        # Opposite ends are left over: of domains that are alike, the wrong two may have met.
        halves = _align_stretch(mobile, target, origin, sizes // 2)
        if len(halves.anchored) >= _MIN_DOMAIN_SIZE:
            other = [halves, *_domains_around(halves, mobile, target, origin, sizes)]
            gain = _anchored_count(other) - _anchored_count(best)
            if len(other) > 1 and gain >= _MIN_DOMAIN_SIZE:
                return other
    return best


def _anchored_count(domains: list[Domain]) -> int:
    return sum(len(domain.anchored) for domain in domains)


def _domains_around(
    known: Domain, mobile: Structure, target: Structure, start: Integers, stop: Integers
) -> Iterator[Domain]:
    """The domains from the residues `start` up to `stop` that lie between the known's anchors."""
    starts, stops = np.vstack([start, known.anchored + 1]), np.vstack([known.anchored, stop])
    lengths = (stops - starts).min(axis=1)
    for k in np.flatnonzero(lengths >= _MIN_STRETCH_LENGTH):
        stretch = starts[k], stops[k]
        near = np.count_nonzero((starts[k, 0] <= known.near) & (known.near < stops[k, 0]))
        if near > _MAX_NEAR_SHARE * lengths[k]:
            continue
        domain = _align_stretch(mobile, target, *stretch)
        if len(domain.anchored) >= _MIN_DOMAIN_SIZE:
            yield domain
            yield from _domains_around(domain, mobile, target, *stretch)


def _align_stretch(mobile: Structure, target: Structure, start: Integers, stop: Integers) -> Domain:
    mobile_part, target_part = map(slice, start, stop)
    parts = mobile.take(mobile_part), target.take(target_part)
    return _domain_of(align_structures(*parts, _STRETCH_OPTIONS), start)


def _domain_of(alignment: Alignment, start: Integers) -> Domain:
    pairs = alignment.pairs + start
    anchored = close_runs(pairs, alignment.distances, _ANCHOR_DISTANCE, _MIN_ANCHOR_LENGTH)
    return Domain(alignment.transform, anchored, pairs[alignment.distances <= _NEAR_DISTANCE, 0])


@brief_kernel
def close_runs(
    pairs: Integers, distances: Floats, max_distance: float, min_length: int
) -> Integers:
    """The pairs in runs of `min_length` or more that skip no residue and are all that close."""
    kept = np.empty((len(pairs), 2), np.int64)
    count = run = 0
    for k in range(len(pairs)):
        follows = k > 0 and pairs[k, 0] + pairs[k, 1] == pairs[k - 1, 0] + pairs[k - 1, 1] + 2
        if not follows or distances[k] > max_distance:
            count, run = count + (run if run >= min_length else 0), 0
        if distances[k] <= max_distance:
            kept[count + run, 0], kept[count + run, 1] = pairs[k, 0], pairs[k, 1]
            run += 1
    return kept[: count + (run if run >= min_length else 0)]
