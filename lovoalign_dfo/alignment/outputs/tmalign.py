"""An alignment in the layouts of TM-align and US-align, for scripts that were written to read them.

The report and the matrix follow TM-align's Fortran program of 2019 line for line, since scripts
find a value by its line's number as well as by its label. The table is US-align's `-outfmt 2`.
"""

import math
import re
from collections.abc import Iterator
from functools import partial
from operator import attrgetter

import numpy as np

from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.outputs.text import CLOSE_PAIR, pair_mark
from lovoalign_dfo.alignment.view import AlignmentView
from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.metrics.superposition import tm_d0
from lovoalign_dfo.report.columns import Column, table_lines
from lovoalign_dfo.structure.selection_syntax import chain_name
from lovoalign_dfo.version import __version__

_BANNER_WIDTH = 74  # characters
_BANNER = (
    f"lovoalign-dfo (Version {__version__})",
    "Structural alignment by derivative-free Low Order-Value Optimization",
    "All scores below are of one superposition, with Chain_1 moved.",
    "A TM-score under 0.3 is typical of unrelated structures.",
    "A TM-score over 0.5 usually means the same fold.",
    "The optimisation method is by Schwertner and Sobral.",
    "For the full report, leave out --format.",
)


def check_tmalign_mode(mode: str) -> None:
    """Raise unless alignments of this mode always fit TM-align's layout."""
    if mode != "sequential":
        raise LovoAlignError(
            "the tmalign format holds one rigid alignment in sequence order, so it cannot go with "
            f"{mode} mode; --usalign gives the scores of any mode"
        )


def tmalign_report(alignment: AlignmentView) -> str:
    """Render a sequential alignment as TM-align prints it, under this program's own banner."""
    check_tmalign_mode(alignment.mode)
    mobile = alignment.columns[:, 0]
    if (np.diff(mobile[mobile != GAP]) < 0).any():
        raise LovoAlignError(
            "the tmalign format cannot hold pairs that are out of sequence order; "
            "--usalign gives their scores"
        )
    distances = dict(zip(alignment.pairs[:, 0].tolist(), alignment.distances.tolist(), strict=True))
    lines = [
        "",
        " " + "*" * _BANNER_WIDTH,
        *(f" * {line:<{_BANNER_WIDTH - 4}} *" for line in _BANNER),
        " " + "*" * _BANNER_WIDTH,
        "",
        f"Name of Chain_1: {one_line(alignment.mobile.name)}",
        f"Name of Chain_2: {one_line(alignment.target.name)}",
        f"Length of Chain_1: {alignment.length_mobile:4} residues",
        f"Length of Chain_2: {alignment.length_target:4} residues",
        "",
        f"Aligned length= {alignment.n_aligned:4}, RMSD= {_printed_rmsd(alignment):6.2f}, "
        f"Seq_ID=n_identical/n_aligned= {alignment.sequence_identity:.3f}",
        *(f"TM-score= {score:.5f} (if {basis})" for score, basis in _tm_scores(alignment)),
        "(You should use TM-score normalized by length of the reference protein)",
        "",
        f'(":" denotes aligned residue pairs of d < {CLOSE_PAIR:.1f} A, '
        '"." denotes other aligned residues)',
        alignment.aligned_mobile,
        "".join(pair_mark(distances.get(index)) for index in mobile.tolist()),
        alignment.aligned_target,
        "",
    ]
    return "\n".join(lines) + "\n"


def _tm_scores(alignment: AlignmentView) -> Iterator[tuple[float, str]]:
    """Yield each TM-score of an alignment, with TM-align's words for its normalisation."""
    yield alignment.tm_score_mobile, "normalized by length of Chain_1"
    yield alignment.tm_score_target, "normalized by length of Chain_2"
    score, length, d0 = alignment.tm_score_chosen, alignment.length_chosen, alignment.d0_chosen
    if score is None or length is None or d0 is None:
        return
    if not any(math.isclose(d0, tm_d0(length, is_nucleic)) for is_nucleic in (False, True)):
        yield score, f"scaled by user-specified d0={d0:4.1f}"
    elif 2 * length == alignment.length_mobile + alignment.length_target:
        yield score, f"normalized by average length of chains ={length:6.1f}"
    else:
        yield score, f"scaled by user-specified L={length:4.0f}"


def tmalign_matrix(alignment: AlignmentView) -> str:
    """Render a sequential alignment's motion as TM-align's `-m` file, translation first."""
    check_tmalign_mode(alignment.mode)
    motion = alignment.transform
    # A space before each number keeps a translation of many digits apart from its neighbours.
    rows = (
        f" {m} {shift:z17.10f}" + "".join(f" {value:z14.10f}" for value in row)
        for m, shift, row in zip((1, 2, 3), motion.translation, motion.rotation, strict=True)
    )
    formulas = (
        f"      {axis}(i)=t({m})+u({m},1)*x(i)+u({m},2)*y(i)+u({m},3)*z(i)"
        for m, axis in enumerate("XYZ", start=1)
    )
    lines = [
        " -------- Rotation matrix to rotate Chain_1 to Chain_2 ------",
        " m          t(m)         u(m,1)         u(m,2)         u(m,3)",
        *rows,
        " Code for rotating Chain_1 from (x,y,z) to (X,Y,Z):",
        "    do i=1,L",
        *formulas,
        "    enddo",
        "",
    ]
    return "\n".join(lines) + "\n"


def _printed_rmsd(alignment: AlignmentView) -> float:
    """Return the RMSD that TM-align and US-align print: usually after a least-squares refit."""
    # A refit would undo the hinges that the TM-scores rest on; and US-align's -se makes none.
    keeps_pose = len(alignment.bodies) > 1 or alignment.solver.status == "fixed"
    return alignment.rmsd if keeps_pose else alignment.rmsd_refit


def _identity_by(length: str, alignment: AlignmentView) -> float:
    """Divide an alignment's number of identical pairs by its attribute named `length`."""
    return alignment.n_identical / max(int(getattr(alignment, length)), 1)


def _usalign_name(side: int, alignment: AlignmentView) -> str:
    """Return the name of the mobile (side 0) or the target (1), with a colon before each chain.

    In complex mode, mapped chains stand at the same place in both names, and each unmapped chain
    follows them, opposite an empty place.
    """
    both = alignment.mobile, alignment.target
    mobile, target = (list(map(chain_name, structure.chains)) for structure in both)
    # An entry's id may have its chains already: 1hpv:A, a domain's 1hpv:A:5-60, or 1hpv:A~2.
    chains = ":" + ",".join((mobile, target)[side])
    name = both[side].name.removesuffix(chains)
    if alignment.mode != "complex" and re.search(rf"{re.escape(chains)}(:-?\d|~\d+$)", name):
        return name
    if alignment.mode == "complex":
        mapped = dict.fromkeys(
            (chain_name(pair.mobile), chain_name(pair.target)) for pair in alignment.chain_mapping
        )
        own, other = [pair[0] for pair in mapped], [pair[1] for pair in mapped]
        mobile = [chain for chain in mobile if chain not in own]
        target = [chain for chain in target if chain not in other]
        mobile, target = own + mobile + [""] * len(target), other + [""] * len(mobile) + target
    return ":".join([name, *(mobile, target)[side]])


USALIGN_COLUMNS = (
    Column("#PDBchain1", partial(_usalign_name, 0)),
    Column("PDBchain2", partial(_usalign_name, 1)),
    Column("TM1", attrgetter("tm_score_mobile"), ".4f"),
    Column("TM2", attrgetter("tm_score_target"), ".4f"),
    Column("RMSD", _printed_rmsd, ".2f"),
    Column("ID1", partial(_identity_by, "length_mobile"), ".3f"),
    Column("ID2", partial(_identity_by, "length_target"), ".3f"),
    Column("IDali", attrgetter("sequence_identity"), ".3f"),
    Column("L1", attrgetter("length_mobile")),
    Column("L2", attrgetter("length_target")),
    Column("Lali", attrgetter("n_aligned")),
)


def usalign_table(alignment: AlignmentView) -> str:
    """Render an alignment's scores as the header and row of US-align's `-outfmt 2`."""
    return "".join(table_lines(USALIGN_COLUMNS, [alignment]))
