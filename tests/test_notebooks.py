"""What a notebook asks of the Python interface: axes, labels, progress, warnings and examples."""

import inspect
import itertools
import subprocess
import sys
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray
import yaml

import elastica_cli
from elastica_cli import ElasticaWarning, Parameters, SettingsError, denoise, denoise_xarray, solve
from elastica_cli.presets import load_preset
from tests.commands import load, picture, save

ROOT = Path(__file__).resolve().parents[1]
STACK = np.array([[picture(noise=6 + 9 * c, seed=z + 9 * c) for z in range(5)] for c in range(2)])
GREY = picture(dtype=float) / 255


@pytest.mark.parametrize("order", list(itertools.permutations(range(4)))[1::5])
def test_axes_in_any_order(order):
    axes = "".join("CZYX"[axis] for axis in order)
    found = denoise(STACK.transpose(order), axes=axes, stack="volume")
    expected = np.array([denoise(channel, stack="volume") for channel in STACK])
    np.testing.assert_array_equal(found, expected.transpose(order))


@pytest.mark.parametrize("axes", ["ZYX", "CZXX", "CAYX", "TCZQ"])
def test_wrong_axes(axes):
    with pytest.raises(SettingsError, match="axes"):
        denoise(STACK, axes=axes)


def test_a_data_array_keeps_its_labels_and_gives_its_spacing():
    coordinates = {"z": np.arange(5) * 2.0, "y": np.arange(64.0), "x": np.arange(80.0)}
    array = xarray.DataArray(STACK, coordinates, ("channel", "z", "y", "x"), "cells", {"by": "me"})
    array = array.transpose("y", "channel", "x", "z")
    found = denoise_xarray(array, stack="volume")
    expected = denoise(STACK, axes="CZYX", stack="volume", spacing=(2, 1, 1))
    xarray.testing.assert_identical(found, array.copy(data=expected.transpose(2, 0, 3, 1)))
    assert type(denoise(array[:, 0, :, 0])) is np.ndarray
    lazy = denoise_xarray(array.chunk(), stack="volume")
    assert lazy.chunks and lazy.equals(found)


def test_progress_rises_to_one_and_can_stop_the_work():
    shares = []
    denoise(STACK, axes="CZYX", progress=shares.append)
    assert shares == sorted(shares) and 0 <= shares[0] < 0.5 and shares[-1] == 1
    with pytest.raises(ZeroDivisionError):
        denoise(STACK, axes="CZYX", progress=lambda share: share / 0)


def test_it_warns_where_the_command_does():
    with pytest.warns(ElasticaWarning, match="separate_channels") as caught:
        denoise(picture((96, 96, 4)), channel_axis=-1)
    assert caught[0].filename == __file__ and issubclass(ElasticaWarning, UserWarning)
    deep = picture(dtype=np.uint16) * 2
    for array in (deep, dask.array.from_array(deep)):
        with pytest.warns(ElasticaWarning, match="clip"):
            np.asarray(denoise(array, dtype=np.uint8))


def test_solve_takes_a_preset():
    expected = solve(GREY, "ralm", {**load_preset("lena").values, "tol": 1e-2})
    found = solve(GREY, parameters={"tol": 1e-2}, config="lena")
    assert found.parameters == expected.parameters != solve(GREY).parameters
    np.testing.assert_array_equal(found.u, expected.u)


def test_solve_warns_of_mix_ups():
    with pytest.warns(ElasticaWarning, match="as a volume"):
        solve(picture((16, 16, 3)) / 255, parameters={"max_iterations": 2})
    with pytest.warns(ElasticaWarning, match="penalties of RALM"):
        solve(GREY, "lalm", Parameters(max_iterations=2))
    own = solve(GREY, "lalm", {"max_iterations": 2}).parameters
    assert Parameters.of("lalm", max_iterations=2) == own


def test_the_signature_is_readable():
    assert len(str(inspect.signature(denoise))) < 1000
    assert "_Buffer" not in str(inspect.signature(denoise))


def test_nothing_but_the_viewer_imports_qt():
    code = "from elastica_cli import *; import elastica_cli.cli, sys; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "numpy" in modules and not {"napari", "qtpy", "xarray", "dask"} & {*modules}


def example(name, *arguments):
    command = [sys.executable, "-W", "error", ROOT / "examples" / name, *arguments]
    return subprocess.check_output(command, text=True)


def test_the_examples(in_empty_folder):
    example("photograph.py", save("a.png", picture((96, 128, 3))), "b.png")
    assert (load("b.png") - picture((96, 128, 3), 0, dtype=float)).std() < 3
    save("a.tif", STACK.swapaxes(0, 1), imagej=True, metadata={"axes": "ZCYX"})
    assert example("multichannel_stack.py", "a.tif", "b.tif").endswith("100%\n")
    assert (load("b.tif") - picture(noise=0)).std() < 4
    lines = example("baseline.py", ROOT / "sample_images/camera.png").splitlines()
    assert len(lines) == 2 and all(float(line.split()[1]) > 27 for line in lines)


def test_the_citation_has_this_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == elastica_cli.__version__
