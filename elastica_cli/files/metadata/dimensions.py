"""What the axes of an array mean, from their names and from OME-Zarr's types."""

from collections.abc import Mapping, Sequence
from typing import Any

from elastica_cli.arrays.layout import Layout
from elastica_cli.files.axes import guess_layout

_BY_NAME = {
    **{letter.lower(): letter for letter in "TCZYXSI"},
    **dict.fromkeys(("time", "valid_time"), "T"),
    **dict.fromkeys(("channel", "band"), "C"),
    **dict.fromkeys(("lat", "latitude"), "Y"),
    **dict.fromkeys(("lon", "longitude"), "X"),
    "depth": "Z",
}
_BY_TYPE = {"time": "T", "channel": "C"}


def named_layout(names: Sequence[Any] | None, shape: tuple[int, ...]) -> Layout:
    """Understand an array from the names of its axes, and from its shape where they do not tell."""
    return _layout(_letters(names or ()), shape)


def typed_layout(axes: Sequence[Mapping[str, Any]], shape: tuple[int, ...]) -> Layout:
    """Understand an OME-Zarr image. Names are free there, so an axis's type comes first."""
    letters = _letters([axis["name"] for axis in axes])
    types = [axis.get("type") for axis in axes]
    spatial = [k for k, kind in enumerate(types) if kind == "space"]
    named = {letters[k] for k in spatial}
    if len(spatial) in (2, 3) and named != set("ZYX"[-len(spatial) :]):
        for k, letter in zip(spatial, "ZYX"[-len(spatial) :], strict=True):
            letters[k] = letter
    for k, kind in enumerate(types):
        if kind in _BY_TYPE:
            letters[k] = _BY_TYPE[kind]
    for k, kind in enumerate(types):
        if kind not in (None, "space", *_BY_TYPE):
            # Such as a lifetime or an angle, which takes the channels' place and is no depth.
            letters[k] = next((letter for letter in "CT" if letter not in letters), "Q")
    typed = {letter for letter, kind in zip(letters, types, strict=True) if kind}
    untyped = (
        "Q" if not kind and k in typed else k for k, kind in zip(letters, types, strict=True)
    )
    return _layout(list(untyped), shape)


def has_plane(names: Sequence[Any] | None) -> bool:
    """Tell whether two of an array's axes could be those of a picture."""
    return not names or sum(letter not in "TCS" for letter in _letters(names)) >= 2


def _letters(names: Sequence[Any]) -> list[str]:
    return [_BY_NAME.get(str(name).lower(), "Q") for name in names]


def _layout(letters: Sequence[str], shape: tuple[int, ...]) -> Layout:
    axes = [letter if letters.count(letter) == 1 else "Q" for letter in letters]
    if len(axes) != len(shape):
        return guess_layout(shape)
    if not {"Y", "X"} <= set(axes):
        # The shape decides, among the axes that are known to be neither time nor channels.
        free = [k for k, letter in enumerate(axes) if letter not in "TCS"]
        if len(free) < 2:
            return guess_layout(shape)
        guessed = guess_layout(tuple(shape[k] for k in free)).axes
        if "S" in axes:
            guessed = "YX".rjust(len(free), "Q")
        for k, letter in zip(free, guessed, strict=True):
            axes[k] = "Z" if (axes[k], letter) == ("Z", "Q") else letter
    samples = shape[axes.index("S")] if "S" in axes else 1
    return Layout("".join(axes), rgb=samples in (3, 4), alpha=3 if samples == 4 else None)
