"""One Zarr array as `Samples`."""

import io
import itertools
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import zarr
from numpy.typing import NDArray

from elastica_cli.arrays.layout import Region
from elastica_cli.arrays.regions import bounded
from elastica_cli.errors import ImageError
from elastica_cli.files import atomic
from elastica_cli.files.metadata import cf
from elastica_cli.files.registry import is_store
from elastica_cli.files.source import damaged, decoding


class ZarrSamples:
    """An array in a store. It pickles as its path, so workers need the same storage."""

    def __init__(self, path: Path, mode: Literal["r", "r+"] = "r") -> None:
        self._path = path.absolute()
        self._mode = mode
        self.shape: tuple[int, ...] = tuple(self.array.shape)
        self._stored: np.dtype[Any] = self.array.dtype.newbyteorder("=")
        self.dtype = cf.sample_type(self.array.attrs, self._stored)
        self.chunks: tuple[int, ...] = tuple(self.array.shards or self.array.chunks)
        """The unit of writing. Two writers within one would undo each other's work."""
        codecs = () if self.array.shards else self.array.compressors
        self._outermost = type(codecs[-1]).__name__.lower() if codecs else ""

    @cached_property
    def array(self) -> Any:
        """Opened on first use, because a Dask worker shuts down if unpickling a task fails."""
        return zarr.open_array(store=self._path, mode=self._mode)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "array"}

    def __getitem__(self, region: Region) -> NDArray[Any]:
        with decoding("Zarr"):
            if self._outermost.startswith("blosc"):
                # Blosc would read on past the end of a chunk that is cut short.
                for chunk in self._files(region, "r"):
                    stated = int.from_bytes(chunk.read(16)[12:], "little")
                    if chunk.seek(0, io.SEEK_END) < max(stated, 16):
                        raise damaged("a chunk is cut short")
            return np.ascontiguousarray(self.array[region], self._stored).view(self.dtype)

    def __setitem__(self, region: Region, values: NDArray[Any]) -> None:
        check_not_removed(self._path)
        try:
            self.array[region] = np.asarray(values, self.dtype).view(self._stored)
        finally:
            check_not_removed(self._path)
        if self._outermost.startswith("gzip"):
            # Clear gzip's time stamp, which would make every run's output differ.
            for chunk in self._files(region, "r+"):
                chunk.seek(4)
                chunk.write(bytes(4))

    @property
    def fill_is_missing(self) -> bool:
        """Whether even a fill value of 0 marks missing data, as xarray has it in version 2."""
        return self.array.metadata.zarr_format == 2 and cf.DIMENSIONS in self.array.attrs

    def file_of(self, index: tuple[int, ...]) -> Path:
        """Return the file of a chunk, or of a shard if there are such."""
        return self._path / self.array.metadata.encode_chunk_key(index)

    def _files(self, region: Region, mode: str) -> Iterator[io.FileIO]:
        """Open those chunks of a region that are stored, one after another."""
        spans = zip(bounded(region, self.shape), self.chunks, strict=True)
        for index in itertools.product(*(range(p.start // n, -(-p.stop // n)) for p, n in spans)):
            with suppress(FileNotFoundError), io.FileIO(self.file_of(index), mode) as chunk:
                yield chunk


def check_not_removed(array: Path) -> None:
    """Refuse to go on with an array whose draft was discarded, and clear away late chunks.

    Zarr would make the folders anew for each chunk, and leave a store without metadata.
    """
    if not is_store(array):
        if draft := next((p for p in (array, *array.parents) if atomic.is_draft(p.name)), None):
            atomic.discard(draft)
        raise ImageError("its unfinished output was removed from the disk; run again")
