"""Finding the file in another folder that belongs to an image."""

import os
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from elastica_cli.batch.inputs.discovery import stem
from elastica_cli.files.recognition import has_no_suffix
from elastica_cli.files.registry import format_for


class _Ending(NamedTuple):
    """What one of two names has more than the other."""

    text: str
    is_own: bool
    """It ends the image's name, and not its counterpart's."""


class Counterparts:
    """Finds the file of an image's name in another folder, under any image suffix."""

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._listed: dict[str, tuple[dict[str, str], list[str]]] = {}

    def find(self, name: str) -> str | None:
        """Return its path, if there is one."""
        path = os.path.join(self._folder, name)
        if os.path.exists(path):
            return path
        folder, base = os.path.split(path)
        return self._list(folder)[0].get(stem(base))

    def pair(self, names: Sequence[str], suffix: str = "") -> list[str | None]:
        """Return the path for each name, which may differ from it by what --suffix adds.

        Unless the `suffix` is given, it is the ending that pairs the most names.
        """
        if suffix:
            return [self.find(_without(name, suffix)) for name in names]
        exact = [self.find(name) for name in names]
        if all(exact):
            return exact
        offers = [self._offers(name) for name in names]
        counts = Counter(ending for offer in offers for ending in offer)

        def choose(same: str | None, offer: dict[_Ending, str]) -> str | None:
            # With the suffix _b, a_b is the result of a, even beside an input a_b.
            least = len(names) if same else 1
            likely = [e for e in offer if counts[e] >= least and _is_suffix(e, counts[e])]
            best = max(likely, key=lambda e: (counts[e], e.is_own, -len(e.text)), default=None)
            rivals = [e for e in likely if best and not e.is_own and counts[e] == counts[best]]
            return offer[best] if best and (best.is_own or len(rivals) == 1) else same

        return [choose(*each) for each in zip(exact, offers, strict=True)]

    def _offers(self, name: str) -> dict[_Ending, str]:
        """Return the files whose names this one starts with, and those that start with it."""
        folder, base = os.path.split(os.path.join(self._folder, name))
        own, (paths, stems) = stem(base), self._list(folder)
        others = [own[:length] for length in range(1, len(own)) if own[:length] in paths]
        others += stems[bisect_right(stems, own) : bisect_right(stems, own + "\U0010ffff")]
        offers = {}
        for other in others:
            short, long = sorted((own, other), key=len)
            # The 0 of frame10 is no suffix to frame1.
            if not long[len(short) - 1 : len(short) + 1].isdigit():
                offers[_Ending(long[len(short) :], long == own)] = paths[other]
        return offers

    def _list(self, folder: str) -> tuple[dict[str, str], list[str]]:
        """Return a folder's images by their stems, and those in order."""
        if folder not in self._listed:
            names = sorted(os.listdir(folder)) if os.path.isdir(folder) else []
            bare = (n for n in names if has_no_suffix(n) and os.path.isfile(Path(folder, n)))
            paths = {stem(n): os.path.join(folder, n) for n in (*bare, *filter(format_for, names))}
            self._listed[folder] = paths, sorted(paths)
        return self._listed[folder]


def renamings(pairs: Iterable[tuple[str | None, str]]) -> Iterator[str]:
    """Yield a line for each way in which the names of clean files and of theirs differ."""
    seen = {""}
    for clean, test in pairs:
        if clean:
            short, long = sorted((stem(os.path.basename(each)) for each in (clean, test)), key=len)
            if long.startswith(short) and (ending := long[len(short) :]) not in seen:
                seen.add(ending)
                yield f"Pairing names that differ by {ending}, as {test} with {clean}"


def _is_suffix(ending: _Ending, count: int) -> bool:
    """Tell `_clean` from the rest of another name, as in `cats` or `scan_2`, unless it recurs."""
    return count > 1 or (not ending.text[0].isalnum() and any(map(str.isalpha, ending.text)))


def _without(name: str, suffix: str) -> str:
    base = stem(name)
    return base.removesuffix(suffix) + name[len(base) :]
