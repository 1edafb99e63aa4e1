"""Fit the networks in `elastica_cli/noise/prior.npy`. Each step builds on the ones before it."""

import multiprocessing
import pickle
from collections.abc import Callable
from pathlib import Path

import click

from elastica_cli.noise import prior
from elastica_cli.system.resources import usable_cores
from fitting import doses, groups, lessons, losses, spikes
from fitting.constants import print_constants
from fitting.networks import Row, store, train

# The lessons and how many examples give them; the network's width and answers; and its training.
_TRAINING = {
    "profiles": (lessons.profile_lessons, 20_000, 60, 2, losses.profile, 40, 0.05),
    "spectrum": (lessons.spectrum_lessons, 120_000, 168, 66, losses.spectrum, 50, 0.05),
    "doses": (doses.dose_lessons, 30_000, 96, doses.ANSWERS, doses.loss, 30, 0.1),
    "spikes": (spikes.spike_lessons, 20_000, 64, 1, spikes.loss, 30, 0.05),
    "groups": (groups.group_lessons, 6_000, 48, groups.ANSWERS, groups.loss, 30, 0.3),
}
_FURTHER_SEEDS = 10**6
STEPS = (*_TRAINING, "constants")


def simulate(
    make: Callable[[int], lessons.Lessons], seeds: range, cache: Path | None
) -> dict[str, list[Row]]:
    """Return the rows of the examples with these seeds, by network."""
    file = cache and cache / f"{make.__name__}-{seeds.start}-{seeds.stop}.pickle"
    if file and file.exists():
        return pickle.loads(file.read_bytes())
    rows: dict[str, list[Row]] = {}
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        for each in pool.imap(make, seeds, chunksize=100):
            for name, row in each:
                rows.setdefault(name, []).append(row)
    if file:
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(pickle.dumps(rows))
    return rows


@click.command()
@click.argument("steps", nargs=-1, type=click.Choice(STEPS))
@click.option("--share", default=1.0, help="Simulate this share of the usual number of examples.")
@click.option("--cache", type=Path, help="Keep the examples in this folder, and reuse them.")
@click.option("--module", multiple=True, help="Search only the constants of this module.")
@click.option("--further", is_flag=True, help="Go on from the stored weights, with new examples.")
def main(
    steps: tuple[str, ...], share: float, further: bool, cache: Path | None, module: tuple[str, ...]
) -> None:
    """Run the given steps, or all."""
    for step in steps or STEPS:
        click.echo(step)
        if step == "constants":
            print_constants(module)
            continue
        make, count, width, answers, loss, epochs, decay = _TRAINING[step]
        first = _FURTHER_SEEDS * further
        for name, rows in simulate(make, range(first, first + int(count * share)), cache).items():
            start, rounds = (prior.weights(name), epochs // 5) if further else (None, epochs)
            store(name, train(rows, width, answers, loss, rounds, decay, name != "spikes", start))


if __name__ == "__main__":
    main()
