"""Cutting the entries of a collection into domains, each of which becomes an entry.

A domain's id is its file's stem and its selection, as in `1abc:A:10-120`. That is also the id which
it gets when that selection is given as an input.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.parallel import Executor, Workload, task_size
from lovoalign_dfo.common.text import chain_label
from lovoalign_dfo.database.records import DOMAIN, Entry, encode, selection_in_id, stem_of_id
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.discovery import some_names
from lovoalign_dfo.inputs.run import Run
from lovoalign_dfo.structure.part_selections import ChainNumbering
from lovoalign_dfo.structure.polymer import PROTEIN_ANCHORS
from lovoalign_dfo.structure.selection_syntax import EVERY_CHAIN
from lovoalign_dfo.structure.structure import Structure

_MAX_ENTRIES_PER_TASK = 32
_ENTRIES_PER_PROCESS = 1000  # with fewer, starting it costs more than it saves
_GIL_SHARE = 0.6  # of the work on an entry

# The kinds of notice, and the words that come before the names in each
_NO_DOMAIN = "no domain"
_NUCLEIC = "not cut"
_INEXACT = "repeated numbers"
_NOTICES = {
    _NO_DOMAIN: "chains that are too short or too loosely packed to have a domain",
    _NUCLEIC: "nucleic acids, in which no domains are sought",
    _INEXACT: "domains whose selection picks other residues too, since their numbers repeat",
}


class Cut(NamedTuple):
    """The domains of one structure."""

    labels: Integers
    """(L,) each residue's domain from 1, or 0 for none."""
    ids: list[str]
    selections: list[str]
    remarks: list[tuple[str, str]]
    """The kind of each notice that is due, and the chain or domain that it is about."""


class CutEntry(NamedTuple):
    """The domains of one entry of a collection."""

    cut: Cut
    entries: list[Entry | None]
    """Each domain as an entry; None for one that the collection has already."""


def cut_structure(
    structure: Structure, name: str, source: str = "", *, is_domain: bool = False
) -> Cut:
    """Find the domains of each protein chain of a structure, and number them through.

    `name` and `source` are its id and its file. With `is_domain` it is taken for one domain.
    """
    stem, chain_ids = _stem(structure, name, source), np.array(structure.chain_ids)
    cut = Cut(np.zeros(len(structure), np.int64), [], [], [])
    for chain in structure.chains:
        label = name if len(structure.chains) == 1 else f"{stem}:{chain_label(chain)}"
        members = np.flatnonzero((chain_ids == chain) & ~np.asarray(structure.is_nucleic))
        if not len(members):
            cut.remarks.append((_NUCLEIC, label))
            continue
        part = structure if len(members) == len(structure) else structure.take(members)
        trace, residue_of_atom, labels = _label_residues(part, label, is_domain)
        if not labels.any():
            cut.remarks.append((_NO_DOMAIN, label))
            continue
        cut.labels[members] = np.where(labels, labels + len(cut.ids), 0)[residue_of_atom]
        numbering = ChainNumbering(trace)
        for number in range(1, labels.max() + 1):
            selection = numbering.selection(labels == number)
            cut.selections.append(selection.text)
            cut.ids.append(name if is_domain else f"{stem}:{selection.text}")
            if not selection.is_exact:
                cut.remarks.append((_INEXACT, cut.ids[-1]))
    return cut


def cut_entry(structure: Structure, source: str, flags: int) -> CutEntry:
    """Cut a structure that is named by its id, and encode each domain as an entry from `source`.

    One whose flags say that it is a domain stays whole, since a second cut could differ.
    """
    cut = cut_structure(structure, structure.name, source, is_domain=bool(flags & DOMAIN))
    parts = (structure.take(cut.labels == number) for number in range(1, len(cut.ids) + 1))
    entries = (encode(part, name, source) for part, name in zip(parts, cut.ids, strict=True))
    return CutEntry(cut, [entry._replace(flags=DOMAIN) for entry in entries])


def cut_store(store: Store, run: Run, executor: Executor) -> Iterator[CutEntry]:
    """Cut each entry of a database in turn, and give the domains distinct ids.

    At the end, the user is told of the chains that have no domain.
    """
    remarks: list[tuple[str, str]] = []
    workload = Workload("cutting", len(store) // _ENTRIES_PER_PROCESS, _GIL_SHARE)
    run.progress.begin("entries to cut", len(store))
    for _, results in executor.map(_cut_group, _groups(store), workload):
        if isinstance(results, LovoAlignError):
            raise results
        for cut, entries in results:
            for k, entry in enumerate(entries):
                name = entry and run.ids.register(entry.name, entry.source, entry.fingerprint)
                entries[k] = entry._replace(name=name) if entry and name else None
                cut.ids[k] = name or cut.ids[k]
            remarks += cut.remarks
            yield CutEntry(cut, entries)
        run.progress.advance(len(results))
    report_remarks(remarks, run)


def report_remarks(remarks: list[tuple[str, str]], run: Run) -> None:
    """Tell the user of chains with no domain and of inexact selections, in a line for each kind."""
    for kind, text in _NOTICES.items():
        if names := [name for each, name in remarks if each == kind]:
            run.tell(kind, f"{text}: {some_names(names)}")


class _Group(NamedTuple):
    """Consecutive entries of a database: the work of one task."""

    structures: StoreSlice
    labels: list[tuple[str, str, int]]
    """Each one's id, source file and flags."""

    @property
    def label(self) -> str:
        """The first entry, for error messages."""
        return f"{self.labels[0][0]}, or an entry after it"


def _groups(store: Store) -> Iterator[_Group]:
    size = task_size(len(store), _MAX_ENTRIES_PER_TASK)
    for _, group in groupby(enumerate(store.labels()), lambda pair: pair[0] // size):
        indices, labels = zip(*group, strict=True)
        yield _Group(StoreSlice(store, list(indices)), list(labels))


def _cut_group(group: _Group) -> list[CutEntry]:
    return [
        cut_entry(structure, source, flags)
        for structure, (_, source, flags) in zip(group.structures, group.labels, strict=True)
    ]


def _stem(structure: Structure, name: str, source: str) -> str:
    """Strip the selection from a structure's id. Other text after a colon, as a user's, stays."""
    first_chain = (selection_in_id(name, source) or "?").split(",")[0].partition(":")[0]
    is_selection = first_chain in ("", EVERY_CHAIN, *map(chain_label, structure.chains))
    return stem_of_id(name, source) if is_selection else name


def _label_residues(
    chain: Structure, name: str, is_domain: bool
) -> tuple[Structure, Integers, Integers]:
    """Label the residues of a protein chain, which may have several atoms each, with their domains.

    Returns:
        The chain with one atom a residue, each atom's index in that, and each residue's label.
    """
    # Imported late, because reading needs no Numba.
    from lovoalign_dfo.segmentation.partition import domain_labels

    residue_of_atom = np.arange(len(chain))
    if not PROTEIN_ANCHORS.issuperset(chain.atom_names):
        is_anchor = np.isin(chain.atom_names, list(PROTEIN_ANCHORS))
        if not is_anchor.any():
            raise LovoAlignError(f"{name}: was read without the C-alphas, by which domains are cut")
        # Each atom goes with the C-alpha of its residue, or if that has none with the one before.
        ids = np.array(chain.residue_ids)
        starts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]])
        has_anchor = np.logical_or.reduceat(is_anchor, starts)
        residue_of_atom = (has_anchor.cumsum() - 1).clip(0).repeat(np.diff(starts, append=len(ids)))
        (anchors,) = is_anchor.nonzero()
        firsts = anchors[np.unique(residue_of_atom[anchors], return_index=True)[1]]
        chain = replace(chain.take(firsts), atom_names=())
    labels = np.ones(len(chain), np.int64) if is_domain else domain_labels(chain.coords)
    return chain, residue_of_atom, labels
