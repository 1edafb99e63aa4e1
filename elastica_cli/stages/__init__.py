"""The steps that a tile goes through, one in each module."""
