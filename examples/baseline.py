"""Score RALM and total variation on the paper's noise: python baseline.py clean-grey.png"""

import sys

import imageio.v3 as iio
import numpy as np

from elastica_cli import solve

clean = iio.imread(sys.argv[1]) / 255
noisy = clean + np.random.default_rng(0).normal(0, 0.1, clean.shape)

results = {"RALM": solve(noisy, config="lena"), "TV": solve(noisy, "rof")}
for name, result in results.items():
    psnr = -10 * np.log10(np.mean((result.u - clean) ** 2))
    print(f"{name}: {psnr:.2f} dB after {result.iterations} iterations")
