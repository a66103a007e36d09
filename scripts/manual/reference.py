"""Which pages of docs/reference/ are made from the source."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from lovoalign_dfo.alignment.result import Body, ChainPair, Pocket, SolverReport
from lovoalign_dfo.comparison.result import Interface, Ligand, ResidueScore
from lovoalign_dfo.structure.clashes import Clash
from lovoalign_dfo.structure.transform import Screw
from scripts.manual import commands_page, python_page
from scripts.manual.examples import ROOT

_PYTHON = """\
The public names of `lovoalign_dfo`: its functions, its classes, and last the records that results
hold. Any other module may change, except [the solver](solver.md). Whatever a caller's input can
cause raises [`LovoAlignError`](#lovoalignerror), which is a `ValueError`."""
_SOLVER = """\
The public names of `lovoalign_dfo.solver`. [The solver's guide](../solver.md) shows them in use."""
_PARTS = Screw, Body, ChainPair, Pocket, Clash, SolverReport, Interface, Ligand, ResidueScore
_FOLDER = ROOT / "docs" / "reference"

GENERATED: dict[Path, Callable[[], str]] = {
    _FOLDER / "commands.md": commands_page.render,
    _FOLDER / "python.md": partial(python_page.render, "Python", _PYTHON, "lovoalign_dfo", _PARTS),
    _FOLDER / "solver.md": partial(
        python_page.render, "The solver in Python", _SOLVER, "lovoalign_dfo.solver"
    ),
}
