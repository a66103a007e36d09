"""`align_multiple`: from a collection to its alignment, tree and common frame."""

from typing import Any

from lovoalign_dfo.alignment.options import AXES, AlignOptions
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.inputs.entries import read_store
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.multiple.family import align_family
from lovoalign_dfo.multiple.members import choose_members
from lovoalign_dfo.multiple.result import MultipleAlignment
from lovoalign_dfo.structure.selecting import ReadOptions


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
) -> MultipleAlignment:
    """Align a family of structures in one set of columns, and superpose them on their common core.

    The columns do not depend on the order of the inputs. Two structures get the pairs of
    `align(score="homology")`.

    Args:
        structures: A collection, as `align_many` takes it. Each chain of a file is a member. Of
            proteins and nucleic acids together, the fewer kind is skipped.
        move: False aligns the structures where they lie, for those that are superposed already.
        effort: For each pair that is aligned, as for `align`.
        threads, scheduler, on_error: As for `align_many`.
        model, assembly, atom, min_plddt, marked: As for `align_many`, with one atom a residue.

    Raises:
        LovoAlignError: The options cannot be used, or the collection has nothing readable.
    """
    options = pair_options(effort, move=move)
    reading = ReadOptions(atom, min_plddt, marked, model, assembly)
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
        """Align the members in one set of columns, and superpose them."""
        run = self._run
        return align_family(self.store, self.entries, self._options, run.executor, run.progress)


def pair_options(effort: str, *, move: bool) -> AlignOptions:
    bounds = None if move else dict.fromkeys(AXES, 0.0)
    return AlignOptions(score="homology", effort=effort, bounds=bounds)
