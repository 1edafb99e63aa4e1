"""The small networks that `make fit` fitted to simulated scenes and noise.

They describe noise, choose a filter's strength or point at a spike, and never produce a pixel.
Each takes a set of items, such as colour channels, and lets every item see the mean of all.
"""

from collections.abc import Mapping
from functools import cache
from pathlib import Path

import numpy as np

from elastica_cli.arrays.layout import Field

FILE = Path(__file__).with_name("prior.npy")
Weights = Mapping[str, Field]


@cache
def weights(network: str) -> Weights:
    """Return a network's matrices and biases by name."""
    stored = np.load(FILE)[network]
    return {name: stored[name].astype(np.float32) for name in stored.dtype.names}


def evaluate(w: Weights, features: Field, together: bool = True) -> Field:
    """Return a row of answers for each row of features. Unless `together`, each stands alone."""

    def layer(name: str, x: Field) -> Field:
        half = (x @ w[name] + w[f"{name}_bias"]) / 2
        return half + half * np.tanh(half)  # SiLU.

    x = (features.astype(np.float32) - w["centre"]) * w["scale"]
    own = layer("first", x)
    shared = layer("pool", own)
    if together:
        shared[:] = shared.mean(axis=0)
    hidden = layer("third", layer("second", np.concatenate([own, shared], axis=1)))
    return np.concatenate([hidden, x], axis=1) @ w["last"] + w["last_bias"]
