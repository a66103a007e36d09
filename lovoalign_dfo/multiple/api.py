"""`align_multiple`: from a collection to its alignment, tree and common frame."""

from typing import Any

import numpy as np

from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.alignment.options import AXES, AlignOptions
from lovoalign_dfo.common.progress import OnError, Progress
from lovoalign_dfo.database.records import NUCLEIC
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.multiple.family import align_family
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.structure.selecting import ReadOptions

MAX_MEMBERS = 20_000  # the tree needs every pair's similarity
MAX_MEMBER_LENGTH = 10_000  # residues; a merge needs a cell for every pair of columns
_KINDS = ("protein", "nucleic acid")


def align_multiple(
    structures: Any,
    *,
    move: bool = True,
    effort: str = "default",
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
    by_domain: bool = False,
) -> MultipleAlignment:
    """Align a family of structures in one set of columns, and superpose them on their common core.

    The columns do not depend on the order of the inputs. Two structures get the pairs of
    `align(score="homology")`.

    Args:
        structures: A collection, as `align_many` takes it. Each chain of a file is a member. Of
            proteins and nucleic acids together, the rarer kind is skipped.
        move: False aligns the structures where they lie, for those that are superposed already.
        effort: For each pair that is aligned, as for `align`.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, atom, min_plddt, marked: As for `align_many`, with one atom a residue.
        by_domain: Make each domain a member, as for `align_many`.

    Returns:
        The alignment's columns, the members' motions into one frame, and their tree.

    Raises:
        LovoAlignError: The options cannot be used, or the collection has nothing readable.

    Examples:
        >>> from lovoalign_dfo import align_multiple
        >>> family = align_multiple("structures/1hpv.pdb")
        >>> family.names, family.columns.shape
        (['1hpv:A', '1hpv:B'], (2, 99))
    """
    options = pair_options(effort, move=move)
    reading = ReadOptions(atom, min_plddt, marked, model, assembly, by_domain=by_domain)
    run = python_run(reading, threads, scheduler, on_error)
    job = FamilyJob(structures, options, run)
    with run.executor:
        return job.result()


class FamilyJob:
    """The members of one multiple alignment, which are read when it is made."""

    def __init__(self, structures: Any, options: AlignOptions, run: Run) -> None:
        self.store = read_store(structures, run)
        self.entries = choose_members(self.store, run.progress)
        """Each member's index in the store."""
        self._options = options
        self._run = run

    def result(self) -> MultipleAlignment:
        """Compute the multiple alignment of the structures, and their superposition."""
        run = self._run
        return align_family(self.store, self.entries, self._options, run.executor, run.progress)


def pair_options(effort: str, *, move: bool) -> AlignOptions:
    """Return the options for a multiple alignment's pairwise alignments: the homology score.

    Unless `move` is set, they allow no motion.
    """
    bounds = None if move else dict.fromkeys(AXES, 0.0)
    return AlignOptions(score="homology", effort=effort, bounds=bounds)


def choose_members(store: Store, progress: Progress) -> list[int]:
    """Return the indices of a store's entries that are of its commoner kind of polymer.

    Protein wins a tie. The others, and any that are too long, are reported as skipped. Too many
    entries, none left, or several atoms for a residue raise an error.
    """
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
