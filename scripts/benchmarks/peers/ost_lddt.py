"""OpenStructure's lDDT of MODEL against REFERENCE, as JSON. Run it with Debian's own Python."""

import json
import sys

from ost import io
from ost.mol import alg


def lddt(selection):
    model, reference = (io.LoadPDB(path).Select(selection) for path in sys.argv[1:3])
    distances = alg.CreateDistanceList(reference, 15.0)
    settings = alg.lDDTSettings()
    settings.label = "lddt"
    overall = alg.LocalDistDiffTest(model, [reference], distances, settings)
    scored = [residue for residue in model.residues if residue.HasProp("lddt")]
    return overall, {each.number.num: each.GetFloatProp("lddt") for each in scored}


overall, by_residue = lddt("")
print(json.dumps({"lddt": overall, "lddt_ca": lddt("aname=CA")[0], "residues": by_residue}))
