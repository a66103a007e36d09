"""The atoms of both structures in the target's frame."""

from functools import lru_cache

from lovoalign_dfo.alignment.bodies import bodies_of, body_of_residue
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.io.writing import structure_text
from lovoalign_dfo.structure.moving import MovedStructure

ROLES = ("mobile", "target")


def superposed(alignment: Alignment, role: str) -> MovedStructure:
    if role == "target":
        return MovedStructure(alignment.target)
    transforms = [body.transform for body in bodies_of(alignment)]
    return MovedStructure(alignment.mobile, transforms, body_of_residue(alignment))


def superposed_cif(alignment: Alignment) -> str:
    """The whole of the mobile's file."""
    return structure_text(superposed(alignment, "mobile"), "cif")


@lru_cache(maxsize=len(ROLES))  # The page and the PyMOL script hold the same text.
def selected_chains_cif(alignment: Alignment, role: str) -> str:
    return structure_text(superposed(alignment, role), "cif", selected_only=True)
