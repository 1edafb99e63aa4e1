"""Writing so that a file appears whole or not at all.

A result is first written as a *draft*: a hidden file beside its target, renamed when complete.
A draft's name tells its target, so that a later run can clear away what a killed one left.
"""

import os
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PREFIX, _SUFFIX = ".elastica-", ".part"


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """Yield a new name for a draft of `target`, and remove the draft if the block fails."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_name(target)
    try:
        yield draft
        _flush(draft)
    except BaseException:
        discard(draft)
        raise


def publish(draft: Path, target: Path) -> None:
    """Put a finished draft, a file or a folder, in the place of `target`."""
    try:
        if draft.is_dir() and os.path.lexists(target):
            _replace_folder(draft, target)
            return
        with suppress(OSError):
            draft.chmod(stat.S_IMODE(target.stat().st_mode))
        draft.replace(target)
    except BaseException:
        discard(draft)
        raise


def write_bytes(target: Path, data: bytes) -> None:
    """Write a file whole or not at all, making its folder if need be."""
    with drafting(target) as draft:
        draft.write_bytes(data)
    publish(draft, target)


def discard(draft: Path) -> None:
    """Remove a draft, if it is there."""
    with suppress(OSError):
        if draft.is_dir() and not draft.is_symlink():
            import shutil

            shutil.rmtree(draft)
        else:
            draft.unlink()


def discard_drafts(targets: Iterable[Path]) -> None:
    """Remove every draft of these targets. Those of other targets may be another process's."""
    drafts: dict[Path, list[str]] = {}
    for target in targets:
        if target.parent not in drafts:
            drafts[target.parent] = []
            with suppress(OSError), os.scandir(target.parent) as entries:
                drafts[target.parent] = [e.name for e in entries if is_draft(e.name)]
        for name in drafts[target.parent]:
            if name.startswith(_stem(target)):
                discard(target.parent / name)


def is_draft(name: str) -> bool:
    """Return whether a file name is that of a draft."""
    return name.startswith(_PREFIX) and name.endswith(_SUFFIX)


def _replace_folder(draft: Path, target: Path) -> None:
    """Move the old folder aside first, as no system renames a folder over another."""
    old = _draft_name(target)
    try:
        target.rename(old)
        draft.rename(target)
    finally:
        # Under a draft's name, the only copy would be cleared away by the next run.
        if not os.path.lexists(target):
            old.rename(target)
        discard(old)


def _stem(target: Path) -> str:
    return f"{_PREFIX}{zlib.crc32(os.fsencode(target.name)):08x}-"


def _draft_name(target: Path) -> Path:
    return target.parent / f"{_stem(target)}{os.urandom(6).hex()}{_SUFFIX}"


def _flush(draft: Path) -> None:
    """See that the data is on the disk before its name is, or a power cut could empty the file."""
    for path in draft.rglob("*") if draft.is_dir() else (draft,):
        if path.is_file():
            with path.open("rb+") as file:
                os.fsync(file.fileno())
