"""`denoise_xarray`: `denoise` for an array whose dimensions have names."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from elastica_cli.api.denoising import denoise
from elastica_cli.errors import ImageError

if TYPE_CHECKING:
    from xarray import DataArray

_NAMES = {
    "X": "x col cols column columns width lon longitude easting",
    "Y": "y row rows line height lat latitude northing",
    "Z": "z depth slice plane pln level lev altitude",
    "T": "t time frame date",
    "C": "c ch channel channels band bands wavelength stain",
    "S": "s rgb rgba color colour",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}
_EVEN = 0.01  # The share by which the steps of a coordinate may differ.


def denoise_xarray(array: DataArray, **options: Any) -> DataArray:
    """Return a denoised `DataArray`, with the name, coordinates and attributes of the given one.

    Parameters
    ----------
    array
        Its dimensions are understood from names such as x, y, z, time, channel, band and rgb, in
        any case. If no name says so, the last two unknown ones are Y and X. It may be lazy.
    options
        Those of `denoise`. By default `spacing` comes from even coordinates that have one unit, and
        `nodata` from the attribute `_FillValue`, `missing_value` or `nodata`.

    Examples
    --------
    >>> import xarray
    >>> noisy = np.random.default_rng(0).normal(100, 10, (64, 64, 2))
    >>> denoise_xarray(xarray.DataArray(noisy, dims=("y", "x", "channel"))).dims
    ('y', 'x', 'channel')
    """
    if not (hasattr(array, "dims") and hasattr(array, "data")):
        raise ImageError(f"denoise_xarray takes a DataArray, not {type(array).__name__}")
    if options.get("axes") is None and options.get("channel_axis") is None:
        options["axes"] = _axes(array)
    if options.get("axes") and "spacing" not in options:
        options["spacing"] = _spacing(array, options["axes"].upper())
    marks = (
        array.attrs[key] for key in ("_FillValue", "missing_value", "nodata") if key in array.attrs
    )
    options.setdefault(
        "nodata", next((np.ravel(x)[0].item() for x in marks if np.size(x) == 1), None)
    )
    return array.copy(deep=False, data=denoise(array.data, **options))


def _axes(array: DataArray) -> str:
    letters = [_LETTERS.get(str(name).lower(), "Q") for name in array.dims]
    # Of two with one meaning, the later counts.
    letters = ["Q" if each in letters[i + 1 :] else each for i, each in enumerate(letters)]
    unknown = [i for i, letter in enumerate(letters) if letter == "Q"]
    for letter in "XY":
        if letter not in letters:
            if not unknown:
                raise ImageError(f"none of the dimensions {array.dims} is {letter}; give axes")
            letters[unknown.pop()] = letter
    return "".join(letters)


def _spacing(array: DataArray, axes: str) -> list[float] | None:
    names = [
        name
        for letter in "ZYX"
        for name, own in zip(array.dims, axes, strict=False)
        if own == letter
    ]
    coordinates = [array.coords[name] for name in names if name in array.coords]
    if len(coordinates) < 3 or len({str(each.attrs.get("units")) for each in coordinates}) > 1:
        return None
    if any(each.dtype.kind not in "iuf" or each.size < 2 for each in coordinates):
        return None
    steps = [np.abs(np.diff(each.to_numpy().astype(float))) for each in coordinates]
    is_even = all(np.ptp(each) < _EVEN * each.mean() for each in steps)
    return [float(each.mean()) for each in steps] if is_even else None
