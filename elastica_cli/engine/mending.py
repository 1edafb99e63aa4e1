"""Finding the defects of a component, and taking them out of its sample."""

from dataclasses import replace

import numpy as np

from elastica_cli.defects.removal import remove_spikes, remove_stripes
from elastica_cli.defects.spikes import SpikeFinder
from elastica_cli.engine.components import Scanned
from elastica_cli.noise.sample import Sample
from elastica_cli.settings import Settings
from elastica_cli.stages.contract import Component, Defects


def mended(
    component: Component, sample: Sample, settings: Settings, scanned: Scanned
) -> tuple[Defects, Sample]:
    """Return a component's spikes and stripes, and its sample without them."""
    first, visible = component.planes.colours.index(component.samples.start), sample.visible
    # The rows of a mosaic differ by their colours, which would pass for stripes.
    found = {
        (kind, plane): result[first : first + component.colours]
        for (kind, channel, plane), result in scanned.items()
        if channel == component.channel and not component.site
    }
    stripes = {
        plane: each for (kind, plane), each in found.items() if kind == "stripes" and any(each)
    }
    patches = np.where(visible, sample.patches, 0).astype(np.float64)
    ranked = np.sort(patches[:, visible], axis=None) if visible.any() else np.zeros(1)
    low, typical, high = ranked[(np.array([0.01, 0.5, 0.99]) * len(ranked)).astype(int)].tolist()
    finders = [SpikeFinder.of(colour, visible) for colour in patches] if settings.despike else []
    stuck, areas = found.get(("stuck", 0), ()), sample.areas()
    if finders:
        marked = [np.array([marks.at(*area) for area in areas]) for marks in stuck]
        remove_spikes(patches, finders, None if visible.all() else visible, typical, marked)
    for i, (plane, area) in enumerate(zip(sample.planes.tolist(), areas, strict=True)):
        remove_stripes(patches[:, i], stripes.get(plane, ()), area)
    span = typical, (high - low) or float(np.ptp(ranked)) or 1.0
    return Defects(finders, stuck, stripes, span=span), replace(sample, patches=patches)
