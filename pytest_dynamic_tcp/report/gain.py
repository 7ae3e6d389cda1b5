"""Failures found against time, from a simulation of the newest red runs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..analysis.simulation import WARM_UP, Contender, Played, Rules, simulate
from ..history.run import History
from ..schedule.arrays import Floats
from ..schedule.metrics import apfdc, failure_times
from ..schedule.strategy import Strategy
from .results import Results

STRATEGIES = ("learned+adaptive", "collected", "optimal")
STEPS = 400  # Along the time axis.
# Each failure, and each batch of passes, updates the score of every test. This many updates take
# about 15 seconds.
MOST_UPDATES = 150_000_000
PASS_BATCHES = 200  # About as many as a run of thousands of tests has.


@dataclass(frozen=True)
class Curve:
    """Means over the simulated runs. Times are shares of a run's whole time."""

    found: Floats
    """The share of the failures that is known at each step, from 0 to `STEPS`."""
    first_failure: float
    apfdc: float

    @classmethod
    def of(cls, plays: Sequence[Played]) -> Curve:
        times = [failure_times(played.failed, played.seconds) for played in plays]
        # The margin keeps a failure that ends right on a step from being rounded past it.
        steps = np.linspace(0, 1, STEPS + 1) + 1e-12
        return cls(
            found=np.mean([ends.searchsorted(steps) / len(ends) for ends in times], axis=0),
            first_failure=float(np.mean([ends[0] for ends in times])),
            apfdc=float(np.mean([apfdc(played.failed, played.seconds) for played in plays])),
        )

    def found_within(self, share: float) -> float:
        return float(self.found[round(share * STEPS)])


@dataclass(frozen=True)
class Gain:
    ours: Curve
    collected: Curve
    optimal: Curve
    runs: int
    learned_from: int
    """How many runs came before the first simulated one."""
    timed: bool
    """Without durations, every test counts as equally long."""


def measure_gain(history: History, results: Results, on_run: Callable[[], object]) -> Gain | None:
    """None if no run has both a pass and a failure."""
    scored = _runs_to_score(history, results)
    if not scored:
        for _ in history.runs:
            on_run()
        return None
    contenders = [Contender.parse(name, Strategy()) for name in STRATEGIES]
    plays = list(simulate(history, contenders, Rules(warm_up=scored[0]), on_run=on_run))
    ours, collected, optimal = (
        Curve.of([p for p in plays if p.contender is contender]) for contender in contenders
    )
    timed = bool((results.seconds[:, np.array(scored) - len(history.runs)] > 0).any())
    return Gain(ours, collected, optimal, len(scored), scored[0], timed)


def _runs_to_score(history: History, results: Results) -> list[int]:
    """The places of the newest runs after the warm-up that can be afforded, and at least one."""
    tests, failures = results.ran.sum(axis=0), results.failed.sum(axis=0)
    mixed = np.flatnonzero((failures > 0) & (failures < tests))
    updates = (tests * (failures + PASS_BATCHES))[mixed]
    places = mixed + len(history.runs) - len(results.runs)
    chosen = (places >= min(WARM_UP, len(history.runs) // 2)) & (
        updates[::-1].cumsum()[::-1] <= MOST_UPDATES
    )
    chosen[-1:] = True
    return [int(place) for place in places[chosen]]
