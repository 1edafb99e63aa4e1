"""The pixel data of a DICOM file, in any transfer syntax."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydicom import uid
from pydicom.dataset import Dataset
from pydicom.encaps import generate_frames
from pydicom.pixels.decoders.base import get_decoder
from pydicom.pixels.processing import apply_color_lut
from pydicom.pixels.utils import get_expected_length, get_j2k_parameters

from elastica_cli.errors import ImageError
from elastica_cli.files.source import CUT, damaged

NO_PIXELS = "it has no pixel data, and may be cut short; copy or export it again"
FLOATS = {"FloatPixelData": "f4", "DoubleFloatPixelData": "f8"}
LOSSY_JPEG = (uid.JPEGBaseline8Bit, uid.JPEGExtended12Bit)
OVERLAYS, OVERLAY_BIT, OVERLAY_DATA = range(0x6000, 0x6020, 2), 0x0102, 0x3000
_JPEG_XL = tuple(f"1.2.840.10008.1.2.4.{number}" for number in (110, 111, 112))
# pydicom's own decoders for these are further packages, one of them under the GPL.
_CODECS: dict[str, str] = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, "jpeg"),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, "jpegls"),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, "jpeg2k"),
    **dict.fromkeys(_JPEG_XL, "jpegxl"),
}


def syntax_of(dataset: Dataset) -> uid.UID:
    """Return the transfer syntax, which a file without a header shows by its first element."""
    if stated := dataset.file_meta.get("TransferSyntaxUID"):
        return uid.UID(stated)
    is_implicit, is_little = dataset.original_encoding
    explicit = uid.ExplicitVRLittleEndian if is_little else uid.ExplicitVRBigEndian
    return uid.ImplicitVRLittleEndian if is_implicit else explicit


def is_plain(syntax: uid.UID) -> bool:
    """Tell whether the pixels lie in the dataset as they are."""
    return syntax in uid.UncompressedTransferSyntaxes


def check_syntax(syntax: uid.UID) -> None:
    """Refuse video, and private codings."""
    if not (is_plain(syntax) or syntax in _CODECS or syntax == uid.RLELossless):
        raise ImageError(f"DICOM as {syntax.name!r} is not supported; export it uncompressed")


def shape_of(dataset: Dataset) -> tuple[int, int, int, int]:
    """Return the frames, the rows, the columns and the samples of a pixel."""
    frames = int(dataset.get("NumberOfFrames") or 1)
    return frames, dataset.Rows, dataset.Columns, dataset.get("SamplesPerPixel") or 1


def decode(dataset: Dataset) -> tuple[NDArray[Any], str]:
    """Return the frames, with their samples last, and the photometric interpretation."""
    if not (key := next((key for key in ("PixelData", *FLOATS) if key in dataset), None)):
        raise ImageError(NO_PIXELS)
    syntax = dataset.file_meta.TransferSyntaxUID = syntax_of(dataset)
    frames, *shape = shape_of(dataset)
    colours = str(dataset.PhotometricInterpretation)
    if is_plain(syntax) and len(dataset[key].value or b"") < get_expected_length(dataset):
        raise ImageError(CUT)
    if key == "PixelData" and (embedded_overlays(dataset) or _lowest_bit(dataset)):
        pixels = _stored_bits(cells(dataset), dataset)
    elif syntax in _CODECS and not (syntax in LOSSY_JPEG and dataset.BitsStored == 8):
        pixels = _decode_frames(dataset, syntax)
        is_converted = syntax in LOSSY_JPEG or colours in ("YBR_RCT", "YBR_ICT", "YBR_FULL_422")
        colours = "RGB" if is_converted and shape[2] == 3 else colours
    else:
        # Full YCbCr without loss can stay as it is, and so keep every sample.
        stays = colours == "YBR_FULL" and syntax not in LOSSY_JPEG
        plugin = "pillow" if syntax in LOSSY_JPEG else ""
        pixels, found = get_decoder(syntax).as_array(dataset, raw=stays, decoding_plugin=plugin)
        colours = str(found["photometric_interpretation"])
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False).reshape(-1, *shape)
    if len(pixels) < frames:
        raise ImageError(CUT)
    if colours == "PALETTE COLOR":
        return _through_palette(pixels[..., 0], dataset), "RGB"
    if colours not in ("MONOCHROME1", "MONOCHROME2", "RGB", "YBR_FULL"):
        raise ImageError(f"DICOM in {colours!r} is not supported; export it as RGB")
    return pixels, colours


def embedded_overlays(dataset: Dataset) -> dict[int, int]:
    """Return the groups of the overlays that lie in spare bits of the pixels, with those bits."""
    if shape_of(dataset)[3] > 1 or "BitsStored" not in dataset:
        return {}
    low = _lowest_bit(dataset)
    spare = {*range(dataset.BitsAllocated)} - {*range(low, low + dataset.BitsStored)}
    return {
        group: dataset[group, OVERLAY_BIT].value
        for group in OVERLAYS
        if (group, OVERLAY_BIT) in dataset and (group, OVERLAY_DATA) not in dataset
        if dataset[group, OVERLAY_BIT].value in spare
    }


def cells(dataset: Dataset) -> NDArray[Any]:
    """Return all allocated bits of grey frames, as unsigned numbers."""
    if (syntax := syntax_of(dataset)) in _CODECS:
        pixels = _decode_frames(dataset, syntax, with_sign=False)
    else:
        options: dict[str, Any] = {"raw": True, "correct_unused_bits": False}
        pixels, _ = get_decoder(syntax).as_array(dataset, **options)
    return pixels.astype(f"u{pixels.itemsize}").reshape(-1, *shape_of(dataset)[1:])


def _lowest_bit(dataset: Dataset) -> int:
    """In old files the stored bits may lie anywhere in a cell. Codecs hold those bits alone."""
    stored, high = dataset.get("BitsStored") or 0, dataset.get("HighBit") or 0
    is_shifted = 0 < stored <= high < dataset.BitsAllocated and shape_of(dataset)[3] == 1
    return high + 1 - stored if is_shifted and syntax_of(dataset) not in _CODECS else 0


def _stored_bits(whole: NDArray[Any], dataset: Dataset) -> NDArray[Any]:
    dtype = np.dtype(f"{'ui'[dataset.PixelRepresentation]}{whole.itemsize}")
    spare, low = 8 * whole.itemsize - dataset.BitsStored, _lowest_bit(dataset)

    def taken(lowest: int) -> NDArray[Any]:
        return (whole << spare - lowest).view(dtype) >> spare

    # Some writers give the top of the cell as the high bit, and fill it from the bottom.
    is_misstated = (whole % 2**low).any() and np.array_equal(taken(0), whole.view(dtype))
    return taken(0 if is_misstated else low)


def _decode_frames(dataset: Dataset, syntax: uid.UID, *, with_sign: bool = True) -> NDArray[Any]:
    import imagecodecs

    count, *shape = shape_of(dataset)
    dtype = np.dtype(f"{'ui'[dataset.PixelRepresentation]}{dataset.BitsAllocated // 8}")
    codec, frames = _CODECS[syntax], []
    for data in generate_frames(dataset.PixelData, number_of_frames=count):
        options, bits = {}, dataset.BitsStored
        if codec == "jpeg" and shape[2] == 3 and syntax not in LOSSY_JPEG:
            options = {"colorspace": "RGB", "outcolorspace": "RGB"}  # That is, as stored.
        elif codec == "jpeg2k":
            bits = get_j2k_parameters(data).get("precision", bits)
        frame = getattr(imagecodecs, f"{codec}_decode")(data, **options)
        if frame.shape == (3, *shape[:2]) != tuple(shape):
            frame = np.moveaxis(frame, 0, -1)
        if frame.itemsize > dtype.itemsize or frame.size != np.prod(shape):
            raise damaged("a frame is not of the size that its header states")
        # Most codecs know no sign, so the highest stored bit must be spread.
        spare = max(0, 8 * dtype.itemsize - bits) * (dtype.kind == "i" and with_sign)
        frames.append(frame.astype(dtype).reshape(shape) << spare >> spare)
    return np.stack(frames)


def _through_palette(indices: NDArray[Any], dataset: Dataset) -> NDArray[Any]:
    table = apply_color_lut(np.arange(int(indices.max()) + 1, dtype=indices.dtype), dataset)[:, :3]
    # Ultrasound has its palettes in 16 bits, but allows RGB only in 8.
    if table.dtype != np.uint8 and table.max() > 255:
        table = table >> 8
    return table.astype(np.uint8)[indices]
