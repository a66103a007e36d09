"""Structural alignment by derivative-free Low Order-Value Optimization.

The names listed here, and those of `lovoalign_dfo.solver`, are the public interface. Every other
module is internal.
"""

from typing import TYPE_CHECKING

from lovoalign_dfo.common.lazy import lazy_exports
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.version import __version__ as __version__

if TYPE_CHECKING:
    from lovoalign_dfo.alignment.api import align
    from lovoalign_dfo.alignment.result import Alignment
    from lovoalign_dfo.batch.api import align_many
    from lovoalign_dfo.clustering.api import Clustering, cluster
    from lovoalign_dfo.comparison.api import compare, compare_consensus, compare_many, compare_pairs
    from lovoalign_dfo.comparison.consensus import Consensus
    from lovoalign_dfo.comparison.result import Comparison
    from lovoalign_dfo.domains.api import Domains, find_domains
    from lovoalign_dfo.ensemble.api import fit_ensemble
    from lovoalign_dfo.ensemble.result import EnsembleFit
    from lovoalign_dfo.inputs.database import Database
    from lovoalign_dfo.io.reading import read_structure
    from lovoalign_dfo.multiple.api import align_multiple
    from lovoalign_dfo.multiple.result import MultipleAlignment
    from lovoalign_dfo.searching.api import search
    from lovoalign_dfo.searching.result import Hit
    from lovoalign_dfo.sites.api import search_site
    from lovoalign_dfo.sites.result import SiteMatch
    from lovoalign_dfo.structure.structure import Structure
    from lovoalign_dfo.structure.transform import Transform

__all__ = [
    "Alignment",
    "Clustering",
    "Comparison",
    "Consensus",
    "Database",
    "Domains",
    "EnsembleFit",
    "Hit",
    "LovoAlignError",
    "MultipleAlignment",
    "SiteMatch",
    "Structure",
    "Transform",
    "align",
    "align_many",
    "align_multiple",
    "cluster",
    "compare",
    "compare_consensus",
    "compare_many",
    "compare_pairs",
    "find_domains",
    "fit_ensemble",
    "read_structure",
    "search",
    "search_site",
]

# Loaded on first use, so that `--help` pays for none of NumPy, Numba and Biopython.
_HOMES = {
    "Alignment": "alignment.result",
    "Clustering": "clustering.api",
    "Comparison": "comparison.result",
    "Consensus": "comparison.consensus",
    "Database": "inputs.database",
    "Domains": "domains.api",
    "EnsembleFit": "ensemble.result",
    "Hit": "searching.result",
    "MultipleAlignment": "multiple.result",
    "SiteMatch": "sites.result",
    "Structure": "structure.structure",
    "Transform": "structure.transform",
    "align": "alignment.api",
    "align_many": "batch.api",
    "align_multiple": "multiple.api",
    "cluster": "clustering.api",
    "compare": "comparison.api",
    "compare_consensus": "comparison.api",
    "compare_many": "comparison.api",
    "compare_pairs": "comparison.api",
    "find_domains": "domains.api",
    "fit_ensemble": "ensemble.api",
    "read_structure": "io.reading",
    "search": "searching.api",
    "search_site": "sites.api",
}
__getattr__, __dir__ = lazy_exports(__name__, _HOMES)
