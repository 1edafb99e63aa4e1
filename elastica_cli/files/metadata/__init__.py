"""The metadata that several formats share."""
