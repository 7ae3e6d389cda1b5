"""Finding tests by the entries of their footprints."""

from pytest_dynamic_tcp.impact import propagation
from pytest_dynamic_tcp.impact.search import FootprintSearch
from pytest_dynamic_tcp.store.footprints.fingerprints import ANY_ROUTE, ROUTE_BITS
from pytest_dynamic_tcp.store.footprints.tables import Footprint, pack_entries

F, G = 1 << ROUTE_BITS, 2 << ROUTE_BITS
ENTRIES = [F | 1], [F | 2, G | 1], None


def search():
    footprints = [each and Footprint(pack_entries(each), 1.0, False) for each in ENTRIES]
    return FootprintSearch(["a", "b", "untraced"], footprints)


def test_tests_are_found_by_a_route_by_a_whole_function_and_by_key():
    assert search().find(propagation.Tests({F | 2})).tolist() == [1]
    assert search().find(propagation.Tests({F | ANY_ROUTE})).tolist() == [0, 1]
    assert search().find(propagation.Tests({F | 1}, {"untraced", "gone"})).tolist() == [0, 2]


def test_two_entries_have_a_common_test_only_if_one_footprint_has_both():
    assert search().have_common_test([F | 2], [G | 1])
    assert not search().have_common_test([F | 1], [G | 1])
