"""`elastica compare`."""

import re
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from elastica_cli.cli import options
from elastica_cli.cli.options import option
from elastica_cli.cli.terminal import Terminal, printable
from elastica_cli.errors import ImageError, SettingsError, explain
from elastica_cli.settings import EFFORTS, Settings, choose_effort
from elastica_cli.solvers.methods import METHODS

if TYPE_CHECKING:
    from elastica_cli.report.comparison import Trial

_STRENGTHS = (0.5, 0.75, 1.0, 1.5, 2.0)
_SHEET_FORMATS = ("png", "tiff", "jpeg", "webp", "bmp")


def _strengths(ctx: click.Context, param: click.Parameter, text: str | None) -> list[float]:
    number = options.Number(zero=True)
    return list(dict.fromkeys(number.convert(item, param, ctx) for item in _items(text)))


def _methods(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str]:
    names = METHODS if str(text).lower() == "all" else _items(text)
    return list(dict.fromkeys(options.method_name.convert(name, param, ctx) for name in names))


def _efforts(ctx: click.Context, param: click.Parameter, text: str | None) -> list[str]:
    names = EFFORTS if str(text).lower() == "all" else _items(text)
    choice = click.Choice(EFFORTS, case_sensitive=False)
    return list(dict.fromkeys(choice.convert(name, param, ctx) for name in names))


def _crop(ctx: click.Context, param: click.Parameter, text: str) -> list[int]:
    items = _items(text)
    numbers = [int(item) for item in items if item.isdecimal()]
    if len(numbers) != len(items) or len(numbers) not in (1, 4) or 0 in numbers[-2:]:
        raise click.BadParameter(f"'{text}' is neither a size such as 256 nor X,Y,WIDTH,HEIGHT")
    return numbers


def _position(ctx: click.Context, param: click.Parameter, text: str | None) -> dict[str, int]:
    position = {}
    for item in _items(text):
        if not (match := re.fullmatch(r"([A-Z])=(\d+)", item.upper())):
            raise click.BadParameter(f"'{item}' is not an axis and a number, such as Z=12")
        position[match[1]] = int(match[2]) - 1
    return position


def _items(text: str | None) -> list[str]:
    return [] if text is None else [item.strip() for item in text.split(",")]


# fmt: off
@click.command(cls=options.GroupedCommand, short_help="Try several settings on one crop.")
@click.argument("source", metavar="INPUT",
                type=click.Path(exists=True, readable=False, path_type=Path))
@option("Files", "-o", "--output", type=click.Path(dir_okay=False, path_type=Path), metavar="FILE",
        required=True, help="The sheet, such as sheet.png.")
@options.datasets
@option("Comparing", "--strengths", callback=_strengths, metavar="X,X,...",
        help="The strengths to try. Default: 0.5,0.75,1,1.5,2, or 1 with several methods "
        "or efforts.")
@option("Comparing", "--methods", callback=_methods, metavar="NAME,...",
        help=f"The methods to try: any of {', '.join(METHODS)}; or all. Default: ralm.")
@option("Comparing", "--efforts", callback=_efforts, metavar="LEVEL,...",
        help=f"The efforts to try: any of {', '.join(EFFORTS)}; or all.")
@option("Comparing", "--refine-too", is_flag=True, hidden=True,
        help="The same as --efforts fast,good.")
@option("The sheet", "--crop", callback=_crop, default="320", metavar="SIZE|X,Y,W,H",
        help="The side of a square, placed where most detail and noise show; or a box. "
        "Default: 320.")
@option("The sheet", "--plane", "position", callback=_position, metavar="AXIS=N,...",
        help="The plane of a stack, counted from 1, such as C=2,Z=12. "
        "Default: the first channel, halfway along the other axes.")
@option("The sheet", "--zoom", type=click.IntRange(min=1), metavar="N",
        help="Show each pixel N times as large. Default: 1, or more for a small crop.")
@options.window("The sheet", "the sheet")
@option("The sheet", "--removed", is_flag=True, help="Show what each setting removed, too.")
@options.denoising
@options.backend
@options.jobs
@options.verbosity
def compare(
    source: Path,
    output: Path,
    datasets: tuple[str, ...],
    strengths: list[float],
    methods: list[str],
    efforts: list[str],
    refine_too: bool,
    effort: str | None,
    refine: bool,
    mask: str | None,
    crop: list[int],
    position: dict[str, int],
    zoom: int | None,
    window: tuple[float, float] | None,
    removed: bool,
    no_alpha: bool,
    nodata: float | None,
    jobs: int | None,
    terminal: Terminal,
    **shared: Any,
) -> None:
    """Make a contact sheet of one crop at several strengths, efforts or methods.

    Each picture is what `elastica denoise` gives there with the flags above it. The noise is
    measured on the whole image, but only the crop is solved, so large files are quick too.

    \b
    Examples:
      elastica compare photo.png -o sheet.png
      elastica compare photo.png -o sheet.png --efforts all --removed
      elastica compare photo.png -o sheet.png --methods all --crop 200,120,160,160 --zoom 2
      elastica compare stack.tif -o sheet.png --plane C=2,Z=12
    """
    from elastica_cli import files
    from elastica_cli.batch.describe import FLAGS
    from elastica_cli.batch.inputs.masks import read_marks
    from elastica_cli.batch.inputs.opening import read_input, with_nodata
    from elastica_cli.engine.advice import unless_noisy, why_idle
    from elastica_cli.files import atomic
    from elastica_cli.files.image import Image, raster
    from elastica_cli.files.metadata.exif import orientation
    from elastica_cli.files.metadata.presentation import presentation
    from elastica_cli.report.comparison import Comparison
    from elastica_cli.report.plane import Box
    from elastica_cli.report.window import Viewing
    from elastica_cli.system.resources import usable_cores

    format = _sheet_format(source, mask, output)
    if refine_too + bool(efforts) + bool(effort or refine) > 1:
        raise SettingsError(
            "--effort, --refine, --efforts and --refine-too each set the effort; drop one"
        )
    effort = choose_effort(effort, refine, shared["stack"])
    settings = Settings(effort=effort, repair=bool(mask), **shared)
    rows = _trials(settings, strengths, methods, efforts, refine_too)
    marks = read_marks(mask) if mask else None
    with _naming(source):
        scratch = Path(tempfile.gettempdir())
        image = read_input(source, scratch, no_alpha, datasets, with_optional=True)
        image = with_nodata(image, nodata)
        for note in image.notes:
            terminal.warn(f"{source}: {note}")
        if len(image.primary) > 1:
            terminal.warn(f"{source}: the sheet shows the first of {len(image.primary)} images")
        where = Box(*crop) if len(crop) > 1 else crop[0]
        series, viewing = image.primary[0], Viewing(presentation(image, source), window)
        if window and (series.model or series.samples.dtype.kind == "b"):
            terminal.warn(f"{source}: --window has no effect on {series.model or 'one bit'}")
        comparison = Comparison(series, orientation(image), position, where, rows, marks, viewing)
        if comparison.idle and settings.sigma is None and strengths != [0]:
            plan = max(comparison.plans, key=lambda each: each.settings.strength)
            remedy = unless_noisy([plan], [series.samples], FLAGS)
            terminal.warn(f"{source}: {why_idle([plan])}, so the pictures are alike{remedy}")
        with terminal.progress("Comparing", sum(map(len, rows))) as advance:
            command = printable(_command(source, settings)) + " --no-alpha" * no_alpha
            command += "" if nodata is None else f" --nodata {nodata}"
            command += "".join(f" --dataset {printable(shlex.quote(path))}" for path in datasets)
            command += f" --repair {printable(shlex.quote(mask))}" if mask else ""
            sheet = comparison.sheet(command, zoom, removed, jobs or usable_cores(), advance)
    with _naming(output):
        with atomic.drafting(output) as draft:
            files.write_image(Image(format, (raster(sheet),)), draft, format)
        atomic.publish(draft, output)
    terminal.say("Wrote {} from --crop {},{},{},{}".format(output, *comparison.box))
# fmt: on


def _sheet_format(source: Path, mask: str | None, output: Path) -> str:
    """Return the format to write, and refuse an output that would harm the input."""
    from elastica_cli.batch.inputs.guards import check_paths
    from elastica_cli.files.registry import format_for

    format = format_for(output.name)
    if format is None or format.name not in _SHEET_FORMATS:
        raise SettingsError(f"{output}: name the sheet .png, .tif, .jpg, .webp or .bmp")
    check_paths([], filter(None, [str(source), mask]), {"the sheet": output})
    return format.name


def _trials(
    shared: Settings,
    strengths: Sequence[float],
    methods: Sequence[str],
    efforts: Sequence[str],
    refine_too: bool,
) -> list[list["Trial"]]:
    """Return a row of strengths for each method and effort, or one row if there is one strength."""
    from elastica_cli.engine.plan import check_settings
    from elastica_cli.report.comparison import Trial

    strengths = strengths or (_STRENGTHS if max(len(methods), len(efforts)) < 2 else [1.0])

    def trial(method: str, strength: float, effort: str) -> Trial:
        flags = {
            f"--method {method}": bool(methods),
            f"--strength {strength:.15g}": strengths != [1.0] or not (methods or efforts),
            f"--effort {effort}": bool(efforts),
            "--refine": refine_too and effort == "good",
        }
        settings = replace(shared, method=method, strength=strength, effort=effort)
        check_settings(settings)
        return Trial(tuple(flag for flag, needed in flags.items() if needed), settings)

    rows = [
        [trial(method, strength, effort) for strength in strengths]
        for method in methods or [shared.method]
        for effort in efforts or (EFFORTS[:2] if refine_too else [shared.effort])
    ]
    return rows if len(strengths) > 1 else [[only for (only,) in rows]]


def _command(source: Path, shared: Settings) -> str:
    """Return the command that all pictures share, without their own flags."""
    words = ["elastica", "denoise", source.name, "-o", "OUTPUT"]
    defaults = Settings(effort=choose_effort(None, False, shared.stack))
    for name, value in vars(shared).items():
        if value != getattr(defaults, name) and name != "repair":
            words.append("--" + name.replace("_", "-"))
            if value is not True:
                each = value if isinstance(value, tuple) else [value]
                words.append(",".join(str(item).removesuffix(".0") for item in each))
    return shlex.join(words)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put a file's name before whatever goes wrong with it."""
    try:
        yield
    except ImageError as error:
        raise ImageError(f"{path}: {error}") from error
    except OSError as error:
        # The system names a draft or a scratch file, which would mean nothing to the user.
        raise ImageError(f"{path}: {explain(OSError(*error.args))}") from error
