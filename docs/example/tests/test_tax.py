import pytest
from shop.features import with_tax


@pytest.mark.parametrize(
    ("cents", "rate", "total"),
    [(1000, 24, 1240), (500, 0, 500), (200, 10, 220), (199, 10, 219), (101, 10, 111)],
)
def test_tax(cents, rate, total):
    assert with_tax(cents, rate) == total
