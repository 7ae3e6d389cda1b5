from pytest_dynamic_tcp.plugin.constraints.tiers import borders_around, borders_between, tiers_of


def test_a_tier_begins_wherever_the_label_changes():
    assert tiers_of(borders_between("aabba"), 5) == [0, 0, 1, 1, 2]


def test_a_test_that_keeps_its_place_is_a_tier_of_its_own():
    assert tiers_of(borders_around([2, 5]), 6) == [0, 0, 1, 2, 2, 3]
