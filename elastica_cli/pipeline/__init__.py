"""Array in, array out: the noise model, colour, strength, tiles and refinement."""
