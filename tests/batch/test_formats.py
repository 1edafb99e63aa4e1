"""What holds for every format that needs a library of its own: commands, damage and extras."""

import gzip
import json
import os
import struct
import subprocess
import sys
import tracemalloc
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from astropy.io import fits

from elastica_cli import files
from elastica_cli.arrays import regions
from elastica_cli.errors import ImageError
from elastica_cli.files import registry
from elastica_cli.files.formats import isolated
from tests.commands import denoise, elastica, picture, refused, rows, save
from tests.files import fuzz
from tests.files import helpers as h
from tests.files import microscope_files as m
from tests.files import science_files as s
from tests.files.heic_files import heic_file

pytestmark = pytest.mark.usefixtures("in_empty_folder")

GREY, COLOUR = picture((48, 56)), picture((48, 56, 3))
SAMPLES = {
    "a.avif": bytes(imagecodecs.avif_encode(COLOUR, speed=10)),
    "b.jxl": bytes(imagecodecs.jpegxl_encode(COLOUR, effort=1)),
    "c.jp2": bytes(imagecodecs.jpeg2k_encode(COLOUR)),
    "d.exr": s.exr_file(s.exr_part({"Y": GREY.astype("f2")})),
    "e.heic": heic_file(),
    "f.fits.gz": gzip.compress(s.fits_file(fits.PrimaryHDU(GREY)), mtime=0),
    "g.fits.fz": s.fits_file(fits.PrimaryHDU(), fits.CompImageHDU(GREY)),
    "h.map": s.mrc_file(GREY.astype("f4")),
    "i.nii.gz": gzip.compress(s.nifti_file(GREY.T), mtime=0),
    "j.dcm": s.dicom_file(s.dicom_dataset(GREY)),
    "k.h5": s.hdf5_file({"data": GREY}, compression="gzip"),
    "l.czi": m.czi_file([m.czi_subblock(GREY, 5)]),
    "m.nd2": m.nd2_file(GREY[..., None], "", ["GFP"]),
    "n.lif": m.lif_file(("scan", GREY, "YX")),
}
if sys.platform == "win32":
    del SAMPLES["b.jxl"]  # imagecodecs links libjxl statically there.


@pytest.fixture
def folder():
    Path("in").mkdir()
    for name, data in SAMPLES.items():
        Path("in", name).write_bytes(data)


def test_every_command_takes_every_format(folder):
    Path("in/bundle.js.map").write_text("{}")
    call = "in", "-o", "out", "--sigma", 12, "--suffix", "_2", "--report", "report.html", "-j", 1
    assert "1 other file (.map)" in denoise(*call).err
    log = rows("out/metrics.csv")
    renamed = {"heic": "jpg"} | dict.fromkeys(("czi", "nd2", "lif"), "ome.tif")
    for name, row in zip(SAMPLES, log, strict=True):
        stem, suffix = name.split(".", 1)
        assert Path(row["output"]).name == f"{stem}_2.{renamed.get(suffix, suffix)}"
        before, after = (h.only_series(Path(row[key])).samples for key in ("input", "output"))
        assert (before.shape, before.dtype) == (after.shape, after.dtype)
        rough, smooth = (np.diff(each.astype(float), axis=1).std() for each in (before, after))
        assert smooth < 0.7 * rough, name
        assert elastica("compare", row["input"], "-o", "sheet.png", "--strengths", 1).status == 0
    assert f"{len(SAMPLES)} already done" in denoise(*call, "--resume").err
    assert Path("report.html").read_text("utf-8").count("image/png") >= 2 * len(SAMPLES)
    assert [each["height"] for each in json.loads(elastica("inspect", "in", "--json").out)] == [
        int(row["height"]) for row in log
    ]
    denoise("in", "-o", "tif", "--format", "tif", "--strength", 0, "-j", 1)
    scores = json.loads(elastica("metrics", "in", "tif", "--json").out)
    assert [each["nrmse"] for each in scores] == [0] * len(SAMPLES)


@pytest.mark.parametrize(
    "suffix", ["avif", "jxl", "jp2", "j2k", "fits", "fits.gz", "mrc", "nii.gz", "dcm", "h5"]
)
def test_any_format_can_be_asked_for(suffix):
    if suffix == "jxl" and "b.jxl" not in SAMPLES:
        pytest.skip("libjxl cannot be reached")
    denoise(save("a.png", GREY), "-o", "out/", "--format", suffix, "--strength", 0)
    np.testing.assert_array_equal(h.only_series(path := Path(f"out/a.{suffix}")).samples, GREY)
    assert path.read_bytes().startswith(b"\x1f\x8b") == suffix.endswith(".gz")


@pytest.mark.parametrize("format", ["fits", "mrc", "nifti", "hdf5"])
def test_any_stack_keeps_its_samples_and_what_its_axes_mean(format):
    rng = np.random.default_rng(0)
    for dtype in registry.FORMATS[format].dtypes:
        axes = str(rng.choice(["YX", "ZYX", "TZYX", "ZTYX", "YXZ"]))
        pixels = h.noise(rng.integers(5, 10, len(axes)), dtype)
        data, warnings = h.written(h.image_of(pixels, axes), format)
        found = h.only_series(data)
        assert bool(warnings) == (format == "mrc" and "T" in axes)
        order = [axes.index(letter) for letter in found.layout.axes.replace("I", "T")]
        h.assert_same(found.samples, pixels.transpose(order))


@pytest.mark.parametrize("name", SAMPLES)
def test_a_cut_file_is_refused_and_a_damaged_one_does_no_harm(name, capfd, recwarn):
    data = SAMPLES[name]
    with pytest.raises(ImageError, match=r"cut short|damaged"):
        files.read_image(data[: len(data) // 2])
    for seed in range(8):
        fuzz.survives(fuzz.mutated(data, np.random.default_rng(seed)))
    assert not capfd.readouterr().err and not recwarn.list


def patched(data, at, form, *values):
    return data[:at] + struct.pack(form, *values) + data[at + struct.calcsize(form) :]


def huge_hdf5():
    return s.hdf5_file({"data": None}, shape=(10**5, 10**5), dtype="f4", chunks=True)


def huge_fits():
    return s.fits_file(fits.PrimaryHDU(GREY)).replace(b"       48", b"480000000")


LIARS = {
    "jp2": lambda: patched(
        SAMPLES["c.jp2"], SAMPLES["c.jp2"].index(b"\xff\x51") + 6, ">2I", 40_000, 40_000
    ),
    "fits": huge_fits,
    "gzipped fits": lambda: gzip.compress(huge_fits()),
    "mrc": lambda: patched(SAMPLES["h.map"], 0, "<3i", 2000, 2000, 2000),
    "gzipped nifti": lambda: gzip.compress(
        patched(s.nifti_file(GREY), 40, "<4h", 3, 999, 999, 999)
    ),
    "dicom": lambda: s.dicom_file(s.dicom_dataset(GREY, Rows=40_000, Columns=40_000)),
    "hdf5": huge_hdf5,
    "czi": lambda: m.czi_file([m.czi_subblock(GREY, X=at, Y=at) for at in (0, 10**6)]),
    "lif": lambda: SAMPLES["n.lif"].replace(*(f'"{n}" O'.encode("utf-16-le") for n in (48, 99))),
}


@pytest.mark.parametrize("name", LIARS)
def test_a_huge_claim_is_refused_from_the_header(name):
    with pytest.raises(ImageError, match="claims"):
        files.probe(LIARS[name]())


def test_gzip_that_goes_on_past_its_header_is_refused():
    with pytest.raises(ImageError, match="expands far past"):
        files.read_image(SAMPLES["i.nii.gz"] + gzip.compress(bytes(2**22), 1) * 1000)


@pytest.mark.parametrize(
    "name", ["f.fits.gz", "g.fits.fz", "h.map", "i.nii.gz", "k.h5", "l.czi", "m.nd2", "n.lif"]
)
def test_streaming_gives_the_same_file(name, tmp_path, monkeypatch):
    (path := tmp_path / name).write_bytes(SAMPLES[name])
    format = "tiff" if registry.format_for(name).written_as else None
    expected = h.copied(path, format)
    monkeypatch.setattr(isolated, "release", lambda: None)
    image = files.read_image(path, scratch=tmp_path)
    assert files.probe(path).streams and not isinstance(image.series[0].samples, np.ndarray)
    assert h.written(image, format)[0] == expected


@pytest.mark.parametrize("format", ["fits", "mrc", "nifti", "hdf5"])
def test_memory_is_bounded(format, tmp_path, monkeypatch):
    monkeypatch.setattr(regions, "RUN_BYTES", 2**20)
    monkeypatch.setattr(isolated, "release", lambda: None)
    pixels = np.broadcast_to(np.arange(2048, dtype=np.float32), (8, 512, 2048))
    files.write_image(h.image_of(pixels, "ZYX"), tmp_path / "a", format)
    tracemalloc.start()
    try:
        files.write_image(
            files.read_image(tmp_path / "a", scratch=tmp_path), tmp_path / "b", format
        )
        assert tracemalloc.get_traced_memory()[1] < pixels.nbytes / 2
    finally:
        tracemalloc.stop()
    h.assert_same(h.only_series(tmp_path / "b").samples[7, 511], pixels[7, 511])


def test_without_its_extra_a_format_is_named_with_the_command(folder, monkeypatch):
    monkeypatch.setattr(registry, "find_spec", lambda module: None)
    os.rename("in/j.dcm", "in/IM1")
    said = denoise("in", "-o", "out").err
    assert {row["input"][3:] for row in rows("out/metrics.csv")} <= {"a.avif", "b.jxl", "c.jp2"}
    for name, title, extra in (
        ("e.heic", "HEIC", "photo"),
        ("IM1", "DICOM", "science"),
        ("i.nii.gz", "NIfTI", "science"),
        ("m.nd2", "ND2", "microscope"),
    ):
        command = f'pip install ".[{extra}]"'
        (line,) = (line for line in said.splitlines() if f"1 {title} image" in line)
        assert command in line and name in line
        failed = elastica("denoise", f"in/{name}", "-o", "named/")
        assert failed.status == 1 and title in failed.err and command in failed.err
    assert '".[science]"' in refused("denoise", "in/a.avif", "-o", "b.fits")


def test_a_raw_file_is_not_taken_for_the_tiff_that_it_resembles():
    Path("a.NEF").write_bytes(h.tiff_file(COLOUR))
    said = elastica("denoise", "a.NEF", "-o", "b.tif").err
    assert "camera raw" in said and "16-bit TIFF" in said


def test_a_run_on_png_imports_none_of_these_libraries():
    save("in/a.png"), Path("in/notes").write_text("none")
    program = "from elastica_cli.cli import main; import sys; main(); print(*sys.modules)"
    command = [sys.executable, "-c", program, "denoise", "in", "-o", "out"]
    modules = subprocess.check_output(command, text=True).split()
    assert "elastica_cli.files.formats.png" in modules
    libraries = {format.extra[1] for format in registry.FORMATS.values() if format.extra}
    assert libraries.isdisjoint(modules) and not [m for m in modules if ".formats.science" in m]
