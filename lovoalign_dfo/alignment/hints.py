"""Hints that suggest a flag which would give a better alignment. Each is rare, so it gets read."""

from collections.abc import Iterator, Sequence

import numpy as np

from lovoalign_dfo.alignment.columns import residue_count, residue_of_entry, wraps
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.outputs.text import describe_left_out, describe_selection
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.same_molecule import count_out_of_register
from lovoalign_dfo.alignment.view import AlignmentView, tm_score_by_shorter
from lovoalign_dfo.common.arrays import Flags, Integers
from lovoalign_dfo.metrics.lddt import lddt
from lovoalign_dfo.structure.confidence import is_confident, plddt_scale
from lovoalign_dfo.structure.scattered import chance_advice, fits_by_chance, is_scattered
from lovoalign_dfo.structure.structure import Structure, known_sequence, mostly_nucleic

# All of these were set by hand.
_STRETCH = 30  # pairs
_MIN_STRETCH = 8  # pairs
_CHANCE_IDENTITY = 0.2  # unrelated amino acids average 0.06
_NUCLEIC_CHANCE_IDENTITY = 0.5  # unrelated nucleotides average 0.25
_MIN_SHIFTED = 5  # pairs; a loose end often shifts a few
_CONFIDENT_PLDDT = 70
_POOR_TM_SCORE = 0.8
_MIN_SHARE = 0.1  # of the residues, for the confident ones and for the rest
_NEARLY_IDENTICAL = 0.8
_WELL_KEPT_LDDT = 0.8
_MAX_PREDICTED_LENGTH = 10_000  # residues; aligning two sequences takes L·M bytes
_CLEAR_TM_GAIN = 0.1
_SAME_FOLD_TM_SCORE = 0.5
_FAST_CELLS = 60_000  # mobile length × target length, above which the fast effort is used
_MAX_SEARCHED_CELLS = 1_000_000
_KEPT_DISTANCE = 2.0  # Å
_MIN_KEPT = 0.5  # of a pocket's residues


def hints_for(
    alignment: AlignmentView, options: AlignOptions, by_default: Sequence[Structure]
) -> list[str]:
    """List messages that suggest flags which might give a better alignment than this one.

    `by_default` are those of its structures for which the user named no chain.
    """
    hints = (
        _about_chains(by_default, options),
        _about_numbering(alignment, options),
    )
    if alignment.pocket is not None:
        return list(filter(None, [*hints, *about_pocket(alignment)]))
    if is_scattered(min(alignment.mobile, alignment.target, key=len)):
        return list(filter(None, [*hints, about_chance(alignment, options)]))
    if about_confidence := _about_confidence(alignment, options):
        return [*filter(None, hints), about_confidence]
    about_fit = _about_register(alignment, options), _about_mode(alignment, options)
    return list(filter(None, hints + about_fit))


def about_chance(alignment: AlignmentView, options: AlignOptions) -> str | None:
    """Return a hint if a few scattered residues are not all paired with their types, or None."""
    shorter = min(alignment.mobile, alignment.target, key=len)
    if not options.searches_freely or alignment.n_identical == len(shorter):
        return None
    return chance_advice(shorter) if fits_by_chance(shorter) else None


def about_pocket(alignment: AlignmentView) -> Iterator[str]:
    """Yield a notice if a ligand has other copies, and one if the target hardly has its pocket."""
    if (pocket := alignment.pocket) is None:
        return
    if pocket._notice:
        yield f"{alignment.mobile.name}: {pocket._notice}"
    distances = alignment.distances[np.isin(alignment.pairs[:, 0], pocket.residues)]
    if (n_close := np.count_nonzero(distances < _KEPT_DISTANCE)) < _MIN_KEPT * len(pocket.residues):
        yield (
            f"{alignment.target.name}: only {n_close} of the pocket's {len(pocket.residues)} "
            f"residues have a partner within {_KEPT_DISTANCE:g} Å; the ligand's place is doubtful"
        )


def _about_chains(by_default: Sequence[Structure], options: AlignOptions) -> str | None:
    """Return advice on choosing chains if a file had some that were left out by default, or None.

    Complex mode gets none.
    """
    found = dict.fromkeys(
        f"{each.name}: used {describe_selection(each)}; {describe_left_out(each)}"
        for each in by_default
        if each.other_chains
    )
    if not found or options.mode == "complex":
        return None
    # Complex mode takes neither fixed pairs nor bounds.
    whole = "--mode complex" if options.pairs is None and options.limits is None else "FILE:all"
    return ". ".join([*found, f"Use {whole} for every chain, or FILE:CHAIN to choose"])


def _about_numbering(alignment: AlignmentView, options: AlignOptions) -> str | None:
    """Return a hint if residues that were paired by number seem numbered differently, or None.

    The sign is some 30 pairs in a row whose types agree hardly more often than by chance.
    """
    if not options.pairs_by("number"):
        return None
    residues = residue_of_entry(alignment.mobile)[alignment.pairs[:, 0]]
    pairs = alignment.pairs[np.unique(residues, return_index=True)[1]]
    alike = _are_alike(alignment, pairs)
    if len(alike) < _MIN_STRETCH:
        return None
    stretch = min(len(alike), _STRETCH)
    least = np.convolve(alike, np.ones(stretch), "valid").min() / stretch
    if least > (_NUCLEIC_CHANCE_IDENTITY if mostly_nucleic(alignment.mobile) else _CHANCE_IDENTITY):
        return None
    return (
        f"{alignment.mobile.name} and {alignment.target.name} have different residues at "
        f"{np.count_nonzero(~alike)} of {len(alike)} equal numbers; if they are numbered "
        "differently, use --pairing sequence"
    )


def _about_register(alignment: AlignmentView, options: AlignOptions) -> str | None:
    """Return a hint if a rigid alignment of one molecule shifts its register, or None."""
    is_rigid_in_order = (alignment.chosen_mode or alignment.mode) == "sequential"
    is_constrained = any(each is not None for each in (options.pairs, options.gap, options.limits))
    if not is_rigid_in_order or is_constrained:
        return None
    if alignment.n_aligned - alignment.n_identical < _MIN_SHIFTED:
        return None
    mobile, target = alignment.mobile, alignment.target
    if (shifted := count_out_of_register(mobile, target, alignment.pairs)) < _MIN_SHIFTED:
        return None
    return (
        f"{mobile.name} and {target.name} look like one molecule, but {shifted} pairs are out of "
        "register; to pair each residue with itself, use --pairing sequence"
    )


def _about_mode(alignment: AlignmentView, options: AlignOptions) -> str | None:
    """Return a hint if auto mode would add 0.1 to a TM-score and take it to 0.5, or None.

    Its search runs here without the sequence aligner, which takes long to compile, and not at all
    for chains so long that the wait would be felt. The gain is over a rigid alignment under the
    search's own options, so that it includes nothing that the user's have cost.
    """
    mobile, target = alignment.mobile, alignment.target
    if options.mode != "sequential" or options.pairs is not None or options.limits is not None:
        return None
    before, cells = tm_score_by_shorter(alignment), len(mobile) * len(target)
    if before > 1.0 - _CLEAR_TM_GAIN or cells > _MAX_SEARCHED_CELLS:
        return None
    if residue_count(mobile) < len(mobile):  # The thresholds count residues, not atoms.
        return None
    from lovoalign_dfo.alignment.modes import sequential
    from lovoalign_dfo.alignment.modes.auto import choose_by_structure
    from lovoalign_dfo.alignment.modes.bodies import one_body

    effort = "fast" if cells > _FAST_CELLS else "default"
    problem = Problem(mobile, target, AlignOptions(effort=effort))
    if not options.is_plain or (options.effort == "fast" and effort != "fast"):
        alignment = max(alignment, sequential.solve(problem), key=tm_score_by_shorter)
        before = tm_score_by_shorter(alignment)
    rigid = one_body(problem, problem.solution_of(alignment))
    best = choose_by_structure(problem, rigid)
    after = problem.tm_score(best.distances)
    if after < max(before + _CLEAR_TM_GAIN, _SAME_FOLD_TM_SCORE):
        return None
    changes = ["a circular permutation"] * wraps(best.pairs) + ["hinges"] * (len(best.poses) > 1)
    basis = "" if options.is_plain else ", under the default options"
    return (
        f"{mobile.name} and {target.name} fit better with {' and '.join(changes)} (TM-score about "
        f"{after:.1f}, not {before:.2f}{basis}); try --mode auto"
    )


def _about_confidence(alignment: AlignmentView, options: AlignOptions) -> str | None:
    """Suggest flags if low-confidence parts spoil the fit of two predictions of one molecule.

    Otherwise return None. The B-factor column is taken for pLDDT only if the residues with high
    values keep their local distances better than the rest. In an experimental structure it is the
    other way round.
    """
    mobile, target = alignment.mobile, alignment.target
    if options.mode != "sequential" or options.pairs is not None or options.limits is not None:
        return None
    if max(alignment.tm_score_mobile, alignment.tm_score_target) >= _POOR_TM_SCORE:
        return None
    in_mobile, in_target = _confident_residues(mobile), _confident_residues(target)
    if in_mobile is None or in_target is None:
        return None
    from lovoalign_dfo.alignment.pairings import pair_by_sequence

    pairs = pair_by_sequence(mobile, target)
    if _are_alike(alignment, pairs).sum() < _NEARLY_IDENTICAL * min(len(mobile), len(target)):
        return None
    in_both = in_mobile[pairs[:, 0]] & in_target[pairs[:, 1]]
    confident, disordered = (
        lddt(mobile.coords[part[:, 0]], target.coords[part[:, 1]], part[:, 1])
        for part in (pairs[in_both], pairs[~in_both])
    )
    if confident < max(_WELL_KEPT_LDDT, disordered):
        return None
    return (
        f"{mobile.name} and {target.name} look like predictions of nearly one sequence, whose "
        "low-confidence parts spoil a rigid fit; "
        f"try --mode flexible --min-plddt {_CONFIDENT_PLDDT}"
    )


def _are_alike(alignment: AlignmentView, pairs: Integers) -> Flags:
    """Tell for each residue pair whether the types are equal, taking DNA's t for RNA's u.

    Pairs with an unknown residue are left out, so the result may be shorter than `pairs`.
    """
    mobile, target = (
        np.array(list(known_sequence(structure).replace("t", "u")))[indices]
        for structure, indices in zip((alignment.mobile, alignment.target), pairs.T, strict=True)
    )
    return (mobile == target)[~np.isin([mobile, target], ["X", "n"]).any(axis=0)]


def _confident_residues(structure: Structure) -> Flags | None:
    """Flag the residues of pLDDT 70 or more, or return None unless they are 10% to 90% of all.

    The result is also None without pLDDT or a sequence, with several atoms for each residue, or
    over 10,000 residues.
    """
    values = structure._bfactors
    if values is None or plddt_scale(values) is None or len(structure) > _MAX_PREDICTED_LENGTH:
        return None
    if len(set(structure.atom_names)) > 1 or not known_sequence(structure).strip("X"):
        return None
    confident = is_confident(values, _CONFIDENT_PLDDT)
    return confident if _MIN_SHARE <= confident.mean() <= 1 - _MIN_SHARE else None
