"""SDF and MOL files as programs and editors save them, and those that must be refused."""

import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.io.content import content_text
from lovoalign_dfo.io.formats.sdf import read_records

V2000 = """\
chloroethanol
     RDKit          3D

  6  5  0  0  0  0  0  0  0  0999 V2000
    0.5000    0.9000    3.3000 H   0  0  0  0  0  0  0  0  0  0  0  0
    1.0000    0.1000    3.0000 O   0  0  0  0  0  0  0  0  0  0  0  0
    2.4000    0.2000    3.1000 C   0  0  0  0  0  0  0  0  0  0  0  0
    3.1000   -1.1000    3.2000 C   0  0  0  0  0  0  0  0  0  0  0  0
    4.9000   -1.0000    3.3000 Cl  0  0  0  0  0  0  0  0  0  0  0  0
    0.7000   -0.6000    2.5000 H   0  0  0  0  0  0  0  0  0  0  0  0
  1  2  1  0
  3  2  1  0
  3  4  1  0
  4  5  1  0
  2  6  1  0
M  CHG  1   2   1
M  END
"""
V3000 = """\
chloroethanol
 OpenBabel01012600003D

  0  0  0     0  0            999 V3000
M  V30 BEGIN CTAB
M  V30 COUNTS 5 5 0 0 0
M  V30 BEGIN ATOM
M  V30 7 O 1 0.1 3 0 CHG=1
M  V30 3 C 2.4 0.2 3.1 0
M  V30 20 C 3.1 -1.-
M  V30 1 3.2 0
M  V30 4 Cl 4.9 -1 3.3e0 0
M  V30 5 D 0.5 0.9 3.3 0
M  V30 END ATOM
M  V30 BEGIN BOND
M  V30 1 1 3 7
M  V30 2 1 3 20 CFG=2
M  V30 3 9 20 4
M  V30 4 1 5 7
M  V30 5 10 4 7
M  V30 END BOND
M  V30 BEGIN COLLECTION
M  V30 MDLV30/STEABS ATOMS=(1 3)
M  V30 END COLLECTION
M  V30 END CTAB
M  END
"""
SDF = V2000 + ">  <minimizedAffinity>  (1)\n-7.1\n\n> <notes>\n  1  2  3\n\n$$$$\n"
COORDS = [[1, 0.1, 3], [2.4, 0.2, 3.1], [3.1, -1.1, 3.2], [4.9, -1, 3.3]]
TWO_RECORDS = {
    "plain": SDF * 2,
    "both versions": V3000 + "$$$$\n" + SDF,
    "joined MOL files": V2000 + V3000,
    "no last delimiter": SDF + V2000.rstrip(),
    "blank lines between": "\n" + SDF + "\n\n" + SDF + "\n \n\x1a",
    "no version": SDF.replace(" V2000", "") * 2,
    "no M  END": SDF.replace("M  END\n", "") * 2,
    "short lines": SDF.replace("  0" * 12, "").replace("  1  0\n", "  1\n") * 2,
    "lone pairs": SDF.replace("2.5000 H ", "2.5000 * ") + SDF.replace("2.5000 H ", "2.5000 LP"),
    "capitals": SDF.replace("Cl ", "CL ") * 2,
    "marked 2D": SDF.replace("3D", "2D") * 2,
    "tabs": "\n".join("\t".join(line.split()) for line in SDF.split("\n")) * 2,
    "Windows": ("\ufeff" + SDF).replace("\n", "\r\n").encode() * 2,
    "UTF-16": (SDF * 2).encode("utf-16"),
    "Latin-1": SDF.replace("notes", "Å").encode("latin-1") * 2,
    "gzip": gzip.compress(SDF.encode()) * 2,
}


def records(content):
    data = content if isinstance(content, bytes) else content.encode()
    return list(read_records(content_text(data)))


@pytest.mark.parametrize("name", TWO_RECORDS)
def test_every_dialect_gives_the_heavy_atoms_and_their_bonds(name):
    found = [(r.title, r.elements, r.coords.tolist(), r.bonds) for r in records(TWO_RECORDS[name])]
    assert found == 2 * [("chloroethanol", ["O", "C", "C", "CL"], COORDS, [(0, 1), (1, 2), (2, 3)])]


def test_a_blank_title_may_be_stripped_with_the_text():
    (record,) = records(SDF.removeprefix("chloroethanol").strip())
    assert (record.title, record.coords.tolist()) == ("", COORDS)


def test_numbers_that_fill_their_columns_are_parted():
    coords = np.outer(range(120), [1.5, 0, 0]) - 1500
    lines = ["", "", "", "120119  0  0  0  0  0  0  0  0999 V2000"]
    lines += ["{:10.4f}{:10.4f}{:10.4f} C   0".format(*point) for point in coords]
    lines += [f"{k:3}{k + 1:3}  1" for k in range(1, 120)]
    (record,) = records("\n".join(lines))
    assert record.coords.tolist() == coords.tolist()
    assert record.bonds == [(k, k + 1) for k in range(119)]


FLAT = "".join(
    line[:20] + "    0.0000" + line[30:] if line[5:6] == "." else line
    for line in V2000.splitlines(keepends=True)
)
FAULTS = {
    "line 4: the molecule has no 3D coordinates": FLAT,
    "line 12: the record ends early": V2000[: V2000.index("  3  4  1")],
    "line 15: the record ends early": V3000[: V3000.index("M  V30 1 1 3 7")],
    "line 10: expected a bond": V2000.replace("  6  5  0", "  5  5  0"),
    "line 11: '0' is not an element": V2000.replace("  6  5  0", "  7  5  0"),
    "line 15: more bonds than the 4": V2000.replace("  6  5  0", "  6  4  0"),
    "line 6: 5 atoms and 5 bonds follow": V3000.replace("COUNTS 5", "COUNTS 6"),
    "line 7: expected x, y, z and an element": V2000.replace("2.4000", "2,4000"),
    "line 7: the coordinates are NaN": V2000.replace("2.4000", "   nan"),
    "line 9: 'R#' is not an element": V2000.replace("Cl", "R#"),
    "line 14: a bond does not join": V2000.replace("  4  5  1", "  4  9  1"),
    "line 4: the molecule has no heavy atom": "\n\n\n  0  0  0  0  0  0  0  0  0  0999 V2000\n",
    "line 1: no numbers of atoms and bonds follow": "docking failed\n",
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_bad_record_is_named_by_its_line_and_spares_the_next(message):
    fault, sound = records(FAULTS[message] + "$$$$\n" + SDF)
    assert str(fault).startswith(message)
    assert sound.coords.tolist() == COORDS


@pytest.mark.parametrize("text", ["", "CCO ethanol\n", "@<TRIPOS>MOLECULE\n", "HETATM    1  C1\n"])
def test_another_format_is_refused(text):
    with pytest.raises(FormatError, match="is not an SDF or MOL file"):
        records(text)


@given(st.sampled_from([SDF, V3000]), st.integers(0, 700), st.integers(0, 9), st.text(" \n-9²M"))
def test_damage_gives_a_fault_or_a_sound_molecule(text, start, length, inserted):
    with suppress(FormatError):
        for record in records(text[:start] + inserted + text[start + length :]):
            assert isinstance(record, FormatError) or (
                record.coords.shape == (len(record.elements), 3)
                and all(0 <= one < other < len(record.elements) for one, other in record.bonds)
            )
