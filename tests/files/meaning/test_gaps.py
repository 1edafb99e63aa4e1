"""Samples that are no data stay as they are, and pull nothing."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
import tifffile
import zarr
from astropy.io import fits
from rasterio.windows import Window

from elastica_cli import files
from elastica_cli.arrays.layout import Layout
from elastica_cli.files.image import Series
from elastica_cli.files.missing import gaps
from tests.commands import denoise, elastica, load, picture, rows, save
from tests.files import helpers as h
from tests.files.microscope_files import czi_file, czi_subblock, nd2_file
from tests.files.science_files import fits_file, hdf5_file

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning"),
]
NOISY, CLEAN = picture(dtype="u2"), picture(noise=0, dtype="f4")
TILE = np.zeros((64, 80), bool)
TILE[16:32, 32:48] = True
COVERED = [np.s_[:16, :], np.s_[32:, :], np.s_[16:32, :32], np.s_[16:32, 48:]]
SPECKS = TILE | (h.noise(TILE.shape, below=40) == 0)


def assert_left_alone(result, stored, mask):
    """The answer is that of the same picture with NaN in the gaps."""
    h.assert_same(result[..., mask], stored[..., mask])
    denoise(save("nan.npy", np.where(mask, np.nan, stored)), "-o", "answer.npy", "--sigma", 12)
    assert np.nanmax(np.abs(result - load("answer.npy"))) <= 1
    assert np.std((result - CLEAN)[..., ~mask]) < 6


def random_region(rng, shape):
    return tuple(slice(*sorted(rng.choice(n + 1, 2, replace=False).tolist())) for n in shape)


@pytest.mark.parametrize("seed", range(8))
def test_any_region_of_a_mask_is_that_of_the_whole(seed):
    rng, shape = np.random.default_rng(seed), (5, 11, 13)
    cell = tuple(rng.integers(1, 7, 3).tolist())
    flags = rng.random([-(-n // c) for n, c in zip(shape, cell, strict=True)]) < 0.5
    boxes, outside = [random_region(rng, shape) for _ in range(3)], np.ones(shape, bool)
    for box in boxes:
        outside[box] = False
    starts, stops = (
        np.array([[getattr(p, k) for p in b] for b in boxes]) for k in ("start", "stop")
    )
    for region in (random_region(rng, shape) for _ in range(20)):
        expected = np.kron(flags, np.ones(cell, bool))[region]
        h.assert_same(gaps.Cells(flags, cell, shape)[region], expected)
        h.assert_same(gaps.Uncovered(starts, stops, shape)[region], outside[region])


@pytest.mark.parametrize("dtype", ["u1", "i2", "u8", "f2", "f8"])
@pytest.mark.parametrize("is_filled", [True, False])
def test_hiding_marks_the_gaps_alone_and_can_be_undone(dtype, is_filled):
    stored = h.noise(TILE.shape, below=9).astype(dtype)
    stored[SPECKS] *= not is_filled
    series = gaps.hidden(Series(stored.copy(), Layout("YX")), [SPECKS])
    h.assert_same(series.layout.is_nodata(series.load()) | np.isnan(series.load()), SPECKS)
    back = gaps.restored(pickle.loads(pickle.dumps(series)))
    h.assert_same(back.load(), stored)
    assert back.layout == Layout("YX")


@pytest.mark.parametrize(
    ("place", "is_linked"),
    [
        ("instrument/detector/pixel_mask", True),
        ("instrument/detector/pixel_mask_2", False),
        ("instrument/detector/detectorSpecific/pixel_mask", False),
        ("data/data_mask", False),
    ],
)
@pytest.mark.parametrize("for_each_frame", [False, True])
def test_a_nexus_mask_hides_whatever_its_pixels_hold(place, is_linked, for_each_frame):
    frames = np.stack([picture(seed=k, dtype="i4") for k in range(2)])
    frames[:, SPECKS] = h.noise((2, SPECKS.sum()), "u2")
    tag = 2**31 * ("pixel_mask" in place)  # A virtual pixel, which holds data.
    mask = np.where(SPECKS, 2 ** h.noise(TILE.shape, below=9).astype("u4"), tag).astype("u4")

    def furnish(file):
        file[f"entry/{place}"] = np.stack([mask, mask]) if for_each_frame else mask
        file["entry/data"].attrs["NX_class"] = "NXdata"
        if is_linked:
            file["entry/instrument/detector/data"] = h5py.SoftLink("/entry/data/data")
            file["entry/instrument/other/pixel_mask"] = np.ones_like(mask)

    Path("in.nxs").write_bytes(hdf5_file({"entry/data/data": frames}, furnish))
    denoise("in.nxs", "-o", "out.nxs", "--sigma", 12)
    with h5py.File("out.nxs") as file:
        assert_left_alone(result := file["entry/data/data"][()], frames, SPECKS)
    assert "the pixel mask" in denoise("in.nxs", "-o", "out.tif", "--sigma", 12).err
    h.assert_same(load("out.tif"), result)


@pytest.mark.parametrize("dtype", ["i4", "f8"])
@pytest.mark.parametrize("options", [(), ("--dtype", "float32"), ("--add-noise",)])
def test_a_masked_pixel_changes_only_if_it_is_to_be_repaired(dtype, options):
    stored = np.where(SPECKS, h.noise(TILE.shape, below=3) + 70, NOISY).astype(dtype)
    stored[repaired := SPECKS & ~TILE] = 9999
    Path("in.nxs").write_bytes(hdf5_file({"e/data": stored, "e/pixel_mask": SPECKS.astype("u4")}))
    mask = save("mask.png", 255 * repaired.astype("u1"))
    denoise("in.nxs", "-o", "out.npy", "--repair", mask, "--data-range", 255, *options)
    result = load("out.npy")
    np.testing.assert_array_equal(result[TILE], stored[TILE])
    assert np.abs(result - CLEAN)[repaired].mean() < 12


def test_a_mask_of_unknown_owner_is_named():
    masks = {f"entry/{name}/pixel_mask": TILE.astype("u4") for name in ("left", "right")}
    image = files.read_image(hdf5_file({"entry/data": NOISY} | masks))
    assert image.series[0].gaps is None and "left/pixel_mask was not applied" in image.notes[0]


def test_a_detectors_limits_and_marks_are_no_counts():
    def missing(pixels, attributes, **fields):
        def furnish(file):
            file["d"].attrs["NX_class"] = "NXdetector"
            file["d/data"].attrs.update(attributes)
            file["d"].update(fields)

        layout = h.only_series(hdf5_file({"d/data": pixels}, furnish)).layout
        return pixels[layout.is_nodata(pixels)].tolist()

    counts = np.array([[-2, -1, 0], [1, 900, 901]], "i4")
    assert missing(counts, {}, underload_value=0, saturation_value=900) == [-2, -1, 901]
    assert missing(counts, {"model": "Pilatus"}) == [-2, -1]
    assert missing(counts.astype("u2"), {"image_nr_low": 1}) == [65535]
    tiff = h.tiff_file(counts, description="# Detector: PILATUS 100K", metadata=None)
    assert counts[h.only_series(tiff).layout.is_nodata(counts)].tolist() == [-2, -1]


@pytest.mark.parametrize("fill", [0, 9999])
def test_chunks_that_hdf5_never_wrote(fill):
    with h5py.File("in.h5", "w") as file:
        data = file.create_dataset("a", TILE.shape, "u2", chunks=(16, 16), fillvalue=fill)
        for part in COVERED:
            data[part] = NOISY[part]
    denoise("in.h5", "-o", "out.h5", "--sigma", 12)
    with h5py.File("in.h5") as old, h5py.File("out.h5") as new:
        assert_left_alone(new["a"][()], old["a"][()], TILE)


@pytest.mark.parametrize(
    "options",
    [
        {"zarr_format": 2},
        {"fill_value": 7},
        {"shards": (32, 48)},
        {"shards": {"shape": (32, 48), "index_location": "start"}},
    ],
)
def test_chunks_that_zarr_never_wrote(options):
    stored = np.where(TILE, options.get("fill_value", 0), NOISY).astype("u2")
    stored[0, 0] = 0  # A real zero.
    zarr.create_array("in.zarr", data=stored, chunks=(16, 16), **options)
    for output in ("out.zarr", "out.tif"):
        denoise("in.zarr", "-o", output, "--sigma", 12)
    assert_left_alone(result := zarr.open_array("out.zarr")[:], stored, TILE)
    h.assert_same(load("out.tif"), result)
    denoise("in.zarr", "-o", "constant.tif", "--sigma", 12, "--set", "a=1")
    assert load("constant.tif")[0, 0] > 0
    denoise("in.zarr", "-o", "bytes.zarr", "--sigma", 12, "--dtype", "uint8")
    h.assert_same(zarr.open_array("bytes.zarr")[:], result.astype("u1"))


def test_a_reference_with_gaps_is_scored_by_what_it_holds():
    clean = np.where(SPECKS, 0, picture(noise=0))
    zarr.create_array("clean.zarr", data=clean, chunks=(16, 16))
    assert "inf" in elastica("metrics", save("clean.png", clean), "clean.zarr").out
    for reference in ("clean.png", "clean.zarr"):
        denoise(save("a.png"), "-o", "b.png", "--reference", reference, "--log", "log.csv")
    first, second = rows("log.csv")
    assert first["psnr"] == second["psnr"]


def test_between_the_tiles_of_a_czi():
    tiles = [
        czi_subblock(NOISY[y, x], X=x.start or 0, Y=y.start or 0, M=k)
        for k, (y, x) in enumerate(COVERED)
    ]
    Path("in.czi").write_bytes(czi_file(tiles))
    denoise("in.czi", "-o", "out.ome.tif", "--sigma", 12)
    assert_left_alone(load("out.ome.tif"), NOISY * ~TILE, TILE)
    denoise("in.czi", "-o", "out.ome.zarr", "--sigma", 12)
    h.assert_same(zarr.open_array("out.ome.zarr/0")[:], load("out.ome.tif"))


def test_slices_that_an_nd2_never_recorded():
    pixels = np.stack([picture(seed=k, dtype="u2") for k in range(4)])[..., None]
    Path("in.nd2").write_bytes(nd2_file(pixels, "Z", ["GFP"], recorded=3))
    denoise("in.nd2", "-o", "out.ome.tif", "--sigma", 12, "--stack", "volume")
    result = load("out.ome.tif")
    assert not result[3].any() and abs(result[2].mean() - CLEAN.mean()) < 0.5


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
@pytest.mark.parametrize(
    ("name", "marks"),
    [("WHT", 9 * ~SPECKS), ("DQ", SPECKS + 32 * (CLEAN > 150)), ("MASK", SPECKS)],
)
def test_what_the_weights_or_flags_of_a_fits_picture_rule_out(kind, name, marks):
    stored = np.where(SPECKS, h.noise(TILE.shape, "u2"), NOISY)
    units = kind(stored, name="SCI"), kind(marks.astype("u2"), name=name), kind(NOISY, name="SCI")
    Path("in.fits").write_bytes(fits_file(fits.PrimaryHDU(), *units))
    denoise("in.fits", "-o", "out.fits", "--sigma", 12)
    assert_left_alone(fits.getdata("out.fits", 1), stored, SPECKS)
    assert_left_alone(fits.getdata("out.fits", 3), NOISY, np.zeros_like(SPECKS))


@pytest.mark.parametrize(("name", "marks"), [("WHT", 0 * SPECKS), ("MASK", ~SPECKS)])
def test_empty_weights_and_a_mask_of_the_good_pixels_hide_nothing(name, marks):
    units = fits.PrimaryHDU(NOISY), fits.ImageHDU(marks.astype("u1"), name=name)
    assert h.only_series(fits_file(*units)).layout.nodata is None


def open_geotiff(count=1, **options):
    shape = {"height": 64, "width": 80, "count": count, "dtype": "uint16"}
    return rasterio.open("in.tif", "w", driver="GTiff", **shape, **options)


def test_tiles_that_a_tiff_leaves_out():
    with open_geotiff(tiled=True, blockxsize=16, blockysize=16, sparse_ok=True) as file:
        for part in COVERED:
            file.write(NOISY[part], 1, window=Window.from_slices(*part, height=64, width=80))
    denoise("in.tif", "-o", "out.tif", "--sigma", 12)
    assert_left_alone(load("out.tif"), NOISY * ~TILE, TILE)


@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize("by_colour", [False, True])
def test_what_gdal_masks_in_a_tiff(interleave, by_colour):
    stored = np.stack([np.where(SPECKS, 1000 * k, picture(seed=k, dtype="u2")) for k in range(2)])
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), open_geotiff(2, interleave=interleave) as file:
        file.write(stored)
        file.update_tags(NODATA_VALUES="0 1000") if by_colour else file.write_mask(~SPECKS)
    denoise("in.tif", "-o", "out.tif", "--sigma", 12)
    with rasterio.open("out.tif") as file:
        h.assert_same(file.read_masks(1) == 0, SPECKS)
        for result, band in zip(file.read(), stored, strict=True):
            assert_left_alone(result, band, SPECKS)


def test_a_band_of_flags_is_copied():
    flags = h.noise(TILE.shape, "u2", below=64)
    with open_geotiff(2) as file:
        file.write(np.stack([NOISY, flags]))
        file.descriptions = "SR_B4", "QA_PIXEL"
    assert "not denoised: QA_PIXEL" in denoise("in.tif", "-o", "out.tif").err
    result = tifffile.imread("out.tif")
    h.assert_same(result[..., 1], flags)
    assert np.std(result[..., 0] - CLEAN) < 6
