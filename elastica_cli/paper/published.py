"""The paper's Table II. Its Table I is in the presets."""

from typing import NamedTuple


class Entry(NamedTuple):
    """One column of the table, for one image."""

    psnr: float
    nmse: float
    """Listed as NRMSE, though no root was taken."""
    nmad: float
    iterations: int | None = None


TABLE_II = {
    ("lena", "Noisy"): Entry(20.0658, 0.2797, 0.1632),
    ("lena", "LALM"): Entry(29.3617, 0.0329, 0.0488, 590),
    ("lena", "RALM"): Entry(29.6942, 0.0305, 0.0463, 115),
    ("peppers", "Noisy"): Entry(20.1624, 0.2473, 0.1725),
    ("peppers", "LALM"): Entry(30.2318, 0.0243, 0.0468, 215),
    ("peppers", "RALM"): Entry(31.1161, 0.0199, 0.0433, 69),
    ("cameraman", "Noisy"): Entry(20.3904, 0.1546, 0.1630),
    ("cameraman", "LALM"): Entry(29.0483, 0.0211, 0.0506, 712),
    ("cameraman", "RALM"): Entry(29.4845, 0.0191, 0.0487, 192),
}
