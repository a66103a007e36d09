"""Fixed pairings of residues: by index, number or sequence, or from a file or an array.

A file is a FASTA alignment, or a table of chains and author numbers such as `--pair-table` writes.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.alignment.columns import residue_of_entry
from lovoalign_dfo.alignment.options import PairsChoice
from lovoalign_dfo.common.arrays import Integers
from lovoalign_dfo.common.delimited import cell_value, decode_text, find_table, read_lines
from lovoalign_dfo.common.files import read_start
from lovoalign_dfo.engine.jit.decorators import inlined, kernel
from lovoalign_dfo.engine.objective import gap_flags
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.io.content import read_text
from lovoalign_dfo.structure.chain_pairing import align_chains
from lovoalign_dfo.structure.polymer import ANCHORS
from lovoalign_dfo.structure.selection_syntax import atom_name, chain_name
from lovoalign_dfo.structure.sequence import (
    GLOBAL,
    WITHIN,
    best_pairs,
    best_state,
    encode_structure,
    pair_in_order,
)
from lovoalign_dfo.structure.structure import Structure, known_sequence

# Word processors turn a hyphen into one of the longer dashes.
_GAP = re.compile("[-.~\u2010-\u2015\u2212]")
_UNKNOWN = "X"
# A record may have stretches that the structure lacks, or the reverse. As a rule of thumb, more
# than one in this many residues is a chance match.
_MIN_RESIDUES_PER_GAP = 12
_MATCH_SCORE = 10.0  # of two equal letters, where a gap costs 1 and an unknown letter scores 0
_BREAK_DISCOUNT = 1e-3  # off a gap's cost at a chain break, which settles ties
_REQUIRED = ("mobile_residue", "target_residue")
_REQUIRED_HEADING = re.compile(r"(mobile|target)[ _-]residue", re.IGNORECASE)
_SNIFFED_BYTES = 1 << 16

_Pairing = Callable[[Structure, Structure], Integers]

# The aligner is plain Python, since `structure` works without Numba. Here it is compiled.
inlined(best_state)
compiled_aligner = kernel(best_pairs)


def by_residue(pair: _Pairing, mobile: Structure, target: Structure) -> Integers:
    """Apply a pairing of residues to structures that may have several atoms for each residue.

    The atoms of two paired residues then pair by name.
    """
    if all(len(set(structure.atom_names)) < 2 for structure in (mobile, target)):
        return pair(mobile, target)
    (mobile_trace, own), (target_trace, other) = map(_residues_and_atoms, (mobile, target))
    pairs = [
        atoms
        for i, j in pair(mobile_trace, target_trace).tolist()
        for atoms in _pair_by_name(mobile, target, own[i], other[j])
    ]
    return np.array(pairs, np.int64).reshape(-1, 2)


def _residues_and_atoms(structure: Structure) -> tuple[Structure, list[range]]:
    """Return a structure cut to one atom for each residue, and each residue's atoms in the whole.

    The atom is the C-alpha or C3' if that was selected, and otherwise the first.
    """
    starts = np.flatnonzero(np.diff(residue_of_entry(structure), prepend=-1)).tolist()
    residues = [range(*ends) for ends in pairwise([*starts, len(structure)])]
    anchors = [max(atoms, key=lambda k: atom_name(structure, k) in ANCHORS) for atoms in residues]
    return replace(structure.take(anchors), atom_names=()), residues


def _pair_by_name(
    mobile: Structure, target: Structure, own: Sequence[int], other: Sequence[int]
) -> list[tuple[int, int]]:
    """Pair some atoms of a mobile residue with the atoms of the same names in a target residue."""
    index_of = {atom_name(target, j): j for j in other}
    return [(i, index_of[name]) for i in own if (name := atom_name(mobile, i)) in index_of]


def pair_by_sequence(mobile: Structure, target: Structure) -> Integers:
    """Return the (N, 2) residue pairs of a global sequence alignment with free end gaps.

    Each structure must have one atom for each residue.
    """
    for structure in mobile, target:
        if not known_sequence(structure).strip("X"):
            raise LovoAlignError(
                f"{structure.name} has no sequence to pair by, since its residues are unknown or "
                "placeholders; use --pairing index to pair them in order"
            )
    # Ties between alignments must fall the same way whichever structure is the mobile.
    if mobile.sequence < target.sequence:
        return pair_by_sequence(target, mobile)[:, ::-1]
    chains = encode_structure(mobile), encode_structure(target)
    return align_chains(*chains, GLOBAL, compiled_aligner)


class _Record(NamedTuple):
    title: str
    letters: str
    columns: Integers  # where each letter stands in the alignment
    width: int


def pair_by_fasta(mobile: Structure, target: Structure, path: str | os.PathLike[str]) -> Integers:
    """Return the (N, 2) indices of the residues that share a column of a FASTA alignment.

    Each structure's record is found by its sequence, not by its title. With several atoms for each
    residue, the records may have a letter for each atom, as `--fasta` writes them.
    """
    name = os.fspath(path)
    pair = partial(_pair_by_records, _read_records(name), name)
    try:
        return by_residue(pair, mobile, target)
    except LovoAlignError:
        with suppress(LovoAlignError):
            return pair(mobile, target)
        raise


def _pair_by_records(
    records: list[_Record], name: str, mobile: Structure, target: Structure
) -> Integers:
    used, mobile_row = _find_record(mobile, records, name)
    _, target_row = _find_record(target, records[:used] + records[used + 1 :], name)
    columns = np.column_stack([mobile_row, target_row])
    return columns[(columns >= 0).all(axis=1)]


def _read_records(name: str) -> list[_Record]:
    from Bio.SeqIO.FastaIO import SimpleFastaParser  # Slow to import, and seldom needed.

    lines = (line.strip() for line in read_text(name).split("\n"))
    records = []
    for title, text in SimpleFastaParser(line for line in lines if line and line[0] not in ";#"):
        row = _GAP.sub("-", "".join(text.split())).removesuffix("*").upper()
        if stray := re.search("[^-A-Z]", row):
            raise LovoAlignError(f"{name}: record {title!r} holds {stray.group()!r}, not a residue")
        columns = np.flatnonzero(np.frombuffer(row.encode(), np.uint8) != ord("-"))
        records.append(_Record(title, row.replace("-", ""), columns, len(row)))
    if len(records) < 2:
        raise LovoAlignError(f"{name}: a FASTA alignment needs two records; found {len(records)}")
    for record in records:
        if record.width != records[0].width:
            raise LovoAlignError(
                f"{name}: not an alignment: {records[0].title!r} has {records[0].width} columns "
                f"and {record.title!r} has {record.width}"
            )
    return records


def _find_record(structure: Structure, records: list[_Record], name: str) -> tuple[int, Integers]:
    """Find the FASTA record with a structure's sequence, or raise if there is none.

    Returns:
        The record's index, and the structure's residue in each column, with -1 for a gap.
    """
    sequence = structure.sequence.upper()
    for match in _match_whole, _match_with_stretches_missing:
        for index, record in enumerate(records):
            if len(places := match(record.letters, structure)):
                residues = np.full(record.width, -1)
                residues[record.columns[places[:, 0]]] = places[:, 1]
                return index, residues
    agreed = max(_common_prefix_length(record.letters, sequence) for record in records)
    raise LovoAlignError(
        f"{name}: no record has the sequence of {structure.label}; the nearest parts from it "
        f"after {agreed} residues, before {sequence[agreed : agreed + 10] or 'its end'}"
    )


def _common_prefix_length(first: str, second: str) -> int:
    differences = (k for k, (a, b) in enumerate(zip(first, second, strict=False)) if a != b)
    return next(differences, min(len(first), len(second)))


def _match_whole(letters: str, structure: Structure) -> Integers:
    """Pair a FASTA record's letters one to one with a structure's residues, if all of them agree.

    X matches anything. If the lengths or any letters differ, return no pairs.
    """
    agree = len(letters) == len(structure) and all(
        a == b or _UNKNOWN in (a, b)
        for a, b in zip(letters, structure.sequence.upper(), strict=True)
    )
    return pair_in_order(len(letters) if agree else 0)


def _match_with_stretches_missing(letters: str, structure: Structure) -> Integers:
    """Pair a FASTA record's letters with a structure's residues, where one may lack stretches.

    Every letter of the shorter must be found, in order, in the longer, with as few gaps as can be.
    If that fails, or takes more than one gap for 12 pairs, there are no pairs.
    """
    if not (letters.strip(_UNKNOWN) and structure.sequence.upper().strip(_UNKNOWN)):
        return pair_in_order(0)
    scores = np.where(np.eye(128), _MATCH_SCORE, -np.inf)
    scores[ord(_UNKNOWN)] = scores[:, ord(_UNKNOWN)] = 0.0
    record, residues = (
        np.frombuffer(each.encode("ascii", "replace"), np.uint8).astype(np.int64)
        for each in (letters, structure.sequence.upper())
    )
    is_record_longer = len(record) > len(residues)
    shorter, longer = (residues, record) if is_record_longer else (record, residues)
    gaps, no_gaps = np.full((len(shorter), 2), (1.0, 0.0)), np.full((len(longer), 2), np.inf)
    if is_record_longer:
        gaps[encode_structure(structure).gap_costs[:, 0] < 0, 0] -= _BREAK_DISCOUNT
    pairs = compiled_aligner(shorter, longer, scores, gaps, no_gaps, np.ones_like(shorter), WITHIN)
    if np.count_nonzero(gap_flags(pairs)) * _MIN_RESIDUES_PER_GAP > len(pairs):
        return pair_in_order(0)
    return pairs[:, ::-1] if is_record_longer else pairs


def is_pair_table(path: str) -> bool:
    """Tell whether a pairing file is a table of residues, and not a FASTA alignment."""
    if not os.path.isfile(path):
        return False  # A pipe can be read only once.
    start = decode_text(read_start(path, _SNIFFED_BYTES)).lstrip()
    return not start.startswith(">") and bool(_REQUIRED_HEADING.search(start))


def pair_by_table(mobile: Structure, target: Structure, path: str) -> Integers:
    """Read residue pairs from a table of author numbers, and return their (N, 2) indices.

    Chain columns are needed only where the numbers are ambiguous. Where a row leaves several atoms
    of a residue, they pair by name.
    """
    table = find_table(read_lines(path), lambda header: set(_REQUIRED) <= set(header))
    if table is None:
        raise LovoAlignError(f"{path}: the table needs the columns {' and '.join(_REQUIRED)}")
    finders = (_ResidueFinder("mobile", mobile), _ResidueFinder("target", target))
    begins_with_chain = table.headings[0] in ("mobile_chain", "target_chain")
    pairs: list[tuple[int, int]] = []
    for line, row in table.rows():
        # A row that begins with # is no comment if that is how its chain's id begins.
        if line.looks_like_comment and not (
            begins_with_chain and all(finder.has_residue(row) for finder in finders)
        ):
            continue
        try:
            own, other = (finder.find(row) for finder in finders)
            found = [(own[0], other[0])]
            if len(own) > 1 or len(other) > 1:
                found = _pair_by_name(mobile, target, own, other)
            if not found:
                raise LookupError("the two residues have no selected atom of the same name")
            for finder, indices in zip(finders, zip(*found, strict=True), strict=True):
                finder.mark_used(indices, row, line.number)
            pairs += found
        except LookupError as error:
            raise LovoAlignError(f"{path}, line {line.number}: {error}") from None
    if not pairs:
        raise LovoAlignError(f"{path}: the table has no pairs")
    return np.array(pairs, np.int64)


class _ResidueFinder:
    """A finder of one structure's residues by the columns ROLE_chain, _residue and so on."""

    def __init__(self, role: str, structure: Structure) -> None:
        self._role = role
        self._structure = structure
        self._chains = set(map(chain_name, structure.chains))
        self._atoms = {atom_name(structure, index) for index in range(len(structure))}
        self._residue_of = residue_of_entry(structure).tolist()
        self._line_of: dict[int, int] = {}
        self._indices_by_number = defaultdict(list)
        for index, residue in enumerate(structure.residue_ids):
            self._indices_by_number[residue].append(index)

    def has_residue(self, row: dict[str, str]) -> bool:
        """Tell whether the structure has the residue that a table's row names."""
        return bool(self._matches(row))

    def find(self, row: dict[str, str]) -> list[int]:
        """List the indices of the atoms that a row names, or raise unless one residue has them."""
        found = self._matches(row)
        if len({self._residue_of[index] for index in found}) != 1:
            count = "more than one" if found else "no"
            raise LookupError(f"{self._structure.label} has {count} residue {self._name(row)!r}")
        return found

    def mark_used(self, indices: Sequence[int], row: dict[str, str], line_number: int) -> None:
        """Record that a row pairs some atoms, or raise `LookupError` if an earlier row did."""
        for index in indices:
            if self._line_of.setdefault(index, line_number) != line_number:
                raise LookupError(
                    f"residue {self._name(row)!r} of {self._structure.label} is already paired, "
                    f"on line {self._line_of[index]}"
                )

    def _name(self, row: dict[str, str]) -> str:
        return ":".join(filter(None, self._labels(row)))

    def _matches(self, row: dict[str, str]) -> list[int]:
        chain, residue, atom = self._labels(row)
        if atom in ANCHORS and not self._structure.atom_names:
            atom = ""  # A C-alpha and a bead stand for their residue alike.
        found = [
            index
            for index in self._indices_by_number.get(residue, ())
            if (not chain or chain == chain_name(self._structure.chain_ids[index]))
            and (not atom or atom == atom_name(self._structure, index))
        ]
        # Where a chain's numbers wrap or repeat, only the index tells its residues apart.
        given = row.get(f"{self._role}_index", "").strip()
        return [index for index in found if str(index) == given] or found

    def _labels(self, row: dict[str, str]) -> tuple[str, str, str]:
        chain, residue, atom = (
            cell_value(row.get(f"{self._role}_{part}", ""), known.__contains__)
            for part, known in (
                ("chain", self._chains),
                ("residue", self._indices_by_number),
                ("atom", self._atoms),
            )
        )
        # Data frames write a column of whole numbers that has gaps as 20.0.
        return chain, re.sub(r"[.,]0$", "", residue), atom


def resolve_pairs(mobile: Structure, target: Structure, choice: PairsChoice) -> Integers:
    """Turn a pairing rule, file or array into (N, 2) residue indices, or raise if it gives none."""
    if not isinstance(choice, str | os.PathLike):
        return _check_array(mobile, target, choice)
    if choice == "index":
        return pair_in_order(min(len(mobile), len(target)))
    if choice == "number":
        pairs, reason = _by_number(mobile, target), "share no residue number"
    elif choice == "sequence":
        pairs = by_residue(pair_by_sequence, mobile, target)
        reason = "have no stretch of sequence in common"
    elif os.path.exists(choice):
        pairs, reason = _by_file(mobile, target, os.fspath(choice)), f"share no column of {choice}"
    else:
        raise LovoAlignError(
            f"{choice}: no such file; pairs are index, number, sequence, a FASTA alignment or "
            "a pair table"
        )
    if not len(pairs):
        raise LovoAlignError(f"{mobile.name} and {target.name} {reason}")
    return pairs


def _by_file(mobile: Structure, target: Structure, path: str) -> Integers:
    if is_pair_table(path):
        return pair_by_table(mobile, target, path)
    return pair_by_fasta(mobile, target, path)


def _by_number(mobile: Structure, target: Structure) -> Integers:
    """Pair residues that have the same author number in corresponding chains.

    Chains correspond by id if one structure's ids are all in the other, and otherwise in order.
    """
    mobile_ids, target_ids = set(mobile.chains), set(target.chains)
    by_id = mobile_ids <= target_ids or target_ids <= mobile_ids
    with_atoms = bool(mobile.atom_names and target.atom_names)
    places = {key: j for j, key in enumerate(_number_keys(target, by_id, with_atoms))}
    keys = _number_keys(mobile, by_id, with_atoms)
    return np.array([(i, places[key]) for i, key in enumerate(keys) if key in places])


def _number_keys(structure: Structure, by_id: bool, with_atoms: bool) -> list[Hashable]:
    ranks = {chain: rank for rank, chain in enumerate(structure.chains)}
    # Numbers that wrap or repeat are told apart by how often they have come before.
    seen: Counter[Hashable] = Counter()
    keys: list[Hashable] = []
    for i, chain in enumerate(structure.chain_ids):
        atom = structure.atom_names[i] if with_atoms else ""
        key = (chain if by_id else ranks[chain], structure.residue_ids[i], atom)
        keys.append((key, seen[key]))
        seen[key] += 1
    return keys


def _check_array(mobile: Structure, target: Structure, choice: PairsChoice) -> Integers:
    try:
        pairs = np.asarray(choice)
    except ValueError:
        pairs = np.empty(0)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs) or pairs.dtype.kind not in "iu":
        raise LovoAlignError("pairs must be an (N, 2) array of integers with at least one row")
    for indices, structure in zip(pairs.T, (mobile, target), strict=True):
        outside = indices[(indices < 0) | (indices >= len(structure))]
        if len(outside):
            raise LovoAlignError(
                f"{structure.name}: pairs has index {outside[0]}, outside 0 to {len(structure) - 1}"
            )
        values, uses = np.unique(indices, return_counts=True)
        if uses.max() > 1:
            raise LovoAlignError(
                f"{structure.name}: pairs uses index {values[uses.argmax()]} twice"
            )
    return pairs.astype(np.int64)
