from hypothesis import given
from hypothesis import strategies as st

from pytest_dynamic_tcp.nodeids import function_of
from pytest_dynamic_tcp.store.keys import LONGEST_KEY, numbered_keys, storable
from pytest_dynamic_tcp.wording import printable

ANY_TEXT = st.builds(
    lambda text, times: text * times, st.text(st.characters()), st.sampled_from([1, 200])
)


@given(ANY_TEXT)
def test_any_name_gives_a_short_encodable_key_that_is_its_own_key(name):
    key = storable(name)
    assert len(key.encode().decode()) <= LONGEST_KEY
    assert storable(key) == key
    assert printable(key).isprintable()


def test_long_names_that_differ_only_at_the_end_stay_apart():
    assert storable("x" * 9999 + "a") != storable("x" * 9999 + "b")


def test_backslashes_become_slashes_in_the_path_alone():
    assert storable("tests\\test_a.py::test_x[a\\b]") == "tests/test_a.py::test_x[a\\b]"


def test_a_bracket_in_the_path_does_not_start_the_parameters():
    assert function_of("[id]/test_a.py::test_x[a::b]") == "[id]/test_a.py::test_x"


def test_a_random_looking_id_gets_a_numbered_key_once_its_predecessor_has_vanished():
    collected = ["a::t[fixed]", "a::t[<Thing at 0x7f00aa001234>]"]
    assert numbered_keys(collected, {"a::t[fixed]", "a::t[<Thing at 0x7f00bb005678>]"}) == {
        collected[1]: "a::t[#2]"
    }


def test_a_random_looking_id_that_is_merely_added_keeps_its_name():
    assert numbered_keys(["a::t[0a1b2c3d4e]", "a::t[9f8e7d6c5b]"], {"a::t[0a1b2c3d4e]"}) == {}


def test_an_ordinary_id_keeps_its_name_until_three_generations_have_vanished():
    assert numbered_keys(["a::t[new]"], {"a::t[one]", "a::t[two]"}) == {}
    assert numbered_keys(["a::t[new]"], {"a::t[one]", "a::t[two]", "a::t[three]"}) == {
        "a::t[new]": "a::t[#1]"
    }
