"""The errors that users see. Each message is one line: the cause, and what to do about it."""

import errno
import os
from collections.abc import Collection


class ElasticaError(Exception):
    """Something that the user can put right."""


class SettingsError(ElasticaError, ValueError):
    """The call is wrong, whatever the image."""


class ImageError(ElasticaError, ValueError):
    """One image cannot be read, denoised or written. The caller adds the file's name."""


class ElasticaWarning(UserWarning):
    """Something in a result that may surprise, with what to do about it."""


class Stopped(BaseException):
    """Raised in a worker thread to end its work after Ctrl-C or a failure."""


def unknown(kind: str, name: str, known: Collection[str]) -> SettingsError:
    """Return the error for a name that is not among `known`, with the nearest that is."""
    from difflib import get_close_matches

    nearest = get_close_matches(str(name).lower(), known, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(known)}"
    return SettingsError(f"unknown {kind} '{name}'; {advice}")


_ADVICE = {
    errno.ENOSPC: "free some space and run again",
    errno.EDQUOT: "free some space and run again",
    errno.EFBIG: "lift the limit on file size, or write to another disk",
    errno.EROFS: "write to another disk",
    errno.EACCES: "check the permissions",
    errno.ENOENT: "check the path",
}


def explain(error: BaseException, known_path: str = "") -> str:
    """Return one line on any error. It names the file at fault, unless that is `known_path`."""
    if isinstance(error, ElasticaError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory; lower --max-memory or --jobs"
    if isinstance(error, OSError) and error.errno:
        path = error.filename2 or error.filename
        elsewhere = isinstance(path, str) and os.path.abspath(path) != os.path.abspath(known_path)
        cause = f"{path}: " * elsewhere + os.strerror(error.errno).lower()
        return f"{cause}; {_ADVICE[error.errno]}" if error.errno in _ADVICE else cause
    return f"unexpected {type(error).__name__} ({error}); run with -v, and report it as a bug"
