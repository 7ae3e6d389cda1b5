import pytest
from shop.features import discounted


@pytest.mark.parametrize(
    ("cents", "percent", "left"),
    [(1000, 10, 900), (800, 100, 0), (400, 25, 300), (995, 50, 497), (333, 20, 266)],
)
def test_discount(cents, percent, left):
    assert discounted(cents, percent) == left
