"""The speed of `denoise` and of its kernel, on arrays in memory."""

import math
import os
import shutil
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import optimize

from benchmarks import datasets, peers, scenes
from benchmarks.datasets import Pair, Picture, psnr
from benchmarks.peers import Denoiser, Peer
from benchmarks.timing import Finding, Measurement, Ratio, on_cores, race
from elastica_cli import denoise, solve
from elastica_cli.pipeline.presets import load_preset

GREY = "512² grey"
_SIGMA = 25 / 255


def against_peers() -> Iterator[Finding]:
    """Time every denoiser on one core. Each peer has the setting that is best for each image."""
    pairs = _grey_pairs()
    ours = partial(denoise, jobs=1)
    rivals: dict[str, list[Denoiser]] = {
        "elastica, σ given": [partial(ours, sigma=_SIGMA)] * len(pairs),
        "elastica": [ours] * len(pairs),
        "elastica, refine": [partial(ours, refine=True)] * len(pairs),
    }
    tuned: dict[str, Peer] = {
        "TV Chambolle": peers.skimage_tv,
        "TV Bregman": peers.skimage_bregman,
        "NL-means": peers.skimage_nl_means,
        "OpenCV NL-means": peers.opencv_nl_means,
    } | ({"G'MIC denoise": peers.gmic} if shutil.which("gmic") else {})
    for name, peer in tuned.items():
        amounts = [_best_amount(peer, pair) for pair in pairs]
        rivals[name] = [partial(peer, sigma=_SIGMA, amount=amount) for amount in amounts]
        if peer is peers.skimage_tv:
            rivals[f"{name}, blind"] = [peers.blind(peer, amount=amount) for amount in amounts]
    rivals["BM3D"] = [partial(peers.bm3d, sigma=_SIGMA)] * len(pairs)
    results: dict[str, list[Picture]] = {}

    def run(name: str) -> None:
        results[name] = [each(p.noisy) for each, p in zip(rivals[name], pairs, strict=True)]

    with on_cores(1):
        times = race({name: partial(run, name) for name in rivals})
    cleans = [pair.clean for pair in pairs]
    scores = {name: float(np.mean([*map(psnr, cleans, each)])) for name, each in results.items()}
    for name in rivals:
        yield Measurement(GREY, name, times[name].per(len(pairs)), scores[name])
    for name, peer_name, clock in (
        ("elastica, σ given", "TV Chambolle", "seconds"),
        ("elastica", "TV Chambolle, blind", "seconds"),
        ("elastica, refine", "NL-means", "seconds"),
        ("elastica, refine", "BM3D", "cpu_seconds"),
    ):
        ratio = getattr(times[peer_name], clock) / getattr(times[name], clock)
        gain = scores[name] - scores[peer_name]
        yield Ratio(f"{peer_name} over {name}", ratio, f"{gain:+.2f} dB")


def kernel() -> Iterator[Finding]:
    """Time an iteration with Table I's numbers for lena, on one core."""
    noisy, table = _grey_pairs()[0].noisy, dict(load_preset("lena").values)
    precise = noisy.astype(np.float64)

    def fixed(f: Picture, count: int, backend: str) -> int:
        k = table | {"tol": 0, "max_iterations": count}
        return solve(f, parameters=k, backend=backend).iterations

    runs = {
        "NumPy, 100 iterations": partial(fixed, noisy, 100, "numpy"),
        "kernel, 100 iterations": partial(fixed, noisy, 100, "native"),
        "kernel, 1,000 iterations": partial(fixed, noisy, 1000, "native"),
        "NumPy, float64 to tol": lambda: solve(precise, "ralm", table, backend="numpy").iterations,
        "kernel, float64 to tol": lambda: solve(precise, "ralm", table).iterations,
    }
    with on_cores(1):
        times = {name: timing.per(runs[name]()) for name, timing in race(runs).items()}
    yield from (Measurement("an iteration at 512²", *each) for each in times.items())
    slow, fast, long, slow_precise, fast_precise = (each.seconds for each in times.values())
    yield Ratio("An iteration: NumPy over the kernel", slow / fast)
    yield Ratio("The same in float64, stopping on tol", slow_precise / fast_precise)
    yield Ratio("An iteration in a run of 1,000 over one in a run of 100", long / fast)


def large_images() -> Iterator[Finding]:
    """Time 8-bit colour images of 12 megapixels and of one, with the same content."""
    small = scenes.noisy_photograph((866, 1155), seed=0)
    large = np.pad(small, ((0, 3000 - 866), (0, 4000 - 1155), (0, 0)), "symmetric")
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


def _grey_pairs() -> Sequence[Pair]:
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


def _best_amount(peer: Peer, pair: Pair) -> float:
    def loss(log_amount: float) -> float:
        return -psnr(pair.clean, peer(pair.noisy, _SIGMA, math.exp(log_amount)))

    return math.exp(optimize.minimize_scalar(loss, bounds=(-2.5, 1.5), options={"xatol": 0.03}).x)
