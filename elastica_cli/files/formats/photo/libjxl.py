"""Calls into the libjxl that imagecodecs brings along.

imagecodecs' own functions neither read nor write a colour space, an orientation or frame timing,
and they label all deep pictures as linear. The structures are those of libjxl's C headers.
"""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from ctypes import Structure, byref, c_double, c_float, c_int, c_size_t, c_uint32, c_void_p
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import NDArray

from elastica_cli.arrays.values import convert
from elastica_cli.errors import ImageError
from elastica_cli.files.source import CUT

ALPHA, BLACK = 0, 4
"""Kinds of extra channel."""

_DONE, _ERROR, _NEEDS_MORE, _NEEDS_BUFFER = 0, 1, 2, 5
_BASIC_INFO, _COLOUR, _FRAME, _PIXELS = 0x40, 0x100, 0x400, 0x1000
_ORIGINAL, _AS_DECODED = 0, 1
_DATA_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
_EFFORT, _KEEP_INVISIBLE = 0, 12
_OWN_DEPTH = (c_uint32 * 3)(1, 0, 0)  # 10 bits run to 1023, and are not scaled to the type.


def _fields(kind: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, kind) for name in names.split()]


class BasicInfo(Structure):
    _fields_ = (
        *_fields(c_uint32, "have_container xsize ysize bits exponent_bits"),
        *_fields(c_float, "intensity_target min_nits"),
        ("relative_to_max_display", c_int),
        ("linear_below", c_float),
        *_fields(c_uint32, "uses_original_profile have_preview have_animation orientation"),
        *_fields(c_uint32, "colours extras alpha_bits alpha_exponent_bits alpha_premultiplied"),
        *_fields(c_uint32, "preview_xsize preview_ysize tps_numerator tps_denominator loops"),
        *_fields(c_uint32, "have_timecodes intrinsic_xsize intrinsic_ysize"),
        ("padding", ctypes.c_uint8 * 100),
    )


class Colour(Structure):
    _fields_ = (
        *_fields(c_int, "space white_point"),
        ("white_point_xy", c_double * 2),
        ("primaries", c_int),
        ("primaries_xy", c_double * 6),
        ("transfer", c_int),
        ("gamma", c_double),
        ("rendering_intent", c_int),
    )


class Extra(Structure):
    _fields_ = (
        *_fields(c_uint32, "kind bits exponent_bits dim_shift name_length premultiplied"),
        ("spot_colour", c_float * 4),
        ("cfa_channel", c_uint32),
    )


class _FrameHeader(Structure):
    _fields_ = (("duration", c_uint32), ("rest", c_uint32 * 13))


class _PixelFormat(Structure):
    _fields_ = (*_fields(c_uint32, "samples data_type endianness"), ("align", c_size_t))


@dataclass
class Codestream:
    """All that a codestream says besides its pixels."""

    info: BasicInfo = field(default_factory=BasicInfo)
    colour: Colour | None = None
    """None if only `icc` describes it."""
    icc: bytes = b""
    decoded_icc: bytes = b""
    """Lossy colour comes as linear sRGB if libjxl cannot convert it to the file's own space."""
    extras: list[tuple[Extra, bytes]] = field(default_factory=list)
    """Each extra channel with its name."""
    ticks: list[int] = field(default_factory=list)
    """The duration of each frame."""

    @property
    def alpha(self) -> int | None:
        """The extra channel that is interleaved with the colours."""
        return next((k for k, (extra, _) in enumerate(self.extras) if extra.kind == ALPHA), None)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """Along T, Y, X and S."""
        samples = self.info.colours + (self.alpha is not None)
        return len(self.ticks), self.info.ysize, self.info.xsize, samples

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type that holds its samples."""
        if self.info.exponent_bits or self.info.bits > 16:
            is_half = (self.info.bits, self.info.exponent_bits) == (16, 5)
            return np.dtype(np.float16 if is_half else np.float32)
        return np.dtype(np.uint8 if self.info.bits <= 8 else np.uint16)


Planes = dict[int, NDArray[np.float32]]
"""The frames of the extra channels other than alpha, by their index."""


def survey(data: bytes) -> Codestream:
    """Read all headers."""
    found = Codestream()
    with _decoder(data, _BASIC_INFO | _COLOUR | _FRAME) as decoder:
        for event in _events(decoder):
            if event == _BASIC_INFO:
                _call("DecoderGetBasicInfo", decoder, byref(found.info))
                found.extras = [_extra(decoder, k) for k in range(found.info.extras)]
            elif event == _COLOUR:
                found.colour, found.icc = _colour(decoder, _ORIGINAL)
                _, found.decoded_icc = _colour(decoder, _AS_DECODED)
            else:
                _call("DecoderGetFrameHeader", decoder, byref(header := _FrameHeader()))
                found.ticks.append(header.duration)
    return found


def decode(data: bytes, found: Codestream) -> tuple[NDArray[Any], Planes]:
    """Return the pixels the way up that they are stored, and the other channels."""
    is_converted = found.decoded_icc != found.icc
    pixels, frame = np.empty(found.shape, "f4" if is_converted else found.dtype), 0
    others = (k for k in range(len(found.extras)) if k != found.alpha)
    planes = {k: np.empty(found.shape[:3], np.float32) for k in others}
    with _decoder(data, _PIXELS) as decoder:
        for event in _events(decoder):
            if event == _NEEDS_BUFFER:
                _call("DecoderSetImageOutBuffer", decoder, *_buffer(pixels[frame]))
                if pixels.dtype.kind == "u":
                    _call("DecoderSetImageOutBitDepth", decoder, _OWN_DEPTH)
                for k, plane in planes.items():
                    _call("DecoderSetExtraChannelBuffer", decoder, *_buffer(plane[frame]), k)
                frame += 1
    return _in_own_profile(pixels, found) if is_converted else pixels, planes


def new_info() -> BasicInfo:
    """Return libjxl's defaults."""
    _library().JxlEncoderInitBasicInfo(byref(info := BasicInfo()))
    return info


def encode(
    stated: Codestream, pixels: NDArray[Any], planes: Planes, quality: int | None, threads: int
) -> bytes:
    """Encode TYXS pixels, losslessly if there is no quality. A bad profile is a ValueError."""
    library = _library()
    with ExitStack() as stack:
        runner = c_void_p(library.JxlThreadParallelRunnerCreate(None, c_size_t(threads)))
        stack.callback(library.JxlThreadParallelRunnerDestroy, runner)
        encoder = c_void_p(library.JxlEncoderCreate(None))
        stack.callback(library.JxlEncoderDestroy, encoder)
        _call("EncoderSetParallelRunner", encoder, library.JxlThreadParallelRunner, runner)
        _call("EncoderUseContainer", encoder, int(stated.info.have_container))
        _call("EncoderSetBasicInfo", encoder, byref(stated.info))
        for k, (extra, name) in enumerate(stated.extras):
            _call("EncoderSetExtraChannelInfo", encoder, c_size_t(k), byref(extra))
            _call("EncoderSetExtraChannelName", encoder, c_size_t(k), *_sized(name))
        if stated.colour:
            _call("EncoderSetColorEncoding", encoder, byref(stated.colour))
        else:
            _call("EncoderSetICCProfile", encoder, *_sized(stated.icc))
        settings = _frame_settings(encoder, quality, len(stated.extras), pixels.dtype)
        for frame, ticks in enumerate(stated.ticks):
            library.JxlEncoderInitFrameHeader(byref(header := _FrameHeader()))
            header.duration = ticks
            _call("EncoderSetFrameHeader", settings, byref(header))
            _call("EncoderAddImageFrame", settings, *_buffer(pixels[frame]))
            for k, plane in planes.items():
                _call("EncoderSetExtraChannelBuffer", settings, *_buffer(plane[frame]), k)
        library.JxlEncoderCloseInput(encoder)
        return b"".join(_output(encoder))


@cache
def _library() -> ctypes.CDLL:
    """A look-up in an extension module searches the libraries that it was linked with."""
    library = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
    if not hasattr(library, "JxlDecoderCreate"):
        raise ImageError(
            "JPEG XL needs an imagecodecs with libjxl as a shared library, which this one lacks; "
            "convert to PNG first, as with djxl"
        )
    for name in ("Decoder", "Encoder", "EncoderFrameSettings", "ThreadParallelRunner"):
        getattr(library, f"Jxl{name}Create").restype = c_void_p
    library.JxlEncoderDistanceFromQuality.restype = c_float
    return library


def _call(name: str, *args: Any) -> None:
    if getattr(_library(), f"Jxl{name}")(*args) != _DONE:
        raise ValueError(f"Jxl{name} failed")


def _sized(data: bytes) -> tuple[bytes, c_size_t]:
    return data, c_size_t(len(data))


def _buffer(array: NDArray[Any]) -> Sequence[Any]:
    form = _PixelFormat(array.shape[2] if array.ndim > 2 else 1, _DATA_TYPES[array.dtype.name])
    return byref(form), array.ctypes.data_as(c_void_p), c_size_t(array.nbytes)


@contextmanager
def _decoder(data: bytes, events: int) -> Iterator[c_void_p]:
    decoder = c_void_p(_library().JxlDecoderCreate(None))
    try:
        _call("DecoderSubscribeEvents", decoder, events)
        _call("DecoderSetKeepOrientation", decoder, True)
        _call("DecoderSetRenderSpotcolors", decoder, False)
        _call("DecoderSetInput", decoder, *_sized(data))
        yield decoder
    finally:
        _library().JxlDecoderDestroy(decoder)


def _events(decoder: c_void_p) -> Iterator[int]:
    while (event := _library().JxlDecoderProcessInput(decoder)) != _DONE:
        if event == _NEEDS_MORE:
            raise ImageError(CUT)
        if event == _ERROR:
            raise ValueError("libjxl cannot decode it")
        yield event


def _extra(decoder: c_void_p, index: int) -> tuple[Extra, bytes]:
    _call("DecoderGetExtraChannelInfo", decoder, c_size_t(index), byref(extra := Extra()))
    name = ctypes.create_string_buffer(extra.name_length + 1)
    _call("DecoderGetExtraChannelName", decoder, c_size_t(index), name, c_size_t(len(name)))
    return extra, name.value


def _colour(decoder: c_void_p, target: int) -> tuple[Colour | None, bytes]:
    colour, size = Colour(), c_size_t()
    is_named = not _library().JxlDecoderGetColorAsEncodedProfile(decoder, target, byref(colour))
    _call("DecoderGetICCProfileSize", decoder, target, byref(size))
    icc = ctypes.create_string_buffer(size.value)
    _call("DecoderGetColorAsICCProfile", decoder, target, icc, size)
    return colour if is_named else None, icc.raw


def _in_own_profile(pixels: NDArray[Any], found: Codestream) -> NDArray[Any]:
    """libjxl 0.11 fails when it is asked to do this itself."""
    from imagecodecs import cms_transform

    space = "rgb" if found.info.colours > 1 else "gray"
    options: dict[str, Any] = {"colorspace": space, "outcolorspace": space, "intent": 1}
    for colours in pixels[..., : found.info.colours]:
        flat = np.ascontiguousarray(colours if space == "rgb" else colours[..., 0])
        colours[...] = np.atleast_3d(cms_transform(flat, found.decoded_icc, found.icc, **options))
    white = None if found.dtype.kind == "f" else 2**found.info.bits - 1
    return convert(pixels * (white or 1), found.dtype, white)


def _frame_settings(
    encoder: c_void_p, quality: int | None, extras: int, dtype: np.dtype[Any]
) -> c_void_p:
    settings = c_void_p(_library().JxlEncoderFrameSettingsCreate(encoder, None))
    # Higher efforts take several times as long, and save a few per cent.
    for option, value in ((_EFFORT, 4 if quality else 3), (_KEEP_INVISIBLE, 1)):
        _call("EncoderFrameSettingsSetOption", settings, option, ctypes.c_int64(value))
    if dtype.kind == "u":
        _call("EncoderSetFrameBitDepth", settings, _OWN_DEPTH)
    if quality is None:
        _call("EncoderSetFrameLossless", settings, True)
        return settings
    distance = max(0.1, _library().JxlEncoderDistanceFromQuality(c_float(quality)))
    _call("EncoderSetFrameDistance", settings, c_float(distance))
    for k in range(extras):
        _call("EncoderSetExtraChannelDistance", settings, c_size_t(k), c_float(0))
    return settings


def _output(encoder: c_void_p) -> Iterator[bytes]:
    buffer, status = ctypes.create_string_buffer(2**20), _NEEDS_MORE
    while status == _NEEDS_MORE:
        at, room = c_void_p(ctypes.addressof(buffer)), c_size_t(len(buffer))
        status = _library().JxlEncoderProcessOutput(encoder, byref(at), byref(room))
        yield buffer[: len(buffer) - room.value]  # type: ignore[misc]
    if status != _DONE:
        raise ValueError("libjxl cannot encode it")
