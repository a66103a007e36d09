"""The limits of a search, and one query's ranking of the entries that have been scored."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.searching.calibration import calibration
from lovoalign_dfo.searching.hit_alignment import align_hit
from lovoalign_dfo.searching.indexed import Candidates
from lovoalign_dfo.searching.local_matches import ScoredEntries, concatenated
from lovoalign_dfo.searching.queries import prepare_query
from lovoalign_dfo.searching.scan import is_comparable
from lovoalign_dfo.structure.structure import Structure

_MODES = ("sequential", "complex")
# Aligning weak hits is much of a prefiltered search's time, but little of an exhaustive one's.
_DEFAULT_E_VALUE = 20.0
_DEFAULT_EXHAUSTIVE_E_VALUE = 100.0
_DEFAULT_COMPLEX_E_VALUE = 1.0  # a complex takes a hundred times as long to align as a chain's hit
_MIN_P_VALUE = 1e-300  # so that its logarithm is finite

# The best hit must be within both of these, for the query to be cut as that entry is.
_MAX_RECUT_E_VALUE = 0.1
_MAX_RECUT_P_VALUE = 1e-3


class SearchLimits:
    """The checked options of a search: which entries it scores, and which hits it reports.

    A `max_e_value` of None stands for the default of that kind of search. `index` says whether to
    use the index; with None, that depends on the size of the database.
    """

    def __init__(
        self,
        exhaustive: bool,
        max_e_value: Any,
        max_hits: Any,
        mode: str = "sequential",
        all_copies: bool = False,
        index: bool | None = None,
    ) -> None:
        if index and exhaustive:
            raise LovoAlignError("--exhaustive scores every entry, so leave out --index")
        if mode not in _MODES:
            raise LovoAlignError(
                f"a search's mode is {' or '.join(_MODES)}, not {mode!r}; "
                "for another, align its hits with `batch --pairs`"
            )
        if all_copies and mode == "complex":
            raise LovoAlignError(
                "--all-copies cannot apply with --mode complex, which aligns each file once; "
                "leave out one of them"
            )
        if max_e_value is None:
            usual = _DEFAULT_COMPLEX_E_VALUE if mode == "complex" else _DEFAULT_E_VALUE
            max_e_value = _DEFAULT_EXHAUSTIVE_E_VALUE if exhaustive else usual
        if not (isinstance(max_e_value, Real) and float(max_e_value) > 0):
            raise LovoAlignError(f"the highest E-value must be above 0, not {max_e_value!r}")
        if not (isinstance(max_hits, Integral) and int(max_hits) > 0):
            raise LovoAlignError(f"the most hits must be 1 or more, not {max_hits!r}")
        self.exhaustive = exhaustive
        self.max_e_value = float(max_e_value)
        self.max_hits = int(max_hits)
        self.all_copies = all_copies
        self.index = False if exhaustive else index
        self.of_complexes = mode == "complex"


class QueryRanking:
    """One query's best entries so far, and the counts that explain a lack of hits."""

    def __init__(
        self, index: int, query: Structure, targets: Store, limits: SearchLimits, has_index: bool
    ) -> None:
        self.query_index = index
        self.query = query
        self._filtered_size = None if limits.exhaustive else len(targets)
        self.prepared = prepare_query(query, calibration(), self._filtered_size)
        self._length = len(self.prepared.plain.residues)
        if limits.all_copies:
            p_value = np.clip(limits.max_e_value / max(len(targets), 1), _MIN_P_VALUE, 1.0)
            least = calibration().score_at(p_value, self._length)
            self.prepared = self.prepared._replace(min_copy_score=least)
        self._targets = targets
        self._limits = limits
        self._has_index = has_index
        self._begin_pass()

    def _begin_pass(self) -> None:
        """Drop any hits, and prepare the query's present forms for the index, if that is used."""
        if self._has_index:
            self.prepared = self.prepared.with_index_filters(calibration(), len(self._targets))
        self.candidates = Candidates(len(self._targets), self._limits.max_hits)
        self._n_scored = self._n_significant = 0
        self._best_score = -np.inf
        self._best: ScoredEntries | None = None
        self._found: list[ScoredEntries] = []

    def add(self, scored: ScoredEntries, block_start: int) -> None:
        """Add to a query's hits those scored entries of some blocks that are significant enough.

        `block_start` is the index in the store of their first entry. Hits that can no longer be
        among the best `max_hits` may be dropped.
        """
        hits = scored.take(self.e_values(scored.scores) <= self._limits.max_e_value)
        self._n_scored += len(scored.scores)
        self._n_significant += len(hits.scores)
        if len(scored.scores) and scored.scores.max() > self._best_score:
            best = scored.take(np.array([scored.scores.argmax()]))
            self._best = best._replace(indices=block_start + best.indices)
            self._best_score = best.scores.item()
        if len(hits.scores) or not self._found:  # One, even if empty, gives the arrays' shapes.
            self._found.append(hits._replace(indices=block_start + hits.indices))
        if self._n_significant > 2 * self._limits.max_hits:
            self._found = [self._best_with_ties()]

    def restart_if_permuted(self) -> bool:
        """If the best hit is sure and permuted, cut the query there, drop all hits and return True.

        The entry's relatives are likely to begin where it does. With one cut to try, they can be
        found as surely as if the query had their order.
        """
        best = self._best
        limit = min(_MAX_RECUT_E_VALUE, _MAX_RECUT_P_VALUE * len(self._targets))
        if best is None or not best.is_permuted().item() or self.e_values(best.scores)[0] > limit:
            return False
        target = self._targets.structure(best.indices.item())
        hit = align_hit(self.query, target, best.poses[0], best.extents[0], 0.0, 0.0, slice(None))
        if (cut := hit.alignment.cut_point) is None:
            return False
        self.prepared = self.prepared.cut_at(cut, self.query, calibration(), self._filtered_size)
        self._begin_pass()
        return True

    def hits(self) -> ScoredEntries:
        """Return the query's best `max_hits` database entries within the E-value limit, best first.

        Equal scores are sorted by the entries' ids, so that the order of storage does not matter.
        """
        best = self._best_with_ties()
        keys: list[np.ndarray] = [-best.scores]
        if len(np.unique(best.scores)) < len(best.scores):
            keys.insert(0, np.array(list(map(self._targets.name, best.indices.tolist())), str))
        return best.take(np.lexsort(keys)[: self._limits.max_hits])

    def e_values(self, scores: Floats) -> Floats:
        """Convert search scores to E-values: how many entries would score as high by chance."""
        return len(self._targets) * calibration().p_values(scores, self._length)

    def remark(self) -> str:
        """Return a message on why a query has no hits, or that some were left out; else ""."""
        max_hits = self._limits.max_hits
        if self._n_significant > max_hits:
            found = f"{'at least ' if self.candidates.has_dropped else ''}{self._n_significant:,}"
            return f"only the best {max_hits:,} of {found} hits are given"
        if self._n_significant:
            return ""
        if self._n_scored:
            return (
                f"no hits: the best of the {self._n_scored:,} entries scored has an E-value of "
                f"{self.e_values(np.array(self._best_score)):.2g}, above the limit of "
                f"{self._limits.max_e_value:g}"
            )
        query = self.prepared.plain
        tables = (block.table for block in self._targets.views())
        if count := sum(
            is_comparable(query.is_nucleic, t["flags"], t["length"]).sum() for t in tables
        ):
            return (
                f"no hits: none of the {count:,} entries passed the prefilter, "
                "which an exhaustive search skips"
            )
        kind = "nucleic acid" if query.is_nucleic else "protein"
        return f"no hits: the query is a {kind}, and no entry is"

    def _best_with_ties(self) -> ScoredEntries:
        """Return the `max_hits` highest-scoring hits so far, with any ties, unsorted."""
        found = concatenated(self._found)
        best = np.sort(found.scores)[-self._limits.max_hits :]
        return found.take(found.scores >= best.min(initial=np.inf))
