import struct
from dataclasses import replace

import imagecodecs
import numpy as np
import pytest
from PIL import ImageOps

from elastica_cli import files
from elastica_cli.files.formats.photo import items
from elastica_cli.files.formats.photo.boxes import Box
from elastica_cli.files.formats.photo.items import Item, Property, Reference
from tests.files import helpers as h


def encoded(pixels, quality=None, **options):
    return bytes(imagecodecs.avif_encode(pixels, quality, speed=10, **options))


@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("shape", [(9, 13), (9, 13, 2), (9, 13, 3), (9, 13, 4), (1, 1, 3)])
def test_a_lossless_picture_keeps_its_samples_and_depth(bits, shape):
    pixels = h.noise(shape, "uint8" if bits == 8 else "uint16", below=2**bits)
    image = files.read_image(encoded(pixels, bitspersample=bits))
    assert image.series[0].layout.maximum == (2**bits - 1 if bits > 8 else None)
    assert image.lossy == (len(shape) == 2 or shape[2] == 2)
    h.assert_same(imagecodecs.avif_decode(h.written(replace(image, lossy=False))[0]), pixels)


@pytest.mark.parametrize("orientation", range(1, 9))
def test_metadata_and_orientation_stay_and_come_from_other_formats(orientation):
    tagged = {"exif": h.camera_exif(orientation), "icc_profile": h.ICC}
    own = h.pillow_file(h.ramp(), "AVIF", quality=95, speed=10, xmp=h.XMP, **tagged)
    png = h.pillow_file(h.ramp(), "PNG", **tagged)
    upright = np.asarray(ImageOps.exif_transpose(h.open_pillow(png)))
    for data in (h.copied(own), h.copied(png, "avif"), h.copied(own, "png")):
        found = h.open_pillow(data)
        assert found.info["icc_profile"] == h.ICC
        assert found.getexif()[0x010F] == "Pinhole Works"
        h.assert_close(np.asarray(ImageOps.exif_transpose(found)), upright)
    assert h.open_pillow(h.copied(own)).info["xmp"] == h.XMP


def test_an_hdr_colour_space_stays_and_reaches_png_at_full_range():
    pixels = h.ramp().astype(np.uint16) * 4
    data = encoded(pixels, 90, bitspersample=10, primaries=9, transfer=16)
    assert b"nclx" + struct.pack(">2H", 9, 16) in h.copied(data)
    png, warnings = h.written(files.read_image(data), "png")
    assert b"cICP\x09\x10\0\1" in png and "scaled to 16 bits" in warnings[0]
    h.assert_close(imagecodecs.png_decode(png) / 257, h.ramp())
    assert b"nclx" + struct.pack(">2H", 9, 16) in h.copied(png, "avif")
    assert "HDR colour space" in h.written(files.read_image(data), "jpeg")[1][-1]


def test_a_grid_becomes_one_picture_and_other_items_stay():
    pixels = h.noise((64, 128, 3))
    left, right = (items.parse(encoded(half)) for half in np.hsplit(pixels, 2))
    tile = left.items[left.primary]
    size = Property(Box(b"ispe", struct.pack(">3I", 0, 128, 64)))
    colour = [each for each in tile.properties if each.box.kind == b"colr"]
    grid = Item(b"grid", struct.pack(">4B2H", 0, 0, 0, 1, 128, 64), (size, *colour))
    found = {1: grid, 2: tile, 3: right.items[right.primary], 4: tile}
    links = [Reference(b"dimg", 1, (2, 3)), Reference(b"thmb", 4, (1,))]
    data = items.pack(replace(left, primary=1, items=found, references=links))
    h.assert_same(imagecodecs.avif_decode(data), pixels)
    output, _ = h.written(h.changed(files.read_image(data), np.invert))
    h.assert_same(imagecodecs.avif_decode(output), ~pixels)
    assert items.parse(output).items.keys() == {1, 4} and tile.data in output


def test_an_animation_keeps_its_frames_and_timing():
    frames = np.stack([h.ramp(), h.ramp()[::-1], h.ramp()[:, ::-1]])
    data = h.animation_file(frames, "AVIF", duration=[40, 80, 500], quality=95, speed=10)
    found, durations = h.pillow_frames(h.copied(data), "RGB")
    h.assert_close(found, frames)
    assert durations == [40, 80, 500] == h.pillow_frames(h.copied(data, "png"))[1]


def test_sixteen_bits_are_scaled_to_twelve_with_a_warning():
    pixels = h.noise((8, 8, 3), "uint16")
    data, warnings = h.written(h.image_of(pixels, "YXS", rgb=True), "avif")
    assert np.abs(imagecodecs.avif_decode(data) - pixels / 65535 * 4095).max() < 0.51
    assert "scaled to 12 bits" in warnings[0]
