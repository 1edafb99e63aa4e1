"""The errors that users see. Each message is one line: the cause, and what to do about it."""

from collections.abc import Collection


class ElasticaError(Exception):
    """Something that the user can put right."""


class SettingsError(ElasticaError, ValueError):
    """The call is wrong, whatever the image."""


class ImageError(ElasticaError, ValueError):
    """One image cannot be read, denoised or written. Whoever knows the file's name adds it."""


class Stopped(BaseException):
    """Ends a thread's work when the run is over, as Ctrl-C ends the main thread's."""


def unknown(kind: str, name: str, known: Collection[str]) -> SettingsError:
    """Return the error for a name that is not among `known`, with the nearest that is."""
    from difflib import get_close_matches

    nearest = get_close_matches(str(name).lower(), known, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(known)}"
    return SettingsError(f"unknown {kind} '{name}'; {advice}")
