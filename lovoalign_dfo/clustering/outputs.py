"""The outputs of a clustering: its table, its JSON, and its representatives' structures."""

from collections.abc import Iterator
from typing import NamedTuple

from lovoalign_dfo.clustering.api import Clustering, ClusterJob
from lovoalign_dfo.common.text import counted, json_by_line, tsv_row
from lovoalign_dfo.inputs.database import write_subset
from lovoalign_dfo.inputs.loader import with_all_atoms
from lovoalign_dfo.report.columns import FoldseekNames, table_lines, tuple_columns
from lovoalign_dfo.report.superposed import StructureFile, folder_for_entries, write_all
from lovoalign_dfo.structure.all_atoms import MovedStructure

_COLUMNS = tuple_columns(
    representative="", member="", tm_score=".4f", rmsd=".3f", length="", cluster="", cluster_size=""
)


class ClusterOutputs(NamedTuple):
    """A finished clustering, with the job that knows its entries' files."""

    clustering: Clustering
    job: ClusterJob

    def table(self) -> Iterator[str]:
        """Yield the lines of a table with a row for each structure, cluster by cluster."""
        result = self.clustering
        columns = zip(result.tm_scores, result.rmsds, result.lengths, strict=True)
        measures = dict(zip(result.names, columns, strict=True))
        rows = (
            (representative, member, *measures[member], number, len(members))
            for number, (representative, members) in enumerate(result.clusters.items(), start=1)
            for member in members
        )
        return table_lines(_COLUMNS, rows)

    def foldseek_table(self) -> Iterator[str]:
        """Yield the lines of Foldseek's table of clusters: representative and member, no header."""
        names = FoldseekNames(self.job.run.progress.note)
        for representative, members in self.clustering.clusters.items():
            for member in members:
                yield tsv_row([names[representative], names[member]])

    def json(self) -> str:
        """Render all attributes of the clustering as JSON."""
        return json_by_line(self.clustering.to_dict())

    def summary(self) -> str:
        """Return a line with the numbers of entries and clusters, and how large these are."""
        sizes = list(map(len, self.clustering.clusters.values()))
        counts = f"{counted(sum(sizes), 'entry', 'entries')} in {counted(len(sizes), 'cluster')}"
        return f"{counts} (the largest has {sizes[0]:,}; {counted(sizes.count(1), 'singleton')})"

    def write_database(self, path: str) -> None:
        """Write the representatives as a new database."""
        write_subset(self.job.store, path, map(self.job.store.index, self.clustering.clusters))

    def write_files(self, folder: str) -> None:
        """Write each representative to a file in a folder, without its file's other chains."""
        store, run = self.job.store, self.job.run
        entries = list(map(store.index, self.clustering.clusters))
        paths = folder_for_entries(folder, store, entries, run).paths
        files = (
            StructureFile(MovedStructure(with_all_atoms(store, entry)), path, selected_only=True)
            for entry, path in zip(entries, paths, strict=True)
        )
        write_all(files, len(entries), run, "representatives")
