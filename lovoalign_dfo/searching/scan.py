"""A task of a search: some queries against one block, prefiltered and then scored."""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Floats, Integers
from lovoalign_dfo.common.parallel.executor import Task
from lovoalign_dfo.database.alphabet.encoder import LETTERS, alphabet, letters_of, log_odds_of
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.records import NUCLEIC
from lovoalign_dfo.database.store import Store
from lovoalign_dfo.engine.geometry.pose import centred
from lovoalign_dfo.metrics import superposition
from lovoalign_dfo.searching import prefilter
from lovoalign_dfo.searching.ranking import Query, Targets, rank_targets, substitutions
from lovoalign_dfo.structure.structure import MAX_LENGTH, Structure, mostly_nucleic

# The alphabet knows proteins alone. Every pair of nucleotides gets the log odds that is usual for
# a pair of residues of unrelated proteins, which keeps the scores on one scale.
_NUCLEOTIDE_LOG_ODDS = 1.0


class BlockScores(NamedTuple):
    """What one query found in one block."""

    comparable: int
    """How many entries are of the query's kind, protein or nucleic acid."""
    indices: Integers
    """The block's entries that passed the prefilter."""
    scores: Floats


def scan_task(queries: list[Structure], store: Store, number: int, threshold: float) -> Task:
    """Workers open a database themselves, but a temporary store's block must travel to them."""
    if store.path is None:
        return partial(scan_block, queries, store.blocks[number], threshold)
    return partial(_scan_stored_block, queries, store, number, threshold)


def _scan_stored_block(
    queries: list[Structure], store: Store, number: int, threshold: float
) -> list[BlockScores]:
    return scan_block(queries, store.blocks[number], threshold)


def scan_block(queries: list[Structure], block: Block, threshold: float) -> list[BlockScores]:
    letters = _letters(block)
    return [_scan_query(query, block, letters, threshold) for query in queries]


def _scan_query(
    structure: Structure, block: Block, letters: Integers, threshold: float
) -> BlockScores:
    nucleic = bool(mostly_nucleic(structure))
    query = _prepare_query(structure, nucleic)
    lengths = block.table["length"].astype(np.int64)
    passed = ((block.table["flags"] & NUCLEIC > 0) == nucleic) & (lengths <= MAX_LENGTH)
    comparable = int(np.count_nonzero(passed))
    if threshold > -math.inf and not nucleic:
        passed &= prefilter.strengths(query.profile, len(structure), letters, lengths) >= threshold
    chosen = np.flatnonzero(passed)
    traces = block.traces(chosen)
    first_letters = (lengths.cumsum() - lengths)[chosen]
    places = np.column_stack([lengths[chosen], traces.starts[:-1], first_letters])
    shorter = np.minimum(lengths[chosen], len(structure)).tolist()
    scales = np.array([_d0_and_cutoff(length, nucleic) for length in shorter]).reshape(-1, 2)
    targets = Targets(traces.points, traces.sequence, letters, places, scales)
    return BlockScores(comparable, chosen, rank_targets(query, targets))


def _prepare_query(structure: Structure, nucleic: bool) -> Query:
    if nucleic:
        odds = np.full((LETTERS, len(structure)), _NUCLEOTIDE_LOG_ODDS, np.float32)
    else:
        odds = log_odds_of(structure.coords)
    sequence = np.frombuffer(structure.sequence.encode("ascii", "replace"), np.uint8)
    points = centred(structure.coords, np.empty(3))
    return Query(points, sequence, prefilter.striped_profile(odds), substitutions(), nucleic)


def _letters(block: Block) -> Integers:
    """The stored letters, or new ones if the block has none of this alphabet."""
    if block.alphabet_checksum == alphabet().checksum:
        return block.letters()
    letters = (letters_of(block.structure(index).coords) for index in range(len(block)))
    return np.frombuffer(b"".join(letters), np.uint8)


@cache
def _d0_and_cutoff(shorter: int, nucleic: bool) -> tuple[float, float]:
    return superposition.tm_d0(shorter, nucleic), superposition.pairing_cutoff(shorter)
