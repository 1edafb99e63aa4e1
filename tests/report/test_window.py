"""The sheet and the report show a file through a window in which its noise can be seen."""

import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import PIL.Image
import pytest

from elastica_cli.report import comparison
from tests.cli.scans import ct, nifti
from tests.commands import denoise, elastica, refused, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")


def head(side=96):
    """Stored values of air, a skull, and a brain of 1064 to the right, with a noise of 5."""
    y, x = np.mgrid[:side, :side] / side
    radius = np.hypot(x - 0.62, y - 0.5)
    tissue = np.select([radius < 0.3, radius < 0.36], [1064, 2800], 24)
    return (tissue + np.random.default_rng(0).normal(0, 5, tissue.shape)).round().astype(np.int16)


HEAD = head()


@pytest.fixture
def sheet(monkeypatch):
    """A function that returns a sheet's first note, and its picture of the original."""
    drawn, draw = [], comparison.draw_sheet
    monkeypatch.setattr(comparison, "draw_sheet", lambda *a: drawn.append(a) or draw(*a))

    def sheet(path, *options):
        finished = elastica("compare", path, "-o", "sheet.png", "--strengths", 1, *options)
        assert finished.status == 0, finished.err
        _, notes, cells, *_ = drawn[-1]
        return notes[0], cells[0].pictures[0]

    return sheet


def reported(path, *options):
    denoise(path, "-o", "out/", "--report", "r.html", *options)
    block = re.search(r'id="details-0">(.*?)</script>', Path("r.html").read_text("utf-8"))[1]
    return json.loads(block)["preview"]


def decoded(address):
    return np.asarray(PIL.Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2]))))


def through(values, low, high):
    return 255 * np.clip((values - low) / (high - low), 0, 1)


def as_dicom():
    return ct("a.dcm", HEAD, WindowCenter=[40, 400], WindowWidth=[80, 2000]), (0, 80)


def as_enhanced():
    pydicom = pytest.importorskip("pydicom")
    group, window = pydicom.Dataset(), pydicom.Dataset()
    window.WindowCenter, window.WindowWidth, group.FrameVOILUTSequence = 40, 80, [window]
    return ct("a.dcm", HEAD, SharedFunctionalGroupsSequence=[group]), (0, 80)


def as_nifti():
    return nifti("a.nii", HEAD, scl_slope=2, scl_inter=-48, cal_min=2000, cal_max=2160), (
        2000,
        2160,
    )


def as_imagej():
    stated = {"min": 1024, "max": 1104}
    return save("a.tif", HEAD.astype(np.uint16), imagej=True, metadata=stated), (1024, 1104)


def as_fits():
    fits = pytest.importorskip("astropy.io.fits")
    fits.writeto("a.fits", HEAD, fits.Header({"CBLACK": 1024, "CWHITE": 1104}))
    return "a.fits", (1024, 1104)


def as_ome_zarr():
    group = pytest.importorskip("zarr").open_group("a.zarr", mode="w", zarr_format=2)
    group.create_array("0", data=HEAD)
    axes = [{"name": name, "type": "space"} for name in "yx"]
    group.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": [{"path": "0"}]}]
    group.attrs["omero"] = {"channels": [{"window": {"start": 1024, "end": 1104}}]}
    return "a.zarr", (1024, 1104)


@pytest.mark.parametrize(
    "write", [as_dicom, as_enhanced, as_nifti, as_imagej, as_fits, as_ome_zarr]
)
def test_the_files_window_is_used(write, sheet):
    path, window = write()
    note, original = sheet(path)
    preview = reported(path)
    assert "the file's window {} to {}".format(*window) in note
    assert (preview["window"], preview["window_origin"]) == ([*window], "file")
    for shown in (original, decoded(preview["crop"][0])):
        np.testing.assert_allclose(shown, through(HEAD, 1024, 1104), atol=0.51)


def test_each_channel_of_a_composite_has_its_own(sheet):
    stated = {"axes": "CYX", "mode": "composite", "Ranges": (0, 3000, 1024, 1104)}
    save("a.tif", np.stack([HEAD, HEAD]).astype(np.uint16), imagej=True, metadata=stated)
    assert "window 1024 to 1104" in sheet("a.tif", "--plane", "C=2")[0]


@pytest.mark.parametrize("slope", [1, -2])
@pytest.mark.parametrize("colours", ["MONOCHROME1", "MONOCHROME2"])
def test_a_given_window_is_physical_and_shows_what_pydicom_would(slope, colours, sheet):
    pydicom = pytest.importorskip("pydicom")
    stated = {"RescaleSlope": slope, "RescaleIntercept": -1064 * slope, "WindowCenter": 0}
    ct("a.dcm", HEAD, WindowWidth=900, PhotometricInterpretation=colours, **stated)
    expected = through(pydicom.pixels.apply_modality_lut(HEAD, pydicom.dcmread("a.dcm")), -30, 50)
    expected = 255 - expected if colours == "MONOCHROME1" else expected
    note, original = sheet("a.dcm", "--window", "-30,50")
    assert "--window -30 to 50 HU" in note
    for shown in (original, decoded(reported("a.dcm", "--window", "-30,50")["crop"][0])):
        np.testing.assert_allclose(shown, expected, atol=0.51)


@pytest.mark.parametrize("stated", [{}, {"min": 0, "max": 65535}, {"min": 9000, "max": 9100}])
def test_without_a_useful_window_the_subjects_noise_is_shown(stated, sheet):
    save("a.tif", HEAD.astype(np.uint16), imagej=True, metadata=stated)
    for shown in (sheet("a.tif")[1], decoded(reported("a.tif")["crop"][0])):
        brain = shown[abs(HEAD - 1064) < 50]
        assert 64 < brain.mean() < 192 and brain.std() > 3


def test_a_sky_is_not_lost_for_its_stars(sheet):
    sky = np.random.default_rng(0).normal(1000, 5, (96, 96))
    sky += 3000 * np.exp(-np.square(np.indices(sky.shape) - 40).sum(axis=0) / 20)
    shown = sheet(save("a.npy", sky))[1][sky < 1020]
    assert 32 < shown.mean() < 128 and shown.std() > 3


def test_a_picture_of_all_tones_keeps_many_however_faint_its_noise(sheet):
    ramp = np.tile(np.linspace(0, 60000, 96), (96, 1))
    shown = sheet(save("a.npy", ramp), "--sigma", 1)[1]
    assert np.mean((shown > 0) & (shown < 255)) > 1 / 3


def test_the_crop_goes_where_the_noise_shows_and_not_to_clipped_edges(sheet):
    stored = head(192)
    stored[:, :48] = np.kron(np.indices((48, 12)).sum(axis=0) % 2, np.full((4, 4), 2800))
    _, original = sheet(ct("a.dcm", stored, WindowCenter=40, WindowWidth=80), "--crop", 48)
    assert np.mean((original > 0) & (original < 255)) > 0.9


def test_the_efforts_and_a_resumed_run_keep_the_window():
    ct("a.dcm", HEAD)
    first = reported("a.dcm", "--resume", "--compare-efforts")
    np.testing.assert_allclose(decoded(first["efforts"]["fast"]), decoded(first["crop"][1]), atol=1)
    again = reported("a.dcm", "--resume", "--window", "0,80")
    assert (again["window"], again["unit"]) == ([0, 80], "HU")


def test_a_damaged_window_is_passed_over(sheet):
    save("a.tif", HEAD.astype(np.uint16), imagej=True, metadata={"min": "dark", "max": "nan"})
    assert "the file's" not in sheet("a.tif")[0]


@pytest.mark.parametrize("text", ["5", "9,1", "3,3", "a,b", "0,inf", "nan,1", "1,2,3"])
def test_a_wrong_window_is_refused(text):
    assert "-160,240" in refused("compare", save("a.png"), "-o", "b.png", "--window", text)


def test_a_window_needs_pictures():
    assert "needs --report" in refused("denoise", save("a.png"), "-o", "b.png", "--window", "0,9")
