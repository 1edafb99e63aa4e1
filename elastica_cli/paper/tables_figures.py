"""The figures that go with Tables I and II."""

from collections.abc import Mapping, Sequence

from matplotlib.figure import Figure

from elastica_cli.paper import plots
from elastica_cli.paper.gallery import Picture
from elastica_cli.paper.runs import Key, Outcome

_RIVALS = ("LALM", "RALM")
_SHOWN = 4  # dB below the best. The climb from the noisy image would flatten the rest.


@plots.rendered
def curves(pictures: Sequence[Picture], outcomes: Mapping[Key, Outcome]) -> Figure:
    """Plot energy and PSNR up to the horizon, with a dot where the stop rule is met."""
    figure, axes = plots.panels(2, len(pictures), 4.2)
    for column, picture in zip(axes.T, pictures, strict=True):
        column[0].set_title(picture.title)
        for panel, measure in zip(column, ("energy", "psnr"), strict=True):
            for label in _RIVALS:
                outcome = outcomes[picture.name, label]
                values, stop = outcome.trace[measure], outcome.stop.iterations
                plots.curve(panel, values[: outcome.run.horizon], measure, label)
                dot = {"color": plots.LINES[label]["color"], "markersize": 4}
                panel.plot(stop, values[stop - 1], "o", label=f"{label} meets tol", **dot)
        best = max(outcomes[picture.name, label].trace["psnr"].max() for label in _RIVALS)
        column[1].set_ylim(best - _SHOWN, best + 0.2)
    plots.legend(figure)
    return figure


@plots.rendered
def methods(pictures: Sequence[Picture], outcomes: Mapping[Key, Outcome]) -> Figure:
    """Plot every method's PSNR against its time, up to its stop."""
    figure, (axes,) = plots.panels(1, len(pictures), 2.9)
    for panel, picture in zip(axes, pictures, strict=True):
        rivals = {label: o for (name, label), o in outcomes.items() if name == picture.name}
        for label, outcome in rivals.items():
            seconds, psnr = (
                outcome.trace[m][: outcome.stop.iterations] for m in ("seconds", "psnr")
            )
            panel.semilogx(seconds, psnr, label=label, **plots.LINES[label])
        best = max(outcome.trace["psnr"].max() for outcome in rivals.values())
        panel.set(title=picture.title, xlabel="Seconds", ylabel=plots.AXIS_LABELS["psnr"])
        panel.set_ylim(best - _SHOWN, best + 0.2)
    plots.legend(figure)
    return figure


@plots.rendered
def images(pictures: Sequence[Picture], outcomes: Mapping[Key, Outcome]) -> Figure:
    """Show each picture clean, noisy and restored."""
    figure, axes = plots.panels(len(pictures), 4, 1.92 * len(pictures))
    for row, picture in zip(axes, pictures, strict=True):
        plots.comparison(row, picture, {label: outcomes[picture.name, label] for label in _RIVALS})
    return figure


@plots.rendered
def isophotes(pictures: Sequence[Picture], outcomes: Mapping[Key, Outcome]) -> Figure:
    """Show the level lines of each picture, clean and restored."""
    figure, axes = plots.panels(len(pictures), 3, 2.5 * len(pictures))
    for row, picture in zip(axes, pictures, strict=True):
        restored = {label: outcomes[picture.name, label].stop.u for label in _RIVALS}
        for panel, (title, image) in zip(
            row, {"Clean": picture.clean, **restored}.items(), strict=True
        ):
            plots.isophotes(panel, image, title, picture.detail)
        row[0].set_ylabel(picture.title)
    return figure
