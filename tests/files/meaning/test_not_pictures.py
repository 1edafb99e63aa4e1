"""What is no picture is not smoothed, and what is no photograph is not taken for one."""

import nibabel
import numpy as np
import pytest
from astropy.io import fits

from elastica_cli import files
from elastica_cli.errors import ImageError
from tests.files import helpers as h
from tests.files.science_files import exr_file, exr_part, fits_file, nifti_file

LIGHT = np.abs(h.noise((16, 16), "float32"))


def taken(layers):
    channels = {f"{name}.{c}".lstrip("."): each for name, each in layers.items() for c in "RGB"}
    image = files.read_image(exr_file(exr_part(channels)))
    return [series.name for series in image.series], " ".join(image.notes)


def test_renderers_data_passes_are_known_by_name():
    data = "__Pworld __Nworld __Nref __WPref __WNref __st Nn Ngn dPdtime worldPos P_camera"
    data += " tangent UVs VRayWireColor cputime rest objectId"
    light = ["", "AO", "View Layer.Combined", "albedo", "coat", "key_light", "sheen", "sss"]
    assert taken(dict.fromkeys(data.split() + light, LIGHT))[0] == light


def test_vectors_under_any_name_are_known_by_their_sign():
    ramp = np.linspace(-1, 1, 256, dtype="f4").reshape(16, 16)
    names, notes = taken({"": LIGHT, "aov1": ramp, "dark": h.noise((16, 16), "float32")})
    assert names == ["", "dark"] and "not denoised: aov1" in notes
    assert "as in normals" in taken({"": ramp})[1]


@pytest.mark.parametrize("pattern", ["GGRGGBGGBGGRBRGRBGGGBGGRGGRGGBRBGBRG", "X-Trans", "RRGG" * 4])
def test_a_larger_mosaic_is_refused_until_it_is_colour(pattern):
    header = fits.Header({"BAYERPAT": pattern})
    with pytest.raises(ImageError, match="debayer it first"):
        files.read_image(fits_file(fits.PrimaryHDU(LIGHT, header)))
    assert h.only_series(fits_file(fits.PrimaryHDU(np.stack([LIGHT] * 3), header))).planes == 3


@pytest.mark.parametrize("intent", ["displacement vector", "pointset", "fnirt disp field"])
def test_a_warp_or_a_mesh_is_refused(intent):
    image = nibabel.Nifti1Image.from_bytes(nifti_file(h.noise((6, 6, 6, 1, 3), "float32")))
    image.header.set_intent(intent)
    with pytest.raises(ImageError, match="warp or a mesh"):
        files.probe(image.to_bytes())


@pytest.mark.parametrize("format", ["png", "ppm", "tiff"])
def test_an_imagej_composite_has_stains_that_a_picture_format_shows_as_rgb(format):
    pixels, text = h.ramp(), "ImageJ=1.54f\nchannels=3\nmode=composite\n"
    image = files.read_image(h.tiff_file(pixels, description=text, metadata=None))
    assert not image.series[0].layout.rgb
    h.assert_same(np.asarray(h.open_pillow(h.written(image, format)[0])), pixels)
    assert h.only_series(h.tiff_file(pixels, imagej=True)).layout.rgb


def test_three_fits_planes_are_colour_only_to_a_picture_format():
    planes = h.noise((3, 10, 12), "uint16")
    image = files.read_image(fits_file(fits.PrimaryHDU(planes)))
    data, warnings = h.written(image, "png")
    np.testing.assert_array_equal(h.pypng_pixels(data)[0], np.moveaxis(planes, 0, -1))
    assert "red, green and blue" in warnings[0] and not image.series[0].layout.rgb
    timed = fits_file(fits.PrimaryHDU(planes, fits.Header({"CTYPE3": "TIME"})))
    with pytest.raises(ImageError, match="stack of 3"):
        h.copied(timed, "png")


def test_a_zeiss_lsm_has_stains_too():
    planes, info = np.moveaxis(h.ramp(), -1, 0), (34412, "B", 512, bytes(512))
    series = h.only_series(h.tiff_file(planes, photometric="rgb", metadata=None, extratags=[info]))
    assert (series.layout.axes, series.layout.rgb, series.in_colour) == ("SYX", False, "SYX")
