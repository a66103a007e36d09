"""The report that people read in a terminal.

The sequence alignment, cut into short blocks in which each row's residues are consecutive.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from lovoalign_dfo.alignment.bodies import bodies_of
from lovoalign_dfo.alignment.columns import GAP, columns_by_chain
from lovoalign_dfo.alignment.outputs import summary
from lovoalign_dfo.alignment.outputs.exchange import TRANSFORM_FORMULA, matrix_rows
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.structure.selection_syntax import chain_name, follows, residue_name
from lovoalign_dfo.structure.structure import Structure

_BLOCK_WIDTH = 60  # columns


_CLOSE_PAIR = 5.0  # Å; closer pairs get a colon, as in TM-align


class Row(NamedTuple):
    indices: list[int]
    """The residue in each column, or GAP."""
    letters: str
    first: str
    last: str
    """The labels of the row's ends, as `A:10` and `69`; empty if it is all gaps."""


class Block(NamedTuple):
    mobile: Row
    target: Row
    distances: list[float | None]


class Section(NamedTuple):
    title: str
    """Empty, unless it is one mapped pair of chains."""
    blocks: list[Block]


def sections(alignment: Alignment) -> list[Section]:
    """The whole alignment as one section; for a complex, one for each mapped pair of chains."""
    paired = alignment.pairs[:, 0].tolist()
    distance_of = dict(zip(paired, alignment.distances.tolist(), strict=True))
    if alignment.mode != "complex":
        return [Section("", list(_blocks(alignment, alignment.columns, distance_of)))]
    by_first_pair = {}
    for columns in columns_by_chain(alignment.pairs, alignment.mobile, alignment.target):
        if len(pairs := columns[(columns != GAP).all(axis=1)]):
            mobile = chain_name(alignment.mobile.chain_ids[pairs[0, 0]])
            target = chain_name(alignment.target.chain_ids[pairs[0, 1]])
            title = f"Chain {mobile} on chain {target}"
            blocks = list(_blocks(alignment, columns, distance_of))
            by_first_pair[pairs[0, 0]] = Section(title, blocks)
    return [by_first_pair[first] for first in sorted(by_first_pair)]  # as in `chain_mapping`


def _blocks(
    alignment: Alignment, columns: Integers, distance_of: dict[int, float]
) -> Iterator[Block]:
    for stretch in _unbroken_stretches(alignment, columns):
        for start in range(0, len(stretch), _BLOCK_WIDTH):
            mobile, target = map(list, zip(*stretch[start : start + _BLOCK_WIDTH], strict=True))
            yield Block(
                _row(alignment.mobile, mobile),
                _row(alignment.target, target),
                [distance_of.get(index) for index in mobile],
            )


def _unbroken_stretches(alignment: Alignment, columns: Integers) -> Iterator[list[list[int]]]:
    """Cut the columns wherever either row jumps or passes into another chain."""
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


def _row(structure: Structure, indices: list[int]) -> Row:
    letters = "".join("-" if index == GAP else structure.sequence[index] for index in indices)
    present = [index for index in indices if index != GAP]
    if not present:
        return Row(indices, letters, "", "")
    last = one_line(structure.residue_ids[present[-1]])
    return Row(indices, letters, residue_name(structure, present[0]), last)


def text_report(alignment: Alignment) -> str:
    paragraphs = [
        _input_lines(alignment),
        _pad_columns(summary.statistics(alignment)),
        *(
            [table.title, *_pad_columns([table.header, *table.rows], indent="  ")]
            for table in summary.tables(alignment)
        ),
        transform_lines(alignment),
        [f'Alignment (":" marks a pair under {_CLOSE_PAIR:g} Å, "." any other pair)'],
        *_sequence_blocks(alignment),
    ]
    return "\n\n".join("\n".join(line.rstrip() for line in lines) for lines in paragraphs) + "\n"


def _input_lines(alignment: Alignment) -> list[str]:
    rows = []
    for role, structure in (("Mobile", alignment.mobile), ("Target", alignment.target)):
        rows.append((role, f"{one_line(structure.name)}: {summary.describe_selection(structure)}"))
        if left_out := summary.describe_left_out(structure):
            rows.append(("", left_out))
    return _pad_columns([*rows, ("Method", summary.describe_method(alignment))])


def transform_lines(alignment: Alignment) -> list[str]:
    lines = [
        f"To move the mobile structure onto the target: {TRANSFORM_FORMULA}",
        f"{'rotation':^47} {'translation':>15}",
    ]
    for number, body in enumerate(bodies_of(alignment), start=1):
        if len(alignment.bodies) > 1:
            lines.append(f"  Body {number}")
        lines += matrix_rows(body.transform)
    return lines


def _sequence_blocks(alignment: Alignment) -> Iterator[list[str]]:
    parts = sections(alignment)
    rows = [row for part in parts for block in part.blocks for row in (block.mobile, block.target)]
    margin = max((len(row.first) for row in rows), default=0)
    for title, blocks in parts:
        if title:
            yield [title]
        for mobile, target, distances in blocks:
            yield [
                f"Mobile {mobile.first:>{margin}} {mobile.letters} {mobile.last}",
                f"       {'':>{margin}} {''.join(map(_pair_mark, distances))}",
                f"Target {target.first:>{margin}} {target.letters} {target.last}",
            ]


def _pair_mark(distance: float | None) -> str:
    if distance is None:
        return " "
    return ":" if distance < _CLOSE_PAIR else "."


def _pad_columns(rows: Sequence[Sequence[str]], indent: str = "") -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)) for row in rows]
