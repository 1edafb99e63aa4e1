"""Zarr and HDF5 read the conventions of CF and NetCDF alike, and as xarray and GDAL do."""

import base64
from pathlib import Path

import h5py
import nibabel
import numpy as np
import pytest
import rasterio
import xarray
import zarr

from elastica_cli import files
from tests.commands import denoise, elastica, picture
from tests.files import helpers as h

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]
either = pytest.mark.parametrize("suffix", ["nc", "zarr"])
HOLES = h.noise((64, 80), below=10) == 0


def write(path, **arrays):
    """Each array is a pair of its samples and its attributes."""
    is_zarr = path.endswith(".zarr")
    root = zarr.create_group(path) if is_zarr else h5py.File(path, "w")
    for name, (samples, attributes) in arrays.items():
        if is_zarr:
            plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
            root.create_array(name, data=samples, attributes=plain)
        else:
            root.create_dataset(name, data=samples).attrs.update(attributes)
    return Path(path)


def read(path, name="a"):
    root = zarr.open_group(path) if path.endswith(".zarr") else h5py.File(path)
    return root[name][...], dict(root[name].attrs)


def by_xarray(path):
    samples, attributes = read(path)
    if isinstance(attributes.get("_FillValue"), str):
        attributes["_FillValue"] = np.frombuffer(base64.b64decode(attributes["_FillValue"]))[0]
    return xarray.decode_cf(xarray.Dataset({"a": (("y", "x"), samples, attributes)})).a.values


@either
@pytest.mark.parametrize("dtype", [None, "float32"])
@pytest.mark.parametrize(
    ("meant", "stored", "shift"), [("u1", "i1", 0), ("u2", "i2", 32640), ("i1", "u1", -128)]
)
def test_the_sign_is_what_the_attribute_says(suffix, dtype, meant, stored, shift):
    mark = np.array(np.iinfo(meant).max, meant)
    samples = np.where(HOLES, mark, (picture(dtype=int) + shift).astype(meant)).view(stored)
    attributes = {
        "_Unsigned": str(meant[0] == "u").lower(),
        "_FillValue": mark.view(stored),
        "scale_factor": 0.5,
    }
    source = write(f"in.{suffix}", a=(samples, attributes))
    denoise(source, "-o", f"out.{suffix}", "--sigma", 12, *["--dtype", dtype] * bool(dtype))
    result = by_xarray(f"out.{suffix}")
    h.assert_same(np.isnan(result), HOLES)
    assert np.nanmax(np.abs(2 * result - shift - picture(noise=0))) < 50
    assert np.nanstd(2 * result - picture(noise=0)) < 6
    denoise(source, "-o", "out.nii", "--strength", 0)
    found = nibabel.load("out.nii").get_fdata().T
    np.testing.assert_array_equal(found[~HOLES], by_xarray(f"in.{suffix}")[~HOLES])


@either
@pytest.mark.parametrize(
    ("attributes", "missing"),
    [
        ({"valid_range": np.array([0, 100], "i2")}, [-6, -1, 101]),
        ({"valid_range": [0.0, 100.0]}, [-6, -1, 101]),
        ({"valid_min": np.int16(-1)}, [-6]),
        ({"valid_max": 60.0, "scale_factor": 0.5, "add_offset": 10.0}, [101]),
        ({"valid_range": [-50.0, 0.0], "scale_factor": -0.5}, [-6, -1, 101]),
        ({"valid_range": np.array([1, -6], "i2"), "_Unsigned": "true"}, [-1, 0]),
        ({"missing_value": "-6"}, [-6]),
        ({"MissingValue": np.array([-6], "i2")}, [-6]),
        ({"nodata": 101}, [101]),
    ],
)
def test_what_is_missing_is_so_in_any_type(suffix, attributes, missing):
    samples = np.array([[-6, -1, 0], [1, 100, 101]], "i2")
    source = write(f"in.{suffix}", a=(samples, attributes))
    denoise(source, "-o", f"out.{suffix}", "--strength", 0, "--dtype", "float32")
    for series in map(h.only_series, (source, Path(f"out.{suffix}"))):
        assert samples[series.layout.is_nodata(series.load())].tolist() == missing


@pytest.mark.parametrize("dtype", [None, "float64"])
@pytest.mark.parametrize(("stored", "fill"), [("i2", -32767), ("f4", 9.969209968386869e36)])
def test_netcdfs_default_fill_stays_missing_for_gdal(stored, fill, dtype):
    samples = np.where(HOLES, fill, picture(dtype=stored)).astype(stored)
    with h5py.File("in.nc", "w") as file:
        file.create_dataset("a", data=samples, fillvalue=fill)
    # A writer other than NetCDF's library may not tell HDF5 the fill value.
    assert h.only_series(write("bare.nc", a=(samples, {}))).layout.nodata == fill
    denoise("in.nc", "-o", "out.nc", "--sigma", 12, *["--dtype", dtype] * bool(dtype))
    with rasterio.Env(GDAL_NETCDF_BOTTOMUP=False), rasterio.open("netcdf:out.nc:a") as file:
        result = file.read(1, masked=True)
    h.assert_same(result.mask, HOLES)
    assert np.std(result - picture(noise=0)) < 6


def test_weather_radar_has_its_marks_in_a_group():
    with h5py.File("in.h5", "w") as file:
        file["dataset1/data1/data"] = picture()
        stated = {"nodata": 255.0, "undetect": 0.0, "gain": 0.5, "offset": -32.0}
        file.create_group("dataset1/data1/what").attrs.update(stated)
    series = h.only_series(Path("in.h5"))
    assert series.layout.is_nodata(np.array([0, 1, 255])).tolist() == [True, False, True]
    assert series.scaling == (0.5, -32)


@either
def test_only_the_picture_is_denoised(suffix):
    others = {
        "where": {},
        "error": {},
        "cloud": {"flag_masks": [1, 2]},
        "land": {"standard_name": "land_binary_mask"},
        "count": {"standard_name": "air_temperature number_of_observations"},
        "north": {"units": "degrees_north"},
        "l2_flags": {},
        "longitude": {},
    }
    arrays = {name: (picture(), attributes) for name, attributes in others.items()}
    links = {"coordinates": "where", "ancillary_variables": "error"}
    source = write(f"in.{suffix}", a=(picture(), links), **arrays)
    said = denoise(source, "-o", f"out.{suffix}").err.replace("/", "")
    assert "not denoised: count, error, l2_flags, longitude;" in said
    assert all(np.array_equal(read(f"out.{suffix}", name)[0], picture()) for name in others)
    assert not np.array_equal(read(f"out.{suffix}")[0], picture())


@either
def test_flags_alone_are_refused_unless_named(suffix):
    source = write(f"in.{suffix}", a=(picture(), {"flag_values": [1, 2]}))
    assert elastica("denoise", source, "-o", f"out.{suffix}").status == 1
    image = files.read_image(source / "a" if suffix == "zarr" else source, datasets=["a"])
    assert "holds flags" in image.notes[0]


@either
def test_stated_extremes_are_those_of_the_result(suffix):
    attributes = {"_FillValue": np.int16(-1), "scale_factor": 0.5, "add_offset": 3.0}
    attributes |= {"actual_range": [0.0, 1.0], "STATISTICS_MEAN": 0.0}
    source = write(f"in.{suffix}", a=(np.where(HOLES, -1, picture(dtype="i2")), attributes))
    denoise(source, "-o", f"out.{suffix}")
    (stored, stated), result = read(f"out.{suffix}"), by_xarray(f"out.{suffix}")
    assert [*stated["actual_range"]] == [np.nanmin(result), np.nanmax(result)]
    assert stated["STATISTICS_MEAN"] == pytest.approx(stored[~HOLES].mean())
