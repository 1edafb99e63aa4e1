"""AVIF. imagecodecs handles the pixels, and Pillow reads the metadata and writes animations.

A still's new pixels take the place of the old among the input's items, so all else stays.
"""

import io
import struct
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import PIL.Image
from numpy.typing import NDArray

from elastica_cli.arrays.values import convert, data_range
from elastica_cli.files import limits
from elastica_cli.files.formats import isolated, pillow
from elastica_cli.files.formats.photo import boxes, items, streams
from elastica_cli.files.formats.photo.boxes import Box
from elastica_cli.files.formats.photo.items import Contents, Item, Property, Reference
from elastica_cli.files.image import Animation, Header, Image, Metadata, Output, Series, raster
from elastica_cli.files.metadata import c2pa, cicp, exif
from elastica_cli.files.source import Source, contents

_SPEED = 8  # Slower settings take many times as long, and save a few per cent.
_CODING = (b"ispe", b"pixi", b"av1C", b"a1lx", b"a1op", b"lsel", b"auxC")
_PROFILE_BRANDS = (b"MA1A", b"MA1B")
_NAMES = {
    b"clap": "crop",
    b"pasp": "pixel aspect ratio",
    **dict.fromkeys((b"clli", b"mdcv"), "HDR light levels"),
}
_TURNS = {2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None)}
"""For an EXIF orientation, the quarter turns to the left, and then the axis to mirror."""


class _Survey(NamedTuple):
    size: tuple[int, int]
    samples: int
    frames: int
    info: dict[Any, Any]


def probe(source: Source) -> Header:
    """Read the boxes before the pixels."""
    return _measure(contents(source))[0]


def read(source: Source, scratch: Path | None) -> Image:
    """Decode all frames, the way up that they are stored."""
    data = contents(source)
    header, found, bits = _measure(data)
    pixels = isolated.decode("avif", data, header.nbytes)
    xmp = c2pa.unlinked(found.info.get("xmp", b"")) or None
    metadata = Metadata(
        icc=found.info.get("icc_profile"),
        exif=found.info.get("exif", b"").removeprefix(exif.PREFIX) or None,
        xmp=xmp,
        stale=(c2pa.NAME,) * any(box.is_c2pa for box in boxes.split(data)),
    )
    primaries, transfer, matrix = _colour(data)
    metadata = replace(
        metadata, cicp=None if metadata.icc else cicp.unless_srgb(primaries, transfer)
    )
    series = raster(pixels, animated=found.frames > 1, maximum=2**bits - 1 if bits > 8 else None)
    if found.frames > 1:
        seconds = isolated.call("AVIF", header.nbytes, _durations, data)
        metadata = replace(metadata, animation=Animation(seconds, _plays(data)))
        return Image("avif", (series,), metadata=metadata, lossy=True)
    record = None if boxes.find(data, b"moov") else _with_colour(items.parse(data))
    metadata = replace(metadata, others=_others(record) if record else ())
    # Only RGB that was never turned into YUV can be lossless.
    return Image("avif", (series,), metadata=metadata, lossy=matrix != 0, native=record)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Encode losslessly, unless the input was lossy already or a quality is given."""
    (series,) = image.series
    quality = output.quality_for(image)
    # One thread would give other bytes than any greater number.
    threads = max(2, output.threads)
    if image.metadata.animation:
        return _write_animation(image, image.metadata.animation, stream, quality, threads)
    pixels, bits, warnings = _at_depth(series, (10, 12))
    if quality and series.colours == 1 and pixels.ndim == 2 and bits == 8:
        coded = pillow.encode(pixels, ".avif", quality=quality, speed=_SPEED, max_threads=threads)
    else:
        import imagecodecs

        options = {"bitspersample": bits, "speed": _SPEED, "numthreads": threads}
        coded = bytes(imagecodecs.avif_encode(pixels, quality, **options))  # type: ignore[arg-type]
        if output.quality and series.colours == 1:
            warnings.append("--quality has no effect on deep or transparent grey in AVIF")
    new = items.parse(coded)
    old = image.native if isinstance(image.native, Contents) else _described(new, image)
    stream.write(items.pack(_with_pixels(old, new)))
    return warnings


def _measure(data: bytes) -> tuple[Header, _Survey, int]:
    configuration = _property(data, b"av1C")
    bits = (8, 8, 10, 12)[configuration[2] >> 5 & 3]
    found = isolated.call("AVIF", len(data), _survey, data)
    limits.check_pixels(*found.size, found.frames)
    dtype = np.dtype(np.uint8 if bits == 8 else np.uint16)
    header = Header.of("avif", [((found.frames, *found.size, found.samples), dtype)])
    limits.check_claim(header.nbytes, len(data))
    return header, found, bits


def _survey(data: bytes) -> _Survey:
    with pillow.opened(data, "AVIF") as picture:
        frames = getattr(picture, "n_frames", 1)
        return _Survey(picture.size, len(picture.mode), frames, picture.info)


def _durations(data: bytes) -> tuple[Fraction, ...]:
    seconds = []
    with pillow.opened(data, "AVIF") as picture:
        for index in range(getattr(picture, "n_frames", 1)):
            picture.seek(index)
            picture.load()
            seconds.append(Fraction(picture.info["duration"], 1000))
    return tuple(seconds)


def _plays(data: bytes) -> int:
    """A track that repeats lasts a multiple of its one edit, or the longest time there is."""
    track = boxes.find(data, b"moov", b"trak")
    header, edits = boxes.find(track, b"tkhd"), boxes.find(track, b"edts", b"elst")
    if not edits or not edits[3] & 1:
        return int(bool(edits))
    total = header[28:36] if header[0] else header[20:24]
    once = int.from_bytes(edits[8:16] if edits[0] else edits[8:12])
    plays = -(-int.from_bytes(total) // once) if once and set(total) != {255} else 0
    return plays if plays < 2**31 else 0


def _property(data: bytes, kind: bytes, prefix: bytes = b"") -> bytes:
    """Find a property of the track, or else of the primary item or its first tile."""
    path = b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd"
    if entries := boxes.find(data, *path):
        own = boxes.split(boxes.find(entries[8:], b"av01")[78:])
        return Item(b"av01", b"", tuple(map(Property, own))).get(kind, prefix)
    found = items.parse(data)
    numbers = found.primary, *found.tiles(found.primary)[:1]
    return next(filter(None, (found.items[n].get(kind, prefix) for n in numbers)), b"")


def _colour(data: bytes) -> tuple[int, int, int]:
    """Return the primaries, the transfer function and the matrix. 2 is unspecified."""
    if stated := _property(data, b"colr", b"nclx"):
        return struct.unpack_from(">3H", stated, 4)
    if boxes.find(data, b"moov"):
        return streams.av1_colour(_property(data, b"av1C")[4:]) or (2, 2, 2)
    return streams.av1_colour(items.parse(data).coded.data) or (2, 2, 2)


def _with_colour(found: Contents) -> Contents:
    """State the stream's colour space in a box, where it outlives the stream."""
    main = found.items[found.primary]
    stated = main.get(b"colr", b"nclx") or found.coded.get(b"colr", b"nclx")
    if not stated and (colour := streams.av1_colour(found.coded.data)):
        stated = b"nclx" + struct.pack(">3Hx", *colour)
    if not stated or main.get(b"colr", b"nclx"):
        return found
    main = replace(main, properties=(*main.properties, Property(Box(b"colr", stated))))
    return replace(found, items={**found.items, found.primary: main})


def _others(found: Contents) -> tuple[str, ...]:
    names = [_NAMES.get(box.kind) for box, _ in found.items[found.primary].properties]
    own = {found.primary, found.alpha, *found.tiles(found.primary), *found.tiles(found.alpha or 0)}
    if any(item.properties for number, item in found.items.items() if number not in own):
        names.append("embedded previews and maps")
    names += boxes.names(found.outer, "AVIF")
    return tuple(dict.fromkeys(filter(None, names)))


def _at_depth(series: Series, deep: tuple[int, ...]) -> tuple[NDArray[Any], int, list[str]]:
    """Return the pixels with 8 bits or one of the `deep` depths, and that depth."""
    pixels, white = series.load(), data_range(series.samples.dtype, series.layout)
    depths = deep if deep and pixels.dtype == np.uint16 else (8,)
    bits = next((bits for bits in depths if white < 2**bits), depths[-1])
    if white == 2**bits - 1:
        return pixels.astype(np.uint8 if bits == 8 else np.uint16, copy=False), bits, []
    scaled = convert(pixels * np.float32((2**bits - 1) / white), np.dtype(f"u{1 + (bits > 8)}"))
    return scaled, bits, [f"samples from 0 to {white} were scaled to {bits} bits for AVIF"]


def _described(coded: Contents, image: Image) -> Contents:
    """Add the metadata of another format to what the encoder made."""
    metadata, found, references = image.metadata, dict(coded.items), list(coded.references)
    colour = metadata.cicp or ((2, 2) if metadata.icc else cicp.SRGB)
    properties = [Property(Box(b"colr", b"nclx" + struct.pack(">2H", *colour)))]
    if metadata.icc:
        properties.append(Property(Box(b"colr", b"prof" + metadata.icc)))
    turns, mirror = _TURNS.get(exif.orientation(image), (0, None))
    moves = [Property(Box(b"irot", bytes([turns])), essential=True)] * bool(turns)
    if mirror is not None:
        moves.append(Property(Box(b"imir", bytes([mirror])), essential=True))
    found[coded.primary] = replace(found[coded.primary], properties=(*properties, *moves))
    if coded.alpha:
        own = found[coded.alpha]
        found[coded.alpha] = replace(own, properties=(*own.properties, *moves))
    for item in (
        metadata.exif and Item(b"Exif", bytes(4) + metadata.exif),
        metadata.xmp and Item(b"mime", metadata.xmp, names=b"XMP\0application/rdf+xml\0"),
    ):
        if item:
            found[number := max(found) + 1] = item
            references.append(Reference(b"cdsc", number, (coded.primary,)))
    return replace(coded, items=found, references=references)


def _with_pixels(old: Contents, new: Contents) -> Contents:
    """Put newly coded colour and alpha in the place of the old, which may be grids of tiles."""
    found = {
        number: replace(item, data=c2pa.unlinked(item.data)) if item.kind == b"mime" else item
        for number, item in old.items.items()
    }
    for before, after in ((old.primary, new.primary), (old.alpha, new.alpha)):
        if before is None:
            continue
        for tile in old.tiles(before):
            found.pop(tile, None)
        if after is None:  # The encoder leaves out an alpha that is opaque everywhere.
            del found[before]
        else:
            found[before] = _recoded(found[before], new.items[after])
    references = [
        link
        for link in old.references
        # The decoder has undone any premultiplication.
        if link.kind != b"prem" and {link.source, *link.targets} <= found.keys()
    ]
    brands = [old.brands[at : at + 4] for at in range(0, len(old.brands), 4)]
    brands = [brand for brand in brands if brand not in _PROFILE_BRANDS or brand in new.brands]
    outer = [box for box in old.outer if not box.is_c2pa]
    return replace(old, brands=b"".join(brands), items=found, references=references, outer=outer)


def _recoded(old: Item, new: Item) -> Item:
    """The matrix and the range are the encoder's, and the primaries and the curve the input's."""
    stated = old.get(b"colr", b"nclx")[:8]
    coding = [
        Property(Box(kind, stated + data[len(stated) :] if kind == b"colr" else data), essential)
        for (kind, data), essential in new.properties
    ]
    kept = [
        each
        for each in old.properties
        if each.box.kind not in _CODING and not each.box.data.startswith(b"nclx")
    ]
    return replace(old, kind=new.kind, data=new.data, properties=(*coding, *kept))


def _write_animation(
    image: Image, timing: Animation, stream: BinaryIO, quality: int | None, threads: int
) -> list[str]:
    metadata = image.metadata
    pixels, _, warnings = _at_depth(image.series[0], ())
    first, *rest = map(PIL.Image.fromarray, pixels)
    buffer = io.BytesIO()
    first.save(
        buffer,
        "AVIF",
        save_all=True,
        append_images=rest,
        duration=[max(1, round(1000 * seconds)) for seconds in timing.seconds],
        quality=quality or 100,
        subsampling="4:0:0" if first.mode == "L" else "4:4:4",
        speed=_SPEED,
        max_threads=threads,
        icc_profile=metadata.icc,
        exif=metadata.exif,
        xmp=metadata.xmp,
    )
    stream.write(buffer.getvalue())
    lost = ["the number of plays"] * bool(timing.plays) + ["colour space"] * bool(metadata.cicp)
    warnings += [f"not kept in an animated AVIF: {', '.join(lost)}"] * bool(lost)
    return warnings + ["an animated AVIF is lossy; write PNG to keep every sample"] * (not quality)
