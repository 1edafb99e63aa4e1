"""What XMP says of the rest of its file, which does not hold in a file of another format."""

import re

MOTION_PHOTO = "the video of a motion photo"

_HAS_VIDEO = re.compile(rb"""\w+:(?:MotionPhoto|MicroVideo)\s*(?:=\s*["']|>)\s*1""")
_POINTERS = (
    rb"\w+:(?:MotionPhoto|MicroVideo)\w*|G?Container:Directory|hdrgm:Version"
    rb"|xmpNote:HasExtendedXMP"
)
"""To a video or a gain map behind the picture, and to more XMP in other JPEG segments."""
_SIZES = {
    b"exif:PixelXDimension|tiff:ImageWidth": 0,
    b"exif:PixelYDimension|tiff:ImageLength": 1,
}


def has_video(xmp: bytes) -> bool:
    """Tell whether the file is a motion photo, as Android marks one."""
    return bool(_HAS_VIDEO.search(xmp))


def detached(xmp: bytes) -> bytes:
    """Leave out the properties that point to other parts of the file."""
    as_attribute = rb"""\s(?:%b)\s*=\s*(?:"[^"<]*"|'[^'<]*')""" % _POINTERS
    xmp = re.sub(as_attribute, b"", xmp)
    kept, position = [], 0
    # One pass, as a lazy match up to the closing tag would take quadratic time if there is none.
    for start in re.finditer(rb"<(%b)(?:\s[^<>]*?)?(/?)>" % _POINTERS, xmp):
        closing = b"" if start[2] else b"</%b>" % start[1]
        if start.start() >= position:
            if (end := xmp.find(closing, start.end())) < 0:
                break
            kept.append(xmp[position : start.start()])
            position = end + len(closing)
    return b"".join([*kept, xmp[position:]])


def with_size(xmp: bytes, size: tuple[int, int]) -> bytes:
    """Set the width and the height wherever they are stated."""
    for names, axis in _SIZES.items():
        stated = rb"""((?:%b)\s*(?:=\s*["']|>)\s*)\d+""" % names
        xmp = re.sub(stated, rb"\g<1>%d" % size[axis], xmp)
    return xmp
