import pytest
from shop.features import search, slug


@pytest.mark.parametrize(
    ("title", "expected"),
    [("Red Mug", "red-mug"), ("a4 paper", "a4-paper"), ("tea!", "tea"), ("", "")],
)
def test_slug(title, expected):
    assert slug(title) == expected


@pytest.mark.parametrize(
    ("query", "hits"), [("mug", 2), ("RED", 1), ("red mug", 1), ("pot", 0), ("12", 1)]
)
def test_search(query, hits):
    assert len(search(query, ["Red Mug", "blue mug", "12 spoons"])) == hits
