"""The simulation, and above all what a simulated run's order may not depend on."""

import pytest

from pytest_dynamic_tcp.cli.analysis.simulation import Contender, SimulationSettings, simulate
from pytest_dynamic_tcp.schedule.strategy import Strategy
from pytest_dynamic_tcp.store.run import History, Run

from ...ranking.project import eventful_runs


@pytest.fixture(scope="module")
def runs():
    """The last one has several passes and several failures."""
    runs = [
        Run(
            str(number),
            str(number),
            run.tests,
            run.failed.tobytes(),
            run.seconds.tolist(),
            changed=tuple(run.changed),
        )
        for number, run in enumerate(eventful_runs(3, 20))
    ]
    last = max(
        number for number, run in enumerate(runs) if 2 < sum(run.verdicts) < len(run.tests) - 8
    )
    return runs[: last + 1]


def orders(runs):
    played = simulate(
        History("", runs),
        [Contender("", Strategy())],
        SimulationSettings(warm_up=0, whole_orders=True),
    )
    return [each.tests for each in played]


def test_a_runs_own_durations_change_only_later_orders(runs):
    *earlier, last = runs
    telling = last._replace(durations=[0.001 if failed else 100.0 for failed in last.verdicts])
    (*_, own, later), (*_, plain_own, plain_later) = (
        orders([*earlier, telling, last]),
        orders([*runs, last]),
    )
    assert own == plain_own
    assert later != plain_later


def test_the_verdicts_of_pending_tests_change_no_pick(runs):
    *earlier, last = runs
    order = orders(runs)[-1]
    flipped = bytes(
        failed ^ (test in order[5:]) for test, failed in zip(last.tests, last.verdicts, strict=True)
    )
    other = orders([*earlier, last._replace(verdicts=flipped)])[-1]
    assert other[:6] == order[:6]
    assert other != order


def test_later_runs_change_no_order(runs):
    early = orders(runs[:10])
    assert early
    assert orders(runs)[: len(early)] == early
