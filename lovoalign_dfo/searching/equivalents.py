"""Each hit's equivalents of some residues of the query, such as those of an active site."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from lovoalign_dfo.common.text import one_line
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.searching.result import Hit, QueryResult
from lovoalign_dfo.structure.selecting import selected_indices
from lovoalign_dfo.structure.selection_syntax import (
    EVERY_CHAIN,
    ChainSelection,
    chain_name,
    parse_selection,
)
from lovoalign_dfo.structure.structure import Structure

_MAX_RANGE = 1000  # residues


def parse_residues(residues: Any) -> list[ChainSelection]:
    """Parse a list such as `57,102-104` or `B:57,102,C:195` into a selection for each residue.

    `residues` is such text, a number, or a collection of either. The order is kept.
    """
    is_collection = isinstance(residues, Iterable) and not isinstance(residues, str)
    text = ",".join(map(str, residues)) if is_collection else str(residues)
    invalid = LovoAlignError(
        f"invalid residues {text!r}: give the query's author numbers, as in 57,102,195 or 52A, "
        f"ranges of up to {_MAX_RANGE:,} as in 57-60, or with chains as in B:57,102,C:195"
    )
    try:
        parts = parse_selection(text if ":" in text.partition(",")[0] else f":{text}")
    except FormatError:
        raise invalid from None
    wanted = []
    for part in (each for whole in parts for each in whole.by_range()):
        if not part.ranges:
            raise invalid
        (span,) = part.ranges
        if span.first == span.last:
            wanted.append(part)
            continue
        numbers = range(span.first[0], span.last[0] + 1)
        if len(numbers) > _MAX_RANGE or any(map(str.isalpha, span.text)):
            raise invalid
        spans = (span._replace(first=(k, ""), last=(k, ""), text=str(k)) for k in numbers)
        wanted += (part._replace(ranges=(each,)) for each in spans)
    return wanted


def check_residues(residues: Sequence[ChainSelection], queries: Iterable[Structure]) -> None:
    """Raise an error if one of the named residues is in none of the queries."""
    missing, names = list(residues), []
    for query in queries:
        names.append(query.name)
        missing = [residue for residue in missing if _index_in(query, residue) is None]
        if not missing:
            return
    lacking = f"{names[0]}: the query has no" if len(names) == 1 else "no query has"
    raise LovoAlignError(
        f"{lacking} residue {_listed(missing)}; give residues by the author numbers in its file"
    )


def with_equivalents(
    result: QueryResult, residues: Sequence[ChainSelection], of_complexes: bool
) -> QueryResult:
    """Give each of a query's hits its equivalents of the named residues.

    The remark tells of any that this query lacks.
    """
    if not result.hits:
        return result
    indices = [_index_in(result.hits[0].alignment.mobile, residue) for residue in residues]
    hits = [replace(hit, residues=_equivalents(hit, indices, of_complexes)) for hit in result.hits]
    remarks = [result.remark] if result.remark else []
    if missing := [each for each, index in zip(residues, indices, strict=True) if index is None]:
        remarks.append(f"this query has no residue {_listed(missing)}")
    return result._replace(hits=hits, remark="; ".join(remarks))


def _index_in(query: Structure, residue: ChainSelection) -> int | None:
    """Return a named residue's index in a query, or None; raise if several chains have it."""
    try:
        found = selected_indices(query, [residue._replace(chain=residue.chain or EVERY_CHAIN)])
    except FormatError:
        return None
    chains = list(dict.fromkeys(chain_name(query.chain_ids[index]) for index in found))
    if len(chains) > 1:
        number = residue.ranges[0].text
        raise LovoAlignError(
            f"{query.name}: chains {', '.join(chains)} each have a residue {number}; "
            f"name one, as in {chains[0]}:{number}"
        )
    return found[0]


def _equivalents(hit: Hit, indices: list[int | None], has_chains: bool) -> tuple[str | None, ...]:
    """Name the target's residue that is paired with each of the query's, as `H56` or `A:H56`."""
    target, partners = hit.alignment.target, dict(hit.alignment.pairs.tolist())

    def name(j: int) -> str:
        chain = f"{chain_name(target.chain_ids[j])}:" if has_chains else ""
        return f"{chain}{target.sequence[j]}{one_line(target.residue_ids[j])}"

    return tuple(name(partners[i]) if i in partners else None for i in indices)


def _listed(residues: Iterable[ChainSelection]) -> str:
    """Write named residues as the user did, such as `57, B:102`."""
    return ", ".join(
        (f"{each.chain}:" if each.chain else "") + each.ranges[0].text for each in residues
    )
