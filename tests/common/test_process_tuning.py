"""Importing a module without its package must leave the package whole for others."""

import subprocess
import sys

import pytest

PROGRAM = """
import sys
from lovoalign_dfo import read_structure
from lovoalign_dfo.common.process_tuning import tune_process

{prepare}
print(len(read_structure(sys.argv[1])), "Bio.Seq" in sys.modules)
import Bio.PDB
model = Bio.PDB.PDBParser(QUIET=True).get_structure("", sys.argv[1])[0]
print(sum("CA" in residue for residue in model.get_residues()))
assert Bio.PDB.PDBExceptions.PDBConstructionException
print(len(read_structure(sys.argv[1])))
"""


@pytest.mark.parametrize(("prepare", "imports_all"), [("tune_process()", False), ("", True)])
def test_only_our_own_process_imports_the_parser_alone(structures, prepare, imports_all):
    program = [sys.executable, "-c", PROGRAM.format(prepare=prepare), structures / "1ldm_A.pdb"]
    ours, imported, biopythons, ours_again = subprocess.check_output(program, text=True).split()
    assert ours == biopythons == ours_again
    assert imported == str(imports_all)
