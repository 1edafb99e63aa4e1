"""From a noise model to the strength of each filter, and to the solver's parameters."""
