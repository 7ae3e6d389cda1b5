import numpy as np

from pytest_dynamic_tcp.schedule.arrays import members, probability
from pytest_dynamic_tcp.schedule.blocks import Group, build_tree


def test_a_probability_is_never_exactly_0_or_1():
    with np.errstate(all="raise"):
        never, even, always = probability(np.array([-1e9, 0, 1e9]))
    assert 0 < never < even == 0.5 < always < 1


def test_each_member_of_a_block_comes_with_the_child_that_holds_it():
    tests, children = members(build_tree(4, [Group([1, 3], False, "")]))
    assert (tests.tolist(), children.tolist()) == ([0, 1, 3, 2], [0, 1, 1, 2])
