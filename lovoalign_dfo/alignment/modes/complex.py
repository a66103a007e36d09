"""Complexes: one pose for all chains, and the mapping of chains that scores best at it."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment import measures
from lovoalign_dfo.alignment.funnel import LONG_RUN
from lovoalign_dfo.alignment.modes.chain_mapped import NUCLEIC, PROTEIN, Chains, refine_mapped
from lovoalign_dfo.alignment.modes.chain_starts import chain_poses
from lovoalign_dfo.alignment.options import AlignOptions
from lovoalign_dfo.alignment.problem import Problem, is_out_of_order
from lovoalign_dfo.alignment.refining import NO_BOX, Stage
from lovoalign_dfo.alignment.result import Alignment, ChainPair
from lovoalign_dfo.arrays import Integers, Singles
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.model import Structure


class _Plan(NamedTuple):
    anchors: int
    """The fewest mobile chains to lay on every target chain."""
    short_runs: int
    long_runs: int


_PLANS = {"fast": _Plan(2, 8, 1), "default": _Plan(4, 32, 4), "thorough": _Plan(16, 128, 12)}
_SHORT_STEPS = 3
# As for a single chain in the other modes: pairing two chains takes L·M/4 bytes.
_MAX_CHAIN_LENGTH = 50_000


def align_structures(mobile: Structure, target: Structure, options: AlignOptions) -> Alignment:
    problem = Problem(mobile, target, options, is_out_of_order(mobile, target))
    chains = (
        _chains(problem.mobile, problem.mobile_points),
        _chains(problem.target, problem.target_points),
    )
    plan = _PLANS[options.effort]
    poses = chain_poses(problem, chains, plan.anchors, plan.short_runs)
    for stage in Stage(_SHORT_STEPS, 1e-3, plan.long_runs, 1.0), LONG_RUN:
        poses, pairs = refine_mapped(
            problem.objective, chains, poses, NO_BOX, stage, problem.counts
        )
    result = problem.result(poses[0], pairs)
    edges = [side.edges for side in (chains[::-1] if problem.swapped else chains)]
    return replace(result, chain_mapping=_chain_mapping(result, *edges))


def _chains(structure: Structure, points: Singles) -> Chains:
    ids, nucleic = np.array(structure.chain_ids), np.asarray(structure.is_nucleic)
    breaks = np.flatnonzero((ids[1:] != ids[:-1]) | (nucleic[1:] != nucleic[:-1])) + 1
    edges = np.concatenate([[0], breaks, [len(structure)]])
    firsts, lengths = edges[:-1], np.diff(edges)
    if lengths.max() > _MAX_CHAIN_LENGTH:
        raise LovoAlignError(
            f"{structure.name}: a chain of {lengths.max():,} residues, "
            f"over the limit of {_MAX_CHAIN_LENGTH:,}"
        )
    kinds = np.where(nucleic[firsts], NUCLEIC, PROTEIN)
    if not structure.sequence.strip("X"):
        kinds[:] = PROTEIN | NUCLEIC
    centres = np.add.reduceat(points.astype(np.float64), firsts) / lengths[:, None]
    reaches = np.linalg.norm(points - np.repeat(centres, lengths, axis=0), axis=1)
    return Chains(edges, kinds, centres, np.maximum.reduceat(reaches, firsts))


def _chain_mapping(result: Alignment, own: Integers, other: Integers) -> tuple[ChainPair, ...]:
    """`own` and `other` are the edges of the mobile's and the target's chains."""
    mapping = []
    for chain, (start, stop) in enumerate(pairwise(np.searchsorted(result.pairs[:, 0], own))):
        if start == stop:
            continue
        partner = int(np.searchsorted(other, result.pairs[start, 1], side="right")) - 1
        distances = result.distances[start:stop]
        names, scores = [], []
        for structure, edges, index in (result.mobile, own, chain), (result.target, other, partner):
            first, length = int(edges[index]), int(edges[index + 1] - edges[index])
            d0 = measures.tm_d0(length, bool(structure.is_nucleic[first]))
            names.append(structure.chain_ids[first])
            scores.append(measures.tm_score(distances, length, d0))
        rmsd = measures.root_mean_square(distances)
        mapping.append(ChainPair(names[0], names[1], len(distances), rmsd, *scores))
    return tuple(mapping)
