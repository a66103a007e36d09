"""Loading all the atoms of the file that a match lies in, for the outputs that show it.

They come from that file if it is still there. Otherwise they are the ones that the store has.
"""

import os
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.database.records import Entry, decode
from lovoalign_dfo.database.site_atoms import ATOM_NAMES, unpack_offsets
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.inputs.discovery import InputFile
from lovoalign_dfo.inputs.loader import FileReference, read_again
from lovoalign_dfo.structure.all_atoms import selected_model
from lovoalign_dfo.structure.atoms import atom_table
from lovoalign_dfo.structure.model import AtomSource, FullModel
from lovoalign_dfo.structure.polymer import Chains
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure, join_chains

_SAME_PLACE = 0.01  # Å between an atom in its file and in a store, which rounds it


class _TargetAtoms(AtomSource):
    """The source of the atoms of some entries of one file, which reads them when asked."""

    def __init__(self, entries: list[Entry], reference: FileReference | None) -> None:
        self._entries = entries
        self._reference = reference

    def selected_model(self) -> FullModel:
        """Return the entries' model from their file, or failing that from their stored atoms."""
        parts = list(map(decode, self._entries))
        if self._reference is not None:
            with suppress(LovoAlignError, FormatError):
                source, _, polymers = read_again(self._reference, parts[0].model)
                if all(_lies_in(part, polymers) for part in parts):
                    return source.selected_model()
            warnings.warn(
                f"{self._reference.file.label}: has changed, or was read as an assembly; only its "
                "stored atoms are shown, without ligands",
                stacklevel=2,
            )
        offsets = [
            unpack_offsets(entry.atoms or b"", part.sequence)
            for entry, part in zip(self._entries, parts, strict=True)
        ]
        return _stored_model(join_chains(parts), np.concatenate(offsets))

    def all_models(self) -> Iterator[FullModel]:
        """Yield the one model that was searched."""
        yield self.selected_model()


def has_file(store: Store, index: int) -> bool:
    """Tell whether the rest of an entry's file, such as its ligands, can be expected to load."""
    original = store.originals.get(index)
    return bool(original._source if isinstance(original, Structure) else _reference(store, index))


def whole_target(store: Store, indices: list[int], *, reads_file: bool = True) -> Structure:
    """Join some entries of one file into a structure that can load its other atoms.

    Unless it `reads_file`, those are only the atoms that the store has.
    """
    whole = join_chains(list(map(store.structure, indices)))
    if whole._source is None:
        reference = _reference(store, indices[0]) if reads_file else None
        whole = replace(whole, _source=_TargetAtoms(list(map(store.entry, indices)), reference))
    return replace(whole, name=store.name(indices[0]), n_models=1)


def _reference(store: Store, index: int) -> FileReference | None:
    """Return how to read an entry's file again. A database records only the file's path."""
    if isinstance(original := store.originals.get(index), FileReference):
        return original
    source = store.label(index)[1]
    is_there = os.path.isabs(source) and os.path.isfile(source)
    return FileReference(InputFile(source), ReadOptions(), n_models=1) if is_there else None


def _lies_in(structure: Structure, polymers: Chains) -> bool:
    """Tell whether a model's chains have each residue of a structure, at the same position."""
    positions = {
        (chain, monomer.residue.id): monomer.position
        for chain in structure.chains
        for monomer in polymers.get(chain, [])
    }
    labels = zip(structure.chain_ids, structure.residue_ids, strict=True)
    found = [positions.get(label, [np.nan] * 3) for label in labels]
    # A chain may repeat a residue's number.
    return bool(np.mean(np.abs(found - structure.coords).max(axis=1) < _SAME_PLACE) > 0.9)


def _stored_model(trace: Structure, offsets: Floats) -> FullModel:
    """Build a model of a trace and the atoms at the given offsets from its C-alphas."""
    anchors = selected_model(trace).atoms
    rows, names, coords = [], [], []
    for row, letter in enumerate(trace.sequence):
        stored = zip(ATOM_NAMES.get(letter, ()), offsets[row], strict=False)
        atoms = [(name, offset) for name, offset in stored if not np.isnan(offset[0])]
        atoms.insert(int(bool(atoms) and atoms[0][0] == "N"), (anchors.name[row], np.zeros(3)))
        rows += [row] * len(atoms)
        names += [name for name, _ in atoms]
        coords += [trace.coords[row] + offset for _, offset in atoms]
    table = atom_table(map(anchors.residue_of, rows), names, np.array(coords))
    chains = np.array(trace.chain_ids, object)[rows]
    return FullModel(trace.model, table, chains, in_polymer=np.ones(len(rows), bool))
