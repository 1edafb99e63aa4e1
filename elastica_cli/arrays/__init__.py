"""What arrays of samples mean, and how to cut, view and convert them."""
