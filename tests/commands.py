"""Running the command line, and making and reading small files for it."""

import csv
import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import NamedTuple

import imagecodecs
import numpy as np
import tifffile

from elastica_cli.cli import main

COMMAND = [sys.executable, "-m", "elastica_cli"]


class Finished(NamedTuple):
    status: int
    out: str
    err: str


def elastica(*arguments):
    """Run the command in this process."""
    out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", "backslashreplace") for _ in range(2))
    with redirect_stdout(out), redirect_stderr(err):
        status = main([str(argument) for argument in arguments])
    out.seek(0), err.seek(0)
    return Finished(status, out.read(), err.read())


def denoise(*arguments):
    """Run `elastica denoise`, which must succeed."""
    finished = elastica("denoise", *arguments)
    assert finished.status == 0, finished.err
    return finished


def refused(*arguments):
    """Run a wrong call, see that it changes nothing, and return its one line."""
    before = snapshot(".")
    finished = elastica(*arguments)
    assert finished.status == 2, finished.err
    assert finished.err.count("\n") == 1, finished.err
    assert snapshot(".") == before
    return finished.err


def spawn(*arguments, **options):
    """Run the command in a process of its own."""
    options = {"capture_output": True, "timeout": 120} | options
    return subprocess.run([*COMMAND, *map(str, arguments)], **options)


def picture(shape=(64, 80), noise=12, seed=0, dtype=np.uint8):
    """A disc on a ramp, from about 60 to 190, with white noise."""
    y, x = np.mgrid[: shape[0], : shape[1]] / max(shape[:2])
    clean = 60 + 50 * x + 80 * (np.hypot(x - 0.4, y - 0.4) < 0.25)
    clean = clean.reshape(clean.shape + (1,) * (len(shape) - 2))
    noisy = clean + noise * np.random.default_rng(seed).standard_normal(shape)
    return noisy.astype(dtype) if np.dtype(dtype).kind == "f" else noisy.round().astype(dtype)


def save(path, pixels=None, **options):
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    pixels = picture() if pixels is None else pixels
    if path.suffix == ".npy":
        np.save(path, pixels)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, pixels, **options)
    else:
        jpeg = path.suffix.lower() == ".jpg"
        path.write_bytes((imagecodecs.jpeg8_encode if jpeg else imagecodecs.png_encode)(pixels))
    return path


def save_folder(folder, count=3, shape=(64, 80)):
    return [save(f"{folder}/{i:03}.png", picture(shape, seed=i)) for i in range(count)]


def load(path):
    path = Path(path)
    if path.suffix == ".npy":
        return np.load(path)
    if path.suffix == ".tif":
        return tifffile.imread(path)
    jpeg = path.suffix.lower() == ".jpg"
    return (imagecodecs.jpeg8_decode if jpeg else imagecodecs.png_decode)(path.read_bytes())


def rows(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, strict=True))


def snapshot(folder, without=()):
    """Every name under a folder, with the bytes of those that are files."""
    paths = (path for path in Path(folder).rglob("*") if path.name not in without)
    return {str(p.relative_to(folder)): p.is_file() and p.read_bytes() for p in paths}


def images_in(folder):
    return snapshot(folder, without=("metrics.csv", ".elastica-resume.jsonl"))
