import io
import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import pytest

from elastica_cli import files
from elastica_cli.errors import ImageError
from elastica_cli.files import registry
from tests.commands import denoise, load, refused, save
from tests.files import helpers as h


@pytest.mark.parametrize(
    ("name", "format"),
    [
        ("IMG.JPG", "jpeg"),
        ("a b.png", "png"),
        ("größe 画像.Tiff", "tiff"),
        ("a.ome.tif", "tiff"),
        ("x.ome.zarr", "zarr"),
        ("scan.pgm", "pgm"),
        ("brain.NII.GZ", "nifti"),
        ("m31.fits.fz", "fits"),
        ("emd_1.map.gz", "mrc"),
    ],
)
def test_the_suffix_names_the_format(name, format):
    assert registry.format_for(name) is registry.FORMATS[format]


@pytest.mark.parametrize(
    "name", ["Thumbs.db", ".DS_Store", "notes.txt", "png", "a.png.bak", "a.tar.gz"]
)
def test_other_names_have_no_format(name):
    assert registry.format_for(name) is None


def test_content_decides_the_reader(tmp_path):
    path = tmp_path / "fotó 1.png"
    path.write_bytes(h.pillow_file(h.ramp(), "JPEG"))
    assert files.probe(path).format == files.read_image(path).format == "jpeg"


def test_a_missing_file_is_the_systems_error(tmp_path):
    with pytest.raises(FileNotFoundError):
        files.read_image(tmp_path / "gone.png")


def test_a_plain_folder_is_no_store(tmp_path):
    assert not registry.is_store(tmp_path)
    with pytest.raises(ImageError, match="no Zarr metadata"):
        files.probe(tmp_path)


def test_holds():
    assert "uint16" in registry.FORMATS["png"].dtypes
    assert "float32" in registry.FORMATS["tiff"].dtypes
    assert "float32" not in registry.FORMATS["png"].dtypes
    assert "uint16" not in registry.FORMATS["jpeg"].dtypes


def test_describe_is_json():
    data = h.pillow_file(h.ramp(), "JPEG", exif=h.camera_exif(), icc_profile=h.ICC)
    assert json.loads(json.dumps(files.describe(files.read_image(data)))) == {
        "format": "jpeg",
        "flavour": None,
        "colour": "RGB",
        "lossy": True,
        "orientation": 6,
        "metadata": ["ICC profile", "EXIF"],
    }


@pytest.mark.parametrize("format", ["png", "jpeg"])
def test_the_common_formats_need_no_heavy_library(tmp_path, format):
    path = tmp_path / f"a.{format}"
    path.write_bytes(
        h.pillow_file(h.ramp(), format.upper(), exif=h.camera_exif(), icc_profile=h.ICC)
    )
    program = """if True:
        import sys
        from pathlib import Path
        from elastica_cli import files
        path = Path(sys.argv[1])
        files.probe(path)
        files.write_image(files.read_image(path), path, path.suffix[1:])
        print(*sys.modules)
    """
    root = Path(files.__file__).parents[2]
    output = subprocess.check_output([sys.executable, "-c", program, path], cwd=root, text=True)
    assert "imagecodecs" in output.split()
    assert not {"PIL", "imageio", "tifffile", "xml", "zarr", "scipy"} & set(output.split())


def test_threads_get_the_same_bytes():
    inputs = [
        h.pillow_file(h.noise((40, 50, 3), seed=seed), format)
        for seed in range(6)
        for format in ("PNG", "TIFF", "JPEG", "WEBP", "GIF", "BMP", "PPM")
    ]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(h.copied, inputs)) == list(map(h.copied, inputs))


def test_a_stream_that_has_been_written_to_gets_the_same_file(tmp_path):
    image = h.image_of(h.ramp(), "YXS", rgb=True)
    with (tmp_path / "out").open("wb") as stream:
        stream.write(b"before")
        files.write_image(image, stream, "tiff")
    assert (tmp_path / "out").read_bytes() == b"before" + h.written(image, "tiff")[0]


@pytest.mark.parametrize(
    "format", [k for k, f in registry.FORMATS.items() if not (f.store or f.written_as)]
)
def test_a_full_disk_is_the_systems_error(format):
    class Full(io.BytesIO):
        def write(self, data):
            raise OSError(28, "No space left on device")

    with pytest.raises(OSError, match="No space"):
        files.write_image(h.image_of(h.noise((8, 8), bool), "YX"), Full(), format)


@pytest.mark.usefixtures("in_empty_folder")
def test_a_format_that_is_only_read_gets_another_for_its_results(monkeypatch):
    monkeypatch.setitem(
        registry.FORMATS, "npy", replace(registry.FORMATS["npy"], written_as=("tif",))
    )
    save("in/a.npy")
    denoise("in", "-o", "out", "--strength", 0)
    h.assert_same(load("out/a.tif"), load("in/a.npy"))
    assert "NumPy can only be read; write .tif" in refused("denoise", "in/a.npy", "-o", "b.npy")


def test_only_the_registry_names_formats():
    package = Path(files.__file__).parents[1]
    names = "|".join(f"{each.name}|{each.title}" for each in registry.FORMATS.values())
    names = names.replace("fits|", "fits(?=.[,)])|")  # It is a verb too.
    for path in (
        package / "files/convert.py",
        package / "files/pictures.py",
        *package.glob("batch/**/*.py"),
    ):
        assert not re.findall(rf"\b({names})\b", path.read_text("utf-8")), path
