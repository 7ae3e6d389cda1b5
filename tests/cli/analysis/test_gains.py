import json

import pytest

from pytest_dynamic_tcp.cli.analysis.gains import Gains
from pytest_dynamic_tcp.store.measurement import MEASUREMENT, FailureTime, Measurement, Selection
from pytest_dynamic_tcp.store.run import ORDERED_BY, Run

TESTS = [f"test_shop.py::test_{name}" for name in "abcd"]


def measured_run(number, *, red=False, missed=False, ordered_by="chosen", is_complete=True):
    """A run of four tests and 8 s. If it is red, its last test has failed, and has run first."""
    times = (FailureTime(1, 2.0), FailureTime(4, 8.0)) if red else (None, None)
    selection = Selection(3, 6.0, [3] * missed) if number else None
    stored = json.loads(json.dumps(Measurement(8.0, is_complete, *times, selection)))
    settings = {ORDERED_BY: ordered_by, MEASUREMENT: stored}
    name = f"{number:08}"
    return Run(name, name, TESTS, bytes([0, 0, 0, red]), [2.0] * 4, settings=settings)


def text_of(runs, flaky=()):
    gains = Gains.of(runs, flaky)
    return " ".join([*gains.about_order(), *gains.about_selection()])


def test_a_red_run_is_compared_with_collected_order():
    assert text_of([measured_run(0), measured_run(1, red=True)]) == (
        "1 of 2 runs was red. The first failure came at test 1, after 2.0 s. "
        "In collected order it would have come at test 4, after an estimated 8.0 s. "
        "In 1 full run, --tcp-affected would have left out 75% of the tests, and saved 6.0 s of "
        "8.0 s. --tcp-affected would have missed 0 of 1 failure."
    )


def test_a_missed_failure_counts_unless_its_test_is_flaky():
    runs = [measured_run(1, red=True, missed=True)]
    assert "missed 1 of 1 failure, and 1 red run would have been green" in text_of(runs)
    assert "No run has had a failure that" in text_of(runs, flaky=[TESTS[3]])


def test_a_run_that_stopped_early_counts_for_misses_but_not_for_the_time_saved():
    text = text_of([measured_run(1, red=True, missed=True, is_complete=False)])
    assert ("missed 1 of 1" in text, "saved" in text) == (True, False)


def test_a_run_whose_failures_the_guard_took_back_is_not_red():
    abandoned = measured_run(1, red=True, missed=True)._replace(verdicts=bytes([0, 0, 0, 3]))
    gains = Gains.of([abandoned], ())
    assert (gains.red_runs, gains.full_runs[0].missed) == ([], [])


def test_a_failure_with_no_time_of_its_own_counts_as_coming_at_the_end():
    run = measured_run(0, red=True)
    run.settings[MEASUREMENT][2] = None
    assert "1 of 1 run was red. The first failure came at test 4, after 8.0 s." in text_of([run])


def test_a_replay_is_not_counted():
    assert Gains.of([measured_run(1, red=True, ordered_by="replayed")], ()).runs == 0


@pytest.mark.parametrize(
    "stored",
    [None, "text", [1], [-1, True, None, None, None], [1, True, None, None, [1, 1, [99]]]],
    ids=str,
)
def test_a_measurement_that_cannot_be_read_counts_as_none(stored):
    assert Measurement.of(measured_run(1)._replace(settings={MEASUREMENT: stored})) is None
