"""A block's index: the structural code and the amino acid of every fourth residue of each entry.

Neighbouring residues have much the same surroundings, so these samples tell relatives from other
folds almost as well as all the residues do. They keep their order, so a match may be local.
`searching/coarse.py` aligns a query with them.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Integers, ranges, starts_of
from lovoalign_dfo.database.blocks import Block
from lovoalign_dfo.database.records import WORD_SIZE
from lovoalign_dfo.database.sections import INDEX, Section
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.structure import known_codes_of_chains

SPACING = 4  # residues from one sample to the next
VERSION = 1  # of the section


class Samples(NamedTuple):
    """The sampled residues of some chains. Chain k has those from `starts[k]` to `starts[k + 1]`.

    Attributes:
        codes: Their structural codes.
        letters: Their amino acids in ASCII, with X for a placeholder.
        starts: Where each chain's samples begin, and then their number.
    """

    codes: Integers
    letters: Integers
    starts: Integers


def sample(codes: Integers, letters: Integers, lengths: Integers) -> Samples:
    """Take the first and then every fourth residue of each of some concatenated chains."""
    counts = _sample_counts(lengths)
    rows = ranges(starts_of(lengths)[:-1], counts, SPACING)
    return Samples(codes[rows], letters[rows], starts_of(counts))


def make_index(codes: Integers, sequence: Integers, lengths: Integers) -> Section:
    """Build a block's index from its entries' concatenated structural codes and sequences."""
    samples = sample(codes, known_codes_of_chains(sequence, starts_of(lengths)), lengths)
    return Section(VERSION, samples.codes.tobytes() + samples.letters.tobytes())


def has_index(block: Block, alphabet_checksum: int) -> bool:
    """Tell whether a block has an index that this release can use with a structural alphabet."""
    is_known = block.section_versions.get(INDEX) == VERSION
    return is_known and block.alphabet_checksum == alphabet_checksum


def has_sound_index(block: Block, alphabet_checksum: int) -> bool:
    """Tell whether a block has a usable index, which also passes its checks."""
    with suppress(LovoAlignError):
        return has_index(block, alphabet_checksum) and bool(read_index(block))
    return False


def read_index(block: Block, section: Section | None = None) -> Samples:
    """Check and return the samples in a block's index, or in a `section` that was made for it."""
    data = np.frombuffer((section or block.section(INDEX)).data, np.uint8)
    starts = starts_of(_sample_counts(block.table["length"]))
    count = int(starts[-1])
    if not 0 <= len(data) - 2 * count < WORD_SIZE:
        raise block.section_error(INDEX, "does not fit its entries")
    return Samples(data[:count], data[count : 2 * count], starts)


def concatenate(parts: Iterable[Samples]) -> Samples:
    """Join the samples of several sets of chains, in order."""
    codes, letters, starts = zip(*parts, strict=True)
    counts = np.concatenate(list(map(np.diff, starts)))
    return Samples(np.concatenate(codes), np.concatenate(letters), starts_of(counts))


def _sample_counts(lengths: Integers) -> Integers:
    return (lengths.astype(np.int64) + SPACING - 1) // SPACING
