"""A model's own confidence, where its B-factor column holds that."""

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.comparison.molecule import Molecule
from lovoalign_dfo.structure.moving import selected_model

# Set by hand, to tell pLDDT from the B-factors that a docked model takes over from its crystal.
_MAX_SIDE_CHAIN_EXCESS = 0.5  # of the mean over all atoms, above that over their anchors
_LEAST_USUAL_PLDDT = 10.0
_SURELY_PLDDT = 70.0  # mean
_LEAST_UNIFORM_PLDDT = 50.0


def residue_plddt(model: Molecule) -> Floats | None:
    """From 0 to 100, at each residue's anchor.

    None for an experimental file, values beyond that range, one placeholder throughout, or values
    that look like B-factors: those can be very low, and are higher in the side chains.
    """
    values = model.bfactors
    if values.min() < 0 or not 0 < values.max() <= 100:
        return None
    values = values * 100 if values.max() <= 1 else values
    plddt = values[model.anchors]
    if plddt.min() == plddt.max() and not _LEAST_UNIFORM_PLDDT <= plddt[0] < 100:
        return None
    excess = (values - plddt[model.residue_of_atom]).mean()
    is_like_bfactors = excess > _MAX_SIDE_CHAIN_EXCESS or plddt.min() < _LEAST_USUAL_PLDDT
    if is_like_bfactors and plddt.mean() < _SURELY_PLDDT:
        return None
    return None if selected_model(model.trace).metadata.is_experimental else plddt
