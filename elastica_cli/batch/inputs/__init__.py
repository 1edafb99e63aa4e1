"""Finding the inputs, pairing them with outputs, and refusing a wrong call."""
