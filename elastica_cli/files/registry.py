"""The table of formats: how each is recognised, and what it can hold.

A format's module is imported on first use, and has three functions:

    probe(source: Source) -> Header
    read(source: Source, scratch: Path | None) -> Image
    write(image: Image, stream: BinaryIO, output: Output) -> list[str]

`write` is given only what the table says that the format holds; `convert` sees to that. A format
that is only read has no `write`, and a store has `create_store` and `finish_store` in its place.
A module that refuses more than the table can say also has:

    check(image: Image, dtype: np.dtype | None, name: str) -> None
"""

import re
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

from elastica_cli.errors import ImageError
from elastica_cli.files.source import Source, open_source
from elastica_cli.files.unread import AS_TIFF, unread_kind

NUMBERS = (
    *("bool", "uint8", "uint16", "uint32", "uint64", "int8", "int16", "int32", "int64"),
    *("float16", "float32", "float64"),
)
TAGGED = ("icc", "exif", "xmp", "dpi")


@dataclass(frozen=True)
class Format:
    """One file format."""

    name: str
    title: str
    suffixes: tuple[str, ...]
    """The first is the usual one."""
    module: str
    signature: bytes | None
    """A regular expression for the first bytes of a file."""
    dtypes: tuple[str, ...] = ("uint8",)
    keeps: tuple[str, ...] = ()
    """What it holds: fields of `Metadata`, and any of `nodata`, `maximum`, `levels` and `ome`."""
    packed: tuple[int, ...] = ()
    """The largest values of the grey depths below 8 bits that it has."""
    models: tuple[str, ...] = ("grey", "RGB")
    alpha: bool = False
    lossy: bool = False
    """It has a lossy mode, whose quality can be chosen."""
    longest_side: int = 2**31 - 1
    arrays: bool = False
    """It holds arrays with any axes, and not only pictures."""
    several: bool = False
    """It holds any number of series."""
    store: bool = False
    """It is a folder, which several processes can fill at once."""
    written_as: str | None = None
    """If it is only read, the format that its results get."""
    extra: tuple[str, str] | None = None
    """The extra that installs its library, and that library's module."""

    def load(self) -> ModuleType:
        """Import the module that reads and writes this format."""
        if self.extra and not find_spec(self.extra[1]):
            how = f'install it with pip install ".[{self.extra[0]}]" in a clone'
            raise ImageError(f"{self.title} needs the extra `{self.extra[0]}`; {how}")
        return import_module(f"{__package__}.formats.{self.module}")


_PNM = Format(
    "pnm", "PNM", (".pnm",), "netpbm", None, ("bool", "uint8", "uint16"), keeps=("maximum",)
)

# fmt: off
FORMATS: dict[str, Format] = {format.name: format for format in (
    Format("png", "PNG", (".png", ".apng"), "png", rb"\x89PNG", ("bool", "uint8", "uint16"),
           keeps=(*TAGGED, "animation"), packed=(3, 15), alpha=True),
    Format("tiff", "TIFF", (".tif", ".tiff", ".btf", ".tf8"), "tiff", rb"II[*+]\0|MM\0[*+]",
           NUMBERS, keeps=(*TAGGED, "nodata", "maximum", "levels", "ome"),
           arrays=True, several=True),
    Format("jpeg", "JPEG", (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"), "jpeg", rb"\xff\xd8\xff",
           keeps=TAGGED, models=("grey", "RGB", "CMYK"), lossy=True, longest_side=65500),
    Format("webp", "WebP", (".webp",), "webp", rb"RIFF....WEBP",
           keeps=("icc", "exif", "xmp", "animation"), models=("RGB",), alpha=True,
           lossy=True, longest_side=16383),
    Format("bmp", "BMP", (".bmp",), "bmp", rb"BM.{13}\0\0\0", ("bool", "uint8"),
           keeps=("dpi",), alpha=True),
    Format("gif", "GIF", (".gif",), "gif", rb"GIF8[79]a",
           keeps=("animation",), alpha=True, longest_side=65535),
    replace(_PNM, name="pbm", title="PBM", suffixes=(".pbm",), signature=rb"P[14][\s#]",
            dtypes=("bool",), models=("grey",)),
    replace(_PNM, name="pgm", title="PGM", suffixes=(".pgm",), signature=rb"P[25][\s#]",
            dtypes=("uint8", "uint16"), models=("grey",)),
    replace(_PNM, name="ppm", title="PPM", suffixes=(".ppm",), signature=rb"P[36][\s#]",
            dtypes=("uint8", "uint16"), models=("RGB",)),
    _PNM,
    Format("npy", "NumPy", (".npy",), "npy", rb"\x93NUMPY", NUMBERS, arrays=True),
    Format("zarr", "Zarr", (".zarr",), "zarr", None, NUMBERS, keeps=("nodata", "levels", "ome"),
           arrays=True, store=True, extra=("cluster", "zarr")),
)}
# fmt: on
GENERAL = FORMATS["tiff"]
"""The format that holds any image, and streams. Refusals advise it."""
STORE = FORMATS["zarr"]
# More advice for messages: in place of a format that holds only grey, and of an unknown suffix.
FOR_COLOUR, USUAL_SUFFIXES = "PPM or PNG", ".png or .tif"


def format_for(name: str) -> Format | None:
    """Return the format that a file name's suffix stands for, in any letter case."""
    lowered = name.lower()
    return next((format for format in FORMATS.values() if lowered.endswith(format.suffixes)), None)


def is_store(path: Path) -> bool:
    """Tell whether a path is a Zarr store, which is one image though it is a directory."""
    return any((path / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup"))


def is_collection(path: Path) -> bool:
    """Tell whether a path is a Zarr group, other than one OME-Zarr image."""
    files = (path / name for name in ("zarr.json", ".zgroup", ".zattrs"))
    text = b"".join(file.read_bytes() for file in files if file.is_file())
    group = (path / ".zgroup").is_file() or re.search(rb'"node_type"\s*:\s*"group"', text)
    return bool(group) and b'"multiscales"' not in text


def identify(source: Source) -> Format:
    """Return the format of a file, going by its content alone."""
    if isinstance(source, Path) and source.is_dir():
        if not is_store(source):
            raise ImageError("this folder holds no Zarr metadata; copy the whole store again")
        return STORE
    with open_source(source) as stream:
        start = stream.read(32)
    if not start:
        raise ImageError("the file is empty; copy or export it again")
    for format in FORMATS.values():
        if format.signature and re.match(format.signature, start, re.DOTALL):
            return format
    if isinstance(source, Path) and (kind := unread_kind(source.name)) and kind != AS_TIFF:
        raise ImageError(f"{source.suffix} files are not read; {kind.remedy}")
    raise ImageError(
        "the content is not PNG, TIFF, JPEG, WebP, BMP, GIF, PBM, PGM, PPM or NumPy data; "
        "if it is an image, export it in one of these formats"
    )
