"""The colours and masks of compressed segments, and decoders that must not end the process."""

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import rasterio

from elastica_cli import files
from elastica_cli.errors import ImageError
from elastica_cli.files.formats import isolated
from elastica_cli.files.formats.tiff import lzw
from tests.files import helpers as h

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def through_gdal(bands, **options):
    """Return the file that GDAL writes, and the bands that it reads back."""
    count, height, width = bands.shape
    profile = {"driver": "GTiff", "count": count, "height": height, "width": width, **options}
    with rasterio.MemoryFile() as memory:
        with memory.open(dtype=bands.dtype, **profile) as dataset:
            dataset.write(bands)
        with memory.open() as dataset:
            return bytes(memory.getbuffer()), dataset.read()


def bands_of(data):
    series = h.only_series(data)
    if "S" not in series.layout.axes:
        return series.samples[None]
    return np.moveaxis(series.samples, series.layout.axes.index("S"), 0)


def one_tile(segment, shape, dtype="uint8", **options):
    options |= {"shape": shape, "dtype": dtype, "tile": shape[:2], "metadata": None}
    return h.tiff_file(iter([bytes(segment)]), **options)


@pytest.mark.parametrize("storage", [{"blockysize": 16}, {"tiled": True}])
@pytest.mark.parametrize(
    ("count", "photometric", "interleave"),
    [
        *((count, "minisblack", "pixel") for count in (1, 2, 3, 4)),
        *((3, name, "pixel") for name in ("rgb", "ycbcr")),
        *((count, name, "band") for count in (3, 4) for name in ("rgb", "minisblack")),
        (4, "rgb", "pixel"),
    ],
)
def test_jpeg_has_gdals_colours(count, photometric, interleave, storage):
    options = {"photometric": photometric, "interleave": interleave, **storage}
    data, expected = through_gdal(
        np.moveaxis(h.ramp(samples=count), 2, 0), compress="jpeg", **options
    )
    h.assert_close(bands_of(data), expected, 1)
    h.assert_close(bands_of(h.copied(data)), expected, 1)


def test_bands_that_were_stored_as_an_ordinary_jpeg_file_come_back():
    options = {"photometric": "minisblack", "planarconfig": "contig", "compression": "jpeg"}
    h.assert_close(h.only_series(h.tiff_file(h.ramp(), **options)).samples, h.ramp())


def test_a_slides_subsampling_tag_does_not_outlive_its_jpeg():
    segment = h.pillow_file(h.ramp(32, 32), "JPEG", quality=95, keep_rgb=True)
    options = {"compression": "jpeg", "compressionargs": {"outcolorspace": "rgb"}}
    data = one_tile(
        segment,
        (32, 32, 3),
        photometric="rgb",
        byteorder="<",
        **options,
        extratags=[(65000, 3, 2, (2, 2))],
    )
    data = data.replace(b"\xe8\xfd\3\0", b"\x12\2\3\0")  # tifffile would not write tag 530.
    h.assert_close(h.open_tiff(h.copied(data)).asarray(), h.ramp(32, 32))


@pytest.mark.parametrize("container", ["j2k", "jp2"])
@pytest.mark.parametrize(
    ("compression", "photometric", "is_ycbcr", "mct"),
    [
        (33003, "rgb", True, False),
        (34712, "ycbcr", True, False),
        (33005, "ycbcr", True, False),
        (33005, "rgb", False, False),
        (34712, "ycbcr", False, True),
    ],
)
def test_jpeg_2000_comes_as_rgb(compression, photometric, is_ycbcr, mct, container):
    rgb = h.ramp(32, 32)
    stored = np.asarray(PIL.Image.fromarray(rgb).convert("YCbCr")) if is_ycbcr else rgb
    segment = imagecodecs.jpeg2k_encode(stored, codecformat=container, mct=mct)
    options = {"subsampling": (1, 1)} if photometric == "ycbcr" else {}
    data = one_tile(segment, rgb.shape, compression=compression, photometric=photometric, **options)
    h.assert_close(h.open_pillow(h.copied(data)).convert("RGB"), rgb, 1.5)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("compress", ["lerc", "lerc_deflate", "lerc_zstd"])
@pytest.mark.parametrize(
    ("count", "hole"), [(1, np.s_[:, 3:9]), (3, np.s_[:, 3:9]), (3, np.s_[1, :, 4]), (3, np.s_[:0])]
)
def test_lerc_keeps_its_nan(count, hole, compress, interleave):
    bands = h.noise((count, 24, 32), "float32")
    bands[hole] = np.nan
    data, _ = through_gdal(bands, compress=compress, interleave=interleave, blockysize=16)
    h.assert_same(bands_of(data), bands)


@pytest.mark.parametrize("alpha", [[255], [0, 255], [0], [0, 9, 255]])
@pytest.mark.parametrize("count", [2, 4])
def test_lerc_keeps_its_transparency(count, alpha):
    bands = h.noise((count, 24, 32))
    bands[-1] = np.resize(alpha, (24, 32))
    options = {"photometric": "rgb"} if count == 4 else {}
    data, expected = through_gdal(bands, compress="lerc", alpha="yes", tiled=True, **options)
    found = bands_of(data)
    h.assert_same(found[-1], bands[-1])
    h.assert_same(found[:, bands[-1] > 0], expected[:, bands[-1] > 0])


def test_integers_under_a_lerc_mask_become_nodata_or_are_refused():
    pixels, valid = h.noise((16, 16), "int16"), h.noise((16, 16), bool)
    segment = imagecodecs.lerc_encode(pixels, masks=valid)
    nodata = [(42113, "s", 0, "-9999", True)]
    data = one_tile(segment, (16, 16), "int16", compression="lerc", extratags=nodata)
    h.assert_same(h.only_series(data).samples, np.where(valid, pixels, np.int16(-9999)))
    with pytest.raises(ImageError, match="LERC mask"):
        files.read_image(one_tile(segment, (16, 16), "int16", compression="lerc"))


@pytest.mark.parametrize("compression", ["jpegxl", "jpegxr", "png", "webp"])
def test_other_image_codecs_agree_with_tifffile(compression):
    data = h.tiff_file(h.noise((24, 40, 4)) | 1, compression=compression, tile=(16, 32))
    h.assert_same(h.only_series(data).samples, h.open_tiff(data).asarray())


def packed(codes, old_style):
    """Pack LZW codes at the widths that TIFF 6.0, section 13, gives."""
    bits, entries = "", 257
    for code in codes:
        width = min(12, (entries + (not old_style)).bit_length())
        bits += f"{code:0{width}b}"[:: -1 if old_style else 1]
        entries = 257 if code == lzw.CLEAR else entries + 1
    order = "little" if old_style else "big"
    return np.packbits([*map(int, bits)], bitorder=order).tobytes()


@pytest.mark.parametrize("old_style", [False, True])
def test_lzw_is_refused_if_any_clear_code_is_followed_by_a_table_entry(old_style):
    rng = np.random.default_rng(0)
    for length in (0, 1, *range(252, 258), 765, 766, 767, 768, 1790, 1791, 1792, 3836):
        before = rng.integers(256, size=length).tolist()
        codes = [lzw.CLEAR, 7, 8, lzw.CLEAR, *before, lzw.CLEAR]
        sound = packed([*codes, 9, 258, lzw.END], old_style)
        assert imagecodecs.lzw_decode(sound) == bytes([7, 8, *before, 9, 9, 9])
        assert lzw.is_safe(sound)
        assert not lzw.is_safe(packed([*codes, 400, 258, lzw.END], old_style))


def test_a_decoder_that_dies_fails_one_file_and_is_replaced():
    data = h.tiff_file(h.ramp(), compression="png")
    files.read_image(data)
    isolated._idle[-1]._process.kill()
    with pytest.raises(ImageError, match="decoder broke down"):
        files.read_image(data)
    h.assert_same(h.only_series(data).samples, h.ramp())


def test_a_segment_that_claims_more_than_its_page_is_refused():
    segment = bytearray(h.pillow_file(h.ramp(32, 32), "JPEG"))
    at = segment.index(b"\xff\xc0") + 5
    segment[at : at + 4] = b"\xf0\0\xf0\0"  # 11 GB.
    with pytest.raises(ImageError, match="damaged"):
        files.read_image(one_tile(segment, (32, 32, 3), compression="jpeg", photometric="ycbcr"))


@pytest.mark.parametrize(
    ("data", "dtype"),
    [
        (h.pillow_file(h.ramp(), "PNG"), "uint8"),
        (h.pillow_file(np.zeros((512, 8200), "uint16"), "PNG"), "uint16"),
        (h.tiff_file(h.ramp(), compression="jpeg"), "uint8"),
        (h.tiff_file(h.noise((9, 9), "uint16"), compression="lzw", predictor=True), "float32"),
        (h.tiff_file(h.noise((9, 9), "float32"), compression="zlib", predictor=True), "uint16"),
    ],
    ids=["png", "wide", "jpeg", "to float", "from float"],
)
def test_imagej_gets_no_predictor_or_tile_that_the_input_lacked(data, dtype):
    image = h.changed(files.read_image(data), lambda samples: samples.clip(0).astype(dtype))
    page = h.open_tiff(h.written(image, "tiff")[0]).pages[0]
    assert (page.predictor, page.is_tiled) == (1, False)
    h.assert_same(page.asarray(), image.series[0].samples)
