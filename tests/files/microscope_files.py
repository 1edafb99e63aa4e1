"""Small CZI, ND2 and LIF files. No library writes them, but the tests read them with one."""

import math
import struct
import zlib
from xml.sax.saxutils import quoteattr

import imagecodecs
import numpy as np

_CZI_TYPES = {("uint8", 1): 0, ("uint16", 1): 1, ("float32", 1): 2, ("uint8", 3): 3}


def czi_subblock(pixels, compression=0, zoom=1, **start):
    """Return a subblock of YX or RGB pixels, which cover 1 / `zoom` as many of the scene's."""
    pixels = np.atleast_3d(pixels)
    data = pixels[..., ::-1].tobytes()
    if compression == 4:
        data = imagecodecs.jpegxr_encode(pixels.squeeze(), 1.0)
    elif compression == 5:
        data = imagecodecs.zstd_encode(data)
    elif compression == 6:
        data = b"\3\1\1" + imagecodecs.zstd_encode(data[::2] + data[1::2])
    stored = {"X": pixels.shape[1], "Y": pixels.shape[0]}
    axes = b"".join(
        struct.pack("<4siifi", k.encode(), at, int(n / zoom) if k in stored else 1, 0, n)
        for k, at in ({"X": 0, "Y": 0} | start).items()
        for n in [stored.get(k, 1)]
    )
    return _CZI_TYPES[pixels.dtype.name, pixels.shape[2]], compression, zoom < 1, axes, data


def czi_file(subblocks, metadata=""):
    def segment(name, data):
        return struct.pack("<16sqq", name, len(data), len(data)) + data

    body, entries = b"", b""
    for kind, compression, is_reduced, axes, data in subblocks:
        fields = b"DV", kind, 544 + len(body), 0, compression, is_reduced, len(axes) // 20
        entries += (entry := struct.pack("<2siqiiB5xi", *fields) + axes)
        head = struct.pack("<iiq", 0, 0, len(data)) + entry
        body += segment(b"ZISRAWSUBBLOCK", head.ljust(256, b"\0") + data)
    xml = f"<ImageDocument><Metadata>{metadata}</Metadata></ImageDocument>".encode()
    described = segment(b"ZISRAWMETADATA", struct.pack("<i252x", len(xml)) + xml)
    places = 544 + len(body) + len(described), 544 + len(body)
    header = segment(b"ZISRAWFILE", struct.pack("<2i44xqq444x", 1, 0, *places))
    listing = segment(b"ZISRAWDIRECTORY", struct.pack("<i124x", len(subblocks)) + entries)
    return header + body + described + listing


def _variant(name, value):
    label = bytes([len(name) + 1]) + f"{name}\0".encode("utf-16-le")
    if isinstance(value, dict):
        inner = b"".join(_variant(*pair) for pair in value.items())
        sizes = struct.pack("<IQ", len(value), 13 + len(label) + len(inner))
        return b"\x0b" + label + sizes + inner + bytes(8 * len(value))
    if isinstance(value, str):
        return b"\x08" + label + f"{value}\0".encode("utf-16-le")
    code, form = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
    return bytes([code]) + label + struct.pack(form, value)


def nd2_file(pixels, loops, channels, *, compressed=False, calibrated=True, recorded=None):
    """Pixels have the axes of the `loops`, of T, P and Z, and then Y, X and the components."""
    *lengths, height, width, components = pixels.shape
    frames = pixels.reshape(-1, height, width * components)[:recorded].view(np.uint8)
    frames = np.pad(frames, ((0, 0), (0, 0), (0, -frames.shape[2] % 4)))
    experiment = {}
    for axis, count in reversed(list(zip(loops, lengths, strict=True))):
        points = {f"i{k:010}": {"dPosName": f"well {k}"} for k in range(count)}
        kind, parameters = {
            "T": (1, {"dStart": 0.0, "dPeriod": 1500.0, "dDuration": 0.0}),
            "P": (2, {"Points": points}),
            "Z": (4, {"dZStep": 2.0}),
        }[axis]
        inner = {"ppNextLevelEx": {"i0000000000": experiment}} if experiment else {}
        experiment = {"eType": kind, "uLoopPars": {"uiCount": count, **parameters}, **inner}
    attributes = {"uiWidth": width, "uiWidthBytes": frames.shape[2], "uiHeight": height}
    attributes |= dict.fromkeys(("uiBpcInMemory", "uiBpcSignificant"), 8 * pixels.itemsize)
    attributes |= {"uiComp": components, "uiSequenceCount": len(frames)}
    attributes |= {"eCompression": 0 if compressed else 2}
    dye = {"pFluorescentProbe": {"m_sName": "dye"}}
    planes = {f"a{k}": {"sDescription": name, **dye} for k, name in enumerate(channels)}
    described = {"uiCount": len(channels), "sPlaneNew": planes}
    picture = {"bCalibrated": calibrated, "dCalibration": 0.5, "sPicturePlanes": described}
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", picture),
        b"ImageMetadataLV!": _variant("SLxExperiment", experiment or {"eType": 0}),
    }
    for k, frame in enumerate(frames):
        data = zlib.compress(frame.tobytes()) if compressed else frame.tobytes()
        chunks[b"ImageDataSeq|%d!" % k] = bytes(8) + data

    def chunk(name, data, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    parts = [chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32)]
    listing, size = b"", len(parts[0])
    for name, data in chunks.items():
        listing += name + struct.pack("<2Q", size, len(data))
        parts.append(chunk(name, data))
        size += len(parts[-1])
    listing += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", size)
    return b"".join(parts) + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listing, 32)


def lif_file(*images):
    """Each image is a name, pixels and axes. A step is 0.5 µm along X and Y, 2 µm or 3 s."""
    elements, blocks = "", []
    for number, (name, pixels, axes) in enumerate(images):
        sizes = dict(zip(axes, pixels.shape, strict=True))
        if "S" in axes:  # Blue comes first, and rows are padded.
            pixels = np.pad(pixels[..., ::-1], ((0, 0), (0, 1), (0, 0)))
        strides = {
            axis: math.prod(pixels.shape[k + 1 :]) * pixels.itemsize for k, axis in enumerate(axes)
        }
        own = "S" if "S" in axes else "C"
        channels = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{(3 - k) * (own == "S")}" Min="0" '
            f'Max="1" Resolution="{8 * pixels.itemsize}" NameOfMeasuredQuantity="" Unit="" '
            f'LUTName="Grey" IsLUTInverted="0" BytesInc="{k * strides.get(own, 0)}" BitInc="0">'
            f"<ChannelProperty><Key>DyeName</Key><Value>Leica/Dye {k}</Value></ChannelProperty>"
            "</ChannelDescription>"
            for k in range(sizes.get(own, 1))
        )
        known = {"X": (1, 5e-7), "Y": (2, 5e-7), "Z": (3, -2e-6), "T": (4, 3), "M": (10, 0)}
        dimensions = "".join(
            f'<DimensionDescription DimID="{code}" NumberOfElements="{sizes[axis]}" Origin="0" '
            f'Length="{step * (sizes[axis] - 1)}" Unit="{"s" if axis == "T" else "m"}" '
            f'BitInc="0" BytesInc="{strides[axis]}"/>'
            for axis, (code, step) in known.items()
            if axis in sizes
        )
        elements += (
            f"<Element Name={quoteattr(name)}><Data><Image><ImageDescription><Channels>{channels}"
            f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{pixels.nbytes}" MemoryBlockID="{number}"/></Element>'
        )
        head = struct.pack("<IIBQBI", 112, 16, 42, pixels.nbytes, 42, len(str(number)))
        blocks += head, str(number).encode("utf-16-le"), pixels.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/>'
        f"<Children>{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    return struct.pack("<IIBI", 112, len(xml) + 5, 42, len(xml) // 2) + xml + b"".join(blocks)
