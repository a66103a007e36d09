"""One model against a prepared reference: from their correspondence to every measure."""

from dataclasses import replace

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.alignment.modes.fixed import solve_fixed
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.common.text import counted
from lovoalign_dfo.comparison.chain_mapping import best_mapping
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.interfaces import InterfaceScorer
from lovoalign_dfo.comparison.ligand_poses import score_ligands
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.molecule import molecule_of
from lovoalign_dfo.comparison.notes import notes_on
from lovoalign_dfo.comparison.reference import MIN_FITTED_ATOMS, Reference
from lovoalign_dfo.comparison.result import Comparison, ResidueColumns
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.reading import as_structure
from lovoalign_dfo.metrics.gdt import gdt
from lovoalign_dfo.metrics.lddt import LDDT, better_naming, residue_lddt
from lovoalign_dfo.metrics.superposition import root_mean_square
from lovoalign_dfo.structure.sequence import pair_in_order
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Transform, composed, least_squares_transform

_MIN_GDT_BREADTH = 0.12  # In a long chain, a missed residue costs the score next to nothing.
_DECIMALS = 5  # of the coordinates that the searches see


def compare_structure(structure: Structure, reference: Reference) -> Comparison:
    model = molecule_of(structure)
    correspondence = Correspondence(model, reference)
    scorer = InterfaceScorer(correspondence)
    mapping = best_mapping(
        correspondence, scorer, lambda each: _PairedModel(correspondence, each).best_tm_score()[0]
    )
    paired = _PairedModel(correspondence, mapping)
    tm_score, motion = paired.best_tm_score()
    counts = gdt(paired.mobile, paired.target, len(reference.trace), [motion], _MIN_GDT_BREADTH)
    everything = np.ones(len(reference.trace), bool)
    transform, rmsd_measured = composed(paired.fit, motion), None
    if reference.parts is not None:
        transform, rmsd_measured = paired.fit_and_measure(*reference.parts)

    lddt, lddt_ca = paired.lddt() if correspondence.knows_atoms else None, paired.lddt_ca()
    plddt = model.plddt()
    unknown = np.full(len(reference.trace), np.nan)
    matches = [correspondence.matches[pair] for pair in enumerate(mapping) if pair[1] != ABSENT]
    result = Comparison(
        model=model.trace,
        reference=reference.trace,
        chain_mapping={
            model.trace.chains[candidate]: chain
            for chain, candidate in zip(reference.trace.chains, mapping, strict=True)
            if candidate != ABSENT
        },
        transform=transform,
        tm_score=tm_score,
        gdt_ts=counts.ts,
        gdt_ha=counts.ha,
        rmsd=paired.fit_and_measure(everything, everything, min_fitted=1)[1],
        lddt=lddt.overall if lddt else None,
        lddt_ca=lddt_ca.overall,
        rmsd_measured=rmsd_measured,
        plddt=None if plddt is None else float(plddt.mean()),
        sequence_identity=sum(each.n_identical for each in matches) / len(paired.target),
        interfaces=tuple(scorer.interface(each, mapping) for each in scorer.interfaces),
        ligands=score_ligands(correspondence, mapping),
        _columns=ResidueColumns(
            paired.partners,
            lddt=lddt.by_residue if lddt else unknown,
            lddt_ca=lddt_ca.by_residue,
            distance=np.linalg.norm(
                transform.apply(paired.anchors) - reference.trace.coords, axis=1
            ),
            plddt=unknown if plddt is None else paired.of_partners(plddt),
        ),
    )
    return replace(result, _notes=tuple(notes_on(result, correspondence, mapping)))


class _PairedModel:
    """The model under one chain mapping, with NaN for what it lacks of the reference.

    The searches and lDDT, which work in float32, see it after a least-squares `fit`, so that where
    it lay has no effect on them.
    """

    def __init__(self, correspondence: Correspondence, mapping: Integers) -> None:
        self._correspondence = correspondence
        self._model, self._reference = correspondence.model, correspondence.reference
        self.partners = correspondence.partners(mapping)
        self.anchors = self.of_partners(self._model.trace.coords)
        is_paired = self.partners != ABSENT
        self.target = self._reference.trace.coords[is_paired]
        self.fit = least_squares_transform(self.anchors[is_paired], self.target)
        self.mobile = self._fitted(self.anchors[is_paired])

    def of_partners(self, values: Floats) -> Floats:
        """From a value for each residue of the model, one for each of the reference."""
        taken = values[self.partners]
        taken[self.partners == ABSENT] = np.nan
        return taken

    def best_tm_score(self) -> tuple[float, Transform]:
        """Also the motion of `mobile` that gives it."""
        trace = self._reference.trace
        pairs = pair_in_order(len(self.target))
        options = AlignOptions(pairs=pairs, d0=d0_of(trace), length=len(trace))
        mobile, target = as_structure(self.mobile, "model"), as_structure(self.target, "reference")
        problem = Problem(mobile, target, options)
        alignment = problem.result(solve_fixed(problem))
        return problem.tm_score(alignment.distances), alignment.transform

    def fit_and_measure(
        self, fitted: Flags, measured: Flags, min_fitted: int = MIN_FITTED_ATOMS
    ) -> tuple[Transform, float]:
        """The least-squares fit on some residues of the reference, and the RMSD of others."""
        molecule, atoms = self._reference.molecule, self._reference.rmsd_atoms
        if atoms is None:
            atoms, mobile = molecule.anchors, self.anchors
        else:
            mobile = self._correspondence.atom_positions(self.partners, atoms)
        target, is_present = molecule.coords[atoms], ~np.isnan(mobile[:, 0])
        fitted, measured = (
            is_present & part[molecule.residue_of_atom[atoms]] for part in (fitted, measured)
        )
        if fitted.sum() < min_fitted or not measured.any():
            raise LovoAlignError(
                f"{self._model.trace.name}: has {counted(int(fitted.sum()), 'atom')} of the part "
                f"to fit and {measured.sum()} of the part to measure, which is too few; "
                "if a chain's sequence differs, give it in --chain-mapping"
            )
        fit = least_squares_transform(mobile[fitted], target[fitted])
        distances = np.linalg.norm(fit.apply(mobile[measured]) - target[measured], axis=1)
        return fit, root_mean_square(distances)

    def lddt_ca(self) -> LDDT:
        coords = self._reference.trace.coords
        return residue_lddt(self._fitted(self.anchors), coords, np.arange(len(coords)))

    def lddt(self) -> LDDT:
        reference, molecule = self._reference, self._reference.molecule
        residues, coords = molecule.residue_of_atom, self._fitted(self._model.coords)
        model, renamed = (
            self._correspondence.positions(self.partners[residues], codes, coords)
            for codes in (reference.codes, reference.other_codes)
        )
        # A model that has the parent of a modified residue does not lack the modification's atoms.
        has_parent = np.zeros(len(self.partners), bool)
        for residue in reference.modified_residues:
            if (partner := self.partners[residue]) != ABSENT:
                name = self._model.residue_names[partner]
                has_parent[residue] = name != molecule.residue_names[residue]
        expected = np.where(has_parent[residues, None] & np.isnan(model), np.nan, molecule.coords)
        is_ambiguous = reference.codes != reference.other_codes
        model = better_naming(model, renamed, is_ambiguous, expected, residues)
        return residue_lddt(model, expected, residues)

    def _fitted(self, coords: Floats) -> Floats:
        return self.fit.apply(coords).round(_DECIMALS)
