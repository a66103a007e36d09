"""spyrmsd's RMSD, without a fit, for each ligand in the JSON on standard input."""

import json
import sys

import numpy as np
from spyrmsd.rmsd import symmrmsd

ligands = json.load(sys.stdin)
keys = "reference", "model", "numbers", "numbers", "bonded", "bonded"
print(json.dumps([symmrmsd(*(np.array(each[key]) for key in keys)) for each in ligands]))
