"""The Structure type: what an alignment needs to know of a molecule."""

from dataclasses import dataclass

from lovoalign_dfo.arrays import Flags, Floats


@dataclass(frozen=True, eq=False, repr=False)
class Structure:
    """Selected residues, one entry each, in file order."""

    coords: Floats
    """(L, 3) finite, C-contiguous positions in Å: C-alpha, or C3' for a nucleotide."""
    sequence: str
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

    def __len__(self) -> int:
        return len(self.coords)
