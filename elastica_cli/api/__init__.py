"""What the top level of the package offers to Python."""
