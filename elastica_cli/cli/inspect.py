"""`elastica inspect`."""

from pathlib import Path

import click

from elastica_cli.cli import options
from elastica_cli.cli.terminal import Terminal, print_json, print_line, printable
from elastica_cli.errors import ImageError, SettingsError, explain
from elastica_cli.settings import Settings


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
@options.option(
    "Output",
    "--save-noise",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="FILE.json",
    help="Save one file's noise as a profile, for denoise --noise.",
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
    save_noise: Path | None,
    terminal: Terminal,
) -> int:
    """Show how each file is understood, and the noise that `denoise` would measure in it.

    Sigma is the noise's standard deviation in stored values, as --sigma counts it. Where the file
    has a slope or a unit, the physical values follow.
    The bars show the noise's strength from fine to coarse, dark to bright, and first to last plane.

    \b
    Examples:
      elastica inspect stack.tif --plot noise.png
      elastica inspect scans/ -r --json
      elastica inspect flat.tif --save-noise profile.json
    """
    from elastica_cli.batch.examine import inspect_file
    from elastica_cli.batch.inputs.discovery import Search
    from elastica_cli.batch.inputs.guards import check_paths
    from elastica_cli.cli.facts import lines

    results, failed = [], False
    search = Search(inputs, recursive)
    if plot and (len(search.images) > 1 or plot.suffix.lower() != ".png"):
        raise SettingsError(f"{plot}: --plot takes one input, and a name in .png")
    if save_noise and (len(search.images) > 1 or save_noise.suffix.lower() != ".json"):
        raise SettingsError(f"{save_noise}: --save-noise takes one input, and a name in .json")
    if writes := {k: v for k, v in (("the plot", plot), ("the profile", save_noise)) if v}:
        check_paths([], [search.images[0].path], writes)
    for left_out in search.left_out():
        terminal.warn(left_out.line())
    for path, _ in search.images:
        try:
            facts = inspect_file(
                path,
                Settings(separate_channels=separate_channels),
                no_alpha,
                datasets,
                nodata,
                save_noise,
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
            for label, text in lines(facts):
                print_line(f"  {label:<10}{text}")
    if as_json:
        print_json(results)
    return int(failed)
