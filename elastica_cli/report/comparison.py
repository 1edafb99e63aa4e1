"""One crop of an image under several settings, set out as a contact sheet."""

import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.planes import Planes
from elastica_cli.arrays.regions import Excerpts, shape_of, widened, within
from elastica_cli.defects.marks import Marks
from elastica_cli.engine.plan import Plan, make_plan, regions_to_measure
from elastica_cli.engine.run import execute
from elastica_cli.engine.scans import scans
from elastica_cli.errors import SettingsError
from elastica_cli.files.image import Series
from elastica_cli.report.crop import choose_crop
from elastica_cli.report.display import Bytes, Display, limit_of
from elastica_cli.report.plane import Box, Plane
from elastica_cli.report.sheet import Cell, draw_sheet
from elastica_cli.report.window import Viewing
from elastica_cli.settings import Settings
from elastica_cli.system.budget import Budget
from elastica_cli.system.resources import usable_memory
from elastica_cli.system.threads import map_in_order, stoppable

_OVERVIEW_SIDE = 512
_MOST_ABREAST = 4
_LEAST_SHOWN_SIDE = 192  # A smaller crop is enlarged, unless the user chose the zoom.
_MOST_PIXELS = 2**27
_MOST_SOLVED_WHOLE = 2**20  # Pixels; a few seconds for the slowest method.


class Trial(NamedTuple):
    """Settings, and the flags that set them apart from the other trials'."""

    flags: tuple[str, ...]
    settings: Settings


class Comparison:
    """A crop, and the plans for each trial, from the noise of the whole image.

    `position` is that of a `Plane`. `crop` is a box, which is cut off at the image's edges, or
    the side of a square to be found. Each of the `rows` of trials starts with the original.
    """

    def __init__(
        self,
        series: Series,
        orientation: int,
        position: Mapping[str, int],
        crop: Box | int,
        rows: Sequence[Sequence[Trial]],
        marks: Marks | None = None,
        viewing: Viewing | None = None,
    ) -> None:
        self._plane = plane = Plane(series, orientation, position)
        self._rows, self._viewing = rows, viewing or Viewing()
        crop = _cut_off(crop, plane) if isinstance(crop, Box) else crop
        # All trials measure the same regions, so those are read once.
        samples, settings = series.samples, replace(rows[0][0].settings, strength=1)
        planes = Planes(samples.shape, series.layout, settings.stack)
        held = ((r, samples[r]) for r in chain(*regions_to_measure(planes, settings)))
        read = Excerpts(samples.shape, samples.dtype, held)
        scanned = {scan.key: scan.run(samples) for scan in scans(planes, settings)}
        self._plans = {
            t.flags: make_plan(read, series.layout, t.settings, marks=marks, scanned=scanned)
            for t in chain(*rows)
        }
        self.box = crop if isinstance(crop, Box) else self._find(crop)

    @property
    def plans(self) -> list[Plan]:
        """One for each trial."""
        return list(self._plans.values())

    @property
    def idle(self) -> bool:
        """Whether no trial changes anything, as in an image without noise."""
        return not any(plan.work for plan in self._plans.values())

    def sheet(
        self,
        command: str,
        zoom: int | None,
        with_removed: bool,
        workers: int,
        advance: Callable[[float], None],
    ) -> Bytes:
        """Solve and draw. `advance` gets a total of 1 for each trial."""
        zoom = zoom or math.ceil(_LEAST_SHOWN_SIDE / max(self.box.width, self.box.height))
        self._check_size(zoom, with_removed)
        original = self._plane.read(self.box)
        display = self._display(original)
        results = self.solve(workers, advance)
        pictures = [[display.show(result)] for result in results]
        notes = [self._description(display, zoom)]
        if with_removed:
            limit = max(limit_of(display.removed(original, result)) for result in results)
            for shown, result in zip(pictures, results, strict=True):
                shown.append(display.show_removed(display.removed(original, result), limit))
            within = display.units.amount(limit)
            notes.append(f"Under each result: what it removed, within ±{within}.")
        if not all(map(_is_faithful, self._plans.values())):
            notes.append("≈ solves whole planes at once, so a full run may differ slightly.")

        tried = {
            flags: Cell(flags if _is_faithful(plan) else (*flags, "≈"), shown)
            for (flags, plan), shown in zip(self._plans.items(), pictures, strict=True)
        }
        first = Cell(["original"], [display.show(original)])
        cells = [cell for row in self._rows for cell in (first, *(tried[t.flags] for t in row))]
        lines = len(self._rows) if len(self._rows) > 1 else math.ceil(len(cells) / _MOST_ABREAST)
        return draw_sheet(command, notes, cells, math.ceil(len(cells) / lines), zoom)

    def _find(self, side: int) -> Box:
        step = self._plane.step_for(_OVERVIEW_SIDE)
        overview = self._plane.overview(step)
        return choose_crop(self._plane, self._display(overview), overview, step, side)

    def _display(self, pixels: NDArray[Any]) -> Display:
        plane = self._plane
        shown = (c for plan in self.plans for c, _ in plan.work if c.channel == plane.channel)
        noise = next(
            (c.noise.sigmas[0] for c in shown if c.noise and c.samples.start == plane.band), 0
        )
        return Display.fitted(plane, [pixels], self._viewing, noise)

    def _check_size(self, zoom: int, with_removed: bool) -> None:
        pictures = sum(len(row) + 1 for row in self._rows) * (1 + with_removed)
        pixels = pictures * self.box.width * self.box.height * zoom**2
        if pixels > _MOST_PIXELS:
            raise SettingsError(
                f"the sheet would have {pixels / 1e6:,.0f} million pixels; "
                "use a smaller --crop or --zoom, or fewer settings"
            )

    def solve(self, workers: int, advance: Callable[[float], None]) -> list[NDArray[Any]]:
        """Return the crop under each trial."""
        plane, stop = self._plane, threading.Event()
        region, memory = plane.region(self.box), usable_memory() / min(workers, len(self._plans))
        progress = stoppable(advance, stop)

        def solve(plan: Plan) -> NDArray[Any]:
            solved, planes = region, plan.planes
            if not plan.local and _is_faithful(plan):
                solved = widened(region, planes.margins(max(planes.shape)), planes.whole)
            out = np.empty(shape_of(solved), plan.dtype)
            source, budget = plane.series.samples, Budget(1, memory)
            execute(plan, source, out, budget, lambda n: progress(n / out.size), region=solved)
            return plane.pixels(out[within(region, solved)])

        return list(map_in_order(solve, self._plans.values(), workers, stop))

    def _description(self, display: Display, zoom: int) -> str:
        units = display.units
        facts = [
            "crop {},{},{},{}".format(*self.box)
            + f" of {self._plane.width} × {self._plane.height}",
            self._plane.description,
            f"shown {zoom}:1",
        ]
        if window := display.window:
            whose = {"file": "the file's window", "given": "--window"}.get(display.origin, "window")
            facts.append(f"{whose} {window[0]:.5g} to {window[1]:.5g} {units.unit}".rstrip())
        sigma = self.plans[0].settings.sigma
        if sigma and (units.unit or units.scaling.slope != 1):
            given = sigma if isinstance(sigma, tuple) else [sigma]
            facts.append(f"sigma {', '.join(map(units.amount, given))}")
        return " · ".join(filter(None, facts))


def _is_faithful(plan: Plan) -> bool:
    """Tell whether the crop will be what a whole run gives, and not merely close to it."""
    return plan.local or math.prod(plan.planes.spatial_shape) <= _MOST_SOLVED_WHOLE


def _cut_off(box: Box, plane: Plane) -> Box:
    if box.x >= plane.width or box.y >= plane.height:
        raise SettingsError(
            f"the crop starts at {box.x},{box.y}, "
            f"outside the image's {plane.width} × {plane.height} pixels"
        )
    width, height = min(box.width, plane.width - box.x), min(box.height, plane.height - box.y)
    return Box(box.x, box.y, width, height)
