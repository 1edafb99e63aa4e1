"""The command, with runs cut short where their numbers do not matter."""

import re
import signal
import subprocess
import sys
from dataclasses import replace

import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure

from elastica_cli.cli.reproduce import reproduce
from elastica_cli.errors import ImageError, SettingsError
from elastica_cli.paper import runs, study, tables


@pytest.fixture
def brief(monkeypatch):
    def execute_all(planned, *args):
        cut = {
            key: replace(run, parameters=replace(run.parameters, max_iterations=3))
            for key, run in planned.items()
        }
        return runs.execute_all(cut, *args)

    monkeypatch.setattr(study, "execute_all", execute_all)
    monkeypatch.setattr(Figure, "savefig", lambda *args, **kwargs: None)


def invoke(*arguments):
    return CliRunner().invoke(reproduce, list(map(str, arguments)), catch_exceptions=False)


def test_stand_ins_are_declared_on_the_terminal_and_in_every_file(brief, tmp_path):
    result = invoke("sensitivity", "-o", tmp_path / "new" / "folder")
    assert (result.exit_code, result.stdout) == (0, "")
    assert "warning: these are stand-ins" in result.stderr
    summary, table = (
        (tmp_path / "new" / "folder" / name).read_text()
        for name in ("summary.md", "sensitivity-results.csv")
    )
    assert "used stand-ins" in summary
    assert "camera (for boat)" in table


def test_the_summary_keeps_the_experiments_of_earlier_calls(brief, tmp_path):
    for name in ("consistency", "CONSTRAINT", "consistency"):
        assert invoke(name, "-o", tmp_path, "-q", "-j", 2).output == ""
    lines = (tmp_path / "summary.md").read_text().splitlines()
    headings = [line for line in lines if line.startswith("## ")]
    assert headings == ["## The two forms of the constraint", "## Consistency at b = 0"]


def test_the_tables_are_printed_as_the_summary_has_them(brief, tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "HORIZON", 3)
    for name in ("curves", "methods", "images", "isophotes"):
        monkeypatch.setattr(tables.tables_figures, name, lambda *args: b"")
    printed = [line.split() for line in invoke("tables", "-o", tmp_path).stdout.splitlines()]
    written = (tmp_path / "summary.md").read_text("utf-8").partition("| Claim")[0].splitlines()
    rows = [line.replace("|", "").split() for line in written if re.match(r"\| \w", line)]
    assert len(rows) == 2 + 3 * 2 + 3 * 9 and all(row in printed for row in rows)


def test_a_broken_image_stops_the_command_before_any_work(tmp_path):
    (tmp_path / "montage.png").write_bytes(b"\x89PNG\r\n\x1a\n and no more")
    with pytest.raises(ImageError, match=r"montage\.png: "):
        invoke("all", "-o", tmp_path / "out", "--images", tmp_path)
    assert not (tmp_path / "out").exists()


def test_an_output_that_cannot_be_made_stops_the_command_before_any_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(SettingsError, match="cannot make the folder"):
        invoke("consistency", "-o", tmp_path / "file" / "out")


def test_loading_the_command_loads_no_numpy():
    code = "import sys, elastica_cli.cli.reproduce; print({'numpy', 'matplotlib'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_an_interrupt_abandons_the_runs():
    # These runs would never end. They print a line an iteration, to show that they are under way.
    code = """if True:
        import signal
        from elastica_cli.paper.gallery import Gallery
        from elastica_cli.paper.runs import Run, execute_all, preset
        signal.signal(signal.SIGINT, signal.default_int_handler)
        run = Run(Gallery(size=64).rings(), *preset("lena", tol=0, max_iterations=10**9))
        execute_all({(i, ""): run for i in "abc"}, 2, lambda amount: print(flush=True))
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            process.stdout.read(20)
            process.send_signal(signal.SIGINT)
            _, errors = process.communicate(timeout=60)
        finally:
            process.kill()
    assert errors.endswith(b"KeyboardInterrupt\n")
