"""Noise that grows with the signal, and the transform that evens it out."""

from dataclasses import dataclass

import numpy as np

from elastica_cli.arrays.layout import Field

# Below this ratio of variances, a weight for each pixel serves as well as a transform.
_LEAST_RATIO = 2.0
_OUTLIER = 1.0  # As a difference of log variances.


@dataclass(frozen=True)
class Growth:
    """The variance is proportional to 1 + shot · x + (speckle · x)² for x > 0, and to 1 below.

    `forward` is the integral of 1 / sqrt(that): Anscombe's transform for photon counts, and a
    logarithm for speckle. The noise everywhere becomes what it was at 0.
    """

    shot: float
    speckle: float = 0.0

    def variance(self, x: Field) -> Field:
        """Return the variance, relative to that at 0."""
        x = np.clip(x, 0, np.inf)  # Twice as fast as a maximum.
        x *= self.shot + self.speckle**2 * x if self.speckle else self.shot
        x += 1
        return x

    def forward(self, x: Field) -> Field:
        """Return the stabilised values."""
        g, h, root = self.shot, self.speckle, np.sqrt(self.variance(x))
        if not h:
            root += 1
            root /= 2
            return np.divide(x, root, out=root)
        above = np.log1p(2 * h / (g + 2 * h) * (h * np.maximum(x, 0) + root - 1)) / h
        return above + np.minimum(x, 0)

    def inverse(self, z: Field) -> Field:
        """Return the algebraic inverse. Applied after smoothing, it comes out too dark."""
        g, h, above = self.shot, self.speckle, np.maximum(z, 0)
        if not h:
            above *= g / 4
            above += 1
            return np.multiply(z, above, out=above)
        m = (g + 2 * h) * np.expm1(h * above)
        return m / (4 * h**2) * ((m + 4 * h) / (m + g + 2 * h)) + np.minimum(z, 0)


def fit_growth(
    x: Field, variances: Field, counts: Field | None = None, clipped: bool = False
) -> Growth | None:
    """Return the law of variances at brightnesses from 0 up, or None if they hardly follow one.

    Each was measured on so many blocks. `clipped` says that values pile up at black.
    """
    if len(x) < 3 or variances.max() < _LEAST_RATIO * variances[0]:
        return None
    top, shares = float(x[-1]), np.ones(len(x)) if counts is None else np.sqrt(counts)
    basis = (x[:, np.newaxis].astype(np.float64) / top) ** np.arange(3)

    def fit(powers: list[int], root: int = 1) -> tuple[Field, float]:
        """Fit some terms to a root of the variances, by relative error and despite outliers."""
        terms = basis / variances[:, np.newaxis] ** (1 / root)
        law, weights, used = np.zeros(3), shares, terms[:, powers]
        for _ in range(4):
            weighted = used.T * weights
            normal = weighted @ used
            normal.flat[:: len(powers) + 1] *= 1 + 1e-9
            law[powers] = np.linalg.solve(normal, weighted.sum(axis=1))
            if law.min() < 0:
                return fit([power for power in powers if law[power] >= 0], root)
            misfits = root * np.abs(np.log(ratios := np.maximum(terms @ law, 1e-9)))
            # An overrated variance has a large relative error, and an underrated one at most 1.
            weights = shares / (0.1 + misfits) ** 2 / ratios
        return law, float(shares @ misfits.clip(max=_OUTLIER) / shares.sum())

    # A further term must halve the misfit to be believed.
    (_, constant), (line, line_misfit), (curve, curve_misfit) = map(fit, ([0], [0, 1], [0, 1, 2]))
    law, error, is_speckle = line, line_misfit, False
    if 2 * curve_misfit + 0.05 < line_misfit:
        (a, b, _), error = fit([0, 1], root=2)
        is_speckle = error < 2 * curve_misfit + 0.05
        law, error = (
            (np.array([a * a, 2 * a * b, b * b]), error) if is_speckle else (curve, curve_misfit)
        )
    if 2 * error > constant or law.sum() < _LEAST_RATIO * law[0]:
        return None
    if clipped and not _rises_clear_of_black(basis[:, 1], variances, basis @ law):
        return None
    floor, shot, square = (float(term) for term in law / top ** np.arange(3))
    # Anscombe's 3/8 of a photon keeps the transform finite where no light falls.
    floor = max(floor, float(variances[0]) / 100) + 3 / 8 * shot**2 * (not is_speckle)
    return Growth(shot / floor, (square / floor) ** 0.5)


def _rises_clear_of_black(x: Field, variances: Field, fitted: Field) -> bool:
    """Return whether half of a law's rise holds above the darkest eighth, which clipping calms."""
    if np.count_nonzero(clear := x > 1 / 8) < 3:
        return True
    claimed = np.log(fitted[clear]) - np.log(fitted[clear]).mean()
    return bool(claimed @ np.log(variances[clear]) >= claimed @ claimed / 2)
