import os
import subprocess
import sys

import click
import numpy as np
import PIL.Image
import pytest
import tifffile

from elastica_cli import denoise
from elastica_cli.cli.compare import compare
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.report import comparison
from elastica_cli.stages.solve import Solve


def scene(*shape):
    """Squares of random greys, with noise that grows from left to right along the second axis."""
    rng = np.random.default_rng(0)
    squares = rng.uniform(60, 200, shape)[np.ix_(*(np.arange(n) // 12 for n in shape[:2]))]
    sigma = np.linspace(4, 20, shape[1]).reshape(-1, *[1] * (len(shape) - 2))
    return (squares + sigma * rng.normal(size=shape)).clip(0, 255).astype(np.uint8)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in an empty folder, and return the labels and the sheet as written."""
    monkeypatch.chdir(tmp_path)
    draw_sheet, drawn = comparison.draw_sheet, {}

    def spy(title, notes, cells, columns, zoom):
        drawn.update(title=title, notes=notes, cells=cells, columns=columns)
        return draw_sheet(title, notes, cells, columns, zoom)

    def run(line):
        compare.main(["-o", "sheet.png", *line.split()], standalone_mode=False)
        return drawn | {"labels": [" ".join(cell.label) for cell in drawn["cells"]]}

    monkeypatch.setattr(comparison, "draw_sheet", spy)
    return run


def sheet_holds(picture):
    sheet = np.asarray(PIL.Image.open("sheet.png"))
    picture = np.asarray(PIL.Image.fromarray(picture).convert("RGB"))
    height, width, _ = picture.shape
    return any(
        np.array_equal(sheet[y : y + height, x : x + width], picture)
        for y, x in np.argwhere((sheet == picture[0, 0]).all(axis=-1))
    )


def test_by_default_it_shows_five_strengths_as_denoise_gives_them(run):
    image = scene(240, 330, 3)
    PIL.Image.fromarray(image).save("in.png")
    drawn = run("in.png --crop 101,93,60,50 --zoom 1")

    strengths = (0.5, 0.75, 1, 1.5, 2)
    assert drawn["labels"] == ["original", *(f"--strength {x}" for x in strengths)]
    for cell, strength in zip(drawn["cells"], (0, *strengths), strict=True):
        expected = denoise(image, strength, channel_axis=-1)[93:143, 101:161]
        np.testing.assert_array_equal(cell.pictures[0], expected)
        assert sheet_holds(expected)
    assert sorted(os.listdir()) == ["in.png", "sheet.png"]


def test_every_method_matches_denoise(run):
    image = scene(40, 200)
    PIL.Image.fromarray(image).save("in.png")
    drawn = run("in.png --methods all --crop 90,5,30,30 --sigma 12")

    assert drawn["title"] == "elastica denoise in.png -o OUTPUT --sigma 12"
    assert len(drawn["cells"]) == 7
    for label, cell in zip(drawn["labels"][1:], drawn["cells"][1:], strict=True):
        expected = denoise(image, sigma=12, method=label.removeprefix("--method "))
        np.testing.assert_array_equal(cell.pictures[0], expected[5:35, 90:120])


def test_refinement_gets_a_row_of_its_own(run):
    image = scene(200, 240)
    PIL.Image.fromarray(image).save("in.png")
    drawn = run("in.png --strengths 1,2 --refine-too --removed --crop 101,93,40,30 --zoom 2")

    assert drawn["columns"] == 3
    assert drawn["labels"][3:] == ["original", "--strength 1 --refine", "--strength 2 --refine"]
    expected = denoise(image, 2, refine=True)[93:123, 101:141]
    assert sheet_holds(expected.repeat(2, axis=0).repeat(2, axis=1))
    weak, strong = (cell.pictures[1] for cell in drawn["cells"][1:3])
    assert weak.std() < strong.std()
    assert sheet_holds(strong.repeat(2, axis=0).repeat(2, axis=1))


@pytest.mark.parametrize("stack", ["planes", "volume"])
def test_a_plane_of_a_stack(run, stack):
    volume = np.moveaxis(scene(48, 60, 6), -1, 0)
    tifffile.imwrite("in.tif", volume, imagej=True, metadata={"axes": "ZYX"})
    drawn = run(f"in.tif --strengths 1 --plane z=2 --stack {stack}")

    np.testing.assert_array_equal(drawn["cells"][1].pictures[0], denoise(volume, stack=stack)[1])
    assert "slice 2 of 6" in drawn["notes"][0]


def test_the_crop_is_counted_in_the_upright_picture_and_cut_off_at_its_edge(run):
    image, exif = scene(60, 90), PIL.Image.Exif()
    exif[274] = 6
    PIL.Image.fromarray(image).save("in.png", exif=exif)
    drawn = run("in.png --strengths 1 --crop 40,10,99,30")

    expected = np.rot90(denoise(image), -1)[10:40, 40:]
    np.testing.assert_array_equal(drawn["cells"][1].pictures[0], expected)


def test_only_the_crop_of_a_large_file_is_solved_and_the_sheet_owns_up(run, monkeypatch):
    tifffile.imwrite("in.tif", np.tile(scene(120, 120), (10, 10)))
    apply, solved = Solve.apply, []

    def spy(stage, tile, needed):
        solved.append(tile.noisy.size)
        apply(stage, tile, needed)

    monkeypatch.setattr(Solve, "apply", spy)
    drawn = run("in.tif --methods ralm,dwh --crop 32")

    assert len(solved) == 2 and max(solved) < 300**2
    assert drawn["labels"] == ["original", "--method ralm", "--method dwh ≈"]


def test_it_says_when_there_is_no_noise(run, capsys):
    PIL.Image.new("L", (1, 1)).save("in.png")
    run("in.png")

    assert "no noise was found" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o in.png", "input.*never overwritten"),
        ("-o link.png", "input.*never overwritten"),
        ("-o sheet.pdf", "name the sheet"),
        ("--crop 20,0,5,5", "outside the image"),
        ("--crop 1,2", "neither a size"),
        ("--crop 0", "neither a size"),
        ("--strengths 1,,2", "not a number"),
        ("--strengths 1e9", "strength must be"),
        ("--methods bm3d", "not one of"),
        ("--methods rof --backend native", "no compiled kernel"),
        ("--plane Z=2", "only one"),
        ("--plane 3", "not an axis"),
        ("--refine --refine-too", "drop one"),
        ("--zoom 9999", "million pixels"),
    ],
)
def test_a_wrong_call_writes_nothing(run, tmp_path, flags, message):
    PIL.Image.fromarray(scene(20, 20)).save("in.png")
    os.link("in.png", "link.png")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    with pytest.raises((SettingsError, click.UsageError), match=message):
        run(f"in.png {flags}")

    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_bad_file_is_named(run, tmp_path):
    (tmp_path / "in.png").write_text("not a picture")

    with pytest.raises(ImageError, match=r"^in\.png: the content is not"):
        run("in.png")


def test_help_loads_no_numpy():
    code = "import sys, elastica_cli.cli.compare; sys.exit('numpy' in sys.modules)"

    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
