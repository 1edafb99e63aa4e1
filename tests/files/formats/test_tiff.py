import struct

import numpy as np
import PIL.Image
import pytest
import tifffile

from elastica_cli import files
from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import ImageError
from elastica_cli.files.formats.tiff import writer
from elastica_cli.files.metadata.exif import orientation
from tests.files import helpers as h

GREY, RGB = {"photometric": "minisblack"}, {"photometric": "rgb"}
REDUCED = {"subfiletype": 1}


def halved(pixels):
    blocks = pixels.reshape(*pixels.shape[:-2], pixels.shape[-2] // 2, 2, -1, 2)
    return np.floor(blocks.mean(axis=(-3, -1)) + 0.5).astype(pixels.dtype)


@pytest.mark.parametrize(
    ("shape", "options", "layout"),
    [
        ((3, 8, 9), GREY, Layout("IYX")),
        ((4, 8, 3), GREY, Layout("IYX")),
        ((3, 8, 9), {**RGB, "planarconfig": "separate"}, Layout("SYX", rgb=True)),
        ((8, 9, 3), {**GREY, "planarconfig": "contig"}, Layout("YXS")),
        ((8, 9, 4), {**RGB, "extrasamples": [0]}, Layout("YXS", rgb=True)),
        ((8, 9, 5), {**RGB, "extrasamples": [0, 2]}, Layout("YXS", rgb=True, alpha=4)),
        ((8, 9, 2), {**GREY, "extrasamples": [1]}, Layout("YXS", alpha=1, premultiplied=True)),
        ((5, 16, 16), {**GREY, "volumetric": True, "tile": (2, 16, 16)}, Layout("ZYX")),
    ],
)
def test_tags_give_the_layout(shape, options, layout):
    pixels = h.noise(shape)
    data = h.tiff_pages((pixels, options))
    assert h.only_series(data).layout == layout
    before, after = h.open_tiff(data), h.open_tiff(h.copied(data))
    h.assert_same(after.asarray(), pixels)
    for name in ("photometric", "extrasamples", "shaped"):
        assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


@pytest.mark.parametrize("compression", [None, "lzw", "zlib", "zstd", "packbits", "lzma"])
@pytest.mark.parametrize("byteorder", "<>")
@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_storage_is_kept(compression, byteorder, dtype):
    pixels = h.noise((40, 50), dtype)
    predictor = compression not in (None, "packbits")
    options = {"compression": compression, "predictor": predictor, "byteorder": byteorder}
    data = h.tiff_file(pixels, tile=(16, 32), bigtiff=True, **options)
    before, after = h.open_tiff(data), h.open_tiff(h.copied(data))
    h.assert_same(after.asarray(), pixels)
    assert (after.byteorder, after.is_bigtiff) == (byteorder, True)
    for name in ("compression", "predictor", "tile"):
        assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


def test_jpeg_gives_way_to_lossless_rgb():
    data = h.tiff_file(h.ramp(), compression="jpeg", **RGB)
    output, warnings = h.written(files.read_image(data))
    page = h.open_tiff(output).pages[0]
    assert (page.compression, page.photometric) == (8, 2)
    assert 530 not in page.tags
    assert "Deflate" in warnings[0]
    h.assert_same(np.asarray(h.open_pillow(output)), h.open_tiff(data).asarray())


def test_packed_samples_stay_packed_and_unscaled():
    pixels = h.noise((7, 9), "uint16", below=4096)
    image = files.read_image(h.tiff_file(pixels, bitspersample=12))
    assert image.series[0].layout.maximum == 4095
    output = h.written(image)[0]
    assert h.open_tiff(output).pages[0].bitspersample == 12
    assert np.array_equal(h.open_pillow(output), pixels)
    h.assert_same(h.open_tiff(h.written(h.as_float(image))[0]).asarray(), pixels.astype("f4"))


def test_every_page_comes_out_in_its_place():
    pages = [h.noise((8, 10)), h.noise((4, 5), seed=1), h.noise((8, 10), seed=2), h.ramp()]
    data = h.tiff_pages(*((page, {"description": f"page {n}"}) for n, page in enumerate(pages)))
    image = files.read_image(data)
    assert [s.samples.shape for s in image.primary] == [(2, 8, 10), (4, 5), (24, 32, 3)]
    output = h.open_tiff(h.written(h.changed(image, np.invert))[0])
    for number, (page, pixels) in enumerate(zip(output.pages, pages, strict=True)):
        h.assert_same(page.asarray(), ~pixels)
        assert page.description == f"page {number}"


def test_masks_and_labels_are_copied():
    mask, label = h.noise((8, 10), bool), h.noise((9, 2))
    data = h.tiff_pages((h.noise((8, 10)), {}), (mask, {"subfiletype": 4}), (label, REDUCED))
    image = files.read_image(data)
    assert [series.auxiliary for series in image.series] == [False, True, True]
    output = h.open_tiff(h.written(h.changed(image, np.invert))[0])
    h.assert_same(output.pages[1].asarray(), mask)
    h.assert_same(output.pages[2].asarray(), label)


@pytest.mark.parametrize("kind", ["pages", "subifds", "shaped", "ome"])
def test_levels_are_rebuilt_from_the_result(kind):
    base = h.noise((2, 64, 96), "uint16")
    options = {**GREY, "tile": (32, 32), "metadata": {} if kind in ("shaped", "ome") else None}
    data = h.tiff_pages(
        (base, {**options, "subifds": None if kind == "pages" else 2}),
        (np.zeros((2, 32, 48), "uint16"), {**options, **REDUCED}),
        (np.zeros((2, 16, 24), "uint16"), {**options, **REDUCED}),
        ome=kind == "ome",
    )
    image = files.read_image(data)
    assert [series.levels for series in image.series] == [2]
    levels = h.open_tiff(h.written(h.changed(image, np.invert))[0]).series[0].levels
    for level, expected in zip(levels, [~base, halved(~base), halved(halved(~base))], strict=True):
        h.assert_same(level.asarray(), expected)


@pytest.mark.parametrize("scale", [256, 257, 1])
def test_a_palette_becomes_rgb(scale):
    colours, indices = h.noise((3, 256)), h.noise((7, 9))
    data = h.tiff_file(indices, colormap=colours.astype("u2") * scale)
    h.assert_same(h.only_series(data).samples, colours.T[indices])
    h.assert_same(h.open_tiff(h.copied(data)).asarray(), colours.T[indices])


def test_a_palette_of_sixteen_bits_keeps_them():
    colours, indices = h.noise((3, 256), "uint16"), h.noise((7, 9))
    h.assert_same(h.only_series(h.tiff_file(indices, colormap=colours)).samples, colours.T[indices])


def test_white_is_zero_shows_the_same_everywhere():
    stored = h.noise((7, 9))
    data = h.tiff_file(stored, photometric="miniswhite")
    h.assert_same(h.open_tiff(h.copied(data)).asarray(), stored)
    for format in ("tiff", "png"):
        h.assert_same(np.asarray(h.open_pillow(h.copied(data, format))), ~stored)


def test_lab_is_continuous_through_grey():
    stored = np.array([[[128, -1, 1], [128, 1, -1]]]).astype(np.uint8)
    image = files.read_image(h.tiff_file(stored, photometric="cielab"))
    assert image.series[0].samples.tolist() == [[[128, 127, 129], [128, 129, 127]]]
    assert not image.series[0].layout.rgb
    output = h.open_tiff(h.written(image)[0])
    h.assert_same(output.asarray(), stored)
    assert output.pages[0].photometric == tifffile.PHOTOMETRIC.CIELAB
    with pytest.raises(ImageError, match="Lab"):
        files.check_writable(image, "tiff", "float32")


def test_exif_and_gps_directories_are_kept():
    exif = PIL.Image.Exif()
    exif.load(h.camera_exif())
    data = h.pillow_file(h.ramp(), "TIFF", exif=exif)
    assert orientation(files.read_image(data)) == 6
    tags = h.open_tiff(h.copied(data)).pages[0].tags
    assert tags.valueof("ExifTag")["ISOSpeedRatings"] == 3200
    assert tags.valueof("GPSTag")["GPSLatitudeRef"] == "N"
    assert tags.valueof("Orientation") == 6


def test_a_dangling_exif_pointer_costs_only_the_exif():
    data = h.tiff_file(h.ramp(), extratags=[(34664, "I", 1, 10**6)], byteorder="<")
    image = files.read_image(
        data.replace(struct.pack("<HH", 34664, 4), struct.pack("<HH", 34665, 4))
    )
    assert "EXIF" in image.notes[0]
    h.assert_same(image.series[0].samples, h.ramp())


def test_a_mosaic_is_refused():
    with pytest.raises(ImageError, match="develop"):
        files.probe(h.tiff_file(h.noise((8, 8)), photometric="cfa"))


def test_a_result_that_outgrows_classic_tiff_becomes_bigtiff(monkeypatch):
    monkeypatch.setattr(writer, "CLASSIC_BYTES", 20_000)
    image = files.read_image(h.tiff_file(h.noise((100, 100))))
    assert not h.open_tiff(h.written(image)[0]).is_bigtiff
    output = h.open_tiff(h.written(h.as_float(image))[0])
    assert output.is_bigtiff
    h.assert_same(output.asarray(), h.noise((100, 100)).astype("f4"))
