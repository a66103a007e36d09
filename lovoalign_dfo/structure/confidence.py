"""Reading pLDDT, a predicted model's confidence, from the B-factor column.

Programs write pLDDT from 0 to 1 or from 0 to 100. A cutoff that the user gives is applied to any
column within that range. To report pLDDT unasked, the values must also not look like B-factors.
"""

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.errors import FormatError
from lovoalign_dfo.structure.atoms import AtomTable
from lovoalign_dfo.structure.model import FullModel

_ROUNDING = 1e-9
# Set by hand, to tell pLDDT from the B-factors of a crystal structure that has no header.
_MAX_SIDE_CHAIN_EXCESS = 0.5  # pLDDT; of the mean over all atoms, above that over their anchors
_LEAST_USUAL_PLDDT = 10.0
_LEAST_MEAN_PLDDT = 20.0
_POOR_PLDDT = 50.0  # mean
_LIKELY_PLDDT = 70.0  # mean
_SURELY_PLDDT = 85.0  # mean
_MAX_SCATTER = 0.2  # of the mean; the standard deviation of atoms' values about their anchor's
_BFACTOR_CORRELATION = -0.2  # with the number of neighbours; B-factors lie near -0.55
_NEIGHBOUR_DISTANCE = 12.0  # Å
_MAX_RESIDUES = 1000
_LEAST_UNIFORM_PLDDT = 50.0


def plddt_scale(bfactors: Floats) -> int | None:
    """Return the top of the pLDDT scale, 1 or 100, that a B-factor column's maximum implies.

    Return None if the maximum is above 100 or not positive, or if the column is a mask.
    """
    highest = bfactors.max()
    if not 0 < highest <= 100 or _is_mask(bfactors):
        return None
    return 1 if highest <= 1 else 100


def _is_mask(bfactors: Floats) -> bool:
    """Tell whether a column has only 0 and 1, with which design programs mark fixed residues."""
    return bool(bfactors.max() == 1 and ((bfactors == 0) | (bfactors == 1)).all())


def is_confident(bfactors: Floats, min_plddt: float) -> Flags:
    """Flag the values of a B-factor column that reach a pLDDT cutoff.

    The cutoff and the column may each run from 0 to 1 or from 0 to 100. Raises FormatError if the
    column cannot hold pLDDT, which `plddt_scale` tells beforehand.
    """
    if (scale := plddt_scale(bfactors)) is None:
        cause = f"its highest is {bfactors.max():g}"
        if _is_mask(bfactors):
            cause = "it is a mask of 0 and 1; --marked bfactor keeps the residues with 1"
        raise FormatError(f"the B-factor column does not hold pLDDT: {cause}")
    fraction = min_plddt if min_plddt <= 1 else min_plddt / 100
    return bfactors >= fraction * scale - _ROUNDING


def residue_plddt(atoms: AtomTable, anchors: Integers, model: FullModel) -> Floats | None:
    """Return each residue's pLDDT from 0 to 100, or None if the atoms' values do not look like it.

    `atoms` are the heavy atoms of some residues of `model`, and `anchors` has the row that stands
    for each residue. The result is None for an experimental structure, for values out of range, for
    one placeholder throughout, and for what looks like B-factors.
    """
    if atoms.bfactor.min() < 0 or (scale := plddt_scale(atoms.bfactor)) is None:
        return None
    values = atoms.bfactor * (100 / scale)
    plddt = values[anchors]
    mean = plddt.mean()
    if plddt.min() == plddt.max() and not _LEAST_UNIFORM_PLDDT <= plddt[0] < 100:
        return None
    if mean < _LIKELY_PLDDT:
        # B-factors can be very low, are higher in side chains, and vary much within a residue.
        excess = values - plddt[atoms.residue_index]
        if (
            plddt.min() < _LEAST_USUAL_PLDDT
            or mean < _LEAST_MEAN_PLDDT
            or excess.mean() > _MAX_SIDE_CHAIN_EXCESS
            or excess.std() > _MAX_SCATTER * mean
            or any(atoms.altloc)
            or model.atoms.is_water.any()
        ):
            return None
    # Most predictors give all atoms of a residue one value, which refinement seldom does.
    is_by_residue = len(values) > len(plddt) and (values == plddt[atoms.residue_index]).all()
    surely = _LIKELY_PLDDT if is_by_residue else _SURELY_PLDDT
    # Most B-factors lie below their mean, and most values of a fair prediction above theirs.
    may_be_bfactors = mean < _POOR_PLDDT or (
        mean < surely and 2 * (plddt < mean).sum() > len(plddt)
    )
    if may_be_bfactors and _is_lower_in_core(plddt, atoms.coords[anchors]):
        return None
    return None if model.metadata.is_experimental else plddt


def _is_lower_in_core(values: Floats, coords: Floats) -> bool:
    """Tell whether residues' values fall as their number of neighbours rises, as B-factors do.

    pLDDT does the opposite. Only the first 1,000 residues are looked at.
    """
    values, coords = values[:_MAX_RESIDUES], coords[:_MAX_RESIDUES]
    squares = (coords**2).sum(axis=1)
    is_near = squares[:, None] + squares - 2 * coords @ coords.T < _NEIGHBOUR_DISTANCE**2
    counts = is_near.sum(axis=1)
    covariance = ((counts - counts.mean()) * (values - values.mean())).mean()
    return bool(covariance < _BFACTOR_CORRELATION * counts.std() * values.std())
