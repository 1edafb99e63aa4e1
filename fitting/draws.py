"""Random numbers and random fields that the simulations share."""

import io

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from benchmarks.datasets import Picture


def chance(rng: Generator, probability: float) -> bool:
    """Return True with a probability."""
    return bool(rng.random() < probability)


def spread(rng: Generator, low: float, high: float) -> float:
    """Return a number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def pick(rng: Generator, weighted: dict):
    """Return one of the keys, each as often as its weight says."""
    weights = np.array([*weighted.values()], float)
    return [*weighted][rng.choice(len(weights), p=weights / weights.sum())]


def white(rng: Generator, shape: tuple[int, ...]) -> Picture:
    """Return Gaussian noise of deviation 1."""
    return rng.standard_normal(shape, np.float32)


def clouds(rng: Generator, shape: tuple[int, ...], size: float) -> Picture:
    """Return a smooth field of deviation 1, whose features are about `size` pixels in radius."""
    step = max(1, size / 1.5)
    coarse = white(rng, tuple(int(length / step) + 3 for length in shape[:2]))
    field = resized(ndimage.gaussian_filter(coarse, size / step), shape[:2])
    return (field - field.mean()) / field.std()


def resized(picture: Picture, shape: tuple[int, ...], how: int = Image.BICUBIC) -> Picture:
    """Return a picture with another height and width."""
    if picture.shape[:2] == tuple(shape):
        return picture.astype(np.float32)
    if picture.ndim == 3:
        return np.dstack([resized(picture[..., i], shape, how) for i in range(picture.shape[2])])
    plane = Image.fromarray(np.ascontiguousarray(picture, np.float32))
    return np.array(plane.resize((shape[1], shape[0]), how))


def blurred(picture: Picture, width: float | tuple[float, float]) -> Picture:
    """Return a picture under a Gaussian blur, which may differ along Y and X."""
    return ndimage.gaussian_filter(picture, width, axes=(0, 1), truncate=3)


def to_grey(picture: Picture, rng: Generator) -> Picture:
    """Return the mean of the colours, their luma, or one of them."""
    weights = pick(rng, {(1 / 3,) * 3: 2, (0.299, 0.587, 0.114): 3, (0, 1, 0): 1})
    return picture @ np.float32(weights)


def through_jpeg(samples: np.ndarray, quality: float, rng: Generator) -> np.ndarray:
    """Return 8-bit samples after compression, now and then cropped off its grid."""
    top, left = rng.integers(8, size=2) * chance(rng, 0.3)
    shifted = np.pad(samples, [(top, 0), (left, 0), (0, 0)][: samples.ndim], "edge")
    options = {"quality": round(quality), "subsampling": int(rng.integers(3))}
    Image.fromarray(shifted).save(file := io.BytesIO(), "JPEG", **options)
    return np.asarray(Image.open(file))[top:, left:]


def like(picture: Picture, plane: Picture) -> Picture:
    """Return a plane so that it broadcasts against a grey or colour picture."""
    return plane.reshape(plane.shape + (1,) * (picture.ndim - 2))
