"""spyrmsd's RMSD, without a fit, of each pose in a gzipped SDF file to a reference's, as JSON."""

import gzip
import json
import sys

from rdkit import Chem
from spyrmsd.molecule import Molecule
from spyrmsd.rmsd import rmsdwrapper

with gzip.open(sys.argv[1]) as stream:
    poses = list(map(Molecule.from_rdkit, Chem.ForwardSDMolSupplier(stream, sanitize=False)))
reference = Molecule.from_rdkit(Chem.MolFromMolFile(sys.argv[2]))
print(json.dumps(list(map(float, rmsdwrapper(reference, poses)))))
