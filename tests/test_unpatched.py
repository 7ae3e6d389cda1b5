import time

from pytest_dynamic_tcp.unpatched import Stopwatch


def test_a_stopwatch_goes_on_after_a_test_has_frozen_the_clocks(monkeypatch):
    stopwatch = Stopwatch()
    with monkeypatch.context() as frozen:
        frozen.setattr(time, "time", lambda: 0.0)
        frozen.setattr(time, "perf_counter", lambda: 0.0)
        now = stopwatch.now()
    assert now >= stopwatch.began_at > 0
