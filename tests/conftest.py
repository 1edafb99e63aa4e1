import os
from pathlib import Path

import pytest

from elastica_cli import native


@pytest.fixture(scope="session")
def shared_data():
    """The folder with the public benchmark images (`data/`) and format samples (`formats/`)."""
    folder = os.environ.get("ELASTICA_TEST_DATA")
    if not folder:
        pytest.skip("ELASTICA_TEST_DATA is not set")
    return Path(folder)


@pytest.fixture
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def choose(monkeypatch):
    """A function that sets the kernel's variant."""

    def choose(name):
        monkeypatch.setenv("ELASTICA_KERNEL", name)
        native.instruction_set.cache_clear()

    yield choose
    native.instruction_set.cache_clear()


@pytest.fixture(params=native.instruction_sets())
def each_instruction_set(request, choose):
    choose(request.param)
    assert native.instruction_set() == request.param
