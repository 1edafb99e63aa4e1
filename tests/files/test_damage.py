"""Files that are cut, damaged or lying give our error, quickly and quietly."""

import struct
import tracemalloc
import zlib

import numpy as np
import pytest

from elastica_cli import files
from elastica_cli.errors import ImageError
from tests.files import fuzz
from tests.files import helpers as h

PIXELS = h.noise((24, 32, 3))
FRAMES = h.noise((3, 12, 16, 3))
STACK = h.noise((3, 12, 16), "uint16")
GREY = {"photometric": "minisblack"}
SAMPLES = {
    "png": h.pillow_file(PIXELS, "PNG", icc_profile=h.ICC, exif=h.camera_exif()),
    "apng": h.animation_file(FRAMES, "PNG"),
    "jpeg": h.pillow_file(PIXELS, "JPEG", exif=h.camera_exif()),
    "progressive": h.pillow_file(PIXELS, "JPEG", progressive=True),
    "webp": h.pillow_file(PIXELS, "WEBP"),
    "animated webp": h.animation_file(FRAMES, "WEBP", lossless=True),
    "gif": h.animation_file(FRAMES, "GIF"),
    "bmp": h.pillow_file(PIXELS, "BMP"),
    "ppm": h.pillow_file(PIXELS, "PPM"),
    "npy": h.npy_file(STACK),
    "tiff": h.tiff_file(PIXELS),
    "lzw": h.tiff_file(STACK, compression="lzw", rowsperstrip=4, **GREY),
    "tags last": h.pillow_file(PIXELS, "TIFF", compression="tiff_lzw"),
    "tiled jpeg": h.tiff_file(PIXELS, compression="jpeg", tile=(16, 16), bigtiff=True),
    "imagej": h.tiff_file(STACK, imagej=True, metadata={"axes": "ZYX"}),
    "imagej run": h.tiff_file(STACK, imagej=True, truncate=True, metadata={"axes": "ZYX"}),
    "shaped run": h.tiff_file(STACK, truncate=True, **GREY),
    "ome": h.tiff_file(STACK, ome=True, compression="zlib", metadata={"axes": "ZYX"}, **GREY),
}


@pytest.fixture(autouse=True)
def quiet(capfd, caplog):
    yield
    assert not capfd.readouterr().err
    assert not caplog.get_records("call")


def attempt(data):
    """Return the image, or None if it is refused in one line that says what to do."""
    try:
        files.probe(data)
        return files.read_image(data)
    except ImageError as error:
        message = str(error)
    assert message.isprintable()
    assert "; " in message
    return None


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"Shopping list", "not PNG"), (b"\0\5\x16\7" + bytes(99), "not PNG")],
)
def test_what_is_no_image_is_named(data, cause):
    with pytest.raises(ImageError, match=cause):
        files.read_image(data)


@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_file_is_refused_unless_nothing_is_missing(name):
    data = SAMPLES[name]
    whole = files.read_image(data)
    assert attempt(data[: len(data) // 2]) is None
    rng = np.random.default_rng(0)
    for length in {*rng.integers(len(data), size=40), *range(len(data) - 12, len(data))}:
        if image := attempt(data[:length]):
            h.assert_same(image.series[0].samples, whole.series[0].samples)


@pytest.mark.parametrize("name", ["png", "jpeg", "progressive", "gif", "tiled jpeg", "tags last"])
def test_a_copy_that_was_allocated_but_half_filled_is_refused(name):
    data = SAMPLES[name]
    assert attempt(data[: len(data) // 2].ljust(len(data), b"\0")) is None


@pytest.mark.parametrize("name", SAMPLES)
def test_a_damaged_file_is_refused_or_can_be_written(name):
    rng = np.random.default_rng(1)
    refused = 0
    for _ in range(60):
        data = bytearray(SAMPLES[name])
        # Headers are where a changed byte matters most.
        for position in (rng.random(3) ** 4 * len(data)).astype(int):
            data[position] = rng.integers(256)
        if image := attempt(bytes(data)):
            assert files.probe(h.written(image)[0]).format == image.format
        else:
            refused += 1
    assert refused


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", fuzz.SEEDS)
def test_a_mutated_file_is_refused_or_written_soundly(name):
    assert fuzz.survives(fuzz.SEEDS[name])
    assert fuzz.run(name, 60) < 60


@pytest.mark.parametrize(
    "options", [{"compression": "lzw"}, {"compression": "lzw", "tile": (16, 16)}]
)
def test_a_short_segment_is_not_padded(options):
    data = h.tiff_file(STACK[0], byteorder="<", **options)
    page = h.open_tiff(data).pages[0]
    at = page.tags[325 if page.is_tiled else 279].valueoffset
    assert attempt(data[:at] + struct.pack("<H", 100) + data[at + 2 :]) is None


def test_lzw_that_starts_in_its_empty_table_never_reaches_the_decoder():
    data = bytearray(SAMPLES["lzw"])
    data[h.open_tiff(SAMPLES["lzw"]).pages[0].dataoffsets[0] + 1] = 0x7F
    with pytest.raises(ImageError, match="unknown code"):
        files.read_image(bytes(data))


def test_pages_that_link_in_a_circle_are_read_once():
    data = bytearray(h.tiff_file(PIXELS, byteorder="<"))
    struct.pack_into("<I", data, 10 + 12 * data[8], 8)
    h.assert_same(h.only_series(bytes(data)).samples, PIXELS)


def patched(name, at, form, *values):
    data = bytearray(SAMPLES[name])
    struct.pack_into(form, data, at, *values)
    if name == "png":
        struct.pack_into(">I", data, 29, zlib.crc32(data[12:29]))
    return bytes(data)


def huge_tiff(**options):
    data = bytearray(h.tiff_file(PIXELS, byteorder="<", metadata=None, **options))
    for code in (256, 257, 278):
        if tag := h.open_tiff(bytes(data)).pages[0].tags.get(code):
            struct.pack_into("<I", data, tag.valueoffset, 40_000)
    return bytes(data)


LIARS = {
    "png": patched("png", 16, ">II", 8000, 8000),
    "png beyond the limit": patched("png", 16, ">II", 2**31 - 1, 2**31 - 1),
    "jpeg": patched(
        "progressive", SAMPLES["progressive"].index(b"\xff\xc2") + 5, ">HH", 8000, 8000
    ),
    "gif": patched("gif", 6, "<HH", 20_000, 20_000),
    "bmp": patched("bmp", 18, "<ii", 20_000, 20_000),
    "webp": patched("animated webp", 24, "<HxH", 16_000, 16_000),
    "pgm": b"P5 20000 20000 255 " + bytes(99),
    "npy": SAMPLES["npy"].replace(b"(3, 12, 16), }      ", b"(3, 12000, 16000), }"),
    "tiff": huge_tiff(),
    "compressed tiff": huge_tiff(compression="zlib"),
    "tiled tiff": huge_tiff(compression="zlib", tile=(16, 16)),
}


@pytest.mark.parametrize("name", LIARS)
@pytest.mark.parametrize("function", [files.probe, files.read_image])
def test_a_huge_claim_is_refused_before_memory_is_taken(name, function):
    tracemalloc.start()
    try:
        with pytest.raises(ImageError, match="claims"):
            function(LIARS[name])
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
