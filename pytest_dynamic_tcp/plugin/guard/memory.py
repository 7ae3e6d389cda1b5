"""Keeping `PlainResults` up to date, and asking it whether a result is news."""

from collections.abc import Collection, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from ...history.plain_results import RESTLESS, KnownFailure, PlainResults
from ...history.run import TRACED_FROM, Run, Verdict
from ...nodeids import file_of

NOT_KEPT = "the guard's findings are not kept"
_MOST_GROWTH = 1.5
"""What was seen among so many times fewer tests is not trusted: it may have lacked another test."""


class Stock(NamedTuple):
    """What a run has brought."""

    run: Run
    errors: Mapping[int, str]
    skipped: Collection[int]
    """The tests that have skipped although no marker said that they might."""
    known: PlainResults
    """With this run."""


def count_in_order(run: Run) -> int:
    """How many tests ran, from the first on, just as they would have without us."""
    if run.settings.get("kept_because"):
        return len(run.executed)
    if run.workers is not None:
        return 0
    pairs = enumerate(run.executed)
    return sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def count_undisturbed(run: Run) -> int:
    """The same, and with no tracer either."""
    return min(count_in_order(run), int(run.settings.get(TRACED_FROM, len(run.executed))))


def take_stock(
    known: PlainResults, run: Run, errors: Mapping[int, str], skipped: Collection[int]
) -> Stock:
    """`known` is from before the run."""
    return Stock(run, errors, skipped, _after_run(known, run, errors, sorted(skipped)))


def covers(collected_then: int, run: Run) -> bool:
    return len(run.tests) < _MOST_GROWTH * collected_then


def _after_run(
    known: PlainResults, run: Run, errors: Mapping[int, str], skipped: Sequence[int]
) -> PlainResults:
    failures, flaky, skips = dict(known.failures), dict(known.flaky), dict(known.skips)
    if failures or flaky or skips:
        _forget_what_has_changed(PlainResults(failures, flaky, skips), run)
    if not errors and not skipped:
        return PlainResults(failures, flaky, skips)

    in_order = set(run.executed[: count_in_order(run)])
    undisturbed = set(run.executed[: count_undisturbed(run)])
    for test, error in errors.items():
        key = run.tests[test]
        if test in undisturbed:
            failures[key] = KnownFailure(error, len(run.tests), True, run.started or 0.0)
        elif key in flaky:
            flaky[key] = flaky[key]._replace(in_a_row=min(flaky[key].in_a_row + 1, RESTLESS))
    # Workers never keep collected order, and a skip in a first run differs from no earlier one.
    all_count = run.workers is not None and bool(run.settings.get("baseline"))
    for test in skipped:
        key = run.tests[test]
        if all_count or test in in_order or covers(skips.get(key, 0), run):
            skips[key] = max(len(run.tests), skips.get(key, 0))
    return PlainResults(failures, flaky, skips)


def _forget_what_has_changed(known: PlainResults, run: Run) -> None:
    something_is_mended = False
    for key, verdict, _ in run.results():
        known.skips.pop(key, None)
        if verdict is not Verdict.FAIL:
            something_is_mended |= known.failures.pop(key, None) is not None
            if key in known.flaky and known.flaky[key].in_a_row < RESTLESS:
                known.flaky[key] = known.flaky[key]._replace(in_a_row=0)
    changed = set(run.changed)
    for key in [key for key in known.flaky if file_of(key) in changed]:
        del known.flaky[key]
    if changed or something_is_mended:
        # A test that failed for want of a broken one may fail alike now that it runs before it.
        for key, failure in known.failures.items():
            known.failures[key] = failure._replace(seen_at=0.0)
