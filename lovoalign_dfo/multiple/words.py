"""Words: stretches of sequence too long for two members to share by chance.

They keep conformations of one protein in register where the structures no longer are.
"""

import numpy as np

from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.engine.jit.decorators import brief_kernel, kernel
from lovoalign_dfo.structure.sequence import pair_by_sequence
from lovoalign_dfo.structure.structure import Structure, ascii_codes

NO_WORD = -1
_PROTEIN_REACH = 2  # residues to either side of a word's middle
_NUCLEIC_REACH = 5
_MIN_DISTINCT_LETTERS = 3  # so that poly-alanine or a run of X has no words
_MIN_SHARED_WORDS = 20


def words_of(structure: Structure) -> Integers:
    """(L,) a number for the word around each residue, or NO_WORD."""
    reach = _NUCLEIC_REACH if structure.is_nucleic[0] else _PROTEIN_REACH
    return _number_words(ascii_codes(structure), reach)


@brief_kernel
def _number_words(letters: Integers, reach: int) -> Integers:
    words = np.full(len(letters), NO_WORD, np.int64)
    for middle in range(reach, len(letters) - reach):
        word = seen = distinct = 0
        for k in range(middle - reach, middle + reach + 1):
            letter = letters[k] & 31  # its place in the alphabet
            word = word << 5 | letter
            distinct += not seen >> letter & 1
            seen |= 1 << letter
        if distinct >= _MIN_DISTINCT_LETTERS:
            words[middle] = word
    return words


@kernel
def misses_words(mobile: Integers, target: Integers, first: Integers, stop: Integers) -> bool:
    """Whether the two share many words, and some word i is not from first[i] up to stop[i]."""
    shared = missed = 0
    for i in range(len(mobile)):
        anywhere = inside = 0
        for j in range(len(target)):
            anywhere += mobile[i] == target[j]
        if anywhere and mobile[i] != NO_WORD:
            for j in range(first[i], stop[i]):
                inside += mobile[i] == target[j]
            shared, missed = shared + 1, missed + (inside == 0)
    return shared >= _MIN_SHARED_WORDS and missed > 0


def pairs_of_words(mobile: Structure, target: Structure) -> Integers:
    """The pairs of a sequence alignment whose words are the same."""
    pairs = pair_by_sequence(mobile, target)
    words = words_of(mobile)[pairs[:, 0]]
    is_same = (words == words_of(target)[pairs[:, 1]]) & (words != NO_WORD)
    return np.ascontiguousarray(pairs[is_same], np.int64)
