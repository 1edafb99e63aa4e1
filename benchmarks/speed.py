"""Speed beside other denoisers, in one run: a CSV file, a plot, and the ratios as Markdown.

python -m benchmarks.speed -o out/bench               # what `make bench` runs
python -m benchmarks.speed -o out/bench targets       # only the table of targets
python -m benchmarks.speed -o out/bench kernel peers  # only these parts
"""

import csv
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import click
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from benchmarks import speed_arrays, speed_commands, speed_targets, stacks, trees
from benchmarks.timing import Finding, Measurement, Ratio

TARGETS: dict[str, Callable[[speed_targets.Setup], Iterator[Finding]]] = {
    "arrays": speed_targets.arrays,
    "commands": speed_targets.commands,
    "cores": speed_targets.two_cores,
    "despike": speed_targets.despike,
    "sequences": speed_targets.sequences,
    "start-up": speed_targets.start_up,
    "float32": speed_targets.single_precision,
}
_NEED_THE_BASELINE = {"arrays", "commands"}
OTHERS: dict[str, Callable[[], Iterator[Finding]]] = {
    "peers": speed_arrays.against_peers,
    "kernel": speed_arrays.kernel,
    "large": speed_arrays.large_images,
    "best": speed_arrays.best_effort,
    "options": speed_arrays.options,
    "folder": speed_commands.folder_of_photographs,
    "stacks": stacks.findings,
}
_CROWDED_LABELS = {
    "elastica, σ given": (0, -14),
    "bm3dcpu, step 2": (50, -4),
    "bm3dcpu, step 4": (0, -14),
    "ffmpeg nlmeans": (-48, -4),
    "TV Bregman": (0, -14),
    "TV Chambolle, blind": (56, -4),
}


def write_table(path: Path, measurements: Iterable[Measurement]) -> None:
    """Write a row for each measurement."""
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(
            ["work", "contender", "seconds", "spread", "cpu_seconds", "runs", "psnr", "MiB"]
        )
        for each in measurements:
            t = each.timing
            times = (f"{number:.4g}" for number in (t.seconds, t.spread, t.cpu_seconds))
            memory = each.mebibytes and round(each.mebibytes)
            table.writerow(
                [each.work, each.contender, *times, t.runs, _decibels(each.psnr), memory]
            )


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


def _print_ratios(ratios: Sequence[Ratio]) -> None:
    def note(ratio: Ratio) -> str:
        return ratio.note if ratio.gain is None else f"our PSNR {ratio.gain:+.2f} dB"

    if others := [ratio for ratio in ratios if not ratio.target]:
        click.echo("\n| Time of | Ratio | Note |\n" + "| --- " * 3 + "|")
        for ratio in others:
            click.echo(f"| {ratio.title} | {ratio.value:.2f} | {note(ratio)} |")
    if aimed := [ratio for ratio in ratios if ratio.target]:
        click.echo("\n| Work | Ratio | Target | Met | Note |\n" + "| --- " * 5 + "|")
        for ratio in aimed:
            verdict = f"{ratio.target} | {'yes' if ratio.is_met else 'no'}"
            click.echo(f"| {ratio.title} | {ratio.value:.2f} | {verdict} | {note(ratio)} |")


def _findings(parts: Sequence[str], commit: str, shrink: int, output: Path) -> Iterator[Finding]:
    named = (TARGETS if part == "targets" else [part] for part in parts or ["targets", *OTHERS])
    chosen, baseline = list(dict.fromkeys(itertools.chain(*named))), None
    if _NEED_THE_BASELINE.intersection(chosen):
        try:
            baseline = trees.built(commit, output / "baselines")
            click.echo(f"The baseline is commit {commit}.\n")
        except trees.Unavailable as error:
            click.echo(f"All rows against commit {commit} are skipped, as {error}\n")
            chosen = [part for part in chosen if part not in _NEED_THE_BASELINE]
    setup = speed_targets.Setup(baseline, shrink)
    return itertools.chain(*(TARGETS[p](setup) if p in TARGETS else OTHERS[p]() for p in chosen))


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(["targets", *TARGETS, *OTHERS]))
@click.option("-o", "--output", type=click.Path(file_okay=False, path_type=Path), required=True)
@click.option(
    "--baseline", default="5dcb30b", show_default=True, help="The commit to compare with."
)
@click.option(
    "--shrink",
    type=click.IntRange(1, 16),
    default=1,
    help="Make the targets' inputs so many times smaller, to try the benchmark itself.",
)
def main(parts: tuple[str, ...], output: Path, baseline: str, shrink: int) -> None:
    """Run the benchmark, or some parts of it. Nothing else should run meanwhile."""
    measurements: list[Measurement] = []
    ratios: list[Ratio] = []
    findings = _findings(parts, baseline, shrink, output)
    click.echo("| Work | Contender | Milliseconds | Spread | PSNR |\n" + "| --- " * 5 + "|")
    for each in findings:
        if isinstance(each, Ratio):
            ratios.append(each)
            continue
        measurements.append(each)
        times = f"{1000 * each.timing.seconds:,.2f} | {each.timing.spread:.0%}"
        click.echo(f"| {each.work} | {each.contender} | {times} | {_decibels(each.psnr)} |")
    _print_ratios(ratios)
    output.mkdir(parents=True, exist_ok=True)
    write_table(output / "speed.csv", measurements)
    if scored := [each for each in measurements if each.work == speed_arrays.GREY]:
        plot(output / "speed.png", scored)


if __name__ == "__main__":
    main()
