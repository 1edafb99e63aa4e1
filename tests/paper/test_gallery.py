import imageio.v3 as iio
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.paper.gallery import Gallery
from elastica_cli.paper.tables import is_the_papers
from elastica_cli.scoring.scores import score

CLASSICS = ("lena", "peppers", "cameraman", "pirate", "boat", "montage")


def pixels(*shape, dtype=np.uint8):
    return np.random.default_rng(0).integers(0, np.iinfo(dtype).max, shape, dtype)


@pytest.mark.parametrize("name", ["lena.png", "lena_gray_512.tif", "Lenna512.PNG", "04-lena.tiff"])
def test_a_classic_is_found_by_a_word_of_its_name(tmp_path, name):
    iio.imwrite(tmp_path / name, pixels(40, 50))
    picture = Gallery(tmp_path).classic("lena")
    assert (picture.source, picture.stand_in, picture.title) == (name, None, "lena")
    assert_array_equal(picture.clean, pixels(40, 50) / 255)


def test_of_several_files_the_grey_one_of_the_papers_size_wins(tmp_path):
    iio.imwrite(tmp_path / "lena.png", pixels(256, 256))
    iio.imwrite(tmp_path / "lena_rgb.png", pixels(512, 512, 3))
    iio.imwrite(tmp_path / "lena_gray_512.tif", pixels(512, 512))
    assert Gallery(tmp_path).classic("lena").source == "lena_gray_512.tif"


def test_colour_depth_and_opacity_come_to_grey_in_the_unit_range(tmp_path):
    iio.imwrite(tmp_path / "lena.png", pixels(40, 40, 3))
    iio.imwrite(tmp_path / "peppers.png", pixels(40, 40, 2))
    iio.imwrite(tmp_path / "boat.tif", pixels(40, 40, dtype=np.uint16))
    gallery = Gallery(tmp_path)
    luma = iio.imread(tmp_path / "lena.png", mode="L") / 255
    assert_allclose(gallery.classic("lena").clean, luma, atol=0.51 / 255)
    assert_array_equal(gallery.classic("peppers").clean, pixels(40, 40, 2)[..., 0] / 255)
    assert_array_equal(gallery.classic("boat").clean, pixels(40, 40, dtype=np.uint16) / 65535)


@pytest.mark.parametrize("name", CLASSICS)
def test_a_stand_in_says_that_it_is_one(name):
    picture = Gallery().classic(name)
    assert picture.title == f"{picture.stand_in} (for {name})"
    assert picture.clean.ndim == 2
    assert 0 <= picture.clean.min() < picture.clean.max() <= 1 + 1e-12


def test_a_folder_without_any_classic_is_refused(tmp_path):
    iio.imwrite(tmp_path / "helena.png", pixels(40, 40))
    (tmp_path / "lena.txt").write_text("not an image")
    with pytest.raises(SettingsError, match="no image here is named after lena"):
        Gallery(tmp_path)


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (pixels(5, 40, 40), "not a single"),
        (pixels(8, 40), "under 32 pixels"),
        (pixels(40, 40).astype(np.float32), "not between black and white"),
        (np.full((40, 40), np.nan, np.float32), "not between black and white"),
        (np.zeros((40, 40), np.uint8), "blank"),
    ],
)
def test_an_unfit_image_is_refused_by_name(tmp_path, samples, cause):
    tifffile.imwrite(tmp_path / "boat.tif", samples)
    with pytest.raises(ImageError, match=rf"boat\.tif: .*{cause}"):
        Gallery(tmp_path).classic("boat")


def test_the_rings_are_44_pixels_wide():
    radius = Gallery().rings().clean[256, 256:]
    assert list(np.flatnonzero(np.diff(radius)) + 1) == [44, 88, 132, 176, 220]
    assert list(radius[::44]) == [0.9, 0.3, 0.7, 0.2, 0.8, 0.5]


def test_noisy_scores_tell_the_papers_images_from_a_variant(shared_data):
    pictures = map(Gallery(shared_data / "data" / "paper").classic, CLASSICS[:3])
    found = {p.name: is_the_papers(p.name, score(p.clean, p.noisy)) for p in pictures}
    assert found == {"lena": True, "peppers": False, "cameraman": True}
