"""What xarray and OME-Zarr mean by their metadata."""

import re
from pathlib import Path

import numpy as np
import pytest
import rasterio
import xarray
import zarr

from tests.commands import denoise, elastica, picture, save
from tests.files import helpers as h

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*multiple fill values"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]
versions = pytest.mark.parametrize("version", [2, 3])
HOLES = h.noise((64, 80), below=10) == 0


def opened(path):
    return xarray.open_zarr(path, chunks=None).load()


def multiscale(path, axes, pixels, version=2):
    datasets = [{"path": "0", "coordinateTransformations": []}]
    attributes = {"multiscales": [{"axes": axes, "datasets": datasets}]}
    group = zarr.create_group(path, zarr_format=version, attributes=attributes)
    group.create_array("0", data=pixels)


@versions
@pytest.mark.parametrize(
    ("key", "stored", "mark", "dtype"),
    [
        ("_FillValue", "int16", -9999, None),
        ("_FillValue", "int16", -9999, "int32"),
        ("_FillValue", "uint8", 255, "float32"),
        ("_FillValue", "float32", 1e20, "float64"),
        ("_FillValue", "float64", -999.9, "float32"),
        ("_FillValue", "float32", -1.0, "int16"),
        ("missing_value", "float32", -999.9, "float64"),
        ("missing_value", "int16", -1, "float32"),
    ],
)
def test_what_xarray_takes_as_missing_stays_so_and_pulls_nothing(version, key, stored, mark, dtype):
    holed = np.where(HOLES, np.nan, picture())
    encoding = {"sst": {"dtype": stored, key: np.dtype(stored).type(mark)}}
    dataset = xarray.Dataset({"sst": (("lat", "lon"), holed)})
    dataset.to_zarr("in.zarr", zarr_format=version, encoding=encoding)
    denoise("in.zarr", "-o", "out.zarr", "--sigma", 12, *(["--dtype", dtype] if dtype else []))
    result = opened("out.zarr").sst.values
    h.assert_same(np.isnan(result), HOLES)
    assert np.nanstd(result - picture(noise=0)) < 6


def test_several_marks_stay_apart_or_become_one_nodata():
    pixels = picture().astype("int16")
    pixels[:3, 0] = marks = [-1, -2, 30_000]
    attributes = {"_FillValue": -1, "missing_value": [-2], "valid_range": [-5, 1000]}
    zarr.create_array("in.zarr", data=pixels, attributes=attributes)
    denoise("in.zarr", "-o", "out.zarr", "--sigma", 12)
    assert zarr.open_array("out.zarr")[:3, 0].tolist() == marks
    assert "one nodata value" in denoise("in.zarr", "-o", "out.tif", "--sigma", 12).err
    with rasterio.open("out.tif") as dataset:
        h.assert_same(dataset.read_masks(1) == 0, np.isin(pixels, marks))
    assert "cannot mark" in elastica("denoise", "in.zarr", "-o", "b.zarr", "--dtype", "int8").err


def test_a_geotiffs_nodata_goes_into_a_store():
    save("a.tif", np.where(HOLES, -1, picture(dtype="f4")), extratags=[(42113, "s", 0, "-1")])
    zarr.create_group("out.zarr")
    denoise("a.tif", "-o", "out.zarr/band.zarr")
    result = xarray.open_zarr("out.zarr", chunks=None, consolidated=False)["band.zarr"]
    h.assert_same(result.isnull().values, HOLES)


@versions
def test_only_the_pictures_of_a_dataset_are_denoised(version):
    days = np.arange(40) * 30.0 + h.noise(40, below=3)
    bounds = np.column_stack([days, days + 30 + h.noise(40, below=3, seed=1)])
    plane = ("rlat", "rlon")
    variables = {
        "heat": (("time", *plane), [picture(dtype="f4")] * 40, {"ancillary_variables": "error"}),
        "error": (plane, picture()),
        "edges": (("time", "side"), bounds),
        "cloud": (plane, picture(), {"flag_masks": [1, 2]}),
        "land_mask": (plane, picture()),
        "seen": (plane, picture(), {"units": "days since 2000-01-01"}),
        "gauges": (("time", "station"), picture((40, 50))),
    }
    time = ("time", days, {"bounds": "edges", "units": "days since 2000-01-01"})
    xarray.Dataset(variables, {"time": time}).to_zarr("in.zarr", zarr_format=version)
    assert h.only_series(Path("in.zarr")).layout.axes == "TYX"
    said = denoise("in.zarr", "-o", "out.zarr", "--sigma", 12).err
    assert "not denoised: error, gauges, land_mask;" in said
    before, after = opened("in.zarr"), opened("out.zarr")
    assert after.drop_vars("heat").identical(before.drop_vars("heat"))
    assert not after.heat.equals(before.heat)


@pytest.mark.parametrize(
    ("axes", "letters"),
    [
        ("frame:time y:space x:space", "TYX"),
        ("z:time y:space x:space", "TYX"),
        ("stain:channel row:space column:space", "CYX"),
        ("t:space v:space u:space", "ZYX"),
        ("x:space y:space z:space", "XYZ"),
        ("bin:lifetime y:space x:space", "CYX"),
        ("c: y:space x:space", "CYX"),
    ],
)
def test_an_axis_is_what_its_type_says(axes, letters):
    pairs = (axis.split(":") for axis in axes.split())
    listed = [{"name": name, **({"type": kind} if kind else {})} for name, kind in pairs]
    multiscale("in.zarr", listed, h.noise((5, 6, 3)))
    assert h.only_series(Path("in.zarr")).layout.axes == letters


@versions
def test_a_plate_is_denoised_through_rows_without_metadata(version):
    zarr.create_group("in.zarr", zarr_format=version, attributes={"plate": {}})
    for row in "AB":
        multiscale(f"in.zarr/{row}/1/0", list("yx"), picture(), version)
    zarr.create_group("in.zarr/A", zarr_format=version)
    Path("in.zarr/B/back").symlink_to("..")
    denoise("in.zarr", "-o", "out.zarr", "--sigma", 12, "--dtype", "float32")
    first, second = (zarr.open_array(f"out.zarr/{row}/1/0/0")[:] for row in "AB")
    h.assert_same(second, first)
    assert np.std(second - picture(noise=0)) < 6


def test_a_stores_ome_xml_states_the_new_type():
    zarr.create_group("in.zarr", zarr_format=2, attributes={"bioformats2raw.layout": 3})
    multiscale("in.zarr/0", list("yx"), picture())
    xml = h.open_tiff(h.tiff_file(picture(), ome=True)).ome_metadata
    Path("in.zarr/OME").mkdir()
    Path("in.zarr/OME/METADATA.ome.xml").write_text(xml)
    denoise("in.zarr", "-o", "out.zarr", "--dtype", "float32")
    expected = re.sub(' UUID=".*?"', "", xml).replace('"uint8"', '"float"')
    assert Path("out.zarr/OME/METADATA.ome.xml").read_text() == expected
    assert "float16" in elastica("denoise", "in.zarr", "-o", "b.zarr", "--dtype", "float16").err
