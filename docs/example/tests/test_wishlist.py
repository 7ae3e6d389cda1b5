from shop import wishlist


def test_add():
    wishlist.add("Red Mug")
    assert "Red Mug" in wishlist.WISHES


def test_count():
    assert wishlist.count() == 1  # Only true after test_add.
