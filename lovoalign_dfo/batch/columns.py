"""The columns that a table of alignments can have, and the user's choice among them."""

import json
from collections.abc import Sequence
from operator import attrgetter

import numpy as np

from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.text import chain_label
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.report.columns import DECIMALS, Column
from lovoalign_dfo.structure.transform import Transform, as_matrix

NUMBER_FORMAT = f"z.{DECIMALS}f"
_DEFAULT_COLUMNS = (
    "tm_score_mobile", "tm_score_target", "rmsd", "n_aligned", "sequence_identity",
    "length_mobile", "length_target",
)  # fmt: skip
_CHOICE_COLUMNS = ("chosen_mode", "sequential_tm_score_mobile", "sequential_tm_score_target")
_EXTRA_COLUMNS_OF_MODE = {
    "circular": ("cut_point",),
    "flexible": ("bodies",),
    "complex": ("chain_mapping",),
    "auto": (*_CHOICE_COLUMNS, "cut_point", "bodies"),
}
_NUMBER_COLUMNS = (
    *_DEFAULT_COLUMNS, "tm_score_chosen", "score_value", "rmsd_refit", "n_identical", "gdt_ts",
    "gdt_ha", "lddt", "cut_point",
)  # fmt: skip


def _rounded_matrix(transform: Transform) -> list[list[float]]:
    return (as_matrix(transform).round(10) + 0.0).tolist()  # Adding 0.0 turns -0.0 into 0.0.


def _compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _pairs_cell(result: Alignment) -> str:
    """Format an alignment's runs of consecutive pairs as `i:j:length`, separated by commas.

    i and j are the zero-based mobile and target indices of a run's first pair.
    """
    pairs = result.pairs
    # No index follows -2, so the first pair starts a run.
    steps = np.diff(pairs, axis=0, prepend=-2)
    starts = np.flatnonzero((steps != 1).any(axis=1))
    runs = np.column_stack([pairs[starts], np.diff(starts, append=len(pairs))])
    return ",".join(f"{i}:{j}:{length}" for i, j, length in runs.tolist())


def _bodies_cell(result: Alignment) -> str:
    bodies = [
        {"ranges": body.ranges, "transform": _rounded_matrix(body.transform)}
        for body in result.bodies
    ]
    return _compact_json(bodies) if bodies else ""


def _chain_mapping_cell(result: Alignment) -> str:
    names = dict.fromkeys((pair.mobile, pair.target) for pair in result.chain_mapping)
    return ",".join(f"{chain_label(a)}:{chain_label(b)}" for a, b in names)


def _transform_cell(result: Alignment) -> str:
    return _compact_json(_rounded_matrix(result.transform))


NAME_COLUMNS = (
    Column("mobile", attrgetter("mobile.name")),
    Column("target", attrgetter("target.name")),
)
ALIGNMENT_COLUMNS = (
    *(Column(name, attrgetter(name), NUMBER_FORMAT) for name in _NUMBER_COLUMNS),
    Column("transform", _transform_cell),
    Column("pairs", _pairs_cell),
    # Letters and dashes can do no harm, and an apostrophe would shift the alignment.
    Column("aligned_mobile", attrgetter("aligned_mobile"), is_escaped=False),
    Column("aligned_target", attrgetter("aligned_target"), is_escaped=False),
    Column("bodies", _bodies_cell),
    Column("chain_mapping", _chain_mapping_cell),
)


def choose_columns(
    text: str | None,
    options: AlignOptions,
    leading: Sequence[Column] = NAME_COLUMNS,
    optional: Sequence[Column] = ALIGNMENT_COLUMNS,
    trailing: Sequence[str] = (),
    aliases: Sequence[Column] = (),
) -> list[Column]:
    """Turn the text of `--columns` into a table's columns.

    Args:
        text: `a,b`, or `+a,b` to add to the usual columns, or `all`. None for the usual ones.
        options: The mode and the normalisation each add a usual column.
        leading: The columns that come first in any case, so that naming them changes nothing.
        optional: The columns to choose from.
        trailing: The names of further usual columns. They come after the added ones, whose places
            programs may rely on.
        aliases: Another program's columns, which may be named but are not among `all`.
    """
    known = {column.name: column for column in optional}
    if options.mode == "auto":
        for name in *_CHOICE_COLUMNS, "reason":
            known[name] = Column(name, attrgetter(name), NUMBER_FORMAT)
    every = list(known)
    known |= {column.name: column for column in aliases}
    names: list[str] = []
    has_usual = text is None or text.startswith("+")
    if has_usual:
        names += _DEFAULT_COLUMNS
        names += _EXTRA_COLUMNS_OF_MODE.get(options.mode, ())
        if options.d0 is not None or options.length is not None:
            names.append("tm_score_chosen")
    for name in (text or "").replace(",", " ").replace("+", " ").split():
        if name not in (*known, *(column.name for column in leading), "all"):
            raise LovoAlignError(f"unknown column {name!r}; choose from {', '.join(known)}")
        names += every if name == "all" else [name]
    if has_usual:
        names += trailing
    return [*leading, *(known[name] for name in dict.fromkeys(names) if name in known)]
