"""The sizes of the group filter, which the kernel needs when it is compiled."""

PATCH = 6
"""The side of a patch."""
MEMBERS = 32
"""The patches in a group."""
LENT = 2
"""The columns of the first channel's factor that the other channels are given too."""
WINDOW = 24
"""The side of the square of candidates around a reference patch."""
VECTOR = 8
"""The floats in one of the kernel's vectors."""
SKEW = 3
"""The lanes by which each row of candidates is shifted against the one above."""
SLOTS = 1024
"""A power of two above the number of candidates, with their skew."""
MARGIN = WINDOW // 2 + VECTOR - PATCH
"""Around a plane: as far as a search goes, and what a vector reads beyond a patch."""
