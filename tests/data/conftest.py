import pytest

from tests.data.samples import table_text, written


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def prices():
    return written(table_text(), "prices.csv")
