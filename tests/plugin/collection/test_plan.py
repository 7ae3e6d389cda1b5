from pytest_dynamic_tcp.plugin.collection.plan import Plan, Selection
from pytest_dynamic_tcp.schedule.strategy import Strategy
from pytest_dynamic_tcp.store.notes.impact import Invalidation


def test_tests_are_listed_by_the_reason_why_they_run_whatever_their_weights():
    invalidations = {0: Invalidation("an edit", share=0.1), 2: Invalidation("an edit", share=0.9)}
    plan = Plan("abcd", Strategy(), [2, 1, 0], selection=Selection(invalidations))
    assert plan.reasons_to_run() == {
        Invalidation("an edit"): ["c", "a"],
        Invalidation("an affected test may need another to run first"): ["b"],
    }
