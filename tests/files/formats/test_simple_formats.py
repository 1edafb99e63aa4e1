"""WebP, GIF, BMP, Netpbm and NumPy files."""

import io
from dataclasses import replace

import numpy as np
import pytest

from elastica_cli import files
from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import ImageError
from tests.files import helpers as h


def test_lossless_webp_keeps_even_hidden_colour():
    pixels = h.noise((9, 11, 4))
    pixels[:4, :, 3] = 0
    output = h.copied(h.pillow_file(pixels, "WEBP", lossless=True, exact=True))
    h.assert_same(np.asarray(h.open_pillow(output)), pixels)


def test_lossy_webp_stays_lossy_with_exact_alpha():
    pixels = h.ramp(samples=4)
    output = h.copied(h.pillow_file(pixels, "WEBP", quality=98))
    assert b"VP8 " in output
    h.assert_close(h.open_pillow(output), pixels)
    h.assert_same(np.asarray(h.open_pillow(output))[..., 3], pixels[..., 3])


@pytest.mark.parametrize("source", ["GIF", "WEBP", "PNG"])
@pytest.mark.parametrize("target", ["gif", "webp", "png"])
def test_animations_pass_between_formats(source, target):
    frames = h.noise((3, 8, 9, 3), below=4) * 80
    data = h.animation_file(frames, source, duration=[50, 120, 300], loop=0, lossless=True)
    output = h.copied(data, target)
    found, durations = h.pillow_frames(output, "RGB")
    h.assert_same(found, frames)
    assert durations == [50, 120, 300]
    assert h.open_pillow(output).info["loop"] == 0


@pytest.mark.parametrize("format", ["GIF", "WEBP"])
def test_frames_that_became_alike_are_not_merged(format):
    data = h.animation_file(h.noise((3, 8, 9, 3)), format, duration=50, loop=4)
    output = h.written(h.changed(files.read_image(data), np.zeros_like))[0]
    assert h.pillow_frames(output)[1] == [50, 50, 50]
    assert h.open_pillow(output).info["loop"] == 4


def test_gif_keeps_transparency_that_moves():
    frames = np.zeros((3, 6, 9, 4), np.uint8)
    for index, frame in enumerate(frames):
        frame[:, 3 * index : 3 * index + 3] = (200, 50 * index, 0, 255)
    data = h.animation_file(frames, "GIF", duration=50, disposal=2)
    found = h.pillow_frames(h.copied(data))[0]
    h.assert_same(found * (found[..., 3:] > 0), frames)


def test_a_gif_frame_without_a_delay_does_not_take_the_one_before():
    data = h.animation_file(h.noise((2, 8, 9, 3), below=4) * 80, "GIF", duration=[500, 70])
    start = data.rindex(b"!\xf9\x04")
    image = files.read_image(data[:start] + data[start + 8 :])
    assert image.metadata.animation.seconds == (0.5, 0)


def test_gif_says_when_it_reduces_colours():
    output, warnings = h.written(h.image_of(h.ramp(), "YXS", rgb=True), "gif")
    assert "256" in warnings[0]
    h.assert_close(h.open_pillow(output).convert("RGB"), h.ramp(), tolerance=5)


@pytest.mark.parametrize("pixels", [h.noise((5, 7), bool), h.noise((5, 7)), h.noise((5, 7, 3))])
def test_bmp_keeps_depth_and_resolution(pixels):
    output = h.open_pillow(h.copied(h.pillow_file(pixels, "BMP", dpi=(254, 127))))
    h.assert_same(np.asarray(output), pixels)
    assert output.info["dpi"] == pytest.approx((254, 127), abs=0.01)


def test_bmp_keeps_alpha():
    pixels = h.noise((5, 7, 4))
    output = h.written(h.image_of(pixels, "YXS", rgb=True, alpha=3), "bmp")[0]
    h.assert_same(np.asarray(h.open_pillow(output)), pixels)


@pytest.mark.parametrize(("magic", "shape"), [(b"P5", (3, 4)), (b"P6", (3, 4, 3))])
@pytest.mark.parametrize("maximum", [100, 255, 1023, 65535])
def test_netpbm_keeps_its_maximum(magic, shape, maximum):
    pixels = h.noise(shape, "u1" if maximum < 256 else "u2", below=maximum + 1)
    body = pixels.astype(pixels.dtype.newbyteorder(">")).tobytes()
    data = b"%b\n# scanned\n4 3\n%d\n%b" % (magic, maximum, body)
    series = h.only_series(data)
    h.assert_same(series.samples, pixels)
    assert series.layout.maximum == (maximum if maximum in (100, 1023) else None)
    assert h.copied(data) == data


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (b"P1 3 1\n0 10", [[True, False, True]]),
        (b"P2\r\n2 # wide\n1 300\n7 # dim\n300\n", [[7, 300]]),
        (b"P3 1 1 255 1 2 3", [[[1, 2, 3]]]),
    ],
)
def test_netpbm_as_text(data, expected):
    assert h.only_series(data).samples.tolist() == expected


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"P2 2 1 9 1 10", "above the maximum"),
        (b"P2 2 1 9 1 x", "more than numbers"),
        (b"P2 2 1 9 1    ", "cut short"),
        (b"P2 2 1 9 1 2 3", "more samples than its header"),
        (b"P2 1 1 9 \n", "cut short"),
        (b"P5 1 1 0 \0", "maximum value is 0"),
        (b"P5 1 1 255 aP5 1 1 255 b", "several images"),
    ],
)
def test_bad_netpbm_is_refused(data, cause):
    with pytest.raises(ImageError, match=cause):
        files.read_image(data)


@pytest.mark.parametrize(
    ("shape", "layout"),
    [
        ((5, 3), Layout("YX")),
        ((6, 5, 3), Layout("YXS", rgb=True)),
        ((6, 5, 4), Layout("YXS", rgb=True, alpha=3)),
        ((6, 5, 1), Layout("YXS")),
        ((3, 6, 5), Layout("QYX")),
        ((2, 6, 5, 3), Layout("QYXS", rgb=True)),
    ],
)
def test_npy_is_understood_by_its_shape(shape, layout):
    assert h.only_series(h.npy_file(h.noise(shape))).layout == layout


@pytest.mark.parametrize("on_disk", [False, True])
def test_npy_in_fortran_and_foreign_byte_order(on_disk, tmp_path):
    array = h.noise((4, 6, 5), "float32")
    np.save(tmp_path / "a.npy", np.asfortranarray(array.astype(">f4")))
    image = files.read_image(tmp_path / "a.npy", scratch=tmp_path if on_disk else None)
    assert isinstance(image.series[0].samples, np.ndarray) != on_disk
    h.assert_same(image.series[0].samples[1:3, 2:5, 0:4], array[1:3, 2:5, 0:4])
    h.assert_same(np.load(io.BytesIO(h.written(image)[0])), array)


@pytest.mark.parametrize(
    "array",
    [
        np.array(1.0),
        np.zeros(9),
        np.zeros((0, 9)),
        np.zeros((3, 3), complex),
        np.full((3, 3), None),
        np.full((3, 3), "text"),
        np.zeros((3, 3), "u1,u1"),
    ],
)
def test_npy_that_is_no_image_is_refused(array):
    with pytest.raises(ImageError, match=r"not an image|cannot be denoised"):
        files.probe(h.npy_file(array))


def test_npy_says_when_its_shape_would_mislead():
    planar = h.image_of(h.noise((3, 6, 5)), "SYX", rgb=True)
    assert "SYX" in h.written(replace(planar, format="tiff"), "npy")[1][0]
