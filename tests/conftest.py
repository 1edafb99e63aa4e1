import os
from pathlib import Path

import pytest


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
