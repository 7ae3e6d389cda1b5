import pytest

from pytest_dynamic_tcp.plugin.collected import CollectedTests
from pytest_dynamic_tcp.plugin.constraints.tree import relaxed
from pytest_dynamic_tcp.schedule.blocks import Group
from pytest_dynamic_tcp.store.footprints.tables import Footprint
from tests.plugin.collecting import backwards

KEYS = [f"test_m.py::test_{name}" for name in "abcde"]


def relax(size, *, altering=(), untraced=(), is_soft=True, owner="test_m.py"):
    """Return the tests and the orderedness of each group that one ordered group becomes."""
    tests = list(range(size))
    keys = [f"{owner}::test_{test}" for test in tests]
    footprints = [None if x in untraced else Footprint(b"", 1.0, x in altering) for x in tests]
    groups = relaxed([Group(tests, True, "a fixture", is_soft=is_soft)], keys, footprints)
    return [(list(group.tests), group.ordered) for group in groups]


def test_tests_that_leave_their_fixture_alone_may_move_but_stay_together():
    assert relax(3) == [([0, 1, 2], False)]


@pytest.mark.parametrize("how", [{"altering": [1]}, {"untraced": [1]}, {"is_soft": False}], ids=str)
def test_a_short_group_keeps_its_order_unless_it_is_known_to_be_harmless(how):
    assert relax(3, **how) == [([0, 1, 2], True)]


def test_in_a_long_file_only_the_tests_that_alter_the_fixture_keep_their_order():
    assert relax(30, altering=[4, 9]) == [(list(range(30)), False), ([4, 9], True)]


def test_a_long_class_keeps_its_order_if_one_test_alters_it():
    assert relax(30, altering=[4], owner="test_m.py::TestCart") == [(list(range(30)), True)]


def test_no_test_passes_one_that_keeps_its_position():
    assert backwards(CollectedTests(KEYS), fixed_functions={KEYS[2]}) == "b a c e d"


def test_relaxing_removes_the_soft_borders_and_sends_flushing_tests_last():
    collected = CollectedTests(KEYS, borders=[1], soft_borders=[3, 4], flushing=[3])
    assert backwards(collected) == "a c b d e"
    assert backwards(collected, relaxing=[None] * 5) == "a e c b d"
