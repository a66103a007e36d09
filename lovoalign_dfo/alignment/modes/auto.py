"""Auto mode: the simplest kind of alignment that the evidence supports.

The kinds are sequential, circularly permuted, hinged, and both. A cut and a hinge each have a cheap
screen, so that most pairs are spared the search for them. Scores and gains are in perfect pairs, as
in flexible mode. The thresholds were set on SCOPe domains; docs/benchmarks.md counts the pairs that
pass them.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from lovoalign_dfo.alignment.columns import wraps
from lovoalign_dfo.alignment.funnel import solve_in_order
from lovoalign_dfo.alignment.modes import circular, flexible
from lovoalign_dfo.alignment.modes.bodies import (
    BodyPartition,
    fit_bodies,
    keeps_most,
    net_tm_score,
    one_body,
    partition_result,
    revised,
)
from lovoalign_dfo.alignment.modes.fixed import solve_fixed
from lovoalign_dfo.alignment.modes.hinge_screen import (
    MIN_HINGE_TM_GAIN,
    renumber,
    rotate_chains,
    screen_hinges,
)
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.same_molecule import share_kmers
from lovoalign_dfo.alignment.view import tm_score_by_shorter
from lovoalign_dfo.structure.structure import count_identical

_SCREENED_CUT_SHARE = 0.75  # of a cut's gain, which its screen is trusted to find
_CUT_BASELINE = 0.3  # the net TM-score that permuted unrelated chains stay below
_CUT_COST = 4.0  # perfect pairs, against that baseline
_SAME_FOLD_TM_SCORE = 0.5
_NEW_REGISTER_SHARE = 0.25  # of the shortfall, for a cut that pairs a fold's repeats otherwise
_HINGED_CUT_SHARE = 0.2  # of the shortfall, for a cut in a hinged alignment
_MIN_LARGE_BODY_SCORE = 30.0  # perfect pairs
_REGISTERS = 8  # starts that are tried among repeats
_MIN_REGISTER_SHARE = 0.8  # of the best sequential score, for a start to be given hinges


def solve(problem: Problem) -> Alignment:
    """Align two structures by the simplest kind of alignment that the evidence supports."""
    if problem.options.pairs is not None:
        fixed = solve_fixed(problem)
        return _result(problem, flexible.find_bodies(problem, fixed), problem.result(fixed))
    rigid = one_body(problem, solve_in_order(problem))
    sequential = problem.result(revised(problem, rigid).first_body)
    if (in_register := flexible.keep_register(problem)) is problem:
        best = choose_by_structure(problem, rigid)
    else:
        problem, best = _choose_for_one_molecule(problem, in_register, rigid)
    if best is rigid:
        return _with_choice(sequential, sequential)
    best = fit_bodies(problem, best.poses, best.pairs, best.body_of_pair)  # Poses may be rough.
    return _result(problem, revised(problem, best), sequential)


def _choose_for_one_molecule(
    problem: Problem, in_register: Problem, rigid: BodyPartition
) -> tuple[Problem, BodyPartition]:
    """Return the best-supported alignment of two states of one molecule, after its problem.

    A hinged one keeps the register. A permuted one must pair as many identical residues as that
    does, or it would only have laid like domains on each other.
    """
    fixed = solve_fixed(in_register)
    by_sequence = count_identical(problem.mobile, problem.target, fixed.pairs)
    # Only residues that are left over at opposite ends can pair across a cut.
    before = fixed.pairs[0]
    after = (len(problem.mobile) - 1, len(problem.target) - 1) - fixed.pairs[-1]
    if np.minimum(before, after[::-1]).any() or circular.is_cyclic(problem):
        best = choose_by_structure(problem, rigid)
        identical = count_identical(problem.mobile, problem.target, best.pairs)
        if wraps(best.pairs) and identical >= by_sequence:
            return problem, best
    hinged = flexible.find_bodies(in_register, fixed)
    is_hinged = len(hinged.poses) > 1 and hinged.score > rigid.score
    return (in_register, hinged) if is_hinged else (problem, rigid)


def choose_by_structure(problem: Problem, rigid: BodyPartition) -> BodyPartition:
    """Return the best-supported alignment of two molecules, given their best sequential one."""
    if not len(rigid.pairs):
        return rigid
    permuted, screen = _find_permutation(problem, rigid), screen_hinges(problem, rigid)
    hinged = []
    # Like sequences show a relation even where the rigid fit is too poor to hold a first body.
    if screen.is_hinged or problem.options.effort == "thorough" or share_kmers(*problem.inputs):
        hinged += _find_hinges(problem, rigid)
    if permuted is not None and screen_hinges(problem, permuted).is_hinged:
        hinged += _find_hinges_in_any_cut(problem, permuted)
    elif screen.is_reordered:
        hinged += _find_hinges_in_any_cut(problem, rigid)
    if hinged and problem.options.effort != "fast":
        hinged += _find_hinges_in_other_registers(problem, rigid, hinged)
    net = partial(net_tm_score, problem)
    uncut = (each for each in hinged if not wraps(each.pairs))
    best = in_order = max(uncut, key=net, default=rigid)
    if permuted is not None and _justifies_cut(problem, rigid, permuted):
        best = permuted if in_order is rigid else max(in_order, permuted, key=net)
    both = (each for each in hinged if _justifies_cut_among_bodies(problem, in_order, each))
    return max([best, *both], key=net) if hinged else best


def _find_permutation(problem: Problem, rigid: BodyPartition) -> BodyPartition | None:
    """Return the alignment of circular mode if it has a cut, unless a screen shows little hope."""
    screened = []
    if problem.options.effort != "thorough" and not circular.is_cyclic(problem):
        needed = circular.min_cut_gain(problem, rigid.score)
        if rigid.score + needed > len(problem.mobile):
            return None
        screened.append(circular.screen_permutations(problem, rigid.first_body))
        pairs = screened[0].pairs % (len(problem.mobile), len(problem.target))
        if not wraps(pairs):
            return None
        estimate = one_body(problem, screened[0]._replace(pairs=pairs))
        gains = estimate.score - rigid.score > _SCREENED_CUT_SHARE * needed
        if not gains or not _justifies_cut(problem, rigid, estimate, _SCREENED_CUT_SHARE):
            return None
    found = circular.find_permutation(problem, rigid.first_body, *screened)
    return None if found is None else one_body(problem, found)


def _justifies_cut(
    problem: Problem, rigid: BodyPartition, permuted: BodyPartition, share: float = 1.0
) -> bool:
    """Decide whether a permuted alignment is evidence of a permutation, as a ring's always is.

    It must beat chance. A barrel or a propeller fits nearly as well in any register, so where the
    sequential alignment shows one fold, a cut that changes most of its pairs must gain more. A
    rough estimate is taken to show only a `share` of its gain.
    """
    if circular.is_cyclic(problem):
        return True
    length, gain = len(problem.mobile), (permuted.score - rigid.score) / share
    is_small_gain = gain < _NEW_REGISTER_SHARE * (length - rigid.score)
    is_same_fold = rigid.score >= _SAME_FOLD_TM_SCORE * length
    if is_same_fold and is_small_gain and not keeps_most(rigid.pairs, permuted.pairs):
        return False
    net = net_tm_score(problem, permuted) + (rigid.score + gain - permuted.score) / length
    return net > _CUT_BASELINE + _CUT_COST / length


def _find_hinges(problem: Problem, rigid: BodyPartition) -> list[BodyPartition]:
    """Search for hinges from a rigid alignment; return a list of the result if it gains enough."""
    is_brief = problem.options.effort != "thorough"
    hinged = flexible.find_bodies(problem, rigid.first_body, is_brief)
    gains_enough = hinged.score - rigid.score > MIN_HINGE_TM_GAIN * len(problem.mobile)
    return [hinged] if len(hinged.poses) > 1 and gains_enough else []


def _find_hinges_in_any_cut(problem: Problem, rigid: BodyPartition) -> list[BodyPartition]:
    """Search for hinges as `_find_hinges` does, but with the residues in circular order."""
    rotated, start, origin = rotate_chains(problem, rigid)
    return [renumber(each, -origin, problem) for each in _find_hinges(rotated, start)]


def _find_hinges_in_other_registers(
    problem: Problem, rigid: BodyPartition, known: list[BodyPartition]
) -> list[BodyPartition]:
    """Search for hinges from rigid fits that are nearly the best, but part of no known alignment.

    A chain of repeats has such fits, and which is right shows only once it is bent.
    """
    found: list[BodyPartition] = []
    tried, least = list(known), max(each.score for each in known)
    for start in map(partial(one_body, problem), circular.likely_registers(problem, _REGISTERS)):
        if start.score < _MIN_REGISTER_SHARE * rigid.score or not len(start.fitted):
            continue
        if not any(keeps_most(start.fitted, each.pairs) for each in tried):
            hinged = _find_hinges_in_any_cut(problem, start)
            tried += [start, *hinged]
            found += [each for each in hinged if each.score > least]
    return found


def _justifies_cut_among_bodies(
    problem: Problem, in_order: BodyPartition, hinged: BodyPartition
) -> bool:
    """Decide whether a hinged alignment has a cut that gains enough over the best without one.

    If the cut makes a body needless, any gain is enough.
    """
    if not wraps(hinged.pairs):
        return False
    length = len(problem.mobile)
    net_gain = length * (net_tm_score(problem, hinged) - net_tm_score(problem, in_order))
    gain = min(hinged.score - in_order.score, net_gain)
    # A lone helix fits somewhere on either side of a cut, so only large bodies are evidence for it.
    is_large = np.bincount(hinged.body_of_pair, hinged.tm_terms) >= _MIN_LARGE_BODY_SCORE
    is_past_cut = hinged.pairs[:, 1] < hinged.pairs[0, 1]
    evidence = np.bincount(is_past_cut, hinged.tm_terms * is_large[hinged.body_of_pair]).min()
    needed = max(_CUT_COST, _HINGED_CUT_SHARE * (length - in_order.score))
    saves_body = len(hinged.poses) < len(in_order.poses)
    return evidence > needed and gain > (0.0 if saves_body else needed)


def _result(problem: Problem, best: BodyPartition, sequential: Alignment) -> Alignment:
    """Build the `Alignment` of auto mode, which has `bodies` only if there are several."""
    is_hinged = len(best.poses) > 1
    result = partition_result(problem, best) if is_hinged else problem.result(best.first_body)
    return _with_choice(result, sequential)


def _with_choice(result: Alignment, sequential: Alignment) -> Alignment:
    """Add to an alignment its kind, any cut point, the reason and the sequential TM-scores."""
    cut_point = None if result is sequential else circular.cut_point(result.pairs)
    kinds = ["circular"] * (cut_point is not None) + ["flexible"] * bool(result.bodies)
    return replace(
        result,
        cut_point=cut_point,
        chosen_mode="+".join(kinds) or "sequential",
        reason=_reason(result, sequential, cut_point is not None),
        sequential_tm_score_mobile=sequential.tm_score_mobile,
        sequential_tm_score_target=sequential.tm_score_target,
    )


def _reason(result: Alignment, sequential: Alignment, is_permuted: bool) -> str:
    """Say what a cut and rigid bodies add to the TM-score by the shorter chain, if any are used."""
    changes = ["a circular permutation"] * is_permuted
    changes += [f"{len(result.bodies)} rigid bodies"] * bool(result.bodies)
    if not changes:
        return "neither a circular permutation nor a hinge gains enough"
    before, after = tm_score_by_shorter(sequential), tm_score_by_shorter(result)
    return f"TM-score {after:.2f} with {' and '.join(changes)}, {before:.2f} without"
