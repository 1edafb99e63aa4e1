"""Drafts take their target's place whole, or leave it as it was."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from elastica_cli.files import atomic, owners


def draft_of_store(target, text, owner=None):
    with atomic.drafting(target, owner) as draft:
        draft.mkdir()
        (draft / "chunk").write_text(text)
    return draft


def test_a_store_takes_the_place_of_another(tmp_path):
    target = tmp_path / "a.zarr"
    for text in ("old", "new"):
        atomic.publish(draft_of_store(target, text), target)
    assert (target / "chunk").read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.parametrize("failure", [PermissionError, KeyboardInterrupt])
def test_the_old_store_stays_if_the_new_one_cannot_take_its_place(failure, tmp_path, monkeypatch):
    target, rename = tmp_path / "a.zarr", Path.rename
    atomic.publish(draft_of_store(target, "old"), target)
    draft = draft_of_store(target, "new")

    def failing(path, to):
        if path == draft:
            raise failure
        return rename(path, to)

    monkeypatch.setattr(Path, "rename", failing)
    with pytest.raises(failure):
        atomic.publish(draft, target)
    assert (target / "chunk").read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_a_store_that_another_run_publishes_meanwhile_is_replaced(tmp_path, monkeypatch):
    target, rename = tmp_path / "a.zarr", Path.rename
    ours, theirs = (draft_of_store(target, text) for text in ("ours", "theirs"))

    def overtaken(path, to):
        if path == ours and theirs.exists():
            rename(theirs, target)
        return rename(path, to)

    monkeypatch.setattr(Path, "rename", overtaken)
    atomic.publish(ours, target)
    assert (target / "chunk").read_text() == "ours"
    assert list(tmp_path.iterdir()) == [target]


def test_a_draft_stays_until_its_process_ends(tmp_path):
    code = (
        "from elastica_cli.files.owners import new_owner; print(new_owner(), flush=True); input()"
    )
    target, pipes = tmp_path / "a.zarr", dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as process:
        owner = process.stdout.readline().strip()
        draft, other = (draft_of_store(path, "", owner) for path in (target, tmp_path / "b.zarr"))
        os.utime(draft, (0, 0))
        atomic.discard_drafts([target], owners.new_owner())
        assert draft.exists()
        process.kill()
    atomic.discard_drafts([target], owners.new_owner())
    assert list(tmp_path.iterdir()) == [other]


def test_a_run_discards_its_own_drafts_and_not_those_of_another_thread(tmp_path):
    target, own = tmp_path / "a.zarr", owners.new_owner()
    other = draft_of_store(target, "")
    draft_of_store(target, "", own)
    draft_of_store(target, "", own[:-8] + "0" * 8)  # An earlier process that had the same id.
    atomic.discard_drafts([target], own)
    assert list(tmp_path.iterdir()) == [other]


def test_another_machines_draft_stays_while_any_of_it_is_recent(tmp_path):
    target = tmp_path / "a.zarr"
    draft = draft_of_store(target, "", "00000000-999999999-00000000")
    (draft / "level").mkdir()
    for aged, stays in ((draft, True), (draft / "level", False)):
        os.utime(aged, (0, 0))
        atomic.discard_drafts([target], owners.new_owner())
        assert draft.exists() == stays


def test_a_file_system_that_cannot_flush_is_still_written_to(tmp_path, monkeypatch):
    def fsync(descriptor):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", fsync)
    atomic.write_bytes(tmp_path / "a", b"data")
    assert (tmp_path / "a").read_bytes() == b"data"
