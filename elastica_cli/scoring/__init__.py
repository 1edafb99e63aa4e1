"""Adding noise to a clean image, and scoring a result against it."""
