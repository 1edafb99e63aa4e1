"""The noise model, and how it is measured."""
