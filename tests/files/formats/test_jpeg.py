import numpy as np
import PIL.Image
import pytest
from PIL import JpegImagePlugin

from elastica_cli import files
from elastica_cli.errors import ImageError
from tests.files import helpers as h


def test_segments_are_copied_and_quality_is_high():
    options = {"exif": h.camera_exif(), "icc_profile": h.ICC, "xmp": h.XMP, "dpi": (300, 150)}
    data = h.pillow_file(h.ramp(), "JPEG", comment="dusk", quality=60, **options)
    before, after = h.open_pillow(data), h.open_pillow(h.copied(data))
    assert after.applist == before.applist
    assert JpegImagePlugin.get_sampling(after) == 0
    assert max(after.quantization[0]) <= 12
    h.assert_close(after, np.asarray(before), tolerance=1)


def test_cmyk_keeps_its_inks():
    inks = h.ramp(samples=4)
    data = h.pillow_file(PIL.Image.frombytes("CMYK", (32, 24), inks.tobytes()), "JPEG", quality=98)
    series = h.only_series(data)
    assert (series.model, series.layout.rgb, series.layout.alpha) == ("CMYK", False, None)
    for format in ("jpeg", "tiff"):
        output = h.open_pillow(h.copied(data, format))
        assert output.mode == "CMYK"
        h.assert_close(output, inks)


def two_pictures(kind):
    """An MPO whose second picture has the given type code."""
    data = h.animation_file([h.ramp(), h.ramp()[::-1]], "MPO")
    second = h.open_pillow(data).mpinfo[0xB002][1]
    entry = second["Size"].to_bytes(4, "little") + second["DataOffset"].to_bytes(4, "little")
    assert data.count(bytes(4) + entry) == 1
    return data.replace(bytes(4) + entry, kind.to_bytes(4, "little") + entry)


def test_both_views_of_a_stereo_pair_come_out():
    image = files.read_image(two_pictures(0x020002))
    output = h.written(h.changed(image, np.invert))[0]
    h.assert_close(h.pillow_frames(output, "RGB")[0], ~np.stack([h.ramp(), h.ramp()[::-1]]))
    with pytest.raises(ImageError, match="2 separate images"):
        files.check_writable(image, "png")


def test_an_embedded_map_is_copied_untouched():
    data = two_pictures(0)
    image = files.read_image(data)
    output = h.written(h.changed(image, np.invert))[0]
    h.assert_same(h.pillow_frames(output)[0][1], h.pillow_frames(data)[0][1])
    assert "embedded previews" in h.written(image, "png")[1][0]


def test_an_index_that_an_editor_left_behind_is_dropped():
    data = two_pictures(0)
    output = h.open_pillow(h.copied(data[: data.index(b"\xff\xd9") + 2]))
    assert "mp" not in output.info
    h.assert_close(output, h.ramp())


def test_the_video_of_a_motion_photo_is_kept():
    video = b"\0\0\0\x18ftypmp42" + h.noise(500).tobytes()
    assert h.copied(h.pillow_file(h.ramp(), "JPEG") + video).endswith(b"\xff\xd9" + video)


def test_a_profile_longer_than_a_segment_is_split():
    profile = h.ICC + h.noise(150_000).tobytes()
    output = h.copied(h.pillow_file(h.ramp(), "PNG", icc_profile=profile), "jpeg")
    assert h.open_pillow(output).info["icc_profile"] == profile
    assert files.read_image(output).metadata.icc == profile


def test_orientation_survives_exif_that_is_too_long():
    data = h.pillow_file(h.ramp(), "PNG", exif=h.camera_exif() + bytes(70_000))
    output, warnings = h.written(files.read_image(data), "jpeg")
    assert h.open_pillow(output).getexif()[0x0112] == 6
    assert any("EXIF" in warning for warning in warnings)


@pytest.mark.parametrize("options", [{}, {"progressive": True}, {"subsampling": 1}])
@pytest.mark.parametrize("shape", [(1, 1), (700, 531), (301, 403, 3), (5, 1, 3)])
def test_the_pixels_are_those_of_pillow_both_ways(shape, options):
    data = h.pillow_file(h.noise(shape), "JPEG", **options)
    pixels = np.asarray(h.open_pillow(data))
    h.assert_same(h.only_series(data).samples, pixels)
    assert h.copied(data) == h.pillow_file(pixels, "JPEG", quality=95, subsampling=0)


def test_colours_that_are_stored_as_rgb_are_not_converted():
    h.assert_close(
        h.only_series(h.pillow_file(h.ramp(), "JPEG", quality=98, keep_rgb=True)).samples, h.ramp()
    )


def test_an_end_marker_within_a_comment_never_leaves_out_the_later_scans():
    data = h.pillow_file(h.noise((40, 50, 3)), "JPEG", progressive=True)
    second = data.index(b"\xff\xc4", data.index(b"\xff\xda"))
    data = data[:second] + b"\xff\xfe\0\x08\xff\xd9dusk" + data[second:]
    with pytest.raises(ImageError, match="cut short"):
        files.read_image(data)
