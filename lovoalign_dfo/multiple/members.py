"""Which entries of a collection are aligned, and the order in which the work takes them."""

import numpy as np

from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.database.records import NUCLEIC
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import Structure

MAX_MEMBERS = 20_000  # the tree needs every pair's similarity
MAX_MEMBER_LENGTH = 10_000  # residues; a merge needs a cell for every pair of columns
_KINDS = ("protein", "nucleic acid")


def choose_members(store: Store, progress: Progress) -> list[int]:
    """The indices of the entries of the commoner kind, protein on a tie. Others are skipped."""
    if len(store) > MAX_MEMBERS:
        raise LovoAlignError(
            f"{store.origin}: {len(store):,} structures, over the limit of {MAX_MEMBERS:,} for one "
            "alignment; align a part of them"
        )
    is_nucleic = (store.flags & NUCLEIC) != 0
    family_is_nucleic = 2 * int(np.count_nonzero(is_nucleic)) > len(store)
    chosen = []
    for index, name in enumerate(store.names()):
        if residue_count(store.structure(index)) < store.lengths[index]:
            raise LovoAlignError(
                f"{name}: has several atoms for each residue, and a column holds one; "
                "choose one atom, such as CA or CB"
            )
        if is_nucleic[index] != family_is_nucleic:
            kind, family_kind = _KINDS[not family_is_nucleic], _KINDS[family_is_nucleic]
            cause = f"is {kind}, and the family is {family_kind}; align each kind by itself"
        elif (length := int(store.lengths[index])) > MAX_MEMBER_LENGTH:
            cause = f"{length:,} residues, over the limit of {MAX_MEMBER_LENGTH:,}; select a part"
        else:
            chosen.append(index)
            continue
        progress.skip(LovoAlignError(f"{name}: {cause}"))
    if not chosen:
        raise LovoAlignError(f"{store.origin}: no structure is left to align")
    return chosen


def content_key(structure: Structure) -> tuple[int, str, float, bytes, str]:
    """Sorting by this frees the result of the input order. What noise cannot change comes first."""
    coords = structure.coords
    variance = round(float(coords.var(axis=0).sum()), 6)
    return len(structure), structure.sequence, variance, coords.tobytes(), structure.name
