from pathlib import Path

import pytest


@pytest.fixture
def data():
    return Path(__file__).parent / "data"


@pytest.fixture
def in_tmp(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
