"""Seeded examples: a scene, a kind of noise, and what happens to an image before it is saved."""

import io
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image

from benchmarks.datasets import Picture
from elastica_cli.arrays.layout import Layout
from fitting import noises, scenes
from fitting.draws import chance, like, pick, spread

_ANY = {
    scenes.photograph: 10,
    scenes.close_up: 1,
    scenes.leaves: 2,
    scenes.texture: 3,
    scenes.collage: 2,
    scenes.page: 2,
    scenes.drawing: 1,
    scenes.fluorescence: 2,
    scenes.tissue: 1,
}
_PHOTOS = _ANY | {scenes.close_up: 30, scenes.texture: 1}
# Each kind of noise: how often it is drawn, the share in colour, and the scenes that it falls on.
_KINDS = {
    noises.none: (15, 0.4, _ANY | {scenes.drawing: 3, scenes.page: 3}),
    noises.gaussian: (24, 0.35, _ANY),
    noises.photons: (16, 0.1, _ANY | {scenes.fluorescence: 20}),
    noises.speckle: (7, 0.15, _ANY | {scenes.tissue: 12}),
    noises.grain: (8, 0.3, _ANY | {scenes.texture: 0.5}),
    noises.coarse: (13, 0.85, _PHOTOS),
    noises.tomography: (3, 0, {scenes.tissue: 5, scenes.close_up: 1, scenes.photograph: 1}),
    noises.camera: (12, 0.9, _PHOTOS),
    noises.enlarged: (6, 0.3, _ANY),
}
_SHARED, _CLIPPED = 0.12, 0.15  # The chances of noise without colour, and of too much contrast.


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
    seed: int | list[int], uneven: float = 0.1, stacked: float = 0.04, hot: float = 0.04
) -> Example:
    """Return an example. The numbers are the chances of uneven noise, a stack and hot pixels."""
    rng = np.random.default_rng(seed)
    noise = pick(rng, {kind: weight for kind, (weight, _, _) in _KINDS.items()})
    _, in_colour, sceneries = _KINDS[noise]
    planes = int(spread(rng, 2, 24)) if chance(rng, stacked) else 1
    side = spread(rng, *pick(rng, {(24, 128): 2, (128, 320): 8, (320, 520): 1})) / planes**0.3
    shape = tuple(max(16, round(side * spread(rng, 0.8, 1.25))) for _ in range(2))
    scenery = pick(rng, sceneries)
    scene = _frames(scenery, shape, planes, rng).clip(0, 1)
    clean, noisy = noise(scene if chance(rng, in_colour) else scene.mean(axis=-1), rng)
    if clean.ndim == 3 and chance(rng, _SHARED):
        noisy = clean + noises.shared_by_colours(clean, noisy - clean, rng)
    factor = np.ones((planes, *shape), np.float32)
    if chance(rng, uneven):
        factor *= noises.unevenness(shape, rng)
    if planes > 1 and chance(rng, 0.5):
        steps = np.linspace(-1, 1, planes) if chance(rng, 0.5) else rng.uniform(-1, 1, planes)
        factor *= spread(rng, 1.2, 4) ** (rng.choice([-1, 1]) * steps[:, np.newaxis, np.newaxis])
    noisy = clean + like(clean, factor.reshape(-1, shape[1])) * (noisy - clean)
    pair = _saved(clean, noisy, noise, hot, rng)
    kind = f"{noise.__name__} on {scenery.__name__}"
    return Example(kind, *(x.reshape(planes, *shape, -1).astype(np.float32) for x in pair))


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
    if chance(rng, 0.05):
        edge = np.s_[:, : rng.integers(1, clean.shape[1] // 2)]
        clean[edge] = noisy[edge] = rng.choice([0, 1, rng.random()])
    counted = noise in (noises.photons, noises.speckle, noises.tomography)
    photographed = noise in (noises.coarse, noises.camera)
    if not chance(rng, 0.4 if counted else 0.95 if photographed else 0.65):
        return clean, noisy
    if counted:
        white = np.quantile(noisy, 1 - spread(rng, 1e-4, 0.03)) * spread(rng, 1, 3) + 1e-9
        clean, noisy = clean / white, noisy / white
    elif chance(rng, _CLIPPED):
        # Too much contrast, so that whole areas are clipped at either end.
        gain, pivot = spread(rng, 1.3, 4), np.quantile(clean, rng.uniform(0.2, 0.8))
        clean, noisy = (0.5 + gain * (x - pivot) for x in (clean, noisy))
    clean, samples = clean.clip(0, 1), np.rint(255 * noisy.clip(0, 1)).astype(np.uint8)
    if chance(rng, 0.05 if counted else 0.5 if photographed else 0.3):
        quality = 100 - spread(rng, 1, 20) if photographed else rng.uniform(45, 98)
        top, left = rng.integers(8, size=2) * chance(rng, 0.3)
        shifted = np.pad(samples, [(top, 0), (left, 0), (0, 0)][: samples.ndim], "edge")
        file = io.BytesIO()
        Image.fromarray(shifted).save(
            file, "JPEG", quality=round(quality), subsampling=int(rng.integers(3))
        )
        samples = np.asarray(Image.open(file))[top:, left:]
    noisy = samples / np.float32(255)
    # Nothing that was only rounded or compressed has noise to remove.
    return (noisy if noise is noises.none else clean), noisy
