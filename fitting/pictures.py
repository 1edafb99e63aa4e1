"""The photographs of the fit: the reference pictures of the Cloudinary Image Dataset '22."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path

import click
import numpy as np
from numpy.random import Generator
from PIL import Image

from benchmarks.datasets import Picture

CREDIT = "CID22, by Jon Sneyers, Elad Ben Baruch and Yaron Vaxman; CC BY-SA 4.0"
SOURCE = "https://github.com/imazen/codec-corpus, folder CID22/CID22-512"
PARTS = ("training", "validation")
_part = ContextVar("part", default=PARTS[0])


@contextmanager
def taken_from(part: str) -> Iterator[None]:
    """Draw the photographs from one of the `PARTS`."""
    token = _part.set(part)
    try:
        yield
    finally:
        _part.reset(token)


def draw(rng: Generator) -> Picture:
    """Return any of them, as 8-bit RGB."""
    found = paths(_part.get())
    return _read(found[rng.integers(len(found))])


@cache
def paths(part: str) -> list[Path]:
    """Return the files of a part, or say where to get them."""
    root = os.environ.get("ELASTICA_TEST_DATA")
    folder = Path(root or "$ELASTICA_TEST_DATA", "data", "CID22", part)
    if not (found := sorted(folder.glob("*.png")) if root else []):
        raise click.ClickException(
            f"{folder}: no PNG files. The fit needs {CREDIT}. Copy the folders "
            f"{' and '.join(PARTS)} there from {SOURCE}, and set ELASTICA_TEST_DATA."
        )
    return found


def provenance() -> dict[str, object]:
    """Name the pictures, with a digest of each part's files."""
    found: dict[str, object] = {"credit": CREDIT, "source": SOURCE}
    for part in PARTS:
        digest = hashlib.sha256(b"".join(path.read_bytes() for path in paths(part)))
        found[part] = {"pictures": len(paths(part)), "sha256": digest.hexdigest()}
    return found


@cache
def _read(path: Path) -> Picture:
    return np.asarray(Image.open(path).convert("RGB"))
