"""Presets: flat YAML files of solver parameters, bundled or the user's own."""

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from elastica_cli.bundled import bundled_folder
from elastica_cli.errors import SettingsError, unknown
from elastica_cli.solvers.methods import find_method
from elastica_cli.solvers.parameters import KEYS, checked

LARGEST_PRESET = 2**16
"""In bytes."""
_KEYS = ("description", "method", *KEYS)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Preset(NamedTuple):
    """A method, and some or all of its parameters."""

    name: str
    description: str
    method: str | None
    values: Mapping[str, Any]


def bundled_presets() -> dict[str, Path]:
    """Return the presets that ship with the package, by name."""
    paths = sorted(bundled_folder("configs").glob("*.yaml"), key=lambda path: path.stem)
    return {path.stem: path for path in paths}


def find_preset(name: str | Path) -> Path:
    """Return the file called `name` if there is one, or else the bundled preset of that name."""
    path = Path(name)
    # Unlike pathlib's, these tests do not raise for a name too long or a folder closed to us.
    if os.path.exists(path) and not os.path.isdir(path):
        return path
    bundled = bundled_presets()
    stem = re.sub(r"\.ya?ml$", "", str(name).lower())
    if stem in bundled:
        return bundled[stem]
    if len(path.parts) > 1:
        raise SettingsError(f"{name}: no such preset file; `elastica presets` lists bundled ones")
    error = unknown("preset", stem, bundled)
    raise SettingsError(f"{name}: no such file, and {error}") if path.suffix else error


def load_preset(name: str | Path) -> Preset:
    """Read and check a preset. Its YAML is only parsed: no tag is ever constructed."""
    path = find_preset(name)
    values: dict[str, Any] = {}
    lines: dict[str, int] = {}
    try:
        for line, *entry in _entries(_read_text(path)):
            try:
                key, value = parse_entry(*entry)
                if key in lines:
                    raise SettingsError(f"{key} is already set on line {lines[key]}; keep one")
            except SettingsError as error:
                raise SettingsError(f"line {line}: {error}") from None
            values[key], lines[key] = value, line
    except SettingsError as error:
        raise SettingsError(f"{name}: {error}") from None
    if not values:
        raise SettingsError(f"{name}: the preset is empty; `elastica presets lena` prints one")
    return Preset(str(name), values.pop("description", ""), values.pop("method", None), values)


def parse_entry(key: str, text: str) -> tuple[str, Any]:
    """Return one key and its value, checked, from the text that a person typed."""
    key, text = " ".join(key.lower().split()), " ".join(text.split())
    if key not in _KEYS:
        raise unknown("key", key, _KEYS)
    if key == "description":
        return key, text
    if key == "method":
        return key, find_method(text).name
    if re.fullmatch(r"[-+]?[\d.]*,\d+(e[-+]?\d+)?", text, re.IGNORECASE):
        raise SettingsError(
            f"{key} has a comma in {text}; write a decimal point, and no thousands separator"
        )
    return key, checked(key, text)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_PRESET + 1)
    except OSError as error:
        raise SettingsError(f"cannot read the preset ({error.strerror})") from None
    if len(data) > LARGEST_PRESET:
        raise SettingsError(f"over {LARGEST_PRESET // 1024} KiB, so not a preset; check the name")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    # Keys and numbers are ASCII, so a legacy code page can spoil only comments and descriptions.
    return data.decode(encoding, errors="replace").replace("\t", " ").replace("\xa0", " ")


def _entries(text: str) -> Iterator[tuple[int, str, str]]:
    """Yield the line number, key and value of each entry."""
    import yaml

    advice = "write one `key: value` on each line"
    scalars, opened = [], False
    try:
        for event in yaml.parse(text, yaml.BaseLoader):
            line = event.start_mark.line + 1 if event.start_mark else 1
            if isinstance(event, yaml.MappingStartEvent) and not opened:
                opened = True
            elif isinstance(event, yaml.ScalarEvent) and opened:
                scalars.append((line, event.value))
            elif isinstance(event, yaml.NodeEvent):
                raise SettingsError(f"line {line}: not a flat list of keys; {advice}")
    except yaml.MarkedYAMLError as error:
        mark = error.context_mark or error.problem_mark
        where = f"line {mark.line + 1}: " if mark else ""
        raise SettingsError(f"{where}{error.problem}; {advice}") from None
    except yaml.YAMLError:
        raise SettingsError(f"not a text file; {advice}") from None
    for (line, key), (_, value) in zip(scalars[::2], scalars[1::2], strict=False):
        yield line, key, value
