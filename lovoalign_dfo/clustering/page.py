"""The page of a clustering: a list of the clusters, with the chosen one's members superposed."""

from functools import partial
from itertools import islice

import numpy as np

from lovoalign_dfo.alignment.api import align_structures
from lovoalign_dfo.alignment.columns import GAP
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.same_molecule import shared_residues
from lovoalign_dfo.clustering.criterion import Criterion
from lovoalign_dfo.clustering.outputs import ClusterOutputs
from lovoalign_dfo.clustering.poses import superposed_pose
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.report.html import saving
from lovoalign_dfo.report.html.frame import html_text, packed, without_folders
from lovoalign_dfo.report.html.listing import Cell, Heading, ListedRow, RowGroup, list_page
from lovoalign_dfo.report.html.measures import measure
from lovoalign_dfo.report.html.members import MEMBERS_MARKUP, Member, evenly_spaced, members_data
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import IDENTITY, Transform

_MAX_CLUSTERS = 1000
_MAX_DRAWN_MEMBERS = 20  # of each cluster
_TM_SCORE, _RMSD = measure("tm_score"), measure("rmsd")
_HEADINGS = (
    Heading("Representative", lower_is_better=True),
    Heading("Cluster", lower_is_better=True, is_sorted=True),
    Heading("Members", lower_is_better=False, meaning="with the representative"),
    Heading("Length", lower_is_better=False, meaning="of the representative"),
    Heading(f"Lowest {_TM_SCORE.heading}", lower_is_better=False, meaning="of a member with it"),
    Heading(f"Highest {_RMSD.heading}", lower_is_better=True, meaning="of a member from it"),
)


def clusters_page(outputs: ClusterOutputs) -> str:
    """Render the largest clusters as an offline HTML page, each with its members superposed."""
    clusters, criterion = outputs.clustering.clusters, outputs.job.criterion
    listed, rows = list(islice(clusters.values(), _MAX_CLUSTERS)), _Rows(outputs)
    table = islice(outputs.table(), 1 + sum(map(len, listed)))
    heading = f"The {len(listed):,} largest clusters" if len(listed) < len(clusters) else ""
    footer = (
        "Members are fitted on their targets, and the scores are those of the binders."
        if criterion.compares_poses
        else f"TM-scores are by the {criterion.length} length, at the superposition shown. "
        "RMSDs are after a least-squares fit."
    )
    return list_page(
        f"{without_folders(outputs.job.store.origin)}: {outputs.summary()}",
        _HEADINGS,
        [RowGroup(heading, map(rows.row, range(1, len(listed) + 1), listed), partial(packed, {}))],
        saving.table_file("Table", "the clusters on this page", "clusters.tsv", table),
        ("members.js", "cluster.js"),
        footer,
    )


class _Rows:
    """The maker of the list's rows. A cluster is given as its ids, the representative's first."""

    def __init__(self, outputs: ClusterOutputs) -> None:
        self._result, self._job = outputs
        self._index = {name: index for index, name in enumerate(self._result.names)}
        self._allowance = saving.AtomAllowance()

    def row(self, number: int, names: list[str]) -> ListedRow:
        """Format a cluster's size and its farthest member's scores as a row."""
        first, *others = map(self._index.__getitem__, names)
        counts = number, len(names), int(self._result.lengths[first])
        lowest = min(self._result.tm_scores[others].tolist(), default=None)
        highest = max(self._result.rmsds[others].tolist(), default=None)
        cells = [Cell(str(count), count) for count in counts]
        cells += Cell(_TM_SCORE.text(lowest), lowest), Cell(_RMSD.text(highest), highest)
        return ListedRow(names[0], cells, partial(self._scene, number, names))

    def _scene(self, number: int, names: list[str]) -> str:
        """Superpose some of a cluster's members, and pack them with each residue's distance."""
        store, drawn = self._job.store, evenly_spaced(len(names), _MAX_DRAWN_MEMBERS)
        first, *others = (with_all_atoms(store, store.index(names[k])) for k in drawn)
        members = [self._member(first, IDENTITY, np.arange(len(first)))]
        squares, counts = np.zeros((2, len(first)))
        for other in others:
            motion, pairs = _superposed(self._job.criterion, other, first)
            (own, partners), columns = pairs.T, np.full(len(other), GAP)
            columns[own] = partners
            members.append(self._member(other, motion, columns))
            offsets = motion.apply(other.coords[own]) - first.coords[partners]
            squares[partners] += np.square(offsets).sum(axis=1)
            counts[partners] += 1
        distances = [
            round((square / count) ** 0.5, 2) if count else None
            for square, count in zip(squares.tolist(), counts.tolist(), strict=True)
        ]
        note = "The first is the representative, and each is scored against it."
        if len(drawn) < len(names):
            note += f" {len(drawn)} members are drawn, from the nearest to the farthest."
        file_name = f"{saving.file_stem(first.name)}_cluster.cif"
        headings = _TM_SCORE.heading, _RMSD.heading
        return packed(
            members_data(members, "member", headings, self._allowance, file_name)
            | {
                "distances": distances,
                "facts": f"<h2>Cluster {number}: {counted(len(names), 'member')}</h2>"
                f"<small>{html_text(note)}</small>{MEMBERS_MARKUP}",
                "details": "",
            }
        )

    def _member(self, structure: Structure, motion: Transform, columns: Integers) -> Member:
        index, result = self._index[structure.name], self._result
        cells = (
            _TM_SCORE.text(float(result.tm_scores[index])),
            _RMSD.text(float(result.rmsds[index])),
        )
        return Member(structure.name, structure, motion, cells, {"columns": columns.tolist()})


def _superposed(
    criterion: Criterion, member: Structure, representative: Structure
) -> tuple[Transform, Integers]:
    """Return the motion that lays a member on its representative, and their paired residues."""
    if criterion.compares_poses and (found := superposed_pose(criterion, member, representative)):
        return found
    mode = "complex" if criterion.takes_whole_files else "sequential"
    alignment = align_structures(member, representative, AlignOptions(mode=mode))
    return alignment.transform, alignment.pairs if mode == "complex" else shared_residues(alignment)
