import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest

from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import SettingsError
from elastica_cli.files.image import Series, raster
from elastica_cli.report.plane import Box, Plane


class OnDisk:
    """Samples that allow only what those in a file do, and count what is read."""

    def __init__(self, array, chunks=None):
        self._array, self.shape, self.dtype, self.reads = array, array.shape, array.dtype, []
        if chunks:
            self.chunks = chunks

    def __getitem__(self, region):
        assert len(region) == len(self.shape)
        assert all(part.step in (None, 1) for part in region)
        self.reads.append(self._array[region].nbytes)
        return self._array[region].copy()


@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_box_is_read_as_a_viewer_shows_it(orientation):
    pixels = np.random.default_rng(0).integers(0, 256, (9, 14, 3), np.uint8)
    stored = PIL.Image.fromarray(pixels)
    stored.getexif()[274] = orientation
    seen = np.moveaxis(np.asarray(PIL.ImageOps.exif_transpose(stored)), -1, 0)
    plane, box = Plane(raster(pixels), orientation), Box(1, 2, 5, 3)

    assert (plane.height, plane.width) == seen.shape[1:]
    np.testing.assert_array_equal(plane.overview(1), seen)
    np.testing.assert_array_equal(plane.read(box), seen[:, 2:5, 1:6])
    np.testing.assert_array_equal(plane.pixels(pixels[plane.region(box)]), seen[:, 2:5, 1:6])


@pytest.mark.parametrize("chunks", [None, (256, 256)])
def test_an_overview_of_a_file_takes_small_reads(chunks):
    array = np.arange(1500 * 2101, dtype=np.uint32).reshape(1500, 2101)
    samples = OnDisk(array, chunks)

    overview = Plane(Series(samples, Layout("YX"))).overview(7)

    np.testing.assert_array_equal(overview[0], array[::7, ::7])
    assert max(samples.reads) <= 2**22
    assert len(samples.reads) <= 6 if chunks else sum(samples.reads) < array.nbytes / 6


def test_a_stack_shows_its_first_channel_halfway_or_the_plane_asked_for():
    array = np.arange(3 * 5 * 2 * 4 * 6).reshape(3, 5, 2, 4, 6)
    series = Series(OnDisk(array), Layout("TZCYX"))

    default, chosen = Plane(series), Plane(series, position={"C": 1, "Z": 4})

    np.testing.assert_array_equal(default.overview(1)[0], array[1, 2, 0])
    np.testing.assert_array_equal(chosen.overview(1)[0], array[1, 4, 1])
    assert chosen.description == "frame 2 of 3, slice 5 of 5, channel 2 of 2"


def test_a_band_comes_with_the_opacity_wherever_that_is_stored():
    array = np.arange(5 * 4 * 6).reshape(5, 4, 6)
    plane = Plane(Series(OnDisk(array), Layout("SXY", alpha=1)), position={"S": 2})

    np.testing.assert_array_equal(plane.overview(1), array[[3, 1]].swapaxes(1, 2))
    assert plane.description == "band 3 of 4"


@pytest.mark.parametrize("position", [{"Z": 5}, {"Z": -1}, {"T": 0}, {"S": 9}, {"Y": 0}])
def test_a_plane_that_is_not_there_is_refused(position):
    with pytest.raises(SettingsError, match="choose from Z=1 to 5"):
        Plane(Series(np.zeros((5, 4, 4)), Layout("ZYX")), position=position)


def test_a_plane_must_be_there_along_all_axes_of_its_letter():
    with pytest.raises(SettingsError, match="choose from Q=1 to 2"):
        Plane(Series(np.zeros((2, 5, 6, 6)), Layout("QQYX")), position={"Q": 3})
