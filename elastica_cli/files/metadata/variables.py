"""Which arrays of a Zarr store or an HDF5 file are pictures, by the CF conventions and by name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

from elastica_cli.files.metadata import dimensions

Role = Literal["picture", "doubtful", "other"]
"""What is doubtful is copied like the other arrays, but the user is told."""

_POSITIONS = ("coordinates", "bounds", "climatology", "grid_mapping")
_COMPANIONS = ("ancillary_variables", "cell_measures", "formula_terms", "uncertainties")
REFERENCES = _POSITIONS + _COMPANIONS
"""Attributes that name other arrays: where the cells lie, and what else is known of them."""

_FLAGS = {"flag_values", "flag_masks", "flag_meanings"}
_UNITS = re.compile(r"\ssince\s|^degrees?_?(north|east|N|E)$")
_STANDARD_NAME = re.compile(
    r"^((grid_)?(latitude|longitude)|time|region|area_type|projection_._coordinate)$"
    r"|(_flag|_binary_mask|_lccs)$"
)
_MODIFIER = re.compile(r"\s(standard_error|number_of_observations|detection_minimum)$")
_CODES = re.compile(
    r"(^|[_/ ])((labels?|masks?)(/|$)|(flags?|qa\d*|qc|pixel_mask)([_ ][^/]*)?$"
    r"|(quality|segmentation|classification|scl|fmask)$)",
    re.IGNORECASE,
)
_AIDS = re.compile(
    r"(^|[_/])((bnds|bounds|vertices)(/|$)|(errors|uncertainty|flatfield|lat|lon|l(at|ong)itude)$)",
    re.IGNORECASE,
)
_MOST_NAMED = 5


class Roles:
    """Tells arrays apart, given the attributes of all groups and arrays of a file."""

    def __init__(self, nodes: Sequence[Mapping[str, Any]]) -> None:
        self._positions = _named_in(nodes, _POSITIONS)
        self._companions = _named_in(nodes, _COMPANIONS)

    def of(self, path: str, attributes: Mapping[str, Any], axes: Sequence[Any] | None) -> Role:
        """Return the role of an array of numbers, with two or more axes of these names."""
        name = path.rpartition("/")[2]
        if name in self._positions or not _is_measured(attributes):
            return "other"
        is_companion = name in self._companions or _CODES.search(path) or _AIDS.search(path)
        is_companion = is_companion or _MODIFIER.search(str(attributes.get("standard_name")))
        return "doubtful" if is_companion or not dimensions.has_plane(axes) else "picture"


def holds_codes(name: str, attributes: Mapping[str, Any]) -> bool:
    """Tell whether a name or the attributes are those of flags or classes."""
    return bool(_FLAGS & attributes.keys() or _CODES.search(name))


def passed_over(doubtful: Sequence[str]) -> list[str]:
    """Return a note on the doubtful arrays, if there are any."""
    note = f"not taken for pictures, and not denoised: {listed(doubtful)}; name one to denoise it"
    return [note] if doubtful else []


def named_anyway(path: str, attributes: Mapping[str, Any]) -> list[str]:
    """Return a note on an array that the user named, if its attributes say it is no picture."""
    if _is_measured(attributes):
        return []
    return [f"{path} holds flags, dates or positions, which denoising makes wrong"]


def listed(names: Sequence[str]) -> str:
    """Join the first few names."""
    return ", ".join(names[:_MOST_NAMED]) + ", ..." * (len(names) > _MOST_NAMED)


def _named_in(nodes: Iterable[Mapping[str, Any]], keys: Sequence[str]) -> set[str]:
    texts = (str(node.get(key, "")) for node in nodes for key in keys)
    # A reference may be a path, and may follow a role, as in "area: cell_area".
    words = (word for text in texts for word in text.split() if not word.endswith(":"))
    return {word.rpartition("/")[2] for word in words}


def _is_measured(attributes: Mapping[str, Any]) -> bool:
    return not (
        _FLAGS & attributes.keys()
        or attributes.get("dtype") == "bool"  # xarray stores truth values as bytes.
        or _UNITS.search(str(attributes.get("units", "")))
        or _STANDARD_NAME.search(str(attributes.get("standard_name")))
    )
