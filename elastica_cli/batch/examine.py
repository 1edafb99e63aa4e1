"""Looking at files without changing them: how each is understood, and how two compare."""

import math
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from elastica_cli import files
from elastica_cli.arrays.layout import Layout, Samples
from elastica_cli.arrays.values import data_range
from elastica_cli.batch.checks import check_comparable
from elastica_cli.batch.describe import FLAGS
from elastica_cli.batch.inputs.counterparts import Counterparts
from elastica_cli.batch.inputs.discovery import Search, is_folder, stem
from elastica_cli.batch.inputs.opening import blaming, open_input, read_input, with_nodata
from elastica_cli.engine.describe import describe_noise, overall_sigma, trial_sigma
from elastica_cli.engine.noise_maps import measure_profile
from elastica_cli.engine.plan import Plan, make_plan
from elastica_cli.engine.ranges import extremes, range_warnings
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.files import atomic
from elastica_cli.files.axes import colour_name
from elastica_cli.files.image import Image, Series
from elastica_cli.files.metadata.presentation import Presentation, presentation
from elastica_cli.files.metadata.scaling import in_units_of
from elastica_cli.files.missing.nodata import as_mark, unheld, with_mark
from elastica_cli.files.source import Source
from elastica_cli.scoring.scores import Tally
from elastica_cli.settings import Settings
from elastica_cli.system.resources import format_size, usable_memory

_LARGEST_HELD = 2**28


def inspect_file(
    path: str,
    settings: Settings,
    no_alpha: bool,
    datasets: Sequence[str],
    nodata: float | None,
    save_noise: Path | None = None,
) -> dict[str, Any]:
    """Return facts that JSON can hold: the file's, its first series', and those of any others.

    The first series' noise profile is written to `save_noise`.
    """
    source = open_input(path)
    image = with_nodata(_read(source, no_alpha, datasets), nodata)

    def measure(series: Series) -> dict[str, Any]:
        return noise_facts(make_plan(series.samples, series.layout, settings), series.samples)

    facts = own_facts(path, source, image, measure)
    if save_noise:
        save_profile(image.primary[0].samples, image.primary[0].layout, settings, save_noise)
    return facts


def own_facts(
    path: str, source: Source, image: Image, noise: Callable[[Series], dict[str, Any]]
) -> dict[str, Any]:
    """Return the facts of a file that was read, given the `noise_facts` of each series."""
    first, *others = (
        _inspect_series(series, presentation(image, source, number), noise(series))
        for number, series in enumerate(image.primary)
    )
    facts = {"input": path, **files.describe(image), **first}
    return facts | {"other_series": others, "notes": list(image.notes)}


def noise_facts(plan: Plan, samples: Samples) -> dict[str, Any]:
    """Return what a plan has found in some samples."""
    noise = list(describe_noise(plan))
    return {
        "mosaic": plan.planes.layout.mosaic or any(each.site for each in plan.components),
        "sigma": overall_sigma(noise) or 0.0,
        "trial_sigma": None if noise or samples.dtype.kind == "b" else trial_sigma(plan, samples),
        "noise": noise,
        "defects": sorted(plan.seen),
    }


def pair_files(clean: str, test: str, recursive: bool, suffix: str) -> list[tuple[str | None, str]]:
    """Return each image in `test` after its counterpart in `clean`, a file or a folder.

    With a `suffix`, only the images whose names end in it are taken.
    """
    images = [each for each in Search([test], recursive).images if stem(each.name).endswith(suffix)]
    if not images:
        raise SettingsError(f"{test}: no image's name ends in {suffix}; check --suffix")
    if not is_folder(clean):
        (only, *others) = Search([clean], recursive=False).images
        if others:
            raise SettingsError(f"{clean}: this fits several files; name one, or their folder")
        return [(only.path, image.path) for image in images]
    found = Counterparts(clean).pair([image.name for image in images], suffix)
    return [(truth, image.path) for truth, image in zip(found, images, strict=True)]


def score_files(
    clean: str,
    test: str,
    span: float | None,
    no_alpha: bool,
    datasets: Sequence[str],
    nodata: float | None,
) -> tuple[dict[str, float], list[str]]:
    """Return the scores of `test`, and warnings. `span` defaults to the clean file's range."""
    with blaming("clean image", clean):
        truth = with_nodata(_read(open_input(clean), no_alpha, datasets), nodata)
    image = in_units_of(with_nodata(_read(open_input(test), no_alpha, datasets), nodata), truth)
    first = truth.primary[0]
    warnings = check_comparable(truth, image, clean)
    warnings += range_warnings(first.samples, first.layout, span, FLAGS)
    tally = Tally(data_range(first.samples.dtype, first.layout, span))
    for expected, found in zip(truth.primary, image.primary, strict=True):
        layout = expected.layout
        if nodata is not None:
            # The two types may round the value differently, or only one may hold it.
            layout = with_mark(layout, nodata, found.samples.dtype)
        tally.add(expected.samples, found.samples, layout)
    dtypes = dict.fromkeys(each.samples.dtype for each in (*truth.primary, *image.primary))
    if nodata is not None and all(as_mark(nodata, dtype) is None for dtype in dtypes):
        warnings += [unheld(nodata, dtype) for dtype in dtypes]
    if math.isnan((scores := tally.scores()).psnr):
        warnings.append("no pixel holds data in both files, so there are no scores")
    return asdict(scores), warnings


def _read(source: Source, no_alpha: bool, datasets: Sequence[str]) -> Image:
    header = files.probe(source, datasets)
    if not header.streams and 3 * header.nbytes > usable_memory():
        raise ImageError(f"it must be held whole, and its {format_size(header.nbytes)} do not fit")
    scratch = Path(tempfile.gettempdir()) if header.nbytes > _LARGEST_HELD else None
    return read_input(source, scratch, no_alpha, datasets)


def save_profile(samples: Samples, layout: Layout, settings: Settings, path: Path) -> None:
    """Measure the noise, and write it as --noise takes it."""
    profile = measure_profile(samples, layout, settings)
    if not any(part.noise for part in profile.parts):
        raise ImageError(
            "no noise was found, so there is none to save; try a frame with flat areas"
        )
    atomic.write_bytes(path, f"{profile.text()}\n".encode())


def _inspect_series(series: Series, shown: Presentation, noise: dict[str, Any]) -> dict[str, Any]:
    samples, layout, found = series.samples, series.layout, extremes(series.samples, series.layout)
    bits = 1 if samples.dtype.kind == "b" else 8 * samples.dtype.itemsize
    ends = None if math.isnan(found.least) else [found.least, found.greatest]
    windows = [shown.window(channel) for channel in range(series.length("C"))]
    return {
        "name": series.name,
        "colour": colour_name(series),
        "axes": layout.axes,
        "shape": list(samples.shape),
        "width": series.length("X"),
        "height": series.length("Y"),
        "dtype": samples.dtype.name,
        "bits": layout.maximum.bit_length() + (samples.dtype.kind == "i")
        if layout.maximum
        else bits,
        "range": ends,
        "data_range": data_range(samples.dtype, layout),
        "nodata": series.gaps.nodata if series.gaps else layout.nodata,
        "missing": found.missing,
        "micrometres": dict(series.micrometres),
        "levels": series.levels,
        "channels": list(series.channels),
        "interval": series.interval,
        "slope": shown.scaling.slope,
        "intercept": shown.scaling.intercept,
        "unit": shown.unit,
        "physical_range": ends and list(shown.physical_span(ends)),
        "physical_sigma": noise["sigma"] * abs(shown.scaling.slope),
        "windows": [window and list(shown.physical_span(window)) for window in windows],
        **noise,
    }
