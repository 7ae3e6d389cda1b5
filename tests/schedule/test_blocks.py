import pytest

from pytest_dynamic_tcp.schedule.blocks import (
    NO_ENDS,
    Ends,
    Group,
    build_tree,
    pins_of,
    pruned,
    without_gaps,
)
from pytest_dynamic_tcp.schedule.engine import Engine, FixedScores


def reversed_order(size, groups=(), tiers=None, ends=NO_ENDS):
    """Return the order that a tree allows which is nearest to the reverse of collected order."""
    tree = build_tree(size, groups, tiers, ends)
    return Engine(tree, FixedScores(range(size, 0, -1))).static_order()


def test_a_free_block_moves_as_one_and_is_reordered_inside():
    assert reversed_order(5, [Group([0, 1, 3], False, "")]) == [4, 3, 1, 0, 2]


def test_an_ordered_block_inside_a_free_one_keeps_its_order():
    assert reversed_order(5, [Group([0, 1, 2, 3], False, ""), Group([1, 2], True, "")]) == [
        4,
        3,
        1,
        2,
        0,
    ]


def test_blocks_that_cross_merge_into_one_ordered_block():
    assert reversed_order(5, [Group([0, 1, 2], False, ""), Group([2, 3], False, "")]) == [
        4,
        0,
        1,
        2,
        3,
    ]


def test_a_free_block_with_room_takes_in_a_block_that_crosses_it():
    assert reversed_order(
        5, [Group([0, 1, 2], False, "", room=range(4)), Group([2, 3], True, "")]
    ) == [4, 2, 3, 1, 0]


def test_a_block_across_a_tier_border_leaves_the_rest_of_both_tiers_free():
    assert reversed_order(6, [Group([1, 4], True, "")], [0, 0, 0, 1, 1, 1]) == [2, 0, 1, 4, 5, 3]


def test_sets_that_overlap_share_a_pin():
    pins = pins_of([[0, 1], [2, 3], [5, 6], [1, 3], [7]])
    assert pins[0] == pins[1] == pins[2] == pins[3] != pins[5] == pins[6]
    assert 4 not in pins


@pytest.mark.parametrize(
    ("first", "last", "expected"),
    [({0}, {4}, [0, 1, 3, 2, 4]), ({0}, {1}, [4, 3, 2, 0, 1])],
)
def test_a_test_at_an_end_takes_its_block_along(first, last, expected):
    ends = Ends(frozenset(first), frozenset(last))
    assert reversed_order(5, [Group([0, 1], False, "")], ends=ends) == expected


def test_a_group_with_gaps_takes_in_the_tests_between_and_becomes_ordered():
    whole, gapped = Group([0, 1], False, ""), Group([2, 4], False, "", pinned=True)
    assert list(without_gaps([whole, gapped])) == [whole, Group([2, 3, 4], True, "")]


def test_pruning_leaves_no_empty_block():
    tree = pruned(build_tree(5, [Group([0, 1], True, ""), Group([2, 3], True, "")]), {1, 4})
    assert [block.tests for block in tree.walk()] == [[1, 4], [1]]
