"""Measurements of quality and speed. Run them from a checkout, as `python -m benchmarks.NAME`."""
