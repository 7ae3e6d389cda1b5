from pytest_dynamic_tcp.plugin.collection.trace_choice import choose_to_trace
from pytest_dynamic_tcp.store.footprints.tables import Footprint
from pytest_dynamic_tcp.store.notes.dependence import DependencyKind, OrderDependency

KEYS = [f"test_m.py::test_{name}" for name in "abcd"]


def traced_at(*times):
    return [None if time is None else Footprint(b"", time, False) for time in times]


def test_a_test_without_a_complete_footprint_is_traced_whatever_it_costs():
    footprints = traced_at(5.0, None, 0.0, 5.0)
    assert choose_to_trace(KEYS, footprints, (), (), [100.0] * 4).wanted == [1, 2]


def test_the_candidate_with_the_oldest_footprint_takes_the_allowance():
    footprints = traced_at(3.0, 1.0, 2.0, 0.5)
    assert choose_to_trace(KEYS, footprints, (), [0, 1, 2], [1.0] * 4).wanted == [1]


def test_without_durations_every_candidate_is_traced_once():
    footprints = traced_at(3.0, 1.0, 2.0, 0.5)
    assert choose_to_trace(KEYS, footprints, (), [2, 0, 2], None).wanted == [2, 0]


def test_a_test_that_notices_the_tracer_is_never_traced():
    dependency = OrderDependency(DependencyKind.UNTRACED, KEYS[1], "", "", 0.0)
    chosen = choose_to_trace(KEYS, [None] * 4, [dependency], (), None)
    assert (chosen.wanted, chosen.untraceable) == ([0, 2, 3], [1])
