"""Seeded mutations of generated files, for the parsers that this project wrote.

python -m tests.files.fuzz 5000      # so many mutations of each file; the tests do a few
"""

import re
import struct
import sys
import zlib

import numpy as np
import PIL.Image
from PIL import PngImagePlugin

from elastica_cli import files
from elastica_cli.errors import ImageError
from elastica_cli.files.metadata.exif import orientation
from elastica_cli.files.registry import FORMATS
from tests.files import helpers as h
from tests.files.vendor_files import micro_manager_file, scanimage_file

PIXELS, FRAMES, STACK = h.ramp(16, 16), h.noise((2, 6, 8, 4)), h.noise((2, 2, 2, 6, 8), "uint16")
TAGGED = {"exif": h.camera_exif(), "icc_profile": h.ICC, "xmp": h.XMP, "dpi": (72, 72)}
EDGES = (0, 1, 2, 3, 4, 5, 7, 8, 12, 16, 127, 128, 255, 256, 2**15, 2**16 - 1, 2**31, 2**32 - 1)


def _text():
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", h.XMP.decode(), zip=True)
    info.add(b"bKGD", b"\1")
    return info


SEEDS = {
    "png": h.pillow_file(PIXELS, "PNG", **TAGGED),
    "palette png": h.pillow_file(
        PIL.Image.fromarray(PIXELS).quantize(4), "PNG", transparency=1, pnginfo=_text()
    ),
    "apng": h.animation_file(FRAMES, "PNG"),
    "jpeg": h.pillow_file(PIXELS, "JPEG", **TAGGED),
    "mpo": h.animation_file(FRAMES[..., :3], "MPO"),
    "webp": h.pillow_file(PIXELS, "WEBP", **TAGGED),
    "animated webp": h.animation_file(FRAMES, "WEBP", lossless=True),
    "gif": h.animation_file(FRAMES, "GIF", comment=b"heron", loop=2),
    "pbm": b"P1\n# heron\n3 2\n0 1 0\n1 1 0\n",
    "text pgm": b"P2 3 2 # heron\n1000\n0 1 2 999 4 5\n",
    "ppm": b"P6 2 2 300\n" + bytes(24),
    "tiff": h.pillow_file(PIXELS, "TIFF", **TAGGED),
    "palette tiff": h.tiff_file(PIXELS[..., 0], colormap=h.noise((3, 256), "uint16")),
    "lzw": h.tiff_file(h.noise((80, 80)), compression="lzw", predictor=True, byteorder=">"),
    "jpeg tiff": h.tiff_file(PIXELS, compression="jpeg", tile=(16, 16), bigtiff=True),
    "pyramid": h.tiff_pages(
        (PIXELS, {"subifds": 1, "extratags": [(42113, "s", 0, "7")]}),
        (PIXELS[::2, ::2], {"subfiletype": 1}),
    ),
    "imagej": h.tiff_file(
        STACK, imagej=True, metadata={"finterval": 2, "unit": "um", "Labels": ["a", "b"] * 4}
    ),
    "ome": h.tiff_file(STACK, ome=True, metadata={"TimeIncrement": 2, "PhysicalSizeX": 1}),
    "scanimage": scanimage_file(STACK[0, 0], "hChannels.channelSave = [1;2]"),
    "micro-manager": micro_manager_file(STACK, ome=True),
}


def mutated(data, rng):
    """Change a few bytes, numbers or runs of bytes."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 4)):
        # Lengths, offsets and codes are small numbers, so they lie beside zero bytes.
        fields = [m.start() for m in re.finditer(rb"\0[^\0]|[^\0]\0|\d+", data)]
        at = int(rng.choice(fields) if fields and rng.random() < 0.7 else rng.random() * len(data))
        length, edge = int(rng.choice([1, 2, 4])), int(rng.choice(EDGES))
        match rng.integers(8):
            case 0:
                del data[at : at + length]
            case 1:
                other = rng.integers(len(data) + 1)
                data[at : at + 12] = data[other : other + 12]
            case 2:
                digits = str(edge).encode()
                data[at : at + len(digits)] = digits
            case 3 | 4:
                data[at : at + 1] = rng.bytes(1)
            case _:
                order = str(rng.choice(["big", "little"]))
                data[at : at + length] = (edge % 256**length).to_bytes(length, order)
    return _with_checksums(data) if data.startswith(b"\x89PNG") else bytes(data)


def _with_checksums(data):
    """Mend a PNG's checksums, or no mutation would get past them."""
    at = 8
    while at + 12 <= len(data) and (end := at + 8 + int.from_bytes(data[at : at + 4])) + 4 <= len(
        data
    ):
        struct.pack_into(">I", data, end, zlib.crc32(data[at + 4 : end]))
        at = end + 4
    return bytes(data)


def survives(data):
    """Return whether a file is read. It must then be written soundly, or refused with a cause."""
    try:
        if files.probe(data).nbytes > 2**20:  # Allowed, but slow.
            return False
        image = files.read_image(data)
    except ImageError as error:
        assert str(error).isprintable() and "; " in str(error)
        return False
    orientation(image), files.describe(image)
    for format, name in ((image.format, ""), ("tiff", "a.ome.tif"), ("png", "")):
        if FORMATS[format].written_as:
            continue
        try:
            files.check_writable(image, format, name=name)
        except ImageError:
            continue
        again = files.read_image(h.written(image, format, name=name)[0])
        if (
            format == image.format
            and not name
            and format not in ("jpeg", "gif")
            and not image.lossy
        ):
            np.testing.assert_array_equal(_all_samples(again), _all_samples(image))
    return True


def _all_samples(image):
    return np.concatenate([series.samples.ravel() for series in image.primary])


def run(name, count):
    """Return how many of so many mutations of a file were read."""
    read = 0
    for seed in range(count):
        try:
            read += survives(mutated(SEEDS[name], np.random.default_rng(seed)))
        except Exception as error:
            error.add_note(f"mutation {seed} of {name}")
            raise
    return read


if __name__ == "__main__":
    for name in SEEDS:
        print(f"{name}: {run(name, int(sys.argv[1]))} were read", flush=True)
