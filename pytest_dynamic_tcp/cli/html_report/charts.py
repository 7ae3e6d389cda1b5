"""What the report draws: the map of tests by runs, and the gain over collected order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...nodeids import file_of
from ...schedule.arrays import Flags, Floats
from ...schedule.metrics import apfdc, failure_times
from ...schedule.strategy import Strategy
from ...store.run import History
from ..analysis.simulation import (
    WARM_UP_RUNS,
    Contender,
    SimulatedRun,
    SimulationSettings,
    simulate,
)
from .results import Results

# SVG path data. The templates scale and colour it.

# A strip is one unit wide per run, and 100 high. Each verdict has its own shape, for readers who
# cannot tell the colours apart.
PASS_HEIGHT = 15
RERUN_HEIGHT = 45
RERUN_LIFT = 35
"""A rerun's stroke starts this high, so that it is not mistaken for a band with few failures."""
MIN_FAILURE_HEIGHT = 35
"""A failure's stroke is at least this tall, so that one among hundreds of tests still shows."""


@dataclass(frozen=True)
class Strip:
    """The verdicts of one or more tests, drawn as a vertical stroke per run.

    Each field is the SVG path data of the strokes for one verdict.
    """

    passed: str
    passed_on_rerun: str
    failed: str

    @classmethod
    def of(cls, results: Results, rows: Sequence[int]) -> Strip:
        """Draw the worst verdict that the tests in these rows had in each run.

        A failure's stroke grows with the share of those tests that failed.
        """
        ran, failures = results.ran[rows].sum(axis=0), results.failed[rows].sum(axis=0)
        red = failures > 0
        rerun = results.passed_on_rerun[rows].any(axis=0) & ~red
        extra_heights = (100 - MIN_FAILURE_HEIGHT) * failures / np.maximum(ran, 1)
        return cls(
            passed=_strokes((ran > 0) & ~red & ~rerun, PASS_HEIGHT),
            passed_on_rerun=_strokes(rerun, RERUN_HEIGHT, RERUN_LIFT),
            failed=_strokes(red, MIN_FAILURE_HEIGHT + extra_heights),
        )


def staircase(shares: Floats, width: int, height: int) -> str:
    """Return SVG path data for a step line through evenly spaced values from 0 to 1.

    The line starts at the bottom left corner of a box of this size, and ends at its right edge.
    """
    rises = np.flatnonzero(np.diff(shares, prepend=0))
    steps = (
        f"H{width * step / (len(shares) - 1):.1f}V{height * (1 - shares[step]):.1f}"
        for step in rises
    )
    return f"M0 {height}{''.join(steps)}H{width}"


def _strokes(shown: Flags, heights: Floats | int, lift: int = 0) -> str:
    """Return SVG path data for a stroke in each `shown` run, from `lift` above the bottom."""
    lengths = np.broadcast_to(heights, shown.shape)
    return "".join(f"M{run}.5 {100 - lift}v-{lengths[run]:.0f}" for run in np.flatnonzero(shown))


# The rows of the map of tests by runs.

MAX_ROWS = 40
"""A map has at most this many rows, so that it fits on a screen."""


@dataclass(frozen=True)
class Band:
    """Several tests that are drawn as one row of the map."""

    name: str
    rows: Sequence[int]
    """The tests, as rows of `Results`."""
    whole_file: bool
    """Whether the band is one file, and `name` its path. If not, `name` is the first test's."""


def tests_to_map(results: Results) -> list[int]:
    """Return the tests that get their own row of the map, in order of name.

    Those are all tests of a small suite. Of a larger one, they are the tests that most often failed
    or needed a rerun.
    """
    if len(results.tests) <= MAX_ROWS:
        return list(range(len(results.tests)))
    failures, reruns = results.failed.sum(axis=1), results.passed_on_rerun.sum(axis=1)
    worst = np.lexsort((-reruns, -failures))[:MAX_ROWS]
    return sorted(int(row) for row in worst if failures[row] or reruns[row])


def bands_to_map(results: Results) -> list[Band]:
    """Divide a suite that is too large for a row per test into bands. A small one gets none.

    The bands are the suite's files if there are several and they fit, or else equal parts.
    """
    tests = results.tests
    if len(tests) <= MAX_ROWS:
        return []
    files = defaultdict(list)
    for row, test in enumerate(tests):
        files[file_of(test)].append(row)
    if 1 < len(files) <= MAX_ROWS:
        return [Band(name, rows, whole_file=True) for name, rows in files.items()]
    size = -(-len(tests) // MAX_ROWS)  # The division rounds up.
    all_rows = range(len(tests))
    return [
        Band(tests[start], all_rows[start : start + size], whole_file=False)
        for start in all_rows[::size]
    ]


# Failures found against time, from a simulation of the newest red runs.

STRATEGIES = ("learned+adaptive", "collected", "optimal")
MIN_SIMULATED_RUNS = 5
"""With fewer red runs after the warm-up, a simulation is mostly chance, and is not shown."""
TIME_STEPS = 400
"""A curve is sampled at this many even steps along the time axis."""
MAX_UPDATES = 150_000_000
"""Older runs are left out of the simulation to stay within this many score updates, which take
about 15 seconds. Each failure, and each batch of passes, updates the score of every test."""
PASS_BATCHES = 200
"""That estimate assumes this many batches of passes, about as in a run of thousands of tests."""


@dataclass(frozen=True)
class Curve:
    """How soon one strategy finds the failures, as means over the simulated runs.

    Times are shares of a run's whole time.
    """

    found: Floats
    """The share of the failures that has been found at each step, from 0 to `TIME_STEPS`."""
    first_failure: float
    apfdc: float

    @classmethod
    def of(cls, plays: Sequence[SimulatedRun]) -> Curve:
        """Average the simulated runs of one strategy, of which there must be at least one."""
        times = [failure_times(played.failed, played.seconds) for played in plays]
        # The margin keeps a failure that ends right on a step from being rounded past it.
        steps = np.linspace(0, 1, TIME_STEPS + 1) + 1e-12
        return cls(
            found=np.mean([ends.searchsorted(steps) / len(ends) for ends in times], axis=0),
            first_failure=float(np.mean([ends[0] for ends in times])),
            apfdc=float(np.mean([apfdc(played.failed, played.seconds) for played in plays])),
        )

    def found_within(self, share: float) -> float:
        """Return the share of the failures that is found within a share of the run's time."""
        return float(self.found[round(share * TIME_STEPS)])


@dataclass(frozen=True)
class SimulatedCurves:
    """The simulated curves of the default strategy, collected order and the optimal order."""

    ours: Curve
    collected: Curve
    optimal: Curve
    runs: int
    """How many runs were scored."""
    timed: bool
    """Whether those runs have durations. If not, every test counts as equally long."""


def measure_gain(
    history: History, results: Results, on_run: Callable[[], object]
) -> SimulatedCurves | None:
    """Simulate the newest red runs, or return None if there are too few.

    A simulation calls `on_run` once for each run of the history.
    """
    scored = _runs_to_score(history, results)
    if not scored:
        return None
    contenders = [Contender.parse(name, Strategy()) for name in STRATEGIES]
    plays = list(
        simulate(history, contenders, SimulationSettings(warm_up=scored[0]), on_run=on_run)
    )
    ours, collected, optimal = (
        Curve.of([p for p in plays if p.contender is contender]) for contender in contenders
    )
    columns_from_end = np.array(scored) - len(history.runs)
    timed = bool((results.seconds[:, columns_from_end] > 0).any())
    return SimulatedCurves(ours, collected, optimal, len(scored), timed)


def _runs_to_score(history: History, results: Results) -> list[int]:
    """Return the positions in the history of the runs to score, or none if there are too few.

    Those are the newest runs after the warm-up that have both a pass and a failure, as many as
    `MAX_UPDATES` allows, but at least one.
    """
    tests, failures = results.ran.sum(axis=0), results.failed.sum(axis=0)
    mixed = np.flatnonzero((failures > 0) & (failures < tests))
    updates = (tests * (failures + PASS_BATCHES))[mixed]
    places = mixed + len(history.runs) - len(results.runs)
    is_after_warm_up = places >= WARM_UP_RUNS
    if is_after_warm_up.sum() < MIN_SIMULATED_RUNS:
        return []
    updates_from_here_on = updates[::-1].cumsum()[::-1]
    chosen = is_after_warm_up & (updates_from_here_on <= MAX_UPDATES)
    chosen[-1] = True
    return [int(place) for place in places[chosen]]
