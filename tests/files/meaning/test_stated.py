"""What a header states is true of the output, and text in any encoding stays."""

import io
import struct
from pathlib import Path
from xml.etree import ElementTree

import imagecodecs
import nibabel
import numpy as np
import PIL.Image
import pytest
import rasterio
from astropy.io import fits

from elastica_cli import files
from elastica_cli.files.formats.photo import streams
from elastica_cli.files.formats.photo.boxes import Box, join
from tests.files import helpers as h
from tests.files import science_files as s
from tests.files.heic_files import heic_file

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
PIXELS = h.noise((2, 10, 12), "uint16", below=1000) + 1


def halved(data, format=None, **options):
    image = h.changed(files.read_image(data), lambda pixels: np.where(pixels, pixels // 2 + 9, 0))
    return h.written(image, format, **options)


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_fits_states_the_extremes_of_its_physical_values(kind):
    unit = kind(PIXELS.astype("i2"))
    unit.header.update(BSCALE=-2.0, BZERO=5.0, DATAMIN=(0.0, "least"), DATAMAX=1.0, DATARMS=2.0)
    data, warnings = halved(s.fits_file(fits.PrimaryHDU(), unit))
    found = s.open_fits(data)[1]
    assert [found.header[k] for k in ("DATAMIN", "DATAMAX")] == [found.data.min(), found.data.max()]
    assert found.header.comments["DATAMIN"] == "least" and "DATARMS" in warnings[0]


@pytest.mark.parametrize("name", ["a.tif", "a.ome.tif"])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
def test_gdals_statistics_are_those_of_the_result(name, interleave, tmp_path):
    options = {"count": 2, "dtype": "uint16", "nodata": 0, "interleave": interleave}
    with rasterio.open(tmp_path / "in.tif", "w", "GTiff", 12, 10, **options) as file:
        file.write(PIXELS * (PIXELS > 99))
        file.scales, file.offsets = [0.5] * 2, [3] * 2
        for band in (1, 2):
            stale = ("MINIMUM", "MAXIMUM", "MEAN", "STDDEV", "MEDIAN")
            file.update_tags(band, note="kept", **{f"STATISTICS_{key}": 1 for key in stale})
    with rasterio.open(io.BytesIO(halved(tmp_path / "in.tif", name=name)[0])) as file:
        for band in (1, 2):
            stated, values = file.tags(band), file.read(band, masked=True)
            assert stated.pop("note") == "kept"
            expected = values.max(), values.mean(), values.min(), values.std()
            assert [float(stated[key]) for key in sorted(stated)] == pytest.approx(expected)
    assert h.only_series(tmp_path / "in.tif").scaling == (0.5, 3)


def test_tiffs_extremes_are_renewed_unless_they_are_a_bit_depth():
    stated = [(280, "H", 1, 0), (281, "H", 1, 4095), (340, "H", 1, 1), (341, "H", 1, 1000)]
    page = h.open_tiff(halved(h.tiff_file(PIXELS[0], extratags=stated))[0]).pages[0]
    expected = [0, 4095, page.asarray().min(), page.asarray().max()]
    assert [page.tags[code].value for code, *_ in stated] == expected


def test_imagejs_signed_samples_keep_their_meaning():
    data = h.tiff_file(PIXELS[0], imagej=True, metadata={"cf": 0, "c0": -32768.0, "c1": 1.0})
    found = nibabel.Nifti1Image.from_bytes(h.copied(data, "nifti")).get_fdata()
    np.testing.assert_array_equal(found.T, PIXELS[0] - 32768.0)


def test_a_map_with_the_space_group_of_a_stack_keeps_its_depth():
    def calibrate(file):
        file.voxel_size, file.header.ispg = (1.5, 1.5, 4), 0

    data = s.mrc_file(PIXELS, calibrate)
    zooms = nibabel.Nifti1Image.from_bytes(h.copied(data, "nifti")).header.get_zooms()
    assert np.multiply(zooms, 1e7) == pytest.approx([1.5, 1.5, 4])
    assert s.open_fits(h.copied(data, "fits"))[0].header["CDELT3"] == pytest.approx(4e-4)
    stack = s.mrc_file(PIXELS, lambda file: (calibrate(file), file.set_image_stack()))
    assert "along Z is not known" in h.written(files.read_image(stack), "nifti")[1][-1]


def test_an_old_mrc_header_keeps_its_origin_and_its_unsigned_words(tmp_path):
    data = bytearray(s.mrc_file(PIXELS * 60))
    struct.pack_into("<i", data, 12, 1)
    struct.pack_into("<3f", data, 208, 11, 22, 33)
    (path := tmp_path / "old.mrc").write_bytes(data)
    h.assert_same(h.only_series(path).samples, PIXELS * 60)
    assert struct.unpack_from("<3f", halved(path)[0], 208) == (11, 22, 33)


@pytest.mark.parametrize("bits", [8, 10, 12])
@pytest.mark.parametrize("format", ["avif", "png"])
def test_avif_without_a_colour_box_has_its_streams(bits, format):
    pixels = h.ramp().astype("u2" if bits > 8 else "u1")
    colour = {"primaries": 9, "transfer": 16, "matrix": 9}
    data = bytes(imagecodecs.avif_encode(pixels, 90, bitspersample=bits, speed=10, **colour))
    output = h.copied(data.replace(b"colrnclx", b"freenclx"), format)
    assert (b"colrnclx\0\x09\0\x10" if format == "avif" else b"cICP\x09\x10") in output


# What libaom and x265 wrote for a video in BT.2020 with PQ: with timing, and with sub-layers.
@pytest.mark.parametrize(
    ("find", "stream"),
    [
        (
            streams.av1_colour,
            "12000a20240000000400000065780000000a530000035f915f90bbb40c136be584880488",
        ),
        (
            streams.hevc_colour,
            "0101600000009000000000001ef000fcfdf8f800000f03200001001840010c01ffff0160000003009000"
            "0003000003001e959409210001003342010101600000030090000003000003001ea0122051c444659595"
            "2930bffc001c0016d424402410000003001000000301908022000100064401c073c189",
        ),
    ],
)
def test_a_videos_header_gives_its_colour_and_a_cut_one_no_error(find, stream):
    data = bytes.fromhex(stream)
    assert find(data) == (9, 16, 9)
    assert {find(data[:end]) for end in range(len(data) // 2)} == {None}


def test_heic_without_a_colour_box_has_its_streams():
    assert b"cICP\x09\x12" in h.copied(heic_file(10, colour=(9, 18, 9)), "png")


MOTION = b"""<x:xmpmeta xmlns:x="adobe:ns:meta/" xmlns:GCamera="c" xmlns:Container="d"
 xmlns:exif="e"><a GCamera:MotionPhoto="1" GCamera:MotionPhotoVersion='1' title="heron"
 exif:PixelXDimension="7"><GCamera:MicroVideoOffset>9</GCamera:MicroVideoOffset>
 <Container:Directory><b Mime="video/mp4"/></Container:Directory><kept/></a></x:xmpmeta>"""


@pytest.mark.parametrize("source", ["HEIC", "AVIF", "JPEG"])
def test_a_motion_photos_video_is_kept_or_else_named_and_no_longer_claimed(source):
    video = join([Box(b"mpvd", b"the frames")])
    still = (
        heic_file(xmp=MOTION) if source == "HEIC" else h.pillow_file(h.ramp(), source, xmp=MOTION)
    )
    data, warnings = h.written(files.read_image(still + video), "webp")
    assert " ".join(warnings).count("the video of a motion photo") == 1
    (description,) = ElementTree.fromstring(h.open_pillow(data).info["xmp"])
    assert [*description.attrib] == ["title", "{e}PixelXDimension"]
    assert [child.tag for child in description] == ["kept"]
    if source != "HEIC":
        assert (own := h.copied(still + video)).endswith(video) and MOTION in own


def test_exif_and_xmp_state_the_size_of_an_upright_heic():
    exif = PIL.Image.Exif()
    exif.update({274: 6, 256: 32, 257: 16})
    exif.get_ifd(h.EXIF_DIRECTORY).update({40962: 32, 40963: 16})
    crop = Box(b"clap", struct.pack(">8i", 32, 1, 16, 1, 0, 1, 0, 1))
    data = heic_file(exif=exif.tobytes(), xmp=MOTION, properties=[crop, Box(b"irot", b"\3")])
    found = h.open_pillow(h.copied(data, "jpeg"))
    main, inner = found.getexif(), found.getexif().get_ifd(h.EXIF_DIRECTORY)
    assert found.size == (main[256], main[257]) == (inner[40962], inner[40963]) == (16, 32)
    assert main[274] == 1 and b'PixelXDimension="16"' in found.info["xmp"]


@pytest.mark.parametrize("parts", [1, 2])
def test_latin1_stays_in_every_text_of_an_exr(parts):
    planes = {name: h.noise((40, 12), "float32", seed=k) for k, name in enumerate(["Y", "~~~.Y"])}
    texts = {"comments": "~~~", "~~~": 1, "views": ["a", "~~~"]}
    plain = s.exr_file(*(s.exr_part(planes, f"~~~{k}", **texts) for k in range(parts)))
    image = files.read_image(plain.replace(b"~~~", b"\xe9t\xe9"))
    assert image.series[1].name == "été"
    output = h.written(h.changed(image, np.negative))[0]
    assert output.count(b"\xe9t\xe9") == plain.count(b"~~~")
    found = s.open_exr(output.replace(b"\xe9t\xe9", b"~~~")).parts
    assert len(found) == parts
    for name, pixels in planes.items():
        h.assert_same(found[-1].channels[name].pixels, -pixels)


def test_latin1_stays_in_the_names_of_an_hdf5_file(tmp_path):
    def furnish(file):
        file[b"\xe9t\xe9"].attrs[b"unit\xe9"] = np.bytes_(b"\xb5m")

    Path(path := tmp_path / "a.h5").write_bytes(s.hdf5_file({b"\xe9t\xe9": PIXELS}, furnish))
    data, _ = h.written(h.as_float(files.read_image(path, datasets=["été"])))
    found = s.open_hdf5(data)[b"\xe9t\xe9"]
    h.assert_same(found[()], PIXELS.astype("f4"))
    assert found.attrs[b"unit\xe9"] == b"\xb5m"
