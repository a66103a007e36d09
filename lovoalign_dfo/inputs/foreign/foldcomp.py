"""A Foldcomp database: one table of FCZ files, with their ids in NAME.lookup."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache

import numpy as np

from lovoalign_dfo.common.arrays import Flags, Floats
from lovoalign_dfo.errors import FormatError, LovoAlignError
from lovoalign_dfo.inputs.foreign.tables import (
    GENERIC,
    Catalogue,
    ForeignFile,
    OnFault,
    Table,
    as_text,
    numbered_chain,
)
from lovoalign_dfo.io.formats import fcz_geometry as geometry
from lovoalign_dfo.io.formats.fcz_read import (
    RESIDUE_SIZE,
    PackedChain,
    as_written,
    checked_backbone,
    unpack,
)
from lovoalign_dfo.io.reading import read_chains
from lovoalign_dfo.structure.confidence import is_confident, plddt_scale
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.structure import Structure

_ENTRIES = """
    SELECT key, id, offset, size FROM entry LEFT JOIN lookup USING (key)
    WHERE ?1 IS NULL OR coalesce(id, CAST(key AS BLOB)) = ?1 ORDER BY key
"""


class FoldcompReader:
    """Raises FormatError, or OSError, unless the index files are whole and fit the data."""

    def __init__(self, path: str, files: ExitStack, options: ReadOptions) -> None:
        self._options = options
        self._wants_c_alphas = replace(options, min_plddt=None, as_complex=False) == ReadOptions()
        self._table = Table(path, GENERIC, files)
        self._catalogue = Catalogue(files)
        self.count = self._catalogue.add_index("entry", self._table)
        self._catalogue.add_lookup(path)
        if os.path.lexists(f"{path}.lookup"):
            self._catalogue.check_covers("lookup", "entry", f"{path}.lookup")

    def files(self, only: str | None, on_fault: OnFault) -> Iterator[ForeignFile]:
        """Each entry, or `only` that of one id. The limit on pLDDT may leave it no chain."""
        wanted = None if only is None else only.encode(errors="surrogateescape")
        for key, listed_id, offset, size in self._catalogue.rows(_ENTRIES, wanted):
            name = as_text(listed_id) if listed_id else str(key)
            try:
                yield ForeignFile(name, self._chains(name, self._table.read(offset, size)))
            except FormatError as error:
                on_fault(name, error)

    def _chains(self, name: str, data: bytes) -> list[Structure]:
        chain = unpack(data)
        is_kept = _confident_residues(chain, self._options.min_plddt)
        if is_kept is not None and not is_kept.any():
            return []
        if not self._wants_c_alphas:
            try:
                return read_chains(data, name, self._options)
            except LovoAlignError as error:
                raise FormatError(str(error).removeprefix(f"{name}: ")) from None
        coords = as_written(checked_backbone(chain, _compiled_backbone())[1::3])
        whole = numbered_chain(name, chain.chain_id, chain.sequence, coords, chain.first_number)
        return [whole if is_kept is None else whole.take(is_kept)]


def _confident_residues(chain: PackedChain, min_plddt: float | None) -> Flags | None:
    """Flag the residues that reach the pLDDT cutoff; return None if there is no cutoff."""
    if not min_plddt:
        return None
    if plddt_scale(chain.bfactors) is None:
        raise FormatError(f"its B-factors are no pLDDT: the highest is {chain.bfactors.max():g}")
    return is_confident(chain.bfactors, min_plddt)


def compile_kernel() -> None:
    """Ahead of the first database, on a chain of one residue with the types that `unpack` gives."""
    residues = np.frombuffer(bytes(RESIDUE_SIZE), np.uint8).reshape(1, RESIDUE_SIZE)
    _compiled_backbone()(residues, np.zeros((2, 6)), np.zeros(1, np.int64), np.zeros((3, 3)))


@cache
def _compiled_backbone() -> Callable[..., Floats]:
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
