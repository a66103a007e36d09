"""A generated binder campaign in Boltz's folders, with the right answers from SciPy's Kabsch fit.

Each backbone is a piece of HIV protease as the target A, and a piece of lactate dehydrogenase as
the binder B. Its predictions have the binder first, as chain A, and number both chains from 1.
"""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import gemmi
import numpy as np
from scipy.spatial.transform import Rotation

from . import decoys

STRUCTURES = Path(__file__).parents[2] / "structures"
FIRST_OF_BINDER = 101
RMSDS = ["binder=B@A", "fold=B@B", "motif=B:104-108,111@B"]
_MOTIF = [3, 4, 5, 6, 7, 10]  # places in the binder
_DISTANCE = 9.0  # Å between the centres of the two chains


@cache
def _chain(name):
    structure = gemmi.read_pdb(str(STRUCTURES / name), max_line_length=72)
    return [each for each in decoys.residues_of(structure, "A") if not each.is_ligand]


def _labelled(residues, chain, first):
    return [replace(each, chain=chain, label=f"{first + k:4} ") for k, each in enumerate(residues)]


def _c_alphas(residues):
    return np.array([each.coords[each.atoms.index("CA")] for each in residues]).round(3)


def _rmsd(model, design, measured, fitted):
    centres = model[fitted].mean(axis=0), design[fitted].mean(axis=0)
    turn = Rotation.align_vectors(design[fitted] - centres[1], model[fitted] - centres[0])[0]
    moved = turn.apply(model[measured] - centres[0]) + centres[1]
    return float(np.sqrt(((moved - design[measured]) ** 2).sum(axis=1).mean()))


def _design(number, length):
    target, source = _chain("1hpv.pdb")[:length], _chain("1ldm_A.pdb")
    start = 17 * number % (len(source) - length)
    binder = source[start : start + length]
    direction = Rotation.random(rng=number).apply([_DISTANCE, 0, 0])
    shift = _c_alphas(target).mean(axis=0) + direction - _c_alphas(binder).mean(axis=0)
    binder = [replace(each, coords=each.coords + shift) for each in binder]
    return _labelled(target, "A", 1) + _labelled(binder, "B", FIRST_OF_BINDER)


def _as_glycine(residue):
    backbone = [residue.atoms.index(name) for name in ("N", "CA", "C", "O")]
    return replace(residue.take(backbone), name="GLY")


def _prediction(design, length, rng):
    model = decoys.noisy(design, rng, rng.uniform(0.1, 0.3))
    model = decoys.turned(model, model[length:], rng, rng.uniform(0, 30), rng.uniform(0, 5))
    plddts = rng.uniform(70, 98, len(model)).round(2)
    model = [replace(r, bfactor=p) for r, p in zip(decoys.moved(model, rng), plddts, strict=True)]
    return model, plddts


def write_campaign(folder, n_backbones, n_predictions=4, length=14, has_side_chains=False):
    """Write backbones/ and predictions/, and return the right cells by each model's path.

    Each chain has `length` residues. A backbone's binder is glycines unless `has_side_chains`.
    """
    target, binder = np.arange(length), np.arange(length, 2 * length)
    parts = {
        "binder": (binder, target),
        "fold": (binder, binder),
        "motif": (binder[_MOTIF], binder),
    }
    (folder / "backbones").mkdir(parents=True, exist_ok=True)
    expected = {}
    for number in range(1, n_backbones + 1):
        name, design = f"design_{number}", _design(number, length)
        backbone = design[:length] + list(map(_as_glycine, design[length:]))
        reference = folder / "backbones" / f"{name}.pdb"
        reference.write_text(decoys.pdb_text(design if has_side_chains else backbone))
        (own := folder / "predictions" / name).mkdir(parents=True, exist_ok=True)
        for sample in range(n_predictions):
            rng = np.random.default_rng([number, sample])
            model, plddts = _prediction(design, length, rng)
            path = own / f"{name}_model_{sample}.pdb"
            residues = _labelled(model[length:], "A", 1) + _labelled(model[:length], "B", 1)
            path.write_text(decoys.pdb_text(residues))
            iptm, ptm, score = rng.uniform(0.2, 0.95, 3).round(4).tolist()
            scores = {"confidence_score": score, "ptm": ptm, "iptm": iptm}
            (own / f"confidence_{path.stem}.json").write_text(json.dumps(scores))
            cells = expected[path] = {"iptm": iptm, "ptm": ptm, "ranking_score": score}
            for part, (measured, fitted) in parts.items():
                cells[f"rmsd_{part}"] = _rmsd(_c_alphas(model), _c_alphas(design), measured, fitted)
                cells[f"plddt_{part}"] = float(plddts[measured].mean())
    return expected
