"""What the funnel must find, and the work that it may spare."""

import numpy as np
import pytest
from support.chains import homologue, moved, random_chain

from lovoalign_dfo import align, read_structure
from lovoalign_dfo.alignment import funnel
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.io.reading import as_structure

CHAIN = random_chain(200, seed=3)


def problem_of(mobile, target):
    return Problem(as_structure(mobile, "mobile"), as_structure(target, "target"), AlignOptions())


def chain_of_domains(seed):
    return np.vstack([moved(random_chain(110, 3 * seed + k), 3 * seed + k, 14) for k in range(3)])


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"effort": "fast"},
        {"score": "structal"},
        {"mode": "circular"},
        {"mode": "flexible"},
        {"mode": "complex"},
        {"bounds": {"tx": (-500, 500)}},
    ],
    ids=str,
)
@pytest.mark.parametrize("length", [8, 16, 18, 22, 26, 33])
def test_an_exact_piece_is_found_wherever_it_begins(length, options):
    for first in range(0, len(CHAIN) - length, 7):
        piece = moved(CHAIN[first : first + length], seed=first)
        result = align(piece, CHAIN, **options)
        assert result.pairs[:, 1].tolist() == list(range(first, first + length))
        assert result.tm_score_mobile > 0.99
        assert align(CHAIN, piece, **options).tm_score_target > 0.99


@pytest.mark.parametrize("length", [8, 16, 18, 22, 26, 33])
def test_by_homology_an_exact_piece_scores_at_least_as_in_its_own_place(length):
    """A piece's ends lack their true directions, so a twin of a short helix can score higher."""
    for first in range(0, len(CHAIN) - length, 7):
        piece = moved(CHAIN[first : first + length], seed=first)
        own_place = np.arange(length)[:, None] + [0, first]
        expected = align(piece, CHAIN, score="homology", pairs=own_place)
        result = align(piece, CHAIN, score="homology")
        assert result.score_value > expected.score_value - 0.01
        assert length == 8 or result.pairs.tolist() == own_place.tolist()


def test_a_second_pass_gains_on_long_chains_that_match_weakly():
    chains = [chain_of_domains(seed) for seed in range(5)]
    gains = []
    for problem in (problem_of(a, b) for k, a in enumerate(chains) for b in chains[:k]):
        one_pass = funnel.run_funnel(problem, funnel.plan_for(problem))
        gains.append(problem.score_of(funnel.solve_in_order(problem)) - problem.score_of(one_pass))
    assert min(gains) >= 0
    assert max(gains) > 0.01 * len(chains[0])


def test_a_clear_match_takes_fewer_runs_than_planned():
    copy, _ = homologue(CHAIN[:100], seed=0)
    result = align(copy, CHAIN[:100])
    assert result.tm_score_mobile > 0.85
    assert result.solver.runs < funnel.EFFORTS["default"].plan.short_runs


def test_a_part_gets_the_plan_of_its_own_length():
    part = problem_of(CHAIN, CHAIN).subproblem(slice(0, 30), slice(0, 90))
    assert funnel.plan_for(part) == funnel.plan_for(problem_of(CHAIN[:30], CHAIN[:90]))
    assert funnel.plan_for(part) != funnel.plan_for(problem_of(CHAIN, CHAIN))


def test_a_part_takes_its_d0_from_its_residues_not_its_atoms(structures, monkeypatch):
    parts, run_funnel = [], funnel.run_funnel
    monkeypatch.setattr(
        funnel, "run_funnel", lambda part, plan: parts.append(part) or run_funnel(part, plan)
    )
    backbone = read_structure(structures / "1hpv.pdb:A", atom="backbone")
    whole = problem_of(backbone, backbone)
    funnel.solve_part(whole, slice(4 * 10, 4 * 52), slice(0, 4 * 70), nucleic=False)
    assert parts[0].d0 == pytest.approx(1.24 * (42 - 15) ** (1 / 3) - 1.8)
    assert parts[0].cutoff == pytest.approx(1.5 * 42**0.3 + 3.5)
