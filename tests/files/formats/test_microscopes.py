"""CZI, ND2 and LIF, which become OME-TIFF."""

import io

import czifile
import liffile
import nd2
import numpy as np
import pytest
import tifffile

from elastica_cli import files
from tests.files import helpers as h
from tests.files.microscope_files import czi_file, czi_subblock, lif_file, nd2_file

ZEISS = """
<Scaling><Items>
  <Distance Id="X"><Value>5e-7</Value></Distance><Distance Id="Y"><Value>5e-7</Value></Distance>
  <Distance Id="Z"><Value>2e-6</Value></Distance>
</Items></Scaling>
<Information><Image><Dimensions>
  <Channels><Channel Name="DAPI"/><Channel Name="&lt;GFP &amp; µ&gt;"/></Channels>
  <T><Positions><Interval><Increment>1.5</Increment></Interval></Positions></T>
  <S><Scenes><Scene Index="0" Name="A1"/><Scene Index="1" Name="B2"/></Scenes></S>
</Dimensions></Image></Information>"""


def as_ome(data):
    """Return each series of the result as tifffile reads it: pixels, axes and description."""
    with h.open_tiff(h.copied(data, "tiff", name="plain.tif")) as file:
        images = tifffile.xml2dict(file.ome_metadata)["OME"]["Image"]
        pairs = zip(file.series, images if isinstance(images, list) else [images], strict=True)
        return [(one.asarray(), one.axes, image | image["Pixels"]) for one, image in pairs]


def calibration(described):
    sizes = (described.get(f"PhysicalSize{axis}") for axis in "ZYX")
    return pytest.approx([*sizes, described.get("TimeIncrement")])


def names(described):
    return [channel["Name"] for channel in described["Channel"]]


@pytest.mark.parametrize("compression", [0, 4, 5, 6])
def test_czi_scenes_keep_their_axes_sizes_and_names(compression):
    pixels = h.noise((2, 2, 2, 3, 16, 20), "uint16")
    subblocks = [
        czi_subblock(pixels[s, t, c, z], compression, X=500 * s - 7, Y=-9, Z=z, C=c, T=t, S=s)
        for s, t, c, z in np.ndindex(pixels.shape[:4])
    ]
    found = as_ome(czi_file(subblocks, ZEISS))
    for (samples, axes, described), scene, name in zip(found, pixels, ("A1", "B2"), strict=True):
        h.assert_same(samples, scene)
        assert (axes, described["Name"], names(described)) == ("TCZYX", name, ["DAPI", "<GFP & µ>"])
        assert calibration(described) == [2, 0.5, 0.5, 1.5]


def test_czi_tiles_are_put_together_as_its_library_does_and_the_pyramid_is_rebuilt():
    tiles = h.noise((3, 16, 20, 3))
    places = {2: (-10, -4), 0: (0, 0), 1: (12, 6)}
    subblocks = [czi_subblock(tiles[m], X=x, Y=y, M=m) for m, (x, y) in places.items()]
    expected = np.zeros((26, 42, 3), np.uint8)
    for m, (x, y) in sorted(places.items()):
        expected[y + 4 : y + 20, x + 10 : x + 30] = tiles[m]
    with czifile.CziFile(io.BytesIO(czi_file(subblocks))) as file:
        covered = expected.any(axis=2)
        h.assert_same(file.asarray().squeeze()[covered], expected[covered])
    data = czi_file([*subblocks, czi_subblock(tiles[0, :13], zoom=0.5, X=-10, Y=-4, M=0)])
    h.assert_same(as_ome(data)[0][0], expected)
    assert len(h.open_tiff(h.copied(data, "tiff")).series[0].levels) == 2


def test_czi_views_types_and_resolutions_get_series_of_their_own():
    grey, colour, fine = h.noise((2, 8, 10)), h.noise((8, 10, 3)), h.noise((16, 20))
    subblocks = [czi_subblock(grey[v], V=v, C=0) for v in range(2)]
    subblocks += [czi_subblock(colour, V=0, C=1), czi_subblock(fine, zoom=2, V=0, C=2)]
    found = as_ome(czi_file(subblocks, ZEISS))
    for (samples, _, _), expected in zip(found, [*grey, colour, fine], strict=True):
        h.assert_same(samples, expected)
    assert (found[1][2]["Name"], found[3][2]["PhysicalSizeX"]) == ("A1, view 2", 0.25)


@pytest.mark.parametrize("compressed", [False, True])
def test_nd2_positions_become_series(compressed):
    pixels = h.noise((2, 3, 4, 6, 7, 2), "uint16")
    data = nd2_file(pixels, "TPZ", ["DAPI", "GFP"], compressed=compressed)
    with nd2.ND2File(io.BytesIO(data)) as file:
        expected = file.asarray()
    h.assert_same(expected, np.moveaxis(pixels, -1, 3))
    found = as_ome(data)
    assert len(found) == 3
    for k, (samples, axes, described) in enumerate(found):
        h.assert_same(samples, expected[:, k])
        assert (axes, described["Name"], names(described)) == (
            "TZCYX",
            f"well {k}",
            ["DAPI", "GFP"],
        )
        assert calibration(described) == [2, 0.5, 0.5, 1.5]


def test_nd2_colour_with_padded_rows_and_no_calibration():
    pixels = h.noise((6, 7, 3))
    ((samples, axes, described),) = as_ome(nd2_file(pixels, "", ["RGB"], calibrated=False))
    h.assert_same(samples, pixels[..., ::-1])
    assert axes == "YXS" and "PhysicalSizeX" not in described


def test_nd2_that_was_stopped_early_says_so():
    pixels = h.noise((4, 6, 7, 1))
    image = files.read_image(nd2_file(pixels, "T", ["GFP"], recorded=3))
    h.assert_same(image.series[0].samples[:3], pixels[:3, ..., 0])
    assert "only 3 of its 4 frames" in image.notes[0]


def test_every_lif_image_and_tile_comes_out():
    tiles, colour, side = (
        h.noise((2, 2, 3, 2, 6, 7), "uint16"),
        h.noise((6, 7, 3)),
        h.noise((4, 6, 7)),
    )
    images = ("scan", tiles, "TMZCYX"), ("photo", colour, "YXS"), ("xzy", side, "YZX")
    with liffile.LifFile(io.BytesIO(lif_file(*images))) as file:
        for image, (_, pixels, _) in zip(file.images, images, strict=True):
            assert image.shape == pixels.shape
            h.assert_same(image.asarray(), pixels)
    data = lif_file(*images, ("xzy", side, "TZX"), ("curve", side[0, 0], "X"))
    first, second, photo, turned, across = as_ome(data)
    h.assert_same(np.stack([first[0], second[0]], axis=1), tiles)
    assert (second[1], second[2]["Name"]) == ("TZCYX", "scan, tile 2")
    assert names(first[2]) == ["Dye 0", "Dye 1"] and calibration(first[2]) == [2, 0.5, 0.5, 3]
    h.assert_same(photo[0], colour)
    h.assert_same(turned[0], side.swapaxes(0, 1))
    h.assert_same(across[0], side)
    assert across[1] == "TYX" and calibration(across[2]) == [None, 2, 0.5, 3]
    notes = " ".join(files.read_image(data).notes)
    assert "'curve'" in notes and "Z axis is given as Y" in notes
