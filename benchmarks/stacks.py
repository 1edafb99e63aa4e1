"""Quality and speed on stacks, beside the tools that their users would pick. All run on one core.

python -m benchmarks.stacks                       # BM4D and DIPY take a few minutes
python -m benchmarks.stacks --without bm4d --without dipy
python -m benchmarks.stacks --set cube
"""

import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import NamedTuple

import click
import numpy as np
import tifffile

from benchmarks import peers, scenes
from benchmarks.datasets import Picture, data_folder, with_noise
from benchmarks.timing import Finding, Measurement, Ratio, Target, on_cores, race
from elastica_cli import denoise
from elastica_cli.settings import EFFORTS

PEERS = {
    "bm4d": lambda: find_spec("bm4d"),
    "dwidenoise": lambda: shutil.which("dwidenoise"),
    "dipy": lambda: find_spec("dipy"),
}
"""Each with the test for whether it is installed."""


class Stack(NamedTuple):
    """One piece of work."""

    title: str
    mode: str
    clean: Picture | None
    noisy: Picture
    peers: dict[str, Callable[[Picture], Picture]]


def _read(name: str) -> Picture:
    samples = tifffile.imread(data_folder() / "field" / name)
    return (samples / samples.max()).astype(np.float32)


def _volumes() -> Iterator[Stack]:
    clean = _read("brain.tif")
    for sigma in (0.03, 0.1):
        rivals = {"bm4d": partial(peers.bm4d, sigma=sigma)}
        yield Stack(f"Brain, σ {sigma}", "volume", clean, with_noise(clean, sigma, 0), rivals)


def _cubes() -> Iterator[Stack]:
    clean, rivals = _read("cloth.tif"), {"dwidenoise": peers.dwidenoise, "dipy": peers.dipy_mppca}
    for sigma in (0.03, 0.1):
        yield Stack(f"Cloth, σ {sigma}", "bands", clean, with_noise(clean, sigma, 0), rivals)
    # The scene's own size, of which the benchmark has only a reduced copy.
    clean = np.pad(clean, [(0, 0), (0, 256), (0, 256)], "symmetric")
    yield Stack("Cloth mirrored to 512², σ 0.03", "bands", clean, with_noise(clean, 0.03, 0), {})


def _series() -> Iterator[Stack]:
    import nibabel

    rivals = {"dwidenoise": peers.dwidenoise}  # DIPY takes minutes for each run on these.
    clean = scenes.diffusion(_read("brain.tif")[12:36], 30, np.random.default_rng(0))
    rician = np.hypot(with_noise(clean, 0.03, 0), with_noise(0 * clean, 0.03, 1))
    yield Stack("Simulated diffusion, σ 0.03", "bands", clean, rician, rivals)
    real = nibabel.load(data_folder() / "field/diffusion.nii.gz").get_fdata(dtype=np.float32).T
    yield Stack("Real diffusion", "bands", None, real, rivals)


def _movies() -> Iterator[Stack]:
    clean = _read("tennis.tif")
    yield Stack("Tennis, σ 0.078", "time", clean, with_noise(clean, 20 / 255, 0), {})


SETS = {"volume": _volumes, "cube": _cubes, "diffusion": _series, "movie": _movies}


def _ours(noisy: Picture, mode: str, effort: str) -> Picture:
    with warnings.catch_warnings(action="ignore"):
        return denoise(noisy, stack=mode, effort=effort, jobs=1)


def _compared(stack: Stack, without: Sequence[str]) -> Iterator[Finding]:
    rivals = {
        f"{mode}, {effort}": partial(_ours, mode=mode, effort=effort)
        for mode in ("planes", stack.mode)
        for effort in EFFORTS
    }
    rivals |= {
        name: run for name, run in stack.peers.items() if name not in without and PEERS[name]()
    }
    results: dict[str, Picture] = {}

    def run(name: str) -> None:
        results[name] = rivals[name](stack.noisy)

    with on_cores(1):
        timings = race({name: partial(run, name) for name in rivals}, warm=True)
    for name, timing in timings.items():
        error = None if stack.clean is None else np.mean(np.square(results[name] - stack.clean))
        yield Measurement(stack.title, name, timing, error and float(-10 * np.log10(error)))
    pairs = [("volume, best", "bm4d", 1 / 50), ("bands, fast", "dwidenoise", 1)]
    pairs += [(f"bands, {each}", f"planes, {each}", 1) for each in EFFORTS if stack.noisy.ndim == 3]
    for ours, theirs, bound in pairs:
        if {ours, theirs} <= {*timings}:
            ratio = timings[ours].seconds / timings[theirs].seconds
            yield Ratio(f"{stack.title}: {ours} against {theirs}", ratio, target=Target(bound))


def findings(sets: Sequence[str] = (), without: Sequence[str] = ()) -> Iterator[Finding]:
    """Yield the time and the PSNR of each contender, and the ratios that have a target."""
    for name in sets or SETS:
        for stack in SETS[name]():
            yield from _compared(stack, without)


@click.command()
@click.option("--set", "sets", multiple=True, type=click.Choice([*SETS]), help="Just these.")
@click.option("--without", multiple=True, type=click.Choice([*PEERS]), help="Skip these.")
def main(sets: tuple[str, ...], without: tuple[str, ...]) -> None:
    """Print the table of stacks as Markdown."""
    for name in (name for name, installed in PEERS.items() if not installed()):
        click.echo(f"{name} is skipped, as it is not installed", err=True)
    click.echo("| Stack | Contender | PSNR | Seconds |\n" + "| --- " * 4 + "|")
    ratios = []
    for each in findings(sets, without):
        if isinstance(each, Ratio):
            ratios.append(f"{each.title}: {each.value:.3g} of the time ({each.target})")
        else:
            psnr = "" if each.psnr is None else f"{each.psnr:.2f}"
            click.echo(f"| {each.work} | {each.contender} | {psnr} | {each.timing.seconds:.3g} |")
    click.echo("\n".join(["", *ratios]))


if __name__ == "__main__":
    main()
