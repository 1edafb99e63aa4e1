"""The blocks of a sample at several sizes, while the noise's unevenness is divided out of them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.opponent import to_opponent
from elastica_cli.arrays.planes import in_all_samples
from elastica_cli.noise.blocks import BAND_SIZES, SIDE, block_powers, cut_blocks
from elastica_cli.noise.growth import Growth
from elastica_cli.noise.sample import Sample

FEWEST_BLOCKS = 6
MEASURED_LEVELS = 3
FARTHEST = 1e6
"""Beyond this many units, single precision cannot hold the noise, so a sample counts as missing."""
_GREY = 1e-6  # Colour with this little of the luminance's power is only rounding.


class Survey:
    """Works on x = (sample − origin) / unit. Blocks have the axes (patch, row, column)."""

    def __init__(self, sample: Sample, unit: float | None = None) -> None:
        self.sample, self.visible = sample, sample.visible
        some = np.s_[SIDE // 2 :: SIDE * min(4, 1 + len(self.visible) // 8)]
        rows, seen = sample.patches[:, :, some].astype(np.float64), self.visible[:, some]
        with np.errstate(invalid="ignore", over="ignore"):
            steps = np.abs(np.diff(rows))[:, seen[..., 1:] & seen[..., :-1]]
        self.origin = median(rows[:, seen]) if seen.any() else 0.0
        self.unit = unit or (median(steps[steps > 0]) if steps.any() else 1.0)
        self.growth: Growth | None = None
        if sample.patches.dtype.kind == "f" or sample.patches.itemsize > 2:
            low, high = (self.origin + side * FARTHEST * self.unit for side in (-1, 1))
            if not low < float(sample.patches.min()) <= float(sample.patches.max()) < high:
                wide = sample.patches.astype(np.float64)
                self.visible = self.visible & in_all_samples((low < wide) & (wide < high))
        self._masked = not self.visible.all()
        self._transform()
        self.whole = np.ones(self.brightness.shape, bool)
        """The blocks without a missing pixel."""
        if self._masked:
            self.whole &= cut_blocks(self.visible).all(axis=(-2, -1))
        self.factors = np.ones(self.brightness.shape, np.float32)
        """Each block's noise variance, relative to the typical one."""
        self.usable = self.whole
        """The blocks that hold their full noise."""
        self.constant = self.spoiled = 0.0
        """The shares of the blocks that have one value, and that are partly flat or clipped."""
        self.lit_and_constant = False
        """Whether any block has one value, other than the darkest."""

    def values(self, patches: NDArray[Any]) -> Field:
        """Return x for patches like the sample's, stabilised if that was asked for."""
        with np.errstate(over="ignore", invalid="ignore"):
            x = np.subtract(patches, self.origin, dtype=np.result_type(patches.dtype, np.float32))
            x /= self.unit
        if self._masked:
            x[:, ~self.visible] = 0
        x = x.astype(np.float32, copy=False)
        return self.growth.forward(x) if self.growth else x

    def stabilise(self, start: float, growth: Growth) -> None:
        """Move the origin to x = `start`, and even out the noise above it."""
        self.origin, self.growth = self.origin + start * self.unit, growth
        self._transform()

    def drop_spoiled(self) -> None:
        """Leave out the constant blocks, and those with clipped highlights or a flat border."""
        pixels = cut_blocks(self.sample.patches[len(self.sample.patches) // 2])
        pixels = np.ascontiguousarray(
            np.moveaxis(pixels, (-2, -1), (0, 1))
        )  # Long rows reduce faster.
        flat_rows, flat_columns = (
            (pixels == pixels[:, :1]).all(axis=1),
            (pixels == pixels[:1]).all(axis=0),
        )
        constant = flat_rows.all(axis=0) & flat_columns.all(axis=0)
        if len(self.channels) > 1:
            constant &= (self.powers @ BAND_SIZES).sum(axis=0) < 1e-4
        varied = self.usable & ~constant
        seen = pixels[..., self.usable]
        clipped = (pixels == seen.max()).sum(axis=(0, 1), dtype=np.uint8) > 2
        sound = varied & ~(clipped | flat_rows.any(axis=0) | flat_columns.any(axis=0))
        self.constant = 1 - varied.sum() / self.usable.sum()
        self.spoiled = 1 - sound.sum() / max(1, varied.sum())
        self.lit_and_constant = bool((pixels[0, 0][constant & self.usable] > seen.min()).any())
        # Where most blocks are like that, as with few photons, it is the image's nature.
        self.usable = sound if self.spoiled < 0.25 else varied

    def even_powers(self) -> Field:
        """Return the powers of the usable blocks over their factors: (channel, block, band)."""
        powers = self.powers.reshape(len(self.powers), -1, self.powers.shape[-1])
        chosen = np.flatnonzero(self.usable)
        return powers.take(chosen, axis=1) / self.factors.take(chosen)[:, np.newaxis]

    def levels(self) -> list[Field]:
        """Return the even powers of the usable blocks at each size: (channel, band, block).

        Halving averages 2 × 2 pixels. The powers make up for that, so white noise keeps its own.
        """
        found, x, powers = [], self.channels, self.powers
        usable, factors, visible = self.usable, self.factors, self.visible
        for level in range(MEASURED_LEVELS):
            if level:
                factors, usable = quarters(factors).mean(axis=0), quarters(usable).sum(axis=0) >= 3
                if self._masked:
                    count = quarters(visible).sum(axis=0)
                    x, visible = 4 * halved(x) / np.maximum(count, 1, dtype=np.float32), count > 0
                    usable &= cut_blocks(visible).all(axis=(-2, -1))
                else:
                    x = halved(x)
                if not usable.any():
                    break
                powers = block_powers(cut_blocks(x))
            even = powers[:, usable] * (4**level / factors[usable])[:, np.newaxis]
            found.append(np.ascontiguousarray(even.swapaxes(1, 2)))
        return found

    def _transform(self) -> None:
        x = self.values(self.sample.patches)
        self.channels = to_opponent(x) if len(x) == 3 else x
        """The patches of the grey channel, or of the opponent ones that hold anything."""
        blocks = np.ascontiguousarray(cut_blocks(self.channels))
        self.powers = block_powers(blocks)
        if len(x) == 3 and self.powers[1:].sum() <= _GREY * self.powers[0].sum():
            self.channels, self.powers, blocks = self.channels[:1], self.powers[:1], blocks[:1]
        self.blocks = blocks
        sums = blocks[0].reshape(*blocks.shape[1:-2], SIDE**2) @ np.ones(SIDE**2, np.float32)
        self.brightness = sums / np.float32(SIDE**2 * len(x) ** 0.5)


def quarters(array: NDArray[Any]) -> NDArray[Any]:
    """Return the four members of each 2 × 2 square in the last two axes, along a new first axis."""
    rows, columns = (length // 2 * 2 for length in array.shape[-2:])
    return np.stack([array[..., y:rows:2, x:columns:2] for y in (0, 1) for x in (0, 1)])


def halved(x: Field) -> Field:
    """Return the mean of each whole 2 × 2 square."""
    rows, columns = (length // 2 * 2 for length in x.shape[-2:])
    pairs = x[..., 0:rows:2, :] + x[..., 1:rows:2, :]
    return (pairs[..., 0:columns:2] + pairs[..., 1:columns:2]) / 4


def median(values: NDArray[Any]) -> float:
    """Return the middle value. NumPy's own imports numpy.ma, which slows the start."""
    return float(np.sort(values, axis=None)[values.size // 2])
