"""What residue and atom names mean."""

import re
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np
from Bio.Data.IUPACData import atom_weights
from Bio.Data.PDBData import (
    nucleic_letters_3to1_extended,
    protein_letters_1to3,
    protein_letters_3to1,
    protein_letters_3to1_extended,
)

from lovoalign_dfo.common.arrays import Floats


def name_set(names: str) -> frozenset[str]:
    """Split names that are separated by spaces into a set."""
    return frozenset(names.split())


C_ALPHA = "CA"
C3_PRIME = "C3'"
HYDROGENS = name_set("H D")
WATERS = name_set("HOH DOD WAT H2O SOL TIP TIP3 TIP4 TIP5 TP3 T3P T4P SPC SPCE SWM4")
# Calcium, and the caps to which some force fields give an atom named CA.
NEVER_RESIDUES = name_set("CA CA2 CA+ CA2+ CAL ACE NME NMA NAC NH2 NHE FOR")


def _letter_by_name(names_of_letter: Mapping[str, str]) -> dict[str, str]:
    """Invert a mapping from one-letter codes to space-separated residue names."""
    return {name: letter for letter, names in names_of_letter.items() for name in names.split()}


# Protonation and bonding states in Amber, CHARMM, GROMACS, OPLS and PDB2PQR.
_FORCE_FIELD_LETTERS = _letter_by_name(
    {
        "C": "CYX CYM CYN CYD CYS1 CYS2 CYSH",
        "D": "ASH ASPH ASPP",
        "E": "GLH GLUH GLUP",
        "H": "HSD HSE HSP HID HIE HIP HSH HIS1 HIS2 HISA HISB HISD HISE HISH HISP",
        "K": "LYN LYP LSN LYSH LYSN",
        "N": "ASN1",
        "R": "ARN AR0 ARGN",
        "Y": "TYM",
    }
)
# Components of the wwPDB's dictionary that Biopython's table lacks; mostly D-amino acids.
_RARE_LETTERS = _letter_by_name(
    {
        **{"A": "DAL", "C": "DCY", "D": "DAS", "E": "DGL", "F": "DPN", "H": "DHI", "I": "DIL"},
        **{"K": "DLY", "L": "DLE", "M": "MED", "N": "DSG", "P": "DPR", "Q": "DGN", "R": "DAR"},
        **{"S": "DSN", "T": "DTH", "V": "DVA", "W": "DTR", "Y": "DTY"},
        **{"B": "ASX", "O": "PYL", "U": "SEC", "X": "UNK", "Z": "GLX"},
    }
)
# Amber's libraries put N or C before the name of a terminal residue.
UNMODIFIED_AMINO_ACIDS = {
    end + name: letter
    for name, letter in {**protein_letters_3to1, **_FORCE_FIELD_LETTERS, "UNK": "X"}.items()
    for end in (("", "N", "C") if len(name) == 3 else ("",))
}
UNMODIFIED_NUCLEOTIDES = {
    **{
        sugar + base + end: base.lower()
        for base in "ACGTUIN"
        for sugar in ("", "D", "R")
        for end in ("", "3", "5", "N")
    },
    **{"ADE": "a", "CYT": "c", "GUA": "g", "THY": "t", "URA": "u", "URI": "u"},
}
_AMINO_ACIDS = {**protein_letters_3to1_extended, **_RARE_LETTERS, **UNMODIFIED_AMINO_ACIDS}
_NUCLEOTIDES = {
    **{name.strip(): letter.lower() for name, letter in nucleic_letters_3to1_extended.items()},
    **_letter_by_name({"a": "ATP ADP AMP", "c": "CTP CDP", "g": "GTP GDP", "u": "UTP UDP"}),
    **UNMODIFIED_NUCLEOTIDES,
}
_NAME_OF_LETTER = {**protein_letters_1to3, "B": "ASX", "O": "PYL", "U": "SEC", "Z": "GLX"}
_CHARMM_IONS = {"SOD": "NA", "POT": "K", "CES": "CS"}
ELEMENTS = frozenset(map(str.upper, atom_weights))
METALS = ELEMENTS - name_set("H D HE B C N O F NE SI P S CL AR AS SE BR KR TE I XE RN")
# Å (Cordero et al. 2008)
_COVALENT_RADII = {
    **{"B": 0.84, "C": 0.76, "N": 0.71, "O": 0.66, "F": 0.57, "SI": 1.11, "P": 1.07},
    **{"S": 1.05, "CL": 1.02, "AS": 1.19, "SE": 1.20, "BR": 1.20, "BE": 0.96, "AL": 1.21},
}
_OTHER_RADIUS = 1.4  # Å; iodine and most metals
_PLACEHOLDER_NAME = re.compile(r"LIG.*|LG\d|UN[KLX]|MOL|INH|DRG|\W.*|")


def covalent_radii(elements: Iterable[str]) -> Floats:
    """Return the covalent radius in Å of each of some elements, given in capitals."""
    return np.array([_COVALENT_RADII.get(element, _OTHER_RADIUS) for element in elements])


def is_placeholder_name(name: str) -> bool:
    """Tell whether a residue name is one that programs give to any ligand, such as LIG or UNL."""
    return _PLACEHOLDER_NAME.fullmatch(name) is not None


def is_unmodified(name: str) -> bool:
    """Tell whether a residue name is a standard amino acid or nucleotide, in any force field."""
    return name in UNMODIFIED_AMINO_ACIDS or name in UNMODIFIED_NUCLEOTIDES


def letter_of(name: str, parents: Mapping[str, str], is_nucleic: bool) -> str | None:
    """Return the one-letter code of a residue name or its declared parent, or None if unknown.

    `is_nucleic` chooses between nucleotides, whose codes are in lower case, and amino acids.
    """
    letters = _NUCLEOTIDES if is_nucleic else _AMINO_ACIDS
    if name in parents and name not in protein_letters_3to1 and parents[name] in letters:
        return letters[parents[name]]
    return letters.get(name)


def name_of(letter: str | None) -> str:
    """Return the residue name of a one-letter code (lower case for a nucleotide), or else UNK."""
    if letter and letter.islower():
        return "DT" if letter == "t" else letter.upper()
    return _NAME_OF_LETTER.get(letter or "X", "UNK")


def standard_atom_name(name: str) -> str:
    """Replace each asterisk in an atom name with a prime, so that C3* of old files becomes C3'."""
    return name.replace("*", "'")


def names_among(spellings: Iterable[str], names: frozenset[str]) -> set[str]:
    """Return those of a file's atom names that are spellings of one of these standard names."""
    return {name for name in set(spellings) if standard_atom_name(name) in names}


def name_starts(names: frozenset[str]) -> list[str]:
    """List the parts of these atom names before any prime, which all their spellings share."""
    return sorted({name.split("'")[0] for name in names})


def name_pattern(names: frozenset[str]) -> str:
    """Return a regular expression that finds the start of any spelling of these atom names."""
    return "|".join(map(re.escape, name_starts(names)))


@lru_cache(maxsize=4096)
def guess_element(atom: str, residue: str) -> str:
    """Guess an atom's element from its name and its residue's, for a file with no element column.

    An atom that is named like its residue is taken for an ion.
    """
    letters = "".join(filter(str.isalpha, atom)).upper()
    if atom.strip("+-12") == residue.strip("+-12") or residue == "ION":
        return _CHARMM_IONS.get(letters, letters[:2])
    if letters[:2] in ("CL", "BR", "FE", "ZN", "MG", "MN", "SE") and not is_unmodified(residue):
        return letters[:2]
    return letters[:1]
