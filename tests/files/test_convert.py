"""From one format to another: carried, converted with a warning, or refused."""

import numpy as np
import PIL.Image
import pytest
from PIL import ImageOps

from elastica_cli import files
from elastica_cli.errors import ImageError
from elastica_cli.files.metadata import exif
from tests.files import helpers as h

TAGGED = ["png", "jpeg", "tiff", "webp"]


@pytest.mark.parametrize("source", TAGGED)
@pytest.mark.parametrize("target", TAGGED)
def test_metadata_passes_between_formats(source, target):
    options = {"exif": h.camera_exif(1), "icc_profile": h.ICC, "xmp": h.XMP, "dpi": (254, 254)}
    data = h.copied(h.copied(h.pillow_file(h.ramp(), "JPEG", **options), source), target)
    output = h.open_pillow(data)
    exif = output.getexif()
    assert exif[0x010F] == "Pinhole Works"
    assert exif.get_ifd(h.EXIF_DIRECTORY)[0x8827] == 3200
    assert exif.get_ifd(h.GPS_DIRECTORY)[1] == "N"
    assert (output.info["icc_profile"], output.info["xmp"]) == (h.ICC, h.XMP)
    if "webp" not in (source, target):
        assert output.info["dpi"] == pytest.approx((254, 254))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("target", [*TAGGED, "bmp", "ppm"])
def test_the_picture_shows_the_same_way_up(orientation, target):
    data = h.pillow_file(h.ramp(), "PNG", exif=h.camera_exif(orientation))
    assert exif.orientation(files.read_image(data)) == orientation
    shown = ImageOps.exif_transpose(h.open_pillow(h.copied(data, target)))
    h.assert_close(shown, np.asarray(ImageOps.exif_transpose(h.open_pillow(data))))


@pytest.mark.parametrize(("orientation", "dpi"), [(3, (254, 127)), (6, (127, 254))])
def test_the_resolution_turns_with_the_pixels(orientation, dpi):
    data = h.pillow_file(h.ramp(), "PNG", exif=h.camera_exif(orientation), dpi=(254, 127))
    assert h.open_pillow(h.copied(data, "bmp")).info["dpi"] == pytest.approx(dpi, abs=0.01)


def test_what_is_lost_is_named():
    options = {"exif": h.camera_exif(1), "icc_profile": h.ICC, "dpi": (72, 72), "comment": "dusk"}
    image = files.read_image(h.pillow_file(h.ramp(), "JPEG", **options))
    assert h.written(image, "bmp")[1] == ["not kept in BMP: ICC profile, EXIF, comment"]
    assert h.written(image, "webp")[1] == ["not kept in WebP: resolution, comment"]
    assert h.written(image, "jpeg")[1] == []
    gaps = h.image_of(h.noise((4, 5)), "YX", nodata=0)
    assert h.written(gaps, "png")[1] == ["not kept in PNG: nodata value"]
    assert h.only_series(h.written(gaps, "tiff")[0]).layout.nodata == 0


def test_sixteen_bits_are_scaled_to_eight_without_wrapping():
    pixels = np.array([[0, 128, 129, 257 * 100, 65535]], np.uint16)
    output, warnings = h.written(h.image_of(pixels, "YX"), "bmp")
    assert np.asarray(h.open_pillow(output)).tolist() == [[0, 0, 1, 100, 255]]
    assert "8 bits" in warnings[0]


@pytest.mark.parametrize("format", ["png", "tiff", "npy"])
def test_twelve_bits_are_never_stretched_to_sixteen(format):
    pixels = h.noise((5, 6), "uint16", below=4096)
    output, warnings = h.written(h.image_of(pixels, "YX", maximum=4095), format)
    h.assert_same(h.only_series(output).samples, pixels)
    assert "4095" in warnings[0]


def test_hidden_colour_does_not_show_where_alpha_is_lost():
    pixels = np.array([[[9, 9, 9, 0], [0, 100, 200, 255], [0, 0, 0, 51]]], np.uint8)
    output, warnings = h.written(h.image_of(pixels, "YXS", rgb=True, alpha=3), "ppm")
    assert np.asarray(h.open_pillow(output)).tolist() == [[[255] * 3, [0, 100, 200], [204] * 3]]
    assert "transparency" in warnings[0]


def test_premultiplied_planes_become_a_straight_picture():
    pixels = np.array([10, 20, 51, 51], np.uint8).reshape(4, 1, 1)
    image = h.image_of(pixels, "SYX", rgb=True, alpha=3, premultiplied=True)
    assert h.open_pillow(h.written(image, "png")[0]).getpixel((0, 0)) == (50, 100, 255, 51)


@pytest.mark.parametrize("mode", ["CMYK", "LAB"])
def test_other_colour_models_become_the_same_rgb(mode):
    data = h.pillow_file(PIL.Image.fromarray(h.ramp()).convert(mode), "TIFF", icc_profile=b"none")
    output, warnings = h.written(files.read_image(data), "png")
    h.assert_close(h.open_pillow(output), h.ramp())
    assert "icc_profile" not in h.open_pillow(output).info
    assert "converted to RGB" in warnings[0]


@pytest.mark.parametrize(
    ("image", "format", "cause"),
    [
        (h.image_of(h.noise((3, 4, 5)), "ZYX"), "png", "stack of 3"),
        (h.image_of(h.noise((4, 5, 3)), "YXS"), "png", "3 bands"),
        (h.image_of(h.noise((4, 5), "float32"), "YX"), "png", "float32"),
        (h.image_of(h.noise((4, 5), "int16"), "YX"), "jpeg", "int16"),
        (h.image_of(h.noise((4, 5)), "YX"), "pbm", "uint8"),
        (h.image_of(h.noise((4, 5, 3)), "YXS", rgb=True), "pgm", "RGB"),
        (h.image_of(h.noise((1, 16384)), "YX"), "webp", "16,383"),
    ],
)
def test_refusals_come_before_any_output(image, format, cause, tmp_path):
    with pytest.raises(ImageError, match=cause):
        files.check_writable(image, format)
    with pytest.raises(ImageError, match=cause):
        files.write_image(image, tmp_path / "out", format)
    assert not (tmp_path / "out").exists()


def test_a_planned_type_is_checked():
    image = h.image_of(h.noise((4, 5)), "YX")
    files.check_writable(image, "tiff", "float32")
    with pytest.raises(ImageError, match="float32"):
        files.check_writable(image, "png", "float32")
