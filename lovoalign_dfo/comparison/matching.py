"""Which molecules of a model may stand for which of the reference, and their residue pairs.

Molecules of one sequence form a class, and only one member of each class is aligned. So the work
grows with the number of distinct sequences, and not with that of the copies.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.pairings import compiled_aligner
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.metrics.lddt import lddt
from lovoalign_dfo.structure.chain_pairing import align_chains, are_compatible, count_indels
from lovoalign_dfo.structure.sequence import LOCAL, EncodedChain, pair_in_order


class _Similarity(NamedTuple):
    """The least identity, and the least number of identical pairs, of two similar chains."""

    identity: float
    n_identical: int  # or, of a short chain, `MIN_SHARE_OF_SHORT_CHAIN`


# Set by hand: above the α and β chains of haemoglobin (0.45), and what chance gives.
PROTEIN_SIMILARITY = _Similarity(identity=0.6, n_identical=20)
_NUCLEIC_SIMILARITY = _Similarity(identity=0.8, n_identical=30)
MIN_SHARE_OF_SHORT_CHAIN = 0.65
_MIN_IDENTICAL_IN_PIECE = 5  # pairs
_MISMATCHES_PER_INDEL = 2  # With enough gaps, any two RNAs have mostly identical pairs.
# How much worse than the best by sequence a match may be, and still be a candidate
_MAX_IDENTITY_LOSS = 0.05
_MAX_COVERAGE_LOSS = 0.5  # share of the pairs
_MIN_BACKBONE_LDDT = 0.7  # of two chains on one backbone
_MIN_LENGTH_RATIO = 0.8  # of a chain with no sequence and its partner, shorter to longer


class ChainMatch(NamedTuple):
    """The residue pairs between a molecule of the model and one of the reference."""

    pairs: Integers
    """(N, 2) the model's and the reference's residues, each counted within its molecule."""
    is_mismatch: Flags
    """Whether the two residues of a pair are known, and differ."""
    n_identical: int
    """The number of pairs with the same known residue."""
    n_mismatches: int
    rule: str
    """How the pairs were found: by "sequence", "number" or "index"."""

    @property
    def identity(self) -> float:
        """The share of the pairs of known residues that have the same type."""
        return self.n_identical / max(self.n_identical + self.n_mismatches, 1)

    @property
    def n_supported(self) -> int:
        """The number of pairs, less the mismatches if the pairs rest on the sequences."""
        return len(self.pairs) - (self.n_mismatches if self.rule == "sequence" else 0)


def match_by(rule: str, model: EncodedChain, reference: EncodedChain) -> ChainMatch:
    """Pair two chains' residues by local "sequence" alignment, by "number" or by "index"."""
    if rule == "sequence":
        pairs = align_chains(model, reference, LOCAL, compiled_aligner)
    elif rule == "index":
        pairs = pair_in_order(min(len(model), len(reference)))
    else:
        place_of = {label: place for place, label in enumerate(model.residue_ids)}
        labels = enumerate(reference.residue_ids)
        found = [(place_of.pop(label), place) for place, label in labels if label in place_of]
        pairs = np.array(found, np.int64).reshape(-1, 2)
    return match_of(pairs, model, reference, rule)


def match_of(
    pairs: Integers, model: EncodedChain, reference: EncodedChain, rule: str
) -> ChainMatch:
    """Make a match of some residue pairs, counting those whose types are the same or differ."""
    is_mismatch = ~are_compatible(pairs, model, reference)
    n_known = int((model.is_known[pairs[:, 0]] & reference.is_known[pairs[:, 1]]).sum())
    n_mismatches = int(is_mismatch.sum())
    return ChainMatch(pairs, is_mismatch, n_known - n_mismatches, n_mismatches, rule)


def is_similar(match: ChainMatch, model: EncodedChain, reference: EncodedChain) -> bool:
    """Tell whether a match has enough identical pairs for its chains to be the same molecule."""
    least = _NUCLEIC_SIMILARITY if model.is_nucleic else PROTEIN_SIMILARITY
    enough = min(least.n_identical, MIN_SHARE_OF_SHORT_CHAIN * min(len(model), len(reference)))
    indels = count_indels(match.pairs, model, reference)
    compared = match.n_identical + match.n_mismatches + _MISMATCHES_PER_INDEL * indels
    return match.n_identical >= max(enough, least.identity * compared)


Matches = dict[tuple[int, int], ChainMatch]
"""Matches, keyed by the model's class of molecules and then the reference's."""


class LabelledChains:
    """The chains of a model and its reference as their files have them, and their alignments.

    Args:
        chains: The model's and the reference's.
        rule: How residues pair: by "sequence" or by "number".
    """

    def __init__(self, chains: Sequence[list[EncodedChain]], rule: str) -> None:
        self.chains, self.rule = chains, rule
        self._alignments: dict[tuple[str, str], ChainMatch | None] = {}

    def align(self, model: EncodedChain, reference: EncodedChain) -> ChainMatch | None:
        """Return the sequence alignment of two molecules, or None if they are not similar."""
        if (key := (model.sequence, reference.sequence)) not in self._alignments:
            has_letters = model.is_known.any() and reference.is_known.any()
            match = match_by("sequence", model, reference) if has_letters else None
            self._alignments[key] = match if match and is_similar(match, model, reference) else None
        return self._alignments[key]

    def is_convincing(self, match: ChainMatch, molecules: Sequence[EncodedChain]) -> bool:
        """Tell whether the match of two similar molecules is more than a cut could make by chance.

        A match with few identical pairs must cover a whole chain, or whole pieces on both sides.
        """
        least = _NUCLEIC_SIMILARITY if molecules[0].is_nucleic else PROTEIN_SIMILARITY
        if match.n_identical >= least.n_identical:
            return True
        are_pieces = match.n_identical >= _MIN_IDENTICAL_IN_PIECE
        for chains, molecule in zip(self.chains, molecules, strict=True):
            own = [each for each in chains if each.chain_ids[0] in molecule.chain_ids]
            if match.n_identical >= MIN_SHARE_OF_SHORT_CHAIN * sum(map(len, own)):
                return True
            starts = {
                k for each in own for k in each.residues[0] + np.r_[0, each.breaks, len(each)]
            }
            are_pieces &= {molecule.residues[0], molecule.residues[-1] + 1} <= starts
            are_pieces &= match.n_identical >= MIN_SHARE_OF_SHORT_CHAIN * len(molecule)
        return are_pieces


class Matching:
    """The matches between two lists of molecules. Each pair of values has the model's first.

    Args:
        molecules: The model's and the reference's.
        labelled: The chains that they were made from.
    """

    def __init__(self, molecules: Sequence[list[EncodedChain]], labelled: LabelledChains) -> None:
        self.molecules, self.labelled, rule = molecules, labelled, labelled.rule
        self.classes = [_classes(side, rule) for side in molecules]
        """For each side, the indices of the molecules in each class."""
        self.examples = [
            [side[members[0]] for members in classes]
            for side, classes in zip(molecules, self.classes, strict=True)
        ]
        self.partners: tuple[dict[int, int], dict[int, int]] = {}, {}
        """For each side, the molecules' partners in a greedy pairing that ignores position."""
        self.n_supported = 0
        """The number of residue pairs in that pairing, less mismatches."""
        self.similar: Matches = {
            key: match
            for key in self._comparable_classes()
            if (match := labelled.align(*self._examples_of(key)))
        }
        """The matches between classes of like sequence."""
        convincing = {
            key: match
            for key, match in self.similar.items()
            if labelled.is_convincing(match, self._examples_of(key))
        }
        self.has_like_sequences = bool(convincing)
        self.matches = _near_best(convincing, self._assign(convincing))
        """The matches among which a mapping may choose."""
        if rule == "number":
            by_number = ((key, match_by(rule, *self._examples_of(key))) for key in self.matches)
            self.matches = {key: match for key, match in by_number if len(match.pairs)}
        spare = [
            {k for k, members in enumerate(classes) if not partners.keys() >= set(members)}
            for classes, partners in zip(self.classes, self.partners, strict=True)
        ]
        unlike = {
            key: match
            for key in self._comparable_classes()
            if key[0] in spare[0] and key[1] in spare[1]
            if (match := self._match_unlike(*self._examples_of(key)))
        }
        self._assign(unlike)
        self.matches |= unlike

    def unpaired(self, side: int) -> list[int]:
        """List the molecules of the model (0) or the reference (1) that have no partner."""
        return [k for k in range(len(self.molecules[side])) if k not in self.partners[side]]

    def _comparable_classes(self) -> list[tuple[int, int]]:
        """List the pairs of classes that are both protein or both nucleic acid."""
        pairs = product(*map(enumerate, self.examples))
        return [(k, j) for (k, one), (j, other) in pairs if one.is_nucleic == other.is_nucleic]

    def _examples_of(self, key: tuple[int, int]) -> tuple[EncodedChain, EncodedChain]:
        return self.examples[0][key[0]], self.examples[1][key[1]]

    def _assign(self, matches: Matches) -> Matches:
        """Give unpaired molecules partners, the best matches first, and return the matches used."""

        def merit(key: tuple[int, int]) -> tuple[float, int]:
            match, lengths = matches[key], map(len, self._examples_of(key))
            return match.n_identical * match.identity**4, 2 * len(match.pairs) - sum(lengths)

        used = {}
        for key in sorted(matches, key=merit, reverse=True):
            free = (
                [member for member in classes[k] if member not in partners]
                for classes, k, partners in zip(self.classes, key, self.partners, strict=True)
            )
            for model, reference in zip(*free, strict=False):
                self.partners[0][model], self.partners[1][reference] = reference, model
                self.n_supported += matches[key].n_supported
                used[key] = matches[key]
        return used

    def _match_unlike(self, model: EncodedChain, reference: EncodedChain) -> ChainMatch | None:
        """Pair two chains that sequence has left without a partner, or return None.

        They pair in order if they are equally long and either has no sequence, or they share a
        backbone, or other chains correspond. One with no sequence may differ a little in length.
        """
        shorter, longer = sorted((len(model), len(reference)))
        if self.labelled.rule == "number":
            match = match_by("number", model, reference)
            return match if 2 * len(match.pairs) >= shorter else None
        is_unknown = any(2 * each.is_known.sum() < len(each) for each in (model, reference))
        if shorter == longer:
            match = match_by("sequence" if is_unknown else "index", model, reference)
            if is_unknown and len(match.pairs) < longer:
                match = match_by("index", model, reference)
        elif is_unknown and shorter >= _MIN_LENGTH_RATIO * longer:
            match = match_by("sequence", model, reference)
        else:
            return None
        if self.has_like_sequences or (is_unknown and shorter == longer):
            return match
        # Any two strands of a double helix have one backbone, so that shows nothing.
        return None if model.is_nucleic or not _share_backbone(match, model, reference) else match


def _classes(molecules: list[EncodedChain], rule: str) -> list[list[int]]:
    """Group the indices of molecules that have one sequence and, if it matters, one numbering."""
    classes: dict[Hashable, list[int]] = defaultdict(list)
    for index, molecule in enumerate(molecules):
        numbers = tuple(molecule.residue_ids) if rule == "number" else ()
        classes[molecule.sequence, numbers].append(index)
    return list(classes.values())


def _share_backbone(match: ChainMatch, model: EncodedChain, reference: EncodedChain) -> bool:
    """Tell whether the paired residues of two chains have nearly the same local distances."""
    ours, theirs = match.pairs.T
    return lddt(model.coords[ours], reference.coords[theirs], theirs) >= _MIN_BACKBONE_LDDT


def _near_best(matches: Matches, used: Matches) -> Matches:
    """Drop the matches that are clearly worse than those that a greedy pairing gave their classes.

    A match is kept if it is nearly as good as the worst one that either class uses. That keeps
    paralogues apart where each has its own partner, and lets mutants trade places.
    """
    used_by = defaultdict(list)
    for key, match in used.items():
        for side_and_class in enumerate(key):
            used_by[side_and_class].append(match)
    kept = {}
    for key, match in matches.items():
        best = used_by[0, key[0]] + used_by[1, key[1]]
        is_as_similar = match.identity >= min(each.identity for each in best) - _MAX_IDENTITY_LOSS
        fewest = (1 - _MAX_COVERAGE_LOSS) * min(len(each.pairs) for each in best)
        if is_as_similar and len(match.pairs) >= fewest:
            kept[key] = match
    return kept
