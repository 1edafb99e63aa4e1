"""Sharing cores and memory among the files in progress."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class Seats:
    """A seat is one core and an equal share of the memory. A file takes as many as it needs."""

    def __init__(self, count: int, memory: float, fewest: int = 1) -> None:
        self.count, self.memory = count, memory
        self._fewest = fewest
        self._free = threading.Semaphore(count)
        self._queue = threading.Lock()

    def needed_for(self, memory: float) -> int:
        """Return how many seats hold so many bytes, or all if that is too few."""
        return min(self.count, max(self._fewest, math.ceil(self.count * memory / self.memory)))

    @contextmanager
    def take(self, count: int) -> Iterator[float]:
        """Wait for so many seats, and yield their memory."""
        # One file gathers seats at a time, or two could each hold half of what they need.
        with self._queue:
            for _ in range(count):
                self._free.acquire()
        try:
            yield self.memory * count / self.count
        finally:
            self._free.release(count)
