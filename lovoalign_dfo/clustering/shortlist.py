"""Choosing the few representatives that a chain is likely to join, as the search's index would.

Two chains with a high TM-score by the longer are made of like structural codes. So the
representatives are first ranked by their composition, and the best then by the coarse alignment
with their samples. The numbers were chosen on chains of the PDB and SCOPe domains.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats, Integers
from lovoalign_dfo.database import index
from lovoalign_dfo.database.alphabet import code_embeddings
from lovoalign_dfo.engine.jit.decorators import kernel
from lovoalign_dfo.engine.jit.simd import WIDTH, lane, load, splat
from lovoalign_dfo.searching.coarse import STEPS, coarse_query, coarse_scores
from lovoalign_dfo.searching.local_matches import Targets
from lovoalign_dfo.searching.prefilter import Profile

_N_ALIGNED = 192  # representatives, that get the coarse alignment
_N_CHOSEN = 24  # representatives, that go on to the prefilter
_CODE_SPACING = 4  # A composition is over every fourth code, since the codes overlap.


class Shortlister(NamedTuple):
    """Some chains' compositions, and their samples with amino acid indices for letters."""

    compositions: Float32Array
    samples: index.Samples

    def likeliest(
        self, codes: Integers, profile: Profile, positions: Integers, *, is_global: bool
    ) -> Integers:
        """Keep those of the chains at some ascending positions that are most like another chain.

        `codes` and `profile` are the other chain's. Unless `is_global`, one chain may be a small
        part of the other, and composition is not used.
        """
        if is_global:
            likeness = _dot_products(self.compositions, _composition(codes), positions)
            positions = _highest(positions, likeness, _N_ALIGNED)
        if len(positions) > _N_CHOSEN:
            query = coarse_query(profile, len(codes), STEPS[0])
            scores = coarse_scores(query, *self.samples, positions)
            positions = _highest(positions, scores, _N_CHOSEN)
        return positions


def shortlister_of(chains: Targets) -> Shortlister:
    """Compute the compositions and the samples of some encoded chains."""
    compositions = np.array(list(map(_composition, np.split(chains.codes, chains.starts[1:-1]))))
    samples = index.sample(chains.codes, chains.amino_acids, np.diff(chains.starts))
    return Shortlister(compositions, samples)


def concatenate(parts: Iterable[Shortlister]) -> Shortlister:
    """Join the compositions and the samples of several sets of chains, in order."""
    compositions, samples = zip(*parts, strict=True)
    return Shortlister(np.concatenate(compositions), index.concatenate(samples))


def _highest(positions: Integers, scores: Floats, count: int) -> Integers:
    """Keep the positions with the `count` highest scores, and any that tie with the last."""
    count = min(count, len(scores))
    return positions[scores >= np.partition(scores, -count)[-count]]


def _composition(codes: Integers) -> Float32Array:
    """Return the square roots of how often a relative of a chain would have each of some codes.

    The dot product of two such vectors is the Bhattacharyya coefficient.
    """
    return np.sqrt(_substitutions()[codes].mean(axis=0))


@cache
def _substitutions() -> Float32Array:
    """Return for each structural code the odds of its alignment with some codes, summing to 1."""
    centres, terms = code_embeddings()[:, :-1], code_embeddings()[:, -1]
    some = slice(None, None, _CODE_SPACING)
    odds = np.exp((centres[:, None] * centres[some]).sum(axis=2) + terms[some])
    return (odds / odds.sum(axis=1, keepdims=True)).astype(np.float32)


@kernel
def _dot_products(rows: Float32Array, vector: Float32Array, chosen: Integers) -> Floats:
    """Multiply the `chosen` rows of a matrix by a vector whose size is a multiple of WIDTH."""
    products = np.empty(len(chosen), np.float64)
    for k in range(len(chosen)):
        sums = splat(0.0)
        for first in range(0, len(vector), WIDTH):
            sums += load(rows, chosen[k] * len(vector) + first) * load(vector, first)
        total = 0.0
        for position in range(WIDTH):
            total += lane(sums, position)
        products[k] = total
    return products
