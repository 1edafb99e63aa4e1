"""Denoise a Z stack of several stains: python multichannel_stack.py noisy.tif clean.tif"""

import sys

import tifffile

from elastica_cli import denoise

source, target = sys.argv[1:]
with tifffile.TiffFile(source) as file:
    stack, axes = file.asarray(), file.series[0].axes  # Such as "ZCYX".

# Each channel has its own noise. Floats keep the fractions of a photon.
clean = denoise(
    stack,
    axes=axes,
    stack="volume",
    dtype="float32",
    progress=lambda share: print(f"\r{share:.0%}", end=""),
)
print()
tifffile.imwrite(target, clean, imagej=True, metadata={"axes": axes})
