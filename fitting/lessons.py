"""What a network is told in an example, paired with what its loss needs to know."""

from typing import Any, NamedTuple

import numpy as np

from elastica_cli import prior


class Lesson(NamedTuple):
    """One example for one network. Each array has a first axis of items."""

    network: str
    columns: prior.Columns
    row: dict[str, np.ndarray]
    """Its `features` are the network's input."""


def lesson(network: str, count: int, features: prior.Features, **truths: Any) -> Lesson:
    """Return a lesson on so many items."""
    columns = {name: prior.width_of(value) for name, value in features.items()}
    row = {name: np.asarray(value, np.float32) for name, value in truths.items()}
    return Lesson(network, columns, row | {"features": prior.joined(count, features, columns)})
