import io
import struct
import zlib
from fractions import Fraction

import imagecodecs
import numpy as np
import png
import pytest

from elastica_cli import files
from elastica_cli.errors import ImageError
from tests.files import helpers as h


def chunks_of(data):
    return list(png.Reader(bytes=data).chunks())


def file_of(chunks):
    buffer = io.BytesIO()
    png.write_chunks(buffer, chunks)
    return buffer.getvalue()


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("interlace", [False, True])
def test_sixteen_bits_stay_sixteen(samples, interlace, capfd, caplog):
    pixels = h.noise((9, 7, samples), "uint16")
    kind = {"greyscale": samples < 3, "alpha": samples % 2 == 0, "interlace": interlace}
    data = h.png_file(pixels, bitdepth=16, **kind)
    layout = h.only_series(data).layout
    assert (layout.rgb, layout.alpha) == (samples > 2, samples - 1 if kind["alpha"] else None)
    found, depth = h.pypng_pixels(h.copied(data))
    assert depth == 16
    assert np.array_equal(found, pixels)
    assert not capfd.readouterr().err
    assert not caplog.records


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_low_depths_are_kept_unscaled(depth):
    pixels = h.noise((5, 11), below=2**depth)
    data = h.png_file(pixels, greyscale=True, bitdepth=depth)
    series = h.only_series(data)
    h.assert_same(series.samples, pixels.astype(bool) if depth == 1 else pixels)
    assert series.layout.maximum == {1: None, 2: 3, 4: 15}[depth]
    found, found_depth = h.pypng_pixels(h.copied(data))
    assert found_depth == depth
    assert np.array_equal(found[..., 0], pixels)


def test_a_palette_with_transparency_becomes_rgba():
    palette, indices = h.noise((5, 4)), h.noise((6, 7), below=5)
    data = h.png_file(indices, palette=[tuple(entry) for entry in palette.tolist()])
    image = files.read_image(data)
    assert image.series[0].layout.alpha == 3
    assert "palette" in image.notes[0]
    h.assert_same(np.asarray(h.open_pillow(h.copied(data))), palette[indices])


def test_a_transparent_colour_becomes_alpha():
    pixels = h.noise((6, 7), below=3)
    series = h.only_series(h.png_file(pixels, greyscale=True, transparent=2))
    assert series.layout.alpha == 1
    assert np.array_equal(series.samples, np.dstack([pixels, 255 * (pixels != 2)]))


def test_metadata_chunks_are_copied():
    header, *rest = chunks_of(h.pillow_file(h.ramp(), "PNG"))
    kept = [
        (b"iCCP", b"mine\0\0" + zlib.compress(h.ICC)),
        (b"gAMA", (45455).to_bytes(4)),
        (b"cICP", bytes([1, 13, 0, 1])),
        (b"pHYs", struct.pack(">IIB", 11811, 11811, 1)),
        (b"eXIf", h.camera_exif()[6:]),
        (b"tEXt", b"Title\0heron"),
        (b"prIv", b"safe to copy"),
    ]
    image = files.read_image(file_of([header, *kept, (b"prIV", b"tied to pixels"), *rest]))
    assert "prIV" in image.notes[0]
    data, warnings = h.written(image)
    assert chunks_of(data)[1:-2] == kept
    assert warnings == []


@pytest.mark.parametrize(
    ("disposal", "default_image"), [(0, False), (1, False), (2, False), (0, True), (1, True)]
)
def test_animations_keep_their_frames_and_timing(disposal, default_image):
    frames = np.repeat(h.noise((1, 12, 14, 4)), 4, axis=0)
    for index in range(1, 4):
        frames[index, index : index + 3, 2:7] = 60 * index
    shown = frames[1:] if default_image else frames
    durations = [40, 250, 1000, 70][: len(shown)]
    options = {"disposal": disposal, "default_image": default_image, "loop": 3}
    data = h.animation_file(frames, "PNG", duration=durations, **options)
    image = files.read_image(data)
    h.assert_same(image.series[0].samples, h.pillow_frames(data)[0][-len(shown) :])
    assert image.metadata.animation.seconds == tuple(Fraction(d, 1000) for d in durations)
    output = h.copied(data)
    h.assert_same(h.pillow_frames(output)[0], h.pillow_frames(data)[0])
    assert h.pillow_frames(output)[1][-len(shown) :] == durations
    assert h.open_pillow(output).info["loop"] == 3


def test_a_blended_frame_is_composited_over_the_last():
    def control(sequence, blend):
        return b"fcTL", struct.pack(">5I2H2B", sequence, 1, 1, 0, 0, 1, 10, 0, blend)

    def row(*samples):
        return zlib.compress(b"\0" + struct.pack(">4H", *samples))

    chunks = [
        (b"IHDR", struct.pack(">IIBB3x", 1, 1, 16, 6)),
        (b"acTL", struct.pack(">II", 2, 0)),
        control(0, blend=0),
        (b"IDAT", row(50000, 0, 0, 65535)),
        control(1, blend=1),
        (b"fdAT", (2).to_bytes(4) + row(0, 0, 50000, 65535 // 5)),
        (b"IEND", b""),
    ]
    assert h.only_series(file_of(chunks)).samples[1, 0, 0].tolist() == [40000, 0, 10000, 65535]


def test_a_tall_picture_of_one_column_is_written():
    pixels = h.noise((30_000, 1))
    h.assert_same(
        h.pypng_pixels(h.written(h.image_of(pixels, "YX"), "png")[0])[0][..., 0].astype("u1"),
        pixels,
    )


@pytest.mark.parametrize(
    "shape", [(1, 1, 1), (9, 1, 3), (700, 131, 1), (3, 20_000, 4), (150, 90, 3)]
)
@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_rows_are_filtered_as_libpng_does(shape, dtype):
    pixels = h.noise(shape, dtype)
    pixels[..., : shape[1] // 2, :] %= 8  # Near values make the predictor's ties.
    paeth = imagecodecs.png_encode(pixels, filter=imagecodecs.PNG.FILTER.PAETH)
    ours = h.copied(paeth)
    assert np.array_equal(imagecodecs.png_decode(ours).reshape(shape), pixels)
    if min(shape[:2]) > 1:  # libpng drops the filter for a single row or column.
        assert filtered_rows(ours) == filtered_rows(paeth)


def filtered_rows(data):
    return zlib.decompress(b"".join(part for kind, part in chunks_of(data) if kind == b"IDAT"))


@pytest.mark.parametrize("samples", [1, 3, 4])
def test_damage_behind_a_sound_checksum_is_judged_as_by_libpng(samples):
    rng, pixels = np.random.default_rng(0), h.noise((12, 9, samples), below=6)
    header, (_, stream), end = chunks_of(imagecodecs.png_encode(pixels))
    rows = zlib.decompress(stream)
    damaged = [stream[:cut] for cut in range(0, len(stream), 3)]
    damaged += [zlib.compress(each) for each in (rows[:-1], rows + b"\0", b"\7" + rows[1:])]
    for at in range(len(stream)):
        damaged.append(stream[:at] + bytes([stream[at] ^ 1 << rng.integers(8)]) + stream[at + 1 :])
    for each in damaged:
        data = file_of([header, (b"IDAT", each), end])
        try:
            expected = imagecodecs.png_decode(data)
        except imagecodecs.PngError:
            with pytest.raises(ImageError):
                files.read_image(data)
        else:
            assert np.array_equal(h.only_series(data).samples, expected)
