"""A noise profile: the measured noise of a whole image, as JSON that can be applied to others.

It is only ever parsed and checked. What a model says of its own picture is not part of it.
"""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from elastica_cli.arrays.layout import Field
from elastica_cli.arrays.planes import Planes
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.noise.blocks import SIDE
from elastica_cli.noise.growth import Growth
from elastica_cli.noise.measure import CERTAIN, NO_NOISE_LOGITS
from elastica_cli.noise.model import LEVELS, NoiseModel

FORMAT = 1
_KEY, _MOST_BYTES = "elastica-noise", 2**24
_WIDEST_LOG, _WIDEST = 40.0, 1e15  # What single precision can still square.
_SITES = (0, 0), (0, 1), (1, 0), (1, 1)


class Part(NamedTuple):
    """The fields of a `Component` that have these names."""

    channel: int
    samples: slice
    site: tuple[int, int] | None
    noise: NoiseModel | None


class Kind(NamedTuple):
    """What an image must be like for a profile to describe it."""

    dtype: str
    channels: int
    colours: tuple[int, ...]
    """The indices along S that are not opacity."""
    size: tuple[int, ...]
    planes: int

    @classmethod
    def of(cls, planes: Planes, dtype: np.dtype[Any]) -> Self:
        """Describe an image."""
        size = planes.spatial_shape[-2:]
        return cls(cls.units_of(dtype), planes.channel_count, planes.colours, size, planes.count)

    @staticmethod
    def units_of(dtype: np.dtype[Any]) -> str:
        """Name a type of samples. Floats of any width are taken to have the same units."""
        return "float" if dtype.kind == "f" else dtype.name


class NoiseProfile(NamedTuple):
    """The noise of every component of an image."""

    kind: Kind
    parts: tuple[Part, ...]

    def text(self) -> str:
        """Return the JSON. Equal profiles give equal text, and every number comes back exactly."""
        parts = [
            {
                "channel": channel,
                "samples": [samples.start, samples.stop],
                "site": site,
                "noise": noise and _written(noise),
            }
            for channel, samples, site, noise in self.parts
        ]
        record = {_KEY: FORMAT, "image": self.kind._asdict(), "parts": parts}
        return json.dumps(record, separators=(",", ":"))

    def check(self, planes: Planes, dtype: np.dtype[Any]) -> None:
        """Refuse an image that the profile cannot describe."""
        own, other = self.kind, Kind.of(planes, dtype)
        models = [part.noise for part in self.parts if part.noise]
        if (own.channels, own.colours) != (other.channels, other.colours):
            ours, theirs = (each.channels * len(each.colours) for each in (own, other))
            cause = f"is for {ours} channel{'s' * (ours > 1)}, and the image has {theirs}"
            cause += " along other axes" * (ours == theirs)
        elif own.dtype != other.dtype:
            cause = f"counts in the units of {own.dtype} samples, and the image holds {other.dtype}"
        elif own.size != other.size and any(each.by_position is not None for each in models):
            frame, size = ("{1} × {0}".format(*each.size) for each in (own, other))
            cause = f"varies across a frame of {frame} pixels, and the image has {size}"
        elif own.planes != other.planes and any(each.by_plane for each in models):
            cause = f"varies between {own.planes} planes, and the image has {other.planes}"
        else:
            return
        raise ImageError(f"the noise profile {cause}; measure it on an image like this one")


def read_profile(path: str | Path) -> NoiseProfile:
    """Read and check a file."""
    try:
        with open(path, "rb") as file:
            data = file.read(_MOST_BYTES)
        return parse_profile(data.decode("utf-8-sig"))
    except OSError as error:
        raise SettingsError(f"{path}: cannot be read ({error.strerror})") from None
    except (SettingsError, UnicodeDecodeError) as error:
        cause = error if isinstance(error, SettingsError) else _not_a_profile("it is not UTF-8")
        raise SettingsError(f"{path}: {cause}") from None


@lru_cache(4)
def parse_profile(text: str) -> NoiseProfile:
    """Check the JSON of a profile, and return that."""
    try:
        record = json.loads(text)
        if not isinstance(record, dict) or type(version := record.get(_KEY)) is not int:
            raise ValueError(f'it has no "{_KEY}" version')
        if version > FORMAT:
            raise SettingsError(
                f"a newer elastica wrote this noise profile (format {version}); upgrade"
            )
        image = record["image"]
        channels, planes = (_whole(image, key, ())[()] for key in ("channels", "planes"))
        colours, size = _whole(image, "colours", (None,)), _whole(image, "size", (2,))
        kind = Kind(
            str(image["dtype"]),
            int(channels),
            tuple(colours.tolist()),
            tuple(size.tolist()),
            int(planes),
        )
        parts = tuple(map(_part, record["parts"]))
        _check_cover(kind, parts)
    except SettingsError:
        raise
    except KeyError as error:
        raise _not_a_profile(f"it lacks {error}") from None
    except (ValueError, TypeError, RecursionError, OverflowError) as error:
        raise _not_a_profile(str(error)) from None
    return NoiseProfile(kind, parts)


def _not_a_profile(cause: str) -> SettingsError:
    return SettingsError(
        f"this is not a noise profile ({cause}); make one with inspect --save-noise"
    )


def _written(noise: NoiseModel) -> dict[str, Any]:
    spectra, first = noise.spectra[: noise.channels], noise.spectra[: noise.channels, :1, :1, :1]
    record = {
        **{name: getattr(noise, name) for name in ("origin", "unit", "mean_factor", "span")},
        **{name: getattr(noise, name) for name in ("skew", "kurtosis", "lowered", "covariance")},
        "no_noise_logit": noise.no_noise_logit,
        "log_variance_error": noise.log_variance_error,
        "spectra": first.ravel() if (spectra == first).all() else spectra,
        "growth": noise.growth and [noise.growth.shot, noise.growth.speckle],
        **{name: getattr(noise, name) for name in ("by_brightness", "by_position", "by_plane")},
    }
    return {key: np.asarray(x).tolist() for key, x in record.items() if x is not None}


def _part(record: Mapping[str, Any]) -> Part:
    samples = slice(*_whole(record, "samples", (2,)).tolist())
    site = None if record["site"] is None else tuple(_whole(record, "site", (2,)).tolist())
    if (colours := samples.stop - samples.start) not in (1, 3) or site not in (None, *_SITES):
        raise ValueError("a part is neither a grey, three colours nor a site of a mosaic")
    noise = None if record["noise"] is None else _model(record["noise"], colours)
    return Part(int(_whole(record, "channel", ())), samples, site, noise)


def _check_cover(kind: Kind, parts: tuple[Part, ...]) -> None:
    covered = sorted(
        (part.channel, sample, site)
        for part in parts
        for sample in range(part.samples.start, part.samples.stop)
        for site in ([part.site] if part.site else _SITES)
    )
    wanted = len(_SITES) * kind.channels * len(kind.colours)
    inside = all(channel < kind.channels and i in kind.colours for channel, i, _ in covered)
    if not (inside and len({*covered}) == len(covered) == wanted):
        raise ValueError("its parts do not cover each channel once")


def _model(record: Mapping[str, Any], colours: int) -> NoiseModel:
    def number(key: str, low: float = -_WIDEST, high: float = _WIDEST) -> float:
        return float(_numbers(record, key, (), low, high))

    def curve(key: str) -> Any:
        if key not in record:
            return None
        points, logs = _numbers(record, key, (2, None))
        if (np.diff(points) < 0).any() or abs(logs).max() > _WIDEST_LOG:
            raise ValueError(f"{key} is not a curve of log variances")
        return points.astype(np.intp) if key == "by_plane" else points, logs

    errors = _numbers(record, "log_variance_error", (None,), 0)
    if (count := len(errors)) not in (1, colours):
        raise ValueError("log_variance_error has not one value for each channel")
    shape = (count,) if np.ndim(record["spectra"]) == 1 else (count, LEVELS, SIDE, SIDE)
    own, spectra = (
        _numbers(record, "spectra", shape, 1e-30),
        np.zeros((colours, LEVELS, SIDE, SIDE)),
    )
    spectra[:count] = own.reshape(*own.shape, *[1] * (4 - own.ndim))
    covariance = growth = position = None
    if "covariance" in record:
        covariance = _numbers(record, "covariance", (count, 3))
        if not np.allclose(covariance, covariance.T) or np.linalg.eigvalsh(covariance)[0] <= 0:
            raise ValueError("covariance is not a covariance matrix")
    if "growth" in record:
        growth = Growth(*_numbers(record, "growth", (2,), 0).tolist())
    if "by_position" in record:
        position = _numbers(record, "by_position", (None, None), -_WIDEST_LOG, _WIDEST_LOG)
    low, high = _numbers(record, "span", (2,)).tolist()
    return NoiseModel(
        number("origin", -math.inf, math.inf),
        number("unit", 1e-300, math.inf),
        spectra,
        {},
        errors,
        number("no_noise_logit", CERTAIN, math.nextafter(NO_NOISE_LOGITS[1], 0)),
        covariance,
        growth=growth,
        by_brightness=curve("by_brightness"),
        by_position=position,
        by_plane=curve("by_plane"),
        mean_factor=number("mean_factor", 0),
        skew=number("skew"),
        kurtosis=number("kurtosis", 0),
        span=(low, high),
        lowered=bool(number("lowered", 0, 1)),
    )


def _numbers(
    record: Mapping[str, Any],
    key: str,
    shape: tuple[int | None, ...],
    low: float = -_WIDEST,
    high: float = _WIDEST,
) -> Field:
    """Return finite numbers within limits. In the shape, None is any length from 1 up."""
    try:
        values = np.array(record[key])
    except ValueError:
        values = np.array(None)
    fits = values.ndim == len(shape) and all(
        length == (wanted or length) > 0 for length, wanted in zip(values.shape, shape, strict=True)
    )
    if not (fits and values.dtype.kind in "bif"):
        raise ValueError(f"{key} has the wrong shape, or holds no numbers")
    if not (np.isfinite(values) & (low <= values) & (values <= high)).all():
        raise ValueError(f"{key} is out of range")
    return values.astype(np.float64)


def _whole(record: Mapping[str, Any], key: str, shape: tuple[int | None, ...]) -> Any:
    values = _numbers(record, key, shape, 0)
    if (values % 1).any():
        raise ValueError(f"{key} holds no whole numbers")
    return values.astype(np.int64)
