"""The columns of the batch and search tables."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.batch.tasks import DECIMALS
from lovoalign_dfo.common.text import chain_label, tsv_cell
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.searching.result import EXTENT_ATTRIBUTES, Hit
from lovoalign_dfo.structure.transform import Transform, as_matrix

SEARCH_LEADING = ("query", "target", "e_value", "search_score")
_NUMBER_FORMAT = f"z.{DECIMALS}f"
_DEFAULT_COLUMNS = (
    "tm_score_mobile", "tm_score_target", "rmsd", "n_aligned", "sequence_identity",
    "length_mobile", "length_target",
)  # fmt: skip
_EXTRA_COLUMN_OF_MODE = {"circular": "cut_point", "flexible": "bodies", "complex": "chain_mapping"}
_NUMBER_COLUMNS = (
    *_DEFAULT_COLUMNS, "tm_score_chosen", "score_value", "rmsd_refit", "n_identical", "gdt_ts",
    "gdt_ha", "lddt", "cut_point",
)  # fmt: skip


def _number_cell(name: str, result: Alignment | Hit) -> str:
    value = getattr(result, name)
    if isinstance(value, float):
        return format(value, _NUMBER_FORMAT)
    return "" if value is None else str(value)


def _rounded_matrix(transform: Transform) -> list[list[float]]:
    return (as_matrix(transform).round(10) + 0.0).tolist()  # Adding 0.0 turns -0.0 into 0.0.


def _compact_json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _pairs_cell(result: Alignment) -> str:
    """`i:j:length` for each run of pairs (i, j), (i + 1, j + 1), and so on."""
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
    names = ((pair.mobile, pair.target) for pair in result.chain_mapping)
    return tsv_cell(",".join(f"{chain_label(a)}:{chain_label(b)}" for a, b in names))


# How each column's cell is written
_CELLS: dict[str, Callable[[Alignment], str]] = {
    **{name: partial(_number_cell, name) for name in _NUMBER_COLUMNS},
    "transform": lambda result: _compact_json(_rounded_matrix(result.transform)),
    "pairs": _pairs_cell,
    # Letters and dashes can do no harm, and an apostrophe would shift the alignment.
    "aligned_mobile": lambda result: result.aligned_mobile,
    "aligned_target": lambda result: result.aligned_target,
    "bodies": _bodies_cell,
    "chain_mapping": _chain_mapping_cell,
}


def _extent_cell(name: str, hit: Hit) -> str:
    cell = _number_cell(name, hit)
    # A residue's id is text from its file, but a negative number must stay a number.
    return cell if cell.lstrip("-").replace(".", "").isdecimal() else tsv_cell(cell)


@dataclass(frozen=True)
class Columns:
    """The chosen columns, which follow a table's leading ones."""

    names: tuple[str, ...]

    def row(self, result: Alignment) -> str:
        """A line of the batch table."""
        return _line(result, *(_CELLS[name](result) for name in self.names))

    def hit_row(self, hit: Hit) -> str:
        """A line of the search table."""
        result = hit.alignment
        cells = [_CELLS[n](result) if n in _CELLS else _extent_cell(n, hit) for n in self.names]
        return _line(result, f"{hit.e_value:.3g}", f"{hit.search_score:.4f}", *cells)


def _line(result: Alignment, *cells: str) -> str:
    return "\t".join([tsv_cell(result.mobile.name), tsv_cell(result.target.name), *cells]) + "\n"


def choose_columns(text: str | None, options: AlignOptions, leading: Sequence[str]) -> Columns:
    """Parse `--columns`: `a,b`, or `+a,b` to add to the default ones, or `all`.

    The `leading` columns are always there, so naming them changes nothing.
    """
    of_hits = EXTENT_ATTRIBUTES if leading == SEARCH_LEADING else ()
    known = [*_CELLS, *of_hits]
    names: list[str] = []
    has_usual = text is None or text.startswith("+")
    if has_usual:
        names += _DEFAULT_COLUMNS
        if options.mode in _EXTRA_COLUMN_OF_MODE:
            names.append(_EXTRA_COLUMN_OF_MODE[options.mode])
        if options.d0 is not None or options.length is not None:
            names.append("tm_score_chosen")
    for name in (text or "").replace(",", " ").replace("+", " ").split():
        if name not in (*known, *leading, "all"):
            raise LovoAlignError(f"unknown column {name!r}; choose from {', '.join(known)}")
        names += known if name == "all" else [name]
    if has_usual:  # After the added ones, whose places programs may rely on.
        names += [name for name in of_hits if options.mode != "complex" or "coverage" in name]
    return Columns(tuple(name for name in dict.fromkeys(names) if name not in leading))
