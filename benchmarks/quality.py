"""Mean PSNR on the public sets, beside other denoisers that need no training.

python -m benchmarks.quality                      # all of it; BM3D takes an hour
python -m benchmarks.quality --without bm3d
python -m benchmarks.quality --only elastica-best --set CC15
python -m benchmarks.quality --blind              # the peers with scikit-image's estimate of σ
python -m benchmarks.quality --checks             # λ against the best, and clean photographs
python -m benchmarks.quality --spread             # how many images are harmed, by noise level
"""

import itertools
import shutil
import warnings
from collections.abc import Iterable, Mapping, Sequence
from functools import cache, partial
from importlib.util import find_spec

import click
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from benchmarks import datasets, peers
from benchmarks.datasets import Pair, Picture, channel_axis, psnr
from benchmarks.peers import Denoiser, Peer
from elastica_cli import denoise
from elastica_cli.settings import EFFORTS

Scores = NDArray[np.float64]
"""The PSNR of each image of a set."""

# From half to twice the automatic amount, in steps of 6 %.
_STRENGTHS = 2 ** np.linspace(-1, 1, 25)
_SIDE_FOR_TUNING_BM3D = 128
_SIDE_OF_A_PART = 128
_LEVELS = (2, 5, 10, 25, 50)
_LUMA = np.array([0.299, 0.587, 0.114], np.float32)  # ITU-R BT.601.
_HARM = 0.1  # In dB below the input.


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
    "gmic": peers.gmic,
    "ffmpeg-nl-means": peers.ffmpeg_nl_means,
    "bm3dcpu": peers.vapoursynth_bm3d,
    "bm3d": peers.bm3d,
}
_PROGRAMS = {"gmic": "gmic", "ffmpeg-nl-means": "ffmpeg"}
_OURS = [f"elastica-{effort}" for effort in EFFORTS]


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


def at_its_best(peer: Peer, title: str, pairs: Sequence[Pair]) -> Denoiser:
    """Return a peer for a set. BM3D is made for white noise, and is told its true σ there."""
    if peer is peers.bm3d and title in datasets.SYNTHETIC_NOISE:
        return partial(peer, sigma=datasets.SIGMA / 255)
    return tuned(peer, pairs)


def shortfall(pair: Pair) -> float:
    """Return the dB by which the automatic strength misses the best one for this image."""
    best = max(psnr(pair.clean, elastica(pair.noisy, strength)) for strength in _STRENGTHS)
    return best - psnr(pair.clean, elastica(pair.noisy))


def print_comparison(names: Iterable[str], sets: Iterable[str], blind: bool) -> None:
    """Print a row for each denoiser: each set's mean, and its least gain over the input."""
    loaded = {name: datasets.load(name) for name in sets}
    ours: dict[str, dict[str, Scores]] = {name: {} for name in loaded}
    _print_head("Denoiser", *loaded)
    for name in names:
        cells = []
        for title, pairs in loaded.items():
            denoiser = UNTUNED.get(name) or (
                peers.blind(PEERS[name]) if blind else at_its_best(PEERS[name], title, pairs)
            )
            after, before = (np.array(scores(each, pairs)) for each in (denoiser, UNTUNED["input"]))
            cells.append(f"{after.mean():.2f} ({min(after - before):+.2f})")
            if name in _OURS:
                ours[title][name] = after
        _print_row(name, *cells)
    if all(len(each) > 1 for each in ours.values()):
        losses = (loss_at_higher_effort(ours[title], pairs) for title, pairs in loaded.items())
        _print_row("Worst change at a higher effort", *losses)


def loss_at_higher_effort(by_effort: Mapping[str, Scores], pairs: Sequence[Pair]) -> str:
    """Name the image that loses most from any effort to any higher one, or else gains least."""
    steps = itertools.combinations((name for name in _OURS if name in by_effort), 2)
    change, name, *step = min(
        (after - before, pair.name, low, high)
        for low, high in steps
        for pair, before, after in zip(pairs, by_effort[low], by_effort[high], strict=True)
    )
    return f"{change:+.2f} ({name}, {' to '.join(step).replace('elastica-', '')})"


def print_spread(names: Sequence[str], levels: Sequence[float]) -> None:
    """Print the share of images that come out worse than they went in, and the worst, by level."""
    colour = [(pair.name, pair.clean) for pair in datasets.load("CID22/validation", 0)]
    grey = [(pair.name, pair.clean @ _LUMA) for pair in datasets.load("CBSD12", 0)]
    sets = {
        "CID22 validation": colour,
        "CBSD12 in grey": grey,
        "Busiest parts of CID22": [(name, busiest_part(x @ _LUMA)) for name, x in colour],
        "Busiest parts of CBSD12": [(name, busiest_part(x)) for name, x in grey],
    }
    _print_head("Pictures", "σ", "Denoiser", "Mean gain", "Harmed", "Worst")
    for title, pictures in sets.items():
        for sigma in levels:
            pairs = [
                Pair(name, clean, datasets.with_noise(clean, sigma / 255, seed))
                for seed, (name, clean) in enumerate(pictures)
            ]
            for name in names:
                denoiser = UNTUNED.get(name) or peers.blind(PEERS[name])
                _print_row(title, f"{sigma:g}", name, *spread(denoiser, pairs))


def busiest_part(grey: Picture) -> Picture:
    """Return the square whose flattest tenth is the least flat. Noise is hardest to tell there."""
    roughness = ndimage.uniform_filter(np.abs(ndimage.laplace(grey)), 8)
    parts, own = (
        sliding_window_view(each, (_SIDE_OF_A_PART,) * 2)[::64, ::64] for each in (grey, roughness)
    )
    calmest = np.quantile(own, 0.1, axis=(2, 3))
    return parts[np.unravel_index(calmest.argmax(), calmest.shape)]


def spread(denoiser: Denoiser, pairs: Sequence[Pair]) -> tuple[str, str, str]:
    """Return the mean gain over the input, the share of images harmed, and the worst of them."""
    gains = np.subtract(scores(denoiser, pairs), scores(UNTUNED["input"], pairs))
    harmed = np.count_nonzero(gains < -_HARM)
    return (
        f"{gains.mean():+.2f}",
        f"{harmed} of {len(pairs)} ({harmed / len(pairs):.0%})",
        f"{gains.min():+.2f} ({pairs[gains.argmin()].name})",
    )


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
@click.option(
    "--spread",
    "by_level",
    is_flag=True,
    help="Count the images harmed instead, blind. Default: only elastica-fast.",
)
@click.option(
    "--sigma",
    "levels",
    multiple=True,
    type=click.FloatRange(0, min_open=True),
    default=_LEVELS,
    help="The noise levels of --spread, out of 255.",
)
def main(
    only: tuple[str, ...],
    without: tuple[str, ...],
    sets: tuple[str, ...],
    blind: bool,
    checks: bool,
    by_level: bool,
    levels: tuple[float, ...],
) -> None:
    """Print the quality tables, in dB, as Markdown."""
    names = [
        name for name in only or (_OURS[:1] if by_level else _NAME.choices) if name not in without
    ]
    absent = [name for name in names if name in _PROGRAMS and not shutil.which(_PROGRAMS[name])]
    for name in absent:
        click.echo(f"{name} is skipped, as {_PROGRAMS[name]} is not on the path", err=True)
        names.remove(name)
    if "bm3dcpu" in names and not find_spec("vapoursynth"):
        click.echo("bm3dcpu is skipped, as vapoursynth needs Python 3.12", err=True)
        names.remove("bm3dcpu")
    if checks:
        print_checks()
    elif by_level:
        print_spread(names, levels)
    else:
        print_comparison(names, sets or datasets.NAMES, blind)


if __name__ == "__main__":
    main()
