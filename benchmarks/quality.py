"""Mean PSNR on the public sets, blind, beside other training-free denoisers.

python -m benchmarks.quality                      # all of it; BM3D takes most of the time
python -m benchmarks.quality --without bm3d
python -m benchmarks.quality --only elastica --set CC15
python -m benchmarks.quality --checks             # λ against the best, and clean photographs
"""

from collections.abc import Iterable
from functools import partial

import click
import numpy as np

from benchmarks import datasets, peers
from benchmarks.datasets import Pair, Picture, channel_axis, psnr
from benchmarks.peers import Denoiser, blind
from elastica_cli import denoise

# From half to twice the automatic amount, in steps of 6 %.
_STRENGTHS = 2 ** np.linspace(-1, 1, 25)


def elastica(noisy: Picture, strength: float = 1.0, refine: bool = False) -> Picture:
    """Denoise as the command does with no options."""
    return denoise(noisy, strength, refine, channel_axis(noisy), jobs=1)


DENOISERS: dict[str, Denoiser] = {
    "input": lambda noisy: noisy,
    "elastica": elastica,
    "elastica-refine": partial(elastica, refine=True),
    "skimage-tv": blind(peers.skimage_tv),
    "skimage-nl-means": blind(peers.skimage_nl_means),
    "skimage-wavelet": peers.skimage_wavelet,
    "opencv-nl-means": blind(peers.opencv_nl_means),
    "bm3d": blind(peers.bm3d),
}


def scores(denoiser: Denoiser, pairs: Iterable[Pair]) -> list[float]:
    """Return the PSNR of each image."""
    return [psnr(pair.clean, denoiser(pair.noisy)) for pair in pairs]


def shortfall(pair: Pair) -> float:
    """Return the dB by which the automatic strength misses the best one for this image."""
    best = max(psnr(pair.clean, elastica(pair.noisy, strength)) for strength in _STRENGTHS)
    return best - psnr(pair.clean, elastica(pair.noisy))


def print_comparison(names: Iterable[str], sets: Iterable[str]) -> None:
    """Print a row for each denoiser, as it finishes."""
    pairs = {name: datasets.load(name) for name in sets}
    before = [score for each in pairs.values() for score in scores(DENOISERS["input"], each)]
    _print_head("Denoiser", *pairs, "Least gain")
    for name in names:
        after = [scores(DENOISERS[name], each) for each in pairs.values()]
        least = (np.concatenate(after) - before).min()
        _print_row(name, *(f"{np.mean(each):.2f}" for each in after), f"{least:+.2f}")


def print_checks() -> None:
    """Print how near the automatic λ is to the best, and what happens to clean photographs."""
    _print_head("Set12 at σ", "Mean loss", "Worst loss", "Within 0.2 dB", "Least gain")
    for sigma in (5, 15, 25, 50):
        pairs = datasets.load("Set12", sigma)
        losses = np.array([shortfall(pair) for pair in pairs])
        gains = np.subtract(scores(elastica, pairs), scores(DENOISERS["input"], pairs))
        near = f"{np.count_nonzero(losses <= 0.2)} of {len(pairs)}"
        _print_row(
            str(sigma), f"{losses.mean():.2f}", f"{losses.max():.2f}", near, f"{gains.min():+.2f}"
        )
    click.echo()
    _print_head("Clean input", "Mean PSNR", "Worst PSNR")
    for name in datasets.SYNTHETIC_NOISE:
        kept = scores(elastica, datasets.load(name, sigma=0))
        _print_row(name, f"{np.mean(kept):.1f}", f"{min(kept):.1f}")


def _print_head(*cells: str) -> None:
    _print_row(*cells)
    _print_row(*["---"] * len(cells))


def _print_row(*cells: str) -> None:
    click.echo(f"| {' | '.join(cells)} |")


@click.command()
@click.option("--only", multiple=True, type=click.Choice(list(DENOISERS)), help="Run just these.")
@click.option("--without", multiple=True, type=click.Choice(list(DENOISERS)), help="Skip these.")
@click.option("--set", "sets", multiple=True, type=click.Choice(datasets.NAMES), help="Just these.")
@click.option("--checks", is_flag=True, help="Check the automatic λ instead of comparing.")
def main(
    only: tuple[str, ...], without: tuple[str, ...], sets: tuple[str, ...], checks: bool
) -> None:
    """Print the quality tables, in dB, as Markdown."""
    if checks:
        print_checks()
    else:
        names = [name for name in only or DENOISERS if name not in without]
        print_comparison(names, sets or datasets.NAMES)


if __name__ == "__main__":
    main()
