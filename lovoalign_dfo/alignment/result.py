"""The result of an alignment. Every number follows from its pairs and its one pose."""

import os
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lovoalign_dfo.alignment.columns import (
    columns_by_chain,
    columns_in_target_order,
    gapped_sequence,
    residue_of_entry,
)
from lovoalign_dfo.alignment.view import (
    SCALAR_ATTRIBUTES,
    Body,
    ChainPair,
    Pocket,
    SolverReport,
    body_motions,
    d0_by,
)
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.metrics.lddt import lddt
from lovoalign_dfo.structure.structure import Structure, count_identical
from lovoalign_dfo.structure.transform import Screw, Transform

if TYPE_CHECKING:
    from lovoalign_dfo.metrics.gdt import GDT


@dataclass(frozen=True, eq=False, repr=False)
class Alignment:
    """Paired residues and the motion that lays `mobile` on `target`."""

    mobile: Structure
    target: Structure
    pairs: Integers
    """(N, 2) zero-based indices, mobile then target, in mobile order."""
    distances: Floats
    """(N,) Å between the paired residues after the motion."""
    transform: Transform
    """Lays `mobile` on `target`."""
    mode: str
    score: str
    score_value: float
    """The value of the chosen score: the sum of the pairs' scores, less the gap costs."""
    solver: SolverReport
    tm_score_chosen: float | None = None
    """The TM-score under the `d0` or `length` that the caller chose, if any."""
    length_chosen: float | None = None
    """The length behind `tm_score_chosen`."""
    d0_chosen: float | None = None
    """The d0, in Å, behind `tm_score_chosen`."""
    cut_point: int | None = None
    """In a permuted alignment, the mobile residue at which the permuted chain begins."""
    bodies: tuple[Body, ...] = ()
    """The rigid bodies of flexible mode, or of a hinge in auto mode. `transform` is the first's."""
    chain_mapping: tuple[ChainPair, ...] = ()
    """Complex mode: the chains paired. One that holds several molecules is named for each."""
    chosen_mode: str | None = None
    """Auto mode: "sequential", "circular", "flexible" or "circular+flexible"."""
    reason: str | None = None
    """Auto mode: why that kind of alignment was chosen, in a few words."""
    sequential_tm_score_mobile: float | None = None
    """Auto mode: the `tm_score_mobile` of the sequential alignment, to compare with this one."""
    sequential_tm_score_target: float | None = None
    """Auto mode: the `tm_score_target` of the sequential alignment."""
    pocket: Pocket | None = None
    """With `around`: the pocket's `rmsd`, `sequence_identity` and `clashes`, and more."""

    @property
    def length_mobile(self) -> int:
        """The number of residues in `mobile`, or of atoms if several of each were chosen."""
        return len(self.mobile)

    @property
    def length_target(self) -> int:
        """The number of residues in `target`, or of atoms if several of each were chosen."""
        return len(self.target)

    @property
    def n_aligned(self) -> int:
        """The number of aligned pairs of residues."""
        return len(self.pairs)

    @property
    def tm_score_mobile(self) -> float:
        """The TM-score of this superposition, normalised by the mobile's length, with its d0."""
        return self._tm_score(self.mobile)

    @property
    def tm_score_target(self) -> float:
        """The TM-score of this superposition, normalised by the target's length, with its d0."""
        return self._tm_score(self.target)

    @property
    def rmsd(self) -> float:
        """The RMSD of the aligned pairs in this superposition, in Å."""
        return superposition.root_mean_square(self.distances)

    @property
    def rmsd_refit(self) -> float:
        """The RMSD of the pairs after a least-squares fit of them, which US-align prints."""
        return superposition.fitted_rmsd(*self._paired_coords()) if self.n_aligned else 0.0

    @property
    def n_identical(self) -> int:
        """The number of pairs with the same residue type. X, n and placeholders never count."""
        return count_identical(self.mobile, self.target, self.pairs)

    @property
    def sequence_identity(self) -> float:
        """The share of the aligned pairs that have the same known residue type, from 0 to 1."""
        return self.n_identical / max(self.n_aligned, 1)

    @property
    def gdt_ts(self) -> float:
        """The mean share of the target within 1, 2, 4 and 8 Å of its partners, from 0 to 1.

        Each cutoff has the rigid superposition of the pairs that is best for it, whatever the
        pose, the bounds or the hinges of this alignment.
        """
        return self._gdt.ts

    @property
    def gdt_ha(self) -> float:
        """The high-accuracy GDT score: as `gdt_ts`, with cutoffs of 0.5, 1, 2 and 4 Å."""
        return self._gdt.ha

    @cached_property
    def lddt(self) -> float:
        """The lDDT of the aligned pairs alone, with the target as the reference."""
        return lddt(*self._paired_coords(), residue_of_entry(self.target)[self.pairs[:, 1]])

    @cached_property
    def motions(self) -> tuple[Screw, ...]:
        """For each of `bodies`, its turn and shift against the first, which itself has none.

        It takes the body from the mobile's state to the target's, in the target's frame.
        """
        return body_motions(self.bodies, self.mobile)

    @property
    def aligned_mobile(self) -> str:
        """The mobile's row of the sequence alignment, with `-` for gaps.

        Its residues are in the order of their partners in the target, which may not be their own.
        """
        return gapped_sequence(self.mobile.sequence, self.columns[:, 0])

    @property
    def aligned_target(self) -> str:
        """The target's row of the sequence alignment, with `-` for gaps."""
        return gapped_sequence(self.target.sequence, self.columns[:, 1])

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes in plain Python types, with the structures given by name.

        Returns:
            A dictionary that `json.dumps` accepts, and that makes one row of a data frame.

        Examples:
            >>> from lovoalign_dfo import align
            >>> record = align("structures/1hpv.pdb:A", "structures/1hpv.pdb:B").to_dict()
            >>> record["n_aligned"], record["pairs"][0]
            (99, [0, 0])
        """
        details = "transform", "bodies", "motions", "chain_mapping", "solver", "pairs", "distances"
        names = {"mobile": self.mobile.name, "target": self.target.name}
        return names | plain_dict(self, (*SCALAR_ATTRIBUTES, *details, "pocket"))

    def report(self, format: str = "text") -> str:
        """Render the alignment as text, in one of the command line's output formats.

        Args:
            format: "text", "json", "pairs", "fasta", "transform", "usalign", "tmalign",
                "tmalign-matrix", "structure" (the moved mobile structure, as mmCIF), "transplant"
                (the target with the ligand of `around`, as mmCIF), "pymol" or "html".

        Returns:
            The text that the command would print or write.

        Examples:
            >>> from lovoalign_dfo import align
            >>> result = align("structures/1hpv.pdb:A:1-20", "structures/1hpv.pdb:B:1-20")
            >>> result.report("fasta").splitlines()[1]
            'PQITLWQRPLVTIKIGGQLK'
        """
        from lovoalign_dfo.alignment.outputs.formats import render

        return render(self, format)

    def write(
        self, path: str | os.PathLike[str], *, format: str | None = None, bfactor: str | None = None
    ) -> None:
        """Write the alignment, or the superposed mobile structure, to a file.

        Args:
            path: The file. It may not be one of the inputs.
            format: Any format of `report`, or "chimerax". By default the extension decides: .pdb
                or .cif (also compressed), .txt, .json, .tsv, .fasta, .pml, .cxc or .html.
                With .png, .svg or .pdf it is "difference-map", which needs Matplotlib.
            bfactor: What a structure gets as B-factors: each residue's "distance" or "lddt".

        Examples:
            >>> from lovoalign_dfo import align, read_structure
            >>> align("structures/1hpv.pdb:A", "structures/1hpv.pdb:B").write("moved.cif")
            >>> read_structure("moved.cif", "all").chains
            ('A', 'B')
        """
        from lovoalign_dfo.alignment.outputs.formats import write

        write(self, path, format, bfactor)

    def _repr_html_(self) -> str:
        from lovoalign_dfo.alignment.outputs.page import notebook_view

        return notebook_view(self)

    @cached_property
    def columns(self) -> Integers:
        """(C, 2) residue indices of each alignment column, -1 for a gap, in target order."""
        if self.mode == "complex":
            return np.vstack(columns_by_chain(self.pairs, self.mobile, self.target))
        mobile = np.roll(np.arange(self.length_mobile), -(self.cut_point or 0)).tolist()
        return columns_in_target_order(self.pairs, mobile, range(self.length_target))

    @cached_property
    def _gdt(self) -> "GDT":
        from lovoalign_dfo.metrics.gdt import gdt  # Only a run that shows GDT loads its kernels.

        starts = [body.transform for body in self.bodies] or [self.transform]
        return gdt(*self._paired_coords(), self.length_target, starts)

    def _paired_coords(self) -> tuple[Floats, Floats]:
        return self.mobile.coords[self.pairs[:, 0]], self.target.coords[self.pairs[:, 1]]

    def _tm_score(self, by: Structure) -> float:
        return superposition.tm_score(self.distances, len(by), d0_by(self, by))

    def __repr__(self) -> str:
        return (
            f"<Alignment of {self.mobile.name} on {self.target.name}: {self.n_aligned} pairs, "
            f"RMSD {self.rmsd:.2f} Å, TM-score {self.tm_score_mobile:.4f} by mobile, "
            f"{self.tm_score_target:.4f} by target>"
        )
