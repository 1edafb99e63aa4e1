"""Fitting the noise model's prior to simulated scenes and noise: `make fit`."""
