"""The formats of microscope makers, which are only read."""
