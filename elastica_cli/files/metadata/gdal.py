"""The XML in which GDAL keeps a TIFF's metadata: statistics, scaling, and what the bands hold."""

import re
from collections.abc import Sequence

from elastica_cli.files.image import Scaling
from elastica_cli.files.metadata import cf, scaling, variables
from elastica_cli.files.metadata.statistics import GDAL_PREFIX, Statistics

_ITEM = re.compile(r"([ \t]*<Item\s[^<>]*>)([^<]*)(</Item>\n?)")
_STILL_TRUE = GDAL_PREFIX + "VALID_PERCENT"


def items(xml: str, band: int | None = None) -> dict[str, str]:
    """Return the items of a band, or of the whole page."""
    return {_name(item): item[2] for item in _ITEM.finditer(xml) if _band(item) == band}


def scaling_of(xml: str, bands: int) -> Scaling | None:
    """Return the scaling, if there is one and all bands share it."""
    found = {
        scaling.stated(next(cf.numbers(own.get("SCALE")), 1), sum(cf.numbers(own.get("OFFSET"))))
        for own in _of_bands(xml, bands)
    }
    return found.pop() if len(found) == 1 and re.search('name="(SCALE|OFFSET)"', xml) else None


def flag_bands(xml: str, bands: int) -> dict[int, str]:
    """Return the bands that hold flags or classes, with their names."""
    return {
        band: own.get("DESCRIPTION") or f"band {band + 1}"
        for band, own in enumerate(_of_bands(xml, bands))
        if own.get("LAYER_TYPE") == "thematic"
        or variables.holds_codes(own.get("DESCRIPTION", ""), own)
    }


def renewed(xml: str, bands: Sequence[Statistics | None]) -> str:
    """Renew the statistics of each band. Those that are not known here are left for GDAL."""

    def renew(item: re.Match[str]) -> str:
        name, band = _name(item), _band(item)
        if not name.startswith(GDAL_PREFIX) or name == _STILL_TRUE:
            return item[0]
        found = bands[band] if band is not None and band < len(bands) else None
        value = found.as_in_gdal().get(name) if found else None
        return "" if value is None else f"{item[1]}{value!r}{item[3]}"

    return _ITEM.sub(renew, xml)


def _of_bands(xml: str, bands: int) -> list[dict[str, str]]:
    found: list[dict[str, str]] = [{} for _ in range(bands)]
    for item in _ITEM.finditer(xml):
        if (band := _band(item)) is not None and band < bands:
            found[band][_name(item)] = item[2]
    return found


def _name(item: re.Match[str]) -> str:
    return match[1] if (match := re.search(r'\sname="([^"]*)"', item[1])) else ""


def _band(item: re.Match[str]) -> int | None:
    return int(match[1]) if (match := re.search(r'\ssample="(\d{1,9})"', item[1])) else None
