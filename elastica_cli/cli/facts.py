"""What `elastica inspect` found, in the words and units of the file's owner."""

import sys
from collections.abc import Iterator, Mapping
from typing import Any

from elastica_cli.batch.describe import FLAGS, shape_in_words
from elastica_cli.cli.terminal import counted
from elastica_cli.engine.advice import hints, sigma_remedy
from elastica_cli.engine.describe import in_words
from elastica_cli.files.image import UNSCALED, Scaling
from elastica_cli.files.metadata.presentation import Presentation
from elastica_cli.files.registry import FORMATS

Facts = Mapping[str, Any]
Lines = Iterator[tuple[str, str]]
"""A label, which may be empty, and its text."""

_CURVES = {"by_period": "by grain", "by_brightness": "by brightness", "by_plane": "by plane"}
_TURNS = {
    2: "mirrored",
    3: "upside down",
    4: "flipped",
    5: "mirrored and turned left",
    6: "turned right",
    7: "mirrored and turned right",
    8: "turned left",
}
_KINDS = {"uint": "unsigned integers", "int": "signed integers", "float": "floating point"}
_MICROMETRES = {"Å": 1e-4, "nm": 1e-3, "µm": 1, "mm": 1e3, "m": 1e6}
_CUSTOMARY = {"dicom": "mm", "nifti": "mm", "mrc": "Å"}
_LEAST_CORRELATION = 0.05


def lines(facts: Facts) -> Lines:
    """Yield the lines for what `inspect_file` returned."""
    title, flavour = FORMATS[facts["format"]].title, facts["flavour"] or ""
    traits = ["" if title in flavour else title, flavour, "lossy" * facts["lossy"]]
    if turn := _TURNS.get(facts["orientation"]):
        traits.append(f"shown {turn} (EXIF orientation {facts['orientation']})")
    yield "format", ", ".join(filter(None, traits))
    if facts["metadata"]:
        yield "metadata", ", ".join(facts["metadata"])
    every = [facts, *facts["other_series"]]
    for number, series in enumerate(every, 1):
        if len(every) > 1:
            yield (
                "image",
                f"{number} of {len(every)}" + f": {series['name']}" * bool(series["name"]),
            )
        elif series["name"]:
            yield "image", series["name"]
        units = Presentation(Scaling(series["slope"], series["intercept"]), series["unit"])
        yield from _geometry(series, facts["format"])
        yield from _values(series, units)
        yield from _noise(series, units)
    for note in facts["notes"]:
        yield "note", note


def _geometry(series: Facts, format: str) -> Lines:
    yield "size", shape_in_words(series["axes"], series["shape"])
    if series["channels"]:
        yield "channels", ", ".join(name or "unnamed" for name in series["channels"])
    if sizes := series["micrometres"]:
        axes = [axis for axis in "XYZ" if axis in sizes]
        unit = _CUSTOMARY.get(format) or _length_unit(sizes[axes[0]])
        text = " × ".join(_number(sizes[axis] / _MICROMETRES[unit], 4) for axis in axes)
        along = "" if axes[:2] == ["X", "Y"] else f" along {' and '.join(axes)}"
        yield "voxel" if "Z" in sizes else "pixel", f"{text} {unit}{along}"
    if seconds := series["interval"]:
        yield "interval", _duration(seconds)
    if series["levels"]:
        yield "pyramid", counted(series["levels"], "reduced level")


def _values(series: Facts, units: Presentation) -> Lines:
    dtype, bits = series["dtype"], series["bits"]
    kind = f"{bits}-bit {_KINDS.get(dtype.rstrip('0123456789'))} ({dtype})"
    colour = "colour mosaic" if series["mosaic"] else series["colour"]
    yield "samples", f"{colour}, {'1 bit' if dtype == 'bool' else kind}"
    if series["range"]:
        text = _span(series["physical_range"], units.unit)
        if units.scaling != UNSCALED:
            rule = "slope {:.7g}, intercept {:.7g}".format(*units.scaling)
            text = f"{_span(series['range'])} stored, which is {text} ({rule})"
        yield "range", text
    if any(windows := series["windows"]):
        shown = windows if len({str(each) for each in windows}) > 1 else windows[:1]
        yield "window", ", ".join(_span(each, units.unit) if each else "none" for each in shown)
    if series["missing"]:
        mark = "" if series["nodata"] is None else f"; the nodata value is {series['nodata']:.7g}"
        yield "missing", counted(series["missing"], "sample") + mark


def _noise(series: Facts, units: Presentation) -> Lines:
    channels = series["noise"]
    if not channels:
        remedy = sigma_remedy(series["trial_sigma"], FLAGS)
        yield "noise", "none found" + remedy * bool(series["trial_sigma"])
    elif series["colour"].startswith("RGB") and "C" not in series["axes"]:
        yield "noise", f"sigma {units.amount(series['sigma'])} over all colours"
    for noise in channels:
        parts = [f"sigma {units.amount(noise['sigma'])}"]
        if noise["gain"]:
            parts.append(f"shot noise with a gain of {noise['gain']:.3g}")
        if abs(noise["correlation"]) >= _LEAST_CORRELATION:
            parts.append(f"neighbours correlate by {noise['correlation']:.2f}")
        name = "" if noise["channel"] == "grey" else f"{noise['channel']}: "
        yield "noise", name + ", ".join(parts)
        yield "", in_words(noise)
        curves = (f"{what} {_bars(noise[key])}" for key, what in _CURVES.items() if key in noise)
        yield "", "   ".join(curves)
    count = dict(zip(series["axes"], series["shape"], strict=True)).get("C", 1)
    noisy = [f"{noise['channel']} " for noise in channels]
    names = (f"channel {number}" for number in range(1, count + 1) if count > 1 and channels)
    if clean := [name for name in names if not any(n.startswith(f"{name} ") for n in noisy)]:
        yield "noise", f"none found in {', '.join(clean)}"
    for hint in hints(series["defects"], FLAGS):
        yield "defects", hint


def _length_unit(micrometres: float) -> str:
    """Light microscopists keep to µm even for 0.04 of one."""
    limits = {"nm": 0.01, "µm": 1e3, "mm": 1e6}
    return next((unit for unit, limit in limits.items() if micrometres < limit), "m")


def _duration(seconds: float) -> str:
    if seconds < 1:
        return f"{seconds * 1e3:.4g} ms ({_number(1 / seconds, 3)} frames a second)"
    unit, length = ("s", 1) if seconds < 120 else ("min", 60) if seconds < 7200 else ("h", 3600)
    return f"{_number(seconds / length, 4)} {unit}"


def _span(ends: list[float], unit: str = "") -> str:
    return f"{_number(ends[0], 7)} to {_number(ends[1], 7)} {unit}".rstrip()


def _number(value: float, digits: int) -> str:
    """Round, but spell out a large number that 32 bits could hold."""
    return f"{value:.0f}" if 10**digits <= abs(value) <= 2**32 else f"{value:.{digits}g}"


def _bars(curve: list[list[float]]) -> str:
    """Draw a curve in one line, from zero up."""
    encoding = getattr(sys.stdout, "encoding", None) or ""
    bars = "▁▂▃▄▅▆▇█" if encoding.lower().startswith("utf") else "_.:-=+*#"
    top = max(y for _, y in curve) or 1
    return "".join(bars[round((len(bars) - 1) * y / top)] for _, y in curve)
