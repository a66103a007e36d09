"""A group of entries, laid out for the search's kernels, among which others seek the closest."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of, residue_count
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.database.alphabet.encoder import letters_of
from lovoalign_dfo.database.store import Store, StoreSlice
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.metrics.superposition import pairing_cutoff
from lovoalign_dfo.searching.limits import TRACE_ATOMS
from lovoalign_dfo.searching.parts import Targets
from lovoalign_dfo.searching.prefilter import residue_codes
from lovoalign_dfo.structure.structure import Structure, ascii_codes, mostly_nucleic

_MIN_LETTERED_LENGTH = 40  # residues; a shorter chain's letters say too little of its shape
_TRAITS = np.dtype(
    [("length", int), ("d0", float), ("cutoff", float), ("nucleic", bool), ("has_letters", bool)]
)


class Candidates(NamedTuple):
    entries: list[int]
    structures: StoreSlice
    traits: np.ndarray
    targets: Targets


def traits_of(structure: Structure) -> np.ndarray:
    """One row of `_TRAITS`."""
    nucleic = mostly_nucleic(structure)
    is_protein_trace = not nucleic and set(structure.atom_names) <= TRACE_ATOMS
    has_letters = is_protein_trace and len(structure) >= _MIN_LETTERED_LENGTH
    scales = d0_of(structure), pairing_cutoff(residue_count(structure))
    return np.array((len(structure), *scales, nucleic, has_letters), _TRAITS)


def codes_of(structure: Structure) -> Integers:
    return residue_codes(ascii_codes(structure))


def candidates_of(store: Store, entries: list[int]) -> Candidates:
    return _concatenated(store, entries, map(_laid_out, StoreSlice(store, entries)))


def joined(store: Store, first: Candidates, second: Candidates) -> Candidates:
    parts = ((group.traits, *group.targets[:-1]) for group in (first, second))
    return _concatenated(store, first.entries + second.entries, parts)


def _concatenated(
    store: Store, entries: list[int], parts: Iterable[tuple[np.ndarray, ...]]
) -> Candidates:
    traits, points, letters, codes = map(np.concatenate, zip(*parts, strict=True))
    targets = Targets(points, letters, codes, np.append(0, traits["length"].cumsum()))
    return Candidates(entries, StoreSlice(store, entries), traits, targets)


def _laid_out(structure: Structure) -> tuple[np.ndarray, ...]:
    letters = np.frombuffer(letters_of(structure.coords), np.uint8)
    points = centred(structure.coords, np.empty(3))
    return traits_of(structure)[None], points, letters, codes_of(structure)
