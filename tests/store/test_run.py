import pytest

from pytest_dynamic_tcp.store.run import OrderedBy, Run, Verdict, migrated_settings
from tests.store.samples import make_run


@pytest.mark.parametrize(
    ("settings", "ordered_by"),
    [
        ({}, OrderedBy.OTHERS),
        ({"kept_because": None}, OrderedBy.PLUGIN),
        ({"kept_because": "it replays run 1"}, OrderedBy.REPLAY),
        ({"kept_because": "of --stepwise"}, OrderedBy.COLLECTION),
        ({"kept_because": "of --stepwise", "ordered_by": "chosen"}, OrderedBy.PLUGIN),
    ],
)
def test_older_settings_tell_who_chose_the_order(settings, ordered_by):
    assert make_run("one", settings=migrated_settings(settings)).ordered_by is ordered_by


def test_results_follow_the_order_of_execution_and_leave_out_tests_with_no_verdict():
    verdicts = bytes([Verdict.PASS, Verdict.NONE, Verdict.FAIL])
    run = Run("id", "id", ["a", "b", "c"], verdicts, [1, 2, 3], order=[2, 1, 0])
    assert list(run.results()) == [("c", Verdict.FAIL, 3), ("a", Verdict.PASS, 1)]
