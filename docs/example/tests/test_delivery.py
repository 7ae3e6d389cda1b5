from datetime import date

import pytest
from shop.features import delivery_day


@pytest.mark.parametrize(("ordered", "arrives"), [(1, 5), (2, 8), (3, 9), (5, 11), (6, 11)])
def test_standard(ordered, arrives):
    assert delivery_day(date(2024, 1, ordered)) == date(2024, 1, arrives)


@pytest.mark.parametrize(("ordered", "arrives"), [(1, 2), (4, 5), (5, 8), (7, 8)])
def test_express(ordered, arrives):
    assert delivery_day(date(2024, 1, ordered), express=True) == date(2024, 1, arrives)
