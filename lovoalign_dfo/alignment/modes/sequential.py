"""The default mode: one rigid motion, with pairs in sequence order unless the caller fixes them."""

from lovoalign_dfo.alignment.funnel import solve_in_order
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.result import Alignment


def solve(problem: Problem) -> Alignment:
    """Align two structures by one rigid motion, honouring any fixed pairs or bounds."""
    if problem.options.pairs is not None:
        from lovoalign_dfo.alignment.modes.fixed import solve_fixed

        return problem.result(solve_fixed(problem))
    if problem.options.limits is not None:
        from lovoalign_dfo.alignment.modes.fixed import solve_in_box

        return problem.result(solve_in_box(problem, problem.options.limits))
    return problem.result(solve_in_order(problem))
