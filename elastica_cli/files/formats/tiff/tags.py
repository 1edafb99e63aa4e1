"""Which TIFF tags are copied, and what in them other formats can hold."""

from collections.abc import Container, Iterable
from fractions import Fraction

from elastica_cli.files.image import Metadata
from elastica_cli.files.metadata import c2pa, ifd
from elastica_cli.files.metadata.ifd import ByteOrder, Directory, Tag

SUBFILE_TYPE, WIDTH, LENGTH, BITS, COMPRESSION, PHOTOMETRIC = 254, 256, 257, 258, 259, 262
DESCRIPTION, STRIP_OFFSETS, ORIENTATION, SAMPLES, ROWS_PER_STRIP = 270, 273, 274, 277, 278
STRIP_COUNTS, X_RESOLUTION, Y_RESOLUTION, PLANAR, RESOLUTION_UNIT = 279, 282, 283, 284, 296
PREDICTOR, COLOUR_MAP, TILE_WIDTH, TILE_LENGTH, TILE_OFFSETS = 317, 320, 322, 323, 324
TILE_COUNTS, EXTRA_SAMPLES, SAMPLE_FORMAT, XMP, DEPTH, TILE_DEPTH = 325, 338, 339, 700, 32997, 32998
ICC, MAKER_NOTE, GEO_KEYS, NODATA = 34675, 37500, 34735, 42113
YCBCR_COEFFICIENTS, YCBCR_SUBSAMPLING, BLACK_AND_WHITE = 529, 530, 532
TIE_POINTS, TRANSFORMATION, LSM, GDAL_METADATA, C2PA = 33922, 34264, 34412, 42112, 52545

STORAGE = {
    *(WIDTH, LENGTH, DEPTH, BITS, SAMPLES, SAMPLE_FORMAT, EXTRA_SAMPLES, PHOTOMETRIC, PLANAR),
    *(COMPRESSION, PREDICTOR, STRIP_OFFSETS, STRIP_COUNTS, ROWS_PER_STRIP),
    *(TILE_WIDTH, TILE_LENGTH, TILE_DEPTH, TILE_OFFSETS, TILE_COUNTS),
    *(266, 288, 289, 292, 293, 32995, 32996),  # Bit order, free space, fax options, SGI's types.
    *(347, *range(512, 522), 50674),  # The parameters of JPEG and LERC.
}
"""How the samples are stored. The writer states this anew."""

IMAGEJ = {50838, 50839}
YCBCR = {YCBCR_COEFFICIENTS, YCBCR_SUBSAMPLING, 531, BLACK_AND_WHITE}
VALUE_RANGE = {280, 281, 340, 341}
RESOLUTION = {X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT}

POSITIONAL = {
    **dict.fromkeys((33628, 33629, 33630, 33631), "MetaMorph"),
    **dict.fromkeys((65426, 65432), "Hamamatsu"),
    33560: "Olympus SIS",
    LSM: "Zeiss LSM",
}
"""Vendors' tags that hold offsets into the file, which a new file would make wrong."""

STALE = {37724: "Photoshop layers", C2PA: c2pa.NAME}
"""Tags that hold the input's pixels, or vouch for them."""

_AS_EXIF = {DESCRIPTION, 271, 272, ORIENTATION, 306, 315, 33432}
_SOFTWARE = 305
_GEOREFERENCING = (33550, TIE_POINTS, TRANSFORMATION, GEO_KEYS, 34736, 34737, 50844)
_NAMES = {
    **dict.fromkeys(_GEOREFERENCING, "georeferencing"),
    **dict.fromkeys((301, 318, 319), "TIFF colour space"),
    **dict.fromkeys((269, 285), "document and page names"),
    **dict.fromkeys(IMAGEJ, "ImageJ metadata"),
    COLOUR_MAP: "look-up table",
    33723: "IPTC",
    34377: "Photoshop resources",
    GDAL_METADATA: "GDAL metadata",
}
_UNREMARKABLE = {SUBFILE_TYPE, 255, 297, _SOFTWARE, XMP, ICC, NODATA}


def without(tags: Iterable[Tag], codes: Container[int]) -> tuple[Tag, ...]:
    """Leave out the tags with some codes."""
    return tuple(tag for tag in tags if tag.code not in codes)


def description(directory: Directory) -> str:
    """Return the first description of a directory, or an empty one."""
    tag = directory.get(DESCRIPTION)
    return tag.text() if tag else ""


def is_shape(description: str) -> bool:
    """Tell whether a description is tifffile's record of an array's shape."""
    return description.startswith(('{"shape":', "shape="))


def resolution(directory: Directory, order: ByteOrder) -> tuple[float, float] | None:
    """Return the pixels per unit along X and Y."""
    tags = directory.get(X_RESOLUTION), directory.get(Y_RESOLUTION)
    terms = [n for tag in tags if tag and tag.kind == ifd.RATIONAL for n in tag.numbers(order)]
    return (terms[0] / terms[1], terms[2] / terms[3]) if len(terms) == 4 and all(terms) else None


def to_metadata(directory: Directory, order: ByteOrder, *, is_prose: bool) -> Metadata:
    """Find what other formats can hold. `is_prose` says that the description is for people."""
    values = {tag.code: tag.value for tag in directory.tags}
    unit = directory.get(RESOLUTION_UNIT)
    scale = {2: 1.0, 3: 2.54}.get(unit.numbers(order)[0] if unit and unit.value else 2)
    density = resolution(directory, order)
    dpi = (density[0] * scale, density[1] * scale) if density and scale else None

    codes = _AS_EXIF if is_prose else _AS_EXIF - {DESCRIPTION}
    upright = Tag.of(ORIENTATION, ifd.SHORT, [1], order)
    tags = [tag for tag in directory.tags if tag.code in codes and tag != upright]
    children = {k: v for k, v in directory.children.items() if k in (ifd.EXIF, ifd.GPS)}
    exif = None
    if tags or children:
        tags += [tag for tag in directory.tags if tag.code == _SOFTWARE or tag == upright]
        exif = bytes(ifd.pack([Directory(tuple(tags), children)], order))

    known = _AS_EXIF | _UNREMARKABLE | RESOLUTION | VALUE_RANGE | YCBCR
    others = [_NAMES.get(code, "other TIFF tags") for code in values if code not in known]
    return Metadata(
        values.get(ICC), exif, values.get(XMP), dpi, others=tuple(dict.fromkeys(others))
    )


def from_metadata(metadata: Metadata, exif: Directory, order: ByteOrder) -> Directory:
    """Make the tags for metadata from another format, whose EXIF has been parsed."""
    tags = list(without(exif.tags, STORAGE | YCBCR | {SUBFILE_TYPE, COLOUR_MAP, ICC, XMP}))
    if metadata.dpi or not exif.get(X_RESOLUTION):
        tags = list(without(tags, RESOLUTION))
        tags += resolution_tags(metadata.dpi or (1, 1), 2 if metadata.dpi else 1, order)
    if metadata.icc:
        tags.append(Tag(ICC, ifd.UNDEFINED, metadata.icc))
    if metadata.xmp:
        tags.append(Tag(XMP, ifd.BYTE, metadata.xmp))
    children = {k: v for k, v in exif.children.items() if k in (ifd.EXIF, ifd.GPS)}
    return Directory(tuple(tags), children)


def resolution_tags(density: tuple[float, float], unit: int, order: ByteOrder) -> list[Tag]:
    """State the pixels per unit along X and Y. Unit 2 is the inch, and 1 is none."""
    tags = [Tag.of(RESOLUTION_UNIT, ifd.SHORT, [unit], order)]
    for code, value in zip((X_RESOLUTION, Y_RESOLUTION), density, strict=True):
        ratio = Fraction(min(value, 2**31)).limit_denominator(max(1, int(2**31 / (value + 1))))
        tags.append(Tag.of(code, ifd.RATIONAL, ratio.as_integer_ratio(), order))
    return tags


def without_stale(chain: Iterable[Directory]) -> tuple[list[Directory], tuple[str, ...]]:
    """Return the directories without what holds only for the input's pixels, and its names."""
    kept, names = [], []
    for directory in chain:
        names += [STALE[tag.code] for tag in directory.tags if tag.code in STALE]
        tags = without(directory.tags, STALE.keys())
        unlinked = tuple(
            t._replace(value=c2pa.unlinked(t.value)) if t.code == XMP else t for t in tags
        )
        names += [c2pa.NAME] * (unlinked != tags)
        # A manifest may have a directory of its own.
        if unlinked or not directory.get(C2PA):
            kept.append(Directory(unlinked, directory.children, directory.offset))
    return kept, tuple(dict.fromkeys(names))


def redescribed(directory: Directory, text: str | None) -> Directory:
    """Replace the first description of a directory, or with None remove it."""
    old = directory.get(DESCRIPTION)
    new = () if text is None else (Tag.of_text(DESCRIPTION, text),)
    kept = (tag for tag in directory.tags if tag is not old)
    return Directory((*new, *kept), directory.children, directory.offset)
