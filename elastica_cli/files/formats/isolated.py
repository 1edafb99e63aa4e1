"""Decoding in another process, for codecs that damaged data can crash, hang or blow up.

Files share one process, so a crash there would end the whole batch. A decoder's process is kept for
further calls, and ends when its standard input closes.
"""

import atexit
import os
import pickle
import signal
import subprocess
import sys
from contextlib import suppress
from typing import IO, Any, cast

from elastica_cli.files.source import damaged

# What one call may take, and what more for each byte of its result. Sound data needs far less.
_SECONDS, _SECONDS_A_BYTE = 10.0, 5e-6
_MEMORY, _MEMORY_A_BYTE = 2**30, 64

_idle: list["_Decoder"] = []


def decode(codec: str, data: bytes, expected_bytes: int, **options: Any) -> Any:
    """Return what imagecodecs' `CODEC_decode` returns. Any thread may call this."""
    try:
        decoder = _idle.pop()
    except IndexError:
        decoder = _Decoder()
    try:
        error, result = decoder.ask((codec, data, expected_bytes, options))
    except (EOFError, OSError, pickle.UnpicklingError):
        decoder.close()
        raise damaged(f"the {codec.upper()} decoder broke down on it") from None
    except BaseException:
        decoder.close()
        raise
    _idle.append(decoder)
    if error:
        raise ValueError(error)
    return result


class _Decoder:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the caller alone.
        )

    def ask(self, request: object) -> Any:
        requests = cast(IO[bytes], self._process.stdin)
        pickle.dump(request, requests)
        requests.flush()
        return pickle.load(cast(IO[bytes], self._process.stdout))

    def close(self) -> None:
        with suppress(OSError), self._process:
            self._process.kill()


@atexit.register
def _close_all() -> None:
    while _idle:
        _idle.pop().close()


def _serve() -> None:
    # Some codecs print, which must not get among the answers.
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    import imagecodecs

    while True:
        try:
            codec, data, expected_bytes, options = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        _limit(expected_bytes)
        answer: tuple[str | None, Any]
        try:
            answer = None, getattr(imagecodecs, f"{codec}_decode")(data, **options)
        except Exception as error:
            answer = str(error) or type(error).__name__, None
        pickle.dump(answer, answers)
        answers.flush()
        del data, answer


def _limit(expected_bytes: int) -> None:
    """Bound the processor time and the memory of the next call, where the system can."""
    if sys.platform != "win32":
        import resource

        signal.setitimer(signal.ITIMER_PROF, _SECONDS + _SECONDS_A_BYTE * expected_bytes)
        memory = _MEMORY + _MEMORY_A_BYTE * expected_bytes
        for kind, most in ((resource.RLIMIT_DATA, memory), (resource.RLIMIT_CORE, 0)):
            with suppress(ValueError, OSError):
                resource.setrlimit(kind, (most, resource.getrlimit(kind)[1]))


if __name__ == "__main__":
    _serve()
