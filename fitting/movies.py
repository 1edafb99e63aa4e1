"""Simulated series: scenes that stand still, pan, cut, hold a moving object, or flash."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from benchmarks.datasets import Picture
from fitting.draws import blurred, spread, white
from fitting.scenes import photograph

_FRAMES, _SIDE = 14, 112


def movies(seed: int) -> Iterator[tuple[str, Picture, Picture]]:
    """Yield a name, the clean frames and the noisy ones for each kind of series."""
    rng = np.random.default_rng([70, seed])
    for name, speed in (("still", 0), ("drift", 0.4), ("pan", 2), ("fast pan", 7)):
        yield name, *_with_noise(_panned(rng, speed), rng)
    yield "cut", *_with_noise(np.vstack([_panned(rng, 1)[::2], _panned(rng, 0)[::2]]), rng)
    (y, x), t = np.indices((_SIDE, _SIDE)), np.arange(_FRAMES).reshape(-1, 1, 1)
    disc = np.hypot(y - 30 - 3 * t, x - 30 - 2 * t) < rng.uniform(8, 25)
    yield "object", *_with_noise(np.where(disc, _panned(rng, 0, (-3, -2)), _panned(rng, 0)), rng)
    yield "flashes", *(x / 30 for x in _flashes(rng))


def _panned(rng: Generator, speed: float, step: tuple[float, float] | None = None) -> Picture:
    angle, side = rng.uniform(0, 2 * np.pi), _SIDE + 8 * _FRAMES
    scene = blurred(photograph((side, side), rng, 1).mean(axis=-1), 0.5)
    steps = np.outer(np.arange(_FRAMES) - _FRAMES / 2, step or (np.sin(angle), np.cos(angle)))
    steps *= 1 if step else speed
    frames = np.array([ndimage.shift(scene, -each, mode="reflect") for each in steps])
    return frames[:, 4 * _FRAMES : -4 * _FRAMES, 4 * _FRAMES : -4 * _FRAMES]


def _with_noise(clean: Picture, rng: Generator) -> tuple[Picture, Picture]:
    return clean, clean + spread(rng, 0.02, 0.15) * white(rng, clean.shape)


def _flashes(rng: Generator) -> tuple[Picture, Picture]:
    """Return photon counts of cells that each light up once, and fade."""
    (y, x), sky = np.indices((_SIDE, _SIDE)), spread(rng, 1, 10)
    light = np.full((2 * _FRAMES, _SIDE, _SIDE), sky, np.float32)
    for row, column in rng.uniform(0, _SIDE, (25, 2)):
        since = np.arange(len(light)) - rng.integers(len(light))
        flash = (since >= 0) * spread(rng, 0.5, 3) * np.exp(-since.clip(0) / spread(rng, 1.5, 8))
        cell = np.hypot(y - row, x - column) < rng.uniform(1.5, 5)
        light[:, cell] = sky * spread(rng, 1.5, 3) * (1 + flash[:, np.newaxis])
    return light, rng.poisson(light).astype(np.float32)
