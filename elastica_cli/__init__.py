"""Image denoising with Euler's elastica model."""

__version__ = "0.1.0"
