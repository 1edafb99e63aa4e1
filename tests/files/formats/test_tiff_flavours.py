"""ImageJ, OME and GeoTIFF."""

import re

import numpy as np
import pytest
import tifffile

from elastica_cli import files
from elastica_cli.errors import ImageError
from tests.files import helpers as h


def hyperstack(pixels, **options):
    metadata = {"axes": "ZCYX", "spacing": 2.0, "unit": "um", "Info": "two dyes", "mode": "color"}
    return h.tiff_file(pixels, imagej=True, resolution=(4, 2), metadata=metadata, **options)


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_keeps_axes_and_calibration(truncate):
    pixels = h.noise((4, 3, 8, 9), "uint16")
    data = hyperstack(pixels, truncate=truncate, byteorder=">")
    image = files.read_image(data)
    layout = image.series[0].layout
    assert (layout.axes, layout.rgb, layout.spacing) == ("ZCYX", False, (2.0, 0.5, 0.25))
    for result, dtype in ((image, "uint16"), (h.as_float(image), "float32")):
        output = h.open_tiff(h.written(result)[0])
        assert output.imagej_metadata == h.open_tiff(data).imagej_metadata
        assert output.pages[0].resolution == (4, 2)
        # ImageJ reads all planes in one run from the first.
        assert output.series[0].dataoffset is not None
        h.assert_same(output.asarray(), pixels.astype(dtype))


def test_an_imagej_table_is_only_for_display():
    pixels, table = h.noise((4, 3, 8, 9)), h.noise((3, 256), "uint16")
    image = files.read_image(hyperstack(pixels, colormap=table))
    h.assert_same(image.series[0].samples, pixels)
    h.assert_same(h.open_tiff(h.written(image)[0]).pages[0].colormap, table)
    output, warnings = h.written(h.as_float(image))
    assert h.open_tiff(output).pages[0].photometric == tifffile.PHOTOMETRIC.MINISBLACK
    assert "look-up table" in warnings[0]


def test_one_plane_with_the_description_of_its_stack_is_read():
    data = h.pillow_file(h.noise((8, 9)), "TIFF", description="ImageJ=1.54\nimages=5\nslices=5\n")
    image = files.read_image(data)
    h.assert_same(image.series[0].samples, h.noise((8, 9)))
    assert "does not match" in image.notes[0]


def ome_stack(pixels):
    sizes = {"PhysicalSizeX": 0.5, "PhysicalSizeY": 0.5, "PhysicalSizeZ": 2000}
    metadata = {"axes": "CZYX", "PhysicalSizeZUnit": "nm", "SignificantBits": 12, **sizes}
    return h.tiff_file(pixels, ome=True, photometric="minisblack", metadata=metadata)


def test_ome_keeps_its_xml():
    pixels = h.noise((3, 4, 8, 9), "uint16")
    data = ome_stack(pixels)
    layout = h.only_series(data).layout
    assert (layout.axes, layout.spacing) == ("CZYX", (2.0, 0.5, 0.5))
    output = h.open_tiff(h.copied(data, name="b.ome.tif"))
    assert h.without_uuids(output.ome_metadata) == h.without_uuids(h.open_tiff(data).ome_metadata)
    h.assert_same(output.asarray(), pixels)


def test_ome_states_a_new_sample_type():
    pixels = h.noise((3, 4, 8, 9), "uint16")
    image = files.read_image(ome_stack(pixels))
    output = h.open_tiff(h.written(h.as_float(image))[0])
    assert 'Type="float"' in output.ome_metadata
    assert "SignificantBits" not in output.ome_metadata
    h.assert_same(output.asarray(), pixels.astype("f4"))
    with pytest.raises(ImageError, match="float16"):
        files.check_writable(image, "tiff", "float16")


def test_a_file_of_an_ome_set_stands_alone(tmp_path):
    pixels = h.noise((2, 3, 8, 9))
    planes = "".join(
        f'<TiffData FirstC="{c}" IFD="0" PlaneCount="3">'
        f'<UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID></TiffData>'
        for c in range(2)
    )
    for c in range(2):
        xml = f"""<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06"
             UUID="urn:uuid:{c}">
            <Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8"
             SizeX="9" SizeY="8" SizeZ="3" SizeC="2" SizeT="1" PhysicalSizeX="0.5">
            <Channel ID="Channel:0" Name="DAPI"/><Channel ID="Channel:1" Name="GFP"/>{planes}
            <Plane TheZ="0" TheC="0" TheT="0"/><Plane TheZ="2" TheC="1" TheT="0" DeltaT="7"/>
            </Pixels></Image></OME>"""
        options = {"description": xml, "photometric": "minisblack", "metadata": None}
        tifffile.imwrite(tmp_path / f"c{c}.ome.tif", pixels[c], **options)
    h.assert_same(tifffile.imread(tmp_path / "c1.ome.tif"), pixels)

    image = files.read_image(tmp_path / "c1.ome.tif")
    assert image.series[0].layout.axes == "ZYX"
    assert "set" in image.notes[0]
    files.write_image(h.changed(image, np.invert), tmp_path / "part", "tiff", name="a&b.ome.tif")
    with tifffile.TiffFile((tmp_path / "part").rename(tmp_path / "a&b.ome.tif")) as output:
        h.assert_same(output.asarray(), ~pixels[1])
        found = tifffile.xml2dict(output.ome_metadata)["OME"]["Image"]["Pixels"]
        assert re.findall('FileName="(.*?)"', output.ome_metadata) == ["a&amp;b.ome.tif"]
    assert (found["Channel"]["Name"], found["PhysicalSizeX"]) == ("GFP", 0.5)
    assert found["Plane"] == {"TheZ": 2, "TheC": 0, "TheT": 0, "DeltaT": 7}


def test_the_name_of_the_output_asks_for_ome():
    pixels = h.noise((4, 3, 8, 9), "uint16")
    output, warnings = h.written(files.read_image(hyperstack(pixels)), name="a.OME.tiff")
    file = h.open_tiff(output)
    assert (file.series[0].kind, file.series[0].axes) == ("ome", "ZCYX")
    assert 'PhysicalSizeX="0.25"' in file.ome_metadata
    assert "ImageJ metadata" in warnings[0]
    h.assert_same(file.asarray(), pixels)


@pytest.fixture
def geotiff(tmp_path):
    rasterio = pytest.importorskip("rasterio")

    def create(dtype, nodata, **options):
        transform = rasterio.Affine(30, 0, 500_000, 0, -30, 4_000_000)
        profile = {"width": 64, "height": 32, "count": 1, "crs": "EPSG:32633", **options}
        path = tmp_path / "in.tif"
        return rasterio.open(path, "w", dtype=dtype, nodata=nodata, transform=transform, **profile)

    return create


@pytest.mark.parametrize(("dtype", "nodata"), [("int16", -9999), ("float32", -3.4e38)])
def test_geotiff_keeps_its_place_and_its_gaps(geotiff, tmp_path, dtype, nodata, caplog):
    import rasterio

    pixels = np.full((32, 64), 100, dtype)
    pixels[:3, :3] = nodata
    with geotiff(dtype, nodata, compress="lzw") as dataset:
        dataset.write(pixels, 1)
        dataset.update_tags(SENSOR="heron")
        dataset.build_overviews([2])
    image = files.read_image(tmp_path / "in.tif")
    assert image.series[0].layout.nodata == float(pixels[0, 0])
    assert not [record for record in caplog.records if record.name == "tifffile"]
    result = h.changed(image, lambda samples: np.where(samples == 100, 50, samples))
    files.write_image(result, tmp_path / "out.tif", "tiff")
    with rasterio.open(tmp_path / "in.tif") as before, rasterio.open(tmp_path / "out.tif") as after:
        assert (after.meta, after.tags()) == (before.meta, before.tags())
        h.assert_same(after.read_masks(), before.read_masks())
    expected = np.full((16, 32), 50, dtype)
    expected[0, 0] = nodata
    with rasterio.open(tmp_path / "out.tif", overview_level=0) as overview:
        h.assert_same(overview.read(1), expected)


def test_tiles_left_out_of_a_geotiff_are_nodata(geotiff, tmp_path):
    with geotiff("int16", -1, tiled=True, blockxsize=32, blockysize=32, sparse_ok=True) as dataset:
        dataset.write(np.full((32, 32), 7, "int16"), 1, window=((0, 32), (0, 32)))
    image = files.read_image(tmp_path / "in.tif")
    assert image.series[0].samples[0].tolist() == [7] * 32 + [-1] * 32
    assert "nodata" in image.notes[0]


def test_nodata_in_a_palette_becomes_transparent(geotiff, tmp_path):
    indices = h.noise((32, 64), below=2)
    with geotiff("uint8", 1, photometric="palette") as dataset:
        dataset.write(indices, 1)
        dataset.write_colormap(1, {0: (10, 20, 30), 1: (1, 1, 1)})
    series = h.only_series(tmp_path / "in.tif")
    assert (series.layout.alpha, series.layout.nodata) == (3, None)
    assert np.array_equal(series.samples[..., 3] == 0, indices == 1)
