"""Presets as people save them."""

import codecs
import os
import random

import pytest
import yaml

from elastica_cli import SettingsError
from elastica_cli.presets import (
    LARGEST_PRESET,
    bundled_presets,
    find_preset,
    load_preset,
    parse_entry,
)
from elastica_cli.solvers.methods import METHODS

TEXT = "description: für Zellen\nmethod: lalm\nlambda: 12.5\ntol: 1.0e-5\nshrinkage: isotropic\n"
VALUES = {"lambda": 12.5, "tol": 1e-5, "shrinkage": "isotropic"}


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "mine.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_preset(path)

    return load


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (codecs.BOM_UTF32_BE, "utf-32-be"),
    ],
)
def test_encodings_and_line_ends(load, mark, encoding, newline):
    preset = load(mark + TEXT.replace("\n", newline).encode(encoding))
    assert (preset.description, preset.method, preset.values) == ("für Zellen", "lalm", VALUES)


@pytest.mark.parametrize(
    "content",
    [
        TEXT.upper(),
        TEXT.title(),
        TEXT.replace("1.0e-5", "1e-5"),
        TEXT.replace("1.0e-5", ".00001"),
        TEXT.replace("12.5", '"12.5"').replace("1.0e-5", "' 1E-05 '"),
        TEXT.replace("12.5", "+012.50  # a comment"),
        TEXT.replace(": ", ":\t"),
        TEXT.replace(": ", ":\xa0"),
        TEXT.replace(": ", " : ").replace("\n", "  \n\n"),
        f"# Mine\n---\n{TEXT}...\n",
        TEXT.rstrip(),
        TEXT.encode("cp1252"),
        '{"method": "lalm", "lambda": 12.5, "tol": 1e-05, "shrinkage": "isotropic"}',
    ],
)
def test_other_spellings_mean_the_same(load, content):
    preset = load(content)
    assert (preset.method, preset.values) == ("lalm", VALUES)


def test_a_leading_zero_is_not_octal(load):
    assert load("max_iterations: 010").values == {"max_iterations": 10}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a: 1\n\nlambda: 12,5\n", "line 3: lambda has a comma in 12,5; write a decimal point"),
        ("a: 1\r\ntol: '1,5e-4'\r\n", "line 2: tol has a comma"),
        ("max_iterations: 2,000", "line 1: max_iterations has a comma"),
        ("b: 1\na: 1\nB: 2\n", "line 3: b is already set on line 1"),
        ("a: 1\nlamda: 2\n", "line 2: unknown key 'lamda'; did you mean 'lambda'"),
        ('"lam\\nbda": 1', "line 1: unknown key 'lam bda'"),
        ("method: ralmm", "line 1: unknown method 'ralmm'; did you mean 'ralm'"),
        ("a: 1\nb: -1", "line 2: b must be 0 or more"),
        ("a: 1\nb:\nr1: 2", "line 2: b must be a number"),
        ("b: .nan", "line 1: b must be a number"),
        ("b: yes", "line 1: b must be a number"),
        ("a: 1\nb: [1, 2]", "line 2: not a flat list"),
        ("solver:\n  a: 1", "line 2: not a flat list"),
        ("a: &x 1\nb: *x", "line 2: not a flat list"),
        ("a: 1\n---\nb: 1", "line 3: not a flat list"),
        ("lambda = 12", "line 1: not a flat list"),
        ("a: 1\nb:2\nr1: 3\n", "line 2: .* write one `key: value` on each line"),
        ("a: 1\nb: 'open\n", "line 2: "),
        ("", "the preset is empty"),
        ("# Nothing yet\n", "the preset is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
    ],
)
def test_a_mistake_is_named_with_its_file_and_line(load, content, message):
    with pytest.raises(SettingsError, match=rf"mine\.yaml: {message}"):
        load(content)


@pytest.mark.parametrize("template", ["{}", "lambda: {}"])
def test_loading_runs_no_code(load, tmp_path, template):
    folder = tmp_path / "made"
    text = template.format(f"!!python/object/apply:os.mkdir ['{folder}']")
    with pytest.raises(SettingsError):
        load(text)
    assert not folder.exists()
    yaml.unsafe_load(text)
    assert folder.exists()


def test_the_size_limit(load):
    assert load("a: 2\n#".ljust(LARGEST_PRESET)).values == {"a": 2}
    with pytest.raises(SettingsError, match="over 64 KiB"):
        load("a: 2\n#".ljust(LARGEST_PRESET + 1))


def test_damage_gives_a_preset_or_one_line(load):
    rng, messages = random.Random(0), []
    for _ in range(200):
        content = bytearray(TEXT.encode(rng.choice(["utf-8", "utf-16"])))
        for _ in range(rng.randint(1, 4)):
            content[rng.randrange(len(content))] = rng.choice(b"\0\n\"\\'!#%&*,-:>?[]{|}\xff")
        try:
            load(bytes(content))
        except SettingsError as error:
            messages.append(str(error))
    assert len(messages) > 100
    assert [message for message in messages if len(message.splitlines()) > 1] == []


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="no /dev/fd")
def test_a_preset_may_come_from_a_pipe():
    read, write = os.pipe()
    os.write(write, TEXT.encode())
    os.close(write)
    with open(read, "rb"):
        assert load_preset(f"/dev/fd/{read}").values == VALUES


def test_a_file_wins_over_a_bundled_preset(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lena").mkdir()
    for name in ("lena", "lena.yaml", "Lena.YML"):
        assert load_preset(name).values["lambda"] == 12.5
    (tmp_path / "lena.yaml").write_text("lambda: 3")
    assert load_preset("lena.yaml").values == {"lambda": 3}


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lenna.yaml", "unknown preset 'lenna'; did you mean 'lena'"),
        ("nowhere/lena.yaml", "no such preset file"),
        ("x" * 300, "unknown preset"),
    ],
    ids=["misspelt", "missing", "too long"],
)
def test_a_preset_that_is_not_there(name, message):
    with pytest.raises(SettingsError, match=message):
        find_preset(name)


@pytest.mark.parametrize("name", bundled_presets())
def test_bundled_presets_are_stable_and_plain_yaml(name):
    preset = load_preset(name)
    theirs = yaml.safe_load(find_preset(name).read_bytes())
    assert theirs == {"description": preset.description, "method": preset.method, **preset.values}
    resolved = METHODS[preset.method].parameters(preset.values).as_preset()
    assert preset.values.items() <= resolved.items()


def test_an_entry_from_the_command_line():
    assert parse_entry(" Lambda ", " 1e1 ") == ("lambda", 10)
    assert parse_entry("method", "ROF") == ("method", "rof")
