"""The chains of a model that may stand for each chain of the reference, and then their atoms."""

from itertools import product, repeat
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.pairings import compiled_aligner
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.molecule import Molecule
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.selection_syntax import chain_name
from lovoalign_dfo.structure.sequence import (
    LOCAL,
    EncodedChain,
    align_chains,
    count_indels,
    encode_chain,
    pair_in_order,
)


class _Likeness(NamedTuple):
    """Two chains are alike if their pairs have this identity, and enough of them are identical."""

    identity: float
    n_identical: int  # or, of a short chain, `_MIN_SHARE_OF_SHORT_CHAIN`


# Set by hand: above the α and β chains of haemoglobin (0.45), and what chance gives.
_PROTEIN_LIKENESS = _Likeness(identity=0.6, n_identical=20)
_NUCLEIC_LIKENESS = _Likeness(identity=0.8, n_identical=30)
_MIN_SHARE_OF_SHORT_CHAIN = 0.65
_MISMATCHES_PER_INDEL = 2  # With enough gaps, any two RNAs have mostly identical pairs.
# What a rival may lose against the best partners by sequence
_MAX_IDENTITY_LOSS = 0.05
_MAX_COVERAGE_LOSS = 0.5  # share of the pairs


class ChainMatch(NamedTuple):
    pairs: Integers
    """(N, 2) the model's and the reference's residues, each counted within its chain."""
    is_identical: Flags
    is_aligned: bool
    """Whether the letters chose the pairs."""

    @property
    def n_identical(self) -> int:
        return int(self.is_identical.sum())

    @property
    def identity(self) -> float:
        return self.n_identical / max(len(self.pairs), 1)


Matches = dict[tuple[int, int], ChainMatch]
"""By the reference's chain and the model's."""


class Correspondence:
    """Raises LovoAlignError if no chain corresponds, or the mapping that was given cannot hold."""

    def __init__(self, model: Molecule, reference: Reference) -> None:
        self.model, self.reference = model, reference
        self.knows_atoms = model.is_whole and reference.molecule.is_whole
        self._chains = [encode_chain(model.trace, span) for span in model.spans]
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
        codes = np.fromiter(map(reference.code_of_name.get, model.names, repeat(-1)), np.int64)
        self._atom_table[model.residue_of_atom, codes] = np.arange(len(codes))

    def chain_partners(self, chain: int, candidate: int, *, unchanged: bool = False) -> Integers:
        """The model's residue, or ABSENT, for each residue of one chain of the reference.

        With `unchanged`, a sequence alignment's mismatches are absent too, as in DockQ.
        """
        partners = np.full(len(self.reference.chains[chain].sequence), ABSENT)
        if candidate != ABSENT:
            pairs, is_identical, is_aligned = self.matches[chain, candidate]
            pairs = pairs[is_identical] if unchanged and is_aligned else pairs
            partners[pairs[:, 1]] = pairs[:, 0] + self.model.spans[candidate].start
        return partners

    def partners(self, mapping: Integers) -> Integers:
        """The same for every residue, from the model's chain for each of the reference's."""
        return np.concatenate([self.chain_partners(*pair) for pair in enumerate(mapping)])

    def positions(self, residues: Integers, codes: Integers, coords: Floats) -> Floats:
        """From the model's `coords`, those of these residues' atoms; NaN for one that it lacks."""
        rows = self._atom_table[residues, codes]
        return np.where(rows[..., None] == ABSENT, np.nan, coords[rows])

    def atom_positions(self, partners: Integers, atoms: Integers) -> Floats:
        """Where the model has these atoms of the reference."""
        residues = partners[self.reference.molecule.residue_of_atom[atoms]]
        return self.positions(residues, self.reference.codes[atoms], self.model.coords)

    def _given_matches(self) -> Matches:
        matches: Matches = {}
        for name, chain in self.reference.given_mapping:
            candidate = self.model.chain_index(name)
            ours, theirs = self._chains[candidate], self.reference.chains[chain]
            match = self._match(chain, candidate)
            if self.reference.options.pairs == "sequence" and not _is_alike(match, ours, theirs):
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
        """Of the chains that the given mapping leaves: those of like sequence, then any others."""
        theirs, ours = self.reference.chains, self._chains
        taken = {candidate for _, candidate in self.matches}
        free = [
            (chain, candidate)
            for chain, candidate in product(range(len(theirs)), range(len(ours)))
            if chain not in self.given and candidate not in taken
            if theirs[chain].is_nucleic == ours[candidate].is_nucleic
        ]
        alike = {}
        for chain, candidate in free:
            match = _match_by_sequence(ours[candidate], theirs[chain])
            if _is_alike(match, ours[candidate], theirs[chain]):
                alike[chain, candidate] = match
        matches = _best_and_rivals(alike)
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
        ours, theirs = self._chains[candidate], self.reference.chains[chain]
        if self.reference.options.pairs == "sequence":
            return _match_by_sequence(ours, theirs)
        return _match_by_number(ours, theirs)


def _match_by_number(model: EncodedChain, reference: EncodedChain) -> ChainMatch:
    """Pair the residues of two chains that have equal numbers and insertion codes."""
    place_of = {label: place for place, label in enumerate(model.residue_ids)}
    pairs = [
        (place_of.pop(label), place)
        for place, label in enumerate(reference.residue_ids)
        if label in place_of
    ]
    return _with_identities(np.array(pairs, np.int64).reshape(-1, 2), model, reference, False)


def _match_by_sequence(model: EncodedChain, reference: EncodedChain) -> ChainMatch:
    pairs = align_chains(model, reference, LOCAL, compiled_aligner)
    return _with_identities(pairs, model, reference, True)


def _match_in_order(model: EncodedChain, reference: EncodedChain) -> ChainMatch | None:
    """Chains of equal length, such as a backbone and a sequence that was designed for it."""
    if len(model.sequence) != len(reference.sequence):
        return None
    pairs = pair_in_order(len(model.sequence))
    return _with_identities(pairs, model, reference, False)


def _with_identities(
    pairs: Integers, model: EncodedChain, reference: EncodedChain, aligned: bool
) -> ChainMatch:
    return ChainMatch(pairs, model.codes[pairs[:, 0]] == reference.codes[pairs[:, 1]], aligned)


def _is_alike(match: ChainMatch, model: EncodedChain, reference: EncodedChain) -> bool:
    least = _NUCLEIC_LIKENESS if model.is_nucleic else _PROTEIN_LIKENESS
    shorter = min(len(model.sequence), len(reference.sequence))
    enough = min(least.n_identical, _MIN_SHARE_OF_SHORT_CHAIN * shorter)
    indels = count_indels(match.pairs, model, reference)
    compared = len(match.pairs) + _MISMATCHES_PER_INDEL * indels
    return match.n_identical >= max(enough, least.identity * compared)


def _best_and_rivals(matches: Matches) -> Matches:
    """Keeps paralogues apart where each has its own partner, and lets mutants trade places.

    The chains are first paired greedily by sequence alone. A match is kept if it is nearly as good
    as the worse of the two that this gave its chains.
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
