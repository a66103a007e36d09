"""A short cut from a C-alpha trace to its chains, for a file that needs no rule of `chains.py`.

It gives what `Selector.each_chain` would, but makes no `Monomer` for each residue.
"""

from itertools import groupby
from operator import add, attrgetter
from typing import Any

import numpy as np
from Bio.Data.PDBData import protein_letters_3to1

from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.chemistry import C_ALPHA, NEVER_RESIDUES
from lovoalign_dfo.structure.structure import MAX_COORDINATE, Structure


def plain_chains(atoms: AtomTable, **fields: Any) -> list[Structure]:
    """Every chain, or none unless each is a run of standard amino acids with distinct numbers.

    `fields` are those of `Structure` that they all share.
    """
    if not (trace := _first_c_alphas(atoms)):
        return []
    chain_ids, numbers, insertions, names, is_hetero, segments, ter_counts, *_ = zip(
        *trace.residues, strict=True
    )
    if any(is_hetero) or not set(names) <= protein_letters_3to1.keys():
        return []
    if not np.abs(trace.coords).max() <= MAX_COORDINATE:
        return []
    ids = tuple(map(str, numbers))
    if any(insertions):
        ids = tuple(map(add, ids, insertions))
    spans: dict[str, slice] = {}
    end = 0
    # Segment ids can part a chain with distinct numbers only if its own id is blank.
    molecules = zip(chain_ids, ter_counts, segments if "" in chain_ids else chain_ids, strict=True)
    for (chain, _, _), run in groupby(molecules):
        span = slice(end, end := end + len(list(run)))
        if chain in spans or len(set(ids[span])) < len(ids[span]):
            return []
        spans[chain] = span
    return [
        Structure(
            trace.coords[span].copy(),
            "".join(map(protein_letters_3to1.__getitem__, names[span])),
            chain_ids[span],
            ids[span],
            np.zeros(span.stop - span.start, bool),
            other_chains=tuple(other for other in spans if other != chain),
            _bfactors=trace.bfactor[span].copy(),
            **fields,
        )
        for chain, span in spans.items()
    ]


def _first_c_alphas(atoms: AtomTable) -> AtomTable | None:
    """Without calcium and later conformers. None if there is any other atom."""
    if set(atoms.name.tolist()) != {C_ALPHA}:
        return None
    names = list(map(attrgetter("name"), atoms.residues))
    if len(names) == len(atoms) and NEVER_RESIDUES.isdisjoint(names):
        return atoms
    kept = [k for k, name in enumerate(names) if name not in NEVER_RESIDUES]
    first_rows = np.searchsorted(atoms.residue_index, np.arange(len(atoms.residues)))
    first_altlocs = atoms.altloc[first_rows][atoms.residue_index]
    is_conformer = (atoms.altloc != "") & (atoms.altloc != first_altlocs)
    if len(first_rows) + is_conformer.sum() < len(atoms):
        return None
    return atoms.take(first_rows[kept])
