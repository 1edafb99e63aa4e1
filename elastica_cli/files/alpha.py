"""An alpha channel that is really data, as when four stains are saved as one RGBA picture."""

from dataclasses import replace

from elastica_cli.files.image import Image, Series


def as_data(image: Image) -> Image:
    """Return the image with the samples of each picture that has alpha as independent bands."""

    def bands(series: Series) -> Series:
        if series.auxiliary or series.layout.alpha is None:
            return series
        layout = replace(series.layout, rgb=False, alpha=None, premultiplied=False)
        return replace(series, layout=layout, declared=series.layout)

    return replace(image, series=tuple(map(bands, image.series)))


def as_stored(series: Series) -> Series:
    """Undo `as_data`, for a format that has no other place for a second or a fourth band."""
    if (declared := series.declared) is None:
        return series
    return replace(series, layout=replace(series.layout, rgb=declared.rgb, alpha=declared.alpha))
