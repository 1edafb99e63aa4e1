"""Drafts take their target's place whole, or leave it as it was."""

from pathlib import Path

import pytest

from elastica_cli.files import atomic


def draft_of_store(target, text):
    with atomic.drafting(target) as draft:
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
