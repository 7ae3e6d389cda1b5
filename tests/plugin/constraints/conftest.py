import pytest

from tests.plugin.collecting import Suite


@pytest.fixture
def suite(inline):
    return Suite(inline)
