from dataclasses import replace
from pathlib import Path

import gemmi
import numpy as np
import pytest

from lovoalign_dfo import read_structure
from lovoalign_dfo.structure.all_atoms import heavy_atoms

PROTEASE = str(Path(__file__).parents[2] / "structures" / "1hpv.pdb")


def atoms_by_residue(structure):
    atoms = heavy_atoms(structure).atoms
    return [
        dict(zip(atoms.name[rows], atoms.coords[rows].tolist(), strict=True))
        for rows in map(slice, atoms.starts, atoms.starts[1:])
    ]


@pytest.mark.parametrize("index", ["kept", "absent", "stale"])
@pytest.mark.parametrize("atom", [None, "backbone"])
def test_residues_have_the_atoms_that_gemmi_reads(index, atom):
    structure = read_structure(PROTEASE, "B", residues="8,25-27,50", atom=atom)
    structure = structure.take(slice(None, None, -1))
    indices = {"kept": structure._residue_index, "absent": None, "stale": np.arange(len(structure))}
    chain = gemmi.read_pdb(PROTEASE, max_line_length=72)[0]["B"]
    expected = [
        {each.name: each.pos.tolist() for each in chain[number][0]}
        for number in ("50", "27", "26", "25", "8")
    ]
    assert atoms_by_residue(replace(structure, _residue_index=indices[index])) == expected


def test_a_structure_that_was_moved_has_only_its_own_atoms():
    structure = read_structure(PROTEASE, residues="25-27")
    moved = replace(structure, coords=structure.coords + 1)
    assert atoms_by_residue(moved) == [{"CA": position} for position in moved.coords.tolist()]
    assert not heavy_atoms(moved).is_whole
