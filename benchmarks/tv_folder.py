"""The script that a scikit-image user would write for a folder of photographs.

python benchmarks/tv_folder.py IN OUT
"""

import sys
from multiprocessing import Pool
from pathlib import Path

from skimage import io, util
from skimage.restoration import denoise_tv_chambolle, estimate_sigma


def denoise_file(source: Path, folder: Path) -> None:
    """Denoise one colour image with total variation, blind."""
    noisy = util.img_as_float32(io.imread(source))
    sigma = estimate_sigma(noisy, average_sigmas=True, channel_axis=-1)
    result = denoise_tv_chambolle(noisy, weight=0.8 * sigma, channel_axis=-1)
    io.imsave(folder / source.name, util.img_as_ubyte(result.clip(0, 1)), check_contrast=False)


if __name__ == "__main__":
    sources, results = map(Path, sys.argv[1:])
    results.mkdir(exist_ok=True)
    with Pool(2) as pool:
        pool.starmap(denoise_file, [(path, results) for path in sorted(sources.glob("*.png"))])
