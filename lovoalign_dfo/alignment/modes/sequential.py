"""The default mode: one rigid motion, with pairs in sequence order unless the caller fixes them."""

from lovoalign_dfo.alignment.funnel import solve_in_order
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.engine.multistart import NO_BOX


def solve(problem: Problem) -> Alignment:
    """Align two structures by one rigid motion, honouring any fixed pairs or bounds."""
    if problem.options.pairs is not None:
        from lovoalign_dfo.alignment.modes.fixed import solve_fixed

        return problem.result(solve_fixed(problem))
    if problem.options.limits is None:
        solution, box = solve_in_order(problem), NO_BOX
    else:
        from lovoalign_dfo.alignment.modes.fixed import MotionLimits, solve_in_box

        allowed = MotionLimits(problem, problem.options.limits)
        solution, box = solve_in_box(problem, allowed), allowed.box
    if problem.options.score == "homology":
        from lovoalign_dfo.alignment.homology import revise

        solution = revise(problem, solution, box)
    return problem.result(solution)
