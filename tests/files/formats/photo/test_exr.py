import numpy as np
import OpenEXR
import pytest

from elastica_cli import files
from tests.files import helpers as h
from tests.files.science_files import exr_file, exr_part, open_exr


def planes(names, dtype="float16", shape=(10, 12)):
    return {name: h.noise(shape, dtype, seed=k) for k, name in enumerate(names.split())}


def channels_of(data):
    parts = open_exr(data).parts
    return {(p.name(), name): each.pixels for p in parts for name, each in p.channels.items()}


def test_only_colour_layers_change_and_types_windows_and_attributes_stay():
    window = {
        "dataWindow": (np.array([-3, 5], "i4"), np.array([8, 14], "i4")),
        "displayWindow": (np.array([0, 0], "i4"), np.array([19, 19], "i4")),
    }
    pictures = planes("R G diffuse.R diffuse.G diffuse.B") | planes("B", "float32")
    others = planes("Z normal.R normal.G normal.B Crypto00.r N.X N.Y") | planes("id", "uint32")
    data = exr_file(
        exr_part(pictures | others, "left", owner="heron", **window),
        exr_part(planes("Y"), "right", **window),
        exr_part(planes("R G B"), "motion", **window),
    )
    image = files.read_image(data)
    assert [series.name for series in image.series] == ["left", "diffuse", "right"]
    assert "normal" in image.notes[0]
    output, warnings = h.written(h.changed(image, np.negative))
    changed = {("left", name) for name in pictures} | {("right", "Y")}
    found = channels_of(output)
    for key, pixels in channels_of(data).items():
        h.assert_same(found[key], -pixels if key in changed else pixels)
    header = open_exr(output).header()
    assert header["owner"] == "heron" and not warnings
    assert all(np.array_equal(header[key], corners) for key, corners in window.items())


def test_colour_under_an_alpha_of_zero_is_not_hidden():
    glow = planes("R G B") | {"A": np.zeros((10, 12), "f2")}
    assert h.only_series(exr_file(exr_part(glow))).layout.alpha is None
    h.assert_same(channels_of(h.copied(exr_file(exr_part(glow))))["", "A"], glow["A"])
    layout = h.only_series(exr_file(exr_part(glow | {"A": glow["A"] + 0.5}))).layout
    assert (layout.alpha, layout.premultiplied) == (3, False)


@pytest.mark.parametrize("name", ["PIZ", "DWAA", "B44", "PXR24"])
def test_lossy_compression_is_not_applied_twice(name):
    compression = getattr(OpenEXR, f"{name}_COMPRESSION")
    tiled = {"type": OpenEXR.tiledimage, "tiles": OpenEXR.TileDescription()}
    data = exr_file(exr_part(planes("R G B"), compression=compression, **tiled))
    output, warnings = h.written(files.read_image(data))
    h.assert_same(channels_of(output)["", "G"], channels_of(data)["", "G"])
    header = open_exr(output).header()
    assert bool(warnings) == (name != "PIZ") == (header["compression"] != compression)
    assert header["type"] == OpenEXR.tiledimage


def test_another_type_applies_to_the_pictures_alone():
    found = channels_of(
        h.written(h.as_float(files.read_image(exr_file(exr_part(planes("Y Z"))))))[0]
    )
    assert (found["", "Y"].dtype, found["", "Z"].dtype) == (np.float32, np.float16)


def test_integers_become_shares_of_white_times_their_alpha():
    pixels = h.ramp(samples=4)
    data, warnings = h.written(files.read_image(h.pillow_file(pixels, "PNG")), "exr")
    expected = pixels[..., 0] / 255 * pixels[..., 3] / 255
    assert np.allclose(channels_of(data)["", "R"], expected) and len(warnings) == 2
