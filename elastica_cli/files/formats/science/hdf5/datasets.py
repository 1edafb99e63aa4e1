"""Finding the pictures in an HDF5 file, and reading them. All this runs in another process."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from elastica_cli.arrays.regions import runs
from elastica_cli.errors import ImageError
from elastica_cli.files import limits
from elastica_cli.files.formats.pieces import Piece
from elastica_cli.files.formats.science.hdf5 import detectors, meaning, nodes, pyramids
from elastica_cli.files.formats.science.hdf5.meaning import Array, Dataset
from elastica_cli.files.formats.science.hdf5.nodes import name_of
from elastica_cli.files.metadata import variables
from elastica_cli.files.registry import NUMBERS
from elastica_cli.files.source import Source, size_of

_LEAST_SIDE = 8  # Anything narrower is more likely a table.
_MOST_LISTED = 20


class _Contents:
    """The nodes of a file. Links to other files are not followed."""

    def __init__(self, file: Any) -> None:
        self.file, self.arrays, self.detectors = file, _arrays(file), list[Any]()
        stated = []

        def note(_: str, node: Any) -> None:
            stated.append(nodes.attributes(node, (*variables.REFERENCES, "NX_class")))
            if stated[-1].get("NX_class") == "NXdetector" and isinstance(node, h5py.Group):
                self.detectors.append(node)

        note("", file)
        file.visititems(note)
        self.pixel_masks = [each for each in self.arrays if detectors.is_pixel_mask(name_of(each))]
        self._roles = variables.Roles(stated)

    def sorted_under(self, group: Any) -> tuple[list[Any], list[Any]]:
        """Return the pictures under a group, and the arrays that are doubtful."""
        found = [each for each in _arrays(group) if _is_numeric(each)]
        found = [each for each in found if not pyramids.is_derived(name_of(each))] or found
        roles = {
            each: self._roles.of(name_of(each), nodes.attributes(each), meaning.axis_names(each))
            for each in [*filter(_is_wide, found)] or found
        }
        pictures = [each for each, role in roles.items() if role == "picture"]
        doubtful = (each for each, role in roles.items() if role == "doubtful")
        return pictures, [each for each in doubtful if each not in self.pixel_masks]

    def choice(self, problem: str = "") -> ImageError:
        """Return the error that lists what may be chosen."""
        pictures, doubtful = self.sorted_under(self.file)
        found = pictures + doubtful
        names = [f"{name_of(e)} ({' × '.join(map(str, e.shape))})" for e in found[:_MOST_LISTED]]
        more = f" and {len(found) - len(names)} more" * (len(found) > len(names))
        if not any(map(_is_numeric, self.arrays)):
            problem = problem or "it holds no array of numbers with two or more axes"
            return ImageError(f"{problem}; if it links to other files, denoise those")
        if not pictures:
            problem = problem or "it holds only flags, errors or positions, and no picture"
        if not found:
            return ImageError(f"{problem}; leave this file out")
        problem = problem or f"{len(pictures)} datasets could be the pictures"
        return ImageError(f"{problem}; choose with --dataset PATH from {', '.join(names)}{more}")


def survey(source: Source, paths: Sequence[str]) -> tuple[list[Dataset], list[str]]:
    """Describe the datasets at or under the paths, or else all that can be meant; and add notes."""
    with nodes.open_file(source) as file:
        contents, found = _Contents(file), []
        chosen, notes = _choose(contents, paths)
        is_netcdf = "_NCProperties" in file.attrs
        is_netcdf |= isinstance(source, Path) and source.suffix.lower() == ".nc"
        for dataset in chosen:
            limits.check_claim(dataset.nbytes, size_of(source))
            detector = detectors.describe(dataset, contents.detectors, contents.pixel_masks)
            found.append(meaning.describe(dataset, detector, is_netcdf=is_netcdf))
            notes += detector.notes
        return found, [*dict.fromkeys(notes), *_stale_levels(contents, chosen)]


def decode(source: Source, wanted: Sequence[Array]) -> Iterator[Piece]:
    """Yield the samples of the datasets, in whole chunks."""
    with nodes.open_file(source) as file:
        for number, each in enumerate(wanted):
            dataset = file[each.path]
            for region in runs(each.shape, dataset.dtype.itemsize, each.chunks):
                values = dataset[region]
                if each.bits:
                    yield number, region, values.astype(np.int64) & each.bits != 0
                else:
                    yield number, region, values.view(each.dtype)


def _choose(contents: _Contents, paths: Sequence[str]) -> tuple[list[Any], list[str]]:
    chosen, doubtful, notes = [], [], []
    for path in sorted(paths) or ["/"]:
        if isinstance(node := _at(contents, path), h5py.Dataset):
            limits.check_array(node.shape or (), node.dtype)
            chosen.append(node)
            notes += variables.named_anyway(name_of(node), nodes.attributes(node))
            continue
        pictures, others = contents.sorted_under(node) if isinstance(node, h5py.Group) else ([], [])
        # The channels and times of a viewer's file are one image.
        if volumes := [each for each in pictures if pyramids.is_level(name_of(each))]:
            pictures, others = volumes, [*({*pictures} - {*volumes}), *others]
        elif not pictures or (len(pictures) > 1 and not paths):
            raise contents.choice(f"there is no picture under {path}" if paths else "")
        chosen += pictures
        doubtful += others
    # One dataset may have several names.
    unique, rebuilt = dict.fromkeys(chosen), _rebuilt(chosen)
    notes += variables.passed_over(sorted(name_of(e) for e in doubtful if e not in unique))
    return [each for each in unique if each not in rebuilt], notes


def _rebuilt(chosen: Sequence[Any]) -> set[Any]:
    return {level for dataset in chosen for level in pyramids.levels(dataset)}


def _stale_levels(contents: _Contents, chosen: Sequence[Any]) -> list[str]:
    """Return a note on datasets that look like reduced levels, in a layout that is not known."""
    known = {*chosen, *_rebuilt(chosen)}
    kinds = {(dataset.shape, dataset.dtype): dataset for dataset in chosen}.values()
    names = [
        name_of(other)
        for other in contents.arrays
        if other not in known and not pyramids.is_level(name_of(other))
        if any(pyramids.may_be_level(other, dataset) for dataset in kinds)
    ]
    note = f"these may be reduced levels, and keep their noise: {variables.listed(names)}"
    return [f"{note}; name them with --dataset too"] if names else []


def _arrays(group: Any) -> list[Any]:
    found: list[Any] = []

    def note(_: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset) and node.ndim > 1 and node.size:
            found.append(node)

    group.visititems(note)
    return found


def _is_numeric(dataset: Any) -> bool:
    is_code = h5py.check_enum_dtype(dataset.dtype) or dataset.dtype.name not in NUMBERS[1:]
    kind = nodes.attributes(dataset, ["CLASS"]).get("CLASS")
    return not (is_code or kind in ("PALETTE", "DIMENSION_SCALE") or "PALETTE" in dataset.attrs)


def _is_wide(dataset: Any) -> bool:
    axes = meaning.layout_of(dataset).axes
    return min(dataset.shape[axes.index(letter)] for letter in "YX") >= _LEAST_SIDE


def _at(contents: _Contents, path: str) -> Any:
    file = contents.file
    named = "/" + "/".join(parts := [part for part in path.split("/") if part not in ("", ".")])
    # A name in Latin-1 is listed as text, which the library would not find.
    for each in contents.arrays:
        if isinstance(each.name, bytes) and name_of(each) == named:
            return each
    # Following a link to another file would let the writer change that file.
    for end in range(1, len(parts) + 1):
        step = "/".join(parts[:end])
        link = file.get(step, getlink=True)
        if link is None:
            raise contents.choice(f"there is no dataset {path}")
        if isinstance(link, h5py.ExternalLink) or file[step].id.fileno != file.id.fileno:
            where = getattr(link, "filename", "another file")
            raise ImageError(f"{path} lies in {where}; denoise that file")
    return file[named]
