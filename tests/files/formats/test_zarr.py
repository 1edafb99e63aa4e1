import pickle
import shutil
import sys
import time

import numpy as np
import pytest

from elastica_cli import files
from elastica_cli.arrays.layout import Layout
from elastica_cli.errors import ImageError
from elastica_cli.files import atomic, registry
from elastica_cli.files.registry import NUMBERS
from tests.files import helpers as h

zarr = pytest.importorskip("zarr")

VOLUME = h.noise((2, 4, 16, 24), "uint16")
LABELS = h.noise((4, 16, 24), "uint32")


def tree(root):
    return {p.relative_to(root): p.read_bytes() for p in root.rglob("*") if p.is_file()}


@pytest.fixture(params=[2, 3])
def ome_store(request, tmp_path):
    def described(**ome):
        return {"ome": {"version": "0.5", **ome}} if request.param == 3 else ome

    axes = [{"name": "c"}, *({"name": k, "type": "space", "unit": "micrometer"} for k in "zyx")]
    datasets = [
        {"path": path, "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for path, scale in (("s0", [1, 2, 0.5, 0.5]), ("s1", [1, 4, 1, 1]))
    ]
    attributes = described(multiscales=[{"axes": axes, "datasets": datasets}], omero={"id": 7})
    path = tmp_path / "in.ome.zarr"
    root = zarr.create_group(path, zarr_format=request.param, attributes=attributes)
    root.create_array("s0", data=VOLUME, chunks=(1, 2, 8, 8))
    root.create_array("s1", data=np.ones((2, 2, 8, 12), "uint16"), chunks=(1, 2, 8, 8))
    multiscales = [{"axes": axes[1:], "datasets": [{"path": "0"}]}]
    cells = root.create_group("labels/cells", attributes=described(multiscales=multiscales))
    cells.create_array("0", data=LABELS)
    (path / "notes.txt").write_text("day 3")
    return path


def test_ome_zarr_is_understood(ome_store):
    assert registry.is_store(ome_store)
    header = files.probe(ome_store)
    assert (header.format, header.nbytes, header.streams) == ("zarr", VOLUME.nbytes, True)
    series = h.only_series(ome_store)
    assert series.layout == Layout("CZYX", spacing=(2, 0.5, 0.5))
    h.assert_same(series.samples, VOLUME)


@pytest.mark.parametrize("dtype", ["uint16", "float32"])
def test_a_store_is_filled_through_pickles_and_finished(ome_store, tmp_path, dtype):
    image, target = files.read_image(ome_store, scratch=tmp_path), tmp_path / "part"
    created = files.create_store(image, target, dtype)
    source, empty = pickle.loads(pickle.dumps((image.series[0].samples, created.series[0].samples)))
    assert empty.chunks == (1, 2, 8, 8)
    for channel in range(2):
        region = np.s_[channel : channel + 1, :, :, :]
        empty[region] = ~source[region]
    assert files.finish_store(created, target) == []

    before, after = zarr.open_group(ome_store, mode="r"), zarr.open_group(target, mode="r")
    assert after.metadata == before.metadata
    h.assert_same(after["s0"][:], (~VOLUME).astype(dtype))
    means = (~VOLUME).reshape(2, 2, 2, 8, 2, 12, 2).mean(axis=(2, 4, 6))
    np.testing.assert_allclose(after["s1"][:], means, atol=0.5)
    assert tree(target / "labels") == tree(ome_store / "labels") != {}
    assert (target / "notes.txt").read_text() == "day 3"


def test_a_discarded_draft_still_unpickles_and_is_not_made_anew(ome_store, tmp_path):
    with atomic.drafting(tmp_path / "out" / "a.zarr") as draft:
        created = files.create_store(files.read_image(ome_store), draft)
    task = pickle.dumps(created.series[0].samples)
    atomic.discard(draft)
    for samples in (pickle.loads(task), created.series[0].samples):
        assert samples.shape == VOLUME.shape
        with pytest.raises(ImageError, match="removed"):
            samples[np.s_[:, :, :, :]] = VOLUME
    with pytest.raises(ImageError, match="removed"):
        files.finish_store(created, draft)
    assert not list(draft.parent.iterdir())


def test_ome_zarr_becomes_an_ome_tiff_pyramid(ome_store):
    output, lost = h.written(files.read_image(ome_store), "tiff", name="a.ome.tif")
    file = h.open_tiff(output)
    h.assert_same(file.asarray(), VOLUME)
    assert [level.shape for level in file.series[0].levels] == [VOLUME.shape, (2, 4, 8, 12)]
    assert 'PhysicalSizeZ="2.0"' in file.ome_metadata
    assert "labels" in lost[0]


def test_a_calibrated_stack_becomes_ome_zarr(tmp_path):
    metadata = {"axes": "ZCYX", "spacing": 3, "unit": "micron"}
    data = h.tiff_file(VOLUME, imagej=True, resolution=(2, 2), metadata=metadata)
    files.write_image(files.read_image(data), tmp_path / "part", "zarr", name="a.ome.zarr")
    root = zarr.open_group(tmp_path / "part", mode="r")
    (multiscale,) = root.attrs["ome"]["multiscales"]
    assert [axis["name"] for axis in multiscale["axes"]] == list("czyx")
    assert multiscale["datasets"][0]["coordinateTransformations"][0]["scale"] == [1, 3, 0.5, 0.5]
    h.assert_same(root["0"][:], VOLUME.swapaxes(0, 1))


@pytest.mark.parametrize("dtype", NUMBERS)
def test_any_type_passes_through_a_plain_array(dtype, tmp_path):
    image = h.image_of(h.noise((3, 5, 7, 3), dtype), "TYXS", rgb=True)
    assert files.write_image(image, tmp_path / "a.zarr", "zarr") == []
    h.assert_same(zarr.open_array(tmp_path / "a.zarr")[:], image.series[0].samples)
    assert h.only_series(tmp_path / "a.zarr").layout == image.series[0].layout


@pytest.mark.parametrize("dtype", [None, "float32"])
def test_shards_are_the_unit_of_writing(dtype, tmp_path):
    options = {"chunks": (4, 4), "shards": (8, 12), "attributes": {"dye": "GFP"}}
    zarr.create_array(tmp_path / "in", data=VOLUME[0, 0], **options)
    created = files.create_store(files.read_image(tmp_path / "in"), tmp_path / "out", dtype)
    assert created.series[0].samples.chunks == (8, 12)
    output = zarr.open_array(tmp_path / "out")
    assert (output.chunks, dict(output.attrs)) == ((4, 4), {"dye": "GFP"})
    assert not output[:].any()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("version", [2, 3])
def test_a_plain_group_keeps_its_coordinates_and_its_summary(version, tmp_path):
    root = zarr.create_group(tmp_path / "in", zarr_format=version)
    attributes = {"_ARRAY_DIMENSIONS": ["y", "x", "band"], "coordinates": "lat"}
    root.create_array("radiance", data=h.noise((6, 5, 3)), attributes=attributes)
    root.create_array("lat", data=h.noise((6, 5), "float64"))
    root.create_array("x", data=np.arange(5))
    zarr.consolidate_metadata(tmp_path / "in")
    image = files.read_image(tmp_path / "in")
    assert [series.layout.axes for series in image.series] == ["YXC"]
    files.write_image(h.as_float(image), tmp_path / "out", "zarr")
    output = zarr.open_consolidated(tmp_path / "out", mode="r")
    h.assert_same(output["radiance"][:], h.noise((6, 5, 3)).astype("f4"))
    h.assert_same(output["lat"][:], root["lat"][:])


def test_output_is_the_same_from_memory_and_from_disk(ome_store, tmp_path):
    files.write_image(files.read_image(ome_store), tmp_path / "a", "zarr")
    files.write_image(files.read_image(ome_store, scratch=tmp_path), tmp_path / "b", "zarr")
    assert tree(tmp_path / "a") == tree(tmp_path / "b")


@pytest.mark.parametrize(("version", "gzip"), [(2, {"id": "gzip"}), (3, zarr.codecs.GzipCodec())])
def test_output_does_not_depend_on_the_clock(version, gzip, tmp_path, monkeypatch):
    zarr.create_array(tmp_path / "in", data=VOLUME, compressors=gzip, zarr_format=version)
    for year in (1, 2):
        monkeypatch.setattr(time, "time", lambda year=year: year * 3e7)
        files.write_image(files.read_image(tmp_path / "in"), tmp_path / str(year), "zarr")
    assert tree(tmp_path / "1") == tree(tmp_path / "2")
    h.assert_same(zarr.open_array(tmp_path / "1")[:], VOLUME)


def test_a_cut_chunk_is_an_error(ome_store, tmp_path):
    chunk = next(p for p in (ome_store / "s0").rglob("*0") if p.is_file())
    chunk.write_bytes(chunk.read_bytes()[:40])
    with pytest.raises(ImageError, match="damaged"):
        files.read_image(ome_store, scratch=tmp_path).series[0].load()


def test_a_missing_level_is_an_error(ome_store):
    shutil.rmtree(ome_store / "s1")
    with pytest.raises(ImageError, match="missing"):
        files.probe(ome_store)


def test_a_huge_array_without_chunks_is_refused(tmp_path):
    zarr.create_array(tmp_path / "a", shape=(10**6, 10**6), chunks=(512, 512), dtype="uint8")
    with pytest.raises(ImageError, match="claims"):
        files.probe(tmp_path / "a")


def test_without_zarr_the_error_names_the_extra(ome_store, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(ImageError, match=r"\.\[cluster\]"):
        files.probe(ome_store)
    with pytest.raises(ImageError, match=r"\.\[cluster\]"):
        files.check_writable(h.image_of(VOLUME, "CZYX"), "zarr")
