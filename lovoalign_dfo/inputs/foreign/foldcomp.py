"""Reading a Foldcomp database: one table of FCZ files, with their ids in NAME.lookup."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.inputs.foreign.chains import (
    ForeignFile,
    OnFault,
    RawFile,
    as_text,
    numbered_chain,
)
from lovoalign_dfo.inputs.foreign.tables import GENERIC, Catalogue, MMseqsTable
from lovoalign_dfo.io.formats import fcz_geometry as geometry
from lovoalign_dfo.io.formats.fcz_read import (
    RESIDUE_SIZE,
    PackedChain,
    as_written,
    checked_backbone,
    unpack,
)
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.structure.confidence import is_confident
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

_FOLDCOMP_ENTRIES = """
    SELECT key, id, offset, size FROM entry LEFT JOIN lookup USING (key)
    WHERE ?1 IS NULL OR coalesce(id, CAST(key AS BLOB)) = ?1 ORDER BY key
"""


class FoldcompReader:
    """An open Foldcomp database.

    Opening raises FormatError or OSError unless the index files are whole and fit the data.
    """

    def __init__(
        self, path: str, files: ExitStack, progress: Progress, options: ReadOptions
    ) -> None:
        self._options = options
        of_atoms = replace(options, min_plddt=None, as_complex=False, in_typed_order=False)
        self._wants_c_alphas = of_atoms == ReadOptions()
        self._table = MMseqsTable(path, GENERIC, files)
        self._catalogue = Catalogue(files, progress)
        self.count = self._catalogue.add_index("entry", self._table)
        self._table.check_index_is_whole()
        self._catalogue.add_lookup(path)
        if os.path.lexists(f"{path}.lookup"):
            self._catalogue.check_covers("lookup", "entry", f"{path}.lookup")

    def files(self, only: str | None, on_fault: OnFault) -> Iterator[RawFile]:
        """Yield each entry of a Foldcomp database undecoded, or just the one whose id is `only`.

        An entry whose bytes cannot be read goes to `on_fault` instead.
        """
        wanted = None if only is None else only.encode(errors="surrogateescape")
        for key, listed_id, offset, size in self._catalogue.rows(_FOLDCOMP_ENTRIES, wanted):
            name = as_text(listed_id) if listed_id else str(key)
            try:
                data = self._table.read(offset, size)
            except FormatError as error:
                on_fault(name, error)
            else:
                yield _RawEntry(name, data, (offset, size), self._options, self._wants_c_alphas)


class _RawEntry(NamedTuple):
    """An undecoded Foldcomp entry: its id, its FCZ bytes, their place, and how to read them."""

    stem: str
    data: bytes
    record: tuple[int, int]
    options: ReadOptions
    wants_c_alphas: bool

    @property
    def n_entries(self) -> int:
        return 1

    def decode(self, on_fault: OnFault) -> ForeignFile | None:
        try:
            return ForeignFile(self.stem, self._chains(), self.record)
        except FormatError as error:
            on_fault(self.stem, error)
            return None

    def _chains(self) -> list[Structure]:
        """Decode Foldcomp's FCZ bytes into chains; return [] if no residue has enough pLDDT."""
        name, chain = self.stem, unpack(self.data)
        is_kept = _confident_residues(chain, self.options.min_plddt)
        if is_kept is not None and not is_kept.any():
            return []
        if not self.wants_c_alphas:
            try:
                return read_chains(self.data, name, self.options)
            except LovoAlignError as error:
                raise FormatError(str(error).removeprefix(f"{name}: ")) from None
        coords = as_written(checked_backbone(chain, _compiled_backbone())[1::3])
        whole = numbered_chain(name, chain.chain_id, chain.sequence, coords, chain.first_number)
        return [whole if is_kept is None else whole.take(is_kept)]


def _confident_residues(chain: PackedChain, min_plddt: float | None) -> Flags | None:
    """Flag the residues of a Foldcomp chain that reach a pLDDT cutoff; None if there is none.

    Raise FormatError if its B-factors cannot be pLDDT.
    """
    return is_confident(chain.bfactors, min_plddt) if min_plddt else None


def compile_kernel() -> None:
    """Compile the kernel that decodes Foldcomp backbones, by running it on one residue."""
    residues = np.frombuffer(bytes(RESIDUE_SIZE), np.uint8).reshape(1, RESIDUE_SIZE)
    _compiled_backbone()(residues, np.zeros((2, 6)), np.zeros(1, np.int64), np.zeros((3, 3)))


@cache
def _compiled_backbone() -> Callable[..., Floats]:
    """Return the function that decodes a Foldcomp backbone, as a Numba kernel."""
    # Imported late, so that finding out what a path holds needs no Numba.
    from lovoalign_dfo.engine.jit.decorators import inlined, inner, kernel

    for function in (
        geometry.cross, geometry.direction, geometry.place, geometry.point, geometry.radians,
        geometry.set_point,
    ):  # fmt: skip
        inlined(function)
    inner(geometry.build_forwards)
    inner(geometry.blend_backwards)
    return kernel(geometry.backbone)
