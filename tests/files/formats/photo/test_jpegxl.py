import imagecodecs
import numpy as np
import pytest
from PIL import ImageOps

from elastica_cli import files
from elastica_cli.files.formats.photo import boxes, libjxl
from elastica_cli.files.formats.photo.boxes import Box
from tests.files import helpers as h

try:
    libjxl.new_info()
except ValueError as error:
    pytest.skip(str(error), allow_module_level=True)

SWAPPED = h.ICC.replace(b"rXYZ", b"____").replace(b"gXYZ", b"rXYZ").replace(b"____", b"gXYZ")


@pytest.mark.parametrize(
    ("dtype", "bits"),
    [("uint8", 8), ("uint8", 5), ("uint16", 10), ("uint16", 16), ("float16", 0), ("float32", 0)],
)
@pytest.mark.parametrize("shape", [(9, 13), (9, 13, 2), (9, 13, 3), (9, 13, 4), (3, 9, 13, 3)])
def test_a_lossless_picture_keeps_every_sample(dtype, bits, shape):
    pixels = abs(h.noise(shape, dtype, below=2**bits))
    pixels[:2, ..., -1:] = 0  # Colour under transparency counts too.
    data = imagecodecs.jpegxl_encode(pixels, effort=1, bitspersample=bits or None)
    image = files.read_image(data)
    h.assert_same(image.series[0].samples, pixels)
    assert not image.lossy and files.probe(data).nbytes == pixels.nbytes
    h.assert_same(imagecodecs.jpegxl_decode(h.written(image)[0]), pixels)


@pytest.mark.parametrize("orientation", [1, 3, 6, 7])
def test_profile_and_orientation_go_into_the_codestream_and_back(orientation):
    png = h.pillow_file(h.ramp(), "PNG", exif=h.camera_exif(orientation), icc_profile=SWAPPED)
    upright = np.asarray(ImageOps.exif_transpose(h.open_pillow(png)))
    data = h.copied(h.copied(png, "jxl"))
    h.assert_same(imagecodecs.jpegxl_decode(data), upright)
    # Without its EXIF, the codestream alone must tell the orientation.
    bare = boxes.join(box for box in boxes.split(data) if box.kind != b"Exif")
    for each in (data, bare):
        found = h.open_pillow(h.copied(each, "png"))
        assert found.info["icc_profile"] == SWAPPED
        h.assert_same(np.asarray(ImageOps.exif_transpose(found)), upright)


def test_deep_pictures_are_not_labelled_as_linear():
    data = h.written(h.image_of(h.noise((8, 8, 3), "uint16"), "YXS", rgb=True), "jxl")[0]
    assert libjxl.survey(data).colour.transfer == 13
    linear = imagecodecs.jpegxl_encode(h.noise((8, 8, 3), "uint16"), effort=1)
    assert libjxl.survey(h.copied(linear)).colour.transfer == 8
    assert h.open_pillow(h.copied(linear, "png")).info["icc_profile"]


def test_lossy_colour_comes_in_the_files_own_profile():
    stated = libjxl.survey(imagecodecs.jpegxl_encode(h.ramp(), 90))
    # With another gamma in sRGB's curve, libjxl cannot put a name in the profile's place.
    stated.colour, stated.icc = None, SWAPPED.replace(b"\0\2ff", b"\0\2\0\0")
    image = files.read_image(libjxl.encode(stated, h.ramp()[None], {}, 95, 1))
    assert image.lossy and image.metadata.icc == stated.icc
    h.assert_close(image.series[0].samples, h.ramp())


def test_a_recompressed_jpeg_is_lossy_and_keeps_its_metadata():
    jpeg = h.pillow_file(h.ramp(), "JPEG", quality=95, exif=h.camera_exif(1), xmp=h.XMP)
    image = files.read_image(bytes(imagecodecs.jpegxl_encode_jpeg(jpeg)))
    output, _ = h.written(image)
    assert image.lossy and b"jbrd" not in output and h.XMP in output and b"Pinhole" in output
    h.assert_close(imagecodecs.jpegxl_decode(output), h.ramp())


def test_compressed_and_private_boxes_stay_but_not_credentials():
    plain = list(boxes.split(imagecodecs.jpegxl_encode(h.ramp(), effort=1, usecontainer=True)))
    packed = Box(b"brob", b"xml " + imagecodecs.brotli_encode(h.XMP))
    more = packed, Box(b"mine", b"heron"), Box(b"jumb", b"\0\0\0\x1ejumdc2pa")
    image = files.read_image(boxes.join([*plain, *more]))
    output, warnings = h.written(image)
    assert image.metadata.xmp == h.XMP and b"heron" in output and b"c2pa" not in output
    assert "C2PA" in warnings[0]


def test_extra_channels_are_copied():
    planes = h.noise((3, 9, 13), "uint16")
    image = files.read_image(imagecodecs.jpegxl_encode(planes, effort=1, planar=True))
    planes[0] = ~planes[0]
    h.assert_same(imagecodecs.jpegxl_decode(h.written(h.changed(image, np.invert))[0]), planes)
    assert "extra channels" in h.written(image, "png")[1][0]


def test_frame_timing_passes_through():
    frames = h.noise((3, 8, 8, 3))
    data = h.copied(h.animation_file(frames, "PNG", duration=[40, 80, 500], loop=3), "jxl")
    back = h.copied(h.copied(data), "png")
    found, durations = h.pillow_frames(back, "RGB")
    h.assert_same(found, frames)
    assert durations == [40, 80, 500] and h.open_pillow(back).info["loop"] == 3
