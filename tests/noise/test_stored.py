"""The noise as a value: in Python, as a profile and as a map."""

import json
import shutil
from pathlib import Path

import dask.array
import nibabel
import numpy as np
import pytest
from astropy.io import fits
from scipy import ndimage

from elastica_cli import ElasticaWarning, ImageError, Noise, SettingsError, denoise, estimate_noise
from tests import commands
from tests.commands import elastica, load, picture, refused, rows, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")
SIZE = 192, 256


def normal(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def coarse(seed):
    grain = ndimage.gaussian_filter(normal(SIZE, seed), 0.8)
    return 8 * grain / grain.std()


CLEAN = picture(SIZE, 0, dtype=float)
ACROSS = np.linspace(3, 18, SIZE[0])[:, np.newaxis] * np.ones(SIZE)
BY_PLANE = np.array([4, 8, 16.0]).reshape(3, 1, 1) * np.ones(SIZE)
LIGHT = np.geomspace(20, 2000, SIZE[1]) * np.ones(SIZE)
GAINS = np.tile([[1, 0.6], [0.6, 0.3]], (SIZE[0] // 2, SIZE[1] // 2))
KINDS = {
    "white": (picture(SIZE), {}, 12),
    "colour": (CLEAN[..., None] + [4, 8, 12] * normal((*SIZE, 3)), {"axes": "YXS"}, [4, 8, 12]),
    "coarse": (CLEAN + coarse(0), {}, 8),
    "across": (CLEAN + ACROSS * normal(SIZE), {}, ACROSS),
    "photons": (np.random.default_rng(0).poisson(LIGHT).astype(np.uint16), {}, np.sqrt(LIGHT)),
    "planes": (CLEAN + BY_PLANE * normal((3, *SIZE)), {}, BY_PLANE),
    "channels": (CLEAN + BY_PLANE * normal((3, *SIZE)), {"axes": "CYX"}, BY_PLANE),
    "mosaic": (CLEAN * GAINS + 3 * normal(SIZE), {}, 3),
}
each_kind = pytest.mark.parametrize(("image", "described", "truth"), KINDS.values(), ids=KINDS)


@each_kind
@pytest.mark.parametrize("effort", ["fast", "best"])
def test_its_own_noise_gives_the_blind_result(image, described, truth, effort):
    (noise := estimate_noise(image, **described)).save("p.json")
    assert Noise.load("p.json") == noise
    given = denoise(image, noise=Noise.load("p.json"), effort=effort, **described)
    np.testing.assert_array_equal(given, denoise(image, effort=effort, **described))


@each_kind
def test_sigma_and_the_map_are_true(image, described, truth):
    noise, truth = estimate_noise(image, **described), np.broadcast_to(truth, image.shape)
    found = noise.map(image)
    assert found.dtype == np.float32
    assert np.percentile(abs(np.log(found / truth)), 90) < 0.2
    others = {"YXS": (0, 1), "CYX": (1, 2), None: None}[described.get("axes")]
    np.testing.assert_allclose(noise.sigma, np.sqrt(np.mean(truth**2.0, others)), rtol=0.15)


@pytest.mark.parametrize("kind", ["across", "planes", "mosaic"])
def test_a_crop_has_the_map_of_that_part(kind):
    image = KINDS[kind][0]
    noise, region = estimate_noise(image), np.s_[1:3, 31:120, 101:250][-image.ndim :]
    part = noise.crop(image, region).map(image[region])
    np.testing.assert_allclose(part, noise.map(image)[region], rtol=0.05)
    with pytest.raises(SettingsError, match="no step"):
        noise.crop(image, np.s_[::2,])


def test_a_flat_frames_noise_serves_a_busy_one():
    texture = ndimage.gaussian_filter(normal(SIZE, 5), 2.5)
    busy = 120 + 40 * texture / texture.std()
    noisy = busy + coarse(1)
    given = denoise(noisy, noise=estimate_noise(CLEAN + coarse(2)), effort="good")
    as_white = denoise(noisy, sigma=8, effort="good")
    assert (given - busy).std() < 0.9 * 8
    assert (given - busy).std() < (as_white - busy).std()


def test_masked_and_lazy_arrays():
    image = picture(SIZE)
    assert estimate_noise(dask.array.from_array(image, 128)) == estimate_noise(image)
    lazy = denoise(dask.array.from_array(image, 128), noise=estimate_noise(image))
    np.testing.assert_array_equal(lazy, denoise(image))
    masked = np.ma.array(image, mask=np.eye(*SIZE))
    noise = estimate_noise(masked)
    np.testing.assert_array_equal(denoise(masked, noise=noise), denoise(masked))
    np.testing.assert_array_equal(np.isnan(noise.map(masked)), masked.mask)


def test_it_reads_well():
    assert repr(estimate_noise(picture(SIZE))).endswith(": white>")
    assert "varying across the frame" in repr(estimate_noise(KINDS["across"][0]))
    with pytest.warns(ElasticaWarning, match="no noise"):
        assert repr(estimate_noise(np.ones(SIZE))) == "<Noise sigma=0: none found>"


@pytest.mark.parametrize(
    ("kind", "image", "described", "cause"),
    [
        ("white", picture((64, 64, 3)), {"channel_axis": -1}, "1 channel, and the image has 3"),
        ("white", picture(dtype=np.uint16), {}, "units of uint8"),
        ("across", picture(dtype=float), {}, "frame of 256 × 192"),
        ("planes", normal((5, *SIZE)), {}, "between 3 planes"),
    ],
)
def test_an_image_that_it_does_not_fit_is_refused(kind, image, described, cause):
    with pytest.raises(ImageError, match=cause):
        denoise(image, noise=estimate_noise(KINDS[kind][0]), **described)


def test_damaged_profiles_are_refused_or_harmless():
    image = KINDS["across"][0].astype(np.float32)
    estimate_noise(image).save("p.json")
    text, refusals = Path("p.json").read_text(), 0
    for key in json.loads(text)["parts"][0]["noise"]:
        for value in (None, "__import__('os')", [], [[1], [2, 3]], -1, 1e300, float("nan"), {}):
            record = json.loads(text)
            record["parts"][0]["noise"][key] = value
            Path("p.json").write_text(json.dumps(record))
            try:
                Noise.load("p.json")
            except SettingsError as error:
                assert str(error).startswith("p.json: this is not a noise profile")
                refusals += 1
            else:
                assert value in (-1, 1e300)
    assert refusals > 60
    Path("p.json").write_text(text.replace('"elastica-noise":1', '"elastica-noise":2'))
    assert "newer elastica" in refused("denoise", save("a.png"), "-o", "b.png", "--noise", "p.json")


def test_the_command_saves_and_takes_a_profile():
    save("in/a.png", picture(SIZE)), save("in/b.png", picture(SIZE, 6))
    for name in "ab":
        assert elastica("inspect", f"in/{name}.png", "--save-noise", f"{name}.json").status == 0
    assert Noise.load("a.json") == estimate_noise(picture(SIZE))

    def statuses(profile):
        commands.denoise("in", "-o", "out", "--resume", "--noise", profile)
        return {row["status"] for row in rows("out/metrics.csv")[-2:]}

    assert statuses("a.json") == {"ok"}
    expected = denoise(picture(SIZE, 6), noise=Noise.load("a.json"))
    np.testing.assert_array_equal(load("out/b.png"), expected)
    assert statuses(shutil.copy("a.json", "copy.json")) == {"skipped"}
    assert statuses(shutil.copy("b.json", "a.json")) == {"ok"}
    for other in (["--sigma", "3"], ["--config", "lena"]):
        assert "drop one" in refused("denoise", "in", "-o", "x", "--noise", "a.json", *other)
    assert "one input" in refused("inspect", "in", "--save-noise", "c.json")


def test_the_command_writes_maps():
    image = KINDS["photons"][0]
    save("in/a.png", image), save("in/b.png", image[::-1].copy())
    commands.denoise("in", "-o", "out", "--noise-map", "maps", "--max-memory", "256M")
    np.testing.assert_array_equal(load("maps/a.tif"), estimate_noise(image).map(image))
    Path("maps/b.tif").unlink()
    commands.denoise("in", "-o", "out", "--noise-map", "maps", "--resume")
    assert Path("maps/b.tif").exists()
    commands.denoise("in/a.png", "-o", "a.png", "--sigma", 7, "--noise-map", "given.npy")
    np.testing.assert_allclose(load("given.npy"), 7, rtol=1e-6)
    assert "float32" in refused("denoise", "in/a.png", "-o", "c.png", "--noise-map", "m.png")
    refused("denoise", "given.npy", "-o", "c.npy", "--noise-map", "given.npy")


def test_a_map_has_the_results_units_and_geometry():
    volume = np.stack([picture(SIZE, seed=z) for z in range(3)], -1).astype(np.int16)
    scan = nibabel.Nifti1Image(volume, affine := np.diag([0.5, 0.5, 2, 1]))
    scan.header.set_slope_inter(2, -1000)
    scan.to_filename("scan.nii")
    commands.denoise("scan.nii", "-o", "clean.nii", "--noise-map", "sigma.nii")
    found = nibabel.load("sigma.nii")
    np.testing.assert_array_equal(found.affine, affine)
    np.testing.assert_allclose(found.get_fdata(), 24, rtol=0.1)
    commands.denoise("scan.nii", "-o", "clean.nii", "--noise-map", "sigma.fits")
    np.testing.assert_allclose(fits.getdata("sigma.fits"), 24, rtol=0.1)
