"""`find_domains`: from a structure, or from each of a collection, to its domains."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, overload

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.files import InputFiles
from lovoalign_dfo.common.progress import OnError
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.inputs.cutting import cut_store, cut_structure, report_remarks
from lovoalign_dfo.inputs.discovery import is_collection
from lovoalign_dfo.inputs.entries import read_named, read_uncut
from lovoalign_dfo.inputs.loader import with_all_atoms, with_own_residues
from lovoalign_dfo.inputs.run import Run, python_run
from lovoalign_dfo.inputs.stream import as_items, name_object
from lovoalign_dfo.io.detection import is_path
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure


@dataclass(frozen=True, eq=False, repr=False)
class Domains:
    """The N domains of a structure of L residues, chain by chain in the order of their starts."""

    name: str
    """The structure's id."""
    structure: Structure
    """What was cut."""
    labels: Integers
    """(L,) each residue's domain from 1, or 0 for none; each atom's, if atoms were chosen."""
    ids: list[str]
    """Each domain's id, such as `1abc:A:10-120`, which it also has under `by_domain`."""
    selections: list[str]
    """Each domain's chain and residues in author numbering, such as `A:10-50,130-200`."""
    _input_files: InputFiles = field(default_factory=InputFiles, kw_only=True)

    @cached_property
    def structures(self) -> list[Structure]:
        """A `Structure` for each domain, named by its id.

        When one is written, it has all the atoms of its own residues, and no others.
        """
        parts = (self.structure.take(self.labels == k + 1) for k in range(len(self.ids)))
        return [
            replace(with_own_residues(part, self._input_files), name=name)
            for part, name in zip(parts, self.ids, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """Convert the domains to a dictionary of plain Python types, as for JSON.

        Returns:
            The values of `name`, `ids`, `selections` and `labels`.

        Examples:
            >>> from lovoalign_dfo import find_domains
            >>> record = find_domains("structures/1hpv.pdb").to_dict()
            >>> record["name"], len(record["labels"])
            ('1hpv:A', 99)
        """
        return plain_dict(self, ("name", "ids", "selections", "labels"))

    def __repr__(self) -> str:
        return f"<Domains of {self.name}: {'; '.join(self.selections) or 'none'}>"


@overload
def find_domains(structure: Structure | Floats, **options: Any) -> Domains: ...
@overload
def find_domains(structure: Any, **options: Any) -> Any: ...
def find_domains(  # type: ignore[misc]
    structure: Any,
    *,
    threads: int | None = None,
    scheduler: Any = None,
    on_error: OnError = None,
    model: int | None = None,
    assembly: str | None = None,
    atom: str | Iterable[str] | None = None,
    min_plddt: float | None = None,
    marked: str | None = None,
) -> Domains | Iterator[Domains]:
    """Cut protein chains into structural domains, by the positions of their C-alphas alone.

    A domain lies in one chain, and may be several stretches of it. Disordered tails, linkers, lone
    helices and nucleic acids are in none.

    Args:
        structure: One structure, as `align` takes it, so that a file gives its first protein chain
            unless others are selected. Or a collection, as `align_many` takes it: a folder, an
            archive, a list, a mapping or a database, in which each chain of a file is an entry.
        threads, scheduler, on_error: As for `align_many`, for a collection.
        model, assembly, atom, min_plddt, marked: As for `align_many`. Chosen atoms must include
            the C-alphas.

    Returns:
        The structure's domains. For a collection, an iterator with those of each entry, even if it
        has none. The inputs are read at once, and are cut as the results are taken.

    Raises:
        LovoAlignError: The options cannot be used, or nothing can be read.

    Examples:
        >>> from lovoalign_dfo import find_domains
        >>> domains = find_domains("structures/1hpv.pdb:B")
        >>> domains.selections, len(domains.labels), len(domains.structures)
        (['B:1-99'], 99, 1)
        >>> [each.name for each in find_domains(["structures/1hpv.pdb"])]
        ['1hpv:A', '1hpv:B']
    """
    options = ReadOptions(atom, min_plddt, marked, model, assembly, by_domain=True)
    if _is_one_structure(structure):
        return _cut_one(structure, python_run(options, threads or 1))
    run = python_run(options, threads, scheduler, on_error)
    job = DomainJob(structure, run)

    def results() -> Iterator[Domains]:
        with run.executor:
            yield from job.results()

    return results()


class DomainJob:
    """The cutting of one collection, which is read when the job is made."""

    def __init__(self, inputs: Any, run: Run) -> None:
        self.store = read_uncut(inputs, run)
        self.run = run

    def results(self) -> Iterator[Domains]:
        """Cut the entries of the collection, and yield the domains of each in order."""
        store, run = self.store, self.run
        for index, (cut, _) in enumerate(cut_store(store, run, run.executor)):
            whole = with_all_atoms(store, index)
            yield Domains(
                whole.name, whole, cut.labels, cut.ids, cut.selections, _input_files=run.input_files
            )


def _is_one_structure(value: Any) -> bool:
    """Tell whether an input is one structure, such as a file or rows of coordinates."""
    if is_path(value):
        return not is_collection(os.fsdecode(value))
    row = value[0] if isinstance(value, list | tuple) and value else None
    if isinstance(row, list | tuple | np.ndarray) and len(row) and isinstance(row[0], Real):
        return True
    return as_items(value) is not value


def _cut_one(item: Any, run: Run) -> Domains:
    """Read one structure as `align` would, and find its domains."""
    named = name_object(item, "structure", run)
    name, structure = read_named(named, run)
    run.report_notices()
    # The id without the chain, since the colon of an accession could be taken for a selection's.
    cut = cut_structure(structure, named.name)
    # That a chain has no domain is plain from the result, so only inexact selections are reported.
    report_remarks([each for each in cut.remarks if each[1] in cut.ids], run)
    return Domains(
        name, structure, cut.labels, cut.ids, cut.selections, _input_files=run.input_files
    )
