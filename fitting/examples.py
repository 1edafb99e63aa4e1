"""Seeded examples: a scene, a kind of noise, and what happens to an image before it is saved."""

from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.datasets import Picture
from elastica_cli.arrays.layout import Layout
from fitting import noises, scenes
from fitting.draws import chance, clouds, like, pick, spread, through_jpeg, to_grey

_ANY = {
    scenes.photograph: 16,
    scenes.busy_part: 3,
    scenes.close_up: 1.5,
    scenes.leaves: 1,
    scenes.texture: 3,
    scenes.collage: 2,
    scenes.page: 2,
    scenes.drawing: 1,
    scenes.surfaces: 2,
    scenes.fluorescence: 1.5,
    scenes.tissue: 1.5,
    scenes.sky: 0.5,
}
_PHOTOS = _ANY | {scenes.close_up: 35, scenes.texture: 1, scenes.busy_part: 5}
_SCANS = {scenes.tissue: 6, scenes.close_up: 1, scenes.photograph: 2, scenes.surfaces: 1}
# Each kind of noise: how often it is drawn, the share in colour, and the scenes that it falls on.
_KINDS = {
    noises.none: (12, 0.35, _ANY | {scenes.drawing: 3, scenes.page: 3}),
    noises.gaussian: (32, 0.25, _ANY),
    noises.photons: (15, 0.1, _ANY | {scenes.fluorescence: 20, scenes.sky: 5}),
    noises.speckle: (7, 0.1, _ANY | {scenes.tissue: 15}),
    noises.monte_carlo: (4, 0.8, _ANY | {scenes.surfaces: 15, scenes.texture: 0.5}),
    noises.grain: (8, 0.25, _ANY | {scenes.texture: 0.5}),
    noises.coarse: (11, 0.85, _PHOTOS),
    noises.tomography: (4, 0, _SCANS),
    noises.resonance: (3, 0, _SCANS),
    noises.camera: (11, 0.9, _PHOTOS),
    noises.enlarged: (4, 0.25, _ANY),
    noises.warped: (3, 0.25, _ANY),
}
_NOISES_ON = {
    scenery: {
        noise: weight * own.get(scenery, 0) / sum(own.values())
        for noise, (weight, _, own) in _KINDS.items()
    }
    for scenery in _ANY
}
"""The same chances by scene. One scene then meets several kinds of noise, and a network cannot
tell the noise by knowing the scene again."""
_COUNTED = noises.photons, noises.speckle, noises.monte_carlo, noises.tomography, noises.resonance
# The chances of noise without colour, of noise that follows a power law, and of too much contrast.
_SHARED, _POWER_LAW, _CLIPPED = 0.07, 0.07, 0.15
_UNEVEN = 0.08  # The usual chance of noise that varies across the frame.
_DRAWS_A_SCENE = 3  # Making a scene takes longer than measuring its noise.
Subject = Literal["any", "whole photograph", "grainy texture"]


class Example(NamedTuple):
    """Two arrays with the axes (plane, Y, X, colour)."""

    kind: str
    clean: Picture
    noisy: Picture

    @property
    def layout(self) -> Layout:
        """What the axes mean."""
        return Layout("QYXS", rgb=self.clean.shape[-1] == 3)


def example(
    seed: list[int],
    uneven: float = _UNEVEN,
    stacked: float = 0.04,
    hot: float = 0.04,
    subject: Subject = "any",
) -> Example:
    """Return an example. The numbers are the chances of uneven noise, a stack and hot pixels."""
    scenery, planes, scene = _setting(seed[0], seed[1] // _DRAWS_A_SCENE, stacked, subject)
    rng = np.random.default_rng(seed)
    return _noisy(pick(rng, _NOISES_ON[scenery]), scenery, planes, scene, uneven, hot, rng)


def sound_example(series: int, number: int) -> Example:
    """Return one plane with a scene of its own, and nothing in it that could be a spike.

    That leaves out hot pixels, and busy parts, whose detail is as sharp once they are subsampled.
    """
    rng = np.random.default_rng([series, number, 1])
    noise = pick(rng, {kind: weight for kind, (weight, _, _) in _KINDS.items()})
    planes = _planes(0, rng)
    scenery = pick(rng, {k: x for k, x in _KINDS[noise][2].items() if k is not scenes.busy_part})
    large = 3 if scenery is scenes.photograph and noise in (noises.none, noises.gaussian) else 0.6
    scene = _scene(scenery, _side(large, rng), planes, rng)
    rng = np.random.default_rng([series, _DRAWS_A_SCENE * number])
    return _noisy(noise, scenery, planes, scene, _UNEVEN, 0, rng)


def _noisy(
    noise, scenery, planes: int, scene: Picture, uneven: float, hot: float, rng: Generator
) -> Example:
    shape = len(scene) // planes, scene.shape[1]
    clean, noisy = noise(scene if chance(rng, _KINDS[noise][1]) else to_grey(scene, rng), rng)
    if noise not in _COUNTED and chance(rng, _POWER_LAW):
        noisy = clean + noises.power_law(clean, rng) * (noisy - clean)
    if clean.ndim == 3 and chance(rng, _SHARED):
        noisy = clean + noises.shared_by_colours(clean, noisy - clean, rng)
    factor = np.ones((planes, *shape), np.float32)
    if chance(rng, uneven):
        factor *= noises.unevenness(shape, rng)
    if planes > 1 and chance(rng, 0.5):
        steps = np.linspace(-1, 1, planes) if chance(rng, 0.5) else rng.uniform(-1, 1, planes)
        factor *= spread(rng, 1.2, 4) ** (rng.choice([-1, 1]) * steps[:, np.newaxis, np.newaxis])
    noisy = clean + like(clean, factor.reshape(-1, shape[1])) * (noisy - clean)
    if noisy.min() < 0 and noise in (noises.speckle, noises.monte_carlo, noises.resonance):
        noisy = np.abs(noisy)
    pair = _saved(clean, noisy, noise, hot, rng)
    kind = f"{noise.__name__} on {scenery.__name__}"
    return Example(kind, *(x.reshape(planes, *shape, -1).astype(np.float32) for x in pair))


@lru_cache(1)
def _setting(series: int, number: int, stacked: float, subject: Subject) -> tuple:
    """Return a kind of scene, a number of planes, and those one below the other."""
    rng = np.random.default_rng([series, number, 1])
    planes = _planes(stacked, rng)
    scenery = pick(rng, {each: sum(own.values()) for each, own in _NOISES_ON.items()})
    # Whole photographs have a sky above a lawn, which their parts have not.
    side = _side(2 if scenery is scenes.photograph else 0.6, rng) / planes**0.3
    if subject == "grainy texture":
        return scenes.busy_part, planes, _scene(scenes.grainy_texture, side, planes, rng)
    if subject == "whole photograph":
        scenery, side = scenes.photograph, spread(rng, 300, 520)
    return scenery, planes, _scene(scenery, side, planes, rng)


def _planes(stacked: float, rng: Generator) -> int:
    return int(spread(rng, 2, 24)) if chance(rng, stacked) else 1


def _side(large: float, rng: Generator) -> float:
    """Return a scene's typical side. `large` is the weight of those over 300 pixels."""
    return spread(rng, *pick(rng, {(24, 128): 2.5, (128, 300): 7, (300, 520): large}))


def _scene(scenery, side: float, planes: int, rng: Generator) -> Picture:
    shape = tuple(max(16, round(side * spread(rng, 0.8, 1.25))) for _ in range(2))
    return _frames(scenery, shape, planes, rng).clip(0, 1).astype("f4")


def _frames(scenery, shape: tuple[int, int], count: int, rng: Generator) -> Picture:
    """Return the planes of a stack one below the other: unrelated, or drifting and fading."""
    if count == 1 or chance(rng, 0.2):
        return np.vstack([scenery(shape, rng) for _ in range(count)])
    step = int(rng.integers(0, 5))
    scene = scenery((shape[0] + step * count, shape[1]), rng)
    fading = np.geomspace(1, spread(rng, 0.1, 1) if chance(rng, 0.4) else 1, count, dtype="f4")
    return np.vstack([fade * scene[i * step :][: shape[0]] for i, fade in enumerate(fading)])


def _saved(clean: Picture, noisy: Picture, noise, with_hot: float, rng: Generator) -> noises.Pair:
    """Perhaps clip, round and compress. Hot pixels and a flat border count as picture."""
    clean, noisy = clean.copy(), noisy.copy()
    if chance(rng, with_hot):
        hot = rng.random(clean.shape[:2]) < spread(rng, 2e-4, 5e-3)
        clean[hot] = noisy[hot] = noisy.max() * pick(rng, {1: 1, spread(rng, 1, 300): 1})
    counted, photographed = noise in _COUNTED, noise in (noises.coarse, noises.camera)
    if chance(rng, 0.35 if noise in (noises.tomography, noises.resonance) else 0.07):
        outside = np.s_[:, : rng.integers(1, clean.shape[1] // 2)]
        if chance(rng, 0.6):
            outside = clouds(rng, clean.shape, spread(rng, 10, 80)) > rng.uniform(-1, 1)
        clean[outside] = noisy[outside] = rng.choice([0, 0, 1, rng.random()])
    eight_bits = chance(rng, 0.45 if counted else 0.95 if photographed else 0.65)
    if eight_bits or chance(rng, 0.35):
        if counted:
            white = np.quantile(noisy[::3], 1 - spread(rng, 1e-4, 0.03)) * spread(rng, 1, 3) + 1e-9
            clean, noisy = clean / white, noisy / white
        elif chance(rng, _CLIPPED if eight_bits else 3 * _CLIPPED):
            # Too much contrast, so that whole areas are clipped at either end.
            gain, pivot = spread(rng, 1.2, 8), np.quantile(clean[::3], rng.uniform(0.2, 0.8))
            clean, noisy = (0.5 + gain * (x - pivot) for x in (clean, noisy))
        clean, noisy = clean.clip(0, 1), noisy.clip(0, 1)
    if not eight_bits:
        # Deep files are rounded too, though more finely.
        step = np.std(noisy - clean) * spread(rng, 0.03, 1) * chance(rng, 0.3)
        return clean, np.rint(noisy / step) * step if step else noisy
    samples = np.rint(255 * noisy).astype(np.uint8)
    if chance(rng, 0.05 if counted else 0.5 if photographed else 0.2):
        quality = 100 - spread(rng, 1, 20) if photographed else rng.uniform(45, 98)
        samples = through_jpeg(samples, quality, rng)
    noisy = samples / np.float32(255)
    # Nothing that was only rounded or compressed has noise to remove.
    return (noisy if noise is noises.none else clean), noisy
