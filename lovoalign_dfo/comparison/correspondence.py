"""The chains of a model that may stand for each chain of the reference, and then their atoms."""

from itertools import product, repeat
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.pairings import compiled_aligner
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.all_atoms import HeavyAtoms
from lovoalign_dfo.structure.selection_syntax import chain_index, chain_name
from lovoalign_dfo.structure.sequence import (
    LOCAL,
    EncodedChain,
    align_chains,
    count_indels,
    encode_chain,
    pair_in_order,
)
from lovoalign_dfo.structure.structure import chain_spans


class _Similarity(NamedTuple):
    """The least identity, and the least number of identical pairs, of two similar chains."""

    identity: float
    n_identical: int  # or, of a short chain, `_MIN_SHARE_OF_SHORT_CHAIN`


# Set by hand: above the α and β chains of haemoglobin (0.45), and what chance gives.
_PROTEIN_SIMILARITY = _Similarity(identity=0.6, n_identical=20)
_NUCLEIC_SIMILARITY = _Similarity(identity=0.8, n_identical=30)
_MIN_SHARE_OF_SHORT_CHAIN = 0.65
_MISMATCHES_PER_INDEL = 2  # With enough gaps, any two RNAs have mostly identical pairs.
# How much worse than the best by sequence a match may be, and still be a candidate
_MAX_IDENTITY_LOSS = 0.05
_MAX_COVERAGE_LOSS = 0.5  # share of the pairs


class ChainMatch(NamedTuple):
    """The residue pairs between a chain of the model and a chain of the reference."""

    pairs: Integers
    """(N, 2) the model's and the reference's residues, each counted within its chain."""
    is_identical: Flags
    is_aligned: bool
    """Whether the pairs come from a sequence alignment, and not from numbers or order."""

    @property
    def n_identical(self) -> int:
        """The number of pairs with the same residue type."""
        return int(self.is_identical.sum())

    @property
    def identity(self) -> float:
        """The share of the pairs with the same residue type."""
        return self.n_identical / max(len(self.pairs), 1)


Matches = dict[tuple[int, int], ChainMatch]
"""Matches, keyed by the index of the reference's chain and that of the model's."""


class Correspondence:
    """The model's candidates for each chain of the reference, with their residue pairs.

    Making one raises LovoAlignError if no chain corresponds, or the user's mapping cannot hold.
    """

    def __init__(self, model: HeavyAtoms, reference: Reference) -> None:
        self.model, self.reference = model, reference
        self.has_all_atoms = model.is_whole and reference.molecule.is_whole
        self.spans = chain_spans(model.trace)
        """The residues of each of the model's chains."""
        self._chains = [encode_chain(model.trace, span) for span in self.spans]
        self.matches = self._given_matches()
        self.given = {chain for chain, _ in self.matches}
        self.matches |= self._free_matches()
        if not self.matches:
            raise LovoAlignError(
                f"{model.trace.name}: shares no chain of like sequence with "
                f"{reference.trace.name}; for different molecules use `align`"
            )
        self.candidates: list[list[int]] = [[] for _ in reference.chains]
        """For each chain of the reference, the model's that may stand for it."""
        for chain, candidate in sorted(self.matches):
            self.candidates[chain].append(candidate)
        # The last row, which ABSENT picks, has no atoms; the last column takes unknown names.
        self._atom_table = np.full((len(model.trace) + 1, len(reference.code_of_name) + 1), ABSENT)
        names = model.atoms.name.tolist()
        codes = np.fromiter(map(reference.code_of_name.get, names, repeat(-1)), np.int64)
        self._atom_table[model.atoms.residue_index, codes] = np.arange(len(codes))

    def chain_partners(self, chain: int, candidate: int, *, unchanged: bool = False) -> Integers:
        """Return, for each residue of a reference chain, its partner in a model chain, or ABSENT.

        Partners are indices in the whole model. With `unchanged`, a sequence alignment's mismatches
        are absent too, as in DockQ.
        """
        partners = np.full(len(self.reference.chains[chain].sequence), ABSENT)
        if candidate != ABSENT:
            pairs, is_identical, is_aligned = self.matches[chain, candidate]
            pairs = pairs[is_identical] if unchanged and is_aligned else pairs
            partners[pairs[:, 1]] = pairs[:, 0] + self.spans[candidate].start
        return partners

    def partners(self, mapping: Integers) -> Integers:
        """Return each reference residue's partner in the model under a chain mapping, or ABSENT."""
        return np.concatenate([self.chain_partners(*pair) for pair in enumerate(mapping)])

    def positions(self, residues: Integers, codes: Integers, coords: Floats) -> Floats:
        """Return the `coords` of the model's atoms with given residues and names; NaN if missing.

        `codes` are the names' numbers in the reference's `code_of_name`.
        """
        rows = self._atom_table[residues, codes]
        return np.where(rows[..., None] == ABSENT, np.nan, coords[rows])

    def atom_positions(self, partners: Integers, atoms: Integers) -> Floats:
        """Return the model's positions for some atoms of the reference; NaN for missing ones."""
        residues = partners[self.reference.atoms.residue_index[atoms]]
        return self.positions(residues, self.reference.codes[atoms], self.model.atoms.coords)

    def _given_matches(self) -> Matches:
        """Pair the residues of the chains that the user has mapped, or raise if that fails."""
        matches: Matches = {}
        for name, chain in self.reference.given_mapping:
            candidate = chain_index(self.model.trace, name)
            ours, theirs = self._chains[candidate], self.reference.chains[chain]
            match = self._match(chain, candidate)
            if self.reference.options.pairs == "sequence" and not _is_similar(match, ours, theirs):
                match = _match_in_order(ours, theirs) or match
            if any(chain == taken[0] or candidate == taken[1] for taken in matches):
                fault = "one of them is mapped twice"
            elif ours.is_nucleic != theirs.is_nucleic:
                fault = "one is protein and the other nucleic acid"
            elif not len(match.pairs):
                fault = f"no residues correspond by {self.reference.options.pairs}"
            else:
                matches[chain, candidate] = match
                continue
            raise LovoAlignError(
                f"{self.model.trace.name}: chain {chain_name(name)} cannot be mapped to the "
                f"reference's {chain_name(self.reference.trace.chains[chain])}: {fault}"
            )
        return matches

    def _free_matches(self) -> Matches:
        """Pair the residues of each reference and model chain that may correspond, unless mapped.

        Chains that the user has mapped are left out. The others correspond if their sequences are
        similar; failing that, by residue numbers, or in order if one has a single residue type.
        """
        theirs, ours = self.reference.chains, self._chains
        taken = {candidate for _, candidate in self.matches}
        free = [
            (chain, candidate)
            for chain, candidate in product(range(len(theirs)), range(len(ours)))
            if chain not in self.given and candidate not in taken
            if theirs[chain].is_nucleic == ours[candidate].is_nucleic
        ]
        similar = {}
        for chain, candidate in free:
            match = _match_by_sequence(ours[candidate], theirs[chain])
            if _is_similar(match, ours[candidate], theirs[chain]):
                similar[chain, candidate] = match
        matches = _near_best_matches(similar)
        if by_number := self.reference.options.pairs == "number":
            matches = {key: match for key in matches if len((match := self._match(*key)).pairs)}
        matched, candidates = ({key[side] for key in matches} for side in (0, 1))
        for chain, candidate in free:
            if chain in matched or candidate in candidates:
                continue
            both = ours[candidate], theirs[chain]
            if by_number:
                match = self._match(chain, candidate)
                if 2 * len(match.pairs) >= min(len(each.sequence) for each in both):
                    matches[chain, candidate] = match
            # A designed backbone has no sequence yet: it is all glycine, alanine or unknown.
            elif any(len(set(each.sequence)) == 1 for each in both) and (
                in_order := _match_in_order(*both)
            ):
                matches[chain, candidate] = in_order
        return matches

    def _match(self, chain: int, candidate: int) -> ChainMatch:
        """Pair the residues of a reference chain and a model chain, by sequence or by number."""
        ours, theirs = self._chains[candidate], self.reference.chains[chain]
        if self.reference.options.pairs == "sequence":
            return _match_by_sequence(ours, theirs)
        return _match_by_number(ours, theirs)


def _match_by_number(model: EncodedChain, reference: EncodedChain) -> ChainMatch:
    """Pair two chains' residues wherever their residue numbers and insertion codes are equal."""
    place_of = {label: place for place, label in enumerate(model.residue_ids)}
    pairs = [
        (place_of.pop(label), place)
        for place, label in enumerate(reference.residue_ids)
        if label in place_of
    ]
    return _with_identities(np.array(pairs, np.int64).reshape(-1, 2), model, reference, False)


def _match_by_sequence(model: EncodedChain, reference: EncodedChain) -> ChainMatch:
    """Pair the residues of two chains by a local sequence alignment."""
    pairs = align_chains(model, reference, LOCAL, compiled_aligner)
    return _with_identities(pairs, model, reference, True)


def _match_in_order(model: EncodedChain, reference: EncodedChain) -> ChainMatch | None:
    """Pair the residues of two chains in order, or return None if their lengths differ.

    This serves for a backbone and a sequence that was designed for it.
    """
    if len(model.sequence) != len(reference.sequence):
        return None
    pairs = pair_in_order(len(model.sequence))
    return _with_identities(pairs, model, reference, False)


def _with_identities(
    pairs: Integers, model: EncodedChain, reference: EncodedChain, aligned: bool
) -> ChainMatch:
    """Return residue pairs of two chains as a `ChainMatch`, flagging those of identical type."""
    return ChainMatch(pairs, model.codes[pairs[:, 0]] == reference.codes[pairs[:, 1]], aligned)


def _is_similar(match: ChainMatch, model: EncodedChain, reference: EncodedChain) -> bool:
    """Tell whether two paired chains have enough identical residues to be the same molecule."""
    least = _NUCLEIC_SIMILARITY if model.is_nucleic else _PROTEIN_SIMILARITY
    shorter = min(len(model.sequence), len(reference.sequence))
    enough = min(least.n_identical, _MIN_SHARE_OF_SHORT_CHAIN * shorter)
    indels = count_indels(match.pairs, model, reference)
    compared = len(match.pairs) + _MISMATCHES_PER_INDEL * indels
    return match.n_identical >= max(enough, least.identity * compared)


def _near_best_matches(matches: Matches) -> Matches:
    """Drop the chain matches that are clearly worse than the best that their chains have.

    The chains are first paired greedily by sequence alone. A match is kept if it is nearly as good
    as the worse of the two that this gave its chains. That keeps paralogues apart where each has
    its own partner, and lets mutants trade places.
    """
    of_reference: dict[int, ChainMatch] = {}
    of_model: dict[int, ChainMatch] = {}
    ranked = sorted(matches.items(), key=lambda item: -item[1].n_identical * item[1].identity ** 4)
    for (chain, candidate), match in ranked:
        if chain not in of_reference and candidate not in of_model:
            of_reference[chain] = of_model[candidate] = match
    kept = {}
    for (chain, candidate), match in matches.items():
        best = [each for each in (of_reference.get(chain), of_model.get(candidate)) if each]
        is_as_similar = match.identity >= min(each.identity for each in best) - _MAX_IDENTITY_LOSS
        fewest = (1 - _MAX_COVERAGE_LOSS) * min(len(each.pairs) for each in best)
        if is_as_similar and len(match.pairs) >= fewest:
            kept[chain, candidate] = match
    return kept
