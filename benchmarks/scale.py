"""Time and peak memory as images, folders and clusters grow. It needs Linux or macOS.

python -m benchmarks.scale            # about five minutes, and 3 GB in the temporary folder
python -m benchmarks.scale cluster    # needs the extra `cluster`
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from pathlib import Path

import click
import imageio.v3 as iio
import numpy as np
import tifffile
from numpy.typing import NDArray

from benchmarks import scenes
from benchmarks.speed_commands import ELASTICA

Row = tuple[str, float, float, float | None]
"""The work, its units (pixels or files), its seconds, and its peak resident MiB."""

_TILE = 512
# A small parent for the command, as a child's peak memory counts from that of its parent.
_WATCHER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def large_tiff() -> Iterator[Row]:
    """Denoise tiled uint16 TIFF files of 4 and 400 megapixels within 512 MiB."""
    tile = _photons((_TILE, _TILE))
    for side, runs in ((2_000, 5), (20_000, 1)):
        tiles = (tile for _ in range((-(-side // _TILE)) ** 2))
        tifffile.imwrite("in.tif", tiles, shape=(side, side), dtype="u2", tile=tile.shape)
        arguments = "in.tif", "-o", "out.tif", "--max-memory", "512M"
        yield (
            f"{side:,}² uint16 TIFF",
            side**2,
            *sorted(_run(*arguments) for _ in range(runs))[runs // 2],
        )


def many_files() -> Iterator[Row]:
    """Denoise folders of 64² PNG files."""
    file = iio.imwrite("<bytes>", scenes.noisy_photograph((64, 64), 0)[..., 1], extension=".png")
    for count in (1_000, 10_000):
        (folder := Path(str(count))).mkdir()
        for number in range(count):
            (folder / f"{number:05}.png").write_bytes(file)
        yield f"{count:,} files", count, *_run(str(folder), "-o", f"{folder}-out")


def cluster() -> Iterator[Row]:
    """Denoise a Zarr array on threads, and on worker processes of one thread each."""
    import zarr
    from distributed import LocalCluster

    volume = np.tile(_photons((_TILE, _TILE)), (48, 4, 4))
    zarr.create_array("in.zarr", data=volume, chunks=(1, 1024, 1024), dimension_names=list("zyx"))
    arguments = "in.zarr", "-o", "out.zarr", "--max-memory", "1G"
    # These come first, as a cluster leaves its allocator settings in our environment.
    for options in ("--jobs 1", "--jobs 2", "--jobs 2 --stack volume"):
        yield f"Zarr, {options}", volume.size, *_run(*arguments, *options.split())
    for count in (1, 2):
        with LocalCluster(
            n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as workers:
            seconds, _ = _run(*arguments, "--scheduler", workers.scheduler_address)
        yield f"Zarr, Dask workers: {count}", volume.size, seconds, None


def _photons(shape: tuple[int, ...]) -> NDArray[np.uint16]:
    rng = np.random.default_rng(0)
    return (100 + rng.poisson(200 * scenes.specimen(shape, rng))).astype(np.uint16)


def _run(*arguments: str) -> tuple[float, float]:
    """Return the seconds and the peak resident MiB of one `elastica denoise`."""
    command = [sys.executable, "-c", _WATCHER, str(ELASTICA), "denoise", "-q", *arguments]
    seconds, peak = map(float, subprocess.check_output(command).split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


PARTS = {"tiff": large_tiff, "files": many_files, "cluster": cluster}


@click.command()
@click.argument("parts", nargs=-1, type=click.Choice(list(PARTS)))
def main(parts: tuple[str, ...]) -> None:
    """Print a Markdown table. Each part's ratios are to its first row."""
    click.echo("| Work | Seconds | Time a pixel or file | Peak MiB |\n" + "| --- " * 4 + "|")
    for part in parts or PARTS:
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            first = None
            for work, units, seconds, peak in PARTS[part]():
                first = first or seconds / units
                memory = f"{peak:.0f}" if peak else ""
                click.echo(f"| {work} | {seconds:.1f} | {seconds / units / first:.2f} | {memory} |")


if __name__ == "__main__":
    main()
