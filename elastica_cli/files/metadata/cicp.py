"""Colour spaces by number, as in ITU-T H.273: the primaries, and the transfer function."""

SRGB = 1, 13
_UNSPECIFIED = 2
_VIDEO_CURVES = 1, 6  # Viewers show stills that have these with sRGB's curve.


def unless_srgb(primaries: int, transfer: int) -> tuple[int, int] | None:
    """Return a colour space, unless a file that states none is shown the same."""
    if primaries in (0, _UNSPECIFIED) or primaries > 255:
        primaries = SRGB[0]
    if transfer in (0, _UNSPECIFIED) or transfer > 255:
        transfer = SRGB[1]
    is_usual = primaries == SRGB[0] and transfer in (SRGB[1], *_VIDEO_CURVES)
    return None if is_usual else (primaries, transfer)
