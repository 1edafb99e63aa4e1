"""The speed of the whole command: start-up, codecs, logs and all."""

import os
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import imageio.v3 as iio

from benchmarks import scenes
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
                "elastica": _command(folder, ELASTICA, "denoise", "in", "-qo", "a", "--overwrite"),
                "TV script": _command(folder, sys.executable, script, "in", "b"),
            }
        )
    yield from (Measurement("100 PNG photographs", *each) for each in times.items())
    ours, theirs = (each.seconds for each in times.values())
    yield Ratio("100 PNG photographs: the TV script over elastica", theirs / ours)


def start_up() -> Iterator[Finding]:
    """Time the command on one 512² PNG file, against the least that a NumPy program takes."""
    with tempfile.TemporaryDirectory() as folder, on_cores(2):
        colour = scenes.noisy_photograph((512, 512), seed=0)
        iio.imwrite(f"{folder}/colour.png", colour)
        iio.imwrite(f"{folder}/grey.png", colour[..., 1])
        times = race(
            {
                "import numpy": _command(folder, sys.executable, "-c", "import numpy"),
                "grey PNG": _command(folder, ELASTICA, "denoise", "grey.png", "-qo", "a.png"),
                "colour PNG": _command(folder, ELASTICA, "denoise", "colour.png", "-qo", "a.png"),
                "--help": _command(folder, ELASTICA, "--help"),
            }
        )
    yield from (Measurement("one command", *each) for each in times.items())
    for name in ("grey PNG", "colour PNG"):
        ratio = times[name].seconds / times["import numpy"].seconds
        yield Ratio(f"The command on a 512² {name} over importing NumPy", ratio)


def _command(folder: str, *words: str | Path) -> Callable[[], object]:
    # An installed program has its bytecode, which the warm-up must be free to write.
    env = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    return partial(subprocess.run, words, cwd=folder, env=env, check=True, stdout=subprocess.PIPE)
