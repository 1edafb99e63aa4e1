"""The public benchmark sets, as pairs of clean and noisy images on the [0, 1] scale.

They are read from `$ELASTICA_TEST_DATA/data`. `docs/quality.md` says where to get them.
"""

import os
from pathlib import Path
from typing import NamedTuple

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray

Picture = NDArray[np.float32]
"""With the axes (Y, X), or (Y, X, RGB)."""

SYNTHETIC_NOISE, REAL_NOISE = ("Set12", "CBSD12"), ("CC15", "SIDD12", "FMD", "OCT12", "LDCT4")
NAMES = SYNTHETIC_NOISE + REAL_NOISE
SIGMA = 25
"""The deviation of the noise that is added, out of 255."""


class Pair(NamedTuple):
    """One benchmark image."""

    name: str
    clean: Picture
    noisy: Picture


def load(name: str, sigma: float = SIGMA) -> list[Pair]:
    """Return a set's pairs in name order.

    A set without noise of its own gets the literature's: white, with a deviation of `sigma` out of
    255, added in float and not clipped. Each image's seed is its index.
    """
    folder = data_folder() / name
    own_noise = name in REAL_NOISE
    paths = sorted((folder / "clean" if own_noise else folder).glob("*.png"))
    if not paths:
        raise SystemExit(f"{folder}: no images; docs/quality.md says where to get them")
    pairs = []
    for seed, path in enumerate(paths):
        clean = _read(path)
        twin = folder / "noisy" / path.name
        noisy = _read(twin) if own_noise else with_noise(clean, sigma / 255, seed)
        pairs.append(Pair(path.stem, clean, noisy))
    return pairs


def with_noise(clean: Picture, sigma: float, seed: int) -> Picture:
    """Return a picture with white noise, not clipped."""
    noise = sigma * np.random.default_rng(seed).standard_normal(clean.shape)
    return (clean + noise).astype(np.float32)


def data_folder() -> Path:
    """Return the folder that holds the sets."""
    root = os.environ.get("ELASTICA_TEST_DATA")
    if not root:
        raise SystemExit("set ELASTICA_TEST_DATA to the folder that holds data/Set12 and the rest")
    return Path(root) / "data"


def psnr(clean: Picture, result: Picture) -> float:
    """Return the PSNR in dB over all channels, with the result clipped to [0, 1]."""
    error = np.mean(np.square(np.clip(result, 0, 1) - clean, dtype=np.float64))
    return float(-10 * np.log10(error)) if error else np.inf


def channel_axis(image: Picture) -> int | None:
    """Return the keyword of that name for a picture."""
    return -1 if image.ndim == 3 else None


def _read(path: Path) -> Picture:
    samples = iio.imread(path)
    return samples / np.float32(np.iinfo(samples.dtype).max)
