from datetime import date

import pytest
from shop.features import due_day, invoice_line


@pytest.mark.parametrize(("invoiced", "due"), [(1, 15), (5, 19), (6, 19)])
def test_due_day(invoiced, due):
    assert due_day(date(2024, 1, invoiced)) == date(2024, 1, due)


@pytest.mark.parametrize(
    ("cents", "shown"), [(1000, "12.40"), (0, "0.00"), (999, "12.39"), (250, "3.10")]
)
def test_line(cents, shown):
    assert invoice_line("Mug", cents, 24) == f"Mug: {shown}"
