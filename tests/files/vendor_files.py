"""TIFF files with the headers of ScanImage and Micro-Manager."""

import itertools
import json
import struct


def scanimage_file(planes, *settings):
    text = "".join(f"SI.{line}\n" for line in ("VERSION_MAJOR = 2023", *settings)).encode() + b"\0"
    regions = b'{"RoiGroups": null}\0'
    header = struct.pack("<4I", 117637889, 4, len(text), len(regions)) + text + regions
    file = b"II" + struct.pack("<3HQ", 43, 8, 0, 16 + len(header)) + header
    for number, plane in enumerate(planes, 1):
        description = f"frameNumbers = {number:4}\n\0".encode()
        after = len(file) + 16 + 20 * 10
        end = after + len(description) + plane.nbytes
        entries = {
            256: (4, 1, plane.shape[1]),
            257: (4, 1, plane.shape[0]),
            258: (3, 1, 16),
            262: (3, 1, 1),
            270: (2, len(description), after),
            273: (16, 1, after + len(description)),
            278: (4, 1, plane.shape[0]),
            279: (16, 1, plane.nbytes),
            305: (2, len(text), 32),
            339: (3, 1, 2),
        }
        file += struct.pack("<Q", len(entries))
        file += b"".join(struct.pack("<2H2Q", code, *rest) for code, rest in entries.items())
        file += struct.pack("<Q", end * (number < len(planes))) + description + plane.tobytes()
    return file


def micro_manager_file(stack, *, ome=False, slices_first=False):
    """A TZCYX stack of 16 bits. Each page's samples follow its directory of 13 tags."""
    frames, slices, channels, height, width = stack.shape
    summary = {"MicroManagerVersion": "2.0", "Frames": frames, "Slices": slices}
    summary |= {"Channels": channels, "ChNames": ["DAPI", "GFP"], "Interval_ms": 250}
    summary = json.dumps(summary).encode()
    places = sorted(
        itertools.product(range(frames), range(slices), range(channels)),
        key=lambda place: (place[0], place[2], place[1]) if slices_first else place,
    )
    xml = (
        '<?xml version="1.0"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" '
        'UUID="urn:uuid:1"><Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYCZT" '
        f'Type="uint16" SizeX="{width}" SizeY="{height}" SizeZ="{slices}" SizeC="{channels}" '
        f'SizeT="{frames}" TimeIncrement="250" TimeIncrementUnit="ms">'
        '<Channel ID="Channel:0" Name="DAPI"/><Channel ID="Channel:1" Name="GFP"/>'
        f'<TiffData PlaneCount="{len(places)}"><UUID FileName="in.ome.tif">urn:uuid:1</UUID>'
        "</TiffData></Pixels></Image></OME>\0"
    ).encode()
    note, size = b'{"Camera": "a"}\0', stack[0, 0, 0].nbytes
    step = 162 + size + len(note)
    first = 40 + len(summary)
    index_at = first + len(places) * step + 12 * ome
    display_at = index_at + 8 + 20 * len(places)
    comments_at = display_at + 10
    fields = (54773648, index_at, 483765892, display_at, 99384722, comments_at, 2355492)
    file = b"II*\0" + struct.pack("<9I", first, *fields, len(summary)) + summary
    index = b""
    for place in places:
        index += struct.pack("<5I", *place[::-1], 0, len(file))
        described = ome and place == places[0]
        start = len(file) + 162 + 12 * described
        entries = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1)]
        entries += [(262, 3, 1, 1), *[(270, 2, len(xml), comments_at + 10)] * described]
        entries += [(273, 4, 1, start), (274, 3, 1, 1), (277, 3, 1, 1), (278, 3, 1, height)]
        entries += [(279, 4, 1, size), (284, 3, 1, 1), (296, 3, 1, 1)]
        entries += [(51123, 2, len(note), start + size)]
        file += struct.pack("<H", len(entries))
        file += b"".join(struct.pack("<2H2I", *entry) for entry in entries)
        file += struct.pack("<I", (start + size + len(note)) * (place != places[-1]))
        file += stack[place].tobytes() + note
    file += struct.pack("<2I", 3453623, len(places)) + index
    file += struct.pack("<2I2s", 347834724, 2, b"[]") + struct.pack("<2I2s", 84720485, 2, b"{}")
    return file + xml * ome
