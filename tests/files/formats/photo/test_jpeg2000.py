import struct

import imagecodecs
import numpy as np
import pytest
import rasterio.io

from elastica_cli import files
from elastica_cli.errors import ImageError
from elastica_cli.files.formats.photo import boxes
from elastica_cli.files.formats.photo.boxes import Box
from tests.files import helpers as h


def with_header(data, change):
    def changed(box):
        return Box(box.kind, boxes.join(change(list(boxes.split(box.data)))))

    return boxes.join(changed(b) if b.kind == b"jp2h" else b for b in boxes.split(data))


@pytest.mark.parametrize("kind", ["jp2", "j2k"])
@pytest.mark.parametrize(
    ("dtype", "bits"), [("u1", 8), ("i1", 4), ("u2", 12), ("u2", 16), ("i2", 16), ("u4", 20)]
)
def test_a_lossless_picture_keeps_every_sample(kind, dtype, bits):
    rng, least = np.random.default_rng(bits), -(2 ** (bits - 1)) * (dtype[0] == "i")
    for samples in ((), (2,), (3,), (4,), (6,)):
        shape = (*rng.choice([1, 7, 33], 2), *samples)
        pixels = rng.integers(least, least + 2**bits, shape, dtype)
        options = {"codecformat": kind, "bitspersample": bits, "planar": False}
        image = files.read_image(bytes(imagecodecs.jpeg2k_encode(pixels, **options)))
        assert (image.format, image.lossy) == (kind, False)
        output, warnings = h.written(image)
        h.assert_same(imagecodecs.jpeg2k_decode(output), pixels)
        assert h.only_series(output).layout == image.series[0].layout and not warnings


def test_metadata_passes_through_and_the_profile_is_not_applied():
    swapped = h.ICC.replace(b"rXYZ", b"____").replace(b"gXYZ", b"rXYZ").replace(b"____", b"gXYZ")
    png = h.pillow_file(
        h.ramp(samples=4), "PNG", exif=h.camera_exif(), icc_profile=swapped, dpi=(300, 150)
    )
    data = h.copied(h.copied(png, "jp2"))
    h.assert_same(np.asarray(h.open_pillow(data)), h.ramp(samples=4))
    assert h.open_pillow(data).info["dpi"] == pytest.approx((300, 150), 1e-3)
    back = h.open_pillow(h.copied(data, "png"))
    h.assert_same(np.asarray(back), h.ramp(samples=4))
    assert back.info["icc_profile"] == swapped and back.getexif()[0x010F] == "Pinhole Works"
    assert (
        h.open_pillow(h.copied(h.pillow_file(h.ramp(), "JPEG2000", comment="dusk"))).info["comment"]
        == b"dusk"
    )


def test_georeferenced_bands_stay():
    pixels, transform = h.noise((4, 20, 30), "uint16"), rasterio.Affine(10, 0, 5e5, 0, -10, 4e6)
    profile = {"crs": "EPSG:32633", "transform": transform, "quality": 100, "reversible": "YES"}
    with rasterio.io.MemoryFile(ext=".jp2") as memory:
        with memory.open("JP2OpenJPEG", 30, 20, 4, dtype="uint16", **profile) as file:
            file.write(pixels)
        image = files.read_image(memory.read())
    assert image.series[0].layout.alpha is None and "georeferencing" in image.metadata.others
    with rasterio.io.MemoryFile(h.written(image)[0], ext=".jp2") as memory, memory.open() as file:
        assert (file.transform, file.crs.to_epsg()) == (transform, 32633)
        h.assert_same(file.read(), pixels)


def test_a_palette_becomes_rgb():
    indices, table = h.noise((9, 13), below=4), h.noise((4, 3))
    palette = Box(b"pclr", struct.pack(">H4B", 4, 3, 7, 7, 7) + table.tobytes())
    columns = Box(b"cmap", b"".join(struct.pack(">H2B", 0, 1, k) for k in range(3)))
    srgb = Box(b"colr", b"\1\0\0\0\0\0\x10")
    data = with_header(
        imagecodecs.jpeg2k_encode(indices), lambda old: [old[0], srgb, palette, columns]
    )
    h.assert_same(np.asarray(h.open_pillow(h.copied(data))), table[indices])


def test_quality_follows_the_range_that_deep_data_uses():
    pixels = (1000 + np.random.default_rng(0).normal(size=(64, 64)).cumsum(1) * 20).astype("u2")
    image = h.image_of(pixels, "YX")
    coarse, fine, exact = (h.written(image, "jp2", quality=q)[0] for q in (30, 95, None))
    assert len(coarse) < len(fine) < len(exact) and files.read_image(fine).lossy
    h.assert_close(imagecodecs.jpeg2k_decode(fine), pixels)


def test_signed_samples_stay_within_their_bits():
    data = imagecodecs.jpeg2k_encode(np.zeros((8, 8), "i1"), bitspersample=4)
    output, _ = h.written(h.changed(files.read_image(data), lambda zeros: zeros - 9))
    assert (imagecodecs.jpeg2k_decode(output) == -8).all()


def test_more_bits_than_the_codec_keeps_are_refused():
    with pytest.raises(ImageError, match="at most 24 bits"):
        h.written(h.image_of(h.noise((8, 8), "uint32"), "YX"), "jp2")
