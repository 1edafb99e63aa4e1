"""Kinds of noise. Each takes a scene, and returns it without and with the noise."""

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import fft

from benchmarks import sensors
from benchmarks.datasets import Picture
from elastica_cli.noise.opponent import plus_opponent
from fitting.draws import blurred, chance, clouds, like, pick, resized, spread, white
from fitting.scenes import linear_light, soft_colours

Pair = tuple[Picture, Picture]


def none(scene: Picture, rng: Generator) -> Pair:
    """No noise at all."""
    return scene, scene


def gaussian(scene: Picture, rng: Generator) -> Pair:
    """White noise, now and then of another strength in each colour."""
    by_colour = np.exp(rng.normal(0, 0.25, scene.shape[2:])) if chance(rng, 0.2) else 1
    return scene, scene + spread(rng, 0.8, 80) / 255 * np.float32(by_colour) * white(
        rng, scene.shape
    )


def photons(scene: Picture, rng: Generator) -> Pair:
    """Counts from 0.03 a pixel up, perhaps through a noisy amplifier and a blurring scan."""
    scene = pick(rng, {linear_light: 1, _as_it_is: 4})(scene, rng)
    mean = spread(rng, 0.02, 2) if chance(rng, 0.25) else spread(rng, 1, 5000)
    gain = max(scene.mean(), 1e-3) / mean
    counts = rng.poisson(scene / gain).astype(np.float32)
    if chance(rng, 0.3):
        counts = rng.gamma(counts * (shape := spread(rng, 1, 10)) + 1e-9, 1 / shape)
    if chance(rng, 0.6):
        counts += spread(rng, 0.03, 3) * min(1, mean**0.5) * white(rng, scene.shape)
    pair = scene, gain * counts
    if chance(rng, 0.35):
        width = rng.uniform(0.3, 0.9)
        widths = width * pick(rng, {1: 2, 0: 1}), width
        pair = blurred(pair[0], widths), blurred(pair[1], widths)
    return pair


def speckle(scene: Picture, rng: Generator) -> Pair:
    """Multiplicative noise as in radar, ultrasound and OCT: linear, as an amplitude, or in dB."""
    light = 10 ** (rng.uniform(0.7, 3) * (scene - 1))
    looks, width = pick(rng, {1: 3, 2: 1, 3: 1, 4: 1}), rng.uniform(0, 0.9, 2) * chance(rng, 0.6)
    if chance(rng, 0.35):
        factor = rng.gamma(looks := spread(rng, 1, 40), 1 / looks, scene.shape)
    else:
        factor = sum(blurred(white(rng, scene.shape), width) ** 2 for _ in range(2 * looks))
        factor /= factor.mean()
    shown = pick(rng, {"power": 3, "amplitude": 2, "decibels": 4})
    if shown == "power":
        return light, light * factor
    if shown == "amplitude":
        return light**0.5 * np.sqrt(factor).mean(), np.sqrt(light * factor)
    # A display cuts off the deepest troughs, so what averaging would show is a little brighter.
    noise, span = np.log10(factor + 1e-9), -np.log10(light.min()) + rng.uniform(0.2, 1.2)
    levels, some = np.linspace(0, 1, 32), noise.ravel()[:4096, np.newaxis] / span
    level = 1 + np.log10(light) / span
    return np.interp(level, levels, (levels + some).clip(0).mean(axis=0)), (
        level + noise / span
    ).clip(0)


def monte_carlo(scene: Picture, rng: Generator) -> Pair:
    """The mean of a few random samples of the light. Their weights have a long tail, and the
    colours share most of it. Some places are reached by fewer of them than others."""
    light, shape = linear_light(scene, rng), scene.shape[:2]
    tail, spread_ = rng.uniform(0.1, 1), spread(rng, 0.03, 0.7)
    spread_ *= np.exp(rng.uniform(0, 0.4) * clouds(rng, shape, spread(rng, 10, 80)))
    spread_ *= (light.reshape(*shape, -1).mean(axis=2) / 0.3) ** -rng.uniform(0, 0.4)

    def weights(size: tuple[int, ...]) -> Picture:
        draws = np.exp(tail * white(rng, size))
        return (draws - draws.mean()) / draws.std()

    noise = like(light, weights(shape)) + spread(rng, 0.05, 1) * (light.ndim - 2) * weights(
        light.shape
    )
    # The softplus keeps light positive, however wide the spread.
    factor = np.logaddexp(0, 8 + 8 * like(light, spread_.clip(max=0.8)) * noise)
    pair = light, light * factor / factor.mean()
    width = rng.uniform(0.3, 0.6)
    return (blurred(pair[0], width), blurred(pair[1], width)) if chance(rng, 0.4) else pair


def resonance(scene: Picture, rng: Generator) -> Pair:
    """The magnitude of complex noise in a few coils, often from only the middle frequencies."""
    coils, sigma = pick(rng, {1: 4, 2: 1, 4: 1}), spread(rng, 0.003, 0.12) * scene.max()
    axes = fft.fftfreq(scene.shape[0])[:, np.newaxis], fft.rfftfreq(scene.shape[1])
    limits, edge = [pick(rng, {1: 1, rng.uniform(0.2, 0.5): 1}) for _ in axes], spread(rng, 3, 30)
    window = np.exp(-sum(abs(f / limit) ** edge for f, limit in zip(axes, limits, strict=True)))
    signal = fft.irfft2(fft.rfft2(scene) * window, scene.shape).clip(0)
    noises = [sigma * _coloured(rng, scene, window**2) for _ in range(2 * coils)]
    noisy = np.sqrt((signal + noises[0]) ** 2 + sum(each**2 for each in noises[1:]))
    # The mean of a noncentral chi distribution, to within a few hundredths of sigma.
    floor = 2 * coils - 1 + 0.55 * np.exp(-((signal / sigma) ** 2) / (2 + 2 * coils))
    return np.sqrt(signal**2 + floor * sigma**2), noisy


def grain(scene: Picture, rng: Generator) -> Pair:
    """Blurred noise: the grain of film, or streaks along one direction."""
    width = spread(rng, 0.45, 2.5)
    widths = pick(rng, {(width, width): 5, (0, 1.4 * width): 2, (width / 2, 1.3 * width): 1})
    shape = scene.shape if chance(rng, 0.9) else scene.shape[:2]
    noise = blurred(white(rng, shape), widths[:: rng.choice([-1, 1])])
    noise = noise / noise.std() + spread(rng, 0.02, 0.6) * chance(rng, 0.3) * white(rng, shape)
    noise = noise if noise.shape == scene.shape else like(scene, noise)
    return scene, scene + spread(rng, 2, 40) / 255 * noise


def coarse(scene: Picture, rng: Generator) -> Pair:
    """Noise whose power falls with frequency, more so in colour, as in a processed photograph."""
    radius = _frequencies(scene)[0] + 0.01

    def field(knee: float) -> Picture:
        power = (1 + (radius / knee) ** 2) ** -rng.uniform(0.7, 5) * radius ** -rng.uniform(0, 0.9)
        return _coloured(rng, scene, power / power.mean() + spread(rng, 1e-3, 0.2))

    noise = field(spread(rng, 0.12, 0.7))
    if scene.ndim == 3:
        scene = soft_colours(scene, rng) if chance(rng, 0.75) else scene
        knee, share = spread(rng, 0.04, 0.3), spread(rng, 0.3, 1.5)
        channels = [noise, *(share * spread(rng, 0.8, 1.25) * field(knee) for _ in range(2))]
        rgb = plus_opponent(np.zeros((3, *noise.shape), np.float32), channels)
        noise = np.moveaxis(rgb, 0, -1)
    noise *= spread(rng, 2.5, 25) / 255 / noise.std()
    if chance(rng, 0.7):
        peak, width = rng.uniform(-0.1, 0.6), rng.uniform(0.3, 1)
        noise *= 0.35 + 0.8 * np.exp(-(((scene - peak) / width) ** 2))
    noisy = scene + noise
    if chance(rng, 0.5):
        noisy = sensors.calm_flat_areas(noisy, float(noise.std()) * 0.7, rng.uniform(0.2, 0.9))
    return scene, noisy


def tomography(scene: Picture, rng: Generator) -> Pair:
    """The noise of filtered back-projection: little at low frequencies, and streaked."""
    radius, angle = _frequencies(scene)
    kernel = np.exp(-((radius / spread(rng, 0.1, 0.6)) ** rng.uniform(2, 6)))
    scene = fft.irfft2(fft.rfft2(scene) * np.sqrt(kernel), scene.shape)
    power = (radius + 0.02) ** rng.uniform(0, 1) * kernel
    power *= np.exp(
        rng.uniform(0, 1.5) * np.cos(2 * angle + rng.normal(0, 0.5) + np.pi * rng.integers(2))
    )
    noise = like(scene, _coloured(rng, scene, power + 1e-5))
    # Rays through much matter are the noisiest.
    matter = blurred(scene, 10) / max(scene.mean(), 1e-3)
    return scene, scene + spread(rng, 0.001, 0.12) * noise * (0.3 + abs(matter)) ** rng.uniform(
        0, 1
    )


def camera(scene: Picture, rng: Generator) -> Pair:
    """A camera's whole way, or a raw file developed plainly, which may be very dark and noisy."""
    colour = scene if scene.ndim == 3 else np.dstack([scene] * 3)
    if chance(rng, 0.5):
        pair = sensors.developed(colour, rng)
    else:
        exposure = spread(rng, 0.2, 1)
        pair = sensors.developed_plainly(exposure * colour, spread(rng, 15, 2000), rng)
    return pair if scene.ndim == 3 else (pair[0].mean(axis=-1), pair[1].mean(axis=-1))


def enlarged(scene: Picture, rng: Generator) -> Pair:
    """Any other noise after a digital zoom, or with its pixels repeated."""
    how = pick(rng, {Image.BICUBIC: 3, Image.BILINEAR: 2, Image.LANCZOS: 2, Image.NEAREST: 2})
    zoom = (
        int(rng.integers(2, 5))
        if how == Image.NEAREST or chance(rng, 0.4)
        else spread(rng, 1.2, 4.5)
    )
    small = scene[: int(np.ceil(scene.shape[0] / zoom)), : int(np.ceil(scene.shape[1] / zoom))]
    pair = pick(rng, {gaussian: 5, photons: 1, camera: 1, none: 1})(small, rng)
    large = [round(length * zoom) for length in small.shape[:2]]
    clean, noisy = (resized(each, large, how)[: scene.shape[0], : scene.shape[1]] for each in pair)
    return clean, noisy


def warped(scene: Picture, rng: Generator) -> Pair:
    """Any other noise after registration or a lens correction, which interpolate between pixels."""
    pair = pick(rng, {gaussian: 5, photons: 2, camera: 1, none: 1})(scene, rng)
    how, (height, width) = pick(rng, {Image.BILINEAR: 1, Image.BICUBIC: 1}), scene.shape[:2]
    matrix = np.eye(2) + spread(rng, 0.002, 0.3) * rng.normal(size=(2, 2)).clip(-1, 1)
    shift = (np.eye(2) - matrix) @ (width / 2, height / 2) + rng.random(2)
    numbers = np.column_stack([matrix, shift]).ravel().tolist()

    def moved(picture: Picture) -> Picture:
        if picture.ndim == 3:
            return np.dstack([moved(picture[..., i]) for i in range(3)])
        plane = Image.fromarray(np.ascontiguousarray(picture, np.float32))
        return np.asarray(plane.transform(plane.size, Image.AFFINE, numbers, how))

    return moved(pair[0]), moved(pair[1])


def power_law(clean: Picture, rng: Generator) -> Picture:
    """Return a factor on the noise's deviation that is a power of the signal plus an offset."""
    signal = clean - clean.min()
    factor = (signal + spread(rng, 0.05, 1) * signal.mean() + 1e-9) ** rng.uniform(-1, 2.5)
    return (factor / factor.mean()).clip(0.02, 10)


def shared_by_colours(clean: Picture, noise: Picture, rng: Generator) -> Picture:
    """Return noise that is mostly in the brightness, as from a renderer or a phone."""
    shared = noise[..., 1:2]
    if chance(rng, 0.4):
        shared = clean * (shared / (clean[..., 1:2] + 0.02)).clip(-1, 3)
    return shared + rng.uniform(0, 0.3) * chance(rng, 0.5) * (noise - shared)


def unevenness(shape: tuple[int, int], rng: Generator) -> Picture:
    """Return a factor on the noise's deviation: a hump, a vignette, a ramp, a step or clouds."""
    y, x = np.indices(shape, np.float32) / np.reshape(shape, (2, 1, 1)) - rng.uniform(
        0.2, 0.8, (2, 1, 1)
    )
    angle = rng.uniform(0, 2 * np.pi)
    along = x * np.cos(angle) + y * np.sin(angle)
    hump = np.exp(-(x**2 + y**2) * spread(rng, 3, 20))
    shapes = (
        hump,
        -hump,
        x**2 + y**2,
        along,
        np.tanh(30 * along),
        clouds(rng, shape, max(shape) / 5),
    )
    field = shapes[rng.integers(len(shapes))]
    field, ratio = (field - field.min()) / np.ptp(field), spread(rng, 1.5, 14)
    factor = 1 + (ratio - 1) * field if chance(rng, 0.6) else ratio**field
    return factor / factor.mean()


def _as_it_is(scene: Picture, rng: Generator) -> Picture:
    return scene


def _frequencies(scene: Picture) -> tuple[Picture, Picture]:
    y, x = fft.fftfreq(scene.shape[0])[:, np.newaxis], fft.rfftfreq(scene.shape[1])
    return np.hypot(y, x).astype(np.float32), np.arctan2(y, x).astype(np.float32)


def _coloured(rng: Generator, scene: Picture, power: Picture) -> Picture:
    """Return a plane of noise with a deviation of 1 and the given spectrum."""
    shape = scene.shape[:2]
    noise = fft.irfft2(fft.rfft2(white(rng, shape)) * np.sqrt(power), shape)
    return (noise / noise.std()).astype(np.float32)
