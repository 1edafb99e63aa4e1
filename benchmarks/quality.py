"""Mean PSNR on the public sets, beside other denoisers that need no training.

python -m benchmarks.quality                      # all of it; BM3D takes an hour
python -m benchmarks.quality --without bm3d
python -m benchmarks.quality --only elastica-best --set CC15
python -m benchmarks.quality --blind              # the peers with scikit-image's estimate of σ
python -m benchmarks.quality --checks             # λ against the best, and clean photographs
"""

import warnings
from collections.abc import Iterable, Sequence
from functools import cache, partial

import click
import numpy as np

from benchmarks import datasets, peers
from benchmarks.datasets import Pair, Picture, channel_axis, psnr
from benchmarks.peers import Denoiser, Peer
from elastica_cli import denoise
from elastica_cli.settings import EFFORTS

# From half to twice the automatic amount, in steps of 6 %.
_STRENGTHS = 2 ** np.linspace(-1, 1, 25)
_SIDE_FOR_TUNING_BM3D = 128


def elastica(noisy: Picture, strength: float = 1.0, effort: str = "fast") -> Picture:
    """Denoise as the command does."""
    with warnings.catch_warnings(action="ignore"):
        return denoise(noisy, strength, channel_axis=channel_axis(noisy), effort=effort, jobs=1)


UNTUNED: dict[str, Denoiser] = {
    "input": lambda noisy: noisy,
    **{f"elastica-{effort}": partial(elastica, effort=effort) for effort in EFFORTS},
    "skimage-wavelet": peers.skimage_wavelet,
}
PEERS: dict[str, Peer] = {
    "skimage-tv": peers.skimage_tv,
    "skimage-nl-means": peers.skimage_nl_means,
    "opencv-nl-means": peers.opencv_nl_means,
    "bm3d": peers.bm3d,
}


def scores(denoiser: Denoiser, pairs: Iterable[Pair]) -> list[float]:
    """Return the PSNR of each image."""
    return [psnr(pair.clean, denoiser(pair.noisy)) for pair in pairs]


def tuned(peer: Peer, pairs: Sequence[Pair]) -> Denoiser:
    """Return a peer with the one σ that does best on a set, found in steps of √2 and a parabola."""
    if peer is peers.bm3d:
        pairs = [Pair(name, _centre(clean), _centre(noisy)) for name, clean, noisy in pairs]
    start = float(np.mean([np.std(pair.noisy - pair.clean) for pair in pairs]))

    @cache
    def score(step: int) -> float:
        return float(np.mean(scores(partial(peer, sigma=start * 2 ** (step / 2)), pairs)))

    step = 1
    while (better := max(step, step - 1, step + 1, key=score)) != step:
        step = better
    low, top, high = map(score, (step - 1, step, step + 1))
    peak = step + (high - low) / (2 * (2 * top - low - high) + 1e-9)
    return partial(peer, sigma=start * 2 ** (peak / 2))


def shortfall(pair: Pair) -> float:
    """Return the dB by which the automatic strength misses the best one for this image."""
    best = max(psnr(pair.clean, elastica(pair.noisy, strength)) for strength in _STRENGTHS)
    return best - psnr(pair.clean, elastica(pair.noisy))


def print_comparison(names: Iterable[str], sets: Iterable[str], blind: bool) -> None:
    """Print a row for each denoiser: each set's mean, and its least gain over the input."""
    loaded = {name: datasets.load(name) for name in sets}
    _print_head("Denoiser", *loaded)
    for name in names:
        cells = []
        for pairs in loaded.values():
            denoiser = UNTUNED.get(name) or (
                peers.blind(PEERS[name]) if blind else tuned(PEERS[name], pairs)
            )
            after, before = (np.array(scores(each, pairs)) for each in (denoiser, UNTUNED["input"]))
            cells.append(f"{after.mean():.2f} ({min(after - before):+.2f})")
        _print_row(name, *cells)


def print_checks() -> None:
    """Print how near the automatic λ is to the best, and what happens to clean photographs."""
    _print_head("Set12 at σ", "Mean loss", "Worst loss", "Within 0.2 dB")
    for sigma in (5, 15, 25, 50):
        losses = np.array([shortfall(pair) for pair in datasets.load("Set12", sigma)])
        near = f"{np.count_nonzero(losses <= 0.2)} of {len(losses)}"
        _print_row(str(sigma), f"{losses.mean():.2f}", f"{losses.max():.2f}", near)
    click.echo()
    _print_head("Clean input", "Unchanged", "Above 45 dB", "Worst PSNR")
    for name in datasets.SYNTHETIC_NOISE:
        kept = np.array(scores(elastica, datasets.load(name, sigma=0)))
        _print_row(name, str(np.isinf(kept).sum()), str((kept > 45).sum()), f"{kept.min():.1f}")


def _centre(picture: Picture) -> Picture:
    top, left = ((length - _SIDE_FOR_TUNING_BM3D) // 2 for length in picture.shape[:2])
    return picture[top : top + _SIDE_FOR_TUNING_BM3D, left : left + _SIDE_FOR_TUNING_BM3D]


def _print_head(*cells: str) -> None:
    _print_row(*cells)
    _print_row(*["---"] * len(cells))


def _print_row(*cells: str) -> None:
    click.echo(f"| {' | '.join(cells)} |")


_NAME = click.Choice([*UNTUNED, *PEERS])


@click.command()
@click.option("--only", multiple=True, type=_NAME, help="Run just these.")
@click.option("--without", multiple=True, type=_NAME, help="Skip these.")
@click.option("--set", "sets", multiple=True, type=click.Choice(datasets.NAMES), help="Just these.")
@click.option("--blind", is_flag=True, help="Give the peers an estimate of σ, not the best one.")
@click.option("--checks", is_flag=True, help="Check the automatic λ instead of comparing.")
def main(
    only: tuple[str, ...],
    without: tuple[str, ...],
    sets: tuple[str, ...],
    blind: bool,
    checks: bool,
) -> None:
    """Print the quality tables, in dB, as Markdown."""
    if checks:
        print_checks()
    else:
        names = [name for name in only or _NAME.choices if name not in without]
        print_comparison(names, sets or datasets.NAMES, blind)


if __name__ == "__main__":
    main()
