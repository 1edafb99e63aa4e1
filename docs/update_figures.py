"""Draw the pictures of the README and the guide from the sample images.

python docs/update_figures.py
"""

from collections.abc import Sequence
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from skimage.restoration import denoise_tv_chambolle

from elastica_cli import denoise

DOCS = Path(__file__).parent
SAMPLES = DOCS.parent / "sample_images"


def draw(name: str, titles: Sequence[str], rows: Sequence[Sequence[np.ndarray]]) -> None:
    """Save rows of square pictures from 0 to 255, with a title above each column."""
    figure = Figure((3.6 * len(titles), 3.6 * len(rows) + 0.3), layout="constrained")
    axes = figure.subplots(len(rows), len(titles), squeeze=False)
    for (row, column), each in np.ndenumerate(axes):
        picture = rows[row][column].clip(0, 255).astype(np.uint8)
        each.imshow(picture, "gray", vmin=0, vmax=255, interpolation="nearest")
        each.set_axis_off()
        each.set_title("" if row else titles[column])
    figure.savefig(DOCS / "figures" / name, pil_kwargs={"quality": 92, "subsampling": 0})


def before_and_after() -> None:
    """A microscope's own noise, with the contrast raised, and a portrait with added noise."""
    rows = []
    for name, crop, gain in (
        ("nuclei.png", np.s_[190:366, 110:286], 2),
        ("astronaut-noisy.png", np.s_[30:206, 140:316], 1),
    ):
        noisy = iio.imread(SAMPLES / name).astype(np.float32)
        axis = -1 if noisy.ndim == 3 else None
        results = (denoise(noisy, channel_axis=axis, effort=each) for each in ("fast", "best"))
        rows.append([gain * each[crop] for each in (noisy, *results)])
    draw("before-after.jpg", ("Input", "Default", "--effort best"), rows)


def repair() -> None:
    """Scratches six pixels wide across the legs of a tripod."""
    clean, marks = iio.imread(SAMPLES / "camera.png")[340:460, 220:340], Image.new("1", (120, 120))
    for line in ((0, 25, 120, 40), (0, 95, 120, 75)):
        ImageDraw.Draw(marks).line(line, 1, 6)
    marked = np.asarray(marks)
    scratched = np.where(marked, 255.0, clean)
    by_tv = np.where(marked, clean.mean(), clean)
    for _ in range(500):
        by_tv = np.where(marked, denoise_tv_chambolle(by_tv, 10), clean)
    results = scratched, by_tv, denoise(scratched, 0, repair=marked)
    draw("repair.jpg", ("Scratched", "Filled by total variation", "--repair"), [results])


if __name__ == "__main__":
    before_and_after()
    repair()
