"""The result of aligning a family."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lovoalign_dfo.alignment.columns import GAP, gapped_sequence
from lovoalign_dfo.alignment.outputs.bfactors import FAMILY_BFACTORS, checked_bfactor
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.common.files import check_overwrite, write_text
from lovoalign_dfo.common.progress import Progress
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.common.text import ascii_names
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.loader import inputs_at_risk
from lovoalign_dfo.io.writing import writer_for
from lovoalign_dfo.multiple import outputs, superposed
from lovoalign_dfo.multiple.page import family_page
from lovoalign_dfo.multiple.tree import Join, newick
from lovoalign_dfo.report.plan import structure_files
from lovoalign_dfo.structure.structure import Structure, known_codes
from lovoalign_dfo.structure.transform import Transform

SAME_FOLD_TM_SCORE = 0.5  # Xu and Zhang 2010
_MAX_SHORTFALL = 0.25  # of a member's TM-score, below the median
_TEXT_FORMATS = {
    **outputs.ALIGNMENT_FORMATS,
    **dict.fromkeys([".nwk", ".newick", ".tree"], outputs.tree_text),
    ".html": family_page,
    ".json": outputs.json_report,
}


@dataclass(frozen=True, eq=False, repr=False)
class MultipleAlignment:
    """N members, in input order, aligned in C columns and superposed in one frame."""

    structures: tuple[Structure, ...]
    """As they were read, unmoved, and named by their ids."""
    columns: Integers
    """(N, C) zero-based residue indices, -1 for a gap."""
    transforms: tuple[Transform, ...]
    """For each member, the motion into the common frame, which is that of the first."""
    tm_scores: Floats
    """(N,) each member in that frame against the consensus of the others, by the shorter."""
    spread: Floats
    """(C,) Å: the root mean square distance of a column's residues from their mean position."""
    core: Flags
    """(C,) whether at least half of the members lie within 2 Å of the consensus in a column."""
    _joins: list[Join]
    _has_moved_domains: Flags | bool = False
    """(N,) whether a member is like the others domain by domain, but not as a rigid body."""

    @cached_property
    def names(self) -> list[str]:
        """The members' ids."""
        return [structure.name for structure in self.structures]

    @cached_property
    def safe_names(self) -> list[str]:
        """The members' ids as the outputs have them: ASCII, and safe for file names and Newick."""
        return ascii_names(self.names)

    @cached_property
    def rows(self) -> list[str]:
        """Each member's sequence, with "-" for a gap."""
        members = zip(self.structures, self.columns, strict=True)
        return [gapped_sequence(structure.sequence, indices) for structure, indices in members]

    @cached_property
    def occupancy(self) -> Floats:
        """(C,) the share of the members that have a residue in each column."""
        return (self.columns != GAP).mean(axis=0)

    @cached_property
    def conservation(self) -> Floats:
        """(C,) the share of the members that have each column's commonest known residue type."""
        counts = np.zeros((self.columns.shape[1], 128), np.int64)  # by ASCII code
        for structure, indices in zip(self.structures, self.columns, strict=True):
            counts[indices != GAP, known_codes(structure)] += 1
        counts[:, list(b"Xn")] = 0
        return counts.max(axis=1) / len(self.structures)

    @property
    def outliers(self) -> list[str]:
        """The ids of the members whose TM-score is under 0.5, or over 0.25 below the median.

        The first limit does not apply to a member that is like the others domain by domain.
        """
        least = np.where(self._has_moved_domains, 0.0, SAME_FOLD_TM_SCORE)
        limit = np.maximum(least, np.median(self.tm_scores) - _MAX_SHORTFALL)
        return [self.names[member] for member in np.flatnonzero(self.tm_scores < limit)]

    @property
    def newick(self) -> str:
        """The members' average-linkage tree on 1 - TM-score, as Newick text with `safe_names`."""
        return newick(self._joins, self.safe_names)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes in plain Python types, without the structures.

        Returns:
            A dictionary that `json.dumps` accepts.

        Examples:
            >>> from lovoalign_dfo import align_multiple
            >>> align_multiple("structures/1hpv.pdb").to_dict()["safe_names"]
            ['1hpv_A', '1hpv_B']
        """
        by_member = "names", "safe_names", "rows", "columns", "transforms", "tm_scores"
        by_column = "occupancy", "spread", "core"
        return plain_dict(self, (*by_member, "outliers", *by_column, "newick", "conservation"))

    def write(
        self, path: str | os.PathLike[str], *, ensemble: bool = False, bfactor: str | None = None
    ) -> None:
        """Write the alignment, its tree or its superposed members, as the extension says.

        Args:
            path: A file for the alignment (.fasta, .aln, .sto, .a3m), the tree (.nwk), the members
                as models (.pdb, .cif), the page (.html) or `to_dict` (.json).
            ensemble: Give every model the same atoms, those that all members have, under the first
                member's labels. Otherwise a model has every atom of its member's file.
            bfactor: What the models get as B-factors: "distance", "lddt", "spread" or
                "conservation".

        Examples:
            >>> from pathlib import Path
            >>> from lovoalign_dfo import align_multiple
            >>> align_multiple("structures/1hpv.pdb").write("family.sto")
            >>> Path("family.sto").read_text().splitlines()[0]
            '# STOCKHOLM 1.0'
        """
        check_overwrite([path], inputs_at_risk([path], self.structures))
        render = _TEXT_FORMATS.get(Path(path).suffix.lower())
        bfactor = checked_bfactor(
            bfactor, "name it .pdb or .cif" if render else "", FAMILY_BFACTORS
        )
        if ensemble:
            superposed.write_ensemble(
                self, structure_files(os.fspath(path))[0], bfactor, Progress()
            )
            return
        if render:
            write_text(path, render(self))
            return
        try:
            writer_for(path)
        except LovoAlignError:
            raise LovoAlignError(
                f"{os.fspath(path)}: name the output {outputs.ALIGNMENT_CHOICES}; "
                "or .nwk, .pdb, .cif, .html or .json"
            ) from None
        superposed.write_as_models(self, path, bfactor, Progress())

    def __repr__(self) -> str:
        members, columns = self.columns.shape
        core = np.count_nonzero(self.core)
        return f"<MultipleAlignment of {members} members: {columns} columns, {core} in the core>"
