"""Pack samples of fewer bits than their type has."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def pack_rows(rows: NDArray[Any], bits: int) -> NDArray[np.uint8]:
    """Pack each row of a 2-D array into whole bytes, most significant bit first."""
    if bits == 1:
        return np.packbits(rows, axis=1)
    octets = rows.astype(rows.dtype.newbyteorder(">"), order="C").view(np.uint8)
    unpacked = np.unpackbits(octets, axis=1).reshape(*rows.shape, -1)
    return np.packbits(unpacked[..., -bits:].reshape(len(rows), -1), axis=1)
