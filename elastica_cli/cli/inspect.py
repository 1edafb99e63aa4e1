"""`elastica inspect`."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from elastica_cli.cli import options
from elastica_cli.cli.terminal import Terminal, print_json, print_line, printable
from elastica_cli.errors import ImageError, SettingsError, explain
from elastica_cli.settings import Settings

_NOISE = "{channel}: sigma {sigma:.4g}, gain {gain:.3g}, correlation {correlation:.2f}"
_CURVES = {"by_period": "by grain", "by_brightness": "by brightness", "by_plane": "by plane"}


@click.command(cls=options.GroupedCommand, short_help="Show how files are read, and their noise.")
@options.inputs
@options.recursive
@options.datasets
@options.separate_channels
@options.no_alpha
@options.nodata
@options.as_json
@options.option(
    "Output",
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.png",
    help="Plot one file's noise by grain size, brightness, position and plane.",
)
@options.verbosity
def inspect(
    inputs: tuple[str, ...],
    recursive: bool,
    datasets: tuple[str, ...],
    separate_channels: bool,
    no_alpha: bool,
    nodata: float | None,
    as_json: bool,
    plot: Path | None,
    terminal: Terminal,
) -> int:
    """Show how each file is understood, and the noise that `denoise` would measure in it.

    Sigma is the noise's standard deviation in the file's units. Gain is the variance that one more
    unit of signal brings. Correlation is that between neighbouring pixels: 0 for white noise.
    The bars show the noise's strength from fine to coarse, dark to bright, and first to last plane.

    \b
    Examples:
      elastica inspect stack.tif --plot noise.png
      elastica inspect scans/ -r --json
    """
    from elastica_cli.batch.examine import inspect_file
    from elastica_cli.batch.inputs.discovery import Search
    from elastica_cli.batch.inputs.guards import check_paths

    results, failed = [], False
    search = Search(inputs, recursive)
    if plot:
        if len(search.images) > 1 or plot.suffix.lower() != ".png":
            raise SettingsError(f"{plot}: --plot takes one input, and a name in .png")
        check_paths([], [search.images[0].path], {"the plot": plot})
    for left_out in search.left_out():
        terminal.warn(left_out.line())
    for path, _ in search.images:
        try:
            facts = inspect_file(
                path, Settings(separate_channels=separate_channels), no_alpha, datasets, nodata
            )
        except (ImageError, OSError) as error:
            terminal.error(f"{path}: {explain(error, path)}")
            results.append({"input": path, "error": explain(error, path)})
            failed = True
            continue
        if plot:
            from elastica_cli.report.noise_plot import write_noise_plot

            write_noise_plot(plot, printable(Path(path).name), facts["noise"])
        if as_json:
            results.append(facts)
        else:
            print_line(path)
            for label, text in _lines(facts):
                print_line(f"  {label:<10}{text}")
    if as_json:
        print_json(results)
    return int(failed)


def _lines(facts: dict[str, Any]) -> Iterator[tuple[str, str]]:
    traits = [facts["format"].upper(), facts["flavour"], "lossy" * facts["lossy"]]
    traits.append(f"EXIF orientation {facts['orientation']}" * (facts["orientation"] != 1))
    yield "format", ", ".join(filter(None, traits))
    if facts["metadata"]:
        yield "metadata", ", ".join(facts["metadata"])
    for series in (facts, *facts["other_series"]):
        yield from _series_lines(series)
    for note in facts["notes"]:
        yield "note", note


def _series_lines(series: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from elastica_cli.batch.describe import FLAGS
    from elastica_cli.engine.advice import hints
    from elastica_cli.engine.describe import in_words

    axes = zip(series["axes"], series["shape"], strict=True)
    yield "axes", " × ".join(f"{letter} {length}" for letter, length in axes)
    yield "samples", f"{series['colour']}, {series['dtype']}, {series['bits']} bits"
    if series["range"]:
        yield "range", "{:.7g} to {:.7g}".format(*series["range"])
    if series["missing"]:
        yield "missing", f"{series['missing']:,} samples"
    if voxel := series["micrometres"]:
        yield "voxel", ", ".join(f"{axis} {size:.4g}" for axis, size in voxel.items()) + " µm"
    if series["levels"]:
        yield "pyramid", f"{series['levels']} reduced levels"
    if not series["noise"]:
        yield "noise", "none found"
    for hint in hints(series["defects"], FLAGS):
        yield "defects", hint
    for noise in series["noise"]:
        yield "noise", _NOISE.format(**noise)
        yield "", in_words(noise)
        yield (
            "",
            "   ".join(
                f"{name} {_bars(noise[key])}" for key, name in _CURVES.items() if key in noise
            ),
        )


def _bars(curve: list[list[float]]) -> str:
    """Draw a curve in one line, from zero up."""
    encoding = getattr(sys.stdout, "encoding", None) or ""
    bars = "▁▂▃▄▅▆▇█" if encoding.lower().startswith("utf") else "_.:-=+*#"
    top = max(y for _, y in curve) or 1
    return "".join(bars[round((len(bars) - 1) * y / top)] for _, y in curve)
