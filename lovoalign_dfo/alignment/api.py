"""`align`: from what the caller has to a result, by way of the chosen mode."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

from lovoalign_dfo.alignment.options import AlignOptions, BoundsChoice, PairsChoice, ScoreChoice
from lovoalign_dfo.alignment.plain import align_plainly
from lovoalign_dfo.alignment.problem import Problem
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.files import is_database
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.inputs.foreign.names import database_of
from lovoalign_dfo.io.detection import has_selection, is_path, is_readable
from lovoalign_dfo.io.reading import as_structure
from lovoalign_dfo.structure.mapping_syntax import MappingChoice
from lovoalign_dfo.structure.scattered import MAX_CHANCE_RESIDUES, is_scattered
from lovoalign_dfo.structure.selecting import ReadOptions
from lovoalign_dfo.structure.selection_syntax import split_selection
from lovoalign_dfo.structure.structure import MAX_COMPLEX_LENGTH, MAX_LENGTH, Structure


def align(
    mobile: Any,
    target: Any,
    *,
    score: ScoreChoice = "tm",
    mode: str = "sequential",
    effort: str = "default",
    pairs: PairsChoice = None,
    bounds: BoundsChoice = None,
    gap: float | None = None,
    d0: float | None = None,
    length: float | str | None = None,
    chain_mapping: MappingChoice = None,
    around: str | None = None,
) -> Alignment:
    """Pair the residues of two structures and find the motion that lays `mobile` on `target`.

    Args:
        mobile, target: Anything that `read_structure` reads, such as "file:A:10-120"; a
            database's entry, as "DATABASE:ID"; a `Structure`; or an (L, 3) array.
        score: "tm", "homology", "structal", "triangular", or a function that takes an array of
            distances in Å and returns each one's score. The sum is maximised.
        mode: "sequential", "circular", "nonsequential", "flexible" or "complex"; or "auto",
            for the simplest of sequential, circular, flexible and both that the evidence supports.
        effort: "fast", "default" or "thorough".
        pairs: A fixed pairing: "index", "number", "sequence", the path of a FASTA alignment, or
            an (N, 2) array of zero-based indices, in any order, with each residue at most once.
            Under "index", a selection's residues come in the order typed. Modes "flexible"
            and "auto" take one too. Without it, their hinged alignments pair two states of one
            molecule by sequence.
        bounds: Limits on the motion from the input pose: six (low, high) pairs for rx, ry, rz (a
            rotation vector about the mobile's centre, in degrees) and tx, ty, tz (Å), SciPy's
            `Bounds`, or a mapping from those names. One number fixes an axis and None frees it.
        gap: The cost of a gap, in the score's units.
        d0: The score's distance scale in Å; the cutoff of "triangular".
        length: The length that sets d0 and normalises `tm_score_chosen`: a number, "shorter",
            "longer", "mean", "mobile" or "target". By default the pose is for the shorter, or
            with `pairs="number"` for the target.
        chain_mapping: For mode "complex", some or all of the mapping from the mobile's chains to
            the target's: {"A": "B"}, "A:B,B:A", or "A+B:A" for several chains on one.
        around: A ligand or metal of the mobile: "ATP"; "B:ATP" or "B:355" for one copy; "ATP,MG"
            for both; or "I:" for a peptide's chain. The motion is then fitted on its pocket, which
            the result's `pocket` describes, and `write(path, format="transplant")` gives the
            target with that ligand. A file with no selection gives the chains of the pocket.

    Returns:
        The residue pairs, the motion and the scores.

    Raises:
        LovoAlignError: An input or an option cannot be used.

    Warns:
        UserWarning: One structure is a few scattered residues, which may fit by chance. Or
            the ligand has several copies, or the target hardly has its pocket.

    Examples:
        >>> from lovoalign_dfo import align
        >>> result = align("structures/1hpv.pdb:A", "structures/1hpv.pdb:B")
        >>> print(f"{result.n_aligned} pairs, TM-score {result.tm_score_target:.1f}")
        99 pairs, TM-score 1.0
    """
    is_plain = pairs is bounds is gap is d0 is length is chain_mapping is around is None
    if is_plain and type(score) is type(mode) is type(effort) is str:
        options, reading = _plain_options(score, mode, effort)
    else:
        options = AlignOptions(
            score, mode, effort, pairs, bounds, gap, d0, length, chain_mapping, around
        )
        reading = reading_for(options, ReadOptions())
        if around is not None:
            return _read_and_align_around(mobile, target, options, reading)
    mobile, target = _read(mobile, "mobile", reading), _read(target, "target", reading)
    result = align_structures(mobile, target, options)
    if min(len(mobile), len(target)) <= MAX_CHANCE_RESIDUES:
        _warn_of_chance(result, options)
    return result


def _read(item: Any, role: str, reading: ReadOptions) -> Structure:
    """Convert one input of `align` to a structure. An array is named `role`."""
    if isinstance(item, Structure):
        return item
    entry = read_if_entry(item, reading)
    return as_structure(item, role, reading) if entry is None else entry


def read_if_entry(item: Any, reading: ReadOptions, outputs: Sequence[str] = ()) -> Structure | None:
    """Read an input of the form `DATABASE:ID`; return None for any other.

    `outputs` are the files that will be written, none of which may belong to the database.
    """
    if not is_path(item) or ":" not in (name := os.fsdecode(item)):
        return None
    path, entry = split_selection(name)
    # One look for an index spares a structure file the several that `database_of` takes.
    if entry and (is_database(path) or (os.path.lexists(f"{path}.index") and database_of(path))):
        from lovoalign_dfo.inputs.models import read_entry  # Slow to import.

        return read_entry(name, reading, outputs)
    return None


def _read_and_align_around(
    mobile: Any, target: Any, options: AlignOptions, reading: ReadOptions
) -> Alignment:
    """Read two inputs, align them around a ligand, and warn of any doubt about its pocket."""
    from lovoalign_dfo.alignment.hints import about_pocket

    whole = replace(reading, as_complex=True)
    result = align_around(
        _read(mobile, "mobile", whole),
        _read(target, "target", whole),
        options,
        [is_readable(each) and not has_selection(each) for each in (mobile, target)],
    )
    for line in about_pocket(result):
        warnings.warn(line, stacklevel=3)
    return result


def align_around(
    mobile: Structure, target: Structure, options: AlignOptions, by_default: Sequence[bool]
) -> Alignment:
    """Align two structures that have been read, and refit them on the pocket of `options.around`.

    `by_default` tells for each whether the user named no chain. It must then have all its file's
    chains, of which those of the pocket are chosen.
    """
    from lovoalign_dfo.alignment import pocket  # A plain alignment is spared this.

    return pocket.solve(mobile, target, options, by_default, align_structures)


def _warn_of_chance(result: Alignment, options: AlignOptions) -> None:
    """Warn if a few scattered residues of known types are not all paired with those types."""
    from lovoalign_dfo.alignment.hints import about_chance

    has_types = all(each.sequence.strip("X") for each in (result.mobile, result.target))
    if has_types and (hint := about_chance(result, options)):
        warnings.warn(hint, stacklevel=3)


@cache
def _plain_options(score: str, mode: str, effort: str) -> tuple[AlignOptions, ReadOptions]:
    """Check and keep the options of a plain call, which take 3% of a fast alignment to make."""
    options = AlignOptions(score, mode, effort)
    return options, reading_for(options, ReadOptions())


def reading_for(options: AlignOptions, reading: ReadOptions) -> ReadOptions:
    """Adapt reading options to an alignment's mode and pairing.

    Complex mode reads every chain, and pairing by index takes residues in the order typed.
    """
    return replace(
        reading, as_complex=options.mode == "complex", in_typed_order=options.pairs_by("index")
    )


def align_structures(mobile: Structure, target: Structure, options: AlignOptions) -> Alignment:
    """Align two structures that have been read, in the mode that the options name."""
    _check_pair(mobile, target, options)
    if options.is_plain and not _is_shorter_scattered(mobile, target):
        return align_plainly(mobile, target, options.effort)
    return _solver_of(options.mode)(Problem(mobile, target, options))


def _is_shorter_scattered(first: Structure, second: Structure) -> bool:
    """Tell whether the shorter of two structures, or either of equal ones, is scattered."""
    excess = len(first) - len(second)
    return (excess <= 0 and is_scattered(first)) or (excess >= 0 and is_scattered(second))


@cache
def _solver_of(mode: str) -> Callable[[Problem], Alignment]:
    """Import an alignment mode's module on first use, and return its `solve` function."""
    return import_module(f"lovoalign_dfo.alignment.modes.{mode}").solve


def _check_pair(mobile: Structure, target: Structure, options: AlignOptions) -> None:
    """Raise if either structure is too long, or if one is all protein and one all nucleic acid."""
    limit = MAX_COMPLEX_LENGTH if options.mode == "complex" else MAX_LENGTH
    for structure in mobile, target:
        if len(structure) > limit:
            raise LovoAlignError(
                f"{structure.name}: {len(structure):,} residues, over the limit of {limit:,}"
            )
    for protein, nucleic in (mobile, target), (target, mobile):
        all_nucleic = nucleic.is_nucleic[0] and nucleic.is_nucleic.all()  # quick for a protein
        # Bare coordinates have the sequence XXX… and may be either.
        if all_nucleic and not protein.is_nucleic.any() and protein.sequence.strip("X"):
            raise LovoAlignError(
                f"{protein.name} is protein and {nucleic.name} is nucleic acid; "
                "they cannot be aligned"
            )
