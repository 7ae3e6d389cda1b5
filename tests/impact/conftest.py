import pytest

from tests.impact.traced import Table


@pytest.fixture(scope="module")
def table(request, tmp_path_factory):
    """The `CASES` of the test's module, traced side by side in one project."""
    return Table(tmp_path_factory.mktemp("table"), request.module.CASES)
