"""HEIC files without an encoder: each picture is one HEVC block of 32 × 32 raw samples."""

import re
import struct

import numpy as np

from elastica_cli.files.formats.photo import items
from elastica_cli.files.formats.photo.boxes import Box
from elastica_cli.files.formats.photo.items import Contents, Item, Property, Reference
from tests.commands import picture

SIDE = 32
_PROFILE = f"{2:08b}{0x20000000:032b}{0x9000 << 32:048b}{30:08b}"


def _golomb(*numbers):
    return "".join("0" * ((n + 1).bit_length() - 1) + f"{n + 1:b}" for n in numbers)


def _aligned(bits):
    return bits + "0" * (-len(bits) % 8)


def _unit(kind, bits):
    bits = _aligned(bits + "1")
    data = int(bits, 2).to_bytes(len(bits) // 8)
    return bytes([kind << 1, 1]) + re.sub(rb"\0\0(?=[\0-\3])", b"\0\0\3", data)


def _configuration(depth, colour):
    stated = "100110101{:08b}{:08b}{:08b}0000000".format(*colour) if colour else "0"
    video = f"0000110000000001{0xFFFF:016b}{_PROFILE}1{_golomb(0, 0, 0)}000000100"
    sequence = (
        f"00000001{_PROFILE}{_golomb(0, 1, SIDE, SIDE)}0{_golomb(depth - 8, depth - 8, 0)}1"
        f"{_golomb(0, 0, 0, 2, 0, 0, 3, 0, 0)}0001{depth - 1:04b}{depth - 1:04b}{_golomb(2, 0)}"
        f"11000{stated}0"
    )
    units = {32: video, 33: sequence, 34: "11" + "0" * 7 + "111000" + "11" + "0" * 10 + "100"}
    head = b"\1" + int(_PROFILE, 2).to_bytes(12) + b"\xf0\0\xfc\xfd" + bytes([240 + depth] * 2)
    arrays = ((kind, _unit(kind, bits)) for kind, bits in units.items())
    return head + b"\0\0\x0f\3" + b"".join(struct.pack(">B2H", k, 1, len(u)) + u for k, u in arrays)


def _picture(depth, seed, *properties, colour=None):
    luma = picture((SIDE, SIDE), seed=seed).astype(int) << depth - 8
    samples = np.concatenate([luma.ravel(), np.repeat([110, 150], SIDE**2 // 4) << depth - 8])
    # After the slice header, the arithmetic coder says "raw samples follow", and then "the end".
    bits = _aligned(f"10{_golomb(0, 2, 0)}1") + _aligned("100001101")
    unit = _unit(19, bits + "".join(f"{n:0{depth}b}" for n in samples) + "11111110")
    own = (
        Box(b"hvcC", _configuration(depth, colour)),
        Box(b"ispe", struct.pack(">3I", 0, SIDE, SIDE)),
    )
    own = tuple(
        Property(box, box.kind in (b"hvcC", b"clap", b"irot")) for box in (*own, *properties)
    )
    return Item(b"hvc1", len(unit).to_bytes(4) + unit, own)


def heic_file(depth=8, *, pictures=1, alpha=False, exif=None, xmp=None, properties=(), colour=None):
    """The last of the pictures is the main one."""
    found = {k: _picture(depth, k, *properties, colour=colour) for k in range(1, pictures + 1)}
    references = []
    if alpha:
        found[10] = _picture(depth, 0, Box(b"auxC", bytes(4) + b"urn:mpeg:hevc:2015:auxid:1\0"))
        references.append(Reference(b"auxl", 10, (pictures,)))
    if exif:
        found[11] = Item(b"Exif", (6).to_bytes(4) + exif)
        references.append(Reference(b"cdsc", 11, (pictures,)))
    if xmp:
        found[12] = Item(b"mime", xmp, names=b"\0application/rdf+xml\0")
        references.append(Reference(b"cdsc", 12, (pictures,)))
    handler = Box(b"hdlr", bytes(8) + b"pict" + bytes(13))
    return items.pack(Contents(b"heic\0\0\0\0mif1heic", pictures, found, references, [handler], []))
