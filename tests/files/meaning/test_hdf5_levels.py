"""The reduced levels that viewers show of an HDF5 file."""

from pathlib import Path

import h5py
import numpy as np
import pytest

from elastica_cli import files
from tests.commands import denoise, elastica, picture, save
from tests.files import helpers as h
from tests.files.science_files import hdf5_file

pytestmark = pytest.mark.usefixtures("in_empty_folder")
VOLUME = np.stack([picture((40, 56), seed=k, dtype="u2") for k in range(3)])
CLEAN = picture((40, 56), noise=0)


def halved(volume):
    depth, height, width = volume.shape
    return volume.reshape(depth, height // 2, 2, width // 2, 2).mean(axis=(2, 4))


def as_letters(**attributes):
    return {key: np.frombuffer(str(value).encode(), "S1") for key, value in attributes.items()}


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_bigdataviewers_levels_are_rebuilt_from_unsigned_samples(dtype):
    levels = [VOLUME + 32640, halved(VOLUME), halved(halved(VOLUME))]
    stored = {f"t00000/s00/{k}/cells": x.astype("u2").view("i2") for k, x in enumerate(levels)}
    Path("in.h5").write_bytes(hdf5_file(stored | {"s00/resolutions": np.ones((3, 3))}))
    denoise("in.h5", "-o", "out.h5", *["--dtype", dtype] * bool(dtype))
    with h5py.File("out.h5") as file:
        full, half, quarter = (file[path][()].view(dtype or "u2") for path in stored)
    assert np.abs(full - 32640.0 - CLEAN).mean() < 4
    assert np.abs(half - halved(full)).max() <= 0.5 and np.abs(quarter - halved(half)).max() <= 0.5


def test_an_imaris_file_is_found_and_written_with_its_levels_padding_and_histograms():
    Path("in").mkdir()
    place = "DataSet/ResolutionLevel {}/TimePoint 0/Channel {}".format
    with h5py.File("in/a.ims", "w") as file:
        for level, channel in np.ndindex(2, 2):
            pixels, group = (
                (VOLUME, halved(VOLUME))[level],
                file.create_group(place(level, channel)),
            )
            group.create_dataset("Data", (8, 64, 64), "u2", chunks=(4, 16, 16))
            group["Data"][tuple(map(slice, pixels.shape))] = pixels
            group["Histogram"] = np.zeros(256, "u8")
            sizes = {f"ImageSize{k}": n for k, n in zip("ZYX", pixels.shape, strict=True)}
            group.attrs.update(as_letters(HistogramMin="0.000", HistogramMax="255.000", **sizes))
        box = as_letters(ExtMin0=1, ExtMax0=29, ExtMin1=0, ExtMax1=20, ExtMin2=0, ExtMax2=6)
        file.create_group("DataSetInfo/Image").attrs.update(box)
        file["Thumbnail/Data"] = h.noise((16, 64))
    denoise("in", "-o", "out")
    assert "warning" not in denoise("in/a.ims", "-o", "b.ims").err
    assert Path("b.ims").read_bytes() == Path("out/a.ims").read_bytes()
    with h5py.File("b.ims") as file:
        full, half = (file[place(level, 1)]["Data"][()] for level in (0, 1))
        counts = np.histogram(full[:3, :40, :56], 256, (0, 255))[0]
        np.testing.assert_array_equal(file[place(0, 1)]["Histogram"], counts)
    assert np.abs(full[:3, :40, :56] - CLEAN.astype(int)).mean() < 4
    assert (
        np.count_nonzero(full) == VOLUME.size
        and np.abs(half[:, :32, :32] - halved(full)).max() <= 0.5
    )
    assert files.read_image(Path("b.ims")).series[0].micrometres == {"X": 0.5, "Y": 0.5, "Z": 2}
    assert "only an Imaris file" in elastica("denoise", save("c.png"), "-o", "c.ims").err


def test_what_looks_like_a_level_in_another_layout_is_named():
    data = hdf5_file({"s0": VOLUME, "s1": halved(VOLUME).astype("u2"), "dark": VOLUME[:1]})
    (note,) = files.read_image(data, datasets=["s0"]).notes
    assert "may be reduced levels, and keep their noise: /s1;" in note
    assert not files.read_image(data, datasets=["s0", "s1"]).notes
