"""When an entry may join a representative, and how the search for its nearest one is asked for."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise, product
from numbers import Real
from typing import Any, NamedTuple, Protocol

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.columns import chain_edges, mapped_parts, residue_count
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.same_molecule import same_molecule_pairs, shared_residues
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.parallel import Task
from lovoalign_dfo.errors import LovoAlignError, errors_naming
from lovoalign_dfo.metrics.superposition import fitted_rmsd
from lovoalign_dfo.structure.selection_syntax import parse_selection
from lovoalign_dfo.structure.sequence import pair_in_order
from lovoalign_dfo.structure.structure import Structure, known_sequence

DEFAULT_MIN_TM_SCORE = 0.5
GROUP_SIZE = 512  # representatives, of which an entry meets every one
_LENGTHS = ("longer", "shorter")
_OPTIONS = {mode: AlignOptions(mode=mode) for mode in ("sequential", "complex")}
_PEPTIDE_LENGTH = 30  # residues; a shorter run of Gly or Ala is taken for a real peptide


class Match(NamedTuple):
    """An entry and a candidate that it may join, as indices in the store, and their scores."""

    entry: int
    candidate: int
    tm_score: float
    rmsd: float


@dataclass(frozen=True)
class Criterion:
    """The checked limits within which an entry may join a representative's cluster.

    Attributes:
        min_tm_score: The lowest TM-score between the two.
        length: Whose length normalises the TM-score: "longer" or "shorter".
        max_rmsd: The highest RMSD between the two, in Å, or None for no limit.
        mode: How the two are aligned: "sequential" or "complex".
        fit, measure: To cluster poses, the selection of the target, or of the binder, or both.
    """

    min_tm_score: float
    length: str
    max_rmsd: float | None
    mode: str = "sequential"
    fit: str | None = None
    measure: str | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.min_tm_score, Real) and 0 <= float(self.min_tm_score) <= 1):
            raise LovoAlignError(
                f"the lowest TM-score must be from 0 to 1, not {self.min_tm_score!r}"
            )
        if not (isinstance(self.length, str) and self.length in _LENGTHS):
            raise LovoAlignError(
                f"the length for clustering is {' or '.join(_LENGTHS)}, not {self.length!r}"
            )
        rmsd = self.max_rmsd
        if rmsd is not None and not (isinstance(rmsd, Real) and 0 < float(rmsd) < math.inf):
            raise LovoAlignError(f"the highest RMSD must be a number above 0, not {rmsd!r}")
        if not (isinstance(self.mode, str) and self.mode in _OPTIONS):
            raise LovoAlignError(
                f"the mode for clustering is {' or '.join(_OPTIONS)}, not {self.mode!r}"
            )
        if self.compares_poses:
            self._check_for_poses()

    def _check_for_poses(self) -> None:
        """Raise unless the selections are well formed, and the RMSD is the only limit."""
        for flag, selection in ("--fit", self.fit), ("--measure", self.measure):
            if not isinstance(selection, str | None):
                raise LovoAlignError(f"{flag} takes a selection such as 'A', not {selection!r}")
            if selection is not None:
                with errors_naming(flag):
                    parse_selection(selection)
        if self.max_rmsd is None:
            raise LovoAlignError("--fit and --measure need a limit in Å, such as --max-rmsd 5")
        if self.min_tm_score:
            raise LovoAlignError(
                "with --fit or --measure, only --max-rmsd decides; leave out --min-tm-score"
            )

    @property
    def compares_poses(self) -> bool:
        """Whether entries are compared by where their binders lie on a shared target."""
        return self.fit is not None or self.measure is not None

    @property
    def takes_whole_files(self) -> bool:
        """Whether all chains of a file make one entry."""
        return self.mode == "complex" or self.compares_poses

    @property
    def by_longer(self) -> bool:
        """Whether the TM-score is normalised by the length of the longer structure."""
        return self.length == "longer"

    def closeness(self, match: Match) -> float:
        """Return what the nearest representative maximises: the TM-score, or for poses −RMSD."""
        return -match.rmsd if self.compares_poses else match.tm_score

    def tm_score_of(self, alignment: Alignment) -> float:
        """Return an alignment's TM-score by the longer or by the shorter structure, as chosen."""
        by_target = (len(alignment.target) >= len(alignment.mobile)) == self.by_longer
        return alignment.tm_score_target if by_target else alignment.tm_score_mobile

    def evaluate(
        self, member: Structure, representative: Structure, to_beat: float
    ) -> tuple[float, float] | None:
        """Align a structure with a representative; return their TM-score and RMSD if it may join.

        The result is None if either is outside the limits, or if the TM-score is at most `to_beat`.
        """
        max_rmsd, is_complex = self.max_rmsd or math.inf, self.mode == "complex"
        rmsd = None
        if not is_complex and _are_same_molecule(member, representative):
            rmsd = fitted_rmsd(member.coords, representative.coords)
            if rmsd > max_rmsd:
                return None
        alignment = align_structures(member, representative, _OPTIONS[self.mode])
        tm_score = self.tm_score_of(alignment)
        # Rounding lets an exact copy, whose pose is found in float32, reach a threshold of 1.
        if round(tm_score, 6) < self.min_tm_score or tm_score <= to_beat:
            return None
        if rmsd is None:
            pairs = _shared_by_complexes(alignment) if is_complex else shared_residues(alignment)
            rmsd = (
                fitted_rmsd(member.coords[pairs[:, 0]], representative.coords[pairs[:, 1]])
                if len(pairs)
                else 0.0
            )
        return (tm_score, rmsd) if rmsd <= max_rmsd else None


def _are_same_molecule(first: Structure, second: Structure) -> bool:
    """Tell whether two chains have one sequence, which is mostly known or that of a peptide."""
    return first.sequence == second.sequence and (
        2 * known_sequence(first).count("X") < len(first) or residue_count(first) < _PEPTIDE_LENGTH
    )


def pairs_of_copies(first: Structure, second: Structure) -> Integers | None:
    """Pair the residues of two copies of one molecule, or return None for two molecules."""
    if _are_same_molecule(first, second):
        return pair_in_order(len(first))
    return same_molecule_pairs(first, second)


def _shared_by_complexes(alignment: Alignment) -> Integers:
    """Return the pairs of an alignment of complexes, and all that two copies of a molecule share.

    Copies that the alignment leaves unmapped are paired too, the nearest first. So a chain that
    lies elsewhere counts in the RMSD, as a domain that has swung away does.
    """
    both = alignment.mobile, alignment.target
    parts = mapped_parts(alignment.pairs, *both)
    shared = [np.empty((0, 2), np.int64)]
    for part in parts:
        starts = np.array([part.mobile.start, part.target.start])
        chains = replace(
            alignment,
            mobile=both[0].take(part.mobile),
            target=both[1].take(part.target),
            pairs=alignment.pairs[part.pairs] - starts,
            distances=alignment.distances[part.pairs],
        )
        shared.append(shared_residues(chains) + starts)
    own, others = (
        _unmapped_chains(structure, {part[side].start for part in parts})
        for side, structure in enumerate(both)
    )

    def distance(starts: tuple[int, int]) -> float:
        centre = alignment.transform.apply(own[starts[0]].coords).mean(axis=0)
        return math.dist(centre, others[starts[1]].coords.mean(axis=0))

    for i, j in sorted(product(own, others), key=distance):
        if i in own and j in others:
            pairs = pairs_of_copies(own[i], others[j])
            if pairs is not None:
                shared.append(pairs + np.array([i, j]))
                del own[i], others[j]
    return np.vstack(shared)


def _unmapped_chains(structure: Structure, mapped: set[int]) -> dict[int, Structure]:
    """Return each chain of a structure, by its first index, unless that is among the `mapped`."""
    spans = pairwise(chain_edges(structure).tolist())
    return {i: structure.take(slice(i, stop)) for i, stop in spans if i not in mapped}


class CandidateRange(NamedTuple):
    """Which of a group's candidates one entry is to be compared with.

    Attributes:
        entry: The entry's index in the store.
        start: The position of the first candidate in the group.
        stop: The position after the last.
        to_beat: The closeness of the entry's present representative, or -inf if it has none.
        stops_at_first: Whether any match will do, so that the nearest need not be found.
    """

    entry: int
    start: int
    stop: int
    to_beat: float
    stops_at_first: bool = False


class Method(Protocol):
    """A way to compare the entries of a store: as chains, as complexes or as poses."""

    lengths: Integers
    """The number of residues that are compared of each entry; 0 if it was skipped."""
    group_size: int
    """The most representatives that one task compares its entries with."""

    def load(self, entries: list[int]) -> Any:
        """Prepare some entries as a group of candidates, which has their indices as `entries`."""

    def join(self, first: Any, second: Any) -> Any:
        """Concatenate two groups of candidates."""

    def task(self, ranges: list[CandidateRange], candidates: Any) -> Task:
        """Return a task that lists a `Match` with the nearest candidate in each range.

        A range may ask for the first match instead. One in which there is none is left out.
        """
