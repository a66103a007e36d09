"""`align_multiple`: from a collection to its alignment, tree and common frame."""

from typing import Any

from lovoalign_dfo.alignment.options import AXES, AlignOptions
from lovoalign_dfo.common.parallel import open_executor
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.inputs.collector import python_collector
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
    collector = python_collector(reading, threads, on_error)
    store = collector.store(structures)
    entries = choose_members(store, collector.progress)
    with open_executor(threads, scheduler) as run:
        return align_family(store, entries, options, run, collector.progress)


def pair_options(effort: str, *, move: bool) -> AlignOptions:
    bounds = None if move else dict.fromkeys(AXES, 0.0)
    return AlignOptions(score="homology", effort=effort, bounds=bounds)
