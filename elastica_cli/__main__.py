"""The program: the command line, in a process that is set up to start and end quickly."""

import atexit
import gc
import os
import signal
import sys

from elastica_cli.system import streams

_INTERRUPTED = 128 + signal.SIGINT


def run() -> int:
    """Return the exit status, which the process will end with."""
    # We run threads of our own, and starting a BLAS pool only delays NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage.
    gc.set_threshold(100_000)
    streams.prepare()
    status: int | None = None

    @atexit.register  # Before any library's handler, so that it runs after them all.
    def leave() -> None:
        # Taking the modules apart lasts as long as denoising a small image, and serves nothing.
        if status is not None:
            _flush_streams()
            os._exit(status)

    ctrl_c = False

    def interrupt(number: int, frame: object) -> None:
        nonlocal ctrl_c
        ctrl_c = True
        raise KeyboardInterrupt

    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, interrupt)
    try:
        from elastica_cli.cli import main

        status = main()
    except KeyboardInterrupt:
        status = _INTERRUPTED
    finally:
        _flush_streams()
    if ctrl_c and os.name == "posix" and streams.is_at_terminal():
        # A shell leaves its loop only if the command ended by the signal. It still reports 130.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        signal.raise_signal(signal.SIGINT)
    return status


def _flush_streams() -> None:
    streams.flush_or_drop(sys.stdout)
    streams.flush_or_drop(sys.stderr)


if __name__ == "__main__":
    sys.exit(run())
