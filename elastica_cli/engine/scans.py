"""The measurements that need whole planes: stripes, and the pixels that are stuck in a stack."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from elastica_cli.arrays.layout import Field, Mask, Region, Samples
from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import RUN_BYTES
from elastica_cli.defects.marks import Marks
from elastica_cli.defects.spikes import REACH, SpikeFinder, find_spikes
from elastica_cli.defects.stripes import Stripes, measure_stripes
from elastica_cli.defects.waves import Reader
from elastica_cli.settings import Settings

_FEWEST_PLANES, _MOST_PLANES = 4, 16
_PIXELS_A_BAND = 2**19


@dataclass(frozen=True)
class Scan:
    """One measurement on some planes, which it reads a band at a time."""

    key: tuple[str, int, int]
    """What is measured, the index along C, and the number of the first plane."""
    planes: Planes
    regions: Sequence[Region]
    measure: Callable[[Sequence[Reader], tuple[int, int]], Any]

    def run(self, samples: Samples) -> Any:
        """Return a result for each sample of a pixel but alpha."""
        height, width = self.planes.spatial_shape
        return self.measure(
            [self._reader(samples, region) for region in self.regions], (height, width)
        )

    def _reader(self, samples: Samples, plane: Region) -> Reader:
        planes, (y, x) = self.planes, self.planes.spatial
        wide = np.result_type(samples.dtype, np.float32)

        def band(rows: slice, columns: slice) -> Field:
            region = list(plane)
            region[y], region[x] = slice(rows.start, rows.stop), slice(columns.start, columns.stop)
            read = planes.unpack(samples[tuple(region)])[:, :: rows.step, :: columns.step]
            return np.where(planes.visible(read), read.astype(wide), np.nan)[list(planes.colours)]

        def read(rows: slice, columns: slice) -> Field:
            step, row_bytes = (
                rows.step or 1,
                (columns.stop - columns.start) * planes.sample_count * wide.itemsize,
            )
            tall = step * math.ceil(RUN_BYTES / row_bytes / step)
            tops = range(rows.start, rows.stop, tall)
            return np.hstack(
                [band(slice(top, min(top + tall, rows.stop), step), columns) for top in tops]
            )

        return read


def scans(planes: Planes, settings: Settings) -> Iterator[Scan]:
    """Yield the scans that the settings need."""
    flat, count = Planes(planes.shape, planes.layout), planes.count
    for channel in range(planes.channel_count):
        for number in range(count * settings.destripe):
            yield Scan(
                ("stripes", channel, number), flat, [flat.region_of(number, channel)], _stripes
            )
        if settings.despike and count >= _FEWEST_PLANES:
            numbers = np.linspace(0, count - 1, min(count, _MOST_PLANES)).astype(int).tolist()
            yield Scan(
                ("stuck", channel, 0), flat, [flat.region_of(n, channel) for n in numbers], _stuck
            )


def _stripes(readers: Sequence[Reader], size: tuple[int, int]) -> list[Stripes]:
    return measure_stripes(readers[0], size)


def _stuck(readers: Sequence[Reader], size: tuple[int, int]) -> list[Marks]:
    """Find spikes in the median of the planes, where the noise and what moves have faded."""
    height, width = size
    tall, bands = max(4 * REACH, _PIXELS_A_BAND // width), []
    for top in range(0, height, tall):
        region = slice(max(0, top - REACH), min(height, top + tall + REACH)), slice(0, width)
        ranked = np.sort([read(*region) for read in readers], axis=0)
        medians = ranked[len(ranked) // 2 - 1 : len(ranked) // 2 + 1].mean(axis=0)
        bands.append([_spikes(x, region[0].start)[top - region[0].start :][:tall] for x in medians])
    return [Marks.of(each) for each in zip(*bands, strict=True)]


def _spikes(x: Field, top: int) -> Mask:
    visible, x = ~np.isnan(x), np.nan_to_num(x).astype(np.float64)
    return find_spikes([SpikeFinder.of(x, visible)], x[np.newaxis], visible, (top, 0))[0]
