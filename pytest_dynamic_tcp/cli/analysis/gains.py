"""What the user's own runs have measured, summed up for the report and for `dynamic-tcp runs`."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from statistics import median, median_low
from typing import NamedTuple

from ...store.measurement import FailureTime, Measurement, Selection
from ...store.run import OrderedBy, Run, Verdict
from ...wording import counted, duration, percent


class RedRun(NamedTuple):
    """A run with a failure, and when the first failure came in our order and in collected order."""

    run: Run
    ours: FailureTime
    collected: FailureTime
    """This one is an estimate."""


class FullRun(NamedTuple):
    """A run without `--tcp-affected` that measured what the flag would have done."""

    run: Run
    measurement: Measurement
    selection: Selection
    failures: Sequence[str]
    """The failed tests, without flaky ones and the failures that the order caused."""
    missed: Sequence[str]
    """Those of the `failures` that the flag would have left out."""


@dataclass(frozen=True)
class Gains:
    """The measurements of all runs that have one. Imported runs and replays have none."""

    runs: int
    """How many runs have a measurement."""
    red_runs: Sequence[RedRun]
    full_runs: Sequence[FullRun]

    @classmethod
    def of(cls, runs: Iterable[Run], flaky: Collection[str]) -> Gains:
        """Gather the measurements of some runs.

        `flaky` are the tests with a failure that did not come again. Their failures are not counted
        for or against `--tcp-affected`.
        """
        count, red_runs, full_runs = 0, [], []
        for run in runs:
            measured = Measurement.of(run)
            if measured is None or run.ordered_by is OrderedBy.REPLAY:
                continue
            count += 1
            if run.red and measured.in_collected_order:
                # An error that is reported after its test has ended has no time of its own.
                first = measured.first_failure or FailureTime(len(run.executed), measured.seconds)
                red_runs.append(RedRun(run, first, measured.in_collected_order))
            if selection := measured.selection:
                failures = _non_flaky_failures(run, run.executed if run.red else (), flaky)
                missed = _non_flaky_failures(run, selection.missed, flaky)
                full_runs.append(FullRun(run, measured, selection, failures, missed))
        return cls(count, red_runs, full_runs)

    def about_order(self) -> Iterator[str]:
        """Yield sentences on the time to the first failure."""
        red = self.red_runs
        if not red:
            which = "The one run was" if self.runs == 1 else f"All {self.runs:,} runs were"
            yield f"{which} green, so there was no failure to find sooner."
            return
        verb = "was" if len(red) == 1 else "were"
        yield f"{len(red):,} of {counted(self.runs, 'run')} {verb} red."
        # The two medians must be of the same runs, so prefer those in which both times are known.
        red = [each for each in red if each.collected.seconds is not None] or red
        ours = _median_in_words([each.ours for each in red], "")
        collected = _median_in_words([each.collected for each in red], "an estimated ")
        start = "At the median, the" if len(red) > 1 else "The"
        yield f"{start} first failure came at {ours}."
        yield f"In collected order it would have come at {collected}."

    def about_selection(self) -> Iterator[str]:
        """Yield sentences on what `--tcp-affected` would have saved and missed."""
        if not self.full_runs:
            yield "What --tcp-affected would save is measured from the second run without it."
            return
        if complete := [each for each in self.full_runs if each.measurement.is_complete]:
            left_out = sum(each.selection.left_out for each in complete)
            share = percent(left_out / sum(len(each.run.executed) for each in complete))
            seconds = sum(each.measurement.seconds for each in complete)
            saved = min(sum(each.selection.saved_seconds for each in complete), seconds)
            yield (
                f"In {counted(len(complete), 'full run')}, --tcp-affected would have left out "
                f"{share} of the tests, and saved {duration(saved)} of {duration(seconds)}."
            )
        yield self._about_misses()

    def _about_misses(self) -> str:
        failures = sum(len(each.failures) for each in self.full_runs)
        missed = sum(len(each.missed) for each in self.full_runs)
        if not failures:
            return "No run has had a failure that --tcp-affected could have missed."
        line = f"--tcp-affected would have missed {missed:,} of {counted(failures, 'failure')}"
        all_missed = sum(0 < len(each.missed) == len(each.failures) for each in self.full_runs)
        if all_missed:
            return f"{line}, and {counted(all_missed, 'red run')} would have been green."
        return f"{line}."


def _non_flaky_failures(run: Run, rows: Iterable[int], flaky: Collection[str]) -> list[str]:
    failed = (run.tests[row] for row in rows if run.verdicts[row] == Verdict.FAIL)
    return [key for key in failed if key not in flaky]


def _median_in_words(times: Sequence[FailureTime], qualifier: str) -> str:
    """Describe the median place and time of a first failure. `qualifier` precedes the time."""
    text = f"test {median_low(each.place for each in times):,}"
    seconds = [each.seconds for each in times if each.seconds is not None]
    return f"{text}, after {qualifier}{duration(median(seconds))}" if seconds else text
