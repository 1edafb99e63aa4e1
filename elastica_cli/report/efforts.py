"""A file's crop at each effort, for the report."""

from dataclasses import replace

from elastica_cli.defects.marks import Marks
from elastica_cli.files.image import Series
from elastica_cli.report.comparison import Comparison, Trial
from elastica_cli.report.display import Display
from elastica_cli.report.plane import Plane
from elastica_cli.report.preview import Preview, encoded_like
from elastica_cli.report.window import Viewing
from elastica_cli.settings import EFFORTS, Settings


def with_efforts(
    preview: Preview,
    before: Series,
    orientation: int,
    viewing: Viewing,
    settings: Settings,
    marks: Marks | None,
) -> Preview:
    """Return the preview with its crop denoised at each effort, in the same display window."""
    efforts = EFFORTS if settings.automatic or settings.sigma is None else EFFORTS[1:]
    trials = [Trial((effort,), replace(settings, effort=effort)) for effort in efforts]
    results = Comparison(before, orientation, {}, preview.box, [trials], marks).solve(
        1, lambda done: None
    )
    plane = Plane(before, orientation)
    seen = [plane.overview(preview.step), plane.read(preview.box)]
    display = Display.fitted(plane, seen, viewing._replace(window=preview.window))
    pictures = (encoded_like(preview.crop[0], display.show(each)) for each in results)
    return replace(preview, efforts=dict(zip(efforts, pictures, strict=True)))
