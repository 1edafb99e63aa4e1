"""The one check of LZW data that its decoder leaves out."""

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

CLEAR, END = 256, 257
_MOST_CODES = 5120  # Between two clear codes. The decoder refuses more.


def is_safe(data: bytes) -> bool:
    """Tell whether each clear code is followed by a plain byte, as the table is empty then.

    imagecodecs would look any other code up in uninitialised memory, which can end the process.
    """
    is_old_style = data[0] == 0
    # The four bytes from each position on hold any code that starts there.
    words = np.ndarray(len(data), "<u4" if is_old_style else ">u4", data + bytes(3), strides=1)
    position = 9  # In bits, past the opening clear code.
    while True:
        start, bit = divmod(position, 8)
        index, shift, mask, end = _places(bit, is_old_style)
        count = np.searchsorted(end, 8 * (len(data) - start), "right")
        codes = words[start:][index[:count]] >> shift[:count] & mask[:count]
        if count and codes[0] > END:
            return False
        (stops,) = (codes >> 1 == CLEAR >> 1).nonzero()
        if not stops.size or codes[stops[0]] == END:
            return True
        position = 8 * start + int(end[stops[0]])


@cache
def _places(bit: int, is_old_style: bool) -> tuple[NDArray[Any], ...]:
    """Return the byte, shift, mask and last bit of each code that follows a clear code.

    Codes widen as the table grows by one entry for each, so their places do not depend on the data.
    """
    # TIFF widens them one code early. Its old style, with the bits reversed, does not.
    entries = np.arange(_MOST_CODES) + END + (not is_old_style)
    width = 9 + np.searchsorted([512, 1024, 2048], entries, "right")
    end = bit + np.cumsum(width)
    index, offset = np.divmod(end - width, 8)
    shift = offset if is_old_style else 32 - width - offset
    return index, shift.astype(np.uint32), (2**width - 1).astype(np.uint32), end
