"""A trace, thinned to the points that a small chart can show."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

Point = tuple[int, float]

_QUANTITIES = ("energy", "residual", "normal_norm", "psnr")
_STRETCHES = 80


def curves(trace: Sequence[Mapping[str, Any]]) -> dict[str, list[Point]]:
    """Return the iterations and values of each quantity that the trace knows."""
    known = {
        name: [
            (row["iteration"], float(f"{value:.6g}"))
            for row in trace
            if (value := row.get(name)) is not None and math.isfinite(value)
        ]
        for name in _QUANTITIES
    }
    return {name: _thinned(points) for name, points in known.items() if points}


def _thinned(points: list[Point]) -> list[Point]:
    """Keep both ends, and the extremes of each stretch, so that a spike or an oscillation shows."""
    kept = {points[0], points[-1]}
    length = math.ceil(len(points) / _STRETCHES)
    for start in range(0, len(points), length):
        stretch = sorted(points[start : start + length], key=lambda point: point[1])
        kept |= {stretch[0], stretch[-1]}
    return sorted(kept)
