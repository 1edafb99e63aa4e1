"""The cores and memory that some work may use, and how files in progress share them."""

import math
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class ShareTooSmall(Exception):
    """A job must ask again for a larger share of the budget."""


class Budget:
    """Cores and bytes. A share is some of the cores, and as large a part of the memory."""

    def __init__(self, cores: int = 1, memory: float = math.inf, whole: float = 0) -> None:
        self.cores, self.memory = cores, memory
        self.whole = whole or memory
        """The memory that this is a share of. It sizes the tiles, so sharing changes no result."""
        self._free, self._queue = threading.Semaphore(cores), threading.Lock()

    def less(self, held: float) -> "Budget":
        """Return what remains beside so many bytes."""
        return Budget(self.cores, self.memory - held, self.whole - held)

    def workers(self, bytes_each: float) -> int:
        """Return how many tiles may be solved at once."""
        if self.memory < bytes_each:
            raise ShareTooSmall
        return int(min(self.cores, self.memory / bytes_each))

    def cores_for(self, memory: float) -> int:
        """Return the cores of the least share that has so many bytes, or all of them."""
        return min(self.cores, math.ceil(self.cores * memory / self.memory))

    @contextmanager
    def share(self, cores: int) -> Iterator["Budget"]:
        """Wait until so many cores are free, and hold them."""
        # One job gathers cores at a time, or two could each hold half of what they need.
        with self._queue:
            for _ in range(cores):
                self._free.acquire()
        try:
            yield Budget(cores, self.memory * cores / self.cores, self.whole)
        finally:
            self._free.release(cores)
