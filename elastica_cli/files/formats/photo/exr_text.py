"""The text in OpenEXR's headers. The format allows any bytes, but its Python library only UTF-8."""

import io
import struct
from collections.abc import Callable

import numpy as np

_LONG_NAMES, _SEVERAL_PARTS = 0x400, 0x1000
_CHANNEL_FIELDS = 16

Recode = Callable[[bytes], bytes]


def is_utf8(file: bytes) -> bool:
    """Tell whether the library can read all text. A damaged header is left for it to refuse."""
    try:
        _headers(io.BytesIO(file), lambda text: text.decode().encode())
    except UnicodeDecodeError:
        return False
    except (EOFError, struct.error):
        pass
    return True


def from_latin1(file: bytes) -> bytes:
    """Take all text as Latin-1, and make it UTF-8. Channels keep their alphabetical order."""
    return _recoded(file, lambda text: text.decode("latin-1").encode(), _LONG_NAMES)


def to_latin1(file: bytes) -> bytes:
    """Undo `from_latin1`."""
    return _recoded(file, lambda text: text.decode().encode("latin-1"), 0)


def _recoded(file: bytes, recode: Recode, flags: int) -> bytes:
    head = _headers(stream := io.BytesIO(file), recode, flags)
    # The chunks' offsets follow, up to the first chunk, and move as the headers' end does.
    start = end = stream.tell()
    first = len(file)
    while end + 8 <= first:
        first = min(first, int.from_bytes(file[end : end + 8], "little") or first)
        end += 8
    offsets = np.frombuffer(file[start:end], "<i8")
    moved = np.where(offsets, offsets + (len(head) - start), 0).astype("<i8")
    return b"".join([head, moved.tobytes(), memoryview(file)[end:]])


def _headers(stream: io.BytesIO, recode: Recode, flags: int = 0) -> bytes:
    magic, version = struct.unpack("<4sI", stream.read(8))
    parts = [magic, struct.pack("<I", version | flags), header := _header(stream, recode)]
    while version & _SEVERAL_PARTS and header != b"\0":
        parts.append(header := _header(stream, recode))
    return b"".join(parts)


def _header(stream: io.BytesIO, recode: Recode) -> bytes:
    parts: list[bytes] = []
    while name := _name(stream):
        kind, value = _name(stream), _counted(stream)
        inner, size = io.BytesIO(value), len(value)
        if kind == b"string":
            value = recode(value)
        elif kind == b"stringvector":
            value = b""
            while inner.tell() < size:
                value += _with_count(recode(_counted(inner)))
        elif kind == b"chlist":
            value = b""
            while channel := _name(inner):
                value += recode(channel) + b"\0" + inner.read(_CHANNEL_FIELDS)
            value += b"\0"
        parts += recode(name), b"\0", kind, b"\0", _with_count(value)
    return b"".join([*parts, b"\0"])


def _name(stream: io.BytesIO) -> bytes:
    start = stream.tell()
    name, zero, _ = stream.read(256).partition(b"\0")
    if not zero:
        raise EOFError("a name in its header does not end")
    stream.seek(start + len(name) + 1)
    return name


def _counted(stream: io.BytesIO) -> bytes:
    (size,) = struct.unpack("<I", stream.read(4))
    if len(data := stream.read(size)) < size:
        raise EOFError("its header ends early")
    return data


def _with_count(data: bytes) -> bytes:
    return struct.pack("<I", len(data)) + data
