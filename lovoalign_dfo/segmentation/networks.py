"""The two small networks that find disordered residues and rate candidate domains.

scripts/fitting/domains.py fits both, to CATH's domains and to generated tails and linkers.
"""

from functools import cache
from importlib.resources import files
from io import BytesIO
from typing import NamedTuple

import numpy as np

from lovoalign_dfo.common.arrays import Float32Array, Floats
from lovoalign_dfo.database.alphabet import apply_layer
from lovoalign_dfo.engine.jit.simd import WIDTH

FILE = files(__package__) / "networks.npz"


class Network(NamedTuple):
    """A network with one hidden layer and one output."""

    hidden: Float32Array
    """(hidden values, features + 1), with the bias last. The rows are a multiple of four."""
    output: Float32Array

    def log_odds(self, features: Floats) -> Floats:
        """Apply the network to (features, N) examples, and return its N outputs."""
        count = features.shape[1]
        padded = np.zeros((len(features), count + -count % WIDTH), np.float32)
        padded[:, :count] = features
        values = apply_layer(self.hidden, padded, 0.0)[:, :count]
        return np.einsum("k,kn->n", self.output, values, dtype=np.float64)


class Networks(NamedTuple):
    """The network for a residue's being disordered, and that for a set's being one domain."""

    disorder: Network
    domain: Network


@cache
def fitted_networks() -> Networks:
    """Load the networks that come with the package."""
    with np.load(BytesIO(FILE.read_bytes())) as stored:
        return Networks(
            *(
                Network(stored[f"{name}_hidden"], stored[f"{name}_output"])
                for name in Networks._fields
            )
        )
