"""An alignment in words: the report in a terminal, and the parts of it that the page shows too.

The sequence alignment is cut into short blocks, in which each row's residues are consecutive.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

from lovoalign_dfo.alignment.columns import GAP, columns_by_chain, residue_count
from lovoalign_dfo.alignment.options import SCORES
from lovoalign_dfo.alignment.outputs.exchange import TRANSFORM_FORMULA, matrix_rows
from lovoalign_dfo.alignment.view import (
    POCKET_RADIUS,
    AlignmentView,
    bodies_of,
    body_of_residue,
    d0_by,
    hinges,
    residues_of,
)
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.text import counted, one_line
from lovoalign_dfo.metrics.superposition import root_mean_square
from lovoalign_dfo.report.columns import TextTable
from lovoalign_dfo.report.motions import motion_table
from lovoalign_dfo.structure.selection_syntax import chain_name, follows, range_names, residue_name
from lovoalign_dfo.structure.structure import Structure

_counted = partial(counted, group_thousands=False)

BODY_TABLE = "Rigid bodies"
HINGE_TABLE = "Hinges"
MOTION_TABLE = "Motions against body 1, in the target's frame"
CHAIN_TABLE = "Chain mapping"
_BLOCK_WIDTH = 60  # columns
CLOSE_PAIR = 5.0  # Å; closer pairs get a colon, as in TM-align


class Statistic(NamedTuple):
    """One labelled figure of a report, with a few words on what it means."""

    name: str
    value: str
    meaning: str


def describe_selection(structure: Structure) -> str:
    """Describe a structure's chains, model and size, as in `chain A, model 1, 99 residues`."""
    noun = "nucleotide" if structure.is_nucleic.all() else "residue"
    size = _counted(len(structure), "atom" if structure.atom_names else noun)
    of_total = f" of {structure.n_models}" if structure.n_models > 1 else ""
    return f"{_chain_list(structure.chains)}, model {structure.model}{of_total}, {size}"


def describe_left_out(structure: Structure) -> str:
    """Name the unselected chains of a structure's file, as `left out: chain B`, or return ""."""
    return f"left out: {_chain_list(structure.other_chains)}" if structure.other_chains else ""


def describe_method(alignment: AlignmentView) -> str:
    """Describe an alignment's mode, its score and the solver's work in one line."""
    solver, score = alignment.solver, one_line(alignment.score)
    score = f"{score} score" if score in SCORES else f"scored by {score}"
    return (
        f"{alignment.mode} mode, {score}; solver: {solver.status} "
        f"({_counted(solver.runs, 'run')}, {_counted(solver.oracle_evaluations, 'pairing')}, "
        f"{_counted(solver.component_evaluations, 'evaluation')})"
    )


def statistics(alignment: AlignmentView) -> list[Statistic]:
    """List an alignment's headline figures, formatted: TM-scores, RMSD, identity, GDT and lDDT."""
    identical = _counted(alignment.n_identical, "identical pair")
    rigid = "rigid " if len(alignment.bodies) > 1 else ""
    gdt_meaning = f"by target length, at each cutoff's best {rigid}superposition"
    return [
        *_pocket(alignment),
        *_tm_scores(alignment),
        *_choice(alignment),
        Statistic("Aligned", str(alignment.n_aligned), "pairs"),
        _rmsd(alignment),
        Statistic("Identity", f"{alignment.sequence_identity:.3f}", identical),
        Statistic("GDT-TS", f"{alignment.gdt_ts:.4f}", gdt_meaning),
        Statistic("GDT-HA", f"{alignment.gdt_ha:.4f}", gdt_meaning),
        Statistic(
            "lDDT",
            f"{alignment.lddt:.4f}",
            "of the aligned pairs alone; `compare` also counts what a model lacks",
        ),
        *_cut_point(alignment),
        *_unmapped_chains(alignment),
    ]


def tables(alignment: AlignmentView) -> list[TextTable]:
    """List the non-empty tables of an alignment's bodies, hinges, motions, chains and clashes."""
    makers = _body_table, _hinge_table, _motion_table, _chain_table, _clash_table
    every = (make(alignment) for make in makers)
    return [table for table in every if table.rows]


def _chain_list(chain_ids: tuple[str, ...]) -> str:
    names = ", ".join(chain_name(chain) if chain else "_ (blank id)" for chain in chain_ids)
    return f"chain {names}" if len(chain_ids) == 1 else f"chains {names}"


def _tm_scores(alignment: AlignmentView) -> list[Statistic]:
    scores = [
        ("mobile", alignment.mobile, alignment.tm_score_mobile),
        ("target", alignment.target, alignment.tm_score_target),
    ]
    rows = []
    for role, structure, score in scores:
        meaning = f"by {role} length {len(structure)}, d0 {d0_by(alignment, structure):.2f} Å"
        if (residues := residue_count(structure)) < len(structure):
            meaning += f" for {_counted(residues, 'residue')}"
        rows.append(Statistic("TM-score", f"{score:.4f}", meaning))
    if alignment.tm_score_chosen is not None:
        meaning = "by chosen length"
        if alignment.length_chosen and alignment.d0_chosen:
            meaning += f" {alignment.length_chosen:g}, d0 {alignment.d0_chosen:.2f} Å"
        rows.append(Statistic("TM-score", f"{alignment.tm_score_chosen:.4f}", meaning))
    return rows


def _pocket(alignment: AlignmentView) -> Iterator[Statistic]:
    """Yield the figures of the pocket on which the structures were superposed, if there is one."""
    if (pocket := alignment.pocket) is None:
        return
    around = f"residues within {POCKET_RADIUS:g} Å of {pocket.ligand}"
    yield Statistic("Pocket", str(len(pocket.residues)), f"{around}; {pocket.n_aligned} are paired")
    yield Statistic("Pocket RMSD", f"{pocket.rmsd:.2f} Å", "of those pairs, at this pose")
    identical = _counted(pocket.n_identical, "identical pair")
    yield Statistic("Pocket identity", f"{pocket.sequence_identity:.3f}", identical)
    carried = f"as {', '.join(pocket.written_as)}"
    if pocket.target_metals:
        carried += f"; the target has {', '.join(pocket.target_metals)} already"
    yield Statistic("Carried", str(len(pocket.written_as)), carried)
    kinds = Counter(clash.kind for clash in pocket.clashes)
    overlapped = [clash.residue for clash in pocket.clashes if clash.kind == "ligand"]
    overlapped += [_counted(kinds["water"], "water")] if kinds["water"] else []
    also = f"; it also overlaps {', '.join(overlapped)}" if overlapped else ""
    yield Statistic("Clashes", str(kinds["polymer"]), f"with residues of the target{also}")


def _clash_table(alignment: AlignmentView) -> TextTable:
    rows: list[tuple[str, ...]] = [
        (residue, one_line(atom), ligand, one_line(ligand_atom), f"{distance:.2f}")
        for residue, atom, _, ligand, ligand_atom, distance in (
            alignment.pocket.clashes if alignment.pocket else ()
        )
    ]
    header = ("Target", "Atom", "Carried", "Atom", "Distance (Å)")
    return TextTable("Closest atoms of each clash", header, rows)


def _choice(alignment: AlignmentView) -> Iterator[Statistic]:
    """Yield, in auto mode, the sequential TM-scores and the chosen kind of alignment."""
    if alignment.chosen_mode is None:
        return
    by_mobile, by_target = (
        alignment.sequential_tm_score_mobile,
        alignment.sequential_tm_score_target,
    )
    meaning = f"the default mode's TM-score by mobile length; {by_target:.4f} by target length"
    yield Statistic("Sequential", f"{by_mobile:.4f}", meaning)
    yield Statistic("Chosen", alignment.chosen_mode, alignment.reason or "")


def _rmsd(alignment: AlignmentView) -> Statistic:
    if not alignment.n_aligned:
        return Statistic("RMSD", "none", "no residues are paired")
    how = "as one rigid body" if len(alignment.bodies) > 1 else "after a least-squares refit"
    meaning = f"at this pose; {alignment.rmsd_refit:.2f} Å {how}"
    return Statistic("RMSD", f"{alignment.rmsd:.2f} Å", meaning)


def _cut_point(alignment: AlignmentView) -> list[Statistic]:
    if alignment.mode != "circular" and alignment.cut_point is None:
        return []
    if alignment.cut_point is None:
        return [Statistic("Cut point", "none", "a permutation does not help")]
    residue = residue_name(alignment.mobile, alignment.cut_point)
    return [Statistic("Cut point", residue, "the permuted mobile chain begins here")]


def _unmapped_chains(alignment: AlignmentView) -> Iterator[Statistic]:
    if alignment.mode != "complex":
        return
    for role in ("mobile", "target"):
        mapped = {getattr(pair, role) for pair in alignment.chain_mapping}
        if chains := tuple(each for each in getattr(alignment, role).chains if each not in mapped):
            yield Statistic("Unmapped", str(len(chains)), f"{role} {_chain_list(chains)}")


def _body_table(alignment: AlignmentView) -> TextTable:
    body_of_pair = body_of_residue(alignment)[alignment.pairs[:, 0]]
    rows: list[tuple[str, ...]] = []
    for index, body in enumerate(alignment.bodies):
        distances = alignment.distances[body_of_pair == index]
        ranges = ", ".join(range_names(alignment.mobile, residues_of(body)))
        rmsd = root_mean_square(distances)
        rows.append((str(index + 1), str(len(distances)), f"{rmsd:.2f}", ranges))
    return TextTable(BODY_TABLE, ("Body", "Pairs", "RMSD (Å)", "Mobile residues"), rows)


def _hinge_table(alignment: AlignmentView) -> TextTable:
    rows: list[tuple[str, ...]] = [
        (
            residue_name(alignment.mobile, hinge.residue - 1),
            residue_name(alignment.mobile, hinge.residue),
            f"{hinge.bodies[0] + 1} to {hinge.bodies[1] + 1}",
            f"{hinge.angle:.1f}",
        )
        for hinge in hinges(alignment)
    ]
    return TextTable(HINGE_TABLE, ("After", "Before", "Bodies", "Turn (degrees)"), rows)


def _motion_table(alignment: AlignmentView) -> TextTable:
    motions = {str(body): motion for body, motion in enumerate(alignment.motions[1:], start=2)}
    return motion_table(MOTION_TABLE, "Body", motions)


def _chain_table(alignment: AlignmentView) -> TextTable:
    rows: list[tuple[str, ...]] = [
        (
            chain_name(pair.mobile),
            chain_name(pair.target),
            str(pair.n_aligned),
            f"{pair.rmsd:.2f}",
            f"{pair.tm_score_mobile:.4f}",
            f"{pair.tm_score_target:.4f}",
        )
        for pair in alignment.chain_mapping
    ]
    header = ("Mobile", "Target", "Pairs", "RMSD (Å)", "TM by mobile chain", "TM by target chain")
    return TextTable(CHAIN_TABLE, header, rows)


class SequenceRow(NamedTuple):
    """One structure's row in a block of a sequence alignment."""

    indices: list[int]
    """The residue in each column, or GAP."""
    letters: str
    first: str
    last: str
    """The labels of the row's ends, as `A:10` and `69`; empty if it is all gaps."""


class SequenceBlock(NamedTuple):
    """Some columns of a sequence alignment, with the distance of each pair in Å."""

    mobile: SequenceRow
    target: SequenceRow
    distances: list[float | None]


class Section(NamedTuple):
    """The blocks of a whole sequence alignment, or of one pair of chains in it."""

    title: str
    """Empty, unless it is one mapped pair of chains."""
    blocks: list[SequenceBlock]


def sections(alignment: AlignmentView, width: int = _BLOCK_WIDTH) -> list[Section]:
    """Lay out a sequence alignment in blocks of up to `width` columns, and group them in sections.

    Complex mode has a section for each mapped pair of chains, and any other mode has just one.
    """
    paired = alignment.pairs[:, 0].tolist()
    distance_of = dict(zip(paired, alignment.distances.tolist(), strict=True))
    if alignment.mode != "complex":
        return [Section("", list(_blocks(alignment, alignment.columns, distance_of, width)))]
    by_first_pair = {}
    for columns in columns_by_chain(alignment.pairs, alignment.mobile, alignment.target):
        if len(pairs := columns[(columns != GAP).all(axis=1)]):
            mobile = chain_name(alignment.mobile.chain_ids[pairs[0, 0]])
            target = chain_name(alignment.target.chain_ids[pairs[0, 1]])
            title = f"Chain {mobile} on chain {target}"
            blocks = list(_blocks(alignment, columns, distance_of, width))
            by_first_pair[pairs[0, 0]] = Section(title, blocks)
    return [by_first_pair[first] for first in sorted(by_first_pair)]  # as in `chain_mapping`


def _blocks(
    alignment: AlignmentView, columns: Integers, distance_of: dict[int, float], width: int
) -> Iterator[SequenceBlock]:
    for stretch in _unbroken_stretches(alignment, columns):
        for start in range(0, len(stretch), width):
            mobile, target = map(list, zip(*stretch[start : start + width], strict=True))
            yield SequenceBlock(
                _row(alignment.mobile, mobile),
                _row(alignment.target, target),
                [distance_of.get(index) for index in mobile],
            )


def _unbroken_stretches(alignment: AlignmentView, columns: Integers) -> Iterator[list[list[int]]]:
    """Split alignment columns wherever either row jumps in sequence or enters another chain."""
    structures = (alignment.mobile, alignment.target)
    stretch: list[list[int]] = []
    latest = [GAP, GAP]  # the last residue of each row in this stretch
    for column in columns.tolist():
        if not all(map(_continues, structures, latest, column)):
            yield stretch
            stretch, latest = [], [GAP, GAP]
        stretch.append(column)
        latest = [max(pair) for pair in zip(latest, column, strict=True)]
    yield stretch


def _continues(structure: Structure, previous: int, index: int) -> bool:
    return GAP in (previous, index) or follows(structure, previous, index)


def _row(structure: Structure, indices: list[int]) -> SequenceRow:
    letters = "".join("-" if index == GAP else structure.sequence[index] for index in indices)
    present = [index for index in indices if index != GAP]
    if not present:
        return SequenceRow(indices, letters, "", "")
    last = one_line(structure.residue_ids[present[-1]])
    return SequenceRow(indices, letters, residue_name(structure, present[0]), last)


def text_report(alignment: AlignmentView) -> str:
    """Render an alignment for a terminal: inputs, scores, motion and sequence alignment."""
    paragraphs = [
        _input_lines(alignment),
        _pad_columns(statistics(alignment)),
        *(
            [table.title, *_pad_columns([table.header, *table.rows], indent="  ")]
            for table in tables(alignment)
        ),
        transform_lines(alignment),
        [f'Alignment (":" marks a pair under {CLOSE_PAIR:g} Å, "." any other pair)'],
        *_sequence_blocks(alignment),
    ]
    return "\n\n".join("\n".join(line.rstrip() for line in lines) for lines in paragraphs) + "\n"


def _input_lines(alignment: AlignmentView) -> list[str]:
    rows = []
    for role, structure in (("Mobile", alignment.mobile), ("Target", alignment.target)):
        rows.append((role, f"{one_line(structure.name)}: {describe_selection(structure)}"))
        if left_out := describe_left_out(structure):
            rows.append(("", left_out))
    return _pad_columns([*rows, ("Method", describe_method(alignment))])


def transform_lines(alignment: AlignmentView) -> list[str]:
    """Format an alignment's motions as lines of text, under the formula that applies them."""
    lines = [
        f"To move the mobile structure onto the target: {TRANSFORM_FORMULA}",
        f"{'rotation':^47} {'translation':>15}",
    ]
    for number, body in enumerate(bodies_of(alignment), start=1):
        if len(alignment.bodies) > 1:
            lines.append(f"  Body {number}")
        lines += matrix_rows(body.transform)
    return lines


def _sequence_blocks(alignment: AlignmentView) -> Iterator[list[str]]:
    parts = sections(alignment)
    rows = [row for part in parts for block in part.blocks for row in (block.mobile, block.target)]
    margin = max((len(row.first) for row in rows), default=0)
    for title, blocks in parts:
        if title:
            yield [title]
        for mobile, target, distances in blocks:
            yield [
                f"Mobile {mobile.first:>{margin}} {mobile.letters} {mobile.last}",
                f"       {'':>{margin}} {''.join(map(pair_mark, distances))}",
                f"Target {target.first:>{margin}} {target.letters} {target.last}",
            ]


def pair_mark(distance: float | None) -> str:
    """Return the mark between two rows of an alignment: ":" under 5 Å, "." beyond, " " for None."""
    if distance is None:
        return " "
    return ":" if distance < CLOSE_PAIR else "."


def _pad_columns(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)) for row in rows]
