"""The measured noise of one image, as a figure."""

import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from elastica_cli.files.atomic import write_bytes

_PANELS = {
    "by_period": ("By grain size", "period in pixels", "σ of white noise as strong"),
    "by_brightness": ("By brightness", "value", "σ"),
    "by_position": ("By position", "", ""),
    "by_plane": ("By plane", "plane", "σ against the typical one"),
}


def write_noise_plot(path: Path, title: str, noise: Sequence[Mapping[str, Any]]) -> None:
    """Plot the channels of `describe_noise` as a PNG file, in a panel for each way it varies."""
    keys = [key for key in _PANELS if any(key in channel for channel in noise)]
    figure = Figure((3.8 * max(1, len(keys)) + 0.4, 3.4), dpi=120, layout="constrained")
    figure.suptitle(title if noise else f"{title}: no noise was found", parse_math=False)
    for i, key in enumerate(keys, 1):
        axes, (heading, across, up) = figure.add_subplot(1, len(keys), i), _PANELS[key]
        axes.set(title=heading, xlabel=across, ylabel=up)
        channels = [channel for channel in noise if key in channel]
        if key == "by_position":
            shown = axes.imshow(channels[0][key], vmin=0, cmap="magma", interpolation="bilinear")
            figure.colorbar(shown, label=f"σ against the typical one, {channels[0]['channel']}")
            axes.set(xticks=[], yticks=[])
            continue
        for channel in channels:
            axes.plot(*zip(*channel[key], strict=True), marker=".", label=channel["channel"])
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        if key == "by_period":
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
        if len(channels) > 1:
            axes.legend(fontsize="small", frameon=False)
    figure.savefig(picture := io.BytesIO(), format="png")
    write_bytes(path, picture.getvalue())
