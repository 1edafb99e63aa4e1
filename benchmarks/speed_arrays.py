"""The speed of `denoise` and of its kernel, on arrays in memory."""

import math
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import optimize

from benchmarks import datasets, peers, scenes
from benchmarks.datasets import Pair, Picture, psnr
from benchmarks.peers import Denoiser, Peer
from benchmarks.timing import Finding, Measurement, Ratio, on_cores, race
from elastica_cli import Parameters, denoise, solve
from elastica_cli.presets import load_preset
from elastica_cli.solvers.backends import LOOKAHEAD, native_state
from elastica_cli.solvers.operators import Grid

GREY = "512² grey"
_SIGMA = datasets.SIGMA / 255
AGAINST_TV = [("elastica, σ given", "TV Chambolle"), ("elastica", "TV Chambolle, blind")]
_PROGRAMS = {
    "G'MIC denoise": ("gmic", peers.gmic),
    "ffmpeg nlmeans": ("ffmpeg", peers.ffmpeg_nl_means),
}
_BACKENDS = ("numpy", "native")

Rivals = dict[str, list[Denoiser]]
"""Each with its settings for each image."""


def against_peers() -> Iterator[Finding]:
    """Time every denoiser on float64 input. Each peer has the setting best for each image."""
    pairs = [pair._replace(noisy=pair.noisy.astype(np.float64)) for pair in grey_pairs()]
    rivals = ours(len(pairs)) | tv([best_amount(peers.skimage_tv, pair) for pair in pairs])
    others: dict[str, Peer] = {
        "TV Bregman": peers.skimage_bregman,
        "NL-means": peers.skimage_nl_means,
        "OpenCV NL-means": peers.opencv_nl_means,
    }
    programs = {name: peer for name, (word, peer) in _PROGRAMS.items() if shutil.which(word)}
    others |= programs
    if find_spec("vapoursynth"):
        others |= {f"bm3dcpu, step {n}": partial(peers.vapoursynth_bm3d, step=n) for n in (4, 2)}
    for name, peer in others.items():
        rivals[name] = [partial(peer, sigma=_SIGMA, amount=best_amount(peer, p)) for p in pairs]
    rivals["BM3D"] = [partial(peers.bm3d, sigma=_SIGMA)] * len(pairs)
    patchwise = (name for name in rivals if name == "NL-means" or "bm3d" in name.lower())
    duels = [("elastica good", "NL-means"), *(("elastica best", name) for name in patchwise)]
    duels += [("elastica best", name) for name in programs]
    yield from contest(GREY, pairs, rivals, AGAINST_TV + duels)
    corner = pairs[0].noisy[:16, :16]
    with on_cores(1):
        starts = race({name: partial(peer, corner, _SIGMA) for name, peer in programs.items()})
    yield from (Measurement("starting the program, included above", *s) for s in starts.items())


def kernel() -> Iterator[Finding]:
    """Time an iteration with Table I's numbers for lena, on one core."""
    noisy, table = grey_pairs()[0].noisy, Parameters().updated(load_preset("lena").values)
    problems = {
        "float32, 100 iterations": (noisy, replace(table, tol=0, max_iterations=100)),
        "float64, to tol": (noisy.astype(np.float64), table),
    }
    with on_cores(1):
        for title, (f, k) in problems.items():
            count = solve(f, parameters=k).iterations
            times = race({b: partial(solve, f, parameters=k, backend=b) for b in _BACKENDS})
            for backend, timing in times.items():
                yield Measurement(f"an iteration, {title}", backend, timing.per(count))
            ratio = times["numpy"].seconds / times["native"].seconds
            yield Ratio(f"An iteration, {title}: NumPy over the kernel", ratio)

        runs, image = {}, np.array([noisy])
        for count in (100, 1000):
            sweeps = native_state(noisy, table, Grid(noisy.shape))
            sweeps.run(count, image)
            runs[f"after {count:,}"] = partial(sweeps.run, LOOKAHEAD, image)
        times = race(runs)
    for name, timing in times.items():
        yield Measurement("an iteration, float32, state in memory", name, timing.per(LOOKAHEAD))
    early, late = (each.seconds for each in times.values())
    yield Ratio("An iteration after 1,000 over one after 100", late / early)


def large_images() -> Iterator[Finding]:
    """Time 8-bit colour images of 12 megapixels and of one, with the same content."""
    small, large = photographs()
    colour = partial(denoise, channel_axis=-1)
    with on_cores(2):
        times = race(
            {
                "1 megapixel, one core": partial(colour, small, jobs=1),
                "12 megapixels, one core": partial(colour, large, jobs=1),
                "12 megapixels, two cores": partial(colour, large, jobs=2),
            }
        )
    yield from (Measurement("8-bit colour", *each) for each in times.items())
    one, twelve, shared = (each.seconds for each in times.values())
    yield Ratio("12 megapixels: one core over two", twelve / shared)
    yield Ratio("A pixel at 12 megapixels over one at 1", twelve / large.size / (one / small.size))


def options() -> Iterator[Finding]:
    """Time the options that add work against the run without them, on two cores."""
    _, large = photographs()
    photo = partial(denoise, large, channel_axis=-1)
    clean = grey_pairs()[0].clean
    movie = datasets.with_noise(np.array([np.roll(clean, t, 1) for t in range(48)]), _SIGMA, 0)
    with on_cores(2):
        times = race(
            {
                "12 megapixels": photo,
                "--destripe": partial(photo, destripe=True),
                "48 frames, best": partial(denoise, movie, effort="best"),
                "--stack time": partial(denoise, movie, stack="time"),
            }
        )
    yield from (Measurement("options", *each) for each in times.items())
    for name, plain in (
        ("--destripe", "12 megapixels"),
        ("--stack time", "48 frames, best"),
    ):
        yield Ratio(f"{name} over {plain}", times[name].seconds / times[plain].seconds)


def best_effort() -> Iterator[Finding]:
    """Time the best effort on grey images of 3 and of 24 megapixels, with the same content."""
    noisy = grey_pairs()[0].noisy
    small, large = (np.tile(noisy, each) for each in ((3, 4), (8, 12)))
    best = partial(denoise, effort="best")
    with on_cores(2):
        times = race(
            {
                "3 megapixels, two cores": partial(best, small, jobs=2),
                "24 megapixels, two cores": partial(best, large, jobs=2),
            }
        )
    yield from (Measurement("best", *each) for each in times.items())
    shared, larger = (each.seconds for each in times.values())
    yield Ratio("Best: a pixel at 24 megapixels over one at 3", larger / shared / 8)


def photographs() -> tuple[np.ndarray, np.ndarray]:
    """Return a noisy colour photograph of one megapixel, and the same mirrored to twelve."""
    small = scenes.noisy_photograph((866, 1155), seed=0)
    return small, np.pad(small, ((0, 3000 - 866), (0, 4000 - 1155), (0, 0)), "symmetric")


def ours(count: int) -> Rivals:
    """Return elastica with σ given, and blind at each effort, for so many images."""
    options = {", σ given": {"sigma": _SIGMA}, "": {}}
    options |= {f" {effort}": {"effort": effort} for effort in ("good", "best")}
    return {f"elastica{k}": [partial(denoise, jobs=1, **v)] * count for k, v in options.items()}


def tv(amounts: Sequence[float]) -> Rivals:
    """Return Chambolle's solver with σ given, and blind, with an amount for each image."""
    return {
        "TV Chambolle": [partial(peers.skimage_tv, sigma=_SIGMA, amount=a) for a in amounts],
        "TV Chambolle, blind": [peers.blind(peers.skimage_tv, amount=a) for a in amounts],
    }


def contest(
    work: str, pairs: Sequence[Pair], rivals: Rivals, duels: Sequence[tuple[str, str]]
) -> Iterator[Finding]:
    """Time and score the rivals on one core, and compare the times of those in `duels`."""
    results: dict[str, list[Picture]] = {}

    def run(name: str) -> None:
        results[name] = [each(p.noisy) for each, p in zip(rivals[name], pairs, strict=True)]

    with on_cores(1):
        times = race({name: partial(run, name) for name in rivals})
    cleans = [pair.clean for pair in pairs]
    scores = {name: float(np.mean([*map(psnr, cleans, each)])) for name, each in results.items()}
    for name in rivals:
        yield Measurement(work, name, times[name].per(len(pairs)), scores[name])
    for own, theirs in duels:
        # CPU time would also count BLAS's idle threads, which spin on the other cores.
        ratio = times[theirs].seconds / times[own].seconds
        gain = scores[own] - scores[theirs]
        yield Ratio(f"{work}: {theirs} over {own}", ratio, gain=gain)


def grey_pairs() -> Sequence[Pair]:
    """Return the 512² images of Set12, or else three of scikit-image's."""
    if os.environ.get("ELASTICA_TEST_DATA"):
        return [pair for pair in datasets.load("Set12") if pair.clean.shape == (512, 512)]
    from skimage import data

    names = ("camera", "astronaut", "brick")
    greys = (np.atleast_3d(getattr(data, name)()).mean(axis=2, dtype="f4") / 255 for name in names)
    return [
        Pair(name, grey, datasets.with_noise(grey, _SIGMA, seed))
        for seed, (name, grey) in enumerate(zip(names, greys, strict=True))
    ]


def best_amount(peer: Peer, pair: Pair) -> float:
    """Return the setting at which a peer does best on an image."""

    def loss(log_amount: float) -> float:
        return -psnr(pair.clean, peer(pair.noisy, _SIGMA, math.exp(log_amount)))

    return math.exp(optimize.minimize_scalar(loss, bounds=(-2.5, 1.5), options={"xatol": 0.1}).x)
