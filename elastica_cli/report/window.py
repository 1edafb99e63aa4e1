"""Choosing the values that are shown as black and white."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from elastica_cli.files.metadata.presentation import PLAIN, Presentation, Window

_PERCENTILES = 0.1, 99.9
_LEAST_USED = 1 / 16  # Of a file's window: with fewer than 16 greys, the window is a stale one.
_DEVIATIONS_WIDE = 48  # One deviation is then five greys, which the eye sees as grain.
_MOST_STRETCH = 64  # After a first try. It bounds the tries, however faint the noise.
# Shares of the pixels. A smaller subject is stars or spots, which are judged by their background.
_LEAST_SUBJECT, _LEAST_BACKGROUND = 0.15, 2 / 3


class Viewing(NamedTuple):
    """What the file and the user say of how to show a series."""

    file: Presentation = PLAIN
    window: Window | None = None
    """The user's, in physical values."""


def span_of(values: NDArray[np.float64]) -> Window:
    """Return the range of some values without their outliers, unless only those differ."""
    low, high = np.percentile(values, _PERCENTILES).tolist()
    return (low, high) if low < high else (float(values.min()), float(values.max()))


def shows(window: Window, span: Window) -> bool:
    """Tell whether values of this span make a picture in a window, and not one flat tone."""
    black, white = sorted(window)
    return min(white, span[1]) - max(black, span[0]) >= _LEAST_USED * (white - black)


def narrowed(values: NDArray[np.float64], span: Window, noise: float) -> Window:
    """Return a part of a span in which noise of this deviation can be seen.

    It holds most of the subject, which lies above the dark end as tissue does above air; or else
    a background that fills the picture. It is widened until it holds one of the two.
    """
    (low, high), width, ranked = span, _DEVIATIONS_WIDE * noise, np.sort(values)
    while 0 < width < high - low:
        background, subject = np.split(ranked, [np.searchsorted(ranked, low + width, "right")])
        counts = np.searchsorted(subject, subject + width, "right") - np.arange(len(subject))
        if counts.max(initial=0) >= max(len(subject) / 2, _LEAST_SUBJECT * len(ranked)):
            middle = float(subject[counts.argmax() + counts.max() // 2])
            black = min(middle - width / 2, high - width)
            return black, black + width
        if len(background) >= _LEAST_BACKGROUND * len(ranked):
            # Grain is hard to see in black, so the background becomes a dark grey.
            black = float(background[len(background) // 2]) - width / 4
            return black, black + width
        width = max(2 * width, (high - low) / _MOST_STRETCH)
    return span
