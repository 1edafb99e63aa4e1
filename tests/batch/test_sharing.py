"""Runs that write to the same place at the same time."""

import pytest

from elastica_cli.files import atomic
from tests.commands import denoise, images_in, save_folder, spawn

pytestmark = pytest.mark.usefixtures("in_empty_folder")


@pytest.mark.parametrize("format", ["zarr", "tif"])
def test_a_second_run_leaves_the_first_ones_drafts_alone(format, monkeypatch):
    save_folder("in", 2)
    options = ("--format", format, "--overwrite")
    denoise("in", "-o", "alone", *options)
    publish, second = atomic.publish, []

    def after_another_run(draft, target):
        if not second:
            second.append(spawn("denoise", "in", "-o", "out", "--log", "2.csv", *options))
        publish(draft, target)

    monkeypatch.setattr(atomic, "publish", after_another_run)
    denoise("in", "-o", "out", *options)
    assert second[0].returncode == 0
    assert images_in("out") == images_in("alone")
