import pytest
from shop.features import username


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("Ada Byron", "ada.byron"),
        ("bo", "bo"),
        (" cy  d ", "cy.d"),
        ("r2 d2", "r2.d2"),
        ("e-f", "e.f"),
    ],
)
def test_username(name, expected):
    assert username(name) == expected
