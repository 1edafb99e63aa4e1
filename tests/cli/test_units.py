"""Stored values count, and the physical ones stand beside them, in their owner's words."""

import json
import re

import numpy as np
import pytest

from elastica_cli.engine.describe import in_words
from tests.cli.scans import ct, nifti
from tests.commands import denoise, elastica, picture, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")

STORED = picture(dtype=np.int16)


def inspected(path):
    """Return the first line under each label."""
    lines = elastica("inspect", path).out.splitlines()[1:]
    return {line[:12].strip(): line[12:] for line in reversed(lines)}


def as_dicom():
    return ct("a.dcm", STORED, RescaleSlope=0.5, RescaleIntercept=-100), "HU"


def as_pet():
    return ct(
        "a.dcm", STORED, RescaleSlope=0.5, RescaleIntercept=-100, Modality="PT", Units="BQML"
    ), "Bq/ml"


def as_nifti():
    return nifti("a.nii", STORED, scl_slope=0.5, scl_inter=-100), ""


def as_fits():
    unit = pytest.importorskip("astropy.io.fits").PrimaryHDU(STORED)
    unit.header.update(BSCALE=0.5, BZERO=-100, BUNIT="Jy/beam")
    unit.writeto("a.fits")
    return "a.fits", "Jy/beam"


def as_hdf5():
    with pytest.importorskip("h5py").File("a.h5", "w") as file:
        file["t"] = STORED
        file["t"].attrs.update(scale_factor=0.5, add_offset=-100, units=np.bytes_("K"))
    return "a.h5", "K"


def as_imagej():
    stated = {"cf": 0, "c0": -100, "c1": 0.5, "vunit": "OD"}
    return save("a.tif", STORED.astype(np.uint16), imagej=True, metadata=stated), "OD"


@pytest.mark.parametrize("write", [as_dicom, as_pet, as_nifti, as_fits, as_hdf5, as_imagej])
def test_both_kinds_of_value_are_shown(write):
    path, unit = write()
    (facts,) = json.loads(elastica("inspect", path, "--json").out)
    low, high = STORED.min(), STORED.max()
    assert (facts["range"], facts["unit"]) == ([low, high], unit)
    assert facts["physical_range"] == [low / 2 - 100, high / 2 - 100]
    assert facts["sigma"] == pytest.approx(12, rel=0.15)
    assert facts["physical_sigma"] == facts["sigma"] / 2

    lines, words = inspected(path), unit or "after scaling"
    assert lines["range"].startswith(f"{low} to {high} stored, which is {low / 2 - 100:g} to ")
    assert f"sigma {facts['sigma']:.3g} ({facts['sigma'] / 2:.3g} {words})" in lines["noise"]
    assert f"noise 12 (6 {words})" in denoise(path, "-o", "out/", "--sigma", 12).err


def test_a_unit_without_a_slope_follows_the_value():
    pytest.importorskip("zarr").create_array("a.zarr", data=STORED, attributes={"units": "K"})
    band = '<GDALMetadata><Item name="UNITTYPE" sample="0" role="unittype">m</Item></GDALMetadata>'
    save("a.tif", STORED, extratags=[(42112, "s", 0, band)])
    for path, unit in (("a.zarr", "K"), ("a.tif", "m")):
        assert inspected(path)["range"] == f"{STORED.min()} to {STORED.max()} {unit}"


def test_a_folder_run_says_what_its_sigma_is():
    ct("in/a.dcm", STORED, RescaleSlope=0.5), ct("in/b.dcm", STORED, RescaleSlope=2)
    save("in/c.png")
    assert "values: 12 (24 HU); 12 (6 HU)\n" in denoise("in", "-o", "out", "--sigma", 12).err


def test_axes_are_words():
    save("a.npy", np.zeros((51, 8, 9), np.uint8)), save("b.npy", np.zeros((2, 3, 8, 9, 3), "u1"))
    assert inspected("a.npy")["size"] == "9 × 8 pixels, 51 planes"
    assert inspected("b.npy")["size"] == "9 × 8 pixels, 3 × 2 planes"


def test_lengths_have_the_unit_of_their_field():
    nifti("a.nii", np.zeros((3, 8, 9), np.int16), zooms=(0.5, 2, 3))
    assert inspected("a.nii")["voxel"] == "0.5 × 2 × 3 mm"
    with pytest.importorskip("mrcfile").new("a.mrc", np.zeros((3, 8, 9), np.float32)) as file:
        file.voxel_size = 1.06
    assert inspected("a.mrc")["voxel"] == "1.06 × 1.06 × 1.06 Å"
    for size, text in ((0.065, "0.065 µm"), (0.004, "4 nm"), (2500, "2.5 mm")):
        save("a.ome.tif", metadata={"PhysicalSizeX": size, "PhysicalSizeY": size})
        assert inspected("a.ome.tif")["pixel"].endswith(f"× {text}")


def test_white_noise_has_no_gain_and_a_channel_without_noise_is_named():
    channels = np.stack([picture((128, 128)), np.zeros((128, 128), np.uint8)])
    text = elastica("inspect", save("a.tif", channels, imagej=True, metadata={"axes": "CYX"})).out
    assert "gain" not in text and "none found in channel 2" in text


def test_a_channels_sigma_lies_within_its_own_curve():
    """Noise that the colours share is all in the luminance, and so far from their mean."""
    rng, light = np.random.default_rng(0), np.tile(np.linspace(20, 2000, 192), (192, 1))
    shared = np.sqrt(light) * rng.standard_normal(light.shape)
    own = np.sqrt(light)[..., None] * rng.normal(0, 0.3, (*light.shape, 3))
    save("a.npy", (light + shared)[..., None] + own)
    luminance = json.loads(elastica("inspect", "a.npy", "--json").out)[0]["noise"][0]
    sigmas = [sigma for _, sigma in luminance["by_brightness"]]
    assert min(sigmas) < luminance["sigma"] < max(sigmas)
    assert max(sigmas) == pytest.approx(np.sqrt(3.09 * 2000), rel=0.25)

    words = in_words(luminance | {"sigma": 999})
    assert re.search(r"from \S+ to 999 with brightness", words)
