"""The program: the command line, in a process that is set up to start and end quickly."""

import gc
import os
import signal
import sys


def run() -> int:
    """Return the exit status."""
    # We run threads of our own, and starting a BLAS pool only delays NumPy's import.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage, and at exit there is no need to look for any.
    gc.set_threshold(100_000)
    try:
        from elastica_cli.cli import main

        return main()
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    finally:
        gc.freeze()


if __name__ == "__main__":
    sys.exit(run())
