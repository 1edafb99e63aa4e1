"""HEIC, which is only read: its encoders are under the GPL."""

import io
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import isolated
from elastica_cli.files.formats.photo import boxes, items, streams
from elastica_cli.files.image import Header, Image, Metadata, Series, raster
from elastica_cli.files.metadata import c2pa, cicp, exif, xmp
from elastica_cli.files.source import Source, contents, size_of


def probe(source: Source) -> Header:
    """Read the sizes, and choose PNG for a picture that JPEG cannot hold."""
    header = isolated.call("HEIC", size_of(source), _measure, source)
    limits.check_claim(header.nbytes, size_of(source))
    return header


def read(source: Source, scratch: Path | None) -> Image:
    """Decode every picture, upright, with the main one first."""
    return isolated.call("HEIC", probe(source).nbytes, _decode, source)


def _pictures(data: bytes) -> list[Any]:
    import pi_heif

    list(boxes.split(data))  # libheif decodes what is there of a file that is cut short.
    pi_heif.options.DECODE_THREADS = 1
    found = pi_heif.open_heif(io.BytesIO(data), convert_hdr_to_8bit=False)
    if not len(found):
        raise ImageError("this HEIC file holds a video and no still picture; export a frame")
    return sorted(found, key=lambda picture: not picture.info["primary"])


def _measure(source: Source) -> Header:
    pictures, arrays = _pictures(contents(source)), []
    for picture in pictures:
        limits.check_pixels(*picture.size)
        samples = len(picture.mode.partition(";")[0])
        arrays.append(((*picture.size, samples), np.dtype("u2" if _is_deep(picture) else "u1")))
    needs_png = _is_deep(pictures[0]) or pictures[0].has_alpha
    return replace(Header.of("heic", arrays), written_as="png" if needs_png else "jpg")


def _is_deep(picture: Any) -> bool:
    return picture.info["bit_depth"] > 8


def _decode(source: Source) -> Image:
    import pi_heif

    data = contents(source)
    main, *others = _pictures(data)
    series = _series(main), *(replace(_series(other), optional=True) for other in others)
    info = main.info
    # libheif has turned the pixels, so a viewer must not turn them again.
    was_turned = pi_heif.set_orientation(info) is not None
    block = exif.with_size((info["exif"] or b"").removeprefix(exif.PREFIX), main.size)
    upright = exif.without_thumbnail(block) if was_turned else block
    names = ["depth map"] * bool(info["depth_images"])
    names += ["HDR gain map" if "gainmap" in kind else "mattes" for kind in info.get("aux", ())]
    names += ["IPTC" if each["type"] == "iptc" else "private items" for each in info["metadata"]]
    names += boxes.names(boxes.split(data), "HEIC")
    packet = xmp.with_size(c2pa.unlinked(info.get("xmp", b"").rstrip(b"\0")), main.size)
    stale = [c2pa.NAME] * any(box.is_c2pa for box in boxes.split(data))
    metadata = Metadata(
        icc=info.get("icc_profile") or None,
        exif=upright or None,
        xmp=packet or None,
        cicp=_colour_space(info, data),
        others=tuple(dict.fromkeys(names)),
        stale=(*stale, *["EXIF thumbnail"] * (upright != block)),
    )
    return Image("heic", series, metadata=metadata, lossy=True)


def _colour_space(info: dict[str, Any], data: bytes) -> tuple[int, int] | None:
    if stated := info.get("nclx_profile"):
        return cicp.unless_srgb(stated["color_primaries"], stated["transfer_characteristics"])
    colour = None
    if not info.get("icc_profile"):
        with suppress(KeyError):  # libheif also knows layouts that have no such items.
            colour = streams.hevc_colour(items.parse(data).coded.get(b"hvcC"))
    return cicp.unless_srgb(*colour[:2]) if colour else None


def _series(picture: Any) -> Series:
    pixels = np.array(picture)[:, : picture.size[0]]
    if picture.has_alpha and _is_deep(picture):
        # The library shifts samples up to 16 bits, which leaves full opacity just short.
        pixels[..., -1] |= pixels[..., -1] >> picture.info["bit_depth"]
    series = raster(pixels)
    return replace(series, layout=replace(series.layout, premultiplied=picture.premultiplied_alpha))
