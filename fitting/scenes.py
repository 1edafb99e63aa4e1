"""Scenes without noise, from 0 to 1: photographs, and generated pictures of what they lack."""

from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from benchmarks.datasets import Picture
from benchmarks.scenes import dead_leaves, specimen
from fitting import pictures
from fitting.draws import blurred, chance, clouds, like, pick, resized, spread, through_jpeg, white

Shape = tuple[int, int]
_FONTS = (
    "DejaVuSans",
    "DejaVuSerif",
    "DejaVuSans-Bold",
    "STIXGeneral",
    "cmr10",
    "cmss10",
    "cmtt10",
)
_LETTERS = list("eeettaaooiinnsshhrrdlcumwfgypbvkTAE1,.       ")


def photograph(shape: Shape, rng: Generator, zoom: float | None = None) -> Picture:
    """Return part of a real photograph. Most keep their scale, and so their own faint grain."""
    zoom = zoom or pick(rng, {1: 7, spread(rng, 0.5, 1): 1.5, spread(rng, 1, 4): 2})
    original = pictures.draw(rng)
    if chance(rng, 0.15):
        # The sample of a large photograph is patches from all over it.
        side = int(rng.integers(48, 100))
        rows, columns = (-(-length // side) for length in shape)
        parts = [_view(original, (side, side), zoom, rng) for _ in range(rows * columns)]
        picture = _pieced_together(parts, columns, shape)
    else:
        picture = _view(original, shape, zoom, rng)
    if zoom == 1 and chance(rng, 0.15):
        picture = through_jpeg(picture.astype(np.uint8), rng.uniform(70, 98), rng)
    picture = picture / np.float32(255)
    if zoom < 1.5 and chance(rng, 0.35):
        picture = _roughened(picture, rng)
    if zoom < 1.5 and chance(rng, 0.12):
        picture = _patterned(picture, rng)
    if chance(rng, 0.15):
        picture = soft_colours(picture, rng)
    if chance(rng, 0.15):
        picture = picture + rng.uniform(0.3, 1.2) * (
            picture - blurred(picture, rng.uniform(0.6, 1.5))
        )
    picture = picture.clip(0, 1)
    return picture ** spread(rng, 0.6, 1.8) if chance(rng, 0.3) else picture


def busy_part(shape: Shape, rng: Generator) -> Picture:
    """Return real texture from edge to edge: the least flat parts of a busy photograph."""

    def calmest(part: Picture) -> float:
        return float(np.quantile(blurred(np.abs(np.diff(part[::2, :, 1], 2)), 3), 0.1))

    zoom = pick(rng, {1: 3, spread(rng, 0.5, 1): 1, spread(rng, 1, 3): 1})
    # A large part mostly has a flat area, so smaller ones are pieced together.
    side = int(rng.integers(96, 257))
    rows, columns = (-(-length // side) for length in shape)
    size = -(-shape[0] // rows), -(-shape[1] // columns)
    original = max(
        (pictures.draw(rng) for _ in range(6)), key=lambda x: calmest(_view(x, (96, 96), 1, rng))
    )
    parts = [_view(original, size, zoom, rng) for _ in range(4 * rows * columns)]
    parts.sort(key=calmest, reverse=True)
    return _pieced_together(parts[: rows * columns], columns, shape).clip(0, 255) / np.float32(255)


def grainy_texture(shape: Shape, rng: Generator) -> Picture:
    """Return texture from edge to edge, with a white floor that belongs to it.

    Detail below the size of a pixel folds back into one, in proportion to the texture's contrast.
    The photographs were reduced with a filter, so they lack it.
    """
    picture = pick(rng, {busy_part: 2, texture: 1})(shape, rng)
    grey = picture.mean(axis=-1)
    contrast = np.sqrt(blurred((grey - blurred(grey, 2)) ** 2, spread(rng, 3, 40)))
    return picture + like(picture, spread(rng, 0.05, 0.5) * contrast * white(rng, shape))


def soft_colours(picture: Picture, rng: Generator) -> Picture:
    """Return a picture with its colour less sharp than its luminance, as from a camera."""
    grey = picture.mean(axis=-1, keepdims=True)
    return grey + blurred(picture - grey, spread(rng, 0.7, 2.5))


def collage(shape: Shape, rng: Generator) -> Picture:
    """Return a texture that fills part of the frame, before another scene."""
    behind = pick(rng, {photograph: 3, close_up: 2, drawing: 1, texture: 1})(shape, rng)
    inside = clouds(rng, shape, spread(rng, 15, 80)) > rng.uniform(-1.3, 0.7)
    return np.where(inside[..., np.newaxis], spread(rng, 0.4, 1.3) * texture(shape, rng), behind)


def close_up(shape: Shape, rng: Generator) -> Picture:
    """Return what a crop of a many-megapixel photograph holds: soft detail, or hardly any."""
    if chance(rng, 0.3):
        return _view(_leaves(rng.integers(24)), shape, spread(rng, 1, 8), rng)
    return photograph(shape, rng, spread(rng, 1.2, 4) if chance(rng, 0.7) else spread(rng, 4, 16))


def leaves(shape: Shape, rng: Generator) -> Picture:
    """Return a pile of discs, which at a small scale is a texture such as gravel."""
    picture = _view(_leaves(rng.integers(24)), shape, spread(rng, 0.25, 2), rng)
    return soft_colours(picture, rng) if chance(rng, 0.5) else picture


def texture(shape: Shape, rng: Generator) -> Picture:
    """Return fine structure from edge to edge: fibres, weave, pebbles, or a rough surface."""
    kind = pick(rng, {"fibres": 3, "weave": 1, "pebbles": 3, "surface": 2})
    if kind == "pebbles":
        source = (
            _leaves(rng.integers(24)) if chance(rng, 0.5) else pictures.draw(rng) / np.float32(255)
        )
        field = _view(source[..., 1], shape, spread(rng, 0.2, 0.7), rng)
        field -= blurred(field, spread(rng, 2, 8))
        field /= np.sqrt(blurred(field**2, spread(rng, 4, 12)) + 1e-4)
    elif kind == "fibres":
        length, angle = spread(rng, 3, 30), rng.uniform(0, np.pi)
        canvas, pen = _canvas(shape, 2, 90)
        count = min(6000, int(shape[0] * shape[1] / length * rng.uniform(0.3, 1.5)))
        turns = rng.normal(angle, spread(rng, 0.1, 3), count)
        starts = rng.uniform(0, canvas.size, (count, 2))
        ends = starts + 2 * length * np.c_[np.cos(turns), np.sin(turns)]
        for line, shade in zip(
            np.c_[starts, ends].tolist(), rng.integers(0, 256, count), strict=True
        ):
            pen.line(line, int(shade), 2 + int(length) // 8)
        field = np.asarray(canvas.reduce(2), np.float32)
    elif kind == "weave":
        y, x = np.indices(shape, np.float32) + spread(rng, 0.3, 6) * clouds(rng, shape, 20)
        angle, period = rng.uniform(0, np.pi) * chance(rng, 0.7), spread(rng, 2.5, 16)
        waves = [
            np.sin(2 * np.pi / period * (x * np.cos(a) + y * np.sin(a)))
            for a in (angle, angle + 1.57)
        ]
        field = (waves[0] + rng.uniform(0, 1) * waves[1]) * np.exp(0.4 * clouds(rng, shape, 12))
        field += rng.uniform(0.1, 1) * clouds(rng, shape, spread(rng, 1, 20))
    else:
        size, slope = spread(rng, 0.5, 1.2), rng.uniform(-0.1, 0.5)
        field = sum(2 ** (slope * i) * clouds(rng, shape, size * 2**i) for i in range(5))
        field = np.abs(field) if chance(rng, 0.5) else field
        field *= np.exp(rng.uniform(0.15, 0.6) * clouds(rng, shape, spread(rng, 2, 20)))
    field = (field - field.mean()) / (field.std() + 1e-6)
    if chance(rng, 0.6):
        field += rng.uniform(0.05, 0.35) * _fine(shape, rng)
    field = 0.5 + spread(rng, 0.04, 0.22) * field
    if chance(rng, 0.4):
        field = field * (0.4 + photograph(shape, rng, 3).mean(axis=-1))
    return _tinted(blurred(field, rng.uniform(0, 0.6)), rng)


def page(shape: Shape, rng: Generator) -> Picture:
    """Return print on paper, with or without margins."""
    ink = _view(_page(rng.integers(80)), shape, 1 if chance(rng, 0.7) else spread(rng, 0.8, 2), rng)
    ink = blurred(ink, rng.uniform(0.3, 0.9)) if chance(rng, 0.3) else ink
    if chance(rng, 0.4):
        ink[: rng.integers(shape[0] // 4 + 1)] = ink[:, : rng.integers(shape[1] // 4 + 1)] = 0
    dark, light = rng.uniform(0, 0.3), min(1, rng.uniform(0.7, 1.05))
    shade = 1 + 0.03 * chance(rng, 0.3) * clouds(rng, shape, 60)
    return _tinted(shade * (light + (dark - light) * (1 - ink if chance(rng, 0.1) else ink)), rng)


def drawing(shape: Shape, rng: Generator) -> Picture:
    """Return line art, flat shapes or gradients, with hard or smooth outlines."""
    scale = int(rng.choice([1, 3]))
    canvas, pen = _canvas(shape, scale, tuple(rng.integers(0, 300, 3).clip(0, 255).tolist()))
    filled, size = rng.uniform(0, 1), spread(rng, 10, 200) * scale
    for _ in range(int(spread(rng, 0.7, 300))):
        corner, colour = rng.uniform(0, canvas.size), tuple(rng.integers(0, 256, 3).tolist())
        if chance(rng, filled):
            box = [*corner, *(corner + rng.uniform(1, size, 2))]
            (pen.ellipse if chance(rng, 0.5) else pen.rectangle)(box, colour)
        else:
            pen.line(
                [*corner, *(corner + rng.normal(0, size, 2))],
                colour,
                scale * int(rng.integers(1, 4)),
            )
    picture = np.asarray(canvas.reduce(scale), np.float32) / 255
    if chance(rng, 0.4):
        picture += 0.15 * np.dstack([clouds(rng, shape, spread(rng, 30, 200)) for _ in range(3)])
    return picture.clip(0, 1)


def surfaces(shape: Shape, rng: Generator) -> Picture:
    """Return curved surfaces that hide one another, as in a map of heights or a plain render."""
    y, x = np.indices(shape, np.float32) / max(shape)
    picture, tint = np.zeros((*shape, 3), np.float32), spread(rng, 0.01, 0.5)
    for number in range(int(spread(rng, 1, 20))):
        (v, u), angle = (y - rng.random(), x - rng.random()), rng.uniform(0, np.pi)
        v, u = (
            (v * np.cos(a).item() + u * np.sin(a).item()) / spread(rng, 0.04, 0.6)
            for a in (angle, angle + np.pi / 2)
        )
        inside = (v * v + u * u if chance(rng, 0.5) else np.maximum(abs(v), abs(u))) < 1
        inside |= number == 0
        v, u, slopes = v[inside], u[inside], spread(rng, 0.02, 0.5) * white(rng, (3,))
        shade = np.tanh(rng.normal(0, 0.7) + slopes[0] * v + slopes[1] * u + slopes[2] * u * u)
        picture[inside] = np.outer(0.5 + shade / 2, np.exp(-tint * rng.exponential(size=3)))
    if chance(rng, 0.4):
        picture *= 1 + spread(rng, 0.003, 0.1) * clouds(rng, shape, spread(rng, 3, 40))[..., None]
    return blurred(picture, rng.uniform(0.3, 1.5)) if chance(rng, 0.6) else picture


def sky(shape: Shape, rng: Generator) -> Picture:
    """Return stars of very different brightness, sharp or in poor seeing, on a faint glow."""
    lit = rng.random(shape, np.float32) < spread(rng, 1e-4, 5e-2)
    stars = blurred(lit * np.exp(rng.uniform(0.2, 2) * white(rng, shape)), spread(rng, 0.8, 5))
    glow = np.exp(spread(rng, 0.01, 0.8) * clouds(rng, shape, spread(rng, 8, 100)))
    light = stars / (stars.max() + 1e-9) + spread(rng, 0.003, 0.5) * glow
    return _tinted(light / light.max(), rng)


def linear_light(scene: Picture, rng: Generator) -> Picture:
    """Return a scene as light over up to five decades, with any lamps far above the rest."""
    shape = scene.shape[:2]
    falloff = 10 ** (rng.uniform(0, 0.6) * clouds(rng, shape, spread(rng, 30, 200)))
    light = (scene ** rng.uniform(1.5, 2.4) + spread(rng, 5e-4, 0.03)) * like(scene, falloff)
    if chance(rng, 0.5):
        lamps = clouds(rng, shape, spread(rng, 3, 30)) > rng.uniform(2, 3)
        light[lamps] = light.mean() * spread(rng, 10, 3000)
    return light * (0.3 / np.median(light))


def fluorescence(shape: Shape, rng: Generator) -> Picture:
    """Return cells, filaments or spots on a dark ground."""
    kind = rng.integers(4)
    if kind < 2:
        glow = _view(_specimen(rng.integers(40)), shape, spread(rng, 0.6, 2.5), rng)
        glow = (glow - glow.min()) ** rng.uniform(1, 2)
    elif kind == 2:
        size = spread(rng, 3, 14)
        glow = sum(
            np.exp(-((size * clouds(rng, shape, size)) ** 2)) for _ in range(rng.integers(1, 4))
        )
        glow = blurred(
            glow * np.exp(0.6 * clouds(rng, shape, spread(rng, 2, 12))), rng.uniform(0.5, 1.5)
        )
    else:
        lit = rng.random(shape) < spread(rng, 3e-4, 2e-2)
        glow = blurred(lit * np.exp(rng.uniform(0, 1.2) * white(rng, shape)), spread(rng, 0.7, 3))
    glow = glow / max(glow.max(), 1e-9)
    glow += spread(rng, 0.01, 0.6) * blurred(glow, 6)
    if chance(rng, 0.4):
        glow *= 1 / (
            1 + np.exp(-6 * (clouds(rng, shape, spread(rng, 15, 50)) - rng.uniform(-0.5, 1)))
        )
    return _tinted(spread(rng, 0.002, 0.25) + glow / max(glow.max(), 1e-9), rng)


def tissue(shape: Shape, rng: Generator) -> Picture:
    """Return a medical section: wavy layers, or organs of nearly one density inside a body."""
    if chance(rng, 0.5):
        depth = np.arange(shape[0])[:, np.newaxis] + spread(rng, 3, 25) * clouds(rng, shape, 60)
        edges = np.sort(rng.normal(rng.uniform(0.3, 0.6), rng.uniform(0.1, 0.25), 10)) * shape[0]
        values = np.r_[0, rng.uniform(0.05, 1, 9) ** 1.5, 0][np.searchsorted(edges, depth)]
        values = 0.1 + 0.8 * values
    else:
        size, contrast = spread(rng, 4, 25), spread(rng, 0.002, 0.15)
        organs = sum(contrast * np.sign(clouds(rng, shape, size * k) - 0.5) for k in (0.5, 1, 2))
        values = 0.4 + organs / 2 + 0.4 * (clouds(rng, shape, size / 2) > rng.uniform(1.3, 3))
        depth = clouds(rng, shape, 2 * size + 15) - rng.uniform(-1.5, 0.5)
        shell = (
            chance(rng, 0.5) * rng.uniform(0.2, 0.5) * (abs(depth - 0.3) < rng.uniform(0.05, 0.2))
        )
        values = np.where(depth > 0, values + shell, 0.02 * chance(rng, 0.6))
    grain = np.exp(spread(rng, 0.003, 0.2) * clouds(rng, shape, spread(rng, 1.2, 6)))
    return _tinted(blurred(np.float32(values * grain), spread(rng, 0.4, 2)), rng)


def _fine(shape: Shape, rng: Generator) -> Picture:
    """Return detail as small as a pixel, such as that of sand or stone, which is not noise."""
    field = blurred(white(rng, shape), rng.uniform(0.2, 0.8))
    return (
        field
        / field.std()
        * np.exp(rng.uniform(0.05, 0.4) * clouds(rng, shape, spread(rng, 1.5, 10)))
    )


def _roughened(picture: Picture, rng: Generator) -> Picture:
    """Give some surfaces a fine texture: the busy ones, the dark or bright ones, or any."""
    grey = picture.mean(axis=-1)
    smooth, shape = blurred(grey, 2), grey.shape
    busy = np.sqrt(blurred((grey - smooth) ** 2, 4))
    clue = pick(rng, {0: 2, 1: 2, 2: 2})
    region = clouds(rng, shape, spread(rng, 20, 200)) + rng.normal(0, 5) * smooth
    order = (busy, rng.choice([-1, -1, 1]) * smooth, region)[clue]
    rough = blurred(
        np.float32(1) * (order >= np.quantile(order[::4, ::4], rng.uniform(0.1, 0.8))), 1
    )
    amount = spread(rng, 0.008, 0.06) * (0.5 + smooth) + rng.uniform(0, 0.5) * busy
    return picture + (rough * amount * _fine(shape, rng))[..., np.newaxis]


def _patterned(picture: Picture, rng: Generator) -> Picture:
    """Cover some areas with fine stripes that bend, as on cloth, blinds or a roof."""
    shape = picture.shape[:2]
    for _ in range(rng.integers(1, 4)):
        y, x = np.indices(shape, np.float32) + spread(rng, 1, 15) * clouds(rng, shape, 25)
        angle, period = rng.uniform(0, np.pi), spread(rng, 2.2, 7)
        waves = np.sin(2 * np.pi / period * (x * np.cos(angle) + y * np.sin(angle)))
        inside = clouds(rng, shape, spread(rng, 20, 70)) > rng.uniform(0, 1.2)
        picture = picture * (1 + spread(rng, 0.05, 0.4) * inside * waves)[..., np.newaxis]
    return picture.astype(np.float32)


def _view(picture: Picture, shape: Shape, zoom: float, rng: Generator) -> Picture:
    """Return a random part of a picture, turned and enlarged, and mirrored if it is too small."""
    picture = np.rot90(picture[:: rng.choice([-1, 1])], rng.integers(4))
    wanted = [max(4, round(length / zoom)) for length in shape]
    y, x = (rng.integers(max(1, n - m + 1)) for n, m in zip(picture.shape, wanted, strict=False))
    part = picture[y : y + wanted[0], x : x + wanted[1]]
    margins = [(0, m - n) for n, m in zip(part.shape, wanted, strict=False)]
    part = np.pad(part, margins + [(0, 0)] * (part.ndim - 2), "symmetric")
    if part.ndim == 3:
        part = part[..., rng.permutation(3)] if chance(rng, 0.3) else part
    return resized(part, shape, Image.LANCZOS if zoom < 1 else Image.BICUBIC)


def _pieced_together(parts: list[Picture], columns: int, shape: Shape) -> Picture:
    rows = [np.hstack(parts[first : first + columns]) for first in range(0, len(parts), columns)]
    return np.vstack(rows)[: shape[0], : shape[1]]


def _tinted(grey: Picture, rng: Generator) -> Picture:
    tint = np.exp(spread(rng, 0.02, 0.4) * rng.normal(size=3))
    return (grey[..., np.newaxis] * tint / tint.max()).clip(0, 1).astype(np.float32)


def _canvas(
    shape: Shape, scale: int, ground: int | tuple
) -> tuple[Image.Image, ImageDraw.ImageDraw]:
    canvas = Image.new(
        "L" if isinstance(ground, int) else "RGB", (scale * shape[1], scale * shape[0]), ground
    )
    return canvas, ImageDraw.Draw(canvas)


@cache
def _leaves(index: int) -> Picture:
    return dead_leaves(384, np.random.default_rng([1, index]))


@cache
def _specimen(index: int) -> Picture:
    return specimen((448, 448), np.random.default_rng([2, index]))


@cache
def _page(index: int) -> Picture:
    """Return the ink of a page whose letters are 7 to 36 pixels tall."""
    rng, scale = np.random.default_rng([3, index]), 3 if index % 5 else 1
    canvas, pen = _canvas((512, 512), scale, 0)
    size = spread(rng, 7, 36) * scale
    path = Path(matplotlib.get_data_path(), "fonts", "ttf", f"{rng.choice(_FONTS)}.ttf")
    font = ImageFont.truetype(path, size)
    for y in np.arange(0, canvas.height, size * rng.uniform(1.05, 1.7)):
        pen.text((0, y), "".join(rng.choice(_LETTERS, int(1600 * scale / size))), 255, font)
    ink = np.asarray(canvas.reduce(scale), np.float32) / 255
    return (
        ndimage.rotate(ink, rng.uniform(-3, 3), reshape=False, order=1) if index % 4 == 0 else ink
    )
