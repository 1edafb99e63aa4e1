"""One Zarr array as `Samples`."""

from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from elastica_cli.errors import ImageError
from elastica_cli.files.source import decoding
from elastica_cli.pipeline.layout import Region


def library() -> Any:
    """Import zarr, which is optional."""
    try:
        import zarr
    except ImportError:
        raise ImageError(
            'Zarr needs the extra `cluster`; install it with pip install ".[cluster]" in a clone'
        ) from None
    return zarr


class ZarrSamples:
    """An array in a store. It pickles as its path, so workers need the same storage."""

    def __init__(self, path: Path, mode: Literal["r", "r+"] = "r") -> None:
        self._path = path.absolute()
        self._mode = mode
        self.array = library().open_array(store=self._path, mode=mode)
        self.shape: tuple[int, ...] = tuple(self.array.shape)
        self.dtype: np.dtype[Any] = self.array.dtype.newbyteorder("=")
        self.chunks: tuple[int, ...] = tuple(self.array.shards or self.array.chunks)
        """The unit of writing. Two writers within one would undo each other's work."""

    def __reduce__(self) -> tuple[Any, ...]:
        return ZarrSamples, (self._path, self._mode)

    def __getitem__(self, region: Region) -> NDArray[Any]:
        with decoding("Zarr"):
            return np.ascontiguousarray(self.array[region], self.dtype)

    def __setitem__(self, region: Region, values: NDArray[Any]) -> None:
        self.array[region] = values
