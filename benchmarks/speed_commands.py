"""The speed of the whole command: start-up, codecs, logs and all."""

import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import imageio.v3 as iio

from benchmarks import scenes, trees
from benchmarks.timing import Finding, Measurement, Ratio, on_cores, race

ELASTICA = Path(sysconfig.get_path("scripts"), "elastica")


def folder_of_photographs() -> Iterator[Finding]:
    """Time 100 colour PNG files of 512 × 768 pixels, on two cores."""
    with tempfile.TemporaryDirectory() as folder, on_cores(2):
        Path(folder, "in").mkdir()
        for seed in range(100):
            iio.imwrite(f"{folder}/in/{seed:03}.png", scenes.noisy_photograph((512, 768), seed))
        script = Path(__file__).resolve().with_name("tv_folder.py")
        times = race(
            {
                "elastica": command(folder, ELASTICA, "denoise", "in", "-qo", "a", "--overwrite"),
                "TV script": command(folder, sys.executable, script, "in", "b"),
            }
        )
    yield from (Measurement("100 PNG photographs", *each) for each in times.items())
    ours, theirs = (each.seconds for each in times.values())
    yield Ratio("100 PNG photographs: the TV script over elastica", theirs / ours)


def command(folder: str, *words: str | Path) -> Callable[[], object]:
    """Return a function that runs a command in a folder."""
    env = trees.environment()
    return partial(subprocess.run, words, cwd=folder, env=env, check=True, stdout=subprocess.PIPE)
