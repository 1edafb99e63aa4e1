"""A program written against a release keeps working. `record.py` made the expected answers."""

import json
from pathlib import Path

import pytest

from tests.commands import elastica, save
from tests.promises import interface

RELEASE = Path(__file__).parent / "0.1.0"
RELEASED = json.loads((RELEASE / "interface.json").read_text("utf-8"))


def assert_still_accepts(now, then):
    assert set(then["choices"]) <= set(now["choices"])
    assert now["required"] <= then["required"]
    assert now | {"choices": 0, "required": 0} == then | {"choices": 0, "required": 0}


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_takes_what_it_took(name):
    now, then = interface.commands()[name], RELEASED["commands"][name]
    for flag, option in now["options"].items():
        assert flag in then["options"] or not option["required"], flag
    for flag, option in then["options"].items():
        assert_still_accepts(now["options"][flag], option)
    for pair in zip(now["arguments"], then["arguments"], strict=True):
        assert_still_accepts(*pair)


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_public_name_takes_what_it_took(name):
    now, then = interface.names()[name], RELEASED["names"][name]
    assert set(then["members"]) <= set(now["members"])
    assert set(then["bases"]) <= set(now["bases"])
    positional = [each for each in then["parameters"] if each["positional"]]
    assert now["parameters"][: len(positional)] == positional
    defaults = {each["name"]: each["default"] for each in now["parameters"]}
    for each in then["parameters"]:
        assert defaults.pop(each["name"]) == each["default"]
    assert "required" not in defaults.values()


def outline(value):
    """Return the paths to a JSON value's leaves, each with its type."""
    if isinstance(value, dict):
        return {(key, *path) for key, item in value.items() for path in outline(item)}
    if isinstance(value, list):
        return {path for item in value for path in outline(item)}
    return {("number" if type(value) in (int, float) else type(value).__name__,)}


@pytest.mark.parametrize(
    ("command", "files"),
    [("inspect", ["in/colour.png"]), ("metrics", ["in/grey.png", "default/grey.png"])],
)
def test_json_output_keeps_its_keys(command, files):
    printed = elastica(command, *(RELEASE / name for name in files), "--json").out
    assert outline(RELEASED[command]) <= outline(json.loads(printed))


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
