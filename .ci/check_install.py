"""Check an installed copy against this checkout: it is complete, and runs on its own kernel."""

import csv
import importlib
import pkgutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

import elastica_cli

CHECKOUT = Path(__file__).resolve().parents[1]
INSTALLED = Path(elastica_cli.__file__).resolve().parent
NOT_SHIPPED = {".c", ".h", ".pyc", ".pyd", ".so"}
EXTRAS = {
    *("dask", "distributed", "zarr", "OpenEXR", "pi_heif", "czifile", "liffile", "nd2"),
    *("astropy", "h5py", "mrcfile", "nibabel", "pydicom", "napari"),
}


def check_files() -> None:
    assert INSTALLED != CHECKOUT / "elastica_cli", "this is the checkout, not an installed copy"
    for folder, place in (("elastica_cli", ""), ("configs",) * 2, ("sample_images",) * 2):
        for path in (CHECKOUT / folder).rglob("*.*"):
            twin = INSTALLED / place / path.relative_to(CHECKOUT / folder)
            assert path.suffix in NOT_SHIPPED or twin.exists(), f"{path} was not installed"


def check_imports() -> None:
    for module in pkgutil.walk_packages(elastica_cli.__path__, "elastica_cli."):
        try:
            if not module.name.endswith("__main__"):
                importlib.import_module(module.name)
        except ModuleNotFoundError as error:
            if error.name not in EXTRAS:
                raise


def check_command() -> None:
    command = [
        *(Path(sysconfig.get_path("scripts"), "elastica"), "denoise"),
        *(INSTALLED / "sample_images" / "camera.png", "-o", "out.png"),
        *("--config", "lena.yaml", "--add-noise", "--backend", "native"),
        *("--log", "log.csv", "--report", "report.html"),
    ]
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(command, cwd=folder, check=True)
        [row] = csv.DictReader(Path(folder, "log.csv").read_text("utf-8-sig").splitlines())
        assert (row["status"], row["backend"]) == ("ok", "native"), row
        assert float(row["psnr"]) > float(row["psnr_noisy"]) + 6, row
        assert Path(folder, "out.png").read_bytes().startswith(b"\x89PNG")
        assert "camera.png" in Path(folder, "report.html").read_text("utf-8")


if __name__ == "__main__":
    check_files()
    check_imports()
    check_command()
    print("The installed package works.")
