"""Clusters as a table."""

from collections.abc import Iterator

from lovoalign_dfo.clustering.result import Clustering
from lovoalign_dfo.common.text import tsv_row

_COLUMNS = "representative", "member", "tm_score", "rmsd", "length", "cluster", "cluster_size"


def cluster_rows(clustering: Clustering) -> Iterator[str]:
    """The header, and a row for each entry in the order of `clustering.clusters`."""
    yield tsv_row(_COLUMNS)
    place_of = {name: place for place, name in enumerate(clustering.names)}
    for number, (representative, members) in enumerate(clustering.clusters.items(), start=1):
        for member in members:
            place = place_of[member]
            scores = f"{clustering.tm_scores[place]:.4f}", f"{clustering.rmsds[place]:.3f}"
            sizes = clustering.lengths[place], number, len(members)
            yield tsv_row([representative, member, *scores, *sizes])
