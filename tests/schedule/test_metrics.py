import numpy as np
import pytest

from pytest_dynamic_tcp.schedule.blocks import build_tree
from pytest_dynamic_tcp.schedule.engine import Engine, FixedScores
from pytest_dynamic_tcp.schedule.metrics import apfd, apfdc, failure_times, simulated_order


def test_the_metrics_follow_their_definitions():
    failed, seconds = np.array([True, False, True, False]), np.array([1.0, 2.0, 3.0, 4.0])
    assert apfd(failed) == 1 - 2 / 4 + 1 / 8
    assert apfdc(failed, seconds) == 1 - (0.5 + 4.5) / 2 / 10
    assert failure_times(failed, seconds).tolist() == [0.1, 0.6]


@pytest.mark.parametrize(("to_the_end", "order"), [(False, [3, 2, 0, 1]), (True, [3, 2, 1, 0])])
def test_the_engine_chooses_after_the_last_failure_only_on_request(to_the_end, order):
    engine = Engine(build_tree(4), FixedScores([3, 2, 1, 0]))
    assert simulated_order(engine, np.arange(4) == 2, to_the_end=to_the_end) == order
