import json
from pathlib import Path

import h5py
import numpy as np
import pytest

from elastica_cli import files
from elastica_cli.errors import ImageError
from tests.commands import denoise, elastica, picture, refused, rows, save
from tests.files import helpers as h
from tests.files.science_files import hdf5_file, open_hdf5

PIXELS = h.noise((3, 10, 12), "int16")


def furnish(file):
    data = file["entry/data"]
    data.attrs.update({"units": "counts", "_FillValue": np.int16(-1), "note": np.bytes_("fixed")})
    file["entry/time"], file["table"] = [0.0, 1.0, 2.0], np.zeros((99, 2))
    file["entry/time"].make_scale()
    data.dims[0].attach_scale(file["entry/time"])
    file["hard"], file["soft"] = data, h5py.SoftLink("/entry/data")
    file["outside"] = h5py.ExternalLink("gone.h5", "/data")


@pytest.mark.parametrize(
    "options",
    [{}, {"dtype": ">i2"}, {"chunks": (1, 4, 5), "compression": "gzip", "shuffle": True}],
)
@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_all_but_the_samples_stays(options, dtype):
    image = files.read_image(data := hdf5_file({"entry/data": PIXELS}, furnish, **options))
    (series,) = image.series
    h.assert_same(series.samples, PIXELS)
    assert (series.layout.axes, series.layout.nodata) == ("TYX", -1)
    output, warnings = h.written(h.changed(image, lambda pixels: (~pixels).astype(dtype)))
    old, new = open_hdf5(data), open_hdf5(output)
    assert new["hard"] == new["soft"] == new["entry/data"] and not warnings
    assert np.array_equal(new["hard"], ~PIXELS) and new["hard"].dtype.name == dtype
    for key in ("chunks", "compression", "shuffle"):
        assert getattr(new["hard"], key) == getattr(old["hard"], key)
    assert all(
        new["hard"].attrs[k] == old["hard"].attrs[k] for k in ("units", "_FillValue", "note")
    )
    assert new["hard"].dims[0][0] == new["entry/time"] and list(new) == list(old)
    assert new.get("outside", getlink=True).filename == "gone.h5"


@pytest.mark.usefixtures("in_empty_folder")
def test_several_datasets_are_listed_and_the_option_chooses():
    pictures = {"raw/a": picture(seed=1), "raw/b": picture(seed=2), "dark": picture(seed=3)}
    Path("a.h5").write_bytes(hdf5_file(pictures))
    failed = elastica("denoise", "a.h5", "-o", "b.h5")
    assert failed.status == 1 and failed.err.count("\n") == 1 and not Path("b.h5").exists()
    assert (
        all(f"/{path} (64 × 80)" in failed.err for path in pictures) and "--dataset" in failed.err
    )
    assert (
        "no dataset raw/c; choose"
        in elastica("denoise", "a.h5", "-o", "b.h5", "--dataset", "raw/c").err
    )

    def changed(*paths):
        chosen = (f"--dataset={path}" for path in paths)
        denoise("a.h5", "-o", "b.h5", "--resume", "--sigma", 12, "--log", "log.csv", *chosen)
        with h5py.File("b.h5") as file:
            return {path for path, old in pictures.items() if (file[path][()] != old).any()}

    assert changed("raw") == {"raw/a", "raw/b"}
    assert changed("/dark", "raw/b") == changed("raw/b", "/dark") == {"dark", "raw/b"}
    log = rows("log.csv")
    assert [row["status"] for row in log] == ["ok", "ok", "skipped"]
    assert json.loads(log[0]["settings"])["dataset"] == ["raw"]
    assert "80 × 64 pixels" in elastica("inspect", "a.h5", "--dataset", "dark").out
    assert "inf" in elastica("metrics", "a.h5", "b.h5", "--dataset", "raw/a").out
    assert elastica("compare", "a.h5", "-o", "sheet.png", "--dataset", "dark").status == 0
    assert "is for HDF5" in refused("denoise", save("c.png"), "-o", "d.png", "--dataset", "raw")


@pytest.mark.parametrize("path", ["link", "group/data", "soft", "virtual", "external"])
def test_samples_in_other_files_are_refused_because_writing_would_change_them(path, tmp_path):
    (other := tmp_path / "other.h5").write_bytes(hdf5_file({"data": PIXELS}))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["link"], file["group"] = (h5py.ExternalLink(str(other), to) for to in ("data", "/"))
        file["soft"] = h5py.SoftLink("/link")
        layout = h5py.VirtualLayout(PIXELS.shape, "i2")
        layout[...] = h5py.VirtualSource(str(other), "data", PIXELS.shape)
        file.create_virtual_dataset("virtual", layout)
        file.create_dataset("external", (9, 9), "u1", external=[(str(other), 0, 81)])
    with pytest.raises(ImageError, match=r"lies? in"):
        files.probe(tmp_path / "a.h5", [path])


def test_a_missing_filter_is_named():
    options = {"compression": 32999, "allow_unknown_filter": True, "shape": (9, 9), "dtype": "u1"}
    with pytest.raises(ImageError, match="filter number 32999"):
        files.probe(hdf5_file({"data": None}, **options))


def test_a_user_block_does_not_shift_the_samples(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w", userblock_size=512) as file:
        file["data"] = PIXELS
        file["data"].attrs["element_size_um"] = [2, 0.5, 0.5]
    series = h.only_series(tmp_path / "a.nc")
    h.assert_same(series.samples, PIXELS)
    assert (series.layout.axes, series.layout.spacing) == ("ZYX", (2, 0.5, 0.5))
