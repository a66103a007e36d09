"""Aligning two structures around a ligand: first their chains, and then the ligand's pocket.

The chains give the pairs, since a pocket alone has too few residues to tell a right pairing from a
chance one. The solver then fits the backbone of the pocket's pairs under a TM-like score, so that a
loop which has moved does not pull the rest along. The constants were set by hand. On the
dehydrogenases of docs/benchmarks.md, radii of 4.5 to 8 Å and a d0 of 0.8 to 3 Å do about as well.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import residue_count
from lovoalign_dfo.alignment.modes.fixed import solve_fixed
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.alignment.same_molecule import same_molecule_pairs
from lovoalign_dfo.alignment.view import POCKET_RADIUS, Pocket, SolverReport
from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.reading import as_structure
from lovoalign_dfo.metrics.superposition import root_mean_square, tm_term
from lovoalign_dfo.structure.all_atoms import monomers_of, selected_model
from lovoalign_dfo.structure.chemistry import name_set, standard_atom_name
from lovoalign_dfo.structure.named_ligands import (
    MIN_POCKET_RESIDUES,
    BoundLigand,
    find_ligand,
    residues_around,
)
from lovoalign_dfo.structure.structure import (
    Structure,
    chain_spans,
    count_identical,
    mostly_nucleic,
)
from lovoalign_dfo.structure.transform import Transform
from lovoalign_dfo.structure.transplant import transplant

_FITTED_ATOMS = name_set("N C O CB P C4' C1'")  # besides the C-alpha or C3'
_FIT_D0 = 1.5  # Å
_MIN_CHAIN_SHARE = 0.2  # of the residues that touch a ligand, for a chain to be part of its pocket
_MIN_CHAIN_GAIN = 0.05  # of TM-score, for a later chain of the target to be preferred
_WELL_KEPT = 0.75  # the mean score of a pocket's residues, from which no other pairing is tried
_MIN_POCKET_GAIN = 0.05  # of that mean, for another pairing to be preferred

Aligner = Callable[[Structure, Structure, AlignOptions], Alignment]


class _Fit(NamedTuple):
    """An alignment of two chains, and the motion that superposes a pocket by its pairs."""

    chains: Alignment
    motion: Transform
    solver: SolverReport
    score: float
    """The mean over the pocket's residues of 1 / (1 + (d / 1.5 Å)²), with 0 for an unpaired one."""


def solve(
    mobile: Structure,
    target: Structure,
    options: AlignOptions,
    by_default: Sequence[bool],
    align: Aligner,
) -> Alignment:
    """Align two structures with `align`, and refit them on the pocket of `options.around`.

    A mobile that is taken `by_default` is cut to the chains of the pocket. If those are several,
    they are aligned as a complex, and otherwise such a target is cut to its most similar chain.
    """
    for structure in mobile, target:
        if residue_count(structure) < len(structure):
            raise LovoAlignError(
                f"{structure.name}: a pocket is fitted by its backbone, so leave out --atom"
            )
    ligand = find_ligand(mobile, options.around)
    if by_default[0] and options.mode != "complex":
        chains = _lining_chains(mobile, ligand)
        if len(chains) > 1 and options.mode == "sequential" and options.searches_freely:
            options = replace(options, mode="complex")
        kept = chains if options.mode == "complex" or not options.searches_freely else chains[:1]
        mobile = mobile.take([chain in kept for chain in mobile.chain_ids])
    chain = target
    if by_default[1] and options.mode != "complex" and len(mobile.chains) == 1:
        chain = _most_similar_chain(mobile, target, align)
    residues = residues_around(mobile, ligand, POCKET_RADIUS)
    first, *others = _attempts(mobile, chain, target, options)
    best = _fit_pocket(align(mobile, *first), residues, options)
    for attempt in others:
        if best.score < _WELL_KEPT:
            other = _fit_pocket(align(mobile, *attempt), residues, options)
            best = other if other.score > best.score + _MIN_POCKET_GAIN else best
    if not best.score:
        raise LovoAlignError(
            f"{chain.label}: has partners for under {MIN_POCKET_RESIDUES} of the pocket's "
            f"{len(residues)} residues in {mobile.label}; choose other chains, or another --mode"
        )
    result = _at_pose(best, options)
    return replace(result, pocket=_describe(result, ligand, residues))


def _lining_chains(structure: Structure, ligand: BoundLigand) -> list[str]:
    """List the chains that have a fifth of the residues around a ligand, most first."""
    counts = Counter(structure.chain_ids[index] for index in residues_around(structure, ligand))
    least = min(_MIN_CHAIN_SHARE * counts.total(), max(counts.values()))
    return [chain for chain, count in counts.most_common() if count >= least]


def _most_similar_chain(mobile: Structure, target: Structure, align: Aligner) -> Structure:
    """Return the first of a target's chains that fits a mobile chain nearly as well as any does."""
    chains: dict[str, Structure] = {}
    for span in chain_spans(target):
        chains.setdefault(target.sequence[span], target.take(span))
    like = [each for each in chains.values() if mostly_nucleic(each) == mostly_nucleic(mobile)]
    if len(like) < 2:
        return (like or list(chains.values()))[0]
    scores = [align(mobile, each, AlignOptions(effort="fast")).tm_score_mobile for each in like]
    return like[int(np.argmax(np.array(scores) >= max(scores) - _MIN_CHAIN_GAIN))]


def _attempts(
    mobile: Structure, chain: Structure, target: Structure, options: AlignOptions
) -> list[tuple[Structure, AlignOptions]]:
    """List the ways to pair a mobile with a target or its chosen `chain`, in the order to try them.

    One rigid chain pairs a pocket wrongly or not at all if its domain has moved, or if the target's
    molecule is in several chains. So the default mode pairs two states of one molecule by sequence,
    and has hinges and the whole target in reserve for others.
    """
    if options.mode != "sequential" or not options.searches_freely or options.gap is not None:
        return [(chain, options)]
    if (pairs := same_molecule_pairs(mobile, chain)) is None:
        attempts = [(chain, options), (chain, replace(options, mode="auto"))]
    else:
        attempts = [(chain, replace(options, pairs=pairs))]
    return attempts + [(target, replace(options, mode="complex"))] * (len(chain) < len(target))


def _fit_pocket(chains: Alignment, residues: Integers, options: AlignOptions) -> _Fit:
    """Superpose the backbone atoms of an alignment's pairs that are among a pocket's residues.

    With under three such pairs the score is 0. Under bounds, the motion stays as it is.
    """
    pairs = chains.pairs[np.isin(chains.pairs[:, 0], residues)]
    if len(pairs) < MIN_POCKET_RESIDUES:
        return _Fit(chains, chains.transform, chains.solver, 0.0)
    fitted = chains
    if options.limits is None:
        own, other = _paired_atoms(chains.mobile.take(pairs[:, 0]), chains.target.take(pairs[:, 1]))
        fixed = AlignOptions(effort=options.effort, pairs="index", d0=_FIT_D0)
        problem = Problem(as_structure(own, "mobile"), as_structure(other, "target"), fixed)
        fitted = problem.result(solve_fixed(problem))
        work = map(sum, zip(chains.solver[1:], fitted.solver[1:], strict=True))
        fitted = replace(fitted, solver=SolverReport(fitted.solver.status, *work))
    moved = fitted.transform.apply(chains.mobile.coords[pairs[:, 0]])
    squares = np.square(moved - chains.target.coords[pairs[:, 1]]).sum(axis=1)
    score = float(tm_term(squares, _FIT_D0).sum()) / len(residues)
    return _Fit(chains, fitted.transform, fitted.solver, score)


def _paired_atoms(mobile: Structure, target: Structure) -> tuple[Floats, Floats]:
    """Return the positions of the backbone atoms that two structures share, residue by residue."""
    rows = [
        (own[name], other[name])
        for own, other in zip(_backbone(mobile), _backbone(target), strict=True)
        for name in own
        if name in other
    ]
    first, second = map(np.array, zip(*rows, strict=True))
    return first, second


def _backbone(structure: Structure) -> list[dict[str, Floats]]:
    """List each residue's backbone positions by atom name, with "" for the structure's own atom."""
    model = selected_model(structure)
    residues = [{"": position} for position in structure.coords]
    monomers = monomers_of(structure, model.atoms, model.polymers) or []
    for positions, monomer in zip(residues, monomers, strict=False):
        for row in monomer.rows:
            if (name := standard_atom_name(model.atoms.name[row])) in _FITTED_ATOMS:
                positions.setdefault(name, model.atoms.coords[row])
    return residues


def _at_pose(fit: _Fit, options: AlignOptions) -> Alignment:
    """Return the alignment of the chains with its pairs measured at the pocket's one rigid pose."""
    chains = fit.chains
    problem = Problem(chains.mobile, chains.target, replace(options, mode=chains.mode))
    posed = problem.result(problem.solution_of(replace(chains, transform=fit.motion)))
    result = replace(
        posed,
        solver=fit.solver,
        cut_point=chains.cut_point,
        chosen_mode=chains.chosen_mode,
        reason=chains.reason,
        sequential_tm_score_mobile=chains.sequential_tm_score_mobile,
        sequential_tm_score_target=chains.sequential_tm_score_target,
    )
    if chains.mode != "complex":
        return result
    from lovoalign_dfo.alignment.modes.complex import measured_chains

    unpaired = tuple(pair for pair in chains.chain_mapping if not pair.n_aligned)
    return replace(result, chain_mapping=measured_chains(result) + unpaired)


def _describe(result: Alignment, ligand: BoundLigand, residues: Integers) -> Pocket:
    """Measure a pocket in an alignment, and carry its ligand into the target."""
    is_inside = np.isin(result.pairs[:, 0], residues)
    pairs, target = result.pairs[is_inside], result.target
    ((host, _),) = Counter(target.chain_ids[index] for index in pairs[:, 1]).most_common(1)
    carried = transplant(result.mobile, ligand, result.transform, target, host)
    return Pocket(
        ligand=ligand.label,
        metals=carried.metals,
        target_metals=carried.target_metals,
        written_as=carried.labels,
        coords=result.transform.apply(ligand.coords),
        residues=residues,
        pairs=pairs,
        n_identical=count_identical(result.mobile, target, pairs),
        rmsd=root_mean_square(result.distances[is_inside]),
        clashes=carried.clashes,
        _transplant=carried,
        _notice=ligand.notice,
    )
