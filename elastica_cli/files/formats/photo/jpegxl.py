"""JPEG XL. libjxl handles the codestream, and the metadata boxes are copied as they are."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import BinaryIO

import numpy as np

from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats import isolated
from elastica_cli.files.formats.photo import boxes, libjxl
from elastica_cli.files.formats.photo.boxes import Box
from elastica_cli.files.formats.photo.libjxl import Codestream, Colour, Extra
from elastica_cli.files.image import Animation, Header, Image, Metadata, Output, Series, raster
from elastica_cli.files.metadata import c2pa, cicp, exif
from elastica_cli.files.pictures import unscaled
from elastica_cli.files.source import Source, contents

_TITLE = "JPEG XL"
_BARE = b"\xff\x0a"
_CODE = (b"jxlc", b"jxlp")
# jbrd would rebuild the JPEG file that the input was made from.
_STRUCTURE = (*_CODE, b"JXL ", b"ftyp", b"jxll", b"jxli", b"jbrd")
_LONGEST_BOX = 64 * 2**20

_D65, _DCI = 1, 11
_PRIMARIES = {1: (1, _D65), 9: (9, _D65), 11: (11, _DCI), 12: (11, _D65)}
"""From H.273's number to libjxl's, with the white point."""
_LINEAR, _PQ, _HLG = 8, 16, 18
_TRANSFERS = {**{n: n for n in (_LINEAR, 13, _PQ, 17, _HLG)}, **dict.fromkeys((1, 6, 14, 15), 1)}


@dataclass(frozen=True)
class _Record:
    stated: Codestream
    planes: libjxl.Planes
    boxes: Sequence[Box]


def probe(source: Source) -> Header:
    """Read the headers of all frames."""
    return _measure(contents(source))[0]


def read(source: Source, scratch: Path | None) -> Image:
    """Decode all frames, with their layers merged, the way up that they are stored."""
    data = contents(source)
    header, stated = _measure(data)
    pixels, planes = isolated.call(_TITLE, header.nbytes, libjxl.decode, data, stated)
    info, all_boxes = stated.info, [] if data.startswith(_BARE) else list(boxes.split(data))
    extra = [_expanded(box) for box in all_boxes if box.kind not in _STRUCTURE]
    kept = [Box(k, c2pa.unlinked(d) if k == b"xml " else d) for k, d in extra]
    kept = [box for box in kept if not box.is_c2pa]
    found = dict(kept)
    names = {b"jhgm": "HDR gain map", b"Exif": "", b"xml ": ""}
    others = [names.get(kind, "private JPEG XL boxes") for kind in found]
    others += ["extra channels"] * bool(planes)
    block = boxes.exif_in(found.get(b"Exif", b"")) or None
    metadata = replace(
        _colour_space(stated),
        exif=exif.with_orientation(block, info.orientation),
        xmp=found.get(b"xml ") or None,
        others=tuple(dict.fromkeys(filter(None, others))),
        stale=(c2pa.NAME,) * (kept != extra),
    )
    if animated := len(pixels) > 1:
        tick = Fraction(info.tps_denominator, info.tps_numerator)
        timing = Animation(tuple(tick * ticks for ticks in stated.ticks), info.loops)
        metadata = replace(metadata, animation=timing)
    is_packed = pixels.dtype.kind == "u" and info.bits < 8 * pixels.itemsize
    series = raster(
        pixels if animated else pixels[0],
        animated=animated,
        maximum=2**info.bits - 1 if is_packed else None,
    )
    layout = replace(series.layout, premultiplied=bool(info.alpha_premultiplied))
    lossy = not info.uses_original_profile or any(box.kind == b"jbrd" for box in all_boxes)
    record = _Record(stated, planes, kept)
    return Image("jxl", (replace(series, layout=layout),), (), metadata, None, lossy, record)


def write(image: Image, stream: BinaryIO, output: Output) -> list[str]:
    """Encode losslessly, unless the input was lossy already or a quality is given."""
    (series,) = image.series
    quality = output.quality_for(image)
    warnings: list[str] = []
    record = image.native if isinstance(image.native, _Record) else _new_record(image, warnings)
    stated = copy.deepcopy(record.stated)
    if record is not image.native or stated.dtype != series.samples.dtype or stated.info.bits > 16:
        _set_depth(stated, series, warnings)
    # Decoders without colour management get an ICC profile right only if it is not converted.
    keeps_profile = not stated.colour and record.stated.info.uses_original_profile
    stated.info.uses_original_profile = quality is None or keeps_profile
    stated.info.have_container, stated.info.have_preview = bool(record.boxes), False
    pixels = np.ascontiguousarray(series.load()).reshape(stated.shape)
    try:
        file = libjxl.encode(stated, pixels, record.planes, quality, output.threads)
    except ValueError as error:
        if stated.colour or "ICC" not in str(error):
            raise ImageError(f"{error}; write TIFF instead") from error
        warnings.append("not kept in JPEG XL: an ICC profile that does not suit the picture")
        stated.colour = _named_colour(series, None)
        file = libjxl.encode(stated, pixels, record.planes, quality, output.threads)
    if record.boxes:
        made = list(boxes.split(file))
        first = next(k for k, box in enumerate(made) if box.kind in _CODE)
        file = boxes.join([*made[:first], *record.boxes, *made[first:]])
    stream.write(file)
    return warnings


def _measure(data: bytes) -> tuple[Header, Codestream]:
    stated = isolated.call(_TITLE, len(data), libjxl.survey, data)
    frames, height, width, _ = stated.shape
    limits.check_pixels(width, height, frames)
    if any(extra.kind == libjxl.BLACK for extra, _ in stated.extras):
        raise ImageError("JPEG XL in CMYK is not supported; export it as TIFF")
    planes = (len(stated.extras) - (stated.alpha is not None), frames, height, width)
    header = Header.of("jxl", [(stated.shape, stated.dtype), (planes, np.dtype(np.float32))])
    limits.check_claim(header.nbytes, len(data))
    return header, stated


def _expanded(box: Box) -> Box:
    if box.kind != b"brob":
        return box
    data = isolated.decode("brotli", box.data[4:], len(box.data), out=_LONGEST_BOX)
    return Box(box.data[:4], bytes(data))


def _colour_space(stated: Codestream) -> Metadata:
    """Describe the colours for other formats: by number if they are HDR, which ICC cannot be."""
    if not (colour := stated.colour):
        return Metadata(icc=stated.icc)
    own = (colour.primaries if stated.info.colours > 1 else 1), colour.white_point
    primaries = next((number for number, known in _PRIMARIES.items() if known == own), None)
    if primaries and colour.transfer in (_PQ, _HLG):
        return Metadata(cicp=(primaries, colour.transfer))
    return Metadata(icc=None if (primaries, colour.transfer) == cicp.SRGB else stated.icc)


def _named_colour(series: Series, numbers: tuple[int, int] | None) -> Colour:
    usual = _LINEAR if series.samples.dtype.kind == "f" else cicp.SRGB[1]
    primaries, transfer = numbers or (cicp.SRGB[0], usual)
    colour = Colour(space=series.colours == 1, transfer=_TRANSFERS[transfer], rendering_intent=1)
    colour.primaries, colour.white_point = _PRIMARIES[primaries]
    return colour


def _new_record(image: Image, warnings: list[str]) -> _Record:
    (series,), metadata = image.series, image.metadata
    stated = Codestream(libjxl.new_info(), icc=metadata.icc or b"", ticks=[0])
    info, numbers = stated.info, metadata.cicp
    info.xsize, info.ysize, info.colours = series.length("X"), series.length("Y"), series.colours
    info.orientation, info.uses_original_profile = exif.orientation(image), True
    if numbers and not (numbers[0] in _PRIMARIES and numbers[1] in _TRANSFERS):
        numbers = None
        warnings.append("not kept in JPEG XL: a colour space that it has no name for")
    if numbers or not metadata.icc:
        stated.colour = _named_colour(series, numbers)
    if series.layout.alpha is not None:
        info.extras, info.alpha_premultiplied = 1, series.layout.premultiplied
        stated.extras = [(Extra(libjxl.ALPHA, premultiplied=info.alpha_premultiplied), b"")]
    if timing := metadata.animation:
        rate = min(math.lcm(*(seconds.denominator for seconds in timing.seconds)), 10**6)
        info.have_animation, info.loops = True, timing.plays
        info.tps_numerator, info.tps_denominator = rate, 1
        # A frame that takes no time would be merged with the next.
        stated.ticks = [max(1, round(seconds * rate)) for seconds in timing.seconds]
    found = (
        Box(b"Exif", (metadata.exif and bytes(4) + metadata.exif) or b""),
        Box(b"xml ", metadata.xmp or b""),
    )
    return _Record(stated, {}, [box for box in found if box.data])


def _set_depth(stated: Codestream, series: Series, warnings: list[str]) -> None:
    dtype, maximum, info = series.samples.dtype, series.layout.maximum, stated.info
    info.bits = maximum.bit_length() if maximum else 8 * dtype.itemsize
    info.exponent_bits = np.finfo(dtype).nexp if dtype.kind == "f" else 0
    if maximum not in (None, 2**info.bits - 1):
        warnings.append(unscaled(series))
    if stated.alpha is not None:
        alpha, _ = stated.extras[stated.alpha]
        alpha.bits, alpha.exponent_bits = info.bits, info.exponent_bits
        info.alpha_bits, info.alpha_exponent_bits = info.bits, info.exponent_bits
