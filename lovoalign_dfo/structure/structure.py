"""The Structure type: what an alignment needs to know of a molecule."""

import re
from dataclasses import dataclass, field, replace
from itertools import accumulate, filterfalse, groupby, pairwise

import numpy as np
from numpy.typing import ArrayLike

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.common.text import chain_label
from lovoalign_dfo.errors import LovoAlignError
from lovoalign_dfo.structure.chemistry import C3_PRIME, C_ALPHA
from lovoalign_dfo.structure.model import AtomSource

# Å. Far beyond any molecule, and small enough that squared distances are safe in float32.
MAX_COORDINATE = 1e6
# Titin, the longest known chain, has about 35,000 residues. Pairing takes L·M/2 bytes.
MAX_LENGTH = 50_000
MAX_COMPLEX_LENGTH = 1_000_000

# A backbone with no sequence yet is written as glycines or alanines. Natural proteins seldom have
# runs as long as these limits, which are set by hand.
_PLACEHOLDER_LETTERS = re.compile("[GAX]{3,}")
_PLACEHOLDER_RUN = re.compile("G{10,}|[GAX]{25,}")
_MIN_DESIGNED_SHARE = 0.4  # of a chain, in runs of three or more such letters
_AS_UNKNOWN = bytes.maketrans(b"GA", b"XX")
_SHORTEST_RUN = b"XXXXX"  # after that translation; a chain without it has no placeholders

# Shared by all structures that are numbered in a row, which are then quick to make.
_NUMBERS = tuple(map(str, range(2001)))


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """The residues that are selected from an input, chain by chain.

    It has one entry for each residue or, if atoms were chosen, for each chosen atom.
    """

    coords: Floats
    """(L, 3) finite, C-contiguous positions in Å: C-alpha, or C3' for a nucleotide."""
    sequence: str
    """One letter an entry: upper case for an amino acid, lower case for a nucleotide."""
    chain_ids: tuple[str, ...]
    """Author chain ids; a blank id is the empty string."""
    residue_ids: tuple[str, ...]
    """Author residue numbers with their insertion codes, such as "52A"."""
    is_nucleic: Flags
    name: str = "structure"
    """The path as given, for messages and reports."""
    model: int = 1
    other_chains: tuple[str, ...] = ()
    """The polymer chains of the file that the selection left out."""
    atom_names: tuple[str, ...] = ()
    """Each entry's atom, when `atom=` chose them; a residue may then have several entries."""
    n_models: int = 1
    """How many models the file has."""
    _source: AtomSource | None = field(default=None, kw_only=True)
    """Everything that the input held, so that it can be written after a motion."""
    _residue_index: Integers | None = field(default=None, kw_only=True)
    """(L,) the place of each entry's residue in its chain of the input's `FullModel.polymers`.

    This joins the structure to the all-atom model. `dataclasses.replace` can make it stale, so
    `monomers_of` checks it before use.
    """
    _bfactors: Floats | None = field(default=None, kw_only=True)
    """(L,) the file's B-factor column, which in a predicted model holds pLDDT."""
    _beads: tuple[str, ...] = field(default=(), kw_only=True)
    """Each entry's atom, if coarse-grained beads stand for any of the residues."""

    def __post_init__(self) -> None:
        coords = checked_coords(self.coords, self.name)
        if coords is not self.coords:
            object.__setattr__(self, "coords", coords)
        if not (
            len(coords)
            == len(self.sequence)
            == len(self.chain_ids)
            == len(self.residue_ids)
            == len(self.is_nucleic)
            == len(self.atom_names or coords)
        ):
            raise LovoAlignError(f"{self.name}: coordinates, sequence and ids differ in length")
        if self._residue_index is not None and len(self._residue_index) != len(coords):
            object.__setattr__(self, "_residue_index", None)

    def __len__(self) -> int:
        return len(self.coords)

    @property
    def chains(self) -> tuple[str, ...]:
        """The distinct chain ids, in order."""
        return tuple(dict.fromkeys(self.chain_ids))

    @property
    def label(self) -> str:
        """The name and the chains, as `name:A,B`, with `_` for a blank chain id."""
        return f"{self.name}:{','.join(chain_label(chain) for chain in self.chains)}"

    def take(self, indices: ArrayLike | slice) -> "Structure":
        """Return a structure with the residues, or chosen atoms, at some indices of this one.

        Args:
            indices: An array of indices from 0, a mask or a slice.

        Returns:
            The picked part, in the order given. Its input can still be written whole.

        Raises:
            LovoAlignError: Nothing is picked.

        Examples:
            >>> from lovoalign_dfo import read_structure
            >>> read_structure("structures/1hpv.pdb").take(slice(24, 27)).residue_ids
            ('25', '26', '27')
        """
        key = indices if isinstance(indices, slice) else np.asarray(indices)
        if not isinstance(key, slice) and not key.size:
            raise LovoAlignError(f"{self.name}: no residue is selected")
        picked = np.arange(len(self))[key].tolist()
        chain_ids = tuple(self.chain_ids[i] for i in picked)
        kept = set(chain_ids)
        return replace(
            self,
            coords=self.coords[picked],
            sequence="".join(self.sequence[i] for i in picked),
            chain_ids=chain_ids,
            residue_ids=tuple(self.residue_ids[i] for i in picked),
            is_nucleic=np.asarray(self.is_nucleic)[picked],
            other_chains=self.other_chains + tuple(c for c in self.chains if c not in kept),
            atom_names=tuple(self.atom_names[i] for i in picked) if self.atom_names else (),
            _residue_index=None if self._residue_index is None else self._residue_index[picked],
            _bfactors=None if self._bfactors is None else self._bfactors[picked],
            _beads=tuple(self._beads[i] for i in picked) if self._beads else (),
        )

    def __repr__(self) -> str:
        unit = "atoms" if self.atom_names else "residues"
        return f"<Structure {self.label}, model {self.model}: {len(self)} {unit}>"


class ChainsOfFile(tuple[str, ...]):
    """All chain ids of a file. As a structure's `other_chains`, it stands for those that it lacks.

    The structures of a file share it, so their size does not grow with the number of chains.
    """

    __slots__ = ()


def _other_chains(structure: Structure) -> tuple[str, ...]:
    """Return the polymer chains of a structure's file that its selection left out."""
    chains: tuple[str, ...] = vars(structure)["other_chains"]
    if not isinstance(chains, ChainsOfFile):
        return chains
    return tuple(filterfalse(set(structure.chain_ids).__contains__, chains))


# Set here, so that the dataclass has taken the field with its plain type and default.
Structure.other_chains = property(  # type: ignore[assignment]
    _other_chains, lambda structure, chains: vars(structure).update(other_chains=chains)
)


def checked_coords(values: ArrayLike, name: str) -> Floats:
    """Convert coordinates to a C-contiguous (L, 3) float64 array, or raise LovoAlignError.

    They must not be empty, NaN or beyond ±`MAX_COORDINATE`.
    """
    try:
        coords = np.asarray(values)
        if coords.dtype.kind not in "fiuO":
            raise TypeError
        coords = np.ascontiguousarray(coords, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise LovoAlignError(f"{name}: expected an (L, 3) array of real numbers") from None
    if not coords.size:
        raise LovoAlignError(f"{name}: there are no coordinates")
    if coords.ndim != 2 or coords.shape[1] != 3:
        raise LovoAlignError(f"{name}: expected coordinates of shape (L, 3), not {coords.shape}")
    # One dot product clears almost every input; NaN fails the comparison.
    if not np.vdot(coords, coords) <= MAX_COORDINATE**2:
        bad = np.flatnonzero(~(np.abs(coords) <= MAX_COORDINATE).all(axis=1))
        if len(bad):
            raise LovoAlignError(
                f"{name}: the coordinates at index {bad[0]} are NaN, infinite or beyond "
                f"{MAX_COORDINATE:,.0f} Å"
            )
    return coords


def residue_numbers(first: int, count: int) -> tuple[str, ...]:
    """Return `count` consecutive residue ids, beginning with the number `first`."""
    if 0 <= first <= len(_NUMBERS) - count:
        return _NUMBERS[first : first + count]
    return tuple(map(str, range(first, first + count)))


def chain_spans(structure: Structure) -> list[slice]:
    """Return a slice for each run of consecutive atoms of a structure that share a chain id."""
    sizes = [len(list(run)) for _, run in groupby(structure.chain_ids)]
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def known_codes(structure: Structure) -> Integers:
    """Return a structure's sequence as read-only ASCII codes, with X for each placeholder."""
    return np.frombuffer(known_sequence(structure).encode("ascii", "replace"), np.uint8)


def count_identical(mobile: Structure, target: Structure, pairs: Integers) -> int:
    """Count those of (N, 2) pairs of two structures' residues that have the same known type."""
    letters = known_codes(mobile).take(pairs[:, 0])
    same = letters[letters == known_codes(target).take(pairs[:, 1])].tobytes()
    return len(same) - same.count(b"X") - same.count(b"n")


def known_sequence(structure: Structure) -> str:
    """Return a structure's sequence with X for each Gly or Ala that stands for an unknown residue.

    Those are the long runs of Gly, Ala and UNK. In a chain that consists largely of such runs, as a
    backbone designed around a fixed motif does, the short runs count too.
    """
    sequence = structure.sequence
    if not may_have_placeholders(sequence.encode("ascii", "replace")):
        return sequence
    if len(set(structure.atom_names)) < 2:
        return "".join(mask_placeholders(sequence[span]) for span in chain_spans(structure))
    labels = zip(structure.chain_ids, structure.residue_ids, sequence, strict=True)
    residues = [(key[0], key[2], len(list(atoms))) for key, atoms in groupby(labels)]
    chains = groupby(residues, lambda residue: residue[0])
    known = "".join(mask_placeholders("".join(each[1] for each in run)) for _, run in chains)
    return "".join(letter * each[2] for letter, each in zip(known, residues, strict=True))


def may_have_placeholders(letters: bytes) -> bool:
    """Tell quickly whether `known_sequence` could replace any letter of an ASCII sequence."""
    as_unknown = letters.translate(_AS_UNKNOWN)
    return _SHORTEST_RUN in as_unknown and as_unknown != letters


def known_codes_of_chains(codes: Integers, starts: Integers) -> Integers:
    """Replace the placeholders by X in the concatenated ASCII sequences of many chains.

    `starts` has the index at which each chain begins, and then the total length.
    """
    known = bytearray(codes.tobytes())
    runs, stop = known.translate(_AS_UNKNOWN), 0
    while (found := runs.find(_SHORTEST_RUN, stop)) >= 0:
        after = int(starts.searchsorted(found, "right"))
        start, stop = starts[after - 1 : after + 1].tolist()
        if runs[start:stop] != known[start:stop]:  # A chain with no sequence has nothing to mask.
            known[start:stop] = mask_placeholders(known[start:stop].decode()).encode()
    return np.frombuffer(known, np.uint8)


def mask_placeholders(letters: str) -> str:
    """Replace the placeholder residues in one chain's sequence by X."""
    in_runs = sum(map(len, _PLACEHOLDER_LETTERS.findall(letters)))
    is_design = in_runs >= _MIN_DESIGNED_SHARE * len(letters) and (
        in_runs == len(letters) >= len(_SHORTEST_RUN) or re.search("[GX]{6}|A{8}", letters)
    )
    pattern = _PLACEHOLDER_LETTERS if is_design else _PLACEHOLDER_RUN
    return pattern.sub(lambda run: "X" * len(run[0]), letters)


def mostly_nucleic(structure: Structure) -> bool:
    """Tell whether more than half of a structure's selected atoms belong to nucleotides."""
    return 2 * int(np.count_nonzero(structure.is_nucleic)) > len(structure)


def _anchor_names(structure: Structure) -> tuple[str, ...]:
    """Return the name of the atom or bead that stands for each residue of a structure."""
    return structure._beads or tuple(C3_PRIME if flag else C_ALPHA for flag in structure.is_nucleic)


def join_chains(parts: list[Structure]) -> Structure:
    """Concatenate structures that are chains of one model into one structure.

    Unless there is only one, their names and `other_chains` are not kept.
    """
    if len(parts) == 1:
        return parts[0]
    indices = [part._residue_index for part in parts if part._residue_index is not None]
    bfactors = [part._bfactors for part in parts if part._bfactors is not None]
    beads: tuple[str, ...] = ()
    if any(part._beads for part in parts):
        beads = tuple(name for part in parts for name in _anchor_names(part))
    return Structure(
        np.concatenate([part.coords for part in parts]),
        "".join(part.sequence for part in parts),
        tuple(chain for part in parts for chain in part.chain_ids),
        tuple(residue for part in parts for residue in part.residue_ids),
        np.concatenate([part.is_nucleic for part in parts]),
        model=parts[0].model,
        atom_names=tuple(name for part in parts for name in part.atom_names),
        n_models=parts[0].n_models,
        _source=parts[0]._source,
        _residue_index=np.concatenate(indices) if len(indices) == len(parts) else None,
        _bfactors=np.concatenate(bfactors) if len(bfactors) == len(parts) else None,
        _beads=beads,
    )
