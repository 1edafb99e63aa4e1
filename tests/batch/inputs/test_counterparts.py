"""Pairing results with clean files, whatever --suffix added to their names."""

import json
from pathlib import Path

import pytest

from elastica_cli.batch.inputs.counterparts import Counterparts
from tests.commands import denoise, elastica, picture, refused, rows, save

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize(
    ("clean", "names", "expected"),
    [
        ("a b", "a_clean b_clean c_clean", "a b -"),
        ("a", "a a_fast a-best", "a a a"),
        ("a b", "aclean bclean", "a b"),
        ("a b", "a_2 b_2", "a b"),
        ("a a_b", "a_b a_b_b", "a a_b"),
        ("a a_b", "a a_b c", "a a_b -"),
        ("f1 f10", "f1_x f10_x f11_x", "f1 f10 -"),
        ("a_true b_true", "a b", "a_true b_true"),
        ("a_fast a_best", "a", "-"),
        ("f1 f2", "f10 f20", "- -"),
        ("cat scan", "cats scan_2", "- -"),
    ],
)
def test_which_names_belong_together(clean, names, expected):
    for name in clean.split():
        Path(f"{name}.png").touch()
    found = Counterparts(".").pair([f"{name}.ome.tif" for name in names.split()])
    assert [Path(path).stem if path else "-" for path in found] == expected.split()


def test_results_with_a_suffix_are_scored_as_their_run_scored_them():
    for name, shape in (("a", (32, 40)), ("more/b", (40, 32))):
        save(f"true/{name}.png", picture(shape, 0)), save(f"in/{name}_noisy.png", picture(shape))
    options = "-r", "--suffix", "_x", "--format", "tif", "--dtype", "float32"
    assert "differ by _noisy" in denoise("in", "-o", "out", "--reference", "true", *options).err
    finished = elastica("metrics", "true", "out", "-r", "--json")
    assert finished.status == 0 and finished.err.count("differ by _noisy_x") == 1
    logged = [float(row["psnr"]) for row in rows("out/metrics.csv")]
    assert [row["psnr"] for row in json.loads(finished.out)] == pytest.approx(logged)


def test_a_given_suffix_picks_the_results_from_among_their_inputs():
    save("d/f1.png"), save("d/f12.png", picture(seed=1))
    (row,) = json.loads(elastica("metrics", "d", "d", "--suffix", "2", "--json").out)
    assert (Path(row["clean"]).name, Path(row["test"]).name) == ("f1.png", "f12.png")
    assert "check --suffix" in refused("metrics", "d", "d", "--suffix", "_x")
