"""One decoded image: adding noise, denoising each of its series, and scoring."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli import files
from elastica_cli.arrays import regions
from elastica_cli.arrays.layout import Region, Samples, WritableSamples
from elastica_cli.arrays.values import data_range, limits, to_samples
from elastica_cli.batch import describe
from elastica_cli.batch.job import Job
from elastica_cli.batch.outcome import Outcome
from elastica_cli.batch.request import Request
from elastica_cli.defects.marks import Marks
from elastica_cli.engine.advice import Wording, advice
from elastica_cli.engine.plan import make_plan
from elastica_cli.engine.ranges import is_unchanged
from elastica_cli.engine.run import Remote, execute
from elastica_cli.errors import ImageError
from elastica_cli.files.image import Image, Series
from elastica_cli.files.registry import Format
from elastica_cli.scoring.added_noise import fill_with_noisy
from elastica_cli.scoring.scores import Tally
from elastica_cli.solvers.statistics import Statistics
from elastica_cli.stages.contract import Wanted
from elastica_cli.system.budget import Budget
from elastica_cli.system.threads import Progress


def denoise_image(
    job: Job,
    image: Image,
    noisy: Sequence[Samples],
    clean: Image | None,
    targets: Sequence[WritableSamples],
    scratch: Path | None,
    budget: Budget,
    progress: Progress,
    remote: Remote | None,
    format: Format,
) -> Outcome:
    """Denoise the `noisy` samples of each primary series into its target, and score them."""
    request, plans, total, seconds = job.request, [], Statistics(), 0.0
    logged = request.log or request.report or job.in_folder_run
    wanted: Wanted = "trace" if request.trace else "energy" if logged else "result"
    size, span = sum(math.prod(x.shape) for x in noisy), _span((clean or image).primary[0], request)
    before, after, marks = Tally(span), Tally(span), marks_of(job)
    for i, (series, source, target) in enumerate(zip(image.primary, noisy, targets, strict=True)):
        truth, result = clean.primary[i].samples if clean else None, target
        if truth is not None:
            # Scores are taken before rounding.
            result = new_array(source.shape, np.result_type(source.dtype, "f4"), scratch)
        began = time.perf_counter()
        settings = replace(request.settings, data_range=_span(series, request))
        plans.append(make_plan(source, series.layout, settings, wanted, marks))
        total += execute(
            plans[-1],
            source,
            result,
            budget,
            lambda n: progress(n / size),
            clean=truth,
            remote=remote,
        )
        seconds += time.perf_counter() - began
        if truth is not None:
            maximum = None if request.dtype else series.layout.maximum
            before.add(truth, source, series.layout)
            after.add(truth, _clipped(result, target.dtype, maximum), series.layout)
            regions.copy(rounded(result, series, target.dtype), target)
    scores = {"psnr_noisy": before.scores().psnr, **asdict(after.scores())} if clean else {}
    trace = list(describe.trace_rows(total, span))
    unchanged = all(
        (source is series.samples and not plan.work) or is_unchanged(series.samples, target)
        for series, source, plan, target in zip(image.primary, noisy, plans, targets, strict=True)
    )
    wording = _for_floats(job, image, format) if total.rounding_bias else describe.FLAGS
    warnings = list(advice(plans, noisy, total, wording, unchanged=unchanged))
    return describe.outcome_of(plans, total, request, unchanged)._replace(
        messages=warnings, seconds=seconds, trace=trace, **scores
    )


def _for_floats(job: Job, image: Image, format: Format) -> Wording:
    """Return words that advise another format too, if the output's cannot hold floats."""
    with suppress(ImageError):
        files.check_writable(image, format.name, "float32", name=Path(job.target).name)
        if "float32" in format.dtypes:
            return describe.FLAGS
    return describe.FLAGS._replace(to_write=f"{describe.in_general_format(job.request)} with")


def marks_of(job: Job) -> Marks | None:
    """Return the pixels that a job repairs."""
    if not job.mask:
        return None
    from elastica_cli.batch.inputs.masks import read_marks

    return read_marks(job.mask)


def with_added_noise(series: Series, request: Request, scratch: Path | None) -> Samples:
    """Return the samples to denoise: with the noise of --add-noise, or as they are."""
    if request.added_noise is None:
        return series.samples
    noisy, span = new_array(series.samples.shape, np.dtype("f8"), scratch), _span(series, request)
    fill_with_noisy(noisy, series.samples, series.layout, span, **request.added_noise._asdict())
    if (layout := series.layout).nodata is not None:
        # Clipping may have put a sample on a nodata value of black or white.
        for region in regions.runs(noisy.shape):
            values = noisy[region]
            hit = layout.is_nodata(values) & ~layout.is_nodata(series.samples[region])
            noisy[region] = np.where(hit, np.nextafter(values, span / 2), values)
    return noisy


def new_array(
    shape: tuple[int, ...], dtype: np.dtype[Any], scratch: Path | None
) -> WritableSamples:
    """Return an array to fill: on disk if there is a `scratch` folder."""
    if not scratch:
        return np.empty(shape, dtype)
    from elastica_cli.files.raw import scratch_array

    return scratch_array(shape, dtype, scratch)


def rounded(floats: Samples, original: Series, dtype: np.dtype[Any]) -> Samples:
    """Return floats as samples of a file's type. What did not change stays exact."""

    def read(region: Region) -> NDArray[Any]:
        values, before = floats[region], original.samples[region]
        return to_samples(values, before, dtype, original.layout, kept=values == before)

    return regions.Computed(floats.shape, dtype, read)


def _clipped(floats: Samples, dtype: np.dtype[Any], maximum: int | None) -> Samples:
    ends = (-np.inf, np.inf) if dtype.kind == "f" else limits(dtype, maximum)
    return regions.Computed(floats.shape, floats.dtype, lambda region: floats[region].clip(*ends))


def _span(series: Series, request: Request) -> float:
    return float(data_range(series.samples.dtype, series.layout, request.settings.data_range))
