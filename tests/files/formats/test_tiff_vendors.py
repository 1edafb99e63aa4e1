"""ScanImage's and Micro-Manager's files, built from their published layouts."""

import numpy as np
import pytest
import tifffile

from elastica_cli import files
from tests.files import helpers as h
from tests.files.vendor_files import micro_manager_file, scanimage_file

PLANES = h.noise((12, 6, 8), "int16")
STACK = h.noise((2, 3, 2, 6, 8), "uint16")


def test_scanimage_changes_in_its_samples_alone():
    data = scanimage_file(
        PLANES, "hChannels.channelSave = [1;2]", "hStackManager.framesPerSlice = 3"
    )
    series, peer = h.only_series(data), h.open_tiff(data).series[0]
    assert (series.layout.axes, series.samples.shape) == (peer.axes, peer.shape)
    output, warnings = h.written(h.changed(files.read_image(data), np.invert))
    assert not warnings
    assert output == scanimage_file(
        ~PLANES, "hChannels.channelSave = [1;2]", "hStackManager.framesPerSlice = 3"
    )


@pytest.mark.parametrize(
    ("settings", "axes", "shape"),
    [
        (["framesPerSlice = Inf"], "TCYX", (6, 2)),
        (["framesPerSlice = 500", "actualNumSlices = 1"], "TCYX", (6, 2)),
        (["framesPerSlice = 1", "actualNumSlices = 3"], "TZCYX", (2, 3, 2)),
        (["framesPerSlice = 4", "actualNumSlices = 9"], "ICYX", (6, 2)),
    ],
)
def test_scanimages_channels_are_known_even_if_it_stopped_early(settings, axes, shape):
    lines = ["hChannels.channelSave = [1 4]", *(f"hStackManager.{line}" for line in settings)]
    series = h.only_series(scanimage_file(PLANES, *lines))
    assert series.layout.axes == axes
    h.assert_same(series.samples, PLANES.reshape(*shape, 6, 8))


def test_scanimage_keeps_its_header_at_another_sample_type():
    planes = h.noise((4, 300, 400), "int16")
    data = scanimage_file(
        planes, "hChannels.channelSave = [1;2]", "hStackManager.framesPerSlice = 2"
    )
    image = files.read_image(data)
    before, after = h.open_tiff(data), h.open_tiff(h.written(h.as_float(image))[0])
    assert after.scanimage_metadata == before.scanimage_metadata
    assert [len(page.dataoffsets) for page in after.pages] == [1] * 4
    h.assert_same(after.asarray(), before.asarray().astype("f4"))
    assert "ScanImage" in h.written(image, name="a.ome.tif")[1][0]


@pytest.mark.parametrize("ome", [False, True])
def test_micro_manager_keeps_its_header_and_its_index(ome, tmp_path):
    data = micro_manager_file(STACK, ome=ome)
    image = files.read_image(data)
    (series,) = image.series
    assert (series.layout.axes, series.channels, series.interval) == (
        "TZCYX",
        ("DAPI", "GFP"),
        0.25,
    )
    h.assert_same(series.samples, STACK)
    name = "a_much_longer_name.ome.tif" if ome else "a.tif"
    assert not files.write_image(h.changed(image, np.invert), tmp_path / name, "tiff", name=name)
    with tifffile.TiffFile(tmp_path / name) as output:
        assert output.series[0].kind == "mmstack"
        np.testing.assert_equal(
            output.micromanager_metadata, h.open_tiff(data).micromanager_metadata
        )
        h.assert_same(output.asarray(), ~STACK)
    if ome:
        assert b"in.ome.tif" not in (tmp_path / name).read_bytes()
        h.assert_same(tifffile.imread(tmp_path / name, is_mmstack=False), ~STACK)


def test_micro_managers_index_orders_the_pages():
    data = micro_manager_file(STACK, slices_first=True)
    h.assert_same(h.only_series(data).samples, STACK)
    assert h.written(h.changed(files.read_image(data), np.invert))[0] == micro_manager_file(
        ~STACK, slices_first=True
    )


@pytest.mark.parametrize("ome", [False, True])
def test_micro_manager_keeps_its_axes_at_another_sample_type(ome):
    output, warnings = h.written(h.as_float(files.read_image(micro_manager_file(STACK, ome=ome))))
    assert "Micro-Manager's header" in warnings[-1]
    assert h.open_tiff(output).series[0].axes == "TZCYX"
    h.assert_same(h.open_tiff(output).asarray(), STACK.astype("f4"))
