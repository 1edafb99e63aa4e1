"""A program written against a release keeps working. `record.py` made the expected answers."""

import json
from pathlib import Path

import pytest

from tests.commands import elastica, save
from tests.promises import interface

RELEASES = {
    path.parent: json.loads(path.read_text("utf-8"))
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)


def each(part):
    """Run a test for every entry in one part of every release's record."""
    cases = [
        pytest.param(folder, name, id=f"{folder.name}-{name}")
        for folder, record in RELEASES.items()
        for name in record[part]
    ]
    return pytest.mark.parametrize(("release", "name"), cases)


def assert_still_accepts(now, then):
    assert set(then["choices"]) <= set(now["choices"])
    assert now["required"] <= then["required"]
    assert now | {"choices": 0, "required": 0} == then | {"choices": 0, "required": 0}


@each("commands")
def test_a_command_takes_what_it_took(release, name):
    now, then = interface.commands()[name], RELEASES[release]["commands"][name]
    for flag, option in now["options"].items():
        assert flag in then["options"] or not option["required"], flag
    for flag, option in then["options"].items():
        assert_still_accepts(now["options"][flag], option)
    for pair in zip(now["arguments"], then["arguments"], strict=True):
        assert_still_accepts(*pair)


@each("names")
def test_a_public_name_takes_what_it_took(release, name):
    now, then = interface.names()[name], RELEASES[release]["names"][name]
    assert set(then["members"]) <= set(now["members"])
    assert set(then["bases"]) <= set(now["bases"])
    positional = [one for one in then["parameters"] if one["positional"]]
    assert now["parameters"][: len(positional)] == positional
    defaults = {one["name"]: one["default"] for one in now["parameters"]}
    for one in then["parameters"]:
        assert defaults.pop(one["name"]) == one["default"]
    assert "required" not in defaults.values()


def outline(value):
    """Return the paths to a JSON value's leaves, each with its type."""
    if isinstance(value, dict):
        return {(key, *path) for key, item in value.items() for path in outline(item)}
    if isinstance(value, list):
        return {path for item in value for path in outline(item)}
    return {("number" if type(value) in (int, float) else type(value).__name__,)}


@each_release
@pytest.mark.parametrize(
    ("command", "files"),
    [("inspect", ["in/colour.png"]), ("metrics", ["in/grey.png", "default/grey.png"])],
)
def test_json_output_keeps_its_keys(release, command, files):
    printed = elastica(command, *(release / name for name in files), "--json").out
    assert outline(RELEASES[release][command]) <= outline(json.loads(printed))


@pytest.mark.usefixtures("in_empty_folder")
def test_exit_statuses():
    """`batch/records/test_resume.py` has 130, for an interrupted run."""
    save("in/a.png")
    assert elastica("denoise", "in", "-o", "done").status == 0
    assert elastica("denoise", "in", "-o", "done").status == 2
    assert elastica("denoise", "missing.png", "-o", "a.png").status == 2
    assert elastica("denoise", "in", "-o", "other", "--no-such-flag").status == 2
    Path("in/b.png").write_bytes(b"not an image")
    assert elastica("denoise", "in", "-o", "partly").status == 1
    assert Path("partly/a.png").exists()
