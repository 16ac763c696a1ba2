import pytest

from tests.state.stores import opened


@pytest.fixture
def store(tmp_path):
    with opened(tmp_path / "state") as store:
        yield store
