"""Samples that hold no data: by their value, by `--nodata`, or by their place."""
