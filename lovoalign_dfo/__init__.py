"""Structural alignment by derivative-free Low Order-Value Optimization.

The names listed here, and those of `lovoalign_dfo.solver`, are the public interface. Every other
module is internal.
"""

from typing import TYPE_CHECKING

from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.lazy import lazy_exports

if TYPE_CHECKING:
    from lovoalign_dfo.alignment.api import align
    from lovoalign_dfo.alignment.ensemble import fit_ensemble
    from lovoalign_dfo.alignment.ensemble_result import EnsembleFit
    from lovoalign_dfo.alignment.result import Alignment
    from lovoalign_dfo.alignment.transform import Transform
    from lovoalign_dfo.database.cascade import Hit
    from lovoalign_dfo.database.database import Database
    from lovoalign_dfo.database.many import align_many
    from lovoalign_dfo.database.searching import search
    from lovoalign_dfo.structure.model import Structure
    from lovoalign_dfo.structure.reading import read_structure

__version__ = "0.1.0"

__all__ = [
    "Alignment",
    "Database",
    "EnsembleFit",
    "Hit",
    "LovoAlignError",
    "Structure",
    "Transform",
    "align",
    "align_many",
    "fit_ensemble",
    "read_structure",
    "search",
]

# Loaded on first use, so that `--help` pays for none of NumPy, Numba and Biopython.
_HOMES = {
    "Alignment": "alignment.result",
    "Database": "database.database",
    "EnsembleFit": "alignment.ensemble_result",
    "Hit": "database.cascade",
    "Structure": "structure.model",
    "Transform": "alignment.transform",
    "align": "alignment.api",
    "align_many": "database.many",
    "fit_ensemble": "alignment.ensemble",
    "read_structure": "structure.reading",
    "search": "database.searching",
}
__getattr__, __dir__ = lazy_exports(__name__, _HOMES)
