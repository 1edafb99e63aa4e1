"""The refinement of the elastica's result at each size: by DCT blocks, or by groups of patches."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from elastica_cli import native
from elastica_cli.arrays.layout import Field, Mask, Region
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import widened, within
from elastica_cli.dosing.dose import Dose
from elastica_cli.filters import dct
from elastica_cli.filters.convolution import convolved_evenly
from elastica_cli.filters.groups import ACROSS_SLICES, IN_A_PLANE, IN_CUBES, GroupFilter
from elastica_cli.filters.pyramid import OVERLAP, Pyramid, total_reach
from elastica_cli.filters.whitening import RADII, Whitening, whitening
from elastica_cli.noise.blocks import SIDE
from elastica_cli.noise.model import LEVELS
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Reach, Stage, Tile, Wanted

ELASTICA_IN_VOLUME, ELASTICA_BESIDE_A_PASS = 0.7, 0.45
"""In a volume of cubic voxels, the elastica's least share beside the DCT filter, and its share
beside a single pass of the group filter. From `make constants`."""
CUBIC, THICK, APART = 2.3, 4.0, 12.0
"""Spacings in pixels. Below the first, blocks and patches are four planes deep. Below the second,
blocks have two, and below the third, flat patches are sought in the next planes too. From `make
constants`."""
SHARED_NOISE, MOST_SHARED = 1.2, 0.35
"""What a correlation of 1 with the next plane's noise adds to the variance that groups assume; and
the correlation with the plane after that from which they stay in one. From `make constants`."""
DCT_STEPS = 3, 1
"""The `steps` of the DCT filter. More is faster, and `make constants` shows what it would lose."""
DCT_STEPS_BESIDE_GROUPS = 3, 2
"""The same where it has only a share in the result."""


@dataclass(frozen=True)
class Refine(Stage):
    """The DCT filter takes every level, and the group filter, if it is used, the first two."""

    doses: tuple[Dose, ...]
    spectra: Field
    """The noise in a DCT block for each channel and level, in the units of the tile."""
    whitenings: tuple[tuple[Whitening, ...], ...]
    """For each level that the group filter takes, and each channel."""
    groups: GroupFilter
    reaches: tuple[int, ...]
    reach: int
    cost: float
    by_frame: bool
    depth: int = 0
    correlations: Field | None = None
    """Of the noise between the planes of a DCT block, if that has several."""

    @classmethod
    def plan(cls, component: Component, settings: Settings) -> Self | None:
        if not (noise := component.removed) or min(component.size) < SIDE:
            return None
        spectra = noise.spectra * 0.25 ** np.arange(LEVELS).reshape(-1, 1, 1)
        doses, spacing, planes = (
            component.doses,
            component.spacing,
            component.planes.spatial_shape[0],
        )
        levels = max(len(dose.factors) for dose in doses)
        deep = 4 if spacing < CUBIC and planes >= 4 else 2 if spacing < THICK else 1
        search = IN_CUBES if deep == 4 else ACROSS_SLICES if spacing < APART else IN_A_PLANE
        # A group takes noise that its members share for picture, so it must be told of more.
        following, second, _ = component.correlations
        search = search if second < MOST_SHARED else IN_A_PLANE
        caution = 1 + SHARED_NOISE * following * (search != IN_A_PLANE)
        # In cubes, one pass of the group filter takes the DCT filter's time, and does better.
        once = settings.effort == "good" and search == IN_CUBES and levels == 1
        if once:
            doses = tuple(
                x._replace(group_factors=(1,), blend=ELASTICA_BESIDE_A_PASS) for x in doses
            )
        whitenings = tuple(
            tuple(
                whitening(spectra[c, level] * (dose.group_factors[level] * caution))
                for c, dose in enumerate(doses)
            )
            for level in range(min(levels, len(doses[0].group_factors)))
        )
        if not whitenings:
            least = ELASTICA_IN_VOLUME / spacing
            doses = tuple(dose._replace(blend=max(least, dose.blend)) for dose in doses)
        compiled = settings.backend != "numpy" and native.instruction_set() is not None
        groups, neighbours = GroupFilter(compiled, search, once), component.neighbours
        correlations = neighbours.correlation_matrix(deep) if neighbours else np.eye(deep)
        grouped = groups.reach + sum(RADII)
        reaches = tuple(
            grouped if level < len(whitenings) else dct.REACH for level in range(levels)
        )
        return cls(
            doses,
            spectra,
            whitenings,
            groups,
            reaches,
            total_reach(reaches),
            8 if whitenings and not once else 1.5,
            component.planes.is_series,
            max(groups.depth * bool(whitenings), _depth_of_blocks(deep)),
            correlations if deep > 1 else None,
        )

    @classmethod
    def widest(cls, planes: Planes, levels: int, settings: Settings) -> Reach:
        best = settings.effort == "best"
        grouped = [GroupFilter(True).reach + sum(RADII)] * 2 * best
        depth = GroupFilter(True, IN_CUBES, not best).depth
        return Reach(
            total_reach([*grouped, *[dct.REACH] * levels][:levels]), depth * planes.is_volume
        )

    def memory(self, shape: Sequence[int], wanted: Wanted) -> tuple[float, float]:
        channels, planes = len(self.doses), 1 if self.groups.depth else math.prod(shape[:-2])
        padding = math.prod(1 + 2 * self.groups.search.margin / length for length in shape[-2:])
        grouping = channels * 3 + padding * (5 * channels + 8) / planes if self.whitenings else 0
        return channels, 2 * channels + 5 + grouping

    def apply(self, tile: Tile, needed: Region) -> None:
        work = Refinement(self, tile, needed)
        results: list[list[Field]] = [[] for _ in self.doses]
        for level in range(len(self.reaches)):
            grouped = work.grouped(level) if level < len(self.whitenings) else None
            for c, dose in enumerate(self.doses):
                if level >= len(dose.factors):
                    continue
                result = work.wiener(c, level) if grouped is None else grouped[c]
                if grouped is not None and dose.dct_share:
                    result += dose.dct_share * (work.wiener(c, level) - result)
                results[c].append(result)
        tile.estimate = [u[within(needed, tile.region)] for u in tile.estimate]
        for c, (own, dose) in enumerate(zip(results, self.doses, strict=True)):
            refined = work.noisy[c].joined(work.areas[: len(own)], own)
            refined += dose.blend * (tile.estimate[c] - refined)
            tile.estimate[c] = refined


def _depth_of_blocks(planes: int) -> int:
    """A slab at the edge of a tile, which the image may lack, ends just before what is needed."""
    return planes * (planes > 1)


class Refinement:
    """The filters of a `Refine` stage, at work on one tile. Results cover a level's `outer`."""

    def __init__(self, stage: Refine, tile: Tile, needed: Region) -> None:
        self._stage, self._progress = stage, tile.progress
        self.noisy, self._pilots = (
            [Pyramid(x, tile.region, tile.visible) for x in images[: len(stage.doses)]]
            for images in (tile.noisy, tile.estimate)
        )
        self._variance = None if tile.variance is None else Pyramid(tile.variance, tile.region)
        self.areas = self.noisy[0].areas(needed, stage.reaches, stage.depth)

    def wiener(self, channel: int, level: int) -> Field:
        """Return one channel after the DCT filter."""
        stage, region = self._stage, self.areas[level].outer
        self._progress(0)
        f, u = (each[channel].at(level, region) for each in (self.noisy, self._pilots))
        variances = stage.spectra[channel, level] * stage.doses[channel].factors[level]
        steps = DCT_STEPS_BESIDE_GROUPS if level < len(stage.whitenings) else DCT_STEPS
        arguments = f, u, variances, *self._unevenness(level), stage.groups.compiled
        if stage.correlations is None:
            return dct.wiener(*arguments, region[-2].start, steps)
        corner = region[0].start, region[1].start
        return dct.wiener_in_depth(*arguments, corner, DCT_STEPS_BESIDE_GROUPS, stage.correlations)

    def grouped(self, level: int, wanted: Mask | None = None) -> list[Field]:
        """Return the channels after the group filter, up to the last whose dose has this level.

        The filter works on whitened copies.
        """
        last = max(c for c, dose in enumerate(self._stage.doses) if level < len(dose.factors))
        (inner, region), filters = self.areas[level], self._stage.whitenings[level][: last + 1]
        z, g = (
            np.array(
                [
                    convolved_evenly(x.at(level, region), each.forward)
                    for x, each in zip(images, filters, strict=False)
                ]
            )
            for images in (self.noisy, self._pilots)
        )
        variance, visible = self._unevenness(level)
        if visible is not None:
            # Whitening spreads the blank that stands for a missing pixel.
            spread = np.ones((max(len(each.forward) for each in filters),) * 2)
            visible = convolved_evenly(~visible * np.float32(1), spread) == 0
        share = 0.25**level / sum(0.25**i for i in range(len(self._stage.whitenings)))
        needed = widened(inner, [OVERLAP + RADII[1]] * 2, region)
        self._stage.groups.change(
            z,
            g,
            variance,
            visible,
            region,
            needed,
            lambda done: self._progress(share * done),
            wanted,
        )
        return [
            pilot.at(level, region) + convolved_evenly(change, each.back)
            for pilot, change, each in zip(self._pilots, g, filters, strict=False)
        ]

    def _unevenness(self, level: int) -> tuple[Field | None, Mask | None]:
        region = self.areas[level].outer
        variance = self._variance.at(level, region) if self._variance else None
        return variance, self.noisy[0].visible(level, region)
