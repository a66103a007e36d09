"""The search for the nearest representative that a whole complex may join.

Two complexes that align well have a pair of like chains, whose pose is near that of the whole. So
single chains are compared first, with the filters for chains. Each pose that they give is scored
on the whole complexes, the solver runs briefly from the best, and only the candidates that then
come near the threshold are aligned in full. The limits are set by hand, and checked on
PDB entries (docs/benchmarks.md).
"""

import math
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import chain_edges, d0_of, residue_count
from lovoalign_dfo.alignment.modes.complex import match_axes, split_chains
from lovoalign_dfo.alignment.molecules import Pieces
from lovoalign_dfo.alignment.scores import tm_term
from lovoalign_dfo.clustering import estimates
from lovoalign_dfo.clustering.criterion import GROUP_SIZE, CandidateRange, Criterion, Match
from lovoalign_dfo.clustering.estimates import EncodedChains, Trials
from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.common.parallel import Task
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.dynamic import new_matrix, pair_in_matrix
from lovoalign_dfo.engine.geometry.pose import as_pose, centred, move, uncentred_pose
from lovoalign_dfo.engine.geometry.vectors import squared_distance
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.engine.multistart import NO_BOX, Stage, new_counts
from lovoalign_dfo.engine.objective import Objective
from lovoalign_dfo.engine.oracles.chain_mapped import BothChains, Chains, refine_mapped
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.structure.structure import MAX_COMPLEX_LENGTH, MAX_LENGTH, Structure

_MINOR_SHARE = 0.2  # of the residues; chains far shorter than all the others give no poses
_MIN_SEED_CHAINS = 4  # with fewer distinct sequences, copies are laid on the candidate's chains too
_MIN_FILTERED_THRESHOLD = 0.45  # TM-score; under it, unlike chains may be enough
_MIN_PREFILTER_SCORE = 11.0
_MIN_SEED_SCORE = 0.2  # the best seed's TM-score on the prefilter's pairs, by the shorter chain
_MAX_RUN_GAIN = 0.2  # TM-score that the whole may gain over its score at the pose of one chain
_COARSENING = 4  # residues averaged into one point, to rank the poses
_MIN_COARSE_D0 = 5.0  # Å; a smaller d0 would not allow for the error of averaging
_N_RUNS = 2
_RUN = Stage(max_steps=3, tolerance=1e-3)
_MAX_SHAPE_RATIO = 1.15  # of two complexes' extents along each principal axis, to match the axes


class _Complex(NamedTuple):
    """A complex as the estimates take it.

    Attributes:
        points: Its centred atoms, molecule by molecule.
        pieces: Its molecules, cut wherever one chain id may hide two.
        coarse: Those points and pieces, averaged over every four atoms.
        d0: The TM-score's distance scale for it, in Å.
        cutoff: Its pairing cutoff, in Å.
        extents: The root mean square coordinate along each principal axis, in Å.
        centres: The centre of each of its major chains, among `points`.
    """

    points: Float32Array
    pieces: Chains
    coarse: tuple[Float32Array, Chains]
    d0: float
    cutoff: float
    extents: Floats
    centres: Floats


def _prepare(structure: Structure) -> tuple[_Complex, list[Structure]]:
    """Lay out a complex for the estimates, and return it with its major chains, longest first.

    A chain is minor, as a peptide on an antibody is, if it is under half as long as each of the
    longest chains that make up 80% of the residues.
    """
    centre = np.empty(3)
    points = centred(structure.coords, centre)
    found = Pieces(structure, points)
    order = np.concatenate(found.molecules)
    points = points[order]
    cut = found.cut_molecules()
    pieces = split_chains(structure.take(order), points, cut, np.zeros(len(cut), np.int64))
    molecules = sorted(found.molecules, key=len, reverse=True)
    covered = np.cumsum(list(map(len, molecules)))
    shortest = len(molecules[covered.searchsorted((1 - _MINOR_SHARE) * len(points))])
    chains = [structure.take(atoms) for atoms in molecules if 2 * len(atoms) >= shortest]
    extents = np.linalg.eigvalsh(points.T.astype(float) @ points / len(points)).clip(0) ** 0.5
    centres = np.array([chain.coords.mean(axis=0) - centre for chain in chains])
    cutoff = superposition.pairing_cutoff(residue_count(structure))
    coarse = _coarsen(points, pieces)
    return _Complex(points, pieces, coarse, d0_of(structure), cutoff, extents, centres), chains


def _coarsen(points: Float32Array, pieces: Chains) -> tuple[Float32Array, Chains]:
    """Average each piece's points in runs of four, and return those with the pieces' new edges."""
    runs = [np.arange(*ends, _COARSENING) for ends in pairwise(pieces.edges.tolist())]
    firsts = np.concatenate(runs)
    means = np.add.reduceat(points, firsts) / np.diff(firsts, append=len(points))[:, None]
    return means.astype(np.float32), pieces._replace(edges=np.cumsum([0, *map(len, runs)]))


class _Candidates(NamedTuple):
    """A group of complexes that others may join, and the major chains of all of them in order."""

    entries: list[int]
    structures: StoreSlice
    complexes: list[_Complex]
    chains: EncodedChains


class ComplexMethod:
    """The `Method` that compares entries as complexes. Those too large to align are skipped."""

    group_size = GROUP_SIZE

    def __init__(self, store: Store, criterion: Criterion, progress: Progress) -> None:
        self._store = store
        self._criterion = criterion
        self.lengths: Integers = store.lengths.astype(np.int64)
        for index in np.flatnonzero(self.lengths > MAX_LENGTH).tolist():
            longest = np.diff(chain_edges(store.structure(index))).max()
            if longest > MAX_LENGTH or self.lengths[index] > MAX_COMPLEX_LENGTH:
                limits = f"{MAX_COMPLEX_LENGTH:,} residues, or {MAX_LENGTH:,} in a chain"
                cause = f"over the limit of {limits}; select a part"
                progress.skip(LovoAlignError(f"{store.name(index)}: {cause}"))
                self.lengths[index] = 0

    def load(self, entries: list[int]) -> _Candidates:
        """Decode some entries, with their chains' structural codes, as candidates."""
        structures = StoreSlice(self._store, entries)
        prepared = list(map(_prepare, structures))
        chains = (estimates.encode_chain(chain) for _, major in prepared for chain in major)
        complexes = [whole for whole, _ in prepared]
        return _Candidates(entries, structures, complexes, estimates.concatenate(chains))

    def join(self, first: _Candidates, second: _Candidates) -> _Candidates:
        """Concatenate two groups of candidates, reusing their structural codes."""
        entries, complexes = first.entries + second.entries, first.complexes + second.complexes
        chains = estimates.concatenate([first.chains, second.chains])
        return _Candidates(entries, StoreSlice(self._store, entries), complexes, chains)

    def task(self, ranges: list[CandidateRange], candidates: _Candidates) -> Task:
        """Return a task that finds in each range the candidate of highest TM-score."""
        entries = StoreSlice(self._store, [each.entry for each in ranges])
        return partial(_nearest_candidates, self._criterion, entries, ranges, candidates)


def _nearest_candidates(
    criterion: Criterion, entries: StoreSlice, ranges: list[CandidateRange], candidates: _Candidates
) -> list[Match]:
    """Find for each complex the candidate of highest TM-score that it may join, if there is one.

    Each entry has a range of candidates, which may ask for the first match instead.
    """
    matches = []
    for entry, span in zip(entries, ranges, strict=True):
        best, match = span.to_beat, None
        estimator = _Estimator(criterion, candidates, entry, max(criterion.min_tm_score, best))
        for bound, position in estimator.upper_bounds(range(span.start, span.stop)):
            if bound < max(criterion.min_tm_score, best) or (match and span.stops_at_first):
                break
            if scores := criterion.evaluate(entry, candidates.structures[position], best):
                match, best = Match(span.entry, candidates.entries[position], *scores), scores[0]
        if match:
            matches.append(match)
    return matches


class _Estimator:
    """The estimates of one complex's TM-scores with candidates, which must reach a threshold."""

    def __init__(
        self, criterion: Criterion, candidates: _Candidates, entry: Structure, threshold: float
    ) -> None:
        self._choose = max if criterion.by_longer else min
        self._candidates = candidates
        self._threshold = threshold
        self._own, self._chains = _prepare(entry)

    def upper_bounds(self, positions: range) -> list[tuple[float, int]]:
        """List (the highest TM-score to expect, position) for the likely candidates, best first."""
        complexes = self._candidates.complexes
        starts = {k: self._axis_poses(complexes[k]) for k in positions if self._may_reach(k)}
        for position, pose in self._chain_poses(list(starts)):
            starts[position].append(pose)
        bounds = [(self._bound(complexes[k], poses), k) for k, poses in starts.items() if poses]
        return sorted(bounds, key=lambda each: -each[0])

    def _may_reach(self, position: int) -> bool:
        """Tell whether a candidate's length allows the threshold, and it shares a polymer type."""
        own, other = self._own, self._candidates.complexes[position]
        lengths = len(own.points), len(other.points)
        return min(lengths) / self._choose(lengths) >= self._threshold and bool(
            (own.pieces.kinds[:, None] & other.pieces.kinds).any()
        )

    def _axis_poses(self, other: _Complex) -> list[Floats]:
        """Return the poses that match the entry's principal axes with a candidate's of like shape.

        They serve chains that are too featureless to fix a pose, such as single helices.
        """
        own = self._own
        extents = np.array([own.extents, other.extents])
        if (extents.max(axis=0) > _MAX_SHAPE_RATIO * extents.min(axis=0)).any():
            return []
        return list(map(as_pose, match_axes(own.points, other.points)))

    def _chain_poses(self, positions: list[int]) -> Iterator[tuple[int, Floats]]:
        """Lay some of the entry's chains on the candidates' like chains; yield (position, pose)."""
        complexes, encoded = self._candidates.complexes, self._candidates.chains
        centres = np.concatenate([each.centres for each in complexes])
        owners = np.repeat(np.arange(len(complexes)), [len(each.centres) for each in complexes])
        partners = np.flatnonzero(np.isin(owners, positions))
        for seed in _seed_chains(self._chains):
            for row, pose in self._lay_chain(self._chains[seed], encoded, partners):
                both = np.array([self._own.centres[seed], centres[row]])
                yield int(owners[row]), uncentred_pose(pose, both)

    def _lay_chain(
        self, chain: Structure, encoded: EncodedChains, rows: Integers
    ) -> Iterator[tuple[int, Floats]]:
        """Yield (row, pose) for those of some chains that resemble a chain, with each centred."""
        own, others = estimates.properties_of(chain), encoded.properties
        points = centred(chain.coords, np.empty(3))

        def trials(rows: Integers) -> Trials:
            scales = (np.minimum(others[name][rows], own[name]) for name in ("d0", "cutoff"))
            return Trials(encoded.targets, rows, *scales)

        rows = rows[others["nucleic"][rows] == own["nucleic"]]
        is_filtered = others["has_codes"][rows] & own["has_codes"]
        is_filtered &= self._threshold >= _MIN_FILTERED_THRESHOLD
        if len(some := rows[is_filtered]):
            _, profile = estimates.codes_and_profile(chain)
            some = some[encoded.prefilter_scores(profile, len(chain), some) >= _MIN_PREFILTER_SCORE]
            min_sums = _MIN_SEED_SCORE * np.minimum(others["length"][some], len(chain))
            sums, poses = estimates.estimate_from_seeds(points, profile, trials(some), min_sums)
            yield from zip(some[sums > 0].tolist(), poses[sums > 0], strict=True)
        if len(some := rows[~is_filtered]):
            _, poses = estimates.estimate_from_fragments(points, trials(some))
            yield from zip(some.tolist(), poses, strict=True)

    def _bound(self, other: _Complex, starts: list[Floats]) -> float:
        """Return the highest TM-score to expect of a candidate, from some starting poses."""
        own, poses = self._own, np.array(starts)
        by = self._choose(own, other, key=lambda each: len(each.points))
        score, length = tm_term(by.d0, min(own.cutoff, other.cutoff)), len(by.points)
        objective, both = Objective(own.points, other.points, score), (own.pieces, other.pieces)
        if by.d0 < _MIN_COARSE_D0:
            sums = _tm_sums_at(objective, both, poses)
        else:
            coarse = Objective(own.coarse[0], other.coarse[0], score)
            sums = _COARSENING * _tm_sums_at(coarse, (own.coarse[1], other.coarse[1]), poses)
        if sums.max() / length + _MAX_RUN_GAIN < self._threshold:
            return -math.inf
        poses = poses[np.argsort(-sums, kind="stable")[:_N_RUNS]]
        ends, _ = refine_mapped(objective, both, poses, NO_BOX, _RUN, new_counts())
        return estimates.upper_bounds(_tm_sums_at(objective, both, ends), np.array(length)).item()


def _seed_chains(chains: list[Structure]) -> list[int]:
    """Choose the first chain of each sequence, and then further copies until there are four."""
    seen: Counter[str] = Counter()
    copy_numbers = []
    for chain in chains:
        copy_numbers.append(seen[chain.sequence])
        seen[chain.sequence] += 1
    order = sorted(range(len(chains)), key=copy_numbers.__getitem__)
    return order[: max(len(seen), _MIN_SEED_CHAINS)]


@kernel
def _tm_sums_at(objective: Objective, both: BothChains, poses: Floats) -> Floats:
    """Return a bound on the unnormalised TM-score of two complexes at each pose.

    Every two chains that meet are aligned, and each residue counts its best pair in any of those
    alignments. The bound is the smaller of the two complexes' sums. It needs no mapping of chains,
    so it also holds where chain ids divide a molecule otherwise than in the other complex.
    """
    (mobile, target, score), (own, other) = objective, both
    sums = np.empty(len(poses), np.float64)
    terms = np.empty(len(mobile) + len(target), np.float64)  # the mobile's, then the target's
    pairs = np.empty((len(terms), 2), np.int32)
    for k in range(len(poses)):
        for i in range(len(terms)):
            terms[i] = 0.0
        for a in range(len(own.kinds)):
            centre = move(poses[k], own.centres[a, 0], own.centres[a, 1], own.centres[a, 2])
            for b in range(len(other.kinds)):
                distance = math.sqrt(squared_distance(centre, other.centres[b]))
                reach = own.radii[a] + other.radii[b] + score.cutoff
                if distance > reach or not own.kinds[a] & other.kinds[b]:
                    continue
                first, second = own.edges[a], other.edges[b]
                part = Objective(
                    mobile[first : own.edges[a + 1]], target[second : other.edges[b + 1]], score
                )
                for pair in range(pair_in_matrix(part, new_matrix(part), poses[k], pairs)):
                    i, j = first + pairs[pair, 0], second + pairs[pair, 1]
                    moved = move(poses[k], mobile[i, 0], mobile[i, 1], mobile[i, 2])
                    term = superposition.tm_term(squared_distance(moved, target[j]), score.scale)
                    terms[i] = max(terms[i], term)
                    terms[len(mobile) + j] = max(terms[len(mobile) + j], term)
        mobile_sum = target_sum = 0.0
        for i in range(len(mobile)):
            mobile_sum += terms[i]
        for j in range(len(target)):
            target_sum += terms[len(mobile) + j]
        sums[k] = min(mobile_sum, target_sum)
    return sums
