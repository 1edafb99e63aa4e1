"""Writing fits into a file that `elastica_cli.prior` reads."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from elastica_cli import prior


class Fit(NamedTuple):
    """The result of one step."""

    arrays: Mapping[str, np.ndarray]
    names: Mapping[str, Any]
    """Of what it takes and gives."""
    training_loss: float
    validation_loss: float
    commit: str = ""


def store(path: Path, fits: Mapping[str, Fit], provenance: Mapping[str, Any]) -> None:
    """Write the file."""
    about = {"provenance": provenance, "fits": {name: fit.names for name, fit in fits.items()}}
    text = json.dumps(about).encode()
    layout = [
        (name, [(key, x.dtype, x.shape) for key, x in fit.arrays.items()])
        for name, fit in fits.items()
    ]
    record = np.zeros((), [("about", f"S{len(text)}"), *layout])
    record["about"] = text
    for name, fit in fits.items():
        for key, x in fit.arrays.items():
            record[name][key] = x
    with path.open("wb") as file:
        np.save(file, record)


def use(path: Path) -> None:
    """Have this process take its prior from a file."""
    prior.FILE = path
    for cached in (prior.network, prior.arrays, prior.about, prior.stored):
        cached.cache_clear()
