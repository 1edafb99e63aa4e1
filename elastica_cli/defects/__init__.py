"""Finding what is wrong with an image but is not noise: spikes, stripes and marked pixels."""
