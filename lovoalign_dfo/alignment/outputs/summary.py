"""An alignment's results in words, shared by the text report and the page."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from lovoalign_dfo.alignment import bodies
from lovoalign_dfo.alignment.columns import d0_of, residue_count
from lovoalign_dfo.alignment.options import SCORES
from lovoalign_dfo.alignment.result import Alignment
from lovoalign_dfo.common.text import counted, one_line
from lovoalign_dfo.metrics.superposition import root_mean_square
from lovoalign_dfo.structure.selection_syntax import chain_name, range_names, residue_name
from lovoalign_dfo.structure.structure import Structure

_counted = partial(counted, group_thousands=False)


class Statistic(NamedTuple):
    name: str
    value: str
    meaning: str


class Table(NamedTuple):
    title: str
    header: tuple[str, ...]
    rows: list[tuple[str, ...]]


def describe_selection(structure: Structure) -> str:
    noun = "nucleotide" if structure.is_nucleic.all() else "residue"
    size = _counted(len(structure), "atom" if structure.atom_names else noun)
    of_total = f" of {structure.n_models}" if structure.n_models > 1 else ""
    return f"{_chain_list(structure.chains)}, model {structure.model}{of_total}, {size}"


def describe_left_out(structure: Structure) -> str:
    return f"left out: {_chain_list(structure.other_chains)}" if structure.other_chains else ""


def describe_method(alignment: Alignment) -> str:
    solver, score = alignment.solver, one_line(alignment.score)
    score = f"{score} score" if score in SCORES else f"scored by {score}"
    return (
        f"{alignment.mode} mode, {score}; solver: {solver.status} "
        f"({_counted(solver.runs, 'run')}, {_counted(solver.oracle_evaluations, 'pairing')}, "
        f"{_counted(solver.component_evaluations, 'evaluation')})"
    )


def statistics(alignment: Alignment) -> list[Statistic]:
    identical = _counted(alignment.n_identical, "identical pair")
    rigid = "rigid " if len(alignment.bodies) > 1 else ""
    gdt_meaning = f"by target length, at each cutoff's best {rigid}superposition"
    return [
        *_tm_scores(alignment),
        Statistic("Aligned", str(alignment.n_aligned), "pairs"),
        _rmsd(alignment),
        Statistic("Identity", f"{alignment.sequence_identity:.3f}", identical),
        Statistic("GDT-TS", f"{alignment.gdt_ts:.4f}", gdt_meaning),
        Statistic("GDT-HA", f"{alignment.gdt_ha:.4f}", gdt_meaning),
        Statistic(
            "lDDT",
            f"{alignment.lddt:.4f}",
            "of the aligned pairs alone; `compare` also counts what a model lacks",
        ),
        *_cut_point(alignment),
        *_unmapped_chains(alignment),
    ]


def tables(alignment: Alignment) -> list[Table]:
    """What the flexible and complex modes found."""
    every = (_body_table(alignment), _hinge_table(alignment), _chain_table(alignment))
    return [table for table in every if table.rows]


def _chain_list(chain_ids: tuple[str, ...]) -> str:
    names = ", ".join(chain_name(chain) if chain else "_ (blank id)" for chain in chain_ids)
    return f"chain {names}" if len(chain_ids) == 1 else f"chains {names}"


def _tm_scores(alignment: Alignment) -> list[Statistic]:
    scores = [
        ("mobile", alignment.mobile, alignment.tm_score_mobile),
        ("target", alignment.target, alignment.tm_score_target),
    ]
    rows = []
    for role, structure, score in scores:
        meaning = f"by {role} length {len(structure)}, d0 {d0_of(structure):.2f} Å"
        if (residues := residue_count(structure)) < len(structure):
            meaning += f" for {_counted(residues, 'residue')}"
        rows.append(Statistic("TM-score", f"{score:.4f}", meaning))
    if alignment.tm_score_chosen is not None:
        meaning = "by chosen length"
        if alignment.length_chosen and alignment.d0_chosen:
            meaning += f" {alignment.length_chosen:g}, d0 {alignment.d0_chosen:.2f} Å"
        rows.append(Statistic("TM-score", f"{alignment.tm_score_chosen:.4f}", meaning))
    return rows


def _rmsd(alignment: Alignment) -> Statistic:
    if not alignment.n_aligned:
        return Statistic("RMSD", "none", "no residues are paired")
    how = "as one rigid body" if len(alignment.bodies) > 1 else "after a least-squares refit"
    meaning = f"at this pose; {alignment.rmsd_refit:.2f} Å {how}"
    return Statistic("RMSD", f"{alignment.rmsd:.2f} Å", meaning)


def _cut_point(alignment: Alignment) -> list[Statistic]:
    if alignment.mode != "circular":
        return []
    if alignment.cut_point is None:
        return [Statistic("Cut point", "none", "a permutation does not help")]
    residue = residue_name(alignment.mobile, alignment.cut_point)
    return [Statistic("Cut point", residue, "the permuted mobile chain begins here")]


def _unmapped_chains(alignment: Alignment) -> Iterator[Statistic]:
    if alignment.mode != "complex":
        return
    for role in ("mobile", "target"):
        mapped = {getattr(pair, role) for pair in alignment.chain_mapping}
        if chains := tuple(each for each in getattr(alignment, role).chains if each not in mapped):
            yield Statistic("Unmapped", str(len(chains)), f"{role} {_chain_list(chains)}")


def _body_table(alignment: Alignment) -> Table:
    body_of_pair = bodies.body_of_residue(alignment)[alignment.pairs[:, 0]]
    rows: list[tuple[str, ...]] = []
    for index, body in enumerate(alignment.bodies):
        distances = alignment.distances[body_of_pair == index]
        ranges = ", ".join(range_names(alignment.mobile, bodies.residues_of(body)))
        rmsd = root_mean_square(distances)
        rows.append((str(index + 1), str(len(distances)), f"{rmsd:.2f}", ranges))
    return Table("Rigid bodies", ("Body", "Pairs", "RMSD (Å)", "Mobile residues"), rows)


def _hinge_table(alignment: Alignment) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            residue_name(alignment.mobile, hinge.residue - 1),
            residue_name(alignment.mobile, hinge.residue),
            f"{hinge.bodies[0] + 1} to {hinge.bodies[1] + 1}",
            f"{hinge.angle:.1f}",
        )
        for hinge in bodies.hinges(alignment)
    ]
    return Table("Hinges", ("After", "Before", "Bodies", "Turn (degrees)"), rows)


def _chain_table(alignment: Alignment) -> Table:
    rows: list[tuple[str, ...]] = [
        (
            chain_name(pair.mobile),
            chain_name(pair.target),
            str(pair.n_aligned),
            f"{pair.rmsd:.2f}",
            f"{pair.tm_score_mobile:.4f}",
            f"{pair.tm_score_target:.4f}",
        )
        for pair in alignment.chain_mapping
    ]
    header = ("Mobile", "Target", "Pairs", "RMSD (Å)", "TM by mobile chain", "TM by target chain")
    return Table("Chain mapping", header, rows)
