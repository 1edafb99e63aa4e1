"""Samples that stay on disk."""

import gc
import os
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import tifffile

from elastica_cli import files
from elastica_cli.arrays import regions
from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import ImageError
from elastica_cli.files import pyramid, raw
from elastica_cli.files.image import Image
from tests.commands import denoise
from tests.files import helpers as h


def random_region(rng, shape):
    ends = [sorted(rng.integers(n + 1, size=2)) if rng.random() < 0.7 else (0, n) for n in shape]
    return tuple(slice(*pair) for pair in ends)


@pytest.mark.parametrize("shape", [(50, 70), (40, 5000, 3), (3, 2, 30, 9000), (1, 1)])
@pytest.mark.parametrize("positioned", [True, False])
def test_a_scratch_array_behaves_as_numpys(shape, positioned, tmp_path, monkeypatch):
    if not positioned:
        monkeypatch.delattr(os, "preadv", raising=False)
    monkeypatch.setattr(raw, "RUN_BYTES", 2**16)
    array, twin = raw.scratch_array(shape, "int16", tmp_path), np.zeros(shape, "int16")
    rng = np.random.default_rng(0)
    for seed in range(30):
        region = random_region(rng, shape)
        array[region] = twin[region] = h.noise(twin[region].shape, "int16", seed)
        region = random_region(rng, shape)
        h.assert_same(array[region], twin[region])


def test_threads_fill_interleaved_regions(tmp_path):
    pixels = h.noise((64, 256, 4))
    array = raw.scratch_array(pixels.shape, pixels.dtype, tmp_path)

    def fill(region):
        array[region] = pixels[region]

    parts = [np.s_[:, x : x + 4, s : s + 1] for x in range(0, 256, 4) for s in range(4)]
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(fill, parts))
    h.assert_same(array[:, :, :], pixels)


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="counts the open files in /dev/fd")
def test_scratch_files_have_no_name_and_close_when_dropped(tmp_path):
    gc.collect()
    before = len(os.listdir("/dev/fd"))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        array = raw.scratch_array((4, 4), "uint8", tmp_path)
        assert len(os.listdir("/dev/fd")) == before + 1
        assert not list(tmp_path.iterdir())
        del array
    assert len(os.listdir("/dev/fd")) == before
    assert not caught


def test_a_file_that_shrinks_while_in_use_is_an_error(tmp_path):
    np.save(tmp_path / "a.npy", h.noise((50, 50)))
    (series,) = files.read_image(tmp_path / "a.npy", scratch=tmp_path).series
    os.truncate(tmp_path / "a.npy", 1000)
    with pytest.raises(ImageError, match="cut short"):
        series.load()


@pytest.mark.parametrize(
    "options",
    [
        {"byteorder": ">"},
        {"photometric": "miniswhite"},
        {"compression": "zlib", "rowsperstrip": 7},
        {"compression": "lzw", "tile": (16, 32)},
        {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 16)},
    ],
)
def test_output_does_not_depend_on_disk_threads_or_runs(options, tmp_path, monkeypatch):
    pixels, path = h.noise((3, 70, 90), "uint16"), tmp_path / "a.tif"
    options = {"photometric": "minisblack", **options}
    byteorder = options.pop("byteorder", "<")
    level = (pixels[:, ::3, ::3], {**options, "subfiletype": 1})
    path.write_bytes(h.tiff_pages((pixels, options), level, byteorder=byteorder))
    expected = h.copied(path)

    monkeypatch.setattr(regions, "RUN_BYTES", 3000)
    monkeypatch.setattr(pyramid, "MOST_SAMPLES_READ", 500)
    assert files.probe(path).streams
    image = files.read_image(path, scratch=tmp_path)
    assert not isinstance(image.series[0].samples, np.ndarray)
    assert h.written(image, threads=3)[0] == expected


def test_one_huge_compressed_strip_does_not_stream():
    pixels = np.zeros((4200, 4200), np.uint8)
    assert not files.probe(h.tiff_file(pixels, compression="zstd", rowsperstrip=4200)).streams
    assert files.probe(h.tiff_file(pixels, compression="zstd")).streams


@pytest.mark.parametrize("format", ["tiff", "npy", "zarr"])
def test_memory_is_bounded(format, tmp_path):
    if format == "zarr":
        pytest.importorskip("zarr")
    row = np.arange(8192, dtype=np.float32)
    pixels = np.broadcast_to(row, (2048, 8192))
    tifffile.imwrite(tmp_path / "a.tif", pixels, tile=(256, 256), compression="zstd")
    tracemalloc.start()
    try:
        image = files.read_image(tmp_path / "a.tif", scratch=tmp_path)
        if format == "tiff":
            image = Image("zarr", (replace(image.series[0], levels=1),))
        files.write_image(image, tmp_path / "out", format, threads=2)
        assert tracemalloc.get_traced_memory()[1] < 32 * 2**20 < pixels.nbytes
    finally:
        tracemalloc.stop()
    (series,) = files.read_image(tmp_path / "out", scratch=tmp_path).series
    h.assert_same(series.samples[2047:2048, 0:8192][0], row)


def test_levels_leave_out_gaps_and_hidden_colour():
    values = np.array([[1, np.nan, np.nan, np.nan, 5], [3, -9, np.nan, np.nan, 7]])
    reduced = pyramid.Reduced(values, (1, 3), Layout("YX", nodata=-9))
    h.assert_same(reduced[:, :], np.array([[2, np.nan, 6]]))
    pixels = np.array([[[200, 0], [10, 254]]], np.uint8)
    reduced = pyramid.Reduced(pixels, (1, 1, 2), Layout("YXS", alpha=1))
    assert reduced[:, :, :].tolist() == [[[10, 127]]]


@pytest.mark.skipif(not os.environ.get("ELASTICA_TEST_LARGE"), reason="takes 14 GB of disk")
def test_a_tiff_past_four_gigabytes_is_written_and_read_back(tmp_path):
    rows, columns = 33_000, 33_000
    source = np.lib.format.open_memmap(tmp_path / "a.npy", "w+", "u4", (rows, columns))
    for top in range(0, rows, 1000):
        source[top : top + 1000] = np.arange(1000 * columns).reshape(1000, -1) + top * columns
    try:
        denoise(tmp_path / "a.npy", "-o", tmp_path / "b.tif", "--strength", 0, "--max-memory", "1G")
        assert (tmp_path / "b.tif").stat().st_size > 2**32
        peer = tifffile.memmap(tmp_path / "b.tif", mode="r")
        ours = files.read_image(tmp_path / "b.tif", scratch=tmp_path).series[0].samples
        for top in range(0, rows, 1000):
            band = np.s_[top : top + 1000, :]
            assert np.array_equal(peer[band], source[band]) and np.array_equal(
                ours[band], source[band]
            )
    finally:
        for path in tmp_path.iterdir():
            path.unlink()
