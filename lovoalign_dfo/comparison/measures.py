"""Comparing one model with a prepared reference: every measure, and the notes that explain them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lovoalign_dfo.alignment.columns import d0_of
from lovoalign_dfo.alignment.modes.fixed import solve_fixed
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.common.text import chain_label, counted
from lovoalign_dfo.comparison.chain_mapping import InterfaceScorer, best_mapping
from lovoalign_dfo.comparison.correspondence import Correspondence
from lovoalign_dfo.comparison.ligands import ComparedPolymers
from lovoalign_dfo.comparison.mapping_search import ABSENT
from lovoalign_dfo.comparison.named_rmsds import MIN_FITTED_ATOMS, score_named
from lovoalign_dfo.comparison.reference import Reference, check_lengths
from lovoalign_dfo.comparison.result import Comparison, ResidueColumns
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.notices import Kind, Notice
from lovoalign_dfo.io.reading import as_structure
from lovoalign_dfo.metrics.gdt import gdt
from lovoalign_dfo.metrics.lddt import LDDT, better_naming, residue_lddt
from lovoalign_dfo.metrics.superposition import root_mean_square
from lovoalign_dfo.structure.all_atoms import (
    HeavyAtoms,
    heavy_atoms,
    selected_model,
)
from lovoalign_dfo.structure.confidence import residue_plddt
from lovoalign_dfo.structure.mapping_syntax import CHAIN_JOINER
from lovoalign_dfo.structure.selection_syntax import chain_name, range_names
from lovoalign_dfo.structure.sequence import pair_in_order
from lovoalign_dfo.structure.structure import Structure
from lovoalign_dfo.structure.transform import Screw, Transform, composed, least_squares_transform

_MIN_GDT_RUN_FACTOR = 0.12  # In a long chain, a missed residue costs the score next to nothing.
_MIN_WIDTH = 0.1  # Å across a part; one that is thinner may turn freely about its length
_DECIMALS = 5  # of the coordinates that the searches see
_NOTED_IDENTITY = 0.9  # of two mapped chains; a lower one is noted
_MIN_MISSING_LENGTH = 20  # residues, for a part of a chain to be listed as missing

_NoteTexts = Iterator[tuple[Kind, str]]


def compare_structure(structure: Structure, reference: Reference) -> Comparison:
    """Map a model's chains to the reference's, and compute every measure under that mapping."""
    return compare_polymers(structure, reference).with_ligands()


def compare_polymers(structure: Structure, reference: Reference) -> ComparedPolymers:
    """Map a model's chains to the reference's, and compute all measures but those of ligands."""
    model = heavy_atoms(structure)
    check_lengths(model.trace)
    correspondence = Correspondence(model, reference)
    scorer = InterfaceScorer(correspondence)
    mapping = best_mapping(
        correspondence, scorer, lambda each: _PairedModel(correspondence, each).best_tm_score()[0]
    )
    correspondence.settle(mapping)
    paired = _PairedModel(correspondence, mapping)
    tm_score, motion = paired.best_tm_score()
    counts = gdt(paired.mobile, paired.target, len(reference.trace), [motion], _MIN_GDT_RUN_FACTOR)
    everything = np.ones(len(reference.trace), bool)
    transform, rmsd_measured = composed(paired.fit, motion), None
    screw = None
    if reference.parts is not None:
        transform, rmsd_measured = paired.fit_and_measure(*reference.parts)
        if not np.array_equal(*reference.parts):
            screw = paired.motion_of(reference.parts[1], transform)

    lddt, lddt_ca = paired.lddt() if correspondence.has_all_atoms else None, paired.lddt_ca()
    plddt = _plddt(model)
    unknown = np.full(len(reference.trace), np.nan)
    matches = [match for _, _, match in correspondence.mapped(mapping)]
    named = score_named(reference.named_rmsds, model, paired.partners, plddt)
    result = Comparison(
        model=model.trace,
        reference=reference.trace,
        chain_mapping=_chain_mapping(correspondence, paired.partners),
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
        interfaces=scorer.reported(mapping),
        ligands=(),
        missing_chains=tuple(_missing_chains(correspondence, mapping, paired.partners)),
        motion=screw,
        named_rmsds=named.rmsds,
        named_plddts=named.plddts,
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
    about_named = (Notice("named rmsd", model.trace.name, text) for text in named.notes)
    result = replace(result, _notes=(*_notes(result, correspondence, mapping), *about_named))
    return ComparedPolymers(result, correspondence, mapping)


def _chain_mapping(correspondence: Correspondence, partners: Integers) -> dict[str, str]:
    """Map each of the model's chain ids to the reference's with which it has pairs, as `H+L`."""
    model, reference = correspondence.model.trace, correspondence.reference.trace
    paired = zip(partners.tolist(), reference.chain_ids, strict=True)
    chains: dict[str, list[str]] = {}
    for ours, theirs in dict.fromkeys((model.chain_ids[k], c) for k, c in paired if k != ABSENT):
        chains.setdefault(ours, []).append(theirs)
    return {
        ours: CHAIN_JOINER.join(map(chain_label, theirs)) if theirs[1:] else theirs[0]
        for ours, theirs in chains.items()
    }


def _missing_chains(
    correspondence: Correspondence, mapping: Integers, partners: Integers
) -> Iterator[str]:
    """Yield a selection for each chain, or molecule within one, that the model lacks altogether."""
    reference = correspondence.reference
    is_missing = np.zeros(len(partners), bool)
    for molecule, candidate in zip(correspondence.molecules, mapping, strict=True):
        is_missing[molecule.residues] = candidate == ABSENT and len(molecule) >= _MIN_MISSING_LENGTH
    for chain in reference.chains:
        if (partners[chain.residues] == ABSENT).all():
            yield chain_label(chain.chain_ids[0])
        else:
            yield from range_names(reference.trace, chain.residues[is_missing[chain.residues]])


def _plddt(model: HeavyAtoms) -> Floats | None:
    """Return each residue's pLDDT from 0 to 100, or None unless the model is a prediction."""
    return residue_plddt(model.atoms, model.anchors, selected_model(model.trace))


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
        """Return, for each reference residue, the value of its partner in the model, or NaN."""
        taken = values[self.partners]
        taken[self.partners == ABSENT] = np.nan
        return taken

    def best_tm_score(self) -> tuple[float, Transform]:
        """Maximise the paired residues' TM-score; return it and the motion of `mobile` for it.

        The score is normalised by the reference's length.
        """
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
        """Fit the model on the `fitted` residues; return that motion and the RMSD of `measured`.

        Both flag residues of the reference. The fit is by least squares, and too few atoms raise an
        error.
        """
        mobile, target, residues = self._rmsd_atoms()
        fitted, measured = fitted[residues], measured[residues]
        if fitted.sum() < min_fitted or not measured.any():
            raise LovoAlignError(
                f"{self._model.trace.name}: has {counted(int(fitted.sum()), 'atom')} of the part "
                f"to fit and {measured.sum()} of the part to measure, which is too few; "
                "if a chain's sequence differs, give it in --chain-mapping"
            )
        fit = least_squares_transform(mobile[fitted], target[fitted])
        distances = np.linalg.norm(fit.apply(mobile[measured]) - target[measured], axis=1)
        return fit, root_mean_square(distances)

    def motion_of(self, part: Flags, fit: Transform) -> Screw | None:
        """Return the screw motion that lays a part of the fitted model on the reference.

        It is found by least squares. Return None if the part's atoms lie on one line.
        """
        mobile, target, residues = self._rmsd_atoms()
        mobile, target = fit.apply(mobile[part[residues]]), target[part[residues]]
        centre = mobile.mean(axis=0)
        if np.linalg.matrix_rank(mobile - centre, _MIN_WIDTH) < 2:
            return None
        return least_squares_transform(mobile, target).screw(centre)

    def _rmsd_atoms(self) -> tuple[Floats, Floats, Integers]:
        """Return the paired atoms for RMSDs: in the model, in the reference, and their residues."""
        atoms, rows = self._reference.atoms, self._reference.rmsd_atoms
        mobile = self.anchors
        if self._reference.options.atom is not None:
            mobile = self._correspondence.atom_positions(self.partners, rows)
        is_present = ~np.isnan(mobile[:, 0])
        rows = rows[is_present]
        return mobile[is_present], atoms.coords[rows], atoms.residue_index[rows]

    def lddt_ca(self) -> LDDT:
        """Compute the lDDT over the C-alphas or C3' atoms."""
        coords = self._reference.trace.coords
        return residue_lddt(self._fitted(self.anchors), coords, np.arange(len(coords)))

    def lddt(self) -> LDDT:
        """Compute the lDDT over all heavy atoms, with the better naming of equivalent atoms."""
        reference, atoms = self._reference, self._reference.atoms
        residues, coords = atoms.residue_index, self._fitted(self._model.atoms.coords)
        model, renamed = (
            self._correspondence.positions(self.partners[residues], codes, coords)
            for codes in (reference.codes, reference.other_codes)
        )
        # A model that has the parent of a modified residue does not lack the modification's atoms.
        has_parent = np.zeros(len(self.partners), bool)
        for residue in reference.modified_residues:
            if (partner := self.partners[residue]) != ABSENT:
                name = self._model.atoms.residues[partner].name
                has_parent[residue] = name != atoms.residues[residue].name
        # Nor does a model with no sequence yet lack its side chains.
        is_known = np.empty(len(self._model.trace), bool)
        for molecule in self._correspondence.model_molecules:
            is_known[molecule.residues] = molecule.is_known
        is_optional = ((self.partners != ABSENT) & ~is_known[self.partners])[residues]
        is_optional[reference.backbone] = False
        is_untested = (has_parent[residues] | is_optional) & np.isnan(model[:, 0])
        is_untested |= reference.codes == reference.code_of_name.get("OXT")  # as in OpenStructure
        expected = np.where(is_untested[:, None], np.nan, atoms.coords)
        is_ambiguous = reference.codes != reference.other_codes
        model = better_naming(model, renamed, is_ambiguous, expected, residues)
        return residue_lddt(model, expected, residues)

    def _fitted(self, coords: Floats) -> Floats:
        """Move model positions by the least-squares fit on the reference; round to 5 decimals."""
        return self.fit.apply(coords).round(_DECIMALS)


def _notes(
    result: Comparison, correspondence: Correspondence, mapping: Integers
) -> Iterator[Notice]:
    """Yield the one-line notes that explain a comparison's low or missing numbers."""
    model, reference = correspondence.model, correspondence.reference
    yield from (Notice("interface", reference.trace.name, text) for text in reference.notes)
    for molecule in reference.molecule, model:
        if not molecule.is_whole:
            text = "keeps one atom a residue, so it has no lddt, dockq or ligands; give its file"
            yield Notice("trace", molecule.trace.name, text)
    for kind, text in (
        *_about_chains(result),
        *_about_sequences(correspondence, mapping),
        *_about_atoms(model, reference.molecule),
    ):
        yield Notice(kind, model.trace.name, text)


def _about_chains(result: Comparison) -> _NoteTexts:
    """Yield a note if the model lacks chains of the reference, or has extra ones."""
    reference, lacking = result.reference, list(result.missing_chains)
    spare = [chain for chain in result.model.chains if chain not in result.chain_mapping]
    if lacking:
        others = (name for name in map(chain_name, reference.chains) if name not in lacking)
        remedy = f"to leave chains out, name the others, as {reference.name}:{','.join(others)}"
        if spare:
            remedy = f"--chain-mapping maps its unlike {_listed(spare)}; {remedy}"
        yield "chains", f"lacks the reference's {_listed(lacking)}, which counts as wrong; {remedy}"
    elif spare:
        yield "spare chains", f"the reference has no partner for its {_listed(spare)}"


def _listed(chains: list[str]) -> str:
    """Format chain ids as "chain A" or "chains A, B"."""
    return f"chain{'s' * (len(chains) > 1)} {', '.join(map(chain_name, chains))}"


def _about_sequences(correspondence: Correspondence, mapping: Integers) -> _NoteTexts:
    """Yield notes on the first molecule with no known sequence, and the first that differs much."""
    rule = correspondence.reference.options.pairs
    notes: dict[Kind, str] = {}
    for ours, theirs, match in correspondence.mapped(mapping):
        name = f"the reference's {_listed(list(dict.fromkeys(theirs.chain_ids)))}"
        size, n_known = len(match.pairs), match.n_identical + match.n_mismatches
        if rule == "index" and len(ours) != len(theirs):
            text = (
                f"has {len(ours)} residues for the {len(theirs)} of {name}; the first {size} pair"
            )
            notes.setdefault("lengths", text)
        if (
            rule == "sequence"
            and 2 * n_known < size
            and len(set(ours.sequence + theirs.sequence)) > 1
        ):
            how = "in order" if len(ours) == len(theirs) else "where its backbone fits best"
            notes.setdefault("placeholders", f"pairs with {name} {how}, since one has no sequence")
        if match.n_mismatches > (1 - _NOTED_IDENTITY) * n_known:
            text = f"differs from {name} at {match.n_mismatches} of {size} paired residues"
            if match.rule == "sequence" and correspondence.reference.interfaces:
                text += "; DockQ leaves those out, but not with --pairing number"
            elif rule == "number":
                text += "; if they are numbered differently, use --pairing sequence"
            elif match.rule != rule:
                text += "; they are equally long, and were paired in order"
            notes.setdefault("sequence", text)
    yield from notes.items()


def _about_atoms(model: HeavyAtoms, reference: HeavyAtoms) -> _NoteTexts:
    """Yield a note if the model has one atom a residue while the reference has more."""
    is_trace = model.is_whole and len(model.atoms) == len(model.trace)
    if is_trace and len(reference.atoms) > len(reference.trace):
        yield "trace", "has one atom a residue, and lddt and dockq count the others as lost"
