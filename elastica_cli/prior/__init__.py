"""What `make fit` fitted to simulated scenes and noise: a few small networks, and RALM's schedule.

They describe noise, choose a filter's strength or point at a spike, and never produce a pixel.
The file is one NumPy record: an array for each layer, and JSON with the names and the provenance.
"""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.errors import ElasticaError

FILE = Path(__file__).with_name("prior.npy")
_ON_ONE_THREAD = 2**18  # Multiplications.
Features = Mapping[str, Any]
"""Named values, each with a row or a number for every item, or one of those for all."""
Columns = Mapping[str, int]
"""Names in order, each with its number of columns."""


class Network(NamedTuple):
    """It takes a set of items, such as colour channels, and may let each see the mean of all."""

    features: Columns
    outputs: Columns
    together: bool
    weights: Mapping[str, Field]

    def __call__(self, count: int, features: Features) -> dict[str, Field]:
        """Return each output, with a row for each of `count` items."""
        w = self.weights

        def layer(name: str, x: Field) -> Field:
            half = _product(x, w[name])
            half += w[f"{name}_bias"]
            half *= 0.5
            silu = np.tanh(half)
            silu *= half
            silu += half
            return silu

        x = joined(count, features, self.features)
        x -= w["centre"]
        x *= w["scale"]
        own = layer("first", x)
        shared = layer("pool", own)
        if self.together and count > 1:
            shared[:] = shared.sum(axis=0) / count
        hidden = layer("third", layer("second", np.concatenate([own, shared], axis=1)))
        return parted(
            np.concatenate([hidden, x], axis=1) @ w["last"] + w["last_bias"], self.outputs
        )


@cache
def network(name: str) -> Network:
    """Return a network of the file."""
    return Network(**about()["fits"][name], weights=arrays(name))


@cache
def arrays(name: str) -> Mapping[str, Field]:
    """Return the numbers of one fit by name."""
    fit = stored()[name]
    return {key: fit[key].astype(np.float32) for key in fit.dtype.names}


@cache
def about() -> Mapping[str, Any]:
    """Return the file's `provenance`, and under `fits` the names of what each takes and gives."""
    return json.loads(stored()["about"].item())


def joined(count: int, features: Features, columns: Columns) -> Field:
    """Return named features side by side. Refuse any others than those that were fitted to."""
    if features.keys() != columns.keys():
        raise _stale(features.keys() ^ columns.keys())
    matrix, start = np.empty((count, sum(columns.values())), np.float32), 0
    for name, width in columns.items():
        value = features[name]
        if getattr(value, "ndim", 0) == 2 and value.shape[1] == width:
            matrix[:, start : start + width] = value
        elif width == width_of(value):
            matrix[:, start] = value
        else:
            raise _stale({name})
        start += width
    return matrix


def parted(matrix: Any, columns: Columns) -> dict[str, Any]:
    """Return the columns of the last axis by name. A single column loses that axis."""
    found, start = {}, 0
    for name, width in columns.items():
        found[name] = matrix[..., start if width == 1 else slice(start, start + width)]
        start += width
    return found


def width_of(feature: Any) -> int:
    """Return the number of columns that a feature takes."""
    return feature.shape[1] if getattr(feature, "ndim", 0) == 2 else 1


@cache
def stored() -> Any:
    """Return the file's record."""
    return np.load(FILE)


def _product(x: Field, weights: Field) -> Field:
    """Multiply in pieces that BLAS does on one thread, since its pool would fight ours."""
    rows = _ON_ONE_THREAD // weights.size or 1
    if len(x) <= rows:
        return x @ weights
    return np.concatenate([x[start : start + rows] @ weights for start in range(0, len(x), rows)])


def _stale(names: set[str]) -> ElasticaError:
    return ElasticaError(
        f"{FILE}: it was fitted to other features ({', '.join(sorted(names))}); "
        "reinstall, or after a change to them run make fit"
    )
