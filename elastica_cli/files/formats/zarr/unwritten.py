"""The chunks that a Zarr array leaves out, as between the tiles of a mosaic."""

import io
import itertools
import math

import numpy as np

from elastica_cli.arrays.layout import Layout, Mask, Region, Samples
from elastica_cli.arrays.regions import bounded, shape_of, within
from elastica_cli.files.formats.zarr.samples import ZarrSamples
from elastica_cli.files.missing.gaps import Cells

_NO_OFFSET = 2**64 - 1


def unwritten(samples: ZarrSamples, layout: Layout) -> list[Samples]:
    """Return a mask of such chunks, unless their fill value marks them as missing anyway."""
    fill = np.array([samples.array.fill_value or 0], samples.array.dtype.newbyteorder("="))
    fill = fill.view(samples.dtype)
    if not np.isfinite(fill).all() or (layout.nodata is not None and layout.is_nodata(fill).all()):
        return []
    return [Cells(_Absent(samples), tuple(samples.array.chunks), samples.shape)]


class _Absent:
    """A flag for each chunk. It asks the disk when read, as there may be millions."""

    dtype = np.dtype(bool)

    def __init__(self, samples: ZarrSamples) -> None:
        self._samples, chunks = samples, samples.array.chunks
        self.shape = tuple(-(-n // c) for n, c in zip(samples.shape, chunks, strict=True))
        self._in_a_file = tuple(n // c for n, c in zip(samples.chunks, chunks, strict=True))

    def __getitem__(self, region: Region) -> Mask:
        region = bounded(region, self.shape)
        spans = list(zip(region, self._in_a_file, strict=True))
        outer = tuple(slice(p.start // n * n, -(-p.stop // n) * n) for p, n in spans)
        flags = np.empty(shape_of(outer), bool)
        for index in itertools.product(*(range(p.start // n, -(-p.stop // n)) for p, n in spans)):
            own = (slice(k * n, k * n + n) for k, n in zip(index, self._in_a_file, strict=True))
            flags[within(tuple(own), outer)] = self._of_file(index)
        return flags[within(region, outer)]

    def _of_file(self, index: tuple[int, ...]) -> Mask | bool:
        path, array = self._samples.file_of(index), self._samples.array
        if not (is_there := path.is_file()) or not array.shards:
            return not is_there
        # A shard's index has an offset and a length for each chunk, and perhaps a checksum.
        coding, size = array.metadata.codecs[0], 16 * math.prod(self._in_a_file)
        with path.open("rb") as shard:
            if coding.index_location.value == "end":
                tail = size + 4 * (len(coding.index_codecs) - 1)
                shard.seek(max(0, shard.seek(0, io.SEEK_END) - tail))
            entries = np.frombuffer(shard.read(size).ljust(size, b"\0"), "u8")
        return (entries[::2] == _NO_OFFSET).reshape(self._in_a_file)
