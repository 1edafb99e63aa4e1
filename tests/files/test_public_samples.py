"""Public test files, written back to their own format and compared by other readers."""

import io
import re
import warnings

import numpy as np
import PIL.Image
import png
import pytest
import tifffile

from elastica_cli import files
from elastica_cli.files import registry
from tests.files import helpers as h

PNG_METADATA = b"iCCP sRGB gAMA cHRM cICP pHYs eXIf tEXt zTXt iTXt tIME".split()


def compare_png(before, after, path):
    (old, old_depth), (new, new_depth) = h.pypng_pixels(before), h.pypng_pixels(after)
    if old.shape[-1] == 2 and old_depth < 8:  # PNG has grey with alpha from 8 bits up.
        old, old_depth = old * (255 // (2**old_depth - 1)), 8
    assert old_depth == new_depth
    assert np.array_equal(old, new)
    old, new = (list(png.Reader(bytes=data).chunks()) for data in (before, after))
    assert [c for c in old if c[0] in PNG_METADATA] == [c for c in new if c[0] in PNG_METADATA]
    if b"acTL" in dict(old):
        # Pillow blends at 8 bits and gets the alpha of blended frames wrong.
        (old, old_times), (new, new_times) = (h.pillow_frames(d, "RGB") for d in (before, after))
        assert np.abs(old.astype(int) - new).max() <= 1
        assert old_times == new_times


def compare_pillow(before, after, path):
    old, new = h.open_pillow(before), h.open_pillow(after)
    for key in ("icc_profile", "xmp", "dpi", "comment", "loop", "photoshop"):
        assert old.info.get(key) == new.info.get(key), key
    assert old.info.get("exif", b"").removeprefix(b"Exif\0\0") == new.info.get(
        "exif", b""
    ).removeprefix(b"Exif\0\0")
    (old, old_times), (new, new_times) = h.pillow_frames(before), h.pillow_frames(after)
    assert [time or 0 for time in old_times] == [time or 0 for time in new_times]
    if files.read_image(before).lossy:
        h.assert_close(new, old)
    else:
        h.assert_same(new, old)


def compare_netpbm(before, after, path):
    # No library at hand reads 16-bit colour, and the format is a header and raw samples.
    def fields(data):
        header = re.match(
            rb"(P4)\s+(\d+)\s+(\d+)\s|(P[56])(?:\s|#.*)+(\d+)\s+(\d+)\s+(\d+)\s", data
        )
        return header.groups(), re.findall(rb"#.*", header[0]), data[header.end() :]

    if before.startswith(b"P4"):  # The bits that pad a row may differ.
        h.assert_same(np.asarray(h.open_pillow(after)), np.asarray(h.open_pillow(before)))
    else:
        assert fields(after) == fields(before)


def tag_codes(names):
    return {tifffile.TIFF.TAGS[name] for name in names.split()}


# The tags that say where and how the samples are stored, which a writer is free to choose.
STORAGE_TAGS = tag_codes("""
    Compression Predictor PlanarConfiguration FillOrder T4Options T6Options JPEGTables
    StripOffsets StripByteCounts RowsPerStrip TileOffsets TileByteCounts
    BitsPerSample SamplesPerPixel SampleFormat PhotometricInterpretation Matteing DataType""")
YCBCR_TAGS = tag_codes("YCbCrCoefficients YCbCrSubSampling YCbCrPositioning ReferenceBlackWhite")


def compare_tiff(before, after, path):
    old, new = h.open_tiff(before), h.open_tiff(after)
    is_set = "multifile" in path.name
    for page, copy in zip(old.pages, new.pages, strict=True):
        page, copy = page.aspage(), copy.aspage()
        ignored = STORAGE_TAGS | ({270} if old.is_ome else set())
        expected = page.asarray()
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not old.is_imagej:
            expected, ignored = page.colormap.T[expected.astype(int)], ignored | {320}
            if copy.dtype == np.uint8:
                assert set(np.unique(expected % 256)) == {0} or not (expected % 257).any()
                expected = (expected >> 8).astype(np.uint8)
        elif page.photometric == tifffile.PHOTOMETRIC.YCBCR:
            ignored |= YCBCR_TAGS
        else:
            for name in ("photometric", "bitspersample", "extrasamples", "shaped"):
                assert getattr(copy, name) == getattr(page, name), name
        if page.is_reduced and not page.is_mask:  # Levels are rebuilt as averages.
            base = PIL.Image.fromarray(old.pages[0].asarray())
            h.assert_close(copy.asarray(), base.reduce(base.width // page.imagewidth), tolerance=1)
        else:
            h.assert_same(copy.asarray(), expected)
        for tag in page.tags:
            if tag.code not in ignored:
                np.testing.assert_equal(copy.tags.valueof(tag.code), tag.value, tag.name)
    np.testing.assert_equal(new.imagej_metadata, old.imagej_metadata)
    if is_set:
        assert (new.series[0].kind, new.series[0].shape) == ("ome", old.pages[0].shape)
    elif old.is_ome or old.is_imagej:
        h.assert_same(new.asarray(), old.asarray())
        assert (new.series[0].kind, new.series[0].axes) == (old.series[0].kind, old.series[0].axes)
        names = re.compile('FileName=".*?"|urn:uuid:[-0-9a-f]+')
        assert names.sub("", new.ome_metadata or "") == names.sub("", old.ome_metadata or "")
    compare_with_gdal(before, after, old.pages[0])


def compare_with_gdal(before, after, page):
    """libtiff shares no code with tifffile, which decodes for us."""
    import rasterio

    with rasterio.open(io.BytesIO(before)) as old, rasterio.open(io.BytesIO(after)) as new:
        np.testing.assert_equal(
            (new.crs, new.transform, new.nodata, new.overviews(1)),
            (old.crs, old.transform, old.nodata, old.overviews(1)),
        )
        if page.compression == tifffile.COMPRESSION.JPEG:
            h.assert_close(new.read(), old.read(), tolerance=1)
        elif page.photometric != tifffile.PHOTOMETRIC.PALETTE:
            h.assert_same(new.read(), old.read())


COMPARE = {"png": compare_png, "tiff": compare_tiff, "netpbm": compare_netpbm}


@pytest.mark.parametrize(
    "collection",
    [
        "pngsuite",
        "libtiff",
        "exampletiffs",
        "geotiff",
        "imagej",
        "ome-tiff",
        "exif-orientation",
        "pillow",
    ],
)
def test_every_file_is_read_and_written_back(collection, shared_data):
    pytest.importorskip("rasterio")
    paths = [
        p for p in sorted((shared_data / "formats" / collection).iterdir()) if p.suffix != ".txt"
    ]
    assert paths
    failures = {}
    for path in paths:
        image = files.read_image(path)
        assert image.format == registry.format_for(path.name).name
        assert files.probe(path).nbytes == sum(series.samples.nbytes for series in image.series)
        output = h.written(image, name=path.name)[0]
        compare = COMPARE.get(registry.FORMATS[image.format].module, compare_pillow)
        try:
            with warnings.catch_warnings(action="ignore"):
                compare(path.read_bytes(), output, path)
        except AssertionError as error:
            failures[path.name] = str(error)
    assert failures == {}
