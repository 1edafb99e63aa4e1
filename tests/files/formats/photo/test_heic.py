import io
import os
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pi_heif
import pytest
import tifffile

from elastica_cli.files.formats.photo.boxes import Box
from tests.commands import denoise, elastica, refused
from tests.files import helpers as h
from tests.files.heic_files import heic_file

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def decoded(data):
    file = pi_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False)
    return [np.array(picture) for picture in file]


def test_the_result_is_jpeg_unless_it_is_deep_or_transparent():
    hlg = Box(b"colr", b"nclx" + struct.pack(">3HB", 9, 18, 9, 128))
    inputs = {"a.HEIC": heic_file(), "b.heif": heic_file(10, properties=[hlg])}
    inputs |= {"c.heic": heic_file(alpha=True), "d.heic": h.pillow_file(h.ramp(), "JPEG")}
    Path("in").mkdir()
    for name, data in inputs.items():
        Path("in", name).write_bytes(data)
    assert "not kept" not in denoise("in", "-o", "out", "--strength", 0).err
    assert {"a.jpg", "b.png", "c.png", "d.jpg"} < {*os.listdir("out")}
    h.assert_close(imagecodecs.imread("out/a.jpg"), *decoded(inputs["a.HEIC"]))
    h.assert_same(imagecodecs.imread("out/b.png"), *decoded(inputs["b.heif"]))
    h.assert_same(imagecodecs.imread("out/c.png"), *decoded(inputs["c.heic"]))
    assert b"cICP\x09\x12" in Path("out/b.png").read_bytes()
    assert "4 already done" in denoise("in", "-o", "out", "--strength", 0, "--resume").err
    denoise("in/b.heif", "-o", "nameless")
    assert Path("nameless").read_bytes().startswith(b"\x89PNG")
    assert "HEIC can only be read" in refused("denoise", "in/a.HEIC", "-o", "e.heic")


def test_a_turned_picture_is_not_turned_twice():
    properties = Box(b"colr", b"prof" + h.ICC), Box(b"irot", b"\3")
    found = h.open_pillow(h.copied(heic_file(exif=h.camera_exif(6), properties=properties), "png"))
    h.assert_close(np.asarray(found), np.rot90(*decoded(heic_file()), -1))
    assert (found.getexif()[0x0112], found.getexif()[0x010F]) == (1, "Pinhole Works")
    assert found.info["icc_profile"] == h.ICC


def test_further_pictures_are_named_or_go_into_a_tiff():
    Path("a.heic").write_bytes(data := heic_file(pictures=3))
    assert "only the main picture of 3" in denoise("a.heic", "-o", "a.png", "--strength", 0).err
    first, second, main = decoded(data)
    h.assert_same(imagecodecs.imread("a.png"), main)
    assert "inf" in elastica("metrics", "a.heic", "a.png").out
    assert "warning" not in denoise("a.heic", "-o", "a.tif", "--strength", 0).err
    with tifffile.TiffFile("a.tif") as file:
        h.assert_same(
            np.stack([page.asarray() for page in file.pages]), np.stack([main, first, second])
        )
