"""RALM's compiled kernel."""

from collections.abc import Sequence

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.native import LANES, _native, aligned, instruction_set, stride


def swept_axis(shape: Sequence[int]) -> int:
    """Return the axis of a single sweep: in a volume the longer of Z and Y, for small slices."""
    return int(len(shape) == 3 and shape[1] > shape[0])


class Sweeps:
    """RALM's state, laid out as `ralm.h` describes, in the precision of f.

    With `only`, a single sweep of that many iterations is all that will run, and the state shrinks
    to the slices in flight. They follow the `swept_axis`. `numbers` are the fields of `Parameters`
    in `solver.h`.
    """

    def __init__(
        self,
        f: Field,
        visible: Mask | None,
        fidelity: Field | None,
        deviation: Field | None,
        numbers: tuple[float, ...],
        only: int | None,
    ) -> None:
        self._f = np.ascontiguousarray(f)
        self._visible = None if visible is None else np.ascontiguousarray(visible)
        self._fidelity, self._deviation = (
            None if x is None else np.ascontiguousarray(x, f.dtype) for x in (fidelity, deviation)
        )
        self._numbers = numbers
        self._sideways = only is not None and swept_axis(f.shape) == 1
        slices, *rows, width = f.swapaxes(0, self._sideways).shape
        slots = slices if only is None else min(slices, only + 3)
        fields = _native.SCALAR_FIELDS + (_native.VECTOR_FIELDS + (visible is not None)) * f.ndim
        fields += fidelity is not None or deviation is not None
        shape = (slots + _native.SPARE_SLOTS, *rows, fields, stride(width + LANES))
        self._state = aligned(shape, f.dtype)
        self._fresh = True

    @property
    def n(self) -> Field:
        """The normal field after the last sweep."""
        fields = self._state[_native.SPARE_SLOTS :, ..., : self._f.shape[-1]]
        return np.moveaxis(fields, -2, 0)[_native.FIELD_N :: _native.VECTOR_FIELDS][: self._f.ndim]

    def run(
        self,
        count: int,
        images: Field,
        last: bool = False,
        energy: Field | None = None,
        schedule: Field | None = None,
    ) -> list[list[float]]:
        """Run `count` iterations, and put the u of the last ones into `images`.

        Return ‖uᵏ − uᵏ⁻¹‖² and ‖uᵏ⁻¹‖² for each of those. A `last` sweep skips what no longer
        reaches u, and can fill `energy` with the energy's density. A `schedule` has a row of
        parameters for each of the iterations.
        """
        norms = np.empty((len(images), 2))
        arrays = (
            self._state,
            self._f,
            self._visible,
            self._fidelity,
            self._deviation,
            schedule,
            images,
            norms,
            energy,
        )
        flags = self._fresh, last, self._sideways
        _native.ralm(instruction_set(), *arrays, count, *flags, self._numbers)
        self._fresh = False
        return norms.tolist()
