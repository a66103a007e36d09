from itertools import combinations, pairwise
from pathlib import Path

import numpy as np
import pytest
from Bio.Align import PairwiseAligner, substitution_matrices

from lovoalign_dfo import align, read_structure
from lovoalign_dfo.structure import sequence

STRUCTURES = Path(__file__).parents[2] / "structures"


@pytest.mark.parametrize("ends", [sequence.LOCAL, sequence.GLOBAL])
def test_pairs_are_those_of_biopython_where_gaps_cost_alike(ends):
    rng = np.random.default_rng(0)
    for _ in range(30):
        first, second = rng.permutation(24)[:14], rng.permutation(24)[:17]
        scores = rng.normal(0.5, 3, (24, 24))
        aligner = PairwiseAligner(substitution_matrix=scores)
        aligner.open_gap_score, aligner.extend_gap_score = -3, -0.5
        if ends == sequence.LOCAL:
            aligner.mode = "local"
        else:
            aligner.end_gap_score = 0
        columns = aligner.align(first.astype(np.int32), second.astype(np.int32))[0].indices.T
        gaps = np.full((17, 2), (3, 0.5))
        pairs = sequence.best_pairs(first, second, scores, gaps, gaps, np.ones(14, int), ends)
        assert pairs.tolist() == columns[(columns >= 0).all(axis=1)].tolist()


def test_placement_in_a_declared_sequence_is_the_cheapest():
    def cost(positions):
        wrong = sum(kind != declared[k - 1] for kind, k in zip(observed, positions, strict=True))
        links = zip(pairwise(positions), steps, is_bonded, strict=True)
        return 10 * wrong + sum((b - a != step) * (1 + 3 * bond) for (a, b), step, bond in links)

    rng = np.random.default_rng(0)
    for _ in range(100):
        observed, declared = rng.choice(["A", "G"], 5).tolist(), rng.choice(["A", "G"], 10).tolist()
        is_bonded = (rng.random(4) < 0.5).tolist()
        steps = np.where(is_bonded, 1, rng.integers(1, 4, 4)).tolist()
        found = sequence.place_in_sequence(observed, declared, is_bonded, steps)
        assert cost(found) == min(map(cost, combinations(range(1, 11), 5)))


def test_numbers_place_a_residue_that_fits_in_several_places():
    assert sequence.place_in_sequence("MGW", "MGGGGW", [False, False], [3, 2]) == [1, 4, 6]
    assert sequence.place_in_sequence("G", "MGGW", [], []) == [2]


def test_remote_homologues_are_paired_as_by_biopython_despite_a_chain_break():
    lactate, malate = (read_structure(STRUCTURES / name) for name in ("1ldm_A.pdb", "1bdm_A.pdb"))
    assert np.linalg.norm(np.diff(malate.coords, axis=0), axis=1).max() > 5
    aligner = PairwiseAligner(substitution_matrix=substitution_matrices.load("BLOSUM62"))
    aligner.open_gap_score, aligner.extend_gap_score, aligner.end_gap_score = -12, -1, 0
    best = [each.indices.T for each in aligner.align(lactate.sequence, malate.sequence)]
    pairs = align(lactate, malate, pairs="sequence").pairs
    assert pairs.tolist() in [columns[(columns >= 0).all(axis=1)].tolist() for columns in best]
