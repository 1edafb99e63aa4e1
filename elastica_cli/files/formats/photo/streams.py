"""The colour space that an AV1 or HEVC stream states. It counts if the file has no `colr` box."""

import re

Colour = tuple[int, int, int]
"""The primaries, the transfer function and the matrix, as ITU-T H.273 numbers them."""

_SEQUENCE_HEADER, _SEQUENCE_PARAMETERS = 1, 33
_LONGEST = 2**12


class _Bits:
    """Reads fields from the most significant bit on, and zeros past the end."""

    def __init__(self, data: bytes) -> None:
        self._value, self._left = int.from_bytes(data[:_LONGEST]), 8 * len(data[:_LONGEST])

    def read(self, count: int = 1) -> int:
        self._left -= count
        return self._value >> self._left & (1 << count) - 1 if self._left >= 0 else 0

    def optional(self, count: int) -> None:
        """Pass over a flag, and the bits that follow if it is set."""
        self.read(count * self.read())

    def golomb(self, times: int = 1) -> int:
        """Read exponential-Golomb codes, and return the last. None that matters here is large."""
        value = 0
        for _ in range(times):
            zeros = next((count for count in range(32) if self.read()), 0)
            value = (1 << zeros) - 1 + self.read(zeros)
        return min(value, 255)

    def colour(self) -> Colour | None:
        return (self.read(8), self.read(8), self.read(8)) if self.read() else None


def av1_colour(data: bytes) -> Colour | None:
    """Find the sequence header among a stream's units (AV1, 5.3)."""
    at = 0
    while at < len(data):
        header, at, size = data[at], at + 1 + (data[at] >> 2 & 1), len(data)
        if header & 2:
            size = 0
            for shift, byte in zip(range(0, 56, 7), data[at : at + 8], strict=False):
                size, at = size | (byte & 127) << shift, at + 1
                if byte < 128:
                    break
        if header >> 3 & 15 == _SEQUENCE_HEADER:
            return _sequence_header(_Bits(data[at : at + min(size, _LONGEST)]))
        at += size
    return None


def hevc_colour(configuration: bytes) -> Colour | None:
    """Find the sequence parameter set among the arrays of an `hvcC` box."""
    at = 23
    while at < len(configuration):
        kind, count = configuration[at] & 63, int.from_bytes(configuration[at + 1 : at + 3])
        at += 3
        for _ in range(count):
            end = at + 2 + int.from_bytes(configuration[at : at + 2])
            if kind == _SEQUENCE_PARAMETERS:
                payload = re.sub(b"\0\0\3", b"\0\0", configuration[at + 4 : end])
                return _sequence_parameters(_Bits(payload))
            at = end
    return None


def _sequence_header(bits: _Bits) -> Colour | None:
    """AV1, 5.5.1 and 5.5.2."""
    profile, _, is_reduced = bits.read(3), bits.read(), bits.read()
    if is_reduced:
        bits.read(5)
    else:
        _operating_points(bits)
    bits.read(bits.read(4) + bits.read(4) + 2)  # The width and the height.
    if not is_reduced:
        bits.optional(7)  # Frame ids.
    bits.read(3)
    if not is_reduced:
        bits.read(4)
        has_order_hints = bits.read()
        bits.read(2 * has_order_hints)
        # Screen content tools and then whole-pixel motion are each left to a frame, or stated.
        if (bits.read() or bits.read()) and not bits.read():
            bits.read()
        bits.read(3 * has_order_hints)
    bits.read(3)
    is_deep = bits.read()
    bits.read((is_deep and profile == 2) + (profile != 1))  # Twelve bits, and grey.
    return bits.colour()


def _operating_points(bits: _Bits) -> None:
    delay = 0
    if bits.read():  # Timing, and perhaps a model of the decoder.
        bits.read(64)
        bits.golomb(bits.read())
        if bits.read():
            delay = bits.read(5) + 1
            bits.read(42)
    has_display_delay = bits.read()
    for _ in range(bits.read(5) + 1):
        bits.read(12)
        bits.read(bits.read(5) > 7)  # The level, and the tier of a high one.
        if delay:
            bits.optional(2 * delay + 1)
        if has_display_delay:
            bits.optional(4)


def _sequence_parameters(bits: _Bits) -> Colour | None:
    """H.265, 7.3.2.2 and E.2.1."""
    bits.read(4)
    layers = bits.read(3)
    bits.read(1 + 96)  # The profile, the tier and the level, and then those of the sub-layers.
    stated = sum(88 * bits.read() + 8 * bits.read() for _ in range(layers))
    bits.read(2 * (8 - layers) + stated if layers else 0)
    bits.read(bits.golomb(2) == 3)  # The chroma format.
    bits.golomb(2)
    bits.golomb(4 * bits.read())  # The window.
    order_bits = bits.golomb(3) + 4
    bits.golomb(3 * (1 + layers * bits.read()) + 6)  # Buffering, and the sizes of blocks.
    if bits.read() and bits.read():
        _scaling_lists(bits)
    bits.read(2)
    if bits.read():  # Raw samples.
        bits.read(8)
        bits.golomb(2)
        bits.read()
    _reference_sets(bits)
    if bits.read():
        bits.read(bits.golomb() * (order_bits + 1))
    bits.read(2)
    if not bits.read():
        return None
    if bits.read() and bits.read(8) == 255:  # An aspect ratio that has no number.
        bits.read(32)
    bits.optional(1)
    if not bits.read():
        return None
    bits.read(4)
    return bits.colour()


def _scaling_lists(bits: _Bits) -> None:
    for lists, codes in ((6, 16), (6, 64), (6, 65), (2, 65)):
        for _ in range(lists):
            bits.golomb(codes if bits.read() else 1)


def _reference_sets(bits: _Bits) -> None:
    pictures = 0
    for number in range(bits.golomb()):
        if number and bits.read():  # Predicted from the set before.
            bits.read()
            bits.golomb()
            pictures = sum(bits.read() or bits.read() for _ in range(pictures + 1))
        else:
            pictures = bits.golomb() + bits.golomb()
            for _ in range(pictures):
                bits.golomb()
                bits.read()
