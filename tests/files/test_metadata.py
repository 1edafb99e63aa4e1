"""Metadata that must cross between formats, keep its place, or not outlive the input's pixels."""

import io
import re
import struct

import numpy as np
import png
import pytest
import tifffile
import zarr

from elastica_cli import files
from tests.files import helpers as h

STACK = h.noise((2, 3, 2, 6, 8), "uint16")
NAMES = ["DAPI <405>", 'α-tubulin & "more"']


def converted(source, target):
    format = "zarr" if target.suffix == ".zarr" else "tiff"
    return files.write_image(files.read_image(source), target, format, name=target.name)


def test_channel_names_and_the_interval_go_from_imagej_through_ome_and_back(tmp_path):
    metadata = {"axes": "TZCYX", "finterval": 1.5, "tunit": "min", "Labels": NAMES * 6}
    metadata |= {"unit": "micron", "spacing": 3}
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, resolution=(4, 4), metadata=metadata)
    converted(tmp_path / "a.tif", tmp_path / "b.ome.tif")
    converted(tmp_path / "b.ome.tif", tmp_path / "c.ome.zarr")
    converted(tmp_path / "c.ome.zarr", tmp_path / "d.tif")

    with tifffile.TiffFile(tmp_path / "b.ome.tif") as file:
        pixels = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]["Pixels"]
    assert [channel["Name"] for channel in pixels["Channel"]] == NAMES
    assert (pixels["TimeIncrement"], pixels["TimeIncrementUnit"]) == (90, "s")

    ome = zarr.open_group(tmp_path / "c.ome.zarr").attrs["ome"]
    assert [channel["label"] for channel in ome["omero"]["channels"]] == NAMES
    assert ome["multiscales"][0]["axes"][0] == {"name": "t", "type": "time", "unit": "second"}
    (step,) = ome["multiscales"][0]["datasets"][0]["coordinateTransformations"]
    assert step["scale"] == [90, 1, 3, 0.25, 0.25]

    with tifffile.TiffFile(tmp_path / "d.tif") as file:
        found = file.imagej_metadata
        assert (found["Labels"], found["finterval"], found["spacing"]) == (NAMES * 6, 90, 3)
        assert (file.series[0].axes, file.pages[0].resolution) == ("TZCYX", (4, 4))
        h.assert_same(file.asarray(), STACK)


@pytest.mark.parametrize(
    "labels", [[f"plane {n}" for n in range(12)], ["c:1/2 - a", "c:2/2 - a"] * 6]
)
def test_labels_of_planes_are_no_channel_names(labels):
    data = h.tiff_file(STACK, imagej=True, metadata={"axes": "TZCYX", "Labels": labels})
    assert h.only_series(data).channels == ()


def test_names_that_an_output_has_no_place_for_are_missed_aloud(tmp_path):
    metadata = {"axes": "TZCYX", "Channel": {"Name": NAMES[:1] * 2}, "TimeIncrement": 2}
    data = h.tiff_file(STACK.astype("int32"), ome=True, metadata=metadata)
    assert "channel names, frame interval" in converted(data, tmp_path / "a.zarr")[-1]
    converted(data, tmp_path / "a.ome.zarr")
    assert "channel names" in converted(tmp_path / "a.ome.zarr", tmp_path / "a.tif")[-1]


@pytest.mark.parametrize("data", [h.npy_file(STACK[0]), h.tiff_file(STACK, ome=True)], ids=len)
def test_an_ome_tiffs_uuid_follows_its_pixels(data):
    image = files.read_image(data)
    results = image, image, h.changed(image, np.invert)
    written = [data, *(h.written(result, "tiff", name="a.ome.tif")[0] for result in results)]
    old, first, again, other = (set(re.findall(rb"urn:uuid:[-\w]+", file)) for file in written)
    assert first == again and len(old | first | other) == len(old) + 2


def png_with(chunks, before, after):
    (first, *middle, last), stream = png.Reader(bytes=chunks).chunks(), io.BytesIO()
    png.write_chunks(stream, [first, *before, *middle, *after, last])
    return stream.getvalue()


@pytest.mark.parametrize("animated", [False, True])
def test_png_chunks_stay_on_their_side_of_the_pixels(animated):
    plain = (
        h.animation_file(h.noise((2, 4, 4)), "PNG") if animated else h.pillow_file(h.ramp(), "PNG")
    )
    before, after = [(b"prVb", b"1"), (b"tEXt", b"a\0b")], [(b"tEXt", b"c\0d"), (b"prVa", b"2")]
    chunks = list(png.Reader(bytes=h.copied(png_with(plain, before, after))).chunks())
    assert (chunks[1:3], chunks[-3:-1]) == (before, after)


MANIFEST = (
    b"\0\0\0\x40jumb\0\0\0\x1ejumdc2pa\0\x11\0\x10\x80\0\0\xaa\0\x38\x9b\x71\x03c2pa\0signature"
)
LINKED = h.XMP.replace(b"<title>", b'<title dcterms:provenance="self#jumbf=c2pa/signature">')


def signed(format):
    """Return a file with a manifest where C2PA puts it, and XMP's link to that."""
    if format == "tiff":
        tags = [(52545, 7, len(MANIFEST), MANIFEST), (700, 1, len(LINKED), LINKED)]
        return h.tiff_file(h.ramp(), extratags=tags)
    plain = h.pillow_file(h.ramp(), format, xmp=LINKED)
    if format == "png":
        xmp = (b"iTXt", b"XML:com.adobe.xmp" + bytes(5) + LINKED)
        return png_with(plain, [(b"caBX", MANIFEST), xmp], [])
    if format == "jpeg":
        pieces = b"JP\0\7\0\0\0\1" + MANIFEST, b"JP\0\7\0\0\0\2" + MANIFEST[:8] + b"signature"
        segments = (b"\xff\xeb" + (len(piece) + 2).to_bytes(2) + piece for piece in pieces)
        return plain[:20] + b"".join(segments) + plain[20:]
    if format == "webp":
        chunk = b"C2PA" + struct.pack("<I", len(MANIFEST)) + MANIFEST + bytes(len(MANIFEST) % 2)
        return b"RIFF" + struct.pack("<I", len(plain + chunk) - 8) + plain[8:] + chunk
    return plain[:-1] + b"!\xff\x0bC2PA_GIF\1\0\0" + bytes([len(MANIFEST)]) + MANIFEST + b"\0;"


@pytest.mark.parametrize("target", [None, "png"])
@pytest.mark.parametrize("format", ["jpeg", "png", "webp", "tiff", "gif"])
def test_content_credentials_are_left_out_with_a_warning(format, target):
    output, warnings = h.written(files.read_image(signed(format)), target)
    assert b"signature" not in output and "C2PA" in warnings[-1]
    assert (b"heron" in output) == (format != "gif")


def test_photoshops_layers_are_left_out_with_a_warning():
    layers = b"Adobe Photoshop Document Data Block\0"
    image = files.read_image(h.tiff_file(h.ramp(), extratags=[(37724, 7, len(layers), layers)]))
    for name in ("a.tif", "a.ome.tif"):
        output, warnings = h.written(image, name=name)
        assert layers not in output and "Photoshop layers" in warnings[0]
