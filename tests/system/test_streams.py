"""The command with standard streams that are closed, full, slow, or a terminal."""

import os
import shlex
import signal
import subprocess
import time
from pathlib import Path

import pytest

from tests.commands import COMMAND, denoise, images_in, picture, save, save_folder, spawn

pytestmark = [
    pytest.mark.usefixtures("in_empty_folder"),
    pytest.mark.skipif(os.name == "nt", reason="needs POSIX streams and limits"),
]
UNBUFFERED = os.environ | {"PYTHONUNBUFFERED": "1"}
BUFFERED = os.environ | {"PYTHONUNBUFFERED": ""}


@pytest.mark.parametrize(
    "arguments",
    ["denoise a.png -o -", "denoise a.png -o /dev/null --log -", "inspect a.png --json"],
)
def test_output_that_does_not_all_fit_is_an_error(arguments):
    import resource

    save("a.png")
    with open("out", "wb") as out:
        finished = subprocess.run(
            [*COMMAND, *arguments.split()],
            stdout=out,
            stderr=subprocess.PIPE,
            env=UNBUFFERED | {"PYTHONDONTWRITEBYTECODE": "1"},
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (300, 300)),
        )
    assert finished.returncode == 1 and b"file too large" in finished.stderr
    assert finished.stderr.count(b"\n") == 1


def test_a_pipe_that_does_not_block_gets_everything():
    denoise(save("a.npy", picture((600, 600))), "-o", "b.npy")
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with subprocess.Popen(
        [*COMMAND, "denoise", "a.npy", "-o", "-", "-q"], stdout=writer
    ) as process:
        os.close(writer)
        with open(reader, "rb") as pipe:
            assert pipe.read() == Path("b.npy").read_bytes()
    assert process.returncode == 0


def test_a_run_needs_none_of_its_streams():
    save_folder("in", 2)
    denoise("in", "-o", "expected")
    closed = spawn("denoise", "in", "-o", "closed", "-v", preexec_fn=lambda: os.closerange(0, 3))
    reader, writer = os.pipe()
    os.close(reader)
    options = {"capture_output": False, "stderr": writer, "env": BUFFERED}
    unheard = spawn("denoise", "in", "-o", "unheard", "-v", **options)
    os.close(writer)
    assert closed.returncode == unheard.returncode == 0
    assert images_in("closed") == images_in("unheard") == images_in("expected")


@pytest.mark.parametrize(
    ("arguments", "closed", "status", "words"),
    [
        ("inspect a.png", 1, 0, ""),
        ("denoise a.png -o -", 1, 2, "standard output is closed"),
        ("denoise - -o b.png", 0, 1, "standard input is closed"),
    ],
)
def test_a_closed_stream_matters_only_if_an_image_needs_it(arguments, closed, status, words):
    save("a.png")
    finished = spawn(*arguments.split(), preexec_fn=lambda: os.close(closed), text=True)
    assert finished.returncode == status and words in finished.stderr


def test_ctrl_c_at_a_terminal_ends_the_shells_loop():
    import fcntl
    import pty
    import termios

    def take_terminal():
        fcntl.ioctl(0, termios.TIOCSCTTY, 0)
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    endless = "--set lambda=12 --set tol=1e-14 --set max_iterations=1e9 --backend numpy"
    command = f"{shlex.join(COMMAND)} denoise {save('a.tif')} -o out/a.zarr {endless}"
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        ["bash", "-c", f"for i in 1; do {command} </dev/null &>said; touch went-on; done"],
        stdin=theirs,
        start_new_session=True,
        preexec_fn=take_terminal,
    ) as shell:
        while not list(Path().glob("out/*/zarr.json")) and shell.poll() is None:
            time.sleep(0.01)
        os.write(ours, b"\x03")
    os.close(ours), os.close(theirs)
    assert shell.returncode == -signal.SIGINT and not Path("went-on").exists()
    assert "interrupted" in Path("said").read_text() and not os.listdir("out")
