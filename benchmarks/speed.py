"""Speed beside other denoisers, in one run: a CSV file, a plot, and the ratios as Markdown.

python -m benchmarks.speed -o out/bench               # what `make bench` runs
python -m benchmarks.speed -o out/bench kernel peers  # only these parts
"""

import csv
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import click
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from benchmarks import speed_arrays, speed_commands
from benchmarks.timing import Finding, Measurement, Ratio

PARTS: dict[str, Callable[[], Iterator[Finding]]] = {
    "peers": speed_arrays.against_peers,
    "float32": speed_arrays.single_precision,
    "kernel": speed_arrays.kernel,
    "large": speed_arrays.large_images,
    "best": speed_arrays.best_effort,
    "options": speed_arrays.options,
    "folder": speed_commands.folder_of_photographs,
    "start-up": speed_commands.start_up,
}
_CROWDED_LABELS = {
    "elastica, σ given": (0, -14),
    "bm3dcpu, step 2": (50, -4),
    "bm3dcpu, step 4": (0, -14),
    "TV Bregman": (0, -14),
    "TV Chambolle, blind": (56, -4),
}


def write_table(path: Path, measurements: Iterable[Measurement]) -> None:
    """Write a row for each measurement."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["work", "contender", "seconds", "spread", "cpu_seconds", "runs", "psnr"])
        for each in measurements:
            t = each.timing
            times = (f"{number:.4g}" for number in (t.seconds, t.spread, t.cpu_seconds))
            table.writerow([each.work, each.contender, *times, t.runs, _decibels(each.psnr)])


def plot(path: Path, measurements: Sequence[Measurement]) -> None:
    """Draw PSNR against time."""
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    for each in measurements:
        point = 1000 * each.timing.seconds, each.psnr
        colour = "tab:red" if each.contender.startswith("elastica") else "tab:gray"
        axes.plot(*point, "o", color=colour)
        offset = _CROWDED_LABELS.get(each.contender, (0, 7))
        axes.annotate(each.contender, point, offset, textcoords="offset points", ha="center")
    axes.set(xscale="log", xlabel="Milliseconds an image, on one core", ylabel="Mean PSNR (dB)")
    axes.set_title(f"{measurements[0].work}, σ = 25; each peer at its best setting")
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.margins(0.12)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)


def _decibels(psnr: float | None) -> str:
    return "" if psnr is None else f"{psnr:.2f}"


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), required=True)
def main(parts: tuple[str, ...], output: Path) -> None:
    """Run the benchmark, or some parts of it. Nothing else should run meanwhile."""
    measurements: list[Measurement] = []
    ratios: list[Ratio] = []
    click.echo("| Work | Contender | Milliseconds | Spread | PSNR |\n" + "| --- " * 5 + "|")
    for each in (finding for part in parts or PARTS for finding in PARTS[part]()):
        if isinstance(each, Ratio):
            ratios.append(each)
            continue
        measurements.append(each)
        times = f"{1000 * each.timing.seconds:,.2f} | {each.timing.spread:.0%}"
        click.echo(f"| {each.work} | {each.contender} | {times} | {_decibels(each.psnr)} |")
    click.echo("\n| Time of | Ratio | Our PSNR |\n" + "| --- " * 3 + "|")
    for ratio in ratios:
        click.echo(f"| {ratio.title} | {ratio.value:.2f} | {ratio.note} |")
    output.mkdir(parents=True, exist_ok=True)
    write_table(output / "speed.csv", measurements)
    if scored := [each for each in measurements if each.work == speed_arrays.GREY]:
        plot(output / "speed.png", scored)


if __name__ == "__main__":
    main()
