"""Reading pLDDT, a predicted model's confidence, from the B-factor column.

Programs write pLDDT from 0 to 1 or from 0 to 100. A cutoff that the user gives is applied to any
column within that range. To report pLDDT unasked, the values must also not look like B-factors.
"""

from lovoalign_dfo.common.arrays import Flags, Floats, Integers
from lovoalign_dfo.errors import FormatError

_ROUNDING = 1e-9
# Set by hand, to tell pLDDT from the B-factors that a docked model takes over from its crystal.
_MAX_SIDE_CHAIN_EXCESS = 0.5  # pLDDT; of the mean over all atoms, above that over their anchors
_LEAST_USUAL_PLDDT = 10.0
_SURELY_PLDDT = 70.0  # mean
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


def residue_plddt(bfactors: Floats, anchors: Integers, residue_of_atom: Integers) -> Floats | None:
    """Return each residue's pLDDT from 0 to 100, or None if the atoms' values do not look like it.

    `anchors` has the atom that stands for each residue. The result is None for values out of range,
    for one placeholder throughout, and for what looks like B-factors: those can be very low, and
    are higher in the side chains.
    """
    if bfactors.min() < 0 or (scale := plddt_scale(bfactors)) is None:
        return None
    values = bfactors * (100 / scale)
    plddt = values[anchors]
    if plddt.min() == plddt.max() and not _LEAST_UNIFORM_PLDDT <= plddt[0] < 100:
        return None
    excess = (values - plddt[residue_of_atom]).mean()
    is_like_bfactors = excess > _MAX_SIDE_CHAIN_EXCESS or plddt.min() < _LEAST_USUAL_PLDDT
    return None if is_like_bfactors and plddt.mean() < _SURELY_PLDDT else plddt
