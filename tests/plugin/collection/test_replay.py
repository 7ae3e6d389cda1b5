import pytest

from pytest_dynamic_tcp.plugin.collection.replay import Replay

NODE_IDS = ["m.py::a", "m.py::a", "m.py::p[/root/x]", "m.py::p[y\n]"]
KEYS = ["m.py::a", "m.py::a", "m.py::p[x]", "m.py::p[y\n]"]


@pytest.mark.parametrize(
    ("name", "test"),
    [("m.py::p[/root/x]", 2), ("m.py::p[x]", 2), ("m.py::p[#2]", 3), (r"m.py::p[y\n]", 3)],
)
def test_a_name_is_a_node_id_or_a_plain_numbered_or_printable_key(name, test):
    assert Replay("a file", [name]).positions(NODE_IDS, KEYS) == [test]


def test_no_test_is_given_twice():
    assert Replay("a file", ["m.py::a"] * 3).positions(NODE_IDS, KEYS) == [0, 1, None]


def test_a_name_is_gone_only_if_it_matches_no_test():
    names = ["m.py::p[x]", "m.py::gone", "m.py::a", "m.py::p[x]"]
    assert Replay("a file", names).match(NODE_IDS, KEYS) == ([2, 0], ["m.py::gone"])


def test_an_order_that_matches_no_test_is_a_usage_error():
    with pytest.raises(pytest.UsageError, match="none of the 1 tests in a file is among the 4"):
        Replay("a file", ["m.py::gone"]).match(NODE_IDS, KEYS)
