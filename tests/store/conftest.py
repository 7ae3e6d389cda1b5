import pytest

from pytest_dynamic_tcp.store.folder import StoreFolder


@pytest.fixture
def store(tmp_path):
    """An empty store in memory, which is what a reader gets in a folder that has none."""
    with StoreFolder(tmp_path / "missing").reading() as store:
        yield store
