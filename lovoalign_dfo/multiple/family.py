"""Aligning a family: from its members to their columns, tree and common frame."""

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.parallel import OrderedMap
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.multiple.consensus import AlignedMembers
from lovoalign_dfo.multiple.graph import build_graph
from lovoalign_dfo.multiple.links import Ends, Link, Linker
from lovoalign_dfo.multiple.members import content_key
from lovoalign_dfo.multiple.neighbours import link_family
from lovoalign_dfo.multiple.polishing import polish
from lovoalign_dfo.multiple.profiles import merge_up_tree
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.multiple.tree import Join, average_linkage, renumbered
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform


def align_family(
    store: Store, entries: list[int], options: AlignOptions, run: OrderedMap, progress: Progress
) -> MultipleAlignment:
    """Align these entries. The work takes them in an order of its own, and the result in theirs."""
    given = [store.structure(entry) for entry in entries]
    order = sorted(range(len(given)), key=lambda place: content_key(given[place]))
    members = [given[place] for place in order]
    linker = Linker(store, [entries[place] for place in order], options, run, progress)
    links, similarities = link_family(members, linker)
    joins = average_linkage(similarities)
    column_of = _align_residues(members, links, joins, options, progress)
    aligned = AlignedMembers(members, column_of)
    rank = np.argsort(order)
    motions = [IDENTITY] * len(members)
    if options.limits is None and len(members) > 1:
        to_central = similarities[similarities.sum(axis=1).argmax()]
        motions = aligned.superpose(np.argsort(-to_central, kind="stable"))
    consensus = aligned.consensus(motions)
    return MultipleAlignment(
        structures=tuple(with_all_atoms(store, entry) for entry in entries),
        columns=_residues_by_column(members, order, column_of),
        transforms=_in_frame_of_first([motions[member] for member in rank]),
        tm_scores=consensus.tm_scores[rank],
        spread=consensus.spread,
        core=consensus.is_core,
        _joins=renumbered(joins, order),
    )


def _align_residues(
    members: list[Structure],
    links: dict[Ends, Link],
    joins: list[Join],
    options: AlignOptions,
    progress: Progress,
) -> Integers:
    """The column of each residue of each member in turn."""
    if len(members) == 1:
        return np.arange(len(members[0]))
    if len(members) == 2:
        if not links[0, 1].is_rigid:
            progress.note(
                "the two structures' domains lie differently, and one rigid fit pairs only some; "
                "align --mode flexible pairs them all"
            )
        columns = align_structures(members[0], members[1], options).columns
        return np.nonzero(columns.T != GAP)[1].copy()
    graph = build_graph(np.cumsum([0, *map(len, members)]), links)
    column_of = merge_up_tree(graph, joins, progress)
    polish(members, links, graph, column_of, progress, may_move=options.limits is None)
    return column_of


def _residues_by_column(
    members: list[Structure], order: list[int], column_of: Integers
) -> Integers:
    lengths = [len(member) for member in members]
    columns = np.full((len(members), column_of.max() + 1), GAP)
    columns[np.repeat(order, lengths), column_of] = np.concatenate(list(map(np.arange, lengths)))
    return columns


def _in_frame_of_first(motions: list[Transform]) -> tuple[Transform, ...]:
    back = motions[0].inverse()
    others = (Transform(back.rotation @ m.rotation, back.apply(m.translation)) for m in motions[1:])
    return Transform(np.eye(3), np.zeros(3)), *others
