import gzip

import numpy as np
import pytest
from astropy.io import fits

from elastica_cli import files
from elastica_cli.arrays import regions
from elastica_cli.errors import ImageError
from tests.files import helpers as h
from tests.files.science_files import fits_file, open_fits

TYPES = [
    "uint8",
    "int8",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float32",
    "float64",
]
PIXELS = h.noise((12, 14), "int16", below=1000)


def unit(pixels, kind=fits.PrimaryHDU, **cards):
    made = kind(pixels)
    made.header.update(cards)
    return made


def values(data, number=0):
    found = open_fits(data)[number].data
    return found.astype(found.dtype.newbyteorder("="))


@pytest.mark.parametrize("dtype", TYPES)
def test_any_type_keeps_its_samples_and_gets_new_checksums(dtype):
    pixels = h.noise((3, 7, 9), dtype)
    data = fits_file(unit(pixels, OBJECT="M 31"), checksum=True)
    image = files.read_image(data)
    h.assert_same(image.series[0].samples, pixels)
    output, warnings = h.written(h.changed(image, np.flipud), history="Denoised with care")
    h.assert_same(values(output), pixels[::-1])
    (old,), (new,) = open_fits(data), open_fits(output)
    assert new.verify_checksum() == new.verify_datasum() == 1 and not warnings
    assert "Denoised with care" in str(new.header["HISTORY"])
    del new.header["HISTORY"]
    assert fits.HeaderDiff(
        old.header, new.header, ignore_keywords=["CHECKSUM", "DATASUM"]
    ).identical
    h.assert_same(values(h.written(h.image_of(pixels, "QYX"), "fits")[0]), pixels)


def test_errors_flags_and_tables_are_copied_byte_for_byte():
    names = ["SCI", "ERR", "DQ", "VAR_POISSON", "CHIP2.SCI", "WHT", "ZEROFRAME"]
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1, 2])])
    data = fits_file(fits.PrimaryHDU(), *(fits.ImageHDU(PIXELS, name=n) for n in names), table)
    image = files.read_image(data)
    assert [series.name for series in image.series] == ["SCI", "CHIP2.SCI"]
    assert image.notes == ("only the SCI extensions are denoised, and not ZEROFRAME",)
    output, _ = h.written(h.changed(image, np.negative))
    for name in names:
        h.assert_same(values(output, name), -PIXELS if "SCI" in name else PIXELS)
    assert output[-6 * 2880 :] == data[-6 * 2880 :]
    assert "elastica" in str(open_fits(output)[0].header["HISTORY"])


def test_scaling_and_blank_stay_and_follow_another_type():
    data = fits_file(unit(PIXELS, BSCALE=0.25, BZERO=100.0, BLANK=int(PIXELS[0, 0])))
    image = files.read_image(data)
    assert (image.series[0].layout.nodata, image.series[0].scaling) == (PIXELS[0, 0], (0.25, 100))
    assert np.isnan(values(data)[0, 0])
    for dtype in ("int16", "int32", "float32"):
        output, _ = h.written(h.changed(image, lambda pixels, new=dtype: pixels.astype(new)))
        np.testing.assert_array_equal(values(output), values(data))
    assert "scaling of the values (× 0.25 +100)" in h.written(image, "tiff")[1][0]


def test_unsigned_samples_lose_their_offset_as_floats():
    pixels = h.noise((6, 8), "uint16")
    image = files.read_image(fits_file(unit(pixels, BLANK=-32768)))
    assert image.series[0].layout.nodata == 0
    output, _ = h.written(h.as_float(image))
    h.assert_same(values(output), pixels.astype("f4"))
    assert not {"BZERO", "BLANK"} & {*open_fits(output, do_not_scale_image_data=True)[0].header}


@pytest.mark.parametrize(
    ("method", "dtype", "tile"),
    [
        ("RICE_1", "uint16", None),
        ("GZIP_1", "int32", (1, 7, 9)),
        ("HCOMPRESS_1", "int16", (1, 20, 24)),
        ("RICE_1", "float32", None),
    ],
)
def test_compressed_tiles_stay_compressed_and_lose_nothing_more(method, dtype, tile, monkeypatch):
    pixels = h.noise((3, 20, 24), dtype, below=2**15)
    if dtype == "float32":
        pixels[0, 0, 0] = np.nan
    packed = fits.CompImageHDU(pixels, compression_type=method, tile_shape=tile)
    packed.header["OBJECT"] = "M 31"
    data = fits_file(fits.PrimaryHDU(), packed, checksum=True)
    image = files.read_image(data)
    h.assert_same(image.series[0].samples, values(data, 1))
    monkeypatch.setattr(regions, "RUN_BYTES", 1000)
    output, warnings = h.written(image)
    h.assert_same(values(output, 1), values(data, 1))
    assert bool(warnings) == (dtype == "float32")
    table = open_fits(output, disable_image_compression=True)[1]
    assert table.header["ZIMAGE"] and table.header["OBJECT"] == "M 31"
    assert table.verify_checksum() == 1
    h.assert_same(values(h.written(h.as_float(image))[0], 1), values(data, 1).astype("f4"))


@pytest.mark.parametrize(
    ("shape", "cards", "axes", "mosaic"),
    [
        ((8, 8), {"BAYERPAT": "RGGB"}, "YX", True),
        ((5, 8, 8), {"BAYERPAT": "GBRG", "CTYPE3": "UTC"}, "TYX", True),
        ((3, 8, 8), {"BAYERPAT": "RGGB"}, "QYX", False),
        ((8, 8), {"BAYERPAT": "NONE"}, "YX", False),
        ((3, 8, 8), {"CTYPE3": "RGB"}, "SYX", False),
        ((4, 5, 8, 8), {"CTYPE3": "FREQ", "CTYPE4": "STOKES"}, "CQYX", False),
    ],
)
def test_the_header_tells_the_axes_and_a_mosaic(shape, cards, axes, mosaic):
    layout = h.only_series(fits_file(unit(h.noise(shape), **cards))).layout
    assert (layout.axes, layout.mosaic, layout.rgb) == (axes, mosaic, "S" in axes)


def test_cards_that_break_the_rules_stay_as_they_are():
    odd = b"TEMP    = 12 \xb0C / not quoted".ljust(80)
    data = fits_file(unit(PIXELS, TEMP=1))
    at = data.index(b"TEMP")
    assert odd in h.copied(data[:at] + odd + data[at + 80 :])


def test_a_file_without_a_picture_and_a_header_without_an_end_are_refused():
    with pytest.raises(ImageError, match="no picture"):
        files.probe(fits_file(unit(np.arange(9))))
    with pytest.raises(ImageError, match="does not end"):
        files.probe(gzip.compress(b"SIMPLE  = T".ljust(2**25), 1))
