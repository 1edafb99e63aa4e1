"""The presets on the paper's own images, against the paper's Table II."""

import imageio.v3 as iio
import numpy as np
import pytest
from skimage.metrics import peak_signal_noise_ratio

from elastica_cli.presets import load_preset
from elastica_cli.scoring.added_noise import add_noise
from elastica_cli.solvers.loop import solve


def run(shared_data, image, preset):
    clean = iio.imread(shared_data / "data" / "paper" / f"{image}.png") / 255
    found = load_preset(preset)
    result = solve(add_noise(clean).astype(np.float32), found.method, found.values)
    assert result.converged
    return result.iterations, peak_signal_noise_ratio(clean, result.u.astype(float), data_range=1)


@pytest.mark.parametrize(("image", "published"), [("lena", 29.3617), ("cameraman", 29.0483)])
def test_lalm_meets_table_ii_in_thrice_ralms_iterations(shared_data, image, published):
    iterations, psnr = run(shared_data, image, f"{image}-lalm")
    assert psnr == pytest.approx(published, abs=0.5)
    assert iterations >= 3 * run(shared_data, image, image)[0]


@pytest.mark.parametrize("preset", ["lena-dwh", "lena-thc"])
def test_dwh_and_thc_are_no_straw_men(shared_data, preset):
    assert run(shared_data, "lena", preset)[1] >= 29.3
