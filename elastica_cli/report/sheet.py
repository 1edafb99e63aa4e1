"""Drawing a contact sheet: a heading over a grid of labelled pictures."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import matplotlib
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from elastica_cli.report.display import Bytes

_BACKGROUND, _TEXT, _QUIET = "#191c22", "#e6e8ec", "#9ca5b3"
_MARGIN, _GAP, _INNER_GAP, _LINE, _FONT_SIZE = 16, 12, 4, 20, 14
_NARROWEST_GRID = 400


class Cell(NamedTuple):
    """Pictures of one size, one above the other, under a label whose parts are never split."""

    label: Sequence[str]
    pictures: Sequence[Bytes]


def draw_sheet(
    title: str, notes: Sequence[str], cells: Sequence[Cell], columns: int, zoom: int
) -> Bytes:
    """Return the sheet. `zoom` repeats pixels, since interpolation would smooth them."""
    regular, bold = _font("DejaVuSansMono.ttf"), _font("DejaVuSansMono-Bold.ttf")
    letter = regular.getlength("m")
    height, width = (zoom * length for length in cells[0].pictures[0].shape[:2])
    longest = max(len(part) for cell in cells for part in cell.label)
    cell_width = max(width, math.ceil(longest * letter))
    labels = [_lines(cell.label, int(cell_width / letter)) for cell in cells]
    label_height = _LINE * max(map(len, labels)) + _INNER_GAP
    stacked = max(len(cell.pictures) for cell in cells)
    cell_height = label_height + stacked * (height + _INNER_GAP) - _INNER_GAP

    grid_width = max(_NARROWEST_GRID, columns * (cell_width + _GAP) - _GAP)
    wrap = textwrap.TextWrapper(int(grid_width / letter), break_on_hyphens=False).wrap
    heading = [(line, _TEXT, bold) for line in wrap(title)]
    heading += [(line, _QUIET, regular) for note in notes for line in wrap(note)]
    grid_top = _MARGIN + _LINE * len(heading) + _GAP
    grid_height = math.ceil(len(cells) / columns) * (cell_height + _GAP) - _GAP

    size = grid_width + 2 * _MARGIN, grid_top + grid_height + _MARGIN
    sheet = Image.new("RGB", size, _BACKGROUND)
    pen = ImageDraw.Draw(sheet)
    for i, (line, colour, font) in enumerate(heading):
        pen.text((_MARGIN, _MARGIN + i * _LINE), line, colour, font)
    for place, cell in enumerate(cells):
        row, column = divmod(place, columns)
        x = _MARGIN + column * (cell_width + _GAP)
        y = grid_top + row * (cell_height + _GAP) + label_height
        for i, line in enumerate(reversed(labels[place]), start=1):
            pen.text((x, y - _INNER_GAP // 2 - i * _LINE), line, _TEXT, regular)
        for i, picture in enumerate(cell.pictures):
            enlarged = Image.fromarray(picture).resize((width, height), Image.Resampling.NEAREST)
            sheet.paste(enlarged, (x, y + i * (height + _INNER_GAP)))
    return np.asarray(sheet)


def _lines(parts: Sequence[str], letters: int) -> Sequence[str]:
    """Return a label on one line if it fits, and otherwise with a line for each part."""
    line = " ".join(parts)
    return [line] if len(line) <= letters else parts


def _font(name: str) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    """Return one of matplotlib's fonts, which cover far more scripts than Pillow's own."""
    try:
        return ImageFont.truetype(
            Path(matplotlib.get_data_path(), "fonts", "ttf", name), _FONT_SIZE
        )
    except OSError:
        # Distributions take the fonts out of matplotlib.
        return ImageFont.load_default(_FONT_SIZE)
