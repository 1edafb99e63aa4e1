"""Which bands are denoised together, and with which components and doses."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from elastica_cli.arrays.layout import Field, Mask
from elastica_cli.arrays.regions import evened, split, whole
from elastica_cli.dosing.basis import Basis, limits_for
from elastica_cli.dosing.dose import Dose, belief
from elastica_cli.engine.bands.run import Band, Chain, Run
from elastica_cli.engine.chain import FOR_ITS_COMPONENTS, stages_for
from elastica_cli.engine.comparing import ColumnSet, Comparison, column_sets
from elastica_cli.engine.components import doses_for, treated
from elastica_cli.filters.bands import LEVEL, quartered
from elastica_cli.filters.pyramid import Pyramid, halved
from elastica_cli.filters.ranges import plateaus
from elastica_cli.noise.between.columns import Columns
from elastica_cli.noise.between.neighbours import Neighbours, noise_correlations
from elastica_cli.noise.blocks import BANDS, cut_blocks
from elastica_cli.noise.measure import with_detail
from elastica_cli.noise.model import NoiseModel
from elastica_cli.noise.survey import FEWEST_BLOCKS
from elastica_cli.noise.units import FARTHEST, normalised
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component

BUNDLE = 6
"""The most components that go through the stages together. Their patches are matched in the first,
and they share one map of the noise. From `make constants`."""
_FEW_COLUMNS = 16  # These are enough for all but the basis.


def plan_runs(
    components: Sequence[Component], comparison: Comparison, settings: Settings
) -> list[Run]:
    """Return the runs among the components of a plan. Bands with too little in common get none."""
    # The runs of one component along a stack are used all or not at all, as it has one chain.
    groups: dict[object, dict[ColumnSet, dict[int, Component]]] = {}
    for number, each in enumerate(components):
        if not each.doses or each.colours > 1:
            continue
        for where in column_sets(each.planes, "bands", each.channel):
            of_channels = each.planes.is_of_channels(where.axis)
            if not of_channels or comparison.index(each, where.axis) in where.indices:
                group = groups.setdefault((where if of_channels else each.channel, each.site), {})
                group.setdefault(where, {})[number] = each
    runs: list[Run] = []
    for group in groups.values():
        found = [Planner(own, where, comparison).run(settings) for where, own in group.items()]
        if all(found) and any(each and each[1] for each in found):
            runs += [each[0] for each in found if each]
    return runs


class Planner:
    """Measures one run of bands, in columns through all of them."""

    def __init__(
        self, components: dict[int, Component], where: ColumnSet, comparison: Comparison
    ) -> None:
        self._first = first = next(iter(components.values()))
        self._keys: list[tuple[int, int]] = []
        self._bands: list[Band] = []
        parts = []
        for number, component in components.items():
            noise, self._columns = component.noise, comparison.columns(component, where)
            assert noise is not None
            indices = [*where.indices]
            if first.planes.is_of_channels(where.axis):
                indices = [component.channel * (where.axis == first.planes.channel_axis)]
            self._keys += [(number, i) for i in indices]
            x, hidden, factors = _as_bands(self._columns, noise)
            typical = factors.mean(axis=(1, 2, 3), keepdims=True)
            x *= (scales := (float(noise.variances[0]) * typical) ** -0.5)
            self._bands += [
                Band(component, noise, 0, scale, 1) for scale in scales.ravel().tolist()
            ]
            parts.append((x, hidden, factors / typical))
        self._x, self._hidden, self._variances = (
            each[0] if len(each) == 1 else np.concatenate(each) for each in zip(*parts, strict=True)
        )
        self._spectra = np.array([b.noise.spectra[0] / b.noise.variances[0] for b in self._bands])

    def run(self, settings: Settings) -> tuple[Run, bool] | None:
        """Return the run and whether its bands are related, unless too little of them is seen."""
        x, (live, seen) = self._x, self._filled()
        if live.sum() < 2 or not seen.any():
            return None
        some = np.flatnonzero(seen.any(axis=(1, 2)))
        some = some[:: -(-len(some) // _FEW_COLUMNS)]
        few, variances = x[:, some], self._variances[:, some]
        blocks = halved(variances, whole(variances.shape))
        neighbours = self._neighbours(few[live], blocks[live], seen[some])
        by_level = self._spectra[:, : LEVEL + 1].mean(axis=(0, 2, 3)) / 4.0 ** np.arange(LEVEL + 1)
        if not (basis := Basis.of(x, seen, by_level, neighbours.correlation_matrix(len(x)))):
            return None
        few = x[:, some] * basis.scales.reshape(-1, 1, 1, 1)
        components = basis.splitter.components(few := np.ascontiguousarray(few))
        limits = limits_for(basis.splitter, few, variances, seen[some], by_level)
        components[:, ~seen[some]] = np.nan
        self._columns = self._columns._replace(corners=self._columns.corners[some])
        bundles = tuple(self._bundles(basis, components, blocks, settings))
        strength = settings.strength * float(np.mean([belief(b.noise) for b in self._bands]))
        bands = (
            band._replace(mean=mean * more, scale=band.scale * more, correction=more**-2)
            for band, mean, more in zip(
                self._bands, basis.means.tolist(), basis.scales.tolist(), strict=True
            )
        )
        even = bool(np.ptp(self._variances) < 1e-3)
        keys, kept = tuple(self._keys), max(1 - strength, 0)
        return Run(keys, tuple(bands), basis.splitter, limits, bundles, kept, even), basis.related

    def _filled(self) -> tuple[Mask, Mask]:
        """Put each band's mean where it is hidden. Return the bands and pixels with data."""
        x, hidden = self._x, self._hidden
        rows = x[:, :, ::8]
        live = ~hidden.all(axis=(1, 2, 3)) & (rows[..., 1:] != rows[..., :-1]).any(axis=(1, 2, 3))
        # A background that is constant in the first, the middle and the last band is in all.
        chosen = np.flatnonzero(live)[[0, live.sum() // 2, -1]] if live.any() else [0]
        tall = x[chosen].reshape(len(chosen), -1, x.shape[-1])
        sparse = any(band.noise.speckled[0] > -np.inf for band in self._bands)
        seen = sparse | ~plateaus(tall, -np.inf, np.inf).reshape(x.shape[1:])
        if hidden.any():
            seen &= hidden[live].sum(axis=0) <= len(x) // 10
            for band, missing in zip(x, hidden, strict=True):
                band[missing] = 0 if missing.all() else band[~missing].mean()
        return live, seen

    def _neighbours(self, x: Field, variances: Field, seen: Mask) -> Neighbours:
        """Measure how far the noise of neighbouring bands correlates, given that of each block."""
        if (usable := np.asarray(cut_blocks(seen).all(axis=(3, 4)))).sum() < FEWEST_BLOCKS:
            return Neighbours()
        factors = variances[..., : usable.shape[1], : usable.shape[2]].swapaxes(0, 1)
        powers = self._spectra[:, 0].mean(axis=0).ravel() @ BANDS
        return Neighbours(
            correlations=noise_correlations(x.swapaxes(0, 1), factors, usable, powers)
        )

    def _bundles(
        self, basis: Basis, components: Field, variances: Field, settings: Settings
    ) -> Iterator[tuple[Component, Chain]]:
        first, shares, bands = self._first, np.square(basis.splitter.basis.T), self._bands
        spectra = np.tensordot(shares, self._spectra, 1) * basis.variances.reshape(-1, 1, 1, 1)
        errors = shares @ [band.noise.log_variance_error[0] for band in bands]
        logit = float(np.mean([band.noise.no_noise_logit for band in bands]))
        first = replace(first, neighbours=bands[len(bands) // 2].component.neighbours)
        # Only the group filter gains by a bundle, and single components share out better.
        most = BUNDLE if settings.effort == "best" else 1
        for (part,) in split(whole([len(components)]), evened([most], [len(components)])):
            noise = NoiseModel(0, 1, spectra[part], {}, errors[part], logit)
            component = Component(
                first.planes, 0, part, first.site, noise, neighbours=first.neighbours
            )
            factors, doses = np.tensordot(shares[part].mean(axis=0), variances, 1), list[Dose]()
            for own in (np.s_[k : k + 1] for k in range(part.start, part.stop)):
                alone = replace(noise, spectra=spectra[own], log_variance_error=errors[own])
                alone = with_detail(alone, self._columns.as_sample(components[own]), factors)
                doses += doses_for(component, alone, settings)
            component = treated(component, settings, tuple(doses))
            yield component, stages_for(component, settings, FOR_ITS_COMPONENTS)


def _as_bands(columns: Columns, noise: NoiseModel) -> tuple[Field, Mask, Field]:
    """Return grey columns as x, where that is hidden, and its noise's factors at a quarter size.

    All have the axes (plane, column, Y, X).
    """
    x = normalised(columns.values[0].swapaxes(0, 1), noise.origin, noise.unit)
    x, hidden = x.astype(np.float32, copy=False), ~columns.visible.swapaxes(0, 1)
    if not (x.min() > -FARTHEST and x.max() < FARTHEST) or hidden.any():
        hidden |= ~(abs(x) < FARTHEST)
        x[hidden] = 0
    sizes = Pyramid(x, whole(x.shape), ~hidden if hidden.any() else None)
    small = quartered(whole(x.shape))
    by_light = noise.growth or noise.by_brightness
    means = sizes.at(LEVEL, small) if by_light else np.zeros([s.stop for s in small], np.float32)
    return x, hidden, columns.variances(noise, means.swapaxes(0, 1), 2**LEVEL).swapaxes(0, 1)
