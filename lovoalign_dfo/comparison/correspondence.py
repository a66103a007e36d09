"""The molecules of a model that may stand for each one of the reference, and then their atoms.

A mapping is an array with the index of a model's molecule, or ABSENT, for each of the reference's.
"""

from collections.abc import Iterator, Sequence
from itertools import product, repeat

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.matching import ChainMatch, Matches, match_by, match_of
from lovoalign_dfo.comparison.molecules import match_molecules
from lovoalign_dfo.comparison.reference import Reference
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.lddt import residue_lddt
from lovoalign_dfo.structure.all_atoms import HeavyAtoms
from lovoalign_dfo.structure.chain_pairing import other_registers
from lovoalign_dfo.structure.mapping_syntax import connected_groups
from lovoalign_dfo.structure.selection_syntax import chain_index, chain_name
from lovoalign_dfo.structure.sequence import EncodedChain, concatenated, encode_chains


class Correspondence:
    """The model's candidates for each molecule of the reference, with their residue pairs.

    Making one raises LovoAlignError if nothing corresponds, or the user's mapping cannot hold.
    """

    def __init__(self, model: HeavyAtoms, reference: Reference) -> None:
        self.model, self.reference = model, reference
        self.has_all_atoms = model.is_whole and reference.molecule.is_whole
        self.model_chains = encode_chains(model.trace)
        self.model_molecules: list[EncodedChain] = []
        self.molecules: list[EncodedChain] = []
        """The reference's molecules. In a file with true labels, they are its chains."""
        self.matches: list[dict[int, ChainMatch]] = []
        """For each of the reference's molecules, its match with each candidate."""
        groups = list(connected_groups(self._named_pairs()))
        for ours, theirs in groups:
            self._add_named(ours, theirs)
        named = [{k for group in groups for k in group[side]} for side in (0, 1)]
        self._add_free(
            [each for k, each in enumerate(self.model_chains) if k not in named[0]],
            [each for k, each in enumerate(reference.chains) if k not in named[1]],
        )
        if not any(self.matches):
            raise LovoAlignError(
                f"{model.trace.name}: shares no chain of like sequence with "
                f"{reference.trace.name}; for different molecules use `align`, with --mode "
                "circular if one is permuted, or pair in file order with --pairing index"
            )
        order = np.argsort([each.residues.min() for each in self.molecules]).tolist()
        self.molecules = [self.molecules[k] for k in order]
        self.matches = [dict(sorted(self.matches[k].items())) for k in order]
        # The last row, which ABSENT picks, has no atoms; the last column takes unknown names.
        self._atom_table = np.full((len(model.trace) + 1, len(reference.code_of_name) + 1), ABSENT)
        names = model.atoms.name.tolist()
        codes = np.fromiter(map(reference.code_of_name.get, names, repeat(-1)), np.int64)
        self._atom_table[model.atoms.residue_index, codes] = np.arange(len(codes))

    def molecule_partners(
        self, molecule: int, candidate: int, *, unchanged: bool = False
    ) -> Integers:
        """Return a candidate's residue, or ABSENT, for each residue of one reference molecule.

        The values index the whole model's residues. With `unchanged`, a sequence alignment's
        mismatches are ABSENT too, as in DockQ.
        """
        partners = np.full(len(self.molecules[molecule]), ABSENT)
        if candidate != ABSENT:
            match = self.matches[molecule][candidate]
            is_pruned = unchanged and match.rule == "sequence"
            pairs = match.pairs[~match.is_mismatch] if is_pruned else match.pairs
            partners[pairs[:, 1]] = self.model_molecules[candidate].residues[pairs[:, 0]]
        return partners

    def partners(self, mapping: Integers, *, unchanged: bool = False) -> Integers:
        """Return the model's residue, or ABSENT, for every reference residue under a mapping."""
        partners = np.empty(len(self.reference.trace), np.int64)
        for k, candidate in enumerate(mapping.tolist()):
            found = self.molecule_partners(k, candidate, unchanged=unchanged)
            partners[self.molecules[k].residues] = found
        return partners

    def mapped(self, mapping: Integers) -> Iterator[tuple[EncodedChain, EncodedChain, ChainMatch]]:
        """Yield the model's molecule, the reference's and their match, for each mapped pair."""
        for k, candidate in enumerate(mapping.tolist()):
            if candidate != ABSENT:
                yield self.model_molecules[candidate], self.molecules[k], self.matches[k][candidate]

    def lddt_ca(self, mapping: Integers) -> float:
        """Compute the lDDT of the C-alphas or C3' atoms under a mapping."""
        partners, coords = self.partners(mapping), self.reference.trace.coords
        mobile = np.where(partners[:, None] == ABSENT, np.nan, self.model.trace.coords[partners])
        return residue_lddt(mobile, coords, np.arange(len(coords))).overall

    def settle(self, mapping: Integers) -> None:
        """Update the matches of the mapped molecules wherever their sequences leave a choice.

        Until then a match is that of two other molecules with the same sequences. Of a repeat's or
        a ring's registers, the one is taken that gives the whole model the highest lDDT.
        """
        for k in np.flatnonzero(mapping != ABSENT).tolist():
            matches, candidate = self.matches[k], int(mapping[k])
            both = self.model_molecules[candidate], self.molecules[k]
            if matches[candidate].rule != "sequence":
                continue
            if len(matches) > 1 and both[0].sequence != both[1].sequence:
                matches[candidate] = match_by("sequence", *both)
            choices = [matches[candidate].pairs, *other_registers(matches[candidate].pairs, *both)]
            if len(choices) > 1:
                scores = []
                for pairs in choices:
                    matches[candidate] = match_of(pairs, *both, "sequence")
                    scores.append(self.lddt_ca(mapping))
                matches[candidate] = match_of(choices[np.argmax(scores)], *both, "sequence")

    def positions(self, residues: Integers, codes: Integers, coords: Floats) -> Floats:
        """Look up the model's atoms by residue and atom name, and return their rows of `coords`.

        `codes` are the reference's codes for the names. A missing atom gets NaN.
        """
        rows = self._atom_table[residues, codes]
        return np.where(rows[..., None] == ABSENT, np.nan, coords[rows])

    def atom_positions(self, partners: Integers, atoms: Integers) -> Floats:
        """Return the model's positions for some atoms of the reference; NaN for missing ones."""
        residues = partners[self.reference.atoms.residue_index[atoms]]
        return self.positions(residues, self.reference.codes[atoms], self.model.atoms.coords)

    def _named_pairs(self) -> list[tuple[int, int]]:
        """List the indices of the model's and the reference's chains that the user has mapped."""
        trace = self.model.trace
        return [(chain_index(trace, name), k) for name, k in self.reference.given_mapping]

    def _add_free(self, ours: list[EncodedChain], theirs: list[EncodedChain]) -> None:
        """Add the molecules in the chains that the user has not mapped, and their matches."""
        if self.reference.options.pairs != "index" or not (ours and theirs):
            matching = match_molecules(ours, theirs, self.reference.options.pairs)
            self._add(matching.molecules, matching.classes, matching.matches)
        elif fault := self._add_as_one(ours, theirs):
            raise LovoAlignError(
                f"{self.model.trace.name}: cannot be paired with {self.reference.trace.name} in "
                f"file order: {fault}; select the same chains of both"
            )

    def _add_named(self, model_chains: list[int], chains: list[int]) -> None:
        """Add the molecules in some chains that the user has mapped on each other, or raise."""
        ours = [self.model_chains[k] for k in model_chains]
        theirs = [self.reference.chains[k] for k in chains]
        rule, fault = self.reference.options.pairs, None
        if (
            rule == "sequence"
            and (matching := match_molecules(ours, theirs, rule)).has_like_sequences
        ):
            self._add(matching.molecules, matching.classes, matching.matches)
            for side, named in enumerate((ours, theirs)):
                paired = (matching.molecules[side][k] for k in matching.partners[side])
                if len({name for each in paired for name in each.chain_ids}) < len(named):
                    fault = "one of them is mapped twice, and has no residues left"
        else:
            fault = self._add_as_one(ours, theirs)
        if fault:
            names = ("+".join(chain_name(each.chain_ids[0]) for each in x) for x in (ours, theirs))
            raise LovoAlignError(
                f"{self.model.trace.name}: chain {next(names)} cannot be mapped to the "
                f"reference's {next(names)}: {fault}"
            )

    def _add_as_one(self, ours: list[EncodedChain], theirs: list[EncodedChain]) -> str | None:
        """Add some chains of each side as one molecule, however unlike, or return why not."""
        model, reference = concatenated(ours), concatenated(theirs)
        rule = self.reference.options.pairs
        is_in_order = rule == "sequence" and len(model) == len(reference)
        match = match_by("index" if is_in_order else rule, model, reference)
        pairs = match.pairs if len(match.pairs) else np.zeros((1, 2), np.int64)
        letters = zip(model.letters[pairs[:, 0]], reference.letters[pairs[:, 1]], strict=True)
        if any(one.islower() != other.islower() for one, other in letters):
            return "one is protein and the other nucleic acid"
        if not len(match.pairs):
            return f"no residues correspond by {rule}"
        self._add(([model], [reference]), ([[0]], [[0]]), {(0, 0): match})
        return None

    def _add(
        self,
        molecules: Sequence[list[EncodedChain]],
        classes: Sequence[list[list[int]]],
        matches: Matches,
    ) -> None:
        """Append molecules of both sides, with the matches between their classes as candidates."""
        first_candidate = len(self.model_molecules)
        found: list[dict[int, ChainMatch]] = [{} for _ in molecules[1]]
        for (ours, theirs), match in matches.items():
            for candidate, molecule in product(classes[0][ours], classes[1][theirs]):
                found[molecule][first_candidate + candidate] = match
        self.model_molecules += molecules[0]
        self.molecules += molecules[1]
        self.matches += found
