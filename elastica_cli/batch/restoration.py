"""One decoded image: adding noise, denoising each of its series, and scoring."""

import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from elastica_cli import files
from elastica_cli.batch import facts, ranges, scoring
from elastica_cli.batch.request import Request
from elastica_cli.files import Image, Series, regions
from elastica_cli.pipeline.layout import Samples, WritableSamples
from elastica_cli.pipeline.plan import Plan, make_plan
from elastica_cli.pipeline.restore import Watch
from elastica_cli.pipeline.run import Run
from elastica_cli.pipeline.scores import Tally
from elastica_cli.pipeline.statistics import Statistics
from elastica_cli.pipeline.tiling import Tiling
from elastica_cli.pipeline.values import data_range

_ROW_BYTES = 8192


@dataclass(frozen=True)
class Means:
    """What a restoration may use."""

    scratch: Path | None
    """The folder for arrays, if they do not fit in memory."""
    tiling: Callable[[Plan, Sequence[int] | None], Tiling]
    """From a plan and its target's chunks."""
    execute: Callable[[Run], Statistics]
    watch: Watch


class Restoration:
    """The pictures of one file on their way through the pipeline."""

    def __init__(self, image: Image, clean: Image | None, request: Request, means: Means) -> None:
        self._image, self._request, self._means = image, request, means
        self._clean = image if request.added_noise else clean
        self.warnings: list[str] = []
        self.facts: dict[str, Any] = {}
        self.trace: list[dict[str, Any]] = []
        self._check_ranges()
        self.noisy = [self._with_noise(series) for series in image.pictures]
        """What is denoised."""
        began = time.perf_counter()
        self.plans = [
            make_plan(
                noisy.samples,
                noisy.layout,
                replace(request.settings, data_range=self._span(series)),
            )
            for series, noisy in zip(image.pictures, self.noisy, strict=True)
        ]
        self._seconds = time.perf_counter() - began

    @property
    def changes_pixels(self) -> bool:
        """Whether the result can differ from the input."""
        solved = any(recipe.solves for plan in self.plans for recipe in plan.each_recipe())
        return solved or bool(self._request.added_noise or self._request.dtype)

    def dtype(self, series: Series) -> np.dtype[Any]:
        """Return the type of a series' result."""
        return np.dtype(self._request.dtype or series.samples.dtype)

    def denoise(self, targets: Sequence[WritableSamples]) -> None:
        """Fill a target for each picture."""
        pictures, total = self._image.pictures, Statistics()
        span = self._span((self._clean or self._image).pictures[0])
        before, after = Tally(span), Tally(span)
        for index, (series, target) in enumerate(zip(pictures, targets, strict=True)):
            if self._clean is None:
                total += self._run(index, target)
                continue
            clean, source = self._clean.pictures[index].samples, self.noisy[index].samples
            floats = new_array(
                source.shape, np.result_type(source.dtype, "f4"), self._means.scratch
            )
            total += self._run(index, floats, clean)
            maximum = None if self._request.dtype else series.layout.maximum
            before.add(clean, source, series.layout)
            after.add(clean, scoring.Clipped(floats, target.dtype, maximum), series.layout)
            regions.copy(scoring.Rounded(floats, series, target.dtype), target)
        self.facts = facts.log_facts(self.plans, total, self._request, self._span(pictures[0]))
        self.facts["seconds"] = self._seconds
        if self._clean:
            self.facts |= {"psnr_noisy": before.scores().psnr, **asdict(after.scores())}
        self.trace = list(facts.trace_rows(total, span))
        self._check_outcome(total)

    def image_with(self, samples: Sequence[Samples]) -> Image:
        """Return the input with other samples in its pictures."""
        new = iter(samples)
        series = (s if s.auxiliary else _holding(s, next(new)) for s in self._image.series)
        return replace(self._image, series=tuple(series))

    def noisy_image(self) -> Image:
        """Return the input with the added noise, in the type of the result."""
        pairs = zip(self.noisy, self._image.pictures, strict=True)
        return self.image_with([scoring.Rounded(n.samples, s, self.dtype(s)) for n, s in pairs])

    def _run(self, index: int, target: WritableSamples, clean: Samples | None = None) -> Statistics:
        plan, source, means = self.plans[index], self.noisy[index].samples, self._means
        in_memory = isinstance(source, np.ndarray) and isinstance(target, np.ndarray)
        chunks = None if in_memory else getattr(target, "chunks", None) or _long_rows(plan)
        run = Run(source, target, plan, means.tiling(plan, chunks), means.watch, clean)
        began = time.perf_counter()
        statistics = means.execute(run)
        self._seconds += time.perf_counter() - began
        return statistics

    def _span(self, series: Series) -> float:
        given = self._request.settings.data_range
        return float(data_range(series.samples.dtype, series.layout, given))

    def _with_noise(self, series: Series) -> Series:
        if self._request.added_noise is None:
            return series
        noisy = new_array(series.samples.shape, np.dtype(np.float64), self._means.scratch)
        scoring.fill_with_noisy(series, self._request.added_noise, self._span(series), noisy)
        return replace(series, samples=noisy)

    def _check_ranges(self) -> None:
        settings = self._request.settings
        for series in self._image.pictures:
            self.warnings += ranges.conversion_warnings(series, self.dtype(series))
        # Scores take their range from the clean image, and presets from the input.
        ranged = [*(self._clean.pictures if self._clean else ())]
        if not settings.automatic and self._clean is not self._image:
            ranged += self._image.pictures
        for series in ranged:
            self.warnings += ranges.range_warnings(series, settings.data_range)

    def _check_outcome(self, total: Statistics) -> None:
        settings = self._request.settings
        if not self.facts["converged"] and settings.parameters.get("tol") != 0:
            has_tol = "tol" in settings.parameters or not settings.automatic
            advice = "raise max_iterations or tol" if has_tol else "set tol to stop on that instead"
            self.warnings.append(
                f"stopped at max_iterations ({total.iterations}) with a residual of "
                f"{total.residual:.2g}; {advice}"
            )
        if total.rounding_bias:
            self.warnings.append(
                f"rounding to whole numbers moved the mean by {total.rounding_bias:+.0%}; "
                "for counts this low, write TIFF with --dtype float32"
            )
        if not total.samples and settings.strength and settings.sigma != 0:
            self.warnings.append("no noise was found, so the pixels are unchanged")
        if settings.stack == "volume" and all(len(p.planes.spatial) == 2 for p in self.plans):
            self.warnings.append("--stack volume found no depth axis, so planes were used")


def new_array(
    shape: tuple[int, ...], dtype: np.dtype[Any], scratch: Path | None
) -> WritableSamples:
    """Return an array to fill: on disk if there is a `scratch` folder."""
    return files.scratch_array(shape, dtype, scratch) if scratch else np.empty(shape, dtype)


def _long_rows(plan: Plan) -> tuple[int, ...]:
    """Return the chunks of an array in a plain file, where each piece of a row is a system call."""
    planes, chunks = plan.planes, [1] * len(plan.planes.shape)
    if len(planes.spatial) == 2:
        chunks[planes.spatial[-1]] = max(1, _ROW_BYTES // (plan.itemsize * planes.sample_count))
    return tuple(chunks)


def _holding(series: Series, samples: Samples) -> Series:
    maximum = series.layout.maximum if samples.dtype == series.samples.dtype else None
    return replace(series, samples=samples, layout=replace(series.layout, maximum=maximum))
