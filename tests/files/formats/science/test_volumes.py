"""MRC and NIfTI."""

import gzip
import io
import json
import struct
from pathlib import Path

import mrcfile
import nibabel
import numpy as np
import pytest

from elastica_cli import files
from elastica_cli.errors import ImageError
from tests.commands import denoise, elastica, picture, rows
from tests.files import helpers as h
from tests.files.science_files import mrc_file, nifti_file

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def open_mrc(data):
    Path("a.mrc").write_bytes(data)
    assert mrcfile.validate("a.mrc", io.StringIO())
    with mrcfile.open("a.mrc") as file:
        return file.header, file.data, file.voxel_size


@pytest.mark.parametrize("dtype", ["i1", "<i2", ">i2", "<u2", "<f2", "<f4", ">f4"])
def test_mrc_keeps_its_headers_and_gets_new_statistics(dtype):
    def edit(file):
        file.voxel_size, file.header.exttyp = (1, 2, 4), b"SERI"
        file.header.mapc, file.header.mapr, file.header.maps = 3, 1, 2
        file.header.origin = (1, 2, 3)
        file.set_extended_header(np.frombuffer(b"tilt angles ", "V1"))

    pixels = picture((5, 6, 7), 3).astype(dtype) // 2
    data = mrc_file(pixels.astype(dtype), edit)
    image = files.read_image(data)
    assert (image.series[0].layout.axes, image.series[0].layout.spacing) == ("ZYX", (2, 1, 4))
    output, _ = h.written(h.changed(image, lambda samples: samples // 2))
    header, found, _ = open_mrc(output)
    h.assert_same(found, (pixels // 2).astype(dtype))
    assert header.rms == pytest.approx(found.astype(float).std())
    assert (output[:76], output[88:216], output[220:1036]) == (
        data[:76],
        data[88:216],
        data[220:1036],
    )


def test_mrc_tells_images_stacks_and_volumes_apart():
    pixels = h.noise((2, 3, 6, 7), "int16")
    stack = mrc_file(pixels[0], lambda file: file.set_image_stack())
    for data, axes in ((mrc_file(pixels[0, 0]), "YX"), (stack, "IYX"), (mrc_file(pixels), "IZYX")):
        assert h.only_series(data).layout.axes == axes


def test_old_mrc_without_a_signature_and_with_unsigned_bytes():
    pixels = picture((6, 7))
    data = bytearray(mrc_file(pixels.view("i1")))
    data[208:216] = bytes(8)
    struct.pack_into("<2f", data, 76, pixels.min(), pixels.max())
    Path("old.mrc").write_bytes(data)
    h.assert_same(h.only_series(Path("old.mrc")).samples, pixels)
    struct.pack_into("<2i", data, 152, 1146047817, 1)  # IMOD says that they are signed.
    Path("old.mrc").write_bytes(data)
    assert h.only_series(Path("old.mrc")).samples.dtype == np.int8


def test_a_width_that_looks_like_another_signature_is_still_mrc():
    assert files.probe(mrc_file(np.zeros((2, 0x0AFF), "i1"))).format == "mrc"


def test_nifti_becomes_mrc_and_back_with_its_voxel_size():
    voxels = h.noise((7, 6, 5))
    data, warnings = h.written(files.read_image(nifti_file(voxels)), "mrc")
    _, found, size = open_mrc(data)
    h.assert_same(found, voxels.T.astype("i2"))
    assert size.tolist() == (5e6, 5e6, 2e7) and "no uint8" in warnings[0]
    back = nibabel.Nifti1Image.from_bytes(h.copied(data, "nifti"))
    h.assert_same(np.asarray(back.dataobj), voxels.astype("i2"))
    assert back.header.get_zooms() == (0.5, 0.5, 2)


@pytest.mark.parametrize("kind", [nibabel.Nifti1Image, nibabel.Nifti2Image])
@pytest.mark.parametrize(
    ("shape", "axes"),
    [((7, 6), "YX"), ((7, 6, 5), "ZYX"), ((7, 6, 1, 4), "TYX"), ((7, 6, 5, 4, 3), "CTZYX")],
)
def test_nifti_comes_back_byte_for_byte(kind, shape, axes):
    for order in "<>":
        header = kind.header_class(endianness=order)
        header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"heron"))
        data = nifti_file(h.noise(shape, "float32"), kind=kind, header=header, dtype="int16")
        (series,), peer = files.read_image(data).series, kind.from_bytes(data).dataobj
        assert (series.layout.axes, series.scaling) == (axes, (peer.slope, peer.inter))
        h.assert_same(series.samples, peer.get_unscaled().T.squeeze().astype("i2"))
        assert series.layout.spacing == ((2, 0.5, 0.5) if "Z" in axes else None)
        assert series.interval == (0.001 if "T" in axes else None)
        assert h.copied(data) == data
        floats = kind.from_bytes(h.written(h.as_float(files.read_image(data)))[0])
        assert np.array_equal(floats.get_fdata(), peer) and floats.get_data_dtype().kind == "f"


def test_nifti_holds_rgb():
    data = h.written(h.image_of(h.ramp(), "YXS", rgb=True), "nifti")[0]
    h.assert_same(np.asarray(nibabel.Nifti1Image.from_bytes(data).dataobj)["G"], h.ramp()[..., 1].T)
    assert h.only_series(data).layout.rgb and h.copied(data) == data


def test_labels_are_not_denoised():
    header = nibabel.Nifti1Header()
    header.set_intent("label")
    with pytest.raises(ImageError, match="labels"):
        files.probe(nifti_file(h.noise((4, 4, 4)), header=header))


def test_the_voxel_size_reaches_a_volume_as_that_of_an_ome_tiff_does():
    voxels = np.stack([picture((40, 40), seed=z) for z in range(8)], axis=-1)
    for name, zooms in (("long", (1, 1, 2)), ("cubic", (1, 1, 1))):
        Path(f"{name}.nii").write_bytes(nifti_file(voxels, zooms))
    denoise("long.nii", "-o", "twin.tif", "--strength", 0)
    for name in ("long.nii", "cubic.nii", "twin.tif"):
        denoise(name, "-o", f"{name}.npy", "--stack", "volume", "--sigma", 12)
    h.assert_same(np.load("long.nii.npy"), np.load("twin.tif.npy"))
    assert (np.load("long.nii.npy") != np.load("cubic.nii.npy")).any()


def test_a_reference_with_another_slope_is_compared_in_physical_units():
    clean, noisy = (picture((40, 40, 2), noise, dtype="f4") for noise in (0, 12))
    Path("clean.nii").write_bytes(nifti_file(clean, dtype="int16"))
    Path("noisy.nii").write_bytes(nifti_file(noisy, dtype="int16"))
    denoise("noisy.nii", "-o", "out.nii", "--reference", "clean.nii", "--log", "log.csv")
    error = np.std(noisy - clean) / nibabel.load("noisy.nii").dataobj.slope
    assert float(rows("log.csv")[0]["psnr_noisy"]) == pytest.approx(
        20 * np.log10(32767 / error), 1e-3
    )
    scores = json.loads(elastica("metrics", "clean.nii", "noisy.nii", "--json").out)
    error = np.std(noisy - clean) / nibabel.load("clean.nii").dataobj.slope
    assert scores["psnr"] == pytest.approx(20 * np.log10(32767 / error), 1e-3)


def test_gzip_follows_the_name_and_gives_the_same_bytes_each_time():
    data = nifti_file(h.noise((7, 6, 5)))
    image = files.read_image(gzip.compress(data))
    packed = h.written(image, name="b.nii.gz")[0]
    assert gzip.decompress(packed) == data == h.written(image, name="b.nii")[0]
    assert packed == h.written(image)[0] and packed[4:8] == bytes(4)
