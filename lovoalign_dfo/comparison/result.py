"""The result of a comparison. A measure that does not apply is None."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np

from lovoalign_dfo.alignment.outputs.bfactors import checked_bfactor
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.files import FilePath, InputFiles
from lovoalign_dfo.common.records import plain_dict
from lovoalign_dfo.io.notices import Notice
from lovoalign_dfo.io.writing import write_structure
from lovoalign_dfo.metrics.dockq import capri_class
from lovoalign_dfo.structure.all_atoms import MovedStructure
from lovoalign_dfo.structure.chemistry import is_placeholder_name
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Screw, Transform

MEASURES = (
    "tm_score", "gdt_ts", "gdt_ha", "rmsd", "lddt", "lddt_ca", "dockq", "dockq_mapped", "fnat",
    "fnonnat", "irmsd", "lrmsd", "capri", "rmsd_measured", "ligand", "ligand_rmsd", "plddt",
    "coverage", "sequence_identity", "n_aligned", "length_model", "length_reference",
)  # fmt: skip
"""The attributes of a `Comparison` that fill one cell of a table."""
POCKET_MEASURES = ("bisyrmsd", "lddt_pli", "pocket_rmsd")
"""Further such attributes, whose columns come later."""
_DETAILS = (
    "chain_mapping", "interfaces", "ligands", "transform", "notes", "ligand_coverage",
    "missing_chains", "motion", "motion_angle", "motion_shift", *POCKET_MEASURES, "model_path",
    "iptm", "ptm", "ranking_score",
)  # fmt: skip
RECORD_KEYS = ("model", "reference", *MEASURES, *_DETAILS, "residues", "scene", "superposed")
"""The keys of `Comparison.to_dict` that every result has, and those that its outputs add."""


def named_columns(names: Iterable[str]) -> list[str]:
    """List the columns `rmsd_NAME` and `plddt_NAME` of each of some named RMSDs."""
    return [f"{measure}_{name}" for name in names for measure in ("rmsd", "plddt")]


class Interface(NamedTuple):
    """An interface of the reference, and how well the model has it."""

    chains: tuple[tuple[str, ...], tuple[str, ...]]
    """The reference's chains on each side."""
    model_chains: tuple[tuple[str, ...], tuple[str, ...]]
    """The chains that are mapped to them. With none on one side, `dockq` is 0."""
    dockq: float
    fnat: float
    """The share of the reference's contacts that the model has."""
    fnonnat: float
    """The share of the model's contacts that the reference lacks."""
    irmsd: float | None
    lrmsd: float | None
    capri: str
    """By DockQ: incorrect, or from 0.23 acceptable, from 0.49 medium and from 0.80 high."""
    n_contacts: int
    """How many pairs of residues touch across the interface in the reference."""

    def to_dict(self) -> dict[str, Any]:
        """Return the interface's chains and scores in plain Python types."""
        return plain_dict(self, self._fields)


class Ligand(NamedTuple):
    """A ligand of the reference, and its match in the model if that has it and its pocket."""

    name: str
    """Like `residue`, it has a part for each of the ligand's residues, as in NAG+NAG."""
    chain: str
    residue: str
    n_atoms: int
    rmsd: float | None = None
    model_name: str | None = None
    model_chain: str | None = None
    model_residue: str | None = None
    transform: Transform | None = None
    """The fit of the model on the pocket."""
    n_matched: int = 0
    """How many atoms the RMSD is over."""
    coverage: float | None = None
    """Their share of the ligand or of its match, whichever has more atoms."""
    formula: str = ""
    """That of the heavy atoms, such as C34FeN4O4."""
    is_exact: bool = True
    """False if not every pairing of the atoms could be tried, so that `rmsd` may be too high."""
    bisyrmsd: float | None = None
    """The RMSD in Å after a fit on the C-alphas within 4 Å, with chains mapped for that alone."""
    lddt_pli: float | None = None
    """The lDDT of the contacts between the ligand and the polymer, from 0 to 1."""
    pocket_rmsd: float | None = None
    """The RMSD in Å of the atoms that `bisyrmsd` fits on."""
    bisyrmsd_match: str | None = None
    """The model's ligand for those three, as `A:401`. Among copies, `rmsd` may have another."""
    title: str | None = None
    """The first line of its record, if it is from an SDF file."""
    model_title: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the ligand's labels, scores and fit in plain Python types."""
        return plain_dict(self, self._fields)


class ResidueScore(NamedTuple):
    """The scores of one residue of the reference. If the model lacks it, its lDDT is 0."""

    chain: str
    residue: str
    letter: str
    model_chain: str | None
    model_residue: str | None
    lddt: float | None
    lddt_ca: float | None
    distance: float | None
    """The distance in Å from its C-alpha or C3' atom to its partner's in the superposed model."""
    plddt: float | None

    def to_dict(self) -> dict[str, Any]:
        """Return the residue's labels and scores as a dictionary."""
        return self._asdict()


class ResidueColumns(NamedTuple):
    """Arrays with a value for each residue of the reference; NaN where there is none."""

    partners: Integers
    """The model's residue, or -1."""
    lddt: Floats
    lddt_ca: Floats
    distance: Floats
    plddt: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """A model scored against its reference, under one mapping of their chains."""

    model: Structure
    reference: Structure
    chain_mapping: dict[str, str]
    """The reference's chain for each of the model's that is mapped; several are joined as `H+L`."""
    transform: Transform
    """The model's motion onto the reference: the fit on `fit`, or else that of the TM-score."""
    tm_score: float
    """Like `gdt_ts` and `gdt_ha`: from 0 to 1, by the reference's length, at its best motion."""
    gdt_ts: float
    gdt_ha: float
    rmsd: float
    """The RMSD in Å after a least-squares fit, over the paired C-alphas or C3' atoms, or `atom`."""
    lddt: float | None
    """The lDDT over all heavy atoms, from 0 to 1."""
    lddt_ca: float
    """The lDDT over C-alphas or C3' atoms, from 0 to 1."""
    rmsd_measured: float | None
    """The RMSD in Å of `measure` after a least-squares fit on `fit`."""
    plddt: float | None
    """The mean pLDDT of the model's residues, from 0 to 100."""
    sequence_identity: float
    interfaces: tuple[Interface, ...]
    ligands: tuple[Ligand, ...]
    missing_chains: tuple[str, ...] = ()
    """The reference's chains that the model lacks, and that `rmsd` therefore leaves out.

    One of several molecules under a chain id is given by its range, as `B:1-110`.
    """
    motion: Screw | None = None
    """The turn and shift that lay `measure` on the reference, after the fit on `fit`.

    It is None if they are the same part, or if the atoms of `measure` lie on one line.
    """
    named_rmsds: dict[str, float | None] = field(default_factory=dict)
    """Each of `rmsds` in Å, by its name. `to_dict` and the tables have it as `rmsd_NAME`."""
    named_plddts: dict[str, float | None] = field(default_factory=dict)
    """The mean pLDDT of each one's measured part, which they have as `plddt_NAME`."""
    model_path: str | None = None
    """The model's file as it was given or found, or `archive/member`."""
    iptm: float | None = None
    """Like `ptm` and `ranking_score`: the predictor's own, if `confidence` asks for it."""
    ptm: float | None = None
    ranking_score: float | None = None
    annotations: dict[str, Any] = field(default_factory=dict)
    """The other columns of the model's row in a manifest."""
    _columns: ResidueColumns = field(kw_only=True)
    _inputs: InputFiles = field(default_factory=InputFiles, kw_only=True)
    """The files that `write` must not overwrite."""
    _notes: tuple[Notice, ...] = field(default=(), kw_only=True)
    _ligand_coords: tuple[Floats, ...] = field(default=(), kw_only=True)
    """The positions of the reference's atoms, for each of `ligands`."""

    @property
    def dockq(self) -> float | None:
        """The mean DockQ over the reference's scored interfaces, or None if there are none."""
        return _mean([each.dockq for each in self.interfaces])

    @property
    def dockq_mapped(self) -> float | None:
        """The mean DockQ of the interfaces whose chains the model has, as in the DockQ program."""
        return _mean([each.dockq for each in self.interfaces if all(each.model_chains)])

    @property
    def fnat(self) -> float | None:
        """The share of the reference's contacts that the model has, if there is one interface."""
        return self._of_only_interface("fnat")

    @property
    def fnonnat(self) -> float | None:
        """The share of the model's contacts that the reference lacks, if there is one interface."""
        return self._of_only_interface("fnonnat")

    @property
    def irmsd(self) -> float | None:
        """The RMSD in Å of the interface's backbone, if there is one interface."""
        return self._of_only_interface("irmsd")

    @property
    def lrmsd(self) -> float | None:
        """The RMSD in Å of the shorter side after a fit on the longer, for a single interface."""
        return self._of_only_interface("lrmsd")

    @property
    def capri(self) -> str | None:
        """The CAPRI class of `dockq`: incorrect, acceptable, medium or high."""
        return None if (dockq := self.dockq) is None else capri_class(dockq)

    @property
    def ligand(self) -> str | None:
        """The name of the reference's largest ligand that the model has, or None."""
        return next((each.name for each in self._largest_ligands), None)

    @property
    def ligand_rmsd(self) -> float | None:
        """The RMSD in Å of the largest matched ligand, after a fit on its pocket; or None.

        For several copies of that ligand, it is the mean.
        """
        return self._of_largest_ligands("rmsd")

    @property
    def ligand_coverage(self) -> float | None:
        """The share of that ligand's atoms that `ligand_rmsd` is over, or None."""
        return self._of_largest_ligands("coverage")

    @property
    def bisyrmsd(self) -> float | None:
        """That ligand's BiSyRMSD in Å, or None. For several copies, it is the mean."""
        return self._of_largest_ligands("bisyrmsd")

    @property
    def lddt_pli(self) -> float | None:
        """That ligand's lDDT-PLI, from 0 to 1, or None. For several copies, it is the mean."""
        return self._of_largest_ligands("lddt_pli")

    @property
    def pocket_rmsd(self) -> float | None:
        """The RMSD in Å of the pocket that `bisyrmsd` fits on, or None."""
        return self._of_largest_ligands("pocket_rmsd")

    def _of_largest_ligands(self, name: str) -> float | None:
        """Return the mean of an attribute over the largest matched ligand's copies that have it."""
        values = (getattr(each, name) for each in self._largest_ligands)
        return _mean([value for value in values if value is not None])

    @property
    def _largest_ligands(self) -> list[Ligand]:
        """The reference's largest ligand that the model has, followed by its matched copies."""
        found = [each for each in self.ligands if each.rmsd is not None or each.bisyrmsd_match]
        found.sort(key=lambda each: (each.rmsd is None, -each.n_atoms))
        return [each for each in found if are_copies(each, found[0])]

    @property
    def motion_angle(self) -> float | None:
        """The angle of `motion`, in degrees."""
        return self.motion.angle if self.motion else None

    @property
    def motion_shift(self) -> float | None:
        """The shift of `motion` along its axis, in Å."""
        return self.motion.shift if self.motion else None

    @property
    def n_aligned(self) -> int:
        """The number of the reference's residues that are paired with one of the model."""
        return int((self._columns.partners >= 0).sum())

    @property
    def length_model(self) -> int:
        """The number of residues in the model."""
        return len(self.model)

    @property
    def length_reference(self) -> int:
        """The number of residues in the reference."""
        return len(self.reference)

    @property
    def coverage(self) -> float:
        """The share of the reference's residues that the model has."""
        return self.n_aligned / self.length_reference

    @property
    def notes(self) -> tuple[str, ...]:
        """Lines that explain a low or a missing number, such as a chain that the model lacks."""
        return tuple(map(str, self._notes))

    @cached_property
    def residues(self) -> tuple[ResidueScore, ...]:
        """The lDDT, distance and pLDDT of each reference residue, with its partner in the model."""
        reference, model = self.reference, self.model
        partners, *values = (column.tolist() for column in self._columns)
        return tuple(
            map(
                ResidueScore,
                reference.chain_ids,
                reference.residue_ids,
                reference.sequence,
                [model.chain_ids[index] if index >= 0 else None for index in partners],
                [model.residue_ids[index] if index >= 0 else None for index in partners],
                *(map(none_if_nan, column) for column in values),
            )
        )

    def to_dict(self) -> dict[str, Any]:
        """Return everything but `residues` in plain Python types, as for a row of a data frame.

        Returns:
            The names of the model and the reference, every measure, the chain mapping, the
            interfaces, the ligands, the transform, the notes and any annotations.

        Examples:
            >>> from lovoalign_dfo import compare
            >>> row = compare("structures/1hpv.pdb:B", "structures/1hpv.pdb:A").to_dict()
            >>> row["chain_mapping"], row["n_aligned"]
            ({'B': 'A'}, 99)
        """
        record = {"model": self.model.name, "reference": self.reference.name}
        record |= plain_dict(self, (*MEASURES, *_DETAILS))
        named: dict[str, Any] = {}
        for name, rmsd in self.named_rmsds.items():
            named |= zip(named_columns([name]), (rmsd, self.named_plddts[name]), strict=True)
        return record | named | self.annotations

    def write(self, path: FilePath, *, bfactor: str | None = None) -> None:
        """Write every atom of the model, superposed on the reference.

        Args:
            path: The file to write, whose extension chooses the format: .pdb or .cif.
            bfactor: What the model gets as B-factors: each residue's "distance" or "lddt".

        Raises:
            LovoAlignError: The path is one of the inputs, or cannot be written.

        Examples:
            >>> from lovoalign_dfo import compare, read_structure
            >>> compare("structures/1hpv.pdb:B", "structures/1hpv.pdb:A").write("moved.cif")
            >>> read_structure("moved.cif", "all").chains
            ('A', 'B')
        """
        self._inputs.check_none_is([path])
        write_structure(self._superposed(checked_bfactor(bfactor)), path)

    def _superposed(self, bfactor: str | None) -> MovedStructure:
        """Return the model with its motion and, if one is named, a result as its B-factors."""
        moved = MovedStructure(replace(self.model, n_models=1), [self.transform])
        if bfactor is None:
            return moved
        columns, values = self._columns, np.full(len(self.model), np.nan)
        lddt = columns.lddt_ca if self.lddt is None else columns.lddt
        is_paired = columns.partners >= 0
        values[columns.partners[is_paired]] = (lddt if bfactor == "lddt" else columns.distance)[
            is_paired
        ]
        return moved._replace(bfactors=values)

    def _of_only_interface(self, name: str) -> Any:
        """Return an attribute of the only interface, or None unless there is exactly one."""
        return getattr(self.interfaces[0], name) if len(self.interfaces) == 1 else None

    def __repr__(self) -> str:
        dockq = "" if self.dockq is None else f", DockQ {self.dockq:.3f}"
        return (
            f"<Comparison of {self.model.name} with {self.reference.name}: "
            f"TM-score {self.tm_score:.4f}, lDDT-Cα {self.lddt_ca:.4f}{dockq}>"
        )


def are_copies(ligand: Ligand, other: Ligand) -> bool:
    """Tell whether two ligands are one compound: by name if each is one residue with a real name.

    Otherwise their formulas decide.
    """
    if any("+" in each.name or is_placeholder_name(each.name) for each in (ligand, other)):
        return ligand.formula == other.formula
    return ligand.name == other.name


def none_if_nan(value: float) -> float | None:
    """Return a number, or None if it is NaN."""
    return None if math.isnan(value) else value


def _mean(values: list[float]) -> float | None:
    """Return the mean of a list, or None if it is empty."""
    return fmean(values) if values else None
