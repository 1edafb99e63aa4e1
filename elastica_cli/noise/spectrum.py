"""The noise's power by scale and direction, once its unevenness is divided out.

Coarse noise and texture both have more power at low frequencies. What tells them apart is how the
flattest blocks compare with the rest, at several sizes, and that takes a prior.
"""

import math
from collections.abc import Callable

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.noise import prior
from elastica_cli.noise.blocks import (
    BAND_SIZES,
    BANDS,
    RINGS,
    SIDE,
    TINY,
    averaging,
    flattest,
    texture_of,
)
from elastica_cli.noise.model import LEVELS
from elastica_cli.noise.survey import MEASURED_LEVELS, Survey

_HALVES = np.arange(SIDE) // 2
CELLS = averaging(np.add.outer(4 * _HALVES, _HALVES))
"""The prior answers for 4 × 4 cells of 2 × 2 coefficients."""
SHARES = (0.05, 0.2, 0.5, 1.0)
# A picture lies mostly in the four low bands. Weight each by √size: larger bands are steadier.
_VOTES = np.sqrt(BAND_SIZES) * np.array([1, 1, 0.3, 1, 1, 0.3, 0.3, 0.3, 0.3], np.float32)
_WIDEST = 10.0  # In log variance. Features are cut off there, as the fit has seen no more.
_BLOCKS_LOOKED_INTO = 256
# From the cells' centres to the coefficients, linearly, and so beyond the outer centres too.
_SPREAD = np.array(
    [
        np.interp(
            np.arange(SIDE), [-1.5, 0.5, 2.5, 4.5, 6.5, 8.5], [2 * e[0] - e[1], *e, 2 * e[3] - e[2]]
        )
        for e in np.eye(4)
    ]
)

Judge = Callable[[Survey, Field, Field], Field]
"""From the features and each channel's reference power, returns for each channel: the log power in
every level's cells relative to that, the log of its likely error, and the log odds of no noise."""


def believed(survey: Survey, features: Field, reference: Field) -> Field:
    """The prior's `Judge`."""
    return prior.evaluate(prior.weights("spectrum"), features)


def flat_powers(levels: list[Field]) -> Field:
    """Return the power in `SHARES` of the blocks, and its median: (channel, level, band, those)."""
    found = []
    for powers in levels:
        texture = texture_of(powers, _VOTES)
        texture[1:] += texture[0]  # A picture's colours change where its luminance does.
        middle = np.sort(powers)[..., powers.shape[-1] // 2, np.newaxis]
        found.append(
            np.concatenate([flattest(powers, texture, SHARES)[..., 0, :], middle], axis=-1)
        )
    return np.stack(found + found[-1:] * (MEASURED_LEVELS - len(found)), axis=1)


def features(survey: Survey, levels: list[Field], flat: Field) -> tuple[Field, Field, Field]:
    """Return a row for each channel, the power to which it is relative, and skew and kurtosis."""
    reference = np.exp(
        np.log(flat[:, 0, :, 1:3].mean(axis=-1) + TINY) @ BAND_SIZES / BAND_SIZES.sum()
    )
    reference = np.maximum(reference, 1e-5 * flat[:, 0, 0, 3].max() + TINY)
    powers, shapes = _within_blocks(survey)
    contrast = np.full((len(flat), 1), survey.brightness[survey.usable].var())
    relative = (
        np.column_stack([flat.reshape(len(flat), -1), powers, contrast / 16])
        / reference[:, np.newaxis]
    )
    counts = [math.log(min(each.shape[-1], 4096 >> 2 * i)) for i, each in enumerate(levels)]
    whole = [*counts, *[-1.0] * (MEASURED_LEVELS - len(levels)), survey.constant, survey.spoiled]
    whole += [survey.growth is not None, np.log(survey.factors[survey.usable]).std(), len(flat) / 3]
    columns = [
        np.log(relative + 1e-6),
        shapes,
        np.log(reference / reference[0]),
        np.arange(len(flat)) > 0,
        np.broadcast_to(np.array(whole), (len(flat), len(whole))),
    ]
    return (
        np.column_stack(columns).clip(-_WIDEST, _WIDEST).astype(np.float32),
        reference,
        shapes[:, 2:4],
    )


def coefficients(cells: Field) -> Field:
    """Spread log powers of 4 × 4 cells smoothly over the 8 × 8 coefficients, as powers."""
    smooth = np.exp(_SPREAD.T @ cells @ _SPREAD)
    means = (smooth.reshape(*cells.shape[:-2], -1) @ CELLS).reshape(cells.shape)
    return smooth * (np.exp(cells) / means).repeat(2, axis=-1).repeat(2, axis=-2)


def detail(levels: list[Field], spectra: Field) -> Field:
    """Describe how far the picture stands above the noise, in a row for each channel.

    For each size and ring of frequencies, it holds the mean and the deviation of log(power / noise)
    over the blocks, and the log of its mean. Edges between flat areas give a large deviation.
    """
    found = []
    noise = spectra.reshape(len(spectra), LEVELS, -1) @ BANDS @ RINGS
    for level, powers in enumerate(levels):
        above = np.maximum(RINGS.T @ powers / noise[:, level, :, np.newaxis].astype(np.float32), 1)
        logs = np.log(above)
        mean = logs.mean(axis=-1)
        deviation = np.sqrt(np.maximum(np.square(logs).mean(axis=-1) - mean**2, 0))
        found.append(np.log(np.hstack([mean, deviation, np.log(above.mean(axis=-1))]) + 0.05))
    return np.hstack(found + found[-1:] * (MEASURED_LEVELS - len(found)))


def _within_blocks(survey: Survey) -> tuple[Field, Field]:
    """Return the power in the flattest small parts of blocks, and the shape of the finest detail.

    Small print leaves no whole block flat, but it has gaps between its lines and letters.
    """
    chosen = np.flatnonzero(survey.usable)
    chosen = chosen[
        np.linspace(0, len(chosen) - 1, min(len(chosen), _BLOCKS_LOOKED_INTO)).astype(int)
    ]
    count = len(survey.blocks)
    x = np.ascontiguousarray(
        np.moveaxis(survey.blocks.reshape(count, -1, SIDE, SIDE)[:, chosen], 1, -1)
    )
    x /= np.sqrt(survey.factors.ravel()[chosen])
    down, across = np.square(x[:, 1:] - x[:, :-1]), np.square(x[:, :, 1:] - x[:, :, :-1])
    twist = np.diff(np.diff(x, axis=1), axis=2)
    squares = np.square(twist)
    parts = (
        down.mean(axis=1) / 2,
        across.mean(axis=2) / 2,
        (down[:, :3, :4].mean(axis=(1, 2)) + across[:, :4, :3].mean(axis=(1, 2))) / 4,
        squares[:, ::2, ::2],
    )
    ranked = [np.sort(part.reshape(count, -1)) for part in parts]
    powers = np.hstack(
        [r[:, (r.shape[1] * np.array([0.05, 0.2, 0.5, 0.8])).astype(int)] for r in ranked]
    )

    bump = (
        4 * x[:, 1:-1, 1:-1] - x[:, :-2, 1:-1] - x[:, 2:, 1:-1] - x[:, 1:-1, :-2] - x[:, 1:-1, 2:]
    )
    bump = bump.reshape(count, -1, len(chosen))
    bump /= np.sqrt(np.square(bump).mean(axis=1, keepdims=True) + 1e-6)
    squared = np.square(bump)
    shapes = [
        *(np.sqrt((each < 1e-8).mean(axis=(1, 2, 3))) for each in (down, across)),
        (squared * bump).mean(axis=(1, 2)),
        np.square(squared).mean(axis=(1, 2)) / 3,
        np.abs((bump * bump[0]).mean(axis=1)).mean(axis=1),
    ]
    return powers, np.column_stack(shapes)
