"""Denoise a colour photograph: python photograph.py noisy.png clean.png"""

import sys

import imageio.v3 as iio

from elastica_cli import denoise, estimate_noise

source, target = sys.argv[1:]
photo = iio.imread(source)

noise = estimate_noise(photo, channel_axis=-1)
print(noise)
iio.imwrite(target, denoise(photo, channel_axis=-1, noise=noise, effort="best"))
