"""Simulated noise: white, photon counts, and a camera's whole way from light to JPEG."""

import io

import numpy as np
from PIL import Image
from scipy import ndimage

from benchmarks.datasets import Picture

# A typical sensor's white balance, and its matrix from there to linear sRGB.
_GAINS = np.array([2.0, 1.0, 1.6])
_TO_SRGB = np.array([[1.75, -0.65, -0.1], [-0.2, 1.55, -0.35], [0.05, -0.5, 1.45]])
_LUMA = np.array([0.299, 0.587, 0.114])
_CROSS = np.array([[0, 1, 0], [1, 4, 1], [0, 1, 0]]) / 4
_TENT = np.outer([1, 2, 1], [1, 2, 1]) / 4


def white(clean: Picture, sigma: float, rng: np.random.Generator) -> Picture:
    """Add white Gaussian noise."""
    return clean + sigma * rng.standard_normal(clean.shape, np.float32)


def photons(clean: Picture, peak: float, read: float, rng: np.random.Generator) -> Picture:
    """Count `peak` photons where the picture is 1, with a read noise of `read` photons."""
    counts = rng.poisson(peak * clean.clip(0)) + rng.normal(0, read, clean.shape)
    return (counts / peak).astype(np.float32)


def camera(scene: Picture, rng: np.random.Generator) -> tuple[Picture, Picture]:
    """Return what a random camera at high ISO makes of a colour scene, without and with noise."""
    clean, noisy = developed(scene, rng)
    return clean, _through_jpeg(noisy, int(rng.integers(94, 100)))


def developed(scene: Picture, rng: np.random.Generator) -> tuple[Picture, Picture]:
    """Return the same before it is saved."""
    full_well, read = np.exp(rng.uniform(np.log(200), np.log(2000))), rng.uniform(1, 3)
    smoothing = rng.uniform(0.45, 0.8), rng.uniform(1.2, 2.5)
    sharpening, reduction = rng.uniform(0.2, 0.8), rng.uniform(0, 0.7)
    raw = _mosaic(_to_linear(scene) @ np.linalg.inv(_TO_SRGB).T / _GAINS)
    clean = _develop(raw, smoothing, sharpening)
    noisy = _develop(photons(raw, full_well, read, rng), smoothing, sharpening)
    # Cameras calm flat areas, and leave the noise where it would take detail with it.
    sigma = float(np.std((noisy - clean) @ _LUMA))
    clean, noisy = (calm_flat_areas(each, sigma, reduction) for each in (clean, noisy))
    return clean.clip(0, 1).astype(np.float32), noisy


def developed_plainly(
    scene: Picture, full_well: float, rng: np.random.Generator
) -> tuple[Picture, Picture]:
    """Return a raw file's picture with no smoothing, for a random white balance and saturation."""
    gains = np.array([rng.uniform(1.2, 2.4), 1, rng.uniform(1.3, 2.6)])
    to_srgb = np.eye(3) + rng.uniform(0.3, 1.2) * (_TO_SRGB - np.eye(3))
    raw = _mosaic(_to_linear(scene) @ np.linalg.inv(to_srgb).T / gains)
    sites, bilinear = _colour_sites(raw.shape), rng.random() < 0.25

    def develop(raw: Picture) -> Picture:
        raw = raw.clip(0) * (sites @ gains)
        linear = _interpolate(raw[..., np.newaxis] * sites) if bilinear else _demosaic(raw)
        return _to_srgb(linear @ to_srgb.T).astype(np.float32)

    return develop(raw), develop(photons(raw, full_well, rng.uniform(0.2, 2), rng))


def _interpolate(sparse: Picture) -> Picture:
    pairs = zip(np.moveaxis(sparse, -1, 0), (_TENT, _CROSS, _TENT), strict=True)
    return np.dstack([ndimage.convolve(plane, taps, mode="mirror") for plane, taps in pairs])


def _colour_sites(shape: tuple[int, ...]) -> Picture:
    """Return, for each pixel and colour, 1 if an RGGB sensor measures it there."""
    y, x = np.indices(shape[:2]) % 2
    return ((y + x)[..., np.newaxis] == np.arange(3)).astype(np.float32)


def _mosaic(rgb: Picture) -> Picture:
    return (rgb * _colour_sites(rgb.shape)).sum(axis=-1)


def _demosaic(raw: Picture) -> Picture:
    """Interpolate green, and then the other colours' differences from it."""
    red, green, blue = np.moveaxis(_colour_sites(raw.shape), -1, 0)
    # The local curvature of red or blue stands in for green's, which cannot be seen there.
    bend = sum(ndimage.convolve1d(raw, [-1, 0, 2, 0, -1], axis, mode="mirror") for axis in (0, 1))
    middle = ndimage.convolve(raw * green, _CROSS, mode="mirror") + (1 - green) * bend / 8
    low, high = (ndimage.convolve((raw - middle) * at, _TENT, mode="mirror") for at in (red, blue))
    return np.stack([middle + low, middle, middle + high], axis=-1)


def _develop(raw: Picture, smoothing: tuple[float, float], sharpening: float) -> Picture:
    linear = _demosaic(raw * (_colour_sites(raw.shape) @ _GAINS)) @ _TO_SRGB.T
    level = linear @ _LUMA
    chroma = ndimage.gaussian_filter(linear - level[..., np.newaxis], smoothing[1], axes=(0, 1))
    level = ndimage.gaussian_filter(level, smoothing[0])
    rgb = _to_srgb(level[..., np.newaxis] + chroma)
    luma = rgb @ _LUMA
    return rgb + sharpening * (luma - ndimage.gaussian_filter(luma, 1.2))[..., np.newaxis]


def calm_flat_areas(rgb: Picture, sigma: float, amount: float) -> Picture:
    """Apply a share of Lee's filter to a grey or colour picture."""
    fine = rgb - ndimage.gaussian_filter(rgb, 1.5, axes=(0, 1))
    luma = (fine @ _LUMA)[..., np.newaxis] if rgb.ndim == 3 else fine
    activity = ndimage.gaussian_filter(luma**2, 2, axes=(0, 1))
    return rgb - amount * fine * sigma**2 / np.maximum(activity, sigma**2 + 1e-20)


def _to_linear(srgb: Picture) -> Picture:
    return np.where(srgb < 0.04045, srgb / 12.92, ((srgb.clip(0) + 0.055) / 1.055) ** 2.4)


def _to_srgb(linear: Picture) -> Picture:
    linear = linear.clip(0, 1)
    return np.where(linear < 0.0031308, 12.92 * linear, 1.055 * linear ** (1 / 2.4) - 0.055)


def _through_jpeg(rgb: Picture, quality: int) -> Picture:
    file = io.BytesIO()
    samples = np.rint(255 * rgb.clip(0, 1)).astype(np.uint8)
    Image.fromarray(samples).save(file, "JPEG", quality=quality, subsampling="4:2:2")
    return np.asarray(Image.open(file), np.float32) / 255
