"""A model's own confidence, where its B-factor column holds that."""

from lovoalign_dfo.common.arrays import Floats
from lovoalign_dfo.comparison.molecule import Molecule
from lovoalign_dfo.structure.moving import selected_model

# Set by hand, to tell pLDDT from the B-factors that a docked model takes over from its crystal.
_MAX_SIDE_CHAIN_EXCESS = 0.5  # of the mean over all atoms, above that over their anchors
_SURELY_PLDDT = 70.0  # mean
_LEAST_UNIFORM_PLDDT = 50.0


def residue_plddt(model: Molecule) -> Floats | None:
    """From 0 to 100, at each residue's anchor.

    None for an experimental file, values beyond that range, one placeholder throughout, or values
    that are higher in the side chains: B-factors are, while pLDDT is the same there or lower.
    """
    values = model.bfactors
    if values.min() < 0 or not 0 < values.max() <= 100:
        return None
    values = values * 100 if values.max() <= 1 else values
    if values.min() == values.max() and not _LEAST_UNIFORM_PLDDT <= values[0] < 100:
        return None
    at_anchors = values[model.anchors]
    excess = (values - at_anchors[model.residue_of_atom]).mean()
    if excess > _MAX_SIDE_CHAIN_EXCESS and at_anchors.mean() < _SURELY_PLDDT:
        return None
    return None if selected_model(model.trace).metadata.is_experimental else at_anchors
